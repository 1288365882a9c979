import dataclasses
import warnings

import numpy as np
import pytest
import torch

from isacsim import (
    BDRIS,
    DFBS,
    TR38901,
    Blocker,
    FreeSpace,
    InputError,
    Rayleigh,
    Rician,
    Target,
    Users,
    ValidityWarning,
    simulate,
)
from isacsim.channel.draws import Draws
from isacsim.channel.sampling import sample_channels
from tests.scenes import db, sample, small, street

SCREEN = Blocker((5, -1e4, 0), (6, 1e4, 40), loss_db=3)
WAVELENGTH = 299_792_458 / 3.5e9


def link(environment, carrier_hz, height, distance, hidden, velocity=(0, 0, 0), **model):
    return street(
        carrier_hz=carrier_hz,
        dfbs=DFBS((0, 0, height), antennas=1),
        users=Users([(distance, 0, 1.5)], velocity),
        blockers=[SCREEN] * hidden,
        propagation=TR38901(environment, **model),
    )


def large_scale_db(environment, *geometry, times_s=(0.0,), trials=1, **model):
    """The direct link's gain, less the fading that the Rayleigh model draws from the same streams."""
    scene = link(environment, *geometry, k_db=-300, **model)
    plain = street(**vars(scene) | {"propagation": Rayleigh(0, 0, 0, 0), "blockers": []})
    return db(abs(sample(scene, times_s, trials).dfbs_users / sample(plain, times_s, trials).dfbs_users) ** 2)[
        ..., 0, 0
    ]


@pytest.mark.parametrize("hidden", [False, True])
@pytest.mark.parametrize(
    ("case", "losses"),
    [
        (("UMi", 28e9, 10, 100), (103.38, 123.88)),
        (("UMa", 3.5e9, 25, 1000), (109.41, 141.67)),
        (("InH", 28e9, 1.5, 20), (83.85, 103.16)),
    ],
)
def test_path_loss_meets_the_check_values(case, losses, hidden):
    assert -large_scale_db(*case, hidden, shadowing=False).item() == pytest.approx(losses[hidden], abs=0.01)


@pytest.mark.parametrize(("environment", "height"), [("UMi", 10), ("UMa", 25)])
def test_path_loss_is_continuous_at_the_breakpoint_and_then_falls_12_db_an_octave(environment, height):
    at = 4 * (height - 1) * 0.5 / WAVELENGTH
    before, after, far, further = (
        large_scale_db(environment, 3.5e9, height, at * x, False, shadowing=False).item()
        for x in (0.9999, 1.0001, 3, 6)
    )
    assert before - after == pytest.approx(0, abs=0.01)
    assert far - further == pytest.approx(12.04, abs=0.01)


@pytest.mark.parametrize(
    ("environment", "hidden", "deviation", "decorrelation_m"),
    [
        ("UMi", False, 4, 10),
        ("UMi", True, 7.82, 13),
        ("UMa", False, 4, 37),
        ("UMa", True, 6, 50),
        ("InH", False, 3, 10),
        ("InH", True, 8.03, 6),
    ],
)
def test_shadowing_decorrelates_exponentially_along_a_track(environment, hidden, deviation, decorrelation_m):
    times_s, geometry = decorrelation_m * np.array([0, 0.3, 1, 2.5]), (3.5e9, 10, 100, hidden, (0, 1, 0))
    median = large_scale_db(environment, *geometry, times_s=times_s, shadowing=False)
    shadow = (large_scale_db(environment, *geometry, times_s=times_s, trials=400) - median) / deviation
    assert abs(shadow.mean()) < 0.12
    assert shadow.std() == pytest.approx(1, abs=0.08)
    np.testing.assert_allclose(np.corrcoef(shadow.T)[0], np.exp(-times_s / decorrelation_m), atol=0.13)


def test_the_rician_factor_is_drawn_for_each_link_and_is_zero_behind_a_blocker():
    def links(hidden, k_db):
        return (
            sample(link("UMi", 3.5e9, 10, 100, hidden, shadowing=False, k_db=k_db), trials=600)
            .dfbs_users.flatten()
            .numpy()
        )

    clear, scatter, drawn = links(False, 300), links(False, -300), links(False, None)
    amplitudes = [
        np.linalg.solve([[a.real, b.real], [a.imag, b.imag]], [x.real, x.imag])
        for a, b, x in zip(clear, scatter, drawn, strict=True)
    ]
    k_db = db([(a / b) ** 2 for a, b in amplitudes])
    np.testing.assert_allclose([k_db.mean(), k_db.std()], [9, 5], atol=0.5)
    np.testing.assert_array_equal(links(True, 300), links(True, -300))


def test_leaving_the_valid_range_warns_once_and_clamps_nothing():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        simulate(lambda d=5: small(link("UMi", 3.5e9, 10, d, False), deployments={"no RIS": None}), sweep={"d": [4, 5]})
    assert [w.category for w in caught] == [ValidityWarning]
    assert "10 to 5000 m" in str(caught[0].message)
    expected = 32.4 + 21 * np.log10(np.hypot(4, 8.5)) + 20 * np.log10(3.5)
    assert -large_scale_db("UMi", 3.5e9, 10, 4, False, shadowing=False).item() == pytest.approx(expected)


