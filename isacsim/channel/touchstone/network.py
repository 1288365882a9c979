"""The network in a Touchstone file, at any frequency within its band."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch

from isacsim.base import limits
from isacsim.base.decoding import decoded
from isacsim.base.errors import InputError, Notice
from isacsim.channel.touchstone.conversion import Flaw, converted
from isacsim.channel.touchstone.interpolation import interpolated
from isacsim.channel.touchstone.syntax import parse
from isacsim.surface.passivity import activity_notices, nearest_passive

SUFFIX = re.compile(r"\.(?:[syzgh](\d+)p|ts)", re.IGNORECASE)

# Of an interpolated link, relative to its norm: about 0.4 dB.
_MOST_ERROR = 0.05
# A link of this size is zero, but for the errors of a conversion.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Network:
    """S for 50 ohm ports, [frequencies, ports, ports], at rising frequencies. It is zero at one that has a flaw."""

    path: Path
    frequencies_hz: np.ndarray
    scattering: np.ndarray
    flaws: list[Flaw]

    @staticmethod
    def read(path: Path) -> "Network":
        if not (suffix := SUFFIX.fullmatch(path.suffix)):
            raise InputError(f"{path} is not named as a Touchstone file, whose suffix is .s4p for 4 ports, or .ts.")
        try:
            size = path.stat().st_size
            limits.at_most(f"The length of {path} in bytes", size, limits.TEXT_BYTES, "keep fewer frequencies")
            text = decoded(path.read_bytes())
        except OSError as error:
            raise InputError(f"Cannot read the Touchstone file {path}: {error.strerror or error}.") from error
        try:
            return Network(path, *converted(parse(text, int(suffix[1]) if suffix[1] else None)))
        except InputError as error:
            raise InputError(f"{path} {error}") from None

    @property
    def ports(self) -> int:
        return self.scattering.shape[-1]

    def at(self, frequency_hz: Any, links: Sequence[Any] = (...,)) -> tuple[np.ndarray, list[Notice]]:
        """A passive S, [..., ports, ports], and any doubts. Each of `links` indexes a part that must be accurate."""
        wanted_hz = np.asarray(frequency_hz, dtype=float)
        limits.at_most("Subcarriers x ports x ports", wanted_hz.size * self.ports**2, limits.BAND_COEFFICIENTS)
        places, notices = self.places(wanted_hz.ravel())
        is_sound = np.array([not flaw for flaw in self.flaws])
        values, error = interpolated(self.frequencies_hz, self.scattering, places, is_sound)
        size = abs(values).max(0, initial=0)
        share = max(np.linalg.norm(error[link]) / (np.linalg.norm(size[link]) + _ROUNDING) for link in links)
        if share > _MOST_ERROR:
            text = (
                f"{self.path} has too coarse a sweep to tell what lies between its frequencies: the interpolation may "
                f"be off by {min(share, 1):.0%}. Export more frequencies, or use those that it holds."
            )
            notices.append(Notice("coarse sweep", text))
        passive = nearest_passive(torch.from_numpy(values)).numpy()
        return passive.reshape(*wanted_hz.shape, self.ports, self.ports), notices

    def places(self, wanted_hz: np.ndarray) -> tuple[np.ndarray, list[Notice]]:
        """The fractional index of each wanted frequency. The file's own frequencies about it must be fit for use."""
        held = self.frequencies_hz
        for outside in wanted_hz[~((wanted_hz >= held[0] * (1 - 1e-9)) & (wanted_hz <= held[-1] * (1 + 1e-9)))][:1]:
            raise InputError(
                f"{self.path} holds {held[0] / 1e9:.6g} to {held[-1] / 1e9:.6g} GHz, and {outside / 1e9:.6g} GHz "
                "is outside that band: choose a carrier, and any subcarriers, within it."
            )
        places = np.interp(wanted_hz, held, np.arange(len(held))).round(9)
        used = np.union1d(np.floor(places), np.ceil(places)).astype(int)
        for index in used:
            if flaw := self.flaws[index]:
                raise InputError(f"{self.path} is needed at {held[index] / 1e9:.6g} GHz, but there it {flaw}.")
        way_out = "Check its option line, and that the device has no amplifier."
        return places, activity_notices(str(self.path), torch.from_numpy(self.scattering[used]), way_out)
