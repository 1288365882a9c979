"""Several passive surfaces, which take turns. With the others held, each one is a task with one surface.

So each can be of any hardware, and keeps that hardware's plans, reduced bases and kernels.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from isacsim.base.tensors import chosen, power, put, squared_norm, take
from isacsim.control.alternating.task import Design, Model, Task, in_parts
from isacsim.control.controller import stop_codes
from isacsim.metrics.links import Links
from isacsim.surface.scattering import Scattering
from isacsim.surface.topology import Topology

Solve = Callable[[Task], Design]

# A round gives each surface one turn. The last one gains less than this many times the controller's tolerance.
_MOST_ROUNDS, _LAST_GAIN = 40, 100
# The paths by two surfaces decide the start if they could give some row this share of the amplitude of its others.
_DECISIVE = 0.25
# What returns to a surface from the others is a coupling of its ports. Up to this norm, a turn may take it as fixed.
_WEAK_RETURN = 0.05


def in_turns(task: Task, solve: Solve) -> Design:
    """Rounds go on for each item until one gains next to nothing."""
    design, gain = _round(task, task.warm_start or _first_design(task, solve), solve, is_first=not task.warm_start)
    least_gain = _LAST_GAIN * task.optimiser.tolerance
    busy = (gain.abs() > least_gain).nonzero()[:, 0]
    for _ in range(task.optimiser.limited(_MOST_ROUNDS) - 1):
        if not len(busy):
            break
        old = take(design, busy)
        new, gain = _round(task[busy], old, solve, is_first=False)
        design, busy = put(design, busy, chosen(gain > 0, new, old)), busy[gain > least_gain]
    return design._replace(stop=stop_codes(torch.ones_like(design.stop, dtype=torch.bool).index_fill(0, busy, False)))


def _first_design(task: Task, solve: Solve) -> Design:
    """Where the links between the surfaces hardly count, it is the design that leaves those out."""
    if task.links.subcarriers > 1:
        return task.design(model=Model.HELD)
    topology = task.topology
    size = math.gcd(*(part.group_size if part.has_ideal_groups else 1 for part, _ in topology.parts))

    def design(part: Task, is_linked: int) -> Design:
        if not is_linked:
            found = part.design(Topology(size), Model.UNCOUPLED)
        elif topology == topology.all_diagonal:
            found = solve(replace(part, topology=Topology(1)))
        else:
            found = part.design(topology.all_diagonal)
        return found._replace(scattering=Scattering(found.scattering.regrouped(size).cores))

    return in_parts(task, _is_linked(task.links.on_subcarriers(0)), design)


def _is_linked(links: Links) -> Tensor:
    """Whether the paths by two surfaces are decisive, [items]. It compares the most that diagonal surfaces can give."""
    assert links.coupling is not None
    outgoing, fed = power(links.outgoing).sqrt(), squared_norm(links.incoming).sqrt()[..., None]
    others = squared_norm(links.direct).sqrt()[..., None] + outgoing @ fed
    return (outgoing @ (power(links.coupling).sqrt() @ fed) > _DECISIVE * others).any((1, 2))


def _round(task: Task, design: Design, solve: Solve, is_first: bool) -> tuple[Design, Tensor]:
    """The design after a turn of each surface, and what those gained."""
    surfaces, gain = design.scattering.split(task.topology.ports), torch.zeros_like(design.score)
    for number, (topology, _) in enumerate(task.topology.parts):
        links = _with_others_held(task.links, surfaces, number)
        own = replace(task, links=links, topology=topology, warm_start=None)
        start = own.scored(design._replace(scattering=surfaces[number]))
        # Ideal groups on one subcarrier find their way from the first design. Other hardware needs its own starts.
        is_fresh = is_first and (not topology.has_ideal_groups or links.subcarriers > 1)
        found = _turn(replace(own, warm_start=start), solve, is_fresh)
        surfaces[number], gain = found.scattering, gain + found.score - start.score
        design = found._replace(iterations=design.iterations + found.iterations)
    return own.scored(design)._replace(scattering=Scattering.of_parts(surfaces)), gain


def _turn(task: Task, solve: Solve, is_fresh: bool) -> Design:
    """Of one surface, from the `warm_start` unless it `is_fresh`."""

    def design(part: Task, is_strong: int) -> Design:
        assert part.warm_start is not None
        links = part.links if is_strong else _with_return_fixed(part.links, part.warm_start)
        found = part.design_on(links, part.topology) if is_fresh else solve(replace(part, links=links))
        return found._replace(scattering=found.scattering.regrouped(part.topology.group_size))

    assert task.links.coupling is not None
    return in_parts(task, squared_norm(task.links.coupling, 2).amax(1) > _WEAK_RETURN**2, design)


def _with_others_held(links: Links, surfaces: list[Scattering], number: int) -> Links:
    """The exact links of one surface. To the others, its ports are so many more rows and columns of E."""
    assert links.coupling is not None
    (rows, antennas), first = links.direct.shape[-2:], sum(links.surface_ports[:number])
    own, others = slice(first, first + links.surface_ports[number]), surfaces[:number] + surfaces[number + 1 :]

    def rest(matrix: Tensor, axis: int) -> Tensor:
        before, _, after = matrix.tensor_split([own.start, own.stop], axis)
        return torch.cat([before, after], axis)

    to_others, to_own = rest(links.coupling, -2), links.coupling[..., own, :]
    among_others, bypass = rest(to_others, -1), [links.direct, links.outgoing[..., own]]
    whole = replace(
        links,
        incoming=torch.cat([rest(links.incoming, -2), to_others[..., own]], -1),
        outgoing=torch.cat([rest(links.outgoing, -1), rest(to_own, -1)], -2),
        direct=torch.cat([torch.cat(bypass, -1), torch.cat([links.incoming[..., own, :], to_own[..., own]], -1)], -2),
        coupling=among_others if among_others.any() else None,
    ).effective(Scattering.of_parts(others))
    (direct, outgoing), (incoming, coupling) = (x.tensor_split([antennas], -1) for x in whole.tensor_split([rows], -2))
    return replace(links, incoming=incoming, outgoing=outgoing, direct=direct, coupling=coupling, surface_ports=())


def _with_return_fixed(links: Links, design: Design) -> Links:
    """Uncoupled links that give the same E under this design."""
    uncoupled = replace(links, coupling=None)
    return replace(uncoupled, direct=links.direct + design.effective - uncoupled.effective(design.scattering))
