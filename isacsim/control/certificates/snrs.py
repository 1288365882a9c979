"""Bounds on SNR_c, on each echo, and on their weighted mean in dB, for one frame and a free beam."""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy

from isacsim.base.numerics import TINY
from isacsim.control.certificates.covering import covered_db
from isacsim.control.certificates.support import Array, Reals, Support

# The corners multiply with the users, so these are covered in blocks of their strongest modes. A closed form bounds the
# modes after those, any below this share of the strongest amplitude, and the targets after so many.
_BLOCKS, _FAINT_MODE, _TARGETS = (3, 2), 1e-3, 3
# A covering takes about a second at this effort, which is its cuts times the operations of a step.
_EFFORT = 5e7
# The most cuts. With room for fewer than the second, the surface counts as fully connected, which costs less.
_MOST_CUTS, _ENOUGH_CUTS, _FEWEST_CUTS = 500, 100, 24
# Below this weight of the targets, bounding each side apart can be the tighter.
_SLIGHT_WEIGHT = 0.01
_LOG_PER_DB = math.log(10) / 10


@dataclass(frozen=True, eq=False)
class Rows:
    """Some rows of E: their links from the surface and from the DFBS, and their values in the guiding design."""

    outgoing: Array
    direct: Array
    found: Array

    def __len__(self) -> int:
        return len(self.direct)

    def __getitem__(self, index: slice) -> "Rows":
        return Rows(self.outgoing[index], self.direct[index], self.found[index])

    def mixed(self, matrix: Array | Reals) -> "Rows":
        return Rows(matrix @ self.outgoing, matrix @ self.direct, matrix @ self.found)

    @property
    def reach(self) -> float:
        """The most that their spectral norm can be, under a feed of unit norm."""
        return sum(float(np.linalg.norm(link, 2)) for link in (self.outgoing, self.direct) if link.size) + TINY


