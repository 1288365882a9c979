"""What the command line's files are: saved results, scenario files, or sets of channels."""

import itertools
from argparse import Namespace
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from isacsim.cli.parameters import assignments
from isacsim.files.channels.reading import holds_both_links
from isacsim.files.folder import CHECKPOINTS, EARLIER, EXPORT
from isacsim.files.results import RESULT_FILE, read_members
from isacsim.files.scenario_files import is_scenario_file
from isacsim.scene.band import OFDM

# These go to `read_channels` as they are.
_PLAIN_FLAGS = (
    "power_dbm",
    "noise_dbm",
    "noise_figure_db",
    "realisation_axis",
    "carrier_hz",
    "coupling_as",
    "user_antennas",
)
CHANNEL_FLAGS = ("map", "axes", "gain_db", *_PLAIN_FLAGS, "band", "ports")


@dataclass(frozen=True)
class Input:
    """One member of a comparison, or the only one. Only a set of channels can have several paths."""

    kind: Literal["result", "scenario", "channels"]
    paths: tuple[Path, ...]

    @property
    def stem(self) -> str:
        whole = self.paths[0].resolve()
        if whole.is_dir() or whole.name == RESULT_FILE:
            return whole.name if whole.is_dir() else whole.parent.name
        return "+".join(path.stem for path in self.paths)[:100]


def reading_options(arguments: Namespace) -> dict[str, Any]:
    """The arguments of `read_channels`."""
    mapped, gains = assignments("--map", arguments.map or ()), assignments("--gain-db", arguments.gain_db or ())
    return {
        "variables": {field: None if name.lower() == "none" else name for field, name in mapped.items()},
        "axes": assignments("--axes", arguments.axes or ()),
        "gains_db": {field: _number_or_name(text) for field, text in gains.items()},
        **{flag: getattr(arguments, flag) for flag in _PLAIN_FLAGS},
        "band": arguments.band and OFDM(*arguments.band),
        "ports": assignments("--ports", arguments.ports or ()),
    }


def _number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _input(path: Path) -> Input:
    if path.is_dir() or path.suffix.lower() == ".nc":
        return Input("result", (path,))
    return Input("scenario" if is_scenario_file(path) else "channels", (path,))


def named_inputs(arguments: Namespace) -> dict[str, Input]:
    """By distinct names that are fit for subfolders. Files of channels are one set, unless each is a set by itself."""
    inputs = [_input(member) for path in arguments.files for member in read_members(path)]
    data, variables = [each for each in inputs if each.kind == "channels"], reading_options(arguments)["variables"]
    if len(data) > 1 and not all(holds_both_links(each.paths[0], variables, bool(arguments.ports)) for each in data):
        together = Input("channels", tuple(each.paths[0] for each in data))
        inputs = [
            together if each is data[0] else each for each in inputs if each is data[0] or each.kind != "channels"
        ]
    named: dict[str, Input] = {}
    for each in inputs:
        taken = {name.casefold() for name in (*named, EARLIER, CHECKPOINTS, EXPORT)}
        choices = itertools.chain([each.stem], (f"{each.stem}-{number}" for number in itertools.count(2)))
        named[next(name for name in choices if name.casefold() not in taken)] = each
    return named


def default_folder(arguments: Namespace, inputs: dict[str, Input]) -> Path:
    """A saved result is drawn again where it is."""
    first = arguments.files[0]
    if len(arguments.files) == 1 and (first.is_dir() or first.name == RESULT_FILE):
        return first if first.is_dir() else first.parent
    return Path("results", "comparison" if len(inputs) > 1 else next(iter(inputs.values())).stem)
