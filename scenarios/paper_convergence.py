"""Algorithm 1's convergence and residuals, beside `Alternating`. A script: python paper_convergence.py [FOLDER]"""

import csv
import sys
from pathlib import Path

import matplotlib as mpl
import torch
from matplotlib.figure import Figure
from paper_setting import ALGORITHM_1, PRECODER, paper_scene

from isacsim import Alternating, Channels, EntryPhases, FullyConnected, Scenario, WeightedSNR, iterate

RESIDUALS = {"phi_0": ("φ0", "--"), "phi_1": ("φ1", ":"), "unitary": ("U", "-")}
STYLE = {"font.size": 8, "lines.linewidth": 1.1, "legend.frameon": False, "pdf.fonttype": 42}


def draw_channels(elements, trials):
    scenario = Scenario(paper_scene(elements), {"any": FullyConnected()}, frames=1, trials=trials)
    drawn = [frame.channels for frame in iterate(scenario)]
    names = ("dfbs_ris", "ris_users", "dfbs_users", "ris_targets", "dfbs_targets", "reflectivity")
    return Channels(**{name: torch.stack([getattr(channels, name) for channels in drawn]) for name in names})


def save(figure, stem):
    stem.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(stem.with_suffix(".png"), dpi=300)
    figure.savefig(stem.with_suffix(".pdf"))
    with stem.with_suffix(".csv").open("w", newline="", encoding="utf-8-sig") as file:
        writer = csv.writer(file)
        writer.writerow(["series", "x", "y_name", "y"])
        for axes in figure.axes:
            for line in axes.lines:
                writer.writerows([line.get_label(), x, axes.get_ylabel(), y] for x, y in line.get_xydata().tolist())
    print(f"Wrote {stem.with_suffix('.png')}.")


@mpl.rc_context(STYLE)
def main(folder="results/paper_convergence", elements=64, trials=16):
    channels, objective = draw_channels(elements, trials), WeightedSNR(0.5)
    figure = Figure(figsize=(3.5, 5.2), layout="constrained")
    top, bottom = figure.subplots(2)

    configs = [
        Alternating(PRECODER, max_iterations=n)(channels, FullyConnected(), objective) for n in (1, 2, 4, 8, 300)
    ]
    steps = [config.iterations.double().mean() for config in configs]
    levels = [10 * objective(channels, config).log10().mean() for config in configs]
    top.plot(steps, levels, "o-.", color="black", markersize=4, label="Alternating, fully connected")
    print(f"Alternating: {levels[-1]:.2f} dB after {steps[-1]:.0f} iterations")

    cases = {"fully connected": (FullyConnected(), "#0072B2", "s"), "M = 4, passive": (EntryPhases(4), "#E69F00", "^")}
    for name, (architecture, colour, marker) in cases.items():
        history = ALGORITHM_1.history(channels, architecture, objective)
        level = 10 * history["objective"].log10().mean(0)
        steps, look = range(1, len(level) + 1), {"color": colour, "marker": marker, "markevery": 0.2, "markersize": 4}
        top.plot(steps, level, label=f"Algorithm 1, {name}", **look)
        ends = []
        for variable, (symbol, dashes) in RESIDUALS.items():
            if (residual := history[variable].mean(0)).any():
                bottom.semilogy(steps, residual, linestyle=dashes, label=f"{symbol}, {name}", **look)
                ends.append(f"{variable} {residual[-1]:.2g}")
        print(f"Algorithm 1, {name}: {level[-1]:.2f} dB after {len(level)} iterations; residuals {', '.join(ends)}")

    top.set(xscale="log", xlabel="Iteration", ylabel="Mean weighted SNR (dB)")
    bottom.set(xlabel="Outer iteration", ylabel="Relative distance from φ")
    for axis in (top.xaxis, bottom.yaxis):
        axis.set_major_formatter(lambda value, _: f"{value:g}")
        axis.set_minor_formatter("")
    for axes in (top, bottom):
        axes.grid(alpha=0.3)
        axes.legend(loc="upper center", bbox_to_anchor=(0.45, -0.25), ncols=1 + (axes is bottom), columnspacing=1)
    save(figure, Path(folder, "convergence"))


if __name__ == "__main__":
    main(*sys.argv[1:2])
