"""Users' arrays and antenna patterns in a scene."""

import math
import warnings
from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import integrate

import isacsim
from isacsim import (
    BDRIS,
    DFBS,
    OFDM,
    TR38901,
    Drop,
    FreeSpace,
    InputError,
    MaxMinSINR,
    Rayleigh,
    RayTraced,
    Rician,
    Scenario,
    Scene,
    Target,
    Users,
    ValidityWarning,
)
from isacsim.channel.sionna_rt import sionna
from isacsim.scene.antennas import Antenna
from tests.scenes import db, sample, small, street
from tests.tools import need_sionna

SURFACE = BDRIS((15, 15, 5), (3, 2), (15, 0, 5))
PLACES = np.array([(25, 2, 1.5), (28, 5, 1.5)])


def towards(azimuth_deg, elevation_deg):
    azimuth, elevation = np.radians(np.broadcast_arrays(azimuth_deg, elevation_deg))
    return np.stack([np.cos(elevation) * np.sin(azimuth), np.sin(elevation), np.cos(elevation) * np.cos(azimuth)], -1)


def model_named(name):
    if name == "traced":
        need_sionna()
    return RayTraced(rays=1) if name == "traced" else FreeSpace(spherical=name == "spherical")


@pytest.mark.parametrize("name", ["plane", "spherical", "traced"])
def test_a_users_antennas_are_single_antennas_at_their_own_places(name):
    look_at, wavelength = np.array([0, 40, 1.5]), 299_792_458 / 3.5e9
    places = []
    for centre in PLACES:
        across = np.cross((0, 0, 1), look_at - centre) / np.linalg.norm(look_at - centre)
        places += [centre + 0.7 * wavelength * (i * across + (0, 0, j)) for i in (-1, 0, 1) for j in (-0.5, 0.5)]
    arrays = Users(PLACES, antennas=(3, 2), spacing_wavelengths=0.7, look_at=look_at)
    found = sample(street(users=arrays, blockers=[], propagation=model_named(name), band=OFDM(100e6, 2)))
    apart = sample(street(users=Users(places), blockers=[], propagation=FreeSpace(spherical=True), band=OFDM(100e6, 2)))
    assert (found.users, found.user_antennas) == (2, 6)
    for link in ("ris_users", "dfbs_users"):
        assert (getattr(found, link) / getattr(apart, link) - 1).abs().max() < (1e-6 if name == "spherical" else 0.08)


@pytest.mark.parametrize("model", [Rayleigh(), Rician(-math.inf, correlated=True, delay_spread_s=3e-8)], ids=type)
def test_more_antennas_extend_the_draws_of_fewer_and_fade_on_their_own(model):
    def links(antennas):
        scene = street(users=Users(PLACES, (0, 1, 0), antennas=antennas), propagation=model, band=OFDM(20e6, 2))
        return sample(scene, (0, 0.3), trials=150).ris_users.unflatten(-2, (2, antennas))

    three = links(3)
    torch.testing.assert_close(three[..., :1, :], links(1), rtol=1e-12, atol=0)
    each = three[:, 1, 0, 0].transpose(0, 1).flatten(1).numpy()
    np.testing.assert_allclose(abs(np.corrcoef(each)), np.eye(3), atol=0.08)
    np.testing.assert_allclose(each.var(1) / each.var(), 1, atol=0.1)


def test_a_users_antennas_share_their_shadowing_and_rician_factor():
    users, ris = Users(PLACES + np.array([10, 0, 0]), antennas=2), BDRIS((15, 15, 5), (24, 24), (15, 0, 5))
    links = sample(street(users=users, ris=ris, propagation=TR38901()), trials=30).ris_users[:, 0].numpy()
    for statistic in (db((abs(links) ** 2).mean(-1)), db(abs(links).std(-1) / abs(links).mean(-1))):
        assert np.std(statistic[:, 0] - statistic[:, 1]) < 0.2 * np.std(statistic[:, 0] - statistic[:, 2])


