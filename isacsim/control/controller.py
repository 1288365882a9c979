"""What a controller is, and the batching and checks that the built-in ones share."""

import contextvars
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from isacsim.base import checks
from isacsim.base.errors import InputError
from isacsim.base.tensors import all_finite, as_complex, power, unexpanded
from isacsim.base.tracebacks import warn_user
from isacsim.channel.angles import angles_of
from isacsim.channel.channels import Channels, map_channels
from isacsim.control.hardware import Surface, architecture_on, check_angles, check_for_amplifiers
from isacsim.control.objectives.objective import Objective
from isacsim.control.optimisation.merit import Merit, merit_for
from isacsim.metrics.amplification import heard_channel
from isacsim.metrics.configuration import (
    Configuration,
    Stop,
    common_batch,
    concatenate,
    map_configuration,
    suited,
    unit_precoder,
)
from isacsim.metrics.functions import Sizes
from isacsim.metrics.layout import Layout
from isacsim.metrics.links import Links
from isacsim.surface.architectures import Architecture
from isacsim.surface.several import Architectures

# Called as controller(channels, architecture, objective, previous=None).
Controller = Callable[..., Configuration]

POLICIES = ("optimal", "rzf")

# Slack on the power budget and on each entry of a constraint: single precision passes, and 0.001 dB does not.
TOLERANCE = 2e-5

# Complex numbers in one slice of a batch. A CPU is fastest when they stay in cache, and a GPU when they fill it.
_SLICE_ENTRIES = {"cpu": 2**20, "cuda": 2**24}


# Set while a run calls controllers, since a run gives each warning once itself.
in_a_run = contextvars.ContextVar("in_a_run", default=False)


@dataclass(frozen=True, eq=False)
class Job:
    """What a controller was asked, with the axes of `batch` flattened to one.

    Links and designs have an axis of subcarriers, even if there is only one. Precoders are in units of the budget.
    """

    batch: tuple[int, ...]
    channels: Channels
    objective: Objective
    precoder: Tensor | str
    previous: Configuration | None

    def slices(self, size: int) -> Iterator[tuple[Links, Merit, Configuration | None]]:
        """Runs of `size` items, in double precision."""
        for first in range(0, math.prod(self.batch), size):
            part = slice(first, first + size)
            channels, previous = self.channels, self.previous
            if size < math.prod(self.batch):
                channels, previous = channels[part], previous and previous[part]
            if channels.dfbs_ris.dtype != torch.complex128:
                channels = map_channels(channels, lambda x, _: unexpanded(x, 1).to(torch.complex128).expand(x.shape))
            links = Links.of(channels, self.objective.needs_angles).as_band()
            merit = merit_for(
                links, self.objective, self.precoder if isinstance(self.precoder, str) else self.precoder[part]
            )
            yield links, merit, previous


