"""The designs of one batch. Each is made once, and is kept at least as good as its rivals."""

import math
from dataclasses import replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from isacsim.base.tensors import put, take
from isacsim.control.alternating.probes import hidden_strengths, with_lagrangian
from isacsim.control.alternating.solve import solve
from isacsim.control.alternating.task import Design, Model, Task
from isacsim.control.optimisation.lbfgs import LBFGS
from isacsim.control.optimisation.merit import Merit, merit_for
from isacsim.control.order import keep_order
from isacsim.control.tuning import NO_SIGNAL
from isacsim.metrics.amplification import Amplification
from isacsim.metrics.configuration import Configuration, Stop
from isacsim.metrics.links import Links
from isacsim.surface.embedding import nearest_setting
from isacsim.surface.topology import Topology

# Up to this many elements, a design meets every grouping that it contains; and among nulls, every sparser network.
_FEW_ELEMENTS = 16
# Finer phases than these lose next to nothing.
_FEW_BITS = 6
# How far below a floor a search may aim, where the floor is only just in reach. It is in the margins' levels.
_LOWEST_AIM = -0.01


def rivals(topology: Topology, elements: int, has_nulls: bool) -> list[Topology]:
    """The networks that are designed first. Each has its own rivals, so only the largest are listed."""
    size, width, bits, is_small = topology.group_size, topology.width, topology.bits, elements <= _FEW_ELEMENTS
    if topology.parts:
        diagonal = topology.all_diagonal
        return [diagonal] * (topology != diagonal and topology.contains(diagonal))
    if not topology.has_ideal_components:
        return []
    if bits is not None:
        return [Topology(1, bits=bits - 1)] * (size == 1 and 1 < bits <= _FEW_BITS and (has_nulls or is_small))
    groups = [Topology(each) for each in range(1, size) if not size % each]
    if not width and not is_small:
        return groups[:1]
    sparser = [Topology(size, width - 1)] * (width > 1 and has_nulls and is_small)
    inside = [each for each in (*groups, *sparser) if topology.contains(each)]
    return [each for each in inside if not any(other != each and other.contains(each) for other in inside)]


class Solver:
    """For links with subcarriers and one objective. `hidden` holds the links' `hidden_strengths`."""

    def __init__(self, links: Links, merit: Merit, optimiser: LBFGS, hidden: Tensor | None) -> None:
        carrier = links if links.subcarriers == 1 else links.at_carrier().as_band()
        self._links = {Model.BAND: links, Model.HELD: links, Model.CARRIER: carrier}
        if carrier.coupling is not None:
            self._links[Model.UNCOUPLED] = replace(carrier, coupling=None)
        if carrier.coupling is not None and not carrier.surface_ports:
            self._links[Model.DECOUPLED] = carrier.decoupled()
        self._merit, self._optimiser = with_lagrangian(carrier, merit, hidden), optimiser
        self._made: dict[tuple[Topology, Model], Design] = {}
        self._for_margins = None
        if (held := self._merit.lagrangian) and held.multipliers.shape[-1] and (alone := merit.objective.floor_alone):
            policy = merit.precoding.policy if merit.fixed_precoder is None else merit.fixed_precoder[:, 0, 0]
            self._for_margins = Solver(links, merit_for(links, alone, policy), optimiser, hidden)

    def finished(self, topology: Topology, model: Model, previous: Configuration | None) -> Design:
        """No worse than `previous`, with a mark where it misses its floor, and with the precoder that is sent."""
        design, task = self.design(topology, model), self._task(topology, model)
        if previous is not None:
            rival = task.scored(_as_searched(task, previous) if topology.is_active else previous, is_own=False)
            # A search that ran out of steps also goes on from `previous`, so that brief calls add up.
            head_start = torch.where(design.stop == Stop.ITERATION_LIMIT, math.inf, 0)
            design = _above(task, design, rival._replace(score=rival.score + head_start))
        if self._for_margins is not None:
            found = self._merit.outcome(design.effective[:, None], design.precoder[:, None])
            is_missed = ~self._merit.objective.floor_met(found)[:, 0]
            design = design._replace(stop=design.stop.masked_fill(is_missed, Stop.FLOOR_NOT_MET))
        design = design._replace(precoder=task.merit.layout.unpadded(design.precoder))
        if not topology.is_active:
            return design
        mix = Amplification.of(task.links, design.scattering).mix(task.fixed_precoder)
        return design._replace(precoder=mix @ design.precoder)

    def design(self, topology: Topology, model: Model) -> Design:
        model = self._simplest(model)
        if (topology, model) not in self._made:
            task = self._task(topology, model)
            design = solve(task) if self._for_margins is None else _holding_margins(task, self._for_margins)
            contained = [] if model is Model.HELD else rivals(topology, task.links.elements, task.merit.has_nulls)
            for rival in contained:
                design = _above(task, design, task.design(rival))
            if model is Model.BAND:
                design = _above(task, design, task.design(model=Model.HELD))
            self._made[topology, model] = design
        return self._made[topology, model]

    def _simplest(self, model: Model) -> Model:
        """The simplest model that is the same on these links."""
        links = self._links[Model.BAND]
        if model not in self._links or (model in (Model.BAND, Model.HELD) and links.subcarriers == 1):
            return Model.CARRIER
        return Model.HELD if model is Model.BAND and not links.elements else model

    def _task(self, topology: Topology, model: Model) -> Task:
        model = self._simplest(model)
        return Task(self._links[model], topology, self._merit, self._optimiser, model, self.design, afresh=_afresh)


