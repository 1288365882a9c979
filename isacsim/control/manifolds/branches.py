"""How a branch's admittance follows one unbounded variable, its `setting`. Admittances are in units of 1 / Z0."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import torch
from torch import Tensor

from isacsim.base.numerics import LARGEST_SUSCEPTANCE
from isacsim.base.tensors import phasor
from isacsim.surface import network
from isacsim.surface.scattering import Circuit, Scattering
from isacsim.surface.varactor import Varactor

# How near to an end of its range a setting starts that belongs there. At the end itself its slope would be zero.
_INSIDE = 0.97


class Admittances(NamedTuple):
    """On each subcarrier, [items, starts, subcarriers or 1, groups, branches].

    Attributes:
        value: The admittance.
        slope: Its derivative along the branch's angle, which is about the phase that it would give a lone port.
        pace: The derivative of that angle along the setting.
        bend: The size of the second.
    """

    value: Tensor
    slope: Tensor
    pace: Tensor
    bend: Tensor


class Branches(Protocol):
    """The components of a network. Settings are [items, starts, groups, branches]."""

    def admittances(self, settings: Tensor, ratios: Tensor) -> Admittances:
        """At these ratios of frequency to carrier, [subcarriers, 1, 1]."""

    @property
    def jumps(self) -> tuple[float, ...]:
        """Settings across the whole range."""

    def distance(self, a: Tensor, b: Tensor) -> Tensor:
        """How far an ascent would have to go between two settings, in about radians of phase."""

    def settings(self, susceptances: Tensor) -> Tensor:
        """Those that come nearest to these components' susceptances at the carrier."""

    def susceptances(self, scattering: Scattering) -> Tensor:
        """The components' own in a surface that is made of them, or of ideal ones: [..., groups, size, size]."""

    def scattering(self, settings: Tensor, matrix: Callable[[Tensor], Tensor]) -> Scattering:
        """Of a single start. `matrix` lays out a value for each branch."""


@dataclass(frozen=True, eq=False)
class IdealBranches:
    """Susceptances centre + width tan(setting / 2), the same at every frequency.

    Where those two, [items, 1, groups, branches], match a port's own admittance, the setting is the phase there.
    """

    centre: Tensor
    width: Tensor

    jumps = tuple(math.pi * (n / 4 - 7 / 8) for n in range(8))

    def admittances(self, settings: Tensor, ratios: Tensor) -> Admittances:
        tangent = self._tangent(settings)[:, :, None]
        centre, width = self.centre[:, None], self.width[:, None]
        return Admittances(
            1j * (centre + width * tangent),
            0.5j * (width * (1 + tangent.square())),
            tangent.new_ones(()),
            tangent.new_zeros(()),
        )

    def _tangent(self, settings: Tensor) -> Tensor:
        return (settings / 2).tan().clamp(-LARGEST_SUSCEPTANCE, LARGEST_SUSCEPTANCE)

    def distance(self, a: Tensor, b: Tensor) -> Tensor:
        return (a - b).cos().acos()

    def settings(self, susceptances: Tensor) -> Tensor:
        return 2 * ((susceptances - self.centre) / self.width).atan()

    def susceptances(self, scattering: Scattering) -> Tensor:
        return network.swap_components(scattering.network())

    def scattering(self, settings: Tensor, matrix: Callable[[Tensor], Tensor]) -> Scattering:
        if settings.shape[-1] == 1:
            angle = 2 * (self.centre + self.width * (settings / 2).tan())[:, 0, :, None].atan()
            return Scattering(phasor(-angle))
        return Scattering.of_network(
            network.swap_components(matrix((self.centre + self.width * self._tangent(settings))[:, 0]))
        )


class VaractorBranches:
    """Varactors, whose angle swings through their range as the sine of the setting.

    An end of the range is then an ordinary maximum, and the ascent needs no bounds.
    """

    jumps = tuple(_INSIDE * math.asin(n / 3) for n in range(-3, 4))

    def __init__(self, component: Varactor, carrier_hz: float) -> None:
        self._component, self._carrier_hz = component, carrier_hz
        resistance, self._series, self._parallel = component.constants(carrier_hz)
        self._resistance, source = max(resistance, 1e-12), 1 / (1 + 1j * self._parallel)
        # The series branch's reactance is centre + width tan(angle / 2).
        self._centre, self._width = -source.imag, resistance + source.real
        self._omega_z0 = 2 * math.pi * carrier_hz * component.reference_ohm
        low, high = (
            2 * math.atan((self._series - 1 / (self._omega_z0 * c) - self._centre) / self._width)
            for c in component.range_f
        )
        self._middle, self._swing = (high + low) / 2, (high - low) / 2 + 1e-300

    def _tangent(self, settings: Tensor) -> Tensor:
        return ((self._middle + self._swing * settings.sin()) / 2).tan()

    def _capacitor(self, tangent: Tensor) -> Tensor:
        """Minus its reactance at the carrier."""
        return self._series - self._centre - self._width * tangent

    def admittances(self, settings: Tensor, ratios: Tensor) -> Admittances:
        sine = (self._swing * settings.sin())[:, :, None]
        tangent = ((self._middle + sine) / 2).tan()
        reactance = self._series * ratios - self._capacitor(tangent) / ratios
        # The series branch is real + j imag, and its slope is -j times its square and the reactance's slope.
        scale = (reactance.square() + self._resistance**2).reciprocal()
        real, imag, rate = (
            self._resistance * scale,
            -reactance * scale,
            (1 + tangent.square()) * (self._width / 2 / ratios),
        )
        slope = torch.complex(2 * real * imag * rate, (imag - real) * (imag + real) * rate)
        return Admittances(
            torch.complex(real, imag + self._parallel / ratios),
            slope,
            (self._swing * settings.cos())[:, :, None],
            sine.abs(),
        )

    def distance(self, a: Tensor, b: Tensor) -> Tensor:
        return 2 * (a.sin() - b.sin()).abs()

    def settings(self, susceptances: Tensor) -> Tensor:
        angle = 2 * (((self._parallel - susceptances).reciprocal() - self._centre) / self._width).atan()
        from_middle = (angle - self._middle + math.pi) % (2 * math.pi) - math.pi
        sine = from_middle / self._swing
        return torch.where(sine.abs() < 1 - 1e-9, sine.asin(), sine.sign() * (_INSIDE * math.pi / 2))

    def susceptances(self, scattering: Scattering) -> Tensor:
        if (circuit := scattering.circuit) is None:
            return network.swap_components(scattering.network())
        lossless = self._parallel - (self._series - (self._omega_z0 * circuit.capacitance).reciprocal()).reciprocal()
        return lossless * (circuit.capacitance > 0)

    def scattering(self, settings: Tensor, matrix: Callable[[Tensor], Tensor]) -> Scattering:
        capacitance = (self._omega_z0 * self._capacitor(self._tangent(settings)).clamp_min(1e-300)).reciprocal()
        return Scattering.of_circuit(
            Circuit(matrix(capacitance[:, 0].clamp(*self._component.range_f)), self._component, self._carrier_hz)
        )
