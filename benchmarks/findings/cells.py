"""One cell of a table: the baseline's level and each rival's gain, with the checks that a referee would ask for."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import xarray as xr

from benchmarks.findings.more_starts import more_starts
from isacsim import Scenario, simulate, summary
from isacsim.report.statistics import levels_db, run_mean

BASELINE, FULL = "D-RIS", "fully connected"
# Trials are added until the 95% intervals are this narrow, or there are the most. In a band they are dear.
GAIN_INTERVAL_DB, LEVEL_INTERVAL_DB = 0.1, 0.5
MOST_TRIALS, TRIALS_IN_A_BAND = 600, 16
# A smaller gain is no finding, however sure it is.
LEAST_FINDING_DB = 0.05
SEARCH_S, LEAST_HELD = 1.5, 0.95
# Parts are chosen on other draws than those that measure them, and a third seed checks the result.
CHOOSING, SECOND_SEED = {"seed": 1, "trials": 24}, 2
STARTS_FACTOR, PROVEN_TRIALS = 4, 24


class Mean(NamedTuple):
    """In dB, with half the width of its 95% interval."""

    value: float
    interval: float


@dataclass(frozen=True)
class Cell:
    """The baseline's level, and the others' gains over it.

    Attributes:
        held: The least share of frames in which a deployment has a track.
        checks: The same gains in each check, by its name.
        proven: The interval that holds the gain of the fully connected optimum, on the first trials.
        inductors_nh: Each network's parallel inductor.
    """

    level: Mean
    gains: dict[str, Mean]
    trials: int
    held: float = 1.0
    checks: dict[str, dict[str, Mean]] = field(default_factory=dict)
    proven: tuple[float, float] | None = None
    inductors_nh: dict[str, float] = field(default_factory=dict)

    @property
    def excess(self) -> float:
        """How many times too wide the widest interval is."""
        widest_gain = max(gain.interval for gain in self.gains.values())
        return max(self.level.interval / LEVEL_INTERVAL_DB, widest_gain / GAIN_INTERVAL_DB)

    @property
    def is_lost(self) -> bool:
        return self.held < LEAST_HELD

    @property
    def findings(self) -> list[str]:
        """The rivals whose gain or loss is neither chance nor negligible."""
        gains = {} if self.is_lost else self.gains
        return [name for name, gain in gains.items() if abs(gain.value) > max(gain.interval, LEAST_FINDING_DB)]

    def overturned(self, check: str) -> list[str]:
        """The findings that have the other sign in this check."""
        return [name for name in self.findings if self.checks[check][name].value * self.gains[name].value <= 0]


def _after_search(result: xr.Dataset) -> xr.Dataset:
    return result.sel(frame=result.time_s > SEARCH_S) if result.sizes["frame"] > 1 else result


def _levels(result: xr.Dataset) -> xr.DataArray:
    return levels_db(_after_search(result).objective)


def _gains(levels: xr.DataArray, baseline: xr.DataArray) -> dict[str, Mean]:
    rivals = [name for name in levels.deployment.values.tolist() if name != BASELINE]
    return {name: Mean(*map(float, run_mean(levels.sel(deployment=name) - baseline))) for name in rivals}


def cell_of(result: xr.Dataset) -> Cell:
    levels = _levels(result)
    baseline = levels.sel(deployment=BASELINE, drop=True)
    cell = Cell(Mean(*map(float, run_mean(baseline))), _gains(levels, baseline), result.sizes["trial"])
    if "track_error_m" not in result:
        return cell
    is_held = _after_search(result).track_error_m.notnull()
    return replace(cell, held=float(is_held.mean(["trial", "frame", "target"]).min()))


def with_enough_trials(scenario: Scenario) -> xr.Dataset:
    if scenario.scene.band:
        return simulate(replace(scenario, trials=TRIALS_IN_A_BAND))
    while True:
        cell = cell_of(result := simulate(scenario))
        if cell.excess <= 1 or scenario.trials == MOST_TRIALS:
            return result
        scenario = replace(scenario, trials=min(MOST_TRIALS, math.ceil(1.2 * cell.excess**2 * scenario.trials)))


def with_best_parts(scenario: Scenario) -> Scenario:
    """Of the deployments that are named "network, part", only each network's best, under the network's name."""
    levels = run_mean(_levels(simulate(replace(scenario, **CHOOSING))))[0].to_series()
    best = levels.groupby(lambda name: name.partition(",")[0], sort=False).idxmax()
    return replace(scenario, deployments={network: scenario.deployments[name] for network, name in best.items()})


def _only(scenario: Scenario, *names: str) -> Scenario:
    return replace(scenario, deployments={name: scenario.deployments[name] for name in names})


def checked(scenario: Scenario) -> Cell:
    """With enough trials; then again with a stronger baseline on the same draws, and on other draws."""
    cell = cell_of(result := with_enough_trials(scenario))
    if cell.is_lost:
        return cell
    scenario = replace(scenario, trials=cell.trials)
    with more_starts(STARTS_FACTOR):
        stronger = _levels(simulate(_only(scenario, BASELINE))).sel(deployment=BASELINE, drop=True)
    other_draws = cell_of(simulate(replace(scenario, seed=SECOND_SEED)))
    return replace(cell, checks={"starts": _gains(_levels(result), stronger), "seed": other_draws.gains})


def proven(scenario: Scenario) -> tuple[float, float]:
    first = replace(_only(scenario, BASELINE, FULL), trials=PROVEN_TRIALS)
    row = summary(simulate(first, certify=True)).loc[FULL]
    return float(row.proven_gain_low), float(row.proven_gain_high)
