"""The things that send, reflect and receive."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from isacsim.base import checks, limits
from isacsim.base.checks import Coordinates
from isacsim.base.errors import InputError
from isacsim.scene.antennas import Antenna, Pattern, checked_pattern
from isacsim.scene.arrays import checked_shape, orientation
from isacsim.scene.elements import Element
from isacsim.scene.motion import STILL, Drop, Position, Waypoints, checked_motion, start_of
from isacsim.surface.architectures import Architecture, FullyConnected

_NOISE_DBM = -100.0


def _check_noise(receiver: "Terminal") -> None:
    owner = type(receiver).__name__
    checks.store(receiver, noise_dbm=checks.level(f"{owner} noise_dbm", receiver.noise_dbm))
    if receiver.noise_figure_db is None:
        return
    checks.store(receiver, noise_figure_db=checks.noise_figure(f"{owner} noise_figure_db", receiver.noise_figure_db))
    if receiver.noise_dbm != _NOISE_DBM:
        raise InputError(f"{owner} has both noise_dbm and noise_figure_db: give one of them.")


def _check_antennas(node: "Terminal", most: int) -> None:
    owner, is_planar = type(node).__name__, checks.is_list(checks.single(node.antennas))
    checks.store(
        node,
        antennas=(checked_shape if is_planar else checks.count)(f"{owner} antennas", node.antennas, most),
        gain_dbi=checks.number(f"{owner} gain_dbi", node.gain_dbi, -100, 100),
    )
    checks.store(node, pattern=checked_pattern(owner, node.pattern, node.gain_dbi))


def _shape(antennas: int | tuple[int, int]) -> tuple[int, int]:
    return (antennas, 1) if isinstance(antennas, int) else antennas


def antenna_of(node: "Terminal") -> Antenna | None:
    """Its antennas' pattern, if they have one."""
    return None if node.pattern is None else Antenna(type(node).__name__, node.pattern, node.gain_dbi)


def _check_array(node: "DFBS | Receiver | BDRIS", largest_spacing: float, needs_look_at: bool) -> None:
    owner = type(node).__name__
    position, velocity = checked_motion(owner, node.position, node.velocity)
    checks.store(
        node,
        position=position,
        velocity=velocity,
        up=None if node.up is None else checks.point(f"{owner} up", node.up),
        spacing_wavelengths=checks.positive(f"{owner} spacing_wavelengths", node.spacing_wavelengths, largest_spacing),
    )
    if node.look_at is not None or needs_look_at:
        checks.store(node, look_at=checks.point(f"{owner} look_at", node.look_at))
        orientation(owner, start_of(position), node.look_at, node.up)


@dataclass(frozen=True)
class DFBS:
    """The dual-function base station, which sends to the users. It hears the echoes too, unless a `Receiver` does.

    Positions are (x, y, z) in metres, and `velocity` is in metres per second.

    Args:
        position: The array's centre, or `Waypoints`.
        antennas: A count for a horizontal line, or (across, up) for a planar array.
        power_dbm: Power budget over all antennas and streams.
        noise_dbm: Noise at each antenna of the radar receiver, over the whole of any band.
        look_at: A point on the broadside; by default the scene's surface.
        up: Turns the array about its broadside.
        gain_dbi: Of each element: in all directions, or at the peak of a "cosine" pattern.
        noise_figure_db: In place of `noise_dbm`, in a scene with a band: the noise is this far above k T B.
        pattern: Of each element. "38.901" is the 8 dBi element of 3GPP TR 38.901, and "cosine" is a horn. A function
            takes the azimuth and the elevation from the broadside, in degrees, and returns the gain in dBi.

    Examples:
        >>> from isacsim import DFBS
        >>> base_station = DFBS(position=(0, 0, 8), antennas=(4, 2), power_dbm=36)
    """

    position: Position
    antennas: int | tuple[int, int] = 8
    power_dbm: float = 30.0
    noise_dbm: float = _NOISE_DBM
    _: KW_ONLY
    velocity: Coordinates = STILL
    look_at: Coordinates | None = None
    up: Coordinates | None = None
    spacing_wavelengths: float = 0.5
    gain_dbi: float = 0.0
    noise_figure_db: float | None = None
    pattern: Pattern = None

    def __post_init__(self) -> None:
        _check_array(self, 100, needs_look_at=False)
        _check_noise(self)
        _check_antennas(self, limits.ANTENNAS)
        checks.store(self, power_dbm=checks.level("DFBS power_dbm", self.power_dbm))

    @property
    def shape(self) -> tuple[int, int]:
        """Antennas (across, up)."""
        return _shape(self.antennas)


