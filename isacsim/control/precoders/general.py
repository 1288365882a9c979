"""A free precoder for any objective.

Uplink-downlink duality gives the best precoder for any function of the SINRs and echoes the WMMSE form, in which each
stream mixes its own user's beam with the targets'. Two things are added. Streams may differ by many tens of dB, so each
column moves in proportion to its size. And an objective of the user's own may want less than full power, or a precoder
outside that form, so a last ascent frees every entry.
"""

from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor
from torch.nn.functional import pad

from isacsim.base.numerics import TINY
from isacsim.base.tensors import fixed_noise, identity, normalised, power, squared_norm
from isacsim.control.manifolds.manifold import Gradient
from isacsim.control.precoders.wmmse import Beams, Streams, WMMSEPrecoding
from isacsim.control.tuning import LEAST_RISE, RELATIVE_STEPS

_FIRST_BACKOFF = 0.2
# So many starts that lean to the targets share the radar's beam among all streams. Each later one gives it to one.
_SHARED_LEANS = 2
# The depth of a null is a user's gain times lambda. Starts have the first, and a given precoder is fitted by the rest.
_SHALLOW_NULL, _DEPTHS = 1.0, (1e100, 1e3, 1e2, 10, 1, 0.1)


def _column_norms(matrix: Tensor) -> Tensor:
    return (power(matrix).sum(-2, keepdim=True) + TINY).sqrt()


