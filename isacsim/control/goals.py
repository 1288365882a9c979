"""An objective together with a precoder policy, as a function of the end-to-end channel.

`paths` is the scaled channel E, [items, starts, rows, antennas], and `beam` is what the policy leaves free.
A `pull` is the derivative of the objective's logarithm with respect to a variable's conjugate.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from isacsim.control.objectives import Objective, SNRObjective, SumRate
from isacsim.control.precoders import leading_subspace, pull_through_zero_forcing, regularised_zero_forcing, unit_beam
from isacsim.metrics.links import Links
from isacsim.metrics.rates import own_streams, signal_and_rest
from isacsim.tensors import TINY, fixed_noise, inner, normalised, power, squared_norm


@dataclass(frozen=True, eq=False)
class Goal:
    """An objective under a precoder that is fixed, or follows from the channel.

    Attributes:
        objective: What to maximise.
        users: How many of the rows are users.
        weights: Of SNR_c and SNR_r, [items, 1, 2]; zero for a term that no configuration can make non-zero.
        fixed: The precoder, [items, 1, antennas, streams], if it is fixed.
        floor: For a `SumRate` with a floor: its logarithm, and the price and stiffness that hold it, [items, 1, 3].
    """

    objective: Objective
    users: int
    weights: Tensor
    fixed: Tensor | None = None
    floor: Tensor | None = None

    def start(self, paths: Tensor, sides: Tensor) -> tuple[Tensor, ...]:
        """The free variables of the precoder for starts that favour these sides, [starts, 2]; none here."""
        return ()

    def precoder(self, paths: Tensor, *beam: Tensor) -> Tensor:
        """The precoder, [items, starts, antennas, streams], in units of the power budget."""
        assert self.fixed is not None
        return self.fixed

    def settled_precoder(self, paths: Callable[[], Tensor], *beam: Tensor) -> Tensor:
        """The precoder of a single start, [items, antennas, streams]. `paths` is called only if it is needed."""
        return self.precoder(paths()[:, None], *beam)[:, 0] if self.fixed is None else self.fixed[:, 0]

    def value(self, paths: Tensor, *beam: Tensor) -> Tensor:
        """The objective's logarithm."""
        return self._slopes(paths, paths @ self.precoder(paths, *beam))[0]

    def _slopes(self, paths: Tensor, received: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """As `row_weights`, with a slope for the power of each entry of E P."""
        if isinstance(self.objective, SumRate):
            return _rate_slopes(paths, received, self.users, self.floor)
        value, on_sent, on_heard = self.row_weights(paths, received)
        return value, on_sent[..., None], on_heard

    def row_weights(self, paths: Tensor, received: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The objective's logarithm, and its slopes along each row's ||e P||^2 and each target row's ||e||^2."""
        assert isinstance(self.objective, SNRObjective)
        users = self.users
        sent, heard = squared_norm(received), squared_norm(paths[..., users:, :])
        echo = sent[..., users:]
        snrs = torch.stack([sent[..., :users].sum(-1), (heard * echo).sum(-1)], -1)
        value, slopes = self.objective._log_slopes(snrs, self.weights)
        slope_c, slope_r = slopes[..., :1], slopes[..., 1:]
        return value, torch.cat([slope_c.expand(-1, -1, users), slope_r * heard], -1), slope_r * echo

    def assess(self, paths: Tensor, *beam: Tensor) -> tuple[Tensor, ...]:
        """The objective's logarithm, the pull on `paths`, and the pull on the free variables."""
        return self._assess(paths, self.precoder(paths, *beam), bool(beam))

    def _assess(self, paths: Tensor, precoder: Tensor, pull_on_precoder: bool) -> tuple[Tensor, ...]:
        received = paths @ precoder
        value, on_sent, on_heard = self._slopes(paths, received)
        received = received * on_sent
        pull = received @ precoder.mH
        pull[..., self.users :, :] += on_heard[..., None] * paths[..., self.users :, :]
        return (value, pull, paths.mH @ received) if pull_on_precoder else (value, pull)

    def beam_slope(self, beam: list[Tensor], pulls: list[Tensor], pull: Tensor, paths: Tensor) -> tuple[Tensor, Tensor]:
        """Gradient and inverse curvature along the free variables, [items, starts, coordinates], from all the pulls."""
        tangent = 2 * torch.view_as_real(pulls[0] - inner(beam[0], pulls[0]) * beam[0]).flatten(2)
        return tangent, (2 * squared_norm(pulls[0], 2).sqrt() + TINY).reciprocal()[..., None].expand_as(tangent)

    def move_beam(self, beam: list[Tensor], step: Tensor) -> tuple[Tensor, ...]:
        """The free variables one step away, on the unit sphere."""
        return (normalised(beam[0] + torch.complex(step[..., ::2], step[..., 1::2]).view(beam[0].shape)),)

    def __getitem__(self, items: Tensor) -> Self:
        fixed, floor = (None if x is None else x[items] for x in (self.fixed, self.floor))
        return replace(self, weights=self.weights[items], fixed=fixed, floor=floor)


def _rate_slopes(paths: Tensor, received: Tensor, users: int, floor: Tensor | None) -> tuple[Tensor, Tensor, Tensor]:
    """The logarithm of the sum rate, less the floor's augmented Lagrangian term; and its slopes."""
    powers = power(received)
    own = own_streams(powers[..., :users, :])
    signal, rest = signal_and_rest(powers[..., :users, :], own)
    rate = (signal / rest).log1p().sum(-1, keepdim=True) + TINY
    on_users = (own - (1 - own) * (signal / rest)[..., None]) / ((signal + rest) * rate)[..., None]
    value, sent = rate[..., 0].log(), powers[..., users:, :].sum(-1)
    on_sent = on_heard = torch.zeros_like(sent)
    if floor is not None:
        (level, price, stiffness), heard = floor.unbind(-1), squared_norm(paths[..., users:, :])
        snr_r = (heard * sent).sum(-1) + TINY
        force = (price + stiffness * (level - snr_r.log())).clamp_min(0)
        value = value - (force - price) * (force + price) / (2 * stiffness + TINY)
        on_sent, on_heard = (force / snr_r)[..., None] * heard, (force / snr_r)[..., None] * sent
    return value, torch.cat([on_users, on_sent[..., None].expand(*sent.shape, powers.shape[-1])], -2), on_heard


class FreeBeamGoal(Goal):
    """The "optimal" policy. Both SNRs are linear in P P^H, so one beam on the unit sphere is enough."""

    def start(self, paths: Tensor, sides: Tensor) -> tuple[Tensor, ...]:
        beam = paths.new_zeros(())
        probes = fixed_noise((2, paths.shape[1], paths.shape[-1], 1), paths.device)
        for side, rows in enumerate((paths[..., : self.users, :], paths[..., self.users :, :])):
            beam = beam + sides[:, side, None, None] * normalised(leading_subspace(rows.mH @ rows, 3) @ probes[side])
        return (unit_beam(beam),)

    def precoder(self, paths: Tensor, *beam: Tensor) -> Tensor:
        return beam[0]

    def settled_precoder(self, paths: Callable[[], Tensor], *beam: Tensor) -> Tensor:
        return beam[0][:, 0]


class ZeroForcingGoal(Goal):
    """The "rzf" policy. The precoder moves with the channel, so the pull is taken through it."""

    def precoder(self, paths: Tensor, *beam: Tensor) -> Tensor:
        return regularised_zero_forcing(paths, self.users)

    def assess(self, paths: Tensor, *beam: Tensor) -> tuple[Tensor, ...]:
        value, pull, on_precoder = self._assess(paths, self.precoder(paths), True)
        pull[..., : self.users, :] += pull_through_zero_forcing(paths[..., : self.users, :], on_precoder)
        return value, pull


def goal_for(links: Links, objective: Objective, precoder: Tensor | str) -> Goal:
    """The goal of a batch, for a fixed precoder [items, antennas, streams] or the name of a policy."""
    direct, incoming = links.direct, links.incoming
    if isinstance(precoder, Tensor):
        direct, incoming = torch.bmm(direct, precoder), torch.bmm(incoming, precoder)
    reach = squared_norm(direct) + squared_norm(links.outgoing) * squared_norm(incoming, 2)[:, None]
    live = torch.stack([reach[:, : links.users].sum(-1), reach[:, links.users :].sum(-1)], -1) > TINY
    beta = objective.beta if isinstance(objective, SNRObjective) else 0
    weights = reach.new_tensor([1 - beta, beta]) * live
    if beta in (0, 1):
        # Where the only weighted term is out of reach, the other one is served.
        weights = torch.where(weights.sum(-1, keepdim=True) > 0, weights, live.to(weights.dtype))
    weights = (weights / (weights.sum(-1, keepdim=True) + TINY))[:, None]
    if isinstance(precoder, Tensor):
        return Goal(objective, links.users, weights, precoder[:, None])
    return {"optimal": FreeBeamGoal, "rzf": ZeroForcingGoal}[precoder](objective, links.users, weights)
