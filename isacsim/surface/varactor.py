"""A tunable component that can be built: a lossy varactor in a resonant circuit."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from isacsim.base import checks
from isacsim.base.errors import InputError, Notice
from isacsim.base.tensors import reciprocal
from isacsim.surface.network import Z0_OHM

# The factor by which a carrier may miss the resonances in reach and still be near them.
_NEAR = 1.5


@dataclass(frozen=True)
class Varactor:
    """A tunable component with loss: a capacitor C in series with R and L2, and L1 across all three.

    Its admittance is 1 / (j w L1) + 1 / (R + j w L2 + 1 / (j w C)), at the angular frequency w.

    The defaults suit 2.4 GHz and 50 ohm ports. Z0 is its `reference_ohm`.

    Args:
        resistance_ohm: In series with the capacitor.
        capacitance_pf: Its least and its greatest value.
        parallel_nh: The inductor across the rest.
        series_nh: The one in series.
        reference_ohm: The impedance of the wave that meets it: 377 for a unit cell that faces free space.

    Examples:
        >>> from isacsim import GroupConnected, Varactor
        >>> lossy = GroupConnected(4, component=Varactor(resistance_ohm=2.5, capacitance_pf=(0.35, 3.2)))
    """

    resistance_ohm: float = 2.5
    capacitance_pf: tuple[float, float] = (0.35, 3.2)
    parallel_nh: float = 6.0
    series_nh: float = 0.7
    reference_ohm: float = Z0_OHM

    def __post_init__(self) -> None:
        name = "Varactor capacitance_pf"
        ends = checks.vector(name, self.capacitance_pf, "two numbers (least, greatest)")
        if len(ends) != 2:
            raise InputError(f"{name} must be two numbers (least, greatest), not {self.capacitance_pf!r}.")
        least, greatest = (checks.positive(f"Each end of {name}", end, 1e12) for end in ends)
        if least >= greatest:
            raise InputError(f"{name} is the empty range ({least:g}, {greatest:g}): give (least, greatest).")
        checks.store(
            self,
            resistance_ohm=checks.number("Varactor resistance_ohm", self.resistance_ohm, 0, 1e9),
            capacitance_pf=(least, greatest),
            parallel_nh=checks.positive("Varactor parallel_nh", self.parallel_nh, 1e12),
            series_nh=checks.number("Varactor series_nh", self.series_nh, 0, 1e12),
            reference_ohm=checks.positive("Varactor reference_ohm", self.reference_ohm, 1e6),
        )

    @property
    def range_f(self) -> tuple[float, float]:
        """The least and the greatest capacitance, in farads."""
        return self.capacitance_pf[0] * 1e-12, self.capacitance_pf[1] * 1e-12

    def constants(self, frequency_hz: float) -> tuple[float, float, float]:
        """The resistance, the series reactance and the parallel inductor's susceptance, in units of Z0 and 1 / Z0."""
        omega, z0 = 2 * math.pi * frequency_hz, self.reference_ohm
        return (
            self.resistance_ohm / z0,
            omega * self.series_nh * 1e-9 / z0,
            -z0 / (omega * self.parallel_nh * 1e-9),
        )

    def admittance(self, capacitance_f: Tensor, frequency_hz: Tensor | float) -> Tensor:
        """Z0 y, where y = 1 / (jw L1) + 1 / (R + jw L2 + 1 / (jw C)). A capacitance of 0 is no component."""
        (resistance, series, parallel), is_present = self.constants(1.0), capacitance_f > 0
        capacitor = 2 * math.pi * self.reference_ohm * frequency_hz * torch.where(is_present, capacitance_f, 1)
        reactance = series * frequency_hz - capacitor.reciprocal()
        # The least resistance keeps an exact resonance finite.
        branch = reciprocal(torch.complex(torch.full_like(reactance, max(resistance, 1e-12)), reactance))
        return (branch + 1j * parallel / frequency_hz) * is_present

    def least_amplitude(self, carrier_hz: float) -> float:
        """Of what a lone one reflects, over its range."""
        least, most = map(math.log10, self.range_f)
        farads = torch.logspace(least, most, 256, dtype=torch.float64, device="cpu")
        admittance = self.admittance(farads, carrier_hz)
        return float(((1 - admittance) / (1 + admittance)).abs().min())

    def notices(self, carrier_hz: float) -> Iterator[Notice]:
        """A notice if no capacitance in its range brings the resonance near the carrier."""
        henry = (self.parallel_nh + self.series_nh) * 1e-9
        high, low = (1 / (2 * math.pi * math.sqrt(henry * farad)) for farad in self.range_f)
        if not low / _NEAR <= carrier_hz <= high * _NEAR:
            yield Notice(
                "resonance",
                f"The Varactor resonates from {low / 1e9:.3g} to {high / 1e9:.3g} GHz, so it can hardly tune at "
                f"{carrier_hz / 1e9:.3g} GHz. Parts suit one carrier: scale the capacitances (pF) and inductances "
                "(nH) with the wavelength.",
            )
