"""What a replay needs beyond the result: where each surface sends its power, in some frames of trial 0."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from isacsim.base.tensors import power
from isacsim.engine.beams import element_gain, faces_of
from isacsim.engine.deployments import Setup
from isacsim.engine.designed import DesignedFrames
from isacsim.engine.layout import used_surfaces
from isacsim.engine.scenario import Scenario, setups, source_of
from isacsim.scene.nodes import BDRIS

# A beam is a square of cells, whose centres run from -1 to 1 in the direction cosines across and up the surface.
CELLS = 41
_MOST_FRAMES = 120
_MOST_BYTES = 1_800_000


@dataclass(frozen=True, eq=False)
class Replay:
    """The frames to show, and the `beam_gains` that the run fills in, [deployments, frames, faces, cells, cells]."""

    scenario: Scenario
    frames: tuple[int, ...]
    beams: np.ndarray

    @staticmethod
    def of(scenario: Scenario) -> "Replay | None":
        """With as many frames as a page of bounded size holds. Channels have no scene to replay."""
        source = source_of(scenario)
        if source.scene is None:
            return None
        nodes, surfaces = source.layout.users + source.layout.targets, len(used_surfaces(scenario))
        frame_bytes = sum(map(face_count, setups(scenario))) * CELLS**2 * 4 // 3
        frame_bytes += 36 * (nodes + surfaces + 1) + 2 * (nodes + surfaces + 1) * (surfaces + 1)
        frame_bytes += 24 * source.layout.targets * sum(bool(s.knowledge.tracker) for s in setups(scenario))
        count = min(scenario.frames, _MOST_FRAMES, max(1, _MOST_BYTES // frame_bytes))
        frames = np.linspace(0, scenario.frames - 1, count).round().astype(int)
        return Replay(scenario, tuple(frames.tolist()), no_beams(scenario, count))


def face_count(setup: Setup) -> int:
    """Of all its surfaces."""
    return sum(ris.sides for ris in setup.site) if setup.site and setup.elements else 0


def no_beams(scenario: Scenario, frames: int) -> np.ndarray:
    """Room for the beams of so many frames."""
    counts = [face_count(setup) for setup in setups(scenario)]
    return np.zeros((len(counts), frames, max(1, *counts), CELLS, CELLS), np.float32)


def _peaks_in_cells(leaving: Tensor, site: BDRIS) -> Tensor:
    """The array's highest power within each cell, from the elements' waves [elements, streams].

    The peak is taken, since a large surface's beam could pass between the cells' centres.
    """
    spacing, field, fine = site.spacing_wavelengths, leaving.reshape(*site.shape, -1), []
    for axis, side in enumerate(site.shape):
        samples, size = 1 + 2 * int(4 * side * spacing / CELLS), max(8 * side, 512)
        cosines = (torch.arange(CELLS * samples, device=field.device) - CELLS * samples // 2) / (samples * (CELLS // 2))
        bins = (cosines * spacing * size).round().long() % size
        field = torch.fft.ifft(field, size, axis, norm="forward").index_select(axis, bins)
        fine += [CELLS, samples]
    return power(field).sum(-1).reshape(fine).amax((1, 3))


@torch.no_grad()
def beam_gains(scenario: Scenario, designed: DesignedFrames, frames: Sequence[int]) -> np.ndarray:
    """In these frames of the first trial, [frames, faces, cells, cells].

    It is the linear gain over an isotropic radiator of what reaches the surface's elements.
    """
    gains, cosines = np.zeros((len(frames), face_count(designed.setup), CELLS, CELLS)), np.linspace(-1, 1, CELLS)
    normal = np.sqrt((1 - cosines[:, None] ** 2 - cosines**2).clip(0))
    for column, face in enumerate(faces_of(scenario, designed.picked(frames))):
        for row, waves in enumerate(face.waves[0].to(torch.complex64)):
            gains[row, column] = _peaks_in_cells(waves, face.ris).cpu().numpy()
        gains[:, column] *= element_gain(face.ris, cosines, normal)
    return gains
