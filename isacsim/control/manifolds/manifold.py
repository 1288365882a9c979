"""The interface of a manifold, in the terms of Absil et al., "Optimization Algorithms on Matrix Manifolds"."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, Self

import torch
from torch import Tensor

from isacsim.base.numerics import TINY
from isacsim.base.tensors import take
from isacsim.control.tuning import WEAKEST_PART
from isacsim.surface.scattering import Scattering


class Gradient(NamedTuple):
    """In real local coordinates, whose unit is about a radian. Each is [items, starts, coordinates].

    Attributes:
        slope: The Riemannian gradient.
        inverse_curvature: A guess at the inverse Hessian's diagonal, which preconditions the ascent.
    """

    slope: Tensor
    inverse_curvature: Tensor


# The chain rule. It takes the derivative of a real function along the conjugate of the channel.
Pullback = Callable[[Tensor], Gradient]


class Manifold(ABC):
    """The settings of a surface on some links. A subclass is a dataclass whose tensors begin with the axis of items."""

    @property
    def memory(self) -> int:
        """How many steps L-BFGS should remember on it."""
        return 6

    @property
    @abstractmethod
    def coordinates(self) -> int:
        """Of a step."""

    @abstractmethod
    def linearised(self, surface: Tensor) -> tuple[Tensor, Pullback]:
        """The reflected channel, and the chain rule through it."""

    @abstractmethod
    def retraction(self, surface: Tensor, step: Tensor) -> Tensor:
        """The surface one step away."""

    @abstractmethod
    def scattering(self, surface: Tensor) -> Scattering:
        """Of a single start, given without the axis of starts."""

    @abstractmethod
    def nearest(self, scattering: Scattering) -> Tensor:
        """A single start at or near this scattering matrix."""

    def reflected(self, surface: Tensor) -> Tensor:
        return self.linearised(surface)[0]

    def __getitem__(self, items: Tensor | slice) -> Self:
        return take(self, items)


class AlignableManifold(Manifold):
    """One on which the best surface for a linear objective has a closed form, so that a search needs no given start."""

    @abstractmethod
    def aligned(self, gradient: Tensor) -> Tensor:
        """The surface whose reflected channel points furthest along `gradient`."""

    @abstractmethod
    def links(self) -> tuple[Tensor, Tensor]:
        """The incoming and the outgoing link, in the manifold's own basis."""


def inverse_curvature(strength: Tensor) -> Tensor:
    """The step that turns each part fully towards its gradient, held back where a part is much weaker than the rest."""
    return (torch.add(strength, strength.mean(-1, keepdim=True), alpha=WEAKEST_PART) + TINY).reciprocal()
