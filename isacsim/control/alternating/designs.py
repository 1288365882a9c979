"""The two things that `Alternating` can do for any objective and network: search afresh, or refine a given design."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, Self
from weakref import WeakKeyDictionary

import torch
from torch import Tensor
from torch.nn.functional import pad

from isacsim.base.tensors import normalised, power, squared_norm
from isacsim.control.alternating.banded import BandedManifold, band_starts, widest_groups
from isacsim.control.alternating.free_precoder import FreePrecoderMerit
from isacsim.control.alternating.general import general_search, with_lagrangian
from isacsim.control.alternating.grouped import grouped_search
from isacsim.control.alternating.multi_stream import multi_stream_search, starts_at
from isacsim.control.alternating.multipliers import climbed
from isacsim.control.alternating.quantised import quantised_search
from isacsim.control.alternating.wmmse import WMMSEMerit
from isacsim.control.controller import stop_codes
from isacsim.control.optimisation.ascent import AscentResult, Point, StoppingCriterion
from isacsim.control.optimisation.lagrangian import NO_SIGNAL
from isacsim.control.optimisation.manifolds import Manifold, manifold_through
from isacsim.control.optimisation.merit import Merit, merit_for
from isacsim.control.optimisation.multistart import best_precoder
from isacsim.control.optimisation.problem import JointProblem
from isacsim.metrics.configuration import Configuration, merged
from isacsim.metrics.links import Links
from isacsim.metrics.outcome import Outcome
from isacsim.metrics.rates import own_streams
from isacsim.surface.embedding import embedded
from isacsim.surface.scattering import Scattering
from isacsim.surface.topology import Topology


@dataclass(frozen=True, eq=False)
class Designer:
    """Designs for one batch of links and one merit function. Their precoders are in units of the power budget.

    Attributes:
        hidden: The `hidden_strengths` of the true links.
        keeps_order: Whether a design must meet those of the networks that its own contains.
    """

    links: Links
    merit: Merit
    stopping: StoppingCriterion
    hidden: Tensor | None = field(default=None, kw_only=True)

    keeps_order: ClassVar[bool] = True

    @staticmethod
    def of(links: Links, merit: Merit, stopping: StoppingCriterion, hidden: Tensor | None = None) -> "Designer":
        """With the form of a free precoder, and the Lagrangian, that the objective needs."""
        if merit.policy == "optimal" and not merit.objective.single_beam:
            kind = WMMSEMerit if merit.objective.has_slopes else FreePrecoderMerit
            targets = links.direct.shape[-2] - links.users
            merit = kind(merit.objective, merit.users, merit.weights, scales=merit.scales, targets=targets)
        return Designer(links, with_lagrangian(links, merit, hidden), stopping, hidden=hidden)

    def __getitem__(self, items: Tensor) -> Self:
        return replace(self, links=self.links[items], merit=self.merit[items])

    def for_floor(self) -> "Designer | None":
        """For the objective whose best design comes nearest to holding the margins, if there are any."""
        links, merit = self.links, self.merit
        if not (merit.lagrangian and merit.lagrangian.multipliers.shape[-1] and (alone := merit.objective.floor_alone)):
            return None
        policy = merit.fixed.matrix[:, 0] if merit.fixed else merit.policy
        return Designer.of(links, merit_for(links, alone, policy), self.stopping, self.hidden)

    def baselines(self, topology: Topology) -> list[Configuration]:
        """Simpler designs of the same network, which its design must not fall below."""
        return []

    def outcome(self, config: Configuration, no_signal: float = 0) -> Outcome:
        """With the batch shape [items, 1]."""
        return self.merit.outcome(self.links.effective(config.scattering)[:, None], config.precoder[:, None], no_signal)

    @cached_property
    def _standings(self) -> WeakKeyDictionary[Configuration, Tensor]:
        """Those that are known. With one beam, a design's standing is the value that its search ended on."""
        return WeakKeyDictionary()

    def standing(self, config: Configuration) -> Tensor:
        if config not in self._standings:
            effective = self.links.effective(config.scattering)[:, None]
            self._standings[config] = self.merit.standing(effective, config.precoder[:, None])[:, 0]
        return self._standings[config]

    def better(self, old: Configuration, new: Configuration) -> Configuration:
        """For each item, the better of two designs of one form. A tie goes to the old one, never by rounding."""
        wins = (self.standing(new) > self.standing(old) + 1e-9).nonzero()[:, 0]
        return merged(old, wins, new[wins])

    def searched(self, topology: Topology, design_of: Callable[[Topology], Configuration]) -> Configuration:
        """From starts of its own. Sparse and quantised networks take theirs from the designs of continuous groups."""
        links, merit, size = self.links, self.merit, topology.group_size
        if topology.width:
            starts = band_starts(
                links, merit, topology.width, design_of(widest_groups(topology)), design_of(Topology(size))
            )
            manifold = BandedManifold.of(links, topology.width)
            found = climbed(JointProblem(manifold, merit, links.direct[:, None]), starts, self.stopping)
            return self._configuration(manifold.scattering(found.point[0][:, 0]), found)
        if topology.bits is not None:
            continuous = design_of(Topology(size))
            return self._configuration(*quantised_search(links, merit, size, topology.bits, continuous, self.stopping))
        if merit.objective.single_beam:
            return self._for_one_beam(size)
        search = multi_stream_search if merit.objective.has_slopes else general_search
        return self._configuration(*search(links, merit, size, self.stopping))

    def starts_warm(self, topology: Topology) -> bool:
        """Whether its search for this network can take another design among its starts."""
        return topology.has_ideal_groups and not self.merit.has_nulls

    def warm_started(self, topology: Topology, previous: Configuration) -> tuple[Configuration, Configuration]:
        """That search's design, and `previous` under the precoder policy."""
        effective = self.links.effective(previous.scattering).nan_to_num(0, 0, 0)[:, None]
        precoder = under_policy(self.merit, effective[:, 0], previous.precoder.to(torch.complex128))
        beam = self.merit.start_near(effective, precoder[:, None])
        value, gradient, *_ = self.merit.evaluate(effective, *beam)
        previous = replace(previous, precoder=precoder)
        self._standings[previous] = value[:, 0]
        guess = tuple(x.nan_to_num(0, 0, 0) for x in (gradient, *beam))
        return self._for_one_beam(topology.group_size, guess), previous

    def _for_one_beam(self, size: int, guess: Point = ()) -> Configuration:
        scattering, found = grouped_search(self.links, self.merit, size, self.stopping, guess)
        config = self._configuration(scattering, found)
        if not self.merit.has_nulls:
            self._standings[config] = found.value[:, 0]
        return config

    def refined(self, topology: Topology, config: Configuration) -> Configuration:
        """The better of a design, which is in the topology's form, and the end of an ascent from it."""
        if topology.bits is not None:
            return config
        links, merit = self.links, self.merit.firmer()
        manifold: Manifold
        if topology.width:
            manifold, state = (
                BandedManifold.of(links, topology.width),
                BandedManifold.state(config.scattering.network()),
            )
        else:
            manifold, state = manifold_through(links, topology.group_size, config.scattering)
        problem = JointProblem(manifold, merit, links.direct[:, None])
        found = climbed(problem, starts_at(problem, state, config.precoder), self.stopping)
        scattering = embedded(manifold.scattering(found.point[0][:, 0]), topology, links.incoming, links.outgoing)
        return self.better(config, self._configuration(scattering, found))

    def adopted(self, topology: Topology, config: Configuration, is_own: bool = True) -> Configuration:
        """A design in the topology's form. Unless it `is_own`, its precoder is brought under the policy."""
        links, precoder = self.links, config.precoder.to(torch.complex128)
        scattering = embedded(config.scattering, topology, links.incoming, links.outgoing)
        precoder = precoder if is_own else under_policy(self.merit, links.effective(scattering), precoder)
        return Configuration(scattering, precoder, config.iterations, config.stop)

    def aiming_within(self, nearest: Configuration) -> tuple["Designer", Tensor]:
        """From the design that comes nearest to the margins: with an aim that is in reach, and where there is one."""
        objective, lagrangian, found = self.merit.objective, self.merit.lagrangian, self.outcome(nearest, NO_SIGNAL)
        assert lagrangian is not None
        terms, margins = lagrangian.live(objective.terms(found), objective.margins(found))
        spare = pad(lagrangian.levels(terms, margins)[1], (0, 1), value=math.inf).amin(-1, keepdim=True)
        aimed = replace(lagrangian, aim=lagrangian.aim + spare.clamp(-0.01, 0))
        return replace(self, merit=replace(self.merit, lagrangian=aimed)), objective.holds(margins)[:, 0]

    def _configuration(self, scattering: Scattering, found: AscentResult) -> Configuration:
        precoder = self.merit.settled_precoder(lambda: self.links.effective(scattering), *found.point[1:])
        return Configuration(scattering, precoder, found.iterations[:, 0], stop_codes(found.converged[:, 0]))


def under_policy(merit: Merit, effective: Tensor, precoder: Tensor) -> Tensor:
    """A precoder that the policy allows, and if it is free, one that is no worse than this. Both are [items, ...]."""
    if merit.policy != "optimal" or (merit.objective.single_beam and precoder.shape[-1] > 1):
        return best_precoder(effective, merit)
    sent = squared_norm(precoder, 2)[:, None, None].clamp_max(1) ** (not merit.objective.is_power_law)
    return (
        _with_streams(effective[:, : merit.users], normalised(precoder), merit.objective.columns(merit.users))
        * sent.sqrt()
    )


def _with_streams(to_users: Tensor, precoder: Tensor, streams: int) -> Tensor:
    """A precoder with this many columns, which gives each user at least the SINR that it had."""
    users, columns = to_users.shape[-2], precoder.shape[-1]
    if columns < users <= streams:
        # A column that nobody decodes only interferes.
        precoder = precoder @ own_streams(power(to_users @ precoder)).mT.to(precoder.dtype)
    return normalised(pad(precoder[..., :streams], (0, max(0, streams - precoder.shape[-1]))))
