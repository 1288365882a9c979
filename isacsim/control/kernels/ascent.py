"""The limited-memory BFGS ascent."""

from typing import Any, NamedTuple

from isacsim.base.numerics import TINY
from isacsim.control.kernels.algebra import add, assign, dot
from isacsim.control.kernels.compiler import Array, helper, with_methods
from isacsim.control.kernels.intrinsics import reals, shaped
from isacsim.control.tuning import BACKTRACKING, FIRST_SCALING, LEAST_CURVATURE, LONGEST_STEP, MOST_SCALING


@with_methods
class History(NamedTuple):
    """The last steps s and falls y of the gradient, over sqrt(s . y), in rings [memory, coordinates]."""

    steps: Array
    falls: Array
    along: Array

    def direction(self, count: int, gradient: Array, scale: Array, scaling: float, out: Array) -> None:
        """By the two-loop recursion, after `count` steps."""
        memory = len(self.steps)
        assign(out, 1.0, gradient)
        for n in range(count - 1, max(count - memory, 0) - 1, -1):
            self.along[n % memory] = dot(out, self.steps[n % memory])
            add(out, -self.along[n % memory], self.falls[n % memory])
        for n in range(len(out)):
            out[n] *= scale[n] * scaling
        for n in range(max(count - memory, 0), count):
            add(out, self.along[n % memory] - dot(out, self.falls[n % memory]), self.steps[n % memory])

    def record(
        self, count: int, step: Array, gradient: Array, new_gradient: Array, scale: Array, scaling: float
    ) -> float:
        """Put the pair of this step in place of the oldest, and give the next scaling."""
        fall, curvature, bend = self.falls[count % len(self.steps)], 0.0, 0.0
        for n in range(len(step)):
            change = gradient[n] - new_gradient[n]
            fall[n], curvature, bend = change, curvature + step[n] * change, bend + change * scale[n] * change
        is_concave = curvature > LEAST_CURVATURE * dot(step, gradient) + TINY
        weight = curvature**-0.5 if is_concave else 0.0
        assign(self.steps[count % len(self.steps)], weight, step)
        assign(fall, weight, fall)
        return min(curvature / bend if is_concave else 2 * scaling, MOST_SCALING)


@helper
def effective_channel(manifold: Any, direct: Array, item: int, point: Array, buffer: Array) -> Array:
    effective = manifold.reflected(item, point, buffer)
    add(reals(effective), 1.0, reals(direct[item]))
    return effective


def ascend(
    stop: Array,
    manifold: Any,
    merit: Any,
    direct: Array,
    points: Array,
    sizes: tuple[int, int],
    limits: tuple[int, float],
    history: History,
    vectors: Array,
    work: Array,
    found: Array,
) -> None:
    """Move each of `points`, [items, starts, entries], to the end of its ascent.

    Args:
        sizes: The surface's share of a point's entries, and of a step's coordinates.
        limits: The steps, and the tolerance.
        vectors: Five real buffers, each of a step's coordinates.
        found: For the value, the steps taken and whether it converged, [items, starts, 3].
    """
    (entries, coordinates), (steps, tolerance) = sizes, limits
    gradient, scale, new_gradient, new_scale, step = vectors[0], vectors[1], vectors[2], vectors[3], vectors[4]
    on_channel = shaped(work[1], direct.shape[1], direct.shape[2])
    for item in range(points.shape[0]):
        for start in range(points.shape[1]):
            point = moved = points[item, start]
            spare, value, length, scaling, count = work[2, : len(point)], 0.0, 1.0, FIRST_SCALING, 0
            was_steep = True
            while not stop[0]:
                effective = effective_channel(manifold, direct, item, moved, work[0])
                new_value = merit.evaluate(
                    item, effective, moved[entries:], on_channel, new_gradient[coordinates:], new_scale[coordinates:]
                )
                manifold.riemannian_gradient(item, moved, on_channel, new_gradient, new_scale)
                if count:
                    scaling = history.record(count - 1, step, gradient, new_gradient, scale, scaling)
                if not count or new_value > value:
                    point, spare, value, length = moved, point if count else spare, new_value, 1.0
                    gradient, scale, new_gradient, new_scale = new_gradient, new_scale, gradient, scale
                else:
                    length *= BACKTRACKING
                if count == steps:
                    break
                history.direction(count, gradient, scale, scaling, step)
                is_steep, longest = dot(step, gradient) * length > tolerance, LONGEST_STEP
                if not is_steep and not was_steep:
                    break
                for n in range(len(step)):
                    longest = max(longest, abs(step[n]))
                assign(step, length * LONGEST_STEP / longest, step)
                moved, was_steep, count = spare, is_steep, count + 1
                manifold.retraction(item, point, step, moved)
                merit.free_retraction(point[entries:], step[coordinates:], moved[entries:])
            assign(reals(points[item, start]), 1.0, reals(point))
            found[item, start, 0], found[item, start, 1], found[item, start, 2] = value, count, count < steps
