"""The summary as text: a short table for people, and CSV with every column."""

import csv
import io
import math
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from isacsim.engine.own_metrics import metric_key
from isacsim.engine.variables import Silence
from isacsim.report.proofs import GAP, LEAST_GAIN, MOST_GAIN, outward
from isacsim.report.summary import ANGLES, SHORTFALLS, UNKNOWN_ANGLE_DEG, Row, columns_of, label_names, show_value

NO_SIGNAL = "no signal"
SILENCES = {Silence.NO_POWER: "its hardware uses up the total power", Silence.OSCILLATION: "it could oscillate"}


@dataclass(frozen=True)
class Table:
    """Cells line by line, header first, of which the first `labels` columns are not figures."""

    lines: list[list[str]]
    labels: int
    notes: list[str]


def _estimate(mean: float, interval: float, sign: str = "") -> str:
    text = f"{round(mean, 2) + 0.0:{sign}.2f}"
    return text if math.isnan(interval) else f"{text} ± {interval:.2f}"


def _percent(share: float) -> str:
    """Never 0% or 100% for a share that is neither."""
    return f"{share if share == 1 else min(max(share, 0.01), 0.99):.0%}"


def _level(row: Row, name: str) -> str:
    if (silent := row.get(f"{name}_no_signal_share")) is None or silent == 1:
        return "-" if silent is None else NO_SIGNAL
    return f"{_percent(silent)} {NO_SIGNAL}, else " * bool(silent) + _estimate(row[f"{name}_db"], row[f"{name}_ci_db"])


def _gain(row: Row, name: str) -> str:
    """In dB. Where one side alone has a signal in some frames, it is a bound, or else it gives their share."""
    lost, won, gain = row.get(f"{name}_lost_share"), row.get(f"{name}_won_share"), _mean(row, f"{name}_gain", "+")
    if not (lost or won) or row[f"{name}_no_signal_share"] == 1:
        return gain
    if gain != "-":
        return f"{'<' if lost else '>'} {gain}"
    shares = (f"{what} in {_percent(share)}" for what, share in (("lost", lost), ("won", won)) if share)
    return f"signal {', '.join(shares)}"


def _count(row: Row, name: str) -> str:
    count = row.get(f"{name}_designs")
    return f"{count} of {row['designs']}" if count else "-"


def _mean(row: Row, name: str, sign: str = "") -> str:
    mean, interval = (row.get(column, math.nan) for column in columns_of(name))
    return (
        "-" if math.isnan(mean) or (sign and row["deployment"] == row["baseline"]) else _estimate(mean, interval, sign)
    )


def _share(row: Row, name: str) -> str:
    share = row.get(name, math.nan)
    return "-" if math.isnan(share) else f"{share:.1%}"


def _number(row: Row, name: str) -> str:
    return "-" if math.isnan(value := row.get(name, math.nan)) else f"{value:.2f}"


def _digits(row: Row, name: str) -> str:
    return "-" if math.isnan(value := row.get(name, math.nan)) else f"{value:.4g}"


def _in_db(row: Row, name: str) -> str:
    return f"{10 * math.log10(value):z.1f}" if (value := row.get(name, math.nan)) > 0 else "-"


def _angles(row: Row) -> str:
    bounds = [row.get(f"{name}_deg", math.nan) for name in ANGLES]
    if math.isnan(bounds[0]):
        return "-"
    if min(bounds) >= UNKNOWN_ANGLE_DEG:
        return "unknown"
    return " / ".join(f"{bound:.2g}" if bound < UNKNOWN_ANGLE_DEG else "unknown" for bound in bounds)


def _proofs(rows: list[Row], over: str) -> list[list[str]]:
    """The columns of a certified run."""

    def gap(row: Row) -> str:
        return "-" if math.isnan(row.get(GAP, math.nan)) else f"{row[GAP]:z.3f}"

    def gain(row: Row) -> str:
        least, most = row.get(LEAST_GAIN, math.nan), row.get(MOST_GAIN, math.nan)
        return "-" if math.isnan(least) else " to ".join(outward(least, most))

    certified = [row for row in rows if GAP in row]
    units = {"bit/s/Hz" if "sum_rate_bound_bps_hz" in row else "dB" * ("objective_db" in row) for row in certified}
    unit = f" ({' or '.join(sorted(filter(None, units)))})" * any(units)
    return _filled([[f"below its bound{unit}", *map(gap, rows)], [f"proven gain {over}{unit}", *map(gain, rows)]])


def _filled(columns: list[list[str]]) -> list[list[str]]:
    return [column for column in columns if set(column[1:]) != {"-"}]


