"""What a verdict adds where the objective is the bound on the targets' angles."""

import xarray as xr

from isacsim.files.results import is_for_angles
from isacsim.report.summary import ANGLES, UNKNOWN_ANGLE_DEG, angle_bound_deg

_ONE_CONFIGURATION = (
    "The bound is for one configuration, held over all samples. That flatters a BD-RIS: a diagonal surface that steps "
    "through several makes up much of the gap."
)


def angles_in_words(result: xr.Dataset) -> list[str]:
    """That the bound is for one configuration, and which deployments tell little or nothing of an angle."""
    if not is_for_angles(result):
        return []
    others = [str(dim) for dim in result["objective"].dims if dim != "deployment"]
    is_blind = (result["objective"] == 0).all(others)
    bounds = xr.concat([angle_bound_deg(result[name], [*others, "target"]) for name in ANGLES], "angle")
    is_vague = (bounds.min("angle") >= UNKNOWN_ANGLE_DEG) & ~is_blind
    sentences = [] if is_blind.all() else [_ONE_CONFIGURATION]
    if blind := ", ".join(result["deployment"].values[is_blind.values]):
        sentences.append(
            f"No design of {blind} can identify every angle, so there is no gain to report for that. This is so with "
            "no surface, in pure line of sight from the DFBS, for a target behind the surface, and for one outside the "
            "plane of a line of elements."
        )
    if vague := ", ".join(result["deployment"].values[is_vague.values]):
        sentences.append(
            f"The median bound of {vague} is {UNKNOWN_ANGLE_DEG} degrees or more, little better than a guess."
        )
    return sentences
