"""Designing on a few subcarriers of a band: which ones, and the way from their precoders to those of all."""

import numpy as np
import torch
from torch import Tensor

from isacsim.base.tensors import TINY, phase, power, squared_norm, times
from isacsim.control.optimisation.ascent import Point, ascend
from isacsim.control.optimisation.band_manifolds import BandPhases
from isacsim.control.optimisation.band_problem import BandProblem
from isacsim.control.optimisation.merit import Merit

# How far a row of E may lie from that of the nearest sampled subcarrier, apart from its phase: the mean square, over
# its power. One subcarrier can stand only for a band that is flat; with more, the errors about each largely cancel.
# A precoder with nulls changes faster over the band than one beam does.
_FLAT, _COHERENT, _COHERENT_FOR_NULLS = 1e-4, 0.2, 0.06
_BEAM_STEPS = 50
_COUNTS = (1, 8, 16, 32, 64, 128, 256, 512)


def sampled(frequencies_hz: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The middle one of each of `count` equal parts of the band; and for each subcarrier, its part."""
    order, total = frequencies_hz.argsort(kind="stable"), len(frequencies_hz)
    return order[((np.arange(count) + 0.5) * total / count).astype(int)], (
        (order.argsort() + 0.5) * count / total
    ).astype(int)


def _overlap(effective: Tensor, reference: Tensor) -> Tensor:
    return times(effective, reference.conj()).sum(-1)


def sample_counts(effective: Tensor, frequencies_hz: np.ndarray, has_nulls: bool) -> Tensor:
    """For each item of E, [items, subcarriers, rows, antennas], the fewest subcarriers that can stand for all."""
    total = len(frequencies_hz)
    counts, open_items = (
        torch.full((len(effective),), total, device=effective.device),
        torch.arange(len(effective), device=effective.device),
    )
    for count in (count for count in _COUNTS if count <= total / 2):
        index, part = sampled(frequencies_hz, count)
        # Evenly spaced subcarriers are enough to measure the error, if they fall all over each part.
        probes = np.arange(0, total, max(1, total // max(8 * count, 64)) | 1)
        own, near = (
            effective[open_items[:, None], torch.as_tensor(x, device=counts.device)]
            for x in (probes, index[part[probes]])
        )
        both = (squared_norm(own) + squared_norm(near)).sum(1)
        error = (both - 2 * power(_overlap(own, near)).sqrt().sum(1)) / (both / 2 + TINY)
        enough = error.amax(-1) < (_FLAT if count == 1 else _COHERENT_FOR_NULLS if has_nulls else _COHERENT)
        counts[open_items[enough]], open_items = count, open_items[~enough]
        if not len(open_items):
            break
    return counts


def carried(merit: Merit, free: Point, reference: Tensor, effective: Tensor) -> Point:
    """The precoder's variables for the channels `effective`, from those for similar ones. All are [items, n, ...]."""
    return merit.turned(free, phase(_overlap(effective, reference))) if merit.has_nulls and free else free


def precoder_problem(merit: Merit, effective: Tensor, free: Point) -> tuple[BandProblem, Point]:
    """That of the precoders alone for settled channels, [items, subcarriers, ...]; and these variables as its start."""
    nothing = BandPhases(effective[..., :0], effective[:, :, :0])
    return BandProblem.of(nothing, merit, effective), (effective[:, :1, 0, :0], *(x[:, None] for x in free))


def band_beams(merit: Merit, effective: Tensor, beam: Tensor) -> Tensor:
    """Where one beam is best: the policy's precoder on each subcarrier, from a beam for each item."""
    free = tuple(x.expand(-1, effective.shape[1], -1, -1) for x in merit.start_near(effective[:, :1], beam[:, None]))
    problem, point = precoder_problem(merit, effective, free)
    return problem.precoders(ascend(problem, point, _BEAM_STEPS, 1e-5).point)
