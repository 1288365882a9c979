"""The summary as text: a short table for people, and CSV with every column."""

import csv
import io
import math
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from isacsim.report.summary import ANGLES, Row, columns_of, label_names, show_value

NO_SIGNAL = "no signal"


@dataclass(frozen=True)
class Table:
    """Cells line by line, header first, of which the first `labels` columns are not figures."""

    lines: list[list[str]]
    labels: int
    notes: list[str]


def _estimate(mean: float, interval: float, sign: str = "") -> str:
    text = f"{round(mean, 2) + 0.0:{sign}.2f}"
    return text if math.isnan(interval) else f"{text} ± {interval:.2f}"


def _level(row: Row, name: str) -> str:
    silent = row[f"{name}_no_signal_share"]
    if silent == 1:
        return NO_SIGNAL
    note = f" ({min(max(silent, 0.01), 0.99):.0%} {NO_SIGNAL})" if silent else ""
    return _estimate(row[f"{name}_db"], row[f"{name}_ci_db"]) + note


def _mean(row: Row, name: str, sign: str = "") -> str:
    mean, interval = (row.get(column, math.nan) for column in columns_of(name))
    return (
        "-" if math.isnan(mean) or (sign and row["deployment"] == row["baseline"]) else _estimate(mean, interval, sign)
    )


def _share(row: Row, name: str) -> str:
    share = row.get(name, math.nan)
    return "-" if math.isnan(share) else f"{share:.1%}"


def _angles(row: Row) -> str:
    bounds = [row.get(f"{name}_deg", math.nan) for name in ANGLES]
    return (
        "-"
        if math.isnan(bounds[0])
        else " / ".join(f"{bound:.2g}" if bound < 100 else f"{bound:.0f}" for bound in bounds)
    )


def short_tables(rows: list[Row], most: int) -> list[Table]:
    """The main figures of the first `most` rows: the SNRs, and then what they deliver."""
    notes = [f"{len(rows) - most:,} more rows are in summary.csv."] if len(rows) > most else []
    rows, labels = rows[:most], label_names(rows)
    baselines = list(dict.fromkeys(row["baseline"] for row in rows if row["baseline"]))
    if len(baselines) > 1:
        notes.append(f"Gains are over each scenario's own baseline: {', '.join(baselines)}.")
    over = f"over {baselines[0] if len(baselines) == 1 else 'baseline'}"
    snrs = []
    for name, title in (("snr_c", "SNR_c (dB)"), ("snr_r", "SNR_r (dB)")):
        snrs.append([title, *(_level(row, name) for row in rows)])
        if baselines:
            snrs.append([over, *(_mean(row, f"{name}_gain", "+") for row in rows)])
    service = [
        ["sum rate (bit/s/Hz)", *(_mean(row, "sum_rate") for row in rows)],
        [over, *(_mean(row, "sum_rate_gain", "+") for row in rows)],
        ["outage", *(_share(row, "outage") for row in rows)],
        ["floor met", *(_share(row, "floor_met") for row in rows)],
        ["detection", *(_share(row, "detection_probability") for row in rows)],
        ["az / el CRB (deg)", *map(_angles, rows)],
    ]
    named = [[name, *(show_value(row.get(name, "")) for row in rows)] for name in labels]
    parts = [part for part in (snrs, [column for column in service if set(column[1:]) != {"-"}]) if part]
    return [
        Table([list(line) for line in zip(*named, *part, strict=True)], len(labels), notes if part is parts[-1] else [])
        for part in parts
    ]


def _width(text: str) -> int:
    """Columns that a terminal gives the text."""
    return sum(0 if unicodedata.combining(c) else 2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text)


def aligned(table: Table) -> str:
    """The table as lines of text, with labels to the left and numbers to the right."""
    widths = [max(map(_width, column)) for column in zip(*table.lines, strict=True)]
    labels, lines = table.labels, []
    for line in table.lines:
        gaps = [" " * (width - _width(cell)) for cell, width in zip(line, widths, strict=True)]
        padded = [
            cell + gap if i < labels else gap + cell for i, (cell, gap) in enumerate(zip(line, gaps, strict=True))
        ]
        lines.append("   ".join(padded).rstrip())
    return "\n".join(lines)


def _csv_cell(column: str, value: object) -> str:
    if isinstance(value, float):
        if math.isnan(value):
            is_level = column.endswith("_db") and not column.endswith(("_ci_db", "_gain_db"))
            return NO_SIGNAL if is_level else ""
        return f"{value:.12g}"
    # A spreadsheet would run such text as a formula; the apostrophe keeps it text.
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(tuple("=+-@")) else str(value)


def write_csv(rows: list[Row], path: Path) -> None:
    """Write every column. Text beyond ASCII brings a byte-order mark, which Excel needs to read UTF-8."""
    columns = list(dict.fromkeys([*label_names(rows), *(column for row in rows for column in row)]))
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(columns)
    writer.writerows([_csv_cell(column, row.get(column, "")) for column in columns] for row in rows)
    path.write_bytes(text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig"))
