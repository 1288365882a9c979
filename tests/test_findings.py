"""The experiment behind docs/findings.md."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from benchmarks.findings import CHANGES, GAIN_INTERVAL_DB, Cell, cell_of, measured, with_best_parts, with_tables
from isacsim import Diagonal, FullyConnected, simulate
from isacsim.files.scenario_files import load_scenario_file
from tests.scenes import ROOT, db, small


def test_a_cell_holds_the_baselines_level_and_the_paired_gain():
    result = simulate(small(trials=4, frames=1))
    cell, own, baseline = cell_of(result), *db(result.objective.sel(deployment=["BD-RIS", "D-RIS"]))[..., 0]
    assert (cell.level_db, cell.gains_db["BD-RIS"]) == pytest.approx((np.mean(baseline), np.mean(own - baseline)))


def test_trials_are_added_until_the_gains_interval_is_as_narrow_as_its_digits():
    scenario = small(trials=3, frames=1, deployments={"D-RIS": Diagonal(), "full": FullyConnected()})
    trials = measured(scenario).trials
    baseline, own = db(simulate(replace(scenario, trials=trials)).objective)[..., 0]
    low, high = stats.ttest_rel(own, baseline).confidence_interval()
    assert trials > 3
    assert (high - low) / 2 <= GAIN_INTERVAL_DB


def test_a_lost_target_shows_no_gain():
    assert Cell(7.4, {"full": -0.04}, 1, 9).shown(["full"]) == ["7", "0.0"]
    assert Cell(7.4, {"full": 2}, 1, 9, held=0.2).shown(["full"]) == ["Target not held", "-"]


def test_each_network_gets_its_own_best_part():
    parts = {
        "D-RIS, coarse": Diagonal(1),
        "D-RIS, fine": Diagonal(),
        "other, fine": Diagonal(3),
        "other, coarse": Diagonal(1),
    }
    best = with_best_parts(small(frames=1, deployments=parts)).deployments
    assert best == {"D-RIS": Diagonal(), "other": Diagonal(3)}


def test_each_row_changes_one_thing_from_a_control_that_stands_above_it():
    cases = load_scenario_file(ROOT / "scenarios/idealisations.py").scenario.__globals__["CASES"]
    names = list(CHANGES)
    assert names == list(cases)
    for row, (control, change) in enumerate(list(cases.values())[1:], 1):
        assert control in names[:row]
        assert len(change) == 1


def test_a_table_replaces_that_under_its_own_marker_alone():
    page = "<!-- findings: a -->\n\n| old |\n\nText\n<!-- findings: b -->\n\n| other |\n"
    assert with_tables(page, {"a": "| new |\n"}) == page.replace("old", "new")
