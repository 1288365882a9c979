"""What a configuration achieves on given channels."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from isacsim.base.tensors import squared_norm
from isacsim.channel.channels import Channels
from isacsim.metrics.amplification import heard_channel
from isacsim.metrics.configuration import Configuration, suited, unit_precoder
from isacsim.metrics.layout import Layout
from isacsim.metrics.links import Links, Scales
from isacsim.metrics.rates import shannon_rate, user_sinr


@dataclass(frozen=True, eq=False, repr=False)
class Outcome:
    """What a configuration achieves, as tensors with any leading batch axes. `outcome` makes one.

    SNRs and SINRs are linear, and rates are in bit/s/Hz. A `CustomObjective` and your own metrics are given one.

    Every figure is differentiable, and is computed when it is first read. In a band, the matrices have an axis of
    subcarriers, the powers are one subcarrier's share, and the SNRs and rates are means over the subcarriers.

    Examples:
        >>> from isacsim import Outcome
        >>> def least_rate(found: Outcome):
        ...     return found.rate.amin(-1)
    """

    # The fields are isacsim's own, and docs/site_hooks.py leaves them out of the reference. They are E as `Links`
    # scales it, P in units of the power budget, the number of users, the way back to physical units, what stands in
    # for the SINR of a user with no stream while a solver takes its logarithm, the share of the frame that a
    # tracker's dwells leave, each user's antennas, the share of the symbols that pilots take, C where E holds it
    # over the noise of amplifiers, and the rest of the `Layout`.
    effective: Tensor
    unit_precoder: Tensor
    users: int
    scales: Scales | None = None
    unscaled_targets: Callable[[], Tensor] | None = None
    least_sinr: float = 0
    duty: Tensor | None = None
    user_antennas: int = 1
    overhead: float = 0
    unscaled_users: Callable[[], Tensor] | None = None
    receivers: int = 0
    angles: tuple[int, ...] = ()

    def __repr__(self) -> str:
        return f"Outcome(batch_shape={tuple(self.batch_shape)}, users={self.users}, targets={self.targets})"

    @property
    def _scales(self) -> Scales:
        assert self.scales is not None
        return self.scales

    @cached_property
    def _layout(self) -> Layout:
        user_rows = self.users * self.user_antennas
        return Layout.of_shape(self.effective.shape, user_rows, self.user_antennas, self.receivers, self.angles)

    @property
    def is_wideband(self) -> bool:
        return self.scales is not None and self.scales.is_wideband

    @property
    def batch_shape(self) -> torch.Size:
        return self.received.shape[: -2 - self.is_wideband]

    def _mean(self, figures: Tensor) -> Tensor:
        """Of [..., subcarriers, nodes], over the band and the frame."""
        figures = figures.mean(-2) if self.is_wideband else figures
        return figures if self.duty is None else figures * self.duty[..., None]

    @property
    def power_w(self) -> float:
        """The power budget."""
        return self._scales.power_w

    @property
    def user_noise_w(self) -> float:
        """The noise power at each user."""
        return self._scales.user_noise_w

    @property
    def radar_noise_w(self) -> float:
        """The noise power at each antenna of the radar."""
        return self._scales.radar_noise_w

    @cached_property
    def to_users(self) -> Tensor:
        """C = F + H Phi G, [..., users x user_antennas, antennas]."""
        if self.unscaled_users:
            return self.unscaled_users()
        return self._layout.of_users(self._layout.driven(self.effective)) / self._scales.user

    @cached_property
    def to_targets(self) -> Tensor:
        """The rows u_t = d_t + G^T Phi^T a_t, [..., targets, antennas]."""
        return self._layout.driven(self._echo_rows)

    @cached_property
    def from_targets(self) -> Tensor:
        """The rows v_t = d_2 + G_2^T Phi a_t of a bistatic receiver, [..., targets, receivers], or `to_targets`."""
        return self._layout.listening(self._echo_rows)

    @cached_property
    def _echo_rows(self) -> Tensor:
        if self.unscaled_targets:
            return self.unscaled_targets()
        echo = self._scales.target
        return self._layout.of_echoes(self.effective) / torch.where(echo > 0, echo, 1)

    @cached_property
    def precoder(self) -> Tensor:
        """P in sqrt(W), [..., antennas, streams]."""
        return (self.unit_precoder * math.sqrt(self.power_w)).expand(*self.received.shape[:-2], -1, -1)

    @property
    def targets(self) -> int:
        return self._layout.targets

    @cached_property
    def received(self) -> Tensor:
        """E P, [..., rows, streams]."""
        return self._layout.driven(self.effective) @ self.unit_precoder

    @cached_property
    def snr_c(self) -> Tensor:
        """||C P||^2 / noise, [...]. Any amplifiers' noise adds to that of each user."""
        each = squared_norm(self._layout.of_users(self.received), 2)
        return self._mean(each[..., None])[..., 0]

    @cached_property
    def target_snr(self) -> Tensor:
        """Of each target's echo, [..., targets]."""
        layout = self._layout
        # Each echo matrix has rank one, so it is never formed.
        heard, sent = layout.of_echoes(layout.listening(self.effective)), layout.of_echoes(self.received)
        return self._mean(squared_norm(heard) * squared_norm(sent))

    @cached_property
    def snr_r(self) -> Tensor:
        """The sum over the targets, [...]."""
        return self.target_snr.sum(-1)

    @cached_property
    def _each_sinr(self) -> Tensor:
        return user_sinr(self._layout.by_user(self.received)) + self.least_sinr

    @cached_property
    def sinr(self) -> Tensor:
        """Linear, [..., users]. For a user with U antennas it is 2^(rate / U) - 1, before any pilots are charged."""
        return self._mean(self._each_sinr)

    @cached_property
    def _rate_per_antenna(self) -> Tensor:
        return self._mean(shannon_rate(self._each_sinr))

    @cached_property
    def rate(self) -> Tensor:
        """log2(1 + SINR), or with several antennas the log-determinant, less any pilots' share: [..., users]."""
        return self._rate_per_antenna * (self.user_antennas * (1 - self.overhead))

    @cached_property
    def effective_sinr(self) -> Tensor:
        """The SINR that would give each user's rate on a flat channel, [..., users]. In a band it is below the mean.

        A mean can be met by a few strong subcarriers while the rest carry nothing. This cannot.
        """
        return (self._rate_per_antenna * math.log(2)).expm1() if self.is_wideband else self.sinr


