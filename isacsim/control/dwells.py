"""Settings that point a surface, for a radar's dwells."""

from torch import Tensor

from isacsim.base.tensors import phase, times
from isacsim.channel.channels import Channels, changed
from isacsim.control.alternating.controller import Alternating
from isacsim.control.objectives.weighted_snr import WeightedSNR
from isacsim.control.penalty.controller import PenaltyAlternating
from isacsim.surface.architectures import Architecture
from isacsim.surface.embedding import as_blocks
from isacsim.surface.scattering import Scattering
from isacsim.surface.topology import Topology

# A beam need not be perfect, since the radar knows its pattern.
_STEPS, _TOLERANCE_DB = 40, 0.01


def pointed(aims: Channels, architecture: Architecture, beam: Tensor) -> Scattering:
    """For each item of narrowband channels with one user: a setting that sends that user this beam, [antennas, 1]."""
    topology = architecture.topology(aims.elements)
    is_ideal = topology is not None and topology.has_ideal_components and aims.ris_ris is None
    if topology and is_ideal and (topology.group_size == 1 or not topology.bits):
        # Every such network can act as a diagonal surface, and against one wave that is as good as any.
        phases = phase(times(aims.ris_users.mT, aims.dfbs_ris @ beam)).conj_physical()
        return as_blocks(Scattering(phases[..., None]), Topology(1, bits=topology.bits))
    precoder = beam * aims.power_w**0.5
    if topology is None:
        # Only the paper's algorithm can set what is no network, and it knows no coupling.
        return PenaltyAlternating(precoder)(changed(aims, ris_ris=None), architecture, WeightedSNR(0)).scattering
    return Alternating(precoder, _STEPS, _TOLERANCE_DB)(aims, architecture, WeightedSNR(0)).scattering
