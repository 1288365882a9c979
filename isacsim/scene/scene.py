"""A place with its base station, surface, users, targets and blockers."""

import copy
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from isacsim.base import checks, limits
from isacsim.base.errors import InputError
from isacsim.base.units import SPEED_OF_LIGHT, thermal_noise_dbm
from isacsim.scene.band import OFDM
from isacsim.scene.blockers import Blocker
from isacsim.scene.drops import check_clear, check_room, place_in
from isacsim.scene.elements import Grid
from isacsim.scene.ends import antennas_end, lies_on, surface_end, users_end
from isacsim.scene.geometry import End, Hop
from isacsim.scene.motion import Drop, Floats, Position, follow, start_of
from isacsim.scene.nodes import (
    BDRIS,
    DFBS,
    Receiver,
    Site,
    Terminal,
    Users,
    checked_surfaces,
    ports_of,
    site_of,
)
from isacsim.scene.overlap import check_separate
from isacsim.scene.propagation import FreeSpace, Propagation
from isacsim.scene.targets import Target


@dataclass(frozen=True)
class Scene:
    """A place: what exists, where it is, and how waves travel. Lengths are in metres, and z is up.

    With no `band` it is narrowband.

    `ris` is one surface, or a list of surfaces that are designed together. `clutter` adds echoes that nobody wants to
    those that a `Tracker` hears. A `receiver` hears the echoes in place of the DFBS.

    Examples:
        >>> from isacsim import BDRIS, DFBS, Scene, Users
        >>> ris = BDRIS(position=(15, 15, 5), shape=(4, 4), look_at=(15, 0, 5))
        >>> scene = Scene(3.5e9, DFBS((0, 0, 8)), ris, Users([(25, 2, 1.5)]))
        >>> round(scene.wavelength, 4)  # metres
        0.0857
    """

    carrier_hz: float
    dfbs: DFBS
    ris: Any
    users: Users
    targets: Sequence[Target] = ()
    blockers: Sequence[Blocker] = ()
    propagation: Propagation = field(default_factory=FreeSpace)
    band: OFDM | None = None
    clutter: Sequence[Target] = ()
    receiver: Receiver | None = None

    def __post_init__(self) -> None:
        checks.store(self, carrier_hz=checks.carrier("Scene carrier_hz", self.carrier_hz))
        checks.instance("Scene dfbs", self.dfbs, DFBS, "DFBS(position=(0, 0, 8))")
        checks.store(self, ris=checked_surfaces("Scene ris", self.ris))
        checks.instance("Scene users", self.users, Users, "Users(positions=[(25, 2, 1.5)])")
        checks.instance("Scene propagation", self.propagation, Propagation, "Rician(k_db=10)")
        if self.receiver is not None:
            checks.instance("Scene receiver", self.receiver, Receiver, "Receiver(position=(30, 0, 8))")
        lists = {
            "targets": (Target, limits.TARGETS),
            "blockers": (Blocker, limits.BLOCKERS),
            "clutter": (Target, limits.CLUTTER),
        }
        for name, (kind, limit) in lists.items():
            given = getattr(self, name)
            things = (given,) if isinstance(given, kind) else () if given is None else given
            things = checks.sequence(f"Scene {name}", things, f"{kind.__name__}s")
            limits.at_most(f"The number of {name}", len(things), limit)
            for thing in things:
                checks.instance(f"Each of Scene {name}", thing, kind, f"{kind.__name__}(...)")
            if kind is Target:
                things = tuple(each for target in things for each in target.each())
                limits.at_most(f"The number of {name}", len(things), limit)
            checks.store(self, **{name: things})
        self.propagation.check(self.blockers, 0)
        if not self.propagation.echoes_are_physical and any(each.kind for each in (*self.targets, *self.clutter)):
            raise InputError(
                f"{type(self.propagation).__name__} draws a Swerling 1 echo, but a Target with a kind fluctuates by "
                "itself: give it rcs_dbsm, or use another propagation model."
            )
        if not (self.users.positions or self.targets):
            raise InputError("The Scene has no users and no targets: give at least one of either.")
        if self.band is not None:
            checks.instance("Scene band", self.band, OFDM, "OFDM(bandwidth_hz=100e6, subcarriers=256)").check(
                self.carrier_hz
            )
        for receiver in (self.users, self.dfbs, radar_of(self)):
            if receiver.noise_figure_db is not None and self.band is None:
                raise InputError(
                    f"{type(receiver).__name__} noise_figure_db needs a bandwidth, but the Scene has no band: give it "
                    "band=OFDM(...), or give noise_dbm."
                )
        for drop in drops(self):
            check_room(drop, self.blockers)
        check_site(self, self.surfaces)
        example = placed(self, lambda _, index: np.random.default_rng(index))
        check_places(example, self.surfaces, np.zeros(1), with_clutter=True)

    @property
    def surfaces(self) -> Site:
        """Its `ris` as a tuple. The DFBS and the users face the first one by default."""
        return site_of(self.ris)

    @property
    def wavelength(self) -> float:
        return SPEED_OF_LIGHT / self.carrier_hz


