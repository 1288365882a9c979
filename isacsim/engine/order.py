"""Keeping a scenario's verdict in order: no deployment ends below another whose architecture it contains."""

from collections.abc import Mapping, Sequence

from torch import Tensor

from isacsim.channel.channels import Channels, map_channels
from isacsim.control.objectives.objective import Objective
from isacsim.engine.deployments import Setup
from isacsim.metrics.configuration import Configuration, map_configuration, merged

# In the objective's logarithm: 0.004 dB.
_SLACK = 1e-3


def share_work(a: Setup, b: Setup) -> bool:
    """Whether the two differ in their architecture alone."""
    is_alike = a.is_batched and a.built_in and b.built_in and a.built_in.keeps_order_with(b.built_in)
    return bool(is_alike) and (a.site, a.elements, a.knowledge) == (b.site, b.elements, b.knowledge)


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
    found, standings = dict(designs), dict[str, Tensor]()

    def standing(setup: Setup) -> Tensor:
        if setup.name not in standings:
            assert setup.built_in is not None
            standings[setup.name] = setup.built_in.standing(
                seen[setup.name], setup.believed[0], objective, found[setup.name]
            )
        return standings[setup.name]

    # One that contains another has more below it, so each rival is final by the time that it is used.
    for setup in sorted(setups, key=lambda setup: len(below[setup.name])):
        for rival in below[setup.name]:
            if len(beaten := (standing(rival) > standing(setup) + _SLACK).nonzero()[:, 0]):
                found[setup.name] = _redone(
                    setup, objective, seen[setup.name], found[setup.name], found[rival.name], beaten
                )
                del standings[setup.name]
    return found


def _redone(
    setup: Setup, objective: Objective, channels: Channels, config: Configuration, rival: Configuration, items: Tensor
) -> Configuration:
    def picked(x: Tensor, axes: int) -> Tensor:
        return x.flatten(0, 1)[items]

    new = setup.controller(
        map_channels(channels, picked), setup.believed[0], objective, map_configuration(rival, picked)
    )
    whole = merged(map_configuration(config, lambda x, _: x.flatten(0, 1)), items, new)
    return map_configuration(whole, lambda x, _: x.unflatten(0, config.batch_shape))
