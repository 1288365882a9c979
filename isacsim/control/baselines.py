"""Controllers that do not search for a surface: the best precoder for a given one, and a random surface."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import torch
from torch import Tensor

from isacsim.base import checks
from isacsim.base.errors import InputError
from isacsim.base.tensors import all_finite, complex_normal, phase
from isacsim.channel.channels import Channels, changed, map_channels, without_surface
from isacsim.control.alternating.controller import Alternating
from isacsim.control.hardware import Surface, architecture_on, check_for_amplifiers
from isacsim.control.objectives.objective import Objective
from isacsim.metrics.amplification import Amplification, equivalent_channel
from isacsim.metrics.configuration import Configuration, common_batch, suited
from isacsim.metrics.functions import Sizes
from isacsim.metrics.links import Links
from isacsim.surface.architectures import Architecture, Diagonal
from isacsim.surface.scattering import Scattering
from isacsim.surface.settings import Settings


class Extent(NamedTuple):
    """How large a run is."""

    trials: int
    frames: int
    sizes: Sizes
    subcarriers: int
    power_w: float


class Moment(NamedTuple):
    """Where a run is: one frame, out of so many `frames`, of some trials. Each trial has a generator for this frame."""

    trials: range
    frame: int
    frames: int
    rngs: Sequence[np.random.Generator]


class Baseline(ABC):
    """A controller of isacsim's own that a run calls frame by frame, and tells where it is.

    Attributes:
        uses_estimate: Whether its surface depends on no more of the channels than it is shown.
    """

    uses_estimate: ClassVar[bool] = True

    @property
    def is_diagonal(self) -> bool:
        """Whether its surfaces are diagonal, whatever the architecture."""
        return False

    @abstractmethod
    def check(self, architecture: Architecture, surface: Surface, objective: Objective, extent: Extent) -> None:
        """Refuse a run that it cannot serve."""

    @abstractmethod
    def design_at(
        self, moment: Moment, channels: Channels, architecture: Architecture, objective: Objective
    ) -> Configuration:
        """For channels with the batch shape [trials]."""

    def __call__(
        self, channels: Channels, architecture: Architecture, objective: Objective, previous: object = None
    ) -> Configuration:
        raise InputError(f"{type(self).__name__} needs to know its trial and frame: give it to a Deployment.")


def _as_direct_links(links: Links, effective: Tensor) -> dict[str, Tensor]:
    """The parts of an E whose targets' rows are not scaled, by the names of the direct links."""
    assert links.scales is not None
    layout = links.layout
    found = {"dfbs_users": layout.of_users(layout.driven(effective)) / links.scales.user}
    for end, columns in [("dfbs", layout.driven), ("receiver", layout.listening)][: 1 + bool(layout.receivers)]:
        found[f"{end}_targets"] = layout.of_echoes(columns(effective))
        if layout.angles:
            found[f"{end}_angles"] = layout.of_angles(columns(effective)).flatten(-3, -2)
    return found


def with_precoder(channels: Channels, surface: Any, objective: Objective, designer: Alternating) -> Configuration:
    """As `best_precoder`, under this controller's precoder policy."""
    checks.instance("channels", channels, Channels, "Channels(G, H)")
    scattering = surface.scattering if isinstance(surface, Configuration) else surface
    given = suited(channels, Configuration(scattering, channels.dfbs_ris.new_zeros(channels.antennas, 1)))
    if not all_finite(given.scattering.cores):
        raise InputError("The scattering matrix holds NaN or infinite values.")

    # A surface that is held is part of the direct links.
    shape, dtype = common_batch(channels, given), channels.dfbs_ris.dtype
    links = Links.of(channels, objective.needs_angles, scales_echoes=False)
    fixed = designer.fixed_precoder(channels.antennas, channels.power_w)
    if fixed is not None:
        fixed = (fixed[..., None, :, :] if links.is_wideband else fixed).to(channels.dfbs_ris.device)
    effective = equivalent_channel(links, given.scattering, fixed).to(dtype)
    bare = map_channels(without_surface(channels), lambda x, axes: x.expand(*shape, *x.shape[x.ndim - axes :]))
    found = designer(changed(bare, **_as_direct_links(links, effective)), Diagonal(), objective)

    precoder = found.precoder
    if given.scattering.noise_w is not None:
        check_for_amplifiers(objective, links.layout, links.is_wideband, precoder.device)
        precoder = Amplification.of(links, given.scattering).mix(fixed).to(dtype) @ precoder
    return Configuration(given.scattering, precoder, found.iterations, found.stop, found.per_subcarrier)


