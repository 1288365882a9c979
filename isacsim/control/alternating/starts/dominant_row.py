"""Designs in which one user or target carries nearly all of the objective.

Its channel is u = d + G^T x, and each group can turn its part of that node's link into any x of the same length. So
the search needs no scattering matrix: it runs on the gradient along u, in single precision. The caller finishes
in double.
"""

import itertools
import math
from dataclasses import dataclass

import torch
from torch import Tensor, bmm
from torch.linalg import vecdot

from isacsim.base.numerics import TINY
from isacsim.base.tensors import fixed_noise, identity, normalised, phase, squared_norm
from isacsim.control.alternating.task import Task
from isacsim.control.manifolds.phases import Phases
from isacsim.control.one_beam import aligned, own_links
from isacsim.control.optimisation.lbfgs import LBFGS
from isacsim.control.optimisation.merit import Merit
from isacsim.control.optimisation.problem import Point, Problem
from isacsim.control.optimisation.search import Search, best_starts
from isacsim.control.precoders.beams import unit_beam
from isacsim.metrics.links import Links

# A row dominates when all the others together can add at most this share to what it is sure to reach.
_MINOR = 0.1
_STARTS = 6
# Rounds and momentum: first from all the starts, and then from the best one until it gains no more.
_FIRST_STAGE = (5, 1.0)
_LATER_STAGES = ((7, 0.7), (7, 0.85), (10, 0.9))
_TINY_POWER = 1e-30
# Closed-form rounds in which a connected surface serves the other rows with the freedom that is left.
_ROUNDS_FOR_THE_REST = 2


def dominated_items(task: Task) -> Tensor | None:
    """Where one row dominates, [items]. None where the hardware, precoder or objective gives the other rows a say."""
    merit, has_own_starts = task.merit, task.is_ideal and task.topology.has_ideal_groups and task.warm_start is None
    if merit.has_nulls or not has_own_starts or not task.links.elements or task.links.receivers:
        return None
    # In a product each side counts, however weak it is.
    if not merit.objective.convex and merit.weights.all():
        return None
    may_dominate = merit.objective.convex | ~merit.weights.all((1, 2, 3))
    return may_dominate & DominantRow.of(task.links.on_subcarriers(0), merit, task.topology.group_size).dominates


