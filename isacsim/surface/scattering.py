"""Scattering matrices as operators, so that a large surface never needs an L x L array."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from isacsim.base import limits
from isacsim.base.tensors import identity, times
from isacsim.surface.network import scattering_of, scattering_of_admittance, susceptance_of, swap_components
from isacsim.surface.reflectors import Reflectors, compact
from isacsim.surface.varactor import Varactor


@dataclass(frozen=True, eq=False)
class Circuit:
    """Varactors at given capacitances, in farads, [..., groups, size, size]. The diagonal is to ground."""

    capacitance: Tensor
    component: Varactor
    carrier_hz: float

    def blocks(self, frequency_hz: Tensor | float) -> Tensor:
        """Of Phi. A tensor of frequencies broadcasts with the capacitances."""
        return scattering_of_admittance(swap_components(self.component.admittance(self.capacitance, frequency_hz)))


@dataclass(frozen=True, eq=False)
class Scattering:
    """A block-diagonal scattering matrix. A diagonal one has blocks of size 1, and a dense one has one block.

    With `reflectors`, each block is conj(W) blockdiag(core, I) W^H, where W is their product.

    Attributes:
        cores: [..., groups, rank, rank].
        reflectors: Householder vectors [..., groups, group size, rank] and factors [..., groups, rank], as
            `torch.geqrf` gives them. Without them the cores are the blocks.
        susceptance: Z0 B of each block, [..., groups, group size, group size], where the blocks were made from it.
        circuit: Likewise. The cores are then its blocks at the carrier.
        noise_w: At the input of each port's amplifier, [..., elements], if any has one. The blocks are then of size 1.
        parts: Those of each surface, where it was made from several.
    """

    cores: Tensor
    reflectors: Reflectors | None = None
    susceptance: Tensor | None = None
    circuit: Circuit | None = None
    noise_w: Tensor | None = None
    parts: tuple["Scattering", ...] = ()

    @staticmethod
    def of_network(susceptance: Tensor) -> "Scattering":
        return Scattering(scattering_of(susceptance), None, susceptance)

    @staticmethod
    def of_circuit(circuit: Circuit) -> "Scattering":
        return Scattering(circuit.blocks(circuit.carrier_hz), circuit=circuit)

    @staticmethod
    def of_parts(parts: Sequence["Scattering"]) -> "Scattering":
        """Of several surfaces, whose ports follow each other. No block spans two of them."""
        batch = torch.broadcast_shapes(*(part.batch_shape for part in parts))
        plain = [part.regrouped(part.group_size) for part in parts]
        plain = [part.map(lambda x, axes: x.expand(*batch, *x.shape[-axes:])) for part in plain]
        if len({part.group_size for part in plain}) == 1:
            cores = torch.cat([part.cores for part in plain], -3)
        else:
            cores = side_by_side([part.dense() for part in plain])[..., None, :, :]
        if all(part.noise_w is None for part in plain):
            return Scattering(cores, parts=tuple(plain))
        noises = [torch.zeros_like(x.diagonal().real) if x.noise_w is None else x.noise_w for x in plain]
        return Scattering(cores, noise_w=torch.cat(noises, -1), parts=tuple(plain))

    def split(self, ports: Sequence[int]) -> list["Scattering"]:
        """That of each surface, for surfaces with so many ports. Anything between two surfaces is dropped."""
        if [part.elements for part in self.parts] == list(ports):
            return list(self.parts)
        if not any(count % self.group_size for count in ports):
            return [Scattering(x) for x in self.blocks().split([count // self.group_size for count in ports], -3)]
        rows = self.dense().split(list(ports), -2)
        return [Scattering(own.split(list(ports), -1)[n][..., None, :, :]) for n, own in enumerate(rows)]

    @property
    def circuits(self) -> list[Circuit]:
        """Of all its surfaces. With any, the matrix depends on the frequency."""
        return [each.circuit for each in self.parts or [self] if each.circuit]

    def tuned_to(self, carrier_hz: float) -> "Scattering":
        """With the same capacitances at another carrier."""
        if self.parts:
            return Scattering.of_parts([part.tuned_to(carrier_hz) for part in self.parts])
        return Scattering.of_circuit(replace(self.circuit, carrier_hz=carrier_hz)) if self.circuit else self

    def at(self, frequencies_hz: Tensor) -> "Scattering":
        """With a last batch axis for these frequencies, which has length 1 unless the matrix depends on them."""
        if self.parts and self.circuits:
            return Scattering.of_parts([part.at(frequencies_hz) for part in self.parts])
        spread = self.map(lambda x, axes: x.unsqueeze(-axes - 1))
        return Scattering(spread.circuit.blocks(frequencies_hz[:, None, None, None])) if spread.circuit else spread

    @property
    def batch_shape(self) -> torch.Size:
        return self.cores.shape[:-3]

    @property
    def group_size(self) -> int:
        return self.cores.shape[-1] if self.reflectors is None else self.reflectors[0].shape[-2]

    @property
    def elements(self) -> int:
        return self.cores.shape[-3] * self.group_size

    def apply(self, waves: Tensor) -> Tensor:
        """Phi @ waves, for waves of shape [..., elements, columns]."""
        return self._apply_blocks(waves.unflatten(-2, (self.cores.shape[-3], self.group_size))).flatten(-3, -2)

    def apply_to_rows(self, rows: Tensor) -> Tensor:
        """rows @ Phi, for rows of shape [..., rows, elements]."""
        dtype = torch.promote_types(rows.dtype, self.cores.dtype)
        if self.group_size == 1:
            return times(rows.to(dtype), self.cores[..., None, :, 0, 0].to(dtype))
        if self.reflectors is None and self.cores.shape[-3] == 1:
            return rows.to(dtype) @ self.cores[..., 0, :, :].to(dtype)
        return Scattering(self.cores.mT, self.reflectors).apply(rows.mT).mT

    def _apply_blocks(self, waves: Tensor) -> Tensor:
        dtype = torch.promote_types(waves.dtype, self.cores.dtype)
        waves, cores = waves.to(dtype), self.cores.to(dtype)
        if self.reflectors is None:
            return times(waves, cores) if self.group_size == 1 else cores @ waves
        vectors, triangle = compact((self.reflectors[0].to(dtype), self.reflectors[1].to(dtype)))
        rank = cores.shape[-1]
        turned = waves - vectors @ (triangle.mH @ (vectors.mH @ waves))
        turned = torch.cat([cores @ turned[..., :rank, :], turned[..., rank:, :]], -2)
        return turned - vectors.conj() @ (triangle.conj() @ (vectors.mT @ turned))

    def blocks(self) -> Tensor:
        """The diagonal blocks, [..., groups, group size, group size]."""
        if self.reflectors is None:
            return self.cores
        self.check_fits(self.elements * self.group_size)
        return self._apply_blocks(identity(self.group_size, self.cores))

    def diagonal(self) -> Tensor:
        """Of the whole matrix, [..., elements]."""
        return self.blocks().diagonal(0, -2, -1).flatten(-2)

    def dense(self) -> Tensor:
        """The whole matrix, [..., elements, elements]."""
        self.check_fits(self.elements**2)
        return block_diagonal(self.blocks())

    def regrouped(self, size: int) -> "Scattering":
        """The same matrix as plain blocks of this size; anything outside them is dropped."""
        if size == self.group_size and self.reflectors is None:
            return self
        return Scattering(self.blocks() if size == self.group_size else diagonal_blocks(self.dense(), size))

    def network(self) -> Tensor:
        """Z0 B of each block, in double precision."""
        return susceptance_of(self.blocks()) if self.susceptance is None else self.susceptance

    def check_fits(self, entries: int) -> None:
        """Refuse to build this many entries for each item."""
        limits.at_most(
            "The number of entries in the dense scattering matrices",
            entries * math.prod(self.batch_shape),
            limits.DENSE_ENTRIES,
            "ask for fewer at a time",
        )

    def map(self, change: Callable[[Tensor, int], Tensor]) -> "Scattering":
        """Apply `change(tensor, number of axes after the batch axes)` to each tensor."""
        reflectors = self.reflectors and (change(self.reflectors[0], 3), change(self.reflectors[1], 2))
        susceptance = None if self.susceptance is None else change(self.susceptance, 3)
        circuit = self.circuit and replace(self.circuit, capacitance=change(self.circuit.capacitance, 3))
        noise_w = None if self.noise_w is None else change(self.noise_w, 1)
        parts = tuple(part.map(change) for part in self.parts)
        return Scattering(change(self.cores, 3), reflectors, susceptance, circuit, noise_w, parts)

    @staticmethod
    def concatenate(parts: Sequence["Scattering"]) -> "Scattering":
        """Join operators of one form along the first batch axis."""
        if len(parts) == 1:
            return parts[0]
        cores = torch.cat([part.cores for part in parts])
        reflectors = [part.reflectors for part in parts if part.reflectors is not None]
        networks = [part.susceptance for part in parts if part.susceptance is not None]
        circuits = [part.circuit for part in parts if part.circuit]
        noises = [part.noise_w for part in parts if part.noise_w is not None]
        return Scattering(
            cores,
            (torch.cat([r[0] for r in reflectors]), torch.cat([r[1] for r in reflectors])) if reflectors else None,
            torch.cat(networks) if networks else None,
            replace(circuits[0], capacitance=torch.cat([each.capacitance for each in circuits])) if circuits else None,
            torch.cat(noises) if noises else None,
            tuple(map(Scattering.concatenate, zip(*(part.parts for part in parts), strict=True))),
        )


def block_diagonal(blocks: Tensor) -> Tensor:
    """[..., groups, size, size] to [..., groups * size, groups * size]."""
    if blocks.shape[-3] == 1:
        return blocks[..., 0, :, :]
    spread = torch.diag_embed(blocks.movedim(-3, -1), dim1=-4, dim2=-2)
    return spread.flatten(-4, -3).flatten(-2, -1)


def side_by_side(matrices: Sequence[Tensor]) -> Tensor:
    """The block-diagonal matrix of these, which may have any shapes but share their batch axes."""
    rows, before, total = [], 0, sum(matrix.shape[-1] for matrix in matrices)
    for matrix in matrices:
        rows.append(torch.nn.functional.pad(matrix, (before, total - before - matrix.shape[-1])))
        before += matrix.shape[-1]
    return torch.cat(rows, -2)


def diagonal_blocks(matrix: Tensor, size: int) -> Tensor:
    """[..., n, n] to its diagonal blocks, [..., n / size, size, size]."""
    return matrix.unflatten(-1, (-1, size)).unflatten(-3, (-1, size)).diagonal(dim1=-4, dim2=-2).movedim(-1, -3)
