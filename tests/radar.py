"""Made-up echoes, and what detection and estimation achieve on them."""

import numpy as np

from isacsim.sensing.maps import cfar, range_doppler, training_cells
from isacsim.sensing.peaks import find_peaks
from tests.draws import gaussian

# Symbols and subcarriers.
SHAPE = (32, 64)


def noise(rng, count):
    return gaussian(rng, count, *SHAPE).astype(np.complex64)


def echo(integrated_db, speed, distance):
    """Its speed and range are in bins."""
    symbol, subcarrier = np.indices(SHAPE)
    turns = speed * symbol / SHAPE[0] + distance * subcarrier / SHAPE[1]
    return (np.sqrt(10 ** (integrated_db / 10) / np.prod(SHAPE)) * np.exp(-2j * np.pi * turns)).astype(np.complex64)


def false_alarm_rate(stated, maps, seed=0):
    """Over the cells that are not at zero speed."""
    return cfar(range_doppler(noise(np.random.default_rng(seed), maps)), stated)[:, 1:].mean()


def processing_loss_db(false_alarm):
    """Hann's window in range and in speed, and the threshold's rise for not knowing the noise."""
    cells = training_cells(SHAPE)[8, 0]
    return 10 * np.log10(1.5**2 * cells * (false_alarm ** (-1 / cells) - 1) / -np.log(false_alarm))


def detection_rate(integrated_db, false_alarm, maps):
    """Of an echo at the centre of a cell."""
    return cfar(range_doppler(noise(np.random.default_rng(0), maps) + echo(integrated_db, 8, 20)), false_alarm)[
        :, 8, 20
    ].mean()


def estimation_errors(integrated_db, draws):
    """The root-mean-square errors of speed and of range, over their Cramer-Rao bounds for a lone echo."""
    rng, errors = np.random.default_rng(integrated_db), []
    for heard, truth in zip(noise(rng, draws), rng.uniform((2, 0), (14, 60), (draws, 2)), strict=True):
        peak = find_peaks((heard + echo(integrated_db, *truth))[None, None], np.ones((1, 1)), 1e-6)[0][0]
        errors.append((peak.speed, peak.range) - truth)
    bounds = 6 / ((2 * np.pi) ** 2 * 10 ** (integrated_db / 10) * (1 - 1 / np.square(SHAPE)))
    return np.sqrt(np.square(errors).mean(0) / bounds)
