"""The augmented Lagrangian, which turns "the smallest term, with every margin held" into one smooth function.

Nocedal and Wright, "Numerical Optimization", describe the method.
Terms and margins are first brought to levels in about natural-log units, so that one penalty and tolerance suit all.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from isacsim.base.numerics import TINY
from isacsim.base.tensors import choose
from isacsim.control.tuning import NO_SIGNAL

# Terms and margins at some probes, [items, probes, entries], given a factor on the channel and on the precoder, and
# the size of the noise that stands in for a row with no signal.
Probe = Callable[[float, float], tuple[Tensor, Tensor]]

# The value of a point at which a function, or its gradient, is NaN. No step to it is taken.
FAILED = -1e100
_MISSED, _SPARED, _UNEVEN = 5e-4, 1e-3, 5e-4
# A term that is no power, such as a level in dB, has one unit of level for so many units of log power.
_LINEAR_SPAN = 3


@dataclass(frozen=True, eq=False)
class Lagrangian:
    """Each tensor is [items, 1, entries], or has a last axis of 1 where one number serves all entries.

    Attributes:
        weights: The multipliers of the terms, which add up to 1.
        multipliers: Of the margins.
        penalty: How fast those follow a shortfall.
        aim: The level at which margins are held.
        live_terms: Those that the design can change. The others are left out, and likewise the margins.
        term_scale: A term is linear below this, and logarithmic above. None is a plain logarithm.
        margin_scale: Likewise. None takes the margins as they are.
    """

    weights: Tensor
    multipliers: Tensor
    penalty: Tensor
    aim: Tensor
    live_terms: Tensor
    live_margins: Tensor
    term_scale: Tensor | None
    margin_scale: Tensor | None

    @staticmethod
    def fitted(probe: Probe, is_power_law: bool, penalty: float) -> "Lagrangian":
        """For the terms and margins that `probe` shows."""
        plain, fainter = probe(1, NO_SIGNAL), probe(1, NO_SIGNAL * 1e-5)
        below, above = (probe(math.exp(step / 4), NO_SIGNAL) for step in (-1, 1))
        terms, margins = (_is_live(*same) for same in zip(plain, fainter, above, strict=True))
        terms = terms | ~terms.any(-1, keepdim=True)
        weights, zero = terms.double() / terms.sum(-1, keepdim=True), plain[0].new_zeros(len(terms), 1, 1)
        if is_power_law:
            return Lagrangian(weights, zero * margins, zero + penalty, zero, terms, margins, None, None)
        term_scale = _term_scale(below[0], plain[0], above[0], terms)
        margin_scale = _margin_scale(below[1], plain[1], above[1])
        # A margin of the user's own counts as held only if it is not below zero at all.
        return Lagrangian(
            weights, zero * margins, zero + penalty, zero + 2 * _MISSED, terms, margins, term_scale, margin_scale
        )

    def live(self, terms: Tensor, margins: Tensor) -> tuple[Tensor, Tensor]:
        """With infinity in place of those that are left out."""
        return torch.where(self.live_terms, terms, math.inf), torch.where(self.live_margins, margins, math.inf)

    def levels(self, terms: Tensor, margins: Tensor) -> tuple[Tensor, Tensor]:
        """Of the terms, and of the margins less their aim."""
        if self.term_scale is None or self.margin_scale is None:
            return (terms + TINY).log(), margins - self.aim
        return (terms / self.term_scale).asinh(), (margins / self.margin_scale).asinh() - self.aim

    def level_slopes(self, terms: Tensor, margins: Tensor) -> tuple[Tensor, Tensor | float]:
        """The derivatives of `levels`."""
        if self.term_scale is None or self.margin_scale is None:
            return (terms + TINY).reciprocal(), 1.0
        return terms.hypot(self.term_scale).reciprocal(), margins.hypot(self.margin_scale).reciprocal()

    def smooth_minimum(self, levels: Tensor) -> tuple[Tensor, Tensor]:
        """Its value, and its slopes, which are the next weights: those that minimise it, on the simplex."""
        if levels.shape[-1] == 1:
            return levels[..., 0], torch.ones_like(levels)
        levels = torch.where(self.live_terms, levels, math.inf)
        least = levels.amin(-1, keepdim=True)
        spare = (levels - least).clamp_max(1e6)
        wanted = self.weights - self.penalty * spare
        ranked = wanted.sort(-1, descending=True).values.cumsum(-1) - 1
        count = torch.arange(1, levels.shape[-1] + 1, dtype=levels.dtype, device=levels.device)
        weights = (wanted - (ranked / count).amax(-1, keepdim=True)).clamp_min(0)
        return least[..., 0] + (weights * spare + (weights - self.weights).square() / (2 * self.penalty)).sum(
            -1
        ), weights

    def cost(self, margins: Tensor) -> tuple[Tensor, Tensor]:
        """What the margins' levels cost, and how fast that falls with each, which are the next multipliers."""
        forces = torch.where(self.live_margins, (self.multipliers - self.penalty * margins).clamp_min(0), 0)
        return ((forces - self.multipliers) * (forces + self.multipliers) / (2 * self.penalty)).sum(-1), forces

    def is_satisfied(self, terms: Tensor, margins: Tensor) -> Tensor:
        """Whether the margins just hold where they cost anything, and the terms that count are even."""
        weights, forces = self.smooth_minimum(terms)[1], self.cost(margins)[1]
        terms = torch.where(self.live_terms, terms, math.inf)
        excess = (weights * (terms - terms.amin(-1, keepdim=True)).clamp_max(1e6)).sum(-1)
        uneven = excess > (_UNEVEN if self.term_scale is None else _UNEVEN / _LINEAR_SPAN)
        off = self.live_margins & ((margins < -_MISSED) | ((forces > 0) & (margins * forces.clamp_min(1) > _SPARED)))
        return ~(uneven | off.any(-1))

    def updated(self, terms: Tensor, margins: Tensor, growth: float, where: Tensor | None = None) -> "Lagrangian":
        """One step of the method of multipliers from these levels, for the items in `where`, [items, 1]."""
        old = (self.weights, self.multipliers, self.penalty)
        new = (self.smooth_minimum(terms)[1], self.cost(margins)[1], self.penalty * growth)
        weights, multipliers, penalty = (
            x if where is None else choose(where, x, y) for x, y in zip(new, old, strict=True)
        )
        return replace(self, weights=weights, multipliers=multipliers, penalty=penalty)

    def for_moves(self, terms: Tensor, margins: Tensor, penalty: Tensor | None) -> "Lagrangian":
        """For a search over discrete components, with a mild `penalty` if a free precoder can make up for a move.

        Without one, the components alone must even the terms and hold the margins.
        """
        if penalty is None:
            return self.updated(terms, margins, 4)
        updated = self.updated(terms, margins, 1)
        return replace(updated, multipliers=updated.multipliers.clamp_max(30), penalty=penalty)


