"""Tasks of work: what a worker computes at once, and a checkpoint stores."""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch

from isacsim.base import checks
from isacsim.base.errors import ControllerError, short_memory_errors
from isacsim.engine.chunks import chunk_shape, run_chunks
from isacsim.engine.replay import beam_gains, no_beams
from isacsim.engine.scenario import Scenario, setups, source_of
from isacsim.engine.scores import empty_scores, score
from isacsim.engine.sources import runs
from isacsim.engine.track_scores import kept_maps, map_frame
from isacsim.engine.variables import Scores
from isacsim.study.sweep import Study

# The keys under which a task's scores hold its beams, and its range-Doppler maps.
BEAMS, MAPS = "beams", "range_doppler"
# Bounds take far longer than designs. Small chunks let workers share them, and show and keep their progress.
_CERTIFIED_CHUNK = 20


@dataclass(frozen=True, eq=False)
class Task:
    """Some trials and frames of one scenario, for all its deployments.

    Attributes:
        label: Starts any message about it.
        home: The scenario's study, and its point there.
        origin: The first trial and frame of the scenario's channels, where those are an excerpt.
        replayed: The frames of its first trial whose beams are recorded.
        certify: As its study's.
    """

    scenario: Scenario
    trials: range
    frames: range
    frames_at_once: int
    label: str
    home: tuple[int, int]
    origin: tuple[int, int] = (0, 0)
    replayed: tuple[int, ...] = ()
    certify: bool = False

    @property
    def size(self) -> int:
        return len(self.trials) * len(self.frames)


def split(
    study: Study, home: tuple[int, int], device: torch.device, chunk: int | None, replayed: Sequence[int] = ()
) -> Iterator[Task]:
    """The tasks at a point of a study: single chunks, or whole trials where a deployment needs the frame before."""
    scenario, label = study.scenarios[home[1]], study.label(home[1])
    if study.certify and chunk is None:
        chunk = min(math.prod(chunk_shape(scenario, device)), _CERTIFIED_CHUNK)
    trials_at_once, frames_at_once = chunk_shape(scenario, device, chunk, in_step=True)
    independent = all(setup.is_batched or setup.silence for setup in setups(scenario))
    for trials in runs(range(scenario.trials), trials_at_once):
        for frames in runs(range(scenario.frames), frames_at_once if independent else scenario.frames):
            shown = tuple(frame for frame in replayed if frame in frames and 0 in trials)
            yield Task(scenario, trials, frames, frames_at_once, label, home, replayed=shown, certify=study.certify)


def trimmed(task: Task) -> Task:
    """The task with no more of a user's channels than it needs, to be sent to a worker."""
    reach = max(setup.knowledge.delay_frames + setup.knowledge.update_every - 1 for setup in setups(task.scenario))
    needed = range(max(task.frames[0] - reach, 0), task.frames.stop)
    if (excerpt := source_of(task.scenario).excerpt(task.trials, needed)) is None:
        return task
    scenario = copy.copy(task.scenario)
    checks.store(scenario, scene=excerpt)
    return replace(task, scenario=scenario, origin=(task.trials[0], needed[0]))


@short_memory_errors()
def run_task(task: Task, device: torch.device, advance: Callable[[int], object] = lambda _: None) -> Scores:
    """The task's scores, [deployments, trials, frames]. `advance` hears of the frames in each chunk as it ends."""
    scenario = task.scenario
    scores = {name: x[0] for name, x in empty_scores([scenario], len(task.trials), len(task.frames)).items()}
    rows = {setup.name: row for row, setup in enumerate(setups(scenario))}
    if task.replayed:
        scores[BEAMS] = no_beams(scenario, len(task.replayed))
    maps = {}
    try:
        for chunk in run_chunks(scenario, task.trials, task.frames, task.frames_at_once, device, task.origin):
            for designed in chunk:
                columns = slice(designed.frames.start - task.frames.start, designed.frames.stop - task.frames.start)
                for name, values in score(scenario, designed, task.certify).items():
                    scores[name][rows[designed.setup.name], :, columns] = values
                if designed.sensed and (0, map_frame(scenario)) == (task.trials[0], designed.frames[0]):
                    maps[designed.setup.name] = designed.sensed[0].map
                if shown := [frame for frame in task.replayed if frame in designed.frames]:
                    places, gains = np.searchsorted(task.replayed, shown), beam_gains(scenario, designed, shown)
                    scores[BEAMS][rows[designed.setup.name], places, : gains.shape[1]] = gains
            advance(len(task.trials) * (chunk[-1].frames.stop - chunk[0].frames.start))
    except ControllerError as error:
        raise ControllerError(f"{task.label}{error}") from error.__cause__
    return scores | ({MAPS: kept_maps(scenario, maps)} if maps else {})
