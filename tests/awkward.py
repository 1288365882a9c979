"""Channels on which solvers go wrong, and the order that designs must keep on them."""

import itertools

import numpy as np
import torch
from torch.nn.functional import pad

from isacsim import Channels, Stop, outcome
from tests.draws import gaussian, steering


def _near_line_of_sight(rng, g, h, f, a, d):
    def wave(link):
        rows, columns = link.shape
        return 0.99 * steering(rng, columns, rows) + 0.14 * link

    return 0.99 * np.outer(steering(rng, len(g)), steering(rng, g.shape[1])) + 0.14 * g, wave(h), f / 30, wave(a), d


def _rank_one(rng, link):
    return gaussian(rng, link.shape[0], 1) @ gaussian(rng, 1, link.shape[1])


def _levels(rng, *shape):
    return 10 ** rng.uniform(-3, 1.5, shape)


def _silenced(link):
    return link * (np.arange(len(link)) > 0)[:, None]


# Each changes the links G, H, F, A and D.
KINDS = {
    "Rayleigh": lambda rng, *links: links,
    "near line of sight": _near_line_of_sight,
    "rank-one feed": lambda rng, g, *rest: (_rank_one(rng, g), *rest),
    "all rank one": lambda rng, g, h, f, a, d: (_rank_one(rng, g), _rank_one(rng, h), 0 * f, _rank_one(rng, a), 0 * d),
    "repeated users": lambda rng, g, h, f, a, d: (g, 0 * h + h[0], 0 * f + f[0], a, d),
    "a silent user": lambda rng, g, h, f, a, d: (g, _silenced(h), _silenced(f), a, d),
    "unequal links": lambda rng, *links: tuple(link * _levels(rng) for link in links),
    "unequal nodes": lambda rng, g, *rest: (g, *(link * _levels(rng, len(link), 1) for link in rest)),
    "no direct links": lambda rng, g, h, f, a, d: (g, h, 0 * f, a, 0 * d),
    "real": lambda rng, *links: tuple(link.real + 0j for link in links),
}
# Antennas, users, targets and elements.
SIZES = [(4, 2, 1, 8), (2, 5, 1, 8), (3, 3, 2, 12), (4, 4, 1, 16), (1, 2, 1, 4)]


def awkward(sizes, repeats, seed=0):
    """`repeats` channels of each kind, in order."""
    (antennas, users, targets, elements), rng = sizes, np.random.default_rng([seed, *sizes])
    shapes = [(elements, antennas), (users, elements), (users, antennas), (targets, elements), (targets, antennas)]
    drawn = [change(rng, *(gaussian(rng, *s) for s in shapes)) for change in KINDS.values() for _ in range(repeats)]
    gains = (1e-3, 1e-3, 1e-6, 1e-1, 1e-4)
    return Channels(*(gain * np.stack(link) for gain, link in zip(gains, zip(*drawn, strict=True), strict=True)))


def rank_db(channels, objective, config):
    """The objective in dB. A design that misses its floor ranks below all that meet it, by its margin."""
    missed = 10 / np.log(10) * pad(objective.margins(outcome(channels, config)), (0, 1)).amin(-1) - 1e4
    return torch.where(config.stop == Stop.FLOOR_NOT_MET, missed, 10 * (objective(channels, config) + 1e-99).log10())


def inversions(channels, objective, controller, chains):
    """For each pair of architectures in a chain, by how much each design of the larger ends below the smaller's."""
    designs = {a: controller(channels, a, objective) for a in dict.fromkeys(itertools.chain(*chains))}
    ranks = {a: rank_db(channels, objective, config) for a, config in designs.items()}
    pairs = dict.fromkeys(pair for chain in chains for pair in itertools.combinations(chain, 2))
    return {(small, large): ranks[small] - ranks[large] for small, large in pairs}, designs