def _is_live(plain: Tensor, fainter: Tensor, stronger: Tensor) -> Tensor:
    """Entries that vary, and do not rest on the noise that stands in for no signal."""
    spread = torch.fmax((plain - plain[:, :1]).abs(), (plain - stronger).abs())
    return ((spread > 0) & ((plain - fainter).abs() <= 1e-3 * spread.minimum(plain.abs()))).any(1, keepdim=True)


def _power_law(below: Tensor, plain: Tensor, above: Tensor) -> tuple[Tensor, Tensor]:
    """Of a + b power^k through three values a unit of log power apart: the slope along log power, and k."""
    lower, upper = plain - below, above - plain
    return (lower + upper) / 2, torch.where(lower * upper > 0, (upper / lower).log().clamp(-2, 2), 0)


def _term_scale(below: Tensor, plain: Tensor, above: Tensor, live: Tensor) -> Tensor:
    """Small for a power, whose logarithm then counts. For a level in dB or a rate, some dB's worth."""
    weakest = torch.where(live, plain, math.inf).nan_to_num(math.inf).argmin(-1, keepdim=True)
    below, plain, above = (x.gather(-1, weakest) for x in (below, plain, above))
    slope, exponent = _power_law(below, plain, above)
    linear_part = (_LINEAR_SPAN * slope.abs() * (1 - exponent.abs()).clamp_min(0)).nanmedian(1, keepdim=True).values
    return torch.maximum(linear_part, 0.01 * plain.abs().nanmedian(1, keepdim=True).values).nan_to_num(1.0) + 1e-100


def _margin_scale(below: Tensor, plain: Tensor, above: Tensor) -> Tensor:
    """Its slope along log power where it is zero, which is the floor itself for `snr - floor`, and 4.3 in dB."""
    slope, exponent = _power_law(below, plain, above)
    at_zero, size = (
        (slope - exponent * plain).abs().nanmedian(1, keepdim=True).values,
        plain.abs().nanmedian(1, keepdim=True).values,
    )
    return torch.where(at_zero > 1e-9 * size, at_zero, size).nan_to_num(1.0) + 1e-100
