"""The paper's Algorithm 1 for a fully connected surface, whose matrices are in single precision."""

import math
from typing import NamedTuple

import numpy as np

from isacsim.base.numerics import TINY
from isacsim.control.kernels.algebra import add, adjoint, assign, dot, normalise, product, transposed
from isacsim.control.kernels.compiler import Array, helper, with_methods
from isacsim.control.kernels.intrinsics import reals, shaped
from isacsim.control.kernels.merits import SNRs, row_power
from isacsim.control.kernels.polar import Polar
from isacsim.control.tuning import LEAST_RISE, MOST_LOG_GROWTH, TINY_SINGLE


@with_methods
class Entries(NamedTuple):
    """As `EntryMap`, for a batch. `outgoing` has unit rows, and `returning` is the adjoint of `incoming`.

    `work` is a buffer for one item of `outgoing`, and `single` three in single precision, each twice as long.
    """

    direct: Array
    outgoing: Array
    lengths: Array
    incoming: Array
    returning: Array
    work: Array
    single: Array

    def effective(self, item: int, phi: Array, buffer: Array) -> Array:
        rows = product(self.outgoing[item], phi, self.single[0])
        turned = shaped(self.work[0], *rows.shape)
        for row in range(len(rows)):
            assign(reals(turned[row]), self.lengths[item, row], reals(rows[row]))
        effective = product(turned, self.incoming[item], buffer)
        add(reals(effective), 1.0, reals(self.direct[item]))
        return effective

    def pulled_back(self, item: int, gradient: Array) -> Array:
        """The gradient with respect to outgoing Phi, with those unit rows."""
        back = product(gradient, self.returning[item], self.work[0])
        for row in range(len(back)):
            assign(reals(back[row]), self.lengths[item, row], reals(back[row]))
        return back

    def symmetrised(self, item: int, back: Array, buffer: Array) -> Array:
        """From that, the gradient with respect to phi."""
        rows, elements = back.shape
        left, right = shaped(self.single[0], 2 * rows, elements), shaped(self.single[1], 2 * rows, elements)
        for row in range(rows):
            for n in range(elements):
                left[row, n] = right[rows + row, n] = self.outgoing[item, row, n].conjugate()
                left[rows + row, n] = right[row, n] = back[row, n]
        both = product(transposed(left, self.single[2]), right, buffer)
        for n in range(elements):
            both[n, n] *= 0.5
        return both


