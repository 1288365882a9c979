"""Warnings about a scenario whose numbers would be plausible and yet inaccurate."""

import warnings
from collections.abc import Iterable

from isacsim.base.errors import ValidityWarning
from isacsim.engine.scenario import Scenario, frames_sampled, sites, source_of


def warn_of_validity(scenarios: Iterable[Scenario]) -> None:
    """Warn once for each kind of cause."""
    notices: dict[str, str] = {}
    for scenario in scenarios:
        for kind, text in source_of(scenario).notices(sites(scenario), frames_sampled(scenario)):
            notices.setdefault(kind, text)
    for text in notices.values():
        warnings.warn(text, ValidityWarning, stacklevel=3)
