"""Designs in which one user or target carries nearly all of the objective.

Its channel is u = d + G^T x, and each group can turn its part of that node's link into any x of the same length. So
the search needs no scattering matrix: it runs on the pull on u, in single precision, and the caller finishes in double.
"""

import itertools
import math
from dataclasses import dataclass

import torch
from torch import Tensor, bmm
from torch.linalg import vecdot

from isacsim.control.ascent import Effort, best_starts
from isacsim.control.goals import FreeBeamGoal, Goal
from isacsim.control.objectives import WeightedSNRdB
from isacsim.metrics.links import Links
from isacsim.tensors import TINY, fixed_noise, identity, normalised, phase, squared_norm

# A row leads when all the others together can add at most this share to what it is sure to reach.
_MINOR = 0.1
_STARTS = 6
# Rounds and momentum: first from all the starts, and then in laps from the best one until it gains no more.
_HEAT = (5, 1.0)
_LAPS = ((7, 0.7), (7, 0.85), (10, 0.9))
_TINY_SINGLE = 1e-30


def _group_norms(rows: Tensor, size: int) -> Tensor:
    """The norm of each run of `size` rows, [..., elements, columns] to [..., groups]."""
    return squared_norm(rows.reshape(*rows.shape[:-2], -1, size * rows.shape[-1])).sqrt()


class Lead:
    """The row of each item that is worth most.

    Attributes:
        row: Its index, [items].
        leads: Whether the other rows are too weak to decide where the search should start, [items].
    """

    def __init__(self, links: Links, goal: Goal, size: int) -> None:
        self.links, self.goal, self.size = links, goal, size
        (rows, antennas), device = links.direct.shape[-2:], links.direct.device
        self.outgoing = _group_norms(links.outgoing[..., None], size)

        def ceiling(direct: Tensor, incoming: Tensor) -> Tensor:
            return squared_norm(direct).sqrt() + vecdot(self.outgoing, _group_norms(incoming, size)[:, None])

        self.ceiling = sent = ceiling(links.direct, links.incoming)
        if goal.fixed is not None:
            sent = ceiling(bmm(links.direct, goal.fixed[:, 0]), bmm(links.incoming, goal.fixed[:, 0]))
        is_target = torch.arange(rows, device=device) >= links.users
        weights = goal.weights[:, 0]
        worth = torch.where(is_target, weights[:, 1:] * self.ceiling.square(), weights[:, :1]) * sent.square()
        most, self.row = worth.max(-1)
        self.at = (torch.arange(len(most), device=device), self.row)
        # A row reaches its ceiling to within about the number of antennas, on each of an echo's two ways.
        self.leads = worth.sum(-1) - most < most * (_MINOR / antennas**2)
        if isinstance(goal.objective, WeightedSNRdB):
            self.leads &= weights.prod(-1) == 0

    @staticmethod
    def applies(links: Links, goal: Goal) -> bool:
        """Whether there is a surface, and a precoder that no other row has a say in."""
        return links.elements > 0 and (goal.fixed is not None or isinstance(goal, FreeBeamGoal))

    def search(self, effort: Effort) -> tuple[Tensor, Tensor]:
        """The pull on the row at its best, [items, antennas], and the rounds that it took, [items]."""
        path = self._path()
        pull, value = path.climb(path.seeds(), *_HEAT)
        best = best_starts(value[..., -1].double(), 1)
        found = pull = pull[best]
        items, rounds = self.at[0], torch.zeros_like(self.row, dtype=torch.int32)
        active, spent = torch.ones_like(self.leads), 0
        for length, momentum in itertools.chain(_LAPS, itertools.repeat(_LAPS[-1])):
            pull, value = path.climb(pull, length, momentum)
            spent += length
            found[items[active]], rounds[items[active]] = pull[active], _HEAT[0] + spent
            active &= (value[:, 0, 1] - value[:, 0, 0]).abs() > max(effort.tolerance / 3, 1e-6)
            busy = active.nonzero()[:, 0]
            if not len(busy) or spent >= effort.steps:
                break
            if len(busy) <= 0.6 * len(items):
                items, active, pull, path = items[busy], active[busy], pull[busy], path[busy]
        return torch.complex(*found[:, 0].double().chunk(2, -1)), rounds

    def _path(self) -> "_Path":
        links, fixed = self.links, self.goal.fixed
        scale = (self.ceiling[self.at] + TINY).reciprocal()[:, None]
        lengths = (self.outgoing[self.at] * scale).repeat_interleave(self.size, -1)
        cascade = torch.view_as_real(links.incoming.resolve_conj()).flatten(2) * lengths[..., None]
        back = _real_form(torch.view_as_complex(cascade.float().unflatten(2, (-1, 2))).mT, conjugate=True)
        direct = _real_form((links.direct[self.at] * scale)[:, None])[:, :1]
        beams = eye = identity(direct.shape[-1], direct).expand(len(direct), -1, -1)
        if fixed is not None:
            precoder = normalised(fixed[:, 0])
            beams = _real_form(bmm(precoder, precoder.mH))
        counts = torch.stack([self.row >= links.users, torch.ones_like(self.leads)], -1).float()
        return _Path(back, direct, torch.cat([eye, beams], -1), counts[:, None, :, None], self.size)


