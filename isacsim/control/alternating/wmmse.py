"""A free precoder with a stream for each user, in the form that the WMMSE update gives it.

At any optimum, stream k is (I + C^H diag(lambda) C)^-1 times a mix of user k's channel and the targets'. WMMSE iterates
on lambda and the mix, and crawls at high SNR, where each step must keep the nulls. With them as the variables of an
ascent the nulls follow the surface by themselves.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from isacsim.base.tensors import TINY, choose, identity, inner, normalised, power, squared_norm, times
from isacsim.control.kernels.arrays import buffers
from isacsim.control.objectives.sum_rate import SumRate
from isacsim.control.optimisation.merit import Merit
from isacsim.control.precoders import unit_beam


@dataclass(frozen=True, eq=False)
class WMMSEMerit(Merit):
    """The "optimal" policy where each user has a stream. It leaves two variables free.

    `mix`, [items, starts, rows, streams] at unit norm, is how much of each row's beam goes into each stream.
    `loading`, [items, starts, users], is log sqrt(lambda): how firmly the beams avoid each user.
    """

    targets: int = 0

    policy = "optimal"
    memory = 16

    def compiled(self, rows: int, antennas: int) -> Any:
        if type(self) is not WMMSEMerit or type(self.objective) is not SumRate:
            return None
        from isacsim.control.kernels.merits import Rates

        floors, streams = np.zeros((len(self.weights), 3)), self.objective.columns(self.users)
        if held := self.lagrangian:
            floor = held.aim + (self.objective.radar_floor_db or 0) * math.log(10) / 10
            floors = torch.cat([floor, held.multipliers, held.penalty * held.live_margins], -1)[:, 0].numpy()
        return Rates(self.users, streams, floors, buffers(13, max(rows, streams, antennas) ** 2))

    def start(self, effective: Tensor, sides: Tensor) -> tuple[Tensor, ...]:
        """Equal powers."""
        ones = effective.real.new_ones(
            *effective.shape[:2], self.users + self.targets, self.objective.columns(self.users)
        )
        own = identity(max(ones.shape[-2:]), ones)[: self.users, : ones.shape[-1]].expand(*ones.shape[:2], -1, -1)
        return normalised(torch.cat([own, ones[..., self.users :, :]], -2).to(effective.dtype)), 0 * own[..., 0]

    def start_near(self, effective: Tensor, precoder: Tensor) -> tuple[Tensor, ...]:
        """The same powers, which by duality are also about the right loadings."""
        amplitudes = squared_norm(precoder.mT).sqrt()
        return self.start_with(amplitudes + 1e-3), (amplitudes[..., : self.users] + 1e-15).log()

    def start_with(self, amplitudes: Tensor) -> Tensor:
        """The mix that gives each stream this amplitude, [items, starts, streams]. It leans on a floor's targets."""
        on_users = torch.diag_embed(amplitudes)[..., : self.users, :]
        lean = 0 if self.lagrangian is None else 0.3 * self.lagrangian.live_margins
        on_targets = (lean * amplitudes)[:, :, None].expand(-1, -1, self.targets, -1)
        return normalised(torch.cat([on_users, on_targets], -2).to(torch.complex128))

    def turned(self, free: Sequence[Tensor], turn: Tensor) -> tuple[Tensor, ...]:
        """Each beam turns against its row. Each user's stream is turned back, so that the user hears what it did."""
        rows, streams = free[0].shape[-2:]
        on_rows, on_streams = (
            pad(x, (0, n - x.shape[-1]), value=1)
            for x, n in ((turn, rows), (turn[..., : min(self.users, streams)], streams))
        )
        return times(times(free[0], on_rows[..., None]), on_streams.conj()[..., None, :]), *free[1:]

    def _beams(self, effective: Tensor, loading: Tensor) -> tuple[Tensor, ...]:
        """The columns of (I + C^H lambda C)^-1 E^H, up to scale, and what the chain rule needs of their making."""
        users = self.users
        loaded, to_targets = effective[..., :users, :] * loading.exp()[..., None], effective[..., users:, :].mH
        eye = identity(users, loaded)
        # The last term keeps it regular when users are in line and the SNR passes 120 dB.
        gram = loaded @ loaded.mH + eye * (1 + 1e-13 * squared_norm(loaded, 2)[..., None, None])
        inverse = torch.linalg.inv_ex(gram).inverse
        weights = torch.cat([inverse, -inverse @ (loaded @ to_targets)], -1)
        beams = loaded.mH @ weights
        beams[..., users:] += to_targets
        return beams, (power(beams).sum(-2, keepdim=True) + TINY).rsqrt(), loaded, inverse, weights

    def _mixed(self, unit: Tensor, mix: Tensor) -> Tensor:
        """Any rows of the mix beyond the beams' are added to the precoder as they are."""
        rows = unit.shape[-1]
        return unit @ mix if mix.shape[-2] == rows else unit @ mix[..., :rows, :] + mix[..., rows:, :]

    def precoder(self, effective: Tensor, *free: Tensor) -> Tensor:
        beams, scale, *_ = self._beams(effective, free[1])
        precoder = normalised(self._mixed(beams * scale, free[0]))
        # With nobody in reach the beams vanish, and the DFBS still sends its full power.
        return choose(squared_norm(precoder, 2) > 0, precoder, unit_beam(precoder))

    def evaluate(self, effective: Tensor, *free: Tensor) -> tuple[Tensor, ...]:
        return self._at_amplitude(effective, free[0], free[1], None)[:4]

    def _at_amplitude(
        self, effective: Tensor, mix: Tensor, loading: Tensor, amplitude: Tensor | None
    ) -> tuple[Tensor, ...]:
        """As `evaluate`, with the precoder scaled by `amplitude`; and last, half the slope along its logarithm."""
        users, rows = self.users, effective.shape[-2]
        beams, scale, loaded, inverse, weights = self._beams(effective, loading)
        unit = beams * scale
        raw = self._mixed(unit, mix)
        shrink = (squared_norm(raw, 2) + TINY).rsqrt()[..., None, None]
        precoder = raw * shrink
        value, gradient, on_precoder = self._evaluate(
            effective, precoder if amplitude is None else precoder * amplitude, True
        )

        on_precoder = on_precoder if amplitude is None else on_precoder * amplitude
        radial = inner(precoder, on_precoder)
        on_raw = (on_precoder - radial * precoder) * shrink
        on_unit = on_raw @ mix[..., :rows, :].mH
        outward = (unit.real * on_unit.real + unit.imag * on_unit.imag).sum(-2, keepdim=True)
        on_beams = (on_unit - outward * unit) * scale
        through = inverse @ (loaded @ on_beams)
        rest = on_beams - loaded.mH @ through
        on_loaded = weights @ rest.mH - through @ beams.mH
        gradient[..., :users, :] += on_loaded * loading.exp()[..., None]
        gradient[..., users:, :] += rest[..., users:].mH
        on_loading = (torch.view_as_real(loaded) * torch.view_as_real(on_loaded)).sum((-2, -1))
        on_mix = unit.mH @ on_raw if mix.shape[-2] == rows else torch.cat([unit.mH @ on_raw, on_raw], -2)
        return value, gradient, on_mix, on_loading, radial[..., 0]

    def free_gradient(
        self, free: Sequence[Tensor], on_free: Sequence[Tensor], gradient: Tensor, effective: Tensor
    ) -> tuple[Tensor, Tensor]:
        (rows, streams), device = free[0].shape[-2:], effective.device
        row, column = torch.arange(rows, device=device)[:, None], torch.arange(streams, device=device)
        on_mix = on_free[0] * ((row == column) | (row >= self.users))
        tangent = 2 * torch.cat([torch.view_as_real(on_mix).flatten(2), on_free[1]], -1)
        # The value's slope along the SNR's logarithm sets the scale of its curvature.
        scale = (4 * inner(effective, gradient)[..., 0].abs() + TINY).reciprocal()
        return tangent, torch.cat([scale.expand(-1, -1, 2 * rows * streams), 30 * scale.expand_as(on_free[1])], -1)

    def free_retraction(self, free: Sequence[Tensor], step: Tensor) -> tuple[Tensor, ...]:
        mix, loading = step[..., : -self.users], step[..., -self.users :]
        return *super().free_retraction(free[:1], mix), (free[1] + loading).clamp(-40, 10)
