"""Arguments as people type them, and as MATLAB's files load, mean what the clean ones do."""

import numpy as np
import pandas as pd
import pytest
import torch

from isacsim import (
    BDRIS,
    DFBS,
    TR38901,
    Alternating,
    Blocker,
    Deployment,
    Diagonal,
    FreeSpace,
    FullyConnected,
    GroupConnected,
    InputError,
    Knowledge,
    PenaltyAlternating,
    Rician,
    SumRate,
    TreeConnected,
    Users,
    Waypoints,
    coverage,
    read_channels,
    simulate,
)
from isacsim.cli import main
from isacsim.scene.blockers import crosses
from tests.scenes import SMALL_FILE, assert_same_snrs, db, sample, small, street

AT, PATH = (25, 2, 1.5), Waypoints([(0, 0, 1), (5, 0, 1)], times_s=(0, 1))


@pytest.mark.parametrize(
    ("typed", "clean"),
    [
        (lambda: Users(AT), Users([AT])),
        (lambda: Users(np.array([AT]).T, np.array([[0], [1], [0]])), Users([AT], (0, 1, 0))),
        (lambda: Users(PATH), Users([PATH])),
        (lambda: Users(pd.DataFrame([AT])), Users([AT])),
        (lambda: Users(pd.DataFrame({"name": ["a"], "Z": [1.5], "x": [25], "y": [2]})), Users([AT])),
        (lambda: Users(np.zeros((0, 0))), Users([])),
        (
            lambda: DFBS(np.array([AT]), np.array([[4.0]]), np.array([[30]], np.uint8), torch.tensor([-90])),
            DFBS(AT, 4, 30, -90),
        ),
        (lambda: BDRIS(np.array([AT]).T, np.array([[4.0, 2.0]]), [[0, 0, 1]]), BDRIS(AT, (4, 2), (0, 0, 1))),
        (lambda: Waypoints(np.array(PATH.points), times_s=np.array([[0, 1]])), PATH),
        (lambda: TR38901(np.array(["umi"]), np.array([[0]], np.uint8)), TR38901("UMi", False)),
        (lambda: Blocker((0, 0, 0), (1, 1, 1), np.array([[np.inf]])), Blocker((0, 0, 0), (1, 1, 1))),
        (lambda: Knowledge(np.array([[-20]]), delay_frames=2.0), Knowledge(-20, delay_frames=2)),
        (lambda: Alternating("RZF").precoder, "rzf"),
        (
            lambda: small(deployments={4: GroupConnected(4), 0.5: None}).deployments,
            {"4": GroupConnected(4), "0.5": None},
        ),
        (lambda: small(deployments={"a": street().ris}).deployments, {"a": Deployment(ris=street().ris)}),
    ],
)
def test_an_ordinary_argument_equals_the_clean_one(typed, clean):
    assert repr(typed()) == repr(clean)


def test_an_infinite_rician_factor_is_free_space():
    pure, free = (sample(street(propagation=model)) for model in (Rician(np.inf), FreeSpace()))
    torch.testing.assert_close(pure.ris_users, free.ris_users, rtol=1e-12, atol=0)


def test_a_thin_wall_blocks_what_crosses_it_and_not_what_hangs_on_it():
    ends = np.array([[(20, 0, 5), (20, 30, 5), (10, 0, 5), (5, 0, 5)]], float)
    found = crosses(Blocker((10, -6, 0), (10, 6, 20)), np.array([[(0.0, 0, 5)]]), ends, np.zeros(1))
    assert found.tolist() == [[True, False, False, False]]


def test_a_sweep_over_an_array_equals_one_over_its_rows():
    def scenario(at=AT, side=2):
        return small(street(users=Users([at]), ris=BDRIS((15, 15, 5), (side, 2), (15, 0, 5))), frames=1, trials=1)

    places = [AT, (27, 2, 1.5)]
    typed = simulate(scenario, "CPU", sweep={"at": np.array(places), "side": np.array([[1.0, 2.0]])})
    clean = simulate(scenario, sweep={"at": places, "side": [1, 2]})
    assert typed["at"].values.tolist() == clean["at"].values.tolist()
    assert_same_snrs(typed, clean)


@pytest.mark.parametrize("propagation", [FreeSpace(), Rician(), TR38901(shadowing=False)])
def test_with_no_users_the_radar_gets_everything(propagation):
    deployments = {"none": None, "2 bits": Diagonal(2), "tree": TreeConnected(), "BD-RIS": FullyConnected()}
    deployments["Algorithm 1"] = Deployment(PenaltyAlternating(), knowledge=Knowledge(-200))
    scene = street(users=Users([]), propagation=propagation)
    result, channels = simulate(small(scene, deployments=deployments, frames=1, trials=1)), sample(scene)[0, 0]
    best = (
        channels.reflectivity.abs() * (channels.ris_targets.norm() * torch.linalg.svdvals(channels.dfbs_ris)[0]) ** 2
    ) ** 2
    assert db(result.snr_r.sel(deployment="BD-RIS").item()) == pytest.approx(db(best.item() * 1e13), abs=1e-3)
    assert (result.objective[1:] > 0).all()
    assert not {"sinr", "sum_rate", "outage"} & set(result)


def test_sensing_alone_is_reported_mapped_and_exported(tmp_path, capsys):
    (tmp_path / "s.py").write_text(SMALL_FILE.replace("[(25, 2, 1.5), (28, 5, 1.5)]", "[]"))
    assert main([str(tmp_path / "s.py"), "--out", str(tmp_path), "--export", "MAT", "--beam-pattern", "0"]) == 0
    assert "nan" not in capsys.readouterr().out
    assert read_channels(tmp_path / "export/3-BD-RIS.mat").users == 0
    assert coverage(small(street(users=Users([]))), cells=8).coverage_snr_c.max() > 0
    for refused in ({"objective": SumRate()}, {"controller": Alternating("rzf")}):
        with pytest.raises(InputError, match="needs users"):
            small(street(users=Users([])), **refused)
