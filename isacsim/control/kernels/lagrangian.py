"""The augmented Lagrangian of an objective whose terms and margins are power ratios."""

import math
from typing import NamedTuple

from isacsim.base.numerics import TINY
from isacsim.control.kernels.compiler import Array, helper, with_methods


@helper
def _simplex_threshold(x: Array) -> float:
    """The entries exceed it by 1 in all. Each pass either drops an entry or changes nothing."""
    threshold = -math.inf
    for _ in range(len(x)):
        total, above = -1.0, 0
        for n in range(len(x)):
            if x[n] > threshold:
                total += x[n]
                above += 1
        threshold = total / above
    return threshold


@with_methods
class Lagrangian(NamedTuple):
    """Each method takes linear ratios, and leaves in their place the merit function's slope along each.

    Attributes:
        weights: Of the terms, [items, terms], and -1 for one that is left out.
        multipliers: Of the margins, likewise.
        floors: The logarithm of the ratio at which margins are held, [items].
        penalty: [items].
    """

    weights: Array
    multipliers: Array
    floors: Array
    penalty: Array

    def smooth_minimum(self, item: int, ratios: Array, buffer: Array) -> float:
        weights, penalty, least = self.weights[item], self.penalty[item], math.inf
        levels, wanted = buffer[: len(ratios)], buffer[len(ratios) : 2 * len(ratios)]
        for n in range(len(ratios)):
            levels[n] = math.log(ratios[n] + TINY) if weights[n] >= 0 else math.inf
            least = min(least, levels[n])
        for n in range(len(ratios)):
            wanted[n] = weights[n] - penalty * (levels[n] - least)
        threshold, value = _simplex_threshold(wanted), 0.0
        for n in range(len(ratios)):
            weight = max(wanted[n] - threshold, 0.0)
            if weights[n] >= 0:
                value += weight * (levels[n] - least) + (weight - weights[n]) ** 2 / (2 * penalty)
            ratios[n] = weight / (ratios[n] + TINY)
        return least + value

    def cost(self, item: int, ratios: Array) -> float:
        multipliers, penalty, total = self.multipliers[item], self.penalty[item], 0.0
        for n in range(len(ratios)):
            force = 0.0
            if n < len(multipliers) and multipliers[n] >= 0:
                force = max(multipliers[n] - penalty * (math.log(ratios[n] + TINY) - self.floors[item]), 0.0)
                total += (force - multipliers[n]) * (force + multipliers[n]) / (2 * penalty)
            ratios[n] = force / (ratios[n] + TINY)
        return total
