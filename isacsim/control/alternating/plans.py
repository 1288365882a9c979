"""The table of plans: for each kind of task, a manifold, the starts and the stages of the search."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch

from isacsim.control.alternating import conditions as has
from isacsim.control.alternating.hopping import Hop
from isacsim.control.alternating.local_search import local_search
from isacsim.control.alternating.peaks import find_rzf_peaks
from isacsim.control.alternating.starts import near
from isacsim.control.alternating.starts.dominant_row import dominant_row
from isacsim.control.alternating.starts.near import AndRandom, Near, RandomPhases, Turns
from isacsim.control.alternating.starts.own import EveryNode, Spectral, SpectralAndRandom
from isacsim.control.alternating.starts.sharing import AndShared
from isacsim.control.alternating.starts.user_sets import UserSets, try_other_users
from isacsim.control.alternating.task import Task
from isacsim.control.manifolds.blocks import Blocks
from isacsim.control.manifolds.bounces import Bounces
from isacsim.control.manifolds.circuits import Circuits
from isacsim.control.manifolds.codebooks import codebook_for
from isacsim.control.manifolds.gains import Gains
from isacsim.control.manifolds.manifold import Manifold
from isacsim.control.manifolds.phases import Phases
from isacsim.control.manifolds.susceptances import Susceptances
from isacsim.control.optimisation.duality import BalancedMerit, add_balanced_start
from isacsim.control.optimisation.merit import Merit
from isacsim.control.optimisation.multipliers import RetryIfCostly, hold_margins, refuse_nan, stiffen
from isacsim.control.optimisation.problem import Problem
from isacsim.control.optimisation.search import Ascend, Search, Stage, halving, names_of
from isacsim.surface.embedding import by_group, closed_span


def manifold_of_hardware(task: Task) -> Manifold:
    """The simplest of the built-in manifolds that can describe the task's network on its elements."""
    links, topology, size = task.sampled_links, task.topology, task.topology.group_size
    if topology.is_discrete:
        return codebook_for(links, topology)
    if topology.is_active:
        return Gains.of(links, topology, task.merit.fixed_precoder)
    if links.surface_ports and links.coupling is not None:
        return Bounces(links.incoming, links.outgoing, links.coupling)
    if topology.component or (has.coupled(task) and (size == 1 or topology.width)):
        return Circuits.of(links, topology)
    if topology.width:
        # It is four times as fast as the general circuit.
        return Susceptances.of(links, topology.width)
    if size == 1:
        return Phases(links.incoming, links.outgoing)
    if task.is_ideal and task.warm_start:
        # The basis must be wide enough to hold that design.
        waves = closed_span(task.warm_start.scattering, links.incoming[:, 0], links.outgoing[:, 0])
        return Blocks.of(links, size, by_group(torch.cat(waves, -1), size))
    # An inexact basis spares a tenth of the time of the commonest design.
    return Blocks.of(links, size, is_exact=task.merit.has_nulls or has.band(task))


def simplest_merit(task: Task) -> Merit:
    return BalancedMerit.of(task.merit) if has.balanced(task) else task.merit


@dataclass(frozen=True)
class Plan:
    """How to design the tasks for which all of `when` hold.

    Attributes:
        stages: With none, the guide of its `Near` starts is the design.
        tolerance: The factor on the controller's. Competing terms leave flat ridges, along which a step promises far
            less than is left to gain. Where steps are dear, that is accepted.
    """

    when: Sequence[Callable[[Task], bool]]
    starts: Callable[[Task, Problem], Search]
    stages: Sequence[Stage]
    tolerance: float = 0.1
    manifold: Callable[[Task], Manifold] = manifold_of_hardware
    merit: Callable[[Task], Merit] = simplest_merit

    def suits(self, task: Task) -> bool:
        for condition in self.when:  # noqa: SIM110 (a generator would slow the design of a single frame)
            if not condition(task):
                return False
        return True

    def __str__(self) -> str:
        parts = {"when": self.when, "starts": [self.starts], "stages": self.stages}
        return "\n".join(f"  {title}: {names_of(each) or '-'}" for title, each in parts.items())


def _softly(*rounds: tuple[int, int]) -> list[Stage]:
    return [*halving(*rounds), hold_margins]


def _from_designs(*rounds: tuple[int, int]) -> list[Stage]:
    return [stiffen, *_softly(*rounds)]


