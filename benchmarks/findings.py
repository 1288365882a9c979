"""Writes docs/findings.md from scenarios/idealisations.py: `python -m benchmarks.findings`."""

import argparse
import itertools
import math
from dataclasses import dataclass
from pathlib import Path

import xarray as xr

from isacsim import simulate
from isacsim.files.scenario_files import load_scenario_file
from isacsim.report.statistics import paired_gain
from tests.scenes import ROOT

SCENARIO, BASELINE = ROOT / "scenarios/idealisations.py", "D-RIS"
SERVICES = {"One beam": "db", "All users served": "fair"}
CHANNELS = {"line of sight": 10.0, "rich scattering": -math.inf}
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


def page(gains: list[Gain], titles: dict[str, str], components: dict[str, int]) -> str:
    lines, columns = [INTRODUCTION, *conclusions(gains)], list(itertools.product(SERVICES, CHANNELS))
    cells = {(gain.deployment, gain.removed, gain.service, gain.channel): gain for gain in gains}
    for name in dict.fromkeys(gain.deployment for gain in gains):
        lines += [
            f"\n## {name.capitalize()}: {components[name]} components, where a D-RIS has {components[BASELINE]}\n",
            f"| Idealisation removed | {' | '.join(map(', '.join, columns))} |",
            "|---" * (1 + len(columns)) + "|",
        ]
        for removed, title in titles.items():
            row = (str(cells.get((name, removed, *column), "")) for column in columns)
            lines.append(f"| {title} | {' | '.join(row)} |")
    return "\n".join(lines) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=ROOT / "docs/findings.md")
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
    arguments.out.write_text(page(gains, titles, components), "utf-8")


if __name__ == "__main__":
    main()
