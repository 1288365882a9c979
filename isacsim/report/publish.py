"""Everything that a run, or a comparison of runs, leaves in its folder."""

import functools
import shutil
import zlib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

import xarray as xr

from isacsim.engine.replay import Replay
from isacsim.files.folder import EXPORT, REPLAY, staged
from isacsim.files.results import RESULT_FILE, write_members, write_result
from isacsim.report.catalogue import Drawing, drawings, of_a_comparison, words_of
from isacsim.report.figures import follows_from_snrs
from isacsim.report.forks import side_by_side
from isacsim.report.latex import latex_table
from isacsim.report.page import write_page
from isacsim.report.replay import write_replay
from isacsim.report.sheet import Sheet
from isacsim.report.style import styled
from isacsim.report.summary import AVERAGING, Row, comparison_rows, label_names, marked, rows, summarise, swept_names
from isacsim.report.tables import aligned, short_tables, write_csv
from isacsim.report.verdict import verdict

_TERMINAL_ROWS = 60
_PAGE_ROWS = 2000
_ONE_BEAM = "The best precoder for an SNR is one beam, so one user has all of the rate. To serve them all, {}."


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


def _save(drawing: Drawing, png: Path) -> None:
    """Write a figure as this PNG and as PDF, and its numbers as CSV."""
    drawing.draw(sheet := Sheet())
    sheet.fix_layout()
    # Run lengths pack a plot nearly as tightly as the default search does, and sooner.
    sheet.figure.savefig(png, pil_kwargs={"compress_type": zlib.Z_RLE})
    sheet.figure.savefig(png.with_suffix(".pdf"), metadata={"CreationDate": None})
    write_csv(list(sheet.rows()), png.with_suffix(".csv"), ("panel", "series", "x_name", "x", "y_name", "y"))


def _present(
    new: Path, title: str, summary: list[Row], figures: Iterable[Drawing], results: Mapping[str, xr.Dataset]
) -> str:
    """Write the summary, figures and page, and return the text for the terminal."""
    write_csv(summary, new / "summary.csv", label_names(summary))
    (new / "summary.tex").write_text(latex_table(summary, list(results.values())), encoding="utf-8")
    pngs = {new / f"{drawing.name}.png": drawing for drawing in figures if drawing.is_in_report}
    with styled(words_of(summary, results), for_files=True):
        side_by_side([functools.partial(_save, drawing, png) for png, drawing in pngs.items()])
    captions = {png: drawing.caption for png, drawing in pngs.items()}
    verdicts = [f"{name}: " * (len(results) > 1) + verdict(marked(result)) for name, result in results.items()]
    on_page, tables = short_tables(summary, _PAGE_ROWS), short_tables(summary, _TERMINAL_ROWS)
    notes = [
        _objective_note(results),
        *dict.fromkeys(_outage_note(result) for result in results.values() if _serves_one_user(result)),
    ]
    for each in (on_page, tables):
        each[-1].notes.extend(notes)
    write_page(new / "report.html", title, verdicts, on_page, captions, results)
    return "\n".join([*(f"{aligned(table)}\n" for table in tables), *tables[-1].notes, AVERAGING, "", *verdicts])


def publish(
    name: str,
    result: xr.Dataset,
    folder: Path,
    saved: Path | None = None,
    export: Callable[[Path], object] | None = None,
    replay: Replay | None = None,
) -> str:
    """Write a result and its report to a claimed folder. A result that is `saved` somewhere is copied as it is.

    `export` fills the folder that it is given. A replay needs the run itself, so a saved result keeps the one it has.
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
        if replay:
            write_replay(new / REPLAY, name, replay, shown)
        elif saved and saved.name == RESULT_FILE and saved.with_name(REPLAY).is_file():
            shutil.copy2(saved.with_name(REPLAY), new / REPLAY)
        return _present(new, name, rows(summary), drawings(shown, summary), {name: result})


def publish_comparison(results: Mapping[str, xr.Dataset], folder: Path) -> str:
    """Write one table, figure and page for results that are in the subfolders of these names."""
    summary = comparison_rows(results)
    with staged(folder) as new:
        write_members(list(results), new)
        return _present(new, ", ".join(results), summary, [of_a_comparison(summary)], results)
