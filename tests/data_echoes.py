"""The echoes of the data from one hidden target, through a filter that is told where that is."""

import math
from dataclasses import replace

import numpy as np

from isacsim import BDRIS, DFBS, OFDM, Blocker, MaxMinSINR, Rician, Scenario, Scene, Target, Tracker, Users, iterate
from isacsim.channel.draws import Draws
from isacsim.engine.dwelling import transmission_of
from isacsim.engine.echoes import Reflectors, data_echoes
from isacsim.engine.radar_checks import waveform_of
from isacsim.scene.scene import hops
from isacsim.sensing.apertures import Aperture
from isacsim.sensing.data import matched_filters
from isacsim.sensing.maps import cfar, range_doppler
from isacsim.sensing.tracks import Track
from tests.radar import SHAPE, processing_loss_db

# The target's speed and range, in bins.
CELL = (8, 6)


class Listening:
    """Two users have a stream each. By default the link from the DFBS to the surface changes over the band."""

    def __init__(self, max_speed_m_s=20, delay_spread_s=20e-9):
        ris, toward = BDRIS((17, 16, 5), (4, 3), (15, 0, 5)), np.array([0.36, -0.9, -0.25])
        dfbs, users = DFBS((0, 0, 8), 3, 30, -89), Users([(19, -2, 1.5), (25, 2, 1.5)], noise_dbm=-89)
        walls, model = [Blocker((10, -3, 0), (16, 3, 15))], Rician(6, delay_spread_s=delay_spread_s)
        empty = Scene(2.4e9, dfbs, ris, users, (), walls, model, OFDM(60e6, SHAPE[1]))
        self.waveform = waveform_of(empty, Tracker(max_speed_m_s), 0.1)
        (distance, speed), toward = self.waveform.bins * CELL[::-1], toward / np.linalg.norm(toward)
        target = Target(ris.position + distance * toward, speed * toward, 10)
        scene = replace(empty, targets=[target])
        (self.frame,) = iterate(Scenario(scene, {"RIS": ris}, MaxMinSINR(), frames=1, trials=1))

        self.sent = transmission_of(self.frame.channels, self.frame.configuration, None, self.waveform, 1)
        ends = (hops(scene, ris, np.zeros(1))[name].near for name in ("dfbs_targets", "ris_targets"))
        own, surface = (Aperture(end.trajectory.positions[0, 0], end.panel, scene.wavelength) for end in ends)
        track = Track(np.append(target.position, target.velocity), np.eye(6), strengths={surface: 1.0})
        self.filters = matched_filters([track], own, self.sent)
        self.reflectors = Reflectors.of(scene, ris, self.frame.channels, None, Draws(0, range(1)), 0, self.waveform)

    def sums(self, gain, rng):
        """With the echo's amplitude times `gain`."""
        reflectors = replace(self.reflectors, amplitudes=self.reflectors.amplitudes * gain)
        return data_echoes(reflectors, self.frame.configuration.scattering, self.sent, self.filters, rng)[0]

    def stated_snr(self, false_alarm):
        """The reported SNR_r, times the symbols and subcarriers, less each loss that the manual states."""
        profile = self.filters.expected[0]
        turning = np.sinc(CELL[0] / SHAPE[0]) ** 2
        window = np.hanning(2 * len(profile) + 1)[1::2]
        ripple = np.average(profile, weights=window) ** 2 / np.mean(profile**2)
        samples = self.sent.symbols * math.prod(SHAPE)
        return self.frame.snr_r * samples * turning * ripple / 10 ** (processing_loss_db(false_alarm) / 10)

    def detections(self, snr, false_alarm, maps, seed=0):
        """[maps, speeds, ranges], with the echo at this `stated_snr`."""
        gain, rng = math.sqrt(snr / self.stated_snr(false_alarm)), np.random.default_rng(seed)
        return cfar(range_doppler(np.stack([self.sums(gain, rng) for _ in range(maps)])), false_alarm)
