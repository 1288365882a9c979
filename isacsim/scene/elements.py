"""The elements of a surface: their pattern, and how they couple."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from isacsim.base import checks
from isacsim.base.errors import InputError, Notice
from isacsim.base.numerics import TINY
from isacsim.base.tensors import identity
from isacsim.surface.coupling import CoupledArray
from isacsim.surface.dipoles import mutual_impedance
from isacsim.surface.network import Z0_OHM

# In wavelengths at the carrier.
_WIRE_RADIUS = 1 / 500


@dataclass(frozen=True)
class Grid:
    """Where the elements are, and at which frequencies they are asked about."""

    shape: tuple[int, int]
    spacing_wavelengths: float
    carrier_hz: float
    offsets_hz: tuple[float, ...]

    @property
    def ratios(self) -> np.ndarray:
        """Of each frequency to the carrier."""
        return 1 + np.array(self.offsets_hz) / self.carrier_hz


@dataclass(frozen=True)
class Element:
    """The ideal element: a matched, uncoupled cell with the gain 4 pi area cos(theta) / lambda^2. Others override."""

    def check(self, grid: Grid) -> None:
        """Refuse a surface or a band that it does not describe."""

    def notices(self, grid: Grid) -> Iterator[Notice]:
        """Each way in which it is inaccurate at these frequencies."""
        return iter(())

    def gain_dbi(self, spacing_wavelengths: float) -> float:
        """Along the normal, when it is alone."""
        return float(10 * np.log10(4 * np.pi * spacing_wavelengths**2))

    def pattern(self, up: Tensor, normal: Tensor) -> Tensor:
        """Its gain over that, towards directions with these cosines. It serves the space in front alone."""
        return normal.clamp_min(0)

    def array(self, grid: Grid, device: torch.device, is_mutual: bool) -> CoupledArray | None:
        """Its coupling, [subcarriers, elements, elements], if any. Unless `is_mutual`, each element is on its own."""
        return None


@functools.lru_cache(maxsize=2)
def coupled_array(element: Element, grid: Grid, device: torch.device, is_mutual: bool = True) -> CoupledArray | None:
    """`Element.array`, which all trials and frames share."""
    with torch.inference_mode(False):
        return element.array(grid, device, is_mutual)


@dataclass(frozen=True)
class Dipole(Element):
    """An element that couples to its neighbours: a thin wire, fed at its centre by a 50 ohm port.

    The wire lies along the surface's up axis. With the coupling S, the reflected channel is H (I - Phi S)^-1 Phi G.

    Args:
        length_wavelengths: From tip to tip, at the carrier.
        loss_ohm: In series with its feed. Without any, close dipoles would have gains that no real ones have.

    Examples:
        >>> from isacsim import BDRIS, Dipole
        >>> row = BDRIS((15, 15, 5), (16, 1), (15, 0, 5), spacing_wavelengths=0.25, element=Dipole())
    """

    length_wavelengths: float = 0.5
    loss_ohm: float = 1.0

    def __post_init__(self) -> None:
        checks.store(
            self,
            length_wavelengths=checks.number("Dipole length_wavelengths", self.length_wavelengths, 0.01, 0.9),
            loss_ohm=checks.positive("Dipole loss_ohm", self.loss_ohm, 1e9),
        )

    def check(self, grid: Grid) -> None:
        if (longest := self.length_wavelengths * grid.ratios.max()) > 0.95:
            raise InputError(
                f"The Dipole is {longest:.2g} wavelengths long at the top of the band: keep it below 0.95."
            )

    def gain_dbi(self, spacing_wavelengths: float) -> float:
        radiation_ohm = mutual_impedance(self.length_wavelengths, 0, 0, _WIRE_RADIUS).real
        return 10 * math.log10(120 * math.tan(math.pi * self.length_wavelengths / 2) ** 2 / radiation_ohm)

    def pattern(self, up: Tensor, normal: Tensor) -> Tensor:
        half = math.pi * self.length_wavelengths
        field = ((half * up).cos() - math.cos(half)) / (1 - math.cos(half))
        return torch.where(normal > 0, field.square() / (1 - up.square()).clamp_min(TINY**0.1), 0)

    def array(self, grid: Grid, device: torch.device, is_mutual: bool) -> CoupledArray:
        # An impedance depends on the offset alone, and each offset is that of some element from the first.
        across, up = np.indices(grid.shape).reshape(2, -1)
        lengths = (
            self.length_wavelengths,
            across * grid.spacing_wavelengths,
            up * grid.spacing_wavelengths,
            _WIRE_RADIUS,
        )
        by_offset = mutual_impedance(*(grid.ratios[:, None] * each for each in lengths))
        by_offset[:, 1:] *= is_mutual
        offset = abs(across[:, None] - across) * grid.shape[1] + abs(up[:, None] - up)
        impedance = torch.as_tensor(by_offset[:, offset], device=device)
        eye, radiation_ohm = identity(len(offset), impedance), impedance[:, :1, :1].real
        current = torch.linalg.inv(impedance + (self.loss_ohm + Z0_OHM) * eye)
        receive = 2 * (radiation_ohm * Z0_OHM).sqrt() * current
        return CoupledArray(
            coupling=eye - 2 * Z0_OHM * current,
            receive=receive,
            transmit=1j * receive,
            structure=-2j * radiation_ohm * current,
            correlation=impedance.real / radiation_ohm,
            ohmic=self.loss_ohm / radiation_ohm,
        )
