"""A certified run: its bounds, what its table and verdict say is proven, and workers and resume."""

import re
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from isacsim import (
    OFDM,
    Alternating,
    Channels,
    CustomObjective,
    Deployment,
    Diagonal,
    Dipole,
    EntryPhases,
    FullyConnected,
    InputError,
    Knowledge,
    MaxMinSINR,
    PenaltyAlternating,
    Scenario,
    SumRate,
    WeightedSNR,
    iterate,
    load,
    simulate,
    summary,
    upper_bound,
)
from isacsim.cli import main
from isacsim.engine import scores
from isacsim.report.summary import marked
from isacsim.report.verdict import verdict
from tests.draws import gaussian
from tests.hardware import shadowed
from tests.scenes import SMALL_FILE

pytestmark = pytest.mark.slow

INTERVAL = re.compile(r"true optimum of (.+) gains between (\S+) and (\S+) (\S+) over that of D-RIS")


def small(objective=None, deployments=None, knowledge=None, **changes):
    given = {"objective": objective, "knowledge": knowledge}
    scene = shadowed((4, 2), **changes)
    return Scenario(scene, deployments, frames=2, trials=2, **{name: x for name, x in given.items() if x})


def said(scenario, **options):
    return verdict(marked(simulate(scenario, certify=True, **options)))


def test_the_proven_interval_holds_the_gain_of_the_closed_form_optima_though_the_solver_is_poor():
    rng = np.random.default_rng(0)
    g, h = 1e-3 * gaussian(rng, 4, 8, 1), 1e-3 * gaussian(rng, 4, 1, 8)
    full, diagonal = np.linalg.norm(g, axis=(1, 2)) * np.linalg.norm(h, axis=(1, 2)), abs(g[..., 0] * h[:, 0]).sum(1)
    true_gain_db = 20 * np.log10(full / diagonal).mean()
    for quantised, widest_db in ((Diagonal(), 0.02), (Diagonal(1), 4)):
        deployments = {"D-RIS": quantised, "BD-RIS": FullyConnected()}
        scenario = Scenario(Channels(g, h), deployments, WeightedSNR(0))
        name, low, high, unit = INTERVAL.search(said(scenario)).groups()
        assert (name, unit) == ("BD-RIS", "dB")
        assert float(low) <= true_gain_db <= float(high) < float(low) + widest_db


def test_certifying_tightens_the_bound_to_that_of_each_frame_and_changes_nothing_else():
    scenario = small()
    plain, certified = simulate(scenario), simulate(scenario, certify=True)
    xr.testing.assert_identical(
        certified.drop_vars(["objective_bound", "bound_caveats"]), plain.drop_vars("objective_bound")
    )
    assert (certified["objective"] <= certified["objective_bound"]).all()
    assert (certified["objective_bound"] < plain["objective_bound"]).all()
    frame = next(each for each in iterate(scenario) if each.deployment == "D-RIS")
    expected = upper_bound(frame.channels, frame.configuration, Diagonal(), scenario.objective)
    assert certified["objective_bound"].sel(deployment="D-RIS")[0, 0] == pytest.approx(float(expected), rel=1e-6)


def test_a_run_that_is_not_certified_searches_for_no_bound_and_claims_none(monkeypatch):
    monkeypatch.setattr(scores, "upper_bound", None)
    result = simulate(small())
    assert "rove" not in verdict(marked(result))
    assert "bound_gap" not in summary(result)


def test_a_fixed_precoder_keeps_its_own_bound_where_that_is_lower():
    scenario = replace(small(), controller=Alternating(np.eye(3, 1) / 100))
    plain, certified = (simulate(scenario, certify=each)["objective_bound"] for each in (False, True))
    xr.testing.assert_equal(certified, plain)


@pytest.mark.parametrize("objective", [None, MaxMinSINR()])
def test_bounds_do_not_depend_on_chunks_or_workers(objective):
    scenario = small(objective)
    whole, shared = simulate(scenario, certify=True), simulate(scenario, certify=True, chunk=1, workers=2)
    xr.testing.assert_allclose(whole["objective_bound"], shared["objective_bound"], rtol=1e-9, atol=0)


