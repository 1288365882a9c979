"""The text of a Touchstone file of version 1.0, 1.1, 2.0 or 2.1, as the IBIS Open Forum specifies it.

Each error's message follows the file's name.
"""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from isacsim.base import limits
from isacsim.base.errors import InputError

_UNITS_HZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
_PARAMETERS, _FORMATS = ("s", "y", "z", "h", "g"), ("ma", "db", "ri")
_CHOICES = {
    "version": ("2.0", "2.1"),
    "two-port data order": ("21_12", "12_21"),
    "matrix format": ("full", "lower", "upper"),
}
_SETTINGS = (*_CHOICES, "number of ports", "number of frequencies", "number of noise frequencies")
# What the lines after each of these keywords hold.
_SECTIONS = {
    "reference": "reference",
    "network data": "network",
    "noise data": "unused",
    "begin information": "information",
    "end information": "network",
    "end": "unused",
}
_NOISE_NUMBERS = 5


class Line(NamedTuple):
    number: int
    values: np.ndarray


@dataclass
class Contents:
    """What a file says, with the standard's defaults.

    Attributes:
        settings: By keyword, in lower case.
        resistances: The reference of all ports, or of each.
        lines: Those with network data.
        port_impedances: The numbers in HFSS's comments, by how many lines of data come before them.
        waves: How those comments define a wave at a complex impedance.
    """

    unit_hz: float = 1e9
    parameter: str = "s"
    format: str = "ma"
    has_options: bool = False
    settings: dict[str, str] = field(default_factory=dict)
    resistances: list[float] = field(default_factory=lambda: [50.0])
    lines: list[Line] = field(default_factory=list)
    port_impedances: dict[int, list[float]] = field(default_factory=dict)
    waves: str = "traveling"

    @property
    def is_version_1(self) -> bool:
        return "version" not in self.settings


@dataclass(frozen=True, eq=False)
class Sweep:
    """A file's matrices, [frequencies, ports, ports], in its own order and units.

    Attributes:
        references: The ports' impedance matrix at each frequency, or one for all.
    """

    contents: Contents
    frequencies_hz: np.ndarray
    matrices: np.ndarray
    references: np.ndarray


def parse(text: str, ports_in_name: int | None) -> Sweep:
    """`ports_in_name` is the number in a suffix such as .s4p."""
    contents = _contents(text)
    ports = _port_count(contents, ports_in_name)
    layout = contents.settings.get("matrix format", "full")
    entries = ports**2 if layout == "full" else ports * (ports + 1) // 2
    records, ends = _records(_without_noise(contents, ports), ports, 1 + 2 * entries)
    declared = contents.settings.get("number of frequencies", str(len(records)))
    if declared.lstrip("0") != str(len(records)):
        raise InputError(f"declares {declared:.20} frequencies, but holds {len(records)}: it is cut off or damaged.")
    with np.errstate(all="ignore"):
        frequencies_hz = records[:, 0] * contents.unit_hz
        values = _complex(records[:, 1::2], records[:, 2::2], contents.format)
    if not (np.isfinite(frequencies_hz) & (frequencies_hz >= 0)).all():
        raise InputError("holds a frequency that is negative, NaN or infinite.")
    matrices = _matrices(values, ports, layout, contents.settings.get("two-port data order", "21_12"))
    return Sweep(contents, frequencies_hz, matrices, _references(contents, ports, ends))


def _contents(text: str) -> Contents:
    contents, section, is_in_impedances = Contents(), "network", False
    for number, line in enumerate(re.split(r"\r\n?|\n", text.lower()), 1):
        data, _, comment = (part.strip() for part in line.partition("!"))
        if section == "information" and "endinformation" not in data.replace(" ", ""):
            continue
        if data.startswith("["):
            section, data = _read_keyword(contents, data, number)
        if data.startswith("#"):
            _read_options(contents, data[1:], number)
        elif data and section == "reference":
            contents.resistances += _numbers(data, number).tolist()
        elif data and section == "network":
            contents.lines.append(Line(number, _numbers(data, number)))
        if data or comment:
            is_in_impedances = _read_comment(contents, comment, is_in_impedances and not data)
    return contents


def _numbers(data: str, line: int) -> np.ndarray:
    """A comma is a decimal mark, unless the line has decimal points or a space follows it."""
    plain = data.replace(",", " " if "." in data or re.search(r",\s", data) else ".").replace("d", "e")
    try:
        return np.array(plain.split(), dtype=float)
    except ValueError:
        raise InputError(f"is damaged: line {line} has {data[:40]!r}, which is no row of numbers.") from None


def _read_keyword(contents: Contents, data: str, line: int) -> tuple[str, str]:
    """The section that it opens, and any numbers that follow it on its line."""
    name, _, value = (" ".join(part.split()) for part in data[1:].partition("]"))
    if name == "mixed-mode order":
        raise InputError("holds mixed-mode parameters, but a surface's ports are single-ended: export them as such.")
    if name in _SECTIONS:
        if name == "reference":
            contents.resistances = []
        return _SECTIONS[name], value
    if name not in _SETTINGS:
        raise InputError(f"has the keyword [{name[:40]}] on line {line}, which is not standard: save it without.")
    if name in _CHOICES and value not in _CHOICES[name]:
        raise InputError(f"has [{name}] {value[:20]} on line {line}: that must be {' or '.join(_CHOICES[name])}.")
    contents.settings[name] = value
    return "network", ""


