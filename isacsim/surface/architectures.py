"""Surface architectures: which scattering matrices the hardware can take, and what it costs."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from isacsim.base import checks, limits
from isacsim.base.errors import InputError
from isacsim.base.numerics import TINY
from isacsim.base.tensors import identity, phase, spectral_norm
from isacsim.surface import network
from isacsim.surface.cells import Amplifier, Cell
from isacsim.surface.embedding import with_circuit
from isacsim.surface.scattering import Scattering, block_diagonal, diagonal_blocks
from isacsim.surface.topology import Topology
from isacsim.surface.unitary import symmetry_defect, unitarity_defect
from isacsim.surface.varactor import Varactor

# Each rule, as what breaking it means, and by how much each matrix of a batch breaks it.
Defects = Iterator[tuple[str, Tensor]]


@dataclass(frozen=True)
class Alphabet:
    """Entries of one modulus, as `EntryPhases` describes them."""

    levels: int | None
    passive: bool


class Architecture(ABC):
    """A set of scattering matrices. Controllers learn which set from `topology`, or else from `alphabet`."""

    component: Varactor | Cell | None = None

    def __repr__(self) -> str:
        shown = (f.name for f in fields(self) if f.repr and (f.name != "component" or self.component))  # type: ignore[arg-type]
        return f"{type(self).__name__}({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"

    @property
    def ideal(self) -> "Architecture":
        """The same network, of ideal components. An `Amplifier` stays, since no passive component is like it."""
        is_lossy = self.component and not isinstance(self.component, Amplifier)
        return replace(self, component=None) if is_lossy else self  # type: ignore[type-var]

    @property
    def varactors(self) -> list[Varactor]:
        """The one on each of its surfaces that has any."""
        return [self.component] if isinstance(self.component, Varactor) else []

    def each(self, elements: int) -> list[tuple["Architecture", int]]:
        """That of each surface, with its number of ports."""
        return [(self, elements)]

    def _check_component(self) -> None:
        if isinstance(self.component, Cell):
            kind = type(self.component).__name__
            raise InputError(f"{type(self).__name__} cannot have {kind}, which sets one element alone: use Diagonal.")
        if self.component is not None:
            checks.instance(f"{type(self).__name__} component", self.component, Varactor, "Varactor()")

    @abstractmethod
    def group_size(self, elements: int) -> int:
        """Size of the diagonal blocks on a surface of this many elements. It refuses a surface that it cannot fit."""

    def topology(self, elements: int) -> Topology | None:
        """Its network on a surface of this many elements, if it is one."""
        return None

    def alphabet(self) -> Alphabet | None:
        """What each entry can be, if it is no network."""
        return None

    def largest_gain(self, elements: int) -> float:
        """The most by which it can scale a wave's amplitude: 1 unless it is not passive."""
        return 1

    def components(self, elements: int) -> int:
        """The number of tunable components."""
        return elements * (self.group_size(elements) + 1) // 2

    def amplifiers(self, elements: int) -> int:
        """The number of elements that have one."""
        return elements * isinstance(self.component, Amplifier)

    def control_bits(self, elements: int) -> float:
        """The bits that set the surface once; infinite where its components are continuous."""
        return math.inf if elements else 0

    def defects(self, scattering: Scattering, carrier_hz: float | None = None) -> Defects:
        """The rules that its scattering matrices keep."""
        size = self.group_size(scattering.elements)
        if size % scattering.group_size:
            dense = scattering.dense()
            stray = dense - block_diagonal(diagonal_blocks(dense, size))
            yield "couples elements that are not connected", stray.abs().amax((-2, -1))
        topology = self.topology(scattering.elements)
        if topology and (cell := topology.cell):
            coefficients = scattering.diagonal()
            yield cell.rule, (coefficients - cell.nearest(coefficients)).abs().amax(-1) / cell.largest_gain
            return
        if topology and topology.component and carrier_hz:
            yield from _circuit_defects(with_circuit(scattering, topology, carrier_hz), topology, topology.component)
            return
        # Reflectors are unitary and act on both sides alike, so the cores decide.
        yield "is not symmetric", symmetry_defect(scattering.cores).amax(-1)
        yield "is not unitary", unitarity_defect(scattering.cores).amax(-1)


def _circuit_defects(scattering: Scattering, topology: Topology, component: Varactor) -> Defects:
    circuit, (least, greatest) = scattering.circuit, component.range_f
    assert circuit is not None
    capacitance, exists = circuit.capacitance, topology.branches(circuit.capacitance.device)
    beyond = torch.maximum(1 - capacitance / least, capacitance / greatest - 1)
    yield "has a capacitance outside its range", torch.where(exists, beyond, 0).amax((-3, -2, -1))
    yield "needs a connection beyond its width", torch.where(exists, 0, capacitance / least).amax((-3, -2, -1))
    off = scattering.blocks() - circuit.blocks(circuit.carrier_hz)
    yield "is not that of any setting of its varactors", off.abs().amax((-3, -2, -1))


