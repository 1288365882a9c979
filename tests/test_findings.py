"""The experiment behind docs/findings.md."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from scipy import stats

from benchmarks.findings.cells import (
    GAIN_INTERVAL_DB,
    SECOND_SEED,
    Cell,
    Mean,
    cell_of,
    checked,
    proven,
    with_best_parts,
    with_enough_trials,
)
from benchmarks.findings.more_starts import more_starts
from benchmarks.findings.questions import CASES, CHANGES
from benchmarks.findings.tables import shown, with_tables
from isacsim import Diagonal, FullyConnected, MaxMinSINR, simulate
from isacsim.control.optimisation.search import Search
from tests.scenes import db, small


def test_a_cell_holds_the_baselines_level_and_the_paired_gain():
    result = simulate(small(trials=4, frames=1))
    cell, own, baseline = cell_of(result), *db(result.objective.sel(deployment=["BD-RIS", "D-RIS"]))[..., 0]
    assert (cell.level.value, cell.gains["BD-RIS"].value) == pytest.approx((np.mean(baseline), np.mean(own - baseline)))


def test_trials_are_added_until_the_gains_interval_is_as_narrow_as_its_digits():
    scenario = small(trials=3, frames=1, deployments={"D-RIS": Diagonal(), "full": FullyConnected()})
    trials = with_enough_trials(scenario).sizes["trial"]
    baseline, own = db(simulate(replace(scenario, trials=trials)).objective)[..., 0]
    low, high = stats.ttest_rel(own, baseline).confidence_interval()
    assert trials > 3
    assert (high - low) / 2 <= GAIN_INTERVAL_DB


def test_a_lost_target_shows_no_gain():
    cell = Cell(Mean(7.44, 0.2), {"full": Mean(-0.5, 0.011)}, 9)
    assert [text.split() for text in shown(cell, ["full"])] == [["7.4", "±", "0.2"], ["-0.50", "±", "0.01"]]
    assert shown(replace(cell, held=0.2), ["full"]) == ["Target held in 20% of frames", "-"]


def test_only_a_gain_that_is_neither_chance_nor_negligible_can_be_overturned():
    gains = {"sure": Mean(1, 0.1), "loss": Mean(-1, 0.1), "chance": Mean(1, 2), "tiny": Mean(0.01, 0.001)}
    cell = Cell(Mean(7, 0.2), gains, 9, checks={"seed": dict.fromkeys(gains, Mean(-0.3, 0.1))})
    assert (cell.findings, cell.overturned("seed")) == (["sure", "loss"], ["sure"])


def test_more_starts_multiplies_every_round_of_the_diagonal_search_but_the_last():
    def starts_of_each_ascent():
        with patch.object(Search, "ascended", autospec=True, side_effect=Search.ascended) as ascended:
            simulate(small(trials=1, frames=1, objective=MaxMinSINR(), deployments={"D-RIS": Diagonal()}))
        return [call.args[0].starts for call in ascended.call_args_list]

    *usual, last = starts_of_each_ascent()
    with more_starts(4):
        head_start, *wider = starts_of_each_ascent()
    assert wider == [*(4 * each for each in usual), last]
    assert head_start == wider[0]


@pytest.mark.slow
def test_the_checks_use_the_same_draws_and_other_draws_and_the_proof_holds_the_gain():
    scenario = small(trials=24, frames=1, deployments={"D-RIS": Diagonal(), "fully connected": FullyConnected()})
    cell = checked(scenario)
    gain, stronger, other = (gains["fully connected"].value for gains in (cell.gains, *cell.checks.values()))
    baseline, own = db(simulate(replace(scenario, trials=cell.trials, seed=SECOND_SEED)).objective)
    assert stronger == pytest.approx(gain, abs=0.01)
    assert other == pytest.approx(np.mean(own - baseline))
    low, high = proven(scenario)
    assert low <= cell_of(simulate(scenario)).gains["fully connected"].value <= high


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
    names = list(CHANGES)
    assert names == list(CASES)
    for row, (control, change) in enumerate(list(CASES.values())[1:], 1):
        assert control in names[:row]
        assert len(change) == 1


def test_a_table_replaces_that_under_its_own_marker_alone():
    page = "<!-- findings: a -->\n\n| old |\n\nText\n<!-- findings: b -->\n\n| other |\n"
    assert with_tables(page, {"a": "| new |\n"}) == page.replace("old", "new")