def _with_hops(*rounds: tuple[int, int], hops: int) -> list[Stage]:
    return [*(Ascend(*each) for each in rounds), Hop(hops), Ascend(), hold_margins]


def _for_a_rate(*rounds: tuple[int, int]) -> list[Stage]:
    return [*halving(*rounds), find_rzf_peaks, hold_margins, try_other_users]


def _from_scratch(*rounds: tuple[int, int]) -> list[Stage]:
    """The last ascent is short, since `hold_margins` goes on from it."""
    ascents = [Ascend(*each) for each in (*rounds, (1, 75))]
    return [add_balanced_start, RetryIfCostly([*ascents, refuse_nan, find_rzf_peaks])]


_WARM = Near(near.warm_start, near.same)
_FROM_THE_CARRIER = (near.held, near.same, near.smaller_groups)
_FROM_PHASES = (near.ideal_diagonal, near.phases_of_full)
_FROM_THE_FULL = (near.fully_connected, near.smaller_groups, near.copies)
_MANY_RANDOM, _FEW_RANDOM = (Near(*_FROM_THE_CARRIER, RandomPhases(count)) for count in (15, 5))
_SHALLOW_NULLS = AndRandom(Near(*_FROM_THE_CARRIER), 20)
_SPARSE_VARACTORS = Near(*_FROM_PHASES, Turns(8), near.ideal_network)
_ALL_TURNS = Near(*_FROM_PHASES, Turns(16))
_AMPLIFIED = Near(near.evenly_amplified, near.same)
# Close elements resonate together, which makes for long ascents.
_RESONANT = _from_designs((5, 25), (2, 100), (1, 300))

