"""What goes out in a frame, as dwells and as data, and what the radar believes of it. All is from the estimate."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from isacsim.base.tensors import fixed_noise, phase, power, take
from isacsim.base.units import SPEED_OF_LIGHT
from isacsim.channel.channels import Channels
from isacsim.control.dwells import band_beams, band_wave, pointed
from isacsim.control.realisation import realised
from isacsim.engine.calls import without_repeated_warnings
from isacsim.engine.deployments import Setup
from isacsim.metrics.configuration import Configuration, unit_precoder
from isacsim.metrics.links import Links
from isacsim.metrics.radiation import Radiation
from isacsim.sensing.data import Transmission
from isacsim.sensing.measurements import Settings
from isacsim.sensing.radar import Radar
from isacsim.sensing.waveform import Waveform
from isacsim.surface.coupling import CoupledArray
from isacsim.surface.scattering import Scattering

# The hardware's answer is taken at the middle of so many parts of the band; and over all of it for so many dwells.
_PARTS, _PROBES = 3, 4


@dataclass(frozen=True, eq=False)
class Dwells:
    """The first is the DFBS's own, and any others are the surface's.

    Attributes:
        precoders: At unit norm, [dwells, subcarriers, antennas].
        common: In the surface's dwells the radar mixes its antennas by a unitary matrix, so that it can listen on every
            subcarrier with this one beam, [antennas, 1].
    """

    precoders: Tensor
    scattering: Scattering | None = None
    common: Tensor | None = None
    settings: Settings | None = None

    @property
    def repeats(self) -> int:
        return self.settings.repeats if self.settings else 1


def transmission_of(
    known: Channels, config: Configuration, array: CoupledArray | None, waveform: Waveform, duty: float
) -> Transmission:
    """Least squares on the known symbols takes the streams apart, and each further stream costs one symbol."""
    precoder = unit_precoder(known, config).expand(known.subcarriers, -1, -1)
    waves = Radiation.of(Links.of(known), config.scattering, array).waves
    symbols = duty * waveform.interval_s / waveform.symbol_s - (precoder.shape[-1] - 1)
    return Transmission(precoder.numpy(force=True), waves.numpy(force=True), max(symbols, 0))


def dwells_for(radar: Radar, setup: Setup, known: Channels, seen: Channels, array: CoupledArray | None) -> Dwells:
    """`known` and `seen` are one trial's estimate, before and after `ideal_channels`."""
    # The middle antenna alone lights up all that the DFBS can see.
    own, (across, up) = seen.dfbs_ris.new_zeros(1, seen.subcarriers, seen.antennas), radar.dfbs.panel.shape
    own[..., across // 2 * up + up // 2] = 1
    if radar.surface is None:
        return Dwells(own)
    aims, searches, repeats = radar.plan()
    wave = band_wave(seen.dfbs_ris, setup.architecture.group_size(seen.elements))
    common, beams = band_beams(seen.dfbs_ris, wave)
    scattering = _pointed(setup, seen, array, wave, aims)
    if setup.knowledge.ideal_hardware:
        config = Configuration(scattering, common)
        scattering = realised(known[None][[0] * (1 + len(aims))], setup.architecture, config).scattering
    links = Links.of(known)
    fed = replace(links, incoming=links.incoming @ beams, direct=links.direct @ beams)
    response, waves = _answer(fed, scattering.map(lambda x, _: x[1:]), array, wave.new_tensor(aims))
    assert links.frequencies_hz is not None
    feed_m = _delay_m(response, links.frequencies_hz, radar.dfbs.view(radar.surface.centre)[0])
    peak = float(abs((waves * aims).sum(-1)).mean())
    # The part of the wave that has the one delay `feed_m`, as a direct wave does.
    aligned = response * np.exp(2j * np.pi / SPEED_OF_LIGHT * feed_m * links.frequencies_hz)
    coherence = (
        np.linalg.norm(aligned @ beams[..., 0].numpy(force=True)) ** 2 / len(response) / (abs(response) ** 2).sum()
    )
    settings = Settings(common[:, 0].numpy(force=True), response, waves, peak, feed_m, coherence, searches, repeats)
    return Dwells(torch.cat([own, beams[..., 0].expand(len(aims), -1, -1)]), scattering, common, settings)


def _pointed(setup: Setup, seen: Channels, array: CoupledArray | None, wave: Tensor, aims: np.ndarray) -> Scattering:
    """On the believed hardware. While the DFBS looks for itself, the surface scatters everywhere."""
    rows = torch.cat([phase(fixed_noise((1, seen.elements), wave.device)), wave.new_tensor(aims)])[:, None]
    links, middle = (wave, rows, rows.new_zeros(len(rows), 1, 1)), seen.subcarriers // 2
    if array and not setup.knowledge.ideal_hardware:
        links = take(array, middle).coupled(torch.linalg.solve(array.receive[middle], wave), *links[1:])
    coupling, kind = (None, None) if seen.ris_ris is None else (seen.ris_ris[middle], "scattering")
    with without_repeated_warnings():
        aimed = Channels(*links, ris_ris=coupling, carrier_hz=seen.carrier_hz, coupling_as=kind)
        return pointed(aimed, setup.believed[0])


def _answer(
    fed: Links, scattering: Scattering, array: CoupledArray | None, aims: Tensor
) -> tuple[np.ndarray, np.ndarray]:
    """The `response` and the `waves` of the `Settings`, from links with one column: that of each subcarrier's beam."""
    probes = np.linspace(0, len(aims) - 1, _PROBES).round().astype(int)
    probed = Radiation.of(fed[None], scattering.map(lambda x, _: x[probes]), array).waves[..., 0]
    ahead = (probed * aims[probes, None]).sum(-1)
    response = phase(ahead[:, power(ahead).sum(0).argmax()]).conj() @ ahead
    response = response / (power(response).square().mean() ** 0.25 + 1e-150) + 1e-30
    # An echo goes as the pattern's square, and is weighted by its own amplitude.
    weighted = fed.incoming * (power(response) * response.conj() / len(response))[:, None, None]
    middles = [int(part[len(part) // 2]) for part in np.array_split(range(len(response)), _PARTS)]
    parts = replace(
        fed.on_subcarriers(middles), incoming=torch.stack([x.sum(0) for x in weighted.tensor_split(_PARTS)])
    )
    waves = Radiation.of(parts[None], scattering, take(array, middles)).waves[..., 0].sum(1)
    return response.numpy(force=True), waves.numpy(force=True)


def _delay_m(response: np.ndarray, frequencies_hz: np.ndarray, straight_m: float) -> float:
    """The length of path that the slope of its phase shows, of those that lie near the straight line's."""
    step = 2 * np.pi / SPEED_OF_LIGHT * (frequencies_hz[1] - frequencies_hz[0])
    return straight_m + float(np.angle(response[:-1] @ response[1:].conj() * np.exp(-1j * step * straight_m))) / step
