"""The closed loop against the told controller, and the radar against its theory: `python -m benchmarks.tracking`."""

import argparse
import math
import runpy
from dataclasses import replace

import numpy as np
import torch
import xarray as xr

from isacsim import (
    BDRIS,
    DFBS,
    OFDM,
    TR38901,
    Blocker,
    Deployment,
    Detector,
    Diagonal,
    FullyConnected,
    Knowledge,
    Rician,
    Scenario,
    Scene,
    Target,
    Tracker,
    Users,
    Waypoints,
    WeightedSNRdB,
    simulate,
    summary,
)
from isacsim.report.statistics import mean_and_interval
from isacsim.scene.propagation import Propagation
from tests import radar
from tests.data_echoes import CELL, Listening
from tests.scenes import ROOT, db

SEARCH_S = 1.5
RICH = Rician(-math.inf, delay_spread_s=20e-9)
SURFACES = {"D-RIS": Diagonal(), "BD-RIS": FullyConnected()}


def others() -> dict[str, Scene]:
    """Scenes on which nothing was tuned. Each has the thermal noise of its band, with a noise figure of 7 dB."""
    return {
        "hall, 28 GHz, 16 x 16, 400 MHz": Scene(
            28e9,
            DFBS((0, 0, 3), (4, 2), 35, -81, gain_dbi=5),
            BDRIS((6, 7, 3), (16, 16), (6, 0, 2)),
            Users([(9, 0, 1.2)], noise_dbm=-81),
            [Target(Waypoints([(10, -1, 1), (7, 0.5, 1), (7, 3.5, 1)], speed=1.6), rcs_dbsm=5)],
            [Blocker((3, -2, 0), (4, 2.5, 4))],
            Rician(12),
            OFDM(400e6, 128),
            [Target((9, 3, 1), rcs_dbsm=10)],
        ),
        "junction, 5.9 GHz, 12 x 10, 40 MHz": Scene(
            5.9e9,
            DFBS((-5, 0, 6), 6, 43, -91),
            BDRIS((20, 12, 6), (12, 10), (22, -10, 3)),
            Users([(26, -14, 1.5), (14, -8, 1.5)], noise_dbm=-91),
            [Target(Waypoints([(18, -28, 1), (18, -8, 1), (34, -5, 1)], speed=8), rcs_dbsm=18)],
            [Blocker((0, -30, 0), (12, -1, 20), 45)],
            Rician(8, delay_spread_s=20e-9),
            OFDM(40e6, 64),
            [Target((24, -12, 1), rcs_dbsm=20), Target((10, 6, 2), rcs_dbsm=15)],
        ),
        "drone, 2.4 GHz, 10 x 6, 80 MHz": Scene(
            2.4e9,
            DFBS((0, 0, 10), 4, 40, -88),
            BDRIS((15, -18, 12), (10, 6), (15, 0, 12)),
            Users([(24, 2, 1.5)], noise_dbm=-88),
            [Target(Waypoints([(30, 2, 22), (22, -2, 16), (24, 4, 9)], speed=5), rcs_dbsm=3)],
            [Blocker((8, -4, 0), (14, 4, 30))],
            Rician(10),
            OFDM(80e6, 64),
            [Target((20, -6, 1), rcs_dbsm=25)],
        ),
    }


def street(targets: list[Target], power_dbm: float = 47, propagation: Propagation | None = None) -> Scene:
    """That of the findings, with a noise figure of 7 dB."""
    return Scene(
        2.4e9,
        DFBS((0, 0, 8), 4, power_dbm, noise_figure_db=7),
        BDRIS((17, 16, 5), (8, 4), (13, 0, 5)),
        Users([(19, -2, 1.5)], noise_figure_db=7),
        targets,
        [Blocker((10, -3, 0), (16, 3, 15), loss_db=50)],
        propagation or Rician(10, delay_spread_s=20e-9),
        OFDM(60e6, 32),
    )


def hard_scenes() -> dict[str, tuple[Scene, int]]:
    """Each with its number of frames."""
    car = Target((28, 4, 1), (-2, 2, 0), 10)
    passing = [Target((28, 4, 1), (-2, 0, 0), 10), Target((20, 4.5, 1), (2, 0, 0), 10)]
    stopping = Waypoints([(29, 1, 1), (25, 5, 1), (25, 5, 1), (21, 9, 1)], times_s=[0, 2, 4, 6])
    return {
        "two cars that pass": (street(passing), 20),
        "a stop of two seconds": (street([Target(stopping, rcs_dbsm=10)]), 30),
        "TR38901": (street([car], propagation=TR38901()), 13),
        "rich scattering": (street([car], propagation=RICH), 13),
    }


def driving_away(power_dbm: float = 24, propagation: Propagation | None = None) -> Scene:
    """A hidden car that is found near the surface, and then drives on until its echo is lost."""
    scene = street([Target((21, 9, 1), (3, -4, 0), 10)], power_dbm, propagation)
    return replace(scene, blockers=[Blocker((10, -60, 0), (14, 7, 15))])


def held_after_search(scenario: Scenario, workers: int | None) -> xr.Dataset:
    """For each trial: the share of frames after the search in which each target is `held`, and other means of those."""
    result = simulate(replace(scenario, knowledge=Knowledge(tracker=Tracker())), workers=workers)
    result = result.sel(frame=result.time_s > SEARCH_S)
    figures = {"held": result.track_error_m.notnull(), "square": result.track_error_m**2}
    return xr.Dataset(figures | {name: result[name] for name in ("false_tracks", "sensing_share")}).mean("frame")


