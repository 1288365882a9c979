"""One network's scattering matrix in the form of another network that contains it."""

import cmath
import math
from dataclasses import replace

import torch
from torch import Tensor

from isacsim.base.numerics import LARGEST_SUSCEPTANCE
from isacsim.base.tensors import choose, identity, phase, reciprocal
from isacsim.surface import network
from isacsim.surface.reflectors import householder, leading_columns
from isacsim.surface.scattering import Circuit, Scattering
from isacsim.surface.topology import Topology
from isacsim.surface.unitary import unitary_completion


def by_group(waves: Tensor, size: int) -> Tensor:
    """[items, elements, columns] to [items, groups, size, columns]."""
    return waves.unflatten(1, (-1, size))


def compressed(scattering: Scattering, basis: Tensor) -> Tensor:
    """W^T Phi W for each group's basis W, [items, groups, size, rank], made symmetric and unitary."""
    return unitary_completion(basis.mT @ scattering.apply(basis.flatten(1, 2)).view(basis.shape))


def closed_span(scattering: Scattering, incoming: Tensor, outgoing: Tensor) -> tuple[Tensor, Tensor]:
    """Waves, [items, elements, columns], on whose span Phi alone decides outgoing Phi incoming; and the others.

    They are the narrower of the two links and its conjugate image, which a symmetric unitary Phi swaps.
    """
    narrow, wide = sorted((incoming, outgoing.mT), key=lambda link: link.shape[-1])
    return torch.cat([narrow, scattering.apply(narrow).conj()], -1), wide


def embedded(scattering: Scattering, topology: Topology, incoming: Tensor, outgoing: Tensor) -> Scattering:
    """In the form in which the searches return this topology, for a batch with one axis.

    If the topology contains it, outgoing Phi incoming stays as it is. Otherwise it is a setting nearby.
    """
    size, rank = topology.group_size, incoming.shape[-1] + outgoing.shape[-2]
    if size <= rank or topology.width or topology.bits:
        return as_blocks(scattering, topology)
    waves = torch.cat(closed_span(scattering, incoming, outgoing), -1)[..., :rank]
    reflectors = householder(by_group(waves, size))
    return Scattering(compressed(scattering, leading_columns(reflectors)), reflectors)


def as_blocks(scattering: Scattering, topology: Topology) -> Scattering:
    """As whole blocks of ideal components, for a batch with one axis: the same matrix, or else a setting nearby."""
    items, elements, size = len(scattering.cores), scattering.elements, topology.group_size
    ones = scattering.cores.new_ones(items, elements, 1, dtype=torch.complex128)
    if size == 1:
        diagonal = phase(scattering.apply(ones))[..., None]
        return Scattering(diagonal if topology.bits is None else network.nearest_level(diagonal, 2**topology.bits))
    blocks = compressed(scattering, identity(size, ones).expand(items, elements // size, size, size))
    if not (topology.width or topology.bits):
        return Scattering(blocks)
    susceptance = scattering.susceptance if scattering.group_size == size else None
    susceptance = _finite_network(blocks) if susceptance is None else susceptance.double()
    if topology.bits is not None:
        return Scattering.of_network(network.network_of(network.nearest_components(susceptance, topology.bits)))
    return Scattering.of_network(susceptance * topology.branches(ones.device))


def with_circuit(scattering: Scattering, topology: Topology, carrier_hz: float) -> Scattering:
    """The same matrix with the capacitances that come nearest to making it: its own, if it has them."""
    component, circuit, size = topology.component, scattering.circuit, topology.group_size
    assert component is not None
    if circuit and (circuit.component, circuit.carrier_hz, scattering.group_size) == (component, carrier_hz, size):
        return scattering
    blocks = scattering.regrouped(size).blocks().to(torch.complex128)
    _, series, parallel = component.constants(carrier_hz)
    admittance = network.swap_components(network.scattering_of_admittance((blocks + blocks.mT) * (0.5 - 1e-14)))
    capacitor = series - reciprocal(admittance - 1j * parallel).imag
    capacitance = (2 * math.pi * carrier_hz * component.reference_ohm * capacitor).reciprocal().nan_to_num(0)
    capacitance = ((capacitance + capacitance.mT) / 2).clamp(*component.range_f) * topology.branches(blocks.device)
    return Scattering(blocks, circuit=Circuit(capacitance, component, carrier_hz))


def nearest_setting(scattering: Scattering, topology: Topology, carrier_hz: float) -> Scattering:
    """Of this hardware, as whole blocks, for a batch with one axis: the same matrix, or else one nearby."""
    if topology.parts:
        each = zip(scattering.split(topology.ports), topology.parts, strict=True)
        return Scattering.of_parts([nearest_setting(own, part, carrier_hz) for own, (part, _) in each])
    if topology.cell:
        return topology.cell.scattering(topology.cell.nearest(scattering.diagonal()))
    if topology.component:
        return Scattering.of_circuit(with_circuit(scattering, topology, carrier_hz).circuits[0])
    return as_blocks(scattering, topology)


def with_components(scattering: Scattering, topology: Topology, carrier_hz: float | None) -> Scattering:
    """A matrix that this hardware can take, with the capacitances or the noise that go with it, and with no others."""
    if topology.parts:
        each = zip(scattering.split(topology.ports), topology.parts, strict=True)
        return Scattering.of_parts([with_components(own, part, carrier_hz) for own, (part, _) in each])
    if topology.cell:
        return topology.cell.scattering(scattering.diagonal())
    if topology.component and carrier_hz:
        return with_circuit(scattering, topology, carrier_hz)
    return replace(scattering, circuit=None, noise_w=None, parts=())


def _finite_network(blocks: Tensor) -> Tensor:
    """Z0 B. A surface with a short circuit is first turned by a common phase, too small to matter."""
    exact = network.susceptance_of(blocks)
    turned = network.susceptance_of(blocks * cmath.exp(4j / LARGEST_SUSCEPTANCE))
    return choose(exact.abs().amax((1, 2, 3)) > LARGEST_SUSCEPTANCE, turned, exact)
