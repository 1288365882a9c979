"""Layouts that are legal, but more likely a misreading. Naming a link's axes settles each."""

import contextlib
import math
import re
from collections.abc import Collection, Iterator, Mapping

import numpy as np

from isacsim.base.errors import Notice
from isacsim.channel.shapes import LINK_AXES
from isacsim.files.channels.assembly import Oriented
from isacsim.files.channels.entries import Entry
from isacsim.files.channels.variable_paths import find

# Few runs have this many users and as many antennas, or three times this many users.
_MANY = 10
_FREQUENCY_NAME = re.compile(r"fre?q|sub_?car|offset|hz$|^f(_?(c|k|n|sc|vec|axis|grid|list))?$", re.IGNORECASE)
_LEAST_SPACING_HZ = 1e3


def _flag(field: str, array: Oriented, axes: list[str]) -> str:
    """The flag that names a stored matrix's axes, which are given in the order after any transpose."""
    return f"--axes {field}={','.join(axes[::-1] if array.stored.is_transposed else axes)}"


def _squeezed(links: Mapping[str, Oriented], realisations: int) -> Iterator[str]:
    """A matrix, one of whose axes is as long as the realisations are many."""
    feed, users = links["dfbs_ris"].values, links.get("ris_users")
    if realisations == 1 and users and feed.ndim == users.values.ndim == 2:
        count = len(users.values)
        is_lone = count == feed.shape[1] >= _MANY
        realisations = count if is_lone or count > max(3 * _MANY, feed.shape[1]) else 1
    for field, array in links.items():
        place = int(field == "dfbs_ris")
        if not array.is_named and array.values.ndim == 2 and array.values.shape[place] == realisations > 1:
            axes, node = list(LINK_AXES[field]), LINK_AXES[field][place]
            axes[place] = "realisations"
            yield (
                f"{field} = {array.named} is read as {realisations} {node} in every realisation. If it is one "
                f"{node[:-1]} in {realisations} realisations, write {_flag(field, array, axes)}; if not, "
                f"{_flag(field, array, list(LINK_AXES[field]))}."
            )


def _split_parts(links: Mapping[str, Oriented]) -> Iterator[str]:
    """Real links, each of which has an axis of 2."""
    real = {field: array for field, array in links.items() if not np.iscomplexobj(array.values) and array.values.any()}
    if all(2 in array.stored.values.shape for array in real.values()):
        for field, array in real.items():
            # A real matrix of two users is ordinary enough, beside links that are complex.
            if not array.is_named and (array.values.ndim > 2 or len(real) == len(links)):
                stored = array.stored.values.shape
                others = [*(["realisations"] * (len(stored) > 3)), *LINK_AXES[field]][-(len(stored) - 1) :]
                others = ["elements"] if len(stored) == 2 and "ris" in field else others
                others = [*others[1:], others[0]] if array.is_last and len(stored) > 3 else others
                others.insert(len(stored) - 1 - stored[::-1].index(2) if array.is_last else stored.index(2), "parts")
                yield (
                    f"{field} = {array.stored.named} is real, and has an axis of 2. If that holds the real and "
                    f"imaginary parts, name it, as in --axes {field}={','.join(others)}; if not, name the axes without."
                )


def _swapped(links: Mapping[str, Oriented]) -> Iterator[str]:
    feed, users = links["dfbs_ris"], links.get("ris_users")
    if users and not (feed.is_named and users.is_named) and min(feed.values.ndim, users.values.ndim) > 1:
        (elements, antennas), count = feed.values.shape[-2:], users.values.shape[-2]
        if antennas == count >= max(2 * elements, 8) and elements:
            first, second = (array.stored.named.rpartition(" (")[0] for array in (users, feed))
            yield (
                f"The links look swapped: they give {elements} elements for {antennas} antennas and as many users. If "
                f"so, write --map dfbs_ris={first} --map ris_users={second}; if not, name the axes of both with --axes."
            )


def suspect_layouts(arrays: Mapping[str, Oriented]) -> Iterator[Notice]:
    """One notice, with every doubt."""
    links = {
        field: arrays[field]
        for field in LINK_AXES
        if field in arrays and (field == "dfbs_ris" or arrays[field].values.size)
    }
    realisations = max(math.prod(array.values.shape[:-2]) for array in links.values())
    if text := " ".join([*_squeezed(links, realisations), *_split_parts(links), *_swapped(links)]):
        yield Notice("layout", text)


def _frequency_count(entries: dict[str, Entry], path: str, counts: Collection[int]) -> int:
    """The length of a variable, if it is one of these and its name or its even, wide steps suggest frequencies."""
    # It is not used, so it may be as damaged as it likes.
    with contextlib.suppress(Exception):
        (entry,) = find(entries, path)[0]
        if (count := math.prod(entry.shape)) not in counts or count not in entry.shape:
            return 0
        if _FREQUENCY_NAME.search(path.rpartition(".")[2]):
            return count
        steps = np.diff(np.ravel(entry.open()).real.astype(float))
        return count if count > 2 and steps.min() >= max(0.99 * steps.max(), _LEAST_SPACING_HZ) else 0
    return 0


def unused_frequencies(entries: dict[str, Entry], spare: list[str], arrays: Mapping[str, Oriented]) -> Iterator[Notice]:
    """A notice if a spare variable lists frequencies, as many as the links have realisations."""
    links = (array for field, array in arrays.items() if field in LINK_AXES and not array.is_named)
    counts = {size for array in links for size in array.values.shape[:-2] if size > 1}
    for name in spare if counts else ():
        if count := _frequency_count(entries, name, counts):
            yield Notice(
                "frequencies",
                f"{name} is not used, though it looks like the frequencies of the links' {count} realisations. Each "
                "realisation gets a surface of its own, which flatters every RIS. If they are subcarriers, write "
                f"--map offsets_hz={name} (variables=), with offsets from the carrier; if not, offsets_hz=none.",
            )
            return
