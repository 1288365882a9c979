"""The paper's problem under pymanopt's conjugate gradient, with hand-written gradients."""

import numpy as np
import pymanopt
from pymanopt.manifolds import ComplexCircle, UnitaryGroup
from pymanopt.optimizers import ConjugateGradient

from isacsim import Channels


class _Unitary(UnitaryGroup):
    """pymanopt 2.2.1 needs a real inner product here."""

    def inner_product(self, point: np.ndarray, a: np.ndarray, b: np.ndarray) -> float:
        return float(np.vdot(a, b).real)


class PeerProblem:
    """SNR_T of one draw with one target and no direct echo, for a fixed precoder."""

    def __init__(self, channels: Channels, precoder: np.ndarray, beta: float) -> None:
        self.incoming, self.precoder = channels.dfbs_ris.numpy(), precoder
        self.outgoing = np.concatenate([channels.ris_users.numpy(), channels.ris_targets.numpy()])
        self.direct = np.concatenate([channels.dfbs_users.numpy(), channels.dfbs_targets.numpy()])
        self.weight_c = (1 - beta) / channels.user_noise_w
        self.weight_r = beta * abs(channels.reflectivity.item()) ** 2 / channels.radar_noise_w

    def _assess(self, reflected: np.ndarray, with_gradient: bool = False) -> np.ndarray:
        """-log SNR_T, or else its derivative with respect to the channel's conjugate."""
        effective = self.direct + reflected
        received = effective @ self.precoder
        users, echo, heard = (np.vdot(x, x).real for x in (received[:-1], received[-1], effective[-1]))
        total = self.weight_c * users + self.weight_r * echo * heard
        if not with_gradient:
            return -np.log(total)
        gradient = received @ self.precoder.conj().T
        gradient[:-1] *= self.weight_c
        gradient[-1] = self.weight_r * (heard * gradient[-1] + echo * effective[-1])
        return -gradient / total

    def fully_connected(self, reduced: bool = False) -> float:
        """The objective reached, in dB, over Phi = U U^T. `reduced` gives it isacsim's reduction."""
        ends, rows = np.concatenate([self.outgoing, self.incoming.T]), len(self.outgoing)
        if reduced:
            ends = np.linalg.qr(ends.T, mode="r").T
        manifold = _Unitary(ends.shape[1])

        @pymanopt.function.numpy(manifold)
        def cost(u: np.ndarray) -> np.ndarray:
            turned = ends @ u
            return self._assess(turned[:rows] @ turned[rows:].T)

        # Its own projection takes the skew-symmetric part, where the skew-Hermitian one is needed.
        @pymanopt.function.numpy(manifold)
        def gradient(u: np.ndarray) -> np.ndarray:
            turned = ends @ u
            left, right = turned[:rows], turned[rows:]
            field = left.conj().T @ (self._assess(left @ right.T, True) @ right.conj())
            return 2j * (field + field.T).imag

        return _solve(
            pymanopt.Problem(manifold, cost, riemannian_gradient=gradient), np.eye(ends.shape[1], dtype=complex)
        )

    def diagonal(self) -> float:
        """The objective reached, in dB, over unit phasors."""
        manifold = ComplexCircle(len(self.incoming))

        @pymanopt.function.numpy(manifold)
        def cost(phi: np.ndarray) -> np.ndarray:
            return self._assess((self.outgoing * phi) @ self.incoming)

        @pymanopt.function.numpy(manifold)
        def gradient(phi: np.ndarray) -> np.ndarray:
            gradient = self._assess((self.outgoing * phi) @ self.incoming, True)
            return 2 * (self.outgoing * (gradient.conj() @ self.incoming.T)).sum(0).conj()

        return _solve(
            pymanopt.Problem(manifold, cost, euclidean_gradient=gradient), np.ones(len(self.incoming), complex)
        )


def _solve(problem: pymanopt.Problem, start: np.ndarray) -> float:
    result = ConjugateGradient(min_gradient_norm=1e-3, verbosity=0).run(problem, initial_point=start)
    return float(-10 * result.cost / np.log(10))
