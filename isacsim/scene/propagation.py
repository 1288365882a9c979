"""Descriptions of the propagation models. `isacsim.channel` holds their mathematics."""

from dataclasses import dataclass

from isacsim import checks


@dataclass(frozen=True)
class Propagation:
    """How waves travel between the nodes of a scene."""


@dataclass(frozen=True)
class FreeSpace(Propagation):
    """The line-of-sight wave alone."""


@dataclass(frozen=True)
class Rician(Propagation):
    """Free-space power, shared between the line-of-sight wave and scattering that decorrelates with motion.

    Args:
        k_db: Line-of-sight power over scattered power. Links to targets are not scattered.
    """

    k_db: float = 10.0

    def __post_init__(self) -> None:
        checks.store(self, k_db=checks.level("Rician k_db", self.k_db))


@dataclass(frozen=True)
class Rayleigh(Propagation):
    """The paper's model: independent Gaussian entries with the power reference * distance^-exponent.

    As in the paper, the hop to a target is a bare steering vector with no path loss, there is no direct echo, and
    the reflectivity is Gaussian with the target's RCS as its mean power. SNR_r is therefore no link budget.
    """

    reference_db: float = -30.0
    dfbs_ris_exponent: float = 2.0
    ris_users_exponent: float = 2.8
    dfbs_users_exponent: float = 4.0

    def __post_init__(self) -> None:
        checks.store(self, reference_db=checks.number("Rayleigh reference_db", self.reference_db, -300, 0))
        for name in ("dfbs_ris_exponent", "ris_users_exponent", "dfbs_users_exponent"):
            checks.store(self, **{name: checks.number(f"Rayleigh {name}", getattr(self, name), 0, 10)})
