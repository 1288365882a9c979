import dataclasses

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from isacsim import (
    Alternating,
    Channels,
    Configuration,
    CustomObjective,
    Diagonal,
    FullyConnected,
    GroupConnected,
    InputError,
    MaxMinSINR,
    PenaltyAlternating,
    RadarSNR,
    Stop,
    SumRate,
    TreeConnected,
    WeightedSNR,
    outcome,
)
from isacsim.control.alternating.starts.own import random_surfaces
from isacsim.control.verify import first_fault
from tests.awkward import awkward, inversions, rank_db
from tests.control.test_architectures import closed_form, lone_user
from tests.draws import draw, fixed_precoder, gaussian, random_channels, shadowed_draws, without_surface
from tests.problems import assert_gradient_matches_finite_differences, point_at, posed
from tests.scenes import db
from tests.slow_floors import as_custom, best_capacity, capacity, convex_optimum_db, joint_search_db


def designed(channels, objective, architecture=Diagonal(), **settings):  # noqa: B008
    config = Alternating(**settings)(channels, architecture, objective)
    return outcome(channels, config), config


def direct(to_users, to_targets=None):
    users, antennas = np.shape(to_users)[-2:]
    return Channels(
        np.zeros((0, antennas)), np.zeros((users, 0)), to_users, None, to_targets, user_noise_w=1, radar_noise_w=1
    )


def blocked(elements, draws):
    return dataclasses.replace(draw("rayleigh", elements, draws, antennas=3, users=2), dfbs_users=None)


def test_an_outcome_is_the_formula_in_physical_units_and_is_differentiable():
    rng = np.random.default_rng(0)
    channels = dataclasses.replace(random_channels(rng, 5, 3, 2, 2), reflectivity=[0.5j, 0])
    phases, p = torch.tensor(rng.normal(size=(4, 5)), requires_grad=True), gaussian(rng, 3, 2)
    found = outcome(channels, Configuration.from_phases(phases, p))
    reflected = torch.exp(1j * phases)[..., None] * channels.dfbs_ris
    torch.testing.assert_close(found.to_users, channels.dfbs_users + channels.ris_users @ reflected)
    torch.testing.assert_close(found.to_targets, channels.dfbs_targets + channels.ris_targets @ reflected)
    np.testing.assert_allclose(found.precoder, np.broadcast_to(p, (4, 3, 2)))
    heard = (found.to_users @ found.precoder).abs().square()
    torch.testing.assert_close(found.sinr[:, 0], heard[:, 0, 0] / (heard[:, 0, 1] + 0.3))
    assert torch.autograd.grad(found.rate.sum() + found.to_targets.abs().sum(), phases)[0].abs().min() > 0


def test_orthogonal_users_get_the_fairest_powers_however_unequal_their_gains():
    gains = np.array([1e9, 30, 1e4])
    found, _ = designed(direct(np.diag(gains**0.5)), MaxMinSINR())
    np.testing.assert_allclose(db(found.sinr.min()), db(1 / (1 / gains).sum()), atol=0.005)


@pytest.mark.parametrize("sensing_stream", [False, True])
def test_the_radar_gets_the_power_that_the_floor_leaves(sensing_stream):
    found, config = designed(direct([[10, 0]], [[0, 2]]), RadarSNR(db(25), sensing_stream))
    assert config.precoder.shape == (2, 1 + sensing_stream)
    assert db([found.sinr.item(), found.snr_r.item()]) == pytest.approx(db([25, 16 * 0.75]), abs=0.005)


def test_the_weakest_of_two_targets_is_raised():
    found, _ = designed(direct(np.zeros((0, 2)), [[2, 0], [0, 1]]), RadarSNR())
    np.testing.assert_allclose(db(found.target_snr.min()), db(16 / 17), atol=0.005)


@pytest.mark.parametrize("objective", [MaxMinSINR(), MaxMinSINR(-43), RadarSNR(0), RadarSNR(15), RadarSNR(15, True)])
def test_on_a_fixed_surface_the_precoder_is_cvxpys_optimum(objective):
    street = shadowed_draws(2)
    fixed = without_surface(street, Alternating()(street, Diagonal(), WeightedSNR(0.9999999)))[0]
    best = convex_optimum_db(fixed, **dataclasses.asdict(objective))
    found, config = designed(fixed, objective)
    assert config.stop == Stop.CONVERGED
    assert db(objective.of(found)) == pytest.approx(best, abs=0.02)


@pytest.mark.parametrize(("architecture", "size"), [(Diagonal(), 1), (TreeConnected(), 20), (FullyConnected(), 20)])
@pytest.mark.parametrize("objective", [MaxMinSINR(), CustomObjective(lambda o: o.snr_c.log10() - 3)])
def test_one_user_reaches_the_closed_form(architecture, size, objective):
    channels = lone_user(3, 20, direct=2)
    np.testing.assert_allclose(
        db(designed(channels, objective, architecture)[0].snr_c), closed_form(channels, size), atol=0.005
    )


