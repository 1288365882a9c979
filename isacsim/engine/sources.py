"""Where a scenario's channels come from: a scene that is sampled, or a recording of the user's own."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from isacsim.base import checks, limits
from isacsim.base.errors import InputError, Notice
from isacsim.base.tensors import take, unexpanded
from isacsim.base.units import dbm_to_w
from isacsim.channel.channels import Channels, changed, concatenated, map_channels
from isacsim.channel.doubts import notices_of
from isacsim.channel.draws import Draws
from isacsim.channel.knowledge import Frames, Knowledge, position_errors, with_errors
from isacsim.channel.sampling import sample_channels
from isacsim.channel.statistics import LinkPrior
from isacsim.channel.waves import phase_slopes
from isacsim.control.controller import Surface
from isacsim.metrics.layout import Layout
from isacsim.scene.elements import coupled_array
from isacsim.scene.geometry import Hop
from isacsim.scene.motion import Drop, Floats
from isacsim.scene.nodes import BDRIS
from isacsim.scene.scene import Scene, check_site, drops, grid_of, hops, noise_dbm, placed
from isacsim.scene.slips import favoured_site, idle_surface, long_delays, unit_slips
from isacsim.surface.coupling import CoupledArray

_FRAMES_AT_ONCE = 4096
# Warnings look at the places of so many trials.
_DROPS_CHECKED = 32


class ChannelSource(ABC):
    """The channels of any trials and frames. A `site` is the surface that they are for; a recording has none.

    Attributes:
        scene: The scene of trial 0, if there is one.
        ris: Its own surface.
        elements: Of that surface, or of the recorded one.
        offsets_hz: Of the subcarriers, if there is a band.
        noise_w: At a user, and at the radar.
        echoes_are_physical: Whether SNR_r is a link budget.
    """

    scene: Scene | None
    ris: BDRIS | None
    elements: int
    layout: Layout
    offsets_hz: Floats | None
    power_w: float
    noise_w: tuple[float, float]
    echoes_are_physical: bool = True

    @property
    def subcarriers(self) -> int:
        return 1 if self.offsets_hz is None else len(self.offsets_hz)

    @abstractmethod
    def extent(self, given: dict[str, int]) -> dict[str, int]:
        """The numbers of "trials" and "frames", with the defaults that suit it where they are not given."""

    @abstractmethod
    def check(self, site: BDRIS | None, knowledge: Knowledge) -> None:
        """Refuse a deployment that it cannot serve."""

    @abstractmethod
    def channels(
        self,
        site: BDRIS | None,
        draws: Draws,
        frames: Frames,
        device: torch.device,
        target_shifts: Floats | None = None,
        is_mutual: bool = True,
    ) -> Channels:
        """The true channels, with the batch shape [trials, frames]. Frames may lie before time zero.

        Unless `is_mutual`, they leave out the coupling between elements.
        """

    @abstractmethod
    def surface(self, site: BDRIS | None) -> Surface:
        """What those channels are like."""

    def scene_in(self, trial: int) -> Scene | None:
        """The scene with that trial's places, if there is one."""
        return None

    def array(self, site: BDRIS | None, device: torch.device, is_mutual: bool = True) -> CoupledArray | None:
        """The coupled elements behind those channels, if it knows them."""
        return None

    def priors(
        self, site: BDRIS | None, draws: Draws, frames: Frames, device: torch.device
    ) -> tuple[LinkPrior, LinkPrior] | None:
        """The statistics of the users' direct links and of those from the surface, in one trial, if it knows them."""
        return None

    def estimates(
        self, site: BDRIS | None, knowledge: Knowledge, draws: Draws, updates: Frames, device: torch.device
    ) -> Channels:
        """What a controller sees in the frames where it acts, [trials, updates], before any pilots."""
        shifts = None
        if knowledge.target_error_m and self.layout.targets:
            shifts = position_errors(draws, updates, self.layout.targets, knowledge.target_error_m)
        seen = self.channels(
            site, draws, updates - knowledge.delay_frames, device, shifts, not knowledge.ideal_hardware
        )
        return seen if knowledge.nmse_db is None else with_errors(seen, draws, updates, knowledge.nmse_db)

    def check_motion(self, sites: Iterable[BDRIS], frames: range) -> None:
        """Refuse nodes that meet in one of these frames."""
        return None

    @abstractmethod
    def notices(self, sites: Mapping[BDRIS, bool], trials: int, frames: range) -> Iterator[Notice]:
        """Where its channels are suspect. `sites` says of each whether a deployment uses that surface."""

    def digest(self) -> str:
        """Of the content of any files that it reads as the run goes on."""
        return ""

    def target_phase_slopes(
        self, site: BDRIS | None, trials: range, frames: range, device: torch.device
    ) -> Tensor | None:
        """Of the links to the targets along their angles, [trials or 1, frames, subcarriers, targets, 2, elements]."""
        return None

    def excerpt(self, trials: range, frames: range) -> Channels | None:
        """The recorded channels of these trials and frames, so that a worker need not be sent the rest."""
        return None


