"""One figure as it is drawn: its panels, its legend, and the numbers that it shows."""

import textwrap
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogFormatter

from isacsim.base import checks
from isacsim.base.errors import InputError
from isacsim.report.style import COLUMN_IN, PaperFigure, plain

_OUTLINE: dict[str, Any] = {"linestyle": "", "fillstyle": "none", "color": "black", "markeredgewidth": 0.5}
_FLAGS = {
    "no_signal": ("leaves out frames with no signal", _OUTLINE | {"marker": "o", "markersize": 6.5}),
    "unconverged": ("some designs did not converge", _OUTLINE | {"marker": "s", "markersize": 6.5}),
    "floor_missed": ("some designs miss the floor", _OUTLINE | {"marker": "D", "markersize": 6}),
}
_CHARACTER_IN, _LINE_IN = 0.062, 0.145
_MOST_STACKED, _TALLEST_STACK_IN = 6, 7.2
# The `gid` of a line whose label belongs in the legend.
REMARK = "remark"


@dataclass(frozen=True)
class Series:
    """Plotted numbers. `columns` has "x" and "y", and may have "x_ci", "y_ci" and a map's "value"."""

    name: str
    columns: dict[str, np.ndarray]
    colour: str | None = None


@dataclass
class Sheet:
    """Where a drawing function puts its panels.

    Attributes:
        given: The user's own axes, if the figure is not to be a new one.
        chosen: The panels to show, by number or name. By default all, or as many as there are given axes.
    """

    given: Sequence[Axes] = ()
    chosen: Sequence[int | str] | None = None
    new_figure: Callable[..., Figure] = PaperFigure
    shown: list[Axes] = field(default_factory=list)
    series: dict[Axes, list[Series]] = field(default_factory=dict)
    _labels: dict[Axes, dict[str, str]] = field(default_factory=dict)
    _columns: int = 1

    @property
    def figure(self) -> Figure:
        figure = self.shown[0].get_figure(root=True)
        assert figure is not None
        return figure

    def panels(self, names: Sequence[str], height_in: float = 1.45, columns: int | None = None) -> list[Axes]:
        """Axes for panels of these names, row by row. Those that are not chosen belong to a figure that nobody sees."""
        chosen, count = self._chosen_among(names), len(names)
        self.shown = list(self.given)
        if not self.given:
            self._columns = min(columns or 1 + (len(chosen) > _MOST_STACKED), len(chosen))
            rows = -(-len(chosen) // self._columns)
            height_in = min(height_in, _TALLEST_STACK_IN / rows) if self._columns == 1 else height_in
            figure = self.new_figure(figsize=(COLUMN_IN, 0.4 + height_in * rows), layout="constrained")
            grid = figure.add_gridspec(rows, self._columns)
            self.shown = [figure.add_subplot(grid[place]) for place in range(len(chosen))]
        return [self.shown[chosen.index(n)] if n in chosen else Figure().add_subplot() for n in range(count)]

    def _chosen_among(self, names: Sequence[str]) -> list[int]:
        """A name picks every panel that has it."""
        chosen: list[int] = []
        for each in range(len(self.given) or len(names)) if self.chosen is None else self.chosen:
            if isinstance(each, str):
                name = each if each in names else checks.option("Each of panels", each, dict.fromkeys(names))
                chosen += [place for place, own in enumerate(names) if own == name]
            elif each >= len(names):
                raise InputError(f"This figure has {len(names)} panels, counted from 0, so there is no panel {each}.")
            else:
                chosen.append(each)
        if not chosen or len(set(chosen)) < len(chosen) or len(self.given) not in (0, len(chosen)):
            raise InputError(f"panels is {chosen}: name each panel once, and give as many axes, or none.")
        return chosen

    def fix_layout(self) -> None:
        """Lay the figure out for good. While it has a layout engine, each save draws it twice."""
        # On this canvas, the layout and the PNG share one renderer, which measures each text once.
        FigureCanvasAgg(self.figure)
        self.figure.set_dpi(mpl.rcParams["savefig.dpi"])
        if engine := self.figure.get_layout_engine():
            engine.execute(self.figure)
        with mpl.rc_context({"figure.autolayout": False, "figure.constrained_layout.use": False}):
            self.figure.set_layout_engine(None)

    def record(self, axes: Axes, name: object, colour: str | None = None, **columns: Any) -> None:
        """Keep what a panel shows of one series."""
        flat = dict(zip(columns, (x.ravel() for x in np.broadcast_arrays(*columns.values())), strict=True))
        self.series.setdefault(axes, []).append(Series(str(name), flat, colour))

    def finish(self, handles: Sequence[Artist] = (), labels: Sequence[str] = ()) -> None:
        """Tidy the labels and add one legend, which also explains each kind of flag that is used."""
        for axes in self.shown:
            texts = {"panel": axes.get_title(), "x_name": axes.get_xlabel(), "y_name": axes.get_ylabel()}
            self._labels[axes] = {key: " ".join(text.replace(r"\$", "$").split()) for key, text in texts.items()}
            _plain_powers(axes)
            _fit_to_means(axes, self.series.get(axes, ()))
        used = {line.get_gid() for axes in self.shown for line in axes.lines}
        flags = [entry for kind, entry in _FLAGS.items() if kind in used]
        extra = {label: Line2D([], [], **style) for label, style in flags}
        extra |= {str(x.get_label()): x for axes in self.shown for x in axes.lines if x.get_gid() == REMARK}
        handles, labels = [*handles, *extra.values()], [plain(textwrap.fill(x, 46)) for x in (*labels, *extra)]
        if not self.given:
            self._share_labels()
            self._legend_below(handles, labels)
        elif labels:
            self.shown[0].legend(handles, labels)

    def rows(self) -> Iterator[dict[str, Any]]:
        """The plotted numbers, one point in each row."""
        for axes in self.shown:
            for series in self.series.get(axes, ()):
                about = self._labels[axes] | {"series": series.name}
                for values in zip(*(x.tolist() for x in series.columns.values()), strict=True):
                    yield about | dict(zip(series.columns, values, strict=True))

    def _share_labels(self) -> None:
        """Say once what neighbouring panels have in common, and wrap the rest to fit."""
        for upper, lower in zip(self.shown, self.shown[self._columns :], strict=False):
            above, below = self._labels[upper], self._labels[lower]
            if above["panel"] == below["panel"]:
                lower.set_title("")
            if above["x_name"] == below["x_name"]:
                lower.sharex(upper)
                lower.autoscale_view(scaley=False)
                upper.set_xlabel("")
                upper.tick_params(which="both", labelbottom=False)
        for left, right in zip(self.shown[::2], self.shown[1::2] if self._columns == 2 else (), strict=False):
            if left.get_ylabel() == right.get_ylabel():
                right.set_ylabel("")
        across = int((COLUMN_IN / self._columns - 0.4) / _CHARACTER_IN)
        up = int((self.figure.get_figheight() - 0.4) / -(-len(self.shown) // self._columns) / _CHARACTER_IN) - 2
        for axes in self.shown:
            for text, width in ((axes.title, across), (axes.xaxis.label, across), (axes.yaxis.label, up)):
                text.set_text(textwrap.fill(text.get_text(), width))

    def _legend_below(self, handles: Sequence[Artist], labels: Sequence[str]) -> None:
        """In as many columns as fit. The figure grows to hold it."""
        if not labels:
            return
        inches = np.array([0.47 + _CHARACTER_IN * max(map(len, label.split("\n"))) for label in labels])
        fitting = (n for n in range(len(labels), 1, -1) if sum(map(max, np.array_split(inches, n))) < COLUMN_IN + 0.1)
        columns = next(fitting, 1)
        lines = max(map(sum, np.array_split([label.count("\n") + 1 for label in labels], columns)))
        self.figure.set_figheight(self.figure.get_figheight() + 0.1 + _LINE_IN * lines)
        self.figure.legend(handles, labels, loc="outside lower center", ncols=columns, borderaxespad=0.1)


def _fit_to_means(axes: Axes, drawn: Sequence[Series]) -> None:
    """Cut off intervals that would stretch a panel to over twice its means' range. The narrowest stays whole."""
    for along, axis in (("x", axes.xaxis), ("y", axes.yaxis)):
        own = [series.columns for series in drawn if f"{along}_ci" in series.columns]
        if not own or not getattr(axes, f"get_autoscale{along}_on")() or axis.get_scale() != "linear":
            continue
        means, intervals = (np.concatenate([each[key] for each in own]) for key in (along, f"{along}_ci"))
        means, intervals = means[np.isfinite(means)], intervals[intervals > 0]
        if len(means) and len(intervals):
            room = max(np.ptp(means) / 2, 1.1 * intervals.min())
            low, high = getattr(axes, f"get_{along}lim")()
            if low < means.min() - room or high > means.max() + room:
                axes.set(**{f"{along}lim": (max(low, means.min() - room), min(high, means.max() + room))})


def _plain_powers(axes: Axes) -> None:
    """Label a logarithmic axis without exponents, which would be set too small."""
    for axis in (axes.xaxis, axes.yaxis):
        if isinstance(axis.get_major_formatter(), LogFormatter):
            axis.set_major_formatter(lambda value, _: f"{value:g}")
            axis.set_minor_formatter(LogFormatter(minor_thresholds=(1, 0.3)))


def flag(axes: Axes, kind: str, x: np.ndarray, y: np.ndarray, where: np.ndarray) -> None:
    """Mark the points that must be read with care."""
    if (where := where & np.isfinite(x) & np.isfinite(y)).any():
        axes.plot(x[where], y[where], gid=kind, **_FLAGS[kind][1])


def own_legend(axes: Axes) -> tuple[list[Artist], list[str]]:
    """The handles and labels that are used in these axes, each once."""
    handles, labels = axes.get_legend_handles_labels()
    named = dict(zip(labels, handles, strict=True))
    return list(named.values()), list(named)
