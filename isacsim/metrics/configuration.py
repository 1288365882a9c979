"""What a controller decides: a scattering matrix and a precoder."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np
import torch
from torch import Tensor

from isacsim.base import checks
from isacsim.base.errors import InputError
from isacsim.base.tensors import as_complex
from isacsim.channel.channels import Channels, index_batch
from isacsim.surface.cells import Cell
from isacsim.surface.network import Z0_OHM
from isacsim.surface.scattering import Circuit, Scattering, block_diagonal, side_by_side
from isacsim.surface.unitary import symmetry_defect, unitarity_defect
from isacsim.surface.varactor import Varactor


class Stop(IntEnum):
    """Why a design ended. Result files store these numbers.

    Examples:
        >>> from isacsim import Alternating, Channels, Diagonal, Stop, SumRate
        >>> channels = Channels(dfbs_ris=[[1e-3], [1e-3]], ris_users=[[1e-3, 1e-3j]])
        >>> Stop(Alternating()(channels, Diagonal(), SumRate()).stop.item()).name
        'CONVERGED'
    """

    NOT_REPORTED = 0
    CONVERGED = 1
    ITERATION_LIMIT = 2
    NO_SIGNAL = 3
    FLOOR_NOT_MET = 4


@dataclass(frozen=True, eq=False, init=False)
class Configuration:
    """A design: the surface's scattering matrix and the DFBS's precoder, with any leading batch axes.

    Args:
        scattering: Phi, [..., elements, elements]. See `from_phases` for a diagonal surface.
        precoder: P, [..., antennas, streams], in sqrt(W).
        iterations: Steps that each design took, [...].
        stop: Why each design ended, [...], as `Stop` values.
        per_subcarrier: Whether P is [..., subcarriers, antennas, streams]. It may be left out where P has more leading
            axes than Phi. Otherwise one P serves a band, and its power is shared equally over the subcarriers.

    Examples:
        >>> from isacsim import Configuration
        >>> config = Configuration.from_phases([0.0, 1.57], precoder=[[1.0]])  # 2 elements, 1 antenna and 1 W
        >>> config.scattering_matrix().shape
        torch.Size([2, 2])
    """

    scattering: Scattering
    precoder: Tensor
    iterations: Tensor
    stop: Tensor
    per_subcarrier: bool

    def __init__(
        self,
        scattering: Any,
        precoder: Any,
        iterations: Any = 0,
        stop: Any = Stop.NOT_REPORTED,
        per_subcarrier: bool = False,
    ) -> None:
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
        if precoder.ndim < 2 + per_subcarrier or not precoder.shape[-1]:
            names = "subcarriers, " * per_subcarrier + "antennas, streams"
            raise InputError(f"Configuration precoder has shape {tuple(precoder.shape)}: give [..., {names}].")
        iterations = torch.as_tensor(iterations, dtype=torch.int32, device=device)
        stop = torch.as_tensor(stop, dtype=torch.int8, device=device)
        shapes = (scattering.batch_shape, iterations.shape, stop.shape)
        # Only the channels can tell whether a further axis of the precoder is one of the batch or of subcarriers.
        may_be_band = (
            not per_subcarrier and precoder.ndim - 2 > max(map(len, shapes)) and _fit(*shapes, precoder.shape[:-3])
        )
        checks.store(self, _as_band=(scattering, precoder, iterations, stop) if may_be_band else None)
        axes = 2 + (per_subcarrier or (may_be_band and not _fit(*shapes, precoder.shape[:-2])))
        batch = _broadcast("the scattering matrix, iterations, stop and precoder", *shapes, precoder.shape[:-axes])

        def spread(x: Tensor, axes: int) -> Tensor:
            shape = batch + x.shape[x.ndim - axes :]
            return x if x.shape == shape and x.device == device else x.to(device).expand(shape)

        checks.store(
            self,
            scattering=scattering.map(spread),
            precoder=spread(precoder, axes),
            iterations=spread(iterations, 0),
            stop=spread(stop, 0),
            per_subcarrier=axes == 3,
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
        if not _is_real_symmetric(matrix):
            raise InputError("susceptance_s must be real, finite and symmetric, of shape [..., elements, elements].")
        return cls(Scattering.of_network(Z0_OHM * matrix.real.double()[..., None, :, :]), precoder)

    @classmethod
    def from_capacitance(
        cls, capacitance_f: Any, precoder: Any, component: Varactor, carrier_hz: float
    ) -> "Configuration":
        """The surface of varactors at these capacitances, laid out as `capacitance_matrix` returns them."""
        matrix = as_complex("capacitance_f", capacitance_f)
        if not _is_real_symmetric(matrix * 1e12) or (matrix.real < 0).any():
            raise InputError("capacitance_f must be symmetric and not negative, of shape [..., elements, elements].")
        checks.instance("component", component, Varactor, "Varactor()")
        circuit = Circuit(matrix.real.double()[..., None, :, :], component, checks.carrier("carrier_hz", carrier_hz))
        return cls(Scattering.of_circuit(circuit), precoder)

    @classmethod
    def from_coefficients(cls, coefficients: Any, precoder: Any, component: Cell) -> "Configuration":
        """A diagonal surface of `States` or of `Amplifier`s, with these reflection coefficients, [..., elements]."""
        values = as_complex("coefficients", coefficients)
        if values.ndim < 1:
            raise InputError("coefficients must be complex numbers of shape [..., elements].")
        checks.instance("component", component, Cell, "Amplifier()")
        return cls(component.scattering(values), precoder)

    @property
    def batch_shape(self) -> torch.Size:
        return self.stop.shape

    def capacitance_matrix(self) -> Tensor:
        """Of each varactor in farads, [..., elements, elements]: the diagonal is to ground, and 0 is no component."""
        if not self.scattering.elements:
            return self.scattering.dense().real
        if not self.scattering.circuits:
            raise InputError("The surface has no capacitances: give its architecture component=Varactor().")
        self.scattering.check_fits(self.scattering.elements**2)
        parts = self.scattering.parts or [self.scattering]
        each = [part.circuit.capacitance if part.circuit else torch.zeros_like(part.cores.real) for part in parts]
        return side_by_side([block_diagonal(blocks) for blocks in each])

    def scattering_matrix(self) -> Tensor:
        """The dense matrix Phi, [..., elements, elements], at the carrier. It is built on each call."""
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
    precoder, counts = change(config.precoder, 2 + config.per_subcarrier), (config.iterations, config.stop)
    return Configuration(
        config.scattering.map(change), precoder, change(counts[0], 0), change(counts[1], 0), config.per_subcarrier
    )


def concatenate(parts: Sequence[Configuration]) -> Configuration:
    """Join configurations of one form along the first batch axis."""
    if len(parts) == 1:
        return parts[0]
    rest = {name: torch.cat([getattr(part, name) for part in parts]) for name in ("precoder", "iterations", "stop")}
    scattering = Scattering.concatenate([part.scattering for part in parts])
    return Configuration(scattering, rest["precoder"], rest["iterations"], rest["stop"], parts[0].per_subcarrier)


def suited(channels: Channels, config: Configuration) -> Configuration:
    """The configuration as it applies to these channels, which must be for hardware and a band of the same size."""
    checks.instance("channels", channels, Channels, "Channels(G, H)")
    checks.instance("The configuration", config, Configuration, "Configuration(Phi, P)")
    found = (config.scattering.elements, config.precoder.shape[-2])
    if found != (channels.elements, channels.antennas):
        raise InputError(
            f"The configuration is for {found[0]} elements and {found[1]} antennas, "
            f"but the channels have {channels.elements} and {channels.antennas}."
        )
    batch, is_wideband = channels.batch_shape, channels.offsets_hz is not None
    if is_wideband and (parts := vars(config)["_as_band"]) and parts[1].shape[-3] in (1, channels.subcarriers):
        is_batch = len(config.batch_shape) <= len(batch) and _fit(batch, config.batch_shape)
        config = config if is_batch else Configuration(*parts[:4], per_subcarrier=True)  # type: ignore[misc]
    if config.per_subcarrier and (not is_wideband or config.precoder.shape[-3] not in (1, channels.subcarriers)):
        raise InputError(
            f"The precoder has shape {tuple(config.precoder.shape)}, with {config.precoder.shape[-3]} subcarriers "
            f"after its batch axes, but the channels have {channels.subcarriers if is_wideband else 'no offsets_hz'}."
        )
    common_batch(channels, config)
    if channels.carrier_hz and any(each.carrier_hz != channels.carrier_hz for each in config.scattering.circuits):
        return replace(config, scattering=config.scattering.tuned_to(channels.carrier_hz))
    return config


def common_batch(channels: Channels, config: Configuration) -> tuple[int, ...]:
    """The batch shape of channels under a `suited` configuration."""
    return _broadcast("the channels and the configuration", channels.batch_shape, config.batch_shape)


def unit_precoder(channels: Channels, config: Configuration) -> Tensor:
    """Of a `suited` configuration, in units of each subcarrier's budget, with an axis of those if the channels have."""
    if config.per_subcarrier or channels.offsets_hz is None:
        return config.precoder / math.sqrt(channels.power_w / channels.subcarriers)
    return config.precoder[..., None, :, :] / math.sqrt(channels.power_w)


def _is_real_symmetric(matrix: Tensor) -> bool:
    return matrix.ndim > 1 and matrix.shape[-1] == matrix.shape[-2] and torch.allclose(matrix, matrix.real.mT + 0j)


def _fit(*shapes: tuple[int, ...]) -> bool:
    """Whether they broadcast."""
    return all(len(set(sizes) - {1}) < 2 for sizes in itertools.zip_longest(*(s[::-1] for s in shapes), fillvalue=1))


def _broadcast(what: str, *shapes: tuple[int, ...]) -> tuple[int, ...]:
    if len(set(shapes)) == 1:
        return shapes[0]
    if not _fit(*shapes):
        raise InputError(f"The batch axes of {what} do not broadcast: {[tuple(s) for s in shapes]}.")
    return np.broadcast_shapes(*shapes)