def outcome_on(layout: Layout, effective: Tensor, precoder: Tensor, scales: Scales | None, **others: Any) -> Outcome:
    """For an E of this layout, and a precoder in units of the budget."""
    columns: dict[str, Any] = {
        "user_antennas": layout.user_antennas,
        "receivers": layout.receivers,
        "angles": layout.angles,
    }
    return Outcome(effective, layout.unpadded(precoder), layout.users, scales, **columns, **others)


def outcome(channels: Channels, config: Configuration) -> Outcome:
    """What the configuration achieves on these channels: an `Outcome`, with its SNRs, SINRs and rates.

    Examples:
        >>> from isacsim import Channels, Configuration, outcome
        >>> channels = Channels(dfbs_ris=[[1e-3]], ris_users=[[1e-3]], ris_targets=[[1]], reflectivity=2)
        >>> config = Configuration(scattering=[[1]], precoder=[[1]])  # SNR_c is 10, and SNR_r is 40
        >>> round(outcome(channels, config).rate.item(), 2)  # log2(1 + 10), in bit/s/Hz
        3.46
    """
    config = suited(channels, config)
    links = Links.of(channels, has_angles=config.scattering.noise_w is None)
    effective = heard_channel(links, config.scattering)
    dtype = torch.promote_types(effective.dtype, config.precoder.dtype)

    def unscaled_targets() -> Tensor:
        own = Links.of(channels, scales_echoes=False)
        return own.layout.of_targets(own.effective(config.scattering)).to(dtype)

    def unscaled_users() -> Tensor:
        own = replace(links.sent(), outgoing=channels.ris_users, direct=channels.dfbs_users)
        return own.effective(config.scattering).to(dtype)

    return outcome_on(
        links.layout,
        effective.to(dtype),
        unit_precoder(channels, config).to(dtype),
        links.scales,
        unscaled_targets=unscaled_targets,
        unscaled_users=None if config.scattering.noise_w is None else unscaled_users,
    )


def snr(channels: Channels, config: Configuration) -> tuple[Tensor, Tensor]:
    """Linear SNR_c and SNR_r, each [...], differentiable in the channels and the configuration.

    SNR_c = ||C P||^2 / user noise, with the users' channel C and the precoder P. SNR_r is the sum over the targets of
    |alpha|^2 ||u||^2 ||P^T u||^2 / radar noise, with a target's reflectivity alpha and one-way channel u.

    Examples:
        >>> from isacsim import Channels, Configuration, snr
        >>> channels = Channels(dfbs_ris=[[1e-3]], ris_users=[[1e-3]], ris_targets=[[1]], reflectivity=2)
        >>> config = Configuration(scattering=[[1]], precoder=[[1]])  # SNR_c is 10, and SNR_r is 40
        >>> [round(each.item(), 2) for each in snr(channels, config)]
        [10.0, 40.0]
    """
    found = outcome(channels, config)
    return found.snr_c, found.snr_r


def sinr(channels: Channels, config: Configuration) -> Tensor:
    """Each user's linear SINR, [..., users], differentiable. The precoder's columns are the users' streams, in turn.

    With user k's channel c_k and column p_k, its SINR is |c_k p_k|^2 / (sum over j != k of |c_k p_j|^2 + noise).

    Examples:
        >>> from isacsim import Channels, Configuration, sinr
        >>> channels = Channels(dfbs_ris=[[0, 0]], ris_users=[[0], [0]], dfbs_users=[[1e-6, 0], [0, 1e-6]])
        >>> config = Configuration([[1]], precoder=[[0.6, 0], [0, 0.8]])
        >>> [round(each, 2) for each in sinr(channels, config).tolist()]
        [3.6, 6.4]
    """
    return outcome(channels, config).sinr
