"""The merit functions under a precoder of WMMSE's form.

`free` is any combiners, then the mix, [rows, streams], and then the loadings.
`stream_slopes` gives the value, turns E P into the gradient with respect to that, and fills the slopes along ||u||^2.
"""

import math
from typing import Any, NamedTuple

from isacsim.base.numerics import TINY
from isacsim.control.kernels.algebra import add, adjoint, assign, dot, invert, normalise, power, product, scaled
from isacsim.control.kernels.compiler import Array, helper, with_methods
from isacsim.control.kernels.intrinsics import reals, shaped
from isacsim.control.kernels.lagrangian import Lagrangian
from isacsim.control.kernels.merits import row_power, step_on_sphere
from isacsim.control.kernels.receivers import Receivers
from isacsim.control.tuning import LEAST_LOADING, LOADING_SCALE, MOST_LOADING, NO_SIGNAL, RELATIVE_STEPS, RIDGE


@helper
def _differentiate(merit: Any, item: int, effective: Array, free: Array, gradient: Array, tangent: Array) -> float:
    """As `WMMSEPrecoding.linearised`, but with the beams and the streams as conjugated rows."""
    user_rows, streams, work, (rows, antennas) = merit.receivers.rows, merit.streams, merit.work, effective.shape
    mix, loading = shaped(free, rows, streams), free[rows * streams :]
    loads, lengths, on_heard = reals(work[0]), reals(work[1]), reals(work[2])

    loaded = shaped(work[3], user_rows, antennas)
    for user in range(user_rows):
        loads[user] = math.exp(loading[user].real)
        assign(reals(loaded[user]), loads[user], reals(effective[user]))
    loaded_columns = adjoint(loaded, work[4])
    inverse, ridge = product(loaded, loaded_columns, work[5]), 1 + RIDGE * dot(reals(loaded), reals(loaded))
    for user in range(user_rows):
        inverse[user, user] += ridge
    invert(inverse, work[6])
    weights = shaped(work[6], rows, user_rows)
    assign(reals(weights), 1.0, reals(inverse))
    overlap = product(product(effective[user_rows:], loaded_columns, work[7]), inverse, work[8])
    assign(reals(weights[user_rows:]), -1.0, reals(overlap))
    beams, unit = product(weights, loaded, work[7]), shaped(work[8], rows, antennas)
    add(reals(beams[user_rows:]), 1.0, reals(effective[user_rows:]))
    assign(reals(unit), 1.0, reals(beams))
    for row in range(rows):
        lengths[row] = normalise(reals(unit[row]))
    sent = product(adjoint(mix, work[9]), unit, work[10])
    shrink = normalise(reals(sent))

    received = product(effective, adjoint(sent, work[9]), work[11])
    value = merit.stream_slopes(item, effective, received, on_heard)
    assign(reals(gradient), 1.0, reals(product(received, sent, work[9])))
    on_sent = product(adjoint(received, work[9]), effective, work[12])

    add(reals(on_sent), -dot(reals(sent), reals(on_sent)), reals(sent))
    assign(reals(on_sent), shrink, reals(on_sent))
    on_mix, on_beams = product(unit, adjoint(on_sent, work[9]), work[10]), product(mix, on_sent, work[11])
    for row in range(rows):
        own = reals(on_beams[row])
        add(own, -dot(own, reals(unit[row])), reals(unit[row]))
        assign(own, lengths[row], own)
    through = product(product(on_beams, loaded_columns, work[9]), inverse, work[12])
    add(reals(on_beams), -1.0, reals(product(through, loaded, work[9])))
    on_loaded = product(adjoint(weights, work[9]), on_beams, work[8])
    add(reals(on_loaded), -1.0, reals(product(adjoint(through, work[9]), beams, work[5])))
    for row in range(rows):
        if row < user_rows:
            add(reals(gradient[row]), loads[row], reals(on_loaded[row]))
            tangent[2 * mix.size + row] = 2 * dot(reals(loaded[row]), reals(on_loaded[row]))
        else:
            add(reals(gradient[row]), on_heard[row], reals(effective[row]))
            add(reals(gradient[row]), 1.0, reals(on_beams[row]))
        first = row - row % merit.receivers.antennas
        for stream in range(streams):
            on_mix[row, stream] *= first <= stream < first + merit.receivers.antennas or row >= user_rows
    assign(tangent, 2.0, reals(on_mix))
    return value


@helper
def _move_loadings(user_rows: int, free: Array, step: Array, moved: Array) -> None:
    size = len(free) - user_rows
    for user in range(user_rows):
        moved[size + user] = min(max(free[size + user].real + step[2 * size + user], LEAST_LOADING), MOST_LOADING)


@helper
def _weigh_target(effective: Array, received: Array, on_heard: Array, row: int, on_snr: float) -> None:
    on_heard[row] = on_snr * row_power(received, row)
    assign(reals(received[row]), on_snr * row_power(effective, row), reals(received[row]))


@helper
def _column_norm(matrix: Array, column: int) -> float:
    total = TINY
    for row in range(len(matrix)):
        total += power(matrix[row, column])
    return math.sqrt(total)