@pytest.mark.parametrize(("architecture", "floor_db"), [(Diagonal(), None), (FullyConnected(), 12)])
def test_a_joint_design_is_not_behind_a_slow_search_and_its_custom_form_agrees(architecture, floor_db):
    channels, objective = blocked(18, 1), MaxMinSINR() if floor_db is None else RadarSNR(floor_db)
    reached, custom = (
        db(objective.of(designed(channels, each, architecture)[0])).item() for each in (objective, as_custom(objective))
    )
    assert reached > joint_search_db(channels[0], architecture == Diagonal(), floor_db, starts=2) - 0.02
    assert custom == pytest.approx(reached, abs=0.05)


@pytest.mark.parametrize("power_w", [1, 1e-3])
def test_capacity_reaches_water_filling_over_the_two_hops(power_w):
    channels = dataclasses.replace(
        draw("near line of sight", 20, 2, antennas=4, users=3), dfbs_users=None, power_w=power_w
    )
    found, _ = designed(channels, CustomObjective(capacity), FullyConnected())
    np.testing.assert_allclose(capacity(found), [best_capacity(channels[n]) for n in range(2)], rtol=2e-3)


def test_a_custom_objective_may_use_less_power_or_leave_the_span_of_the_channels():
    # log(1 + 100 p) - 4 p is highest at p = 1 / 4 - 1 / 100.
    frugal = CustomObjective(lambda o: o.snr_c.log1p() - 4 * o.precoder.abs().square().sum((-2, -1)))
    assert designed(direct([[10.0, 0]]), frugal)[0].snr_c == pytest.approx(24, rel=0.01)
    per_antenna = CustomObjective(lambda o: o.snr_c, lambda o: 1 / 3 - o.precoder.abs().square().sum(-1))
    found, config = designed(direct([[10.0, 2j, 1]]), per_antenna)
    assert (config.stop, found.precoder.abs().square().max() <= 1 / 3) == (Stop.CONVERGED, True)
    assert db(found.snr_c) == pytest.approx(db(13**2 / 3), abs=0.02)


def test_one_stream_can_serve_every_user_and_single_precision_weights_work():
    multicast = CustomObjective(lambda o: (o.to_users @ o.precoder).abs().square()[..., 0], streams=1)
    found, _ = designed(direct(np.diag([1.0, 2.0])), multicast)
    assert multicast.of(found) == pytest.approx(0.8, rel=2e-3)
    weights = torch.tensor([1.0, 3.0])
    found, _ = designed(direct(np.diag([10.0, 10.0])), CustomObjective(lambda o: o.rate @ weights))
    np.testing.assert_allclose(1 + found.sinr, 102 * np.array([0.25, 0.75]), rtol=0.02)


@pytest.mark.parametrize("make", [lambda objective: objective, as_custom])
def test_a_floor_out_of_reach_gets_the_nearest_design_and_a_mark(make):
    channels = direct(np.array([1, 10])[:, None, None] * np.diag([2.0, 4.0]), [[1, 1]])
    found, config = designed(channels, make(RadarSNR(10)))
    assert config.stop.tolist() == [Stop.FLOOR_NOT_MET, Stop.CONVERGED]
    np.testing.assert_allclose(db(found.sinr[0]), db(1 / (1 / 4 + 1 / 16)), atol=0.01)
    assert db(found.sinr[1]).min() > 9.995


@pytest.mark.parametrize(
    "objective", [MaxMinSINR(), MaxMinSINR(0), as_custom(MaxMinSINR(0)), CustomObjective(lambda o: o.sinr.log10())]
)
def test_a_node_with_no_signal_leaves_the_others_served(objective):
    found, config = designed(direct(np.diag([2.0, 0, 4.0]), [[0, 0, 0]]), objective)
    np.testing.assert_allclose(db(found.sinr[::2]), db(1 / (1 / 4 + 1 / 16)), atol=0.01)
    assert (config.stop == Stop.FLOOR_NOT_MET) == (objective.floor_alone is not None)


@pytest.mark.parametrize(
    "objective", [SumRate(), SumRate(45), MaxMinSINR(), RadarSNR(8), CustomObjective(lambda o: o.rate.sqrt().sum(-1))]
)
def test_quantised_phases_come_near_the_best_of_all_settings(objective):
    channels = dataclasses.replace(blocked(6, 3), power_w=30.0)
    phases = np.pi * ((np.arange(32)[:, None] >> np.arange(6)) & 1)
    every = without_surface(channels[:, None], Configuration.from_phases(phases, np.eye(3, 2)))
    best = rank_db(every, objective, Alternating()(every, Diagonal(), objective)).amax(1)
    config = Alternating()(channels, Diagonal(1), objective)
    assert first_fault(channels, Diagonal(1), config) is None
    assert (best - rank_db(channels, objective, config)).mean() < 0.1


