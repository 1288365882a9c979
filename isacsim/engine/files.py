"""Scenario files: Python that defines `scenario`."""

import codecs
import importlib.util
import linecache
import sys
import types
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from isacsim.engine.scenario import Scenario
from isacsim.errors import InputError
from isacsim.tracebacks import describe_failure

_MOST_BYTES = 10_000_000


@dataclass(frozen=True)
class ScenarioFile:
    """A scenario file that has been run."""

    path: Path
    source: str
    scenario: Scenario | Callable[..., Scenario]


def read_source(path: Path) -> str:
    """The text of a Python file, in the encoding that its byte-order mark or coding line declares."""
    try:
        with path.open("rb") as file:
            raw = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read the scenario file {path}: {error.strerror}.") from error
    if len(raw) > _MOST_BYTES:
        raise InputError(f"{path} is past the limit of {_MOST_BYTES:,} bytes for a scenario file: load data from it.")
    try:
        if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            source = raw.decode("utf-16").replace("\r\n", "\n")
        else:
            source = importlib.util.decode_source(raw)
        if "\0" in source:
            raise ValueError("it holds NUL bytes")
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{path} is not Python text ({error}): save it as UTF-8.") from error
    return source


def load_scenario_file(path: Path) -> ScenarioFile:
    """Run a file as Python would, with its folder on the import path, and take its `scenario`."""
    source = read_source(path)
    module = types.ModuleType("__scenario__")
    module.__file__ = str(path.resolve())
    # Dataclasses look their module up by name.
    sys.modules[module.__name__] = module
    folder = str(path.resolve().parent)
    if folder not in sys.path:
        sys.path.append(folder)
    linecache.cache[str(path)] = (len(source), None, source.splitlines(keepends=True), str(path))
    try:
        exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(describe_failure(error)) from error
    finally:
        del sys.modules[module.__name__]
    if not hasattr(module, "scenario"):
        raise InputError(
            f"{path} defines no `scenario`: add `scenario = Scenario(scene)`, or a function returning one."
        )
    if not isinstance(module.scenario, Scenario) and not callable(module.scenario):
        kind = type(module.scenario).__name__
        raise InputError(f"`scenario` in {path} is a {kind}: it must be a Scenario, or a function that returns one.")
    return ScenarioFile(path, source, module.scenario)


def build(file: ScenarioFile) -> Scenario:
    """The file's scenario, calling it if it is a function."""
    if isinstance(file.scenario, Scenario):
        return file.scenario
    try:
        scenario = file.scenario()
    except (Exception, SystemExit) as error:
        raise InputError(describe_failure(error)) from error
    if not isinstance(scenario, Scenario):
        raise InputError(f"`scenario` in {file.path} returned {type(scenario).__name__}: it must return a Scenario.")
    return scenario
