"""Quantised components: the levels that a manifold's variables can take, and promising moves between them."""

import itertools
import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import torch
from torch import Tensor

from isacsim.base.tensors import identity, phasor, times
from isacsim.control.manifolds.circuits import Circuits
from isacsim.control.manifolds.manifold import Manifold
from isacsim.control.manifolds.phases import Phases
from isacsim.metrics.links import Links
from isacsim.surface import network
from isacsim.surface.cells import States
from isacsim.surface.coupling import leaving_waves
from isacsim.surface.scattering import Scattering
from isacsim.surface.topology import Topology

# Moves that are tried alone. One of a circuit costs a linear solve.
_SINGLE_PHASES, _SINGLE_BRANCHES = 12, 8
# Coefficients that differ by less are one state.
_SAME = 1e-9


class Trials(NamedTuple):
    """Sets of moves from a single start: the most promising ones alone, and the first 2, 4, 8, ... together.

    Attributes:
        changes: What each set adds to the channel, along the axis of starts.
        surface: Gives the surface after the set with this number, [items, 1].
    """

    changes: Tensor
    surface: Callable[[Tensor], Tensor]


class Codebook(Manifold):
    """A manifold of which only some points can be built. `nearest` gives one of them."""

    @abstractmethod
    def trials(self, surface: Tensor, gradient: Tensor) -> Trials:
        """In which components move to their best other level along this gradient with respect to the channel."""

    def _trials_among(self, surface: Tensor, options: Tensor, gains: Tensor, singles: int) -> Trials:
        """From some options for each component and what they promise, both [items, options, ...]."""
        gain, best = gains.flatten(2).max(1, keepdim=True)
        place = gain.argsort(dim=-1, descending=True, stable=True).argsort()

        alone = [place == n for n in range(singles)]
        together = [(place < 2**n) & (gain > 0) for n in range(1, gain.shape[-1].bit_length() + 1)]
        is_moved = torch.cat([*alone, *together, place < 0], 1)
        surfaces = torch.where(is_moved, options.flatten(2).gather(1, best), surface.flatten(2))
        surfaces = surfaces.unflatten(2, surface.shape[2:])
        reflected = self.reflected(surfaces)
        items = torch.arange(len(surface), device=surface.device)[:, None]
        return Trials(reflected[:, :-1] - reflected[:, -1:], lambda trial: surfaces[items, trial])


def codebook_for(links: Links, topology: Topology) -> Codebook:
    if isinstance(topology.cell, States):
        return StateCodebook(links.incoming, links.outgoing, links.coupling, topology.cell)
    assert topology.bits is not None
    if topology.group_size == 1 and links.coupling is None:
        return PhaseCodebook(links.incoming, links.outgoing, 2**topology.bits)
    return replace(CircuitCodebook.of(links, topology), bits=topology.bits)


@dataclass(frozen=True, eq=False)
class PhaseCodebook(Phases, Codebook):
    """Evenly spaced phases. The elements' changes to the channel add up, so a step costs about one product."""

    levels: int

    def nearest(self, scattering: Scattering) -> Tensor:
        return network.nearest_level(super().nearest(scattering), self.levels)

    def scattering(self, surface: Tensor) -> Scattering:
        return Scattering(network.nearest_level(surface, self.levels)[..., None, None])

    def trials(self, surface: Tensor, gradient: Tensor) -> Trials:
        spacing, elements = 2 * math.pi / self.levels, self.coordinates
        field = times(self.euclidean_gradient(gradient), surface)
        best = field.angle() / -spacing
        turn = phasor(spacing * torch.where(best.abs() < 0.5, torch.ones_like(best).copysign(best), best.round())) - 1
        gain, order = times(field, turn).real.sort(dim=-1, descending=True, stable=True)
        change = times(surface, turn)

        # The links, with their elements in that order.
        items = torch.arange(len(order), device=order.device)[:, None]
        left = self.outgoing.movedim(3, 1)[items, order[:, 0]].movedim(1, 3)
        right = self.incoming.movedim(2, 1)[items, order[:, 0]].movedim(1, 2)
        right = times(right, change.gather(2, order)[..., None])

        ends, singles = [2**n for n in range(1, elements.bit_length())], min(_SINGLE_PHASES, elements)
        runs = itertools.accumulate(left[..., a:b] @ right[..., a:b, :] for a, b in itertools.pairwise([0, *ends]))
        alone = left.mT[:, :, :singles, :, None] @ right[:, :, :singles, None]
        all_gaining = left @ torch.where(gain[..., None] > 0, right, 0)
        changes = torch.cat([*(x[:, None] for x in runs), alone.transpose(1, 2), all_gaining[:, None]], 1)

        def moved(trial: Tensor) -> Tensor:
            spans = [*((0, end) for end in ends), *((n, n + 1) for n in range(singles)), (0, 0)]
            first, last = order.new_tensor(spans)[trial].chunk(2, -1)
            place = torch.arange(elements, device=order.device)
            is_moved = torch.where(last > 0, (first <= place) & (place < last), gain > 0)
            return surface + change * torch.empty_like(is_moved).scatter_(2, order, is_moved)

        return Trials(changes, moved)


