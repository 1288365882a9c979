"""One network's scattering matrix in the form of another network that contains it."""

import cmath

import torch
from torch import Tensor

from isacsim.base.tensors import choose, identity, phase
from isacsim.surface import network
from isacsim.surface.architectures import Topology
from isacsim.surface.scattering import Scattering
from isacsim.surface.unitary import unitary_completion


def by_group(waves: Tensor, size: int) -> Tensor:
    """[items, elements, columns] to [items, groups, size, columns]."""
    return waves.unflatten(1, (-1, size))


def householder(waves: Tensor) -> tuple[Tensor, Tensor]:
    """The reflectors whose product spans these columns."""
    vectors, factors = torch.geqrf(waves)
    return vectors, factors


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
    (items, elements, antennas), size = incoming.shape, topology.group_size
    if size == 1:
        diagonal = phase(scattering.apply(incoming.new_ones(items, elements, 1)))[..., None]
        return Scattering(diagonal if topology.bits is None else network.nearest_level(diagonal, 2**topology.bits))
    rank, is_sparse = antennas + outgoing.shape[-2], bool(topology.width or topology.bits)
    if size > rank and not is_sparse:
        waves = torch.cat(closed_span(scattering, incoming, outgoing), -1)[..., :rank]
        reflectors = householder(by_group(waves, size))
        return Scattering(compressed(scattering, torch.linalg.householder_product(*reflectors)), reflectors)
    blocks = compressed(scattering, identity(size, incoming).expand(items, elements // size, size, size))
    if not is_sparse:
        return Scattering(blocks)
    susceptance = scattering.susceptance if scattering.group_size == size else None
    susceptance = _finite_network(blocks) if susceptance is None else susceptance.double()
    if topology.bits is not None:
        return Scattering.of_network(network.network_of(network.nearest_components(susceptance, topology.bits)))
    return Scattering.of_network(susceptance * network.band_mask(size, topology.width, incoming.device))


def _finite_network(blocks: Tensor) -> Tensor:
    """Z0 B. A surface with a short circuit is first turned by a common phase, too small to matter."""
    exact = network.susceptance_of(blocks)
    turned = network.susceptance_of(blocks * cmath.exp(4j / network.LARGEST_SUSCEPTANCE))
    return choose(exact.abs().amax((1, 2, 3)) > network.LARGEST_SUSCEPTANCE, turned, exact)
