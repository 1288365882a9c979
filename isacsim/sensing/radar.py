"""The radar of one trial: where it dwells in each frame, and how its tracks begin, go on and end."""

import math

import numpy as np

from isacsim.channel.knowledge import Tracker
from isacsim.sensing.apertures import Aperture
from isacsim.sensing.measurements import Measurement, Settings, direct_measurements, surface_measurements
from isacsim.sensing.tracks import Track
from isacsim.sensing.waveform import Waveform

# The time for one scan of the space in front of the surface: while it follows no target, and while it does.
_SCAN_S = (0.4, 2.0)
# Dwells in a frame that search. Their mean is the reference for the direct echo, so they are never few.
LEAST_SEARCHES, MOST_SEARCHES = 8, 96
_SEARCH_SHARE, _TRACK_SHARE = 0.25, 0.25
# In beamwidths: between the search's beams, and from a track's predicted direction to its dwells.
_SEARCH_STEP, _SQUINT = 0.7, (0.25, 0.6)
_CONFIRMED, _COAST_S, MOST_TRACKS = 3, 1.0, 16
# Squared Mahalanobis distances: within which a measurement is a track's, and within which it starts no other.
_GATE, _SHADOW = 25, 50


class Radar:
    """In each frame, call `advance`, send the dwells towards its `aims`, and let it `hear` their echoes.

    Attributes:
        map: The last frame's range-Doppler map: of the surface's dwells, if there is a surface.
    """

    def __init__(
        self, tracker: Tracker, waveform: Waveform, frame_s: float, dfbs: Aperture, surface: Aperture | None
    ) -> None:
        self._tracker, self._waveform, self._frame_s, self.dfbs, self.surface = (
            tracker,
            waveform,
            frame_s,
            dfbs,
            surface,
        )
        self._tracks: list[Track] = []
        self._scans, self._unscanned = 0, np.zeros((0, 2))
        self.map = np.zeros((waveform.symbols, waveform.subcarriers))

    def advance(self) -> list[Track]:
        """The confirmed tracks, predicted to this frame."""
        for track in self._tracks:
            track.predict(self._frame_s, self._tracker.max_speed_m_s)
        return [track for track in self._tracks if track.hits >= _CONFIRMED]

    def aims(self) -> tuple[np.ndarray, int]:
        """The steering vector of each of the surface's dwells, [dwells, elements]; and how many, the last, search."""
        surface, room = self.surface, self._frame_s / self._waveform.dwell_s
        assert surface is not None
        aims = []
        for track in self._tracks[: max(1, int(_TRACK_SHARE * room / 4))]:
            (distance, _, *cosines), jacobian = track.expected(surface)
            spread = np.sqrt((jacobian @ track.covariance @ jacobian.T).diagonal()[2:])
            squint = np.diag(spread.clip(*np.outer(_SQUINT, surface.beamwidths)))[surface.resolves]
            aims.append(surface.steering(cosines + np.vstack([squint, -squint]), distance))
        is_following = any(t.hits >= _CONFIRMED and t.missed < 2 and surface in t.strengths for t in self._tracks)
        beams = len(surface.directions(_SEARCH_STEP))
        wanted = math.ceil(beams * self._frame_s / _SCAN_S[is_following])
        count = max(LEAST_SEARCHES, min(wanted, int(_SEARCH_SHARE * room), MOST_SEARCHES, beams))
        while len(self._unscanned) < count:
            # Every other scan looks between the beams of the one before.
            self._unscanned = np.vstack([self._unscanned, surface.directions(_SEARCH_STEP, self._scans % 2 / 2)])
            self._scans += 1
        search, self._unscanned = np.split(self._unscanned, [count])
        return np.vstack([*aims, surface.steering(search)]), count

    def hear(self, echoes: np.ndarray, settings: Settings | None) -> None:
        """The first dwell is the DFBS's own, and the rest are the surface's."""
        false_alarm = self._tracker.false_alarm
        direct, self.map = direct_measurements(echoes[0], self.dfbs, self._waveform, false_alarm)
        by_surface: list[Measurement] = []
        if self.surface and settings:
            by_surface, self.map = surface_measurements(
                echoes[1:], self.surface, settings, direct, self._waveform, false_alarm
            )
        seen_by_surface = self._take_in(by_surface)
        seen_directly = self._take_in(
            [each for each in direct if not self._came_by_surface(each, by_surface, settings)]
        )
        for track in self._tracks:
            if track in seen_by_surface or track in seen_directly:
                track.hits, track.missed = track.hits + 1, 0
            else:
                track.missed += 0.3 if track.hits >= _CONFIRMED and self._is_in_notch(track) else 1
            if track not in seen_directly and self.surface in track.strengths:
                track.strengths.pop(self.dfbs, None)
        coast = max(2, _COAST_S / self._frame_s)
        alive = [
            track
            for track in self._tracks
            if track.missed <= (min(coast, track.hits) if track.hits >= _CONFIRMED else 1)
        ]
        alive.sort(key=lambda track: -min(track.hits, _CONFIRMED))
        self._tracks = [t for n, t in enumerate(alive) if not any(self._are_one(t, other) for other in alive[:n])][
            :MOST_TRACKS
        ]

    def _take_in(self, measurements: list[Measurement]) -> list[Track]:
        """Give each track the measurement that suits it best, and start a track from each that suits none."""
        pairs = [(track.distance(seen), track, seen) for track in self._tracks for seen in measurements]
        taken, used = list[Track](), list[Measurement]()
        for (squared, _), track, seen in sorted(pairs, key=lambda pair: (pair[1].hits < _CONFIRMED, pair[0][1])):
            if squared < _GATE and track not in taken and seen not in used and not self._is_first_look(track, seen):
                track.update(seen)
                taken, used = [*taken, track], [*used, seen]
        for seen in measurements:
            if seen in used or not seen.aperture.resolves.any() or any(self._repeats(seen, other) for other in used):
                continue
            if any(
                squared < _SHADOW and s is seen and t not in taken and not self._is_first_look(t, s)
                for (squared, _), t, s in pairs
            ):
                continue
            new = Track.at(seen, self._tracker.max_speed_m_s)
            new.update(seen)
            old = next((t for t in self._tracks if self._is_first_look(t, seen) and self._look_alike(t, new)), None)
            if old is None:
                self._tracks.append(new)
            else:
                # The DFBS alone cannot tell height, or front from back, so the surface's first look places it anew.
                old.state, old.covariance, old.turn, old.has_height = (
                    new.state,
                    new.covariance,
                    new.turn,
                    new.has_height,
                )
                old.strengths |= new.strengths
            taken, used = [*taken, old or new], [*used, seen]
        return taken

    def _is_first_look(self, track: Track, seen: Measurement) -> bool:
        return seen.aperture is self.surface and self.surface not in track.strengths

    def _look_alike(self, a: Track, b: Track) -> bool:
        """Whether the DFBS would see the two at one range and direction."""
        (first, _), (second, _) = a.expected(self.dfbs), b.expected(self.dfbs)
        slack = 3 * np.sqrt(b.covariance[:3, :3].trace()) + self._waveform.range_bin_m / 2
        return bool(np.linalg.norm((first - second) * [1, 0, *(first[0] * self.dfbs.resolves)]) < slack)

    def _repeats(self, a: Measurement, b: Measurement) -> bool:
        """Whether two measurements are of one target, as its echoes by the surface one way and both ways are."""
        return bool((abs(a.values - b.values)[:2] < self._waveform.bins).all())

    def _came_by_surface(self, direct: Measurement, by_surface: list[Measurement], settings: Settings | None) -> bool:
        """Whether what the DFBS's own dwell heard is a strong echo through the surface, which never falls silent."""
        feed_m = settings.feed_m if settings else 0
        if self.surface is None or not by_surface:
            return False
        toward = self.dfbs.panel.axes[:2] @ self.dfbs.view(self.surface.centre)[1]
        is_from_it = (abs(direct.values[2:] - toward) < self.dfbs.beamwidths / 2)[self.dfbs.resolves].all()
        return bool(is_from_it) and any(
            (abs(direct.values[:2] - each.values[:2] - (feed_m, 0)) < self._waveform.bins / 2).all()
            for each in by_surface
        )

    def _is_in_notch(self, track: Track) -> bool:
        return any(
            abs(track.expected(aperture)[0][1]) < self._waveform.speed_bin_m_s / 2 for aperture in track.strengths
        )

    def _are_one(self, a: Track, b: Track) -> bool:
        """Whether a track that was missed lies on one that was seen, or one that only the DFBS saw looks like it."""
        if self.surface in b.strengths and self.surface not in a.strengths:
            return self._look_alike(a, b)
        return bool(
            np.linalg.norm(a.position - b.position) < self._waveform.range_bin_m / 2
            and np.linalg.norm(a.state[3:] - b.state[3:]) < 2 * self._waveform.speed_bin_m_s
        )
