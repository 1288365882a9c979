"""What a verdict adds where the objective is the bound on the targets' angles."""

import xarray as xr

from isacsim.files.results import is_for_angles
from isacsim.report.summary import ANGLES, UNKNOWN_ANGLE_DEG, angle_bound_deg

_ONE_CONFIGURATION = (
    "The bound is for one configuration, held over all samples. That flatters a BD-RIS: a diagonal surface that steps "
    "through several makes up much of the gap."
)
_BLIND = (
    "With {}, no design can identify every angle, so there is no gain. That is so with no surface, in pure line of "
    "sight from the DFBS, behind the surface, and outside the plane of a line of elements."
)
_VAGUE = f"With {{}}, the median bound is {UNKNOWN_ANGLE_DEG} degrees or more, which is little better than a guess."
_UNSEEN = "With {}, the target is seldom detected, and then no estimate reaches the bound: use more samples."
_LEAST_DETECTION = 0.5


def angles_in_words(result: xr.Dataset) -> list[str]:
    """That the bound is for one configuration, and for which deployments it says little or nothing."""
    if not is_for_angles(result):
        return []
    others = [str(dim) for dim in result["objective"].dims if dim != "deployment"]
    is_blind = (result["objective"] == 0).all(others)
    bounds = xr.concat([angle_bound_deg(result[name], [*others, "target"]) for name in ANGLES], "angle")
    is_unseen = result["detection_probability"].mean([*others, "target"]) < _LEAST_DETECTION
    remarks = [
        (_BLIND, is_blind),
        (_VAGUE, (bounds.min("angle") >= UNKNOWN_ANGLE_DEG) & ~is_blind),
        (_UNSEEN, is_unseen & ~is_blind),
    ]
    names = result["deployment"].values
    sentences = [words.format(", ".join(names[holds.values])) for words, holds in remarks if holds.any()]
    return sentences if is_blind.all() else [_ONE_CONFIGURATION, *sentences]
