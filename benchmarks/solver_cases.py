"""Times designs of every kind, with names that the last release has too: `python solver_cases.py DEVICE [WORD ...]`.

For each case whose name holds all the words, it prints a line of JSON: the name, the seconds for each design, and each
design's objective in dB, or NaN where it misses its floor.
"""

import itertools
import json
import math
import sys
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import torch

import isacsim as sim
from benchmarks import hardware, objectives, quality, wideband
from isacsim.channel.channels import map_channels
from tests import slow_mimo
from tests.draws import KINDS, draw, fixed_precoder, shadowed_draws, without_surface
from tests.hardware import draws_of, shadowed
from tests.slow_floors import as_custom

PART, BAND = sim.Varactor(), sim.OFDM(100e6, 48)
FULL, DIAGONAL = sim.FullyConnected(), sim.Diagonal()
OBJECTIVES = {
    "beam": sim.WeightedSNRdB(),
    "rate": sim.SumRate(),
    "rate floor": sim.SumRate(-12),
    "fair": sim.MaxMinSINR(),
    "radar": sim.RadarSNR(5),
    "own": sim.CustomObjective(lambda found: found.rate.sum(-1), lambda found: found.snr_r - 0.03),
}
ARCHITECTURES = {
    "diagonal": DIAGONAL,
    "groups": sim.GroupConnected(4),
    "full": FULL,
    "tree": sim.TreeConnected(),
    "width 3": sim.BandConnected(3),
    "diagonal bits": sim.Diagonal(2),
    "groups bits": sim.GroupConnected(4, 2),
    "full bits": sim.FullyConnected(2),
    "diagonal varactors": sim.Diagonal(component=PART),
    "groups varactors": sim.GroupConnected(4, component=PART),
    "full varactors": sim.FullyConnected(component=PART),
    "tree varactors": sim.TreeConnected(PART),
}
IDEAL, BITS, VARACTORS = (list(ARCHITECTURES)[part] for part in (slice(5), slice(5, 8), slice(8, None)))
# Changes to the street, the objectives and the architectures to try there, and the draws under each K-factor.
STREETS = [
    ("plain", {}, ["beam"], IDEAL + BITS + VARACTORS, 16),
    ("plain", {}, ["rate", "rate floor"], IDEAL + BITS[:2] + VARACTORS[:2], 8),
    ("plain", {}, ["fair", "radar"], IDEAL[:4] + BITS[:2] + VARACTORS[:1], 6),
    ("plain", {}, ["own"], ["diagonal", "full"], 4),
    ("coupled", {"element": sim.Dipole(0.3), "spacing": 0.35}, ["beam"], IDEAL[:4] + BITS[:2] + VARACTORS[:2], 8),
    ("coupled", {"element": sim.Dipole(0.3), "spacing": 0.35}, ["rate", "fair"], ["diagonal", "full"], 4),
    ("dispersive", {"band": BAND, "spread_s": 100e-9}, ["beam"], IDEAL[:2], 2),
    ("dispersive", {"band": BAND, "spread_s": 100e-9}, ["rate"], IDEAL[:1], 1),
    ("band", {"band": BAND, "spread_s": 20e-9}, ["beam"], IDEAL[:4] + BITS[:2] + VARACTORS[:2], 4),
    ("band", {"band": BAND, "spread_s": 20e-9}, ["rate", "fair"], ["diagonal", "full"], 3),
    ("band", {"band": BAND, "spread_s": 20e-9}, ["rate floor"], ["diagonal", "diagonal bits"], 2),
]


@dataclass(frozen=True)
class Case:
    channels: sim.Channels
    architecture: object
    objective: object
    controller: object = field(default_factory=sim.Alternating)


def street(draws: int, spread_s: float | None = None, **changes: object) -> sim.Channels:
    """Half of the draws have a K-factor of 10 dB, and half are Rayleigh."""
    models = (sim.Rician(k_db, delay_spread_s=spread_s) for k_db in (10, -math.inf))
    parts = [draws_of(shadowed((6, 4), propagation=model, antennas=4, **changes), draws) for model in models]
    links = ("dfbs_ris", "ris_users", "dfbs_users", "ris_targets", "dfbs_targets", "reflectivity")
    joined = {name: torch.cat([getattr(part, name) for part in parts]) for name in links}
    return replace(parts[0], **joined, ris_ris=None if parts[0].ris_ris is None else parts[0].ris_ris[0])