class SceneSource(ChannelSource):
    """Samples a scene at frames `frame_s` apart. `given` is that scene with any `Drop`, and `scene` that of trial 0."""

    def __init__(self, scene: Scene, frame_s: float, seed: int) -> None:
        self.given, self._frame_s, self._seed = scene, frame_s, seed
        self.ris, self.elements = scene.ris, scene.ris.elements
        each = math.prod(scene.users.shape)
        self.layout = Layout(len(scene.users.positions) * each, len(scene.targets), math.prod(scene.dfbs.shape), each)
        self.power_w, self.offsets_hz = dbm_to_w(scene.dfbs.power_dbm), scene.band.offsets_hz if scene.band else None
        self.noise_w = dbm_to_w(noise_dbm(scene, scene.users)), dbm_to_w(noise_dbm(scene, scene.dfbs))
        self.echoes_are_physical = scene.propagation.echoes_are_physical

    @functools.cached_property
    def scene(self) -> Scene:  # type: ignore[override]
        return self.scene_in(0)

    def scene_in(self, trial: int) -> Scene:
        draws = Draws(self._seed, range(trial, trial + 1))
        return placed(self.given, lambda kind, index: draws.own_stream(trial, f"places of {kind}", index))

    def extent(self, given: dict[str, int]) -> dict[str, int]:
        return {"trials": 4, "frames": 60} | given

    def check(self, site: BDRIS | None, knowledge: Knowledge) -> None:
        self.given.propagation.check(self.given.blockers, (site or self).elements)
        check_site(self.given, site or self.given.ris)

    def surface(self, site: BDRIS | None) -> Surface:
        site = site or self.given.ris
        return Surface(site.elements, site.element is not None, self.given.band is not None, self.given.carrier_hz)

    def array(self, site: BDRIS | None, device: torch.device, is_mutual: bool = True) -> CoupledArray | None:
        array = site and site.element and coupled_array(site.element, grid_of(self.scene, site), device, is_mutual)
        return (array if self.scene.band else take(array, 0)) or None

    def priors(
        self, site: BDRIS | None, draws: Draws, frames: Frames, device: torch.device
    ) -> tuple[LinkPrior, LinkPrior] | None:
        if not (model := self.given.propagation).fades_by_waves:
            return None
        scene_hops = hops(self.scene_in(draws.trials[0]), site or self.given.ris, self._times(frames))
        direct, by_surface = (LinkPrior.of(model, scene_hops[x], draws, device) for x in ("dfbs_users", "ris_users"))
        return direct, by_surface

    def channels(
        self,
        site: BDRIS | None,
        draws: Draws,
        frames: Frames,
        device: torch.device,
        target_shifts: Floats | None = None,
        is_mutual: bool = True,
    ) -> Channels:
        site, times_s = site or self.given.ris, self._times(frames)
        if not drops(self.given):
            return sample_channels(self.given, site, draws, times_s, device, target_shifts, is_mutual)
        parts = []
        for row, trial in enumerate(draws.trials):
            scene, own = self.scene_in(trial), replace(draws, trials=range(trial, trial + 1))
            self._check_hops(hops(scene, site, times_s), trial)
            shifts = None if target_shifts is None else target_shifts[row : row + 1]
            parts.append(sample_channels(scene, site, own, times_s, device, shifts, is_mutual))
        return concatenated(parts)

    def check_motion(self, sites: Iterable[BDRIS], frames: range) -> None:
        for site in sites:
            for scene_hops in self._hops([self.scene], site, frames):
                self._check_hops(scene_hops, 0)

    def _check_hops(self, scene_hops: Mapping[str, Hop], trial: int) -> None:
        try:
            self.given.propagation.check_hops(scene_hops)
        except InputError as error:
            if not drops(self.given):
                raise
            raise InputError(f"With the places of trial {trial}: {error}") from error

    def notices(self, sites: Mapping[BDRIS, bool], trials: int, frames: range) -> Iterator[Notice]:
        scenes = [self.scene_in(trial) for trial in range(min(trials, _DROPS_CHECKED) if drops(self.given) else 1)]
        yield from unit_slips(self.scene, sites)
        yield from favoured_site(self.scene, [site for site, is_used in sites.items() if is_used])
        for site, is_used in sites.items():
            if is_used and site.element:
                yield from site.element.notices(grid_of(self.scene, site))
            if is_used:
                yield from idle_surface(
                    self.scene, site, functools.partial(self._hops, scenes, site, range(frames.stop))
                )
            for scene_hops in self._hops(scenes, site, frames):
                used = {name: hop for name, hop in scene_hops.items() if is_used or "ris" not in name}
                yield from self.scene.propagation.notices(used)
                yield from long_delays(self.scene, used)

    def target_phase_slopes(
        self, site: BDRIS | None, trials: range, frames: range, device: torch.device
    ) -> Tensor | None:
        if (wavefront := self.given.propagation.wavefront) is None:
            return None
        are_dropped = any(isinstance(target.position, Drop) for target in self.given.targets)
        scenes = map(self.scene_in, trials) if are_dropped else [self.scene]
        each = (hops(scene, site or scene.ris, self._times(frames))["ris_targets"] for scene in scenes)
        return torch.stack([phase_slopes(hop, wavefront == "spherical", device) for hop in each])

    def digest(self) -> str:
        return self.given.propagation.digest()

    def _times(self, frames: Frames | range) -> Floats:
        return np.asarray(frames, dtype=np.float64) * self._frame_s

    def _hops(self, scenes: Sequence[Scene], site: BDRIS, frames: range) -> Iterator[dict[str, Hop]]:
        """The first frame comes alone, since it often settles a question that takes ray tracing."""
        parts = (frames[:1], *runs(frames[1:], _FRAMES_AT_ONCE))
        return (hops(scene, site, self._times(run)) for scene in scenes for run in parts)