def best_precoder(channels: Channels, scattering: Any, objective: Objective) -> Configuration:
    """The configuration with this surface, and with the precoder that is best for the objective on it.

    Args:
        scattering: Phi, [..., elements, elements], or a `Configuration` whose surface is kept. Only a `Configuration`
            keeps the noise of amplifiers, and what varactors do on each subcarrier.

    Examples:
        >>> from isacsim import Channels, SumRate, best_precoder, snr
        >>> channels = Channels(dfbs_ris=[[1e-3], [1e-3]], ris_users=[[1e-3, 1e-3j]])
        >>> config = best_precoder(channels, [[1, 0], [0, 1]], SumRate())
        >>> round(snr(channels, config)[0].item(), 2)  # the two waves are 90 degrees apart
        20.0
    """
    return with_precoder(channels, scattering, objective, Alternating())


@dataclass(frozen=True, eq=False)
class RandomSurface(Baseline):
    """A controller that sets the surface at random in each frame, and designs only the precoder.

    Phases, levels, states, capacitances and amplifiers' amplitudes are uniform. An ideal connected group is U U^T, for
    a uniform unitary U. In a scenario the draws follow its seed. Called on its own, it draws the same for each place in
    the batch every time.

    Args:
        precoder: As for `Alternating`: "optimal", "rzf" or a fixed matrix.

    Examples:
        >>> from isacsim import Deployment, Diagonal, RandomSurface
        >>> baseline = Deployment(RandomSurface(), architecture=Diagonal())
    """

    precoder: Any = "optimal"

    def __post_init__(self) -> None:
        checks.store(self, precoder=Alternating(self.precoder).precoder)

    def check(self, architecture: Architecture, surface: Surface, objective: Objective, extent: Extent) -> None:
        Settings(architecture, surface.elements, surface.carrier_hz)
        designer = Alternating(self.precoder)
        sizes = extent.sizes
        designer.check_nodes(
            objective, sizes[:3], surface.is_wideband, torch.device("cpu"), sizes.user_antennas, sizes.receivers
        )
        designer.fixed_precoder(extent.sizes.antennas, extent.power_w)

    def design_at(
        self, moment: Moment, channels: Channels, architecture: Architecture, objective: Objective
    ) -> Configuration:
        return self._design(channels, architecture, objective, moment.rngs)

    def __call__(
        self, channels: Channels, architecture: Architecture, objective: Objective, previous: object = None
    ) -> Configuration:
        architecture = architecture_on(channels, architecture)
        rngs = [np.random.default_rng(item) for item in range(math.prod(channels.batch_shape))]
        return self._design(channels, architecture, objective, rngs)

    def _design(
        self, channels: Channels, architecture: Architecture, objective: Objective, rngs: Sequence[np.random.Generator]
    ) -> Configuration:
        settings = Settings(architecture, channels.elements, channels.carrier_hz)
        drawn = _random_scattering(settings, rngs, channels.dfbs_ris.device)
        scattering = drawn.map(lambda x, axes: x.reshape(*channels.batch_shape, *x.shape[-axes:]))
        return with_precoder(channels, scattering, objective, Alternating(self.precoder))


def _random_scattering(settings: Settings, rngs: Sequence[np.random.Generator], device: torch.device) -> Scattering:
    if settings.parts:
        return Scattering.of_parts([_random_scattering(part, rngs, device) for part in settings.parts])
    size = settings.topology.group_size
    if size == 1 or settings.architecture.alphabet() or not settings.topology.has_ideal_groups:
        uniform = np.stack([rng.uniform(-1, 1, settings.count) for rng in rngs])
        return settings.scattering(torch.as_tensor(uniform, device=device))
    gaussians = np.stack([complex_normal(rng, settings.elements // size, size, size) for rng in rngs])
    # The factor Q is uniform once the diagonal of R is made positive.
    unitary, triangle = torch.linalg.qr(torch.as_tensor(gaussians, device=device))
    unitary = unitary @ torch.diag_embed(phase(triangle.diagonal(0, -2, -1)))
    return Scattering(unitary @ unitary.mT)
