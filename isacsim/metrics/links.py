"""Channels in the form that metrics and controllers share: users and targets stacked, and scaled by the noise."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from isacsim.base.tensors import map_tensors, squared_norm, take, unexpanded
from isacsim.channel.angles import ROWS_EACH, angles_of
from isacsim.channel.channels import POWERS, Channels
from isacsim.metrics.layout import Layout
from isacsim.surface.coupling import CoupledArray, leaving_waves
from isacsim.surface.scattering import Scattering

# Entries of the dense matrices that are formed at once for some subcarriers.
_SLAB_ENTRIES = 2**21
# A link with less than this share of its mean power is not in use on that subcarrier.
_UNUSED = 1e-3


@dataclass(frozen=True, eq=False)
class Scales:
    """What `Links` has scaled by. The powers are one subcarrier's share.

    Attributes:
        echo: The factor on each target's row, [..., targets, 1].
        is_wideband: Whether the channels have an axis of subcarriers.
        subcarriers: Among which the powers are shared.
    """

    power_w: float
    user_noise_w: float
    radar_noise_w: float
    echo: Tensor
    is_wideband: bool = False
    subcarriers: int = 1

    @property
    def user(self) -> float:
        return math.sqrt(self.power_w / self.user_noise_w)

    @property
    def target(self) -> Tensor:
        """`echo`, with any axis of subcarriers."""
        return self.echo[..., None, :, :] if self.is_wideband else self.echo


@dataclass(frozen=True, eq=False)
class Links:
    """The parts of the effective channel E = direct + outgoing (I - Phi S)^-1 Phi incoming: users' rows, then targets'.

    User rows are scaled by sqrt(power / noise) and target rows by (|alpha|^2 power / noise)^(1/4). With a precoder
    of unit norm the SNRs then need no further factor, and fourth powers stay within single precision.

    Attributes:
        incoming: G, and then any G_2, [..., elements, columns].
        outgoing: [H; A], [..., rows, elements].
        direct: [F; D], [..., rows, columns].
        user_rows: How many of the rows are users' antennas.
        scales: The way back to physical units, where it is kept.
        coupling: S, [..., elements, elements], unless it is zero.
        frequencies_hz: Of the subcarriers, if the last leading axis runs over those.
        carrier_hz: Zero if it is not known; the frequencies are then offsets.
        surface_ports: As in `Channels`.
        receivers, angles: As in the `Layout`.
    """

    incoming: Tensor
    outgoing: Tensor
    direct: Tensor
    user_rows: int
    scales: Scales | None = None
    coupling: Tensor | None = None
    frequencies_hz: np.ndarray | None = None
    carrier_hz: float = 0.0
    user_antennas: int = 1
    surface_ports: tuple[int, ...] = ()
    receivers: int = 0
    angles: tuple[int, ...] = ()

    @staticmethod
    def of(channels: Channels, has_angles: bool = False, scales_echoes: bool = True) -> "Links":
        """If it `has_angles`, with any rows that the channels have for those. Unless it `scales_echoes`, the targets'
        rows stay as they are, since those of a target that reflects nothing would be zero.
        """
        angles = angles_of(channels) if has_angles else ()
        echo_scale = channels.reflectivity.abs().sqrt()[..., None] * (channels.power_w / channels.radar_noise_w) ** 0.25
        power_w, user_noise_w, radar_noise_w = (getattr(channels, name) / channels.subcarriers for name in POWERS)
        offsets, carrier_hz = channels.offsets_hz, channels.carrier_hz or 0.0
        scales = Scales(power_w, user_noise_w, radar_noise_w, echo_scale, offsets is not None, channels.subcarriers)
        factor = scales.target if scales_echoes else torch.ones_like(scales.target)

        def of_targets(end: str) -> list[Tensor]:
            own = getattr(channels, f"{end}_targets") * factor
            return (
                [own, getattr(channels, f"{end}_angles") * factor.repeat_interleave(ROWS_EACH, -2)] if angles else [own]
            )

        incoming, direct = channels.dfbs_ris, torch.cat([channels.dfbs_users * scales.user, *of_targets("dfbs")], -2)
        if channels.receiver_ris is not None:
            heard = pad(torch.cat(of_targets("receiver"), -2), (0, 0, channels.ris_users.shape[-2], 0))
            incoming, direct = torch.cat([incoming, channels.receiver_ris], -1), torch.cat([direct, heard], -1)
        return Links(
            incoming,
            torch.cat([channels.ris_users * scales.user, *of_targets("ris")], -2),
            direct,
            channels.ris_users.shape[-2],
            scales,
            channels.ris_ris if channels.elements else None,
            None if offsets is None else carrier_hz + offsets.numpy(force=True),
            carrier_hz,
            channels.user_antennas,
            channels.surface_ports,
            channels.receivers,
            angles,
        )

    @property
    def elements(self) -> int:
        return self.incoming.shape[-2]

    @property
    def layout(self) -> Layout:
        return Layout.of_shape(self.direct.shape, self.user_rows, self.user_antennas, self.receivers, self.angles)

    def sent(self) -> "Links":
        """Without the columns of any receiver."""
        layout = self.layout
        return replace(self, incoming=layout.driven(self.incoming), direct=layout.driven(self.direct), receivers=0)

    @property
    def is_wideband(self) -> bool:
        return self.frequencies_hz is not None

    @property
    def subcarriers(self) -> int:
        return 1 if self.frequencies_hz is None else len(self.frequencies_hz)

    @property
    def is_reciprocal(self) -> bool:
        coupling = None if self.coupling is None else unexpanded(self.coupling, 2)
        return coupling is None or torch.allclose(coupling, coupling.mT, 0, 1e-7)

    def leaving(self, scattering: Scattering) -> Tensor:
        """(I - Phi S)^-1 Phi incoming, [..., elements, antennas]."""
        if self.frequencies_hz is None:
            return leaving_waves(scattering, self.incoming, self.coupling)
        if self.coupling is None and not scattering.circuits:
            # The subcarriers are so many more columns.
            waves = scattering.apply(self.incoming.movedim(-3, -2).flatten(-2))
            return waves.unflatten(-1, (len(self.frequencies_hz), -1)).movedim(-2, -3)
        width = scattering.group_size if self.coupling is None else self.elements
        items = max(self.incoming.shape[:-3].numel(), scattering.batch_shape.numel())
        size = max(1, _SLAB_ENTRIES // (self.elements * width * items))
        frequencies, parts = torch.as_tensor(self.frequencies_hz, device=self.incoming.device), []
        if scattering.circuits and not self.carrier_hz:
            frequencies = frequencies + scattering.circuits[0].carrier_hz
        for first in range(0, len(frequencies), size):
            slab = self.on_subcarriers(slice(first, first + size))
            parts.append(leaving_waves(scattering.at(frequencies[first : first + size]), slab.incoming, slab.coupling))
        return torch.cat(parts, -3)

    def effective(self, scattering: Scattering) -> Tensor:
        """E, [..., rows, antennas]."""
        if self.is_wideband and self.coupling is None and not scattering.circuits:
            # The subcarriers are so many more rows, which needs no copy.
            turned = scattering.apply_to_rows(self.outgoing.flatten(-3, -2))
            return self.direct + turned.unflatten(-2, self.outgoing.shape[-3:-1]) @ self.incoming.to(turned.dtype)
        reflected = self.leaving(scattering)
        return self.direct + self.outgoing.to(reflected.dtype) @ reflected

    def on_subcarriers(self, index: Any) -> "Links":
        """On some of its subcarriers. A single number gives narrowband links, which keep the carrier."""
        assert self.frequencies_hz is not None
        picked = take(replace(self, scales=None), (..., index, slice(None), slice(None)))
        return replace(
            picked, scales=self.scales, frequencies_hz=None if isinstance(index, int) else self.frequencies_hz[index]
        )

    @cached_property
    def carrier_index(self) -> Tensor:
        """For each item of a batch with one axis, the subcarrier that is nearest to the carrier and is in use.

        OFDM systems leave the DC and guard subcarriers empty, and measured channels are then zero there.
        """
        assert self.frequencies_hz is not None
        incoming, outgoing = squared_norm(self.incoming, 2)[..., None], squared_norm(self.outgoing)
        powers = torch.cat([incoming, outgoing, squared_norm(self.direct) + incoming * outgoing], -1)
        unused_links = (powers < _UNUSED * powers.mean(1, keepdim=True)).sum(-1)
        nearness = abs(self.frequencies_hz - self.carrier_hz).argsort(kind="stable").argsort()
        return (unused_links * len(nearness) + torch.as_tensor(nearness, device=powers.device)).argmin(1)

    def on_carrier(self, values: Tensor) -> Tensor:
        """From [items, subcarriers, ...] to [items, ...], at the `carrier_index`."""
        index = self.carrier_index
        if len(shared := index.unique()) == 1:
            return values[:, int(shared)]
        return values[torch.arange(len(index), device=index.device), index]

    def at_carrier(self) -> "Links":
        """As narrowband links, for a batch with one axis."""
        if not self.is_wideband:
            return self
        if self.subcarriers == 1:
            return self.on_subcarriers(0)
        picked = map_tensors(self.on_carrier, replace(self, scales=None))
        return replace(picked, scales=self.scales, frequencies_hz=None)

    def as_band(self) -> "Links":
        """With an axis of subcarriers, which is the carrier alone if they are narrowband."""
        if self.is_wideband:
            return self
        incoming, outgoing, direct = (link.unsqueeze(-3) for link in (self.incoming, self.outgoing, self.direct))
        coupling = None if self.coupling is None else self.coupling.unsqueeze(-3)
        carrier = np.array([self.carrier_hz])
        return replace(
            self, incoming=incoming, outgoing=outgoing, direct=direct, coupling=coupling, frequencies_hz=carrier
        )

    def with_surface_held(self, effective: Tensor) -> "Links":
        """Links with no elements, whose direct part is this whole channel."""
        incoming, outgoing = effective[..., :0, :], effective[..., :0]
        return replace(self, incoming=incoming, outgoing=outgoing, direct=effective, coupling=None, surface_ports=())

    def decoupled(self) -> "Links":
        """Uncoupled links on which the passive surfaces give the same channels as on these, though for another Phi."""
        if self.coupling is None:
            return self
        incoming, outgoing, direct = CoupledArray.lossless(self.coupling).isolated(
            self.incoming, self.outgoing, self.direct
        )
        return replace(self, incoming=incoming, outgoing=outgoing, direct=direct, coupling=None)

    def __getitem__(self, index: Any) -> "Links":
        return take(self, index)