def test_scattering_has_the_sinc_correlation_across_the_surface_and_keeps_j0_in_time():
    ris = BDRIS((15, 15, 5), (3, 2), (15, 0, 5), spacing_wavelengths=0.2)
    scene = street(ris=ris, blockers=[], propagation=Rayleigh(correlated=True))
    channels = sample(scene, [0, 0.2 * WAVELENGTH / 1.4], trials=1500)
    places = 0.2 * np.array([(i, j) for i in range(3) for j in range(2)])
    expected = np.sinc(2 * np.linalg.norm(places[:, None] - places, axis=-1))
    for rows in (channels.ris_users[:, 1, 0].numpy(), channels.dfbs_ris[:, 0, :, 1].numpy()):
        np.testing.assert_allclose(rows.T @ rows.conj() / (abs(rows) ** 2).sum(0), expected, atol=0.08)
    before, after = channels.ris_users[:, :, 0].numpy().swapaxes(0, 1)
    assert np.vdot(before, after) / np.vdot(before, before) == pytest.approx(0.6425, abs=0.05)


def test_spherical_and_planar_wavefronts_agree_ever_better_in_the_far_field():
    def error(scale):
        parts = {
            "dfbs": DFBS((-scale, -2 * scale, 0.3 * scale), antennas=(2, 2)),
            "ris": BDRIS((0, 0, 0), (6, 4), (1, -5, 1)),
            "users": Users([(scale, -scale, 0)]),
            "targets": [Target((0.2 * scale, -scale, -0.4 * scale))],
            "blockers": [],
        }
        planar, spherical = (sample(street(**parts, propagation=FreeSpace(spherical=s))) for s in (False, True))
        names = ("dfbs_ris", "ris_users", "dfbs_users", "ris_targets", "dfbs_targets")
        return max(float((getattr(spherical, name) / getattr(planar, name) - 1).abs().max()) for name in names)

    assert error(1) > 0.2
    assert error(1000) < 1e-3
    assert error(100) / error(1000) == pytest.approx(10, rel=0.05)


def test_a_spherical_link_is_each_elements_own_link():
    user = np.array([15.3, 14.5, 5.1])
    scene = street(users=Users([user]), blockers=[], propagation=FreeSpace(spherical=True))
    found = sample(scene).ris_users[0, 0, 0].numpy()
    for index, (i, j) in enumerate(np.ndindex(4, 3)):
        run = user - (15 + (i - 1.5) * WAVELENGTH / 2, 15, 5 + (j - 1) * WAVELENGTH / 2)
        distance = np.linalg.norm(run)
        amplitude = np.sqrt(np.pi * -run[1] / distance) * WAVELENGTH / (4 * np.pi * distance)
        assert found[index] == pytest.approx(amplitude * np.exp(-2j * np.pi * distance / WAVELENGTH))


def test_a_huge_surface_collects_no_more_than_half_the_power():
    ris = BDRIS((15, 15, 5), (128, 128), (15, 0, 5))
    channels = sample(street(ris=ris, users=Users([(15, 14.8, 5)]), propagation=FreeSpace(spherical=True)))
    assert 0.45 < channels.ris_users.abs().square().sum() < 0.5


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: TR38901("RMa"), "'UMi', 'UMa' or 'InH'"),
        (lambda: Rician(spherical="yes"), "spherical"),
        (
            lambda: small(street(ris=BDRIS((15, 15, 5), (65, 64), (15, 0, 5)), propagation=Rician(correlated=True))),
            "4,096",
        ),
        (
            lambda: small(street(users=Users([(15.12, 14.99, 5)]), propagation=FreeSpace(spherical=True))),
            "within a wavelength",
        ),
    ],
)
def test_what_a_model_cannot_do_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize("shadowing", [True, False])
@pytest.mark.parametrize("apart_m", [5, 60])
def test_large_scale_draws_decorrelate_between_sites_and_the_direct_links_stay(apart_m, shadowing):
    # Without shadowing, the Rician factor shows in how far the link is from its line-of-sight wave.
    scene = street(blockers=[], targets=[], propagation=TR38901("UMi", shadowing, 60 if shadowing else None))
    sites = [BDRIS((15 + x, 15, 5), (8, 8), (15, 0, 5)) for x in (0, -apart_m / 2, apart_m / 2)]
    scene, levels, direct = dataclasses.replace(scene, ris=sites[0]), [], []
    for site in sites[1:]:
        channels = sample_channels(scene, site, Draws(0, range(500)), np.zeros(1), torch.device("cpu"))
        feed = channels.dfbs_ris[:, 0].flatten(1)
        feed = (
            feed
            if shadowing
            else feed - (feed @ feed.mean(0).conj())[:, None] * feed.mean(0) / feed.mean(0).norm() ** 2
        )
        levels.append(db(feed.abs().square().mean(1)))
        direct.append(channels.dfbs_users)
    assert np.corrcoef(levels)[0, 1] == pytest.approx(np.exp(-apart_m / 10), abs=0.1)
    assert not shadowing or np.std(levels, axis=1) == pytest.approx([4, 4], rel=0.1)
    assert torch.equal(*direct)
