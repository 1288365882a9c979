"""Workers, scaling with trials, and recovery from kills: `python -m benchmarks.studies`."""

import argparse
import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr

import isacsim
from tests.cluster import ENVIRONMENT, dask_cluster, wait_for
from tests.interruptions import UNITS, launch, logged, repeats, saved, write_study
from tests.scenes import ROOT

_SCALING = """
import dataclasses, resource, runpy, sys, time, isacsim
scenario = dataclasses.replace(runpy.run_path(sys.argv[1])["scenario"](), frames=16, trials=int(sys.argv[2]))
simulate = isacsim.simulate
start = time.perf_counter()
result = simulate(scenario)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024, result.nbytes)
"""
SITES = ROOT / "scenarios/mounting_sites.py"


def gap_db(a: xr.Dataset, b: xr.Dataset) -> float:
    """The largest difference in either SNR."""
    return max(float(abs(10 * np.log10(a[name].where(b[name] > 0) / b[name])).max()) for name in ("snr_c", "snr_r"))


def workers(scratch: Path) -> None:
    """Whole commands, start-up and figures included."""
    seconds = {}
    for count in (1, 2):
        flags = ["--trials", "448", "--workers", str(count), "--out", str(scratch / f"workers{count}")]
        start = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "isacsim", SITES, *flags], env=ENVIRONMENT, check=True, capture_output=True
        )
        seconds[count] = time.perf_counter() - start
    gap = gap_db(isacsim.load(scratch / "workers1"), isacsim.load(scratch / "workers2"))
    print(f"One worker {seconds[1]:.1f} s, two {seconds[2]:.1f} s: {seconds[1] / seconds[2]:.2f} x; {gap:.1e} dB apart")


def scaling(scratch: Path) -> None:
    """Each size in a process of its own, so that its peak memory is its own."""
    few, many = (
        np.array(subprocess.check_output([sys.executable, "-c", _SCALING, SITES, n], env=ENVIRONMENT).split(), float)
        for n in ("100", "1000")
    )
    print(
        f"Ten times the trials: {many[0] / few[0]:.2f} times the time; peak memory {few[1] / 1e6:.0f} MB to "
        f"{many[1] / 1e6:.0f} MB, and results {few[2] / 1e6:.1f} MB to {many[2] / 1e6:.1f} MB"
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
        # A random delay after a random unit spreads the kills over start-up, the units and the writing of results.
        after = 8 if run == 20 else rng.randrange(UNITS + 1)
        wait_for(lambda folder=folder, after=after: len(saved(folder)) >= after)
        time.sleep(rng.uniform(0, 0.2 if 0 < after < UNITS else 1))
        process.send_signal(signal.SIGKILL)
        process.communicate()
        whole, started = saved(folder), len(logged(folder))
        if run == 20:
            whole.pop().write_bytes(whole[0].read_bytes()[:200])
        launch(folder, *flags).communicate()
        needless += len(logged(folder)) - started - (UNITS - len(whole))
        gaps.append(gap_db(isacsim.load(folder / "out"), expected))
        kept.append(len(whole))
    print(f"Killed with {kept} of {UNITS} units saved: {needless} saved units redone; at most {max(gaps):.1e} dB apart")

    folder = write_study(scratch / "dask")
    with dask_cluster(scratch) as (address, processes):
        process = launch(folder, "--scheduler", address)
        victim = int(wait_for(lambda: len(logged(folder)) >= 6 and logged(folder))[-1][1])
        next(worker for worker in processes if worker.pid == victim).kill()
        process.communicate()
    gap = gap_db(isacsim.load(folder / "out"), expected)
    print(f"A killed Dask worker: {repeats(folder)} units redone; {gap:.1e} dB apart")


def main() -> None:
    parts = {part.__name__: part for part in (workers, scaling, chunks, kills)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)} (default: all)")
    for name in parser.parse_args().parts or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](Path(scratch))


if __name__ == "__main__":
    main()