def test_resume_keeps_certified_work_and_never_mixes_it_with_the_other_kind(tmp_path, monkeypatch):
    scenario = small()
    plain = simulate(scenario, checkpoints=tmp_path)
    certified = simulate(scenario, certify=True, checkpoints=tmp_path)
    assert (certified["objective_bound"] < plain["objective_bound"]).all()
    monkeypatch.setattr("isacsim.study.tasks.score", None)
    xr.testing.assert_identical(simulate(scenario, certify=True, checkpoints=tmp_path), certified)
    xr.testing.assert_identical(simulate(scenario, checkpoints=tmp_path), plain)


def test_a_long_certified_run_is_kept_in_small_parts(tmp_path, monkeypatch):
    monkeypatch.setattr(scores, "upper_bound", lambda channels, config, _, objective: 2 * objective(channels, config))
    simulate(replace(small(), frames=60, trials=1), certify=True, checkpoints=tmp_path)
    assert len(list(tmp_path.iterdir())) == 3


AMPLIFYING = {"D-RIS": Diagonal(), "entries": Deployment(PenaltyAlternating(), architecture=EntryPhases(passive=False))}


@pytest.mark.filterwarnings("ignore::isacsim.ValidityWarning")
@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"knowledge": Knowledge(nmse_db=-10)}, "with imperfect knowledge"),
        (
            {"spacing": 0.3, "element": Dipole(), "deployments": {"D-RIS": Diagonal(), "BD": FullyConnected()}},
            "coupling",
        ),
        ({"band": OFDM(20e6, 4)}, "in a band"),
        ({"deployments": AMPLIFYING}, "not passive, the bound"),
        ({"objective": SumRate(100)}, "misses its floor"),
        ({"objective": CustomObjective(lambda found: found.snr_c)}, "no bound is known for your own objective"),
        ({"deployments": {"a": None, "b": FullyConnected()}}, "no diagonal surface"),
    ],
)
def test_where_no_gain_is_proven_the_verdict_says_why_and_the_bound_still_holds(options, reason):
    result = simulate(small(**options), certify=True)
    text = verdict(marked(result))
    assert reason in text
    assert not INTERVAL.search(text)
    assert "proven_gain_low" not in summary(result) or summary(result)["proven_gain_low"].isna().all()
    assert not (result["objective"] > result["objective_bound"]).any()


def test_a_frame_with_no_signal_leaves_no_interval():
    rng = np.random.default_rng(0)
    channels = Channels(1e-3 * gaussian(rng, 2, 4, 1), 1e-3 * gaussian(rng, 2, 1, 4))
    text = said(Scenario(channels, objective=WeightedSNR(0)))
    assert INTERVAL.search(text)[1] == "BD-RIS"
    assert text.endswith("No other gain is proven: a frame with no signal has no gain in dB.")


def test_a_sweep_counts_the_points_at_which_a_gain_is_proven():
    def scenario(nmse_db=None):
        return replace(small(SumRate(), knowledge=Knowledge(nmse_db=nmse_db)), frames=1)

    text = said(scenario, sweep={"nmse_db": [None, -10]})
    assert "bit/s/Hz over that of D-RIS at 1 of 2 points" in text
    assert "No other gain is proven: with imperfect knowledge" in text


def test_the_command_prints_the_proof_and_a_saved_result_keeps_it(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("isacsim.report.publish.drawings", lambda *_: ())
    (file := tmp_path / "street.py").write_text(SMALL_FILE)
    assert main([str(file), "--certify", "--out", str(tmp_path / "out")]) == 0
    printed = capsys.readouterr().out
    _, low, high, _ = INTERVAL.search(printed).groups()
    assert re.search(r"below its bound \(dB\) +proven gain over D-RIS \(dB\)", printed)
    assert f"{low} to {high}" in printed
    row = summary(load(tmp_path / "out")).loc["BD-RIS"]
    assert float(low) <= row["proven_gain_low"] < row["objective_gain_db"] < row["proven_gain_high"] <= float(high)

    assert main([str(tmp_path / "out"), "--out", str(tmp_path / "again")]) == 0
    assert INTERVAL.search(capsys.readouterr().out).groups()[1:3] == (low, high)
    assert main([str(tmp_path / "out"), "--certify", "--out", str(tmp_path / "again")]) == 2
    assert "--certify needs a scenario" in capsys.readouterr().err


def test_certify_must_be_a_flag():
    with pytest.raises(InputError, match="certify"):
        simulate(small(), certify="perhaps")
