"""The band of a wideband scene."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from isacsim.base import checks, limits
from isacsim.base.errors import InputError, Notice
from isacsim.base.tracebacks import warn_user
from isacsim.scene.motion import Floats


@dataclass(frozen=True)
class OFDM:
    """A band of orthogonal frequency-division multiplexing, for a `Scene`.

    Subcarrier n lies (n - subcarriers // 2) bandwidth_hz / subcarriers from the carrier.

    Examples:
        >>> from isacsim import OFDM
        >>> OFDM(bandwidth_hz=100e6, subcarriers=64).spacing_hz
        1562500.0
    """

    bandwidth_hz: float
    subcarriers: int

    def __post_init__(self) -> None:
        checks.store(
            self,
            bandwidth_hz=checks.positive("OFDM bandwidth_hz", self.bandwidth_hz),
            subcarriers=checks.count("OFDM subcarriers", self.subcarriers, limits.SUBCARRIERS),
        )
        for notice in self.notices():
            warn_user(notice.text)

    @property
    def spacing_hz(self) -> float:
        return self.bandwidth_hz / self.subcarriers

    @property
    def offsets_hz(self) -> Floats:
        """Of each subcarrier from the carrier."""
        return np.asarray((np.arange(self.subcarriers) - self.subcarriers // 2) * self.spacing_hz)

    def check(self, carrier_hz: float) -> None:
        """Refuse a band that reaches zero frequency."""
        if self.bandwidth_hz >= 2 * carrier_hz:
            raise InputError(
                f"A band of {self.bandwidth_hz:g} Hz about a carrier of {carrier_hz:g} Hz reaches zero frequency: "
                "use a smaller bandwidth_hz."
            )

    def notices(self) -> Iterator[Notice]:
        """A notice if the bandwidth looks as if it were in another unit."""
        if (hertz := self.bandwidth_hz) < 1e4:
            yield Notice(
                "bandwidth", f"OFDM bandwidth_hz is {hertz:g} Hz. If that is in MHz, write {hertz:g}e6.", given=True
            )
