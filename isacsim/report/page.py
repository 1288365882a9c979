"""`report.html`: one page with no scripts and no outside files."""

import base64
import json
from collections.abc import Mapping
from html import escape
from pathlib import Path

import xarray as xr

from isacsim.files.folder import REPLAY
from isacsim.files.results import warnings_of
from isacsim.report.summary import AVERAGING, show_value, swept_names
from isacsim.report.tables import Table

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1a1a1a; background: #fff; max-width: 72rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: anywhere; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .25rem .7rem; border-bottom: 1px solid #ddd; text-align: left; vertical-align: top; }
thead th { border-bottom: 2px solid #555; position: sticky; top: 0; background: #fff; }
th, .summary td { white-space: nowrap; }
.summary { overflow: auto; max-height: 34rem; margin-bottom: 1rem; }
.number { text-align: right; }
.figures { columns: 26rem; column-gap: 3rem; }
figure { margin: 0 0 2rem; break-inside: avoid; }
img { width: 100%; max-width: 30rem; }
.verdict { font-size: 120%; border-left: 4px solid #0072B2; background: #eef6fb; padding: .6rem .8rem; }
figcaption, .note { color: #555; font-size: 90%; }
.warning { border-left: 4px solid #D55E00; background: #fff4ec; padding: .5rem .8rem; }
pre { background: #f5f5f5; padding: 1rem; overflow-x: auto; }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def _table(table: Table) -> str:
    def line(cells: list[str], tag: str) -> str:
        kinds = [""] * table.labels + [' class="number"'] * (len(cells) - table.labels)
        return "<tr>" + "".join(f"<{tag}{k}>{escape(c)}</{tag}>" for k, c in zip(kinds, cells, strict=True)) + "</tr>"

    body = "\n".join(line(cells, "td") for cells in table.lines[1:])
    notes = "".join(f'<p class="note">{escape(note)}</p>' for note in table.notes)
    head = line(table.lines[0], "th")
    return f'<div class="summary"><table><thead>{head}</thead><tbody>{body}</tbody></table></div>{notes}'


def _figure(png: Path, caption: str) -> str:
    source, text = "data:image/png;base64," + base64.b64encode(png.read_bytes()).decode(), escape(caption)
    return f'<figure><img alt="{text}" src="{source}"><figcaption>{text}</figcaption></figure>'


def _warnings(results: Mapping[str, xr.Dataset]) -> list[str]:
    texts = (f"{name}: " * (len(results) > 1) + text for name, x in results.items() for text in warnings_of(x))
    return [f'<p class="warning"><strong>Warning.</strong> {escape(text)}</p>' for text in texts]


def _settings(result: xr.Dataset) -> str:
    swept = {f"sweep {n}": ", ".join(map(show_value, result[n].values.tolist())) for n in swept_names(result)}
    fixed = {f"set {name}": value for name, value in json.loads(result.attrs["parameters"]).items()}
    versions = ", ".join(" ".join(pair) for pair in json.loads(result.attrs["versions"]).items())
    entries = {
        **swept,
        **fixed,
        **json.loads(result.attrs["settings"]),
        "device": result.attrs["device"],
        "versions": versions,
    }
    lines = "\n".join(f"<tr><th>{escape(name)}</th><td>{escape(value)}</td></tr>" for name, value in entries.items())
    note = '<p class="note">The scene and deployments are those of the first point.</p>' if swept else ""
    source = result.attrs.get("source")
    listing = f"<details><summary>Scenario file</summary><pre>{escape(source)}</pre></details>" if source else ""
    return f"<table>{lines}</table>{note}{listing}"


def write_page(
    path: Path,
    title: str,
    verdicts: list[str],
    tables: list[Table],
    figures: Mapping[Path, str],
    results: Mapping[str, xr.Dataset],
) -> None:
    """Write the verdicts, the tables, the PNG figures with their captions, and each result's settings."""
    images = [_figure(png, caption) for png, caption in figures.items()]
    parts = [
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{escape(title)} - isacsim</title><style>{_STYLE}</style></head><body><h1>{escape(title)}</h1>",
        *(f'<p class="verdict">{escape(text)}</p>' for text in verdicts),
        *_warnings(results),
        f'<p><a href="{REPLAY}">Watch the replay</a></p>' * path.with_name(REPLAY).exists(),
        *map(_table, tables),
        f'<p class="note">{escape(AVERAGING)}</p>',
        "<h2>Figures</h2>",
        f'<div class="figures">{"".join(images)}</div>',
        *(f"<h2>Settings of {escape(name)}</h2>{_settings(result)}" for name, result in results.items()),
        "</body></html>\n",
    ]
    path.write_text("\n".join(parts), encoding="utf-8", errors="replace")
