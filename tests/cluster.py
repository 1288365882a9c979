"""A real Dask scheduler and worker processes, on 127.0.0.1 only."""

import contextlib
import json
import os
import subprocess
import sys
import time

from tests.scenes import ROOT

LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
ENVIRONMENT = {**os.environ, "PYTHONPATH": str(ROOT), "OMP_NUM_THREADS": "1"}


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)
    return found


@contextlib.contextmanager
def dask_cluster(folder):
    """Yields the scheduler's address and its processes: the scheduler, then two workers."""
    processes = []

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *map(str, arguments), *LOCAL]
        processes.append(subprocess.Popen(command, cwd=folder, env=ENVIRONMENT, stderr=subprocess.DEVNULL))

    def address():
        with contextlib.suppress(OSError, ValueError):
            return json.loads((folder / "scheduler.json").read_text())["address"]

    try:
        start("scheduler", "--port", 0, "--scheduler-file", folder / "scheduler.json")
        found = wait_for(address)
        for _ in range(2):
            start("worker", found, "--nthreads", 1, "--no-nanny", "--local-directory", folder)
        yield found, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()
