"""Ideal diagonal surfaces: a product of circles."""

from dataclasses import dataclass

from torch import Tensor

from isacsim.base.tensors import phase, phasor, power, times
from isacsim.control.manifolds.manifold import AlignableManifold, Gradient, Pullback, inverse_curvature
from isacsim.surface.scattering import Scattering


@dataclass(frozen=True, eq=False)
class Phases(AlignableManifold):
    """A surface is the diagonal of Phi, [items, starts, elements]. A step adds to each phase."""

    incoming: Tensor
    outgoing: Tensor

    @property
    def coordinates(self) -> int:
        return self.outgoing.shape[-1]

    def links(self) -> tuple[Tensor, Tensor]:
        return self.incoming, self.outgoing

    def reflected(self, surface: Tensor) -> Tensor:
        starts, rows = surface.shape[1], self.outgoing.shape[2]
        turned = times(self.outgoing[:, :, None], surface[:, None, :, None])
        return (turned.flatten(2, 3) @ self.incoming).unflatten(2, (starts, rows)).transpose(1, 2)

    def euclidean_gradient(self, gradient: Tensor) -> Tensor:
        """The conjugate of the gradient with respect to the diagonal."""
        starts, rows = gradient.shape[1], gradient.shape[3]
        back = gradient.conj().transpose(1, 2).flatten(2, 3) @ self.incoming.mT
        return times(back.unflatten(2, (starts, rows)), self.outgoing[:, :, None]).sum((1, 3))

    def linearised(self, surface: Tensor) -> tuple[Tensor, Pullback]:
        def pullback(gradient: Tensor) -> Gradient:
            along = times(self.euclidean_gradient(2 * gradient), surface)
            return Gradient(-along.imag, inverse_curvature(power(along).sqrt()))

        return self.reflected(surface), pullback

    def aligned(self, gradient: Tensor) -> Tensor:
        return phase(self.euclidean_gradient(gradient)).conj_physical()

    def retraction(self, surface: Tensor, step: Tensor) -> Tensor:
        return times(surface, phasor(step))

    def scattering(self, surface: Tensor) -> Scattering:
        return Scattering(phase(surface)[..., None, None])

    def nearest(self, scattering: Scattering) -> Tensor:
        return scattering.cores[:, None, :, 0, 0]
