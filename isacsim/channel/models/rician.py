"""Free-space power with Rician fading."""

from dataclasses import dataclass

from torch import Tensor

from isacsim.base import checks
from isacsim.base.units import from_db
from isacsim.scene.geometry import Hop
from isacsim.scene.propagation import Fading, Waves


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

    def link(self, hop: Hop, waves: Waves) -> Tensor:
        if hop.far.kind == "target":
            return waves.line_of_sight(hop.friis_gain, self.spherical)
        return self.mixed(waves, hop.friis_gain, 1 / (1 + from_db(self.k_db)))
