import random

import numpy as np
import pytest
import torch

import isacsim
from isacsim import (
    BDRIS,
    Alternating,
    Blocker,
    Configuration,
    ControllerError,
    Deployment,
    Diagonal,
    FreeSpace,
    FullyConnected,
    GroupConnected,
    Knowledge,
    PenaltyAlternating,
    Rayleigh,
    Rician,
    SumRate,
    TreeConnected,
    Users,
    WeightedSNR,
    iterate,
    simulate,
)
from tests.draws import fixed_precoder
from tests.scenes import assert_same_snrs, db, slim_street, small, street
from tests.watch import LargestTensor

EVERYTHING = {
    "no RIS": None,
    "D-RIS": Diagonal(),
    "BD-RIS": FullyConnected(),
    "rzf": Deployment(Alternating("rzf")),
    "fixed": Deployment(Alternating(fixed_precoder(4, 2))),
    "Algorithm 1": Deployment(PenaltyAlternating()),
}


def mirror(channels, architecture, objective, previous=None):
    beam = np.ones((channels.antennas, 1)) * np.sqrt(channels.power_w / channels.antennas)
    return Configuration.from_phases(np.zeros(channels.elements), beam)


def test_the_dataset_has_the_documented_form():
    result = simulate(small(seed=3))
    assert result.deployment.values.tolist() == ["no RIS", "D-RIS", "BD-RIS"]
    for name in ("snr_c", "snr_r", "objective", "objective_bound", "iterations", "stop"):
        assert result[name].dims == ("deployment", "trial", "frame")
    np.testing.assert_allclose(result.objective, np.sqrt(result.snr_c * result.snr_r))
    np.testing.assert_allclose(result.time_s, [0, 0.1, 0.2])
    assert (result.attrs["seed"], result.attrs["format_version"]) == (3, 1)


@pytest.mark.parametrize("propagation", [FreeSpace(), Rician(5), Rayleigh()])
def test_a_trial_depends_on_the_seed_and_its_number_alone(propagation):
    scene = street(propagation=propagation, ris=BDRIS((15, 15, 5), (5, 2), (15, 0, 5)))
    whole = simulate(small(scene, deployments=EVERYTHING, trials=3))
    assert (whole.objective <= whole.objective_bound * (1 + 1e-9)).all()
    assert_same_snrs(simulate(small(scene, deployments=EVERYTHING, trials=1), chunk=2), whole.isel(trial=[0]))
    alone = simulate(small(scene, deployments={"BD-RIS": FullyConnected()}, trials=3, frames=2), chunk=1)
    assert_same_snrs(alone, whole.sel(deployment=["BD-RIS"], frame=[0, 1]))


def test_seeds_and_trials_differ_and_global_random_state_is_untouched():
    def states():
        return random.getstate(), np.random.get_state()[1].tolist(), torch.get_rng_state().tolist()  # noqa: NPY002

    before = states()
    values = [simulate(small(seed=seed)).snr_c.sel(deployment="D-RIS", frame=0) for seed in (0, 1)]
    assert len(np.unique(values)) == 4
    assert states() == before


def test_the_bound_is_reached_where_one_user_is_all_that_counts():
    result = simulate(small(street(users=Users([(25, 2, 1.5)])), objective=WeightedSNR(0))).sel(deployment="BD-RIS")
    np.testing.assert_allclose(db(result.objective), db(result.objective_bound), atol=0.02)


def test_the_iterator_gives_the_same_run_in_order():
    scenario = small(deployments={"none": None, "own": Deployment(mirror), "BD-RIS": FullyConnected()})
    result, frames = simulate(scenario), list(iterate(scenario))
    order = [(t, f, d) for t in range(2) for f in range(3) for d in scenario.deployments]
    assert [(f.trial, f.frame, f.deployment) for f in frames] == order
    for frame in frames:
        stored = result.sel(deployment=frame.deployment, trial=frame.trial, frame=frame.frame)
        again = [x.item() for x in isacsim.snr(frame.channels, frame.configuration)]
        np.testing.assert_allclose([again, [frame.snr_c, frame.snr_r]], [[stored.snr_c, stored.snr_r]] * 2, rtol=1e-9)
    assert frames[0].configuration.scattering_matrix().shape == (0, 0)


def test_working_memory_does_not_grow_with_frames_or_trials():
    def largest(frames, trials):
        with LargestTensor() as watch:
            simulate(small(deployments={"D-RIS": Diagonal()}, frames=frames, trials=trials), chunk=8)
        return watch.entries

    assert largest(40, 3) == largest(8, 1)


@pytest.mark.parametrize(
    "changes",
    [
        {
            "users": Users([(25, 30, 1.5), (26, 30, 1.5)]),
            "targets": [],
            "blockers": [Blocker((8, -6, 0), (12, 6, 9)), Blocker((5, 8, 0), (8, 9, 9))],
        },
        {"blockers": [Blocker((-1, -1, 0), (1, 1, 20))]},
    ],
)
@pytest.mark.filterwarnings("ignore:.*serves nobody")
def test_no_signal_is_zero_and_never_nan(changes):
    result = simulate(small(street(**changes), deployments=EVERYTHING))
    for name in ("snr_c", "snr_r", "objective", "objective_bound"):
        assert (result[name] == 0).all()
    assert (result.stop == isacsim.Stop.NO_SIGNAL).all()


