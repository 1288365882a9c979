"""The checks that an architecture suits some channels, and an objective suits that architecture."""

from typing import NamedTuple

import torch

from isacsim.base import checks
from isacsim.base.errors import InputError
from isacsim.channel.channels import Channels
from isacsim.control.objectives.angle_crb import NO_GEOMETRY
from isacsim.control.objectives.objective import Objective
from isacsim.metrics.functions import Sizes, made_up
from isacsim.metrics.layout import Layout
from isacsim.surface.architectures import Architecture
from isacsim.surface.network import Z0_OHM
from isacsim.surface.several import Architectures, arranged
from isacsim.surface.stability import refuse_oscillation


class Surface(NamedTuple):
    """What a controller must know of the channels to tell whether it can design for them."""

    elements: int
    is_coupled: bool = False
    is_wideband: bool = False
    carrier_hz: float | None = None
    surface_ports: tuple[int, ...] = ()

    @staticmethod
    def of(channels: Channels) -> "Surface":
        is_coupled = channels.ris_ris is not None and channels.elements > 0
        is_wideband = channels.offsets_hz is not None
        return Surface(channels.elements, is_coupled, is_wideband, channels.carrier_hz, channels.surface_ports)

    @property
    def has_coupled_elements(self) -> bool:
        """Whether its coupling is more than the links between several surfaces."""
        return self.is_coupled and not self.surface_ports

    def check_fits(self, architecture: Architecture) -> None:
        """Refuse an architecture that it cannot have."""
        architecture.group_size(self.elements)
        for varactor in architecture.varactors if self.elements else ():
            if self.carrier_hz is None:
                raise InputError("A Varactor needs the carrier: give the channels carrier_hz=, or use --carrier-hz.")
            if self.has_coupled_elements and varactor.reference_ohm != Z0_OHM:
                raise InputError(
                    f"The Varactor has reference_ohm={varactor.reference_ohm:g}, but coupling is between ports of "
                    f"{Z0_OHM:g} ohm: leave out one of the two."
                )


def architecture_on(channels: Channels, given: Architectures) -> Architecture:
    """For the surfaces of these channels, once it is known to fit them and to be stable on them."""
    checks.instance("channels", channels, Channels, "Channels(G, H)")
    architecture = arranged(given, channels.surface_ports)
    Surface.of(channels).check_fits(architecture)
    refuse_oscillation(channels.ris_ris, architecture)
    return architecture


def check_angles(objective: Objective, architecture: Architecture, surface: Surface, has_angles: bool) -> None:
    """Refuse an objective of the targets' angles where those have no bound."""
    if not objective.needs_angles:
        return
    if surface.surface_ports or architecture.amplifiers(surface.elements):
        what = "several surfaces" if surface.surface_ports else "an Amplifier"
        raise InputError(f"AngleCRB is for the angles from one passive surface, and not for {what}: use RadarSNR.")
    if not has_angles:
        raise InputError(NO_GEOMETRY)


def check_for_amplifiers(objective: Objective, layout: Layout, is_wideband: bool, device: torch.device) -> None:
    """Refuse an objective that forms figures of its own from the matrices, in which no amplifier's noise shows."""
    found = made_up(Sizes.of(layout, objective.columns(layout.user_rows), is_wideband), device)
    objective.terms(found)
    objective.margins(found)
    # An outcome keeps each figure that has been read.
    for name in vars(found).keys() & {"to_users", "to_targets", "from_targets", "precoder"}:
        raise InputError(
            f"{type(objective).__name__} reads `{name}`, which leaves out the noise and the power of an Amplifier: "
            "write it with sinr, rate, snr_c, snr_r or target_snr."
        )
