"""A place with its base station, surface, users, targets and blockers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from isacsim.base import checks, limits
from isacsim.base.errors import InputError
from isacsim.base.units import SPEED_OF_LIGHT
from isacsim.scene.arrays import Panel, orientation
from isacsim.scene.blockers import Blocker
from isacsim.scene.geometry import End, Hop
from isacsim.scene.motion import Floats, follow, start_of
from isacsim.scene.nodes import BDRIS, DFBS, Target, Users, user_motions
from isacsim.scene.propagation import FreeSpace, Propagation


@dataclass(frozen=True)
class Scene:
    """What exists and where. Lengths are in metres, and z is up."""

    carrier_hz: float
    dfbs: DFBS
    ris: BDRIS
    users: Users
    targets: Sequence[Target] = ()
    blockers: Sequence[Blocker] = ()
    propagation: Propagation = field(default_factory=FreeSpace)

    def __post_init__(self) -> None:
        carrier_hz = checks.positive("Scene carrier_hz", self.carrier_hz, 1e13)
        if carrier_hz < 1e6:
            unit, factor = ("GHz", "e9") if carrier_hz < 400 else ("MHz", "e6")
            given = f"{carrier_hz:g}"
            raise InputError(f"Scene carrier_hz is {given}, below 1 MHz: for {given} {unit} write {given}{factor}.")
        checks.instance("Scene dfbs", self.dfbs, DFBS, "DFBS(position=(0, 0, 8))")
        checks.instance("Scene ris", self.ris, BDRIS, "BDRIS(position=(15, 15, 5), shape=(8, 8), look_at=(15, 0, 5))")
        checks.instance("Scene users", self.users, Users, "Users(positions=[(25, 2, 1.5)])")
        checks.instance("Scene propagation", self.propagation, Propagation, "Rician(k_db=10)")
        for name, kind, limit in (("targets", Target, limits.TARGETS), ("blockers", Blocker, limits.BLOCKERS)):
            given = getattr(self, name)
            things = (given,) if isinstance(given, kind) else () if given is None else given
            things = checks.sequence(f"Scene {name}", things, f"{kind.__name__}s")
            limits.at_most(f"The number of {name}", len(things), limit)
            for thing in things:
                checks.instance(f"Each of Scene {name}", thing, kind, f"{kind.__name__}(...)")
            checks.store(self, **{name: things})
        self.propagation.check(self.blockers, 0)
        if not (self.users.positions or self.targets):
            raise InputError("The Scene has no users and no targets: give at least one of either.")
        checks.store(self, carrier_hz=carrier_hz)
        limits.frame_fits(self.ris.elements, math.prod(self.dfbs.shape), len(self.users.positions), len(self.targets))
        self.propagation.check_hops(hops(self, self.ris, np.zeros(1)))

    @property
    def wavelength(self) -> float:
        return SPEED_OF_LIGHT / self.carrier_hz


def hops(scene: Scene, ris: BDRIS, times_s: Floats) -> dict[str, Hop]:
    """The five hops by their names in `Channels`, with `ris` in place of the scene's surface."""

    def array(node: DFBS | BDRIS, look_at: object, gain_dbi: float) -> End:
        kind = type(node).__name__
        axes = orientation(kind, start_of(node.position), look_at, node.up)
        panel = Panel(node.shape, node.spacing_wavelengths * scene.wavelength, axes)
        return End(kind, follow([(node.position, node.velocity)], times_s), gain_dbi, panel)

    site = start_of(scene.ris.position)
    if np.linalg.norm(site - start_of(scene.dfbs.position)) < 1e-9:
        raise InputError(f"DFBS and BDRIS are both at {checks.show_point(site)}: move one of them.")
    dfbs = array(scene.dfbs, scene.dfbs.look_at or site, scene.dfbs.gain_dbi)
    surface = array(ris, ris.look_at, 10 * np.log10(4 * np.pi * ris.spacing_wavelengths**2))
    users = End("user", follow(user_motions(scene.users), times_s), scene.users.gain_dbi)
    targets = End("target", follow([(target.position, target.velocity) for target in scene.targets], times_s))
    ends = {
        "dfbs_ris": (dfbs, surface),
        "ris_users": (surface, users),
        "dfbs_users": (dfbs, users),
        "ris_targets": (surface, targets),
        "dfbs_targets": (dfbs, targets),
    }
    shift = start_of(ris.position) - site
    return {
        name: Hop(name, near, far, times_s, scene.carrier_hz, scene.blockers, shift * ("ris" in name))
        for name, (near, far) in ends.items()
    }
