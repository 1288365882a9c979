import dataclasses
import itertools
import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from isacsim import (
    Alternating,
    BandConnected,
    Channels,
    Diagonal,
    EntryPhases,
    FullyConnected,
    GroupConnected,
    InputError,
    PenaltyAlternating,
    TreeConnected,
    WeightedSNR,
    WeightedSNRdB,
)
from isacsim.control.manifolds.susceptances import Susceptances
from isacsim.control.optimisation.problem import Point
from isacsim.control.verify import first_fault
from tests.control.test_alternating import reached
from tests.draws import KINDS, draw, fixed_precoder, gaussian, random_channels
from tests.exhaustive import exhaustive_search
from tests.problems import assert_gradient_matches_finite_differences, posed
from tests.scenes import db
from tests.slow_search import slow_search
from tests.watch import LargestTensor


def lone_user(draws, elements, direct=0.0, seed=0):
    rng = np.random.default_rng(seed)
    g, h, f = gaussian(rng, draws, elements, 1), gaussian(rng, draws, 1, elements), gaussian(rng, draws, 1, 1)
    return Channels(g, h, direct * f, user_noise_w=1)


def closed_form(channels, size):
    g, h = (x.reshape(len(x), -1, size).norm(dim=-1) for x in (channels.dfbs_ris, channels.ris_users))
    return db((channels.dfbs_users.abs().flatten() + (g * h).sum(-1)) ** 2)


@pytest.mark.parametrize(("size", "mean"), [(1, 2551.14), (2, 3225.82), (4, 3645.87), (8, 3878.99), (64, 4096)])
def test_groups_reach_the_closed_form_in_every_draw_and_the_rayleigh_mean(size, mean):
    channels = lone_user(1000, 64)
    levels = reached(channels, GroupConnected(size), WeightedSNR(0))
    np.testing.assert_allclose(levels, closed_form(channels, size), atol=1e-3)
    values = 10 ** (levels / 10)
    assert abs(values.mean() - mean) < 3 * values.std() / np.sqrt(len(values))


@pytest.mark.parametrize("direct", [0, 20])
@pytest.mark.parametrize("elements", [3, 32])
def test_tree_connected_equals_fully_connected_for_one_user(elements, direct):
    channels = lone_user(20, elements, direct)
    np.testing.assert_allclose(
        reached(channels, TreeConnected(), WeightedSNR(0)), closed_form(channels, elements), atol=1e-3
    )


@pytest.mark.parametrize(("antennas", "users"), [(8, 4), (2, 4)])
def test_the_stated_band_width_equals_fully_connected(antennas, users):
    channels = draw("rayleigh", 24, 4, antennas=antennas, users=users)
    band = BandConnected(2 * min(antennas, users + 1) - 1)
    full = reached(channels, FullyConnected(), WeightedSNRdB())
    np.testing.assert_allclose(reached(channels, band, WeightedSNRdB()), full, atol=0.02)


@pytest.mark.parametrize("kind", KINDS)
def test_groups_of_four_keep_up_with_a_slow_search(kind):
    channels = draw(kind, 16, 4, seed=5)
    slow = slow_search(channels, 4, WeightedSNRdB(), starts=8, steps=200).numpy()
    gap = slow - reached(channels, GroupConnected(4), WeightedSNRdB())
    assert gap.mean() > -0.3
    assert gap.clip(0).mean() < 0.1


def test_a_larger_nested_architecture_is_no_worse():
    channels = draw("two targets", 16, 6)
    chain = [Diagonal(), GroupConnected(2), TreeConnected(), BandConnected(2), FullyConnected()]
    levels = [reached(channels, architecture, WeightedSNRdB()) for architecture in chain]
    assert np.diff(levels, axis=0).min() > -0.02


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (GroupConnected(1), Diagonal()),
        (BandConnected(0), Diagonal()),
        (GroupConnected(6), FullyConnected()),
        (BandConnected(9), FullyConnected()),
    ],
)
def test_the_ends_of_each_family_are_diagonal_and_fully_connected(one, other):
    channels = draw("rayleigh", 6, 3)
    np.testing.assert_array_equal(reached(channels, one, WeightedSNRdB()), reached(channels, other, WeightedSNRdB()))
    assert one.components(6) == other.components(6)


@pytest.mark.parametrize("bits", [1, 2, 3])
def test_quantised_phases_lose_no_more_than_rounding(bits):
    channels = lone_user(40, 128)
    loss = (closed_form(channels, 1) - reached(channels, Diagonal(bits), WeightedSNR(0))).mean()
    rounding = -db(np.sinc(2.0**-bits) ** 2)
    assert 0.7 * rounding < loss < rounding