def test_the_standard_element_has_its_published_gains():
    gains = Antenna("DFBS", "38.901", 0).gain(towards([0, 32.5, 180, 0], [0, 0, 0, -32.5]))
    np.testing.assert_allclose(db(gains), [8, 5, -22, 5], atol=1e-9)


def test_the_standard_element_is_sionnas():
    need_sionna()
    pattern = sionna().antenna_pattern.v_tr38901_pattern
    import mitsuba

    azimuth, elevation = np.random.default_rng(0).uniform((-180, -90), (180, 90), (500, 2)).T
    field = pattern(mitsuba.Float(np.radians(90 - elevation)), mitsuba.Float(np.radians(azimuth)))
    expected = np.array(field.real) ** 2 + np.array(field.imag) ** 2
    np.testing.assert_allclose(Antenna("DFBS", "38.901", 0).gain(towards(azimuth, elevation)), expected, rtol=1e-4)


@pytest.mark.parametrize(("pattern", "gain_dbi"), [("38.901", 0), ("cosine", 3.02), ("cosine", 10), ("cosine", 20)])
def test_a_pattern_radiates_no_more_than_it_is_fed(pattern, gain_dbi):
    antenna, (azimuth, elevation) = Antenna("DFBS", pattern, gain_dbi), np.linspace((-180, -90), (180, 90), 1441).T
    gains = 10 ** (gain_dbi / 10) * antenna.gain(towards(azimuth + 1e-6, elevation[:, None]))
    rings = integrate.trapezoid(gains, np.radians(azimuth)) * np.cos(np.radians(elevation))
    total = integrate.trapezoid(rings, np.radians(elevation))
    assert total == pytest.approx(4 * np.pi * antenna.mean_gain(), rel=5e-3)
    assert total == pytest.approx(4 * np.pi, rel=5e-3) if pattern == "cosine" else 2 * np.pi < total < 4 * np.pi


def tilted(azimuth_deg, elevation_deg):
    """It takes no arrays, and tells left from right and up from down."""
    return -3 + math.sin(math.radians(azimuth_deg)) + 2 * math.sin(math.radians(elevation_deg))


@pytest.mark.parametrize("name", ["plane", "spherical", "traced", "Rician", "Rayleigh", "TR38901"])
def test_every_link_and_echo_gets_the_gain_along_its_line(name):
    fading = {"Rician": Rician(0), "Rayleigh": Rayleigh(), "TR38901": TR38901()}
    plain = Scene(
        3.5e9,
        DFBS((0, 0, 8), 1, look_at=(1, 0, 8)),
        SURFACE,
        Users(PLACES, look_at=(15, 15, 5)),
        [Target((20, -6, 3))],
        propagation=fading.get(name) or model_named(name),
    )
    scene = replace(
        plain, dfbs=replace(plain.dfbs, pattern=tilted), users=replace(plain.users, pattern="cosine", gain_dbi=7)
    )

    def of_dfbs(place):
        x, y, z = np.subtract(place, (0, 0, 8))
        return tilted(math.degrees(math.atan2(y, x)), math.degrees(math.atan2(z, math.hypot(x, y))))

    ahead, back = (np.array(end) - PLACES for end in ((15, 15, 5), (0, 0, 8)))
    cosines = (ahead * back).sum(1) / np.linalg.norm(ahead, axis=1) / np.linalg.norm(back, axis=1)
    expected = {
        "dfbs_ris": of_dfbs((15, 15, 5)),
        "ris_users": 7,
        "dfbs_users": (np.array(list(map(of_dfbs, PLACES))) + 7 + (10**0.7 / 2 - 1) * db(cosines))[:, None],
        **({} if name == "Rayleigh" else {"dfbs_targets": of_dfbs((20, -6, 3))}),
        "ris_targets": 0,
    }
    with_patterns, without = sample(scene), sample(plain)
    for link, gain_db in expected.items():
        ratio = (getattr(with_patterns, link) / getattr(without, link))[0, 0].numpy()
        np.testing.assert_allclose(ratio, 10 ** (np.broadcast_to(gain_db, ratio.shape) / 20), rtol=1e-3)


