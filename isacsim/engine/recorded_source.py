"""The user's own channels, served as trials and frames."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
import torch
from torch import Tensor

from isacsim.base import checks, limits
from isacsim.base.errors import InputError, Notice
from isacsim.base.tensors import unexpanded
from isacsim.channel.angles import angles_of
from isacsim.channel.channels import Channels, changed, map_channels
from isacsim.channel.doubts import notices_of
from isacsim.channel.draws import Draws
from isacsim.channel.knowledge import Frames, Knowledge
from isacsim.control.hardware import Surface
from isacsim.engine.sources import ChannelSource
from isacsim.metrics.layout import Layout
from isacsim.scene.motion import Floats
from isacsim.scene.nodes import Site
from isacsim.surface.scattering import side_by_side


class RecordedSource(ChannelSource):
    """Serves the user's channels: [trials, frames], or a list that fills one trial of `frames` after another.

    `origin` is the trial and frame at which they begin. Frame 0 stands in for any before it.
    """

    scene = site = None

    def __init__(self, channels: Channels, frames: int, origin: tuple[int, int]) -> None:
        self._recording, self._frames, self._origin = channels, frames, origin
        self.elements, self.power_w = channels.elements, channels.power_w
        self.noise_w = channels.user_noise_w, channels.radar_noise_w
        self.offsets_hz = None if channels.offsets_hz is None else channels.offsets_hz.numpy(force=True)
        self.layout, self.has_angles = Layout.of(channels), bool(angles_of(channels))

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

    def check(self, site: Site | None, knowledge: Knowledge) -> None:
        if knowledge.target_error_m:
            raise InputError("target_error_m needs a Scene, since Channels hold no positions.")

    def channels(
        self,
        site: Site | None,
        draws: Draws,
        frames: Frames,
        device: torch.device,
        target_shifts: Floats | None = None,
        is_mutual: bool = True,
    ) -> Channels:
        channels = self._copied(draws.trials, frames, device, torch.complex128)
        if is_mutual or channels.ris_ris is None:
            return channels
        if not channels.surface_ports:
            return changed(channels, ris_ris=None)
        within = side_by_side([torch.ones(n, n, dtype=torch.bool, device=device) for n in channels.surface_ports])
        return changed(channels, ris_ris=channels.ris_ris * ~within)

    def surface(self, site: Site | None) -> Surface:
        return Surface.of(self._recording)

    def notices(self, sites: Mapping[Site, bool], trials: int, frames: range) -> Iterator[Notice]:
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
