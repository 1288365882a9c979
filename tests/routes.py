"""The solver's special routes, each with a way to switch it off and the cases of `solver_cases` that it is for."""

import math
from dataclasses import replace
from unittest.mock import patch

from isacsim.control.alternating import conditions as has
from isacsim.control.alternating import plans, subcarriers, turns
from isacsim.control.alternating.hopping import Hop
from isacsim.control.alternating.peaks import find_rzf_peaks
from isacsim.control.alternating.starts import near
from isacsim.control.alternating.starts.sharing import AndShared
from isacsim.control.alternating.starts.user_sets import try_other_users
from isacsim.control.manifolds.blocks import Blocks
from isacsim.control.manifolds.circuits import Circuits
from isacsim.control.optimisation import multipliers
from isacsim.control.optimisation.duality import add_balanced_start
from isacsim.control.optimisation.multipliers import stiffen


def _is(part, kind):
    return part is kind or type(part) is kind


def without_rows(*conditions):
    return patch.object(plans, "PLANS", [plan for plan in plans.PLANS if not {*conditions} <= {*plan.when}])


def without_stage(kind):
    rows = [replace(plan, stages=[stage for stage in plan.stages if not _is(stage, kind)]) for plan in plans.PLANS]
    return patch.object(plans, "PLANS", rows)


def without_surfaces(kind):
    def fewer(starts):
        return near.Near(starts.guide, *(each for each in starts.surfaces if not _is(each, kind)))

    rows = [replace(plan, starts=fewer(plan.starts)) if _is(plan.starts, near.Near) else plan for plan in plans.PLANS]
    return patch.object(plans, "PLANS", rows)


def with_manifold(condition, manifold):
    def own(task):
        return manifold(task) if condition(task) else plans.manifold_of_hardware(task)

    return patch.object(plans, "PLANS", [replace(plan, manifold=own) for plan in plans.PLANS])


def _exact_blocks(task):
    return Blocks.of(task.links, task.topology.group_size)


def _is_reduced(task):
    return task.is_ideal and has.one_group(task) and has.ideal_groups(task) and not has.warm(task)


def _unshared(starts, task, problem):
    return starts.first(task, problem)


_WITHOUT_SOFT_PENALTY = [plan for plan in plans.PLANS if plan.when != [has.selective, has.fair]]
# Routes that gain in the objective.
GAINS = {
    "hopping": (without_stage(Hop), "plain, beam, groups varactors"),
    "RZF peaks": (without_stage(find_rzf_peaks), "rzf, beam, diagonal"),
    "other users": (without_stage(try_other_users), "crowd, rate floor, diagonal"),
    "stiff penalty": (without_stage(stiffen), "^band, rate floor, diagonal bits"),
    "spectral starts for bits": (without_rows(has.bits, has.one_beam), "few elements"),
    "random phases": (without_rows(has.selective), "dispersive, beam, diagonal"),
    "shallow nulls": (without_rows(has.fair, has.diagonal), "crowd in a band"),
    "shared subcarriers": (patch.object(AndShared, "__call__", _unshared), "close users in a band, diagonal"),
    "soft penalty": (patch.object(plans, "PLANS", _WITHOUT_SOFT_PENALTY), "close users in a band, full"),
    "deep dip": (without_rows(has.deep_dip), "unit cell"),
    "amplifiers around a corner": (without_rows(has.active, has.coupled), "corner, fair, active"),
    "paths by two surfaces": (patch.object(turns, "_DECISIVE", math.inf), "corner, fair, diagonal"),
    "phases of the full design": (
        without_surfaces(near.phases_of_full),
        "hardware: dipoles at 1/4, diagonal, 10",
    ),
    "ideal network": (without_surfaces(near.ideal_network), "good parts"),
    "sparse copies": (without_surfaces(near.copies), "plain, beam, tree$"),
    "several targets": (
        without_rows(has.targets),
        r"quality: L = 64, two targets, fixed, WeightedSNR\(beta=0.0022\), diagonal",
    ),
    "rate floor": (without_rows(has.floor), "rates: rayleigh, 12, 1 W, diagonal, .*=\\d"),
    "user arrays, rate": (without_rows(has.user_arrays, has.rate), "user arrays, rate"),
    "user arrays, diagonal": (without_rows(has.user_arrays, has.diagonal), "user arrays, fair, diagonal"),
    "retry": (patch.object(multipliers, "_COSTLY", math.inf), "tight floor"),
    "balanced start": (without_stage(add_balanced_start), "three users, fair floor"),
    "radar": (without_rows(has.radar), "objectives: street, (diagonal|full), Radar"),
    "angles": (without_rows(has.angles), "angles, diagonal"),
    "general, diagonal": (
        patch.object(plans, "PLANS", [x for x in plans.PLANS if x.when != [has.diagonal]]),
        "three users, own, diagonal",
    ),
}
# Routes that save time.
SHORTCUTS = {
    "no surface": (without_rows(has.no_surface), "fixed surface"),
    "duality": (patch.object(has, "balanced", lambda _: False), "plain, fair, diagonal$"),
    "dominant row": (without_rows(has.dominated), "paper"),
    "closed form under coupling": (without_rows(has.reciprocal), "coupled, beam, full"),
    "one group": (without_rows(has.one_beam, has.one_group), "plain, beam, full$"),
    "inexact basis": (with_manifold(_is_reduced, _exact_blocks), "plain, beam, full$"),
    "sparse manifold": (with_manifold(has.sparse, lambda x: Circuits.of(x.links, x.topology)), "plain, beam, tree$"),
    "sampled subcarriers": (patch.object(subcarriers, "_COUNTS", ()), "band, beam, diagonal$"),
}
ROUTES = GAINS | SHORTCUTS
