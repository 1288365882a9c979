"""A deployment that finds its targets itself: between the scene, its radars and its controller."""

from dataclasses import dataclass, replace

import numpy as np
import torch

from isacsim.base.tensors import fixed_noise, phase, take
from isacsim.base.units import SPEED_OF_LIGHT
from isacsim.channel.channels import Channels, changed
from isacsim.channel.draws import Draws
from isacsim.channel.waves import plane_wave, spherical_wave
from isacsim.control.dwells import pointed
from isacsim.control.precoders.beams import strongest_beam, unit_beam
from isacsim.control.realisation import realised
from isacsim.engine.calls import without_repeated_warnings
from isacsim.engine.deployments import Setup
from isacsim.engine.echoes import echoes
from isacsim.engine.radar_checks import waveform_of
from isacsim.engine.scenario import Scenario, source_of
from isacsim.metrics.configuration import Configuration
from isacsim.metrics.links import Links
from isacsim.metrics.radiation import Radiation
from isacsim.scene.geometry import End
from isacsim.scene.motion import Trajectory
from isacsim.scene.scene import hops
from isacsim.sensing.apertures import Aperture
from isacsim.sensing.measurements import Settings
from isacsim.sensing.radar import Radar
from isacsim.sensing.tracks import Track
from isacsim.surface.scattering import Scattering


@dataclass(frozen=True, eq=False)
class Sensed:
    """One trial's radar in one frame.

    Attributes:
        share: Of the frame's time that its dwells took.
        positions: Of the tracks that the controller had, once this frame's echoes are in: [tracks, 3].
        map: The range-Doppler map.
    """

    share: float
    positions: np.ndarray
    map: np.ndarray


