"""Components that give each element of a diagonal surface its reflection coefficient, with no circuit to solve."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import torch
from torch import Tensor

from isacsim.base import checks, limits
from isacsim.base.errors import InputError
from isacsim.base.tensors import all_finite, as_complex, phase, phasor, power
from isacsim.base.units import dbm_to_w, from_db
from isacsim.surface.scattering import Scattering

# In amplitude: a lossless state passes in single precision.
_ROUNDING = 1e-6


class Cell(ABC):
    """The reflection coefficients that one element can take. They are the same on every subcarrier.

    Attributes:
        numbers: That set one element.
        rule: What it means to have another coefficient.
    """

    numbers: ClassVar[int] = 1
    rule: ClassVar[str]

    @property
    def largest_gain(self) -> float:
        """In amplitude."""
        return 1

    @property
    def control_bits(self) -> float:
        """That set one element."""
        return math.inf

    @abstractmethod
    def nearest(self, coefficients: Tensor) -> Tensor:
        """For each entry, the nearest that it can take."""

    @abstractmethod
    def of_setting(self, setting: Tensor) -> Tensor:
        """The coefficients, [..., elements], for `numbers` from -1 to 1 for each element in turn."""

    def scattering(self, coefficients: Tensor) -> Scattering:
        return Scattering(coefficients[..., None, None])


@dataclass(frozen=True)
class States(Cell):
    """The component of a `Diagonal` surface whose elements each take one of a few measured states.

    Args:
        coefficients: The complex reflection coefficient of each state, as an amplitude of at most 1.

    Examples:
        >>> from isacsim import Diagonal, States
        >>> one_bit_tile = Diagonal(component=States([0.9, -0.7 + 0.1j]))
    """

    coefficients: Any

    rule = "has a coefficient that is none of its states"

    def __post_init__(self) -> None:
        name = "States coefficients"
        given = checks.vector(name, self.coefficients, "complex numbers, such as [0.9, -0.7 + 0.1j]")
        if not given:
            raise InputError(f"{name} is empty: give one for each state, as in States([0.9, -0.7 + 0.1j]).")
        limits.at_most("The number of States", len(given), limits.STATES)
        values = as_complex(name, [checks.scalar(each) for each in given])
        if values.ndim != 1 or not all_finite(values):
            raise InputError(
                f"{name} must be one finite complex number for each state. For an amplitude a and a phase p in "
                "radians, write a * cmath.exp(1j * p)."
            )
        if (largest := float(values.abs().max())) > 1 + _ROUNDING:
            raise InputError(
                f"State {int(values.abs().argmax())} of States is active: it reflects {largest:.6g} times the "
                "amplitude that arrives. Give linear amplitudes of at most 1, and not dB or degrees. For a surface "
                "with gain, use Amplifier."
            )
        checks.store(self, coefficients=tuple(values.tolist()))

    @property
    def control_bits(self) -> float:
        return (len(self.coefficients) - 1).bit_length()

    def values(self, device: torch.device) -> Tensor:
        return torch.tensor(self.coefficients, dtype=torch.complex128, device=device)

    def nearest(self, coefficients: Tensor) -> Tensor:
        values = self.values(coefficients.device)
        return values[power(coefficients[..., None] - values).argmin(-1)]

    def of_setting(self, setting: Tensor) -> Tensor:
        count = len(self.coefficients)
        return self.values(setting.device)[((setting + 1) * (count / 2)).long().clamp_max(count - 1)]


@dataclass(frozen=True)
class Amplifier(Cell):
    """The component of an active `Diagonal` surface: each element sets a phase, and a gain up to a limit.

    The amplifiers' noise reaches the users and the radar, and what they radiate counts against the power budget.

    Args:
        gain_db: The most power gain of an element.
        noise_dbm: At the input of each amplifier, over the whole of any band.

    Examples:
        >>> from isacsim import Amplifier, Diagonal
        >>> active = Diagonal(component=Amplifier(gain_db=10, noise_dbm=-97))
    """

    gain_db: float = 10.0
    noise_dbm: float = -97.0

    numbers = 2
    rule = "has a gain above its limit"

    def __post_init__(self) -> None:
        checks.store(
            self,
            gain_db=checks.positive("Amplifier gain_db", self.gain_db, limits.GAIN_DB),
            noise_dbm=checks.level("Amplifier noise_dbm", self.noise_dbm),
        )

    @property
    def largest_gain(self) -> float:
        return math.sqrt(from_db(self.gain_db))

    @property
    def noise_w(self) -> float:
        return dbm_to_w(self.noise_dbm)

    def nearest(self, coefficients: Tensor) -> Tensor:
        coefficients = coefficients.to(torch.complex128)
        return torch.where(
            coefficients.abs() > self.largest_gain, self.largest_gain * phase(coefficients), coefficients
        )

    def of_setting(self, setting: Tensor) -> Tensor:
        turn, level = setting.unflatten(-1, (-1, 2)).unbind(-1)
        return phasor(math.pi * turn) * (self.largest_gain * (level + 1) / 2)

    def scattering(self, coefficients: Tensor) -> Scattering:
        noise_w = torch.full_like(coefficients, self.noise_w, dtype=torch.float64)
        return Scattering(coefficients[..., None, None], noise_w=noise_w)
