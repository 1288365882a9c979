"""What a controller knows of the channels."""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from isacsim.base import checks, limits
from isacsim.base.errors import InputError, Notice
from isacsim.base.tracebacks import warn_user

Frames = NDArray[np.int64]


@dataclass(frozen=True)
class Tracker:
    """A radar that searches for targets in the echoes, and follows them. It needs a Scene with a band.

    Args:
        max_speed_m_s: The fastest target to expect. It spaces a dwell's symbols, and sets how sharply a track can turn.
        symbols: In each dwell. More see weaker and slower targets, and take more time from the users.
        false_alarm: The probability that noise passes the threshold in one cell of a range-Doppler map.

    Examples:
        >>> from isacsim import Knowledge, Tracker
        >>> knowledge = Knowledge(tracker=Tracker(max_speed_m_s=20))  # give it to a Scenario or a Deployment
    """

    max_speed_m_s: float = 20.0
    symbols: int = 32
    false_alarm: float = 1e-6

    def __post_init__(self) -> None:
        checks.store(
            self,
            max_speed_m_s=checks.number("Tracker max_speed_m_s", self.max_speed_m_s, 0.01, 1e5),
            symbols=checks.count("Tracker symbols", self.symbols, limits.DWELL_SYMBOLS, low=16),
            false_alarm=checks.number("Tracker false_alarm", self.false_alarm, 1e-14, 1e-2),
        )


@dataclass(frozen=True)
class Pilots:
    """The users' links are estimated from uplink pilots, while the surface steps through some patterns.

    With K users of U antennas, every rate is multiplied by 1 - K U patterns / coherence_symbols.

    Each pattern lasts one symbol for each antenna of each user. The link from the DFBS to the surface is known.

    Args:
        patterns: How many. By default, one more than the surfaces have ports.
        power_dbm: Of each user, over all of its antennas and any band.
        coherence_symbols: How long an estimate serves, its own pilots included. Rates lose the pilots' share of that.

    Examples:
        >>> from isacsim import Knowledge, Pilots
        >>> knowledge = Knowledge(pilots=Pilots(patterns=33, power_dbm=23, coherence_symbols=2000))
    """

    patterns: int | None = None
    power_dbm: float = 23.0
    coherence_symbols: float = 2000

    def __post_init__(self) -> None:
        if self.patterns is not None:
            checks.store(self, patterns=checks.count("Pilots patterns", self.patterns, limits.PILOT_PATTERNS))
        checks.store(
            self,
            power_dbm=checks.level("Pilots power_dbm", self.power_dbm),
            coherence_symbols=checks.positive("Pilots coherence_symbols", self.coherence_symbols),
        )

    def count(self, elements: int) -> int:
        """Of the patterns, on a surface of this size."""
        return self.patterns or elements + 1

    def overhead(self, elements: int, user_rows: int) -> float:
        """The share of the symbols that it takes, for users with so many antennas in all."""
        return self.count(elements) * user_rows / self.coherence_symbols


@dataclass(frozen=True)
class Knowledge:
    """What a controller knows of the channels. The default is perfect knowledge.

    The controller designs on an estimate, and the metrics use the true channels.

    Args:
        nmse_db: Power of the Gaussian error on G, on each user's links and on any between surfaces, relative to that
            link's own.
        target_error_m: Root-mean-square distance between each target and where it is believed to be.
        delay_frames: Age of the estimate when it is used.
        update_every: The surface and precoder are set in frames 0, n, 2n, ... and held in between.
        ideal_hardware: Whether it takes the surface for lossless and uncoupled. Its design is then realised on the
            true components as nearly as they allow.
        tracker: With one, it knows of the targets only what that has found.
        pilots: With these, it knows of the users' links only what they show. They take the place of `nmse_db`.

    Examples:
        >>> from isacsim import Knowledge
        >>> late_and_noisy = Knowledge(nmse_db=-20, delay_frames=1)  # give it to a Scenario or a Deployment
    """

    nmse_db: float | None = None
    target_error_m: float = 0.0
    delay_frames: int = 0
    update_every: int = 1
    ideal_hardware: bool = False
    tracker: Tracker | None = None
    pilots: Pilots | None = None

    def __post_init__(self) -> None:
        checks.store(
            self,
            nmse_db=None
            if checks.single(self.nmse_db) in (None, -math.inf)
            else checks.number("Knowledge nmse_db", self.nmse_db, -300, 100),
            target_error_m=checks.number("Knowledge target_error_m", self.target_error_m, 0, 1e6),
            delay_frames=checks.count("Knowledge delay_frames", self.delay_frames, limits.FRAMES, low=0),
            update_every=checks.count("Knowledge update_every", self.update_every, limits.FRAMES),
            ideal_hardware=checks.flag("Knowledge ideal_hardware", self.ideal_hardware),
        )
        if self.tracker is not None:
            checks.instance("Knowledge tracker", self.tracker, Tracker, "Tracker()")
            if self.target_error_m:
                raise InputError("Knowledge has a tracker, which makes its own errors: leave target_error_m out.")
        if self.pilots is not None:
            checks.instance("Knowledge pilots", self.pilots, Pilots, "Pilots()")
            if self.nmse_db is not None:
                raise InputError("Knowledge has pilots, which make their own errors: leave nmse_db out.")
        for notice in estimate_notice(self):
            warn_user(notice.text)

    @property
    def of_links(self) -> "Knowledge":
        """Without the tracker, which has no say in the estimates of the other links."""
        plain = copy.copy(self)
        checks.store(plain, tracker=None)
        return plain


def estimate_notice(knowledge: Knowledge) -> Iterator[Notice]:
    """A notice if the error outweighs the channel."""
    if (nmse_db := knowledge.nmse_db) is not None and nmse_db > 0:
        hint = (
            f"If that is a ratio, write {10 * math.log10(nmse_db):.3g}." if nmse_db < 1 else f"Was {-nmse_db:g} meant?"
        )
        text = f"Knowledge nmse_db is {nmse_db:g} dB, so the error outweighs the channel. {hint}"
        yield Notice("estimate", text, given=True)
