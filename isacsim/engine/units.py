"""Units of work: what a worker computes at once, and a checkpoint stores."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import torch

from isacsim.control.controller import BuiltInController
from isacsim.engine.chunks import blocks, chunk_shape, run_chunks
from isacsim.engine.scenario import Scenario, setups
from isacsim.engine.scores import score
from isacsim.engine.variables import Scores, empty_scores
from isacsim.errors import ControllerError


@dataclass(frozen=True, eq=False)
class Unit:
    """Some trials and frames of one scenario, for all its deployments.

    Attributes:
        label: Starts any message about it.
        home: The scenario's study, and its point there.
    """

    scenario: Scenario
    trials: range
    frames: range
    frames_at_once: int
    label: str
    home: tuple[int, int]

    @property
    def size(self) -> int:
        return len(self.trials) * len(self.frames)


def split(
    scenario: Scenario, device: torch.device, chunk: int | None, label: str, home: tuple[int, int]
) -> Iterator[Unit]:
    """A scenario's units: single chunks, or whole trials where a user's controller needs the frame before."""
    trials_at_once, frames_at_once = chunk_shape(scenario, device, chunk)
    independent = all(isinstance(setup.controller, BuiltInController) for setup in setups(scenario))
    for trials in blocks(range(scenario.trials), trials_at_once):
        for frames in blocks(range(scenario.frames), frames_at_once if independent else scenario.frames):
            yield Unit(scenario, trials, frames, frames_at_once, label, home)


def run_unit(unit: Unit, device: torch.device, advance: Callable[[int], object] = lambda _: None) -> Scores:
    """The unit's scores, [deployments, trials, frames]. `advance` hears of the frames in each chunk as it ends."""
    scenario = unit.scenario
    scores = {name: x[0] for name, x in empty_scores([scenario], len(unit.trials), len(unit.frames)).items()}
    rows = {setup.name: row for row, setup in enumerate(setups(scenario))}
    try:
        for pieces in run_chunks(scenario, unit.trials, unit.frames, unit.frames_at_once, device):
            for piece in pieces:
                columns = slice(piece.frames.start - unit.frames.start, piece.frames.stop - unit.frames.start)
                for name, values in score(scenario, piece).items():
                    scores[name][rows[piece.setup.name], :, columns] = values
            advance(len(unit.trials) * (pieces[-1].frames.stop - pieces[0].frames.start))
    except ControllerError as error:
        raise ControllerError(f"{unit.label}{error}") from error.__cause__
    return scores
