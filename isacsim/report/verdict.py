"""A result in a sentence or two: which deployment wins, by how much, and what bears on that."""

import math

import numpy as np
import xarray as xr

from isacsim.files.results import warnings_of
from isacsim.report.statistics import paired_gain, run_mean
from isacsim.report.summary import compared, shortfalls, swept_names

_FRAMES = ["trial", "frame"]


def _ranking(result: xr.Dataset) -> np.ndarray:
    """The deployments from the best, [points, deployments]: by floors held, frames with a signal, and then the mean."""
    samples = compared(result).samples(result)
    keys = [-run_mean(samples)[0].fillna(-math.inf).round(9), samples.isnull().mean(_FRAMES)]
    keys += [(~result["floor_met"]).mean(_FRAMES)] if "floor_met" in result else []
    return np.lexsort([key.transpose(..., "deployment").values.reshape(-1, result.sizes["deployment"]) for key in keys])


def _gains(result: xr.Dataset, name: str, rival: str) -> list[np.ndarray]:
    """At each point, the mean gain on the objective and its interval."""
    own, other = (result[compared(result).variable].sel(deployment=each, drop=True) for each in (name, rival))
    found = list(paired_gain(own, other).values())[:2] if compared(result).unit == "dB" else run_mean(own - other)
    return [x.values.ravel() for x in found]


def _amount(mean: float, interval: float, unit: str) -> str:
    """With two decimals, or as many more as a small gain needs."""
    size = max(abs(mean), 0 if math.isnan(interval) else interval)
    digits = min(max(2, 1 - math.floor(math.log10(size + 1e-12))), 4)
    forms = (f".{digits}f",) * 2 if unit else (".4g", ".2g")
    return f"{mean:z{forms[0]}}" + f" ± {interval:{forms[1]}}" * math.isfinite(interval) + f" {unit}" * bool(unit)


def _lead(result: xr.Dataset, name: str, rival: str) -> tuple[bool, str]:
    """At one point: whether a lead is clear of its interval, and its size in words."""
    pair = result.sel(deployment=[name, rival])
    if "floor_met" in result and len(set(met := pair["floor_met"].mean(_FRAMES).values.ravel())) > 1:
        return True, f"meets the floor in {met[0]:.1%} of frames, against {met[1]:.1%} for {rival}"
    if len(set(dark := compared(result).samples(pair).isnull().mean(_FRAMES).values.ravel())) > 1:
        return True, f"has a signal in {1 - dark[0]:.1%} of frames, against {1 - dark[1]:.1%} for {rival}"
    (mean,), (interval,) = _gains(result, name, rival)
    if math.isnan(mean):
        return False, f"has its signal in other frames than {rival}"
    is_clear = mean > (1e-4 if compared(result).unit else 0) and not interval >= mean
    amount = _amount(mean, interval, compared(result).unit)
    return is_clear, f"gains {amount} over {rival}" if is_clear else f"is level with {rival} ({amount})"


def _of_one_point(result: xr.Dataset, ranked: list[str]) -> str:
    leader, baseline = ranked[0], result.attrs["baseline"]
    rivals = dict.fromkeys([baseline, ranked[1]] if baseline in ranked[1:] else [ranked[1]])
    clear, leads = zip(*(_lead(result, leader, rival) for rival in rivals), strict=True)
    opening = f"{leader} wins" if all(clear) else f"{leader} shares the lead" if any(clear) else "No deployment wins"
    return f"{opening} on the objective: {'it' if any(clear) else leader} {', and '.join(leads)}."


def _of_a_sweep(result: xr.Dataset, ranking: np.ndarray) -> str:
    names, baseline = result["deployment"].values.tolist(), result.attrs["baseline"]
    firsts = np.bincount(ranking[:, 0], minlength=len(names))
    leader, second = (names[n] for n in np.lexsort([ranking.argsort().mean(0), -firsts])[:2])
    rival = baseline if baseline in names and baseline != leader else second
    opening = f"{leader} ranks first on the objective at {firsts.max()} of {len(ranking)} points"
    means, intervals = _gains(result, leader, rival)
    where = ""
    if "floor_met" in result:
        both = result["floor_met"].sel(deployment=[leader, rival]).all(["deployment", *_FRAMES]).values.ravel()
        if both.any() and not both.all():
            means, where = np.where(both, means, np.nan), " where both meet the floor"
    if np.isnan(means).all():
        return f"{opening}; for want of a signal, it has no gain in dB over {rival}."
    low, high = (
        _amount(means[n], intervals[n], compared(result).unit) for n in (np.nanargmin(means), np.nanargmax(means))
    )
    return f"{opening}, and its gain over {rival} runs from {low} to {high}{where}."


def _cautions(result: xr.Dataset, entrants: xr.Dataset) -> list[str]:
    words = {"unconverged": "did not converge", "floor_missed": "miss the floor"}
    cautions = [
        f"{int(found.sum()):,} of {found.size:,} designs {words[kind]}"
        for kind, found in shortfalls(entrants).items()
        if found.any()
    ]
    if result.sizes["trial"] < 2:
        cautions.append("one trial gives no interval")
    if entrants.sizes["deployment"] < result.sizes["deployment"]:
        cautions.append("surfaces that are not passive are not ranked")
    if count := len(warnings_of(result)):
        cautions.append(f"the run gave {count} warning{'s' * (count > 1)} about its inputs")
    return cautions


def verdict(result: xr.Dataset) -> str:
    """Of a `marked` result. Gains pair the same trial and frame, and ± is the 95% interval over trials."""
    is_passive = result["is_passive"].all(swept_names(result)).values
    entrants = result.isel(deployment=is_passive) if is_passive.any() else result
    names, ranking = entrants["deployment"].values.tolist(), _ranking(entrants)
    if not compared(result).samples(entrants).count():
        finding = "No deployment has any signal on the objective."
    elif len(names) < 2:
        finding = f"{names[0]} has no rival to be compared with."
    elif len(ranking) == 1:
        finding = _of_one_point(entrants, [names[n] for n in ranking[0]])
    else:
        finding = _of_a_sweep(entrants, ranking)
    cautions = _cautions(result, entrants)
    return f"{finding} Take care: {'; '.join(cautions)}." if cautions else finding
