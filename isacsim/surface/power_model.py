"""The power that a deployment draws."""

from dataclasses import dataclass

from isacsim.base import checks
from isacsim.surface.architectures import Architecture

_MOST_W = 1e9


@dataclass(frozen=True)
class PowerModel:
    """The power that a deployment draws, in watts.

    total = radiated / efficiency + components x component_w + amplifiers x amplifier_w + fixed_w

    A scenario with one records `total_power_w`, and `energy_efficiency`: the sum rate over that power.

    Args:
        efficiency: Of the power amplifiers, from 0 to 1. It holds for the DFBS and for any `Amplifier`.
        component_w: For each tunable component of a surface.
        amplifier_w: For each element with an `Amplifier`, on top of its component.
        fixed_w: For all the rest. Every deployment draws it, "no RIS" included.
        total_w: If it is given, every deployment may draw this much, and radiates what its hardware leaves. It takes
            the place of the DFBS's `power_dbm`.

    Examples:
        >>> from isacsim import FullyConnected, PowerModel
        >>> round(PowerModel(total_w=8).budget_w(FullyConnected(), elements=32), 2)  # 0.5 (8 - 528 x 0.005)
        2.68
    """

    efficiency: float = 0.5
    component_w: float = 0.005
    amplifier_w: float = 0.1
    fixed_w: float = 0.0
    total_w: float | None = None

    def __post_init__(self) -> None:
        checks.store(self, efficiency=checks.positive("PowerModel efficiency", self.efficiency, 1))
        for name in ("component_w", "amplifier_w", "fixed_w"):
            checks.store(self, **{name: checks.number(f"PowerModel {name}", getattr(self, name), 0, _MOST_W)})
        if self.total_w is not None:
            checks.store(self, total_w=checks.positive("PowerModel total_w (in watts)", self.total_w, _MOST_W))

    def hardware_w(self, architecture: Architecture, elements: int) -> float:
        """What a deployment with a surface of so many ports draws before it radiates anything."""
        of_components = self.component_w * architecture.components(elements)
        return self.fixed_w + of_components + self.amplifier_w * architecture.amplifiers(elements)

    def budget_w(self, architecture: Architecture, elements: int) -> float | None:
        """What it may radiate within `total_w`, if that is given. It is zero if the hardware leaves nothing."""
        if self.total_w is None:
            return None
        spare_w = self.total_w - self.hardware_w(architecture, elements)
        # A total that is the hardware's own leaves nothing, whichever way the sum is rounded.
        return self.efficiency * spare_w if spare_w > 1e-12 * self.total_w else 0.0
