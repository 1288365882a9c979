"""Varactors and coupling in NumPy, by the impedance formulas, and SciPy's L-BFGS-B on them with exact gradients."""

import numpy as np
from scipy.optimize import minimize

Z0 = 50


def admittance(part, capacitance_f, hertz):
    """Of one component in siemens, and its derivative along log C."""
    omega = 2 * np.pi * hertz
    capacitor = 1 / (1j * omega * capacitance_f)
    series = 1 / (part.resistance_ohm + 1j * omega * part.series_nh * 1e-9 + capacitor)
    return 1 / (1j * omega * part.parallel_nh * 1e-9) + series, series**2 * capacitor


def scattering(part, capacitance_f, hertz):
    """Phi of a capacitance matrix."""
    exists = capacitance_f > 0
    branch = admittance(part, np.where(exists, capacitance_f, 1), hertz)[0] * exists
    matrix = Z0 * (np.diag(branch.sum(1) + np.diag(branch)) - branch)
    return np.linalg.solve(np.eye(len(matrix)) + matrix, np.eye(len(matrix)) - matrix)


class CircuitProblem:
    """log(SNR_r^beta SNR_c^(1 - beta)) of one narrowband item, over the branches and one beam.

    A branch's variable is log C for a varactor, and else the phase of a lone ideal port.
    """

    def __init__(self, channels, architecture, beta):
        self.part, self.hertz, self.users = architecture.component, channels.carrier_hz, channels.users
        echo = (abs(channels.reflectivity.numpy()) ** 2 * channels.power_w / channels.radar_noise_w) ** 0.25
        scale = np.append(np.full(self.users, (channels.power_w / channels.user_noise_w) ** 0.5), echo)[:, None]
        self.g = channels.dfbs_ris.numpy()
        self.h = scale * np.vstack([channels.ris_users, channels.ris_targets])
        self.f = scale * np.vstack([channels.dfbs_users, channels.dfbs_targets])
        self.s = None if channels.ris_ris is None else channels.ris_ris.numpy()
        self.weights, elements = np.array([(1 - beta) * bool(self.users), beta * bool(len(echo))]), channels.elements
        size = architecture.group_size(elements)
        i, j = np.triu_indices(elements)
        kept = (i // size == j // size) & (j - i <= getattr(architecture, "width", elements))
        self.i, self.j, self.size = i[kept], j[kept], size if self.s is None else elements
        # A lone port's admittance, which makes an ideal branch's variable the phase at that port.
        self.own = (2 / (1 + (np.zeros(elements) if self.s is None else np.diag(self.s))) - 1)[self.i]
        self.range = np.log(self.part.range_f) if self.part else (-np.pi, np.pi)

    def value_and_gradient(self, x):
        (i, j), (elements, antennas), users, size = (self.i, self.j), self.g.shape, self.users, self.size
        settings, beam = x[: len(i)], x[len(i) :].view(complex)
        if self.part:
            branch, slope = (Z0 * each for each in admittance(self.part, np.exp(settings), self.hertz))
        else:
            branch = 1j * (self.own.real * np.tan(settings / 2) - self.own.imag * (i == j))
            slope = 0.5j * self.own.real / np.cos(settings / 2) ** 2
        y = np.zeros((elements // size, size, size), complex)
        y[i // size, i % size, j % size] = y[i // size, j % size, i % size] = -branch
        y[:, np.arange(size), np.arange(size)] = -y.sum(-1)
        eye, g, h = np.eye(size), self.g.reshape(-1, size, antennas), self.h.T.reshape(-1, size, len(self.h))
        s = 0 * eye if self.s is None else self.s
        inverse = np.linalg.inv(eye + y if self.s is None else eye - s + y @ (eye + s))
        leaving = inverse @ (g - y @ g)
        left = (inverse.transpose(0, 2, 1) @ h).reshape(elements, -1)
        right = (g + leaving + s @ leaving).reshape(elements, -1)
        e = self.f + self.h @ leaving.reshape(elements, -1)

        heard, length = e @ beam, np.vdot(beam, beam).real
        sent, gains = abs(heard) ** 2, (abs(e[users:]) ** 2).sum(1)
        snrs = np.array([sent[:users].sum(), sent[users:] @ gains]) + 1e-300
        on_c, on_r = self.weights / snrs
        on_heard = np.append(np.full(users, on_c), on_r * gains) * heard
        on_e = np.outer(on_heard, beam.conj())
        on_e[users:] += on_r * sent[users:, None] * e[users:]
        field = left @ on_e.conj() @ right.T
        across = np.where(i == j, field[i, i], field[i, i] + field[j, j] - field[i, j] - field[j, i])
        on_beam = 2 * (e.conj().T @ on_heard - self.weights.sum() * beam / length)
        value = self.weights @ np.log(snrs / length)
        return -value, -np.append(-2 * (across * slope).real, on_beam.view(float))

    def start(self, rng, spread=1.0):
        """Branches between ports begin near the setting at which they conduct least, within `spread` of the range."""
        settings = rng.uniform(*self.range, len(self.i))
        grid = np.linspace(*self.range, 1001)
        off = grid[abs(admittance(self.part, np.exp(grid), self.hertz)[0]).argmin()] if self.part else 0
        return np.append(
            np.where(self.i == self.j, settings, off + spread * (settings - off)), rng.normal(size=2 * self.g.shape[1])
        )

    def climbed(self, start, callback=None):
        """The objective in dB at the end, and the variables there."""
        bounds = [self.range if self.part else (None, None)] * len(self.i) + [(None, None)] * (2 * self.g.shape[1])
        options = {"maxiter": 5000, "ftol": 1e-10}
        found = minimize(
            self.value_and_gradient,
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            options=options,
            callback=callback,
        )
        return -found.fun * 10 / np.log(10), found.x

    def searched(self, starts, seed=0):
        """The best of many starts, in dB."""
        rng = np.random.default_rng(seed)
        return max(self.climbed(self.start(rng, (0.1, 0.3, 1)[n % 3]))[0] for n in range(starts))