def _own(rows: list[Row], key: str, title: str, over: str) -> list[list[str]]:
    """The columns of a figure of the user's own, which may be of any size, and of its gain."""

    def cell(row: Row, name: str, sign: str) -> str:
        mean, interval = (row.get(column, math.nan) for column in columns_of(name))
        if math.isnan(mean) or (sign and row["deployment"] == row["baseline"]):
            return "-"
        return f"{mean + 0.0:{sign}.4g}" + f" ± {interval:.2g}" * math.isfinite(interval)

    return _filled(
        [[title, *(cell(row, key, "") for row in rows)], [over, *(cell(row, f"{key}_gain", "+") for row in rows)]]
    )


def short_tables(rows: list[Row], most: int) -> list[Table]:
    """The main figures of the first `most` rows: the objective and the SNRs, and then what they deliver."""
    notes = [f"{len(rows) - most:,} more rows are in summary.csv."] if len(rows) > most else []
    rows, labels = rows[:most], label_names(rows)
    baselines = list(dict.fromkeys(row["baseline"] for row in rows if row["baseline"]))
    if len(baselines) > 1:
        notes.append(f"Gains are over each scenario's own baseline: {', '.join(baselines)}.")
    over = f"over {baselines[0] if len(baselines) == 1 else 'baseline'}"
    titles = {"objective": "objective (dB)", "snr_c": "SNR_c (dB)", "snr_r": "SNR_r (dB)"}
    main = []
    for name, title in titles.items():
        if any(f"{name}_db" in row for row in rows):
            main.append([title, *(_level(row, name) for row in rows)])
            main += [[over, *(_gain(row, name) for row in rows)]] * bool(baselines)
    rates = [
        ["sum rate (bit/s/Hz)", *(_mean(row, "sum_rate") for row in rows)],
        [over, *(_mean(row, "sum_rate_gain", "+") for row in rows)],
    ]
    if any("sum_rate_bound_bps_hz" in row for row in rows):
        main, rates = [*_filled(rates), *main], []
    main = [*_own(rows, "value", "objective", over), *main]
    main += _filled([[name.replace("_", " "), *(_count(row, name) for row in rows)] for name in SHORTFALLS])
    main += _filled([["no signal because", *(SILENCES.get(row.get("silent_because", 0), "-") for row in rows)]])
    service = [
        *rates,
        *(
            [f"{title} rate (bit/s/Hz)", *(_number(row, f"rate_{column}_bps_hz") for row in rows)]
            for title, column in (("median", "median"), ("5th percentile", "p5"))
            if any(row.get("has_drops") for row in rows)
        ),
        ["outage", *(_share(row, "outage") for row in rows)],
        ["pilot overhead", *(_share(row, "pilot_overhead") for row in rows)],
        ["estimate NMSE (dB)", *(_in_db(row, "estimate_nmse") for row in rows)],
        ["floor met", *(_share(row, "floor_met") for row in rows)],
        ["lost in surface", *(_share(row, "surface_loss_share") for row in rows)],
        ["detection", *(_share(row, "detection_probability") for row in rows)],
        ["az / el CRB (deg)", *map(_angles, rows)],
    ]
    tracking = [
        ["found", *(_share(row, "found_share") for row in rows)],
        ["first track (s)", *(_number(row, "first_track_s") for row in rows)],
        ["held since", *(_share(row, "held_share") for row in rows)],
        ["RMS error (m)", *(_number(row, "track_rms_m") for row in rows)],
        ["false tracks per frame", *(_number(row, "false_tracks") for row in rows)],
        ["time for sensing", *(_share(row, "sensing_share") for row in rows)],
    ]
    keys = dict.fromkeys(key for row in rows for key in row if key.startswith(metric_key("")) and f"{key}_ci" in row)
    own = [
        column
        for key in keys
        if key.removesuffix("_gain") not in keys.keys() - {key}
        for column in _own(rows, key, key.removeprefix(metric_key("")), over)
    ]
    power = [
        ["total power (W)", *(_digits(row, "total_power_w") for row in rows)],
        *_own(rows, "energy_efficiency", "energy efficiency (bit/J/Hz)", over),
    ]
    named = [[name, *(show_value(row.get(name, "")) for row in rows)] for name in labels]
    parts = [
        part for part in (main, _proofs(rows, over), _filled(service), _filled(power), _filled(tracking), own) if part
    ]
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
            is_level = (
                not column.startswith(metric_key(""))
                and column.endswith("_db")
                and not column.endswith(("_ci_db", "_gain_db"))
            )
            return NO_SIGNAL if is_level else ""
        return f"{value:.12g}"
    # A spreadsheet would run such text as a formula; the apostrophe keeps it text.
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(tuple("=+-@")) else str(value)


def write_csv(rows: list[Row], path: Path, first: Sequence[str] = ()) -> None:
    """Write every column, these first. Text beyond ASCII brings a byte-order mark, which Excel needs to read UTF-8."""
    columns = list(dict.fromkeys([*first, *(column for row in rows for column in row)]))
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(columns)
    writer.writerows([_csv_cell(column, row.get(column, "")) for column in columns] for row in rows)
    path.write_bytes(text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig"))
