"""A free precoder with a stream for each antenna of each user, in the form that the WMMSE update gives it.

At any optimum, stream k is (I + C^H diag(lambda) C)^-1 times a mix of user k's channel and the targets'. The weighted
MMSE algorithm iterates on lambda and the mix, and crawls at high SNR, where each step must keep the nulls. With them as
the variables of an ascent, the nulls follow the surface by themselves.
"""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from isacsim.base.numerics import TINY
from isacsim.base.tensors import identity, inner, normalised, power, squared_norm, times
from isacsim.control.manifolds.manifold import Gradient
from isacsim.control.precoders.beams import unit_beam
from isacsim.control.precoders.precoding import Precoding, Pullback, complex_step
from isacsim.control.tuning import LEAST_LOADING, LOADING_SCALE, MOST_LOADING, RIDGE

# Under a floor on the radar, how much of the targets' beams a start puts into each stream.
_LEAN = 0.3


class Streams(NamedTuple):
    """The variables of the WMMSE form, or the derivatives along them.

    Attributes:
        mix: How much of each row's beam goes into each stream, [..., rows, streams], at unit norm. Any further rows are
            added to the precoder as they are.
        loading: log sqrt(lambda), [..., user rows]: how firmly the beams avoid each user.
        backoff: If there is one, [..., 1], the amplitude is exp(-backoff^2 / 2).
    """

    mix: Tensor
    loading: Tensor
    backoff: Tensor | None = None


class Beams:
    """The columns of (I + C^H lambda C)^-1 E^H at unit norm, `unit`, and the chain rule through them."""

    def __init__(self, effective: Tensor, user_rows: int, loading: Tensor) -> None:
        self._user_rows, self._loads = user_rows, loading.exp()[..., None]
        self._loaded = loaded = effective[..., :user_rows, :] * self._loads
        to_targets = effective[..., user_rows:, :].mH
        ridge = 1 + RIDGE * squared_norm(loaded, 2)[..., None, None]
        self._inverse = torch.linalg.inv_ex(loaded @ loaded.mH + identity(user_rows, loaded) * ridge).inverse
        self._weights = torch.cat([self._inverse, -self._inverse @ (loaded @ to_targets)], -1)
        self._raw = loaded.mH @ self._weights
        self._raw[..., user_rows:] += to_targets
        self._scale = (power(self._raw).sum(-2, keepdim=True) + TINY).rsqrt()
        self.unit = self._raw * self._scale

    def pull_back(self, on_unit: Tensor, on_channel: Tensor) -> Tensor:
        """Add to the derivative along E, and give that along the loadings."""
        unit, loaded, user_rows = self.unit, self._loaded, self._user_rows
        outward = (unit.real * on_unit.real + unit.imag * on_unit.imag).sum(-2, keepdim=True)
        on_raw = (on_unit - outward * unit) * self._scale
        through = self._inverse @ (loaded @ on_raw)
        rest = on_raw - loaded.mH @ through
        on_loaded = self._weights @ rest.mH - through @ self._raw.mH
        on_channel[..., :user_rows, :] += on_loaded * self._loads
        on_channel[..., user_rows:, :] += rest[..., user_rows:].mH
        return (torch.view_as_real(loaded) * torch.view_as_real(on_loaded)).sum((-2, -1))


