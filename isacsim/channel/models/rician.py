"""Free-space power with Rician fading."""

from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass

from torch import Tensor

from isacsim.base import checks
from isacsim.base.errors import Notice
from isacsim.base.units import from_db
from isacsim.scene.geometry import Hop
from isacsim.scene.propagation import Fading, Waves
from isacsim.scene.slips import LARGEST_K_DB, ratio_as_db


@dataclass(frozen=True)
class Rician(Fading):
    """Propagation by a line-of-sight wave and by scattering, which share the power of free space.

    With K = 10^(k_db / 10), a link is sqrt(K / (K + 1)) times that wave, plus sqrt(1 / (K + 1)) times Gaussian
    scattering. The scattering changes as the link's ends move. `correlated` correlates it over a surface's elements,
    and `delay_spread_s` spreads it in time, for a band. `spherical` is as for `FreeSpace`.

    Args:
        k_db: Line-of-sight power over scattered power. Links to targets are not scattered.
        feed_k_db: The same for the links that feed a surface, from the DFBS or from another surface, if that differs.
            Infinity is pure line of sight.

    Examples:
        >>> from isacsim import Rician
        >>> near_line_of_sight = Rician(k_db=10)
        >>> rayleigh_fading = Rician(k_db=float("-inf"))
    """

    k_db: float = 10.0
    _: KW_ONLY
    feed_k_db: float | None = None

    fades_by_waves = True

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.store(self, k_db=self.checked_k_db(self.k_db))
        if self.feed_k_db is not None:
            checks.store(self, feed_k_db=self.checked_k_db(self.feed_k_db, name="feed_k_db"))

    def notices(self, hops: Mapping[str, Hop]) -> Iterator[Notice]:
        yield from super().notices(hops)
        yield from ratio_as_db("Rician k_db", self.k_db, LARGEST_K_DB)
        yield from ratio_as_db("Rician feed_k_db", self.feed_k_db, LARGEST_K_DB)

    def link(self, hop: Hop, waves: Waves) -> Tensor:
        if hop.far.kind == "target":
            return waves.line_of_sight(hop.friis_gain, self.spherical)
        k_db = self.k_db if self.feed_k_db is None or hop.far.kind != "BDRIS" else self.feed_k_db
        return self.mixed(waves, hop.friis_gain, 1 / (1 + from_db(k_db)), self.delay_spread_s or 0)
