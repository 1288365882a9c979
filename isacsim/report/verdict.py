"""A result in a few sentences: which deployment wins, by how much, and what bears on that."""

import functools
import math
from collections.abc import Callable

import numpy as np
import xarray as xr

from isacsim.files.results import is_for_angles, knowledge_groups, objective_in_words, warnings_of
from isacsim.report.angles import angles_in_words
from isacsim.report.leads import Lead, lead
from isacsim.report.places import places_in_words
from isacsim.report.proofs import proof_in_words
from isacsim.report.statistics import run_mean
from isacsim.report.summary import compared, is_ranked, shortfalls, swept_names
from isacsim.report.tables import SILENCES

LeadOf = Callable[[str, str], Lead]

# A deployment that draws this share of the total power is 0.1 dB short of it.
_ALL_POWER = 0.977
_NOT_ALIKE = "No two deployments have the same knowledge, so none is ranked: the table gives their gains."


def _amount(mean: float, interval: float, unit: str) -> str:
    """With two decimals, or as many more as a small gain needs."""
    size = max(abs(mean), 0 if math.isnan(interval) else interval)
    digits = min(max(2, 1 - math.floor(math.log10(size + 1e-12))), 4)
    forms = (f".{digits}f",) * 2 if unit else (".4g", ".2g")
    return f"{mean:z{forms[0]}}" + f" ± {interval:{forms[1]}}" * math.isfinite(interval) + f" {unit}" * bool(unit)


def _by_mean(peers: xr.Dataset) -> list[str]:
    """The deployments from the best, by their mean rank on the objective over any sweep. It only says whom to test."""
    means = run_mean(compared(peers).samples(peers))[0].fillna(-math.inf).round(9).transpose(..., "deployment")
    ranks = (-means.values).reshape(-1, peers.sizes["deployment"]).argsort(kind="stable").argsort()
    return peers["deployment"].values[ranks.mean(0).argsort(kind="stable")].tolist()


def _champion(names: list[str], lead_of: LeadOf) -> str:
    """The first, unless a later one leads it at more points than it trails. One that leads all is always found."""
    champion = names[0]
    for name in names[1:]:
        if lead_of(name, champion).is_clear.sum() > lead_of(champion, name).is_clear.sum():
            champion = name
    return champion


def _in_words(found: Lead, rival: str, unit: str) -> str:
    """At one point: how a deployment stands to its rival."""
    shares = [
        f"{share.claim} in {share.own[0]:.1%} of frames, against {share.rivals[0]:.1%} for {rival}"
        for share in found.shares
    ]
    if found.is_clear[0] and found.decisive[0] >= 0:
        return shares[found.decisive[0]]
    within_chance = [
        words + ", which may be chance" * bool(index != found.decisive[0])
        for index, (words, share) in enumerate(zip(shares, found.shares, strict=True))
        if share.differs[0] and not found.is_clear[0]
    ]
    (gain,), (interval,) = found.gain, found.interval
    if math.isnan(gain):
        return " and ".join(within_chance) or f"has no signal in the same frames as {rival}"
    amount = _amount(gain, interval, unit)
    if found.is_gain_clear[0] or math.isnan(interval) or gain < -interval:
        return " but ".join([f"gains {amount} over {rival}", *within_chance])
    return " and ".join([f"is level with {rival} ({amount})", *within_chance])


def _of_one_point(peers: xr.Dataset, leader: str, others: list[str], lead_of: LeadOf) -> str:
    """The leader wins only if it leads all. The words are for the baseline, and for its closest rival."""
    unbeaten = [name for name in others if not lead_of(leader, name).is_clear[0]]
    rivals = dict.fromkeys([*{peers.attrs["baseline"]} & {*others}, (unbeaten or others)[0]])
    leads = ", and ".join(_in_words(lead_of(leader, rival), rival, compared(peers).unit) for rival in rivals)
    objective = objective_in_words(peers)
    if not any(lead_of(leader, rival).is_clear[0] for rival in rivals):
        return f"no deployment wins on {objective}: {leader} {leads}."
    return f"{leader} {'shares the lead' if unbeaten else 'wins'} on {objective}: it {leads}."


def _of_a_sweep(peers: xr.Dataset, leader: str, others: list[str], lead_of: LeadOf) -> str:
    rival = peers.attrs["baseline"] if peers.attrs["baseline"] in others else others[0]
    found, objective, names = lead_of(leader, rival), objective_in_words(peers), [leader, *others]
    wins = {name: _wins(name, names, lead_of) for name in names}
    winners = sorted(filter(wins.__getitem__, names), key=lambda name: -wins[name])
    if winners:
        opening = f"{winners[0]} wins on {objective} at {wins[winners[0]]} of {len(found.gain)} points"
        opening += "".join(f", and {name} at {wins[name]}" for name in winners[1:])
    else:
        opening = f"no deployment wins on {objective} at any of the {len(found.gain)} points"
    if (points := found.is_clear.sum()) > wins[leader]:
        opening += f". {leader} leads {rival} at {points}"

    gains, where = found.gain, ""
    if "floor_met" in peers:
        both = peers["floor_met"].sel(deployment=[leader, rival]).all(["deployment", "trial", "frame"]).values.ravel()
        if both.any() and not both.all():
            gains, where = np.where(both, gains, np.nan), " where both meet the floor"
    if np.isnan(gains).all():
        return f"{opening}. For want of a signal, {leader} has no gain in dB over {rival}."
    ends = (np.nanargmin(gains), np.nanargmax(gains))
    low, high = (_amount(gains[n], found.interval[n], compared(peers).unit) for n in ends)
    return f"{opening}. The gain of {leader} over {rival} runs from {low} to {high}{where}."


