"""Active diagonal surfaces: a phase and a bounded amplitude for each element."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from isacsim.base.tensors import map_tensors, phasor, power, times
from isacsim.control.manifolds.manifold import Gradient, Manifold, Pullback
from isacsim.metrics.amplification import equivalent_channel
from isacsim.metrics.links import Links
from isacsim.surface.cells import Amplifier
from isacsim.surface.scattering import Scattering
from isacsim.surface.topology import Topology

# The amplifiers' own noise may take at most this share of the budget. No good design comes near that.
_MOST_NOISE = 0.9
# The backoff of a start at the full gain, where the slope would be zero.
_FIRST_BACKOFF = 0.15
# The curvature of the merit function along all elements together, apart from what its slopes show.
_CURVATURE = 0.3


@dataclass(frozen=True, eq=False)
class Gains(Manifold):
    """A surface is each element's phase and its backoff b, [items, starts, 2, elements].

    The amplitude is ceiling exp(-b^2 / 2), so the limit is an ordinary maximum. A passive element stays at b = 0.
    The channel is the `equivalent_channel`, and autograd gives the chain rule through it.

    Attributes:
        ceiling: [items, 1, elements].
        noise_w: Of each amplifier, and zero for a passive element, [items, 1, elements].
        fixed: The precoder, if the policy has one.
    """

    links: Links
    ceiling: Tensor
    noise_w: Tensor
    fixed: Tensor | None

    @staticmethod
    def of(links: Links, topology: Topology, fixed: Tensor | None) -> "Gains":
        assert links.scales is not None
        cells = [part.cell for part, ports in topology.parts or [(topology, links.elements)] for _ in range(ports)]
        noise_w = [cell.noise_w if isinstance(cell, Amplifier) else 0.0 for cell in cells]
        most = math.sqrt(_MOST_NOISE * links.scales.power_w * links.scales.subcarriers / sum(noise_w))
        ceiling = [min(cell.largest_gain, most) if cell else 1.0 for cell in cells]
        both = links.direct.real.new_tensor([ceiling, noise_w]).expand(len(links.direct), 1, -1, -1)
        return Gains(links, both[:, :, 0], both[:, :, 1], fixed)

    @property
    def memory(self) -> int:
        return 12

    @property
    def coordinates(self) -> int:
        return 2 * self.links.elements

    def _coefficients(self, surface: Tensor) -> Tensor:
        angle, backoff = surface.unbind(-2)
        return phasor(angle) * (self.ceiling * (-backoff.square() / 2).exp())

    def reflected_by(self, coefficients: Tensor) -> Tensor:
        links, scattering = self.links[:, None], Scattering(coefficients[..., None, None], noise_w=self.noise_w)
        return equivalent_channel(links, scattering, self.fixed) - links.direct

    def reflected(self, surface: Tensor) -> Tensor:
        return self.reflected_by(self._coefficients(surface))

    def linearised(self, surface: Tensor) -> tuple[Tensor, Pullback]:
        coefficients = self._coefficients(surface)
        with torch.inference_mode(False), torch.enable_grad():
            # Copies are ordinary tensors, which autograd can use.
            variable = coefficients.clone().requires_grad_()
            reflected = map_tensors(torch.clone, self).reflected_by(variable)

        def pullback(gradient: Tensor) -> Gradient:
            (on_coefficients,) = torch.autograd.grad(reflected, variable, 2 * gradient)
            along, backoff = times(coefficients, on_coefficients.conj()), surface[:, :, 1]
            curvature = power(along).sqrt() + _CURVATURE / self.links.elements
            slope = torch.cat([-along.imag, -backoff * along.real], -1)
            return Gradient(slope, torch.cat([curvature, curvature * (1 + backoff.square())], -1).reciprocal())

        return reflected.detach(), pullback

    def retraction(self, surface: Tensor, step: Tensor) -> Tensor:
        return surface + step.view_as(surface)

    def scattering(self, surface: Tensor) -> Scattering:
        return Scattering(self._coefficients(surface[:, None])[:, 0, :, None, None], noise_w=self.noise_w[:, 0])

    def nearest(self, scattering: Scattering) -> Tensor:
        """A passive surface gives the phases, and `even_amplitudes` the rest."""
        coefficients = scattering.diagonal()[:, None]
        amplitudes = self.even_amplitudes() if scattering.noise_w is None else coefficients.abs()
        backoff = (-2 * (amplitudes / self.ceiling).clamp(1e-30, 1).log()).sqrt().clamp_min(_FIRST_BACKOFF)
        return torch.stack([coefficients.angle(), backoff * (self.noise_w > 0)], 2)

    def even_amplitudes(self) -> Tensor:
        """The ceiling, or less where the amplifiers could then radiate more than the DFBS, [items, 1, elements]."""
        is_active = self.noise_w > 0
        arriving = power(self.links.incoming).sum(-1).mean(1, keepdim=True)
        radiated = (arriving * self.ceiling.square() * is_active).sum(-1, keepdim=True)
        return torch.where(is_active, self.ceiling * radiated.clamp_min(1).rsqrt(), self.ceiling)
