"""A merit function over a manifold: the one problem that every search solves."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor

from isacsim.control.manifolds.manifold import Gradient, Manifold
from isacsim.control.manifolds.phases import Phases
from isacsim.control.optimisation.merit import Merit
from isacsim.control.precoders.precoding import Variables


class Point(NamedTuple):
    """The variables of a design. Every tensor begins [items, starts].

    Attributes:
        surface: A point on the manifold.
        precoder: What the precoder policy leaves free.
    """

    surface: Tensor
    precoder: Variables = None


@dataclass(frozen=True, eq=False)
class Problem:
    """Surface and precoders together, on some subcarriers. A step holds the surface's coordinates first.

    Attributes:
        merit: An ascent needs only its `evaluate`, `memory` and `__getitem__`.
        direct: The part of E that passes the surface by, [items, subcarriers, rows, antennas].
    """

    manifold: Manifold
    merit: Merit
    direct: Tensor

    @property
    def memory(self) -> int:
        return max(self.manifold.memory, self.merit.memory)

    def effective(self, surface: Tensor) -> Tensor:
        """E, [items, starts, subcarriers, rows, antennas]."""
        return self.direct[:, None] + self.manifold.reflected(surface)

    def evaluate(self, point: Point) -> tuple[Tensor, Gradient]:
        reflected, pullback = self.manifold.linearised(point.surface)
        value, on_channel, of_precoder = self.merit.evaluate(self.direct[:, None] + reflected, point.precoder)
        subcarriers = self.direct.shape[1]
        of_surface = pullback(on_channel if subcarriers == 1 else on_channel / subcarriers)
        if of_precoder is None:
            return value, of_surface
        slope, scale = of_precoder
        if subcarriers > 1:
            slope, scale = slope / subcarriers, scale * subcarriers
        slopes, scales = [of_surface.slope, slope.flatten(2)], [of_surface.inverse_curvature, scale.flatten(2)]
        return value, Gradient(torch.cat(slopes, -1), torch.cat(scales, -1))

    def retraction(self, point: Point, step: Tensor) -> Point:
        """The point one step away."""
        of_surface, of_precoder = step.tensor_split([self.manifold.coordinates], -1)
        surface = self.manifold.retraction(point.surface, of_surface)
        if point.precoder is None:
            return Point(surface)
        of_precoder = of_precoder.unflatten(-1, (self.direct.shape[1], -1))
        return Point(surface, self.merit.precoding.retraction(point.precoder, of_precoder))

    def value(self, point: Point) -> Tensor:
        return self.merit.value(self.effective(point.surface), point.precoder)

    def levels(self, point: Point) -> tuple[Tensor, Tensor]:
        return self.merit.levels(self.effective(point.surface), point.precoder)

    def score(self, point: Point) -> Tensor:
        effective = self.effective(point.surface)
        return self.merit.score(effective, self.merit.precoding.precoder(effective, point.precoder))

    def with_merit(self, **changes: Any) -> Self:
        return replace(self, merit=replace(self.merit, **changes))

    def __getitem__(self, items: Tensor | slice) -> Self:
        return type(self)(self.manifold[items], self.merit[items], self.direct[items])


def precoder_problem(merit: Merit, effective: Tensor, variables: Variables = None) -> tuple[Problem, Point]:
    """That of the precoders alone, on the channel of a single start; and these variables as a point of it."""
    channel = effective[:, 0]
    no_elements = Phases(channel[..., :0, :], channel[..., :0])
    return Problem(no_elements, merit, channel), Point(effective[:, :, 0, 0, :0], variables)
