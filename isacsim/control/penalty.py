"""The paper's Algorithm 1."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, fields

import torch
from torch import Tensor

from isacsim import checks, limits
from isacsim.channel.channels import Channels
from isacsim.control.ascent import best_starts, choose
from isacsim.control.charts import chart_for
from isacsim.control.controller import BuiltInController, stop_codes
from isacsim.control.goals import Goal
from isacsim.control.objectives import Objective, SumRate
from isacsim.control.penalty_steps import EntryMap, power_iterations, relative_distance
from isacsim.control.precoders import unit_beam
from isacsim.control.search import alternate, best_precoder, seeds
from isacsim.errors import InputError
from isacsim.metrics.configuration import Configuration, Stop
from isacsim.metrics.links import Links
from isacsim.surface.architectures import Architecture, EntryPhases, Grouped
from isacsim.surface.network import nearest_level
from isacsim.surface.scattering import Scattering
from isacsim.surface.unitary import nearest_symmetric_unitary
from isacsim.tensors import TINY, jittered, normalised, phase, power, spectral_norm


@dataclass(frozen=True, eq=False)
class Iterate:
    """The variables of problem P2 after one outer iteration, each [items, 1, ...].

    `phi_1` and `unitary` equal `phi` where the architecture has no use for them. `beam` is what the precoder policy
    leaves free, and may be empty.
    """

    phi: Tensor
    phi_0: Tensor
    phi_1: Tensor
    unitary: Tensor
    beam: Tensor
    iterations: Tensor
    converged: Tensor

    @property
    def free(self) -> tuple[Tensor, ...]:
        return (self.beam,) if self.beam.numel() else ()


@dataclass(frozen=True)
class Form:
    """Problem P2 as an architecture poses it.

    Attributes:
        diagonal: Remark 2, where phi is the diagonal alone and there is no U.
        modulus: Of each entry.
        levels: Of phi_1; None is Remark 1, where there is no phi_1.
        returns_phi_1: Rather than U.
        rescaled: Whether the result is scaled to a spectral norm of 1.
    """

    diagonal: bool
    modulus: float
    levels: int | None
    returns_phi_1: bool
    rescaled: bool = False

    @staticmethod
    def of(architecture: Architecture, elements: int) -> "Form":
        flat = 1 / math.sqrt(elements)
        if isinstance(architecture, EntryPhases):
            return Form(False, flat if architecture.passive else 1.0, architecture.levels, True, architecture.passive)
        assert isinstance(architecture, Grouped)
        if architecture.group_size(elements) > 1:
            return Form(False, flat, None, False)
        return Form(True, 1.0, architecture.bits and 2**architecture.bits, True)

    def output(self, state: Iterate) -> Tensor:
        """The blocks of the scattering matrix that an iterate stands for."""
        if self.diagonal:
            return state.phi_1[:, 0, 0, :, None, None]
        if self.rescaled:
            return state.phi_1 / spectral_norm(state.phi_1)[..., None, None]
        return state.phi_1 if self.returns_phi_1 else state.unitary


@dataclass(frozen=True, eq=False)
class PenaltyAlternating(BuiltInController):
    """Algorithm 1 of Esmaeilbeig, Mishra and Soltanalian, matrix-free. The architecture says what it returns.

    Args:
        precoder: A fixed matrix, [..., antennas, streams] in sqrt(W), or the policy "optimal" or "rzf".
        penalties: The first rho_0, rho_1 and rho_2, in units of the objective's mean slope along an entry.
        growth: The factor by which they rise in each outer iteration. Too fast a rise freezes the iterate.
        max_iterations: Limit on outer iterations.
        inner_iterations: Limit on the power iterations of one update.
        tolerance: An iteration has converged when phi moves by less than this share of its norm.
    """

    penalties: tuple[float, float, float] = (3.0, 0.3, 3.0)
    growth: float = 1.05
    max_iterations: int = 200
    inner_iterations: int = 3
    tolerance: float = 0.02

    def __post_init__(self) -> None:
        super().__post_init__()
        penalties = checks.sequence("PenaltyAlternating penalties", self.penalties, "three numbers")
        if len(penalties) != 3:
            raise InputError(f"PenaltyAlternating penalties must be (rho_0, rho_1, rho_2), not {self.penalties!r}.")
        checks.store(
            self,
            penalties=tuple(checks.positive("Each of PenaltyAlternating penalties", rho, 1e12) for rho in penalties),
            growth=checks.number("PenaltyAlternating growth", self.growth, 1, 100),
            max_iterations=checks.count("PenaltyAlternating max_iterations", self.max_iterations, 1_000_000),
            inner_iterations=checks.count("PenaltyAlternating inner_iterations", self.inner_iterations, 1_000_000),
            tolerance=checks.positive("PenaltyAlternating tolerance", self.tolerance),
        )

    def _check(self, architecture: Architecture, objective: Objective, elements: int) -> None:
        super()._check(architecture, objective, elements)
        if isinstance(objective, SumRate):
            raise InputError("PenaltyAlternating cannot design for SumRate: use controller=Alternating().")
        size = architecture.group_size(elements)
        if isinstance(architecture, EntryPhases) or (isinstance(architecture, Grouped) and size == 1):
            return
        if not (isinstance(architecture, Grouped) and architecture.bits is None and size == elements):
            raise InputError(f"PenaltyAlternating cannot design {architecture}: use controller=Alternating().")
        what = "PenaltyAlternating works on dense matrices, and the number of elements"
        limits.at_most(what, elements, limits.DENSE_ELEMENTS, "use Alternating")

    def _footprint(self, channels: Channels, architecture: Architecture) -> int:
        span = channels.antennas + channels.users + channels.targets
        return 8 * (channels.elements + span) * (span + architecture.group_size(channels.elements))

    def _design(
        self, links: Links, goal: Goal, architecture: Architecture, previous: Configuration | None
    ) -> Configuration:
        if not links.elements:
            scattering = Scattering(links.direct.new_ones(len(links.direct), 0, 1, 1))
            return Configuration(scattering, best_precoder(links.direct, goal), 0, Stop.CONVERGED)
        form = Form.of(architecture, links.elements)
        best, best_value = None, links.direct.real.new_full((len(links.direct), 1), -math.inf)
        for last in self._iterate(links, goal, form):
            # The objective does not rise steadily as the penalties tighten, so the best iterate is kept.
            blocks = form.output(last)
            value = goal.value(links.through(Scattering(blocks))[:, None], *last.free)
            rose = value > best_value + 1e-9
            best = blocks if best is None else choose(rose[:, 0], blocks, best)
            best_value = choose(rose, value, best_value)
        assert best is not None
        scattering = Scattering(best)
        precoder = best_precoder(links.through(scattering), goal)
        return Configuration(scattering, precoder, last.iterations[:, 0], stop_codes(last.converged[:, 0]))

    @torch.no_grad()
    def history(self, channels: Channels, architecture: Architecture, objective: Objective) -> dict[str, Tensor]:
        """How the algorithm converges, as tensors [..., outer iterations].

        Returns:
            "objective", the linear value of each iterate that the architecture can realise; and "phi_0", "phi_1" and
            "unitary", the distance of that variable from phi as a share of its norm.
        """
        job = self._job(channels, architecture, objective, None)
        limits.at_most(
            "The number of dense entries", math.prod(job.batch) * channels.elements**2, limits.DENSE_ENTRIES // 16
        )
        links, goal, _ = next(job.slices(math.prod(job.batch)))
        form, rows = Form.of(architecture, links.elements), []
        for state in self._iterate(links, goal, form):
            scattering = Scattering(form.output(state))
            precoder = goal.settled_precoder(functools.partial(links.through, scattering), *state.free)
            value = objective(job.channels, Configuration(scattering, precoder * math.sqrt(channels.power_w)))
            distances = (relative_distance(x, state.phi)[:, 0] for x in (state.phi_0, state.phi_1, state.unitary))
            rows.append(torch.stack([value, *distances]))
        columns = torch.stack(rows, -1).reshape(4, *job.batch, -1)
        return dict(zip(("objective", "phi_0", "phi_1", "unitary"), columns, strict=True))

    def _iterate(self, links: Links, goal: Goal, form: Form) -> Iterator[Iterate]:
        """The outer iterations. An item that has converged keeps its variables from then on."""
        entries = EntryMap(links.direct[:, None], links.outgoing[:, None], links.incoming[:, None], form.diagonal)
        state = _first_iterate(links, goal, form)
        for iteration in range(self.max_iterations):
            busy = (~state.converged[:, 0]).nonzero()[:, 0]
            if not len(busy):
                return
            old = [getattr(state, field.name) for field in fields(state)]
            rise = math.exp(min(iteration * math.log(self.growth), 50))
            new = self._update(entries[busy], goal[busy], Iterate(*(x[busy] for x in old)), form, rise)
            state = Iterate(
                *(x.index_copy(0, busy, getattr(new, f.name)) for x, f in zip(old, fields(new), strict=True))
            )
            yield state

    def _penalties(self, entries: EntryMap, goal: Goal, old: Iterate, form: Form, rise: float) -> list[Tensor]:
        slope = entries.adjoint(goal.assess(entries.paths(old.phi), *old.free)[1])
        unit = rise / form.modulus * (power(slope).sqrt().mean((-2, -1), keepdim=True) + TINY**0.5)
        return [unit * rho for rho in self.penalties]

    def _update(self, entries: EntryMap, goal: Goal, old: Iterate, form: Form, rise: float) -> Iterate:
        """One outer iteration: phi, phi_0, phi_1 and U in turn, then the precoder."""
        users, modulus, levels, beam = goal.users, form.modulus, form.levels, old.free
        inner = (modulus, self.inner_iterations, self.tolerance)
        paths = entries.paths(old.phi)
        precoder = goal.precoder(paths, *beam)
        rho_0, rho_1, rho_2 = self._penalties(entries, goal, old, form, rise)

        # f(phi, phi_0) takes ||P^T u||^2 from phi and ||u||^2 from phi_0.
        _, weights, _ = goal.row_weights(entries.paths(old.phi_0), paths @ precoder)
        anchor = rho_0 * old.phi_0
        if levels is not None:
            anchor += rho_1 * old.phi_1
        if not entries.diagonal:
            anchor += rho_2 * old.unitary
        phi = power_iterations(entries, old.phi, weights, precoder, anchor, *inner)

        _, _, weights = goal.row_weights(entries.paths(old.phi_0), entries.paths(phi) @ precoder)
        weights = torch.nn.functional.pad(weights, (users, 0))
        phi_0 = power_iterations(entries, old.phi_0, weights, None, rho_0 * phi, *inner)
        phi_1 = phi if levels is None else modulus * nearest_level(phi, levels)
        unitary = phi if entries.diagonal else nearest_symmetric_unitary(phi)

        new_beam = old.beam
        if beam:
            new_beam = unit_beam(old.beam + normalised(goal.assess(entries.paths(unitary), *beam)[2]))
        converged = relative_distance(phi, old.phi) <= self.tolerance
        return Iterate(phi, phi_0, phi_1, unitary, new_beam, old.iterations + 1, converged)


def _first_iterate(links: Links, goal: Goal, form: Form) -> Iterate:
    """The paper leaves the start open. This is the best of three: the users' side, the targets' side and both."""
    chart = chart_for(links, 1 if form.diagonal else links.elements)
    point, value = alternate(chart, links, goal, *seeds(links, goal, 3), rounds=2)
    state, *beam = (x[best_starts(value, 1)] for x in point)
    if form.diagonal:
        phi = unitary = state[:, :, None]
    else:
        unitary = chart.scattering(state[:, 0]).blocks()
        phi = jittered(unitary, 1e-6)
        phi = form.modulus * phase(phi + phi.mT)
    iterations = torch.zeros_like(value[:, :1], dtype=torch.int32)
    return Iterate(phi, phi, phi, unitary, beam[0] if beam else phi[..., :0], iterations, iterations.bool())
