"""Running studies to the end."""

import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
import xarray as xr
from tqdm import tqdm

from isacsim.base import checks
from isacsim.base.errors import InputError, short_memory_errors
from isacsim.base.tensors import resolve_device
from isacsim.engine.replay import Replay
from isacsim.engine.scenario import setups, source_of
from isacsim.engine.scores import empty_scores
from isacsim.engine.variables import Scores
from isacsim.study.checkpoints import Checkpoints
from isacsim.study.dataset import to_dataset
from isacsim.study.sweep import ScenarioOrFunction, Study, plan_study
from isacsim.study.tasks import BEAMS, MAPS, Task, split, trimmed
from isacsim.study.workers import runner


@dataclass(frozen=True)
class Resources:
    """Where and in what portions a run is computed. None of it changes the result."""

    device: torch.device
    chunk: int | None
    workers: int | None
    scheduler: str | None

    @staticmethod
    def checked(
        device: str | torch.device, chunk: int | None, workers: int | None, scheduler: str | None
    ) -> "Resources":
        if workers is not None and scheduler is not None:
            raise InputError("Give workers or a scheduler, and not both.")
        if scheduler is not None and not checks.instance("scheduler", scheduler, str, "'tcp://127.0.0.1:8786'").strip():
            raise InputError("The scheduler's address is empty: give one such as tcp://127.0.0.1:8786.")
        return Resources(
            resolve_device(device, must_be_here=scheduler is None),
            None if chunk is None else checks.count("chunk", chunk, 65_536),
            None if workers is None else checks.count("workers", workers, 4096),
            scheduler,
        )


def simulate(
    scenario: ScenarioOrFunction,
    device: str | torch.device = "cpu",
    *,
    sweep: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoints: str | os.PathLike[str] | None = None,
    chunk: int | None = None,
    progress: bool = False,
    certify: bool = False,
) -> xr.Dataset:
    """Run a scenario, and return an xarray Dataset.

    `snr_c`, `snr_r` and `objective` are linear, with the dimensions (deployment, trial, frame).

    Args:
        scenario: A Scenario, or a function with keyword defaults that returns one.
        device: "cpu", "cuda" or "cuda:N".
        sweep: Values for the function's parameters. They form a grid, and each name becomes a leading dimension.
        workers: Local single-threaded processes to run on, instead of this one.
        scheduler: Or the address of a Dask scheduler.
        checkpoints: A folder that keeps finished work, from which the same call carries on.
        chunk: Frames designed at once, over all trials. It sets the working memory, and not the result.
        progress: Show a progress bar, if standard error is a terminal.
        certify: Tighten `objective_bound` by `upper_bound`, which takes about 0.1 s for each design.

    Examples:
        >>> from isacsim import BDRIS, DFBS, Scenario, Scene, Users, simulate
        >>> ris = BDRIS(position=(15, 15, 5), shape=(4, 4), look_at=(15, 0, 5))
        >>> scene = Scene(3.5e9, DFBS((0, 0, 8)), ris, Users([(25, 2, 1.5)]))
        >>> simulate(Scenario(scene, frames=5, trials=2)).snr_c.shape
        (3, 2, 5)
    """
    resources = Resources.checked(device, chunk, workers, scheduler)
    study = replace(plan_study(scenario, sweep), certify=checks.flag("certify", certify))
    store = None if checkpoints is None else open_checkpoints(Path(checkpoints), [study], resources)
    return run_studies([study], resources, store, progress)[0]


def open_checkpoints(folder: Path, studies: Sequence[Study], resources: Resources) -> Checkpoints:
    """The checkpoints of these studies."""
    return Checkpoints(folder, studies, resources.device)


@short_memory_errors()
def run_studies(
    studies: Sequence[Study],
    resources: Resources,
    store: Checkpoints | None,
    progress: bool,
    replays: Sequence[Replay | None] = (),
) -> list[xr.Dataset]:
    """Run the studies on one set of workers. Any `replays`, one for the first point of each, get their beams."""
    shown = {(i, 0): replay for i, replay in enumerate(replays) if replay}
    notices = [study.notices for study in studies]
    digests = [[source_of(scenario).digest() for scenario in study.scenarios] for study in studies]
    scores = [empty_scores(s.scenarios, s.scenarios[0].trials, s.scenarios[0].frames) for s in studies]

    def tasks() -> Iterator[Task]:
        for i, study in enumerate(studies):
            for point in range(len(study.scenarios)):
                frames = shown[i, point].frames if (i, point) in shown else ()
                yield from split(study, (i, point), resources.device, resources.chunk, frames)

    def record(task: Task, found: Scores) -> None:
        (i, point), trials, frames = task.home, task.trials, task.frames
        if task.replayed:
            shown[task.home].beams[:, np.searchsorted(shown[task.home].frames, task.replayed)] = found[BEAMS]
        if MAPS in found and not point:
            scores[i][MAPS] = found[MAPS]
        for name in found.keys() - {BEAMS, MAPS}:
            values, room = (
                found[name],
                scores[i][name][point, :, trials.start : trials.stop, frames.start : frames.stop],
            )
            room[tuple(map(slice, values.shape))] = values
        for setup, snr_c, snr_r in zip(setups(task.scenario), found["snr_c"], found["snr_r"], strict=True):
            notices[i].check_power(task.scenario, setup, snr_c, snr_r)

    finished, frames_done = [], 0
    for task in tasks():
        found = store.read(task) if store else None
        finished.append(found is not None)
        if found is not None:
            record(task, found)
            frames_done += task.size
    if store:
        store.report_unused()
    if frames_done:
        logging.getLogger("isacsim").info("Resuming: %d of %d tasks are done.", sum(finished), len(finished))

    total = sum(scenario.trials * scenario.frames for study in studies for scenario in study.scenarios)
    with (
        runner(resources.device, resources.workers, resources.scheduler) as run,
        tqdm(total=total, initial=frames_done, unit="frame", leave=False, disable=None if progress else True) as bar,
    ):
        waiting = (task for task, done in zip(tasks(), finished, strict=True) if not done)
        for task, found in run(map(trimmed, waiting), bar.update):
            if source_of(task.scenario).digest() != digests[task.home[0]][task.home[1]]:
                raise InputError(f"{task.label}A file of the ray-traced scene changed during the run: run it again.")
            if store:
                store.write(task, found)
            record(task, found)
    return [to_dataset(study, found, str(resources.device)) for study, found in zip(studies, scores, strict=True)]
