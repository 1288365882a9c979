"""Channels from memory or a file, at the edges of what they may hold."""

import json
import warnings

import numpy as np
import pytest
import scipy.io
import torch

from isacsim import (
    OFDM,
    Alternating,
    Channels,
    Diagonal,
    FullyConnected,
    InputError,
    MaxMinSINR,
    PenaltyAlternating,
    Scenario,
    SumRate,
    ValidityWarning,
    WeightedSNRdB,
    load,
    read_channels,
    simulate,
)
from isacsim.cli import main
from tests.draws import gaussian
from tests.hardware import passive_matrix
from tests.scenes import assert_same_snrs, db

G, H = 1e-3 * gaussian(np.random.default_rng(0), 5, 2), 1e-3 * gaussian(np.random.default_rng(1), 1, 5)
OHMS = (73 + 42j) * np.eye(5) + (-12.5 - 30j) * (np.eye(5, k=1) + np.eye(5, k=-1))
COUPLING = (OHMS - 50 * np.eye(5)) @ np.linalg.inv(OHMS + 50 * np.eye(5))
OFFSETS = OFDM(20e6, 8).offsets_hz


def recorded_warning(make):
    """The one warning that making and running these channels gives. The result must hold it too."""
    with pytest.warns(ValidityWarning) as caught:
        result = simulate(Scenario(make(), {"D": Diagonal()}))
    (text,) = (str(each.message) for each in caught)
    assert json.loads(result.warnings) == [text]
    return text


def flat(offsets_hz, **more):
    return Channels(G * np.ones((len(offsets_hz), 1, 1)), H, offsets_hz=offsets_hz, **more)


@pytest.mark.parametrize(("kind", "matrix"), [("impedance", OHMS), ("Admittance", np.linalg.inv(OHMS))])
def test_coupling_in_ohms_or_siemens_is_converted_from_memory_and_from_a_file(kind, matrix, tmp_path):
    np.testing.assert_allclose(Channels(G, H, ris_ris=matrix, coupling_as=kind).ris_ris, COUPLING, atol=1e-12)
    scipy.io.savemat(tmp_path / "c.mat", {"dfbs_ris": G, "ris_users": H, "M": matrix})
    assert main([str(tmp_path / "c.mat"), "--map", "ris_ris=M", "--coupling-as", kind, "--out", str(tmp_path)]) == 0
    assert_same_snrs(load(tmp_path), simulate(Scenario(Channels(G, H, ris_ris=COUPLING))))


def test_coupling_in_ohms_or_siemens_is_never_silently_taken_for_scattering():
    assert 'coupling_as="impedance" or "admittance"' in recorded_warning(
        lambda: Channels(G, H, ris_ris=np.linalg.inv(OHMS))
    )
    with pytest.raises(InputError, match='coupling_as="impedance"'):
        Channels(G, H, ris_ris=OHMS)
    Channels(G, H, ris_ris=np.linalg.inv(OHMS), coupling_as="scattering")


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ({"ris_ris": -OHMS, "coupling_as": "impedance"}, "check its signs"),
        ({"ris_ris": -50 * np.eye(5), "coupling_as": "impedance"}, "active network"),
        ({"ris_ris": OHMS, "coupling_as": "ohms"}, "'scattering', 'impedance' or 'admittance'"),
        ({"coupling_as": "impedance"}, "no coupling"),
    ],
)
def test_a_coupling_that_cannot_be_what_it_is_said_to_be_is_refused(more, cause):
    with pytest.raises(InputError, match=cause):
        Channels(G, H, **more)


def test_a_barely_active_coupling_from_memory_is_made_passive():
    coupling = passive_matrix(np.random.default_rng(0), 5, norm=10 ** (0.05 / 20))
    # Power balance: no link reaches a wave that the array gives back whole.
    coupling, feed, to_users = np.pad(coupling, (0, 5)), np.pad(G, ((5, 0), (0, 0))), np.pad(H, ((0, 0), (5, 0)))
    assert "by 0.05 dB" in recorded_warning(lambda: Channels(feed, to_users, ris_ris=coupling))
    with warnings.catch_warnings(action="ignore"):
        assert torch.linalg.matrix_norm(Channels(feed, to_users, ris_ris=coupling).ris_ris, 2) == pytest.approx(
            1, abs=1e-12
        )


