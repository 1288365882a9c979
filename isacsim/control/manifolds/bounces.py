"""Several ideal diagonal surfaces, with the waves that pass from one to another."""

from dataclasses import dataclass

import torch
from torch import Tensor

from isacsim.base.tensors import power, times
from isacsim.control.manifolds.manifold import Gradient, Pullback, inverse_curvature
from isacsim.control.manifolds.phases import Phases


@dataclass(frozen=True, eq=False)
class Bounces(Phases):
    """The reflected channel is H Phi (G + S Phi G), which needs no linear system.

    It leaves out the paths of three reflections or more, so its designs serve as starts.

    Attributes:
        coupling: S, [items, subcarriers, elements, elements].
    """

    coupling: Tensor

    def reflected(self, surface: Tensor) -> Tensor:
        return self.linearised(surface)[0]

    def linearised(self, surface: Tensor) -> tuple[Tensor, Pullback]:
        leaving = times(self.incoming[:, None], surface[:, :, None, :, None])
        arriving = self.incoming[:, None] + torch.einsum("iskl,itsla->itska", self.coupling, leaving)
        turned = times(self.outgoing[:, None], surface[:, :, None, None, :])

        def pullback(gradient: Tensor) -> Gradient:
            back, onward = 2 * gradient.conj(), torch.einsum("itsrk,iskl->itsrl", turned, self.coupling)
            along = (times(turned, back @ arriving.mT) + times(onward, back @ leaving.mT)).sum((2, 3))
            return Gradient(-along.imag, inverse_curvature(power(along).sqrt()))

        return turned @ arriving, pullback
