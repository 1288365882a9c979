"""The many-start search over surface and precoder that `Alternating` runs."""

from dataclasses import dataclass

import torch
from torch import Tensor

from isacsim.control.ascent import Effort, Point, Summit, ascend, best_starts, choose
from isacsim.control.charts import Chart, GroupedChart, PhaseChart, chart_for
from isacsim.control.goals import FreeBeamGoal, Goal, ZeroForcingGoal
from isacsim.control.lead import Lead
from isacsim.control.objectives import WeightedSNRdB
from isacsim.control.precoders import leading_subspace, strongest_beam, unit_beam
from isacsim.metrics.configuration import Configuration
from isacsim.metrics.links import Links
from isacsim.surface.scattering import Scattering
from isacsim.tensors import TINY, fixed_noise, normalised, power

# A surface for each item, and the end of the ascent that found it.
Design = tuple[Scattering, Summit]


@dataclass(frozen=True, eq=False)
class JointLandscape:
    """A goal over a chart. A point is the surface's state, then the precoder's free variables if it has any."""

    chart: Chart
    goal: Goal
    direct: Tensor

    def paths(self, state: Tensor) -> Tensor:
        return self.direct + self.chart.reflected(state)

    def evaluate(self, point: Point) -> tuple[Tensor, Tensor, Tensor]:
        state, *beam = point
        paths = self.paths(state)
        value, pull, *beam_pulls = self.goal.assess(paths, *beam)
        gradient, scale = self.chart.slope(state, pull)
        if not beam:
            return value, gradient, scale
        beam_gradient, beam_scale = self.goal.beam_slope(beam, beam_pulls, pull, paths)
        return value, torch.cat([gradient, beam_gradient], -1), torch.cat([scale, beam_scale], -1)

    def move(self, point: Point, step: Tensor) -> Point:
        state, *beam = point
        if not beam:
            return (self.chart.move(state, step),)
        size = sum(x[0, 0].numel() * (1 + x.is_complex()) for x in beam)
        return self.chart.move(state, step[..., :-size]), *self.goal.move_beam(beam, step[..., -size:])

    def __getitem__(self, items: Tensor) -> "JointLandscape":
        return JointLandscape(self.chart[items], self.goal[items], self.direct[items])


@dataclass(frozen=True)
class Plan:
    """How effort is spread over starts.

    Attributes:
        starts: Starting points.
        rounds: Closed-form alternations from each.
        heats: (how many of the best starts go on, for how many quasi-Newton steps), before the final ascent.
    """

    starts: int
    rounds: int
    heats: tuple[tuple[int, int], ...]


# For at most one target, and for several, which have many more local optima.
_PLANS = {
    "no surface": (Plan(3, 2, ((3, 5),)), Plan(9, 2, ((4, 5),))),
    "diagonal": (Plan(18, 5, ((5, 8),)), Plan(24, 6, ((8, 8),))),
    # Each of its rounds inverts a matrix, so more of the work is left to the heat.
    "diagonal under RZF": (Plan(12, 2, ((5, 10),)), Plan(24, 6, ((8, 8),))),
    "groups": (Plan(12, 2, ((4, 8),)), Plan(12, 1, ((6, 8), (3, 10)))),
    "one group": (Plan(6, 1, ((3, 10),)), Plan(9, 1, ((6, 10), (3, 15)))),
}
_LED_ROUNDS = 2


def _plan(links: Links, goal: Goal, size: int) -> Plan:
    kind = "diagonal" if size == 1 else "one group" if size == links.elements else "groups"
    kind = "diagonal under RZF" if size == 1 and isinstance(goal, ZeroForcingGoal) else kind
    return _PLANS[kind if links.elements else "no surface"][links.direct.shape[-2] > links.users + 1]


