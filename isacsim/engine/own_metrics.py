"""Figures of the user's own, which a scenario records beside the built-in ones."""

import re
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from isacsim.base import checks, limits
from isacsim.base.errors import InputError
from isacsim.metrics.functions import Function, Sizes, checked_function, entries, rehearse, without_nan
from isacsim.metrics.outcome import Outcome


def metric_key(name: str) -> str:
    """Among a task's scores, and at the start of the summary's columns, where no built-in name can clash with it."""
    return f"metric_{name}"


def checked_metrics(given: Any, reserved: frozenset[str]) -> dict[str, Function]:
    """A validated copy of a scenario's metrics."""
    metrics: Mapping = checks.instance(
        "Scenario metrics", {} if given is None else given, Mapping, '{"least": lambda o: o.rate.amin(-1)}'
    )
    limits.at_most("The number of metrics", len(metrics), limits.METRICS)
    for name in metrics:
        # These are netCDF's rules for a name.
        if not isinstance(name, str) or not re.fullmatch(r"[^\W_][^/]{0,99}(?<! )", name) or not name.isprintable():
            raise InputError(
                f"A metric's name must be one line that starts with a letter or digit and has no /, not {name!r}."
            )
        if name in reserved or name in {f"{other}{end}" for other in metrics for end in ("_ci", "_gain", "_gain_ci")}:
            raise InputError(f"A metric cannot be named {name!r}, since the result uses that name: rename it.")
    return {name: checked_function(f"The metric {name!r}", function) for name, function in metrics.items()}


def check_metric(name: str, function: Function, sizes: Sizes) -> None:
    """Refuse one that fails, or is not one number for each frame."""
    if (count := rehearse(f"The metric {name!r}", function, sizes, torch.device("cpu"), needs_gradient=False)) != 1:
        raise InputError(
            f"The metric {name!r} returned {count} entries for each frame: reduce them to one, as by .mean(-1)."
        )


def metric_values(name: str, function: Function, found: Outcome) -> Tensor:
    """[...]."""
    return without_nan(f"The metric {name!r}", entries(f"The metric {name!r}", function, found))[..., 0]
