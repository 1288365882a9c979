"""A place with its base station, surface, users, targets and blockers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from isacsim import checks, limits
from isacsim.errors import InputError
from isacsim.scene.blockers import Blocker
from isacsim.scene.geometry import check_apart, hops
from isacsim.scene.nodes import BDRIS, DFBS, Target, Users
from isacsim.scene.propagation import FreeSpace, Propagation, RayTraced
from isacsim.units import SPEED_OF_LIGHT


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
        if self.blockers and isinstance(self.propagation, RayTraced):
            raise InputError("RayTraced takes its obstacles from the Sionna scene: put the blockers there.")
        checks.store(self, carrier_hz=carrier_hz)
        limits.frame_fits(self.ris.elements, math.prod(self.dfbs.shape), len(self.users.positions), len(self.targets))
        check_apart(hops(self, self.ris, np.zeros(1)), self.wavelength)

    @property
    def wavelength(self) -> float:
        return SPEED_OF_LIGHT / self.carrier_hz
