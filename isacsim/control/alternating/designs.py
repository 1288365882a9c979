"""The two things that `Alternating` can do for any objective and network: search afresh, or refine a given design."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from isacsim.base.tensors import TINY, normalised, power
from isacsim.base.units import from_db
from isacsim.control.alternating.banded import BandManifold, band_starts
from isacsim.control.alternating.grouped import grouped_search
from isacsim.control.alternating.multi_stream import climbed, multi_stream_search, starts_at
from isacsim.control.alternating.quantised import quantised_search
from isacsim.control.controller import stop_codes
from isacsim.control.optimisation.ascent import AscentResult, StoppingCriterion
from isacsim.control.optimisation.manifolds import Manifold, manifold_through
from isacsim.control.optimisation.merit import Floor, Merit
from isacsim.control.optimisation.multistart import best_precoder
from isacsim.control.optimisation.problem import JointProblem
from isacsim.metrics.configuration import Configuration, merged
from isacsim.metrics.links import Links
from isacsim.metrics.outcome import Outcome
from isacsim.metrics.rates import own_streams
from isacsim.surface.architectures import Topology
from isacsim.surface.embedding import embedded
from isacsim.surface.scattering import Scattering

# The first penalty on log(floor / SNR_r), against the objective's logarithm: in a search, and from a given design.
_PENALTY, _FIRM_PENALTY = 0.2, 10.0


@dataclass(frozen=True, eq=False)
class Designer:
    """Designs for one batch of links and one merit function. Their precoders are in units of the power budget."""

    links: Links
    merit: Merit
    stopping: StoppingCriterion

    def __getitem__(self, items: Tensor) -> "Designer":
        return Designer(self.links[items], self.merit[items], self.stopping)

    def outcome(self, config: Configuration) -> Outcome:
        return Outcome(self.links.effective(config.scattering), config.precoder, self.links.users)

    def standing(self, config: Configuration) -> Tensor:
        return self.merit.standing(self.links.effective(config.scattering), config.precoder)

    def better(self, old: Configuration, new: Configuration) -> Configuration:
        """For each item, the better of two designs of one form. A tie goes to the old one, never by rounding."""
        wins = (self.standing(new) > self.standing(old) + 1e-9).nonzero()[:, 0]
        return merged(old, wins, new[wins])

    def searched(self, topology: Topology, design_of: Callable[[Topology], Configuration]) -> Configuration:
        """From starts of its own. Sparse and quantised networks take theirs from the designs of continuous groups."""
        links, merit, size = self.links, self.merit, topology.group_size
        if topology.width:
            widest = max(each for each in range(1, topology.width + 2) if not size % each)
            starts = band_starts(links, merit, topology.width, design_of(Topology(widest)), design_of(Topology(size)))
            manifold = BandManifold.of(links, topology.width)
            found = climbed(JointProblem(manifold, merit, links.direct[:, None]), starts, self.stopping)
            return self._configuration(manifold.scattering(found.point[0][:, 0]), found)
        if topology.bits is not None:
            continuous = design_of(Topology(size))
            return self._configuration(*quantised_search(links, merit, size, topology.bits, continuous, self.stopping))
        search = grouped_search if merit.objective.single_beam else multi_stream_search
        return self._configuration(*search(links, merit, size, self.stopping))

    def refined(self, topology: Topology, config: Configuration) -> Configuration:
        """The better of a design, which is in the topology's form, and the end of an ascent from it."""
        if topology.bits is not None:
            return config
        links, merit, floor = self.links, self.merit, self.merit.floor
        if floor is not None:
            merit = replace(merit, floor=replace(floor, penalty=floor.penalty * (_FIRM_PENALTY / _PENALTY)))
        manifold: Manifold
        if topology.width:
            manifold, state = BandManifold.of(links, topology.width), BandManifold.state(config.scattering.network())
        else:
            manifold, state = manifold_through(links, topology.group_size, config.scattering)
        problem = JointProblem(manifold, merit, links.direct[:, None])
        found = climbed(problem, starts_at(problem, state, config.precoder), self.stopping)
        scattering = embedded(manifold.scattering(found.point[0][:, 0]), topology, links.incoming, links.outgoing)
        return self.better(config, self._configuration(scattering, found))

    def adopted(self, topology: Topology, config: Configuration, is_own: bool = True) -> Configuration:
        """A design in the topology's form. Unless it `is_own`, its precoder is brought under the policy."""
        links, merit, precoder = self.links, self.merit, config.precoder.to(torch.complex128)
        scattering = embedded(config.scattering, topology, links.incoming, links.outgoing)
        if not is_own:
            effective, streams = links.effective(scattering), merit.objective.streams(links.users)
            if merit.policy != "optimal" or (merit.objective.single_beam and precoder.shape[-1] > 1):
                precoder = best_precoder(effective, merit)
            else:
                precoder = _with_streams(effective[:, : links.users], normalised(precoder), streams)
        return Configuration(scattering, precoder, config.iterations, config.stop)

    def holding_floor(self, most: Outcome) -> "Designer":
        """With the term that holds the objective's floor, wherever the design for the radar alone reaches that."""
        objective = self.merit.objective
        assert objective.floor_db is not None
        level = torch.minimum(most.snr_r + TINY, most.snr_r.new_tensor(from_db(objective.floor_db))).log()[:, None]
        penalty = _PENALTY * objective.floor_met(most).to(level.dtype)[:, None]
        return replace(self, merit=replace(self.merit, floor=Floor(level, torch.zeros_like(level), penalty)))

    def _configuration(self, scattering: Scattering, found: AscentResult) -> Configuration:
        precoder = self.merit.settled_precoder(lambda: self.links.effective(scattering), *found.point[1:])
        return Configuration(scattering, precoder, found.iterations[:, 0], stop_codes(found.converged[:, 0]))


def _with_streams(to_users: Tensor, precoder: Tensor, streams: int) -> Tensor:
    """A precoder with this many columns, which gives each user at least the SINR that it had."""
    users, columns = to_users.shape[-2], precoder.shape[-1]
    if columns < users <= streams:
        # A column that nobody decodes only interferes.
        precoder = precoder @ own_streams(power(to_users @ precoder)).mT.to(precoder.dtype)
    return normalised(pad(precoder[..., :streams], (0, max(0, streams - precoder.shape[-1]))))