@with_methods
class Rates(NamedTuple):
    """The sum rate. With no floor, the Lagrangian has no margin."""

    receivers: Receivers
    streams: int
    lagrangian: Lagrangian
    work: Array

    def stream_slopes(self, item: int, effective: Array, received: Array, on_heard: Array) -> float:
        user_rows, antennas, rate, snr_r = self.receivers.rows, self.receivers.antennas, TINY, TINY
        for first in range(0, user_rows, antennas):
            rate += antennas * math.log1p(self.receivers.rate_slopes(received, first))
        assign(reals(received), 1 / rate, reals(received[:user_rows]))
        for row in range(user_rows, len(effective)):
            snr_r += row_power(received, row) * row_power(effective, row)
        on_heard[0] = snr_r
        cost = self.lagrangian.cost(item, on_heard[:1])
        on_snr = on_heard[0]
        for row in range(user_rows, len(effective)):
            _weigh_target(effective, received, on_heard, row, on_snr)
        return math.log(rate) - cost

    def evaluate(
        self, item: int, effective: Array, free: Array, gradient: Array, tangent: Array, scale: Array
    ) -> float:
        first = self.receivers.combiner_entries()
        self.receivers.combine(free, effective)
        value = _differentiate(self, item, effective, free[first:], gradient, tangent[first:])
        inverse_slope = 1 / (4 * abs(dot(reals(effective), reals(gradient))) + TINY)
        for n in range(len(scale)):
            scale[n] = inverse_slope if n < len(scale) - self.receivers.rows else LOADING_SCALE * inverse_slope
        self.receivers.pull_back(free, effective, gradient, tangent, scale)
        return value

    def free_retraction(self, free: Array, step: Array, moved: Array) -> None:
        first, last = self.receivers.combiner_entries(), len(free) - self.receivers.rows
        self.receivers.turn_combiners(free, step, moved)
        step_on_sphere(reals(free[first:last]), step[first:], reals(moved[first:last]))
        _move_loadings(self.receivers.rows, free[first:], step[first:], moved[first:])


@with_methods
class Weakest(NamedTuple):
    """As `GeneralPrecoding`, for the weakest user's SINR over a radar floor, or the weakest echo over the users'."""

    receivers: Receivers
    streams: int
    is_for_radar: bool
    lagrangian: Lagrangian
    work: Array

    def stream_slopes(self, item: int, effective: Array, received: Array, on_heard: Array) -> float:
        user_rows, antennas = self.receivers.rows, self.receivers.antennas
        users, targets = user_rows // antennas, len(effective) - user_rows
        # Each user's SINR, each target's SNR, and then the sum of those. The Lagrangian turns them into slopes.
        ratios, total = reals(self.work[13])[: users + targets + 1], users + targets
        sinrs = reals(self.work[15])
        for user in range(users):
            ratios[user] = sinrs[user] = self.receivers.rate_slopes(received, user * antennas) + NO_SIGNAL**2
        ratios[total] = 0
        for target in range(targets):
            row = user_rows + target
            ratios[users + target] = row_power(received, row) * row_power(effective, row)
            ratios[total] += ratios[users + target]
        terms, margins = (
            (ratios[users:total], ratios[:users]) if self.is_for_radar else (ratios[:users], ratios[total:])
        )
        value = self.lagrangian.smooth_minimum(item, terms, reals(self.work[14])) - self.lagrangian.cost(item, margins)
        for user in range(users):
            own = reals(received[user * antennas : (user + 1) * antennas])
            assign(own, ratios[user] * (1 + sinrs[user]) / antennas, own)
        for target in range(targets):
            on_snr = ratios[users + target if self.is_for_radar else total]
            _weigh_target(effective, received, on_heard, user_rows + target, on_snr)
        return value

    def evaluate(
        self, item: int, effective: Array, free: Array, gradient: Array, tangent: Array, scale: Array
    ) -> float:
        first = self.receivers.combiner_entries()
        self.receivers.combine(free, effective)
        value = _differentiate(self, item, effective, free[first:], gradient, tangent[first:])
        mix = shaped(free[first:], len(effective), self.streams)
        on_mix = shaped(tangent[first:], len(mix), 2 * self.streams)
        for stream in range(self.streams):
            norm = _column_norm(mix, stream)
            for row in range(len(mix)):
                on_mix[row, 2 * stream] *= norm
                on_mix[row, 2 * stream + 1] *= norm
        for n in range(len(scale)):
            scale[n] = RELATIVE_STEPS[0 if n < first + on_mix.size else 1] / (2 + 2 * self.lagrangian.penalty[item])
        self.receivers.pull_back(free, effective, gradient, tangent, scale)
        return value

    def free_retraction(self, free: Array, step: Array, moved: Array) -> None:
        first, user_rows = self.receivers.combiner_entries(), self.receivers.rows
        self.receivers.turn_combiners(free, step, moved)
        rows = (len(free) - first - user_rows) // self.streams
        mix, turned = shaped(free[first:], rows, self.streams), shaped(moved[first:], rows, self.streams)
        changes = shaped(step[first:], rows, 2 * self.streams)
        for stream in range(self.streams):
            norm, along = _column_norm(mix, stream), 0.0
            for row in range(rows):
                turned[row, stream] = complex(changes[row, 2 * stream], changes[row, 2 * stream + 1])
                along += (mix[row, stream].conjugate() * turned[row, stream]).real / norm
            for row in range(rows):
                turned[row, stream] += scaled(mix[row, stream], (1 - along) / norm)
            factor = norm * math.exp(along) / _column_norm(turned, stream)
            for row in range(rows):
                turned[row, stream] = scaled(turned[row, stream], factor)
        normalise(reals(turned))
        _move_loadings(user_rows, free[first:], step[first:], moved[first:])
