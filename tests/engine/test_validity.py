"""Inputs that cannot be meant get one warning, and clean ones none. Any other warning fails a test."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
import scipy.constants

from isacsim import (
    BDRIS,
    DFBS,
    OFDM,
    TR38901,
    Blocker,
    Channels,
    Deployment,
    EntryPhases,
    FreeSpace,
    InputError,
    Knowledge,
    PenaltyAlternating,
    Rayleigh,
    Rician,
    Scenario,
    Target,
    Users,
    ValidityWarning,
    iterate,
    read_channels,
    simulate,
)
from isacsim.cli import main
from tests.scenes import SMALL_FILE, WALL, small, street

USER = [(25, 2, 1.5)]
NOISE_FIGURES = {
    "dfbs": DFBS((0, 0, 8), 2, noise_figure_db=0),
    "users": Users(USER, noise_figure_db=9),
    "band": OFDM(1e6, 64),
}
CLOSE = {
    "dfbs": DFBS((-1.4, 1.4, 0), (8, 8), gain_dbi=10),
    "ris": BDRIS((0, 0, 0), (24, 24), (0, 1, 0)),
    "users": Users([(0.3, 0.4, 0)], gain_dbi=15),
    "targets": [],
    "blockers": [],
    "propagation": FreeSpace(spherical=True),
}


def surface(look_at=(15, 0, 5), position=(15, 15, 5), **more):
    return BDRIS(position, (2, 2), look_at, **more)


def only_warning(run):
    with pytest.warns(ValidityWarning) as caught:
        result = run()
    (warning,) = caught
    return str(warning.message), result


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"ris": surface((15, 30, 5))}, "faces away from the DFBS"),
        ({"ris": surface((0, 15, 5))}, "faces away from every user and target"),
        ({"blockers": [WALL, Blocker((10, 14.9, 0), (20, 25, 9))]}, "inside a blocker"),
        ({"blockers": [Blocker((10, 14.9, 0), (20, 25, 9), 20)]}, "inside a blocker"),
        ({"blockers": [Blocker((10, 13, 0), (20, 14, 9))]}, "cut off from the DFBS"),
        ({"users": Users(USER, noise_dbm=1e-13)}, "in watts, write -100; in mW, -130"),
        ({"users": Users(USER, noise_dbm=100)}, "sign missing"),
        ({"dfbs": DFBS((0, 0, 8), noise_dbm=-174)}, "density"),
        ({"dfbs": DFBS((0, 0, 8), power_dbm=200)}, "in watts, write 53; in mW, 23"),
        ({"dfbs": DFBS((0, 0, 8), power_dbm=0.1)}, "in watts, write 20"),
        ({"users": Users(USER, gain_dbi=31.6)}, "ratio, write 15"),
        ({"targets": [Target((20, 6, 1.5), rcs_dbsm=100)]}, "ratio, write 20"),
        ({"propagation": Rician(100)}, "ratio, write 20"),
        ({"ris": surface(spacing_wavelengths=0.043)}, "metres, write 0.5"),
        ({"carrier_hz": 9e8, "dfbs": DFBS((0, 0, 8), 2, spacing_wavelengths=0.166)}, "metres, write 0.5"),
        ({"dfbs": DFBS((0, 0, 8), 128)}, "128 x 1 array of the DFBS begins at 702 m"),
        ({"propagation": TR38901("UMa")}, "25 m high .* is at 8 m"),
        ({"dfbs": DFBS((0, 0, 40)), "propagation": TR38901("UMi")}, "10 m high .* is at 40 m"),
        (CLOSE, "users receive .* times the power that was sent"),
    ],
)
def test_a_slip_gets_one_warning_that_names_it_and_the_result_records_it(changes, words):
    text, result = only_warning(lambda: simulate(small(street(**changes), trials=1), chunk=2))
    assert re.search(words, text)
    assert json.loads(result.warnings) == [text]


@pytest.mark.parametrize(
    "scenario",
    [
        small(street(blockers=[Blocker((10, 15, 0), (20, 25, 9))])),
        small(street(ris=surface(spacing_wavelengths=0.125), dfbs=DFBS((0, 0, 8), power_dbm=0))),
        small(street(dfbs=DFBS((0, 0, 8), 128), propagation=Rician(spherical=True))),
        small(street(ris=surface((15, 30, 5))), deployments={"no RIS": None}),
        small(street(users=Users([(25, 16, 1.5)], (0, -1, 0)), targets=[]), frame_s=1),
        small(street(dfbs=DFBS((0, 0, 25)), propagation=TR38901("UMa"))),
        small(street(propagation=Rayleigh(), targets=[Target((20, 6, 1.5), rcs_dbsm=50)])),
        small(street(**CLOSE | {"users": Users([(3, 4, 0)])}), deployments={"no RIS": None}),
    ],
)
def test_a_scene_that_may_be_meant_is_silent(scenario):
    assert json.loads(simulate(scenario).warnings) == []


def test_frame_by_frame_too_much_power_is_named_once():
    assert "times the power" in only_warning(lambda: list(iterate(small(street(**CLOSE)))))[0]


def test_a_surface_that_is_marked_as_amplifying_may_give_out_more_than_was_sent():
    channels = Channels(np.full((16, 1), 0.15), np.full((1, 16), 0.15))
    amplifier = Deployment(PenaltyAlternating(), architecture=EntryPhases(passive=False))
    assert simulate(Scenario(channels, {"as printed": amplifier})).snr_c * 1e-13 > 1


def test_normalised_channels_warn_once_from_memory_and_from_a_file(tmp_path):
    np.savez(tmp_path / "c.npz", dfbs_ris=np.ones((4, 2)), ris_users=np.ones((1, 4)))
    for make in (lambda: Channels(np.ones((4, 2)), np.ones((1, 4))), lambda: read_channels(tmp_path / "c.npz")):
        text, result = only_warning(lambda make=make: simulate(Scenario(make())))
        assert "looks normalised" in text
        assert json.loads(result.warnings) == [text]


@pytest.mark.parametrize(("nmse_db", "words"), [(20, "Was -20 meant"), (0.01, "ratio, write -20")])
def test_an_error_above_the_channel_is_named_once(nmse_db, words):
    text, result = only_warning(lambda: simulate(small(knowledge=Knowledge(nmse_db))))
    assert words in text
    assert json.loads(result.warnings) == [text]


@pytest.mark.filterwarnings("always::isacsim.ValidityWarning")
def test_the_terminal_and_the_report_show_a_warning_once(tmp_path, capsys):
    (tmp_path / "s.py").write_text(SMALL_FILE.replace("(15, 0, 5)", "(15, 30, 5)"))
    assert (
        main(
            [str(tmp_path / "s.py"), "--out", str(tmp_path), "--frames", "1", "--export", "npz", "--beam-pattern", "0"]
        )
        == 0
    )
    assert capsys.readouterr().err.count("serves nobody") == 1
    assert (tmp_path / "report.html").read_text().count("serves nobody") == 1


@pytest.mark.parametrize("name", ["users", "dfbs"])
def test_noise_below_the_thermal_noise_of_a_band_is_named(name):
    quiet, noisy = street(), street(**NOISE_FIGURES)
    scene = replace(noisy, band=OFDM(60e6, 64), **{name: getattr(quiet, name)})
    text, _ = only_warning(lambda: simulate(small(scene, deployments={"no RIS": None}, frames=1)))
    assert "thermal noise in 60 MHz, which is -96.2 dBm. That is a noise figure of -3.8 dB" in text


def test_a_noise_figure_sets_the_noise_that_far_above_ktb_in_any_band():
    for bandwidth_hz in (1e6, 1e8):
        frame = next(iterate(small(street(**NOISE_FIGURES | {"band": OFDM(bandwidth_hz, 64)}), frames=1)))
        thermal_w = scipy.constants.k * 290 * bandwidth_hz
        assert frame.channels.user_noise_w / thermal_w == pytest.approx(10**0.9)
        assert frame.channels.radar_noise_w / thermal_w == pytest.approx(1)


def test_a_noise_figure_needs_a_band_and_no_other_noise():
    with pytest.raises(InputError, match="noise_figure_db needs a bandwidth"):
        street(**NOISE_FIGURES | {"band": None})
    with pytest.raises(InputError, match="both noise_dbm and noise_figure_db"):
        Users(USER, noise_dbm=-90, noise_figure_db=7)


def test_a_sweep_that_turns_the_dfbs_with_the_surface_is_named():
    def scenario(x=15, z=5, antennas=4, look_at=None):
        scene = street(dfbs=DFBS((0, 0, 8), antennas, look_at=look_at), ris=surface((x, 0, 5), (x, 15, z)))
        return small(scene, deployments={"no RIS": None}, frames=1, trials=1)

    assert "look_at" in only_warning(lambda: simulate(scenario, sweep={"x": [10, 20]}))[0]
    for unchanged in ({"look_at": [(9, 9, 9)], "x": [10, 20]}, {"antennas": [1], "x": [10, 20]}, {"z": [4, 6]}):
        assert json.loads(simulate(scenario, sweep=unchanged).warnings) == []
