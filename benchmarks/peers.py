"""The paper's problem, and that of `blocked_los`, under pymanopt's conjugate gradient, with hand-written gradients."""

from collections.abc import Callable

import numpy as np
import pymanopt
from pymanopt.manifolds import ComplexCircle, Product, Sphere, UnitaryGroup
from pymanopt.manifolds.manifold import Manifold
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


class ContestedProblem:
    """`WeightedSNRdB` of one draw with one target, over the surface and one beam."""

    def __init__(self, channels: Channels, beta: float) -> None:
        self.links, self.beta = PeerProblem(channels, np.ones(0), 0.5), beta
        self.scales = 2 * channels.power_w * np.array([self.links.weight_c, self.links.weight_r])
        self.beams = Sphere(2 * channels.antennas)

    def _assess(self, reflected: np.ndarray, parts: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Minus the logarithm, its derivative with respect to the channel's conjugate, and its gradient on `beams`."""
        effective, beam, beta = self.links.direct + reflected, parts.view(complex), self.beta
        received = effective @ beam
        users, echo, heard = (np.vdot(x, x).real for x in (received[:-1], received[-1], effective[-1]))
        on_received = -received * np.append(np.full(len(received) - 1, (1 - beta) / users), beta / echo)
        on_channel = np.outer(on_received, beam.conj())
        on_channel[-1] -= beta / heard * effective[-1]
        on_beam = self.beams.projection(parts, 2 * (effective.conj().T @ on_received).view(float))
        return -np.log(self.scales * [users, echo * heard]) @ [1 - beta, beta], on_channel, on_beam

    def _solved(self, surfaces: Manifold, start: np.ndarray, reflected: Callable, pulled_back: Callable) -> float:
        manifold = Product([surfaces, self.beams])

        @pymanopt.function.numpy(manifold)
        def cost(surface: np.ndarray, beam: np.ndarray) -> float:
            return self._assess(reflected(surface), beam)[0]

        @pymanopt.function.numpy(manifold)
        def gradient(surface: np.ndarray, beam: np.ndarray) -> list[np.ndarray]:
            _, on_channel, on_beam = self._assess(reflected(surface), beam)
            return [pulled_back(surface, on_channel), on_beam]

        # As `Product` would wrap it, so that the optimiser can scale and add it.
        problem = pymanopt.Problem(manifold, cost, riemannian_gradient=gradient)
        problem._riemannian_gradient = lambda point: type(manifold.zero_vector(point))(gradient(*point))
        beam = np.linalg.svd(self.links.incoming)[2][0].conj().view(float)
        return _solve(problem, [start, beam])

    def fully_connected(self) -> float:
        ends, rows = np.concatenate([self.links.outgoing, self.links.incoming.T]), len(self.links.outgoing)

        def reflected(u: np.ndarray) -> np.ndarray:
            left, right = np.split(ends @ u, [rows])
            return left @ right.T

        def pulled_back(u: np.ndarray, on_channel: np.ndarray) -> np.ndarray:
            left, right = np.split((ends @ u).conj(), [rows])
            field = left.T @ (on_channel @ right)
            return 2j * (field + field.T).imag

        return self._solved(_Unitary(ends.shape[1]), np.eye(ends.shape[1], dtype=complex), reflected, pulled_back)

    def diagonal(self) -> float:
        outgoing, incoming = self.links.outgoing, self.links.incoming
        circle = ComplexCircle(len(incoming))

        def pulled_back(phi: np.ndarray, on_channel: np.ndarray) -> np.ndarray:
            return circle.projection(phi, 2 * (outgoing * (on_channel.conj() @ incoming.T)).sum(0).conj())

        return self._solved(circle, np.ones(len(incoming), complex), lambda x: (outgoing * x) @ incoming, pulled_back)


def _solve(problem: pymanopt.Problem, start: np.ndarray | list[np.ndarray]) -> float:
    result = ConjugateGradient(min_gradient_norm=1e-3, verbosity=0).run(problem, initial_point=start)
    return float(-10 * result.cost / np.log(10))
