"""From a bound on ||A C B||^2 to one on the weak modes of the users' channel C, which set their SINRs.

Any matrices A and B give a valid bound. It is tight where they whiten the best design's channel, so a search starts
where they whiten a given one.
"""

import enum
import math
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import torch
from torch import Tensor

from isacsim.base.numerics import TINY
from isacsim.base.tensors import identity, normalised, squared_norm, take
from isacsim.control.certificates.energy import Energy, GroupedLinks, Semidefinite, VonNeumann, hermitian, jitter
from isacsim.control.manifolds.manifold import Gradient
from isacsim.control.optimisation.lbfgs import LBFGS
from isacsim.control.optimisation.problem import Point
from isacsim.metrics.links import Links

# A search takes so many steps at each sharpness, and the first is this share of the gradient.
_OPTIMISER, _SHARPNESS, _FIRST_STEP = LBFGS(100, 1e-6), (30, 300), 0.1
# The most operations in one step of one frame's search, which then takes about a second.
_EFFORT = 1e7
# Complex numbers that the frames searched at once may hold.
_SLICE_ENTRIES = 2**20
# Of the largest singular value: what rounding can add to another; and what stands in for a zero at the start.
_ROUNDING, _RIDGE = 1e-14, 1e-12


class Figure(enum.Enum):
    """What is bounded, with R = C C^H. a are the K singular values of A, falling; b the K smallest of B, rising."""

    GAINS = "1 / sum(1 / R_kk) <= ||A C||^2 / sum(a)^2, for a diagonal A"
    INVERSE_TRACE = "1 / tr(R^-1) <= ||A C B||^2 / sum(a b)^2"
    DETERMINANT = "det(R)^(1 / K) <= ||A C B||^2 / (K prod(a b)^(2 / K))"

    def of(self, channel: Tensor) -> Tensor:
        """[items]."""
        gains = squared_norm(channel) if self is Figure.GAINS else torch.linalg.svdvals(channel).square()
        gains = gains + TINY
        return gains.log().mean(1).exp() if self is Figure.DETERMINANT else gains.reciprocal().sum(1).reciprocal()

    def log_divisor(self, products: Tensor) -> Tensor:
        """From a b, [items, users]."""
        if self is Figure.DETERMINANT:
            return math.log(products.shape[1]) + 2 * products.log().mean(1)
        return 2 * products.sum(1).log()


@dataclass(frozen=True, eq=False)
class _Search:
    """As a problem for an ascent, which maximises minus the logarithm of the bound.

    Attributes:
        left: A at the start.
        right: B at the start.
    """

    figure: Figure
    energy: Energy
    links: GroupedLinks
    left: Tensor
    right: Tensor
    sharpness: float = math.inf

    memory: ClassVar[int] = 20

    @property
    def counts(self) -> list[int]:
        """Of the variables of A and of B. The energy's follow."""
        users, antennas = self.links.direct.shape[1:]
        return [users, 0] if self.figure is Figure.GAINS else [users**2, antennas**2]

    def log_bound(self, variables: Tensor) -> Tensor:
        users, antennas = self.links.direct.shape[1:]
        of_left, of_right, own = variables.split([*self.counts, variables.shape[1] - sum(self.counts)], 1)
        if self.figure is Figure.GAINS:
            left, right = self.left * of_left.exp()[..., None], self.right
            products = left.diagonal(0, 1, 2).real
        else:
            left = self.left + hermitian(of_left, users) @ self.left
            right = self.right + self.right @ hermitian(of_right, antennas)
            products = _least_singular_values(left) * _least_singular_values(right).flip(1)[:, :users]
        energy = self.energy.log_bound(self.links.between(left, right), own, self.sharpness)
        return energy - self.figure.log_divisor(products)

    def evaluate(self, point: Point) -> tuple[Tensor, Gradient]:
        with torch.enable_grad():
            variables = point.surface[:, 0].clone().requires_grad_()
            value = -self.log_bound(variables)
            slope = torch.autograd.grad(value.sum(), variables)[0].nan_to_num(0, 0, 0)[:, None]
        return value.detach()[:, None], Gradient(slope, torch.full_like(slope, _FIRST_STEP))

    def retraction(self, point: Point, step: Tensor) -> Point:
        return Point(point.surface + step)

    def __getitem__(self, items: Tensor) -> Self:
        return take(self, items)

    def least_bound(self) -> Tensor:
        """[items]."""
        own = self.energy.start(self.links.between(self.left, self.right))
        point, logs = Point(torch.cat([jitter(sum(self.counts), own), own], 1)[:, None]), []
        for sharpness in _SHARPNESS:
            point = _OPTIMISER.ascend(replace(self, sharpness=sharpness), point).point
            logs.append(self.log_bound(point.surface[:, 0]))
        return torch.stack(logs).nan_to_num(math.inf, math.inf, math.inf).amin(0).exp()


