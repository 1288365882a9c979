"""Random streams. Each depends on (seed, trial, what it is for) and on nothing else."""

from dataclasses import dataclass

import numpy as np

# A purpose's place in this list is part of its seed, so new ones go at the end.
_PURPOSES = (
    "fading",
    "paths",
    "reflectivity",
    "estimate",
    "position error",
    "shadowing",
    "Rician factor",
    "sites",
    "delays",
    "delay spread",
    "echo noise",
    "places of users",
    "places of targets",
    "places of clutter",
    "controller",
    "pilot noise",
    "cross-section",
    "data echo noise",
)
_LINKS = ("dfbs_ris", "ris_users", "dfbs_users", "ris_targets", "dfbs_targets", "ris_ris", "receiver_ris")
# Each further surface moves the links' numbers on by this much.
_SURFACE_STEP = 100


@dataclass(frozen=True)
class Draws:
    """The random streams of some trials. Each `surface` of a deployment, and each pair of them, has its own."""

    seed: int
    trials: range
    surface: int = 0

    def stream(self, trial: int, purpose: str, link: str, *more: int) -> np.random.Generator:
        key = (trial, _PURPOSES.index(purpose), _LINKS.index(link) + _SURFACE_STEP * self.surface, *more)
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))

    def own_stream(self, trial: int, purpose: str, index: int) -> np.random.Generator:
        """For a purpose that belongs to no link."""
        return self.stream(trial, purpose, _LINKS[0], index)