class ClosedLoop:
    """The radars of one deployment in some trials. In each frame, `predicted` comes first, and then `sensed`."""

    def __init__(self, scenario: Scenario, setup: Setup, trials: range, device: torch.device) -> None:
        source, tracker = source_of(scenario), setup.knowledge.tracker
        assert source.scene is not None
        assert setup.site is not None
        assert tracker is not None
        self._scenario, self._scene, self._site, self._setup, self._trials = (
            scenario,
            source.scene,
            setup.site[0],
            setup,
            trials,
        )
        self._waveform, self._array = (
            waveform_of(source.scene, tracker, scenario.frame_s),
            source.array(setup.site, device),
        )
        self._believed_array = None if setup.knowledge.ideal_hardware else self._array
        fixed = hops(source.scene, setup.site[0], np.zeros(1))
        self._hops = fixed["dfbs_targets"], fixed["ris_targets"]
        self._apertures = [
            Aperture(hop.near.trajectory.positions[0, 0], hop.near.panel, hop.wavelength)
            for hop in self._hops
            if hop.near.panel
        ]
        surface = self._apertures[1] if setup.elements else None
        self._radars = [Radar(tracker, self._waveform, scenario.frame_s, self._apertures[0], surface) for _ in trials]
        self._tracks: list[list[Track]] = []

    def predicted(self, seen: Channels) -> tuple[Channels, list[int]]:
        """These channels, [trials], with the links to the tracks in place of the targets'; and each trial's rows.

        A trial has as many rows as the scene has targets, if it has no more tracks. Spare rows are zero.
        """
        self._tracks, device = [radar.advance() for radar in self._radars], seen.dfbs_ris.device
        counts = [max(len(tracks), seen.targets) for tracks in self._tracks]
        alpha = (4 * np.pi) ** 0.5 / self._scene.wavelength
        shape, scale = (
            (len(counts), seen.subcarriers, max(counts)),
            (alpha**2 * seen.power_w / seen.radar_noise_w) ** -0.25,
        )
        direct, rows = (seen.dfbs_ris.new_zeros(*shape, size) for size in (seen.antennas, seen.elements))
        wave = spherical_wave if self._scene.propagation.wavefront == "spherical" else plane_wave
        for trial, tracks in enumerate(self._tracks):
            for link, hop, aperture in zip((direct, rows), self._hops, self._apertures, strict=True):
                if tracks and link.numel():
                    places = np.array([[track.position for track in tracks]])
                    towards = replace(hop, far=End("target", Trajectory(places, 0 * places[..., 0])), blockers=())
                    strengths = link.new_tensor([track.strengths.get(aperture, 0) * scale for track in tracks])
                    link[trial, :, : len(tracks)] = wave(towards, device)[0] * strengths[:, None]
        if (array := self._believed_array) and seen.elements:
            _, rows, direct = array.coupled(torch.linalg.solve(array.receive, seen.dfbs_ris), rows, direct)
        return changed(
            seen, ris_targets=rows, dfbs_targets=direct, reflectivity=rows.new_full(shape[::2], alpha)
        ), counts

    def sensed(self, frame: int, truth: Channels, known: Channels, seen: Channels) -> list[Sensed]:
        """Dwell and listen in each trial. `known` and `seen` are the estimate before and after `ideal_channels`."""
        found = []
        for row, (trial, radar) in enumerate(zip(self._trials, self._radars, strict=True)):
            # The middle antenna alone lights up all that the DFBS can see.
            precoders, scattering, settings = truth.dfbs_ris.new_zeros(1, truth.antennas), None, None
            across, up = self._apertures[0].panel.shape
            precoders[0, across // 2 * up + up // 2] = 1
            if radar.surface:
                scattering, settings = self._dwells(radar, known[row], seen[row])
                precoders = torch.cat([precoders, precoders.new_tensor(settings.beam).expand(len(settings.waves), -1)])
            draws = Draws(self._scenario.seed, range(trial, trial + 1))
            scene = source_of(self._scenario).scene_in(trial) or self._scene
            place = (scene, self._site, truth[row], self._array, draws, frame, self._scenario.frame_s)
            radar.hear(echoes(*place, self._waveform, precoders, scattering), settings)
            positions = np.reshape([track.position for track in self._tracks[row]], (-1, 3))
            found.append(Sensed(len(precoders) * self._waveform.dwell_s / self._scenario.frame_s, positions, radar.map))
        return found

    def _dwells(self, radar: Radar, known: Channels, seen: Channels) -> tuple[Scattering, Settings]:
        """The true hardware's setting in each dwell, and what the radar believes of those but the first."""
        (aims, searches), count, feed = radar.aims(), seen.subcarriers, seen.dfbs_ris
        # While the DFBS looks for itself, the surface scatters everywhere.
        rows = torch.cat([phase(fixed_noise((1, seen.elements), feed.device)), feed.new_tensor(aims)])[:, None]
        beam = unit_beam(strongest_beam(feed.flatten(0, 1)))
        three = [count // 4, count // 2, count - 1 - count // 4]
        links, array = Links.of(seen).on_subcarriers(three), take(self._believed_array, three)
        towards = (links.incoming[1], rows, rows.new_zeros(len(rows), 1, seen.antennas))
        if array:
            towards = take(array, 1).coupled(torch.linalg.solve(array.receive[1], towards[0]), *towards[1:])
        coupling = None if links.coupling is None else links.coupling[1]
        with without_repeated_warnings():
            kind = None if coupling is None else "scattering"
            aimed = Channels(*towards, ris_ris=coupling, carrier_hz=seen.carrier_hz, coupling_as=kind)
            scattering = pointed(aimed, self._setup.believed[0], beam)
        if self._setup.knowledge.ideal_hardware:
            config = Configuration(scattering, beam)
            scattering = realised(known[None][[0] * len(rows)], self._setup.architecture, config).scattering
        # The radar knows what was set, and how the components answer to that.
        waves = (Radiation.of(Links.of(known).on_subcarriers(three)[None], scattering, array).waves @ beam)[
            1:, ..., 0
        ].numpy(force=True)
        # The feed's length, and then what the hardware adds to it, from the phase of each dwell's own beam.
        assert links.frequencies_hz is not None
        wavenumbers = 2 * np.pi / SPEED_OF_LIGHT * (links.frequencies_hz - links.carrier_hz)
        feed_m = radar.dfbs.view(self._apertures[1].centre)[0]
        ahead = (waves * aims[:, None]).sum(-1) * np.exp(1j * wavenumbers * feed_m)
        feed_m += np.angle((ahead[:, 0] * ahead[:, 2].conj()).sum()) / (wavenumbers[2] - wavenumbers[0])
        waves = (waves * np.exp(1j * wavenumbers * feed_m)[:, None]).mean(1)
        return scattering, Settings(beam[:, 0].numpy(force=True), waves, float(abs(ahead).mean()), feed_m, searches)
