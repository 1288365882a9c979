"""The look that all figures share. Figures are drawn without pyplot, so they need no display."""

import contextlib
import logging
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

SNR_LABELS = {"snr_c": r"SNR$_\mathrm{c}$ (dB)", "snr_r": r"SNR$_\mathrm{r}$ (dB)"}

# Okabe and Ito's colours, which readers with colour blindness tell apart; dashes and markers do that in greyscale.
_COLOURS = ("#777777", "#E69F00", "#0072B2", "#CC79A7", "#009E73", "#D55E00", "#56B4E9", "#000000")
_DASHES = (":", "--", "-", "-.", (0, (6, 1, 1, 1, 1, 1)), (0, (8, 2)), (0, (2, 2)))
_MARKERS = "xso^Dv<>P*h"
_OUTLINE: dict[str, Any] = {"linestyle": "", "fillstyle": "none", "color": "black", "markeredgewidth": 0.7}
_FLAGS = {
    "no_signal": ("leaves out frames with no signal", _OUTLINE | {"marker": "o", "markersize": 8}),
    "unconverged": ("holds unconverged designs", _OUTLINE | {"marker": "s", "markersize": 8}),
    "floor_missed": ("holds designs that miss the floor", _OUTLINE | {"marker": "D", "markersize": 7.5}),
}
_RC: dict[Any, Any] = {
    "font.size": 9,
    "axes.grid": True,
    "grid.alpha": 0.3,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.titlesize": 9,
    "lines.linewidth": 1.4,
    "lines.markersize": 4,
    "legend.frameon": False,
    "legend.handlelength": 3,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,
}


def look(index: int, marker: bool = False) -> dict[str, Any]:
    """The colour, dashes and marker of the deployment at this index."""
    style = {"color": _COLOURS[index % len(_COLOURS)], "linestyle": _DASHES[index % len(_DASHES)]}
    return {**style, "marker": _MARKERS[index % len(_MARKERS)]} if marker else style


def plain(text: object) -> str:
    """A user's text, safe from being read as mathematics."""
    return str(text).replace("$", r"\$")


def panels(rows: int, columns: int, size: tuple[float, float], **sharing: Any) -> tuple[Figure, list[Axes]]:
    """A figure of this size in inches, and its axes row by row."""
    figure = Figure(figsize=size, layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)


def flag(axes: Axes, kind: str, x: np.ndarray, y: np.ndarray, where: np.ndarray) -> None:
    """Mark the points that must be read with care. `legend` explains each kind that is used."""
    if (where := where & np.isfinite(x) & np.isfinite(y)).any():
        axes.plot(x[where], y[where], gid=kind, **_FLAGS[kind][1])


def legend(figure: Figure, handles: Sequence[Artist], labels: Sequence[str]) -> None:
    """One legend below the axes, in as many columns as fit; the figure grows to hold it."""
    used = {line.get_gid() for axes in figure.axes for line in axes.lines}
    flags = [style for kind, style in _FLAGS.items() if kind in used]
    handles, labels = [*handles, *(Line2D([], [], **style) for _, style in flags)], [*labels, *(x for x, _ in flags)]
    if not labels:
        return
    width, height = figure.get_size_inches()
    inches = [0.65 + 0.066 * len(label) for label in labels]
    columns = len(labels) if sum(inches) < width else max(1, int(width / max(inches)))
    figure.set_size_inches(width, height + 0.2 * -(-len(labels) // columns))
    figure.legend(handles, [plain(label) for label in labels], loc="outside lower center", ncols=columns)


def legend_of(figure: Figure, axes: Axes) -> None:
    """A legend of the labels used in these axes, each once."""
    handles, labels = axes.get_legend_handles_labels()
    named = dict(zip(labels, handles, strict=True))
    legend(figure, list(named.values()), list(named))


def colour_grid(
    maps: Mapping[str, xr.DataArray],
    x: np.ndarray,
    y: np.ndarray,
    labels: tuple[str, str],
    aspect: float = 1.0,
    span_db: float = np.inf,
) -> tuple[Figure, list[Axes]]:
    """A panel for each deployment of each map, [deployment, y, x], with one colour scale for each map."""
    names = next(iter(maps.values()))["deployment"].values
    lines = -(-len(names) // 4)
    columns = -(-len(names) // lines)
    size = (1.5 + 2.2 * columns, 0.4 + (0.4 + 2.1 * min(max(aspect, 0.5), 1.6)) * lines * len(maps))
    figure, grid = panels(lines * len(maps), columns, size)
    used = []
    for row, (label, values) in enumerate(maps.items()):
        block = grid[row * lines * columns : (row + 1) * lines * columns]
        high = float(values.max()) if values.count() else 1.0
        low = max(float(values.min()), high - span_db) if values.count() else 0.0
        for index, (axes, name, own) in enumerate(zip(block, names, values.values, strict=False)):
            mesh = axes.pcolormesh(x, y, own, vmin=low, vmax=high, shading="nearest", rasterized=True)
            axes.set(title=plain(name), xlabel=labels[0], ylabel="" if index % columns else labels[1])
            axes.grid(False)
            axes.tick_params(labelleft=not index % columns)
            if np.isnan(own).all():
                mark_empty(axes, ticks=True)
        for spare in block[len(names) :]:
            spare.set_axis_off()
        clipped = bool((values < low).any())
        figure.colorbar(mesh, ax=block, label=label, extend="min" if clipped else "neither", aspect=15 * lines)
        used += block[: len(names)]
    return figure, used


def mark_empty(axes: Axes, ticks: bool = False) -> None:
    """Say that axes hold nothing for want of a signal."""
    axes.text(0.5, 0.5, "no signal", transform=axes.transAxes, ha="center", va="center", color="0.4")
    if not ticks:
        axes.set_yticks([])


def _fonts_for(texts: Iterable[str]) -> tuple[list[str], set[str]]:
    """Installed font families that together hold the characters of these texts, and the characters left over."""
    families = ["DejaVu Sans"]
    default = font_manager.get_font(font_manager.findfont(families[0]))
    missing = {c for text in texts for c in text if c.isprintable() and not default.get_char_index(ord(c))}
    for entry in sorted(font_manager.fontManager.ttflist, key=lambda e: ("Sans" not in e.name, e.name, e.fname)):
        if not missing:
            break
        if entry.name not in families and entry.style == "normal" and not entry.name.startswith("Last Resort"):
            with contextlib.suppress(OSError, RuntimeError):
                font = font_manager.get_font(entry.fname)
                if held := {c for c in missing if font.get_char_index(ord(c))}:
                    families.append(entry.name)
                    missing -= held
    return families, missing


@contextlib.contextmanager
def styled(texts: Iterable[str]) -> Iterator[None]:
    """Draw and save figures in here; `texts` are the users' words that they show."""
    families, missing = _fonts_for(texts)
    if missing:
        shown = "".join(sorted(missing))
        logging.getLogger("isacsim").warning("No installed font has %s, so figures show boxes: install one.", shown)
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        mpl.rcParams.update({**_RC, "font.family": families})
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        yield
