"""A study: the scenarios on a grid of parameter values."""

import functools
import inspect
import itertools
import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from torch import Tensor

from isacsim.base import checks, limits
from isacsim.base.errors import InputError
from isacsim.base.tracebacks import describe_failure
from isacsim.engine.scenario import Scenario, check_result_size, refuse_silence, reserved_names, setups
from isacsim.engine.validity import Notices
from isacsim.study.description import describe

ScenarioOrFunction = Scenario | Callable[..., Scenario]

_LABELLED_ENTRIES = 8


@dataclass(frozen=True)
class Study:
    """Scenarios in row-major order over a grid. With no sweep there is one.

    Attributes:
        axes: The labels of each swept parameter's values.
        fixed: Parameters that were set, as text.
        name: Names the study in messages, where several run together.
        certify: Whether each design gets a tight bound.
    """

    axes: dict[str, np.ndarray]
    scenarios: list[Scenario]
    fixed: dict[str, str]
    name: str = ""
    certify: bool = False

    @functools.cached_property
    def notices(self) -> Notices:
        """Its warnings, which are given when this is first read."""
        return Notices(self.scenarios)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    def label(self, point: int) -> str:
        """The start of a message about one point."""
        index = np.unravel_index(point, self.shape)
        values = {name: axis.tolist()[i] for (name, axis), i in zip(self.axes.items(), index, strict=True)}
        return (f"{self.name}: " if self.name else "") + _at(values)


def _at(values: Mapping[str, Any]) -> str:
    return f"At {', '.join(f'{name}={describe(value)}' for name, value in values.items())}: " if values else ""


def parameter_defaults(scenario_of: ScenarioOrFunction, names: Iterable[str]) -> dict[str, Any]:
    """The defaults of the scenario function's parameters, once each of `names` is known to be one of them."""
    parameters = {} if isinstance(scenario_of, Scenario) else inspect.signature(scenario_of).parameters
    known = {name: p.default for name, p in parameters.items() if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    for name in names:
        if name in known or any(p.kind is p.VAR_KEYWORD for p in parameters.values()):
            continue
        if not known:
            raise InputError(f"Unknown parameter {name!r}: `scenario` has none. Make it a function with defaults.")
        raise InputError(f"Unknown parameter {name!r}. The known ones are: {', '.join(known)}.")
    return known


def _values(name: str, given: Any, default: Any) -> tuple[Any, ...]:
    """A matrix gives its rows, unless it is a vector for a parameter that is a number."""
    read = checks.vector if isinstance(default, numbers.Real) and getattr(given, "ndim", 0) == 2 else checks.sequence
    return tuple(map(checks.scalar, read(f"The sweep over {name}", given, "values")))


def _label(value: Any, place: int) -> str:
    """A short array reads as a tuple would, and a long one by its place."""
    if not isinstance(value, np.ndarray | Tensor):
        return value if isinstance(value, str) else describe(value)
    return describe(value.tolist()) if math.prod(value.shape) <= _LABELLED_ENTRIES else f"{describe(value)} {place}"


def _axis(name: str, values: tuple[Any, ...]) -> np.ndarray:
    """Labels for swept values: the numbers themselves, or else text."""
    if not values:
        raise InputError(f"The sweep over {name} has no values: give at least one.")
    axis = np.array([_label(value, place) for place, value in enumerate(values, 1)], dtype=object)
    if all(isinstance(value, numbers.Real) and not isinstance(value, bool) for value in values):
        axis = np.array(values) if np.array(values).dtype.kind != "O" else axis
    if len(set(axis.tolist())) < len(values) or any(value != value for value in axis):
        raise InputError(f"The sweep over {name} holds NaN, or values that read the same: give each once.")
    return axis


def plan_study(
    scenario_of: ScenarioOrFunction,
    sweep: Mapping[str, Any] | None = None,
    fixed: Mapping[str, Any] | None = None,
    overrides: Mapping[str, int] | None = None,
    name: str = "",
) -> Study:
    """Build and check every scenario of the grid. `overrides` replace fields of each, such as `trials`."""
    if not callable(scenario_of):
        checks.instance("scenario", scenario_of, Scenario, "Scenario(scene), or a function that returns one")
    fixed = dict(fixed or {})
    swept: Mapping[str, Any] = checks.instance("sweep", {} if sweep is None else sweep, Mapping, '{"beta": [0, 1]}')
    defaults = parameter_defaults(scenario_of, [*fixed, *swept])
    for key, values in swept.items():
        if checks.is_list(values) and hasattr(values, "__len__"):
            limits.at_most(f"The number of values of {key}", len(values), limits.POINTS)
    grid = {key: _values(key, values, defaults.get(key)) for key, values in swept.items()}
    points = math.prod(map(len, grid.values()))
    limits.at_most("The number of points in the sweep", points, limits.POINTS)
    axes = {key: _axis(key, values) for key, values in grid.items()}

    scenarios: list[Scenario] = []
    for combination in itertools.product(*grid.values()):
        values = dict(zip(grid, combination, strict=True))
        where = (f"{name}: " if name else "") + _at(values)
        try:
            scenario = scenario_of if isinstance(scenario_of, Scenario) else scenario_of(**fixed, **values)
            if isinstance(scenario, Scenario) and overrides:
                scenario = replace(scenario, **overrides)  # type: ignore[arg-type]
            if isinstance(scenario, Scenario) and not grid:
                refuse_silence(scenario)
        except (Exception, SystemExit) as error:
            raise InputError(where + describe_failure(error)) from error
        if not isinstance(scenario, Scenario):
            raise InputError(f"{where}`scenario` returned {type(scenario).__name__}: it must return a Scenario.")
        for clash in scenario.metrics.keys() & axes.keys():
            raise InputError(f"{where}a metric and a swept parameter are both named {clash!r}: rename one.")
        for clash in reserved_names(scenario) & axes.keys():
            raise InputError(
                f"A parameter named {clash!r} cannot be swept, since the result uses that name: rename it."
            )
        scenarios.append(scenario)
        _check_alike(where, scenarios[0], scenario)
        check_result_size(scenario, points)
    return Study(axes, scenarios, {key: describe(value) for key, value in fixed.items()}, name)


def _check_alike(where: str, first: Scenario, other: Scenario) -> None:
    def outline(scenario: Scenario) -> dict[str, object]:
        names = [setup.name for setup in setups(scenario)]
        units = "SNRs" if scenario.objective.units == "1" else scenario.objective.units
        return {
            "deployments": names,
            "objective's units": units,
            "metrics": list(scenario.metrics),
            "trials": scenario.trials,
            "frames": scenario.frames,
        }

    for (what, expected), found in zip(outline(first).items(), outline(other).values(), strict=True):
        if found != expected:
            raise InputError(f"{where}the {what} are {found}, but {expected} at the first point: keep them the same.")
