"""A scenario as a Gymnasium environment."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from gymnasium.utils.env_checker import check_env

from isacsim import (
    OFDM,
    Channels,
    Deployment,
    Diagonal,
    Dipole,
    Drop,
    Environment,
    FullyConnected,
    GroupConnected,
    InputError,
    Knowledge,
    MaxMinSINR,
    RadarSNR,
    Scenario,
    SumRate,
    TreeConnected,
    Users,
    Varactor,
    WeightedSNR,
    draw_channels,
    iterate,
    simulate,
)
from tests.cluster import ENVIRONMENT
from tests.draws import gaussian
from tests.hardware import shadowed

pytestmark = pytest.mark.filterwarnings("ignore::isacsim.ValidityWarning")


def scenario_of(objective=None, knowledge=None, **changes):
    users = Users(Drop((18, -3, 1.5), (24, 3, 1.5), count=2), velocity=(0, 1, 0))
    scene = replace(shadowed((2, 2), **changes), users=users)
    return Scenario(scene, None, objective or MaxMinSINR(), frames=4, trials=3, knowledge=knowledge or Knowledge())


CASES = {
    "plain": (scenario_of(), None),
    "diagonal": (scenario_of(SumRate()), "D-RIS"),
    "bits, late and noisy": (scenario_of(knowledge=Knowledge(-10, 0.3, delay_frames=1)), GroupConnected(2, bits=2)),
    "held": (scenario_of(RadarSNR(-20), Knowledge(update_every=3)), TreeConnected()),
    "hardware in a band": (scenario_of(element=Dipole(), band=OFDM(50e6, 2)), FullyConnected(component=Varactor())),
    "recorded": (Scenario(draw_channels(scenario_of()), objective=WeightedSNR()), Diagonal()),
}


def policy_of(environment):
    weights = np.random.default_rng(0).normal(
        size=(*environment.action_space.shape, *environment.observation_space.shape)
    )
    return lambda observation: np.tanh(0.1 * weights @ observation)


@pytest.mark.parametrize("precoder", ["optimal", "action"])
@pytest.mark.parametrize("case", CASES)
def test_gymnasiums_checker_passes(case, precoder):
    check_env(Environment(*CASES[case], precoder=precoder), skip_render_check=True)


@pytest.mark.parametrize("precoder", ["optimal", "action"])
@pytest.mark.parametrize("case", CASES)
def test_an_episodes_rewards_are_the_objective_of_that_policy_as_a_deployment(case, precoder, monkeypatch):
    monkeypatch.setattr("isacsim.engine.environment._ENTRIES_AT_ONCE", 1 if precoder == "action" else 2**20)
    (scenario, _), environment = CASES[case], Environment(*CASES[case], precoder=precoder)
    policy, rewards, is_over = policy_of(environment), [], False
    observation, info = environment.reset(options={"trial": 2})
    while not is_over:
        observation, reward, is_over, _, info = environment.step(policy(observation))
        rewards.append(reward)
    values = simulate(replace(scenario, deployments={"agent": environment.deployment(policy)}))["objective"][0, 2]
    np.testing.assert_allclose(rewards, [values[:3].mean(), values[3]] if case == "held" else values, rtol=1e-4)
    assert (info["trial"], "floor_met" in info) == (2, case == "held")


def test_the_observation_is_the_scaled_estimate_and_not_the_truth():
    scenario = scenario_of(knowledge=Knowledge(nmse_db=-5))
    frame = next(x for x in iterate(scenario) if (x.deployment, x.trial) == ("BD-RIS", 1))
    observation = Environment(scenario).reset(options={"trial": 1})[0]
    ratios = observation.view(np.complex64)[:12] / frame.estimate.dfbs_ris.flatten().numpy()
    np.testing.assert_allclose(ratios, ratios[0].real, rtol=1e-5)
    assert 0.3 < observation.std() < 3


def test_the_best_phases_earn_the_closed_form_and_an_action_beyond_its_bounds_is_clipped():
    rng = np.random.default_rng(0)
    g, h = gaussian(rng, 5, 1), gaussian(rng, 1, 5)
    environment = Environment(
        Scenario(Channels(g, h, user_noise_w=1), objective=WeightedSNR(0)), Diagonal(), reward_db=True
    )

    def reward(action):
        environment.reset()
        return environment.step(action)[1]

    assert reward(-np.angle(g[:, 0] * h[0]) / np.pi) == pytest.approx(20 * np.log10(abs(g[:, 0] * h[0]).sum()))
    assert reward([1.5, -np.inf, 0, 0, 0]) == reward([1, -1, 0, 0, 0])


def test_a_seed_fixes_the_trials_and_all_are_visited():
    environment = Environment(scenario_of())
    trials = [[environment.reset(seed=None if n else 5)[1]["trial"] for n in range(20)] for _ in range(2)]
    assert trials[0] == trials[1]
    assert set(trials[0]) == {0, 1, 2}


def test_a_policy_runs_on_workers_and_on_another_surface_or_none():
    scenario = scenario_of()
    other = Deployment(ris=replace(scenario.scene.ris, shape=(3, 1)), architecture=Diagonal())
    environments = {"other": Environment(scenario, other), "none": Environment(scenario, "no RIS", precoder="action")}
    scenario = replace(scenario, deployments={name: x.deployment(policy_of(x)) for name, x in environments.items()})
    whole = simulate(scenario)
    assert whole["surface_elements"].values.tolist() == [3, 0]
    xr.testing.assert_allclose(whole, simulate(scenario, chunk=1, workers=2))


def test_mistakes_are_refused_by_their_cause():
    environment = Environment(scenario_of(), Diagonal(), precoder="action")
    with pytest.raises(InputError, match="call reset"):
        environment.step(np.zeros(16))
    environment.reset()
    for action, cause in [
        (np.zeros(4), "must have 16 entries: 4 for the surface, and 12 for the precoder"),
        (np.zeros((1, 16)), r"shape \(1, 16\)"),
        (np.full(16, np.nan), "NaN"),
        (np.full(16, 1j), "real numbers"),
        ("up", "real numbers"),
    ]:
        with pytest.raises(InputError, match=cause):
            environment.step(action)
    assert environment.step(np.zeros(16))[4]["frame"] == 0
    for make, cause in [
        (lambda: environment.reset(options={"trial": 3}), "trial"),
        (lambda: environment.deployment(3), "policy"),
        (lambda: Environment(scenario_of(), "no RIS"), "nothing to set"),
        (lambda: Environment(scenario_of(SumRate()), reward_db=True), "reward_db"),
        (lambda: Environment(scenario_of(knowledge=Knowledge(ideal_hardware=True))), "ideal_hardware"),
        (lambda: Environment(scenario_of(), precoder="rzf"), "precoder"),
    ]:
        with pytest.raises(InputError, match=cause):
            make()


def test_without_gymnasium_every_name_still_loads_and_the_environment_names_the_extra():
    program = "import sys; sys.modules['gymnasium'] = None; from isacsim import *; Environment(None)"
    done = subprocess.run([sys.executable, "-c", program], env=ENVIRONMENT, capture_output=True, text=True)
    assert "InputError: isacsim.Environment needs the extra [rl]" in done.stderr
