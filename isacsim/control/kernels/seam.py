"""The one way into the kernels. Where there is no kernel for a problem, its caller runs the torch code."""

from dataclasses import dataclass
from typing import Any

from torch import Tensor

from isacsim.control.kernels.availability import is_enabled
from isacsim.control.manifolds.blocks import Blocks
from isacsim.control.manifolds.phases import Phases
from isacsim.control.manifolds.susceptances import Susceptances
from isacsim.control.optimisation.lbfgs import LBFGS, Ascendable, Ascent
from isacsim.control.optimisation.merit import Merit
from isacsim.control.optimisation.problem import Point, Problem

# Past this many rows and antennas together, or this width of a sparse network, torch's linear algebra is as quick.
_LARGEST = 80
# For each `Objective.formula`, the precoder policies that the kernel mirrors.
_POLICIES = {
    **dict.fromkeys(("linear mean", "mean in dB"), ("optimal", "fixed")),
    **dict.fromkeys(("sum rate", "min SINR", "min radar SNR"), ("optimal",)),
}


def knows_merit(merit: Merit) -> bool:
    """Whether a kernel can run for this merit function. Only then is Numba imported."""
    is_known = merit.precoding.policy in _POLICIES.get(merit.objective.formula or "", ())
    fits = merit.layout.span <= _LARGEST and not merit.layout.receivers
    return is_known and fits and merit.weights.is_cpu and is_enabled()


def _knows_problem(problem: Problem) -> bool:
    """The kernels mirror these very manifolds, and nothing of what a subclass may change."""
    manifold = problem.manifold
    if type(manifold) not in (Phases, Blocks, Susceptances) or problem.direct.shape[1] > 1:
        return False
    is_plain = getattr(manifold, "coupling", None) is None and getattr(manifold, "width", 0) <= _LARGEST
    return is_plain and knows_merit(problem.merit)


@dataclass(frozen=True)
class AcceleratedLBFGS(LBFGS):
    """It takes the same steps."""

    def ascend(self, problem: Ascendable, point: Point, steps: int | None = None) -> Ascent:
        if not isinstance(problem, Problem) or not _knows_problem(problem):
            return super().ascend(problem, point, steps)
        from isacsim.control.kernels import calls

        return calls.ascend(problem, point, self.limited(steps), self.tolerance)


def spectral_alternation(problem: Problem, starts: int, rounds: int) -> tuple[Point, Tensor] | None:
    """As `one_beam.alternated` from a `spectral_point`, if a kernel can."""
    if not _knows_problem(problem):
        return None
    from isacsim.control.kernels import calls

    return calls.alternate(problem, starts, rounds)


def penalty_iterations(*arguments: Any) -> tuple[Tensor, Tensor, Tensor]:
    """As `calls.iterate`, for a merit function that the kernels know."""
    from isacsim.control.kernels import calls

    return calls.iterate(*arguments)
