"""What a receiver may know of a user's links before any pilot: their gains, direct waves and correlation."""

from dataclasses import dataclass, field, replace

import numpy as np
import torch
from torch import Tensor

from isacsim.base.tensors import identity
from isacsim.channel.draws import Draws
from isacsim.channel.fading import correlation_root
from isacsim.channel.ports import at_ports, each_face
from isacsim.channel.sampling import HopWaves
from isacsim.scene.geometry import Hop
from isacsim.scene.motion import Floats
from isacsim.scene.propagation import Propagation


@dataclass(frozen=True)
class _WithoutFading(HopWaves):
    """Waves with a constant in place of each Gaussian, so that a model shows how much it scatters and draws nothing.

    Attributes:
        roots: Of the correlation of each scattering that the model has asked for.
    """

    constant: float = 0
    roots: list[Tensor | None] = field(default_factory=list)

    def scattered(self, gain: Floats, correlated: bool, mean_delay_s: Floats | float) -> Tensor:
        self.roots.append(correlation_root(self.hop, correlated, self.device))
        ones = torch.ones((), dtype=torch.complex128, device=self.device)
        return self.scaled(self.constant * ones, gain + np.zeros(self.hop.distance.shape))


@dataclass(frozen=True, eq=False)
class LinkPrior:
    """A link is its direct `wave` at a random phase, plus scattering of the `amplitude` on each element.

    Both are [times, subcarriers, rows, elements], and `correlation` is the root of any between the elements. On a
    two-sided surface they are those of the front, and `back` holds the others.
    """

    wave: Tensor
    amplitude: Tensor
    correlation: Tensor | None
    back: "LinkPrior | None" = None

    @staticmethod
    def of(model: Propagation, hop: Hop, draws: Draws, device: torch.device) -> "LinkPrior":
        """For a hop to the users in one trial, under a model that `fades_by_waves`."""
        if len(hop.near.faces) == 2:
            front, back = (LinkPrior.of(model, face, draws, device) for face in each_face(hop, "near"))
            return replace(front, back=back)
        without, with_ones = _WithoutFading(hop, draws, device), _WithoutFading(hop, draws, device, 1)
        shape = (len(hop.times_s), len(hop.grid.offsets_hz), hop.distance.shape[1] * hop.far.size, hop.near.size)
        wave, both = (model.link(hop, waves).expand(1, *shape)[0] for waves in (without, with_ones))
        return LinkPrior(wave, (both - wave).abs(), next(iter(without.roots), None))

    def root(self, time: int, subcarriers: slice) -> Tensor:
        """T with the prior T^H T, [subcarriers, rows, 1 + elements, ports]."""
        wave, amplitude = self.wave[time, subcarriers], self.amplitude[time, subcarriers]
        spread = identity(wave.shape[-1], amplitude)[None] if self.correlation is None else self.correlation
        spread = spread[subcarriers] if len(spread) > 1 else spread
        root = torch.cat([wave[..., None, :], spread[:, None] * amplitude[..., None, :]], -2)
        return root if self.back is None else at_ports(root, self.back.root(time, subcarriers), -1)
