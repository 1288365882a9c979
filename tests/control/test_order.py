"""No design is below one that its architecture contains, nor below `previous`."""

import dataclasses
import itertools

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from isacsim import (
    Alternating,
    BandConnected,
    Channels,
    Configuration,
    Diagonal,
    FullyConnected,
    GroupConnected,
    Scenario,
    SumRate,
    TreeConnected,
    WeightedSNR,
    WeightedSNRdB,
    simulate,
)
from isacsim.control.verify import first_fault
from isacsim.metrics.links import Links
from isacsim.surface.embedding import embedded
from tests.awkward import awkward, inversions, rank_db
from tests.draws import fixed_precoder, random_channels, street_draws
from tests.scenes import db
from tests.slow_search import slow_search

ALL = [
    Diagonal(1),
    Diagonal(2),
    Diagonal(),
    GroupConnected(2, 2),
    GroupConnected(2),
    GroupConnected(3),
    TreeConnected(),
]
ALL += [BandConnected(2), GroupConnected(6), FullyConnected()]
JOBS = [
    (WeightedSNRdB(), "optimal"),
    (WeightedSNR(0.1), fixed_precoder(2, 2)),
    (WeightedSNRdB(), "rzf"),
    (SumRate(), "optimal"),
    (SumRate(), "rzf"),
    (SumRate(10, True), "optimal"),
]


@pytest.mark.parametrize(("objective", "precoder"), JOBS)
@pytest.mark.parametrize("steps", [2, 40])
def test_designs_keep_their_order_on_awkward_channels_however_short_the_search(objective, precoder, steps):
    chains = [[Diagonal(), GroupConnected(2), FullyConnected()], [GroupConnected(2), TreeConnected()]]
    if steps < 40 and objective.single_beam and not (isinstance(precoder, str) and precoder == "rzf"):
        # Only a search among nulls needs the groups as rivals.
        chains = [[Diagonal(), FullyConnected()], [Diagonal(), *chains[1]]]
    gaps, _ = inversions(awkward((2, 3, 1, 4), 2), objective, Alternating(precoder, steps), chains)
    assert max(gap.max() for gap in gaps.values()) < 1e-3


@pytest.mark.parametrize(("objective", "precoder"), JOBS[:1] + JOBS[2:4] + JOBS[5:])
@pytest.mark.parametrize("architecture", [Diagonal(), TreeConnected(), FullyConnected()])
def test_one_step_keeps_all_that_previous_had(objective, precoder, architecture):
    channels = awkward((2, 2, 1, 20), 1)
    good = Alternating(precoder, 40)(channels, Diagonal(), objective)
    config = Alternating(precoder, 1)(channels, architecture, objective, previous=good)
    assert (rank_db(channels, objective, config) > rank_db(channels, objective, good) - 1e-3).all()
    assert first_fault(channels, architecture, config) is None


@pytest.mark.parametrize("architecture", ALL)
def test_a_previous_design_that_the_hardware_cannot_take_is_not_returned(architecture):
    channels = awkward((2, 2, 1, 12), 1)
    best = Alternating()(channels, FullyConnected(), WeightedSNRdB())
    amplified = Configuration(2 * best.scattering_matrix(), 3 * best.precoder.expand(-1, -1, 3))
    assert (
        first_fault(
            channels, architecture, Alternating("optimal", 1)(channels, architecture, WeightedSNRdB(), amplified)
        )
        is None
    )


@given(st.permutations(ALL), st.integers(1, 3), st.integers(1, 3), st.booleans())
def test_a_contained_surface_is_embedded_with_the_same_channel(order, antennas, users, is_flat):
    channels = random_channels(np.random.default_rng(0), 12, antennas, users, 1, (2,))
    if is_flat:
        channels = dataclasses.replace(channels, dfbs_ris=torch.ones_like(channels.dfbs_ris))
    links, small = Links.of(channels), order[0]
    config = Alternating(max_iterations=1)(channels, small, WeightedSNR())
    for large in (each for each in ALL if each.topology(12).contains(small.topology(12))):
        scattering = embedded(config.scattering, large.topology(12), links.incoming, links.outgoing)
        assert first_fault(channels, large, Configuration(scattering, config.precoder)) is None
        # A band cannot take the short circuit that a quantised phase may be.
        slack = 1e-2 if large.topology(12).width and small.topology(12).bits else 1e-8
        torch.testing.assert_close(links.effective(scattering), links.effective(config.scattering), rtol=0, atol=slack)


def test_containment_is_that_of_the_sets_of_matrices():
    channels = random_channels(np.random.default_rng(1), 12, 3, 3, 1, (4,))
    designs = {each: Alternating(max_iterations=5)(channels, each, WeightedSNR()) for each in ALL}
    for large, small in itertools.product(ALL, ALL):
        fits = first_fault(channels, large, designs[small]) is None
        assert large.topology(12).contains(small.topology(12)) == fits, (large, small)


def test_a_scenario_keeps_the_order_of_any_architectures_that_it_lists():
    channels, controller = awkward((2, 5, 1, 20), 2), Alternating(max_iterations=1)
    channels = dataclasses.replace(channels, ris_targets=None, dfbs_targets=None, reflectivity=1)
    listed = {"full": FullyConnected(), "band": BandConnected(5), "groups": GroupConnected(5)}
    alone = [db(SumRate()(channels, controller(channels, each, SumRate()))) for each in listed.values()]
    assert (np.diff(alone, axis=0) > 0.02).any()
    scenario = Scenario(channels, listed, SumRate(), controller=controller)
    together = db(simulate(scenario).objective)[..., 0]
    assert np.diff(together, axis=0).max() < 0.005
    assert (together > np.array(alone) - 1e-9).all()
    np.testing.assert_allclose(db(simulate(scenario, chunk=7).objective)[..., 0], together, atol=1e-6)


def test_rzf_finds_the_narrow_peak_at_which_a_weak_mode_is_nulled():
    # The second user's link is 10 + 10 phi_2, and RZF spends its power there unless phi_2 is within 1e-4 of -1.
    channels = Channels(np.eye(2), np.diag([1e3, 10]), np.diag([0, 10]), user_noise_w=1)
    config = Alternating("rzf")(channels, Diagonal(), WeightedSNR(0))
    assert db(WeightedSNR(0)(channels, config)) == pytest.approx(60, abs=0.01)


@pytest.mark.parametrize(("architecture", "size"), [(Diagonal(), 1), (FullyConnected(), 9)])
def test_rzf_in_a_street_is_not_behind_a_slow_search(architecture, size):
    channels, objective = street_draws(4, 3, np.inf, 20, side=3), WeightedSNRdB()
    reached = db(objective(channels, Alternating("rzf")(channels, architecture, objective)))
    assert (slow_search(channels, size, objective, "rzf", 12, 200).numpy() - reached).clip(0).mean() < 0.02
