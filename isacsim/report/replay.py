"""`replay.html`: trial 0 in 3D, on one page that needs no network. `replay.js` draws what is gathered here."""

import base64
import json
from html import escape
from importlib import resources
from pathlib import Path
from string import Template
from typing import Any

import numpy as np
import xarray as xr
from plotly.offline import get_plotlyjs

from isacsim.engine.layout import layout, used_surfaces
from isacsim.engine.replay import CELLS, Replay, face_count
from isacsim.engine.scenario import setups
from isacsim.report.figures import snr_labels
from isacsim.report.scales import visible_range
from isacsim.report.statistics import levels_db
from isacsim.report.style import look, styles
from isacsim.report.summary import compared, swept_names
from isacsim.scene.arrays import orientation
from isacsim.scene.motion import start_of

_MOST_LEVELS, _MOST_POINTS = 40_000, 1000
_DASHES = ("dot", "dash", "solid", "dashdot", "longdashdot", "longdash")
# A beam's cell is one byte: its gain above this floor, in these steps.
_FLOOR_DBI, _STEP_DB = -30, 0.4
_LONGEST_NAME = 200


def _scene(replay: Replay) -> dict[str, Any]:
    """The layout in 3D, made small: flags are 0 and 1, and a blocker, which moves straight, is given at both ends."""
    scene = layout(replay.scenario, replay.frames, 3)
    scene["blockers"] = [[[corner[0], corner[-1]] for corner in box] for box in scene["blockers"]]
    for kind in ("users", "targets"):
        scene[kind]["blocked"] = np.array(scene[kind]["blocked"], int).tolist()
    for surface, site in zip(scene["surfaces"], used_surfaces(replay.scenario), strict=True):
        surface["blocked"] = {name: np.array(flags, int).tolist() for name, flags in surface["blocked"].items()}
        surface["axes"] = orientation("BDRIS", start_of(site.position), site.look_at, site.up).tolist()
    for each in (*scene["between"], *scene["receivers"]):
        each["blocked"] = np.array(each["blocked"], int).tolist()
    return scene


def _tracks(replay: Replay, own: xr.Dataset) -> list | None:
    """Of each target at each moment, and None while it has no track."""
    if "track_x_m" not in own or own["sensing_share"].isnull().all():
        return None
    places = np.stack([own[f"track_{axis}_m"].values[list(replay.frames)].T for axis in "xyz"], -1).round(2)
    return [[place if np.isfinite(place).all() else None for place in target] for target in places.tolist()]


def _deployments(replay: Replay, trial: xr.Dataset) -> list[dict[str, Any]]:
    names, used = trial["deployment"].values.tolist(), used_surfaces(replay.scenario)
    steps = ((10 * np.log10(replay.beams + 1e-30) - _FLOOR_DBI) / _STEP_DB).round().clip(0, 255).astype(np.uint8)
    return [
        {
            "name": name[:_LONGEST_NAME],
            "colour": look(style)["color"],
            "dash": _DASHES[style % len(_DASHES)],
            "surfaces": [used.index(ris) for ris in setup.site or () if setup.elements],
            "beams": base64.b64encode(steps[index, :, : face_count(setup)].tobytes()).decode(),
            "tracks": _tracks(replay, trial.isel(deployment=index)),
        }
        for index, (name, style, setup) in enumerate(zip(names, styles(names), setups(replay.scenario), strict=True))
    ]


def _curves(trial: xr.Dataset) -> dict[str, Any]:
    count = min(trial.sizes["frame"], _MOST_POINTS, _MOST_LEVELS // (3 * trial.sizes["deployment"]))
    shown = trial.isel(frame=np.linspace(0, trial.sizes["frame"] - 1, count).round().astype(int))
    objective = compared(trial)
    levels = {label: levels_db(shown[name]).values for name, label in snr_labels(trial).items()}
    levels[objective.label()] = objective.samples(shown).values
    levels = {label: x.round(2) if label.endswith(")") else x for label, x in levels.items()}
    panels = [
        {
            "label": label,
            "levels": np.where(np.isfinite(x), x, np.array(None)).tolist(),
            "range": visible_range(list(x)) if label.endswith("(dB)") else None,
        }
        for label, x in levels.items()
    ]
    return {"times_s": shown["time_s"].values.tolist(), "panels": panels}


def write_replay(path: Path, title: str, replay: Replay, result: xr.Dataset) -> None:
    """Of a `marked` result's first point."""
    trial = result.isel(dict.fromkeys([*swept_names(result), "trial"], 0))
    data = {
        "scene": _scene(replay),
        "deployments": _deployments(replay, trial),
        "curves": _curves(trial),
        "beam": {"cells": CELLS, "floor_dbi": _FLOOR_DBI, "step_db": _STEP_DB},
    }
    folder = resources.files("isacsim.report")
    page = Template((folder / "replay.html").read_text("utf-8")).substitute(
        title=escape(title),
        subject="Trial 0" + " of the sweep's first point" * bool(swept_names(result)),
        data=json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", r"\u003c"),
        plotly=get_plotlyjs(),
        script=(folder / "replay.js").read_text("utf-8"),
    )
    path.write_text(page, encoding="utf-8", errors="replace")