def dominant_row(task: Task, problem: Problem) -> Search:
    """One start, which serves the dominant row first."""
    links, merit = own_links(problem), problem.merit
    dominant = DominantRow.of(links, merit, links.elements * task.topology.group_size // task.links.elements)
    own, rounds = dominant.search(task.optimiser)
    beam = merit.precoding.nearest(problem.direct, unit_beam(own[:, None, None, :, None].conj()))
    if dominant.size == 1:
        alone = Phases(links.incoming[:, None], links.outgoing[dominant.at][:, None, None])
        surface = alone.aligned(own[:, None, None, None])
    else:
        surface = aligned(problem, torch.zeros_like(links.direct).index_put_(dominant.at, own)[:, None])
        for _ in range(_ROUNDS_FOR_THE_REST):
            surface = aligned(problem, merit.evaluate(problem.effective(surface), beam).on_channel[:, :, 0])
    return Search(problem, task.optimiser, Point(surface, beam), iterations=rounds[:, None])


def _group_norms(rows: Tensor, size: int) -> Tensor:
    """The norm of each run of `size` rows, [..., elements, columns] to [..., groups]."""
    return squared_norm(rows.reshape(*rows.shape[:-2], -1, size * rows.shape[-1])).sqrt()


@dataclass(frozen=True, eq=False)
class DominantRow:
    """The row of each item that is worth most.

    Attributes:
        size: Of a group, in the basis of `links`.
        row: Its index, [items].
        dominates: Whether the other rows are too weak to decide where the search should start, [items].
        outgoing: The norm of its link from each group, [items, groups].
        ceiling: The most that its norm can be, [items].
    """

    links: Links
    merit: Merit
    size: int
    row: Tensor
    dominates: Tensor
    outgoing: Tensor
    ceiling: Tensor

    @staticmethod
    def of(links: Links, merit: Merit, size: int) -> "DominantRow":
        (rows, antennas), device = links.direct.shape[-2:], links.direct.device
        outgoing = _group_norms(links.outgoing[..., None], size)

        def most_of(direct: Tensor, incoming: Tensor) -> Tensor:
            return squared_norm(direct).sqrt() + vecdot(outgoing, _group_norms(incoming, size)[:, None])

        ceiling = sent = most_of(links.direct, links.incoming)
        if (fixed := merit.fixed_precoder) is not None:
            sent = most_of(links.direct @ fixed[:, 0, 0], links.incoming @ fixed[:, 0, 0])
        is_target = torch.arange(rows, device=device) >= links.user_rows
        weights = merit.weights[:, 0, 0]
        worth = torch.where(is_target, weights[:, 1:] * ceiling.square(), weights[:, :1]) * sent.square()
        most, row = worth.max(-1)
        # A row reaches its ceiling to within about the number of antennas, on each of an echo's two ways.
        dominates = worth.sum(-1) - most < most * (_MINOR / antennas**2)
        at = (torch.arange(len(row), device=device), row)
        return DominantRow(links, merit, size, row, dominates, outgoing[at], ceiling[at])

    @property
    def at(self) -> tuple[Tensor, Tensor]:
        """The row's index into [items, rows, ...]."""
        return torch.arange(len(self.row), device=self.row.device), self.row

    def search(self, optimiser: LBFGS) -> tuple[Tensor, Tensor]:
        """The gradient along the row at its best, [items, antennas], and the rounds that it took, [items]."""
        row = self._real_row()
        gradient, value = row.power_iterations(row.initial_gradients(), *_FIRST_STAGE)
        best = best_starts(value[..., -1].double(), 1)
        found = gradient = gradient[best]
        items, rounds = self.at[0], torch.zeros_like(self.row, dtype=torch.int32)
        active, spent = torch.ones_like(self.dominates), 0
        for length, momentum in itertools.chain(_LATER_STAGES, itertools.repeat(_LATER_STAGES[-1])):
            gradient, value = row.power_iterations(gradient, length, momentum)
            spent += length
            found[items[active]], rounds[items[active]] = gradient[active], _FIRST_STAGE[0] + spent
            active &= (value[:, 0, 1] - value[:, 0, 0]).abs() > max(optimiser.tolerance / 3, 1e-6)
            busy = active.nonzero()[:, 0]
            if not len(busy) or spent >= optimiser.max_steps:
                break
            if len(busy) <= 0.6 * len(items):
                items, active, gradient, row = items[busy], active[busy], gradient[busy], row[busy]
        return torch.complex(*found[:, 0].double().chunk(2, -1)), rounds

    def _real_row(self) -> "_RealRow":
        links, fixed = self.links, self.merit.fixed_precoder
        scale = (self.ceiling + TINY).reciprocal()[:, None]
        lengths = (self.outgoing * scale).repeat_interleave(self.size, -1)
        cascade = torch.view_as_real(links.incoming.resolve_conj()).flatten(2) * lengths[..., None]
        back = _real_form(torch.view_as_complex(cascade.float().unflatten(2, (-1, 2))).mT, conjugate=True)
        direct = _real_form((links.direct[self.at] * scale)[:, None])[:, :1]
        beams = eye = identity(direct.shape[-1], direct).expand(len(direct), -1, -1)
        if fixed is not None:
            precoder = normalised(fixed[:, 0, 0])
            beams = _real_form(bmm(precoder, precoder.mH))
        counts = torch.stack([self.row >= links.user_rows, torch.ones_like(self.dominates)], -1).float()
        return _RealRow(back, direct, torch.cat([eye, beams], -1), counts[:, None, :, None], self.size)


def _real_form(matrix: Tensor, conjugate: bool = False) -> Tensor:
    """The real single-precision matrix that acts on rows [real, imaginary] as `matrix`, or its conjugate, does."""
    items, rows, columns = matrix.shape
    form = matrix.new_empty(items, 2, rows, 2, columns, dtype=torch.float32)
    form[:, 0] = torch.view_as_real(matrix.resolve_conj()).mT
    form[:, 1, :, 0], form[:, 1, :, 1] = form[:, 0, :, 1], form[:, 0, :, 0]
    (form[:, 0, :, 1] if conjugate else form[:, 1, :, 0]).neg_()
    return form.view(items, 2 * rows, 2 * columns)


@dataclass(frozen=True, eq=False)
class _RealRow:
    """The dominant row u, in real form and scaled to about 1.

    Attributes:
        back: From a gradient to the wave along it, [items, 2 antennas, 2 elements]. Its transpose takes x to u - d.
        direct: d, [items, 1, 2 antennas].
        forms: The matrices of ||u||^2 and ||P^T u||^2, side by side.
        counts: Whether each of the two is a factor of the row's SNR, [items, 1, 2, 1].
    """

    back: Tensor
    direct: Tensor
    forms: Tensor
    counts: Tensor
    size: int

    def initial_gradients(self) -> Tensor:
        """Fixed noise, tilted towards the strong modes, [items, starts, 2 antennas]."""
        items, width = self.back.shape[:2]
        eye, beams = self.forms.chunk(2, -1)
        tilt = beams + eye * (self.counts[:, :, 0] * (2 / width))
        feed = bmm(bmm(self.back, self.back.mT), tilt)
        # The modes of a larger surface lie closer together, and take a higher power to tell apart. Its starts then
        # differ little, so fewer will do.
        squarings = max(1, round(math.log2(self.back.shape[-1] // 2) / 2) - 1)
        for _ in range(squarings):
            feed = feed / (feed.abs().amax((1, 2), keepdim=True) + _TINY_POWER)
            feed = bmm(feed, feed)
        noise = fixed_noise((_STARTS if squarings < 4 else 2, width), tilt.device).real.float()
        return bmm(bmm(noise.expand(items, -1, -1), tilt), feed)

    def _in_phase(self, gradient: Tensor) -> Tensor:
        """The gradient turned into phase with d, as it is at a maximum. Rounds alone do that slowly where d is weak."""
        real, imag = gradient.chunk(2, -1)
        quadrature = torch.cat([-imag, real], -1)
        along, across = ((x * self.direct).sum(-1, keepdim=True).double() for x in (gradient, quadrature))
        turn = phase(torch.complex(along, across))
        return gradient * turn.real.float() + quadrature * turn.imag.float()

    def power_iterations(self, gradient: Tensor, rounds: int, momentum: float) -> tuple[Tensor, Tensor]:
        """Align each group with the gradient, and take that anew, in turn. It gives the last two log values too."""
        items, starts, width = gradient.shape
        gradient = self._in_phase(gradient) if self.direct.any() else gradient
        # A round is a dozen small operations, so its buffers and their views are made once.
        wave, row, slopes = (gradient.new_empty(items, starts, n) for n in (self.back.shape[-1], width, 2 * width))
        groups, pairs = wave.view(items, starts, 2, -1, self.size), slopes.view(items, starts, 2, width)
        (real, imag), column, forward = groups.chunk(2, 2), row.unsqueeze(2), self.back.mT
        tiny, last, factors = gradient.new_full((), _TINY_POWER), None, []
        for _ in range(rounds):
            bmm(gradient, self.back, out=wave)
            powers = torch.addcmul(tiny, real, real).addcmul_(imag, imag)
            groups.mul_((powers.sum(-1, keepdim=True) if self.size > 1 else powers).rsqrt_())
            bmm(bmm(wave, forward, out=row).add_(self.direct), self.forms, out=slopes)
            factors.append(torch.addcmul(tiny, pairs, column).sum(-1, keepdim=True))
            new = pairs.mul_(self.counts / factors[-1]).sum(2)
            gradient, last = new if last is None else torch.lerp(last, new, 1 + momentum), new
        return gradient, (torch.cat(factors[-2:], -1).abs().log() * self.counts).sum(2)

    def __getitem__(self, items: Tensor) -> "_RealRow":
        return _RealRow(self.back[items], self.direct[items], self.forms[items], self.counts[items], self.size)
