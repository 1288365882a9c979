"""The merit function of the weakest user's SINR on one subcarrier, with the precoder removed by duality."""

from dataclasses import dataclass, replace

from torch import Tensor
from torch.nn.functional import pad

from isacsim.base.tensors import joined
from isacsim.control.optimisation.merit import Evaluation, Merit
from isacsim.control.optimisation.problem import Point
from isacsim.control.optimisation.search import Search, halving
from isacsim.control.precoders.balanced import BalancedPrecoding, Uplink, balanced_uplink
from isacsim.control.precoders.driving import driving
from isacsim.control.tuning import ROUGH_BALANCE

_WITHOUT_THE_FLOOR = halving((16, 12), (4, 20), (2, 30))


def is_fair(merit: Merit) -> bool:
    """Whether it is for the weakest user's SINR with one antenna and a free precoder, with or without a floor."""
    is_free = merit.precoding.policy == "optimal"
    return merit.objective.formula == "min SINR" and is_free and merit.layout.user_antennas == 1


@dataclass(frozen=True, eq=False)
class BalancedMerit(Merit):
    """The logarithm of the best SINR that all users can have at once. It is smooth, so it needs no Lagrangian."""

    @property
    def is_served(self) -> Tensor:
        precoding = self.precoding.of_dfbs
        assert isinstance(precoding, BalancedPrecoding)
        return precoding.is_served

    @staticmethod
    def of(merit: Merit) -> "BalancedMerit":
        """For the users that a merit function of `MaxMinSINR` serves. Any floor is left out."""
        assert merit.lagrangian is not None
        streams, is_served = merit.objective.columns(merit.layout.user_rows), merit.lagrangian.live_terms[:, :, None]
        precoding = driving(merit.layout, BalancedPrecoding(replace(merit.layout, receivers=0), streams, is_served))
        return BalancedMerit(merit.objective, precoding, merit.weights, merit.scales)

    def _uplink(self, effective: Tensor) -> Uplink:
        return balanced_uplink(self.layout.of_users(self.layout.driven(effective)), self.is_served, ROUGH_BALANCE)

    def value(self, effective: Tensor, variables: None) -> Tensor:
        return self._uplink(effective).level[:, :, 0, 0]

    def evaluate(self, effective: Tensor, variables: None) -> Evaluation:
        uplink = self._uplink(effective)
        return Evaluation(
            uplink.level[:, :, 0, 0], pad(uplink.on_channel(), (0, self.layout.receivers, 0, self.layout.target_rows))
        )


def add_balanced_start(search: Search) -> Search:
    """For the weakest user's SINR over a radar floor: one more start, which is the design that leaves the floor out."""
    problem = search.problem
    if not is_fair(problem.merit) or problem.merit.lagrangian is None:
        return search
    merit = BalancedMerit.of(problem.merit)
    balanced = Search(replace(problem, merit=merit), search.optimiser, Point(search.point.surface))
    surface = balanced.through(_WITHOUT_THE_FLOOR).point.surface
    effective = problem.effective(surface)
    variables = problem.merit.precoding.nearest(effective, merit.precoding.precoder(effective, None))
    return search.restarted(joined([Point(surface, variables), search.point], 1))
