"""Everything that a run, or a comparison of runs, leaves in its folder."""

import json
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path

import xarray as xr
from matplotlib.figure import Figure

from isacsim.files.folder import EXPORT, staged
from isacsim.files.results import RESULT_FILE, write_members, write_result
from isacsim.report.comparison import comparison
from isacsim.report.cost import gain_against_components
from isacsim.report.figures import draw_cdfs, follows_from_snrs, snr_labels, snr_over_time
from isacsim.report.maps import beam_map, coverage_map
from isacsim.report.page import write_page
from isacsim.report.scene_map import scene_map
from isacsim.report.service import node_cdf, service_curves, service_over_time
from isacsim.report.style import plain, styled
from isacsim.report.summary import AVERAGING, Row, label_names, marked, own_metrics, rows, summarise, swept_names
from isacsim.report.sweeps import curves, heat_map, trade_off
from isacsim.report.tables import aligned, short_tables, write_csv

_TERMINAL_ROWS = 60
_PAGE_ROWS = 2000
_MEANS = "Means with 95% intervals."
_SERVICE = "Means with 95% intervals. An angle's bound is the median root of its Cramer-Rao bound, where finite."
_ONE_BEAM = "The best precoder for an SNR is one beam, so one user has all of the rate. To serve them all, {}."

# A file's stem, its caption and the figure.
Drawn = tuple[str, str, Figure]


def _figures(result: xr.Dataset, summary: xr.Dataset) -> Iterator[Drawn]:
    """The figures that suit what was swept."""
    names = swept_names(result)
    varied = [name for name in names if result.sizes[name] > 1]
    first_point = " This is the sweep's first point." if varied else ""
    if varied:
        yield "curves", _MEANS, curves(result, summary)
        if "sum_rate" in result or "target_snr" in result:
            yield "service", _SERVICE, service_curves(result, summary)
    else:
        only = result.isel(dict.fromkeys(names, 0))
        if result.sizes["frame"] > 1:
            yield "snr_over_time", "Means over trials, with 95% bands.", snr_over_time(only)
        yield "snr_cdf", "Distributions over all trials and frames.", draw_cdfs(only, snr_labels(only))
        if "sum_rate" in result or "target_snr" in result:
            if result.sizes["frame"] > 1:
                yield "service", _SERVICE, service_over_time(only)
            if metrics := {each.variable: plain(each.title) for each in own_metrics(only)}:
                yield (
                    "metrics",
                    "Distributions of your own metrics, over all trials and frames.",
                    draw_cdfs(only, metrics, False),
                )
            yield "node_cdf", "Distributions over all users and targets, trials and frames.", node_cdf(only)
        if "tunable_components" in only and len(set(only["tunable_components"].values.tolist()) - {0}) > 2:
            yield "components", _MEANS, gain_against_components(only, summary.isel(dict.fromkeys(names, 0)))
    if len(varied) > 1:
        yield "heat_map", "Mean SNRs over two parameters. White is no signal.", heat_map(result, summary)
    if "beta" in varied:
        yield "trade_off", "The trade-off that beta sets, with 95% intervals.", trade_off(result, summary)
    if layout := json.loads(result.attrs["layout"]):
        yield "scene", f"The scene from above.{first_point}", scene_map(layout)
    if "coverage_snr_c" in result:
        caption = f"The best SNR of a lone user or target at each place. White is no signal.{first_point}"
        yield "coverage", caption, coverage_map(result)
    if "beam_gain" in result:
        yield "beam_pattern", f"Where each surface sends the power that reaches it.{first_point}", beam_map(result)


def _serves_one_user(result: xr.Dataset) -> bool:
    """Whether an SNR objective has left all users but one without a stream, in every design."""
    if "sinr" not in result or result.sizes["user"] < 2 or not follows_from_snrs(result):
        return False
    return bool((result["sinr"] > 0).sum("user").max() == 1)


def _outage_note(result: xr.Dataset) -> str:
    source = result.attrs.get("source", "")
    has_flag = source.startswith("channels = isacsim.read_channels") or ("objective=" in source and '"fair"' in source)
    return _ONE_BEAM.format("add --set objective=fair" if has_flag else "use MaxMinSINR() or SumRate()")


def _objective_note(results: Mapping[str, xr.Dataset]) -> str:
    named = {
        name: result.attrs["objective"] + " at the first point" * bool(swept_names(result))
        for name, result in results.items()
    }
    distinct = set(named.values())
    return f"Objective: {distinct.pop() if len(distinct) == 1 else '; '.join(f'{x} in {n}' for n, x in named.items())}."


def _present(
    new: Path, title: str, summary: list[Row], figures: Iterable[Drawn], results: Mapping[str, xr.Dataset]
) -> str:
    """Write the summary, figures and page, and return the text for the terminal."""
    write_csv(summary, new / "summary.csv")
    captions, labels = {}, label_names(summary)
    metrics = (each.title for result in results.values() for each in own_metrics(result))
    with styled({*labels, *metrics, *(str(row.get(name, "")) for row in summary for name in labels)}):
        for stem, caption, figure in figures:
            figure.savefig(new / f"{stem}.png")
            figure.set_layout_engine("none")
            figure.savefig(new / f"{stem}.pdf", metadata={"CreationDate": None})
            captions[new / f"{stem}.png"] = caption
    on_page, tables = short_tables(summary, _PAGE_ROWS), short_tables(summary, _TERMINAL_ROWS)
    notes = [
        _objective_note(results),
        *dict.fromkeys(_outage_note(result) for result in results.values() if _serves_one_user(result)),
    ]
    for each in (on_page, tables):
        each[-1].notes.extend(notes)
    write_page(new / "report.html", title, on_page, captions, results)
    return "\n".join([*(f"{aligned(table)}\n" for table in tables), *tables[-1].notes, AVERAGING])


def publish(
    name: str,
    result: xr.Dataset,
    folder: Path,
    saved: Path | None = None,
    export: Callable[[Path], object] | None = None,
) -> str:
    """Write a result and its report to a claimed folder. A result that is `saved` somewhere is copied as it is.

    `export` fills the folder that it is given.
    """
    shown = marked(result)
    summary = summarise(shown)
    with staged(folder, keep_export=bool(saved and saved.resolve().parent == folder.resolve())) as new:
        if export:
            export(new / EXPORT)
        if saved:
            shutil.copy2(saved, new / RESULT_FILE)
        else:
            write_result(result, new / RESULT_FILE)
        return _present(new, name, rows(summary), _figures(shown, summary), {name: result})


def publish_comparison(results: Mapping[str, xr.Dataset], folder: Path) -> str:
    """Write one table, figure and page for results that are in the subfolders of these names."""
    summary = [{"scenario": name, **row} for name, result in results.items() for row in rows(summarise(marked(result)))]

    def figures() -> Iterator[Drawn]:
        yield "comparison", _MEANS, comparison(summary)

    with staged(folder) as new:
        write_members(list(results), new)
        return _present(new, ", ".join(results), summary, figures(), results)
