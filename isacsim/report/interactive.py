"""A result's table and figures, from Python."""

import functools
import re
from collections.abc import Mapping, Sequence
from typing import TypeGuard

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from isacsim.base import checks
from isacsim.base.errors import InputError
from isacsim.engine.layout import layout
from isacsim.engine.scenario import Scenario
from isacsim.report.catalogue import Drawing, drawings, of_a_comparison, of_a_scene, of_maps, words_of
from isacsim.report.latex import latex_table
from isacsim.report.sheet import Sheet
from isacsim.report.style import PaperFigure, styled
from isacsim.report.summary import Row, comparison_rows, label_names, marked, rows, summarise
from isacsim.scene.scene import Scene

Results = xr.Dataset | Mapping[str, xr.Dataset]


def _checked(result: object) -> xr.Dataset:
    if not isinstance(result, xr.Dataset) or "snr_c" not in result or "baseline" not in result.attrs:
        raise InputError(f"This {type(result).__name__} is no result: give what `simulate` or `load` returns.")
    if lost := [dim for dim in ("deployment", "trial", "frame") if dim not in result["snr_c"].dims]:
        raise InputError(f"The result has lost its dimension {lost[0]}: select with a list, as in {lost[0]}=[...].")
    return result


def _are_several(subject: object) -> TypeGuard[Mapping[str, xr.Dataset]]:
    return isinstance(subject, Mapping) and not isinstance(subject, xr.Dataset)


def _compared(results: Mapping[str, xr.Dataset]) -> list[Row]:
    if not results:
        raise InputError("There are no results to compare: give {name: result}.")
    return comparison_rows({str(name): _checked(result) for name, result in results.items()})


def _rows_of(result: Results) -> list[Row]:
    return _compared(result) if _are_several(result) else rows(summarise(marked(_checked(result))))


def summary(result: Results) -> pd.DataFrame:
    """The means, gains and 95% intervals of a result: the table of `summary.csv`, as a pandas DataFrame.

    It is indexed by any swept parameters and the deployment. No signal is NaN.

    Args:
        result: What `simulate` or `load` returns, or several of those by name.

    Examples:
        >>> from isacsim import BDRIS, DFBS, Scenario, Scene, Users, simulate, summary
        >>> ris = BDRIS(position=(15, 15, 5), shape=(4, 4), look_at=(15, 0, 5))
        >>> scene = Scene(3.5e9, DFBS((0, 0, 8)), ris, Users([(25, 2, 1.5)]))
        >>> result = simulate(Scenario(scene, frames=1, trials=2))
        >>> gain_over_d_ris_db = summary(result).loc["BD-RIS", "snr_c_gain_db"]
    """
    table = _rows_of(result)
    return pd.DataFrame(table).set_index(label_names(table))


def latex(result: Results, quantities: str | Sequence[str] = (), label: str | None = None) -> str:
    """The main table with its intervals, as a LaTeX float that fits one IEEE column and needs no package.

    Args:
        result: What `simulate` or `load` returns, or several of those by name.
        quantities: What to show, by the titles in the printed tables without their units, as in "sum rate" or
            "energy efficiency". By default, the objective and the SNRs.
        label: The table's LaTeX label, as in "tab:rates".

    Examples:
        >>> from isacsim import BDRIS, DFBS, Scenario, Scene, Users, latex, simulate
        >>> ris = BDRIS(position=(15, 15, 5), shape=(4, 4), look_at=(15, 0, 5))
        >>> scene = Scene(3.5e9, DFBS((0, 0, 8)), ris, Users([(25, 2, 1.5)]))
        >>> result = simulate(Scenario(scene, frames=1, trials=2))
        >>> "Sum rate" in latex(result, ["sum rate", "outage"], label="tab:rates")
        True
    """
    names = [quantities] if isinstance(quantities, str) else checks.sequence("quantities", quantities, "names")
    for name in names:
        checks.instance("Each of the quantities", name, str, "'sum rate'")
    if label is not None and not (isinstance(label, str) and re.fullmatch(r"[\w:.-]+", label, re.ASCII)):
        raise InputError(f"The label is {label!r}: use letters, digits and the signs : . - _, as in 'tab:rates'.")
    results = list(result.values()) if _are_several(result) else [_checked(result)]
    return latex_table(_rows_of(result), results, names, label)


