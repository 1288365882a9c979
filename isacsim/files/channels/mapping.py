"""Which variable holds which field of `Channels`."""

import difflib
import re
from collections.abc import Collection, Iterator, Mapping

from isacsim.base.errors import InputError, Notice
from isacsim.channel.channels import POWERS
from isacsim.channel.shapes import LINK_AXES, MATRIX_AXES
from isacsim.files.channels.entries import Entry
from isacsim.files.channels.variable_paths import find, listing, walk

REQUIRED = ("dfbs_ris", "ris_users")
FIELDS = (*MATRIX_AXES, "reflectivity", *POWERS, "carrier_hz", "offsets_hz", "user_antennas", "surface_ports")
_HOW = """Say which is which, since a letter means different links to different authors:
  variables={"dfbs_ris": "NAME", "ris_users": "NAME"}, or --map dfbs_ris=NAME --map ris_users=NAME
dfbs_ris is elements x antennas, and ris_users is users x elements. The other fields of Channels are optional.
Add :T to a name to transpose it, or :H for the conjugate transpose."""


def completed(entries: dict[str, Entry], variables: Mapping[str, str | None]) -> dict[str, str]:
    """The mapping, completed with variables that are named as fields: at the top, or beside the required links."""
    given = {field: path for field, path in variables.items() if path is not None}
    dotted = [path.replace("/", ".").lstrip(".") for path in given.values()]
    homes = {"", *(path[: path.rfind(".") + 1] for path in dotted if not path.endswith(".'"))}
    nested = len(homes) > 1 or any(field not in variables and field not in entries for field in REQUIRED)
    known = [path for path, _ in walk(entries)] if nested else list(entries)
    for field in (field for field in FIELDS if field not in variables):
        found = [path for path in known if path.rpartition(".")[2] == field]
        beside = [path for path in found if path.removesuffix(field) in homes]
        beside += [home + field for home in homes if _is_indexed_field(entries, home, field)]
        found = beside or found * (field in REQUIRED)
        if len(found) > 1 or (not found and field in REQUIRED):
            problem = f"{field} could be {' or '.join(found)}" if found else f"no variable is named {field}"
            problem += "".join(f" (is it {path}?)" for path in known if not found and _resembles(path, field))
            raise InputError(f"{problem}. {listing(entries)}\n{_HOW}")
        if found:
            given[field] = found[0]
            homes.add(found[0].removesuffix(field))
    return given


def _is_indexed_field(entries: dict[str, Entry], home: str, field: str) -> bool:
    """Whether a struct that was picked by an index, such as `runs(2).`, has this field."""
    try:
        return bool(re.search("[({]", home) and find(entries, home + field))
    except InputError:
        return False


def _resembles(path: str, field: str) -> bool:
    name = path.rpartition(".")[2]
    letters, (start, _, end) = re.sub("[^a-z]", "", name.lower()), field.partition("_")
    likeness = max(
        difflib.SequenceMatcher(None, letters, form).ratio() for form in (field.replace("_", ""), end + start)
    )
    return name not in FIELDS and likeness >= (0.8 if field in (*LINK_AXES, "reflectivity") else 1)


def spare_variables(entries: dict[str, Entry], used: Mapping[str, str]) -> list[str]:
    """The paths of those that are not used, at the top or beside one that is."""
    homes = {"", *(path.replace("/", ".").rpartition(".")[0] for path in used.values())}
    paths = [path for path, _ in walk(entries)] if len(homes) > 1 else list(entries)
    mentioned = {word for path in used.values() for word in re.findall(r"\w+", path)}
    return [path for path in paths if path.rpartition(".")[0] in homes and path.rpartition(".")[2] not in mentioned]


def near_misses(
    spare: Collection[str], used: Mapping[str, str], variables: Mapping[str, str | None]
) -> Iterator[Notice]:
    """A notice for each field that was left out, though a spare variable has nearly its name."""
    for field in (field for field in FIELDS if field not in used and field not in variables):
        for path in [path for path in spare if _closest(path) == field][:1]:
            yield Notice(
                f"near miss of {field}",
                f"{path} is not used, though its name is close to {field}. To use it, write --map {field}={path} "
                f"(variables=); to leave it out, {field}=none.",
            )


def _closest(path: str) -> str | None:
    fields = [field for field in FIELDS if _resembles(path, field)]
    return max(fields, key=lambda field: difflib.SequenceMatcher(None, path.lower(), field).ratio(), default=None)