# The first row whose conditions all hold is the plan. `python -m benchmarks.routes` measures what a row, a start or a
# stage is worth: it stays only if some case loses 0.01 dB without it, or takes 1.5 times as long.
PLANS = [
    # From a rival that has won, or for the precoders on a held surface.
    Plan([has.warm, has.discrete], _WARM, [local_search], 1),
    Plan([has.warm], _WARM, [*_from_designs(), try_other_users]),
    # Quantised components and measured states. With one beam, spectral starts gain 0.04 dB on a few coarse phases.
    Plan([has.discrete, has.band], Near(near.continuous, near.same, near.held_surface), [local_search], 1),
    Plan([has.bits, has.ideal, has.diagonal, has.one_beam], near.rounded_and_spectral, [local_search], 10),
    Plan([has.bits], Near(near.continuous, near.roundings), [local_search], 1),
    Plan([has.discrete], AndRandom(Near(near.continuous, Turns(16)), 8), [local_search], 1),
    # A band. Random phases gain 0.08 dB at a long delay spread. For the weakest user, it can pay to aim at two close
    # users who then share the subcarriers. Starts that share them gain 0.5 dB, and those with shallow nulls as much.
    Plan([has.selective, has.fair, has.diagonal], AndShared(_SHALLOW_NULLS), _softly((26, 30), (6, 60), (2, 60)), 1),
    Plan([has.selective, has.fair], AndShared(Near(*_FROM_THE_CARRIER)), _softly((6, 30), (3, 60)), 1),
    Plan([has.selective, has.small_groups, has.one_beam], _MANY_RANDOM, _from_designs((17, 8), (6, 10), (2, 15)), 1),
    Plan([has.selective, has.diagonal], _FEW_RANDOM, _from_designs((7, 15), (3, 30)), 1),
    Plan([has.band], Near(*_FROM_THE_CARRIER), _from_designs((2, 30)), 1),
    # Amplifiers. Their guide leaves out any coupling, and with it the paths by two surfaces.
    Plan([has.active, has.coupled], AndRandom(_AMPLIFIED, 8), _from_designs((9, 25), (4, 50))),
    Plan([has.active], _AMPLIFIED, [*_from_designs(), try_other_users]),
    # The first design of several surfaces, where the paths by two of them count. `turns` goes on from it. Half as many
    # starts lose 0.1 dB.
    Plan([has.linked], AndRandom(Near(near.ideal_diagonal, near.same), 15), _from_designs((16, 15), (4, 20)), 10),
    # Varactors. Hops gain 0.03 dB, but a large group has enough branches to get round any varactor's gap. Where the
    # amplitude dips deeply, more starts gain 0.1 dB.
    Plan([has.deep_dip, has.diagonal], AndRandom(_ALL_TURNS, 16), _with_hops((32, 8), (8, 10), hops=2), 1),
    Plan([has.varactors, has.diagonal], _ALL_TURNS, _with_hops((4, 8), hops=1), 1),
    Plan([has.varactors, has.few_branches], _SPARSE_VARACTORS, _with_hops((8, 10), (2, 15), hops=2), 1),
    Plan([has.varactors], Near(*_FROM_PHASES, Turns(1)), _from_designs(), 1),
    # Coupling. The closed form is five times as fast as a search, and the full design's phases gain 0.02 dB.
    Plan([has.coupled, has.one_group, has.ideal_groups, has.reciprocal], Near(near.fully_connected), []),
    Plan([has.coupled, has.diagonal], Near(*_FROM_PHASES, Turns(4)), _RESONANT, 1),
    Plan([has.coupled, has.one_group], Near(*_FROM_THE_FULL, near.same), _RESONANT, 1),
    Plan([has.coupled], Near(near.diagonal, near.same, near.ideal_network), _RESONANT, 1),
    # Ideal sparse networks. The copies gain 0.03 dB.
    Plan([has.sparse], Near(*_FROM_THE_FULL), _softly((4, 15), (2, 25))),
    # Ideal groups under a weighted SNR. A dominant row is five times as fast, and RZF's peaks gain 4 dB. With several
    # targets more starts gain 0.02 dB, and one group has so few local optima that half of the starts will do.
    Plan([has.dominated], dominant_row, halving(), 1),
    Plan([has.rzf_for_snr], SpectralAndRandom(9), [*halving((18, 15), (6, 30)), find_rzf_peaks]),
    Plan([has.one_beam, has.diagonal, has.targets], Spectral(24, 6), halving((8, 8))),
    Plan([has.one_beam, has.diagonal], Spectral(18, 5), halving((5, 8))),
    Plan([has.one_beam, has.targets], Spectral(12, 1), halving((6, 10), (3, 15))),
    Plan([has.one_beam, has.one_group], Spectral(6, 1), halving((3, 10))),
    Plan([has.one_beam], Spectral(12, 5), halving((4, 8))),
    # Ideal groups under a sum rate. Where users outnumber the antennas, trying others gains 0.02 dB; and under a floor,
    # more starts gain a diagonal surface 0.3 dB. A user's weak modes are flat ridges, and longer ascents gain 0.02 dB.
    Plan([has.rate, has.user_arrays, has.few_user_rows], UserSets(16), _for_a_rate((32, 15), (12, 30), (4, 60)), 0.003),
    Plan([has.rate, has.user_arrays, has.diagonal], UserSets(10, 40), _for_a_rate((24, 15), (10, 30), (4, 60)), 0.003),
    Plan([has.rate, has.user_arrays], UserSets(3), _for_a_rate((18, 25), (8, 40), (3, 80)), 0.003),
    Plan([has.rate, has.floor, has.diagonal], UserSets(4), _for_a_rate((16, 20), (5, 50))),
    Plan([has.rate], UserSets(2), _for_a_rate((24, 8), (8, 8), (3, 25))),
    # Ideal groups under any other objective. The precoder alone has few local optima but long flat valleys, so few
    # starts go far. The radar's best starts show late, and waiting for them gains 0.07 dB. More starts gain a diagonal
    # surface 0.02 dB, and for users with several antennas longer ascents gain it as much again. The bound on
    # angles has more local optima still, and its rows gain 0.9 dB and 0.06 dB.
    Plan([has.no_surface], EveryNode(6), _from_scratch((6, 75)), 0.01),
    Plan([has.angles, has.diagonal], EveryNode(32), _from_scratch((32, 30), (12, 40), (4, 60))),
    Plan([has.angles], EveryNode(8), _from_scratch((8, 30), (4, 60), (2, 100)), 0.01),
    Plan([has.radar, has.diagonal], EveryNode(16), _from_scratch((16, 30), (6, 40), (2, 50))),
    Plan([has.radar], EveryNode(8), _from_scratch((8, 30), (4, 40), (2, 50))),
    Plan([has.user_arrays, has.diagonal], EveryNode(16), _from_scratch((16, 18), (7, 35), (3, 50))),
    Plan([has.diagonal], EveryNode(16), _from_scratch((16, 12), (8, 20), (4, 30), (2, 30))),
    Plan([], EveryNode(8), _from_scratch((8, 12), (4, 20), (2, 30))),
]


def plan_for(task: Task) -> Plan:
    return next(plan for plan in PLANS if plan.suits(task))
