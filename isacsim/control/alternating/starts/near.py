"""Starts near simpler designs. A guide gives the precoder, and each of some functions gives surfaces."""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import torch

from isacsim.base.tensors import chosen, fixed_noise, identity, joined, map_tensors, phase, squared_norm, times
from isacsim.control.alternating.starts.own import varied_sides
from isacsim.control.alternating.starts.sparse import sparse_copies
from isacsim.control.alternating.subcarriers import transferred
from isacsim.control.alternating.task import Design, Model, Task
from isacsim.control.manifolds.gains import Gains
from isacsim.control.one_beam import alternated, spectral_point
from isacsim.control.optimisation.problem import Point, Problem
from isacsim.control.optimisation.search import Search
from isacsim.metrics.amplification import Amplification
from isacsim.metrics.links import Links
from isacsim.surface.coupling import network_for, network_for_each
from isacsim.surface.network import nearest_level
from isacsim.surface.scattering import Scattering
from isacsim.surface.topology import Topology

Guide = Callable[[Task], Design]
Surfaces = Callable[[Task, Design], list[Scattering]]

# The sides of a precoder that starts afresh.
_FRESH_SIDES = [[0.5, 0.2]]


class Near:
    """Each surface starts with a precoder that acts as the guide's does."""

    def __init__(self, guide: Guide, *surfaces: Surfaces) -> None:
        self.guide, self.surfaces = guide, surfaces

    def __call__(self, task: Task, problem: Problem) -> Search:
        guide = self.guide(task)
        surface = torch.cat([problem.manifold.nearest(x) for each in self.surfaces for x in each(task, guide)], 1)
        precoding, shape = problem.merit.precoding, (*surface.shape[:2], problem.direct.shape[1])
        # The variables are read off the channel that the precoder was designed for. On another, they lose its nulls.
        index = task.sample.subcarriers if task.sample and guide.precoder.shape[1] > 1 else slice(None)
        reference, precoder = guide.effective[:, None, index], guide.precoder[:, None, index]
        variables = map_tensors(lambda x: x.expand(*shape, *x.shape[3:]), precoding.nearest(reference, precoder))
        if variables is None or not problem.merit.has_nulls:
            return Search(problem, task.optimiser, Point(surface, variables))

        effective = problem.effective(surface)
        variables = transferred(problem.merit, variables, reference, effective)
        # A stream that has faded out never returns. So in a band the other starts have every stream on, as does any
        # start that reaches a row which the guide did not.
        is_fresh = ((squared_norm(reference) == 0) & (squared_norm(effective) > 0)).any(-1)
        is_fresh[:, 1:] |= shape[2] > 1
        if is_fresh.any():
            variables = chosen(is_fresh, precoding.start(effective, effective.real.new_tensor(_FRESH_SIDES)), variables)
        return Search(problem, task.optimiser, Point(surface, variables))

    def __repr__(self) -> str:
        names = (getattr(each, "__name__", each) for each in self.surfaces)
        return f"near the {self.guide.__name__} design" + "".join(f"; {name}" for name in names)


@dataclass(frozen=True)
class AndRandom:
    """Some starts, and so many random surfaces with precoders of their own, for where the guide knows too little."""

    near: Near
    number: int

    def __call__(self, task: Task, problem: Problem) -> Search:
        surface = torch.cat([problem.manifold.nearest(x) for x in _random_phases(task, self.number)], 1)
        variables = problem.merit.precoding.start(problem.effective(surface), varied_sides(self.number, problem.direct))
        search = self.near(task, problem)
        return search._replace(point=joined([search.point, Point(surface, variables)], 1))


def rounded_and_spectral(task: Task, problem: Problem) -> Search:
    """For one beam on quantised phases, which can favour another local optimum than the continuous best."""
    search = Near(continuous, roundings)(task, problem)
    others, _ = alternated(problem, spectral_point(problem, 24 if task.links.elements <= 32 else 6), rounds=1)
    assert task.topology.bits is not None
    others = others._replace(surface=nearest_level(others.surface, 2**task.topology.bits))
    return search._replace(point=joined([search.point, others], 1))


# Guides


def warm_start(task: Task) -> Design:
    assert task.warm_start is not None
    return task.warm_start


def continuous(task: Task) -> Design:
    return task.design(replace(task.topology, bits=None, cell=None))


def held(task: Task) -> Design:
    return task.design(model=Model.HELD)


def diagonal(task: Task) -> Design:
    return task.design(Topology(1))


def ideal_diagonal(task: Task) -> Design:
    return task.design(Topology(1), Model.UNCOUPLED)


