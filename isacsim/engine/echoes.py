"""The true echoes of a frame's dwells and data. This is all of the truth that reaches a radar."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from isacsim.channel.channels import Channels
from isacsim.channel.draws import Draws
from isacsim.channel.sampling import sample_reflectors
from isacsim.control.dwells import rotated
from isacsim.engine.dwelling import Dwells
from isacsim.metrics.links import Links
from isacsim.metrics.radiation import Radiation
from isacsim.scene.nodes import BDRIS
from isacsim.scene.scene import Scene, speeds_m_s
from isacsim.sensing.data import Filters, Transmission
from isacsim.sensing.waveform import Waveform, ramp
from isacsim.surface.coupling import CoupledArray
from isacsim.surface.scattering import Scattering

# Entries of the reflectors' channels that are formed at once, for some dwells.
_SLAB_ENTRIES = 2**22


@dataclass(frozen=True, eq=False)
class Reflectors:
    """The targets and the clutter of one trial in one frame. Each echo is alpha u u^T p.

    The two parts of u, direct and by the surface, each have their own delay and Doppler shift.

    Attributes:
        truth: The channels of this frame, with no batch axes.
        rows: From the isolated elements, [subcarriers, reflectors, elements].
        direct: From the DFBS, likewise.
        speeds: In bins, of the echoes that return directly, by the surface one way, and both ways: [3 x reflectors].
        amplitudes: Of those, for a unit link and the whole budget, over the noise's.
    """

    truth: Channels
    array: CoupledArray | None
    waveform: Waveform
    rows: Tensor
    direct: Tensor
    speeds: np.ndarray
    amplitudes: Tensor

    @staticmethod
    def of(
        scene: Scene,
        site: BDRIS,
        truth: Channels,
        array: CoupledArray | None,
        draws: Draws,
        time_s: float,
        waveform: Waveform,
    ) -> "Reflectors":
        rows, direct, alpha = sample_reflectors(scene, site, draws, time_s, truth.dfbs_ris)
        span_s = waveform.symbols * waveform.interval_s
        to_dfbs, to_surface = speeds_m_s(scene, site, np.array([time_s]), span_s)[:, 0]
        speeds = np.concatenate([to_dfbs, (to_dfbs + to_surface) / 2, to_surface]) / waveform.speed_bin_m_s
        amplitudes = alpha.repeat(3) * (truth.power_w / truth.radar_noise_w) ** 0.5
        return Reflectors(truth, array, waveform, rows, direct, speeds, amplitudes)

    def by_surface(self, settings: Scattering) -> Tensor:
        """Each one's one-way channel by the surface, [settings, subcarriers, reflectors, antennas]."""
        if self.array is None and not settings.circuits:
            rows, feed = self.rows.to(torch.complex64), self.truth.dfbs_ris.to(torch.complex64)
            single = Scattering(settings.cores, settings.reflectors).map(lambda x, _: x.to(torch.complex64))
            turned = single.apply_to_rows(rows.flatten(0, 1)).unflatten(1, rows.shape[:2])
            return torch.einsum("dfre,fea->dfra", turned, feed)
        links, each = Links.of(self.truth), (_some(settings, n) for n in range(len(settings.cores)))
        return torch.stack([self.rows @ Radiation.of(links, one, self.array).waves for one in each])

    def paths(self, by_surface: Tensor, precoders: Tensor) -> Tensor:
        """Each echo at the antennas, [precoders, subcarriers, 3 x reflectors, antennas], in the order of `speeds`."""
        lit = [(path * precoders[:, :, None]).sum(-1, keepdim=True) for path in (self.direct, by_surface)]
        return torch.cat([self.direct * lit[0], self.direct * lit[1] + by_surface * lit[0], by_surface * lit[1]], 2)

    def over_time(self, paths: Tensor, gains: np.ndarray | float = 1) -> np.ndarray:
        """Their sum in each symbol, [precoders, antennas, symbols, subcarriers]."""
        slow = paths.new_tensor(ramp(self.speeds, self.waveform.symbols).T * gains) * self.amplitudes
        return (slow.to(torch.complex64) @ paths.permute(0, 3, 2, 1).to(torch.complex64)).numpy(force=True)


def _some(settings: Scattering, dwells: int | slice) -> Scattering:
    return settings.map(lambda x, _: x[dwells])


def echoes(reflectors: Reflectors, dwells: Dwells, rng: np.random.Generator) -> np.ndarray:
    """Of some dwells, with noise, as `sensing` takes them."""
    count, subcarriers, antennas = dwells.precoders.shape
    heard = np.empty((count, antennas, reflectors.waveform.symbols, subcarriers), np.complex64)
    at_once = max(1, _SLAB_ENTRIES // (reflectors.direct.numel() + reflectors.rows.numel() + 1))
    for first in range(0, count, at_once):
        some = slice(first, first + at_once)
        by_surface = 0 * reflectors.direct[None]
        if dwells.scattering is not None:
            by_surface = reflectors.by_surface(_some(dwells.scattering, some))
        paths = reflectors.paths(by_surface, dwells.precoders[some])
        if dwells.common is not None:
            # The noise stays white, so it is added afterwards.
            of_surface = slice(int(not first), None)
            paths[of_surface] = rotated(paths[of_surface], dwells.common, dwells.precoders[some][of_surface, ..., None])
        heard[some] = reflectors.over_time(paths, dwells.repeats**0.5)
    _add_noise(heard, rng)
    return heard


def data_echoes(
    reflectors: Reflectors, scattering: Scattering, sent: Transmission, filters: Filters, rng: np.random.Generator
) -> np.ndarray:
    """The outputs of the radar's filters, [tracks, sums, subcarriers], with noise of unit power.

    They are all that the radar keeps of the data's echoes, so no symbol is generated. An echo turns within each sum,
    which weakens it by a sinc.
    """
    tracks, subcarriers = filters.expected.shape
    noise = np.zeros((tracks, reflectors.waveform.symbols, subcarriers), np.complex64)
    if not tracks:
        return noise
    direct = reflectors.direct
    by_surface = (
        reflectors.by_surface(scattering.map(lambda x, _: x[None])) if scattering.elements else 0 * direct[None]
    )
    precoders = direct.new_tensor(np.einsum("fas,tfs->tfa", sent.precoder, filters.of_streams))
    paths = reflectors.paths(by_surface, precoders) @ direct.new_tensor(filters.of_antennas)[..., None]
    gains = np.sqrt(sent.symbols) * np.sinc(reflectors.speeds / reflectors.waveform.symbols)
    # The filters hear the same noise, as far as they overlap.
    of_antennas, of_streams = (
        np.einsum("tfa,ufa->ftu", x, x.conj()) for x in (filters.of_antennas, filters.of_streams)
    )
    mix = np.linalg.cholesky(of_antennas * of_streams + 1e-9 * np.eye(tracks)).astype(noise.dtype)
    _add_noise(noise, rng)
    return reflectors.over_time(paths, gains)[:, 0] + np.einsum("ftu,ubf->tbf", mix, noise)


def _add_noise(heard: np.ndarray, rng: np.random.Generator) -> None:
    """Of unit power. Box and Muller's Gaussians are several times as fast as NumPy's own."""
    for dwell, uniform, turns in zip(heard, *rng.random((2, *heard.shape), np.float32), strict=True):
        size, angle = np.sqrt(-np.log(1 - uniform)), turns * np.float32(2 * np.pi)
        dwell.real += size * np.cos(angle)
        dwell.imag += size * np.sin(angle)