@pytest.mark.parametrize("carrier_hz", [2.4e9, None])
def test_absolute_frequencies_as_offsets_are_named_and_offsets_from_the_carrier_up_are_not(carrier_hz):
    assert "subtract the carrier" in recorded_warning(lambda: flat(OFFSETS + 2.4e9, carrier_hz=carrier_hz))
    simulate(Scenario(flat(OFFSETS - OFFSETS[0], carrier_hz=carrier_hz), {"D": Diagonal()}))


def test_offsets_in_megahertz_are_named():
    assert "in MHz" in recorded_warning(lambda: flat(OFFSETS / 1e6, carrier_hz=2.4e9))


def test_noise_below_the_thermal_noise_of_given_subcarriers_is_named_and_a_noise_figure_sets_it(tmp_path):
    assert "noise figure of -6.0 dB" in recorded_warning(lambda: flat(5 * OFFSETS))
    np.savez(tmp_path / "c.npz", dfbs_ris=G * np.ones((8, 1, 1)), ris_users=H, offsets_hz=5 * OFFSETS, user_noise_w=1)
    channels = read_channels(tmp_path / "c.npz", noise_figure_db=7)
    assert db([channels.user_noise_w, channels.radar_noise_w]) + 30 == pytest.approx(-174 + 80 + 7, abs=0.03)
    with pytest.raises(InputError, match="needs a bandwidth"):
        read_channels(tmp_path / "c.npz", {"offsets_hz": None}, noise_figure_db=7)
    with pytest.raises(InputError, match="not both"):
        read_channels(tmp_path / "c.npz", noise_dbm=-90, noise_figure_db=7)


@pytest.mark.parametrize(
    ("name", "values"), [("frequencies", OFFSETS), ("f", OFFSETS / 1e9 + 2.4), ("axis", OFFSETS + 2.4e9)]
)
@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_a_spare_vector_of_frequencies_as_long_as_the_realisations_is_named(tmp_path, name, values, suffix):
    path, feeds = tmp_path / f"c.{suffix}", G * np.ones((8, 1, 1))
    if suffix == "npz":
        np.savez(path, dfbs_ris=feeds, ris_users=H, **{name: values})
    else:
        scipy.io.savemat(path, {"run": {"dfbs_ris": np.moveaxis(feeds, 0, -1), "ris_users": H, name: values}})
        name = f"run.{name}"
    assert f"--map offsets_hz={name} " in recorded_warning(lambda: read_channels(path))
    assert read_channels(path, {"offsets_hz": None}).batch_shape == (8,)


def test_other_spare_vectors_are_not_taken_for_frequencies(tmp_path):
    spare = {"snr_db": np.arange(8) * 5, "times": np.arange(8) * 1e-3, "frequencies": np.arange(7) * 1e6}
    np.savez(tmp_path / "c.npz", dfbs_ris=G * np.ones((8, 1, 1)), ris_users=H, **spare)
    assert read_channels(tmp_path / "c.npz").batch_shape == (8,)


@pytest.mark.parametrize(
    ("links", "more", "cause"),
    [
        ((1e100 * G, 1e100 * H), {}, "dfbs_ris holds an entry of size .*, past the limit"),
        ((1e-200 * G, 1e200 * H), {}, "ris_users holds an entry"),
        ((1e17 * G, 1e17 * H), {}, "a user an SNR of about 6.. dB"),
        ((G, H), {"user_noise_w": 1e-300}, "a user an SNR"),
        ((1e9 * G, None, None, 1e9 * H), {}, "the radar an SNR"),
        ((G, None, None, H), {"reflectivity": 1e100}, "reflectivity holds"),
    ],
)
def test_finite_channels_that_would_overflow_are_refused_by_name(links, more, cause):
    with pytest.raises(InputError, match=cause):
        Channels(*links, **more)


@pytest.mark.parametrize(
    ("controller", "objective"),
    [(Alternating(), each) for each in (WeightedSNRdB(), SumRate(0), MaxMinSINR())]
    + [(Alternating("rzf"), WeightedSNRdB()), (PenaltyAlternating(), WeightedSNRdB())],
)
def test_channels_just_within_the_limits_give_finite_designs(controller, objective):
    rng = np.random.default_rng(0)
    channels = Channels(
        3e14 * gaussian(rng, 17, 3), 1e3 * gaussian(rng, 2, 17), ris_targets=2e-6 * gaussian(rng, 1, 17)
    )
    for config in controller.designs(channels, [Diagonal(), FullyConnected()], objective):
        assert 0 < objective(channels, config) < np.inf
