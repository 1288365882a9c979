"""The channels of a scene, sampled for any trials and frames."""

import functools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from isacsim.base.errors import InputError, Notice
from isacsim.base.tensors import take
from isacsim.base.units import dbm_to_w
from isacsim.channel.angles import angle_slopes
from isacsim.channel.channels import Channels, concatenated
from isacsim.channel.draws import Draws
from isacsim.channel.knowledge import Frames, Knowledge
from isacsim.channel.sampling import sample_channels
from isacsim.channel.statistics import LinkPrior
from isacsim.control.hardware import Surface
from isacsim.engine.sources import ChannelSource, runs
from isacsim.metrics.layout import Layout
from isacsim.scene.elements import coupled_array
from isacsim.scene.geometry import Hop
from isacsim.scene.motion import Drop, Floats
from isacsim.scene.nodes import BDRIS, Site, ports_of
from isacsim.scene.scene import (
    Scene,
    check_places,
    check_site,
    drops,
    grid_of,
    hops,
    hops_between,
    is_coupled,
    noise_dbm,
    placed,
    receiver_antennas,
)
from isacsim.scene.slips import favoured_site, idle_surface, long_delays, unit_slips
from isacsim.surface.coupling import CoupledArray

_FRAMES_AT_ONCE = 4096
# Warnings look at the places of so many trials.
_DROPS_CHECKED = 32


class SceneSource(ChannelSource):
    """Samples a scene at frames `frame_s` apart. `given` is that scene with any `Drop`, and `scene` that of trial 0."""

    site: Site

    def __init__(self, scene: Scene, frame_s: float, seed: int, needs_angles: bool = False) -> None:
        self.given, self._frame_s, self._seed = scene, frame_s, seed
        self.has_angles = needs_angles and scene.propagation.wavefront is not None
        self.site, self.elements = scene.surfaces, ports_of(scene.surfaces)
        each = math.prod(scene.users.shape)
        counts = len(scene.users.positions) * each, len(scene.targets), math.prod(scene.dfbs.shape)
        self.layout = Layout(*counts, each, receiver_antennas(scene))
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

    def check(self, site: Site | None, knowledge: Knowledge) -> None:
        self.given.propagation.check(self.given.blockers, max(ris.elements for ris in site or self.site))
        check_site(self.given, site or self.site)

    def surface(self, site: Site | None) -> Surface:
        site = site or self.site
        each = tuple(ris.ports for ris in site) if len(site) > 1 else ()
        return Surface(ports_of(site), is_coupled(site), self.given.band is not None, self.given.carrier_hz, each)

    def array(self, site: Site | None, device: torch.device, is_mutual: bool = True) -> CoupledArray | None:
        if site is None or (element := site[0].element) is None:
            return None
        array = coupled_array(element, grid_of(self.scene, site[0]), device, is_mutual)
        return array if self.scene.band else take(array, 0)

    def priors(self, site: Site | None, draws: Draws, frames: Frames, device: torch.device) -> list[LinkPrior] | None:
        if not (model := self.given.propagation).fades_by_waves:
            return None
        each = [hops(self.scene_in(draws.trials[0]), ris, self._times(frames)) for ris in site or self.site]
        by_surface = (
            LinkPrior.of(model, own["ris_users"], replace(draws, surface=number), device)
            for number, own in enumerate(each)
        )
        return [LinkPrior.of(model, each[0]["dfbs_users"], draws, device), *by_surface]

    def channels(
        self,
        site: Site | None,
        draws: Draws,
        frames: Frames,
        device: torch.device,
        target_shifts: Floats | None = None,
        is_mutual: bool = True,
    ) -> Channels:
        site, times_s = site or self.site, self._times(frames)
        if not drops(self.given):
            return sample_channels(self.given, site, draws, times_s, device, target_shifts, is_mutual, self.has_angles)
        parts = []
        for row, trial in enumerate(draws.trials):
            scene, own = self.scene_in(trial), replace(draws, trials=range(trial, trial + 1))
            self._check_places(scene, site, times_s, trial)
            shifts = None if target_shifts is None else target_shifts[row : row + 1]
            parts.append(sample_channels(scene, site, own, times_s, device, shifts, is_mutual, self.has_angles))
        return concatenated(parts)

    def check_motion(self, sites: Iterable[Site], frames: range) -> None:
        for site in sites:
            for times_s in self._runs_of_times(frames):
                self._check_places(self.scene, site, times_s, 0)

    def _check_places(self, scene: Scene, site: Site, times_s: Floats, trial: int) -> None:
        try:
            check_places(scene, site, times_s)
        except InputError as error:
            if not drops(self.given):
                raise
            raise InputError(f"With the places of trial {trial}: {error}") from error

    def notices(self, sites: Mapping[Site, bool], trials: int, frames: range) -> Iterator[Notice]:
        scenes = [self.scene_in(trial) for trial in range(min(trials, _DROPS_CHECKED) if drops(self.given) else 1)]
        yield from unit_slips(self.scene, [ris for site in sites for ris in site])
        yield from favoured_site(self.scene, [site[0] for site, is_used in sites.items() if is_used])
        for site, is_used in sites.items():
            if is_used:
                yield from self._surface_notices(scenes, site, frames)
            for scene_hops in (each for ris in site for each in self._hops(scenes, ris, frames)):
                used = {name: hop for name, hop in scene_hops.items() if is_used or "ris" not in name}
                yield from self.scene.propagation.notices(used)
                yield from long_delays(self.scene, used)

    def _surface_notices(self, scenes: Sequence[Scene], site: Site, frames: range) -> Iterator[Notice]:
        """A surface that has a link to another is not taken to be idle."""
        model, linked = self.scene.propagation, set[int]()
        for times_s in self._runs_of_times(frames) if len(site) > 1 else ():
            for numbers, hop in hops_between(self.scene, site, times_s).items():
                linked |= set(numbers) if model.carries(hop).any() else set()
                yield from model.notices(hops(self.scene, site[0], times_s) | {hop.name: hop})
        for number, ris in enumerate(site):
            if ris.element:
                yield from ris.element.notices(grid_of(self.scene, ris))
            if number not in linked:
                yield from idle_surface(self.scene, ris, functools.partial(self._hops, scenes, ris, range(frames.stop)))

    def angle_slopes(self, site: Site | None, trials: range, frames: range, device: torch.device) -> dict[str, Tensor]:
        ris, *others = site or self.site
        if (wavefront := self.given.propagation.wavefront) is None or others:
            return {}
        are_dropped = any(isinstance(target.position, Drop) for target in self.given.targets)
        scenes = map(self.scene_in, trials) if are_dropped else [self.scene]
        each = [
            angle_slopes(hops(scene, ris, self._times(frames)), wavefront == "spherical", device) for scene in scenes
        ]
        return {end: torch.stack([slopes[end] for slopes in each]) for end in each[0]}

    def digest(self) -> str:
        return self.given.propagation.digest()

    def _times(self, frames: Frames | range) -> Floats:
        return np.asarray(frames, dtype=np.float64) * self._frame_s

    def _runs_of_times(self, frames: range) -> list[Floats]:
        """The first frame comes alone, since it often settles a question that takes ray tracing."""
        return [self._times(run) for run in (frames[:1], *runs(frames[1:], _FRAMES_AT_ONCE))]

    def _hops(self, scenes: Sequence[Scene], ris: BDRIS, frames: range) -> Iterator[dict[str, Hop]]:
        return (hops(scene, ris, times_s) for scene in scenes for times_s in self._runs_of_times(frames))
