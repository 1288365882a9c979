"""The radar of one trial: how its tracks begin, go on and end."""

import numpy as np

from isacsim.channel.knowledge import Tracker
from isacsim.sensing.apertures import Aperture
from isacsim.sensing.data import Filters, Transmission, data_measurements, matched_filters, static_echoes
from isacsim.sensing.measurements import Measurement, Settings, direct_measurements, surface_measurements
from isacsim.sensing.schedule import Plan, Schedule
from isacsim.sensing.tracks import CONFIRMED, Track
from isacsim.sensing.waveform import Waveform

MOST_TRACKS = 16
# How long a track coasts, and how much a frame counts in which its target may be too slow to be told from clutter.
_COAST_S, _WHILE_SLOW = 1.0, 0.2
# Squared Mahalanobis distances: within which a measurement is a track's, and within which it starts no other.
_GATE, _SHADOW = 25, 50
# Likewise, within which an echo comes just from the direction of the surface.
_JUST_THERE = 9
# The least and the most that a target which stops adds to the static echo, over the amplitude that is expected of it.
_OWN_ECHO = (0.5, 2.5)
# In beamwidths. The data's echoes keep no track alive whose direction is more uncertain than this.
_LOST = 1.0


class Radar:
    """In each frame, call `advance`, send the dwells of its `plan`, and let it `hear` the echoes.

    Attributes:
        map: The last frame's range-Doppler map: of the surface's dwells, if there is a surface.
    """

    def __init__(
        self, tracker: Tracker, waveform: Waveform, frame_s: float, dfbs: Aperture, surface: Aperture | None
    ) -> None:
        self._tracker, self._waveform, self._frame_s = tracker, waveform, frame_s
        self.dfbs, self.surface = dfbs, surface
        self._schedule = Schedule(surface, waveform, frame_s) if surface else None
        self._tracks: list[Track] = []
        self.map = np.zeros((waveform.symbols, waveform.subcarriers))

    def advance(self) -> list[Track]:
        """The confirmed tracks, predicted to this frame."""
        for track in self._tracks:
            track.predict(self._frame_s, self._tracker.max_speed_m_s)
        return [track for track in self._tracks if track.is_confirmed]

    def plan(self) -> Plan:
        """The dwells of its surface."""
        assert self._schedule is not None
        return self._schedule.plan(self._tracks)

    def filters(self, sent: Transmission) -> Filters:
        """Through which it listens to the echoes of the data."""
        return matched_filters(list(self._tracks), self.dfbs, sent)

    def hear(self, echoes: np.ndarray, settings: Settings | None, sums: np.ndarray, filters: Filters) -> None:
        """The first dwell is the DFBS's own, and the rest are the surface's. `sums` are the filters' outputs."""
        false_alarm, waveform = self._tracker.false_alarm, self._waveform
        of_data = data_measurements(sums, filters, waveform, false_alarm)
        heard = self._paired([t for t in self._tracks if self._is_in_beam(t)], list(of_data))
        static = static_echoes(sums, filters, waveform)
        direct, self.map = direct_measurements(
            echoes[0], self.dfbs, waveform, false_alarm, settings.repeats if settings else 1
        )
        by_surface: list[Measurement] = []
        if self.surface and settings:
            hints = [of_data[each] for each in heard.values() if each.aperture is self.surface]
            by_surface, self.map = surface_measurements(
                echoes[1:], self.surface, settings, direct, waveform, false_alarm, hints
            )
        seen_by_surface = self._take_in(by_surface)
        seen_directly = self._take_in([x for x in direct if not self._came_by_surface(x, by_surface, settings)])
        for track in self._tracks:
            track.is_lit = track in heard
            if track in seen_by_surface or track in seen_directly:
                track.hits, track.missed = track.hits + 1, 0
            elif track.is_lit:
                # Beside a dwell's range and speed, these would count the same imperfections twice.
                track.update(heard[track])
                track.missed = 0
            else:
                self._miss(track, static.get(track, 0))
            if not track.missed:
                track.clutter = static.get(track, 0)
            if track not in seen_directly and self.surface in track.strengths:
                track.strengths.pop(self.dfbs, None)
        self._prune()

    def _is_in_beam(self, track: Track) -> bool:
        return any(track.spread(aperture).max() < _LOST for aperture in track.strengths)

    def _miss(self, track: Track, static: float) -> None:
        """A target has stopped if for a second frame it is not heard, and the static echo has gained by its own."""
        could_stand = track.is_confirmed and _OWN_ECHO[0] < static - track.clutter < _OWN_ECHO[1]
        if could_stand and track.is_stopped:
            track.stop(0)
        elif could_stand and track.missed == 1:
            track.stop(1.5 * self._frame_s)
            track.missed = _WHILE_SLOW
        is_slow = could_stand if track.is_stopped else track.is_confirmed and self._is_in_notch(track)
        track.missed += _WHILE_SLOW if is_slow else 1

    def _prune(self) -> None:
        """Drop the tracks that have coasted for too long, or that double another."""
        coast = max(2, _COAST_S / self._frame_s)
        alive = [t for t in self._tracks if t.missed <= (min(coast, t.hits) if t.is_confirmed else 1)]
        alive.sort(key=lambda track: -min(track.hits, CONFIRMED))
        distinct = [t for n, t in enumerate(alive) if not any(self._are_one(t, other) for other in alive[:n])]
        self._tracks = distinct[:MOST_TRACKS]

    def _paired(self, tracks: list[Track], measurements: list[Measurement]) -> dict[Track, Measurement]:
        """Each track with the measurement that suits it best, if one does. Confirmed tracks choose first."""
        pairs = [(t.distance(seen), t, seen) for t in tracks for seen in measurements if self._may_take(t, seen)]
        found: dict[Track, Measurement] = {}
        for (squared, _), track, seen in sorted(pairs, key=lambda pair: (not pair[1].is_confirmed, pair[0][1])):
            if squared < _GATE and track not in found and seen not in found.values():
                found[track] = seen
        return found

    def _may_take(self, track: Track, seen: Measurement) -> bool:
        return not self._is_first_look(track, seen) if seen.has_angles else seen.aperture in track.strengths

    def _take_in(self, measurements: list[Measurement]) -> list[Track]:
        """Give each track the measurement that suits it best, and start a track from each that suits none."""
        pairs = self._paired(self._tracks, measurements)
        for track, seen in pairs.items():
            track.update(seen)
        taken, used = list(pairs), list(pairs.values())
        for seen in measurements:
            if seen in used or not seen.aperture.resolves.any() or any(self._repeats(seen, other) for other in used):
                continue
            if any(t not in taken and self._may_take(t, seen) and t.distance(seen)[0] < _SHADOW for t in self._tracks):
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
        """Whether what the DFBS's own dwell heard is a strong echo through the surface, which never falls silent.

        It is if it comes just from the surface's direction, or from near that with an echo that the surface has heard.
        """
        if self.surface is None or settings is None or not self.dfbs.resolves.any():
            return False
        toward = self.dfbs.panel.axes[:2] @ self.dfbs.view(self.surface.centre)[1]
        off = abs(direct.values[2:] - toward) * self.dfbs.resolves
        if (off**2 < _JUST_THERE * direct.covariance.diagonal()[2:]).all():
            return True
        bins, counts = self._waveform.bins, np.array([self._waveform.subcarriers, self._waveform.symbols])
        apart = ((direct.values[:2] - each.values[:2] - (settings.feed_m, 0)) / bins for each in by_surface)
        is_heard = any((abs((each + counts / 2) % counts - counts / 2) < 0.5).all() for each in apart)
        return is_heard and bool((off < self.dfbs.beamwidths / 2).all())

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
