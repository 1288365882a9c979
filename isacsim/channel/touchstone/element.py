"""A Touchstone file as the elements of a surface."""

import hashlib
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import torch

from isacsim.base import checks
from isacsim.base.errors import InputError, Notice
from isacsim.base.tracebacks import warn_user
from isacsim.channel.touchstone.network import Network
from isacsim.scene.elements import Element, Grid
from isacsim.surface.coupling import CoupledArray


@dataclass(frozen=True)
class Touchstone(Element):
    """The scattering parameters in a Touchstone file, for 50 ohm ports.

    As a surface's `element`, its ports are the elements in their order. A file holds no patterns, so they are taken for
    ideal elements behind the lossless network that has this coupling.

    Args:
        path: The file, which is read at once.

    Examples:
        >>> from pathlib import Path
        >>> from isacsim import BDRIS, Touchstone
        >>> _ = Path("pair.s2p").write_text("# GHz S RI R 50\\n2.4  0 0  0.1 0  0.1 0  0 0\\n")
        >>> pair = BDRIS((15, 15, 5), (2, 1), (15, 0, 5), element=Touchstone("pair.s2p"))
        >>> round(abs(pair.element.scattering_matrix(2.4e9)[0, 1].item()), 3)
        0.1
    """

    path: str | os.PathLike[str]
    _digest: str = field(init=False, repr=False)
    _network: Network = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        path = Path(checks.instance("Touchstone path", self.path, (str, os.PathLike), "'surface.s16p'"))
        network = Network.read(path)
        digest = hashlib.sha256(network.frequencies_hz.tobytes() + network.scattering.tobytes()).hexdigest()
        checks.store(self, path=str(path), _digest=digest, _network=network)

    @property
    def ports(self) -> int:
        return self._network.ports

    @property
    def frequencies_hz(self) -> np.ndarray:
        """Those that the file holds, rising."""
        return self._network.frequencies_hz.copy()

    def scattering_matrix(self, frequency_hz: float | np.ndarray) -> np.ndarray:
        """A passive S, [..., ports, ports], at any frequencies within the file's band."""
        scattering, notices = self._network.at(frequency_hz)
        for notice in notices:
            warn_user(notice.text)
        return scattering

    def check(self, grid: Grid) -> None:
        if self.ports != (elements := grid.shape[0] * grid.shape[1]):
            raise InputError(
                f"{self.path} has {self.ports} ports, but the surface has {elements} elements: give one for each."
            )
        self._network.places(grid.carrier_hz * grid.ratios)

    def notices(self, grid: Grid) -> Iterator[Notice]:
        return iter(self._network.at(grid.carrier_hz * grid.ratios)[1])

    def array(self, grid: Grid, device: torch.device, is_mutual: bool) -> CoupledArray:
        coupling = self._network.at(grid.carrier_hz * grid.ratios)[0]
        return CoupledArray.lossless(
            torch.as_tensor(coupling if is_mutual else coupling * np.eye(self.ports), device=device)
        )
