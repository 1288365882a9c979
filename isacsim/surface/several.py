"""Several surfaces as one: their ports follow each other, and no component joins two of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from isacsim.base import checks, limits
from isacsim.base.errors import InputError
from isacsim.surface.architectures import Architecture, Defects
from isacsim.surface.scattering import Scattering, side_by_side
from isacsim.surface.topology import Topology
from isacsim.surface.varactor import Varactor

# One for every surface, or one for each.
Architectures = Architecture | Sequence[Architecture]


@dataclass(frozen=True, repr=False)
class PerSurface(Architecture):
    """The architecture of several surfaces. Controllers get one, and `arranged` makes one."""

    architectures: tuple[Architecture, ...]
    ports: tuple[int, ...]

    def __post_init__(self) -> None:
        parts = self.topology(sum(self.ports)).parts
        pairs = zip(self.architectures, parts, strict=True)
        odd = [each for each, (part, _) in pairs if not part.is_active and part != Topology(1)]
        if odd and any(part.is_active for part, _ in parts):
            raise InputError(
                f"Among several surfaces, one with an Amplifier cannot join {odd[0]}: make the others Diagonal(), "
                "with or without an Amplifier."
            )

    def __repr__(self) -> str:
        return repr(list(self.architectures))

    @property
    def ideal(self) -> "PerSurface":
        return PerSurface(tuple(each.ideal for each in self.architectures), self.ports)

    @property
    def varactors(self) -> list[Varactor]:
        return [varactor for each in self.architectures for varactor in each.varactors]

    def each(self, elements: int) -> list[tuple[Architecture, int]]:
        if elements != sum(self.ports):
            raise InputError(f"{self} is for surfaces with {self.ports} ports, and not for one with {elements}.")
        return list(zip(self.architectures, self.ports, strict=True))

    def topology(self, elements: int) -> Topology:
        parts = []
        for each, ports in self.each(elements):
            if (part := each.topology(ports)) is None:
                raise InputError(f"{each} is no network, so it cannot be one of several surfaces.")
            parts.append((part, ports))
        return Topology.of_parts(parts)

    def group_size(self, elements: int) -> int:
        return self.topology(elements).group_size

    def largest_gain(self, elements: int) -> float:
        return max(each.largest_gain(ports) for each, ports in self.each(elements))

    def components(self, elements: int) -> int:
        return sum(each.components(ports) for each, ports in self.each(elements))

    def amplifiers(self, elements: int) -> int:
        return sum(each.amplifiers(ports) for each, ports in self.each(elements))

    def control_bits(self, elements: int) -> float:
        return sum(each.control_bits(ports) for each, ports in self.each(elements))

    def defects(self, scattering: Scattering, carrier_hz: float | None = None) -> Defects:
        parts = scattering.split(self.ports)
        if any(ports % scattering.group_size for ports in self.ports):
            stray = scattering.dense() - side_by_side([part.dense() for part in parts])
            yield "wires two surfaces together", stray.abs().amax((-2, -1))
        for number, (each, part) in enumerate(zip(self.architectures, parts, strict=True)):
            for rule, defect in each.defects(part, carrier_hz):
                yield f"of surface {number} {rule}", defect


def checked_architectures(name: str, given: Any) -> Architecture | tuple[Architecture, ...]:
    """One architecture, or a tuple of two or more."""
    if not isinstance(given, list | tuple):
        return checks.instance(name, given, Architecture, "FullyConnected()")
    checks.count(f"The length of {name}", len(given), limits.SURFACES)
    each: tuple[Architecture, ...] = tuple(
        checks.instance(f"Each of {name}", x, Architecture, "FullyConnected()") for x in given
    )
    return each if len(each) > 1 else each[0]


def arranged(given: Architectures, ports: Sequence[int]) -> Architecture:
    """The architecture of surfaces with so many ports. `ports` is empty for a single surface."""
    found = checked_architectures("architecture", given)
    if isinstance(found, PerSurface):
        found = found.architectures
    if isinstance(found, tuple) and len(found) != max(len(ports), 1):
        raise InputError(f"There are {len(found)} architectures for {max(len(ports), 1)} surfaces: give one for each.")
    if isinstance(found, tuple):
        return PerSurface(found, tuple(ports))
    return PerSurface((found,) * len(ports), tuple(ports)) if ports else found
