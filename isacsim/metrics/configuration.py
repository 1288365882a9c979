"""What a controller decides: a scattering matrix and a precoder."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
import torch
from torch import Tensor

from isacsim.base import checks
from isacsim.base.errors import InputError
from isacsim.base.tensors import as_complex
from isacsim.channel.channels import Channels, index_batch
from isacsim.surface.network import Z0_OHM
from isacsim.surface.scattering import Scattering, block_diagonal
from isacsim.surface.unitary import symmetry_defect, unitarity_defect


class Stop(IntEnum):
    """Why a design ended. Result files store these numbers."""

    NOT_REPORTED = 0
    CONVERGED = 1
    ITERATION_LIMIT = 2
    NO_SIGNAL = 3
    FLOOR_NOT_MET = 4


@dataclass(frozen=True, eq=False, init=False)
class Configuration:
    """A setting of the surface and the DFBS, with any leading batch axes.

    Args:
        scattering: Phi, [..., elements, elements]. See `from_phases` for a diagonal surface.
        precoder: P, [..., antennas, streams], in sqrt(W).
        iterations: Steps that each design took, [...].
        stop: Why each design ended, [...], as `Stop` values.
    """

    scattering: Scattering
    precoder: Tensor
    iterations: Tensor
    stop: Tensor

    def __init__(self, scattering: Any, precoder: Any, iterations: Any = 0, stop: Any = Stop.NOT_REPORTED) -> None:
        if not isinstance(scattering, Scattering):
            matrix = as_complex("Configuration scattering", scattering)
            if matrix.ndim < 2 or matrix.shape[-1] != matrix.shape[-2]:
                raise InputError(
                    f"Configuration scattering has shape {tuple(matrix.shape)}: give [..., elements, elements], "
                    "or use Configuration.from_phases."
                )
            scattering = Scattering(matrix[..., None, :, :])
        device = precoder.device if isinstance(precoder, Tensor) else scattering.cores.device
        precoder = as_complex("Configuration precoder", precoder, device)
        if precoder.ndim < 2 or not precoder.shape[-1]:
            raise InputError(
                f"Configuration precoder has shape {tuple(precoder.shape)}: give [..., antennas, streams]."
            )
        iterations = torch.as_tensor(iterations, dtype=torch.int32, device=device)
        stop = torch.as_tensor(stop, dtype=torch.int8, device=device)
        shapes = (scattering.batch_shape, precoder.shape[:-2], iterations.shape, stop.shape)
        batch = _broadcast("the scattering matrix, precoder, iterations and stop", *shapes)
        checks.store(
            self,
            scattering=scattering.map(lambda x, axes: x.to(device).expand(*batch, *x.shape[-axes:])),
            precoder=precoder.expand(*batch, -1, -1),
            iterations=iterations.expand(batch),
            stop=stop.expand(batch),
        )

    @classmethod
    def from_phases(cls, phases_rad: Any, precoder: Any) -> "Configuration":
        """A diagonal surface with these real phase shifts, [..., elements]."""
        phases = as_complex("phases_rad", phases_rad)
        if phases.ndim < 1 or bool((phases.imag != 0).any() and phases.isfinite().all()):
            raise InputError("phases_rad must be real angles of shape [..., elements].")
        return cls(Scattering(torch.exp(1j * phases)[..., None, None]), precoder)

    @classmethod
    def from_susceptance(cls, susceptance_s: Any, precoder: Any) -> "Configuration":
        """The surface of a network with this real symmetric susceptance matrix B, [..., elements, elements]."""
        matrix = as_complex("susceptance_s", susceptance_s)
        if matrix.ndim < 2 or matrix.shape[-1] != matrix.shape[-2] or not torch.allclose(matrix, matrix.real.mT + 0j):
            raise InputError("susceptance_s must be real, finite and symmetric, of shape [..., elements, elements].")
        return cls(Scattering.of_network(Z0_OHM * matrix.real.double()[..., None, :, :]), precoder)

    @property
    def batch_shape(self) -> torch.Size:
        return self.precoder.shape[:-2]

    def scattering_matrix(self) -> Tensor:
        """The dense matrix Phi, [..., elements, elements], built on each call."""
        return self.scattering.dense()

    def susceptance_matrix(self) -> Tensor:
        """The real symmetric B in siemens, [..., elements, elements], with Phi = (I + j Z0 B)^-1 (I - j Z0 B).

        Z0 is 50 ohm. It raises InputError where Phi is not lossless and reciprocal, or no finite B gives it.
        """
        scattering = self.scattering
        if not scattering.elements:
            return scattering.dense().real
        if not (torch.maximum(unitarity_defect(scattering.cores), symmetry_defect(scattering.cores)) < 1e-4).all():
            raise InputError("The scattering matrix is not symmetric and unitary, so no lossless network realises it.")
        scattering.check_fits(scattering.elements**2)
        blocks = scattering.network()
        resolved = 1e5 if scattering.cores.dtype == torch.complex64 else 1e10
        if scattering.susceptance is None and not (blocks.abs() < resolved).all():
            raise InputError(
                "The scattering matrix has an eigenvalue of -1, a short circuit, so no finite susceptance realises it: "
                "turn it by a small common phase first."
            )
        return block_diagonal(blocks) / Z0_OHM

    def __getitem__(self, index: Any) -> "Configuration":
        """Index the batch axes."""
        return map_configuration(self, lambda x, axes: index_batch(x, index, axes))


def map_configuration(config: Configuration, change: Callable[[Tensor, int], Tensor]) -> Configuration:
    """Apply `change(tensor, number of axes after the batch axes)` to each tensor."""
    return Configuration(
        config.scattering.map(change), change(config.precoder, 2), change(config.iterations, 0), change(config.stop, 0)
    )


def concatenate(parts: Sequence[Configuration]) -> Configuration:
    """Join configurations of one form along the first batch axis."""
    if len(parts) == 1:
        return parts[0]
    rest = zip(*((part.precoder, part.iterations, part.stop) for part in parts), strict=True)
    return Configuration(Scattering.concatenate([part.scattering for part in parts]), *map(torch.cat, rest))


def merged(config: Configuration, items: Tensor, part: Configuration) -> Configuration:
    """With these items of the first batch axis replaced by those of `part`, which has the same form."""
    if not len(items):
        return config
    places = torch.arange(len(config.precoder), device=items.device)
    return concatenate([config, part])[places.index_copy(0, items, len(places) + places[: len(items)])]


def common_batch(channels: Channels, config: Configuration) -> tuple[int, ...]:
    """The batch shape of channels under a configuration, which must be made for hardware of the same size."""
    checks.instance("channels", channels, Channels, "Channels(G, H)")
    checks.instance("The configuration", config, Configuration, "Configuration(Phi, P)")
    found = (config.scattering.elements, config.precoder.shape[-2])
    if found != (channels.elements, channels.antennas):
        raise InputError(
            f"The configuration is for {found[0]} elements and {found[1]} antennas, "
            f"but the channels have {channels.elements} and {channels.antennas}."
        )
    return _broadcast("the channels and the configuration", channels.batch_shape, config.batch_shape)


def _broadcast(what: str, *shapes: tuple[int, ...]) -> tuple[int, ...]:
    try:
        return shapes[0] if len(set(shapes)) == 1 else np.broadcast_shapes(*shapes)
    except ValueError:
        raise InputError(f"The batch axes of {what} do not broadcast: {[tuple(s) for s in shapes]}.") from None
