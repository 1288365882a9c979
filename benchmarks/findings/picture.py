"""Every row of the findings in one picture."""

from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.findings.answers import answer
from benchmarks.findings.cells import FULL
from benchmarks.findings.questions import CHANGES, CHANNELS, SERVICES, rows_of, street
from benchmarks.findings.tables import GROUPS, NUMBERS
from isacsim.report.style import look, styled

_LOOKS = {FULL: look(2, marker=True), GROUPS: look(4, marker=True)}
# Within a row, from one series to the next.
_STEP = 0.19


def _draw(axes: Axes, service: str) -> None:
    series = [(name, channel) for name in _LOOKS for channel in CHANNELS]
    for place, (name, channel) in enumerate(series):
        cells = {case: answer(street, case, service, CHANNELS[channel]) for case in rows_of(service)}
        gains = {int(NUMBERS[case]): cell.gains[name] for case, cell in cells.items() if not cell.is_lost}
        values, intervals = zip(*gains.values(), strict=True)
        heights = [row + _STEP * (place - 1.5) for row in gains]
        style = _LOOKS[name] | {"linestyle": "none", "markerfacecolor": "white" if place % 2 else None}
        axes.errorbar(values, heights, xerr=intervals, elinewidth=0.8, label=f"{name}, {channel}", **style)
    for row in range(2, len(CHANGES) + 1, 2):
        axes.axhspan(row - 0.5, row + 0.5, color="0.94", zorder=0)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.grid(axis="y", visible=False)
    axes.set(title=service.capitalize(), xlabel="Gain over the D-RIS (dB)")


def save_picture(path: Path) -> None:
    with styled([]):
        figure = Figure(figsize=(7.16, 5.2), layout="constrained")
        panels = figure.subplots(1, len(SERVICES), sharex=True, sharey=True)
        for axes, service in zip(panels, reversed(SERVICES), strict=True):
            _draw(axes, service)
        labels = [f"{NUMBERS[case]}. {change}" for case, change in CHANGES.items()]
        panels[0].set_yticks(range(1, len(labels) + 1), labels)
        panels[0].set_ylim(len(labels) + 0.5, 0.5)
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
        figure.savefig(path, dpi=160)
