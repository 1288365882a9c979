"""What the command line does with its files: run the scenarios, read the saved results, and report on them all."""

import contextlib
import functools
import warnings
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from isacsim.base import checks
from isacsim.base.errors import InputError, ValidityWarning
from isacsim.channel.channels import Channels
from isacsim.cli.designs import with_designs
from isacsim.cli.inputs import CHANNEL_FLAGS, Input, default_folder, named_inputs, reading_options
from isacsim.cli.parameters import assignments, parse_value, parse_values
from isacsim.engine.maps import coverage, scene_of
from isacsim.engine.patterns import beam_pattern
from isacsim.engine.replay import Replay
from isacsim.files.channels.reading import understood
from isacsim.files.export import check_export, export
from isacsim.files.folder import CHECKPOINTS, REPLAY, claimed
from isacsim.files.results import load, result_file, warnings_of
from isacsim.files.scenario_files import ScenarioFile, check_late_imports, load_channel_files, load_scenario_file
from isacsim.report.publish import publish, publish_comparison
from isacsim.study.checkpoints import Checkpoints
from isacsim.study.simulate import Resources, open_checkpoints, run_studies
from isacsim.study.sweep import Study, parameter_defaults, plan_study

_OVERRIDES = ("frames", "trials", "seed")
_RUN_FLAGS = (*_OVERRIDES, "set", "sweep", "designs", "certify", "coverage", "beam_pattern", "export")


def _given(arguments: Namespace, flags: tuple[str, ...]) -> dict[str, Any]:
    return {flag: getattr(arguments, flag) for flag in flags if getattr(arguments, flag) is not None}


def _refuse_unused(arguments: Namespace, flags: tuple[str, ...], needs: str) -> None:
    for flag in _given(arguments, flags):
        raise InputError(f"--{flag.replace('_', '-')} needs {needs}.")


def _load(given: Input, arguments: Namespace) -> ScenarioFile:
    if given.kind == "scenario":
        return load_scenario_file(given.paths[0])
    return load_channel_files(given.paths, reading_options(arguments), _given(arguments, _OVERRIDES))


def _check_extras(study: Study, arguments: Namespace) -> None:
    """Refuse a map or an export that could not be made once the run is over."""
    first = study.scenarios[0]
    if arguments.coverage or arguments.beam_pattern is not None:
        scene_of(first)
    if arguments.beam_pattern is not None:
        checks.count("--beam-pattern", arguments.beam_pattern, first.frames - 1, low=0)
    if arguments.export:
        if len(study.scenarios) > 1:
            raise InputError(f"--export takes one point of a sweep: fix {', '.join(study.axes)} with --set.")
        check_export(first)


def _study(file: ScenarioFile, arguments: Namespace, name: str) -> Study:
    """The file's study. The command line adds to the file's own sweep, and wins where both name a parameter."""
    fixed, swept = assignments("--set", arguments.set or ()), assignments("--sweep", arguments.sweep or ())
    if both := fixed.keys() & swept.keys():
        raise InputError(f"{min(both)} is in both --set and --sweep: give it once.")
    try:
        defaults = parameter_defaults(file.scenario, [*fixed, *swept])
    except InputError as error:
        raise InputError(f"{file.path}: {error}") from error
    sweep = {key: values for key, values in file.sweep.items() if key not in fixed}
    sweep |= {key: parse_values(key, text, defaults.get(key)) for key, text in swept.items()}
    values = {key: parse_value(key, text, defaults.get(key)) for key, text in fixed.items()}
    study = plan_study(file.scenario, sweep, values, _given(arguments, _OVERRIDES), name)
    return replace(with_designs(study, arguments.designs or ()), certify=bool(arguments.certify))


def run(arguments: Namespace, say: Callable[[str], None]) -> str:
    """Do what the arguments ask, and return the text for the terminal. All input is checked before any work.

    `say` hears at once what was understood of any channels of the user's own.
    """
    inputs = named_inputs(arguments)
    folder = arguments.out or default_folder(arguments, inputs)
    several = len(inputs) > 1
    saved = {name: result_file(given.paths[0]) for name, given in inputs.items() if given.kind == "result"}
    if len(saved) == len(inputs):
        _refuse_unused(arguments, _RUN_FLAGS, "a scenario to run, but only saved results were given")
    if not any(given.kind == "channels" for given in inputs.values()):
        _refuse_unused(arguments, CHANNEL_FLAGS, "a file of channels")
    resources = Resources.checked(arguments.device, arguments.chunk, arguments.workers, arguments.scheduler)
    results = {name: load(path) for name, path in saved.items()}
    files, studies = {}, []
    for name, given in inputs.items():
        if name not in saved:
            files[name] = _load(given, arguments)
            studies.append(_study(files[name], arguments, name if several else ""))
            _check_extras(studies[-1], arguments)
            if isinstance(channels := studies[-1].scenarios[0].scene, Channels):
                say(f"{', '.join(map(str, given.paths))}: {understood(channels)}\n")
    check_late_imports(list(files.values()))
    for text in dict.fromkeys(text for result in results.values() for text in warnings_of(result)):
        warnings.warn(text, ValidityWarning, stacklevel=1)

    homes = {name: folder / name if several else folder for name in inputs}
    with contextlib.ExitStack() as claims:
        for path in dict.fromkeys([folder, *homes.values()]):
            claims.enter_context(claimed(path))
        store: Checkpoints | None = None
        exports, replays = {}, {name: Replay.of(study.scenarios[0]) for name, study in zip(files, studies, strict=True)}
        if studies:
            store = open_checkpoints(folder / CHECKPOINTS, studies, resources)
            finished = run_studies(studies, resources, store, progress=True, replays=list(replays.values()))
            for (name, file), study, result in zip(files.items(), studies, finished, strict=True):
                results[name] = _with_maps(result, study, arguments).assign_attrs(source=file.source)
                if arguments.export:
                    exports[name] = functools.partial(_export, study, arguments)
        for name in inputs:
            text = publish(name, results[name], homes[name], saved.get(name), exports.get(name), replays.get(name))
        if several:
            text = publish_comparison({name: results[name] for name in inputs}, folder)
        if store:
            store.clear()
    beside = "replay, data and figures" if (folder / REPLAY).exists() else "data and figures"
    return f"{text}\nWrote {folder / 'report.html'}, with the {beside} beside it."


def _local_device(arguments: Namespace) -> str:
    """For maps and exports, which this process computes. With a scheduler, `--device` is the workers'."""
    return "cpu" if arguments.scheduler else arguments.device


def _export(study: Study, arguments: Namespace, folder: Path) -> None:
    # The run has given its warnings.
    with warnings.catch_warnings(action="ignore", category=ValidityWarning):
        export(study.scenarios[0], folder, arguments.export, _local_device(arguments))


def _with_maps(result: xr.Dataset, study: Study, arguments: Namespace) -> xr.Dataset:
    device = _local_device(arguments)
    with warnings.catch_warnings(action="ignore", category=ValidityWarning):
        if arguments.coverage:
            result = result.assign(coverage(study.scenarios[0], device).data_vars)
        if arguments.beam_pattern is not None:
            result = result.assign(beam_pattern(study.scenarios[0], device, frame=arguments.beam_pattern).data_vars)
    return result
