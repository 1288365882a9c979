"""Workers, scaling with trials, and recovery from kills: `python -m benchmarks.studies`."""

import argparse
import dataclasses
import functools
import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import torch
import xarray as xr

import isacsim
from benchmarks.timing import peak_bytes, timed
from isacsim.files.scenario_files import load_scenario_file
from tests.cluster import ENVIRONMENT, dask_cluster, wait_for
from tests.interruptions import TASKS, launch, logged, repeats, saved, write_study
from tests.scenes import ROOT

_TRIALS = 512
SITES = ROOT / "scenarios/mounting_sites.py"


def gap_db(a: xr.Dataset, b: xr.Dataset) -> float:
    """The largest difference in either SNR."""
    return max(float(abs(10 * np.log10(a[name].where(b[name] > 0) / b[name])).max()) for name in ("snr_c", "snr_r"))


def workers(scratch: Path) -> None:
    """The study, with the workers' start-up; and the whole command, which adds imports and figures in one process."""
    file, study, command, results = load_scenario_file(SITES), {}, {}, {}

    def scenario(**values: object) -> isacsim.Scenario:
        return dataclasses.replace(file.scenario(**values), trials=_TRIALS)

    for count in (1, 2):
        study[count], results[count] = timed(
            functools.partial(isacsim.simulate, scenario, sweep=file.sweep, workers=count)
        )
        flags = ["--trials", str(_TRIALS), "--workers", str(count), "--out", str(scratch)]
        run = functools.partial(subprocess.run, env=ENVIRONMENT, check=True, capture_output=True)
        command[count] = timed(functools.partial(run, [sys.executable, "-m", "isacsim", SITES, *flags]))[0]
    for name, seconds in (("Study", study), ("Whole command", command)):
        print(f"{name}: one worker {seconds[1]:.1f} s, two {seconds[2]:.1f} s: {seconds[1] / seconds[2]:.2f} x")
    print(f"Worker counts: {gap_db(results[1], results[2]):.1e} dB apart")


def run_trials(trials: int) -> xr.Dataset:
    return isacsim.simulate(dataclasses.replace(load_scenario_file(SITES).scenario(), frames=16, trials=trials))


def scaling(scratch: Path) -> None:
    """Memory is that of a process of its own."""
    torch.set_num_threads(1)
    run_trials(2)
    (few_s, few), (many_s, many) = (timed(functools.partial(run_trials, n)) for n in (100, 1000))
    few_peak, many_peak = (peak_bytes(run_trials, n)[1] for n in (100, 1000))
    print(
        f"Ten times the trials: {many_s / few_s:.2f} times the time; peak memory {few_peak / 1e6:.0f} MB to "
        f"{many_peak / 1e6:.0f} MB, and results {few.nbytes / 1e6:.1f} MB to {many.nbytes / 1e6:.1f} MB"
    )


def chunks(scratch: Path) -> None:
    """The main scenario, in chunks of 1, 7 and the default."""
    results = []
    for flags in ([], ["--chunk", "1"], ["--chunk", "7"]):
        command = [
            sys.executable,
            "-m",
            "isacsim",
            ROOT / "scenarios/blocked_los.py",
            "--trials",
            "2",
            "--out",
            scratch,
        ]
        subprocess.run([*command, *flags], env=ENVIRONMENT, check=True, capture_output=True)
        results.append(isacsim.load(scratch))
    print(f"Chunk sizes: at most {max(gap_db(other, results[0]) for other in results[1:]):.1e} dB apart")


def kills(scratch: Path) -> None:
    """Twenty runs killed at random moments, one with a cut checkpoint, and one that loses a Dask worker."""
    rng = random.Random(0)
    launch(write_study(scratch / "whole")).communicate()
    expected = isacsim.load(scratch / "whole/out")
    gaps, needless, kept = [], 0, []
    for run in range(21):
        folder, flags = write_study(scratch / f"run{run}"), ["--workers", "2"] * (run % 2)
        process = launch(folder, *flags)
        # A random delay after a random task spreads the kills over start-up, the tasks and the writing of results.
        after = 8 if run == 20 else rng.randrange(TASKS + 1)
        wait_for(lambda folder=folder, after=after: len(saved(folder)) >= after)
        time.sleep(rng.uniform(0, 0.2 if 0 < after < TASKS else 1))
        process.send_signal(signal.SIGKILL)
        process.communicate()
        whole, started = saved(folder), len(logged(folder))
        if run == 20:
            whole.pop().write_bytes(whole[0].read_bytes()[:200])
        launch(folder, *flags).communicate()
        needless += len(logged(folder)) - started - (TASKS - len(whole))
        gaps.append(gap_db(isacsim.load(folder / "out"), expected))
        kept.append(len(whole))
    print(f"Killed with {kept} of {TASKS} tasks saved: {needless} saved tasks redone; at most {max(gaps):.1e} dB apart")

    folder = write_study(scratch / "dask")
    with dask_cluster(scratch) as (address, processes):
        process = launch(folder, "--scheduler", address)
        victim = int(wait_for(lambda: len(logged(folder)) >= 6 and logged(folder))[-1][1])
        next(worker for worker in processes if worker.pid == victim).kill()
        process.communicate()
    gap = gap_db(isacsim.load(folder / "out"), expected)
    print(f"A killed Dask worker: {repeats(folder)} tasks redone; {gap:.1e} dB apart")


def main() -> None:
    parts = {part.__name__: part for part in (workers, scaling, chunks, kills)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)} (default: all)")
    for name in parser.parse_args().parts or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](Path(scratch))


if __name__ == "__main__":
    main()
