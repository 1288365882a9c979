"""Algorithm 1's convergence and residuals, beside `Alternating`: python scenarios/paper_convergence.py [FOLDER]"""

import sys
from pathlib import Path

import torch
from matplotlib.figure import Figure
from paper_setting import ALGORITHM_1, PRECODER, paper_scene

from isacsim import Alternating, Channels, EntryPhases, FullyConnected, Scenario, WeightedSNR, iterate

RESIDUALS = {"phi_0": (r"$\phi_0$", "--"), "phi_1": (r"$\phi_1$", ":"), "unitary": ("U", "-")}


def draw_channels(elements, trials):
    scenario = Scenario(paper_scene(elements), {"any": FullyConnected()}, frames=1, trials=trials)
    drawn = [frame.channels for frame in iterate(scenario)]
    names = ("dfbs_ris", "ris_users", "dfbs_users", "ris_targets", "dfbs_targets", "reflectivity")
    return Channels(**{name: torch.stack([getattr(channels, name) for channels in drawn]) for name in names})


def main(folder="results/paper_convergence", elements=64, trials=16):
    channels, objective = draw_channels(elements, trials), WeightedSNR(0.5)
    figure = Figure(figsize=(8, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)

    configs = [
        Alternating(PRECODER, max_iterations=n)(channels, FullyConnected(), objective) for n in (1, 2, 4, 8, 300)
    ]
    steps = [config.iterations.double().mean() for config in configs]
    levels = [10 * objective(channels, config).log10().mean() for config in configs]
    left.plot(steps, levels, "o-.", color="black", markersize=4, label="Alternating, fully connected")
    print(f"Alternating: {levels[-1]:.2f} dB after {steps[-1]:.0f} iterations")

    cases = {"fully connected": (FullyConnected(), "#0072B2", "s"), "M = 4, passive": (EntryPhases(4), "#E69F00", "^")}
    for name, (architecture, colour, marker) in cases.items():
        history = ALGORITHM_1.history(channels, architecture, objective)
        level = 10 * history["objective"].log10().mean(0)
        steps, look = range(1, len(level) + 1), {"color": colour, "marker": marker, "markevery": 0.2, "markersize": 4}
        left.plot(steps, level, label=f"Algorithm 1, {name}", **look)
        ends = []
        for variable, (symbol, dashes) in RESIDUALS.items():
            if (residual := history[variable].mean(0)).any():
                right.semilogy(steps, residual, linestyle=dashes, label=f"{symbol}, {name}", **look)
                ends.append(f"{variable} {residual[-1]:.2g}")
        print(f"Algorithm 1, {name}: {level[-1]:.2f} dB after {len(level)} iterations; residuals {', '.join(ends)}")

    left.set(xscale="log", xlabel="Iteration", ylabel=r"Mean SNR$_\mathrm{T}$ (dB)")
    right.set(xlabel="Outer iteration", ylabel=r"Distance from $\phi$, relative to its norm")
    for axes in (left, right):
        axes.grid(alpha=0.3)
        axes.legend(
            loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=1 if axes is left else 2, fontsize=8, frameon=False
        )
    Path(folder).mkdir(parents=True, exist_ok=True)
    figure.savefig(Path(folder, "convergence.png"), dpi=200)
    figure.savefig(Path(folder, "convergence.pdf"))
    print(f"Wrote {Path(folder, 'convergence.png')}.")


if __name__ == "__main__":
    main(*sys.argv[1:2])
