"""Scores as a labelled Dataset."""

import json
from typing import Any

import numpy as np
import xarray as xr

from isacsim.base.formats import RESULT_FORMAT
from isacsim.channel.knowledge import Knowledge
from isacsim.engine.deployments import Setup
from isacsim.engine.layout import layout
from isacsim.engine.own_metrics import metric_key
from isacsim.engine.places import dropped_places, swept_places
from isacsim.engine.scenario import Scenario, setups, source_of
from isacsim.engine.scores import band_parts
from isacsim.engine.track_scores import map_frame, map_waveform
from isacsim.engine.variables import (
    CAVEATS,
    CAVEATS_VARIABLE,
    HARDWARE,
    SPARSE_HARDWARE,
    VARIABLES,
    Caveat,
    Scores,
    place_names,
)
from isacsim.study.description import baseline, describe, knowledge_groups, objective_in_words, settings, versions
from isacsim.study.sweep import Study
from isacsim.study.tasks import MAPS


def _hardware(setup: Setup) -> dict[str, float]:
    return {
        "surface_elements": sum(ris.elements for ris in setup.site)
        if setup.site and setup.elements
        else setup.elements,
        "tunable_components": setup.architecture.components(setup.elements),
        "control_bits": setup.architecture.control_bits(setup.elements),
        "is_passive": setup.is_passive,
        "surface_amplifiers": setup.architecture.amplifiers(setup.elements),
        "silent_because": setup.silence,
    }


def _caveats(scenario: Scenario, setup: Setup) -> int:
    holds = {
        Caveat.IMPERFECT_KNOWLEDGE: setup.knowledge != Knowledge(),
        Caveat.COUPLING: setup.surface.is_coupled,
        Caveat.BAND: setup.surface.is_wideband,
        Caveat.NOT_PASSIVE: not setup.is_passive,
        Caveat.RECEIVER: bool(source_of(scenario).layout.receivers and scenario.objective.radar_weight),
    }
    return sum(caveat for caveat in Caveat if holds[caveat])


def to_dataset(study: Study, scores: Scores, device: str) -> xr.Dataset:
    """The result of a study. Its settings and layout are those of the first point."""
    first, swept = study.scenarios[0], tuple(study.axes)

    def gridded(dims: tuple[str, ...], values: np.ndarray, attributes: dict[str, str]) -> tuple[Any, ...]:
        return (*swept, *dims), values.reshape(study.shape + values.shape[1:]), attributes

    has_floor = any(scenario.objective.floor_alone is not None for scenario in study.scenarios)
    variables = {}
    for name, variable in VARIABLES.items():
        attributes = variable.attributes
        if "objective" in name and first.objective.units != "1":
            attributes = {"long_name": variable.long_name.removesuffix(", linear"), "units": first.objective.units}
        is_idle = {"floor_met": not has_floor, "surface_loss_share": not (scores[name] > 1e-9).any()}.get(name)
        is_tracked = name.startswith("track_") and scores[name].size and not np.isnan(scores["sensing_share"]).all()
        if is_tracked or not (np.isnan(scores[name]).all() or is_idle):
            dims = ("deployment", "trial", "frame", *filter(None, [variable.node]))
            variables[name] = gridded(dims, scores[name], attributes)
    for name in first.metrics:
        attributes = {"long_name": name, "units": "as returned"}
        variables[name] = gridded(("deployment", "trial", "frame"), scores[metric_key(name)], attributes)
    hardware = [[_hardware(setup) for setup in setups(scenario)] for scenario in study.scenarios]
    for name, variable in (HARDWARE | SPARSE_HARDWARE).items():
        values = np.array([[each[name] for each in point] for point in hardware], variable.dtype)
        if name in HARDWARE or values.any():
            variables[name] = gridded(("deployment",), values, variable.attributes)
    if study.certify:
        values = np.array(
            [[_caveats(x, setup) for setup in setups(x)] for x in study.scenarios], CAVEATS_VARIABLE.dtype
        )
        variables[CAVEATS] = gridded(("deployment",), values, CAVEATS_VARIABLE.attributes)
    places: dict[str, tuple[tuple[str, ...], np.ndarray]]
    places = {node: (("trial", node), values) for node, values in dropped_places(study.scenarios).items()}
    if (of_surfaces := swept_places(study.scenarios)) is not None:
        places["surface"] = ("deployment",), of_surfaces
    for owner, (dims, values) in places.items():
        for axis, name in enumerate(place_names(owner)):
            attributes = {"long_name": f"{'xyz'[axis]} of a {owner} at time zero", "units": "m"}
            variables[name] = gridded(dims, values[..., axis], attributes)

    steps, time = [scenario.frame_s for scenario in study.scenarios], {"long_name": "time", "units": "s"}
    frames = np.arange(first.frames)
    coordinates = {
        **study.axes,
        "deployment": np.array([setup.name for setup in setups(first)], dtype=object),
        "trial": np.arange(first.trials),
        "frame": frames,
        "time_s": ("frame", frames * steps[0], time)
        if len(set(steps)) == 1
        else gridded(("frame",), np.outer(steps, frames), time),
    }
    nodes = {variable.node for variable in VARIABLES.values()}
    coordinates |= {dims[-1]: np.arange(x.shape[-1]) for dims, x, _ in variables.values() if dims[-1] in nodes}
    if "band_snr_c" in variables:
        offsets = np.full((len(study.scenarios), scores["band_snr_c"].shape[-1]), np.nan)
        for row, scenario in zip(offsets, study.scenarios, strict=True):
            if (offsets_hz := source_of(scenario).offsets_hz) is not None:
                centres = band_parts(offsets_hz)[0]
                row[: len(centres)] = centres
        coordinates["subband_offset_hz"] = gridded(
            ("subband",), offsets, {"long_name": "from the carrier", "units": "Hz"}
        )
    if (maps := scores.get(MAPS)) is not None:
        waveform, about_map = (
            map_waveform(first),
            {"long_name": "power over the noise's, linear", "units": "1", "frame": map_frame(first)},
        )
        variables[MAPS] = (("deployment", "map_speed_m_s", "map_range_m"), maps, about_map)
        coordinates["map_speed_m_s"] = (np.arange(maps.shape[1]) - maps.shape[1] // 2) * waveform.speed_bin_m_s
        coordinates["map_range_m"] = np.arange(maps.shape[2]) * waveform.range_bin_m
    about = {
        "format_version": RESULT_FORMAT,
        "seed": first.seed,
        "device": device,
        "objective": describe(first.objective),
        "objective_in_words": objective_in_words(study.scenarios),
        "baseline": baseline(first),
        "knowledge_groups": json.dumps(knowledge_groups(study.scenarios)),
        "warnings": json.dumps(list(study.notices.texts.values())),
        "metrics": json.dumps(list(first.metrics)),
        "versions": json.dumps(versions()),
        "parameters": json.dumps(study.fixed),
        "settings": json.dumps(settings(first)),
        "layout": json.dumps(layout(first)),
    }
    if models := [scenario.power for scenario in study.scenarios if scenario.power]:
        is_equal = len(models) == len(study.scenarios) and all(model.total_w for model in models)
        about["total_power"] = "equal" if is_equal else "recorded"
    return xr.Dataset(variables, coordinates, about)
