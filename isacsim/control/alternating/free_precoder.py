"""A free precoder for any objective.

Uplink-downlink duality gives the best precoder for any function of the SINRs and echoes the form of `WMMSEMerit`, in
which each stream mixes its own user's beam with the targets'. Two things are added. Streams may differ by many tens of
dB, so each column moves in proportion to its size. And an objective of the user's own may want less than full power, or
a precoder outside that form, so a last ascent unlocks every entry.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor
from torch.nn.functional import pad

from isacsim.base.tensors import TINY, fixed_noise, identity, normalised, power, squared_norm
from isacsim.control.alternating.wmmse import WMMSEMerit
from isacsim.control.optimisation.ascent import best_starts

_FIRST_BACKOFF = 0.2
_SHARED_LEANS = 2
# The depth of a null is a user's gain times lambda.
_SHALLOW_NULL = 1.0
_ABOVE_CAP, _CAP_ROUNDS = (1, 100, 10, 3, 1), 3
_UNSERVED = 1e-20
_DEPTHS = (1e100, 1e3, 1e2, 10, 1, 0.1)


def _column_norms(matrix: Tensor) -> Tensor:
    return (power(matrix).sum(-2, keepdim=True) + TINY).sqrt()


@dataclass(frozen=True, eq=False)
class FreePrecoderMerit(WMMSEMerit):
    """The "optimal" policy of the general solver.

    Unless the objective is a power law, `mix` has a row for each antenna too, and a third free variable, [items,
    starts, 1], backs the amplitude off by exp(-backoff^2 / 2).
    """

    is_unlocked: bool = False

    def unlocked(self) -> Self | None:
        return None if self.is_unlocked or self.objective.is_power_law else replace(self, is_unlocked=True)

    def start(self, effective: Tensor, sides: Tensor) -> tuple[Tensor, ...]:
        """The users' side is how fully their gains are evened out, and the targets' their amplitude over the users'."""
        users, columns = self.users, self.objective.columns(self.users)
        gains = squared_norm(effective[..., :users, :])
        amplitudes = (gains > 0) * (gains + TINY) ** (-sides[:, :1] / 2)
        amplitudes = amplitudes * (amplitudes.square().sum(-1, keepdim=True) + TINY).rsqrt()
        noise = fixed_noise((len(sides), self._rows(effective), columns), effective.device)
        mix = (1e-3 / columns) * noise.expand(len(effective), -1, -1, -1).clone()
        lean = sides[:, 1, None, None] * noise[:, users : effective.shape[-2]].sgn() / max(self.targets, 1) ** 0.5
        if columns < users:
            mix[..., :users, :] = amplitudes[..., None] * noise[:, :users].sgn()
        else:
            mix[..., :users, :] = 0
            mix[..., :users] = 0
            mix[..., :users, :users] = torch.diag_embed(amplitudes)
        # A sensing stream takes most of the lean; without one, each user's stream carries its share.
        shares = pad(amplitudes * (0.1 if columns > users else 1), (0, columns - users), value=1)
        if columns >= users > 0:
            # Which stream carries the radar's beam is a choice among local optima, so later starts try each.
            turn = (sides[:, 1] >= 1).cumsum(0)[:, None] - _SHARED_LEANS - 1
            carries = turn % users == torch.arange(columns, device=turn.device)
            shares = torch.where((turn >= 0) & (sides[:, 1:] >= 1), 0.1 * shares + carries, shares)
        mix[..., users : effective.shape[-2], :] = lean * shares[..., None, :]
        backoff = gains.new_full((*gains.shape[:2], 1), _FIRST_BACKOFF)
        # Deep nulls are a plateau, from which no ascent finds that the radar gains by a leak. Shallow ones soon deepen.
        shallow = torch.minimum(amplitudes, (_SHALLOW_NULL / (gains + TINY)).sqrt())
        return self._free(mix, (torch.where(sides[:, 1:] >= 1, shallow, amplitudes) + 1e-15).log(), backoff)

    def start_near(self, effective: Tensor, precoder: Tensor) -> tuple[Tensor, ...]:
        """At the depth of nulls that fits best, each column's least-squares mix of the beams that are open to it."""
        users, (rows, columns) = self.users, (effective.shape[-2], precoder.shape[-1])
        gains = squared_norm(effective[..., :users, :])
        amplitudes = _column_norms(normalised(precoder))[..., 0, :users] if columns >= users else torch.ones_like(gains)
        depths = gains.new_tensor(_DEPTHS)[:, None]
        loading = (torch.minimum(amplitudes, (depths / (gains + TINY)).sqrt()) + 1e-15).log()
        beams, scale, *_ = self._beams(effective.expand(-1, len(depths), -1, -1), loading)
        own = (beams * scale)[:, :, None] * self._open(rows, columns, effective.device).mT[:, None]
        mix = torch.linalg.solve_ex(own.mH @ own + 1e-9 * identity(rows, own), own.mH @ precoder.mT[..., None]).result
        mix = mix[..., 0].mT
        rest = precoder - (beams * scale) @ mix
        # What matters of a misfit is what the users hear of it.
        best = best_starts(-(squared_norm(effective[..., :users, :] @ rest, 2) + 1e-3).log(), 1)
        mix = mix if self.objective.is_power_law else torch.cat([mix, rest], -2)
        backoff = (1e-6 - squared_norm(precoder, 2)[..., None].clamp(1e-30, 1).log()).sqrt()
        return self._free(mix[best], loading[best], backoff)

    def has_shortcuts(self, free: Sequence[Tensor]) -> bool:
        return self.subcarriers == 1 and 1 < self.users <= free[0].shape[-1]

    def shortcuts(self, effective: Tensor, *free: Tensor) -> tuple[Tensor, ...]:
        """Shallower nulls, with the powers that keep the SINRs.

        A null that is too deep is a plateau: leaking onto a strong user pays only if its own stream grows in step. By
        duality, a user's uplink SINR under the loadings is at most its downlink SINR at an optimum, which caps them.
        """
        users = self.users
        sinr = self.outcome(effective, self.precoder(effective, *free)).sinr + TINY
        # The first keeps each SINR. The others keep only the weakest, since a strong user's costs too little to settle.
        weakest = torch.where(sinr > _UNSERVED, sinr, torch.inf).amin(-1, keepdim=True)
        sinr = torch.cat([sinr, sinr.minimum(weakest).expand(-1, len(_ABOVE_CAP) - 1, -1)], 1)
        caps = sinr * sinr.new_tensor(_ABOVE_CAP)[:, None]
        mix, loading, *backoff = (x.expand(-1, len(_ABOVE_CAP), *x.shape[2:]) for x in free)
        effective = effective.expand(-1, len(_ABOVE_CAP), -1, -1)
        for _ in range(_CAP_ROUNDS):
            uplink = self._beams(effective, loading)[3].diagonal(dim1=-2, dim2=-1).real.reciprocal() - 1
            loading = (loading + (caps / uplink.clamp_min(TINY)).log().clamp_max(0) / 2).clamp_min(-40)
        heard = power(effective[..., :users, :] @ self.precoder(effective, mix, loading, *backoff))
        wanted = torch.diag_embed(heard.diagonal(dim1=-2, dim2=-1) * (1 + sinr.reciprocal())) - heard[..., :users]
        factors = torch.linalg.solve_ex(wanted, 1 + heard[..., users:].sum(-1, keepdim=True)).result.mT
        factors = torch.where((factors > 0) & factors.isfinite(), factors, 1).sqrt()
        return normalised(torch.cat([mix[..., :users] * factors, mix[..., users:]], -1)), loading, *backoff

    def _rows(self, effective: Tensor) -> int:
        return effective.shape[-2] + effective.shape[-1] * (not self.objective.is_power_law)

    def _free(self, mix: Tensor, loading: Tensor, backoff: Tensor) -> tuple[Tensor, ...]:
        return (normalised(mix), loading, *[backoff] * (not self.objective.is_power_law))

    def _open(self, rows: int, columns: int, device: torch.device) -> Tensor:
        """Which entries of the mix may move, [rows, columns]."""
        row, column = torch.arange(rows, device=device)[:, None], torch.arange(columns, device=device)
        is_beam = row < self.users + self.targets
        return (is_beam & ((row == column) | (row >= self.users) | (columns < self.users))) | (
            ~is_beam & self.is_unlocked
        )

    def precoder(self, effective: Tensor, *free: Tensor) -> Tensor:
        precoder = super().precoder(effective, *free[:2])
        return precoder if len(free) == 2 else precoder * (-free[2].square() / 2).exp()[..., None]

    def evaluate(self, effective: Tensor, *free: Tensor) -> tuple[Tensor, ...]:
        if len(free) == 2:
            return super().evaluate(effective, *free)
        *found, radial = self._at_amplitude(effective, free[0], free[1], (-free[2].square() / 2).exp()[..., None])
        return *found, -free[2] * radial

    def free_gradient(
        self, free: Sequence[Tensor], on_free: Sequence[Tensor], gradient: Tensor, effective: Tensor
    ) -> tuple[Tensor, Tensor]:
        assert self.lagrangian is not None
        on_mix = on_free[0] * (
            _column_norms(free[0]) * self._open(free[0].shape[-2], free[0].shape[-1], effective.device)
        )
        parts = [torch.view_as_real(on_mix).flatten(2), *on_free[1:]]
        scale = (2 + 2 * self.lagrangian.penalty).reciprocal()
        scales = [(scale * factor).expand_as(part) for part, factor in zip(parts, (1, 10, 2), strict=False)]
        return 2 * torch.cat(parts, -1), torch.cat(scales, -1)

    def free_retraction(self, free: Sequence[Tensor], step: Tensor) -> tuple[Tensor, ...]:
        on_mix, on_loading, on_backoff = step.tensor_split([size := 2 * free[0][0, 0].numel(), size + self.users], -1)
        change, norms = torch.complex(on_mix[..., ::2], on_mix[..., 1::2]).view(free[0].shape), _column_norms(free[0])
        unit = free[0] * norms.reciprocal()
        # The part of a step along a column scales it by its exponential, and the rest turns it.
        along = (unit.real * change.real + unit.imag * change.imag).sum(-2, keepdim=True)
        turned = unit * (1 - along) + change
        mix = normalised(turned * (norms * along.exp() / _column_norms(turned)))
        return mix, (free[1] + on_loading).clamp(-40, 10), *(backoff + on_backoff for backoff in free[2:])
