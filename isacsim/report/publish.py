"""Everything that a run, or a comparison of runs, leaves in its folder."""

import json
import shutil
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import xarray as xr
from matplotlib.figure import Figure

from isacsim.report.comparison import comparison
from isacsim.report.cost import gain_against_components
from isacsim.report.figures import snr_cdf, snr_over_time
from isacsim.report.folder import staged
from isacsim.report.maps import beam_map, coverage_map
from isacsim.report.page import write_page
from isacsim.report.scene_map import scene_map
from isacsim.report.store import RESULT_FILE, write_members, write_result
from isacsim.report.style import styled
from isacsim.report.summary import AVERAGING, Row, label_names, marked, rows, summarise, swept_names
from isacsim.report.sweeps import curves, heat_map, trade_off
from isacsim.report.tables import aligned, short_table, write_csv

_TERMINAL_ROWS = 60
_PAGE_ROWS = 2000
_MEANS = "Means with 95% intervals. A ring marks a mean that leaves out frames with no signal."

# A file's stem, its caption and the figure.
Drawn = tuple[str, str, Figure]


def _figures(result: xr.Dataset, summary: xr.Dataset) -> Iterator[Drawn]:
    """The figures that suit what was swept."""
    names = swept_names(result)
    varied = [name for name in names if result.sizes[name] > 1]
    first_point = " This is the sweep's first point." if varied else ""
    if varied:
        yield "curves", _MEANS, curves(result, summary)
    else:
        only = result.isel(dict.fromkeys(names, 0))
        if result.sizes["frame"] > 1:
            yield "snr_over_time", "Means over trials, with 95% bands.", snr_over_time(only)
        yield "snr_cdf", "Distributions over all trials and frames.", snr_cdf(only)
        if len(set(only["tunable_components"].values.tolist()) - {0}) > 2:
            yield "components", _MEANS, gain_against_components(only, summary.isel(dict.fromkeys(names, 0)))
    if len(varied) > 1:
        yield "heat_map", "Mean SNRs over two parameters. White is no signal.", heat_map(result, summary)
    if "beta" in varied:
        yield "trade_off", "The trade-off that beta sets, with 95% intervals.", trade_off(result, summary)
    yield "scene", f"The scene from above.{first_point}", scene_map(json.loads(result.attrs["layout"]))
    if "coverage_snr_c" in result:
        caption = f"The best SNR of a lone user or target at each place. White is no signal.{first_point}"
        yield "coverage", caption, coverage_map(result)
    if "beam_gain" in result:
        yield "beam_pattern", f"Where each surface sends the power that reaches it.{first_point}", beam_map(result)


def _present(
    new: Path, title: str, summary: list[Row], figures: Iterable[Drawn], results: Mapping[str, xr.Dataset]
) -> str:
    """Write the summary, figures and page, and return the text for the terminal."""
    write_csv(summary, new / "summary.csv")
    captions, labels = {}, label_names(summary)
    with styled({*labels, *(str(row.get(name, "")) for row in summary for name in labels)}):
        for stem, caption, figure in figures:
            figure.savefig(new / f"{stem}.png")
            figure.savefig(new / f"{stem}.pdf", metadata={"CreationDate": None})
            captions[new / f"{stem}.png"] = caption
    write_page(new / "report.html", title, short_table(summary, _PAGE_ROWS), captions, results)
    table = short_table(summary, _TERMINAL_ROWS)
    return "\n".join([aligned(table), "", *table.notes, AVERAGING])


def publish(name: str, result: xr.Dataset, folder: Path, saved: Path | None = None) -> str:
    """Write a result and its report to a claimed folder. A result that is `saved` somewhere is copied as it is."""
    shown = marked(result)
    summary = summarise(shown)
    with staged(folder) as new:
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
