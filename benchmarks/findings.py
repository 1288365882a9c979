"""Writes docs/findings.md and the README's table from their scenario: `python -m benchmarks.findings`."""

import argparse
import itertools
import math
import re
from collections.abc import Callable
from dataclasses import dataclass

import xarray as xr

from isacsim import simulate
from isacsim.files.scenario_files import load_scenario_file
from isacsim.report.statistics import paired_gain
from tests.scenes import ROOT

SCENARIO, BASELINE = ROOT / "scenarios/idealisations.py", "D-RIS"
SERVICES = {"One beam": "db", "All users served": "fair"}
CHANNELS = {"line of sight": 10.0, "rich scattering": -math.inf}
CORNER = "Idealisation removed"
# A gain pays if its whole interval is above this.
WORTHWHILE_DB = 1.0
SEARCH_S, MOST_LOST = 1.5, 0.25

INTRODUCTION = f"""# When does a BD-RIS pay?

`python -m benchmarks.findings` writes this page from `scenarios/idealisations.py`. A surface of 8 x 4 elements serves
three users and a target, which a building hides from a DFBS of 4 antennas at 2.4 GHz. Each figure is the gain in dB
over a D-RIS under the same conditions, with its 95% interval over trials.

- **One beam** is `WeightedSNRdB(0.5)`, and **all users served** is the weakest SINR under `MaxMinSINR()`.
- **Line of sight** is a K-factor of 10 dB, and **rich scattering** is Rayleigh fading.
- The closed loop's figures start after {SEARCH_S:g} s, which are for the search. `MaxMinSINR()` uses no
  track, so it is not run there. The target is not held if it has no track in over {MOST_LOST:.0%} of the frames.
- A gain is **bold** where its whole interval is above {WORTHWHILE_DB:g} dB.

These figures hold for this street. Copy the scenario to ask the same of another place.
"""


@dataclass(frozen=True)
class Gain:
    """Of one deployment over the baseline, in one cell of the page. It `is_lost` if either often lacks a track."""

    deployment: str
    removed: str
    service: str
    channel: str
    mean_db: float
    interval_db: float
    is_lost: bool = False

    @property
    def pays(self) -> bool:
        return self.mean_db - self.interval_db > WORTHWHILE_DB and not self.is_lost

    @property
    def loses(self) -> bool:
        return self.mean_db + self.interval_db < 0

    def __str__(self) -> str:
        text = "Target not held" if self.is_lost else f"{self.mean_db:.2f} ± {self.interval_db:.2f}"
        return f"**{text}**" if self.pays else text


def gains_of(result: xr.Dataset, *cell: str) -> list[Gain]:
    result = result.sel(frame=result.time_s > SEARCH_S) if "track_error_m" in result else result
    found = paired_gain(result.objective.drop_sel(deployment=BASELINE), result.objective.sel(deployment=BASELINE))
    columns = (found["gain_db"].deployment, found["gain_db"], found["gain_ci_db"])
    if "track_error_m" in result:
        is_lost = result.track_error_m.isnull().mean(["trial", "frame", "target"]) > MOST_LOST
        columns += (is_lost.drop_sel(deployment=BASELINE) | is_lost.sel(deployment=BASELINE),)
    return [Gain(name, *cell, *rest) for name, *rest in zip(*(x.values.tolist() for x in columns), strict=True)]


def conclusions(gains: list[Gain]) -> list[str]:
    """For each service and channel: the range of the gains, and where they pay or lose."""
    lines = []
    for service, channel in itertools.product(SERVICES, CHANNELS):
        own = [gain for gain in gains if (gain.service, gain.channel) == (service, channel) and not gain.is_lost]
        means, paying = [gain.mean_db for gain in own], sum(gain.pays for gain in own)
        verdict = f"It pays in {paying} of {len(own)} cases" if paying else "It does not pay"
        losses = ", ".join(f"{gain.deployment} ({gain.removed})" for gain in own if gain.loses)
        lines.append(
            f"- **{service}, {channel}.** {verdict}: the gains run from {min(means):.1f} to {max(means):.1f} dB."
            + f" It is worse than a D-RIS in these: {losses}." * bool(losses)
        )
    return lines


def table(gains: list[Gain], deployment: str, titles: dict[str, str], shown: Callable[[Gain], str] = str) -> str:
    columns = list(itertools.product(SERVICES, CHANNELS))
    cells = {(g.removed, g.service, g.channel): shown(g) for g in gains if g.deployment == deployment}
    rows = [[CORNER, *map(", ".join, columns)], ["---"] * (1 + len(columns))]
    rows += ([title, *(cells.get((removed, *column), "") for column in columns)] for removed, title in titles.items())
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def page(gains: list[Gain], titles: dict[str, str], components: dict[str, int]) -> str:
    sections = (
        f"## {name.capitalize()}: {components[name]} components, where a D-RIS has {components[BASELINE]}\n\n"
        + table(gains, name, titles)
        for name in dict.fromkeys(gain.deployment for gain in gains)
    )
    return "\n".join([INTRODUCTION, *conclusions(gains), "", *sections])


def with_short_form(readme: str, gains: list[Gain], titles: dict[str, str]) -> str:
    short = {removed: title.split(":")[0] for removed, title in titles.items()}
    new = table(gains, "fully connected", short, lambda gain: str(gain) if gain.is_lost else f"{gain.mean_db:.1f}")
    return re.sub(rf"\| {CORNER} .*\n(\|.*\n)*", new, readme)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int)
    arguments, gains = parser.parse_args(), []
    scenario = load_scenario_file(SCENARIO).scenario
    titles = scenario.__globals__["REMOVED"]
    for removed, service, channel in itertools.product(titles, SERVICES, CHANNELS):
        if (removed, SERVICES[service]) == ("tracking", "fair"):
            continue
        result = simulate(scenario(removed, SERVICES[service], CHANNELS[channel]), workers=arguments.workers)
        gains += (found := gains_of(result, removed, service, channel))
        print(removed, service, channel, *found, sep="; ", flush=True)
    components = dict(zip(result.deployment.values, result.tunable_components.values, strict=True))
    (ROOT / "docs/findings.md").write_text(page(gains, titles, components), "utf-8")
    readme = ROOT / "README.md"
    readme.write_text(with_short_form(readme.read_text("utf-8"), gains, titles), "utf-8")


if __name__ == "__main__":
    main()
