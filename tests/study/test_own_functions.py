"""The user's own objectives and metrics, through sweeps, workers, resume and the report."""

import csv

import numpy as np
import pytest
import torch
import xarray as xr

import isacsim
from isacsim import CustomObjective, Diagonal, InputError, simulate
from isacsim.cli import main
from isacsim.files.scenario_files import load_scenario_file
from isacsim.study.fingerprint import fingerprint
from tests.scenes import ROOT, SMALL_FILE, small

OWN = (
    SMALL_FILE.replace(
        "WeightedSNRdB(beta),", "CustomObjective(lambda o: -1 / o.rate - beta, floor), metrics=METRICS,"
    ).replace(", name: FullyConnected()", ", name: Diagonal(1)")
    + """
def floor(o):
    return 10 * o.snr_r.log10() + 200

METRICS = {"Jain <b>$x$": lambda o: o.rate.sum(-1) ** 2 / (2 * o.rate.square().sum(-1) + 1e-30)}
METRICS["served"] = lambda o: o.sinr[..., 0] > 0
"""
)


def test_a_custom_objective_and_metrics_go_through_a_sweep_workers_and_the_report(tmp_path, capsys):
    (path := tmp_path / "own.py").write_text(OWN)
    assert main([str(path), "--out", str(tmp_path), "--frames", "1", "--sweep", "beta=0,1", "--workers", "1"]) == 0
    result, printed = isacsim.load(tmp_path), capsys.readouterr().out
    lit = result.sel(deployment="D-RIS")
    np.testing.assert_allclose(lit.objective, -1 / lit.rate.min("user") - lit.beta)
    np.testing.assert_allclose(lit["Jain <b>$x$"], 1, atol=1e-4)
    with (tmp_path / "summary.csv").open() as table:
        row = list(csv.DictReader(table))[4]
    assert float(row["value"]) == pytest.approx(lit.objective[1].mean())
    assert (float(row["metric_served"]), row["floor_missed_designs"]) == (1, "0")
    assert f"{float(row['value']):.4g} ±" in printed
    assert "2 of 2" in printed
    assert "Jain &lt;b&gt;$x$" in (tmp_path / "report.html").read_text()


def test_resume_notices_an_edit_to_any_of_the_functions(tmp_path):
    def of(source):
        (tmp_path / "own.py").write_text(source)
        return fingerprint(load_scenario_file(tmp_path / "own.py").scenario(), torch.device("cpu"))

    edits = [OWN.replace(text, text + "0") for text in ("o: -1", "+ 200", "** 2")]
    assert len({of(OWN), of("\n" + OWN), *map(of, edits)}) == 4


def test_metrics_are_resumed_and_drawn(tmp_path, monkeypatch):
    scenario = small(
        deployments={"D-RIS": Diagonal()}, metrics={"unit": lambda o: o.to_users.abs().square().sum((-2, -1))}
    )
    first = simulate(scenario, checkpoints=tmp_path)
    monkeypatch.delattr("isacsim.study.workers.run_task")
    xr.testing.assert_identical(simulate(scenario, checkpoints=tmp_path), first)
    frame = next(isacsim.iterate(scenario))
    assert first["unit"][0, 0, 0] == pytest.approx(
        isacsim.outcome(frame.channels, frame.configuration).to_users.norm() ** 2
    )
    np.testing.assert_allclose(
        isacsim.plot(first, "service").axes[5].lines[0].get_ydata(), first["unit"][0].mean("trial")
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"metrics": {"snr_c": lambda o: o.snr_c}}, "result uses that name"),
        ({"metrics": {"a/b": lambda o: o.snr_c}}, "has no /"),
        ({"metrics": {"each": lambda o: o.rate}}, "'each' returned 2 entries for each frame"),
        ({"metrics": {"x": 3}}, "must be something like lambda"),
        ({"objective": CustomObjective(lambda o: o.rate.mean())}, "returned the shape"),
    ],
)
def test_a_bad_function_is_refused_before_any_work(changes, message):
    with pytest.raises(InputError, match=message):
        small(**changes)


def test_the_main_scenario_serves_every_user_on_request(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("isacsim.report.publish.drawings", lambda *_: ())
    flags = [str(ROOT / "scenarios/blocked_los.py"), "--out", str(tmp_path), "--frames", "1", "--trials", "1"]
    assert main(flags) == 0
    assert "add --set objective=fair" in capsys.readouterr().out
    assert main([*flags, "--set", "objective=fair"]) == 0
    assert "Algorithm 1 is left out" in capsys.readouterr().out
    result = isacsim.load(tmp_path)
    assert not result.outage.any()
    np.testing.assert_allclose(result.sinr.max("user"), result.objective, rtol=0.01)
