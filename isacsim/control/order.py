"""The order guarantee: a design is never worse than a rival that its hardware can also take."""

from collections.abc import Callable
from typing import Protocol, TypeVar

from torch import Tensor

from isacsim.base.tensors import put


class HasScore(Protocol):
    @property
    def score(self) -> Tensor:
        """Of each item, as `Merit.score` gives it."""


Ranked = TypeVar("Ranked", bound=HasScore)


def keep_order(design: Ranked, rival: HasScore, improved: Callable[[Tensor], Ranked], tolerance: float) -> Ranked:
    """The design, but for the items in which the rival beats it. `improved` designs those again, from the rival."""
    beaten = (rival.score > design.score + tolerance).nonzero()[:, 0]
    return put(design, beaten, improved(beaten)) if len(beaten) else design