def test_a_horn_near_a_surface_lights_each_element_at_its_own_angle():
    ris = BDRIS((0, 1, 0), (9, 1), (0, 0, 0))
    plain = Scene(3.5e9, DFBS((0, 0, 0), 1), ris, Users([(3, -5, 0)]), propagation=FreeSpace(spherical=True))
    horn = replace(plain, dfbs=replace(plain.dfbs, pattern="cosine", gain_dbi=20))
    cosines = 1 / np.hypot(1, np.arange(-4, 5) * plain.wavelength / 2)
    np.testing.assert_allclose((sample(horn).dfbs_ris / sample(plain).dfbs_ris).abs().ravel() ** 2, 100 * cosines**49)
    assert not sample(horn).dfbs_users.any()


def test_ray_tracing_weighs_each_path_as_sionnas_own_antenna_does():
    need_sionna()
    rt, source, receiver = sionna(), (-33, 3, 12), (27, -2, 1.5)
    dfbs = DFBS(source, 1, look_at=(0, 3, 12), pattern="38.901")
    source_side = BDRIS((0, 0, 60), (1, 1), (0, 0, 0))
    scene = Scene(3.5e9, dfbs, source_side, Users([receiver]), propagation=RayTraced("simple_street_canyon", 2))
    world = rt.load_scene(rt.scene.simple_street_canyon)
    world.tx_array, world.rx_array = (
        rt.PlanarArray(num_rows=1, num_cols=1, pattern=name, polarization="V") for name in ("tr38901", "iso")
    )
    world.add(rt.Transmitter("source", list(source)))
    world.add(rt.Receiver("receiver", list(receiver)))
    paths = rt.PathSolver()(world, max_depth=2, refraction=False, samples_per_src=200_000)
    gains = paths.cir(normalize_delays=False, out_type="numpy")[0].ravel()
    assert len(gains) > 2
    assert abs(sample(scene).dfbs_users.item() - gains.sum()) < 0.02 * abs(gains).sum()


def test_the_dfbs_beam_pattern_holds_its_elements_pattern():
    beams = isacsim.beam_pattern(small(street(dfbs=DFBS((0, 0, 8), 1, pattern="38.901")), frames=1))
    gains = beams["dfbs_beam_gain"].sel(deployment="D-RIS", beam_elevation_deg=0, beam_azimuth_deg=[0, 65])
    np.testing.assert_allclose(db(gains), [8, -4], atol=1e-6)


def test_a_study_with_arrays_has_one_entry_for_each_user(tmp_path):
    def scenario(antennas=1):
        users = Users(Drop((22, 0, 1.5), (28, 5, 1.5), 2), antennas=antennas, pattern="38.901")
        return small(street(users=users), objective=MaxMinSINR(), frames=1, outage_bps_hz=9)

    result = isacsim.simulate(scenario, sweep={"antennas": [1, 2]}, certify=True).sel(deployment="BD-RIS")
    assert result.sizes["user"] == 2
    np.testing.assert_allclose(result["rate"], np.log2(1 + result["sinr"]) * result["antennas"])
    np.testing.assert_array_equal(result["outage"], (result["rate"] < 9).mean("user"))
    assert (result["objective"] < result["objective_bound"]).all()
    one, four = (isacsim.coverage(small(street(users=Users(PLACES, antennas=n))), cells=8) for n in (1, 4))
    assert np.nanmedian(four["coverage_snr_c"][1:] / one["coverage_snr_c"][1:]) == pytest.approx(4, rel=0.2)


def test_a_pattern_that_radiates_too_much_gets_a_warning_and_a_lossless_one_none():
    with pytest.warns(ValidityWarning, match="Users pattern radiates 3.98 times .* lower it by 6 dB"):
        isacsim.draw_channels(small(street(users=Users(PLACES, pattern=lambda *_: 6))))
    dipole = Users(PLACES, pattern=lambda _, elevation: db(1.5 * np.cos(np.radians(elevation)) ** 2))
    with warnings.catch_warnings(action="error"):
        isacsim.draw_channels(small(street(users=dipole)))


