from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.special import j0

from isacsim import (
    BDRIS,
    DFBS,
    OFDM,
    TR38901,
    Channels,
    Dipole,
    FreeSpace,
    InputError,
    Rayleigh,
    Rician,
    Scenario,
    Scene,
    Users,
    ValidityWarning,
)
from isacsim.channel.shapes import LINK_AXES
from isacsim.engine.validity import Notices
from isacsim.scene.scene import hops
from isacsim.surface.dipoles import mutual_impedance
from tests.hardware import shadowed
from tests.scenes import sample, street

C = 299_792_458.0
MODELS = [
    FreeSpace(),
    FreeSpace(spherical=True),
    Rician(3, correlated=True, delay_spread_s=4e-8),
    Rayleigh(delay_spread_s=4e-8),
    TR38901(),
]


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_the_carrier_of_a_band_is_the_narrowband_scene(model):
    narrow, wide = (sample(street(propagation=model, band=band), (0, 0.3), 2) for band in (None, OFDM(100e6, 6)))
    assert wide.batch_shape == narrow.batch_shape
    np.testing.assert_allclose(wide.offsets_hz, np.arange(-3, 3) * 100e6 / 6)
    for name in LINK_AXES:
        torch.testing.assert_close(getattr(wide, name)[:, :, 3], getattr(narrow, name), rtol=1e-9, atol=0)


def test_a_beam_squints_as_the_array_factor_says():
    sine, count = 0.6, 32
    user = np.array([0, 0, 5]) + 5e3 * np.array([np.sqrt(1 - sine**2), sine, 0])
    ris = BDRIS((0, 0, 5), (count, 1), (1, 0, 5))
    scene = Scene(28e9, DFBS((5e3, 0, 5), 1), ris, Users([user]), band=OFDM(4e9, 16))
    h = sample(scene).ris_users[0, 0, :, 0].numpy()
    half = np.pi / 2 * sine * scene.band.offsets_hz / 28e9
    expected = abs(np.sinc(count * half / np.pi) / np.sinc(half / np.pi))
    np.testing.assert_allclose(abs(h @ h[8].conj()) / (abs(h[8]) ** 2).sum(), expected, atol=1e-6)
    assert expected.min() < 0.4


@pytest.mark.parametrize("spherical", [False, True])
def test_each_pair_of_elements_has_its_own_delay(spherical):
    scene = street(propagation=FreeSpace(spherical=spherical), band=OFDM(10e6, 2))
    g, hop = sample(scene).dfbs_ris[0, 0].numpy(), hops(scene, scene.ris, np.zeros(1))["dfbs_ris"]
    near, far = (end.trajectory.positions[0] + end.panel.offsets() for end in (hop.near, hop.far))
    delays_s = np.linalg.norm(far[:, None] - near, axis=-1) / C
    np.testing.assert_allclose(g[0] / g[1], np.exp(2j * np.pi * 5e6 * delays_s), atol=1e-9 if spherical else 1e-4)


