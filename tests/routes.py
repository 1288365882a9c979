"""The solver's special routes, each with a way to switch it off and the cases of `solver_cases` that it is for."""

from dataclasses import replace
from unittest.mock import patch

from isacsim.control.alternating import conditions as has
from isacsim.control.alternating import plans, subcarriers
from isacsim.control.alternating.hopping import Hop
from isacsim.control.alternating.peaks import find_rzf_peaks
from isacsim.control.alternating.starts import near
from isacsim.control.alternating.starts.user_sets import try_other_users
from isacsim.control.manifolds.blocks import Blocks
from isacsim.control.manifolds.circuits import Circuits
from isacsim.control.manifolds.phases import Phases
from isacsim.control.optimisation.multipliers import stiffen, update_multipliers
from isacsim.control.precoders.general import GeneralPrecoding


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


ROUTES = {
    "dominant row": (without_rows(has.dominated), "paper"),
    "closed form under coupling": (without_rows(has.reciprocal), "coupled, .*, full"),
    "hopping": (without_stage(Hop), "plain, beam, (diagonal|groups|tree) varactors"),
    "RZF peaks": (without_stage(find_rzf_peaks), "rzf, (beam|rate)"),
    "other users": (without_stage(try_other_users), "crowd|three users, rate"),
    "plateaus": (patch.object(GeneralPrecoding, "alternatives", lambda *_: None), "three users, radar"),
    "own multipliers": (without_stage(update_multipliers), "three users, radar|plain, own"),
    "stiff penalty": (without_stage(stiffen), "(coupled|band), (fair|rate floor), diagonal$|fair, diagonal var"),
    "spectral starts for bits": (without_rows(has.bits, has.one_beam), "few elements"),
    "random phases": (without_rows(has.selective), "dispersive"),
    "same surface afresh": (without_surfaces(near.same_afresh), "dispersive, rate|band, rate floor, diagonal$"),
    "phases of the full design": (without_surfaces(near.phases_of_full), "coupled, .*, diagonal( varactors)?$"),
    "ideal network": (without_surfaces(near.ideal_network), "good parts"),
    "sparse copies": (without_surfaces(near.copies), "plain, beam, (tree|width 3)$"),
    "several targets": (without_rows(has.targets), "two targets"),
    "one group": (without_rows(has.one_beam, has.one_group), "plain, beam, full$"),
    "coupled, one beam": (without_rows(has.coupled, has.one_beam), "dense"),
    "rate floor, diagonal": (without_rows(has.floor, has.diagonal), "(crowd|three users), rate floor, diagonal"),
    "rate floor": (without_rows(has.floor), "(crowd|three users), rate floor"),
    "band, one beam": (without_rows(has.band, has.one_beam), "band, beam, (diagonal|full)$"),
    "warm band": (without_rows(has.warm, has.band), "band, (beam|fair), diagonal$"),
    "cascade": (patch.object(Phases, "_uses_cascade", lambda *_: False), "plain, fair, diagonal$|rzf, beam, diagonal"),
    "inexact basis": (
        with_manifold(
            lambda x: x.topology.group_size > 1 and x.topology.has_ideal_groups and not x.warm_start,
            lambda x: Blocks.of(x.links, x.topology.group_size),
        ),
        "(plain, beam|paper, linear), full$",
    ),
    "sparse manifold": (
        with_manifold(has.sparse, lambda x: Circuits.of(x.sampled_links, x.topology)),
        "plain, (beam|rate), tree$",
    ),
    "sampled subcarriers": (patch.object(subcarriers, "_COUNTS", ()), "band, (beam|rate), diagonal$"),
    "strong waves": (patch.object(subcarriers, "_RANK_STEP", 10**6), "large band"),
}
