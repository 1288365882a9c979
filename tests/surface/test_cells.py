"""Measured states, amplifiers and unit cells, as descriptions and as rules for a scattering matrix."""

import numpy as np
import pytest
import scipy
import torch

from isacsim import (
    Amplifier,
    BandConnected,
    Configuration,
    Diagonal,
    EntryPhases,
    FullyConnected,
    InputError,
    PowerModel,
    States,
    Varactor,
)
from isacsim.surface.scattering import Scattering
from tests.slow_surfaces import UNIT_CELL, unit_cell_coefficients


def reflected(part, picofarads, carrier_hz):
    config = Configuration.from_capacitance(np.diag(picofarads) * 1e-12, np.ones((1, 1)), part, carrier_hz)
    return config.scattering_matrix().diagonal().numpy()


def test_a_unit_cell_that_faces_free_space_dips_to_a_fifth():
    picofarads = np.linspace(0.47, 2.35, 400)
    found = reflected(UNIT_CELL, picofarads, 2.4e9)
    np.testing.assert_allclose(found, unit_cell_coefficients(picofarads * 1e-12))
    assert (abs(found).min(), picofarads[abs(found).argmin()]) == pytest.approx((0.1978, 1.385), abs=3e-3)
    assert UNIT_CELL.least_amplitude(2.4e9) == pytest.approx(0.1978, abs=3e-3)
    np.testing.assert_allclose(abs(found[[0, -1]]), [0.9979, 0.9551], atol=1e-4)
    np.testing.assert_allclose(np.angle(found[[0, -1]], deg=True), [164.00, -170.25], atol=0.01)


def test_a_unit_cell_gives_the_coefficients_of_bjornsons_code():
    found = reflected(Varactor(1, (0.79, 2.2), 2.5, 0.7, reference_ohm=377), [0.79, 0.88, 2.2], 3e9)
    np.testing.assert_allclose(abs(found), [0.8807, 0.7095, 0.9911], atol=1e-4)
    np.testing.assert_allclose(np.angle(found, deg=True), [91.37, -0.23, -175.70], atol=0.01)


def test_states_are_the_same_from_a_list_an_array_a_tensor_or_matlab(tmp_path):
    values = [0.5, -0.75 + 0.125j]
    scipy.io.savemat(tmp_path / "tile.mat", {"gamma": values})
    stored = scipy.io.loadmat(tmp_path / "tile.mat")["gamma"]
    given = [tuple(values), np.array(values), torch.tensor(values), stored, stored.T]
    assert {States(each) for each in given} == {States(values)}


@pytest.mark.parametrize(("count", "bits"), [(1, 0), (2, 1), (3, 2), (4, 2), (5, 3)])
def test_states_cost_the_bits_that_number_them(count, bits):
    architecture = Diagonal(component=States(np.exp(1j * np.arange(count))))
    assert (architecture.control_bits(10), architecture.components(10)) == (10 * bits, 10)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: States([]), "is empty"),
        (lambda: States([0.9, 1.01j]), "State 1 of States is active"),
        (lambda: States([0, 180]), "not dB or degrees"),
        (lambda: States([0.5, np.nan]), "finite"),
        (lambda: States([(0.9, 0), (0.7, 3.1)]), "one finite complex number for each state"),
        (lambda: States(0.9), "must be a list"),
        (lambda: States(["on", "off"]), "array of numbers"),
        (lambda: States([0.5] * 257), "past the limit of 256"),
        (lambda: Amplifier(0), "gain_db must be above zero"),
        (lambda: Amplifier(1000), "gain_db must lie in"),
        (lambda: Varactor(reference_ohm=0), "reference_ohm must be above zero"),
        (lambda: Diagonal(1, States([1, -1])), "both bits and States"),
        (lambda: Diagonal(component=Amplifier), "call it"),
        (lambda: FullyConnected(component=Amplifier()), "FullyConnected cannot have Amplifier"),
        (lambda: BandConnected(1, States([1])), "BandConnected cannot have States"),
        (lambda: EntryPhases(component=States([1])), "EntryPhases cannot have States"),
        (lambda: PowerModel(efficiency=50), "efficiency must lie in"),
        (lambda: PowerModel(component_w=-1), "component_w must lie in"),
        (lambda: PowerModel(total_w=0), "total_w"),
    ],
)
def test_a_part_that_cannot_be_built_is_refused_with_its_cause(make, words):
    with pytest.raises(InputError, match=words):
        make()


@pytest.mark.parametrize(
    ("component", "allowed", "forbidden", "rule"),
    [
        (States([0.9, -0.7j]), [0.9, -0.7j], [0.9, -0.7], "none of its states"),
        (Amplifier(20), [10j, 0.01], [10.01j, 1], "above its limit"),
    ],
)
def test_a_diagonal_keeps_to_what_its_component_can_do(component, allowed, forbidden, rule):
    def broken(matrix):
        scattering = Scattering(torch.tensor(matrix + 0j)[None])
        return [name for name, defect in Diagonal(component=component).defects(scattering) if defect > 2e-5]

    assert broken(np.diag(allowed)) == []
    assert rule in broken(np.diag(forbidden))[0]
    assert broken(np.diag(allowed) + np.eye(2)[::-1]) == ["couples elements that are not connected"]
