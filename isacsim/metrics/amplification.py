"""What an active surface adds to the model: noise at the users and at the radar, and power of its own.

Both fit into the effective channel E. Each row is scaled until its noise is that of a passive surface, and the columns
are mixed until the power budget is again a precoder of unit norm. So no objective needs to know of amplifiers.
"""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from isacsim.base.numerics import TINY
from isacsim.base.tensors import identity, power, squared_norm, times
from isacsim.channel.channels import Channels
from isacsim.metrics.configuration import Configuration, unit_precoder
from isacsim.metrics.layout import Layout
from isacsim.metrics.links import Links
from isacsim.surface.coupling import leaving_waves
from isacsim.surface.scattering import Scattering

# The least share of the budget that is taken to be left for the signal, however much noise the amplifiers radiate.
_LEAST_SPARE = 1e-12


def whitened(matrix: Tensor, noise_paths: Tensor) -> Tensor:
    """L^-1 matrix, for the noise covariance L L^H = I + noise_paths noise_paths^H."""
    if matrix.shape[-2] == 1:
        return matrix * (1 + squared_norm(noise_paths)).rsqrt()[..., None]
    covariance = identity(matrix.shape[-2], noise_paths) + noise_paths @ noise_paths.mH
    return torch.linalg.solve_triangular(torch.linalg.cholesky_ex(covariance).L, matrix, upper=False)


@dataclass(frozen=True, eq=False)
class Amplification:
    """An active surface on some links, on each subcarrier. Powers are in units of the budget.

    Attributes:
        effective: E, [..., rows, columns].
        waves: What the amplifiers send out for each antenna, [..., elements, antennas]; zero for a passive element.
        to_users: From each amplifier's noise, at unit power, to the users' rows, [..., user rows, elements].
        to_radar: Likewise to the antennas that hear the echoes, in units of their own noise, [..., antennas, elements].
        noise_power: The noise that the amplifiers radiate, [..., 1, 1].
    """

    layout: Layout
    effective: Tensor
    waves: Tensor
    to_users: Tensor
    to_radar: Tensor
    noise_power: Tensor

    @staticmethod
    def of(links: Links, scattering: Scattering) -> "Amplification":
        """For a scattering matrix with `noise_w`."""
        scales, layout = links.scales, links.layout
        assert scales is not None
        scattering = scattering.map(lambda x, axes: x.unsqueeze(-axes - 1)) if links.is_wideband else scattering
        assert scattering.noise_w is not None
        noise = scattering.noise_w[..., None, :] / (scales.power_w * scales.subcarriers)
        incoming, outgoing, direct = (x.to(torch.complex128) for x in (links.incoming, links.outgoing, links.direct))
        is_active = (noise > 0).mT
        if links.coupling is None:
            gains = scattering.diagonal().to(incoming.dtype)[..., None, :]
            leaving, onward = times(incoming, gains.mT), times(layout.of_users(outgoing), gains)
            noise_power = power(gains) * noise
        else:
            response = leaving_waves(scattering, identity(links.elements, incoming), links.coupling.to(incoming.dtype))
            leaving, onward = response @ incoming, layout.of_users(outgoing) @ response
            noise_power = power(response) * (is_active * noise)
        # By reciprocity, an amplifier's noise reaches the DFBS along the way by which the DFBS's wave leaves it.
        to_radar = layout.listening(leaving).mT * (noise * (scales.power_w / scales.radar_noise_w)).sqrt()
        return Amplification(
            layout,
            direct + outgoing @ leaving,
            layout.driven(leaving) * is_active,
            onward * noise.sqrt(),
            to_radar,
            noise_power.sum((-2, -1), keepdim=True),
        )

    def for_users(self, matrix: Tensor) -> Tensor:
        """The users' rows of a matrix, each over that user's whole noise."""
        return whitened(self.layout.by_user(matrix), self.layout.by_user(self.to_users)).flatten(-3, -2)

    def heard(self, mix: Tensor | None = None) -> Tensor:
        """The E that gives the true SINRs and echoes by the formulas of a passive surface, for the precoder mix @ P."""
        layout = self.layout
        mixed = self.effective if mix is None else layout.mixed(self.effective, mix)
        to_targets, listening = layout.of_targets(mixed), layout.listening(layout.of_targets(self.effective))
        returned = whitened(listening.mT, self.to_radar).mT
        if layout.receivers:
            return torch.cat([self.for_users(mixed), torch.cat([layout.driven(to_targets), returned], -1)], -2)
        # An echo's SNR is u^H Q^-1 u ||P^T u||^2, and the formula has the row's own squared norm for the first factor.
        factor = ((squared_norm(returned) + TINY) / (squared_norm(to_targets) + TINY)) ** 0.25
        return torch.cat([self.for_users(mixed), to_targets * factor[..., None]], -2)

    def radiated(self, precoder: Tensor) -> Tensor:
        """By the DFBS and the amplifiers together, [..., 1, 1]."""
        precoder = self.layout.unpadded(precoder).to(self.waves.dtype)
        return (squared_norm(precoder, 2) + squared_norm(self.waves @ precoder, 2))[..., None, None] + self.noise_power

    @property
    def _spare(self) -> Tensor:
        return (1 - self.noise_power).clamp_min(_LEAST_SPARE)

    def backoff(self, precoder: Tensor) -> Tensor:
        """The factor, at most 1, that brings this precoder within the budget, [..., 1, 1]."""
        return (self._spare / (self.radiated(precoder) - self.noise_power + TINY)).clamp_max(1).sqrt()

    def mix(self, fixed: Tensor | None = None) -> Tensor:
        """The matrix that takes every precoder of unit norm to one that just uses the budget.

        For a `fixed` precoder, it only scales that down.
        """
        eye = identity(self.layout.antennas, self.waves)
        if fixed is not None:
            return eye * self.backoff(fixed)
        return whitened(eye, self.waves.mH).mH * self._spare.sqrt()


def heard_channel(links: Links, scattering: Scattering) -> Tensor:
    """E, with any amplifiers' noise counted."""
    return links.effective(scattering) if scattering.noise_w is None else Amplification.of(links, scattering).heard()


def equivalent_channel(links: Links, scattering: Scattering, fixed: Tensor | None) -> Tensor:
    """E, with any amplifiers' noise and power counted. A precoder for it goes through `Amplification.mix`."""
    if scattering.noise_w is None:
        return links.effective(scattering)
    amplification = Amplification.of(links, scattering)
    return amplification.heard(amplification.mix(fixed))


def radiated_share(channels: Channels, config: Configuration) -> Tensor:
    """Of the budget, what the DFBS and any amplifiers radiate under a `suited` configuration, on each subcarrier."""
    precoder = unit_precoder(channels, config)
    if config.scattering.noise_w is None:
        return squared_norm(precoder, 2)
    return Amplification.of(Links.of(channels), config.scattering).radiated(precoder)[..., 0, 0]


def within_budget(channels: Channels, config: Configuration) -> Configuration:
    """With the precoder scaled down wherever the amplifiers, on these channels, would take it past the budget."""
    if config.scattering.noise_w is None:
        return config
    factor = Amplification.of(Links.of(channels), config.scattering).backoff(unit_precoder(channels, config))
    if channels.offsets_hz is not None and not config.per_subcarrier:
        factor = factor.amin(-3)
    return replace(config, precoder=config.precoder * factor.to(config.precoder.dtype))
