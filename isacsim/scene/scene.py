"""A place with its base station, surface, users, targets and blockers."""

import copy
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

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
from isacsim.scene.nodes import BDRIS, DFBS, Target, Users, antenna_of, user_motions
from isacsim.scene.propagation import FreeSpace, Propagation


@dataclass(frozen=True)
class Scene:
    """What exists and where. Lengths are in metres, and z is up. With no `band` it is narrowband.

    `clutter` adds echoes that nobody wants to those that a `Tracker` hears.
    """

    carrier_hz: float
    dfbs: DFBS
    ris: BDRIS
    users: Users
    targets: Sequence[Target] = ()
    blockers: Sequence[Blocker] = ()
    propagation: Propagation = field(default_factory=FreeSpace)
    band: OFDM | None = None
    clutter: Sequence[Target] = ()

    def __post_init__(self) -> None:
        checks.store(self, carrier_hz=checks.carrier("Scene carrier_hz", self.carrier_hz))
        checks.instance("Scene dfbs", self.dfbs, DFBS, "DFBS(position=(0, 0, 8))")
        checks.instance("Scene ris", self.ris, BDRIS, "BDRIS(position=(15, 15, 5), shape=(8, 8), look_at=(15, 0, 5))")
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
        check_site(self, self.ris)
        example = placed(self, lambda _, index: np.random.default_rng(index))
        self.propagation.check_hops(hops(example, self.ris, np.zeros(1), with_clutter=True))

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


def check_site(scene: Scene, ris: BDRIS) -> None:
    """Refuse a surface that is too large for this scene, has an element that does not suit it, or is in a `Drop`."""
    user_rows = len(scene.users.positions) * math.prod(scene.users.shape)
    counts, grid = (math.prod(scene.dfbs.shape), user_rows, len(scene.targets)), grid_of(scene, ris)
    limits.frame_fits(ris.elements, *counts)
    limits.band_fits(len(grid.offsets_hz), ris.elements, sum(counts), ris.element is not None)
    if ris.element:
        ris.element.check(grid)
    arrays: tuple[DFBS | BDRIS, ...] = (scene.dfbs, ris)
    for drop, array in itertools.product(drops(scene), arrays):
        radius = math.hypot(*array.shape) * array.spacing_wavelengths / 2 * (scene.propagation.wavefront == "spherical")
        check_clear(drop, type(array).__name__, start_of(array.position), (1 + radius) * scene.wavelength)


def _users_end(scene: Scene, times_s: Floats) -> End:
    users = scene.users
    end = End("user", follow(user_motions(users), times_s), users.gain_dbi, antenna=antenna_of(users))
    if users.shape == (1, 1) and not end.antenna:
        return end
    look_at, spacing = users.look_at or start_of(scene.ris.position), users.spacing_wavelengths * scene.wavelength
    each = (orientation(f"User {k}", start_of(position), look_at, None) for k, position in enumerate(users.positions))
    return replace(end, terminals=tuple(Panel(users.shape, spacing, axes) for axes in each))


def hops(scene: Scene, ris: BDRIS, times_s: Floats, with_clutter: bool = False) -> dict[str, Hop]:
    """The five hops by their names in `Channels`, with `ris` for the scene's surface. Clutter follows targets."""

    def array(node: DFBS | BDRIS, look_at: object, gain_dbi: float, element: Element | None = None) -> End:
        kind = type(node).__name__
        axes = orientation(kind, start_of(node.position), look_at, node.up)
        panel = Panel(node.shape, node.spacing_wavelengths * scene.wavelength, axes)
        return End(kind, follow([(node.position, node.velocity)], times_s), gain_dbi, panel, element)

    site = start_of(scene.ris.position)
    if np.linalg.norm(site - start_of(scene.dfbs.position)) < 1e-9:
        raise InputError(f"DFBS and BDRIS are both at {checks.show_point(site)}: move one of them.")
    dfbs = array(scene.dfbs, scene.dfbs.look_at or site, scene.dfbs.gain_dbi)
    dfbs = replace(dfbs, antenna=antenna_of(scene.dfbs))
    element = ris.element or Element()
    surface = array(ris, ris.look_at, element.gain_dbi(ris.spacing_wavelengths), element)
    users = _users_end(scene, times_s)
    reflectors = (*scene.targets, *(scene.clutter if with_clutter else ()))
    targets = End("target", follow([(each.position, each.velocity) for each in reflectors], times_s))
    ends = {
        "dfbs_ris": (dfbs, surface),
        "ris_users": (surface, users),
        "dfbs_users": (dfbs, users),
        "ris_targets": (surface, targets),
        "dfbs_targets": (dfbs, targets),
    }
    shift, grid = start_of(ris.position) - site, grid_of(scene, ris)
    return {
        name: Hop(name, near, far, times_s, scene.carrier_hz, scene.blockers, shift * ("ris" in name), grid)
        for name, (near, far) in ends.items()
    }
