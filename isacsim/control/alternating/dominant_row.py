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

from isacsim.base.tensors import TINY, fixed_noise, identity, normalised, phase, squared_norm
from isacsim.control.optimisation.ascent import StoppingCriterion, best_starts
from isacsim.control.optimisation.merit import Merit
from isacsim.metrics.links import Links

# A row dominates when all the others together can add at most this share to what it is sure to reach.
_MINOR = 0.1
_STARTS = 6
# Rounds and momentum: first from all the starts, and then from the best one until it gains no more.
_FIRST_STAGE = (5, 1.0)
_LATER_STAGES = ((7, 0.7), (7, 0.85), (10, 0.9))
_TINY_SINGLE = 1e-30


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
    def of(links: Links, merit: Merit, size: int) -> "DominantRow | None":
        """None with no surface, or where the precoder or the objective gives the other rows a say."""
        # In a product each side counts, however weak it is.
        may_dominate = merit.objective.convex | (merit.weights[:, 0].prod(-1) == 0)
        if not links.elements or merit.policy == "rzf" or not may_dominate.any():
            return None
        (rows, antennas), device = links.direct.shape[-2:], links.direct.device
        outgoing = _group_norms(links.outgoing[..., None], size)
        ceiling = sent = squared_norm(links.direct).sqrt() + vecdot(
            outgoing, _group_norms(links.incoming, size)[:, None]
        )
        if fixed := merit.fixed:
            fed = fixed.element_power.unflatten(-1, (outgoing.shape[-1], -1)).sum(-1).sqrt()
            sent = fixed.direct_power.sqrt() + vecdot(outgoing, fed[:, None])
        is_target = torch.arange(rows, device=device) >= links.users
        weights = merit.weights[:, 0]
        worth = torch.where(is_target, weights[:, 1:] * ceiling.square(), weights[:, :1]) * sent.square()
        most, row = worth.max(-1)
        # A row reaches its ceiling to within about the number of antennas, on each of an echo's two ways.
        dominates = may_dominate & (worth.sum(-1) - most < most * (_MINOR / antennas**2))
        at = (torch.arange(len(row), device=device), row)
        return DominantRow(links, merit, size, row, dominates, outgoing[at], ceiling[at])

    @property
    def at(self) -> tuple[Tensor, Tensor]:
        """The row's index into [items, rows, ...]."""
        return torch.arange(len(self.row), device=self.row.device), self.row

    def __getitem__(self, items: Tensor) -> "DominantRow":
        tensors = (x[items] for x in (self.row, self.dominates, self.outgoing, self.ceiling))
        return DominantRow(self.links[items], self.merit[items], self.size, *tensors)

    def search(self, stopping: StoppingCriterion) -> tuple[Tensor, Tensor]:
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
            active &= (value[:, 0, 1] - value[:, 0, 0]).abs() > max(stopping.tolerance / 3, 1e-6)
            busy = active.nonzero()[:, 0]
            if not len(busy) or spent >= stopping.steps:
                break
            if len(busy) <= 0.6 * len(items):
                items, active, gradient, row = items[busy], active[busy], gradient[busy], row[busy]
        return torch.complex(*found[:, 0].double().chunk(2, -1)), rounds

    def _real_row(self) -> "_RealRow":
        links, fixed = self.links, self.merit.fixed
        scale = (self.ceiling + TINY).reciprocal()[:, None]
        lengths = (self.outgoing * scale).repeat_interleave(self.size, -1)
        cascade = torch.view_as_real(links.incoming.resolve_conj()).flatten(2) * lengths[..., None]
        back = _real_form(torch.view_as_complex(cascade.float().unflatten(2, (-1, 2))).mT, conjugate=True)
        direct = _real_form((links.direct[self.at] * scale)[:, None])[:, :1]
        beams = eye = identity(direct.shape[-1], direct).expand(len(direct), -1, -1)
        if fixed is not None:
            precoder = normalised(fixed.matrix[:, 0])
            beams = _real_form(bmm(precoder, precoder.mH))
        counts = torch.stack([self.row >= links.users, torch.ones_like(self.dominates)], -1).float()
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
            feed = feed / (feed.abs().amax((1, 2), keepdim=True) + _TINY_SINGLE)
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
        tiny, last, factors = gradient.new_full((), _TINY_SINGLE), None, []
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