@helper
def _mean_modulus(parts: Array) -> float:
    total = 0.0
    for n in range(len(parts) // 2):
        total += math.sqrt(parts[2 * n] * parts[2 * n] + parts[2 * n + 1] * parts[2 * n + 1])
    return 2 * total / len(parts)


@helper
def _move(phi: Array, slope: Array, anchor: Array, modulus: float) -> float:
    """Set each entry to this modulus along slope + anchor, and give the squared step. All are as `reals` gives them."""
    step, length, tiny = np.float32(0), np.float32(modulus), np.float32(TINY_SINGLE)
    for n in range(len(phi) // 2):
        real, imag = slope[2 * n] + anchor[2 * n] + tiny, slope[2 * n + 1] + anchor[2 * n + 1]
        factor = length / np.sqrt(real * real + imag * imag)
        real, imag = real * factor, imag * factor
        step += (real - phi[2 * n]) * (real - phi[2 * n]) + (imag - phi[2 * n + 1]) * (imag - phi[2 * n + 1])
        phi[2 * n], phi[2 * n + 1] = real, imag
    return float(step)


def iterate(
    stop: Array,
    entries: Entries,
    merit: SNRs,
    polar: Polar,
    penalties: tuple[float, float, float],
    limits: tuple[float, int, int, float],
    probes: Array,
    firsts: Array,
    unitaries: Array,
    beams: Array,
    matrices: Array,
    work: Array,
    found: Array,
) -> None:
    """From the first phi, U and beam of each item, leave the best U in `unitaries`.

    Args:
        limits: The penalties' growth, the outer and inner iterations, and the tolerance.
        probes: What those of `polar` start from.
        matrices: Six buffers, [6, elements, elements].
        found: For the outer iterations and whether they converged, [items, 2].
    """
    growth, outer, inner, tolerance = limits
    phi, phi_0, unitary, old, anchor = matrices[0], matrices[1], matrices[2], reals(matrices[3]), reals(matrices[4])
    (rows, antennas), spare = entries.direct.shape[1:], shaped(matrices[5], 1, phi.size)[0]
    modulus, least, users = len(phi) ** -0.5, tolerance**2 * len(phi), merit.user_rows
    gradient, weights = shaped(work[0], rows, antennas), reals(work[1])
    for item in range(len(firsts)):
        beam, best = beams[item], -math.inf
        precoder, on_beam = merit.precoder(item, beam), reals(merit.work[0, : len(beam)])
        assign(reals(phi), 1.0, reals(firsts[item]))
        assign(reals(phi_0), 1.0, reals(phi))
        assign(reals(unitary), 1.0, reals(unitaries[item]))
        assign(reals(polar.probes), 1.0, reals(probes))
        for count in range(outer):
            if stop[0]:
                return
            effective, latent = entries.effective(item, phi, work[2]), entries.effective(item, phi_0, work[3])
            merit.differentiate(item, effective, beam, gradient)
            back = entries.pulled_back(item, gradient)
            slope = 1 / normalise(reals(back))
            slope *= _mean_modulus(reals(entries.symmetrised(item, back, spare)))
            rise = math.exp(min(count * math.log(growth), MOST_LOG_GROWTH)) / modulus
            total = 1 + rise * (penalties[0] + penalties[1] + penalties[2])
            scale, rho_0, rho_2 = (
                1 / (total * (slope + TINY**0.5)),
                rise * penalties[0] / total,
                rise * penalties[2] / total,
            )

            assign(old, 1.0, reals(phi))
            assign(anchor, rho_0 / 2, reals(phi_0))
            add(anchor, rho_2 / 2, reals(unitary))
            for is_latent in (False, True):
                # f(phi, phi_0) takes ||P^T u||^2 from phi and ||u||^2 from phi_0.
                own, received = phi_0 if is_latent else phi, product(effective, precoder, work[4])
                _, slope_c, slope_r = merit.slopes(item, latent, received)
                for row in range(rows):
                    on_target = slope_r * row_power(received if is_latent else latent, row)
                    weights[row] = scale * (on_target if row >= users else 0.0 if is_latent else slope_c)
                current = latent if is_latent else effective
                for _ in range(inner):
                    for row in range(rows):
                        assign(reals(gradient[row]), weights[row], reals(current[row]))
                    if not is_latent:
                        product(product(gradient, precoder, work[4]), adjoint(precoder, work[5]), work[0])
                    towards = entries.symmetrised(item, entries.pulled_back(item, gradient), spare)
                    step = _move(reals(own), reals(towards), anchor, modulus)
                    current = entries.effective(item, own, work[2])
                    if step <= least or stop[0]:
                        break
                assign(anchor, rho_0 / 2, reals(phi))

            assign(reals(unitary), 1.0, reals(phi))
            polar.make_unitary(unitary)
            effective = entries.effective(item, unitary, work[2])
            if len(beam):
                merit.differentiate(item, effective, beam, gradient)
                normalise(on_beam)
                add(reals(beam), 1.0, on_beam)
                merit.unit_beam(beam)
            value = merit.differentiate(item, effective, beam, gradient)
            if not count or value > best + LEAST_RISE:
                best = value
                assign(reals(unitaries[item]), 1.0, reals(unitary))
            add(old, -1.0, reals(phi))
            found[item, 0], found[item, 1] = count + 1, dot(old, old) <= least
            if found[item, 1]:
                break