def evenly_amplified(task: Task) -> Design:
    """While the amplitudes are fixed, so are the amplifiers' noise and power. The phases are then a passive problem."""
    links, layout = replace(task.links, coupling=None), task.links.layout
    gains = Gains.of(links, task.topology, None)
    amplitudes = gains.even_amplitudes().mT
    amplification = Amplification.of(links, Scattering(amplitudes[..., None] + 0j, noise_w=gains.noise_w[:, 0]))
    mix = amplification.mix(task.fixed_precoder)
    outgoing, direct = (
        torch.cat([amplification.for_users(link), layout.of_targets(link)], -2)
        for link in (links.outgoing, layout.mixed(links.direct, mix))
    )
    passive = replace(
        links, incoming=layout.mixed(links.incoming, mix) * amplitudes[:, None], outgoing=outgoing, direct=direct
    )
    return task.design_on(passive, Topology(1))


def fully_connected(task: Task) -> Design:
    """A fully connected network can undo any reciprocal coupling, so its problem is an uncoupled one."""
    design, coupling = task.design(Topology(task.links.elements), Model.DECOUPLED), task.links.coupling
    if coupling is None:
        return design
    return design._replace(scattering=Scattering(network_for(design.scattering.dense(), coupling[:, 0])[:, None]))


# Surfaces


def same(task: Task, guide: Design) -> list[Scattering]:
    return [guide.scattering]


def held_surface(task: Task, guide: Design) -> list[Scattering]:
    return [held(task).scattering]


def roundings(task: Task, guide: Design) -> list[Scattering]:
    """A common phase hardly changes the continuous design but changes how it rounds, so several are tried."""
    size, bits = task.topology.group_size, task.topology.bits or 0
    count = 8 if size == 1 else 4 if size <= 8 else 1
    return [_turned(guide.scattering, ((n / count + 0.5) % 1 - 0.5) / 2**bits) for n in range(count)]


def smaller_groups(task: Task, guide: Design) -> list[Scattering]:
    """The design of the largest groups that fit a sparse network; or else of the diagonal surface."""
    size, width, component = task.topology.group_size, task.topology.width, task.topology.component
    groups = 1 if component else max(each for each in range(1, width + 2) if not size % each)
    return [task.design(Topology(groups, component=component)).scattering] if size > 1 else []


def ideal_network(task: Task, guide: Design) -> list[Scattering]:
    """The same network's design for ideal components on uncoupled elements, which good parts can follow."""
    if task.topology.component and not task.topology.width:
        return []
    return [_matched(task, task.design(replace(task.topology, component=None), Model.UNCOUPLED).scattering)]


def copies(task: Task, guide: Design) -> list[Scattering]:
    """Sparse networks that do to the strongest waves what a fully connected guide does."""
    if not task.topology.width:
        return []
    return sparse_copies(_linearised(task, guide), task.merit, task.topology.width, guide)


def phases_of_full(task: Task, guide: Design) -> list[Scattering]:
    """Under coupling, the diagonal surface that does to the beams what the fully connected design does."""
    if task.links.coupling is None:
        return []
    full = fully_connected(task)
    arriving = _linearised(task, full).incoming @ full.precoder[:, 0]
    return [Scattering(phase(times(full.scattering.apply(arriving), arriving.conj()).sum(-1))[..., None, None])]


@dataclass(frozen=True)
class Turns:
    """The guide at so many common phases. Which phases fall into a varactor's gap decides much."""

    number: int

    def __call__(self, task: Task, guide: Design) -> list[Scattering]:
        return [_matched(task, _turned(guide.scattering, n / self.number)) for n in range(self.number)]


@dataclass(frozen=True)
class RandomPhases:
    """On a selective channel, the surface may do better on other paths than those that meet at the carrier."""

    number: int

    def __call__(self, task: Task, guide: Design) -> list[Scattering]:
        return _random_phases(task, self.number)


def _random_phases(task: Task, number: int) -> list[Scattering]:
    phases = phase(fixed_noise((number, task.links.elements, 1, 1), task.links.direct.device))
    return [Scattering(each.expand(len(task.links.direct), -1, -1, -1)) for each in phases]


def _turned(scattering: Scattering, turns: float) -> Scattering:
    return Scattering(scattering.blocks() * cmath.exp(2j * math.pi * turns))


def _matched(task: Task, ideal: Scattering) -> Scattering:
    """With each element's own mismatch tuned out."""
    return ideal if task.links.coupling is None else network_for_each(ideal, task.links.coupling[:, 0])


def _linearised(task: Task, design: Design) -> Links:
    """The uncoupled narrowband links that agree with the task's to first order about this design."""
    links = task.links.on_subcarriers(0)
    if links.coupling is None:
        return links
    matrix = design.scattering.dense()
    through = torch.linalg.inv_ex(identity(links.elements, matrix) * (1 + 1e-12) - matrix @ links.coupling).inverse
    incoming, outgoing = links.incoming + links.coupling @ links.leaving(design.scattering), links.outgoing @ through
    return replace(links, incoming=incoming, outgoing=outgoing, coupling=None)
