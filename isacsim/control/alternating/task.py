"""One design to make, and the record of one that is made."""

import enum
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from isacsim.base.tensors import chosen, joined, normalised, power, squared_norm, take
from isacsim.control.one_beam import best_precoder
from isacsim.control.optimisation.lbfgs import LBFGS
from isacsim.control.optimisation.merit import Merit
from isacsim.control.tuning import LEAST_RISE
from isacsim.metrics.amplification import equivalent_channel
from isacsim.metrics.configuration import Configuration
from isacsim.metrics.layout import Layout
from isacsim.metrics.links import Links
from isacsim.metrics.rates import own_streams
from isacsim.surface.embedding import embedded, nearest_setting
from isacsim.surface.scattering import Scattering
from isacsim.surface.topology import Topology


class Model(enum.Enum):
    """How much of the true links a design allows for. Each is simpler than the one before."""

    BAND = "all subcarriers"
    HELD = "the carrier's surface, with a precoder for each subcarrier"
    CARRIER = "one subcarrier"
    UNCOUPLED = "one subcarrier, with the coupling left out"
    DECOUPLED = "the uncoupled links that a fully connected network makes of the carrier's"


class Design(NamedTuple):
    """A finished design. Each tensor begins with the axis of items.

    Attributes:
        precoder: [items, subcarriers, columns, streams], in units of a subcarrier's power budget.
        effective: E on the links that it was made for, [items, subcarriers, rows, columns].
    """

    scattering: Scattering
    precoder: Tensor
    effective: Tensor
    score: Tensor
    iterations: Tensor
    stop: Tensor

    def better(self, other: "Design") -> "Design":
        """For each item, the better of two designs of one form. A tie goes to this one, never by rounding."""
        return chosen(other.score > self.score + LEAST_RISE, other, self)


class Sample(NamedTuple):
    """The subcarriers that stand for a band, and for each subcarrier the place of the one that stands for it."""

    subcarriers: np.ndarray
    place: np.ndarray


@dataclass(frozen=True, eq=False)
class Task:
    """A batch of links with subcarriers, a network and a merit function: all that a plan depends on.

    Attributes:
        design_of: Gives the finished design of another network, or in another model, for the same items.
        warm_start: A design of this network to go on from.
        is_dominated: Whether one row of E is worth far more than all the others.
        sample: In a band, where the search runs.
        afresh: Gives the finished design of a task on other links, for which `design_of` knows nothing.
    """

    links: Links
    topology: Topology
    merit: Merit
    optimiser: LBFGS
    model: Model
    design_of: Callable[[Topology, Model], Design]
    warm_start: Design | None = None
    is_dominated: bool = False
    sample: Sample | None = None
    afresh: Callable[["Task"], Design] | None = None

    @property
    def sampled_links(self) -> Links:
        return self.links if self.sample is None else self.links.on_subcarriers(self.sample.subcarriers)

    @property
    def is_ideal(self) -> bool:
        """Whether it has one subcarrier, no coupling and ideal components."""
        return self.links.subcarriers == 1 and self.links.coupling is None and self.topology.has_ideal_components

    def design(self, topology: Topology | None = None, model: Model | None = None) -> Design:
        """With another network, another model, or both."""
        return self.design_of(topology or self.topology, model or self.model)

    def design_on(self, links: Links, topology: Topology) -> Design:
        """With other links for the same items, and another network."""
        assert self.afresh is not None
        return self.afresh(replace(self, links=links, topology=topology))

    @property
    def fixed_precoder(self) -> Tensor | None:
        """[items, 1, antennas, streams], if the policy has one."""
        return None if self.merit.fixed_precoder is None else self.merit.fixed_precoder[:, 0]

    def effective(self, scattering: Scattering) -> Tensor:
        """E as the merit function takes it. For an active surface, precoders are those of this channel too."""
        return equivalent_channel(self.links, scattering, self.fixed_precoder)

    def __getitem__(self, items: Tensor) -> "Task":
        links, warm_start = take((self.links, self.warm_start), items)

        def design_of(topology: Topology, model: Model) -> Design:
            return take(self.design_of(topology, model), items)

        return replace(self, links=links, merit=self.merit[items], design_of=design_of, warm_start=warm_start)

    def scored(self, design: Design | Configuration, is_own: bool = True) -> Design:
        """A design on these links. Unless it `is_own`, its precoder is first brought under the policy."""
        effective = self.effective(design.scattering)
        precoder = (
            self.merit.layout.padded(design.precoder).to(torch.complex128).expand(-1, self.links.subcarriers, -1, -1)
        )
        precoder = precoder if is_own else _under_policy(self.merit, effective, precoder)
        score = self.merit.score(effective[:, None], precoder[:, None])[:, 0]
        return Design(design.scattering, precoder, effective, score, design.iterations, design.stop)

    def adopted(self, design: Design, is_own: bool = True) -> Design:
        """`scored`, with the same surface in the form that this network's searches give, or else a surface nearby."""
        links, topology = self.links, self.topology
        if self.is_ideal:
            scattering = embedded(design.scattering, topology, links.incoming[:, 0], links.outgoing[:, 0])
        else:
            scattering = nearest_setting(design.scattering, topology, links.carrier_hz)
        return self.scored(design._replace(scattering=scattering), is_own)


def in_parts(task: Task, kinds: Tensor, design: Callable[[Task, int], Design]) -> Design:
    """The items of each kind are designed apart, so that none depends on another."""
    if len(every := kinds.unique().tolist()) == 1:
        return design(task, every[0])
    parts = [design(task[(kinds == kind).nonzero()[:, 0]], kind) for kind in every]
    return take(joined(parts), kinds.argsort(stable=True).argsort())


def _under_policy(merit: Merit, effective: Tensor, precoder: Tensor) -> Tensor:
    """A precoder that the policy allows, and if that is free, one that is no worse than this."""
    objective, layout, columns = merit.objective, merit.layout, precoder.shape[-1]
    if merit.precoding.policy != "optimal" or (objective.single_beam and columns > 1):
        return best_precoder(effective, merit)
    streams = objective.columns(layout.user_rows)
    amplitude = 1 if objective.is_power_law else squared_norm(precoder, 2)[..., None, None].clamp_max(1).sqrt()
    if columns < layout.user_rows <= streams:
        precoder = precoder @ _stream_of_each_row(layout, effective @ normalised(precoder)).mT.to(precoder.dtype)
    return normalised(pad(precoder[..., :streams], (0, max(0, streams - precoder.shape[-1])))) * amplitude


def _stream_of_each_row(layout: Layout, received: Tensor) -> Tensor:
    """Ones and zeros, [..., user rows, streams], that give each user's streams to its first antennas.

    A stream that nobody decodes only interferes, so without it each user keeps at least the SINR that it had.
    """
    own = own_streams(power(layout.by_user(received)).sum(-2), layout.user_antennas)[..., None, :]
    antenna = torch.arange(1, layout.user_antennas + 1, device=own.device)[:, None]
    return (own * (own.cumsum(-1) == antenna)).flatten(-3, -2)