def hard(name: str, scene: Scene, frames: int, seeds: int, workers: int | None) -> None:
    found = held_after_search(Scenario(scene, SURFACES, frames=frames, frame_s=0.2, trials=seeds), workers)
    for deployment in SURFACES:
        own = found.sel(deployment=deployment).mean("trial")
        print(
            f"{name}, {deployment}: held {' and '.join(f'{share:.1%}' for share in own.held.values)}; "
            f"{own.square.mean() ** 0.5:.2f} m RMS; {own.false_tracks:.3f} false tracks; "
            f"dwells {own.sensing_share:.2%}",
            flush=True,
        )


def limit(name: str, scene: Scene, seeds: int, workers: int | None) -> None:
    """For how long the target is held, against the weight of the radar in the design."""

    def scenario(beta: float = 0.5) -> Scenario:
        knowledge = Knowledge(tracker=Tracker())
        return Scenario(scene, SURFACES, WeightedSNRdB(beta), frames=60, frame_s=0.2, trials=seeds, knowledge=knowledge)

    def shown(seconds: xr.DataArray) -> str:
        mean, interval = mean_and_interval(seconds)
        return f"{mean:.1f} ± {interval:.1f} s"

    result = simulate(scenario, sweep={"beta": [0, 0.1, 1]}, workers=workers)
    held_s = 0.2 * result.track_error_m.notnull().sum(["frame", "target"])
    for beta in result.beta.values:
        diagonal, full = (held_s.sel(beta=beta, deployment=each) for each in SURFACES)
        ends = result.track_error_m.sel(beta=beta).isel(frame=-1).notnull().mean()
        print(
            f"{name}, beta {beta}: D-RIS {shown(diagonal)}, BD-RIS {shown(full)}, which adds {shown(full - diagonal)}; "
            f"{ends:.0%} are held to the end",
            flush=True,
        )


def closed_loop(name: str, scenario: Scenario, seeds: int, workers: int | None) -> None:
    deployments = {"tracked": Deployment(knowledge=Knowledge(tracker=Tracker())), "told": Deployment()}
    result = simulate(replace(scenario, deployments=deployments, trials=seeds), workers=workers)
    own, row = result.sel(deployment="tracked"), summary(result).loc["tracked"]
    held = own.track_error_m.notnull().values[..., 0]
    gaps = db(result.snr_r.sel(deployment="told") / own.snr_r * (1 - own.sensing_share))[held.cumsum(1) > 0]
    print(
        f"{name}: found in {row.found_share:.0%} of {seeds} trials, after {row.first_track_s:.2f} s "
        f"(at most {held.argmax(1).max() * scenario.frame_s:.1f}); held {row.held_share:.1%}; "
        f"{row.track_rms_m:.2f} m RMS; "
        f"SNR_r {gaps.mean():.2f} dB below the told; dwells {row.sensing_share:.1%}; "
        f"{row.false_tracks:.3f} false tracks",
        flush=True,
    )


def theory() -> None:
    for stated, maps in ((1e-4, 4_000), (1e-6, 80_000)):
        rate = np.mean([radar.false_alarm_rate(stated, 2000, seed) for seed in range(maps // 2000)])
        print(f"False alarms: {rate:.3g} for a stated {stated:g}")
    detector, loss_db = Detector(1e-6, samples=1), radar.processing_loss_db(1e-6)
    gaps = [
        radar.detection_rate(x, 1e-6, 3000) - detector.probability(10 ** ((x - loss_db) / 10)) for x in range(12, 22)
    ]
    print(f"Detection: within {np.abs(gaps).max():.3f} of Detector's curve, with a processing loss of {loss_db:.2f} dB")
    for spread_s in (0, 20e-9):
        listening = Listening(delay_spread_s=spread_s)
        gaps = [
            listening.detections(snr, 1e-6, 2000)[(slice(None), *CELL)].mean() - detector.probability(snr)
            for snr in 10 ** (np.arange(8, 17) / 10)
        ]
        rate = np.mean([listening.detections(0, 1e-4, 1000, seed)[:, 1:].mean() for seed in range(6)])
        print(f"Data at a delay spread of {spread_s:g} s: {min(gaps):+.3f} to {max(gaps):+.3f} from that curve")
        print(f"Its false alarms: {rate:.3g} for a stated 1e-4")
    for level in (25, 40, 60):
        speed, distance = radar.estimation_errors(level, 500)
        print(f"At {level} dB: speed {speed:.2f} and range {distance:.2f} times their bounds", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["theory", "street", "others", "hard", "limit", "rich-limit"])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    if "theory" in arguments.parts:
        theory()
    if "street" in arguments.parts:
        closed_loop(
            "tracking.py",
            runpy.run_path(str(ROOT / "scenarios/tracking.py"))["scenario"](),
            arguments.seeds,
            arguments.workers,
        )
    for name, (scene, frames) in hard_scenes().items() if "hard" in arguments.parts else ():
        hard(name, scene, frames, arguments.seeds, arguments.workers)
    if "limit" in arguments.parts:
        limit("near line of sight", driving_away(), arguments.seeds, arguments.workers)
    if "rich-limit" in arguments.parts:
        limit("rich scattering", driving_away(36, RICH), arguments.seeds, arguments.workers)
    for name, scene in others().items() if "others" in arguments.parts else ():
        closed_loop(name, Scenario(scene, frames=40), arguments.seeds, arguments.workers)


if __name__ == "__main__":
    main()
