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
from isacsim.scene.arrays import Panel, orientation
from isacsim.scene.band import OFDM
from isacsim.scene.blockers import Blocker
from isacsim.scene.drops import check_clear, check_room, place_in
from isacsim.scene.elements import Element, Grid
from isacsim.scene.geometry import End, Hop
from isacsim.scene.motion import Drop, Floats, Position, follow, start_of
from isacsim.scene.nodes import (
    BDRIS,
    DFBS,
    Site,
    Target,
    Users,
    antenna_of,
    checked_surfaces,
    ports_of,
    site_of,
    user_motions,
)
from isacsim.scene.overlap import check_separate
from isacsim.scene.propagation import FreeSpace, Propagation


@dataclass(frozen=True)
class Scene:
    """What exists and where. Lengths are in metres, and z is up. With no `band` it is narrowband.

    `ris` is one surface, or a list of surfaces that are designed together. `clutter` adds echoes that nobody wants to
    those that a `Tracker` hears.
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

    def __post_init__(self) -> None:
        checks.store(self, carrier_hz=checks.carrier("Scene carrier_hz", self.carrier_hz))
        checks.instance("Scene dfbs", self.dfbs, DFBS, "DFBS(position=(0, 0, 8))")
        checks.store(self, ris=checked_surfaces("Scene ris", self.ris))
        checks.instance("Scene users", self.users, Users, "Users(positions=[(25, 2, 1.5)])")
        checks.instance("Scene propagation", self.propagation, Propagation, "Rician(k_db=10)")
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
        if not (self.users.positions or self.targets):
            raise InputError("The Scene has no users and no targets: give at least one of either.")
        if self.band is not None:
            checks.instance("Scene band", self.band, OFDM, "OFDM(bandwidth_hz=100e6, subcarriers=256)").check(
                self.carrier_hz
            )
        for receiver in (self.users, self.dfbs):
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


def noise_dbm(scene: Scene, receiver: DFBS | Users) -> float:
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
    counts, grid = (math.prod(scene.dfbs.shape), user_rows, len(scene.targets)), grid_of(scene, site[0])
    limits.frame_fits(ports_of(site), *counts)
    limits.band_fits(len(grid.offsets_hz), ports_of(site), sum(counts), is_coupled(site))
    if element := site[0].element:
        element.check(grid)
    arrays: tuple[DFBS | BDRIS, ...] = (scene.dfbs, *site)
    for drop, array in itertools.product(drops(scene), arrays):
        radius = math.hypot(*array.shape) * array.spacing_wavelengths / 2 * (scene.propagation.wavefront == "spherical")
        check_clear(drop, type(array).__name__, start_of(array.position), (1 + radius) * scene.wavelength)


def _users_end(scene: Scene, times_s: Floats) -> End:
    users = scene.users
    end = End("user", follow(user_motions(users), times_s), users.gain_dbi, antenna=antenna_of(users))
    if users.shape == (1, 1) and not end.antenna:
        return end
    look_at, spacing = (
        users.look_at or start_of(scene.surfaces[0].position),
        users.spacing_wavelengths * scene.wavelength,
    )
    each = (orientation(f"User {k}", start_of(position), look_at, None) for k, position in enumerate(users.positions))
    return replace(end, terminals=tuple(Panel(users.shape, spacing, axes) for axes in each))


def _array_end(scene: Scene, node: DFBS | BDRIS, look_at: object, gain_dbi: float, times_s: Floats) -> End:
    kind = type(node).__name__
    axes = orientation(kind, start_of(node.position), look_at, node.up)
    panel = Panel(node.shape, node.spacing_wavelengths * scene.wavelength, axes)
    return End(kind, follow([(node.position, node.velocity)], times_s), gain_dbi, panel)


def _surface_end(scene: Scene, ris: BDRIS, times_s: Floats) -> End:
    element = ris.element or Element()
    end = _array_end(scene, ris, ris.look_at, element.gain_dbi(ris.spacing_wavelengths), times_s)
    return replace(end, element=element, faces=(1, -1)[: ris.sides])


def hops(scene: Scene, ris: BDRIS, times_s: Floats, with_clutter: bool = False) -> dict[str, Hop]:
    """The five hops by their names in `Channels`, with `ris` for the scene's surface. Clutter follows targets."""
    own_place = start_of(scene.surfaces[0].position)
    if np.linalg.norm(own_place - start_of(scene.dfbs.position)) < 1e-9:
        raise InputError(f"DFBS and BDRIS are both at {checks.show_point(own_place)}: move one of them.")
    dfbs = _array_end(scene, scene.dfbs, scene.dfbs.look_at or own_place, scene.dfbs.gain_dbi, times_s)
    dfbs = replace(dfbs, antenna=antenna_of(scene.dfbs))
    surface, users = _surface_end(scene, ris, times_s), _users_end(scene, times_s)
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
    return {
        name: Hop(name, near, far, times_s, scene.carrier_hz, scene.blockers, shift * ("ris" in name), grid)
        for name, (near, far) in ends.items()
    }


def hops_between(scene: Scene, site: Site, times_s: Floats) -> dict[tuple[int, int], Hop]:
    """The hop from each surface to each later one, by their numbers."""
    found = {}
    for (first, near), (second, far) in itertools.combinations(enumerate(site), 2):
        start, end = (_surface_end(scene, ris, times_s) for ris in (near, far))
        shift, grid = start_of(far.position) - start_of(near.position), grid_of(scene, far)
        found[first, second] = Hop("ris_ris", start, end, times_s, scene.carrier_hz, scene.blockers, shift, grid)
    return found


def check_places(scene: Scene, site: Site, times_s: Floats, with_clutter: bool = False) -> None:
    """Refuse nodes that meet at one of these times."""
    for ris in site:
        scene.propagation.check_hops(hops(scene, ris, times_s, with_clutter))
    for numbers, hop in hops_between(scene, site, times_s).items():
        check_separate(hop, numbers)