def test_a_users_controller_gets_its_last_frame_across_chunks():
    seen = []

    def counting(channels, architecture, objective, previous=None):
        config = mirror(channels, architecture, objective)
        seen.append(0 if previous is None else int(previous.iterations[0]))
        return Configuration(config.scattering_matrix(), config.precoder, iterations=seen[-1] + 1)

    result = simulate(small(deployments={"own": Deployment(counting)}, frames=5), chunk=2)
    assert seen == [0, 1, 2, 3, 4] * 2
    assert result.iterations[0, 1].values.tolist() == [1, 2, 3, 4, 5]


def test_a_controller_that_writes_to_its_channels_changes_no_score():
    def careless(channels, architecture, objective):
        channels.dfbs_ris.mul_(100)
        return mirror(channels, architecture, objective)

    runs = [simulate(small(deployments={"own": Deployment(c), "D-RIS": Diagonal()})) for c in (careless, mirror)]
    assert_same_snrs(*runs)


SWAP = np.eye(12)[::-1]
BEAM = np.full((4, 1), 0.5)


@pytest.mark.parametrize(
    ("architecture", "result", "message"),
    [
        (Diagonal(), lambda: Configuration(SWAP, BEAM), "couples elements that are not connected"),
        (Diagonal(), lambda: Configuration(np.eye(12) * 1.001, BEAM), "is not unitary"),
        (FullyConnected(), lambda: Configuration(np.roll(np.eye(12), 1, 0), BEAM), "is not symmetric"),
        (FullyConnected(), lambda: Configuration(SWAP * np.nan, BEAM), "scattering matrix is not finite"),
        (FullyConnected(), lambda: Configuration(SWAP, BEAM * np.inf), "precoder is not finite"),
        (FullyConnected(), lambda: Configuration(SWAP, BEAM * 2), "sends 4 W, over the budget of 1 W"),
        (FullyConnected(), lambda: Configuration(np.eye(5), BEAM), "for 5 elements"),
        (FullyConnected(), lambda: Configuration(SWAP, np.full((7, 1, 4, 1), 0.5)), "batch shape"),
        (FullyConnected(), lambda: (SWAP, BEAM), "returned tuple"),
        (FullyConnected(), lambda: 1 / 0, r"ZeroDivisionError(.|\n)*test_simulate.py, line \d+"),
    ],
)
def test_a_bad_result_is_refused_with_its_deployment_and_frame(architecture, result, message):
    def controller(channels, architecture, objective, previous=None):
        return mirror(channels, architecture, objective) if previous is None else result()

    with pytest.raises(ControllerError, match=f"'own', trials? 0.*, frame 1: .*{message}"):
        simulate(small(deployments={"own": Deployment(controller, architecture=architecture)}))


def test_a_fully_connected_design_is_refused_on_a_diagonal_surface():
    def cheat(channels, architecture, objective, previous=None):
        return Alternating()(channels, FullyConnected(), objective)

    with pytest.raises(ControllerError, match="not connected"):
        simulate(small(deployments={"own": Deployment(cheat, architecture=Diagonal())}))


@pytest.mark.parametrize("propagation", [Rician(), Rayleigh()])
def test_no_tensor_is_made_on_the_default_device(propagation):
    def run():
        deployments = EVERYTHING | {"own": Deployment(mirror), "fixed": Deployment(Alternating(fixed_precoder(4, 2)))}
        scenario = small(slim_street(propagation=propagation), deployments=deployments)
        assert all(f.configuration.scattering_matrix().device.type == "cpu" for f in iterate(scenario, "cpu"))
        return simulate(scenario, "cpu")

    isacsim.base.tensors.fixed_noise.cache_clear()
    with torch.device("meta"):
        result = run()
    assert_same_snrs(result, run())


@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
def test_a_run_needs_no_gradient_mode(mode):
    with mode():
        result = simulate(small(slim_street(), deployments=EVERYTHING))
    assert_same_snrs(result, simulate(small(slim_street(), deployments=EVERYTHING)))


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA GPU")
def test_cuda_gives_the_cpus_results():
    scenario = small(deployments=EVERYTHING | {"own": Deployment(mirror)})
    assert next(iterate(scenario, "cuda")).channels.dfbs_ris.is_cuda
    np.testing.assert_allclose(simulate(scenario, "cuda").objective, simulate(scenario).objective, rtol=5e-3)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA GPU")
@pytest.mark.parametrize("objective", [WeightedSNR(0), SumRate(-40)])
def test_cuda_gives_the_cpus_results_for_networks_rates_and_estimates(objective):
    deployments = {"groups": GroupConnected(3), "tree": TreeConnected()}
    scene = street(propagation=Rician(correlated=True, spherical=True))
    scenario = small(scene, deployments=deployments, objective=objective, knowledge=Knowledge(-40))
    np.testing.assert_allclose(simulate(scenario, "cuda").objective, simulate(scenario).objective, rtol=5e-2)
