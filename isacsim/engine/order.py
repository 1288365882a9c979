"""Keeping a scenario's verdict in order: no deployment ends below another whose architecture it contains."""

import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from torch import Tensor

from isacsim.channel.channels import Channels, map_channels
from isacsim.control.objectives.objective import Objective
from isacsim.control.order import keep_order
from isacsim.engine.deployments import Setup
from isacsim.metrics.configuration import Configuration, map_configuration

# In the objective's logarithm: 0.004 dB.
_SLACK = 1e-3


def share_work(a: Setup, b: Setup) -> bool:
    """Whether the two differ in their architecture alone."""
    is_alike = a.is_batched and a.built_in and b.built_in and a.built_in.keeps_order_with(b.built_in)
    return bool(is_alike) and (a.view, a.elements, a.power_w) == (b.view, b.elements, b.power_w)


def contains(larger: Setup, smaller: Setup) -> bool:
    """Whether they do, the first can do all that the second can, and its controller has not seen to that itself."""
    if not (larger.elements and larger.built_in and share_work(larger, smaller)):
        return False
    if larger.built_in.settles_order(smaller.believed[0], larger.surface):
        return False
    outer, inner = (setup.believed[0].topology(setup.elements) for setup in (larger, smaller))
    return outer is not None and inner is not None and outer != inner and outer.contains(inner)


def in_order(
    setups: Sequence[Setup], objective: Objective, seen: Mapping[str, Channels], designs: Mapping[str, Configuration]
) -> dict[str, Configuration]:
    """The designs, [trials, updates] by name. One that is beaten by a design that it contains goes on from that."""
    below = {larger.name: [smaller for smaller in setups if contains(larger, smaller)] for larger in setups}
    ranked: dict[str, _Ranked] = {}

    def rank(setup: Setup) -> _Ranked:
        if setup.name not in ranked:
            channels, config = map_channels(seen[setup.name], _flat), map_configuration(designs[setup.name], _flat)
            ranked[setup.name] = _ranked(setup, objective, channels, config)
        return ranked[setup.name]

    def from_rival(setup: Setup, rival: _Ranked, items: Tensor) -> _Ranked:
        channels = map_channels(seen[setup.name], _flat)[items]
        config = setup.controller(channels, setup.believed[0], objective, rival.config[items])
        return _ranked(setup, objective, channels, config)

    # One that contains another has more below it, so each rival is final by the time that it is used.
    for setup in sorted(setups, key=lambda setup: len(below[setup.name])):
        for rival in map(rank, below[setup.name]):
            ranked[setup.name] = keep_order(rank(setup), rival, functools.partial(from_rival, setup, rival), _SLACK)
    trials = {name: len(config.stop) for name, config in designs.items()}
    return {**designs} | {
        name: map_configuration(each.config, lambda x, _, name=name: x.unflatten(0, (trials[name], -1)))  # type: ignore[misc]
        for name, each in ranked.items()
    }


class _Ranked(NamedTuple):
    """Designs with one batch axis."""

    config: Configuration
    score: Tensor


def _ranked(setup: Setup, objective: Objective, channels: Channels, config: Configuration) -> _Ranked:
    assert setup.built_in is not None
    return _Ranked(config, setup.built_in.standing(channels, setup.believed[0], objective, config))


def _flat(x: Tensor, _axes: int) -> Tensor:
    return x.flatten(0, 1)
