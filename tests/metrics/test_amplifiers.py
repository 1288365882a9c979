"""An active surface's noise and power, against closed forms and sampled signals."""

import math
from dataclasses import replace

import numpy as np
import pytest

from isacsim import (
    Alternating,
    Amplifier,
    Channels,
    Configuration,
    Diagonal,
    WeightedSNR,
    outcome,
    received_signals,
)
from isacsim.channel.channels import matrices
from isacsim.channel.shapes import LINK_AXES
from tests.draws import gaussian, random_channels
from tests.hardware import passive_matrix
from tests.scenes import db

SAMPLES = 200_000
# 0.05 W, so that it is as loud as the receivers' own noise.
NOISY = Amplifier(20, 17)


def test_the_snr_of_an_active_surface_follows_its_closed_forms():
    channels, endless = Channels(np.full((16, 1), 1e-3), np.full((1, 16), 1e-3)), Amplifier(120, -100)

    def best_db(amplifier):
        return db(outcome(channels, Alternating()(channels, Diagonal(component=amplifier), WeightedSNR(0))).snr_c)

    def at_one_watt_db(amplitude):
        return db(outcome(channels, Configuration.from_coefficients(np.full(16, amplitude), [[1.0]], endless)).snr_c)

    assert (at_one_watt_db(10), at_one_watt_db(1e6)) == pytest.approx((54.08, 82.04), abs=0.005)
    # The amplifiers radiate 0.16% of the budget. With no limit the best split is even, which costs a factor of 4.
    assert best_db(Amplifier(20, -100)) == pytest.approx(at_one_watt_db(10) - db(1.0016), abs=0.001)
    assert best_db(endless) == pytest.approx(82.04 - db(4), abs=0.005)


def active_case(is_coupled, user_antennas=1):
    rng = np.random.default_rng(3)
    channels = replace(random_channels(rng, 5, 3, 2 * user_antennas, 1), user_antennas=user_antennas)
    channels = replace(channels, ris_ris=passive_matrix(rng, 5, norm=0.1)) if is_coupled else channels
    precoder = gaussian(rng, 3, 2 * user_antennas) / 3
    return channels, Configuration.from_coefficients(3 * gaussian(rng, 5), precoder, NOISY)


def sampled(channels, config):
    """The waves go round the surface until they settle, with the amplifiers' noise at its input."""
    rng, phi = np.random.default_rng(0), config.scattering_matrix().numpy()
    g, h, f, a, d = (getattr(channels, name).numpy() for name in LINK_AXES)
    coupling = np.zeros((5, 5)) if channels.ris_ris is None else channels.ris_ris.numpy()

    def leaving(arriving):
        waves = phi @ arriving
        for _ in range(40 * (channels.ris_ris is not None)):
            waves = phi @ (arriving + coupling @ waves)
        return waves

    symbols = gaussian(rng, config.precoder.shape[-1], SAMPLES)
    sent, noise = config.precoder.numpy() @ symbols, math.sqrt(NOISY.noise_w) * gaussian(rng, 5, SAMPLES)
    y_c = f @ sent + h @ leaving(g @ sent + noise) + math.sqrt(channels.user_noise_w) * gaussian(rng, len(h), SAMPLES)
    echo = channels.reflectivity.item() * (d @ sent + a @ leaving(g @ sent))
    y_r = d.T @ echo + g.T @ leaving(a.T @ echo + noise) + math.sqrt(channels.radar_noise_w) * gaussian(rng, 3, SAMPLES)
    return y_c, y_r, symbols


def signal_over_rest(heard, symbols):
    """S^H Q^-1 S, with the response S to these symbols and the covariance Q of all else both fitted to the samples."""
    response = heard @ symbols.conj().T @ np.linalg.inv(symbols @ symbols.conj().T)
    return response.conj().T @ np.linalg.solve(np.atleast_2d(np.cov(heard - response @ symbols)), response)


@pytest.mark.parametrize("source", ["by hand", "received_signals"])
@pytest.mark.parametrize(("is_coupled", "user_antennas"), [(False, 1), (True, 1), (False, 2)])
def test_rates_and_the_radars_snr_match_sampled_signals(source, is_coupled, user_antennas):
    channels, config = active_case(is_coupled, user_antennas)
    signals = sampled(channels, config) if source == "by hand" else received_signals(channels, config, SAMPLES)
    (y_c, y_r, symbols), found = map(np.asarray, signals), outcome(channels, config)
    for user, own in enumerate(np.split(np.arange(len(y_c)), 2)):
        rate = np.linalg.slogdet(np.eye(user_antennas) + signal_over_rest(y_c[own], symbols[own]))[1] / math.log(2)
        assert 2 ** (rate / user_antennas) - 1 == pytest.approx(found.sinr[user].item(), rel=0.03)
    assert np.trace(signal_over_rest(y_r, symbols)).real == pytest.approx(found.snr_r.item(), rel=0.01)
    # The test can tell: without the amplifiers' noise, both SNRs are higher by far more than those errors.
    silent = outcome(channels, Configuration(config.scattering_matrix(), config.precoder))
    assert min(silent.snr_c / found.snr_c, silent.snr_r / found.snr_r) > 1.1
    np.testing.assert_allclose(found.to_users, silent.to_users)
    np.testing.assert_allclose(found.to_targets, silent.to_targets)


def test_a_flat_band_shares_the_amplifiers_noise_as_it_shares_the_power():
    channels, config = active_case(is_coupled=True)
    band = replace(
        channels, **{name: link.expand(4, -1, -1) for name, link in matrices(channels).items()}, offsets_hz=range(4)
    )
    for figure in ("sinr", "snr_c", "snr_r"):
        np.testing.assert_allclose(*(getattr(outcome(each, config), figure) for each in (band, channels)))


@pytest.mark.parametrize(("rate", "elements"), [(4, 164.44), (6, 76.46)])
def test_a_passive_surface_needs_the_published_size_to_match_a_relay(rate, elements):
    """The set-up of Bjornson, Ozdogan and Larsson at 80 m. The relay is half duplex, and decodes and forwards."""
    noise_w, lg_f = 10 ** ((-174 + 70 + 10 - 30) / 10), math.log10(3)
    feed, onward = (10 ** ((dbi - 28 - 20 * lg_f - 22 * math.log10(m)) / 10) for m, dbi in ((80, 10), (10, 5)))
    direct = 10 ** ((5 - 22.7 - 26 * lg_f - 36.7 * math.log10(math.hypot(80, 10))) / 10)
    relay_w = (4**rate - 1) * noise_w * (feed + onward - direct) / (2 * feed * onward)

    def amplitude(count):
        links = (
            np.full(shape, gain**0.5) for shape, gain in (((count, 1), feed), ((1, count), onward), ((1, 1), direct))
        )
        channels = Channels(*links, power_w=relay_w, user_noise_w=noise_w)
        return outcome(channels, Alternating()(channels, Diagonal(), WeightedSNR(0))).snr_c.item() ** 0.5

    counts = [math.floor(elements), math.ceil(elements)]
    assert np.interp((2**rate - 1) ** 0.5, [*map(amplitude, counts)], counts) == pytest.approx(elements, abs=0.01)
