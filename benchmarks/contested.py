"""Designs in `blocked_los`, where users and target compete: beside pymanopt, and beside the last release."""

import collections
import contextlib
import functools
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import torch

from benchmarks import contested_cases, solver_cases
from benchmarks.contested_cases import CASES, CLIFFS, EVERY_USER, Case, designed
from benchmarks.runs import main_scenario
from benchmarks.timing import timed
from isacsim import Channels, Diagonal, FullyConnected, GroupConnected, MaxMinSINR, SumRate, Users, WeightedSNRdB
from isacsim.base.errors import missing_extra
from isacsim.channel.channels import map_channels, without_surface
from tests.cluster import ENVIRONMENT
from tests.scenes import ROOT, sample

RELEASE = "480356b"
COMPARED = 12


def channels_of(case: Case) -> Channels:
    """Frames spread over the scenario's 15 s, or for a warm start the first ones, in as many trials as that takes."""
    scenario = main_scenario()
    scene, frames = scenario.scene, min(case.frames, scenario.frames)
    scene = replace(scene, ris=replace(scene.ris, shape=case.shape))
    if case.users != 3:
        scene = replace(scene, users=Users(np.random.default_rng(0).uniform((18, -3, 1), (30, 3, 2), (case.users, 3))))
    times = (np.arange(frames) + 0.5) * (1 if case.warm else scenario.frames / frames) * scenario.frame_s
    channels = sample(scene, times, case.frames // frames)
    channels, shape = channels if case.architecture else without_surface(channels), channels.batch_shape
    return map_channels(channels, lambda x, axes: x.expand(*shape, *x.shape[x.ndim - axes :]).flatten(0, 1))


@contextlib.contextmanager
def released() -> Iterator[Path]:
    """A folder that holds the last release."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield Path(folder)


def python_in(checkout: Path, *arguments: object, **variables: str) -> bytes:
    environment = ENVIRONMENT | variables | {"PYTHONPATH": str(checkout)}
    return subprocess.check_output([sys.executable, *map(str, arguments)], env=environment, cwd=checkout)


def _beside_release(cases: dict[str, Case], device: str) -> None:
    print(f"Time per design in {RELEASE} and now, the second over the first, and the change in the mean objective")
    with released() as old:
        for name, case in cases.items():
            channels = channels_of(case)
            given = {f.name: x for f in fields(channels) if (x := getattr(channels, f.name)) is not None}
            released_fields = {key: x for key, x in given.items() if key not in ("carrier_hz", "user_antennas")}
            torch.save(released_fields, path := old / "channels.pt")
            # The versions take turns, so that both meet the same load.
            (before, before_db), (now, now_db) = np.min(
                [
                    [
                        np.array(python_in(checkout, contested_cases.__file__, name, path, device).split(), float)
                        for checkout in (old, ROOT)
                    ]
                    for _ in range(3)
                ],
                0,
            )
            print(
                f"  {name:36}{before * 1e3:10.2f} ms{now * 1e3:10.2f} ms{now / before:6.2f} x"
                f"{now_db - before_db:+8.3f} dB",
                flush=True,
            )


def times(device: str) -> None:
    """Of every case, with no other version beside it."""
    for name, case in (CASES | EVERY_USER | CLIFFS).items():
        channels = map_channels(channels_of(case), lambda x, _: x.to(device))
        print(f"  {name:40}{min(designed(case, channels)[0] for _ in range(3)) * 1e3:10.2f} ms", flush=True)


def release(device: str) -> None:
    _beside_release(CASES, device)


def every_user(device: str) -> None:
    _beside_release(EVERY_USER, device)


def cliffs(device: str) -> None:
    _beside_release(CLIFFS, device)


def growth(device: str) -> None:
    """Ten times the elements, where no matrix of the model is L x L."""
    cases = [Case(each, 12) for each in (Diagonal(), GroupConnected(4), FullyConnected(), Diagonal(2))]
    cases += [Case(each, 4, objective=x) for x in (SumRate(), MaxMinSINR()) for each in (Diagonal(), FullyConnected())]
    print("Time per design at L = 400 and 4,000, and their ratio")
    for case in cases:
        sized = [replace(case, shape=shape) for shape in ((20, 20), (50, 80))]
        jobs = [(each, map_channels(channels_of(each), lambda x, _: x.to(device))) for each in sized]
        small, large = np.min([[designed(*job)[0] for job in jobs] for _ in range(3)], 0)
        name = f"{case.architecture}, {type(case.objective).__name__}"
        print(f"  {name:70}{small * 1e3:9.1f} ms{large * 1e3:9.1f} ms{large / small:6.1f} x", flush=True)


def quality(device: str) -> None:
    """Designs of every kind, by the benchmark that they are from. The two versions run side by side."""
    with released() as old, ThreadPoolExecutor() as pool:
        before, now = pool.map(lambda where: python_in(where, solver_cases.__file__, device).splitlines(), (old, ROOT))
    groups = collections.defaultdict(list)
    found = {name: figures for name, *figures in map(json.loads, now)}
    for name, old_s, old_db in map(json.loads, before):
        new_s, new_db = found[name]
        change = (np.nanmean(np.subtract(new_db, old_db)), np.log(new_s / old_s))
        groups[name.partition(":")[0] if ":" in name else "other cases"].append((name, *change))
    print(f"Beside {RELEASE}: the change in the mean objective, and the time now over the time then")
    for group, rows in groups.items():
        names, changes_db, log_ratios = zip(*rows, strict=True)
        print(
            f"  {group:20}{len(names):4} cases{np.mean(changes_db):+9.4f} dB{np.exp(np.mean(log_ratios)):6.2f} x",
            end="",
        )
        print(f"; the worst is {min(changes_db):+.3f} dB for {names[np.argmin(changes_db)]}")


def main_command(device: str) -> None:
    """Each version's first run finds no kernels on disk. After those, the two take turns."""
    with released() as old:

        def seconds(checkout: Path, objective: str, threads: int) -> float:
            options = ("--set", f"objective={objective}", "--device", device, "--out", tempfile.mkdtemp(dir=old))
            variables = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS"), str(threads))
            variables["NUMBA_CACHE_DIR"] = str(old / "kernels" / objective)
            return timed(
                lambda: python_in(checkout, "-m", "isacsim", "scenarios/blocked_los.py", *options, **variables)
            )[0]

        cores = os.cpu_count() or 1
        for objective, rounds in {"db": 5, "fair": 2, "radar": 2}.items():
            first = [seconds(checkout, objective, cores) for checkout in (old, ROOT)]
            print(
                f"objective={objective}, with no kernels on disk: {first[0]:.1f} s in {RELEASE}, {first[1]:.1f} s now"
            )
            for threads in dict.fromkeys((cores, 1)):
                runs = [[seconds(checkout, objective, threads) for checkout in (old, ROOT)] for _ in range(rounds)]
                before, now = np.min(runs, 0)
                print(f"  {threads} thread(s): {before:.1f} s, and {now:.1f} s now ({before / now:.2f} x)", flush=True)


def contested_peers(device: str) -> None:
    """pymanopt designs surface and beam together, from one start, for some of the batch's frames."""
    try:
        from benchmarks.peers import ContestedProblem
    except ImportError as error:
        raise missing_extra("The comparison with pymanopt", "benchmarks") from error
    solvers = {FullyConnected(): ContestedProblem.fully_connected, Diagonal(): ContestedProblem.diagonal}
    for architecture, solver in solvers.items():
        channels = channels_of(whole := Case(architecture, 360))
        some, placed = channels[:: whole.frames // COMPARED + 1], lambda x, _: x.to(device)
        problems = [ContestedProblem(some[n], WeightedSNRdB().beta) for n in range(COMPARED)]
        peer, peer_db = np.mean([timed(functools.partial(solver, problem)) for problem in problems], 0)
        alone, ours_db = np.mean(
            [designed(Case(architecture, 1), map_channels(some[n], placed)) for n in range(COMPARED)], 0
        )
        batched = min(designed(whole, map_channels(channels, placed))[0] for _ in range(2))
        print(
            f"blocked_los, {type(architecture).__name__}: pymanopt {peer * 1e3:.1f} ms for {peer_db:.3f} dB; "
            f"isacsim {ours_db:.3f} dB, one frame {alone * 1e3:.1f} ms ({peer / alone:.1f} x), "
            f"in a batch {batched * 1e3:.2f} ms ({peer / batched:.1f} x)"
        )
