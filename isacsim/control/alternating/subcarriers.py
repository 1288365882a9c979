"""Designing a band on a few of its subcarriers: which ones, and the way back to all of them."""

import numpy as np
import torch
from torch import Tensor

from isacsim.base.numerics import TINY
from isacsim.base.tensors import phase, power, squared_norm, take, times
from isacsim.control.alternating.task import Sample
from isacsim.control.optimisation.merit import Merit
from isacsim.control.optimisation.problem import precoder_problem
from isacsim.control.optimisation.search import Search
from isacsim.control.precoders.precoding import Variables

# How far a row of E may lie from that of the nearest sampled subcarrier, apart from its phase: the mean square, over
# its power. One subcarrier can stand only for a band that is flat; with more, the errors about each largely cancel.
# A precoder with nulls changes faster over the band than one beam does.
_FLAT, _COHERENT, _COHERENT_FOR_NULLS = 1e-4, 0.2, 0.06
_COUNTS = (1, 8, 16, 32, 64, 128, 256, 512)
# Steps of the precoders on all subcarriers, which are dear.
_STEPS_FOR_ONE_BEAM, _STEPS_FOR_STREAMS = 3, 12


def sampled(frequencies_hz: np.ndarray, count: int) -> Sample:
    """The middle one of each of `count` equal parts of the band, from the lowest."""
    order, total = frequencies_hz.argsort(kind="stable"), len(frequencies_hz)
    middles = ((np.arange(count) + 0.5) * total / count).astype(int)
    return Sample(order[middles], ((order.argsort() + 0.5) * count / total).astype(int))


def _overlap(effective: Tensor, reference: Tensor) -> Tensor:
    return times(effective, reference.conj()).sum(-1)


def sample_counts(effective: Tensor, frequencies_hz: np.ndarray, has_nulls: bool) -> Tensor:
    """For each item of E, [items, subcarriers, rows, antennas], the fewest subcarriers that can stand for all."""
    total, undecided = len(frequencies_hz), torch.arange(len(effective), device=effective.device)
    counts = torch.full_like(undecided, total)
    for count in (count for count in _COUNTS if count <= total / 2):
        sample = sampled(frequencies_hz, count)
        # Evenly spaced subcarriers are enough to measure the error, if they fall all over each part.
        probes = np.arange(0, total, max(1, total // max(8 * count, 64)) | 1)
        indices = (torch.as_tensor(x, device=counts.device) for x in (probes, sample.subcarriers[sample.place[probes]]))
        own, near = (effective[undecided[:, None], index] for index in indices)
        both = (squared_norm(own) + squared_norm(near)).sum(1)
        error = (both - 2 * power(_overlap(own, near)).sqrt().sum(1)) / (both / 2 + TINY)
        is_enough = error.amax(-1) < (_FLAT if count == 1 else _COHERENT_FOR_NULLS if has_nulls else _COHERENT)
        counts[undecided[is_enough]], undecided = count, undecided[~is_enough]
        if not len(undecided):
            break
    return counts


def transferred(merit: Merit, variables: Variables, reference: Tensor, effective: Tensor) -> Variables:
    """The precoder's variables for the channel `effective`, from those for a similar one."""
    return merit.precoding.rotated(variables, phase(_overlap(effective, reference))) if merit.has_nulls else variables


def on_all_subcarriers(search: Search, sample: Sample, effective: Tensor) -> Search:
    """Each subcarrier starts its precoder from the sampled one that stands for it, and takes some steps of its own."""
    merit, everywhere = search.problem.merit, (slice(None), slice(None), sample.place)
    reference, variables = take((search.problem.effective(search.point.surface), search.point.precoder), everywhere)
    problem, point = precoder_problem(merit, effective, transferred(merit, variables, reference, effective))
    steps = _STEPS_FOR_ONE_BEAM if merit.objective.single_beam else _STEPS_FOR_STREAMS
    return Search(problem, search.optimiser, point).ascended(steps)