def _read_options(contents: Contents, options: str, line: int) -> None:
    """In any order, and with any left out. As the standard says, only the first such line counts."""
    if contents.has_options:
        return
    contents.has_options = True
    if reference := re.search(r"\br\s*=?((?:\s*[\d.][\d.,e+-]*)+)", options):
        contents.resistances = _numbers(reference[1], line).tolist()
        options = options.replace(reference[0], " ")
    for word in options.split():
        if word in _UNITS_HZ:
            contents.unit_hz = _UNITS_HZ[word]
        elif word in _PARAMETERS:
            contents.parameter = word
        elif word in _FORMATS:
            contents.format = word
        else:
            raise InputError(f"has the unknown option {word[:20]!r} on line {line}: write one like # GHz S RI R 50.")


def _read_comment(contents: Contents, comment: str, is_in_impedances: bool) -> bool:
    """Keep the port impedances that HFSS writes after each frequency. It returns whether the next line may add more."""
    if definition := re.search(r"s-parameter uses the (power|pseudo|traveling) definition", comment):
        contents.waves = definition[1]
    numbers = comment.removeprefix("port impedance")
    if not contents.lines or (numbers == comment and not is_in_impedances):
        return False
    try:
        values = [float(word) for word in numbers.replace("!", " ").split()]
    except ValueError:
        return False
    contents.port_impedances.setdefault(len(contents.lines), []).extend(values)
    return True


def _port_count(contents: Contents, ports_in_name: int | None) -> int:
    declared = contents.settings.get("number of ports", str(ports_in_name or ""))
    if not re.fullmatch(r"0*[1-9][0-9]{0,30}", declared):
        raise InputError("does not say how many ports it has: give it [Number of Ports], or a suffix such as .s4p.")
    limits.at_most("has a number of ports that", ports := int(declared), limits.TOUCHSTONE_PORTS)
    if contents.parameter in "hg" and ports != 2:
        raise InputError(f"holds {contents.parameter.upper()} parameters for {ports} ports, but those are for two.")
    return ports


def _without_noise(contents: Contents, ports: int) -> list[Line]:
    """In version 1, a two-port may end in noise data, which no keyword marks."""
    lines = contents.lines
    end = len(lines)
    while contents.is_version_1 and ports == 2 and end and len(lines[end - 1].values) == _NOISE_NUMBERS:
        end -= 1
    # Noise data begin at or below the network's highest frequency.
    is_noise = 0 < end < len(lines) and lines[end].values[0] <= max(line.values[0] for line in lines[:end])
    return lines[:end] if is_noise else lines


def _records(lines: list[Line], ports: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of each frequency, [frequencies, size]; and how many lines have passed at the end of each."""
    counts = np.cumsum([len(line.values) for line in lines], dtype=int)
    if not len(counts) or not counts[-1]:
        raise InputError("holds no network data.")
    # Each frequency begins a line, which shows a wrong number of ports even where the total would fit.
    wanted = np.arange(size, counts[-1] + size, size)
    ends = np.searchsorted(counts, wanted).clip(max=len(lines) - 1)
    for end in ends[counts[ends] != wanted][:1]:
        raise InputError(
            f"is cut off or damaged, or its port count does not fit its data: {ports} ports take {size} numbers for "
            f"each frequency, and those do not end with line {lines[end].number}."
        )
    return np.concatenate([line.values for line in lines]).reshape(-1, size), ends + 1


def _complex(first: np.ndarray, second: np.ndarray, format: str) -> np.ndarray:
    if format == "ri":
        return first + 1j * second
    return (10 ** (first / 20) if format == "db" else first) * np.exp(1j * np.radians(second))


def _matrices(values: np.ndarray, ports: int, layout: str, two_port_order: str) -> np.ndarray:
    """Entries run row by row, except that a two-port's may run column by column."""
    if layout == "full":
        matrices = values.reshape(-1, ports, ports)
        return matrices.swapaxes(1, 2) if ports == 2 and two_port_order == "21_12" else matrices
    rows, columns = np.tril_indices(ports) if layout == "lower" else np.triu_indices(ports)
    matrices = np.empty((len(values), ports, ports), complex)
    matrices[:, rows, columns] = matrices[:, columns, rows] = values
    return matrices


def _references(contents: Contents, ports: int, ends: np.ndarray) -> np.ndarray:
    """HFSS's comments give an impedance for each port, or a whole matrix, and overrule the option line."""
    comments = [contents.port_impedances.get(int(end), []) for end in ends]
    are_whole = [len(numbers) in (2 * ports, 2 * ports**2) for numbers in comments]
    if any(are_whole) and contents.parameter == "s":
        if not all(are_whole):
            raise InputError("gives port impedances in comments, but not at every frequency: it is cut off or damaged.")
        listed = (np.array(numbers).view(complex) for numbers in comments)
        return np.stack([np.diag(each) if len(each) == ports else each.reshape(ports, ports) for each in listed])
    resistances = np.array(contents.resistances)
    if len(resistances) not in (1, ports) or not (np.isfinite(resistances) & (resistances > 0)).all():
        raise InputError(f"must give one positive reference resistance, or one for each of its {ports} ports.")
    return (np.eye(ports, dtype=complex) * resistances)[None]
