"""Designing as if the hardware were ideal, and then setting the true hardware as near to that design as it can come."""

from dataclasses import replace

import torch
from torch import Tensor

from isacsim.base.numerics import TINY
from isacsim.base.tensors import identity, normalised, squared_norm
from isacsim.channel.channels import Channels, changed, each_path, map_channels, matrices
from isacsim.control.hardware import Surface
from isacsim.control.manifolds.circuits import Circuits
from isacsim.control.optimisation.lbfgs import LBFGS
from isacsim.control.optimisation.merit import Evaluation
from isacsim.control.optimisation.problem import Point, Problem
from isacsim.control.optimisation.search import best_starts
from isacsim.metrics.configuration import Configuration, map_configuration
from isacsim.metrics.links import Links
from isacsim.metrics.radiation import Radiation
from isacsim.surface.architectures import Architecture
from isacsim.surface.coupling import CoupledArray, network_for_each
from isacsim.surface.embedding import as_blocks, nearest_setting
from isacsim.surface.scattering import Scattering
from isacsim.surface.topology import Topology

_OPTIMISER = LBFGS(200, 1e-6)


def ideal_channels(uncoupled: Channels) -> Channels:
    """As ideal elements would show them. The `ris_ris` of one surface is diagonal: each element's own mismatch."""
    if not Surface.of(uncoupled).has_coupled_elements:
        return uncoupled
    assert uncoupled.ris_ris is not None
    links = each_path(matrices(uncoupled), CoupledArray.lossless(uncoupled.ris_ris).isolated)
    return changed(uncoupled, **links | {"ris_ris": None})


def realised(uncoupled: Channels, architecture: Architecture, config: Configuration) -> Configuration:
    """The setting of the true components for a design on the `ideal_channels`, with the same batch shape.

    The precoder stays. Each element takes its nearest state. Varactors are fitted to send out what the ideal surface
    would, at the carrier.
    """
    topology, batch = architecture.topology(uncoupled.elements), config.batch_shape
    is_mismatched = Surface.of(uncoupled).has_coupled_elements
    if topology is None or not uncoupled.elements or not (is_mismatched or architecture != architecture.ideal):
        return config
    flat = map_configuration(config, _flattened)
    band = Links.of(map_channels(uncoupled, _flattened))
    links, scattering = band.at_carrier(), flat.scattering
    if links.coupling is not None and is_mismatched:
        scattering = network_for_each(scattering, links.coupling)
    parts = topology.parts or [(topology, links.elements)]
    ports = [count for _, count in parts]
    surfaces = [
        nearest_setting(own, replace(part, component=None), links.carrier_hz)
        for own, (part, _) in zip(scattering.split(ports) if topology.parts else [scattering], parts, strict=True)
    ]
    if architecture.varactors:
        waves = _beams_arriving(band, _joined(surfaces), flat).split(ports, 1)
        surfaces = [
            fitted(own, arriving, part, links.carrier_hz) if part.component else own
            for own, arriving, (part, _) in zip(surfaces, waves, parts, strict=True)
        ]
    return replace(config, scattering=_joined(surfaces).map(lambda x, axes: x.reshape(*batch, *x.shape[-axes:])))


def _joined(surfaces: list[Scattering]) -> Scattering:
    return Scattering.of_parts(surfaces) if len(surfaces) > 1 else surfaces[0]


def _beams_arriving(band: Links, scattering: Scattering, design: Configuration) -> Tensor:
    """At the carrier: the design's beams, and those on which the echoes return, [items, elements, columns]."""
    links, precoder = band.at_carrier(), normalised(design.precoder.to(torch.complex128))
    if design.per_subcarrier:
        precoder = band.on_carrier(precoder.expand(-1, band.subcarriers, -1, -1))
    beams = torch.cat(
        [links.layout.padded(precoder), normalised(links.effective(scattering)[:, links.user_rows :].mH)], -1
    )
    arriving = Radiation.of(links, scattering).at_ports[0] if links.surface_ports else links.incoming
    return arriving @ beams


def _flattened(x: Tensor, axes: int) -> Tensor:
    return x.flatten(0, x.ndim - axes - 1)


class _Misfit:
    """Stands in for a merit function: minus the squared norm of the channel, which is here the error of a fit."""

    memory = 10

    def evaluate(self, error: Tensor, _: None) -> Evaluation:
        return Evaluation(-squared_norm(error, 3), -error)

    def __getitem__(self, items: Tensor) -> "_Misfit":
        return self


def fitted(ideal: Scattering, waves: Tensor, topology: Topology, carrier_hz: float) -> Scattering:
    """The varactors whose answer to these waves, [items, elements, columns], is nearest to an ideal surface's."""
    if topology.group_size == 1:
        waves = torch.ones_like(waves[..., :1])
    waves = normalised(waves)
    eye = identity(ideal.elements, waves).expand(len(waves), -1, -1)
    manifold = Circuits.of(Links(waves, eye, waves, 0, carrier_hz=carrier_hz).as_band(), topology)
    wanted = ideal.apply(waves)
    alone = as_blocks(Scattering((wanted * waves.conj()).sum(-1)[..., None, None] + TINY), Topology(1))
    starts = Point(torch.cat([manifold.nearest(each) for each in (ideal, alone)], 1))
    found = _OPTIMISER.ascend(Problem(manifold, _Misfit(), -wanted[:, None]), starts)  # type: ignore[arg-type]
    return manifold.scattering(found.point.surface[best_starts(found.value, 1)][:, 0])
