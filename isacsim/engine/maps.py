"""The coverage of a scenario over the ground."""

import json
import math
from dataclasses import replace
from typing import Any

import numpy as np
import torch
import xarray as xr

from isacsim.base import checks
from isacsim.base.errors import InputError
from isacsim.base.tensors import resolve_device
from isacsim.channel.channels import Channels
from isacsim.channel.draws import Draws
from isacsim.channel.sampling import sample_channels
from isacsim.control.alternating.controller import Alternating
from isacsim.control.objectives.weighted_snr import WeightedSNR
from isacsim.control.penalty.controller import PenaltyAlternating
from isacsim.engine.calls import without_repeated_warnings
from isacsim.engine.layout import layout
from isacsim.engine.scenario import Scenario, setups, source_of
from isacsim.engine.sources import runs
from isacsim.engine.validity import Notices
from isacsim.metrics.outcome import snr
from isacsim.scene.motion import Floats, start_of
from isacsim.scene.nodes import BDRIS, DFBS, Receiver, ports_of
from isacsim.scene.scene import Scene, radar_of
from isacsim.scene.targets import Target, mean_rcs_dbsm

_PROBES_AT_ONCE = 64


def scene_of(scenario: Scenario) -> Scene:
    """The scenario's scene, which a map cannot do without."""
    checks.instance("scenario", scenario, Scenario, "Scenario(scene)")
    if (scene := source_of(scenario).scene) is None:
        raise InputError("Coverage and beam patterns need a Scene, since Channels hold no positions.")
    return scene


def _ground(scenario: Scenario, cells: int) -> tuple[Floats, Floats]:
    """Centres of square cells over all that the scene holds, with a margin."""
    plan = layout(scenario)
    tracks = [
        plan["dfbs"],
        *plan["users"]["tracks"],
        *plan["targets"]["tracks"],
        *(each["track"] for each in (*plan["surfaces"], *plan["receivers"])),
    ]
    points = np.concatenate(tracks)
    longest = max(np.ptp(points, axis=0).max(), 1.0)
    low, high, step = points.min(0) - longest / 8, points.max(0) + longest / 8, 1.25 * longest / cells
    x, y = (np.arange(a + step / 2, b, step) for a, b in zip(low, high, strict=True))
    return x, y


def _each_alone(channels: Channels, side: str) -> Channels:
    """A batch with one item for each user, or for each target, as if it were the only node."""
    rows = channels.user_antennas if side == "users" else 1

    def one_each(link: torch.Tensor) -> torch.Tensor:
        return link.unflatten(-2, (-1, rows)).movedim(-3, 0)

    by_surface, direct = (one_each(getattr(channels, f"{end}_{side}")) for end in ("ris", "dfbs"))
    alone: dict[str, Any] = {"ris_users": by_surface, "dfbs_users": direct, "ris_targets": None, "dfbs_targets": None}
    if side == "users":
        alone |= {"receiver_ris": None, "receiver_targets": None}
    else:
        alone = {"ris_users": 0 * by_surface, "dfbs_users": None, "ris_targets": by_surface, "dfbs_targets": direct}
        alone |= (
            {"receiver_targets": one_each(channels.receiver_targets)} if channels.receiver_targets is not None else {}
        )
    if channels.ris_ris is not None:
        alone["coupling_as"] = "scattering"
    return replace(channels, **alone, reflectivity=channels.reflectivity[:1], user_antennas=rows)


def coverage(scenario: Scenario, device: str | torch.device = "cpu", *, cells: int = 40) -> xr.Dataset:
    """The best SNR_c of a lone user, and SNR_r of a lone target, at each place on the ground, for each deployment.

    The result is an xarray Dataset with `coverage_snr_c` and `coverage_snr_r`, both linear.

    They stand at the heights of the first user and target, at time zero of trial 0. A cell within a wavelength of
    an array is NaN. A target of a standard kind has its mean cross-section.

    Args:
        scenario: Its deployments' surfaces are designed anew for each cell, with the optimal precoder.
        device: Where to compute.
        cells: Along the longer side.

    Examples:
        >>> from isacsim import BDRIS, DFBS, Scenario, Scene, Users, coverage, plot
        >>> ris = BDRIS(position=(15, 15, 5), shape=(4, 4), look_at=(15, 0, 5))
        >>> scene = Scene(3.5e9, DFBS((0, 0, 8)), ris, Users([(25, 2, 1.5)]))
        >>> figure = plot(coverage(Scenario(scene), cells=8))
    """
    scene, device, all_setups = scene_of(scenario), resolve_device(device), setups(scenario)
    Notices([scenario])
    sites = [setup.site or scene.surfaces for setup in all_setups]
    arrays: list[DFBS | Receiver | BDRIS] = [
        scene.dfbs,
        radar_of(scene),
        *scene.surfaces,
        *(ris for site in sites for ris in site),
    ]
    scene = replace(scene, propagation=scene.propagation.for_maps())
    apart = scene.wavelength
    if scene.propagation.wavefront == "spherical":
        apart *= 1 + max(math.hypot(*array.shape) * array.spacing_wavelengths for array in arrays) / 2
    x, y = _ground(scenario, checks.count("cells", cells, 1000, low=8))
    target = scene.targets[0] if scene.targets else Target(scene.users.positions[0])
    user = scene.users.positions[0] if scene.users.positions else target.position
    nodes = np.array([start_of(array.position) for array in arrays])
    rows_at_once = min(_PROBES_AT_ONCE, 2**20 // max(map(ports_of, sites)) // source_of(scenario).subcarriers)
    at_once = max(1, rows_at_once // math.prod(scene.users.shape))
    found = np.full((2, len(all_setups), len(y) * len(x)), np.nan)
    for beta, (side, probe) in enumerate((("users", user), ("targets", target.position))):
        places = np.stack(np.broadcast_arrays(x, y[:, None], start_of(probe)[2]), -1).reshape(-1, 3)
        usable = np.flatnonzero(np.linalg.norm(places[:, None] - nodes, axis=-1).min(1) > apart)
        for block in runs(range(len(usable)), at_once):
            index = usable[block]
            if side == "users":
                probed = replace(scene, users=replace(scene.users, positions=places[index], velocity=(0, 0, 0)))
            else:
                probed = replace(
                    scene, targets=[Target(place, rcs_dbsm=mean_rcs_dbsm(target)) for place in places[index]]
                )
            best = {}
            for row, setup in enumerate(all_setups):
                key = (setup.site, setup.elements, setup.architecture)
                if setup.silence:
                    found[beta, row, index] = 0
                    continue
                if key not in best:
                    sampled = sample_channels(probed, sites[row], Draws(scenario.seed, range(1)), np.zeros(1), device)
                    channels = _each_alone(setup.own(sampled[0, 0]), side)
                    controller = PenaltyAlternating() if setup.architecture.alphabet() else Alternating()
                    with without_repeated_warnings():
                        best[key] = snr(channels, controller(channels, setup.architecture, WeightedSNR(beta)))[beta]
                found[beta, row, index] = best[key].cpu().numpy()
    dims = ("deployment", "ground_y_m", "ground_x_m")
    return xr.Dataset(
        {
            f"coverage_{name}": (
                dims,
                values.reshape(-1, len(y), len(x)),
                {"long_name": f"best {name}, linear", "units": "1"},
            )
            for name, values in zip(("snr_c", "snr_r"), found, strict=True)
        },
        {"deployment": np.array([s.name for s in all_setups], dtype=object), "ground_x_m": x, "ground_y_m": y},
        {"layout": json.dumps(layout(scenario))},
    )
