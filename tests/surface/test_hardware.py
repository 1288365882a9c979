import dataclasses
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isacsim import (
    BandConnected,
    Configuration,
    ControllerError,
    Deployment,
    Diagonal,
    EntryPhases,
    FullyConnected,
    GroupConnected,
    InputError,
    PenaltyAlternating,
    TreeConnected,
    simulate,
)
from isacsim.report.publish import publish
from tests.scenes import db, small, street

BEAM = np.full((4, 1), 0.5)


@pytest.mark.parametrize(
    ("architecture", "components", "bits"),
    [
        (Diagonal(), 64, math.inf),
        (Diagonal(2), 64, 128),
        (GroupConnected(4, 3), 160, 480),
        (TreeConnected(), 127, math.inf),
        (BandConnected(3), 250, math.inf),
        (FullyConnected(1), 2080, 2080),
        (EntryPhases(5), 2080, 6240),
    ],
)
def test_components_and_control_bits_at_64_elements(architecture, components, bits):
    assert (architecture.components(64), architecture.control_bits(64)) == (components, bits)


@given(st.integers(1, 6), st.integers(0, 100))
def test_a_susceptance_comes_back_from_its_scattering_matrix(elements, seed):
    b = np.random.default_rng(seed).normal(size=(elements, elements)) / 50
    b = b + b.T
    phi = np.linalg.solve(np.eye(elements) + 50j * b, np.eye(elements) - 50j * b)
    np.testing.assert_allclose(Configuration.from_susceptance(b, BEAM).scattering_matrix(), phi, atol=1e-12)
    np.testing.assert_allclose(Configuration(phi, BEAM).susceptance_matrix(), b, atol=1e-10)


def test_a_diagonal_codebook_gives_the_phase_levels():
    book = 50 * Diagonal(3).codebook(16)[0]
    phases = np.sort(-2 * np.arctan(book))
    np.testing.assert_allclose(phases, np.pi / 4 * np.arange(-4, 4), atol=1e-12)


@pytest.mark.parametrize(
    ("phi", "message"), [(np.diag([1, -1]), "short circuit"), (np.eye(2) / 2, "no lossless network")]
)
def test_a_matrix_with_no_finite_susceptance_says_why(phi, message):
    with pytest.raises(InputError, match=message):
        Configuration(phi, BEAM).susceptance_matrix()


@pytest.mark.parametrize(
    "make",
    [
        lambda: Diagonal(0),
        lambda: Diagonal(17),
        lambda: GroupConnected(0),
        lambda: BandConnected(-1),
        lambda: EntryPhases(1),
        lambda: EntryPhases(4, "no"),
    ],
)
def test_impossible_hardware_is_refused(make):
    with pytest.raises(InputError):
        make()


def network(entry, value=0.013):
    b = np.zeros((12, 12))
    b[entry] = b[entry[::-1]] = value
    return Configuration.from_susceptance(b, BEAM).scattering_matrix()


@pytest.mark.parametrize(
    ("architecture", "phi", "message"),
    [
        (GroupConnected(2), network((1, 2)), "couples elements"),
        (TreeConnected(), network((0, 2)), "beyond its width"),
        (Diagonal(2), network((0, 0)), "between its levels"),
        (GroupConnected(2, 2), network((0, 1)), "outside its codebook"),
        (EntryPhases(2), np.ones((12, 12)), "amplifies"),
        (EntryPhases(2), np.full((12, 12), 0.01j), "outside its alphabet"),
    ],
)
def test_a_users_design_is_held_to_its_architecture(architecture, phi, message):
    mine = Deployment(lambda *_: Configuration(phi, BEAM), architecture=architecture)
    with pytest.raises(ControllerError, match=message):
        simulate(small(deployments={"mine": mine}))


def test_a_users_dense_matrix_of_a_band_network_is_accepted():
    mine = Deployment(lambda *_: Configuration(network((3, 4)), BEAM), architecture=TreeConnected())
    assert simulate(small(deployments={"mine": mine})).tunable_components.item() == 23


def test_insertion_loss_counts_once_for_users_and_twice_for_the_echo():
    scene = street()
    lossy = dataclasses.replace(scene.ris, insertion_loss_db=1.5)
    result = simulate(small(scene, deployments={"ideal": FullyConnected(), "lossy": Deployment(ris=lossy)}))
    for name, loss in (("snr_c", 1.5), ("snr_r", 3.0)):
        np.testing.assert_allclose(db(result[name][0] / result[name][1]), loss, atol=1e-3)


def test_an_amplifying_surface_is_marked_in_every_table_and_figure(tmp_path):
    printed = Deployment(PenaltyAlternating(), architecture=EntryPhases(4, passive=False))
    result = simulate(small(deployments={"D-RIS": Diagonal(), "printed": printed}))
    assert result.is_passive.values.tolist() == [True, False]
    assert (result.objective <= result.objective_bound).all()
    texts = [publish("run", result, tmp_path), *((tmp_path / n).read_text() for n in ("summary.csv", "report.html"))]
    assert all("printed (not passive)" in text for text in texts)


def test_a_scenario_refuses_a_mismatch_before_it_runs():
    with pytest.raises(InputError, match=r"'paper'.*PenaltyAlternating"):
        small(deployments={"paper": EntryPhases(4)})
