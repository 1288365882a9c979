import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from isacsim import Configuration, Diagonal, FullyConnected, GroupConnected, InputError, TreeConnected, Varactor
from tests import slow_circuits


def phi(part, picofarads, hertz):
    capacitance = np.atleast_2d(picofarads) * 1e-12
    return Configuration.from_capacitance(capacitance, np.ones((1, 1)), part, hertz).scattering_matrix().numpy()


def in_free_space(part, picofarads, hertz):
    """The reflection against 377 ohm, from that against 50."""
    admittance = (1 - (at_50 := phi(part, picofarads, hertz)[0, 0])) / (1 + at_50) * 377 / 50
    reflection = (1 - admittance) / (1 + admittance)
    return abs(reflection), np.angle(reflection, deg=True)


@pytest.mark.parametrize(
    ("resistance", "hertz", "picofarads", "expected"),
    [
        (1, 3e9, 0.79, (0.8807, 91.37)),
        (1, 3e9, 0.88, (0.7095, -0.23)),
        (1, 3e9, 2.2, (0.9911, -175.70)),
        (2.5, 2.4e9, 0.47, (0.9979, 164.00)),
        (2.5, 2.4e9, 2.35, (0.9551, -170.25)),
    ],
)
def test_one_element_reflects_as_published_parts_do(resistance, hertz, picofarads, expected):
    amplitude, degrees = in_free_space(Varactor(resistance, (0.4, 2.4), 2.5, 0.7), picofarads, hertz)
    assert amplitude == pytest.approx(expected[0], abs=1e-4)
    assert degrees == pytest.approx(expected[1], abs=0.01)


def test_the_amplitude_dips_at_resonance():
    grid = np.arange(1.3, 1.5, 0.001)
    amplitudes = [in_free_space(Varactor(2.5, (0.47, 2.35), 2.5, 0.7), c, 2.4e9)[0] for c in grid]
    assert (min(amplitudes), grid[np.argmin(amplitudes)]) == pytest.approx((0.1978, 1.385), abs=1e-3)


def test_a_lossless_part_spans_its_susceptances_and_a_lossy_one_still_conducts_when_off():
    ends = Varactor(0, (0.2, 3), 2.5, 0.7).admittance(torch.tensor([0.2e-12, 3e-12], dtype=torch.float64), 2.4e9) / 50
    np.testing.assert_allclose(ends, [-0.0234j, 0.0601j], atol=1e-4)
    off = complex(Varactor().admittance(torch.tensor(0.656e-12, dtype=torch.float64), 2.4e9)) / 50
    assert off.real == pytest.approx(0.305e-3, abs=1e-6)
    assert abs(off.imag) < 2e-5


def test_two_ports_scatter_as_their_circuit_does():
    capacitances = [[1, 0.5], [0.5, 2]]
    expected = [[0.8331 - 0.3329j, -0.1152 - 0.0750j], [-0.1152 - 0.0750j, -0.3365 - 0.7779j]]
    np.testing.assert_allclose(phi(Varactor(), capacitances, 2.4e9), expected, atol=1e-4)
    assert phi(Varactor(), capacitances, 2.55e9)[0, 0] == pytest.approx(0.6806 - 0.5902j, abs=1e-4)


@given(st.integers(0, 10**6), st.floats(0, 20), st.floats(1e9, 6e9))
def test_any_setting_is_passive_reciprocal_and_on_its_circle(seed, resistance, hertz):
    rng, part = np.random.default_rng(seed), Varactor(resistance)
    upper = np.triu(rng.uniform(0.35, 3.2, (5, 5)) * (rng.random((5, 5)) < 0.6))
    matrix = phi(part, picofarads := upper + np.triu(upper, 1).T, hertz)
    np.testing.assert_allclose(matrix, slow_circuits.scattering(part, picofarads * 1e-12, hertz), atol=1e-8)
    np.testing.assert_allclose(matrix, matrix.T, atol=1e-9)
    assert np.linalg.norm(matrix, 2) <= 1 + 1e-9
    if resistance > 0.01:
        centre = 1 / (2 * resistance) - 1j / (2 * np.pi * hertz * 6e-9)
        radius = abs(complex(part.admittance(torch.tensor(1e-12, dtype=torch.float64), hertz)) / 50 - centre)
        assert radius == pytest.approx(1 / (2 * resistance))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Varactor(capacitance_pf=(3, 1)), "empty range"),
        (lambda: Varactor(capacitance_pf=(1, 1)), "empty range"),
        (lambda: Varactor(capacitance_pf=1), "two numbers"),
        (lambda: Varactor(capacitance_pf=(0, 1)), "above zero"),
        (lambda: Varactor(-1), "resistance_ohm"),
        (lambda: Varactor(parallel_nh=float("nan")), "parallel_nh"),
        (lambda: Diagonal(2, Varactor()), "bits and a Varactor"),
        (lambda: TreeConnected(Varactor), "call it"),
        (lambda: GroupConnected(2, component="varactor"), "Varactor"),
        (lambda: FullyConnected(component=Varactor()).group_size(1024), "past the limit"),
        (lambda: Configuration.from_capacitance([[1e-12, 0], [1e-12, 1e-12]], [[1]], Varactor(), 2e9), "symmetric"),
        (lambda: Configuration.from_phases([0], [[1]]).capacitance_matrix(), "no capacitances"),
    ],
)
def test_bad_parts_are_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
