"""Measures the findings, and writes their tables into the manual: `python -m benchmarks.findings`.

Each table replaces the one under its marker, such as `<!-- findings: scattering -->`. Read the sentences beside a table
again whenever it changes.
"""

import argparse
import functools
import itertools
import math
import re
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from isacsim import Scenario, iterate, simulate
from isacsim.files.scenario_files import load_scenario_file
from isacsim.report.statistics import levels_db, run_mean
from tests.scenes import ROOT
from tests.slow_circuits import CircuitProblem
from tests.slow_floors import joint_search_db

PAGES = ("README.md", "docs/findings.md", "docs/hardware.md")
BASELINE, FULL = "D-RIS", "fully connected"
SERVICES = {"one beam": "db", "all users": "fair"}
K_FACTORS_DB = (-math.inf, 0, 10, 20, 30, math.inf)
CHANNELS = {"K = 10 dB": 10, "Rayleigh": -math.inf}
CHANGES = {
    "nothing": "Nothing: all is ideal",
    "feed": "Pure line of sight from the DFBS to the surface",
    "loss": "Varactors of 2.5 ohms, each network with its best inductor",
    "knowledge": "Channel estimates with an error of -10 dB",
    "dense": "A quarter of the area, with correlated scattering",
    "dipoles": "Short dipoles, with their coupling left out (not passive)",
    "coupling": "The dipoles couple",
    "noise": "The noise of 60 MHz, -89.2 dBm",
    "bandwidth": "A band of 60 MHz, with a delay spread of 20 ns",
    "motion": "The target drives out of the shadow",
    "tracking": "A tracker must find the target",
    "power": "47 dBm in place of 36",
    "size": "8 x 8 elements in place of 8 x 4",
    "wall": "The building lets nothing through",
}
# `MaxMinSINR()` takes no notice of the target.
OF_THE_TARGET = ("motion", "tracking", "power")
# The 95% intervals that the digits shown need: a gain has one decimal, and a level none.
GAIN_INTERVAL_DB, LEVEL_INTERVAL_DB = 0.1, 0.5
SEARCH_S, LEAST_HELD = 1.5, 0.95
# Parts are chosen on other draws than those that measure them.
CHOOSING = {"seed": 1, "trials": 24}
# The rows whose D-RIS an independent search can design too.
CHECKED = (("nothing", "one beam"), ("loss", "one beam"), ("coupling", "one beam"), ("nothing", "all users"))
CHECKED_DRAWS, CHECKED_STARTS = 8, 24


@dataclass(frozen=True)
class Cell:
    """The baseline's level and the others' gains over it, in dB.

    Attributes:
        excess: How many times as wide the widest interval is as its digits allow.
        held: The least share of frames in which a deployment has a track.
    """

    level_db: float
    gains_db: dict[str, float]
    excess: float
    trials: int
    held: float = 1.0

    def shown(self, names: list[str]) -> list[str]:
        if self.held < LEAST_HELD:
            return ["Target not held", *["-"] * len(names)]
        return [f"{self.level_db:z.0f}", *(f"{self.gains_db[name]:z.1f}" for name in names)]


def cell_of(result: xr.Dataset) -> Cell:
    result = result.sel(frame=result.time_s > SEARCH_S) if result.sizes["frame"] > 1 else result
    levels = levels_db(result.objective)
    level, level_interval = run_mean(levels.sel(deployment=BASELINE))
    gains, intervals = run_mean(levels.drop_sel(deployment=BASELINE) - levels.sel(deployment=BASELINE))
    excess = max(float(level_interval) / LEVEL_INTERVAL_DB, float(intervals.max()) / GAIN_INTERVAL_DB)
    cell = Cell(float(level), gains.to_series().to_dict(), excess, result.sizes["trial"])
    if "track_error_m" not in result:
        return cell
    return replace(cell, held=float(result.track_error_m.notnull().mean(["trial", "frame", "target"]).min()))


