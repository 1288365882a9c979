"""Where the surface dwells in each frame: on the tracks that need it, and through the space in front."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from isacsim.sensing.apertures import Aperture
from isacsim.sensing.tracks import Track
from isacsim.sensing.waveform import Waveform

# The time for one scan of the space in front of the surface: while it follows no target, and while it does.
_SCAN_S = (0.4, 2.0)
# Dwells in a frame that search. Their mean is the reference for the direct echo, so they are never few.
LEAST_SEARCHES, MOST_SEARCHES = 8, 96
_SEARCH_SHARE, _TRACK_SHARE = 0.25, 0.25
# In beamwidths: between the search's beams, and from a track's predicted direction to its dwells.
_SEARCH_STEP, _SQUINT = 0.7, (0.25, 0.6)
# In beamwidths: the uncertainty of a track's direction at which it gets dwells. Those are too weak if that reaches the
# second, or if the error of one measurement reaches the third.
_KNOWN, _VAGUE, _BLURRED = 0.025, 0.15, 0.04
# A measurement this far from the prediction, as a squared Mahalanobis distance, may be the start of a turn.
_SURPRISE = 0.7
# While it follows no target, or one that is too weak, the dwells grow until they take this share of the time.
_SHARE_WHEN_WEAK = 0.02


class Plan(NamedTuple):
    """The surface's dwells in one frame.

    Attributes:
        aims: The steering vector of each, [dwells, elements].
        searches: How many of them, which are the last, look for new targets.
        repeats: Each symbol is sent so many times in a row, and the radar adds those up.
    """

    aims: np.ndarray
    searches: int
    repeats: int


class Schedule:
    """It goes on through its scan from frame to frame."""

    def __init__(self, surface: Aperture, waveform: Waveform, frame_s: float) -> None:
        self._surface, self._waveform, self._frame_s = surface, waveform, frame_s
        self._room = frame_s / waveform.dwell_s()
        self._scans, self._unscanned = 0, np.zeros((0, 2))

    def plan(self, tracks: Sequence[Track]) -> Plan:
        surface = self._surface
        needy = [track for track in tracks if self._needs_dwells(track)]
        followed = [t for t in tracks if t.is_confirmed and t.missed < 2 and surface in t.strengths]
        search = self._search(is_following=bool(followed))
        around = map(self._around, needy[: max(1, int(_TRACK_SHARE * self._room / 4))])
        aims = np.vstack([*around, surface.steering(search)])
        is_weak = not followed or any(
            t.spread(surface).max() > _VAGUE or t.blur.get(surface, 0) > _BLURRED for t in followed
        )
        return Plan(aims, len(search), self._repeats(1 + len(aims)) if is_weak else 1)

    def _needs_dwells(self, track: Track) -> bool:
        is_steady = track.is_confirmed and track.is_lit and track.surprise < _SURPRISE
        return not is_steady or track.spread(self._surface).max() > _KNOWN

    def _repeats(self, dwells: int) -> int:
        """The dwells are interleaved, so one slot of each must also fit into half the time between two."""
        waveform = self._waveform
        slots_s = min(_SHARE_WHEN_WEAK * self._frame_s / waveform.symbols, waveform.interval_s / 2)
        return max(1, int(slots_s / dwells / waveform.symbol_s) - 1)

    def _around(self, track: Track) -> np.ndarray:
        """To each side of its direction, so that the echo's change between those tells the angles."""
        surface = self._surface
        distance, _, *cosines = track.expected(surface)[0]
        squint = np.diag(track.spread(surface).clip(*_SQUINT) * surface.beamwidths)[surface.resolves]
        return surface.steering(cosines + np.vstack([squint, -squint]), distance)

    def _search(self, is_following: bool) -> np.ndarray:
        """The next directions of the scan."""
        beams = len(self._surface.directions(_SEARCH_STEP))
        wanted = math.ceil(beams * self._frame_s / _SCAN_S[is_following])
        count = max(LEAST_SEARCHES, min(wanted, int(_SEARCH_SHARE * self._room), MOST_SEARCHES, beams))
        while len(self._unscanned) < count:
            # Every other scan looks between the beams of the one before.
            self._unscanned = np.vstack([self._unscanned, self._surface.directions(_SEARCH_STEP, self._scans % 2 / 2)])
            self._scans += 1
        search, self._unscanned = np.split(self._unscanned, [count])
        return search
