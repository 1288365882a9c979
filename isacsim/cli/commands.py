"""What the command line does with its files: run the scenarios, read the saved results, and report on them all."""

import contextlib
import functools
import itertools
import warnings
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import xarray as xr

from isacsim.base import checks
from isacsim.base.errors import InputError, ValidityWarning
from isacsim.cli.parameters import assignments, parse_value, parse_values
from isacsim.engine.maps import beam_pattern, coverage, scene_of
from isacsim.files.export import check_export, export
from isacsim.files.folder import CHECKPOINTS, EARLIER, EXPORT, claimed
from isacsim.files.results import load, read_members, result_file, warnings_of
from isacsim.files.scenario_files import ScenarioFile, check_late_imports, load_channel_file, load_scenario_file
from isacsim.report.publish import publish, publish_comparison
from isacsim.study.checkpoints import Checkpoints
from isacsim.study.simulate import Resources, open_checkpoints, run_studies
from isacsim.study.sweep import Study, parameter_defaults, plan_study

_OVERRIDES = ("frames", "trials", "seed")
_RUN_FLAGS = (*_OVERRIDES, "set", "sweep", "coverage", "beam_pattern", "export")
_CHANNEL_FLAGS = ("map", "power_dbm", "noise_dbm", "realisation_axis")


def _is_saved(path: Path) -> bool:
    return path.is_dir() or path.suffix == ".nc"


def _holds_channels(path: Path) -> bool:
    return path.suffix.lower() in (".mat", ".npz")


def _given(arguments: Namespace, flags: tuple[str, ...]) -> dict[str, Any]:
    return {flag: getattr(arguments, flag) for flag in flags if getattr(arguments, flag) is not None}


def _refuse_unused(arguments: Namespace, flags: tuple[str, ...], needs: str) -> None:
    for flag in _given(arguments, flags):
        raise InputError(f"--{flag.replace('_', '-')} needs {needs}.")


def _load(path: Path, arguments: Namespace) -> ScenarioFile:
    if not _holds_channels(path):
        return load_scenario_file(path)
    mapped = assignments("--map", arguments.map or ())
    variables = {field: None if name.strip().lower() == "none" else name for field, name in mapped.items()}
    return load_channel_file(
        path, {"variables": variables, **_given(arguments, _CHANNEL_FLAGS[1:])}, _given(arguments, _OVERRIDES)
    )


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


def _named(paths: Iterable[Path]) -> dict[str, Path]:
    """A distinct name for each input, fit for a subfolder."""
    named: dict[str, Path] = {}
    for path in paths:
        whole = path.resolve()
        stem = whole.name if path.is_dir() else whole.parent.name if whole.name == "result.nc" else path.stem
        taken = {name.casefold() for name in (*named, EARLIER, CHECKPOINTS, EXPORT)}
        choices = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
        named[next(name for name in choices if name.casefold() not in taken)] = path
    return named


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
    return plan_study(file.scenario, sweep, values, _given(arguments, _OVERRIDES), name)


def _default_folder(inputs: list[Path]) -> Path:
    if len(inputs) > 1:
        return Path("results/comparison")
    if inputs[0].is_dir():
        return inputs[0]
    return inputs[0].parent if inputs[0].name == "result.nc" else Path("results") / inputs[0].stem


def run(arguments: Namespace) -> str:
    """Do what the arguments ask, and return the text for the terminal. All input is checked before any work."""
    folder = arguments.out or _default_folder(arguments.files)
    inputs = _named(member for path in arguments.files for member in read_members(path))
    several = len(inputs) > 1
    saved = {name: result_file(path) for name, path in inputs.items() if _is_saved(path)}
    if len(saved) == len(inputs):
        _refuse_unused(arguments, _RUN_FLAGS, "a scenario to run, but only saved results were given")
    if not any(map(_holds_channels, inputs.values())):
        _refuse_unused(arguments, _CHANNEL_FLAGS, "a .mat or .npz file of channels")
    resources = Resources.checked(arguments.device, arguments.chunk, arguments.workers, arguments.scheduler)
    results = {name: load(path) for name, path in saved.items()}
    files, studies = {}, []
    for name, path in inputs.items():
        if name not in saved:
            files[name] = _load(path, arguments)
            studies.append(_study(files[name], arguments, name if several else ""))
            _check_extras(studies[-1], arguments)
    check_late_imports(list(files.values()))
    for text in dict.fromkeys(text for result in results.values() for text in warnings_of(result)):
        warnings.warn(text, ValidityWarning, stacklevel=1)

    homes = {name: folder / name if several else folder for name in inputs}
    with contextlib.ExitStack() as claims:
        for path in dict.fromkeys([folder, *homes.values()]):
            claims.enter_context(claimed(path))
        store: Checkpoints | None = None
        exports = {}
        if studies:
            store = open_checkpoints(folder / CHECKPOINTS, studies, resources)
            finished = run_studies(studies, resources, store, progress=True)
            for (name, file), study, result in zip(files.items(), studies, finished, strict=True):
                results[name] = _with_maps(result, study, arguments).assign_attrs(source=file.source)
                if arguments.export:
                    exports[name] = functools.partial(_export, study, arguments)
        for name in inputs:
            text = publish(name, results[name], homes[name], saved.get(name), exports.get(name))
        if several:
            text = publish_comparison({name: results[name] for name in inputs}, folder)
        if store:
            store.clear()
    return f"{text}\nWrote {folder / 'report.html'}, with the data and figures beside it."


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
