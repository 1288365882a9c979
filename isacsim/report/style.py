"""The look that all figures share: one IEEE column wide, with no text below 8 pt. Subscripts would be smaller."""

import contextlib
import itertools
import logging
import warnings
from collections.abc import Collection, Iterable, Iterator
from typing import Any

import matplotlib as mpl
import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from isacsim.report.fonts import ascii_families, families_for

COLUMN_IN = 3.5
SNR_LABELS = {"snr_c": "Comm. SNR (dB)", "snr_r": "Radar SNR (dB)"}

# Okabe and Ito's colours, which readers with colour blindness tell apart; dashes and markers do that in greyscale.
_COLOURS = ("#777777", "#E69F00", "#0072B2", "#CC79A7", "#009E73", "#D55E00", "#56B4E9", "#000000")
_DASHES = (":", "--", "-", "-.", (0, (6, 1, 1, 1, 1, 1)), (0, (8, 2)), (0, (2, 2)))
_USUAL = ("no ris", "d-ris", "bd-ris")
_MARKERS = "xso^Dv<>P*h"
_RC: dict[Any, Any] = {
    "font.size": 8,
    "axes.grid": True,
    "grid.alpha": 0.3,
    "grid.linewidth": 0.5,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.linewidth": 0.6,
    "axes.titlesize": 8,
    "figure.titlesize": 8,
    "hatch.linewidth": 0.4,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
    "legend.frameon": False,
    "legend.handlelength": 2.6,
    "legend.handletextpad": 0.5,
    "legend.columnspacing": 1.2,
    "legend.labelspacing": 0.3,
    "savefig.dpi": 300,
}
# TrueType, since publishers refuse matplotlib's default of Type 3.
_FONT_TYPES: dict[Any, Any] = {"pdf.fonttype": 42, "ps.fonttype": 42}


class PaperFigure(Figure):
    """A figure that embeds its fonts as TrueType, whoever saves it."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with mpl.rc_context(_FONT_TYPES):
            super().savefig(*arguments, **options)


def styles(names: Iterable[object]) -> list[int]:
    """The `look` of each deployment. The three usual ones have the same in every figure, and the others follow."""
    folded = [str(name).casefold() for name in names]
    others = (style for style in itertools.count(len(_USUAL)) if style % len(_COLOURS) >= len(_USUAL))
    is_usual = [name in _USUAL and name not in folded[:n] for n, name in enumerate(folded)]
    return [_USUAL.index(name) if usual else next(others) for name, usual in zip(folded, is_usual, strict=True)]


def look(index: int, marker: bool = False) -> dict[str, Any]:
    """The colour, dashes and marker of one of the `styles`."""
    style = {"color": _COLOURS[index % len(_COLOURS)], "linestyle": _DASHES[index % len(_DASHES)]}
    return {**style, "marker": _MARKERS[index % len(_MARKERS)]} if marker else style


def plain(text: object) -> str:
    """A user's text, safe from being read as mathematics."""
    return str(text).replace("$", r"\$")


def mark_empty(axes: Axes, ticks: bool = False) -> None:
    """Say that axes hold nothing for want of a signal."""
    axes.text(0.5, 0.5, "no signal", transform=axes.transAxes, ha="center", va="center", color="0.4")
    if not ticks:
        axes.set_yticks([])


@contextlib.contextmanager
def styled(texts: Collection[str], for_files: bool = False) -> Iterator[None]:
    """Draw figures in here; `texts` are the users' words that they show.

    Figures that are only `for_files` prefer a small copy of the font, which looks the same and is quicker to embed.
    """
    families, missing = families_for(texts)
    if for_files and all(text.isascii() for text in texts):
        families = [*ascii_families(), *families]
    if missing:
        shown = "".join(sorted(missing))
        logging.getLogger("isacsim").warning("No installed font has %s, so figures show boxes: install one.", shown)
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.style.use("default")
        mpl.rcParams.update({**_RC, "font.family": families})
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        yield