def _real_form(matrix: Tensor, conjugate: bool = False) -> Tensor:
    """The real single-precision matrix that acts on rows [real, imaginary] as `matrix`, or its conjugate, does."""
    items, rows, columns = matrix.shape
    form = matrix.new_empty(items, 2, rows, 2, columns, dtype=torch.float32)
    form[:, 0] = torch.view_as_real(matrix.resolve_conj()).mT
    form[:, 1, :, 0], form[:, 1, :, 1] = form[:, 0, :, 1], form[:, 0, :, 0]
    (form[:, 0, :, 1] if conjugate else form[:, 1, :, 0]).neg_()
    return form.view(items, 2 * rows, 2 * columns)


@dataclass(frozen=True, eq=False)
class _Path:
    """The leading row u, in real form and scaled to about 1.

    Attributes:
        back: From a pull to the wave that follows it, [items, 2 antennas, 2 elements]. Its transpose takes x to u - d.
        direct: d, [items, 1, 2 antennas].
        forms: The matrices of ||u||^2 and ||P^T u||^2, side by side.
        counts: Whether each of the two is a factor of the row's SNR, [items, 1, 2, 1].
    """

    back: Tensor
    direct: Tensor
    forms: Tensor
    counts: Tensor
    size: int

    def seeds(self) -> Tensor:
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

    def _in_phase(self, pull: Tensor) -> Tensor:
        """The pull turned into phase with d, as it is at a summit. Rounds alone do that slowly where d is weak."""
        real, imag = pull.chunk(2, -1)
        quadrature = torch.cat([-imag, real], -1)
        along, across = ((x * self.direct).sum(-1, keepdim=True).double() for x in (pull, quadrature))
        turn = phase(torch.complex(along, across))
        return pull * turn.real.float() + quadrature * turn.imag.float()

    def climb(self, pull: Tensor, rounds: int, momentum: float) -> tuple[Tensor, Tensor]:
        """Align each group with the pull and take the pull there, in turn. It gives the last two log values too."""
        items, starts, width = pull.shape
        pull = self._in_phase(pull) if self.direct.any() else pull
        # A round is a dozen small operations, so its buffers and their views are made once.
        wave, path, slopes = (pull.new_empty(items, starts, n) for n in (self.back.shape[-1], width, 2 * width))
        groups, pairs = wave.view(items, starts, 2, -1, self.size), slopes.view(items, starts, 2, width)
        (real, imag), column, forward = groups.chunk(2, 2), path.unsqueeze(2), self.back.mT
        tiny, last, factors = pull.new_full((), _TINY_SINGLE), None, []
        for _ in range(rounds):
            bmm(pull, self.back, out=wave)
            powers = torch.addcmul(tiny, real, real).addcmul_(imag, imag)
            groups.mul_((powers.sum(-1, keepdim=True) if self.size > 1 else powers).rsqrt_())
            bmm(bmm(wave, forward, out=path).add_(self.direct), self.forms, out=slopes)
            factors.append(torch.addcmul(tiny, pairs, column).sum(-1, keepdim=True))
            new = pairs.mul_(self.counts / factors[-1]).sum(2)
            pull, last = new if last is None else torch.lerp(last, new, 1 + momentum), new
        return pull, (torch.cat(factors[-2:], -1).abs().log() * self.counts).sum(2)

    def __getitem__(self, items: Tensor) -> "_Path":
        return _Path(self.back[items], self.direct[items], self.forms[items], self.counts[items], self.size)