@dataclass(frozen=True, eq=False)
class StateCodebook(Phases, Codebook):
    """Measured states, on elements with any `coupling`. A surface is the diagonal of Phi."""

    coupling: Tensor | None
    states: States

    def nearest(self, scattering: Scattering) -> Tensor:
        return self.states.nearest(super().nearest(scattering))

    def scattering(self, surface: Tensor) -> Scattering:
        return self.states.scattering(self.states.nearest(surface))

    def _response(self, surface: Tensor, coupling: Tensor) -> Tensor:
        """(I - Phi S)^-1 Phi, [items, starts, subcarriers, elements, elements]."""
        scattering = Scattering(surface[:, :, None, :, None, None])
        return leaving_waves(scattering, identity(self.coordinates, surface), coupling[:, None])

    def reflected(self, surface: Tensor) -> Tensor:
        if self.coupling is None:
            return super().reflected(surface)
        return self.outgoing[:, None] @ self._response(surface, self.coupling) @ self.incoming[:, None]

    def trials(self, surface: Tensor, gradient: Tensor) -> Trials:
        incoming, outgoing = self.incoming, self.outgoing
        if self.coupling is not None:
            # A small change of one element meets the waves that have been through the others.
            response = self._response(surface, self.coupling)[:, 0]
            incoming = incoming + self.coupling @ (response @ incoming)
            outgoing = outgoing + outgoing @ response @ self.coupling
        field = Phases(incoming, outgoing).euclidean_gradient(gradient)
        options = self.states.values(surface.device)[:, None].expand(len(surface), -1, self.coordinates)
        gains = torch.where((options - surface).abs() > _SAME, times(options - surface, field).real, -math.inf)
        return self._trials_among(surface, options, gains, _SINGLE_PHASES)


@dataclass(frozen=True, eq=False)
class CircuitCodebook(Circuits, Codebook):
    """Ideal branches with `network.component_levels`, or phases on coupled elements."""

    bits: int = 1

    def _level(self, surface: Tensor, move: int = 0) -> Tensor:
        """The setting of each branch, so many levels on from its nearest. The levels wrap round."""
        size, spacing = self.wiring.size, 2 * math.pi / 2**self.bits
        scales = self.wiring.listed(network.component_scales(size, surface.device))
        # A lone component's levels are the multiples of the spacing, and a network's lie between those.
        shift = 0.5 * (size > 1)
        number = (2 * ((surface / 2).tan() / scales).atan() / spacing - shift).round() + move
        return 2 * (((number + shift) * spacing / 2).tan() * scales).atan()

    def nearest(self, scattering: Scattering) -> Tensor:
        if self.wiring.size > 1 and scattering.susceptance is None:
            # A mode near the short circuit makes every component large, where the levels are far apart.
            values, vectors = torch.linalg.eigh(scattering.regrouped(self.wiring.size).network())
            most = max(1.0, 2 ** (self.bits / 2 - 1))
            scattering = Scattering.of_network((vectors * values.clamp(-most, most)[..., None, :]) @ vectors.mT)
        return self._level(super().nearest(scattering))

    def trials(self, surface: Tensor, gradient: Tensor) -> Trials:
        exponents = {0, 1, self.bits - 2, self.bits - 1} & set(range(self.bits))
        moves = sorted({sign * 2**n % 2**self.bits for n in exponents for sign in (-1, 1)})
        options = torch.cat([self._level(surface, move) for move in moves], 1)
        return self._trials_among(surface, options, self.move_gains(surface, gradient, options), _SINGLE_BRANCHES)