def test_a_function_that_reduces_its_arguments_is_asked_about_one_direction_at_a_time():
    def standard(azimuth, elevation):
        return 8 - min(30, np.sum(12 * (np.array([azimuth, elevation]) / 65) ** 2))

    found, expected = (sample(street(dfbs=DFBS((0, 0, 8), pattern=x), blockers=[])) for x in (standard, "38.901"))
    torch.testing.assert_close(found.dfbs_users, expected.dfbs_users, rtol=1e-12, atol=0)


def test_a_linear_pattern_and_a_pattern_that_favours_one_site_get_warnings():
    linear = Users(PLACES, pattern=lambda azimuth, _: np.cos(np.radians(azimuth)) ** 20)
    with pytest.warns(ValidityWarning, match="never below 0 dBi"):
        isacsim.draw_channels(small(street(users=linear)))
    sites = {"other": replace(SURFACE, position=(13, 15, 5))}
    with pytest.warns(ValidityWarning, match="pattern of the Users faces the scene's own surface"):
        isacsim.draw_channels(small(street(users=Users(PLACES, pattern="38.901")), deployments=sites))


def test_a_horn_that_faces_away_and_users_who_turn_in_a_sweep_get_warnings():
    with pytest.warns(ValidityWarning, match="null of the antenna pattern, for the DFBS"):
        isacsim.draw_channels(small(street(dfbs=DFBS((0, 0, 8), look_at=(-1, 0, 8), pattern="cosine", gain_dbi=9))))

    def scenario(x_m=15):
        ris, dfbs = replace(SURFACE, position=(x_m, 15, 5)), DFBS((0, 0, 8), 1)
        return Scenario(street(ris=ris, dfbs=dfbs, users=Users(PLACES, antennas=2)), frames=1, trials=1)

    with pytest.warns(ValidityWarning, match="the users turn"):
        isacsim.simulate(scenario, sweep={"x_m": [13, 15]})


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"pattern": lambda azimuth, _: np.log10(azimuth)}, "gives nan dBi at an azimuth of -179.5"),
        ({"pattern": lambda *_: math.inf}, "must be finite"),
        ({"pattern": lambda azimuth: 0}, "must take .azimuth_deg, elevation_deg"),
        ({"pattern": lambda *_: 1j}, "real gain"),
        ({"pattern": lambda *_: None}, "returned None"),
        ({"pattern": lambda azimuth, _: -abs(azimuth) / np.max(abs(azimuth))}, "depends on the others"),
        ({"pattern": type("Horn", (), {"__call__": max, "__hash__": None})()}, "frozen=True"),
        ({"pattern": "horn"}, "'38.901' or 'cosine'"),
        ({"pattern": 38.901}, "must be '38.901'"),
        ({"pattern": "cosine"}, "at least 3.02"),
        ({"pattern": "38.901", "gain_dbi": 8}, "leave gain_dbi out"),
        ({"antennas": 0}, "antennas"),
        ({"antennas": (2, 2, 2)}, "two counts"),
        ({"spacing_wavelengths": 0}, "spacing_wavelengths"),
    ],
)
@pytest.mark.parametrize("node", [DFBS, Users])
def test_bad_antennas_are_refused_by_their_cause(node, options, cause):
    with pytest.raises(InputError, match=f"{node.__name__}.*{cause}"):
        node((1, 2, 3), **options)


def test_the_limits_count_all_antennas_of_the_users():
    with pytest.raises(InputError, match="antennas counted, is 260"):
        Users([(20, k, 1) for k in range(65)], antennas=4)
    with pytest.raises(InputError, match="subcarriers x"):
        street(users=Users(PLACES, antennas=64), band=OFDM(100e6, 4096))
    with pytest.raises(InputError, match="User 1 look_at is its own position"):
        street(users=Users(PLACES, antennas=2, look_at=PLACES[1]))
