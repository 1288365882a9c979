"""Finding the narrow peaks of an objective under regularised zero forcing.

RZF spends its power on the weakest mode of the users' channel that stands above the noise. A surface that nulls that
mode frees the power, which can be worth tens of dB. But the peak is only as wide as the regularisation, and a valley
surrounds it, so an ascent stops on the broad hill beside it. A larger regularisation widens the peak. So each start
climbs with a larger one, and follows its peak as that falls to the true one.
"""

from dataclasses import replace

from torch import Tensor

from isacsim.base.tensors import squared_norm
from isacsim.control.optimisation.ascent import StoppingCriterion, ascend, owners, starts_as_items
from isacsim.control.optimisation.problem import JointProblem

# The first smoothing of each start, over the users' total gain. It decides how many modes that start keeps.
FIRST_SMOOTHING = (1e-1, 1e-2, 1e-1, 1e-3, 1e-2, 1e-4, 1e-3, 1e-5)
_FALL = 0.1
_STEPS = 40


def continuation(problem: JointProblem, states: Tensor, to_beat: Tensor, stopping: StoppingCriterion) -> Tensor:
    """The states, one for each `FIRST_SMOOTHING`, at their peaks. One stops once it is below `to_beat`, [items]."""
    merit, starts = problem.merit, len(FIRST_SMOOTHING)
    gain = squared_norm(problem.effective(states)[..., : merit.users, :], 2).amax(1, keepdim=True)
    smoothing = (gain * gain.new_tensor(FIRST_SMOOTHING)).flatten()
    # Each start goes on as an item of its own, so that one which has stopped costs nothing.
    flat, owner = starts_as_items(states).clone(), owners(len(states), starts, gain.device)
    least = merit.users + 1e-12 * gain[owner, 0]
    busy = (smoothing > least).nonzero()[:, 0]
    while len(busy):
        own = problem[owner[busy]]
        smooth = replace(own.merit, smoothing=smoothing[busy, None, None, None])  # type: ignore[call-arg]
        found = ascend(replace(own, merit=smooth), (flat[busy],), min(_STEPS, stopping.steps), stopping.tolerance)
        flat[busy], smoothing = found.point[0], smoothing * _FALL
        busy = busy[(found.value[:, 0] > to_beat[owner[busy]] + stopping.tolerance) & (smoothing > least)[busy]]
    return flat.view(states.shape)