@dataclass(frozen=True)
class Receiver:
    """An array that hears the targets' echoes in place of the DFBS, which makes the radar bistatic.

    One that lies on a surface is that surface's sensors, in the semi-passive set-up: it hears the targets directly,
    and not what that surface reflects. The arguments are as for the `DFBS`.

    Args:
        look_at: A point on the broadside. By default it faces the scene's surface, or if it lies on that, as that does.

    Examples:
        >>> from isacsim import Receiver
        >>> across_the_street = Receiver(position=(34, -8, 6), antennas=8)  # give it to a Scene as its receiver
    """

    position: Position
    antennas: int | tuple[int, int] = 8
    noise_dbm: float = _NOISE_DBM
    look_at: Coordinates | None = None
    _: KW_ONLY
    velocity: Coordinates = STILL
    up: Coordinates | None = None
    spacing_wavelengths: float = 0.5
    gain_dbi: float = 0.0
    noise_figure_db: float | None = None
    pattern: Pattern = None

    def __post_init__(self) -> None:
        _check_array(self, 100, needs_look_at=False)
        _check_noise(self)
        _check_antennas(self, limits.ANTENNAS)

    @property
    def shape(self) -> tuple[int, int]:
        """Antennas (across, up)."""
        return _shape(self.antennas)


@dataclass(frozen=True)
class BDRIS:
    """A reconfigurable surface of any architecture: a planar array that serves the half-space in front of it.

    Positions are (x, y, z) in metres, and `velocity` is in metres per second.

    Args:
        position: Its centre, or `Waypoints`. It keeps its orientation as it moves.
        shape: Elements (across, up).
        look_at: A point on its normal, at time zero.
        architecture: How its elements are connected.
        up: Turns the surface about its normal.
        insertion_loss_db: Lost in each reflection. It scales the channel to the surface, so Phi stays lossless.
        element: A `Dipole`, or the coupling in a `Touchstone` file. By default elements are ideal and uncoupled.
        sides: With 2, it serves the half-space behind it too. Each element then has two ports, and the architecture
            counts those: `Diagonal()` is a STAR-RIS with coupled phases, and `GroupConnected(2)` has independent ones.

    Examples:
        >>> from isacsim import BDRIS, GroupConnected
        >>> ris = BDRIS(position=(15, 15, 5), shape=(8, 4), look_at=(15, 0, 5), architecture=GroupConnected(4))
        >>> ris.elements
        32
    """

    position: Position
    shape: tuple[int, int]
    look_at: Coordinates
    architecture: Architecture = field(default_factory=FullyConnected)
    _: KW_ONLY
    velocity: Coordinates = STILL
    up: Coordinates | None = None
    spacing_wavelengths: float = 0.5
    insertion_loss_db: float = 0.0
    element: Element | None = None
    sides: int = 1

    def __post_init__(self) -> None:
        checks.store(self, insertion_loss_db=checks.number("BDRIS insertion_loss_db", self.insertion_loss_db, 0, 100))
        # Wider cells would have grating lobes, and a gain of 4 pi area / lambda^2 in all of them at once.
        _check_array(self, 1, needs_look_at=True)
        checks.store(self, shape=checked_shape("BDRIS shape", self.shape, limits.ELEMENTS))
        checks.instance("BDRIS architecture", self.architecture, Architecture, "FullyConnected()")
        if checks.number("BDRIS sides", self.sides) not in (1, 2):
            raise InputError(f"BDRIS sides must be 1 or 2, not {self.sides}.")
        checks.store(self, sides=int(checks.single(self.sides)))
        limits.at_most("The number of ports of the BDRIS", self.ports, limits.ELEMENTS)
        self.architecture.group_size(self.ports)
        if self.element is not None:
            if self.sides == 2:
                raise InputError("A BDRIS with two sides has ideal elements, with no coupling: leave element out.")
            checks.instance("BDRIS element", self.element, Element, "Dipole()")
            limits.band_fits(1, self.elements, 0, is_coupled=True)

    @property
    def elements(self) -> int:
        return math.prod(self.shape)

    @property
    def ports(self) -> int:
        """The size of its scattering matrix."""
        return self.sides * self.elements


# The surfaces of one deployment.
Site = tuple[BDRIS, ...]


