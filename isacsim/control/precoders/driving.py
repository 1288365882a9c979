"""A precoder policy on the DFBS's columns of E alone, where a bistatic receiver has further ones."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

from torch import Tensor

from isacsim.control.manifolds.manifold import Gradient
from isacsim.control.precoders.precoding import Precoding, Pullback, Variables
from isacsim.metrics.layout import Layout


def driving(layout: Layout, precoding: Precoding) -> Precoding:
    """For the whole of this layout, from a policy for its DFBS."""
    return DrivingPrecoding(layout, precoding) if layout.receivers else precoding


@dataclass(frozen=True, eq=False)
class DrivingPrecoding(Precoding):
    """Its precoders are those of the `inner` policy, with a row of zeros for each of the receiver's antennas."""

    inner: Precoding

    @property
    def policy(self) -> str:  # type: ignore[override]
        return self.inner.policy

    @property
    def memory(self) -> int:  # type: ignore[override]
        return self.inner.memory

    @property
    def of_dfbs(self) -> Precoding:
        return self.inner

    def linearised(self, effective: Tensor, variables: Variables) -> tuple[Tensor, Pullback]:
        layout = self.layout
        precoder, inner = self.inner.linearised(layout.driven(effective), variables)

        def pullback(on_channel: Tensor, on_precoder: Tensor, penalty: Tensor | None) -> tuple[Tensor, Gradient | None]:
            on_driven, gradient = inner(layout.driven(on_channel), layout.unpadded(on_precoder), penalty)
            layout.driven(on_channel).copy_(on_driven)
            return on_channel, gradient

        return layout.padded(precoder), pullback

    def precoder(self, effective: Tensor, variables: Variables) -> Tensor:
        return self.layout.padded(self.inner.precoder(self.layout.driven(effective), variables))

    def retraction(self, variables: Variables, step: Tensor) -> Variables:
        return self.inner.retraction(variables, step)

    def start(self, effective: Tensor, sides: Tensor) -> Variables:
        return self.inner.start(self.layout.driven(effective), sides)

    def nearest(self, effective: Tensor, precoder: Tensor) -> Variables:
        return self.inner.nearest(self.layout.driven(effective), self.layout.unpadded(precoder))

    def serving(self, effective: Tensor, is_served: Tensor) -> Variables:
        return self.inner.serving(self.layout.driven(effective), is_served)

    def modes(self, effective: Tensor) -> Tensor:
        return self.inner.modes(self.layout.driven(effective))

    def rotated(self, variables: Variables, turn: Tensor) -> Variables:
        return self.inner.rotated(variables, turn)

    def towards(self, variables: Variables, on_precoder: Callable[[], Tensor], pace: float) -> Variables:
        return self.inner.towards(variables, lambda: self.layout.unpadded(on_precoder()), pace)

    def relaxed(self) -> Self | None:
        inner = self.inner.relaxed()
        return None if inner is None else replace(self, inner=inner)

    def __getitem__(self, items: Tensor | slice) -> Self:
        return replace(self, inner=self.inner[items])
