"""Moves between the levels of quantised components. Each changes the channel by rank one, so all are known at once."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, Self

import torch
from torch import Tensor
from torch.nn.functional import pad

from isacsim.base.tensors import identity, phasor, times
from isacsim.control.optimisation.manifolds import DiagonalManifold
from isacsim.metrics.links import Links
from isacsim.surface import network
from isacsim.surface.scattering import Scattering

# Tensors of shape [items, starts, ...] that together fix a surface.
Setting = tuple[Tensor, ...]

_SINGLES = 12


class Trials(NamedTuple):
    """Sets of moves: the most promising ones of 2, 4, 8, ... groups, single ones, and those of all groups that gain.

    Attributes:
        changes: What each adds to the channel, [items, starts, trials, rows, antennas].
        taken: The setting after one trial, [items, starts], where a mask of that shape is set.
    """

    changes: Tensor
    taken: Callable[[Tensor, Tensor], Setting]


class Codebook(Protocol):
    """The settings of a quantised surface, on some links."""

    def rounded(self, blocks: Tensor) -> tuple[Setting, Tensor]:
        """Near continuous blocks, [items, starts, groups, size, size]; and its reflected channel."""

    def trials(self, setting: Setting, gradient: Tensor) -> Trials:
        """In which each component moves to its best other level along this gradient with respect to E."""

    def scattering(self, setting: Setting) -> Scattering:
        """Of a single start."""

    def __getitem__(self, items: Tensor) -> Self: ...


def codebook_for(links: Links, size: int, bits: int) -> Codebook:
    if size == 1:
        return PhaseCodebook(DiagonalManifold(links.outgoing, links.incoming), 2**bits)
    return CircuitCodebook.of(links, size, bits)


@dataclass(frozen=True, eq=False)
class PhaseCodebook:
    """Of a diagonal surface. A setting is the number of each element's level, [items, starts, elements]."""

    manifold: DiagonalManifold
    count: int

    def _phases(self, levels: Tensor) -> Tensor:
        return phasor(levels * (2 * math.pi / self.count))

    def rounded(self, blocks: Tensor) -> tuple[Setting, Tensor]:
        levels = (blocks[..., 0, 0].angle() * (self.count / 2 / math.pi)).round()
        return (levels,), self.manifold.reflected(self._phases(levels))

    def trials(self, setting: Setting, gradient: Tensor) -> Trials:
        (levels,), manifold = setting, self.manifold
        now = self._phases(levels)
        field = times(manifold.euclidean_gradient(gradient), now)
        best = field.angle() * (-self.count / 2 / math.pi)
        steps = torch.where(best.abs() < 0.5, torch.ones_like(best).copysign(best), best.round())
        turn = self._phases(steps) - 1
        gain, order = times(field, turn).real.sort(dim=-1, descending=True, stable=True)
        items, elements = torch.arange(len(levels), device=levels.device)[:, None, None], order.shape[2]
        left = manifold.outgoing.mT[items, order].mT
        right = times(manifold.incoming[items, order], times(now, turn).gather(2, order)[..., None])

        # Each trial moves the elements from one place in that order up to another.
        ends, singles = [2**n for n in range(1, elements.bit_length())], range(min(_SINGLES, elements))
        stretches = (left[..., a:b] @ right[..., a:b, :] for a, b in itertools.pairwise([0, *ends]))
        alone = left.mT[:, :, : len(singles), :, None] @ right[:, :, : len(singles), None]
        gaining = left @ torch.where(gain[..., None] > 0, right, 0)
        changes = torch.cat([*(x[:, :, None] for x in itertools.accumulate(stretches)), alone, gaining[:, :, None]], 2)

        def taken(trial: Tensor, mask: Tensor) -> Setting:
            spans = order.new_tensor([*((0, end) for end in ends), *((n, n + 1) for n in singles), (0, 0)])[trial]
            place = torch.arange(elements, device=order.device)
            moved = torch.where(spans[..., 1:] > 0, (spans[..., :1] <= place) & (place < spans[..., 1:]), gain > 0)
            return (levels.scatter_add(2, order, steps.gather(2, order) * (moved & mask[..., None])),)

        return Trials(changes, taken)

    def scattering(self, setting: Setting) -> Scattering:
        return Scattering(network.nearest_level(self._phases(setting[0][:, 0]), self.count)[..., None, None])

    def __getitem__(self, items: Tensor) -> Self:
        return replace(self, manifold=self.manifold[items])