def checked_surfaces(name: str, given: Any) -> BDRIS | Site:
    """One surface, or a tuple of two or more."""
    example = "BDRIS(position=(15, 15, 5), shape=(8, 8), look_at=(15, 0, 5))"
    if not isinstance(given, list | tuple):
        return checks.instance(name, given, BDRIS, example)
    if not given:
        raise InputError(f"{name} is an empty list: give at least one BDRIS. The deployment with no surface is None.")
    site: Site = tuple(checks.instance(f"Each of {name}", each, BDRIS, example) for each in given)
    if len(site) == 1:
        return site[0]
    limits.surfaces_fit(len(site), ports_of(site))
    if any(each.element for each in site):
        raise InputError(f"{name} has several surfaces, whose elements must have no coupling: leave element out.")
    return site


def site_of(ris: BDRIS | Sequence[BDRIS]) -> Site:
    return (ris,) if isinstance(ris, BDRIS) else tuple(ris)


def ports_of(site: Site) -> int:
    return sum(ris.ports for ris in site)


@dataclass(frozen=True)
class Users:
    """The users, which all have the same antennas.

    Positions are (x, y, z) in metres, and `velocity` is in metres per second.

    Args:
        positions: For each user, (x, y, z) or `Waypoints`; or just one of those. A `Drop` stands for all of its users.
            With none, the DFBS only senses.
        velocity: One (x, y, z) for all who are not on waypoints, or one for each user.
        noise_dbm: Noise at each antenna, over the whole of any band.
        gain_dbi: Of each antenna: in all directions, or at the peak of a "cosine" pattern.
        noise_figure_db: In place of `noise_dbm`, in a scene with a band: the noise is this far above k T B.
        antennas: Of each user: a count for a horizontal line, or (across, up) for a planar array.
        look_at: A point that each user's broadside faces at time zero; by default the scene's surface.
        pattern: Of each antenna, as for the `DFBS`.

    Examples:
        >>> from isacsim import Users
        >>> users = Users(positions=[(19, -2, 1.5), (23, 0, 1.5)], velocity=(0, 1.4, 0), antennas=2)
    """

    positions: Any
    velocity: Any = STILL
    noise_dbm: float = _NOISE_DBM
    _: KW_ONLY
    gain_dbi: float = 0.0
    noise_figure_db: float | None = None
    antennas: int | tuple[int, int] = 1
    spacing_wavelengths: float = 0.5
    look_at: Coordinates | None = None
    pattern: Pattern = None

    def __post_init__(self) -> None:
        _check_noise(self)
        _check_antennas(self, limits.USER_ANTENNAS)
        given = [self.positions] if isinstance(self.positions, Waypoints | Drop) else self.positions
        positions = checks.sequence("Users positions", given, "points")
        if len(flat := checks.vector("Users positions", positions, "points")) == 3 and all(
            not checks.is_list(x) and not isinstance(x, Waypoints | Drop) for x in flat
        ):
            positions = (flat,)
        if not all(checks.is_list(p) or isinstance(p, Waypoints | Drop) for p in positions):
            raise InputError("Users positions must be a list of points, such as [(25, 2, 1.5)].")
        positions = tuple(each for p in positions for each in (p.each() if isinstance(p, Drop) else [p]))
        limits.users_fit(len(positions) * math.prod(self.shape))
        velocity = checks.vector("Users velocity", self.velocity, "three numbers (x, y, z)")
        if velocity and checks.is_list(velocity[0]):
            if len(velocity) != len(positions):
                raise InputError(
                    f"Users has {len(positions)} positions but {len(velocity)} velocities: give one, or one for each."
                )
            velocity = tuple(checks.point("Users velocity", each) for each in velocity)
        else:
            velocity = checks.point("Users velocity", velocity)
        checks.store(self, positions=positions, velocity=velocity)
        checks.store(
            self,
            positions=tuple(
                checked_motion(f"User {k}", *motion, True)[0] for k, motion in enumerate(user_motions(self))
            ),
            spacing_wavelengths=checks.positive("Users spacing_wavelengths", self.spacing_wavelengths, 100),
            look_at=None if self.look_at is None else checks.point("Users look_at", self.look_at),
        )

    @property
    def shape(self) -> tuple[int, int]:
        """Each user's antennas (across, up)."""
        return _shape(self.antennas)


# What has antennas, and noise.
Terminal = DFBS | Receiver | Users


def user_motions(users: Users) -> list[tuple[Position, Coordinates]]:
    """Each user's position and velocity. A common velocity passes over those on waypoints."""
    if isinstance(users.velocity[0], tuple):
        return list(zip(users.positions, users.velocity, strict=True))
    guided = [isinstance(position, Waypoints) for position in users.positions]
    return [
        (p, STILL if g and not all(guided) else users.velocity) for p, g in zip(users.positions, guided, strict=True)
    ]
