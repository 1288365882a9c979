"""Where things start, as a result records it: dropped users and targets, and surfaces that a sweep moves."""

from collections.abc import Sequence

import numpy as np

from isacsim.engine.scenario import Scenario, most_nodes, setups, source_of
from isacsim.scene.motion import Floats, start_of
from isacsim.scene.scene import Scene, drops


def dropped_places(scenarios: Sequence[Scenario]) -> dict[str, Floats]:
    """Of each "user" and "target", [points, trials, nodes, 3], if any is dropped. NaN is a node that a point lacks."""
    if not any(isinstance(each.scene, Scene) and drops(each.scene) for each in scenarios):
        return {}
    users, targets = most_nodes(scenarios)
    shape = (len(scenarios), scenarios[0].trials)
    places = {"user": np.full((*shape, users, 3), np.nan), "target": np.full((*shape, targets, 3), np.nan)}
    for point, trial in np.ndindex(shape):
        if scene := source_of(scenarios[point]).scene_in(trial):
            given = {"user": scene.users.positions, "target": [target.position for target in scene.targets]}
            for node, positions in given.items():
                places[node][point, trial, : len(positions)] = np.reshape(list(map(start_of, positions)), (-1, 3))
    return {node: own for node, own in places.items() if own.size}


def swept_places(scenarios: Sequence[Scenario]) -> Floats | None:
    """Of each deployment's surface, [points, deployments, 3], if any differs between the points. NaN is no surface.

    Of several surfaces, it is the one that the sweep moves furthest.
    """
    sites = [[setup.site if setup.site and setup.elements else () for setup in setups(each)] for each in scenarios]
    places = np.full((len(sites), len(sites[0]), max(1, *(len(site) for point in sites for site in point)), 3), np.nan)
    for index in np.ndindex(places.shape[:2]):
        site = sites[index[0]][index[1]]
        places[index][: len(site)] = np.reshape([start_of(ris.position) for ris in site], (-1, 3))
    moves = np.nan_to_num(np.fmax.reduce(places) - np.fmin.reduce(places)).sum(-1)
    return places[:, np.arange(len(moves)), moves.argmax(1)] if moves.any() else None
