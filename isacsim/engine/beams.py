"""What a deployment's surface sends out."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from isacsim.base.numerics import TINY
from isacsim.base.tensors import squared_norm, take
from isacsim.base.units import from_db
from isacsim.channel.channels import without_receiver
from isacsim.channel.ports import at_faces
from isacsim.engine.designed import DesignedFrames
from isacsim.engine.scenario import Scenario, source_of
from isacsim.metrics.configuration import unit_precoder
from isacsim.metrics.links import Links
from isacsim.metrics.radiation import Radiation
from isacsim.scene.elements import Element
from isacsim.scene.nodes import BDRIS


def radiation_of(
    scenario: Scenario, designed: DesignedFrames, subcarriers: Any = slice(None), has_receiver: bool = False
) -> Radiation:
    """What the surface sends out in these frames, on some subcarriers of any band; on request for a receiver too."""
    links = Links.of(designed.channels if has_receiver else without_receiver(designed.channels))
    array = source_of(scenario).array(designed.setup.site, designed.channels.dfbs_ris.device)
    if links.is_wideband:
        links, array = links.on_subcarriers(subcarriers), take(array, subcarriers)
    return Radiation.of(links, designed.config.scattering, array)


def _carrier_index(scenario: Scenario) -> int:
    offsets_hz = source_of(scenario).offsets_hz
    return 0 if offsets_hz is None else int(abs(offsets_hz).argmin())


def carrier_precoder(scenario: Scenario, designed: DesignedFrames) -> Tensor:
    """In units of that subcarrier's budget: [trials, frames, antennas, streams]."""
    precoder = unit_precoder(designed.channels, designed.config).to(torch.complex128)
    is_wideband = designed.channels.offsets_hz is not None
    return precoder[:, :, min(_carrier_index(scenario), precoder.shape[2] - 1)] if is_wideband else precoder


class Face(NamedTuple):
    """One side of one surface.

    Attributes:
        surface: Its number in the deployment.
        sign: 1 for the front, and -1 for the back.
        waves: What its elements send out at the carrier, over what reaches that surface: [trials, frames, elements,
            streams].
    """

    ris: BDRIS
    surface: int
    sign: int
    waves: Tensor


def faces_of(scenario: Scenario, designed: DesignedFrames) -> Iterator[Face]:
    """Of a deployment in a scene, surface by surface."""
    if (site := designed.setup.site) is None or not designed.setup.elements:
        return
    precoder, ports = carrier_precoder(scenario, designed), [ris.ports for ris in site]
    radiation = radiation_of(scenario, designed, _carrier_index(scenario))
    arriving = (radiation.at_ports[0] if len(site) > 1 else radiation.links.incoming) @ precoder
    each = zip(site, (radiation.waves @ precoder).split(ports, -2), arriving.split(ports, -2), strict=True)
    for number, (ris, leaving, reaching) in enumerate(each):
        waves = leaving * (squared_norm(reaching, 2)[..., None, None] + TINY).rsqrt()
        for sign, own in zip((1, -1), at_faces(waves, ris.sides), strict=False):
            yield Face(ris, number, sign, own)


def element_gain(site: BDRIS, up: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """Towards directions with these cosines, less the insertion loss."""
    element = site.element or Element()
    peak = from_db(element.gain_dbi(site.spacing_wavelengths) - site.insertion_loss_db)
    return peak * element.pattern(torch.tensor(up, device="cpu"), torch.tensor(normal, device="cpu")).numpy()
