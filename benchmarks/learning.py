"""`Environment`: whether a stock agent learns in it, and what a step costs. `python -m benchmarks.learning`."""

import math
import time
import timeit
from dataclasses import replace

import numpy as np
import torch
from stable_baselines3 import PPO

from benchmarks.runs import main_scenario
from isacsim import (
    BDRIS,
    DFBS,
    Blocker,
    Deployment,
    Diagonal,
    Drop,
    Environment,
    FullyConnected,
    GroupConnected,
    MaxMinSINR,
    RandomSurface,
    Rician,
    Scenario,
    Scene,
    Users,
    WeightedSNRdB,
    iterate,
    outcome,
    simulate,
    summary,
)

STEPS, SEEDS = 20_000, 3


def agents() -> None:
    """It trains on one seed of the draws, and is tested on another."""
    scene = Scene(
        3.5e9,
        DFBS((0, 0, 8), antennas=1),
        BDRIS((15, 15, 5), (4, 2), (15, 0, 5), Diagonal()),
        Users(Drop((22, -2, 1.5), (26, 2, 1.5))),
        blockers=[Blocker((8, -6, 0), (12, 6, 20))],
        propagation=Rician(),
    )
    test = Scenario(scene, frames=1, trials=200)
    environment = Environment(replace(test, frames=8, trials=10_000, seed=1), precoder="action", reward_db=True)
    deployments = {"D-RIS": Diagonal(), "random": Deployment(RandomSurface())}
    for seed in range(SEEDS):
        model = PPO("MlpPolicy", environment, n_steps=512, gamma=0.0, seed=seed, device="cpu").learn(STEPS)
        deployments[f"PPO, seed {seed}"] = environment.deployment(model)
    table = summary(simulate(replace(test, deployments=deployments)))
    print(f"The SNR in dB on 200 new drops, after {STEPS:,} steps")
    print(table[["snr_c_db", "snr_c_ci_db"]].round(2).to_string())


def steps() -> None:
    """In `blocked_los`, with the precoder in the action. The least times of several episodes."""
    for objective in (WeightedSNRdB(), MaxMinSINR()):
        for architecture in (Diagonal(), GroupConnected(4), FullyConnected()):
            scenario = replace(main_scenario(), objective=objective, deployments={"own": architecture})
            environment = Environment(scenario, "own", precoder="action")
            action = np.random.default_rng(0).uniform(-1, 1, environment.action_space.shape).astype(np.float32)
            learned = {"own": environment.deployment(lambda _, action=action: action)}
            frame = next(iterate(replace(scenario, deployments=learned, frames=1, trials=1)))
            step_s = outcome_s = math.inf
            for _ in range(10):
                environment.reset()
                start = time.perf_counter()
                for _ in range(scenario.frames):
                    environment.step(action)
                step_s = min(step_s, (time.perf_counter() - start) / scenario.frames)
                each = timeit.timeit(lambda frame=frame: outcome(frame.channels, frame.configuration), number=60) / 60
                outcome_s = min(outcome_s, each)
            name = f"{type(objective).__name__}, {type(architecture).__name__}"
            print(f"{name:32}a step takes {step_s * 1e6:.0f} us, {step_s / outcome_s:.1f} times as long as `outcome`")


if __name__ == "__main__":
    torch.set_num_threads(1)
    steps()
    agents()
