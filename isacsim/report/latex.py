"""The main table for a paper. Its figures stand below each other, so that it fits one column at any length."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import xarray as xr

from isacsim.base.errors import InputError
from isacsim.files.results import objective_title
from isacsim.report.latex_text import as_figure, as_text, printed_length
from isacsim.report.summary import Row
from isacsim.report.tables import NO_SIGNAL, Table, short_tables

# The lines that fit a page, and the characters that surely fit a column.
_MOST_LINES, _MOST_CHARACTERS = 56, 50
_GAP_PT = 3
_TITLES = {"SNR_c (dB)": "Communication SNR (dB)", "SNR_r (dB)": "Radar SNR (dB)"}
# A long table has no room for the counts of these, and its means must not pass for those of sound designs.
_MARKS = {
    "floor_missed_designs": (r"$^\dagger$", "Some designs miss the floor."),
    "unconverged_designs": (r"$^\ddagger$", "Some designs did not converge."),
}


class _Block(NamedTuple):
    """One figure. Each line has the labels, the mean, and any gain."""

    title: str
    lines: list[list[str]]


def _stacked(table: Table) -> tuple[list[str], list[_Block]]:
    """The header, and a block for each figure. In the table, a figure's gain is the column after it."""
    header, *lines = table.lines
    gains = {
        column: title for column, title in enumerate(header) if column > table.labels and title.startswith("over ")
    }

    def cells(line: list[str], column: int) -> list[str]:
        own = [*line[: table.labels], line[column]]
        return [*own, line[column + 1] if column + 1 in gains else ""] if gains else own

    figures = [column for column in range(table.labels, len(header)) if column not in gains]
    blocks = [_Block(header[column], [cells(line, column) for line in lines]) for column in figures]
    return [*header[: table.labels], "mean", *list(gains.values())[:1]], blocks


def _of_quantities(tables: list[Table], quantities: Sequence[str]) -> Table:
    """These figures with their gains. Each is named by its title in any of the tables, without the unit."""
    labels = tables[0].labels
    offered: dict[str, list[tuple[str, ...]]] = {}
    for table in tables:
        for column in list(zip(*table.lines, strict=True))[labels:]:
            if not column[0].startswith("over "):
                name = re.sub(r" \([^(]*\)$", "", column[0])
                offered[name] = []
            offered[name].append(column)
    if unknown := [name for name in quantities if name not in offered]:
        raise InputError(f"The table has no quantity {unknown[0]!r}: choose from {', '.join(map(repr, offered))}.")
    columns = [*list(zip(*tables[0].lines, strict=True))[:labels], *(x for name in quantities for x in offered[name])]
    return Table([list(line) for line in zip(*columns, strict=True)], labels, [])


def _wrapping_widths(header: list[str], blocks: list[_Block]) -> list[float] | None:
    """Each column's share of the table, or None if no cell needs to wrap."""
    columns = list(zip(header, *(line for block in blocks for line in block.lines), strict=True))
    lengths = [max(map(printed_length, column)) for column in columns]
    if sum(lengths) <= _MOST_CHARACTERS:
        return None
    # Each column holds its longest word, and those that wrap share what room is left.
    words = [max(map(printed_length, re.split("[ _]", " ".join(column)))) + 1 for column in columns]
    wanted = [max(length - word, 1) for length, word in zip(lengths, words, strict=True)]
    spare = max(_MOST_CHARACTERS - sum(words), 0)
    widths = [word + spare * want / sum(wanted) for word, want in zip(words, wanted, strict=True)]
    return [width / sum(widths) for width in widths]


def _heading(title: str, objective: str, columns: int) -> str:
    title = _TITLES.get(title, title).replace("objective", objective)
    text = as_text(title[0].upper() + title[1:])
    return rf"\multicolumn{{{columns}}}{{@{{}}l}}{{\rule{{0pt}}{{2.4ex}}\textit{text}}} \\"


def _tabular(header: list[str], blocks: list[_Block], labels: int, objective: str, marks: list[str]) -> list[str]:
    shares = _wrapping_widths(header, blocks)
    sides = ["l"] * labels + ["r"] * (len(header) - labels)
    # The gaps between the columns take about 2.5% each.
    room = 1 - 0.025 * len(header)
    kinds = [rf"p{{{room * share:.3f}\columnwidth}}" for share in shares] if shares else sides

    def row(cells: Sequence[str]) -> str:
        if not shares:
            return " & ".join(cells) + r" \\"
        ragged = [r"\raggedright " if side == "l" else r"\raggedleft " for side in sides]
        return " & ".join(map("".join, zip(ragged, cells, strict=True))) + r" \tabularnewline"

    body = [row([as_text(title) for title in header])]
    for block in blocks:
        body += [r"\hline", _heading(block.title, objective, len(header))]
        for line, mark in zip(block.lines, marks, strict=True):
            *swept, deployment = map(as_text, line[:labels])
            body.append(row([*swept, deployment + mark, *map(as_figure, line[labels:])]))
    return [rf"\begin{{tabular}}{{@{{}}{''.join(kinds)}@{{}}}}", r"\hline", *body, r"\hline", r"\end{tabular}"]


def _caption(results: Sequence[xr.Dataset], shown: list[Row], rows: int) -> str:
    trials = " or ".join(map(str, sorted({result.sizes["trial"] for result in results})))
    sentences = ["Means of one trial." if trials == "1" else rf"Means over {trials} trials, with 95\% intervals."]
    if len(shown) < rows:
        sentences.append(f"The first {len(shown)} of {rows} rows.")
    sentences += [mark + words for column, (mark, words) in _MARKS.items() if any(row.get(column) for row in shown)]
    return " ".join(sentences)


def _cut_to(summary: list[Row], most_lines: int, quantities: Sequence[str]) -> tuple[Table, list[str], list[_Block]]:
    """A long table keeps its first figure alone, unless the user chose them; and then its first rows."""
    if quantities:
        table = _of_quantities(short_tables(summary, max(most_lines // len(quantities) - 1, 1)), quantities)
        return table, *_stacked(table)
    table = short_tables(summary, most_lines - 1)[0]
    header, (first, *others) = _stacked(table)
    # A scene with no target needs no block for the radar.
    others = [block for block in others if any(line[table.labels] != NO_SIGNAL for line in block.lines)]
    return table, header, [first, *others] if (1 + len(others)) * len(table.lines) <= most_lines else [first]


def latex_table(
    summary: list[Row], results: Sequence[xr.Dataset], quantities: Sequence[str] = (), label: str | None = None
) -> str:
    table, header, blocks = _cut_to(summary, _MOST_LINES, quantities)
    if _wrapping_widths(header, blocks):
        table, header, blocks = _cut_to(summary, _MOST_LINES // 2, quantities)
    shown = summary[: len(table.lines) - 1]
    marks = ["".join(mark for column, (mark, _) in _MARKS.items() if row.get(column)) for row in shown]
    titles = {objective_title(result) for result in results}
    objective = titles.pop() if len(titles) == 1 else "Objective"
    lines = [
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{_caption(results, shown, len(summary))}}}",
        *([rf"\label{{{label}}}"] if label else []),
        r"\footnotesize",
        rf"\setlength{{\tabcolsep}}{{{_GAP_PT}pt}}",
        *_tabular(header, blocks, table.labels, objective, marks),
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"
