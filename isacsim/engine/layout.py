"""A scenario's scene, in a form that a result can record."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from isacsim.engine.scenario import Scenario, sites, source_of
from isacsim.scene.blockers import corners
from isacsim.scene.geometry import Hop
from isacsim.scene.motion import follow
from isacsim.scene.nodes import BDRIS
from isacsim.scene.scene import Scene, drops, hops, hops_between

_SURFACE_HOPS = ("dfbs_ris", "ris_users", "ris_targets", "receiver_ris")
_MAP_TIMES = 200


def used_surfaces(scenario: Scenario) -> list[BDRIS]:
    """Each one that some deployment has, in the order of a layout's "surfaces"."""
    return list(dict.fromkeys(ris for site, is_used in sites(scenario).items() if is_used for ris in site))


def layout(scenario: Scenario, frames: Sequence[int] = (), dimensions: int = 2) -> dict[str, Any]:
    """Trial 0's tracks, blockers, surfaces and blocked links, as lists; by default from above and throughout."""
    if (scene := source_of(scenario).scene) is None:
        return {}
    throughout = np.linspace(0, scenario.frames - 1, min(scenario.frames, _MAP_TIMES)).round()
    times_s = (np.array(frames) if frames else throughout) * scenario.frame_s
    used = used_surfaces(scenario)
    all_hops = [hops(scene, ris, times_s) for ris in used or scene.surfaces[:1]]
    between = {
        (used.index(site[first]), used.index(site[second])): hop
        for site, is_used in sites(scenario).items()
        for (first, second), hop in (hops_between(scene, site, times_s) if is_used else {}).items()
    }

    def listed(positions: np.ndarray) -> list:
        return positions[..., :dimensions].swapaxes(0, 1).round(4).tolist()

    def blocked(hop: Hop) -> list:
        return (scene.propagation.blocked(hop) | (hop.cosine == 0)).T.tolist()

    users, targets = all_hops[0]["dfbs_users"], all_hops[0]["dfbs_targets"]
    return {
        "times_s": times_s.tolist(),
        "dfbs": listed(users.near.trajectory.positions)[0],
        "users": {"tracks": listed(users.far.trajectory.positions), "blocked": blocked(users)},
        "targets": {"tracks": listed(targets.far.trajectory.positions), "blocked": blocked(targets)},
        "clutter": listed(follow([(each.position, each.velocity) for each in scene.clutter], times_s[:1]).positions),
        "drops": [
            {"of": kind, "corners": [drop.lower[:dimensions], drop.upper[:dimensions]]}
            for drop, kind in (drops(scenario.scene) if isinstance(scenario.scene, Scene) else {}).items()
        ],
        "blockers": [[listed(corner)[0] for corner in corners(b, times_s)] for b in scene.blockers],
        "surfaces": [
            {
                "track": listed(site["dfbs_ris"].far.trajectory.positions)[0],
                "normal": site["dfbs_ris"].far.panel.normal[:dimensions].tolist()
                if site["dfbs_ris"].far.panel
                else None,
                "sides": ris.sides,
                "blocked": {name: blocked(site[name]) for name in _SURFACE_HOPS if name in site},
            }
            for ris, site in zip(used, all_hops, strict=False)
        ],
        "receivers": [
            {"track": listed(hop.near.trajectory.positions)[0], "blocked": blocked(hop)}
            for hop in filter(None, [all_hops[0].get("receiver_targets")])
        ],
        "between": [{"surfaces": pair, "blocked": blocked(hop)[0]} for pair, hop in between.items()],
    }