def _as_searched(task: Task, config: Configuration) -> Configuration:
    """A design for an active surface, with the precoder for its `equivalent_channel` in place of the one sent."""
    scattering = nearest_setting(config.scattering, task.topology, task.links.carrier_hz)
    mix = Amplification.of(task.links, scattering).mix()
    return replace(config, scattering=scattering, precoder=torch.linalg.solve(mix, config.precoder.to(mix.dtype)))


def _afresh(task: Task) -> Design:
    hidden = hidden_strengths(task.links, task.merit, task.topology.group_size)
    return Solver(task.links, task.merit, task.optimiser, hidden).design(task.topology, Model.BAND)


def _above(task: Task, design: Design, rival: Design) -> Design:
    """Where the rival wins, the search goes on from it, and the best of the three designs stands."""

    def improved(items: Tensor) -> Design:
        part = task[items]
        start = part.adopted(take(rival, items))
        return take(design, items).better(start).better(part.adopted(solve(replace(part, warm_start=start))))

    return keep_order(design, rival, improved, task.optimiser.tolerance)


def _holding_margins(task: Task, for_margins: Solver) -> Design:
    """The design for the margins alone comes first. It stands in where it misses one that a design could change."""
    merit, objective, lagrangian = task.merit, task.merit.objective, task.merit.lagrangian
    assert lagrangian is not None
    nearest = task.adopted(for_margins.design(task.topology, task.model), is_own=merit.precoding.policy != "optimal")
    found = merit.outcome(nearest.effective[:, None], nearest.precoder[:, None], NO_SIGNAL)
    terms, margins = lagrangian.live(objective.terms(found), objective.margins(found))
    if not len(in_reach := objective.holds(margins)[:, 0].nonzero()[:, 0]):
        return nearest
    spare = pad(lagrangian.levels(terms, margins)[1], (0, 1), value=math.inf).amin(-1, keepdim=True)
    aimed = replace(lagrangian, aim=lagrangian.aim + spare.clamp(_LOWEST_AIM, 0))
    part = replace(task, merit=replace(merit, lagrangian=aimed))[in_reach]
    return put(nearest, in_reach, _above(part, solve(part), take(nearest, in_reach)))