class RecordedSource(ChannelSource):
    """Serves the user's channels: [trials, frames], or a list that fills one trial of `frames` after another.

    `origin` is the trial and frame at which they begin. Frame 0 stands in for any before it.
    """

    scene = ris = None

    def __init__(self, channels: Channels, frames: int, origin: tuple[int, int]) -> None:
        self._recording, self._frames, self._origin = channels, frames, origin
        self.elements, self.power_w = channels.elements, channels.power_w
        self.noise_w = channels.user_noise_w, channels.radar_noise_w
        self.offsets_hz = None if channels.offsets_hz is None else channels.offsets_hz.numpy(force=True)
        self.layout = Layout.of(channels)

    def extent(self, given: dict[str, int]) -> dict[str, int]:
        batch = tuple(self._recording.batch_shape)
        if len(batch) > 2:
            raise InputError(f"The channels have the batch shape {batch}: give [realisations] or [trials, frames].")
        frames = given.get("frames", batch[1] if len(batch) == 2 else 1)
        room = batch[0] * (frames <= batch[1]) if len(batch) == 2 else math.prod(batch) // frames
        trials = given.get("trials", max(room, 1))
        if trials > room:
            held = " x ".join(map(str, batch or (1,)))
            raise InputError(
                f"{trials} trials of {frames} frames need more than the channels' {held} realisations: ask for fewer."
            )
        return {"trials": checks.count("trials", trials, limits.TRIALS), "frames": frames}

    def check(self, site: BDRIS | None, knowledge: Knowledge) -> None:
        if knowledge.target_error_m:
            raise InputError("target_error_m needs a Scene, since Channels hold no positions.")

    def channels(
        self,
        site: BDRIS | None,
        draws: Draws,
        frames: Frames,
        device: torch.device,
        target_shifts: Floats | None = None,
        is_mutual: bool = True,
    ) -> Channels:
        channels = self._copied(draws.trials, frames, device, torch.complex128)
        return channels if is_mutual else changed(channels, ris_ris=None)

    def surface(self, site: BDRIS | None) -> Surface:
        return Surface.of(self._recording)

    def notices(self, sites: Mapping[BDRIS, bool], trials: int, frames: range) -> Iterator[Notice]:
        return notices_of(self._recording)

    def excerpt(self, trials: range, frames: range) -> Channels:
        return self._copied(trials, np.asarray(frames), torch.device("cpu"), self._recording.dfbs_ris.dtype)

    def _copied(self, trials: range, frames: Frames, device: torch.device, dtype: torch.dtype) -> Channels:
        """A matrix that all realisations share, such as a coupling, is not repeated."""
        channels, (first_trial, first_frame) = self._recording, self._origin
        rows, columns = np.asarray(trials)[:, None] - first_trial, frames.clip(0) - first_frame
        index = (rows, columns) if len(channels.batch_shape) == 2 else (rows * self._frames + columns,)
        places, batch = (
            tuple(torch.as_tensor(x, device=channels.dfbs_ris.device) for x in index),
            (len(trials), len(frames)),
        )

        def copied(x: Tensor, axes: int) -> Tensor:
            x, item = x.detach(), x.shape[x.ndim - axes :]
            if any(size > 1 for size in unexpanded(x, axes).shape[:-axes]):
                return x[places].to(device, dtype)
            return x[(0,) * (x.ndim - axes)].to(device, dtype, copy=True).expand(batch + item)

        offsets = channels.offsets_hz
        return changed(map_channels(channels, copied), offsets_hz=None if offsets is None else offsets.to(device))


def runs(numbers: range, size: int) -> Iterator[range]:
    """The numbers in runs of `size`."""
    return (numbers[first : first + size] for first in range(0, len(numbers), size))