@pytest.mark.parametrize(("bits", "elements"), [(1, 8), (2, 6)])
@pytest.mark.parametrize(("precoder", "objective"), [(None, WeightedSNR(1e-3)), (fixed_precoder(), WeightedSNRdB())])
def test_quantised_phases_come_close_to_exhaustive_search(bits, elements, precoder, objective):
    channels = draw("two targets", elements, 12)
    found = reached(channels, Diagonal(bits), objective, "optimal" if precoder is None else precoder)
    gap = exhaustive_search(channels, bits, objective, precoder) - found
    assert gap.min() > -1e-6
    assert gap.mean() < 0.1


def test_quantised_components_come_close_to_trying_every_network():
    channels, architecture = lone_user(20, 3, direct=1), FullyConnected(bits=2)
    book = 50 * np.array(list(itertools.product(*np.repeat(architecture.codebook(3), 3, axis=0))))
    g1, g2, g3, b12, b13, b23 = book.T
    x = np.array([[g1 + b12 + b13, -b12, -b13], [-b12, g2 + b12 + b23, -b23], [-b13, -b23, g3 + b13 + b23]]).T
    phi = np.linalg.solve(np.eye(3) + 1j * x, np.eye(3) - 1j * x)
    g, h, f = (link.numpy()[:, None] for link in (channels.dfbs_ris, channels.ris_users, channels.dfbs_users))
    gap = db(abs(f + h @ phi @ g).max((1, 2, 3)) ** 2) - reached(channels, architecture, WeightedSNR(0))
    assert gap.min() > -1e-6
    assert gap.mean() < 0.2


@pytest.mark.parametrize("size", [2, 8])
def test_each_further_bit_loses_less(size):
    channels = draw("rayleigh", 16, 4)
    means = [reached(channels, GroupConnected(size, bits), WeightedSNRdB()).mean() for bits in (1, 2, 4, 8, None)]
    assert np.diff(means[:-1]).min() > 0
    assert means[-1] - means[2] < 0.25
    assert abs(means[-1] - means[3]) < 0.05


@given(
    st.sampled_from(
        [
            GroupConnected(3),
            GroupConnected(2, 1),
            GroupConnected(3, 3),
            FullyConnected(2),
            Diagonal(1),
            Diagonal(3),
            TreeConnected(),
            BandConnected(2),
        ]
    ),
    st.tuples(st.integers(1, 3), st.integers(1, 3), st.integers(0, 2)),
    st.sampled_from([lambda x: x, torch.ones_like, torch.zeros_like]),
    st.sampled_from([(torch.complex128, 1e-10), (torch.complex64, 1e-5)]),
    st.sampled_from(["optimal", "rzf"]),
)
def test_every_design_is_unitary_and_within_its_architecture(architecture, sizes, change, precision, policy):
    base = random_channels(np.random.default_rng(sizes), 6, *sizes, batch=(2,))
    channels = Channels(*(change(getattr(base, f.name)).to(precision[0]) for f in dataclasses.fields(base)[:5]))
    with torch.device("meta"):
        config = Alternating(policy, max_iterations=20)(channels, architecture, WeightedSNRdB())
        assert first_fault(channels, architecture, config) is None
    phi = config.scattering_matrix()
    np.testing.assert_allclose(phi, phi.mT, atol=precision[1], rtol=0)
    np.testing.assert_allclose(phi.mH @ phi, torch.eye(6).expand(2, -1, -1), atol=precision[1], rtol=0)