def _least_singular_values(matrix: Tensor) -> Tensor:
    """The least that each can truly be, so that no search can gain from rounding."""
    values = torch.linalg.svdvals(matrix)
    return (values - _ROUNDING * values[:, :1]).clamp_min(TINY)


def _start(figure: Figure, incoming: Tensor, found: Tensor) -> tuple[Tensor, Tensor]:
    """B evens out the feed's strongest modes, one for each user. A then gives the found A C B equal singular values."""
    items, users, antennas = found.shape
    if figure is Figure.GAINS:
        gains = squared_norm(normalised(found)) + _RIDGE
        left = torch.diag_embed(gains.amin(1, keepdim=True) / gains).to(found)
        return left, identity(antennas, found).expand(items, -1, -1)
    values, vectors = torch.linalg.eigh(normalised(incoming.mH @ incoming))
    values = values.clamp_min(0) + _RIDGE
    right = vectors * (values[:, -users, None] / values).clamp_max(1).sqrt()[:, None]
    whitened = normalised(found @ right)
    values, vectors = torch.linalg.eigh(whitened @ whitened.mH)
    return (vectors * (values.clamp_min(0) + _RIDGE).rsqrt()[:, None]).mH, right


def _energies(links: Links, size: int) -> list[tuple[Energy, int]]:
    """Each bound that the effort allows, with its group size. One for a fully connected surface serves any."""
    (users, antennas), elements = links.direct.shape[1:], links.elements

    def effort(size: int) -> float:
        return (elements / size * min(size, users + antennas) ** 2 + users * antennas) * (users * antennas) ** 2

    affordable = [each for each in (size, elements) if effort(each) <= _EFFORT]
    closed_form = [(VonNeumann(), elements)] * (10 * (users + antennas) ** 3 <= _EFFORT)
    return [*((Semidefinite(), each) for each in affordable[:1]), *closed_form]


def tightened(bound: Tensor, figure: Figure, links: Links, size: int, found: Tensor) -> Tensor:
    """A bound on the figure for groups of this size, where that is below the given one, [items].

    `links` are the users' alone, and `found` is their channel in some design. But for `GAINS`, K is at most N.
    """
    bound, (left, right), reached = bound.clone(), _start(figure, links.incoming, found), figure.of(found)
    for energy, each_size in _energies(links, size):
        grouped = GroupedLinks.of(links.incoming, links.outgoing, links.direct, each_size)
        entries = grouped.incoming[0].numel() * grouped.outgoing[0, 0].numel() + found[0].numel() ** 2
        # No bound lies below what a design has reached.
        hopeful = (reached < bound).nonzero()[:, 0]
        for items in filter(len, hopeful.split(max(1, _SLICE_ENTRIES // entries))):
            search = _Search(figure, energy, grouped, left, right)[items]
            if each_size > 1:
                search = replace(search, links=search.links.turned_to(search.links.between(search.left, search.right)))
            bound[items] = bound[items].minimum(search.least_bound())
    return bound