def _network_defect(scattering: Scattering, susceptance: Tensor) -> Tensor:
    """How far the blocks are from those of these networks: the residual of (I + jX) Phi = I - jX."""
    blocks = scattering.regrouped(susceptance.shape[-1]).blocks().to(torch.complex128)
    eye = identity(blocks.shape[-1], blocks)
    residual = (1j * susceptance) @ (blocks + eye) + blocks - eye
    return (residual.abs().amax(-1) / (1 + susceptance.abs().sum(-1))).amax((-2, -1))


class Grouped(Architecture):
    """Groups of consecutive elements, each fully connected within itself."""

    bits: int | None

    def __post_init__(self) -> None:
        if isinstance(self.bits, Cell | Varactor):
            raise InputError(
                f"{type(self).__name__} takes its component by name: write component={type(self.bits).__name__}(...)."
            )
        if self.bits is not None:
            checks.store(self, bits=checks.count(f"{type(self).__name__} bits", self.bits, limits.BITS))
        self._check_component()
        if self.bits and isinstance(self.component, Cell):
            raise InputError(f"Diagonal has both bits and {type(self.component).__name__}: give one of them.")
        if self.bits and self.component:
            raise InputError(f"{type(self).__name__} has bits and a Varactor, whose range is continuous: give one.")

    def _fitted(self, size: int) -> int:
        if self.bits or self.component:
            what = f"{self} works on dense blocks, and their size"
            limits.at_most(what, size, limits.NETWORK_PORTS, "use smaller groups, or ideal components with no bits")
        return size

    def topology(self, elements: int) -> Topology:
        size = self.group_size(elements)
        if not elements:
            return Topology(1)
        if isinstance(self.component, Cell):
            return Topology(size, cell=self.component)
        return Topology(size, 0, self.bits, self.component)

    def control_bits(self, elements: int) -> float:
        return super().control_bits(elements) if self.bits is None else self.bits * self.components(elements)

    def codebook(self, elements: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The rising susceptances, in siemens, of a component to ground and of one between two ports.

        A diagonal surface has none between ports, and its last level is the short circuit, which is infinite.
        """
        if self.bits is None:
            raise InputError(f"{self} has continuous components, and so no codebook: give it bits.")
        if (size := self.group_size(elements)) > 1:
            levels = network.component_levels(self.bits) / network.Z0_OHM
            to_ground, between = network.component_scales(size, "cpu")[0, :2].tolist()
            return levels * to_ground, levels * between
        half = 2 ** (self.bits - 1)
        return np.append(np.tan(np.pi / 2 * np.arange(1 - half, half) / half), np.inf) / network.Z0_OHM, np.empty(0)

    def defects(self, scattering: Scattering, carrier_hz: float | None = None) -> Defects:
        yield from super().defects(scattering, carrier_hz)
        if self.bits is None:
            return
        size = self.group_size(scattering.elements)
        blocks = scattering.regrouped(size)
        if size == 1:
            off = blocks.cores - network.nearest_level(blocks.cores, 2**self.bits)
            yield "has a phase between its levels", off.abs().amax((-3, -2, -1))
            return
        nearest = network.network_of(network.nearest_components(blocks.network(), self.bits))
        yield "has a component outside its codebook", _network_defect(blocks, nearest)


@dataclass(frozen=True, repr=False)
class Diagonal(Grouped):
    """A conventional surface (D-RIS): each element shifts the phase of its own wave.

    Its scattering matrix is diag(exp(j phase)). L elements need L components.

    Args:
        bits: Restricts each phase to the multiples of 2 pi / 2^bits.
        component: On each element, in place of an ideal one: a `Varactor`, measured `States` or an `Amplifier`.

    Examples:
        >>> from isacsim import Diagonal
        >>> Diagonal(bits=2).control_bits(64)
        128
    """

    bits: int | None = None
    component: Varactor | Cell | None = None

    def _check_component(self) -> None:
        if self.component is not None:
            checks.instance("Diagonal component", self.component, (Varactor, Cell), "Varactor() or States([1, -1])")

    def group_size(self, elements: int) -> int:
        return 1

    def largest_gain(self, elements: int) -> float:
        return self.component.largest_gain if isinstance(self.component, Cell) and elements else 1

    def control_bits(self, elements: int) -> float:
        if isinstance(self.component, Cell) and elements:
            return self.component.control_bits * elements
        return super().control_bits(elements)


@dataclass(frozen=True, repr=False)
class GroupConnected(Grouped):
    """A BD-RIS of groups of `size` consecutive elements: block-diagonal, with symmetric unitary blocks.

    L elements need L (size + 1) / 2 components.

    Args:
        size: Must divide the number of elements.
        bits: Restricts each component to `codebook`.
        component: On each branch, in place of an ideal one.

    Examples:
        >>> from isacsim import GroupConnected
        >>> GroupConnected(size=4).components(32)
        80
    """

    size: int
    bits: int | None = None
    component: Varactor | None = None

    def __post_init__(self) -> None:
        checks.store(self, size=checks.count("GroupConnected size", self.size, limits.ELEMENTS))
        super().__post_init__()

    def group_size(self, elements: int) -> int:
        if elements % self.size:
            sizes = ", ".join(str(size) for size in range(1, elements + 1) if not elements % size)
            raise InputError(f"Groups of {self.size} do not divide {elements} elements or ports: use one of {sizes}.")
        return self._fitted(self.size)


@dataclass(frozen=True, repr=False)
class FullyConnected(Grouped):
    """A BD-RIS with every pair of elements connected: any symmetric unitary matrix.

    L elements need L (L + 1) / 2 components.

    Args:
        bits: Restricts each component to `codebook`.
        component: On each branch, in place of an ideal one.

    Examples:
        >>> from isacsim import FullyConnected
        >>> FullyConnected().components(32)
        528
    """

    bits: int | None = None
    component: Varactor | None = None

    def group_size(self, elements: int) -> int:
        return self._fitted(max(elements, 1))


@dataclass(frozen=True, repr=False)
class BandConnected(Architecture):
    """A BD-RIS in which each element is connected to the `width` before it and the `width` after it.

    Its susceptance matrix is a band matrix. L elements need (width + 1) (L - width / 2) components.

    Args:
        component: On each branch, in place of an ideal one.

    Examples:
        >>> from isacsim import BandConnected
        >>> BandConnected(width=3).components(16)
        58
    """

    width: int
    component: Varactor | None = None

    def __post_init__(self) -> None:
        checks.store(self, width=checks.count("BandConnected width", self.width, limits.ELEMENTS, low=0))
        self._check_component()

    def group_size(self, elements: int) -> int:
        what = f"{self} works on dense matrices, and the number of elements"
        limits.at_most(what, elements, limits.NETWORK_PORTS, "use GroupConnected or FullyConnected")
        return max(elements, 1) if self.width else 1

    def topology(self, elements: int) -> Topology:
        size = self.group_size(elements)
        width = self.width * (self.width < elements - 1)
        return Topology(size, width, None, self.component) if elements else Topology(1)

    def components(self, elements: int) -> int:
        return sum(elements - offset for offset in range(min(self.width + 1, elements)))

    def defects(self, scattering: Scattering, carrier_hz: float | None = None) -> Defects:
        yield from super().defects(scattering, carrier_hz)
        if scattering.group_size > self.width + 1 and not self.component:
            susceptance = scattering.network()
            susceptance = susceptance * network.within_width(scattering.group_size, self.width, susceptance.device)
            yield "needs a connection beyond its width", _network_defect(scattering, susceptance)


@dataclass(frozen=True, repr=False)
class TreeConnected(BandConnected):
    """A BD-RIS whose elements form one chain, the tree with a tridiagonal susceptance matrix.

    L elements need 2 L - 1 components.

    Examples:
        >>> from isacsim import TreeConnected
        >>> TreeConnected().components(32)
        63
    """

    width: int = field(default=1, init=False, repr=False)


@dataclass(frozen=True)
class EntryPhases(Architecture):
    """The architecture of the paper: a symmetric scattering matrix whose entries all have one modulus.

    It is no physical network, and only `PenaltyAlternating` designs it.

    Args:
        levels: Restricts each entry's phase to the multiples of 2 pi / levels.
        passive: Whether the modulus keeps the spectral norm at 1. Otherwise it is 1, as printed, and amplifies.
        component: It must be None.

    Examples:
        >>> from isacsim import Deployment, EntryPhases, PenaltyAlternating
        >>> as_in_the_paper = Deployment(PenaltyAlternating(), architecture=EntryPhases(levels=4))
    """

    levels: int | None = None
    passive: bool = True
    component: Varactor | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        self._check_component()
        if self.component is not None:
            raise InputError("EntryPhases is no network, so it cannot have a Varactor: use FullyConnected(component=).")
        if self.levels is not None:
            checks.store(self, levels=checks.count("EntryPhases levels", self.levels, 2**limits.BITS, low=2))
        checks.store(self, passive=checks.flag("EntryPhases passive", self.passive))

    def group_size(self, elements: int) -> int:
        what = "EntryPhases works on dense matrices, and the number of elements"
        limits.at_most(what, elements, limits.DENSE_ELEMENTS, "use FullyConnected")
        return max(elements, 1)

    def alphabet(self) -> Alphabet:
        return Alphabet(self.levels, self.passive)

    def largest_gain(self, elements: int) -> float:
        return 1 if self.passive else max(elements, 1)

    def control_bits(self, elements: int) -> float:
        if self.levels is None:
            return super().control_bits(elements)
        return (self.levels - 1).bit_length() * self.components(elements)

    def defects(self, scattering: Scattering, carrier_hz: float | None = None) -> Defects:
        dense = scattering.dense().to(torch.complex128)
        yield "is not symmetric", symmetry_defect(dense)
        unit = dense / (dense.abs().mean((-2, -1), keepdim=True) + TINY) if self.passive else dense
        nearest = phase(unit) if self.levels is None else network.nearest_level(unit, self.levels)
        yield "has an entry outside its alphabet", (unit - nearest).abs().amax((-2, -1))
        if self.passive:
            yield "amplifies", spectral_norm(dense) - 1
