"""What the command line can run: Python that defines `scenario`, or a file of channels."""

import codecs
import importlib.util
import linecache
import re
import sys
import types
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from isacsim.base import checks
from isacsim.base.errors import InputError
from isacsim.base.tracebacks import describe_failure, is_users_module
from isacsim.control.objectives.max_min_sinr import MaxMinSINR
from isacsim.control.objectives.radar_snr import RadarSNR
from isacsim.control.objectives.sum_rate import SumRate
from isacsim.control.objectives.weighted_snr import WeightedSNR, WeightedSNRdB
from isacsim.engine.scenario import Scenario
from isacsim.files.channels.reading import read_channels
from isacsim.study.late_imports import imported_names, nested_code

_MOST_BYTES = 10_000_000
_DATA_SUFFIXES = {
    ".csv",
    ".tsv",
    ".dat",
    ".mat",
    ".npy",
    ".npz",
    ".pt",
    ".pth",
    ".h5",
    ".hdf5",
    ".pkl",
    ".json",
    ".xml",
}
_IMPORTS = re.compile(r"^[ \t]*(from [\w.]+ )?import \S", re.MULTILINE)
_DEFINES = re.compile(r"^[ \t]*(def scenario\b|scenario *(:.*)?=|from [\w.]+ import .*\bscenario\b)", re.MULTILINE)
_folders: set[str] = set()


@dataclass(frozen=True)
class ScenarioFile:
    """A scenario file that has been run."""

    path: Path
    source: str
    scenario: Scenario | Callable[..., Scenario]
    sweep: Mapping[str, Any]
    code: types.CodeType | None = None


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


def is_scenario_file(path: Path) -> bool:
    """Whether to run a file as Python: one named so, or one named as no data is that imports and defines `scenario`."""
    if path.suffix.lower() in (".py", ".pyw"):
        return True
    if path.suffix.lower() in _DATA_SUFFIXES:
        return False
    try:
        source = read_source(path)
    except InputError:
        return not path.exists() and not path.suffix
    return bool(_IMPORTS.search(source) and _DEFINES.search(source))


def load_channel_files(paths: Sequence[Path], reading: dict[str, Any], extent: dict[str, int]) -> ScenarioFile:
    """The default deployments on files' channels. `reading` goes to `read_channels`, and `extent` to `Scenario`."""
    named = str(paths[0]) if len(paths) == 1 else list(map(str, paths))
    channels = read_channels(named, **reading)

    def scenario(beta: float = 0.5, objective: str = "db") -> Scenario:
        objectives = {"db": WeightedSNRdB(beta), "linear": WeightedSNR(beta), "rate": SumRate()}
        objectives |= {"fair": MaxMinSINR(), "radar": RadarSNR()}
        chosen = objectives[checks.option("objective", objective, objectives)]
        return Scenario(channels, objective=chosen, **extent)  # type: ignore[arg-type]

    arguments = "".join(f", {name}={value!r}" for name, value in reading.items() if value not in (None, {}))
    return ScenarioFile(paths[0], f"channels = isacsim.read_channels({named!r}{arguments})\n", scenario, {})


def _import_from(folder: str) -> None:
    """Put a folder on the import path in place of the last one, so that its `helpers.py` never serves another."""
    for other in _folders - {folder}:
        for name, module in list(sys.modules.items()):
            top = Path(other, name.partition(".")[0])
            # The main program may be listed under other names too, and need not have a file.
            path = Path(module.__file__ or "") if is_users_module(module) and module.__name__ != "__main__" else None
            if path and (path == top.with_suffix(".py") or path.is_relative_to(top)):
                del sys.modules[name]
    sys.path[:] = [entry for entry in sys.path if entry not in _folders]
    _folders.clear()
    if folder not in sys.path:
        _folders.add(folder)
        sys.path.append(folder)


def check_late_imports(files: Sequence[ScenarioFile]) -> None:
    """Refuse scenario files whose functions would, as they run, import a module from the last file's folder instead."""
    folders = [file.path.resolve().parent for file in files if file.code]
    for file, folder in zip((file for file in files if file.code), folders, strict=True):
        assert file.code is not None
        late = (code for code in nested_code(file.code) if code.co_qualname not in ("<module>", "scenario"))
        for name in (name for code in late for name in imported_names(code)) if folder != folders[-1] else ():
            if all((each / f"{name}.py").is_file() or (each / name).is_dir() for each in (folder, folders[-1])):
                raise InputError(
                    f"{file.path} imports {name} inside a function, but {folders[-1]} has a {name} too: import it at "
                    "the top of the file."
                )


def load_scenario_file(path: Path) -> ScenarioFile:
    """Run a file as Python would, with its folder on the import path, and take its `scenario`."""
    source = read_source(path)
    module = types.ModuleType("__scenario__")
    module.__file__ = str(path.resolve())
    # Dataclasses look their module up by name.
    sys.modules[module.__name__] = module
    folder = str(path.resolve().parent)
    _import_from(folder)
    linecache.cache[str(path)] = (len(source), None, source.splitlines(keepends=True), str(path))
    try:
        exec(code := compile(source, str(path), "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(describe_failure(error)) from error
    finally:
        del sys.modules[module.__name__]
    if not hasattr(module, "scenario") and "__main__" in source:
        raise InputError(
            f'{path} defines no `scenario` outside its `if __name__ == "__main__":` block, which isacsim does not run: '
            "move it out of that block."
        )
    if not hasattr(module, "scenario"):
        raise InputError(
            f"{path} defines no `scenario`: add `scenario = Scenario(scene)`, or a function returning one."
        )
    if not isinstance(module.scenario, Scenario) and not callable(module.scenario):
        kind = type(module.scenario).__name__
        raise InputError(f"`scenario` in {path} is a {kind}: it must be a Scenario, or a function that returns one.")
    sweep = getattr(module, "sweep", {})
    if not isinstance(sweep, Mapping):
        raise InputError(f'`sweep` in {path} must be a dict of parameters and values, such as {{"beta": [0, 1]}}.')
    return ScenarioFile(path, source, module.scenario, sweep, code)
