import numpy as np
import pytest
import torch

from isacsim import (
    BDRIS,
    Alternating,
    Deployment,
    Diagonal,
    FreeSpace,
    FullyConnected,
    InputError,
    Knowledge,
    SumRate,
    Target,
    Users,
    WeightedSNR,
    iterate,
    simulate,
    snr,
)
from isacsim.report.publish import publish
from tests.scenes import assert_same_snrs, db, small, street

ONE = {"BD-RIS": FullyConnected()}
IMPERFECT = Knowledge(nmse_db=-10, target_error_m=0.5, delay_frames=2, update_every=3)


def own_controller(channels, architecture, objective):
    return Alternating()(channels, architecture, objective)


def test_no_error_and_no_delay_equal_perfect_knowledge():
    perfect = simulate(small())
    assert simulate(small(knowledge=Knowledge(-np.inf, 0, 0, 1))).equals(perfect)
    assert_same_snrs(simulate(small(knowledge=Knowledge(-300, 1e-14))), perfect, tolerance_db=0.01)


def test_delay_costs_nothing_where_nothing_moves():
    still = street(users=Users([(25, 2, 1.5)]), targets=[Target((20, 6, 1.5))])
    assert_same_snrs(
        simulate(small(still, knowledge=Knowledge(delay_frames=4, update_every=2))), simulate(small(still))
    )


@pytest.mark.parametrize("controller", [Alternating(), own_controller])
def test_the_controller_sees_old_channels_and_the_metrics_the_true_ones(controller):
    knowledge = Knowledge(delay_frames=2, update_every=3)
    late = list(iterate(small(deployments=ONE, frames=8, trials=1, knowledge=knowledge, controller=controller)))
    truth = list(iterate(small(deployments=ONE, frames=8, trials=1)))
    for frame, seen in zip(range(3, 8), (1, 1, 1, 4, 4), strict=True):
        assert torch.equal(late[frame].channels.ris_users, truth[frame].channels.ris_users)
        assert torch.equal(late[frame].estimate.ris_users, truth[seen].channels.ris_users)
        expected = snr(truth[frame].channels, truth[seen].configuration)
        np.testing.assert_allclose([late[frame].snr_c, late[frame].snr_r], expected, rtol=1e-6)
    assert late[0].objective < truth[0].objective


def test_each_link_has_the_stated_nmse_however_weak_it_is():
    scene = street(users=Users([(25, 2, 1.5), (300, -200, 1.5)]), blockers=[])
    frames = list(
        iterate(small(scene, deployments={"D-RIS": Diagonal()}, frames=20, trials=10, knowledge=Knowledge(-12)))
    )
    for name, axes in (("dfbs_ris", (0, 1)), ("ris_users", 1), ("dfbs_users", 1)):
        pairs = [(getattr(f.estimate, name), getattr(f.channels, name)) for f in frames]
        ratios = [(seen - true).abs().square().sum(axes) / true.abs().square().sum(axes) for seen, true in pairs]
        np.testing.assert_allclose(db(np.mean(ratios, 0)), -12, atol=0.45)


def test_the_believed_target_is_off_by_the_stated_distance():
    scene = street(ris=BDRIS((15, 15, 5), (2, 2), (15, 0, 5)), targets=[Target((15, -85, 5))], propagation=FreeSpace())
    scenario = small(
        scene, deployments={"D-RIS": Diagonal()}, frames=30, trials=20, knowledge=Knowledge(target_error_m=3)
    )
    links = np.array([frame.estimate.ris_targets[0] for frame in iterate(scenario)])
    offsets = 100 * np.angle(links[:, 1:3] / links[:, :1]) / np.pi
    np.testing.assert_allclose(offsets.std(0), 3 / np.sqrt(3), rtol=0.1)


@pytest.mark.parametrize("controller", [Alternating(), own_controller])
def test_imperfect_results_do_not_depend_on_chunks_or_other_deployments(controller):
    with torch.device("meta"):
        whole = simulate(small(frames=7, knowledge=IMPERFECT, controller=controller))
    deployments = {"perfect": FullyConnected(), "BD-RIS": Deployment(controller, knowledge=IMPERFECT)}
    pieces = simulate(small(deployments=deployments, frames=7), chunk=2)
    assert_same_snrs(pieces.sel(deployment="BD-RIS"), whole.sel(deployment="BD-RIS"))
    assert (pieces.objective[0] > pieces.objective[1]).all()


def test_a_floor_counts_as_met_only_on_the_true_channels(tmp_path):
    deployments = {
        "no RIS": None,
        "D-RIS": Diagonal(),
        "noisy": Deployment(architecture=Diagonal(), knowledge=Knowledge(-3)),
    }
    most = db(simulate(small(deployments=deployments, objective=WeightedSNR(1))).snr_r[1].min())
    quick = Alternating(max_iterations=30)
    result = simulate(small(deployments=deployments, objective=SumRate(most - 0.5), controller=quick))
    np.testing.assert_array_equal(result.floor_met, result.snr_r > 10 ** ((most - 0.51) / 10))
    shares = result.floor_met.mean(["trial", "frame"]).values
    assert shares[0] == 0 <= shares[2] < shares[1] == 1
    np.testing.assert_array_equal(result.objective, result.sum_rate)
    assert (result.objective <= result.objective_bound).all()
    assert result.objective.units == "bit/s/Hz"
    assert "floor met" in publish("run", result, tmp_path)


def test_a_sweep_over_the_number_of_users_and_targets_pads_with_nan(tmp_path):
    def scenario(count=1):
        users, targets = Users([(25 + k, 2, 1.5) for k in range(count)]), [Target((20, 6, 1.5))] * (count - 1)
        return small(street(users=users, targets=targets), deployments=ONE, objective=SumRate())

    result = simulate(scenario, sweep={"count": [1, 2]})
    assert result.rate.notnull().all(["deployment", "trial", "frame"]).values.tolist() == [[True, False], [True, True]]
    assert result.target_snr.notnull().any(["deployment", "trial", "frame"]).values.tolist() == [[False], [True]]
    assert "nan" not in publish("run", result, tmp_path).lower()


def test_a_result_without_the_service_figures_is_still_drawn(tmp_path):
    kept = ["snr_c", "snr_r", "objective", "objective_bound", "iterations", "stop", "surface_elements"]
    text = publish("run", simulate(small())[kept], tmp_path)
    assert "SNR_c" in text
    assert "sum rate" not in text


@pytest.mark.parametrize(
    "settings", [{"delay_frames": -1}, {"update_every": 0}, {"target_error_m": -1}, {"nmse_db": np.nan}]
)
def test_impossible_knowledge_is_refused(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        Knowledge(**settings)
