"""The limited-memory BFGS ascent."""

from typing import Any, NamedTuple

from isacsim.base.tensors import TINY
from isacsim.control.kernels.algebra import add, assign, dot
from isacsim.control.kernels.arrays import Array
from isacsim.control.kernels.compiler import helper, with_methods
from isacsim.control.kernels.intrinsics import reals, shaped


@with_methods
class History(NamedTuple):
    """The last steps s and falls y of the gradient, over sqrt(s . y), in rings [memory, coordinates]."""

    steps: Array
    falls: Array
    along: Array

    def direction(self, count: int, gradient: Array, scale: Array, stretch: float, out: Array) -> None:
        """By the two-loop recursion, after `count` steps."""
        memory = len(self.steps)
        assign(out, 1.0, gradient)
        for n in range(count - 1, max(count - memory, 0) - 1, -1):
            self.along[n % memory] = dot(out, self.steps[n % memory])
            add(out, -self.along[n % memory], self.falls[n % memory])
        for n in range(len(out)):
            out[n] *= scale[n] * stretch
        for n in range(max(count - memory, 0), count):
            add(out, self.along[n % memory] - dot(out, self.falls[n % memory]), self.steps[n % memory])

    def record(
        self, count: int, step: Array, gradient: Array, new_gradient: Array, scale: Array, stretch: float
    ) -> float:
        """Put the pair of this step in place of the oldest, and give the next stretch."""
        fall, curvature, bend = self.falls[count % len(self.steps)], 0.0, 0.0
        for n in range(len(step)):
            change = gradient[n] - new_gradient[n]
            fall[n], curvature, bend = change, curvature + step[n] * change, bend + change * scale[n] * change
        is_concave = curvature > 1e-8 * dot(step, gradient) + TINY
        weight = curvature**-0.5 if is_concave else 0.0
        assign(self.steps[count % len(self.steps)], weight, step)
        assign(fall, weight, fall)
        return min(curvature / bend if is_concave else 2 * stretch, 1e6)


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
    limits: tuple[int, float, bool],
    history: History,
    vectors: Array,
    work: Array,
    found: Array,
) -> None:
    """Move each of `points`, [items, starts, entries], to the end of its ascent.

    Args:
        sizes: The state's share of a point's entries, and of a step's coordinates.
        limits: The steps, the tolerance, and whether another search has settled on the starts.
        vectors: Five real buffers, each of a step's coordinates.
        found: For the value, the steps taken and whether it converged, [items, starts, 3].
    """
    (entries, coordinates), (steps, tolerance, settled) = sizes, limits
    gradient, scale, new_gradient, new_scale, step = vectors[0], vectors[1], vectors[2], vectors[3], vectors[4]
    on_channel = shaped(work[1], direct.shape[1], direct.shape[2])
    for item in range(points.shape[0]):
        for start in range(points.shape[1]):
            point = moved = points[item, start]
            spare, value, trust, stretch, count = work[2, : len(point)], 0.0, 1.0, 0.7, 0
            was_steep = not settled
            while not stop[0]:
                effective = effective_channel(manifold, direct, item, moved, work[0])
                new_value = merit.evaluate(
                    item, effective, moved[entries:], on_channel, new_gradient[coordinates:], new_scale[coordinates:]
                )
                manifold.riemannian_gradient(item, moved, on_channel, new_gradient, new_scale)
                if count:
                    stretch = history.record(count - 1, step, gradient, new_gradient, scale, stretch)
                if not count or new_value > value:
                    point, spare, value, trust = moved, point if count else spare, new_value, 1.0
                    gradient, scale, new_gradient, new_scale = new_gradient, new_scale, gradient, scale
                else:
                    trust *= 0.4
                if count == steps:
                    break
                history.direction(count, gradient, scale, stretch, step)
                is_steep, longest = dot(step, gradient) * trust > tolerance, 1.5
                if not is_steep and not was_steep:
                    break
                for n in range(len(step)):
                    longest = max(longest, abs(step[n]))
                assign(step, trust * 1.5 / longest, step)
                moved, was_steep, count = spare, is_steep, count + 1
                manifold.retraction(item, point, step, moved)
                merit.free_retraction(point[entries:], step[coordinates:], moved[entries:])
            assign(reals(points[item, start]), 1.0, reals(point))
            found[item, start, 0], found[item, start, 1], found[item, start, 2] = value, count, count < steps
