"""Surface architectures: which scattering matrices the hardware can take."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

from torch import Tensor

from isacsim.surface.scattering import Scattering, block_diagonal, diagonal_blocks
from isacsim.surface.unitary import symmetry_defect, unitarity_defect

Defects = Iterator[tuple[str, Tensor]]


class Architecture(ABC):
    """A set of scattering matrices."""

    @abstractmethod
    def group_size(self, elements: int) -> int:
        """Size of the diagonal blocks on a surface of this many elements."""

    def defects(self, scattering: Scattering) -> Defects:
        """Each rule of the architecture, as (what breaking it means, by how much each matrix breaks it)."""
        size = self.group_size(scattering.elements)
        if size % scattering.group_size:
            dense = scattering.dense()
            stray = dense - block_diagonal(diagonal_blocks(dense, size))
            yield "couples elements that are not connected", stray.abs().amax((-2, -1))
        # Reflectors are unitary and act on both sides alike, so the cores decide.
        yield "is not symmetric", symmetry_defect(scattering.cores).amax(-1)
        yield "is not unitary", unitarity_defect(scattering.cores).amax(-1)


@dataclass(frozen=True)
class Diagonal(Architecture):
    """A conventional surface (D-RIS): each element shifts the phase of its own wave."""

    def group_size(self, elements: int) -> int:
        return 1


@dataclass(frozen=True)
class FullyConnected(Architecture):
    """A BD-RIS with every pair of elements connected: any symmetric unitary matrix."""

    def group_size(self, elements: int) -> int:
        return elements