def _positions(scene: Scene) -> dict[str, Sequence[Position]]:
    of_targets = {kind: [each.position for each in getattr(scene, kind)] for kind in ("targets", "clutter")}
    return {"users": scene.users.positions, **of_targets}


def drops(scene: Scene) -> dict[Drop, str]:
    """Each distinct region, and whether it is first that of "users", "targets" or "clutter"."""
    pairs = [(each, kind) for kind, own in _positions(scene).items() for each in own if isinstance(each, Drop)]
    return dict(reversed(pairs))


def placed(scene: Scene, stream: Callable[[str, int], np.random.Generator]) -> Scene:
    """With a place for each `Drop`. `stream` gives the generator for one of the "users", "targets" or "clutter"."""
    if not drops(scene):
        return scene
    places = {
        kind: tuple(
            place_in(each, scene.blockers, stream(kind, index)) if isinstance(each, Drop) else each
            for index, each in enumerate(own)
        )
        for kind, own in _positions(scene).items()
    }
    # These copies skip the checks, which the scene has passed.
    other, users = copy.copy(scene), copy.copy(scene.users)
    checks.store(users, positions=places.pop("users"))
    checks.store(other, users=users)
    for kind, own in places.items():
        targets = (replace(target, position=place) for target, place in zip(getattr(scene, kind), own, strict=True))
        checks.store(other, **{kind: tuple(targets)})
    return other


def radar_of(scene: Scene) -> DFBS | Receiver:
    """What hears the echoes."""
    return scene.receiver or scene.dfbs


def receiver_antennas(scene: Scene) -> int:
    return math.prod(scene.receiver.shape) if scene.receiver else 0


def noise_dbm(scene: Scene, receiver: Terminal) -> float:
    """The noise at one of the scene's receivers, over the whole of any band."""
    if receiver.noise_figure_db is None or scene.band is None:
        return receiver.noise_dbm
    return thermal_noise_dbm(scene.band.bandwidth_hz) + receiver.noise_figure_db


def grid_of(scene: Scene, ris: BDRIS) -> Grid:
    """A surface's elements at the scene's frequencies."""
    offsets = tuple(scene.band.offsets_hz.tolist()) if scene.band else (0.0,)
    return Grid(ris.shape, ris.spacing_wavelengths, scene.carrier_hz, offsets)


def is_coupled(site: Site) -> bool:
    """Whether its channels have an S: between the elements of one surface, or between several surfaces."""
    return len(site) > 1 or site[0].element is not None


def check_site(scene: Scene, site: Site) -> None:
    """Refuse surfaces that are too large for this scene, have an element that does not suit it, or are in a `Drop`."""
    user_rows = len(scene.users.positions) * math.prod(scene.users.shape)
    antennas = math.prod(scene.dfbs.shape) + receiver_antennas(scene)
    counts, grid = (antennas, user_rows, len(scene.targets)), grid_of(scene, site[0])
    limits.frame_fits(ports_of(site), *counts)
    limits.band_fits(len(grid.offsets_hz), ports_of(site), sum(counts), is_coupled(site))
    if element := site[0].element:
        element.check(grid)
    arrays: tuple[DFBS | Receiver | BDRIS, ...] = (scene.dfbs, *site, radar_of(scene))
    for (drop, kind), array in itertools.product(drops(scene).items(), arrays):
        if kind == "users" and array is scene.receiver:
            continue
        radius = math.hypot(*array.shape) * array.spacing_wavelengths / 2 * (scene.propagation.wavefront == "spherical")
        check_clear(drop, type(array).__name__, start_of(array.position), (1 + radius) * scene.wavelength)


