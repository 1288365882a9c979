"""Where a scenario's channels come from: a scene that is sampled, or a recording of the user's own."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping

import torch
from torch import Tensor

from isacsim.base.errors import Notice
from isacsim.channel.channels import Channels
from isacsim.channel.draws import Draws
from isacsim.channel.knowledge import Frames, Knowledge
from isacsim.channel.noisy import position_errors, with_errors
from isacsim.channel.statistics import LinkPrior
from isacsim.control.hardware import Surface
from isacsim.metrics.layout import Layout
from isacsim.scene.motion import Floats
from isacsim.scene.nodes import Site
from isacsim.scene.scene import Scene
from isacsim.surface.coupling import CoupledArray


class ChannelSource(ABC):
    """The channels of any trials and frames. A `site` is the surfaces that they are for; a recording has none.

    Attributes:
        scene: The scene of trial 0, if there is one.
        site: Its own surfaces.
        elements: The ports of those, or of the recorded ones.
        offsets_hz: Of the subcarriers, if there is a band.
        noise_w: At a user, and at the DFBS.
        echoes_are_physical: Whether SNR_r is a link budget.
        has_angles: Whether its channels have rows for the targets' angles.
    """

    scene: Scene | None
    site: Site | None
    elements: int
    layout: Layout
    offsets_hz: Floats | None
    power_w: float
    noise_w: tuple[float, float]
    echoes_are_physical: bool = True
    has_angles: bool = False

    @property
    def subcarriers(self) -> int:
        return 1 if self.offsets_hz is None else len(self.offsets_hz)

    @abstractmethod
    def extent(self, given: dict[str, int]) -> dict[str, int]:
        """The numbers of "trials" and "frames", with the defaults that suit it where they are not given."""

    @abstractmethod
    def check(self, site: Site | None, knowledge: Knowledge) -> None:
        """Refuse a deployment that it cannot serve."""

    @abstractmethod
    def channels(
        self,
        site: Site | None,
        draws: Draws,
        frames: Frames,
        device: torch.device,
        target_shifts: Floats | None = None,
        is_mutual: bool = True,
    ) -> Channels:
        """The true channels, with the batch shape [trials, frames]. Frames may lie before time zero.

        Unless `is_mutual`, they leave out the coupling between the elements of a surface.
        """

    @abstractmethod
    def surface(self, site: Site | None) -> Surface:
        """What those channels are like."""

    def scene_in(self, trial: int) -> Scene | None:
        """The scene with that trial's places, if there is one."""
        return None

    def array(self, site: Site | None, device: torch.device, is_mutual: bool = True) -> CoupledArray | None:
        """The coupled elements behind those channels, if it knows them."""
        return None

    def priors(self, site: Site | None, draws: Draws, frames: Frames, device: torch.device) -> list[LinkPrior] | None:
        """The statistics of the users' direct links and of those from each surface, in one trial, if it knows them."""
        return None

    def estimates(
        self, site: Site | None, knowledge: Knowledge, draws: Draws, updates: Frames, device: torch.device
    ) -> Channels:
        """What a controller sees in the frames where it acts, [trials, updates], before any pilots."""
        shifts = None
        if knowledge.target_error_m and self.layout.targets:
            shifts = position_errors(draws, updates, self.layout.targets, knowledge.target_error_m)
        seen = self.channels(
            site, draws, updates - knowledge.delay_frames, device, shifts, not knowledge.ideal_hardware
        )
        return (
            seen
            if knowledge.nmse_db is None
            else with_errors(seen, draws, updates, knowledge.nmse_db, site or self.site)
        )

    def check_motion(self, sites: Iterable[Site], frames: range) -> None:
        """Refuse nodes that meet in one of these frames."""
        return None

    @abstractmethod
    def notices(self, sites: Mapping[Site, bool], trials: int, frames: range) -> Iterator[Notice]:
        """Where its channels are suspect. `sites` says of each whether a deployment uses that surface."""

    def digest(self) -> str:
        """Of the content of any files that it reads as the run goes on."""
        return ""

    def angle_slopes(self, site: Site | None, trials: range, frames: range, device: torch.device) -> dict[str, Tensor]:
        """As `channel.angles` gives them, [trials or 1, frames, ...]. There are none if it knows no such angles."""
        return {}

    def excerpt(self, trials: range, frames: range) -> Channels | None:
        """The recorded channels of these trials and frames, so that a worker need not be sent the rest."""
        return None


def runs(numbers: range, size: int) -> Iterator[range]:
    """The numbers in runs of `size`."""
    return (numbers[first : first + size] for first in range(0, len(numbers), size))
