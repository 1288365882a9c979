"""What the findings ask. A question is a function and its arguments, so that any process can answer it."""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from benchmarks.findings.cells import BASELINE, Cell, checked, proven, with_best_parts
from isacsim import Scenario, iterate
from isacsim.files.scenario_files import load_scenario_file
from tests.scenes import ROOT
from tests.slow_circuits import CircuitProblem
from tests.slow_floors import joint_search_db

SERVICES = {"one beam": "db", "all users": "fair"}
CHANNELS = {"K = 10 dB": 10, "Rayleigh": -math.inf}
K_FACTORS_DB = (-math.inf, 0, 10, 20, 30, math.inf)
CHANGES = {
    "nothing": "Nothing: all is ideal",
    "size": "8 x 8 elements in place of 8 x 4",
    "wall": "The building lets nothing through",
    "feed": "No scattering from the DFBS to the surface",
    "antennas": "Each user has 2 antennas",
    "loss": "Varactors with 2.5 ohms of loss",
    "dense": "A quarter of the area, correlated scattering",
    "dipoles": "Short dipoles, coupling left out (not passive)",
    "coupling": "The dipoles couple",
    "noise": "The noise of 60 MHz, -89.2 dBm",
    "bandwidth": "60 MHz, with a delay spread of 20 ns",
    "pilots": "Channels estimated from pilots",
    "knowledge": "Channel estimates with an error of -10 dB",
    "total": "Equal total power: 8 W, 5 mW per component",
    "components": "12 mW per component",
    "motion": "The target drives out of the shadow",
    "tracking": "A tracker must find the target",
    "power": "47 dBm in place of 36",
}
# `MaxMinSINR()` takes no notice of the target.
OF_THE_TARGET = ("motion", "tracking", "power")
# Elsewhere there is no proof, or only one so loose that it says nothing.
PROVABLE = ("nothing", "size", "wall", "feed", "dense", "noise", "total", "components")
# For total_power.py. Each changes one thing from the first.
POWER_SETTINGS = {
    "8 W in all, 100 mW per amplifier, K = 10 dB": {},
    "200 mW per amplifier": {"amplifier_w": 0.2},
    "4 W in all": {"total_w": 4},
    "32 W in all": {"total_w": 32},
    "Rayleigh fading": {"k_db": -math.inf},
}
ACTIVE = ("active", "repeater")
# The rows whose D-RIS an independent search can design too.
SEARCHED = (("nothing", "one beam"), ("loss", "one beam"), ("coupling", "one beam"), ("nothing", "all users"))
SEARCHED_DRAWS, SEARCHED_STARTS = 8, 24

_file = functools.cache(lambda name: load_scenario_file(ROOT / f"scenarios/{name}.py"))
CASES = _file("idealisations").scenario.__globals__["CASES"]
RESISTANCES_OHM, INDUCTORS_NH = _file("varactor_loss").sweep.values()


class Question(NamedTuple):
    function: Callable[..., Any]
    arguments: tuple

    def __str__(self) -> str:
        return f"{self.function.__name__}{self.arguments}"


def rows_of(service: str) -> list[str]:
    return [case for case in CHANGES if service == "one beam" or case not in OF_THE_TARGET]


def _street(case: str, service: str, k_db: float) -> Scenario:
    scenario = _file("idealisations").scenario(case, SERVICES[service], k_db)
    return with_best_parts(scenario) if case == "loss" else scenario


def street(case: str, service: str, k_db: float) -> Cell:
    scenario = _street(case, service, k_db)
    is_proven = case in PROVABLE and k_db in CHANNELS.values()
    return replace(checked(scenario), proven=proven(scenario) if is_proven else None)


def _every_inductor(resistance_ohm: float, k_db: float) -> Scenario:
    """The deployments of varactor_loss.py, each named "network, inductor"."""
    each = {nh: _file("varactor_loss").scenario(resistance_ohm, k_db, parallel_nh=nh) for nh in INDUCTORS_NH}
    parts = {f"{name}, {nh:g}": part for nh, scenario in each.items() for name, part in scenario.deployments.items()}
    return replace(each[INDUCTORS_NH[0]], deployments=parts)


def resistance(resistance_ohm: float, k_db: float) -> Cell:
    """Each network has its best inductor."""
    best = with_best_parts(_every_inductor(resistance_ohm, k_db))
    inductors_nh = {name: each.component.parallel_nh for name, each in best.deployments.items() if each.component}
    return replace(checked(best), inductors_nh=inductors_nh)


def inductor() -> Cell:
    """Each network at every inductor, over the D-RIS at its best."""
    every = _every_inductor(2.5, 10)
    rivals = {name: each for name, each in every.deployments.items() if each.component}
    return checked(replace(every, deployments={BASELINE: with_best_parts(every).deployments[BASELINE], **rivals}))


def active(setting: str) -> Cell:
    scenario = _file("total_power").scenario(**POWER_SETTINGS[setting])
    return checked(replace(scenario, deployments={name: scenario.deployments[name] for name in (BASELINE, *ACTIVE)}))


def searched(case: str, service: str, k_db: float) -> float:
    """The mean dB that SciPy adds to the D-RIS from many random starts, with no code of the controller's."""
    scenario = _street(case, service, k_db)
    surface, added_db = scenario.deployments[BASELINE], []
    for frame in iterate(replace(scenario, deployments={BASELINE: surface}, trials=SEARCHED_DRAWS)):
        if service == "one beam":
            searched_db = CircuitProblem(frame.channels, surface, 0.5).searched(SEARCHED_STARTS)
        else:
            searched_db = joint_search_db(frame.channels, is_diagonal=True, starts=SEARCHED_STARTS)
        added_db.append(max(searched_db - 10 * math.log10(frame.objective), 0))
    return float(np.mean(added_db))


def every_question() -> list[Question]:
    k_factors = list(CHANNELS.values())
    rows = [(case, service, k_db) for service in SERVICES for case in rows_of(service) for k_db in k_factors]
    swept = [*(("nothing", service) for service in SERVICES), ("wall", "all users")]
    against_k = [(*row, k_db) for row in swept for k_db in K_FACTORS_DB]
    return [
        *(Question(street, each) for each in dict.fromkeys([*rows, *against_k])),
        *(Question(active, (setting,)) for setting in POWER_SETTINGS),
        *(Question(resistance, each) for each in itertools.product(RESISTANCES_OHM, k_factors)),
        Question(inductor, ()),
        *(Question(searched, (*row, k_db)) for row in SEARCHED for k_db in k_factors),
    ]