def _receiver_hops(scene: Scene, receiver: Receiver, ris: BDRIS, others: dict[str, Hop]) -> dict[str, Hop]:
    """Sensors have no link to their own surface."""
    feed, to_targets = others["dfbs_ris"], others["dfbs_targets"]
    end = antennas_end(receiver, scene.surfaces[0], scene.wavelength, feed.times_s)
    end = replace(end, is_on_surface=lies_on(receiver, ris, scene.wavelength))
    found = {"receiver_targets": replace(to_targets, name="receiver_targets", near=end)}
    if end.is_on_surface:
        return found
    # A hop's name picks its draws, and antennas in the DFBS's own place meet the DFBS's own scattering.
    is_at_dfbs = (receiver.position, receiver.velocity) == (scene.dfbs.position, scene.dfbs.velocity)
    return found | {"receiver_ris": replace(feed, name="dfbs_ris" if is_at_dfbs else "receiver_ris", near=end)}


def hops(scene: Scene, ris: BDRIS, times_s: Floats, with_clutter: bool = False) -> dict[str, Hop]:
    """The hops by their names in `Channels`, with `ris` for the scene's surface. Clutter follows targets."""
    own_place = start_of(scene.surfaces[0].position)
    if np.linalg.norm(own_place - start_of(scene.dfbs.position)) < 1e-9:
        raise InputError(f"DFBS and BDRIS are both at {checks.show_point(own_place)}: move one of them.")
    dfbs = antennas_end(scene.dfbs, scene.surfaces[0], scene.wavelength, times_s)
    users = users_end(scene.users, scene.surfaces[0], scene.wavelength, times_s)
    surface = surface_end(ris, scene.wavelength, times_s)
    reflectors = (*scene.targets, *(scene.clutter if with_clutter else ()))
    targets = End("target", follow([(each.position, each.velocity) for each in reflectors], times_s))
    ends = {
        "dfbs_ris": (dfbs, surface),
        "ris_users": (surface, users),
        "dfbs_users": (dfbs, users),
        "ris_targets": (surface, targets),
        "dfbs_targets": (dfbs, targets),
    }
    shift, grid = start_of(ris.position) - own_place, grid_of(scene, ris)
    found = {
        name: Hop(name, near, far, times_s, scene.carrier_hz, scene.blockers, shift * ("ris" in name), grid)
        for name, (near, far) in ends.items()
    }
    return found | (_receiver_hops(scene, scene.receiver, ris, found) if scene.receiver else {})


def hops_between(scene: Scene, site: Site, times_s: Floats) -> dict[tuple[int, int], Hop]:
    """The hop from each surface to each later one, by their numbers."""
    found = {}
    for (first, near), (second, far) in itertools.combinations(enumerate(site), 2):
        start, end = (surface_end(ris, scene.wavelength, times_s) for ris in (near, far))
        shift, grid = start_of(far.position) - start_of(near.position), grid_of(scene, far)
        found[first, second] = Hop("ris_ris", start, end, times_s, scene.carrier_hz, scene.blockers, shift, grid)
    return found


def speeds_m_s(scene: Scene, site: BDRIS, times_s: np.ndarray, span_s: float) -> np.ndarray:
    """How fast the targets and clutter recede from the DFBS and from the surface: [2, times, reflectors]."""
    motions = [(each.position, each.velocity) for each in (*scene.targets, *scene.clutter)]
    before, after = np.split(follow(motions, np.concatenate([times_s - span_s / 2, times_s + span_s / 2])).positions, 2)
    arrays = np.array([start_of(node.position) for node in (scene.dfbs, site)])[:, None, None]
    return (np.linalg.norm(after - arrays, axis=-1) - np.linalg.norm(before - arrays, axis=-1)) / span_s


def check_places(scene: Scene, site: Site, times_s: Floats, with_clutter: bool = False) -> None:
    """Refuse nodes that meet at one of these times."""
    for ris in site:
        scene.propagation.check_hops(hops(scene, ris, times_s, with_clutter))
    for numbers, hop in hops_between(scene, site, times_s).items():
        check_separate(hop, numbers)
