"""Touchstone files, which scikit-rf parses."""

import hashlib
import io
import os
import re
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import torch

from isacsim.base import checks, limits
from isacsim.base.decoding import decoded
from isacsim.base.errors import InputError, is_out_of_memory, missing_extra
from isacsim.channel.channels import check_passive
from isacsim.scene.elements import Element, Grid
from isacsim.surface.coupling import CoupledArray
from isacsim.surface.network import Z0_OHM

SUFFIX = re.compile(r"\.(?:[syzgh](\d+)p|ts)", re.IGNORECASE)


@dataclass(frozen=True)
class Touchstone(Element):
    """The scattering parameters in a Touchstone file, for 50 ohm ports. It needs the extra [touchstone].

    As a surface's `element`, its ports are the elements in their order. A file holds no patterns, so they are taken for
    ideal elements behind the lossless network that has this coupling.

    Args:
        path: The file, which is read at once.
    """

    path: str | os.PathLike[str]
    _digest: str = field(init=False, repr=False)
    _frequencies_hz: np.ndarray = field(init=False, repr=False, compare=False)
    _scattering: np.ndarray = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        path = Path(checks.instance("Touchstone path", self.path, (str, os.PathLike), "'surface.s16p'"))
        frequencies_hz, scattering = _read(path)
        digest = hashlib.sha256(frequencies_hz.tobytes() + scattering.tobytes()).hexdigest()
        checks.store(self, path=str(path), _digest=digest, _frequencies_hz=frequencies_hz, _scattering=scattering)

    @property
    def ports(self) -> int:
        return self._scattering.shape[-1]

    @property
    def frequencies_hz(self) -> np.ndarray:
        """Those that the file holds, rising."""
        return self._frequencies_hz.copy()

    def scattering_matrix(self, frequency_hz: float | np.ndarray) -> np.ndarray:
        """[..., ports, ports], linear between the file's frequencies. It refuses others, and active data."""
        below, above, share = self._neighbours(np.asarray(frequency_hz, dtype=float))
        limits.at_most("Subcarriers x ports x ports", share.size * self.ports**2, limits.BAND_COEFFICIENTS)
        return self._scattering[below] * (1 - share[..., None, None]) + self._scattering[above] * share[..., None, None]

    def _neighbours(self, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The file's frequencies about each wanted one, by index, and how far it lies between them."""
        held = self._frequencies_hz
        for outside in wanted[~((wanted >= held[0] * (1 - 1e-9)) & (wanted <= held[-1] * (1 + 1e-9)))][:1]:
            raise InputError(
                f"{self.path} holds {held[0] / 1e9:.6g} to {held[-1] / 1e9:.6g} GHz, and {outside / 1e9:.6g} GHz "
                "is outside that band: choose a carrier, and any subcarriers, within it."
            )
        place = np.interp(wanted, held, np.arange(len(held))).round(9)
        below, above = np.floor(place).astype(int), np.ceil(place).astype(int)
        check_passive(str(self.path), torch.from_numpy(self._scattering[np.union1d(below, above)]))
        return below, above, place - below

    def check(self, grid: Grid) -> None:
        if self.ports != (elements := grid.shape[0] * grid.shape[1]):
            raise InputError(
                f"{self.path} has {self.ports} ports, but the surface has {elements} elements: give one for each."
            )
        self._neighbours(grid.carrier_hz * grid.ratios)

    def array(self, grid: Grid, device: torch.device, is_mutual: bool) -> CoupledArray:
        coupling = self.scattering_matrix(grid.carrier_hz * grid.ratios)
        return CoupledArray.lossless(
            torch.as_tensor(coupling if is_mutual else coupling * np.eye(self.ports), device=device)
        )


def _opened(path: Path) -> io.StringIO:
    """Its text, unless scikit-rf would misread that, or allocate too much for it."""
    if not (suffix := SUFFIX.fullmatch(path.suffix)):
        raise InputError(f"{path} is not named as a Touchstone file, whose suffix is .s4p for 4 ports, or .ts.")
    limits.at_most(f"The length of {path} in bytes", path.stat().st_size, limits.TEXT_BYTES, "keep fewer frequencies")
    file = io.StringIO(decoded(path.read_bytes()), newline=None)
    file.name, text = str(path), re.sub("!.*", "", file.getvalue()).lower()
    for count in [suffix[1] or 0, *re.findall(r"\[number of ports\]\s*(\d{1,30})", text)]:
        limits.at_most(f"The number of ports in {path}", int(count), limits.TOUCHSTONE_PORTS)
    if re.search(r"^[ \t]*#.*\b[ygh]\b", text, re.MULTILINE) and "[version]" not in text:
        raise InputError(
            f"{path} holds Y, G or H parameters in version 1, which scikit-rf misreads: save it as S parameters."
        )
    return file


def _read(path: Path) -> tuple[np.ndarray, np.ndarray]:
    try:
        import skrf
    except ImportError as error:
        raise missing_extra("A Touchstone file", "touchstone") from error
    try:
        with warnings.catch_warnings(action="ignore"):
            # Network(path) would try to unpickle the file, and so could run code from it.
            network = skrf.Network()
            network.read_touchstone(_opened(path))
            if not (np.isfinite(network.s).all() and np.isfinite(network.z0).all() and np.isfinite(network.f).all()):
                raise InputError(f"{path} holds NaN or infinite values: every parameter must be finite.")
            if not network.s.size or (np.diff(network.f) <= 0).any() or (network.z0.real <= 0).any():
                raise InputError(
                    f"{path} must hold rising frequencies, at least one, for ports of positive resistance."
                )
            network.renormalize(Z0_OHM)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read the Touchstone file {path}: {error.strerror or error}.") from error
    except Exception as error:
        if is_out_of_memory(error):
            raise
        raise InputError(
            f"{path} is cut off or damaged, or its port count does not fit its data ({error!s:.200})."
        ) from error
    return np.array(network.f, dtype=float), np.array(network.s, dtype=complex)
