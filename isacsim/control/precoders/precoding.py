"""The interface of a precoder policy, and the two simplest: a fixed matrix, and one free beam."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import torch
from torch import Tensor

from isacsim.base.numerics import TINY
from isacsim.base.tensors import fixed_noise, inner, normalised, squared_norm
from isacsim.control.manifolds.manifold import Gradient
from isacsim.control.precoders.beams import leading_subspace, unit_beam
from isacsim.control.tuning import SQUARINGS
from isacsim.metrics.layout import Layout

# What a policy leaves free: None, a tensor or a named tuple of them, each [items, starts, subcarriers, ...].
Variables = Any

# The chain rule. It takes the derivatives along the conjugates of E and of the precoder, and the Lagrangian's penalty.
# It gives the whole derivative along E, and the gradient in the variables, [items, starts, subcarriers, coordinates].
Pullback = Callable[[Tensor, Tensor, Tensor | None], tuple[Tensor, Gradient | None]]


@dataclass(frozen=True, eq=False)
class Precoding(ABC):
    """A precoder as a function of the channel and of some variables. The defaults are for a policy with no variables.

    Attributes:
        policy: The `precoder=` that it stands for.
        memory: How many steps L-BFGS should remember under it.
    """

    layout: Layout

    policy: ClassVar[str] = "optimal"
    memory: ClassVar[int] = 6

    @property
    def of_dfbs(self) -> "Precoding":
        """The same policy for the DFBS's columns alone."""
        return self

    @abstractmethod
    def linearised(self, effective: Tensor, variables: Variables) -> tuple[Tensor, Pullback]:
        """The precoder, and the chain rule through it."""

    def precoder(self, effective: Tensor, variables: Variables) -> Tensor:
        return self.linearised(effective, variables)[0]

    def retraction(self, variables: Variables, step: Tensor) -> Variables:
        """The variables one step away."""
        return variables

    def start(self, effective: Tensor, sides: Tensor) -> Variables:
        """For starts that favour the users' and the targets' side by so much, [starts, 2]."""
        return None

    def nearest(self, effective: Tensor, precoder: Tensor) -> Variables:
        """Those of a single start that give about this precoder, which is one of the policy's."""
        return None

    def serving(self, effective: Tensor, is_served: Tensor) -> Variables:
        """Those that share the power among the rows with a 1, [items, starts, subcarriers, user rows]; or None."""
        return None

    def modes(self, effective: Tensor) -> Tensor:
        """E with the rows among which `serving` chooses."""
        return effective

    def rotated(self, variables: Variables, turn: Tensor) -> Variables:
        """Those that act alike once each row of E is multiplied by a phasor, [items, starts, subcarriers, rows]."""
        return variables

    def towards(self, variables: Variables, on_precoder: Callable[[], Tensor], pace: float) -> Variables:
        """Moved this share of the way to the best for the objective's tangent, if that has a closed form."""
        return variables

    def relaxed(self) -> Self | None:
        """With more freedom, for a last ascent, if there is any that could matter."""
        return None

    def __getitem__(self, items: Tensor | slice) -> Self:
        return self


@dataclass(frozen=True, eq=False)
class FixedPrecoding(Precoding):
    """The design must use this `matrix`, [items, 1, 1, antennas, streams]."""

    matrix: Tensor

    policy = "fixed"

    def linearised(self, effective: Tensor, variables: None) -> tuple[Tensor, Pullback]:
        return self.matrix, lambda on_channel, *_: (on_channel, None)

    def __getitem__(self, items: Tensor | slice) -> Self:
        return replace(self, matrix=self.matrix[items])


class BeamPrecoding(Precoding):
    """The "optimal" policy where one beam is enough. Its variable is that beam, on the unit sphere."""

    def linearised(self, effective: Tensor, variables: Tensor) -> tuple[Tensor, Pullback]:
        def pullback(on_channel: Tensor, on_beam: Tensor, _: Tensor | None) -> tuple[Tensor, Gradient]:
            slope = 2 * torch.view_as_real(on_beam - inner(variables, on_beam) * variables).flatten(3)
            curvature = 2 * squared_norm(on_beam, 2).sqrt() + TINY
            return on_channel, Gradient(slope, curvature.reciprocal()[..., None].expand_as(slope))

        return variables, pullback

    def retraction(self, variables: Tensor, step: Tensor) -> Tensor:
        return normalised(variables + complex_step(step, variables))

    def start(self, effective: Tensor, sides: Tensor) -> Tensor:
        """A mix of the two sides' strongest beams."""
        probes = fixed_noise((2, len(sides), self.layout.antennas, 1), effective.device)[:, :, None]
        beam = effective.new_zeros(())
        for side, rows in enumerate((self.layout.of_users(effective), self.layout.of_targets(effective))):
            strongest = normalised(leading_subspace(rows.mH @ rows, SQUARINGS - 1) @ probes[side])
            beam = beam + sides[:, side, None, None, None] * strongest
        return unit_beam(beam)

    def nearest(self, effective: Tensor, precoder: Tensor) -> Tensor:
        return precoder

    def towards(self, variables: Tensor, on_precoder: Callable[[], Tensor], pace: float) -> Tensor:
        return unit_beam(torch.lerp(variables, normalised(on_precoder()), pace))


def complex_step(step: Tensor, like: Tensor) -> Tensor:
    """A step's real coordinates, in pairs, as complex entries of this shape."""
    return torch.complex(step[..., ::2], step[..., 1::2]).view(like.shape)
