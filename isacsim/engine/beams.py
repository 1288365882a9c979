"""What a deployment's surface sends out."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from isacsim.base.numerics import TINY
from isacsim.base.tensors import squared_norm, take
from isacsim.base.units import from_db
from isacsim.engine.designed import DesignedFrames
from isacsim.engine.scenario import Scenario, source_of
from isacsim.metrics.configuration import unit_precoder
from isacsim.metrics.links import Links
from isacsim.metrics.radiation import Radiation
from isacsim.scene.elements import Element
from isacsim.scene.nodes import BDRIS


def radiation_of(scenario: Scenario, designed: DesignedFrames, subcarriers: Any = slice(None)) -> Radiation:
    """What the surface sends out in these frames, on some subcarriers of any band."""
    links, array = (
        Links.of(designed.channels),
        source_of(scenario).array(designed.setup.site, designed.channels.dfbs_ris.device),
    )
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


def carrier_waves(scenario: Scenario, designed: DesignedFrames) -> Tensor:
    """What the elements send out at the carrier, over what reaches them: [trials, frames, elements, streams]."""
    precoder = carrier_precoder(scenario, designed)
    radiation = radiation_of(scenario, designed, _carrier_index(scenario))
    arriving = squared_norm(radiation.links.incoming @ precoder, 2)[..., None, None]
    return radiation.waves @ precoder * (arriving + TINY).rsqrt()


def element_gain(site: BDRIS, up: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """Towards directions with these cosines, less the insertion loss."""
    element = site.element or Element()
    peak = from_db(element.gain_dbi(site.spacing_wavelengths) - site.insertion_loss_db)
    return peak * element.pattern(torch.tensor(up, device="cpu"), torch.tensor(normal, device="cpu")).numpy()
