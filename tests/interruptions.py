"""A study whose controller, defined in the scenario file, logs each task that it starts."""

import collections
import os
import signal
import subprocess
import sys

from tests.cluster import ENVIRONMENT

STUDY = """\
import dataclasses, os
from isacsim import *
import pacing

sweep = {"beta": [0.2, 0.8]}

@dataclasses.dataclass
class Logged:
    inner: Alternating

    def __call__(self, channels, architecture, objective, previous=None):
        if previous is None:
            with open(os.path.dirname(__file__) + "/tasks.log", "a") as log:
                log.write(f"{objective.beta}:{channels.dfbs_ris.abs().sum():.9e} {os.getpid()}\\n")
        pacing.pause()
        return self.inner(channels, architecture, objective, previous)

def scenario(beta=0.5):
    scene = Scene(3.5e9, DFBS((0, 0, 8), 3), BDRIS((15, 15, 5), (5, 1), (15, 0, 5)), Users([(25, 2, 1.5)], (0, 1, 0)),
                  [Target((20, 6, 1.5))], propagation=Rician(0))
    deployments = {"D-RIS": Diagonal(), "own": Deployment(Logged(Alternating()))}
    return Scenario(scene, deployments, WeightedSNRdB(beta), frames=2, trials=8)
"""
TASKS = 16


def write_study(folder):
    folder.mkdir(exist_ok=True)
    (folder / "study.py").write_text(STUDY)
    (folder / "pacing.py").write_text("import time\n\ndef pause():\n    time.sleep(0.03)\n")
    return folder


def launch(folder, *flags):
    """Start the study with one trial in each task, in a process group of its own."""
    command = [sys.executable, "-m", "isacsim", "study.py", "--out", "out", "--chunk", "2", *flags]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    # A shell's background job ignores Ctrl-C, and would pass that on to the study.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        return subprocess.Popen(command, cwd=folder, env=ENVIRONMENT, start_new_session=True, **pipes)
    finally:
        signal.signal(signal.SIGINT, before)


def stop(process, sent, whole_group=True):
    """Signal a run, and return its standard error once every process that shares it has ended."""
    (os.killpg if whole_group else os.kill)(process.pid, sent)
    return process.communicate(timeout=60)[1]


def saved(folder):
    return sorted((folder / "out/checkpoints").glob("*.npz"))


def logged(folder):
    """(task, process) for each start of a task."""
    path = folder / "tasks.log"
    return [tuple(line.split()) for line in path.read_text().splitlines()] if path.exists() else []


def repeats(folder):
    """How many starts were of a task that had been started before."""
    counts = collections.Counter(task for task, _ in logged(folder))
    assert len(counts) == TASKS
    return sum(counts.values()) - TASKS