def frequency_correlation(scene, trials, times_s=(0,)):
    """Of the links to the users, without the direct wave's delay: [trials, times, subcarriers, users]."""
    h = sample(scene, times_s, trials).ris_users.numpy()
    delays_s = hops(scene, scene.ris, np.array(times_s, float))["ris_users"].distance / C
    h = h * np.exp(2j * np.pi * scene.band.offsets_hz[:, None] * delays_s[:, None])[..., None]
    centre = h[:, :1, scene.band.subcarriers // 2, None]
    return (h * centre.conj()).mean(-1) / (abs(centre) ** 2).mean((0, -1), keepdims=True)[..., 0]


def measured_spread_s(scene, trials):
    """Of each link, from the power and the mean square of its first derivative over frequency."""
    h, step = sample(scene, trials=trials).ris_users[:, 0].numpy(), scene.band.spacing_hz
    slope, middle = (h[:, 2] - h[:, 0]) / (4 * np.pi * step), h[:, 1]
    power = (abs(middle) ** 2).mean(-1)
    return np.sqrt((abs(slope) ** 2).mean(-1) / power - ((slope * middle.conj()).mean(-1).imag / power) ** 2)


def large(model, band):
    return street(ris=BDRIS((15, 15, 5), (20, 20), (15, 0, 5), spacing_wavelengths=0.1), propagation=model, band=band)


@pytest.mark.parametrize("k_db", [-np.inf, 0, 10])
def test_the_delay_spread_is_what_was_asked_for(k_db):
    spreads = measured_spread_s(large(Rician(k_db, delay_spread_s=50e-9), OFDM(3e4, 3)), 30)
    assert np.sqrt((spreads**2).mean()) == pytest.approx(50e-9, rel=0.04)


def test_the_correlation_over_frequency_and_time_is_the_product_of_its_two_laws():
    scene, times_s = large(Rician(-np.inf, delay_spread_s=50e-9), OFDM(40e6, 8)), np.array([0, 0.01, 0.02])
    found = frequency_correlation(scene, 30, times_s).mean((0, -1))
    expected = j0(2 * np.pi * 1.4 * times_s / scene.wavelength)[:, None] / (
        1 + 2j * np.pi * scene.band.offsets_hz * 50e-9
    )
    np.testing.assert_allclose(found, expected, atol=0.05)
    torch.testing.assert_close(sample(scene, times_s[2:]).ris_users[0, 0], sample(scene, times_s).ris_users[0, 2])


@pytest.mark.parametrize(
    ("environment", "mean", "deviation"), [("UMi", -7.297, 0.38), ("UMa", -7.030, 0.66), ("InH", -7.700, 0.18)]
)
def test_38901_draws_its_delay_spreads_from_the_standards_table(environment, mean, deviation):
    levels = np.log10(measured_spread_s(large(TR38901(environment, False, 9), OFDM(3e4, 3)), 100))
    assert (levels.mean(), levels.std()) == pytest.approx((mean, deviation), abs=0.2 * deviation)


def test_dipoles_couple_at_each_frequency_as_their_own_length_there_says():
    wide = sample(shadowed(spacing=0.25, element=Dipole(), band=OFDM(480e6, 2))).ris_ris[0, 0, 0]
    z = mutual_impedance(0.45, 0.225 * abs(np.arange(5)[:, None] - np.arange(5)), 0, 0.9 / 500) + np.eye(5)
    np.testing.assert_allclose(wide, (z - 50 * np.eye(5)) @ np.linalg.inv(z + 50 * np.eye(5)), atol=1e-9)
    assert (wide - sample(shadowed(spacing=0.25, element=Dipole())).ris_ris[0, 0]).abs().max() > 0.2


def links(*subcarriers):
    return np.ones((*subcarriers, 2, 1)), np.ones((*subcarriers, 1, 2))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: street(band=OFDM(7e9, 64)), "reaches zero frequency"),
        (lambda: OFDM(1e8, 10**9), "past the limit"),
        (lambda: OFDM(1e8, 0), "at least 1"),
        (lambda: OFDM(-1, 4), "above zero"),
        (lambda: street(band=100e6), "OFDM"),
        (lambda: street(ris=BDRIS((15, 15, 5), (128, 128), (15, 0, 5)), band=OFDM(1e8, 4096)), "subcarriers x"),
        (lambda: shadowed(element=Dipole(0.9), band=OFDM(1e9, 8)), "top of the band"),
        (lambda: Channels(*links(3), offsets_hz=[0, 1]), "2 offsets_hz.*dfbs_ris 3"),
        (lambda: Channels(*links(), offsets_hz=[0, 1]), "2 offsets_hz"),
        (lambda: Channels(*links(2), offsets_hz=[0, np.nan]), "finite"),
        (lambda: Channels(*links(2), carrier_hz=1e9, offsets_hz=[-1e9, 0]), "above zero"),
        (lambda: Rician(delay_spread_s=50), "50e-9"),
        (lambda: Rician(delay_spread_s=-1e-9), "delay_spread_s"),
    ],
)
def test_a_bad_band_is_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: street(band=OFDM(100, 16)), "write 100e6"),
        (lambda: street(propagation=Rician(delay_spread_s=5e-8)), "no effect with no band"),
        (
            lambda: street(propagation=Rician(delay_spread_s=5e-6), band=OFDM(100e6, 256)),
            "too long for the subcarrier spacing",
        ),
        (lambda: replace(shadowed(), band=OFDM(400e6, 8)), "too long for the subcarrier spacing"),
    ],
)
def test_a_band_that_cannot_be_meant_gets_one_warning(make, cause):
    def noisier(scene):
        return replace(scene, dfbs=replace(scene.dfbs, noise_dbm=-80), users=replace(scene.users, noise_dbm=-80))

    with pytest.warns(ValidityWarning, match=cause) as given:
        texts = Notices([Scenario(noisier(make()))]).texts
    assert len(given) == len(texts) == 1
