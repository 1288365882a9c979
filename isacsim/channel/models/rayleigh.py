"""The channel model of the paper's experiments."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from torch import Tensor

from isacsim.base import checks
from isacsim.base.errors import Notice
from isacsim.base.tensors import complex_normal
from isacsim.base.units import from_db
from isacsim.scene.geometry import Hop
from isacsim.scene.motion import Floats
from isacsim.scene.propagation import Fading, Waves


@dataclass(frozen=True)
class Rayleigh(Fading):
    """The paper's propagation: independent Gaussian entries with the power reference * distance^-exponent.

    The distance is in metres, and `reference_db` is the power gain at 1 m.

    As in the paper, the hop to a target is a bare steering vector with no path loss, there is no direct echo, and
    the reflectivity is Gaussian with the target's RCS as its mean power. SNR_r is therefore no link budget.
    A link to a surface from another, or from a `Receiver`, has the `dfbs_ris_exponent`.

    Examples:
        >>> from isacsim import Rayleigh
        >>> propagation = Rayleigh(reference_db=-30, ris_users_exponent=2.8)  # give it to a Scene
    """

    reference_db: float = -30.0
    dfbs_ris_exponent: float = 2.0
    ris_users_exponent: float = 2.8
    dfbs_users_exponent: float = 4.0

    echoes_are_physical = False
    fades_by_waves = True

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.store(self, reference_db=checks.number("Rayleigh reference_db", self.reference_db, -300, 0))
        for name in ("dfbs_ris_exponent", "ris_users_exponent", "dfbs_users_exponent"):
            checks.store(self, **{name: checks.number(f"Rayleigh {name}", getattr(self, name), 0, 10)})

    def link(self, hop: Hop, waves: Waves) -> Tensor:
        gain = hop.transmission * (hop.cosine > 0) * hop.antenna_gain
        if hop.far.kind == "target":
            return waves.line_of_sight(gain * (hop.near.kind == "BDRIS" or hop.near.is_on_surface), self.spherical)
        exponent = self.dfbs_ris_exponent if hop.far.kind == "BDRIS" else getattr(self, f"{hop.name}_exponent")
        return waves.scattered(
            gain * from_db(self.reference_db) * hop.distance**-exponent, self.correlated, self.delay_spread_s or 0
        )

    def reflectivity(self, hop: Hop, rcs_m2: Floats, waves: Waves) -> np.ndarray:
        draws = [complex_normal(rng, len(rcs_m2)) for rng in waves.streams("reflectivity")]
        return np.sqrt(rcs_m2) * np.stack(draws)[:, None]

    def notices(self, hops: Mapping[str, Hop]) -> Iterator[Notice]:
        # It models no aperture, and so has no near field.
        return iter(())