@dataclass(frozen=True, eq=False)
class CircuitCodebook:
    """Of connected groups. Changing one component by delta adds delta v v^T to X = Z0 B, where v joins its two ports.

    A setting is the components' values over their scales, [..., groups, pairs]; and for each group `sides` times the
    response (I + jX)^-1, with a last column of zeros for the ground.

    Attributes:
        sides: [outgoing; incoming^T; I] for each group, [items, 1, groups, rows + antennas + size, size].
        pairs: The row and column of each component, [2, pairs].
    """

    sides: Tensor
    rows: int
    bits: int
    pairs: Tensor
    scales: Tensor
    levels: Tensor

    @staticmethod
    def of(links: Links, size: int, bits: int) -> "CircuitCodebook":
        device = links.incoming.device
        sides = torch.cat([links.outgoing, links.incoming.mT], -2).unflatten(-1, (-1, size)).transpose(1, 2)
        sides = torch.cat([sides, identity(size, sides).expand(*sides.shape[:2], -1, -1)], -2)[:, None]
        pairs, levels = torch.triu_indices(size, size, device=device), network.component_levels(bits)
        scales = network.component_scales(size, device)[*pairs]
        return CircuitCodebook(
            sides, links.direct.shape[-2], bits, pairs, scales, torch.as_tensor(levels, device=device)
        )

    @property
    def _ports(self) -> tuple[Tensor, Tensor]:
        """The two of each component, where the last port is the ground."""
        i, j = self.pairs
        return i, torch.where(i == j, self.sides.shape[-1], j)

    def _susceptance(self, components: Tensor) -> Tensor:
        size = self.sides.shape[-1]
        matrix = components.new_zeros(*components.shape[:-1], size, size)
        matrix[..., *self.pairs] = matrix[..., *self.pairs.flip(0)] = components
        return network.network_of(matrix)

    def rounded(self, blocks: Tensor) -> tuple[Setting, Tensor]:
        # A mode near the short circuit makes every component large, where the levels are far apart.
        values, vectors = torch.linalg.eigh(network.susceptance_of(blocks))
        most, sides = max(1.0, 2 ** (self.bits / 2 - 1)), self.sides
        exact = (vectors * values.clamp(-most, most)[..., None, :]) @ vectors.mT
        components = network.nearest_components(exact, self.bits)[..., *self.pairs]
        ends = sides @ network.port_response(self._susceptance(components))
        reflected = (2 * ends - sides)[..., : self.rows, :] @ sides[..., self.rows : -sides.shape[-1], :].mT
        return (components, pad(ends, (0, 1))), reflected.sum(2)

    def _moves(self, setting: Setting, gradient: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """For each component: its best other level, the gain along `gradient`, and the rank-one change's factor."""
        (rows, antennas), (i, j), levels, (components, ends) = gradient.shape[-2:], self._ports, self.levels, setting
        outgoing, incoming, response = ends.tensor_split([rows, rows + antennas], -2)

        def across(matrix: Tensor) -> Tensor:
            """v^T matrix v, times the component's scale."""
            own = matrix.diagonal(0, -2, -1)
            return (own[..., i] + own[..., j] - (matrix + matrix.mT)[..., i, j]) * self.scales

        field, loop = (
            across(outgoing.mT @ (gradient.conj()[:, :, None] @ incoming)),
            across(pad(response, (0, 0, 0, 1))),
        )
        # Along its range a component takes the gain round a circle, so the best level neighbours the best value.
        turn = (field.angle() / 2).tan()
        above = torch.bucketize(components + turn / (loop.real + turn * loop.imag), levels)
        options = levels[torch.stack([above - 1, above]) % len(levels)]
        change = options - components
        factor = 1j * change / (1 + 1j * change * loop)
        gain = torch.where(change == 0, -math.inf, -4 * times(factor, field).real)
        upper = gain[1] > gain[0]
        level, gain, factor = (torch.where(upper, x[1], x[0]) for x in (options, gain, factor))
        return level, gain, factor * self.scales

    def trials(self, setting: Setting, gradient: Tensor) -> Trials:
        (components, ends), (rows, antennas) = setting, gradient.shape[-2:]
        (groups, count), (level, gain, factor) = components.shape[-2:], self._moves(setting, gradient)
        singles = gain.flatten(2).topk(min(_SINGLES, groups * count)).indices
        group_gain, group_best = gain.max(-1)
        order = group_gain.argsort(dim=-1, descending=True, stable=True)
        tried = torch.cat([order * count + group_best.gather(-1, order), singles], -1)

        items, starts = (torch.arange(n, device=tried.device) for n in tried.shape[:2])
        where, pair = (items[:, None, None], starts[:, None], tried // count), tried % count
        columns = torch.sub(*(ends.mT[*where, port[pair]] for port in self._ports))
        scaled = times(columns, factor[*where, pair][..., None])
        changes = -2 * times(scaled[..., :rows, None], columns[..., None, rows : rows + antennas])
        place = torch.arange(tried.shape[-1], device=tried.device)
        fixed = torch.stack(
            [place < 2**n for n in range(1, groups.bit_length())] + [place == n for n in range(groups, len(place))]
        )
        gaining = place < (group_gain > 0).sum(-1, keepdim=True)
        sets = torch.cat([fixed.expand(*tried.shape[:2], -1, -1), gaining[:, :, None]], 2)

        def taken(trial: Tensor, mask: Tensor) -> Setting:
            chosen = sets[items[:, None], starts, trial] & mask[..., None]

            def by_group(x: Tensor) -> Tensor:
                """Of the moves taken, of which each group has at most one."""
                index = where[2][..., None].expand(x.shape)
                return x.new_zeros(*x.shape[:2], groups, x.shape[-1]).scatter_add_(2, index, x * chosen[..., None])

            responses = pad(by_group(columns[..., rows + antennas :]), (0, 1))
            moved = torch.zeros_like(gain, dtype=torch.int64).flatten(2).scatter_add_(2, tried, chosen.long())
            return (
                torch.where(moved.view(gain.shape) > 0, level, components),
                ends - times(by_group(scaled)[..., None], responses[..., None, :]),
            )

        return Trials((sets.to(changes.dtype) @ changes.flatten(-2)).unflatten(-1, (rows, antennas)), taken)

    def scattering(self, setting: Setting) -> Scattering:
        return Scattering.of_network(self._susceptance(setting[0][:, 0]))

    def __getitem__(self, items: Tensor) -> Self:
        return replace(self, sides=self.sides[items])