@dataclass(frozen=True, eq=False)
class BuiltInController(ABC):
    """A controller that designs each item of a batch on its own, in double precision.

    Args:
        precoder: A fixed matrix, [..., antennas, streams] in sqrt(W), or the policy "optimal" or "rzf".
    """

    precoder: Any = "optimal"

    def __post_init__(self) -> None:
        name = f"{type(self).__name__} precoder"
        if isinstance(self.precoder, str):
            checks.store(self, precoder=self.precoder.strip().lower())
            if self.precoder not in POLICIES:
                raise InputError(f"{name} is {self.precoder!r}: use 'optimal', 'rzf' or a matrix.")
            return
        matrix = as_complex(name, self.precoder).detach()
        if matrix.ndim < 2 or 0 in matrix.shape or not all_finite(matrix):
            raise InputError(f"{name} must be finite and of shape [..., antennas, streams], not {tuple(matrix.shape)}.")
        checks.store(self, precoder=matrix)

    def check(self, architecture: Architecture, objective: Objective, surface: Surface) -> None:
        """Refuse a job that this controller cannot do."""
        checks.instance("architecture", architecture, Architecture, "FullyConnected()")
        checks.instance("objective", objective, Objective, "WeightedSNR(beta=0.5)")
        surface.check_fits(architecture)

    def check_nodes(
        self,
        objective: Objective,
        counts: tuple[int, int, int],
        is_wideband: bool,
        device: torch.device,
        user_antennas: int = 1,
        receivers: int = 0,
    ) -> None:
        """Refuse nodes that the objective or the precoder cannot be meant for: antennas, users and targets."""
        user_rows = counts[1] * user_antennas
        if not isinstance(self.precoder, str):
            columns = self.precoder.shape[-1]
        elif self.precoder == "optimal":
            columns = objective.columns(user_rows)
        elif not (columns := user_rows):
            raise InputError("The precoder 'rzf' needs users: for sensing alone, use 'optimal'.")
        objective.check(Sizes(*counts, columns, is_wideband, user_antennas, receivers), device)

    def fixed_precoder(self, antennas: int, power_w: float) -> Tensor | None:
        """The fixed precoder in units of the power budget, if there is one."""
        if isinstance(self.precoder, str):
            return None
        if self.precoder.shape[-2] != antennas:
            raise InputError(
                f"The fixed precoder has shape {tuple(self.precoder.shape)}, but the DFBS has {antennas} antennas: "
                "give [antennas, streams]."
            )
        sent = float(power(self.precoder).sum((-2, -1)).max())
        if sent > power_w * (1 + TOLERANCE):
            raise InputError(f"The fixed precoder sends {sent:.6g} W, over the budget of {power_w:.6g} W: scale it.")
        return self.precoder.to(torch.complex128) / math.sqrt(power_w)

    def reduces(self, architecture: Architecture, surface: Surface) -> bool:
        """Whether its results stay in the reduced space, with no dense blocks."""
        return False

    def keeps_order_with(self, other: "BuiltInController") -> bool:
        """Whether it is set up as the other is, and never ends below a `previous` design."""
        return False

    def settles_order(self, smaller: Architecture, surface: Surface) -> bool:
        """Whether there is no call to compare its designs with those for this architecture, which theirs contain."""
        return False

    @torch.no_grad()
    def standing(
        self, channels: Channels, architecture: Architecture, objective: Objective, config: Configuration
    ) -> Tensor:
        """What it ranks designs by, for each item of the flattened batch. Higher is better, in about log units."""
        job = self._job(channels, architecture, objective, config)
        links, merit, flat = next(job.slices(math.prod(job.batch)))
        assert flat is not None
        return merit.score(heard_channel(links, flat.scattering)[:, None], links.layout.padded(flat.precoder)[:, None])[
            :, 0
        ]

    @abstractmethod
    def _footprint(self, channels: Channels, architecture: Architecture) -> int:
        """About how many complex numbers one design works on."""

    @abstractmethod
    def _designs(
        self, links: Links, merit: Merit, architectures: Sequence[Architecture], previous: Configuration | None
    ) -> list[Configuration]:
        """Designs for a slice of a `Job`."""

    def _job(
        self, channels: Channels, architecture: Architecture, objective: Objective, previous: Configuration | None
    ) -> Job:
        """The checked inputs, broadcast and flattened to one batch axis."""
        checks.instance("channels", channels, Channels, "Channels(G, H)")
        surface, counts = Surface.of(channels), (channels.antennas, channels.users, channels.targets)
        self.check(architecture, objective, surface)
        self.check_nodes(
            objective, counts, surface.is_wideband, channels.dfbs_ris.device, channels.user_antennas, channels.receivers
        )
        check_angles(objective, architecture, surface, bool(angles_of(channels)))
        if previous is not None:
            previous = suited(channels, previous)
            precoder = unit_precoder(channels, previous)
            previous = replace(
                previous, precoder=precoder if surface.is_wideband else precoder.unsqueeze(-3), per_subcarrier=True
            )
        fixed = self.fixed_precoder(channels.antennas, channels.power_w)
        batch = _job_batch(channels, fixed, previous)

        def flat(x: Tensor, axes: int) -> Tensor:
            item = x.shape[x.ndim - axes :]
            return (x if x.shape == batch + item else x.expand(batch + item)).reshape(math.prod(batch), *item)

        def placed(x: Tensor, axes: int) -> Tensor:
            return flat(x.to(channels.dfbs_ris.device), axes)

        return Job(
            batch,
            map_channels(channels, flat),
            objective,
            self.precoder if fixed is None else placed(fixed, 2),
            None if previous is None else map_configuration(previous, placed),
        )

    def __call__(
        self,
        channels: Channels,
        architecture: Architectures,
        objective: Objective,
        previous: Configuration | None = None,
    ) -> Configuration:
        """Design the surface and precoder for each item of `channels`, in their precision and on their device.

        For channels with several surfaces, `architecture` is that of all, or a list with that of each.
        """
        return self.designs(channels, [architecture], objective, previous)[0]

    def designs(
        self,
        channels: Channels,
        architectures: Sequence[Architectures],
        objective: Objective,
        previous: Configuration | None = None,
    ) -> list[Configuration]:
        """As a call for each architecture would give them, but with the work that they share done once."""
        parts, silent = [], []
        with torch.inference_mode():
            each = [architecture_on(channels, architecture) for architecture in architectures]
            job = self._job(channels, each[0], objective, previous)
            for architecture in each[1:]:
                self.check(architecture, objective, Surface.of(channels))
            if any(architecture.amplifiers(channels.elements) for architecture in each):
                is_wideband, device = channels.offsets_hz is not None, channels.dfbs_ris.device
                check_for_amplifiers(objective, Layout.of(channels), is_wideband, device)
            if channels.carrier_hz and not in_a_run.get():
                for varactor in (varactor for architecture in each for varactor in architecture.varactors):
                    for notice in varactor.notices(channels.carrier_hz):
                        warn_user(notice.text)
            footprint = max(self._footprint(channels, architecture) for architecture in each)
            for links, merit, before in job.slices(
                max(1, _SLICE_ENTRIES.get(channels.dfbs_ris.device.type, 2**20) // footprint)
            ):
                parts.append(self._designs(links, merit, each, before))
                silent.append(merit.weights.sum((1, 2, 3)) == 0)
        batch, dtype, is_wideband = job.batch, channels.dfbs_ris.dtype, channels.offsets_hz is not None
        amplitude = math.sqrt(channels.power_w / channels.subcarriers)

        def shaped(x: Tensor, axes: int = 0) -> Tensor:
            # A copy is an ordinary tensor again, which autograd can use.
            return x.reshape(batch + x.shape[1:]).to(dtype if x.is_complex() else x.dtype, copy=x.is_inference())

        return [
            Configuration(
                whole.scattering.map(shaped),
                shaped(amplitude * (whole.precoder if is_wideband else whole.precoder[:, 0])),
                shaped(whole.iterations),
                shaped(whole.stop.masked_fill(torch.cat(silent), Stop.NO_SIGNAL)),
                is_wideband,
            )
            for whole in map(concatenate, zip(*parts, strict=True))
        ]


def _job_batch(channels: Channels, fixed: Tensor | None, previous: Configuration | None) -> tuple[int, ...]:
    batch = tuple(channels.batch_shape) if previous is None else common_batch(channels, previous)
    try:
        return batch if fixed is None else np.broadcast_shapes(batch, fixed.shape[:-2])
    except ValueError:
        raise InputError(f"The fixed precoder's batch axes do not broadcast with the channels', {batch}.") from None


def stop_codes(converged: Tensor) -> Tensor:
    """`Stop` values for designs that either converged or ran out of iterations."""
    return torch.full_like(converged, Stop.ITERATION_LIMIT, dtype=torch.int8).masked_fill(converged, Stop.CONVERGED)