@dataclass(frozen=True, eq=False)
class OneBeam:
    """A frame, whose surface has groups of this `size`. The feed `incoming` has unit spectral norm."""

    incoming: Array
    users: Rows
    targets: Rows
    size: int
    beam: Array

    @staticmethod
    def of(incoming: Array, rows: Rows, users: int, size: int, precoder: Array) -> "OneBeam":
        feed = np.linalg.norm(incoming, 2) if incoming.size else 0.0
        rows = replace(rows, outgoing=rows.outgoing * feed)
        return OneBeam(incoming / (feed or 1), rows[:users], rows[users:], size, _strongest_beam(precoder.conj().T))

    def snr_c(self) -> float:
        return math.exp(self._for_all_users(self.targets[:0], 0))

    def echoes(self) -> Reals:
        """Each target's SNR, which is at most ||u||^4."""
        each = [self.targets[n : n + 1] for n in range(len(self.targets))]
        return np.exp([2 * self._log_bound(row, row[:0], 0) for row in each])

    def mean_in_db(self, beta: float) -> float:
        """SNR_c^(1 - beta) SNR_r^beta, for 0 < beta < 1. To the power 1 / beta, it is a sum over the targets."""
        if not self.incoming.size:
            return _without_surface(self.users.direct, self.targets.direct, beta)
        each = sorted((self.targets[n : n + 1] for n in range(len(self.targets))), key=lambda row: -row.reach)
        logs = [self._for_all_users(row, beta) for row in each[:_TARGETS]]
        logs += [_closed_form(self.users, row, beta) for row in each[_TARGETS:]]
        apart = self.snr_c() ** (1 - beta) * self.echoes().sum() ** beta if beta < _SLIGHT_WEIGHT else math.inf
        return min(math.exp(_log_sum(logs, beta)), apart)

    def _for_all_users(self, target: Rows, beta: float) -> float:
        """The logarithm, with one target or none. To the power 1 / (1 - beta), it is a sum over the users' modes."""
        if not self.incoming.size or not len(self.users):
            return _closed_form(self.users, target, beta)
        vectors, values, _ = np.linalg.svd(np.hstack([self.users.outgoing, self.users.direct]), full_matrices=False)
        modes, strong = self.users.mixed(vectors.conj().T), int((values > _FAINT_MODE * values[0]).sum())
        logs, first = [], 0
        for count in _BLOCKS:
            if first < (end := min(first + count, strong)):
                logs.append(self._log_bound(modes[first:end], target, beta))
                first = end
        logs.append(_closed_form(modes[first:], target, beta))
        return min(_log_sum(logs, 1 - beta), _closed_form(self.users, target, beta))

    def _log_bound(self, users: Rows, target: Rows, beta: float) -> float:
        """For a few users' rows, and one target or none."""
        closed_form, elements = _closed_form(users, target, beta), len(self.incoming)
        size = self.size if self._cuts(self.size) >= _ENOUGH_CUTS else elements
        if not elements or self._cuts(size) < _FEWEST_CUTS or min(users.reach, target.reach if beta else 1) <= TINY:
            return closed_form
        # With both sides scaled to a reach of 1, the objective is in units of the closed form.
        users = users.mixed(np.eye(len(users)) / users.reach)
        target = target.mixed(np.eye(1, len(target)) / target.reach)
        outgoing, direct = np.vstack([users.outgoing, target.outgoing]), np.vstack([users.direct, target.direct])
        echo_path, beam = target.found[0], self.beam if beta else _strongest_beam(users.found)
        beam = beam * np.exp(-1j * np.angle(echo_path @ beam))
        received, norm = users.found @ beam, np.linalg.norm(echo_path) + TINY
        amplitudes = np.array([np.linalg.norm(received), abs(echo_path @ beam) * norm])
        found_db = float(20 * np.log10(amplitudes + TINY) @ [1 - beta, beta])
        support = Support.of(self.incoming, outgoing, direct, size, beta)
        beams = np.stack([beam, echo_path.conj() / norm])
        bound_db = covered_db(support, received, beams, found_db, self._cuts(size))
        return closed_form + min(bound_db * _LOG_PER_DB, 0)

    def _cuts(self, size: int) -> int:
        """As many as the effort allows."""
        elements, antennas = self.incoming.shape
        return min(int(_EFFORT / ((elements / max(size, 1) + 2 * antennas) * (antennas**2 + 64))), _MOST_CUTS)


def _closed_form(users: Rows, target: Rows, beta: float) -> float:
    """The logarithm, as if each side had the surface and the beam to itself."""
    return 2 * (1 - beta) * math.log(users.reach) + 4 * beta * math.log(target.reach)


def _log_sum(logs: list[float], power: float) -> float:
    """From the logarithms of some x^power, that of their sum to the same power."""
    return power * np.logaddexp.reduce(np.divide(logs, power))


def _strongest_beam(rows: Array) -> Array:
    return np.linalg.svd(rows, full_matrices=False).Vh[0].conj()


def _without_surface(to_users: Array, to_targets: Array, beta: float) -> float:
    """Both SNRs are quadratic forms of the beam, and the best weighted sum of them is a tight bound on their mean."""
    of_users = to_users.conj().T @ to_users
    of_targets = to_targets.conj().T @ (to_targets * (abs(to_targets) ** 2).sum(1, keepdims=True))
    snr_c, snr_r = np.trace(of_users).real + TINY, np.trace(of_targets).real + TINY

    def bound(tilt: float) -> float:
        weighted = (1 - beta) * math.exp(-beta * tilt) * of_users / snr_c
        return np.linalg.eigvalsh(weighted + beta * math.exp((1 - beta) * tilt) * of_targets / snr_r)[-1]

    least = scipy.optimize.minimize_scalar(bound, bounds=(-30, 30), method="bounded").fun
    return least * snr_c ** (1 - beta) * snr_r**beta