@dataclass(frozen=True, eq=False)
class GeneralPrecoding(WMMSEPrecoding):
    """The "optimal" policy for objectives that are differentiated by autograd.

    Attributes:
        is_power_law: As the objective's. If not, the mix has a row for each antenna too, and there is a backoff.
        is_relaxed: Whether those rows may move.
    """

    is_power_law: bool = True
    is_relaxed: bool = False

    def relaxed(self) -> Self | None:
        return None if self.is_relaxed or self.is_power_law else replace(self, is_relaxed=True)

    def serving(self, effective: Tensor, is_served: Tensor) -> None:
        """Its objectives serve every user."""

    def _movable(self, mix: Tensor) -> Tensor:
        is_beam = torch.arange(mix.shape[-2], device=mix.device)[:, None] < self.layout.rows
        return torch.where(is_beam, super()._movable(mix) | (self.streams < self.layout.user_rows), self.is_relaxed)

    def _gradient(
        self, variables: Streams, derivatives: Streams, channel: tuple[Tensor, Tensor], penalty: Tensor | None
    ) -> Gradient:
        assert penalty is not None
        on_mix = torch.view_as_real(derivatives.mix * _column_norms(variables.mix)).flatten(3)
        slopes = [x for x in (on_mix, derivatives.loading, derivatives.backoff) if x is not None]
        scale = (2 + 2 * penalty[..., None]).reciprocal()
        scales = [(scale * step).expand_as(slope) for slope, step in zip(slopes, RELATIVE_STEPS, strict=False)]
        return Gradient(2 * torch.cat(slopes, -1), torch.cat(scales, -1))

    def _moved_mix(self, mix: Tensor, change: Tensor) -> Tensor:
        """The part of a step along a column scales it by its exponential, and the rest turns it."""
        norms = _column_norms(mix)
        unit = mix * norms.reciprocal()
        along = (unit.real * change.real + unit.imag * change.imag).sum(-2, keepdim=True)
        turned = unit * (1 - along) + change
        return normalised(turned * (norms * along.exp() / _column_norms(turned)))

    def start(self, effective: Tensor, sides: Tensor) -> Streams:
        """The users' side is how fully their gains are evened out, and the targets' their amplitude over the users'."""
        user_rows, rows, streams = self.layout.user_rows, self.layout.rows, self.streams
        evenness, lean = sides[:, None, :1], sides[:, None, 1:]
        gains = squared_norm(self.layout.of_users(effective))
        of_users = squared_norm(self.layout.by_user(effective), 2).repeat_interleave(self.layout.user_antennas, -1)
        amplitudes = (gains > 0) * (of_users + TINY) ** (-evenness / 2)
        amplitudes = amplitudes * (amplitudes.square().sum(-1, keepdim=True) + TINY).rsqrt()
        mix_rows = rows if self.is_power_law else rows + self.layout.antennas
        noise = fixed_noise((len(sides), mix_rows, streams), effective.device)[:, None]
        mix = (1e-3 / streams) * noise.expand(*effective.shape[:3], -1, -1).clone()
        if streams < user_rows:
            mix[..., :user_rows, :] = amplitudes[..., None] * noise[..., :user_rows, :].sgn()
        else:
            mix[..., :user_rows, :] = mix[..., :user_rows] = 0
            mix[..., :user_rows, :user_rows] = torch.diag_embed(amplitudes)

        # A sensing stream takes most of the lean; without one, each user's stream carries its share.
        shares = pad(amplitudes * (0.1 if streams > user_rows else 1), (0, streams - user_rows), value=1)
        if streams >= user_rows > 0:
            # Which stream carries the radar's beam is a choice among local optima, so later starts try each.
            turn = (lean >= 1).cumsum(0) - _SHARED_LEANS - 1
            carries = turn % user_rows == torch.arange(streams, device=turn.device)
            shares = torch.where((turn >= 0) & (lean >= 1), 0.1 * shares + carries, shares)
        phases = noise[..., user_rows:rows, :].sgn() / max(self.layout.target_rows, 1) ** 0.5
        mix[..., user_rows:rows, :] = lean[..., None] * phases * shares[..., None, :]

        # Deep nulls are a plateau, from which no ascent finds that the radar gains by a leak. Shallow ones soon deepen.
        shallow = torch.minimum(amplitudes, (_SHALLOW_NULL / (gains + TINY)).sqrt())
        loading = (torch.where(lean >= 1, shallow, amplitudes) + 1e-15).log()
        backoff = None if self.is_power_law else gains.new_full((*gains.shape[:3], 1), _FIRST_BACKOFF)
        return Streams(normalised(mix), loading, backoff)

    def nearest(self, effective: Tensor, precoder: Tensor) -> Streams:
        """At the depth of nulls that fits best, each column's least-squares mix of the beams that are open to it."""
        user_rows, to_users = self.layout.user_rows, self.layout.of_users(effective)
        gains = squared_norm(to_users)
        amplitudes = (
            _column_norms(normalised(precoder))[..., 0, :user_rows] if self.streams >= user_rows else 0 * gains + 1
        )
        # The depths take the place of the starts.
        depths = gains.new_tensor(_DEPTHS)[:, None, None]
        loading = (torch.minimum(amplitudes, (depths / (gains + TINY)).sqrt()) + 1e-15).log()
        beams = Beams(effective.expand(-1, len(depths), -1, -1, -1), user_rows, loading).unit
        usable = beams[..., None, :, :] * self._movable(beams.new_empty(self.layout.rows, self.streams)).mT[:, None]
        gram = usable.mH @ usable + 1e-9 * identity(self.layout.rows, usable)
        mix = torch.linalg.solve_ex(gram, usable.mH @ precoder.mT[..., None]).result[..., 0].mT
        rest = precoder - beams @ mix

        # What matters of a misfit is what the users hear of it. A tie goes to the deeper null, never by rounding.
        misfit = (squared_norm(to_users @ rest, 2) + 1e-3).log() - LEAST_RISE * depths[..., 0].log()
        best = misfit.argmin(1, keepdim=True)[..., None]
        mix = (mix if self.is_power_law else torch.cat([mix, rest], -2)).take_along_dim(best[..., None], 1)
        backoff = (1e-6 - squared_norm(precoder, 2)[..., None].clamp(1e-30, 1).log()).sqrt()
        return Streams(normalised(mix), loading.take_along_dim(best, 1), None if self.is_power_law else backoff)