def _wins(name: str, names: list[str], lead_of: LeadOf) -> int:
    """The number of points at which it leads all the others."""
    leads_all = np.array(True)
    for other in (other for other in names if other != name):
        if not (leads_all := leads_all & lead_of(name, other).is_clear).any():
            break
    return int(leads_all.sum())


def _finding(peers: xr.Dataset, among: str) -> str:
    """For deployments that know the same. `among` says which, if there are others."""
    if not compared(peers).samples(peers).count():
        lacking = "a finite value for" if is_for_angles(peers) else "any signal on"
        text = f"no deployment has {lacking} {objective_in_words(peers)}."
    else:
        names, lead_of = _by_mean(peers), functools.cache(functools.partial(lead, peers))
        leader = _champion(names, lead_of)
        describe = _of_a_sweep if len(lead_of(*names[:2]).gain) > 1 else _of_one_point
        text = describe(peers, leader, [name for name in names if name != leader], lead_of)
    return f"{among}, {text}" if among else _capitalised(text)


def _capitalised(text: str) -> str:
    """A deployment's name keeps its letter case."""
    return "No" + text[2:] if text.startswith("no deployment ") else text


def _among(groups: list[xr.Dataset]) -> list[str]:
    """What tells apart some groups that know the same."""
    are_tracked = ["sensing_share" in group and bool(group["sensing_share"].count()) for group in groups]
    if sorted(are_tracked) == [False, True]:
        return ["With a tracker" if is_tracked else "With the targets' positions given" for is_tracked in are_tracked]
    return [f"With the knowledge of {group['deployment'].values[0]}" * (len(groups) > 1) for group in groups]


def _power_in_words(result: xr.Dataset) -> list[str]:
    """At equal total power. A fixed precoder, or a controller of the user's own, may leave some of that unused."""
    if result.attrs.get("total_power") != "equal":
        return []
    drawn = result["total_power_w"].mean(["trial", "frame"]).where(result.get("silent_because", 0) == 0)
    shares = (drawn / drawn.max("deployment")).min(swept_names(result))
    names = shares["deployment"].values
    less = [
        f"{name} draws only {share:.0%}" for name, share in zip(names, shares.values, strict=True) if share < _ALL_POWER
    ]
    if less:
        return [f"Every deployment may draw the same total power, but {', and '.join(less)} of the most that is drawn."]
    return ["Every deployment has the same total power."]


def _cautions(result: xr.Dataset, entrants: xr.Dataset, alone: list[str]) -> list[str]:
    words = {"unconverged": "did not converge", "floor_missed": "miss the floor"}
    cautions = [
        f"{int(found.sum()):,} of {found.size:,} designs {words[kind]}"
        for kind, found in shortfalls(entrants).items()
        if found.any()
    ]
    if result.sizes["trial"] < 2:
        cautions.append("one trial gives no interval, and so no lead can be tested")
    if entrants.sizes["deployment"] < result.sizes["deployment"]:
        if "surface_amplifiers" in result and result.attrs.get("total_power") != "equal":
            cautions.append("an active surface is ranked only at equal total power, as PowerModel(total_w=...) sets it")
        else:
            cautions.append("surfaces that are not passive are not ranked")
    for reason, cause in SILENCES.items() if "silent_because" in result else ():
        counts = (result["silent_because"] == reason).sum(swept_names(result))
        cautions += [
            f"{name} has no signal at {count} point{'s' * (count > 1)}, since {cause}"
            for name, count in zip(counts["deployment"].values, counts.values.tolist(), strict=True)
            if count
        ]
    cautions += [f"{name} is not ranked, since no other deployment has its knowledge" for name in alone]
    if count := len(warnings_of(result)):
        cautions.append(f"the run gave {count} warning{'s' * (count > 1)} about its inputs")
    return cautions


def verdict(result: xr.Dataset) -> str:
    """Of a `marked` result. Gains pair the same trial and frame, and ± is the 95% interval over trials."""
    is_entrant = is_ranked(result).all(swept_names(result)).values
    entrants = result.isel(deployment=is_entrant) if is_entrant.any() else result
    groups = [entrants.sel(deployment=names) for names in knowledge_groups(entrants)]
    findings = [
        _finding(group, among)
        for group, among in zip(groups, _among(groups), strict=True)
        if group.sizes["deployment"] > 1
    ]
    alone = [str(group["deployment"].item()) for group in groups if group.sizes["deployment"] == 1]
    if not findings:
        findings = [f"{alone[0]} has no rival to be compared with." if len(alone) == 1 else _NOT_ALIKE]
        alone = []
    findings += [*_power_in_words(result), *angles_in_words(result)]
    findings += [*places_in_words(entrants), *proof_in_words(result, compared(result).unit)]
    if cautions := _cautions(result, entrants, alone):
        findings.append(f"Take care: {'; '.join(cautions)}.")
    return " ".join(findings)