def measured(scenario: Scenario, workers: int | None = None) -> Cell:
    """With as many trials as the digits need."""
    while True:
        # Small tasks keep every worker busy.
        cell = cell_of(simulate(scenario, workers=workers, chunk=min(256, scenario.frames * -(-scenario.trials // 2))))
        if cell.excess <= 1 or cell.held < LEAST_HELD:
            return cell
        scenario = replace(scenario, trials=math.ceil(1.2 * cell.excess**2 * scenario.trials))


def with_best_parts(scenario: Scenario, workers: int | None = None) -> Scenario:
    """Of the deployments that are named "network, part", only each network's best, under the network's name."""
    levels = run_mean(levels_db(simulate(replace(scenario, **CHOOSING), workers=workers).objective))[0].to_series()
    best = levels.groupby(lambda name: name.partition(",")[0], sort=False).idxmax()
    return replace(scenario, deployments={network: scenario.deployments[name] for network, name in best.items()})


def table(*rows: list[str]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in (rows[0], ["---"] * len(rows[0]), *rows[1:]))


def with_tables(page: str, tables: dict[str, str]) -> str:
    def new(found: re.Match) -> str:
        return f"{found[1]}\n\n{tables[found[2]]}" if found[2] in tables else found[0]

    return re.sub(r"(<!-- findings: ([\w ]+) -->)\n(?:\n(?:\|.*\n)+)?", new, page)


def street_tables(workers: int | None) -> dict[str, str]:
    """Those of scenarios/idealisations.py."""
    scenario_of = load_scenario_file(ROOT / "scenarios/idealisations.py").scenario
    cases, numbers = scenario_of.__globals__["CASES"], {case: str(n) for n, case in enumerate(CHANGES, 1)}

    @functools.cache
    def cell(case: str, service: str, k_db: float) -> Cell:
        scenario = scenario_of(case, SERVICES[service], k_db)
        if case == "loss":
            scenario = with_best_parts(scenario, workers)
            print({name: each.component.parallel_nh for name, each in scenario.deployments.items()})
        print(case, service, k_db, found := measured(scenario, workers), sep="; ", flush=True)
        return found

    def headings(groups: dict, names: list[str]) -> list[str]:
        return [heading for group in groups for heading in (f"{group[0].upper()}{group[1:]}: D-RIS level", *names)]

    def against_k(case: str, names: list[str]) -> str:
        labels = {-math.inf: "None: Rayleigh fading", math.inf: "Infinite: pure line of sight"}
        rows = (
            [
                labels.get(k_db, f"{k_db} dB"),
                *(x for each in SERVICES for x in cell(case, each, k_db).shown(names)),
            ]
            for k_db in K_FACTORS_DB
        )
        return table(["K-factor", *headings(SERVICES, [f"Gain, {name}" for name in names])], *rows)

    names = ["groups of 4", FULL]
    tables = {
        "headline": against_k("nothing", [FULL]),
        "scattering": against_k("nothing", names),
        "opaque": against_k("wall", [FULL]),
    }
    for service in SERVICES:
        rows = (
            [numbers[case], change, numbers.get(cases[case][0], "")]
            + [x for k_db in CHANNELS.values() for x in cell(case, service, k_db).shown(names)]
            for case, change in CHANGES.items()
            if service == "one beam" or case not in OF_THE_TARGET
        )
        tables[service] = table(["Row", "Change", "Control", *headings(CHANNELS, [f"Gain, {x}" for x in names])], *rows)
    return tables


def part_tables(workers: int | None) -> dict[str, str]:
    """Those of scenarios/varactor_loss.py: each network at its best inductor, and at every one."""
    file = load_scenario_file(ROOT / "scenarios/varactor_loss.py")
    resistances, inductors = file.sweep.values()
    networks = [name for name in file.scenario().deployments if name != BASELINE]
    by_resistance, by_inductor = [], []
    for resistance, (channel, k_db) in itertools.product(resistances, CHANNELS.items()):
        each = {nh: file.scenario(resistance, k_db, parallel_nh=nh) for nh in inductors}
        parts = {f"{name}, {nh}": x for nh, scenario in each.items() for name, x in scenario.deployments.items()}
        best = with_best_parts(replace(each[inductors[0]], deployments=parts), workers)
        found = measured(best, workers)
        print(resistance, channel, found, sep="; ", flush=True)
        chosen = {
            name: f" ({x.component.parallel_nh:g})" if x.component else "" for name, x in best.deployments.items()
        }
        cells = np.char.add(found.shown(networks), [chosen[name] for name in (BASELINE, *networks)])
        by_resistance.append([channel, f"{resistance:g}", *cells])
        if (resistance, k_db) == (2.5, 10):
            ours = {name: x for name, x in parts.items() if not name.startswith("ideal")}
            found = measured(replace(best, deployments={BASELINE: best.deployments[BASELINE], **ours}), workers)
            by_inductor = [
                [f"{nh:g}", *found.shown([f"{name}, {nh}" for name in (BASELINE, *networks[:-1])])[1:]]
                for nh in inductors
            ]
    titles = [name[0].upper() + name[1:] for name in networks]
    return {
        "resistance": table(["Channel", "R (ohm)", "D-RIS level", *titles], *sorted(by_resistance, key=lambda x: x[0])),
        "inductor": table(["L1 (nH)", BASELINE, *titles[:-1]], *by_inductor),
    }


def baseline_tables(_workers: int | None) -> dict[str, str]:
    """What SciPy adds to the D-RIS from many random starts, with no code of the controller's."""
    scenario_of = load_scenario_file(ROOT / "scenarios/idealisations.py").scenario

    def mean_excess_db(case: str, service: str, k_db: float) -> float:
        scenario = replace(scenario_of(case, SERVICES[service], k_db), trials=CHECKED_DRAWS)
        surface = (with_best_parts(scenario) if case == "loss" else scenario).deployments[BASELINE]
        excess_db = []
        for frame in iterate(replace(scenario, deployments={BASELINE: surface})):
            if service == "one beam":
                searched_db = CircuitProblem(frame.channels, surface, 0.5).searched(CHECKED_STARTS)
            else:
                searched_db = joint_search_db(frame.channels, is_diagonal=True, starts=CHECKED_STARTS)
            excess_db.append(max(searched_db - 10 * math.log10(frame.objective), 0))
        return float(np.mean(excess_db))

    rows = (
        [
            f"{list(CHANGES).index(case) + 1}, {service}",
            *(f"{mean_excess_db(case, service, k_db):.2f}" for k_db in CHANNELS.values()),
        ]
        for case, service in CHECKED
    )
    return {"baseline": table(["Row", *CHANNELS], *rows)}


def main() -> None:
    parts = {"street": street_tables, "parts": part_tables, "baseline": baseline_tables}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    for name in [arguments.only] if arguments.only else parts:
        tables = parts[name](arguments.workers)
        print(*tables.values(), sep="\n")
        for page in (ROOT / page for page in PAGES):
            page.write_text(with_tables(page.read_text("utf-8"), tables), "utf-8")


if __name__ == "__main__":
    main()
