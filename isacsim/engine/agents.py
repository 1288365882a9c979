"""What a learning agent sees and sets, as flat real vectors; and its policy as a controller."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from isacsim.base.errors import InputError
from isacsim.base.tensors import as_array
from isacsim.channel.channels import Channels
from isacsim.channel.shapes import LINK_AXES, RECEIVER_AXES
from isacsim.control.baselines import best_precoder
from isacsim.control.objectives.objective import Objective
from isacsim.metrics.amplification import Amplification, within_budget
from isacsim.metrics.configuration import Configuration
from isacsim.metrics.links import Links
from isacsim.surface.architectures import Architecture
from isacsim.surface.settings import Settings

# No entry of an observation is larger.
LARGEST_OBSERVED = 1e6


def _observed(channels: Channels) -> list[Tensor]:
    names = (
        *LINK_AXES,
        "reflectivity",
        *["ris_ris"] * bool(channels.surface_ports),
        *(RECEIVER_AXES if channels.receivers else ()),
    )
    return [getattr(channels, name) for name in names]


@dataclass(frozen=True)
class Observations:
    """The real and imaginary parts of each link's entries, and of the reflectivities.

    Attributes:
        scales: What each of those is divided by, so that its entries are about 1.
    """

    scales: tuple[float, ...]

    @staticmethod
    def suiting(examples: Channels) -> "Observations":
        """Each scale is a root mean square. A link that is silent in the examples gets the weakest other's."""
        levels = [math.sqrt(float(each.abs().square().mean().nan_to_num(0))) for each in _observed(examples)]
        weakest = min(filter(None, levels), default=1.0)
        return Observations(tuple(level or weakest for level in levels))

    def of(self, channels: Channels) -> NDArray[np.float32]:
        """[items, entries], for channels with one batch axis."""
        parts = [each.flatten(1) / scale for each, scale in zip(_observed(channels), self.scales, strict=True)]
        entries = torch.view_as_real(torch.cat(parts, 1)).flatten(1).clamp(-LARGEST_OBSERVED, LARGEST_OBSERVED)
        return entries.float().numpy(force=True)


@dataclass(frozen=True, eq=False)
class Actions:
    """A number for each of the surface's components, and then the real and imaginary parts of any precoder's entries.

    Attributes:
        streams: Of that precoder, or 0 if the action holds none.
    """

    settings: Settings
    antennas: int
    streams: int

    @property
    def size(self) -> int:
        return self.settings.count + 2 * self.antennas * self.streams

    def decoded(self, action: Any) -> tuple[Tensor, Tensor | None]:
        """The surface's setting, and any precoder at unit norm. An entry beyond -1 or 1 counts as that."""
        try:
            values = as_array(action).astype(float, casting="same_kind")
        except (TypeError, ValueError) as error:
            raise InputError(f"An action must be {self.size} real numbers, not {type(action).__name__}.") from error
        if values.shape != (self.size,):
            uses = f"{self.settings.count} for the surface, and {self.size - self.settings.count} for the precoder"
            raise InputError(f"The action has shape {values.shape}, but it must have {self.size} entries: {uses}.")
        if np.isnan(values).any():
            raise InputError("The action holds NaN.")
        values, count = values.clip(-1, 1), self.settings.count
        setting = torch.from_numpy(values[:count])
        if not self.streams:
            return setting, None
        parts = values[count:] if values[count:].any() else np.ones(self.size - count)
        precoder = (parts / math.sqrt(parts @ parts)).view(complex).reshape(self.antennas, self.streams)
        return setting, torch.from_numpy(precoder)

    def applied(self, setting: Tensor, precoder: Tensor, links: Links) -> tuple[Tensor, Tensor]:
        """E under this setting, and the precoder within the budget that any amplifiers leave."""
        if self.settings.topology.is_active:
            amplification = Amplification.of(links, self.settings.scattering(setting))
            return amplification.heard(), precoder * amplification.backoff(precoder)
        if links.is_wideband or links.coupling is not None:
            return links.effective(self.settings.scattering(setting)), precoder
        reflected = self.settings.reflected(setting, links.incoming)
        return links.direct + links.outgoing.to(reflected.dtype) @ reflected, precoder


@dataclass(frozen=True, eq=False)
class PolicyController:
    """Asks a policy about one item at a time, so that no result depends on its batch."""

    policy: Callable[[NDArray[np.float32]], Any]
    observations: Observations
    actions: Actions

    def __call__(self, channels: Channels, architecture: Architecture, objective: Objective) -> Configuration:
        with torch.no_grad():
            answers = [self.actions.decoded(self.policy(each)) for each in self.observations.of(channels)]
        device = channels.dfbs_ris.device
        scattering = self.actions.settings.scattering(torch.stack([setting for setting, _ in answers]).to(device))
        if precoders := [precoder for _, precoder in answers if precoder is not None]:
            precoder = torch.stack(precoders).to(device) * math.sqrt(channels.power_w)
            return within_budget(channels, Configuration(scattering, precoder))
        return best_precoder(channels, scattering, objective)


@dataclass(frozen=True)
class Predictions:
    """The policy of a model that has `predict`, as those of Stable-Baselines3 do."""

    model: Any

    def __call__(self, observation: NDArray[np.float32]) -> Any:
        return self.model.predict(observation, deterministic=True)[0]