def _on_offer(subject: object) -> tuple[list[Drawing], set[str]]:
    """The figures of a subject, and the users' text in them."""
    if isinstance(subject, Scene | Scenario):
        if not (plan := layout(subject if isinstance(subject, Scenario) else Scenario(subject))):
            raise InputError("This Scenario has no scene to draw, since Channels hold no positions.")
        return [of_a_scene(plan)], set()
    if _are_several(subject):
        table = _compared(subject)
        return [of_a_comparison(table)], words_of(table, subject)
    if isinstance(subject, xr.Dataset) and "snr_c" not in subject and (maps := list(of_maps(subject))):
        if "deployment" not in subject.dims:
            raise InputError("The map has lost its dimension deployment: select with a list, as in deployment=[...].")
        return maps, set(map(str, subject["deployment"].values))
    shown = marked(_checked(subject))
    statistics = summarise(shown)
    return list(drawings(shown, statistics)), words_of(rows(statistics), {"": shown})


def plot(
    subject: Results | Scene | Scenario,
    figure: str | None = None,
    *,
    ax: Axes | Sequence[Axes] | None = None,
    panels: int | str | Sequence[int | str] | None = None,
    x: str | None = None,
    y: str | None = None,
    along: str | None = None,
) -> Figure:
    """Draw a figure of the report, or a scene before it is run.

    Args:
        subject: A result; several by name, to compare; what `coverage` or `beam_pattern` returns; a Scenario; or a
            Scene, which is followed for 6 s.
        figure: The stem of its files, such as "snr_cdf". By default the report's first.
        ax: Your own axes, one for each panel to draw. They keep your style. By default, a new figure of pyplot's.
        panels: Which to draw: by name, such as "snr_c", "objective" or "gain", or counted from 0. By default all, or as
            many of the first as there are axes.
        x: For the figure "trade_off", the recorded figure on that axis, such as "sum_rate".
        y: Likewise.
        along: The swept parameter that moves along its curves.

    Examples:
        >>> from isacsim import BDRIS, DFBS, Scenario, Scene, Users, plot, simulate
        >>> ris = BDRIS(position=(15, 15, 5), shape=(4, 4), look_at=(15, 0, 5))
        >>> scene = Scene(3.5e9, DFBS((0, 0, 8)), ris, Users([(25, 2, 1.5)]))
        >>> result = simulate(Scenario(scene, frames=1, trials=2))
        >>> plot(result, "snr_cdf").savefig("snr_cdf.pdf")
    """
    given: list[Axes] = (
        [] if ax is None else [checks.instance("ax", each, Axes, "pyplot.gca()") for each in np.array(ax, object).flat]
    )
    asked = None if panels is None else np.ravel(np.array(panels, object)).tolist()
    chosen = asked and [each if isinstance(each, str) else checks.count("panels", each, 10**6, low=0) for each in asked]
    options = {name: value for name, value in {"x": x, "y": y, "along": along}.items() if value is not None}
    figure = "trade_off" if options and figure is None else figure
    offered, words = _on_offer(subject)
    named = {drawing.name: drawing for drawing in offered}
    drawing = offered[0] if figure is None else named[checks.option("figure", figure, named)]
    if options and drawing.name != "trade_off":
        raise InputError(f"{min(options)} is for the figure 'trade_off', and not for {drawing.name!r}.")
    sheet = Sheet(given, chosen, functools.partial(pyplot.figure, FigureClass=PaperFigure))
    if given:
        drawing.draw(sheet, **options)
    else:
        # A notebook's backend sets interactive mode as it loads, which the end of a style would undo.
        pyplot.switch_backend(pyplot.get_backend())
        with styled(words):
            drawing.draw(sheet, **options)
    return sheet.figure
