"""The cost of a design in the paper's setting: beside the peers, and as the surface grows."""

import functools

import numpy as np
import torch

from benchmarks.dense import DenseAlternating
from benchmarks.timing import peak_bytes, timed
from isacsim import (
    Alternating,
    Channels,
    Configuration,
    Diagonal,
    FullyConnected,
    PenaltyAlternating,
    SumRate,
    WeightedSNR,
)
from isacsim.base.errors import missing_extra
from isacsim.channel.channels import map_channels
from tests.dense_forms import DenseForms
from tests.draws import draw, fixed_precoder

PRECODER, OBJECTIVE = fixed_precoder(), WeightedSNR(0.5)
ARCHITECTURES = {"fully connected": FullyConnected(), "diagonal": Diagonal()}
BATCH, COMPARED = 512, 48


def drawn(elements: int, draws: int, device: str) -> Channels:
    return map_channels(draw("rayleigh", elements, draws), lambda x, _: x.to(device))


def level(channels: Channels, config: Configuration) -> np.ndarray:
    return 10 * np.log10(OBJECTIVE(channels, config).cpu().numpy())


def peers(device: str) -> None:
    """The peers solve the batch's first draws, in turn with isacsim so that both meet the same load."""
    try:
        from benchmarks.peers import PeerProblem
    except ImportError as error:
        raise missing_extra("The comparison with pymanopt", "benchmarks") from error
    controller = Alternating(PRECODER)
    for elements in (64, 256):
        channels, on_cpu = drawn(elements, BATCH, device), drawn(elements, BATCH, "cpu")
        problems = [PeerProblem(on_cpu[item], PRECODER, OBJECTIVE.beta) for item in range(COMPARED)]
        for name, architecture in ARCHITECTURES.items():
            solvers = {"pymanopt": PeerProblem.diagonal}
            if name == "fully connected":
                solvers = {"pymanopt": PeerProblem.fully_connected}
                solvers["pymanopt, reduced"] = functools.partial(PeerProblem.fully_connected, reduced=True)
            runs: dict[str, list] = {who: [] for who in (*solvers, "isacsim, one frame", f"isacsim, batch of {BATCH}")}
            *_, alone, batched = runs.values()
            for item, problem in enumerate(problems):
                for who, solver in solvers.items():
                    slow = (name, who, elements) == ("fully connected", "pymanopt", 256)
                    runs[who].append(timed(functools.partial(solver, problem), 1 if slow else 3))
                seconds, config = timed(functools.partial(controller, channels[item], architecture, OBJECTIVE), 3)
                alone.append((seconds, level(channels[item], config)))
                if item % 12 == 0:
                    seconds, config = timed(functools.partial(controller, channels, architecture, OBJECTIVE), 3)
                    batched.append((seconds / BATCH, level(channels, config)[:COMPARED].mean()))
            print(f"{name}, L = {elements}: time per design, speed over pymanopt, mean objective")
            means = {who: np.mean(found, axis=0) for who, found in runs.items()}
            for who, (seconds, reached) in means.items():
                print(f"  {who:22}{seconds * 1e3:9.3f} ms{means['pymanopt'][0] / seconds:8.1f} x{reached:9.3f} dB")


def algorithm_1(device: str) -> None:
    channels, found = drawn(64, 4, device), []
    for item in range(4):
        one = channels[item]

        def dense(one: Channels = one) -> Configuration:
            forms = DenseForms(one, torch.as_tensor(PRECODER, device=device))
            return DenseAlternating(PRECODER, forms=forms)(one, FullyConnected(), OBJECTIVE)

        free = functools.partial(PenaltyAlternating(PRECODER), one, FullyConnected(), OBJECTIVE)
        found.append([(seconds, level(one, config)) for seconds, config in (timed(dense), timed(free, 3))])
    (slow, slow_db), (fast, fast_db) = np.mean(found, axis=0)
    print(
        f"Algorithm 1, L = 64: dense {slow:.2f} s for {slow_db:.3f} dB, matrix-free {fast * 1e3:.0f} ms for "
        f"{fast_db:.3f} dB: {slow / fast:.0f} x"
    )


def sum_rate(device: str) -> None:
    """256 designs with the optimal precoder, against the cheapest `WeightedSNR` design."""
    channels = drawn(64, 256, device)
    for name, architecture in ARCHITECTURES.items():
        base, _ = timed(functools.partial(Alternating(), channels, architecture, OBJECTIVE), 5)
        seconds, config = timed(functools.partial(Alternating(), channels, architecture, SumRate()), 3)
        print(
            f"SumRate, {name}, L = 64: {seconds / 256 * 1e3:.2f} ms for {SumRate()(channels, config).mean():.2f} "
            f"bit/s/Hz, {seconds / base:.1f} x a WeightedSNR design"
        )


def design_batch(name: str, elements: int, device: str) -> None:
    Alternating(PRECODER)(drawn(elements, 128, device), ARCHITECTURES[name], OBJECTIVE)


def elements(device: str) -> None:
    """128 designs. Memory is the peak over that of the imports, and includes the channels."""
    for name, architecture in ARCHITECTURES.items():
        found = []
        for size in (400, 4000):
            channels = drawn(size, 128, device)
            seconds, config = timed(functools.partial(Alternating(PRECODER), channels, architecture, OBJECTIVE), 5)
            before, after = peak_bytes(design_batch, name, size, device)
            found.append((seconds / 128 * 1e3, (after - before) / 1e6, level(channels, config).mean()))
        small, large = found
        print(
            f"{name}, L = 400 to 4,000: {small[0]:.2f} to {large[0]:.2f} ms ({large[0] / small[0]:.1f} x), "
            f"{small[1]:.0f} to {large[1]:.0f} MB ({large[1] / small[1]:.1f} x), "
            f"for {small[2]:.2f} and {large[2]:.2f} dB"
        )