def cases(more_draws: int = 1) -> Iterator[tuple[str, Case]]:
    for place, changes, goals, architectures, draws in STREETS:
        channels = street(draws * more_draws, **changes)
        for objective, architecture in itertools.product(goals, architectures):
            yield (
                f"{place}, {objective}, {architecture}",
                Case(channels, ARCHITECTURES[architecture], OBJECTIVES[objective]),
            )
    for name, (objective, architecture) in itertools.product(
        ("rzf", "fixed"), itertools.product(("beam", "rate", "fair"), ("diagonal", "full"))
    ):
        controller = sim.Alternating("rzf" if name == "rzf" else fixed_precoder(4, 2))
        yield (
            f"{name}, {objective}, {architecture}",
            Case(street(6 * more_draws), ARCHITECTURES[architecture], OBJECTIVES[objective], controller),
        )
    for architecture in IDEAL[:3]:
        paper = Case(
            draw("rayleigh", 64, 256), ARCHITECTURES[architecture], sim.WeightedSNR(), sim.Alternating(fixed_precoder())
        )
        yield f"paper, linear, {architecture}", paper
        yield (
            f"two targets, beam, {architecture}",
            Case(draw("two targets", 64, 48), paper.architecture, sim.WeightedSNRdB()),
        )
    yield from hard_cases(more_draws)
    yield from published_cases()


def hard_cases(more_draws: int) -> Iterator[tuple[str, Case]]:
    """Each is of the kind that some special route is for."""
    beam, three_users = sim.WeightedSNRdB(), shadowed_draws(8 * more_draws)
    crowd = draw("near line of sight", 32, 12 * more_draws, antennas=4, users=8)
    for name in ("diagonal", "full"):
        architecture = ARCHITECTURES[name]
        yield f"crowd, rate, {name}", Case(crowd, architecture, sim.SumRate())
        yield f"crowd, rate floor, {name}", Case(crowd, architecture, sim.SumRate(55))
        yield f"three users, rate floor, {name}", Case(three_users, architecture, sim.SumRate(-24))
        yield f"three users, radar, {name}", Case(three_users, architecture, sim.RadarSNR(15))
    fixed = without_surface(three_users, sim.Alternating()(three_users, DIAGONAL, sim.WeightedSNR(0.9999999)))
    yield "three users, radar, fixed surface", Case(fixed, DIAGONAL, sim.RadarSNR(15, True))
    rayleigh = draw("rayleigh", 32, 8 * more_draws, antennas=4, users=3)
    most = sim.snr(rayleigh, sim.Alternating()(rayleigh, DIAGONAL, sim.WeightedSNR(1)))[1]
    tight = sim.MaxMinSINR(round(float(10 * most.log10().median()) - 2))
    yield "tight floor, fair, diagonal", Case(rayleigh, DIAGONAL, tight)
    yield "three users, fair floor, diagonal", Case(three_users, DIAGONAL, sim.MaxMinSINR(-35))
    yield "three users, own, diagonal", Case(three_users, DIAGONAL, as_custom(sim.RadarSNR(15)))
    yield "few elements, beam, 1 bit", Case(draw("rayleigh", 8, 32 * more_draws), sim.Diagonal(1), beam)
    good_part = sim.Varactor(0.0, (0.05, 20))
    yield "good parts, beam, tree", Case(street(6 * more_draws), sim.TreeConnected(good_part), beam)
    dense = shadowed((24, 1), 0.25, sim.Dipole(), antennas=4)
    yield "dense, beam, diagonal", Case(draws_of(dense, 12 * more_draws), DIAGONAL, beam)
    large = shadowed((12, 12), band=sim.OFDM(100e6, 256), propagation=sim.Rician(10, delay_spread_s=20e-9), antennas=8)
    yield "large band, beam, full", Case(draws_of(large, more_draws), FULL, beam)
    yield "large band, rate, full", Case(draws_of(large, more_draws), FULL, sim.SumRate())
    if "user_antennas" in sim.Channels.__annotations__:
        arrays = slow_mimo.street(6 * more_draws, users=3, k_db=-math.inf, seed=7)
        for (name, architecture), goal in itertools.product(
            {"diagonal": DIAGONAL, "full": FULL}.items(), ("rate", "fair")
        ):
            yield f"user arrays, {goal}, {name}", Case(arrays, architecture, OBJECTIVES[goal])
    if hasattr(sim, "States"):
        yield from newer_features(more_draws)


def newer_features(more_draws: int) -> Iterator[tuple[str, Case]]:
    from tests.slow_radars import two_users
    from tests.slow_surfaces import UNIT_CELL, corner

    angles = sim.Scenario(two_users(), objective=sim.AngleCRB(), frames=1, trials=2 * more_draws)
    for name in ("diagonal", "full"):
        yield f"angles, {name}", Case(sim.draw_channels(angles)[:, 0], ARCHITECTURES[name], angles.objective)
    fair, rayleigh = OBJECTIVES["fair"], shadowed((8, 4), propagation=sim.Rician(-math.inf), antennas=4)
    unit_cells = sim.Diagonal(component=UNIT_CELL)
    yield "unit cell, beam, diagonal", Case(draws_of(rayleigh, 4 * more_draws), unit_cells, OBJECTIVES["beam"])
    close = sim.Users([(19, -2, 1.5), (22, 0, 1.5), (25, 2, 1.5)], noise_figure_db=7)
    selective = shadowed((8, 4), band=sim.OFDM(60e6, 32), propagation=sim.Rician(delay_spread_s=20e-9), antennas=4)
    for name in ("diagonal", "full"):
        channels = draws_of(replace(selective, users=close), more_draws)
        yield f"close users in a band, {name}", Case(channels, ARCHITECTURES[name], fair)
    crowd = replace(close, positions=[*close.positions, (21, 3, 1.5), (24, -3, 1.5)])
    yield "crowd in a band", Case(draws_of(replace(selective, users=crowd), more_draws), DIAGONAL, fair)
    around = draws_of(corner((8, 2), -math.inf), 4 * more_draws)
    yield "corner, fair, diagonal", Case(around, DIAGONAL, fair)
    yield "corner, fair, active", Case(around, [sim.Diagonal(component=sim.Amplifier(20)), DIAGONAL], fair)


