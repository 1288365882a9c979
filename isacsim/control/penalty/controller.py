"""The paper's Algorithm 1."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from isacsim.base import checks, limits
from isacsim.base.errors import InputError
from isacsim.base.numerics import TINY
from isacsim.base.tensors import choose, jittered, phase, power, put, squared_norm, take
from isacsim.channel.channels import Channels
from isacsim.control.controller import BuiltInController, stop_codes
from isacsim.control.hardware import Surface
from isacsim.control.kernels import seam
from isacsim.control.kernels.availability import is_expected
from isacsim.control.manifolds.blocks import Blocks
from isacsim.control.manifolds.phases import Phases
from isacsim.control.objectives.objective import Objective
from isacsim.control.one_beam import alternated, band_precoder, best_precoder, spectral_point
from isacsim.control.optimisation.merit import Merit
from isacsim.control.optimisation.problem import Problem
from isacsim.control.optimisation.search import best_starts
from isacsim.control.penalty.updates import EntryMap, power_iterations, relative_distance, squared_step
from isacsim.control.penalty.variables import MATRICES, Form, Iterate
from isacsim.control.tuning import HALF_PACE, LEAST_RISE, MODE_STARTS, MOST_LOG_GROWTH
from isacsim.metrics.configuration import Configuration
from isacsim.metrics.layout import Layout
from isacsim.metrics.links import Links
from isacsim.surface.architectures import Architecture
from isacsim.surface.network import nearest_level
from isacsim.surface.scattering import Scattering


@dataclass(frozen=True, eq=False)
class PenaltyAlternating(BuiltInController):
    """The controller of the paper: Algorithm 1 of Esmaeilbeig, Mishra and Soltanalian, for a weighted SNR.

    The architecture says which of the algorithm's variables it returns.

    In a band it designs the surface at the carrier, and then a precoder for each subcarrier.

    Args:
        precoder: A fixed matrix, [..., antennas, streams] in sqrt(W), or the policy "optimal" or "rzf".
        penalties: The first rho_0, rho_1 and rho_2, in units of the objective's mean slope along an entry.
        growth: The factor by which they rise in each outer iteration. Too fast a rise freezes the iterate.
        max_iterations: Limit on outer iterations.
        inner_iterations: Limit on the power iterations of one update.
        tolerance: An iteration has converged when phi moves by less than this share of its norm.

    Examples:
        >>> from isacsim import Channels, Diagonal, PenaltyAlternating, WeightedSNR, snr
        >>> channels = Channels(dfbs_ris=[[1e-3], [1e-3]], ris_users=[[1e-3, 1e-3j]])
        >>> config = PenaltyAlternating()(channels, Diagonal(), WeightedSNR(beta=0))
        >>> round(snr(channels, config)[0].item())
        40
    """

    penalties: tuple[float, float, float] = (3.0, 0.3, 3.0)
    growth: float = 1.05
    max_iterations: int = 200
    inner_iterations: int = 3
    tolerance: float = 0.02

    def __post_init__(self) -> None:
        super().__post_init__()
        penalties = checks.vector("PenaltyAlternating penalties", self.penalties, "three numbers")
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

    def check(self, architecture: Architecture, objective: Objective, surface: Surface) -> None:
        super().check(architecture, objective, surface)
        if surface.surface_ports or architecture.amplifiers(surface.elements):
            what = "several surfaces" if surface.surface_ports else "an Amplifier"
            raise InputError(f"PenaltyAlternating is for one passive surface, and not for {what}: use Alternating.")
        if (elements := surface.elements) and (surface.is_coupled or architecture.component):
            what = type(architecture.component).__name__ if architecture.component else "coupling"
            raise InputError(
                f"PenaltyAlternating is defined for ideal surfaces, and this has {what}: "
                "give its deployment Knowledge(ideal_hardware=True), or use Alternating."
            )
        if not objective.single_beam:
            name = type(objective).__name__
            raise InputError(f"PenaltyAlternating cannot design for {name}: use controller=Alternating().")
        if not Form.of(architecture, elements).diagonal:
            what = "PenaltyAlternating works on dense matrices, and the number of elements"
            limits.at_most(what, elements, limits.DENSE_ELEMENTS, "use Alternating")

    def check_nodes(
        self,
        objective: Objective,
        counts: tuple[int, int, int],
        is_wideband: bool,
        device: torch.device,
        user_antennas: int = 1,
        receivers: int = 0,
    ) -> None:
        if receivers:
            raise InputError("PenaltyAlternating is for a monostatic radar, and not for a Receiver: use Alternating.")
        super().check_nodes(objective, counts, is_wideband, device, user_antennas)

    def _footprint(self, channels: Channels, architecture: Architecture) -> int:
        span = Layout.of(channels).span
        # A kernel goes through one item at a time, so it needs few copies of each.
        copies = 2 if channels.dfbs_ris.is_cpu and is_expected() else 8
        return (
            copies * (channels.elements + span) * (span + architecture.group_size(channels.elements))
            + channels.subcarriers * span**2
        )

    def _designs(
        self, links: Links, merit: Merit, architectures: Sequence[Architecture], previous: Configuration | None
    ) -> list[Configuration]:
        return [self._design(links, merit, architecture) for architecture in architectures]

    def _design(self, links: Links, merit: Merit, architecture: Architecture) -> Configuration:
        carrier = links.at_carrier()
        if links.elements:
            form = Form.of(architecture, links.elements)
            best, iterations, converged = self._best_iterate(carrier, merit, form)
            scattering = form.scattering(best)
        else:
            scattering = Scattering(links.direct.new_ones(len(links.direct), 0, 1, 1))
            iterations = links.direct.new_zeros(len(links.direct), 1, dtype=torch.int32)
            converged = iterations == 0
        precoder = best_precoder(carrier.effective(scattering)[:, None], merit)
        if links.subcarriers > 1:
            precoder = band_precoder(links.effective(scattering), merit, precoder)
        return Configuration(scattering, precoder, iterations[:, 0], stop_codes(converged[:, 0]), per_subcarrier=True)

    def _best_iterate(self, links: Links, merit: Merit, form: Form) -> tuple[Tensor, Tensor, Tensor]:
        """Its blocks, with the outer iterations and whether they converged.

        The objective does not rise steadily as the penalties tighten, so the last iterate need not be the best.
        """
        entries = form.entries(links)
        # A subclass may have an update of its own.
        if type(self) is PenaltyAlternating and not form.returns_phi_1 and seam.knows_merit(merit):
            settings = (float(self.growth), self.max_iterations, self.inner_iterations, float(self.tolerance))
            return seam.penalty_iterations(entries, merit, _first_iterate(links, merit, form), self.penalties, settings)
        best, best_value = None, links.direct.real.new_full((len(links.direct), 1), -math.inf)
        for last in self._iterate(links, merit, form):
            blocks = form.output(last)
            value = merit.value(entries.effective(blocks.view_as(last.phi))[:, None], last.beam)
            rose = value > best_value + LEAST_RISE
            best = blocks if best is None or rose.all() else choose(rose[:, 0], blocks, best)
            best_value = choose(rose, value, best_value)
        assert best is not None
        return best, last.iterations, last.converged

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
        links, merit, _ = next(job.slices(math.prod(job.batch)))
        links = links.at_carrier()
        form, rows = Form.of(architecture, links.elements), []
        for state in self._iterate(links, merit, form):
            scattering = form.scattering(form.output(state))
            precoder = merit.precoding.precoder(links.effective(scattering)[:, None, None], state.beam)[:, 0, 0]
            value = objective(job.channels, Configuration(scattering, precoder * math.sqrt(channels.power_w)))
            distances = (relative_distance(x, state.phi)[:, 0] for x in (state.phi_0, state.phi_1, state.unitary))
            rows.append(torch.stack([value, *distances]))
        columns = torch.stack(rows, -1).reshape(4, *job.batch, -1)
        return dict(zip(("objective", "phi_0", "phi_1", "unitary"), columns, strict=True))

    def _iterate(self, links: Links, merit: Merit, form: Form) -> Iterator[Iterate]:
        """The outer iterations. An item that has converged keeps its variables from then on."""
        entries, state = form.entries(links), _first_iterate(links, merit, form)
        state = replace(state, **{name: getattr(state, name).to(entries.outgoing.dtype) for name in MATRICES})
        for iteration in range(self.max_iterations):
            busy = (~state.converged[:, 0]).nonzero()[:, 0]
            if not len(busy):
                return
            rise = math.exp(min(iteration * math.log(self.growth), MOST_LOG_GROWTH))
            if len(busy) == len(state.converged):
                state = self._update(entries, merit, state, form, rise)
            else:
                state = put(state, busy, self._update(entries[busy], merit[busy], take(state, busy), form, rise))
            yield state

    def _penalties(self, entries: EntryMap, gradient: Tensor, form: Form, rise: float) -> tuple[Tensor, list[float]]:
        """The weight of the objective, [items, 1, 1], and the penalties, in a unit that keeps all of them near 1."""
        length = (squared_norm((gradient @ entries.incoming.mH) * entries.row_lengths(), 2) + TINY).sqrt()[..., None]
        slope = power(entries.adjoint(gradient * length[..., None].reciprocal())).sqrt_().mean((-2, -1))[..., None]
        rhos = [rise / form.modulus * rho for rho in self.penalties]
        total = 1 + sum(rhos)
        return (total * (length * slope + TINY**0.5)).reciprocal(), [rho / total for rho in rhos]

    def _update(self, entries: EntryMap, merit: Merit, old: Iterate, form: Form, rise: float) -> Iterate:
        """One outer iteration: phi, phi_0, phi_1 and U in turn, then the precoder."""
        users, modulus, levels = merit.layout.user_rows, form.modulus, form.levels
        inner = (modulus, self.inner_iterations, self.tolerance)
        # The merit function takes channels and precoders with an axis of subcarriers.
        effective, latent = entries.effective(old.phi)[:, None], entries.effective(old.phi_0)[:, None]
        precoder = merit.precoding.precoder(effective, old.beam)
        gradient = merit.evaluate(effective, old.beam).on_channel[:, 0]
        scale, (rho_0, rho_1, rho_2) = self._penalties(entries, gradient, form, rise)

        # f(phi, phi_0) takes ||P^T u||^2 from phi and ||u||^2 from phi_0.
        weights = scale * merit.slopes(latent, effective @ precoder).received[:, 0, ..., 0]
        anchor = rho_0 * old.phi_0
        if levels is not None:
            anchor.add_(old.phi_1, alpha=rho_1)
        if not entries.diagonal:
            anchor.add_(old.unitary, alpha=rho_2)
        phi = power_iterations(entries, old.phi, weights, precoder[:, 0], anchor, *inner)

        on_heard = merit.slopes(latent, entries.effective(phi)[:, None] @ precoder).heard[:, 0]
        weights = scale * torch.nn.functional.pad(on_heard, (users, 0))
        phi_0 = power_iterations(entries, old.phi_0, weights, None, rho_0 * phi, *inner)
        phi_1 = phi if levels is None else modulus * nearest_level(phi, levels)
        unitary = form.unitary(phi)

        beam = merit.stepped(entries.effective(unitary)[:, None], old.beam, HALF_PACE)
        converged = squared_norm(phi - old.phi, 2) <= squared_step(phi, modulus, self.tolerance)
        return Iterate(phi, phi_0, phi_1, unitary, beam, old.iterations + 1, converged)


def _first_iterate(links: Links, merit: Merit, form: Form) -> Iterate:
    """The paper leaves the start open. This is the best of three: the users' side, the targets' side and both."""
    links = links.as_band()
    manifold = (
        Phases(links.incoming, links.outgoing) if form.diagonal else Blocks.of(links, links.elements, is_exact=False)
    )
    problem = Problem(manifold, merit, links.direct)
    point, value = alternated(problem, spectral_point(problem, MODE_STARTS), rounds=2)
    surface, beam = take(point, best_starts(value, 1))
    if form.diagonal:
        phi = unitary = surface[:, :, None]
    else:
        unitary = manifold.scattering(surface[:, 0]).blocks()
        phi = jittered(unitary, 1e-6)
        phi = form.modulus * phase(phi + phi.mT)
    iterations = torch.zeros_like(value[:, :1], dtype=torch.int32)
    return Iterate(phi, phi, phi, unitary, beam, iterations, iterations.bool())
