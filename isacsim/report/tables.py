"""The summary as text: a short table for people, and CSV with every column."""

import csv
import io
import math
import unicodedata
from pathlib import Path

import xarray as xr

from isacsim.report.summary import Row

NO_SIGNAL = "no signal"


def _estimate(mean: float, interval: float, sign: str = "") -> str:
    text = f"{round(mean, 2) + 0.0:{sign}.2f}"
    return text if math.isnan(interval) else f"{text} ± {interval:.2f}"


def _level(row: Row, name: str) -> str:
    silent = row[f"{name}_no_signal_share"]
    if silent == 1:
        return NO_SIGNAL
    note = f" ({min(max(silent, 0.01), 0.99):.0%} {NO_SIGNAL})" if silent else ""
    return _estimate(row[f"{name}_db"], row[f"{name}_ci_db"]) + note


def _gain(row: Row, name: str, baseline: str) -> str:
    gain = row.get(f"{name}_gain_db", math.nan)
    if row["deployment"] == baseline or math.isnan(gain):
        return "-"
    return _estimate(gain, row[f"{name}_gain_ci_db"], "+")


def cells(result: xr.Dataset, rows: list[Row]) -> tuple[list[list[str]], int]:
    """The short table, header first, and how many of its columns are labels."""
    baseline = result.attrs["baseline"]
    columns = {"deployment": [row["deployment"] for row in rows]}
    table = [[title, *column] for title, column in columns.items()]
    for name, title in (("snr_c", "SNR_c (dB)"), ("snr_r", "SNR_r (dB)")):
        table.append([title, *(_level(row, name) for row in rows)])
        if baseline:
            table.append([f"over {baseline}", *(_gain(row, name, baseline) for row in rows)])
    return [list(line) for line in zip(*table, strict=True)], len(columns)


def _width(text: str) -> int:
    """Columns that a terminal gives the text."""
    return sum(0 if unicodedata.combining(c) else 2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text)


def aligned(table: list[list[str]], labels: int) -> str:
    """Cells as lines, with the first `labels` columns to the left and the numbers to the right."""
    widths = [max(map(_width, column)) for column in zip(*table, strict=True)]
    lines = []
    for line in table:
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
        return f"{value:.10g}"
    # A spreadsheet would run such text as a formula; the apostrophe keeps it text.
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(tuple("=+-@")) else str(value)


def write_csv(rows: list[Row], path: Path) -> None:
    """Write every column. Text beyond ASCII brings a byte-order mark, which Excel needs to read UTF-8."""
    columns = list(dict.fromkeys(column for row in rows for column in row))
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(columns)
    writer.writerows([_csv_cell(column, row.get(column, "")) for column in columns] for row in rows)
    path.write_bytes(text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig"))
