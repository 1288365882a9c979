"""The cost of whole runs of `blocked_los`."""

import collections
import contextlib
import dataclasses
import functools
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import isacsim
from benchmarks.timing import peak_bytes, timed
from isacsim.engine import chunks
from isacsim.engine.replay import Replay
from isacsim.engine.scene_source import SceneSource
from isacsim.files.scenario_files import load_scenario_file
from isacsim.report.publish import publish
from isacsim.report.replay import write_replay
from isacsim.study import tasks
from isacsim.study.simulate import Resources, run_studies
from isacsim.study.sweep import plan_study
from tests.cluster import ENVIRONMENT
from tests.scenes import ROOT

MAIN = ROOT / "scenarios/blocked_los.py"
STAGES = {
    "channels": (SceneSource, "channels"),
    "control": (chunks, "designs_together"),
    "metrics": (tasks, "score"),
    "replay": (tasks, "beam_gains"),
}


def main_scenario() -> isacsim.Scenario:
    return load_scenario_file(MAIN).scenario()


def whole_run(device: str) -> None:
    scenario, spent = main_scenario(), collections.Counter()

    def clocked(stage: str, work: Callable[..., Any]) -> Callable[..., Any]:
        def run(*arguments: Any) -> Any:
            seconds, result = timed(functools.partial(work, *arguments))
            spent[f"control, {' and '.join(result)}" if stage == "control" else stage] += seconds
            return result

        return run

    replay, here = Replay.of(scenario), Resources.checked(device, None, None, None)
    with contextlib.ExitStack() as stack:
        for stage, (home, name) in STAGES.items():
            stack.enter_context(mock.patch.object(home, name, clocked(stage, getattr(home, name))))
        total, (result,) = timed(lambda: run_studies([plan_study(scenario, None)], here, None, False, [replay]))
    with tempfile.TemporaryDirectory() as folder:
        spent["output"] = timed(lambda: publish("run", result, Path(folder)))[0]
        page = Path(folder, "replay.html")
        drawing = timed(lambda: write_replay(page, "run", replay, result))[0]
        print(f"The replay is {page.stat().st_size / 1e6:.1f} MB.")
    spent["replay"] += drawing
    frames, total = scenario.trials * scenario.frames, total + spent["output"] + drawing
    print(f"blocked_los: {frames} frames of four deployments in {total:.1f} s, {frames / total:.0f} frames/s")
    for stage, seconds in spent.items():
        print(f"  {stage:30}{seconds:7.2f} s{frames / seconds:9.0f} frames/s")


def large_run(device: str) -> None:
    deployments = {"BD-RIS": isacsim.FullyConnected()}
    scene = main_scenario().scene
    scene = dataclasses.replace(scene, ris=dataclasses.replace(scene.ris, shape=(128, 128)))
    scenario = isacsim.Scenario(scene, deployments, frames=100, trials=1)
    with warnings.catch_warnings(action="ignore", category=isacsim.ValidityWarning):
        isacsim.simulate(scenario, device)


def large_surface(device: str) -> None:
    seconds, (_, peak) = timed(lambda: peak_bytes(large_run, device))
    print(f"16,384 elements, fully connected, 100 frames: {peak / 1e6:.0f} MB at the peak, {seconds:.0f} s")


def start_up(device: str) -> None:
    def python(*arguments: str) -> tuple[float, Any]:
        return timed(
            lambda: subprocess.run([sys.executable, *arguments], env=ENVIRONMENT, capture_output=True, check=True), 3
        )

    seconds, _ = python("-m", "isacsim", "--help")
    loads_torch = b" torch\n" in python("-X", "importtime", "-m", "isacsim", "--help")[1].stderr
    print(f"isacsim --help: {seconds:.2f} s, {'with' if loads_torch else 'without'} torch")
    ours, torch_alone = python("-c", "import isacsim.cli.commands")[0], python("-c", "import torch")[0]
    print(f"Start-up of a run: {ours:.1f} s, of which torch takes {torch_alone:.1f} s")
