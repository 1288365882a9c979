"""A Touchstone file as variables: a surface's own coupling, or a whole multiport cut into links."""

import contextlib
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from isacsim.base import checks, limits
from isacsim.base.errors import InputError
from isacsim.channel.shapes import MATRIX_AXES, RECEIVER_AXES
from isacsim.channel.touchstone.network import SUFFIX, Network
from isacsim.files.channels.entries import Entry, Format, array_entry
from isacsim.scene.band import OFDM

ROLES = ("antennas", "elements", "users", "targets", "unused")


def parse_ports(role: str, given: Any) -> list[int]:
    """Port numbers, which count from 1, from a list or from text such as "1-4,7"."""
    name = f"A port of the {role}, which counts from 1,"
    if not isinstance(given, str):
        return [
            checks.count(name, port, limits.TOUCHSTONE_PORTS) for port in (given if checks.is_list(given) else [given])
        ]
    ports: list[int] = []
    for word in re.sub(r"\s*([-:])\s*", r"\1", given).replace(",", " ").split():
        if not (ends := re.fullmatch(r"(\d{1,9})(?:[-:](\d{1,9}))?", word)):
            raise InputError(f"The ports of the {role} hold {word!r}: write numbers and ranges, as in 1-4,7.")
        first, last = (checks.count(name, int(end), limits.TOUCHSTONE_PORTS) for end in (ends[1], ends[2] or ends[1]))
        ports += range(first, last + 1) if first <= last else range(first, last - 1, -1)
    return ports


def _link_indices(count: int, ports: Mapping[str, list[int]]) -> dict[str, tuple[Any, ...]]:
    """Where each link lies in the scattering matrix of this many ports."""
    assigned = sorted(port for each in ports.values() for port in each)
    if assigned != list(range(1, count + 1)):
        raise InputError(
            f"it has {count} ports, and {len(assigned)} are assigned: give each of 1 to {count} exactly one of the "
            f"roles {', '.join(ROLES)}. An unused port is matched."
        )
    if not (ports.get("antennas") and ports.get("elements")):
        raise InputError("its ports must include antennas and elements.")
    index = {role: np.array(ports.get(role, ()), dtype=int) - 1 for role in ROLES}
    links = {name: axes for name, axes in MATRIX_AXES.items() if name not in RECEIVER_AXES}
    return {name: (..., index[rows][:, None], index[columns]) for name, (rows, columns) in links.items()}


def touchstone_format(carrier_hz: float | None, band: OFDM | None, ports: Mapping[str, list[int]]) -> Format:
    """As one call of `read_channels` reads these files. With no `ports`, a file is the variable ris_ris."""

    @contextlib.contextmanager
    def opened(path: Path) -> Iterator[dict[str, Entry]]:
        network = Network.read(path)
        held = network.frequencies_hz
        if carrier_hz is None and len(held) > 1:
            raise InputError(
                f"it holds {held[0] / 1e9:.6g} to {held[-1] / 1e9:.6g} GHz: choose one with --carrier-hz (carrier_hz=)."
            )
        centre = carrier_hz or float(held[0])
        links = _link_indices(network.ports, ports) if ports else {"ris_ris": (...,)}
        scattering, doubts = network.at(centre + band.offsets_hz if band else centre, list(links.values()))
        entries = {name: array_entry(scattering[index], doubts) for name, index in links.items()}
        yield entries | ({"carrier_hz": array_entry(np.array(centre))} if ports else {})

    return Format("Touchstone (.sNp, .ts)", lambda path, _: bool(SUFFIX.fullmatch(path.suffix)), opened)