@dataclass(frozen=True, eq=False)
class WMMSEPrecoding(Precoding):
    """The "optimal" policy for a sum rate, with this many `streams`."""

    streams: int
    has_radar_floor: bool = False

    memory = 16

    def linearised(self, effective: Tensor, variables: Streams) -> tuple[Tensor, Pullback]:
        mix, loading, backoff = variables
        rows, beams = self.layout.rows, Beams(effective, self.layout.user_rows, loading)
        has_more_rows = mix.shape[-2] > rows
        raw = beams.unit @ mix[..., :rows, :]
        raw = raw + mix[..., rows:, :] if has_more_rows else raw
        shrink = (squared_norm(raw, 2) + TINY).rsqrt()[..., None, None]
        unit = raw * shrink
        amplitude = 1.0 if backoff is None else (-backoff.square() / 2).exp()[..., None]

        def pullback(on_channel: Tensor, on_precoder: Tensor, penalty: Tensor | None) -> tuple[Tensor, Gradient]:
            radial = inner(unit, on_precoder)
            on_raw = (on_precoder - radial * unit) * (shrink * amplitude)
            on_loading = beams.pull_back(on_raw @ mix[..., :rows, :].mH, on_channel)
            on_mix = torch.cat([beams.unit.mH @ on_raw, on_raw], -2) if has_more_rows else beams.unit.mH @ on_raw
            on_backoff = None if backoff is None else -backoff * (radial * amplitude)[..., 0]
            derivatives = Streams(on_mix * self._movable(on_mix), on_loading, on_backoff)
            return on_channel, self._gradient(variables, derivatives, (effective, on_channel), penalty)

        return unit if backoff is None else unit * amplitude, pullback

    def precoder(self, effective: Tensor, variables: Streams) -> Tensor:
        precoder = self.linearised(effective, variables)[0]
        # With nobody in reach the beams vanish, and the DFBS still sends its full power.
        return torch.where(squared_norm(precoder, 2)[..., None, None] > 0, precoder, unit_beam(precoder))

    def _movable(self, mix: Tensor) -> Tensor:
        """Which entries of the mix may move, [rows, streams]: each user's beams in its streams, and the targets'."""
        row, column = (torch.arange(count, device=mix.device) for count in mix.shape[-2:])
        antennas = self.layout.user_antennas
        return (row[:, None] // antennas == column // antennas) | (row[:, None] >= self.layout.user_rows)

    def _gradient(
        self, variables: Streams, derivatives: Streams, channel: tuple[Tensor, Tensor], penalty: Tensor | None
    ) -> Gradient:
        """`channel` is E and the derivative along it."""
        on_mix, on_loading = torch.view_as_real(derivatives.mix).flatten(3), derivatives.loading
        # The value's slope along the SNR's logarithm sets the scale of its curvature.
        scale = (4 * inner(*channel)[..., 0].abs() + TINY).reciprocal()
        scales = [scale.expand_as(on_mix), (LOADING_SCALE * scale).expand_as(on_loading)]
        return Gradient(2 * torch.cat([on_mix, on_loading], -1), torch.cat(scales, -1))

    def retraction(self, variables: Streams, step: Tensor) -> Streams:
        mix, loading, backoff = variables
        size = 2 * mix.shape[-2] * mix.shape[-1]
        of_mix, of_loading, of_backoff = step.tensor_split([size, size + self.layout.user_rows], -1)
        return Streams(
            self._moved_mix(mix, complex_step(of_mix, mix)),
            (loading + of_loading).clamp(LEAST_LOADING, MOST_LOADING),
            None if backoff is None else backoff + of_backoff,
        )

    def _moved_mix(self, mix: Tensor, change: Tensor) -> Tensor:
        return normalised(mix + change)

    def start(self, effective: Tensor, sides: Tensor) -> Streams:
        """Equal powers."""
        ones = effective.real.new_ones(*effective.shape[:3], self.layout.rows, self.streams)
        own = identity(self.streams, ones)[: self.layout.user_rows].expand(*ones.shape[:3], -1, -1)
        mix = torch.cat([own, self.layout.of_targets(ones)], -2)
        return Streams(normalised(mix.to(effective.dtype)), 0 * own[..., 0])

    def nearest(self, effective: Tensor, precoder: Tensor) -> Streams:
        """The same powers, which by uplink-downlink duality are also about the right loadings."""
        amplitudes = squared_norm(precoder.mT).sqrt()
        return Streams(self._mix_of(amplitudes + 1e-3), (amplitudes[..., : self.layout.user_rows] + 1e-15).log())

    def serving(self, effective: Tensor, is_served: Tensor) -> Streams | None:
        loading = (is_served / is_served.sum(-1, keepdim=True).clamp_min(1) + 1e-30).log() / 2
        return Streams(self._mix_of(pad(is_served, (0, self.streams - self.layout.user_rows), value=1)), loading)

    def _mix_of(self, amplitudes: Tensor) -> Tensor:
        """The mix that gives each stream this amplitude."""
        of_users = self.layout.of_users(torch.diag_embed(amplitudes))
        lean = _LEAN * self.has_radar_floor * amplitudes[..., None, :]
        of_targets = lean.expand(-1, -1, -1, self.layout.targets, -1)
        return normalised(torch.cat([of_users, of_targets], -2).to(torch.complex128))

    def rotated(self, variables: Streams, turn: Tensor) -> Streams:
        """Each beam turns against its row. Each user's stream is turned back, so that the user hears what it did."""
        own_streams = min(self.layout.user_rows, self.streams)
        of_rows = pad(turn, (0, variables.mix.shape[-2] - self.layout.rows), value=1)
        of_streams = pad(turn[..., :own_streams], (0, self.streams - own_streams), value=1)
        return variables._replace(mix=times(times(variables.mix, of_rows[..., None]), of_streams.conj()[..., None, :]))
