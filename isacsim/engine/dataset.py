"""Scores as a labelled Dataset."""

import json

import numpy as np
import xarray as xr

from isacsim.engine.description import baseline, describe, layout, settings, versions
from isacsim.engine.scenario import Scenario, setups
from isacsim.engine.scores import VARIABLES, Scores
from isacsim.formats import RESULT_FORMAT


def to_dataset(scenario: Scenario, scores: Scores, device: str) -> xr.Dataset:
    """The result of a scenario."""
    variables = {
        name: (("deployment", "trial", "frame"), scores[name], {"long_name": v.long_name, "units": v.units})
        for name, v in VARIABLES.items()
    }
    elements = [setup.elements for setup in setups(scenario)]
    hardware = {"elements": ("deployment", elements, {"long_name": "surface elements", "units": "1"})}
    coordinates = {
        "deployment": np.array([setup.name for setup in setups(scenario)], dtype=object),
        "trial": np.arange(scenario.trials),
        "frame": np.arange(scenario.frames),
        "time_s": ("frame", np.arange(scenario.frames) * scenario.frame_s, {"long_name": "time", "units": "s"}),
    }
    attributes = {
        "format_version": RESULT_FORMAT,
        "seed": scenario.seed,
        "device": device,
        "objective": describe(scenario.objective),
        "baseline": baseline(scenario),
        "versions": json.dumps(versions()),
        "settings": json.dumps(settings(scenario), ensure_ascii=False),
        "layout": json.dumps(layout(scenario)),
    }
    return xr.Dataset({**variables, **hardware}, coordinates, attributes)
