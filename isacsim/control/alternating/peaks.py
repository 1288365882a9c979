"""Finding the narrow peaks of an objective under regularised zero forcing, by continuation.

RZF spends its power on the weakest mode of the users' channel that stands above the noise. A surface that nulls that
mode frees the power, which can be worth tens of dB. But the peak is only as wide as the regularisation, and a valley
surrounds it, so an ascent stops on the broad hill beside it. A larger regularisation widens the peak. So each start
ascends with a larger one, and follows its peak as that falls to the true one.
"""

from dataclasses import replace

from isacsim.base.tensors import squared_norm
from isacsim.control.alternating.starts.own import random_surfaces
from isacsim.control.optimisation.problem import Point
from isacsim.control.optimisation.search import Search, halving, regrouped, separately
from isacsim.control.precoders.driving import driving
from isacsim.control.precoders.zero_forcing import LEAST_REGULARISATION, ZeroForcing
from isacsim.control.tuning import LEAST_RISE

# The first smoothing of each start, over the users' total gain. It decides how many modes that start keeps.
_FIRST_SMOOTHING = (1e-1, 1e-2, 1e-1, 1e-3, 1e-2, 1e-4, 1e-3, 1e-5)
# Its fall in each round; and the round's steps, and the factor on their tolerance.
_FALL, _STEPS, _TOLERANCE = 0.1, 40, 10
_FROM_THE_PEAKS = halving((3, 30))


def find_rzf_peaks(search: Search) -> Search:
    """The better of a result and those peaks. A start stops once it falls below the result."""
    problem, precoding, starts = search.problem, search.problem.merit.precoding.of_dfbs, len(_FIRST_SMOOTHING)
    layout = problem.merit.layout
    if (
        not isinstance(precoding, ZeroForcing)
        or not problem.manifold.coordinates
        or min(layout.user_rows, layout.antennas) < 2
    ):
        return search
    surfaces = random_surfaces(problem, starts)
    gain = squared_norm(layout.of_users(layout.driven(problem.effective(surfaces))), 3).amax(1, keepdim=True)
    smoothing = (gain * gain.new_tensor(_FIRST_SMOOTHING)).flatten()
    least = (layout.user_rows + LEAST_REGULARISATION * gain).repeat_interleave(starts)
    rough = replace(search.optimiser, tolerance=search.optimiser.tolerance * _TOLERANCE)
    to_beat = search.values().repeat_interleave(starts) + rough.tolerance

    each, (surfaces, _) = separately(problem, Point(surfaces))
    busy = (smoothing > least).nonzero()[:, 0]
    while len(busy):
        smooth = driving(layout, replace(precoding, smoothing=smoothing[busy, None, None, None, None]))
        found = rough.ascend(each[busy].with_merit(precoding=smooth), Point(surfaces[busy]), _STEPS)
        surfaces, smoothing = surfaces.index_copy(0, busy, found.point.surface), smoothing * _FALL
        busy = busy[(found.value[:, 0] > to_beat[busy]) & (smoothing > least)[busy]]
    peak = search.restarted(Point(regrouped(surfaces, starts))).through(_FROM_THE_PEAKS)
    return search.improved(peak, peak.values() > search.values() + 10 * LEAST_RISE)
