"""An extended Kalman filter for one target, whose state is its position and velocity."""

from dataclasses import dataclass, field

import numpy as np

from isacsim.sensing.apertures import GROUND_M, Aperture
from isacsim.sensing.measurements import Measurement

# Targets move less up and down than over the ground.
_AXES = np.diag([1, 1, 0.3]) ** 2
# How much a target's velocity wanders in a second, and how much it changes in a turn, over the greatest speed.
_WANDER, _TURN = 0.08, 0.3
# Minus twice the logarithm of the chance of a turn in a frame.
_TURN_COST = 8
_HEIGHT_M = 2.0
CONFIRMED = 3


@dataclass(eq=False)
class Track:
    """What is believed of one target.

    Attributes:
        turn: What a turn since it was last seen would add to the covariance.
        hits: Frames in which a dwell saw it.
        missed: Frames since it was last heard. One in which it may have moved too slowly to be heard counts for less.
        strengths: Of its link from each aperture that has seen it, as a `Measurement` gives them.
        has_height: Whether a planar array has seen it. Until then it is held near the ground.
        is_stopped: Whether its echo has given way to a static one.
        surprise: The squared Mahalanobis distance of its last measurement.
        is_lit: Whether the data's echo of it was heard in the last frame.
        clutter: The static echo at its range when it was last heard, as `static_echoes` gives that.
        blur: The error of the last direction that each aperture measured, in beamwidths.
    """

    state: np.ndarray
    covariance: np.ndarray
    turn: np.ndarray = field(default_factory=lambda: np.zeros((6, 6)))
    hits: int = 0
    missed: float = 0
    strengths: dict[Aperture, float] = field(default_factory=dict)
    has_height: bool = False
    is_stopped: bool = False
    surprise: float = 0
    is_lit: bool = False
    clutter: float = 0
    blur: dict[Aperture, float] = field(default_factory=dict)

    @staticmethod
    def at(seen: Measurement, max_speed_m_s: float) -> "Track":
        """From a first measurement, which it has not yet taken in."""
        position = seen.aperture.locate(seen.values[0], seen.values[2:])
        spreads = np.diag([(abs(seen.values[0]) / 4 + 1) ** 2] * 3), (max_speed_m_s / 2) ** 2 * _AXES
        return Track(np.append(position, np.zeros(3)), np.block([[spreads[0], 0 * _AXES], [0 * _AXES, spreads[1]]]))

    @property
    def position(self) -> np.ndarray:
        return self.state[:3]

    @property
    def is_confirmed(self) -> bool:
        return self.hits >= CONFIRMED

    def predict(self, step_s: float, max_speed_m_s: float) -> None:
        motion = np.kron([[1, step_s], [0, 1]], np.eye(3))
        # A change of velocity at any moment of the step.
        jolt = np.kron([[step_s**2 / 3, step_s / 2], [step_s / 2, 1]], _AXES) * max_speed_m_s**2
        self.state, self.covariance = (
            motion @ self.state,
            motion @ self.covariance @ motion.T + _WANDER**2 * step_s * jolt,
        )
        self.turn = motion @ self.turn @ motion.T if self.missed and self.turn.any() else _TURN**2 * jolt

    def expected(self, aperture: Aperture) -> tuple[np.ndarray, np.ndarray]:
        """What the aperture would measure, and the Jacobian of that."""
        (distance, toward), velocity, axes = aperture.view(self.position), self.state[3:], aperture.panel.axes[:2]
        across = (np.eye(3) - np.outer(toward, toward)) / distance
        jacobian = np.block([[toward, np.zeros(3)], [velocity @ across, toward], [axes @ across, np.zeros((2, 3))]])
        return np.array([distance, toward @ velocity, *(axes @ toward)]), jacobian

    def spread(self, aperture: Aperture) -> np.ndarray:
        """The deviation of each cosine that the aperture can tell, in its beamwidths."""
        jacobian = self.expected(aperture)[1][2:]
        return np.sqrt((jacobian @ self.covariance @ jacobian.T).diagonal()) / aperture.beamwidths * aperture.resolves

    def stop(self, since_s: float) -> None:
        """It stands still, and has done so for about this long."""
        travel = self.state[3:] * since_s
        place = self.covariance[:3, :3] + np.outer(travel, travel) / 12
        self.state, self.is_stopped = np.append(self.position - travel, np.zeros(3)), True
        self.covariance = np.block([[place, 0 * place], [0 * place, 0 * place]])

    def _innovation(self, seen: Measurement) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        expected, jacobian = self.expected(seen.aperture)
        used = np.flatnonzero(np.append([True, True], seen.aperture.resolves)[: len(seen.values)])
        noise = seen.covariance[used][:, used]
        # The speed away is the product of a direction and a velocity, so an error in both adds to the second order.
        across = jacobian[2:, :3]
        noise[1, 1] += np.trace(across @ self.covariance[:3, :3] @ across.T) * self.covariance[3:, 3:].trace() / 2
        return seen.values[used] - expected[used], jacobian[used], noise

    def distance(self, seen: Measurement, may_turn: bool = True) -> tuple[float, float]:
        """The squared Mahalanobis distance of a measurement, and minus twice its log likelihood."""
        error, jacobian, noise = self._innovation(seen)
        spread = jacobian @ (self.covariance + may_turn * self.turn) @ jacobian.T + noise
        squared = float(error @ np.linalg.solve(spread, error))
        return squared, squared + np.linalg.slogdet(spread)[1]

    def update(self, seen: Measurement) -> None:
        self.surprise, straight_on = self.distance(seen, may_turn=False)
        if self.distance(seen)[1] + _TURN_COST < straight_on:
            self.covariance, self.turn = self.covariance + self.turn, 0 * self.turn
        self._correct(*self._innovation(seen))
        self.is_stopped = False
        if not seen.has_angles:
            return
        aperture, errors = seen.aperture, np.sqrt(seen.covariance.diagonal()[2:])
        self.strengths[aperture] = seen.strength
        self.blur[aperture] = float((errors / aperture.beamwidths * aperture.resolves).max())
        self.has_height |= bool(seen.aperture.resolves.all())
        if not self.has_height:
            self._correct(np.array([GROUND_M - self.state[2]]), np.eye(6)[2:3], np.full((1, 1), _HEIGHT_M**2))

    def _correct(self, error: np.ndarray, jacobian: np.ndarray, noise: np.ndarray) -> None:
        gain = np.linalg.solve(jacobian @ self.covariance @ jacobian.T + noise, jacobian @ self.covariance).T
        kept = np.eye(6) - gain @ jacobian
        self.state, self.covariance = self.state + gain @ error, kept @ self.covariance @ kept.T + gain @ noise @ gain.T
