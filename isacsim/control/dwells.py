"""Settings that point a surface, and precoders that feed it, for a radar's dwells."""

import torch
from torch import Tensor

from isacsim.base.numerics import TINY
from isacsim.base.tensors import normalised, phase, squared_norm, times
from isacsim.channel.channels import Channels, changed
from isacsim.control.alternating.controller import Alternating
from isacsim.control.manifolds.blocks import Blocks
from isacsim.control.objectives.weighted_snr import WeightedSNR
from isacsim.control.penalty.controller import PenaltyAlternating
from isacsim.control.precoders.beams import strongest_beam, unit_beam
from isacsim.metrics.links import Links
from isacsim.surface.architectures import Architecture
from isacsim.surface.embedding import as_blocks
from isacsim.surface.scattering import Scattering
from isacsim.surface.topology import Topology

# A beam need not be perfect, since the radar knows its pattern.
_STEPS, _TOLERANCE_DB, _ROUNDS = 40, 0.01, 12


def band_wave(feed: Tensor, group_size: int) -> Tensor:
    """The one arriving wave, [elements, 1], that stands best for G over the band, [subcarriers, elements, antennas].

    A surface that focuses this wave on a target gives that target about the most power over the band, whatever its
    direction. It is a power iteration in which each group keeps its share of the target's wave.
    """
    columns = normalised(feed.transpose(0, 1).flatten(1)).to(torch.complex64)
    wave = columns[:, squared_norm(columns.mT).argmax(), None]
    for size in [len(wave)] * _ROUNDS + [group_size] * _ROUNDS:
        wave = columns @ (_even(wave, size).mH @ columns).mH
    return _even(wave.to(feed.dtype), group_size)


def _even(wave: Tensor, size: int) -> Tensor:
    """At unit norm in each group."""
    return normalised(wave.view(-1, size, 1)).view_as(wave)


def band_beams(feed: Tensor, wave: Tensor) -> tuple[Tensor, Tensor]:
    """The beam that suits the whole band, [antennas, 1]; and in phase with it, the best on each subcarrier."""
    rows = wave.mH @ feed
    common, each = unit_beam(strongest_beam(rows.flatten(0, 1))), unit_beam(rows.mH)
    return common, times(each, phase(each.mH @ common))


def rotated(rows: Tensor, start: Tensor, ends: Tensor) -> Tensor:
    """rows @ R, for the least unitary turn R from a unit vector to each of some that are in phase with it."""
    middle = start + ends
    mirrored = rows - 2 * (rows @ middle) * middle.mH / (squared_norm(middle, 2)[..., None, None] + TINY)
    return mirrored + 2 * (rows @ ends) * start.mH


def pointed(aims: Channels, architecture: Architecture) -> Scattering:
    """For each item of narrowband channels with one antenna and one user: a setting that serves that user."""
    topology = architecture.topology(aims.elements)
    if topology and topology.has_ideal_components and aims.ris_ris is None and topology.group_size == 1:
        phases = phase(times(aims.ris_users.mT, aims.dfbs_ris)).conj_physical()
        return as_blocks(Scattering(phases[..., None]), Topology(1, bits=topology.bits))
    if topology and topology.has_ideal_groups and aims.ris_ris is None:
        blocks = Blocks.of(Links.of(aims).as_band(), topology.group_size)
        return blocks.scattering(blocks.aligned(torch.ones_like(aims.dfbs_users)[:, None, None])[:, 0])
    precoder = aims.dfbs_ris.new_ones(1, 1)
    if topology is None:
        # Only the paper's algorithm can set what is no network, and it knows no coupling.
        return PenaltyAlternating(precoder)(changed(aims, ris_ris=None), architecture, WeightedSNR(0)).scattering
    return Alternating(precoder, _STEPS, _TOLERANCE_DB)(aims, architecture, WeightedSNR(0)).scattering