@pytest.mark.parametrize(
    ("objective", "precoder"), [(MaxMinSINR(), "optimal"), (RadarSNR(0), "optimal"), (as_custom(MaxMinSINR()), "rzf")]
)
def test_designs_keep_their_order_and_previous(objective, precoder):
    channels, controller = awkward((2, 2, 1, 4), 1), Alternating(precoder, 8)
    gaps, designs = inversions(channels, objective, controller, [[Diagonal(), GroupConnected(2), FullyConnected()]])
    assert max(gap.max() for gap in gaps.values()) < 1e-3
    previous = designs[FullyConnected()]
    again = Alternating(precoder, 1)(channels, FullyConnected(), objective, previous)
    assert (rank_db(channels, objective, previous) - rank_db(channels, objective, again)).max() < 1e-3


@pytest.mark.parametrize("objective", [MaxMinSINR(3), RadarSNR(3, True), as_custom(RadarSNR(3))])
@pytest.mark.parametrize("precoder", ["optimal", "rzf"])
def test_gradients_match_finite_differences(objective, precoder):
    rng = np.random.default_rng(4)
    problem = posed(random_channels(rng, 6, 3, 3, 2, (1,)), objective, precoder, 3)
    problem = problem.with_merit(precoding=problem.merit.precoding.relaxed() or problem.merit.precoding)
    assert_gradient_matches_finite_differences(problem, point_at(problem, random_surfaces(problem, 3)))


@settings(max_examples=20)
@given(
    st.sampled_from([Diagonal(), Diagonal(2), GroupConnected(2, 2), TreeConnected(), FullyConnected()]),
    st.tuples(st.integers(1, 3), st.integers(1, 4), st.integers(1, 2)),
    st.sampled_from(
        [lambda x: x, torch.ones_like, torch.zeros_like, lambda x: x * 1e-12, lambda x: x.to(torch.complex64)]
    ),
    st.sampled_from([MaxMinSINR(), MaxMinSINR(0, True), RadarSNR(-3), as_custom(RadarSNR(0)), SumRate(0)]),
    st.sampled_from(["optimal", "rzf", "fixed"]),
)
def test_every_design_is_valid_and_marked_as_it_is(architecture, sizes, change, objective, policy):
    channels = random_channels(np.random.default_rng(sizes), 2, *sizes, (2,))
    names = ("dfbs_ris", "ris_users", "dfbs_users", "ris_targets", "dfbs_targets")
    channels = dataclasses.replace(channels, **{name: change(getattr(channels, name)) for name in names})
    with torch.device("meta"):
        found, config = designed(
            channels,
            objective,
            architecture,
            precoder=fixed_precoder(sizes[0], 1) if policy == "fixed" else policy,
            max_iterations=4,
        )
    assert first_fault(channels, architecture, config) is None
    assert ((config.stop == Stop.FLOOR_NOT_MET) == ~objective.floor_met(found))[config.stop != Stop.NO_SIGNAL].all()


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (lambda o: o.rate.sum(), r"value returned the shape \(\) for the batch shape"),
        (lambda o: o.sinr[0], "returned the shape"),
        (lambda o: o.to_users.abs(), "returned the shape"),
        (lambda o: o.to_users.sum(-1), "returned complex numbers"),
        (lambda o: o.rate.detach(), "returned torch.float64 of shape .* with no gradient"),
        (lambda o: o.rate.round(), "no gradient"),
        (lambda o: 1.5, "returned the float 1.5"),
        (lambda o: o.snr_c / o.snr_c.max(), "depends on the others"),
        (lambda o: (-o.snr_c).log(), "returned NaN"),
        (lambda o: o.snrc, "failed. AttributeError.*\n.*o.snrc"),
    ],
)
def test_a_function_that_cannot_be_climbed_is_named_with_what_it_returned(value, message):
    with pytest.raises(InputError, match=message):
        designed(blocked(4, 2), CustomObjective(value))
    with pytest.raises(InputError, match="constraint"):
        designed(blocked(4, 2), CustomObjective(lambda o: o.snr_c, value))


def test_what_cannot_be_honoured_is_refused_by_name():
    for objective in (MaxMinSINR(), RadarSNR(), CustomObjective(capacity)):
        with pytest.raises(InputError, match=f"PenaltyAlternating cannot design for {type(objective).__name__}"):
            PenaltyAlternating()(blocked(4, 1), Diagonal(), objective)
    with pytest.raises(InputError, match="RadarSNR needs targets"):
        designed(direct([[1.0]]), RadarSNR())
    with pytest.raises(InputError, match="streams=1, but the precoder has 2"):
        designed(blocked(4, 1), CustomObjective(capacity, streams=1), precoder="rzf")
