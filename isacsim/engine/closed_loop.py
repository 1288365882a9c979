"""A deployment that finds its targets itself: between the scene, its radars and its controller."""

from dataclasses import dataclass, replace

import numpy as np
import torch

from isacsim.channel.channels import Channels, changed
from isacsim.channel.draws import Draws
from isacsim.channel.waves import plane_wave, spherical_wave
from isacsim.engine.deployments import Setup
from isacsim.engine.dwelling import dwells_for, transmission_of
from isacsim.engine.echoes import Reflectors, data_echoes, echoes
from isacsim.engine.radar_checks import waveform_of
from isacsim.engine.scenario import Scenario, source_of
from isacsim.metrics.configuration import Configuration, suited
from isacsim.scene.geometry import End
from isacsim.scene.motion import Trajectory
from isacsim.scene.scene import hops
from isacsim.sensing.apertures import Aperture
from isacsim.sensing.radar import Radar
from isacsim.sensing.tracks import Track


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

        A trial has a row for each of its tracks, and one of zeros while it has none.
        """
        self._tracks, device = [radar.advance() for radar in self._radars], seen.dfbs_ris.device
        counts = [max(len(tracks), 1) for tracks in self._tracks]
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

    def sensed(
        self, frame: int, truth: Channels, known: Channels, seen: Channels, config: Configuration
    ) -> list[Sensed]:
        """Dwell and listen in each trial. `known` and `seen` are the estimate before and after `ideal_channels`."""
        found, scenario, config = [], self._scenario, suited(known, config)
        for row, (trial, radar) in enumerate(zip(self._trials, self._radars, strict=True)):
            dwells = dwells_for(radar, self._setup, known[row], seen[row], self._array)
            share = len(dwells.precoders) * self._waveform.dwell_s(dwells.repeats) / scenario.frame_s
            sent = transmission_of(known[row], config[row], self._array, self._waveform, 1 - share)
            filters = radar.filters(sent)

            draws, scene = Draws(scenario.seed, range(trial, trial + 1)), source_of(scenario).scene_in(trial)
            place = (scene or self._scene, self._site, truth[row], self._array, draws, frame * scenario.frame_s)
            reflectors = Reflectors.of(*place, self._waveform)
            of_dwells, of_data = (
                draws.stream(trial, x, "dfbs_targets", frame) for x in ("echo noise", "data echo noise")
            )
            sums = data_echoes(reflectors, config[row].scattering, sent, filters, of_data)
            radar.hear(echoes(reflectors, dwells, of_dwells), dwells.settings, sums, filters)
            positions = np.reshape([track.position for track in self._tracks[row]], (-1, 3))
            found.append(Sensed(share, positions, radar.map))
        return found
