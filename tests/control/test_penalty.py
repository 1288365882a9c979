import numpy as np
import pytest
import torch

from isacsim import Alternating, Channels, Configuration, Diagonal, FullyConnected, PenaltyAlternating, WeightedSNR, snr
from isacsim.control.optimisation.merit import merit_for
from isacsim.control.penalty import controller as penalty
from isacsim.control.penalty.updates import EntryMap, power_iterations, quadratic_slope
from isacsim.metrics.links import Links
from isacsim.surface.network import nearest_level
from tests.dense_forms import DenseForms
from tests.draws import draw, fixed_precoder, gaussian
from tests.scenes import db

L, BETA = 5, 0.3


@pytest.fixture
def problem():
    rng = np.random.default_rng(0)
    g, h, f, a = (gaussian(rng, 1, *shape) for shape in ((L, 3), (2, L), (2, 3), (1, L)))
    channels = Channels(g, h, f, a, reflectivity=0.7j, user_noise_w=0.4, radar_noise_w=3)
    links = Links.of(channels)
    entries = EntryMap(links.direct[:, None], links.outgoing[:, None], links.incoming[:, None], diagonal=False)
    precoder = torch.as_tensor(fixed_precoder(3, 2))
    phis = [torch.as_tensor(x + x.T).sgn() for x in gaussian(rng, 3, L, L)]
    return channels[0], entries, precoder, DenseForms(channels[0], precoder), phis


def row_weights(entries, phi_0):
    heard = entries.effective(phi_0)[..., 2:, :].abs().square().sum(-1)
    return torch.cat([torch.full((1, 1, 2), 1 - BETA, dtype=torch.float64), BETA * heard], -1)


def test_the_dense_forms_give_the_two_snrs(problem):
    channels, _, precoder, dense, (matrix, *_) = problem
    phi = dense.vech(matrix)
    snr_c, snr_r = snr(channels, Configuration(matrix, precoder))
    assert (phi.conj() @ dense.users @ phi + 2 * dense.linear.conj() @ phi).real + dense.constant == pytest.approx(
        snr_c
    )
    assert (phi.conj() @ dense.radar(matrix) @ phi).real == pytest.approx(snr_r)
    assert (phi.conj() @ dense.radar_for_latent(matrix) @ phi).real == pytest.approx(snr_r)


def test_matrix_free_phi_updates_equal_lemmas_1_and_2(problem):
    _, entries, precoder, dense, (matrix, phi_0, anchor) = problem
    form = BETA * dense.radar(phi_0) + (1 - BETA) * dense.users
    weights, phi = row_weights(entries, phi_0), dense.vech(matrix)
    slope = quadratic_slope(entries, matrix[None, None], weights, precoder)
    np.testing.assert_allclose(dense.vech(slope[0, 0]), form @ phi + (1 - BETA) * dense.linear, rtol=1e-10)
    linear, values = (1 - BETA) * dense.linear + 9 * dense.vech(anchor) / 2, []
    for _ in range(6):
        phi = (form @ phi + linear).sgn()
        values.append((phi.conj() @ (form @ phi + 2 * linear)).real)
    found = power_iterations(entries, matrix[None, None], weights, precoder, 9 * anchor, 1, 6, 0)
    np.testing.assert_allclose(dense.vech(found[0, 0]), phi, atol=1e-10)
    assert values == sorted(values)


def test_matrix_free_phi_0_updates_equal_the_dense_form(problem):
    _, entries, precoder, dense, (matrix, phi_0, _) = problem
    sent = (entries.effective(matrix) @ precoder).abs().square().sum(-1) * torch.tensor([0, 0, 1])
    slope = quadratic_slope(entries, phi_0[None, None], sent, None)
    np.testing.assert_allclose(dense.vech(slope[0, 0]), dense.radar_for_latent(matrix) @ dense.vech(phi_0), rtol=1e-10)


def test_the_phi_1_update_equals_exhaustive_search():
    phi = torch.as_tensor(gaussian(np.random.default_rng(1), 200))
    alphabet = torch.as_tensor(np.exp(2j * np.pi * np.arange(6) / 6))
    np.testing.assert_allclose(
        nearest_level(phi, 6), alphabet[(phi[:, None] * alphabet.conj()).real.argmax(1)], atol=1e-12
    )


@pytest.mark.parametrize("architecture", [Diagonal(), FullyConnected()])
@pytest.mark.parametrize("elements", [16, 64])
@pytest.mark.parametrize("precoder", [fixed_precoder(), "optimal"], ids=["fixed", "optimal"])
def test_algorithm_1_ends_within_1_db_of_alternating(architecture, elements, precoder):
    channels, objective = draw("rayleigh", elements, 5), WeightedSNR(0.5)
    ours, papers = (
        objective(channels, c(precoder)(channels, architecture, objective)) for c in (Alternating, PenaltyAlternating)
    )
    assert db(ours / papers).max() < 1


def test_algorithm_1_climbs_from_a_random_start_by_itself(monkeypatch):
    channels, objective, precoder = draw("rayleigh", 16, 5), WeightedSNR(0.5), fixed_precoder()
    noise = torch.as_tensor(gaussian(np.random.default_rng(2), 5, 1, 16, 16))
    phi, zero = (noise + noise.mT).sgn() / 4, torch.zeros(5, 1, dtype=torch.int32)
    start = penalty.Iterate(phi, phi, phi, phi, None, zero, zero.bool())
    monkeypatch.setattr(penalty, "_first_iterate", lambda *_: start)
    ours, papers = (
        objective(channels, c(precoder)(channels, FullyConnected(), objective))
        for c in (Alternating, PenaltyAlternating)
    )
    assert db(ours / objective(channels, Configuration(phi[:, 0], precoder))).min() > 4
    assert db(ours / papers).mean() < 1


def test_rising_penalties_close_the_constraints():
    links = Links.of(draw("rayleigh", 16, 3))
    controller = PenaltyAlternating(growth=1.2, tolerance=1e-9, max_iterations=60)
    first, *_, last = controller._iterate(
        links, merit_for(links.as_band(), WeightedSNR(), "optimal"), penalty.Form.of(FullyConnected(), 16)
    )
    for name in ("phi_0", "unitary"):
        before, after = ((getattr(state, name) - state.phi).norm() for state in (first, last))
        assert after < before / 4