def published_cases() -> Iterator[tuple[str, Case]]:
    """Those of the benchmarks of quality. Each name begins with its benchmark's, and a colon."""
    for label, channels, precoder, objective in itertools.chain(quality.cases(8, 1), quality.rzf_cases(4, 1)):
        group = "quality under RZF" if isinstance(precoder, str) else "quality"
        for name in ("diagonal", "full") if isinstance(precoder, str) else IDEAL[:3]:
            controller = sim.Alternating("optimal" if precoder is None else precoder)
            yield f"{group}: {label}, {name}", Case(channels, ARCHITECTURES[name], objective, controller)
    for kind, users, power_w, name in itertools.product(KINDS[:2], (4, 12), (1, 1e-4), ("diagonal", "full")):
        channels = replace(draw(kind, 32, 12, seed=4, users=users), power_w=power_w)
        most = sim.snr(channels, sim.Alternating()(channels, DIAGONAL, sim.WeightedSNR(1)))[1]
        for objective in (sim.SumRate(), sim.SumRate(round(float(10 * most.log10().median()) - 2))):
            yield (
                f"rates: {kind}, {users}, {power_w} W, {name}, {objective}",
                Case(channels, ARCHITECTURES[name], objective),
            )
    for (kind, channels), name in itertools.product(objectives.batches().items(), ("diagonal", "full")):
        for objective in (sim.MaxMinSINR(), sim.RadarSNR(15)):
            yield f"objectives: {kind}, {name}, {objective}", Case(channels, ARCHITECTURES[name], objective)
    channels = draw("rayleigh", 64, 16, seed=2)
    for architecture in (sim.GroupConnected(*each) for each in itertools.product((1, 2, 4, 8, 16, 64), (1, 2, 4))):
        yield f"quantisation: {architecture}", Case(channels, architecture, sim.WeightedSNRdB())
    for kind, width in itertools.product(KINDS, (1, 3, 9)):
        yield (
            f"architectures: {kind}, {width}",
            Case(draw(kind, 64, 12, seed=2), sim.BandConnected(width), sim.WeightedSNRdB()),
        )
    for (name, (architecture, changes)), k_db in itertools.product(hardware.CASES.items(), (10, -math.inf)):
        scene = shadowed(**{"shape": (8, 4), "antennas": 4, "propagation": sim.Rician(k_db)} | changes)
        yield f"hardware: {name}, {k_db} dB", Case(draws_of(scene, 48), architecture, sim.WeightedSNRdB())
    for (kind, model), (name, (objective, *_)) in itertools.product(
        wideband.MODELS.items(), wideband.OBJECTIVES.items()
    ):
        channels = draws_of(shadowed((5, 4), band=sim.OFDM(100e6, 96), propagation=model), 3)
        for architecture in (DIAGONAL, FULL):
            yield f"wideband: {kind}, {name}, {architecture}", Case(channels, architecture, objective)


def measured(case: Case, device: str) -> tuple[float, list[float]]:
    """The least time of some calls, which leaves out the loading of any kernel."""
    channels, seconds = map_channels(case.channels, lambda x, _: x.to(device)), []
    while len(seconds) < 3 and sum(seconds) < 0.05:
        start = time.perf_counter()
        config = case.controller(channels, case.architecture, case.objective)
        is_missed = (config.stop == sim.Stop.FLOOR_NOT_MET).cpu().numpy()
        seconds.append(time.perf_counter() - start)
    levels_db = 10 * case.objective(channels, config).log10().cpu().numpy()
    return min(seconds) / len(levels_db), np.where(is_missed, math.nan, levels_db).tolist()


def main(device: str, *words: str) -> None:
    torch.set_num_threads(1)
    warnings.simplefilter("ignore", sim.ValidityWarning)
    for objective in (sim.WeightedSNRdB(), sim.SumRate(), sim.RadarSNR(-50)):
        sim.Alternating()(draw("rayleigh", 8, 1), sim.TreeConnected(), objective)
    for name, case in cases():
        if all(word in name for word in words):
            print(json.dumps([name, *measured(case, device)]), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