def seeds(links: Links, goal: Goal, starts: int) -> tuple[Tensor, Tensor]:
    """Pulls to start from, [items, starts, rows, antennas], and the sides that each favours, [starts, 2].

    The first three are the strongest modes of the users' side, the targets' side and both. The rest go round the
    same three sides, with fixed noise that is only tilted towards the strong modes.
    """
    users, (rows, antennas) = links.users, links.direct.shape[-2:]
    device = links.direct.device
    sides = links.direct.real.new_tensor([[1, 0], [0, 1], [1, 1]]).repeat(-(-starts // 3), 1)[:starts]
    noise = fixed_noise((starts, rows, antennas), device)
    feed = normalised(links.incoming.mH @ links.incoming)[:, None]
    if goal.fixed is not None:
        beams = goal.fixed @ goal.fixed.mH
        feed = beams @ feed @ beams
    spectral = (torch.arange(starts, device=device) < 3)[:, None, None]
    feed = torch.where(spectral, leading_subspace(feed, 4), feed)
    parts = []
    for side, span in enumerate((slice(None, users), slice(users, None))):
        outgoing = links.outgoing[:, None, span]
        spread = normalised(outgoing @ outgoing.mH)
        spread = torch.where(spectral, leading_subspace(spread, 4), spread)
        # Starting from the direct link puts the reflected path in phase with it.
        guess = torch.where(spectral, normalised(links.direct[:, None, span]) + 1e-3 * noise[:, span], noise[:, span])
        mode = normalised(spread @ guess @ feed)
        strength = (power(outgoing).sum((-2, -1), keepdim=True) + TINY).rsqrt()
        parts.append(mode * strength * (sides[:, side, None, None] + 1e-3))
    return torch.cat(parts, -2), sides + 1e-3


def alternate(
    chart: GroupedChart, links: Links, goal: Goal, pull: Tensor, sides: Tensor, rounds: int
) -> tuple[Point, Tensor]:
    """Take turns at the closed-form best surface and best beam for the objective's tangent; keep the best seen."""
    landscape = JointLandscape(chart, goal, links.direct[:, None])
    # The tangent underestimates a weighted sum, so full turns are safe. In dB they overshoot by a factor of two.
    pace = 0.5 if isinstance(goal.objective, WeightedSNRdB) else 1.0
    state = chart.aligned(pull)
    paths = landscape.paths(state)
    beam = goal.start(paths, sides)
    best_value, pull, *_ = goal.assess(paths, *beam)
    best: Point = (state, *beam)
    for _ in range(rounds):
        state = chart.aligned(pull)
        paths = landscape.paths(state)
        if beam:
            beam = (unit_beam(torch.lerp(beam[0], normalised(goal.assess(paths, *beam)[2]), pace)),)
        value, new_pull, *_ = goal.assess(paths, *beam)
        pull = torch.lerp(pull, new_pull, pace)
        rose = value > best_value + 1e-10
        best = tuple(choose(rose, new, old) for new, old in zip((state, *beam), best, strict=True))
        best_value = torch.where(rose, value, best_value)
    return best, best_value


def scout(links: Links, goal: Goal, starts: int) -> Point:
    """Rough diagonal designs from this many starts."""
    return alternate(chart_for(links, 1), links, goal, *seeds(links, goal, starts), rounds=1)[0]


def race(
    landscape: JointLandscape, point: Point, value: Tensor, heats: tuple[tuple[int, int], ...], effort: Effort
) -> Summit:
    """Climb from the best starts in each heat, then from the best one to the end. The summit has one start."""
    spent = torch.zeros_like(value[:, :1], dtype=torch.int32)
    # Competing terms leave flat ridges, along which a step promises far less than is left to gain.
    tolerance = effort.tolerance / 10
    for survivors, length in (*heats, (1, effort.steps)):
        index = best_starts(value, survivors)
        summit = ascend(landscape, tuple(x[index] for x in point), min(length, effort.steps), tolerance)
        point, value = summit.point, summit.value
        spent = spent + summit.iterations.amax(1, keepdim=True)
    return Summit(point, value, spent, summit.converged)


def _joined(landscape: JointLandscape, point: Point, value: Tensor, warm: Point) -> tuple[Point, Tensor]:
    if not warm:
        return point, value
    point = tuple(torch.cat(pair, 1) for pair in zip(point, warm, strict=True))
    return point, torch.cat([value, landscape.evaluate(warm)[0]], 1)


def _contested(chart: GroupedChart, links: Links, goal: Goal, size: int, warm: Point, effort: Effort) -> Summit:
    """The search from many starts."""
    landscape, plan = JointLandscape(chart, goal, links.direct[:, None]), _plan(links, goal, size)
    point, value = alternate(chart, links, goal, *seeds(links, goal, plan.starts), plan.rounds)
    summit = race(landscape, *_joined(landscape, point, value, warm), plan.heats, effort)
    summit.iterations += plan.rounds
    return summit


def _led(chart: GroupedChart, lead: Lead, warm: Point, effort: Effort) -> Summit:
    """The search where one row leads. A connected surface then serves the others with the freedom that is left."""
    links, goal = lead.links, lead.goal
    landscape = JointLandscape(chart, goal, links.direct[:, None])
    own, spent = lead.search(effort)
    beam = (unit_beam(own[:, None, :, None].conj()),) if isinstance(goal, FreeBeamGoal) else ()
    if lead.size == 1:
        state = PhaseChart(links.outgoing[lead.at][:, None], links.incoming).aligned(own[:, None, None])
    else:
        state = chart.aligned(torch.zeros_like(links.direct).index_put_(lead.at, own)[:, None])
        for _ in range(_LED_ROUNDS):
            state = chart.aligned(goal.assess(landscape.paths(state), *beam)[1])
    point: Point = (state, *beam)
    if warm:
        point, value = _joined(landscape, point, landscape.evaluate(point)[0], warm)
        point = tuple(x[best_starts(value, 1)] for x in point)
    summit = ascend(landscape, point, effort.steps, effort.tolerance, settled=True)
    summit.iterations += spent[:, None]
    return summit


def grouped_search(
    links: Links, goal: Goal, size: int, effort: Effort, previous: Configuration | None = None
) -> Design:
    """The best design found for continuous groups of this size. `previous` is one more start."""
    chart = chart_for(links, size)
    warm: Point = ()
    if previous is not None:
        warm = (chart.nearest(previous.scattering),)
        if isinstance(goal, FreeBeamGoal):
            warm += (unit_beam(strongest_beam(previous.precoder.mH.to(torch.complex128)))[:, None],)
    links, rank = chart.reduced(links)
    lead = Lead(links, goal, rank) if Lead.applies(links, goal) else None
    count = 0 if lead is None else int(lead.leads.sum())
    if lead is None or not count:
        summit = _contested(chart, links, goal, rank, warm, effort)
    elif count == len(lead.leads):
        summit = _led(chart, lead, warm, effort)
    else:
        order = lead.leads.argsort(descending=True, stable=True)
        a, b = order[:count], order[count:]
        led = _led(chart[a], Lead(links[a], goal[a], rank), tuple(x[a] for x in warm), effort)
        contested = _contested(chart[b], links[b], goal[b], rank, tuple(x[b] for x in warm), effort)
        summit = Summit.joined([led, contested], order)
    return chart.scattering(summit.point[0][:, 0]), summit


def best_precoder(paths: Tensor, goal: Goal) -> Tensor:
    """The policy's precoder, [items, antennas, streams], for a channel that is settled, [items, rows, antennas]."""
    if not isinstance(goal, FreeBeamGoal):
        return goal.settled_precoder(lambda: paths)
    links = Links(paths[:, :0], paths[..., :0], paths, goal.users)
    return grouped_search(links, goal, 1, Effort(100, 1e-9))[1].point[1][:, 0]
