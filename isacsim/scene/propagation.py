"""Descriptions of the propagation models. `isacsim.channel` holds their mathematics."""

import hashlib
import importlib.util
import os
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path

from isacsim import checks
from isacsim.errors import InputError, missing_extra


@dataclass(frozen=True)
class Propagation:
    """How waves travel between the nodes of a scene."""


@dataclass(frozen=True, kw_only=True)
class Analytic(Propagation):
    """A model built on each link's line-of-sight wave.

    Args:
        spherical: Whether that wave takes the exact distance and angle of each element, as the near field needs.
    """

    spherical: bool = False

    def __post_init__(self) -> None:
        checks.store(self, spherical=checks.flag(f"{type(self).__name__} spherical", self.spherical))


@dataclass(frozen=True, kw_only=True)
class Fading(Analytic):
    """A model with scattering.

    Args:
        correlated: Whether surface elements d apart have the correlation sinc(2 d / lambda) of isotropic scattering.
    """

    correlated: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.store(self, correlated=checks.flag(f"{type(self).__name__} correlated", self.correlated))


@dataclass(frozen=True)
class FreeSpace(Analytic):
    """The line-of-sight wave alone."""


@dataclass(frozen=True)
class Rician(Fading):
    """Free-space power, shared between the line-of-sight wave and scattering that decorrelates with motion.

    Args:
        k_db: Line-of-sight power over scattered power. Links to targets are not scattered.
    """

    k_db: float = 10.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.store(self, k_db=checks.level("Rician k_db", self.k_db))


@dataclass(frozen=True)
class Rayleigh(Fading):
    """The paper's model: independent Gaussian entries with the power reference * distance^-exponent.

    As in the paper, the hop to a target is a bare steering vector with no path loss, there is no direct echo, and
    the reflectivity is Gaussian with the target's RCS as its mean power. SNR_r is therefore no link budget.
    """

    reference_db: float = -30.0
    dfbs_ris_exponent: float = 2.0
    ris_users_exponent: float = 2.8
    dfbs_users_exponent: float = 4.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.store(self, reference_db=checks.number("Rayleigh reference_db", self.reference_db, -300, 0))
        for name in ("dfbs_ris_exponent", "ris_users_exponent", "dfbs_users_exponent"):
            checks.store(self, **{name: checks.number(f"Rayleigh {name}", getattr(self, name), 0, 10)})


@dataclass(frozen=True)
class TR38901(Fading):
    """The large-scale part of 3GPP TR 38.901. A link that crosses a blocker has no line of sight.

    Links to targets follow the radar equation, with the blockers' own losses.

    Args:
        environment: "UMi" (street canyon), "UMa" or "InH" (office).
        shadowing: Whether to add log-normal shadowing, correlated along each track.
        k_db: The Rician factor in line of sight. By default each link draws its own in each trial.
    """

    environment: str = "UMi"
    shadowing: bool = True
    k_db: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.environment not in ("UMi", "UMa", "InH"):
            raise InputError(f"TR38901 environment is {self.environment!r}: use 'UMi', 'UMa' or 'InH'.")
        checks.store(
            self,
            shadowing=checks.flag("TR38901 shadowing", self.shadowing),
            k_db=None if self.k_db is None else checks.level("TR38901 k_db", self.k_db),
        )


@dataclass(frozen=True)
class RayTraced(Propagation):
    """Every link traced by Sionna RT, with vertical polarisation. It needs the extra [raytrace].

    Args:
        scene: The name of a scene that Sionna ships, such as "munich"; a Mitsuba XML file; or None for empty space.
        max_depth: The most interactions along a path.
        rays: Shot from each source in search of paths.
        refraction: Whether waves pass through walls, which Sionna takes as thin slabs.
        diffraction: Whether they bend round wedges.
    """

    scene: str | os.PathLike[str] | None = None
    max_depth: int = 3
    _: KW_ONLY
    rays: int = 200_000
    refraction: bool = False
    diffraction: bool = False
    # So that an edited file is never served from a cache or a checkpoint.
    _digest: str = field(default="", init=False, repr=False)

    def __post_init__(self) -> None:
        checks.store(
            self,
            max_depth=checks.count("RayTraced max_depth", self.max_depth, 20, low=0),
            rays=checks.count("RayTraced rays", self.rays, 10**8),
            refraction=checks.flag("RayTraced refraction", self.refraction),
            diffraction=checks.flag("RayTraced diffraction", self.diffraction),
        )
        shipped = _shipped_scenes()
        if self.scene is None:
            return
        name = os.fspath(checks.instance("RayTraced scene", self.scene, (str, os.PathLike), "'munich'"))
        if name not in shipped and not os.path.isfile(name):
            raise InputError(f"RayTraced scene {name!r} is no file, and none of Sionna's: {', '.join(shipped)}.")
        checks.store(self, scene=name if name in shipped else os.path.abspath(name))
        checks.store(self, _digest=hashlib.sha256(Path(str(self._file)).read_bytes()).hexdigest())

    @property
    def _file(self) -> str | None:
        return None if self.scene is None else str(_shipped_scenes().get(str(self.scene), self.scene))


def _shipped_scenes() -> dict[str, Path]:
    """Sionna's own scene files by name, found without importing it."""
    spec = importlib.util.find_spec("sionna")
    folders = [Path(root, "rt", "scenes") for root in (spec and spec.submodule_search_locations) or ()]
    found = {path.stem: path for folder in folders for path in sorted(folder.glob("*/*.xml"))}
    if not found:
        raise missing_extra("RayTraced", "raytrace")
    return found
