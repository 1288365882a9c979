"""What a propagation model must answer, and the simplest one. The others are in `channel/models/`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, Self

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from isacsim.base import checks, limits
from isacsim.base.errors import InputError, Notice
from isacsim.scene.blockers import Blocker
from isacsim.scene.geometry import Hop, check_apart, near_field_notices
from isacsim.scene.motion import Floats


class Waves(Protocol):
    """The parts of which a model builds the link of one hop.

    Each is [..., times, subcarriers, far elements or antennas, near elements], and a power gain is [..., times, links].
    """

    @property
    def device(self) -> torch.device: ...

    def line_of_sight(self, gain: Floats, spherical: bool) -> Tensor:
        """The direct wave, with the phases of both arrays."""

    def scattered(self, gain: Floats, correlated: bool, mean_delay_s: Floats | float) -> Tensor:
        """Gaussian entries for each trial, which decorrelate as the ends move, and over the band.

        They arrive after the direct wave, by an exponential delay with this mean.
        """

    def streams(self, purpose: str, *more: int) -> list[np.random.Generator]:
        """A random stream for each trial, which serves this hop and purpose alone."""


@dataclass(frozen=True)
class Propagation(ABC):
    """How waves travel between the nodes of a scene. Only `link` has no default.

    Attributes:
        echoes_are_physical: Whether SNR_r is a link budget.
        fades_by_waves: Whether each link is one direct wave plus one call of `Waves.scattered`, with no other fading.
            An estimate from pilots may then use its statistics.
    """

    echoes_are_physical: ClassVar[bool] = True
    fades_by_waves: ClassVar[bool] = False

    def __init_subclass__(cls, **options: Any) -> None:
        """A subclass with a `link` of its own must say so anew."""
        super().__init_subclass__(**options)
        if "link" in vars(cls):
            cls.fades_by_waves = vars(cls).get("fades_by_waves", False)

    @abstractmethod
    def link(self, hop: Hop, waves: Waves) -> Tensor:
        """The hop's complex amplitude gains, as `Waves` shapes them, with trials if those differ."""

    @property
    def wavefront(self) -> str | None:
        """Of the one wave from an array to a target: "plane" or "spherical". None if there are many paths."""
        return None

    def reflectivity(self, hop: Hop, rcs_m2: Floats, waves: Waves) -> np.ndarray:
        """Each target's alpha, [..., targets]. By default it gives the radar equation."""
        return np.sqrt(rcs_m2) * math.sqrt(4 * math.pi) / hop.wavelength

    def blocked(self, hop: Hop) -> NDArray[np.bool_]:
        """Where something stands in the straight line, [times, links]."""
        return hop.blockage_db > 0

    def carries(self, hop: Hop) -> NDArray[np.bool_]:
        """Where any power passes, [times, links]."""
        return hop.friis_gain > 0

    def check(self, blockers: Sequence[Blocker], elements: int) -> None:
        """Refuse blockers that it cannot honour, or a surface that is too large for it."""
        return None

    def check_hops(self, hops: Mapping[str, Hop]) -> None:
        """Refuse places where it cannot give a link."""
        check_apart(hops, self.wavefront == "spherical")

    def notices(self, hops: Mapping[str, Hop]) -> Iterator[Notice]:
        """Each way in which it is inaccurate on these hops, which lack the surface's if no deployment uses that."""
        if self.wavefront != "spherical":
            yield from near_field_notices(hops)

    def typical_spread_s(self, hop: Hop) -> float:
        """The root-mean-square delay spread of its links, at the most."""
        return 0

    def narrowband_notices(self) -> Iterator[Notice]:
        """For a scene with no band."""
        return iter(())

    def digest(self) -> str:
        """Of the content of any files that it reads, as they are now."""
        return ""

    def for_maps(self) -> Self:
        """Without whatever would only add speckle to a map of coverage."""
        return self


@dataclass(frozen=True, kw_only=True)
class Analytic(Propagation):
    """A model built on each link's line-of-sight wave.

    Args:
        spherical: Whether that wave takes the exact distance and angle of each element, as the near field needs.
    """

    spherical: bool = False

    def __post_init__(self) -> None:
        checks.store(self, spherical=checks.flag(f"{type(self).__name__} spherical", self.spherical))

    @property
    def wavefront(self) -> str:
        return "spherical" if self.spherical else "plane"


@dataclass(frozen=True, kw_only=True)
class Fading(Analytic):
    """A model with scattering.

    Args:
        correlated: Whether surface elements d apart have the correlation sinc(2 d / lambda) of isotropic scattering.
            Dipoles have their own correlation in any case.
        delay_spread_s: The root-mean-square delay spread of each scattered link, its direct wave included.
    """

    correlated: bool = False
    delay_spread_s: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.store(self, correlated=checks.flag(f"{type(self).__name__} correlated", self.correlated))
        if (spread := self.delay_spread_s) is not None:
            name = f"{type(self).__name__} delay_spread_s"
            if (spread := checks.number(name, spread, 0)) > 1e-2:
                raise InputError(
                    f"{name} is {spread:g} s, longer than any real one: for {spread:g} ns write {spread:g}e-9."
                )
            checks.store(self, delay_spread_s=spread)

    def typical_spread_s(self, hop: Hop) -> float:
        return self.delay_spread_s or 0

    def narrowband_notices(self) -> Iterator[Notice]:
        if self.delay_spread_s:
            yield Notice(
                "delay spread",
                f"{type(self).__name__} delay_spread_s has no effect with no band: give the Scene band=OFDM(...).",
            )

    def check(self, blockers: Sequence[Blocker], elements: int) -> None:
        if self.correlated:
            what = "Correlated scattering needs a dense matrix, and the number of elements"
            limits.at_most(what, elements, limits.CORRELATED_ELEMENTS, "use correlated=False")

    def checked_k_db(self, k_db: object, name: str = "k_db") -> float:
        """A Rician factor. Infinity is no scattering, and minus infinity nothing else."""
        k_db = checks.single(k_db)
        if isinstance(k_db, float) and math.isinf(k_db):
            return k_db
        return checks.level(f"{type(self).__name__} {name}", k_db)

    def mixed(self, waves: Waves, gain: Floats, scattered_share: Floats | float, spread_s: Floats | float) -> Tensor:
        """A Rician link of this power gain and delay spread."""
        mean_delay_s = spread_s / np.sqrt(np.maximum(scattered_share * (2 - scattered_share), 1e-12))
        scattered = waves.scattered(gain * scattered_share, self.correlated, mean_delay_s)
        return scattered + waves.line_of_sight(gain * (1 - scattered_share), self.spherical)


@dataclass(frozen=True)
class FreeSpace(Analytic):
    """Propagation by the line-of-sight wave alone.

    Over the distance d, the amplitude is sqrt(antenna gains) wavelength / (4 pi d), and the phase is
    -2 pi d / wavelength. With `spherical`, each pair of elements has its own d, as the near field needs.

    Examples:
        >>> from isacsim import FreeSpace
        >>> near_field = FreeSpace(spherical=True)  # give it to a Scene as its propagation
    """

    fades_by_waves = True

    def link(self, hop: Hop, waves: Waves) -> Tensor:
        return waves.line_of_sight(hop.friis_gain, self.spherical)