@pytest.mark.parametrize(("size", "bits"), [(2, 1), (4, 3), (8, 4)])
def test_a_quantised_network_is_exactly_on_its_codebook(size, bits):
    architecture = GroupConnected(size, bits)
    config = Alternating()(draw("rayleigh", 8, 1)[0], architecture, WeightedSNRdB())
    b, inside = config.susceptance_matrix().numpy(), np.kron(np.eye(8 // size), np.ones((size, size))) > 0
    components = b.sum(1), -b[np.triu(inside, 1)]
    assert sum(map(len, components)) == architecture.components(8)
    assert not b[~inside].any()
    for values, levels in zip(components, architecture.codebook(8), strict=True):
        assert len(levels) == 2**bits
        assert abs(values[:, None] - levels).min(1).max() < 1e-15
    x = 50j * b
    np.testing.assert_allclose(config.scattering_matrix(), np.linalg.solve(np.eye(8) + x, np.eye(8) - x), atol=1e-12)


@pytest.mark.parametrize("controller", [Alternating(), PenaltyAlternating()])
def test_quantised_phases_are_multiples_of_the_step(controller):
    phi = controller(draw("rayleigh", 12, 3), Diagonal(2), WeightedSNRdB()).scattering_matrix().diagonal(0, 1, 2)
    np.testing.assert_allclose(phi**4, np.ones((3, 12)), atol=1e-14)


def test_a_band_design_has_a_banded_susceptance():
    config = Alternating()(draw("rayleigh", 12, 1)[0], BandConnected(2), WeightedSNRdB())
    b = config.susceptance_matrix().numpy()
    assert (
        np.count_nonzero(np.triu(b)) == np.count_nonzero(np.triu(b) - np.triu(b, 3)) == BandConnected(2).components(12)
    )
    x = 50j * b
    np.testing.assert_allclose(config.scattering_matrix(), np.linalg.solve(np.eye(12) + x, np.eye(12) - x), atol=1e-9)


def test_a_sparse_networks_gradient_matches_finite_differences():
    rng = np.random.default_rng(4)
    problem = posed(random_channels(rng, 7, 3, 2, 2, (1,)), WeightedSNRdB(), "rzf", lambda x: Susceptances.of(x, 2))
    x = torch.as_tensor(rng.normal(size=(1, 4, 7, 7))).triu().tril(2)
    assert_gradient_matches_finite_differences(problem, Point(Susceptances.with_response(x + x.mT)))


@pytest.mark.parametrize("architecture", [GroupConnected(4), GroupConnected(512), Diagonal(2)])
def test_a_large_grouped_surface_forms_no_dense_matrix(architecture):
    with LargestTensor() as largest:
        Alternating(max_iterations=3)(draw("rayleigh", 4096, 1), architecture, WeightedSNRdB())
    assert largest.entries < 4096**2 / 4


@pytest.mark.parametrize("levels", [2, 3, 8, None])
@pytest.mark.parametrize("passive", [True, False])
def test_entry_phases_are_on_the_alphabet_and_passive_unless_marked(levels, passive):
    config = PenaltyAlternating()(draw("rayleigh", 9, 2), EntryPhases(levels, passive), WeightedSNR())
    phi = config.scattering_matrix().numpy()
    np.testing.assert_allclose(phi, phi.swapaxes(1, 2), atol=1e-12)
    unit = phi / abs(phi[:, :1, :1])
    np.testing.assert_allclose(abs(unit) if levels is None else unit**levels, 1, atol=1e-9)
    norm = np.linalg.norm(phi, 2, axis=(1, 2))
    np.testing.assert_allclose(norm if passive else abs(phi), 1, atol=1e-9)
    assert passive or (norm >= math.sqrt(9)).all()


def test_the_history_peaks_at_the_design_and_its_residuals_fall(monkeypatch):
    # A history is always made in torch.
    monkeypatch.setenv("ISACSIM_KERNELS", "0")
    channels, controller = draw("rayleigh", 16, 3), PenaltyAlternating(fixed_precoder(), tolerance=1e-3)
    history = controller.history(channels, FullyConnected(), WeightedSNR())
    final = WeightedSNR()(channels, controller(channels, FullyConnected(), WeightedSNR()))
    np.testing.assert_allclose(history["objective"].amax(-1), final, rtol=1e-8)
    for name in ("phi_0", "unitary"):
        assert (history[name][:, -1] < history[name][:, 0]).all()


@pytest.mark.parametrize(
    ("controller", "architecture", "elements", "message"),
    [
        (Alternating(), GroupConnected(5), 12, "use one of 1, 2, 3, 4, 6, 12"),
        (Alternating(), EntryPhases(4), 12, r"use controller=PenaltyAlternating\(\)"),
        (PenaltyAlternating(), GroupConnected(4), 12, r"use controller=Alternating\(\)"),
        (PenaltyAlternating(), TreeConnected(), 12, r"use controller=Alternating\(\)"),
        (PenaltyAlternating(), FullyConnected(2), 12, r"use controller=Alternating\(\)"),
        (Alternating(), TreeConnected(), 513, "limit of 512"),
        (Alternating(), FullyConnected(1), 513, "limit of 512"),
        (PenaltyAlternating(), EntryPhases(), 1025, "limit of 1,024"),
    ],
)
def test_a_job_that_cannot_be_done_names_the_way_out(controller, architecture, elements, message):
    with pytest.raises(InputError, match=message):
        controller(lone_user(1, elements), architecture, WeightedSNR())


def test_a_quantised_network_steers_a_wave_that_reaches_all_ports_in_phase():
    channels = dataclasses.replace(lone_user(4, 32), ris_users=np.ones((1, 32)))
    assert (closed_form(channels, 32) - reached(channels, FullyConnected(2), WeightedSNR(0))).mean() < 0.5
