import numpy as np
import pytest
import xarray as xr
from scipy import stats

from isacsim import Deployment, Diagonal, FullyConnected, Knowledge, MaxMinSINR, SumRate, load, simulate
from isacsim.report.summary import marked
from isacsim.report.verdict import verdict
from tests.scenes import ROOT, slim_street, small

GAINS = np.array([1.0, 1.2, 1.1, 0.9])
FADING = np.array([0.0, 9, -4, 20])


def result_of(levels_db, units="1", passive=None, met=None, stop=1, warnings="[]", repeats=1):
    """With one frame in each of four trials, which may be repeated."""
    levels = FADING + np.array(np.broadcast_arrays(*levels_db.values(), FADING))[:-1]
    values = xr.DataArray(np.tile(levels, repeats)[..., None], dims=("deployment", "trial", "frame"))
    values = (10 ** (values / 10) if units == "1" else values).assign_attrs(units=units)
    variables = {"objective": values, "snr_c": values, "sum_rate": values, "stop": xr.full_like(values, stop)}
    variables["is_passive"] = ("deployment", passive or [True] * len(levels))
    if met:
        variables["floor_met"] = values.copy(data=np.tile(np.array(met, bool), repeats)[..., None])
    return xr.Dataset(variables, {"deployment": list(levels_db)}, {"baseline": "D", "warnings": warnings})


def test_the_winner_comes_with_its_paired_gain_and_students_interval():
    low, high = stats.ttest_1samp(GAINS, 0).confidence_interval()
    amount = f"{GAINS.mean():.2f} ± {(high - low) / 2:.2f}"
    assert (
        verdict(result_of({"none": -9, "D": 0, "BD": GAINS}))
        == f"BD wins on the objective: it gains {amount} dB over D."
    )
    assert f"gains {amount} bit/s/Hz over D." in verdict(result_of({"D": 0, "BD": GAINS}, "bit/s/Hz"))
    assert verdict(result_of({"D": 0, "BD": -GAINS})) == f"D wins on the objective: it gains {amount} dB over BD."


@pytest.mark.parametrize(
    ("result", "words"),
    [
        (result_of({"D": 0, "BD": GAINS - 1}), "No deployment wins on the objective: BD is level with D (0.05 ± 0.21"),
        (result_of({"D": 0, "BD": 0}), "No deployment wins"),
        (result_of({"D": 0, "BD": GAINS, "B2": 1}), "BD shares the lead on the objective: it gains 1.05"),
        (
            result_of({"D": 0, "dark": -np.inf}),
            "D wins on the objective: it has a signal in 100.0% of frames, against 0",
        ),
        (
            result_of({"D": 0, "dark": [30, -np.inf, 30, 30]}, repeats=4),
            "D wins on the objective: it has a signal in 100",
        ),
        (
            result_of({"D": 0, "dark": [30, -np.inf, 30, 30]}),
            "No deployment wins on the objective: dark has a signal in",
        ),
        (
            result_of({"D": 0, "BD": 5}, met=[[1] * 4, [1, 0, 0, 0]], repeats=2),
            "D wins on the objective: it meets the floor in 100.0%",
        ),
        (
            result_of({"D": 0, "BD": 5}, met=[[1, 1, 0, 0], [0, 0, 1, 0]]),
            "No deployment wins on the objective: BD gains 5.00 ± 0.00 dB over D but meets the floor in 25.0% of "
            "frames, against 50.0% for D, which may be chance.",
        ),
        (result_of({"D": 0, "BD": 5}, met=[[1, 0, 0, 0], [0, 1, 1, 0]]), "BD wins on the objective: it gains 5.00"),
        (result_of({"D": 0, "BD": 3, "B2": 2, "wild": [-9, 9, -9, 9]}), "BD shares the lead"),
        (result_of({"D": 0, "BD": 5}, met=[[1] * 4, [1, 0, 0, 0]]), "3 of 8 designs miss the floor"),
        (result_of({"D": 0, "BD": GAINS, "amplifier": 50}, passive=[True, True, False]), "BD wins"),
        (
            result_of({"D": 0, "BD": GAINS}, stop=2, warnings='["x"]'),
            "8 of 8 designs did not converge; the run gave 1 warning",
        ),
        (
            result_of({"D": 0, "BD": GAINS}).isel(trial=[0]),
            "No deployment wins on the objective: BD gains 1.00 dB over D.",
        ),
        (result_of({"D": 0, "BD": GAINS}).isel(trial=[0]), "Take care: one trial"),
        (result_of({"D": -np.inf, "BD": -np.inf}), "No deployment has any signal"),
        (result_of({"D": 0}), "D has no rival"),
        (result_of({"D": -50, "BD": -48}, "as returned"), "BD wins on the objective: it gains 2 ± 0 over D."),
    ],
)
def test_no_verdict_claims_more_than_the_numbers_hold(result, words):
    assert words in verdict(result)


def test_a_sweep_counts_the_points_and_gives_the_range_of_the_gain():
    points = [result_of({"D": 0, "BD": gain}) for gain in (GAINS, GAINS + 2, -GAINS)]
    assert verdict(xr.concat(points, "side", data_vars="all")) == (
        "BD wins on the objective at 2 of 3 points, and D at 1. "
        "The gain of BD over D runs from -1.05 ± 0.21 dB to 3.05 ± 0.21 dB."
    )


def test_a_sweeps_gain_leaves_out_the_points_where_a_floor_is_missed():
    points = [result_of({"D": 0, "BD": gain}, met=[[gain < 9] * 4, [1] * 4]) for gain in (1, 2, 30)]
    assert "to 2.00 ± 0.00 dB where both meet the floor." in verdict(xr.concat(points, "side", data_vars="all"))


def test_a_sweep_counts_no_point_whose_lead_is_within_chance():
    points = [result_of({"D": 0, "BD": gain}) for gain in (GAINS, GAINS - 1, GAINS - 1.01)]
    assert verdict(xr.concat(points, "side", data_vars="all")).startswith("BD wins on the objective at 1 of 3 points.")
    level = verdict(xr.concat(points[1:], "side", data_vars="all"))
    assert level.startswith("No deployment wins on the objective at any of the 2 points.")


def by_chance(seed, shape, has_floor, dark_share=0.0, gain_db=0.0):
    """Two deployments that share each trial's fading, and draw the rest from one distribution."""
    rng, dims = np.random.default_rng(seed), ("point", "deployment", "trial", "frame")
    size = (shape[0], 2, *shape[1:])
    levels = 5 * rng.normal(size=(size[2], 1)) + rng.normal(size=(*size[:3], 1)) + rng.normal(size=size)
    levels[:, 1] += gain_db
    values = xr.DataArray(10 ** (levels / 10) * (rng.random(size) >= dark_share), dims=dims, attrs={"units": "1"})
    variables = {
        "objective": values,
        "snr_c": values,
        "stop": xr.ones_like(values),
        "is_passive": values[..., 0, 0] >= 0,
    }
    if has_floor:
        variables["floor_met"] = (dims, rng.normal(size=(*size[:3], 1)) + rng.normal(size=size) > 0)
    return xr.Dataset(variables, {"deployment": ["D", "BD"]}, {"baseline": "D"})


@pytest.mark.parametrize("has_floor", [False, True])
@pytest.mark.parametrize(
    ("shape", "dark_share"), [((1, 4, 1), 0), ((1, 12, 1), 0), ((1, 24, 10), 0), ((1, 12, 5), 0.2), ((7, 8, 1), 0)]
)
def test_at_most_one_verdict_in_ten_names_a_winner_between_deployments_that_differ_by_chance(
    shape, dark_share, has_floor
):
    texts = [verdict(by_chance(seed, shape, has_floor, dark_share)) for seed in range(200)]
    assert sum(not text.startswith("No deployment wins") or " leads " in text for text in texts) <= 20


def test_a_true_gain_of_one_deviation_is_found_in_most_runs():
    assert sum(verdict(by_chance(seed, (1, 24, 1), False, gain_db=2)).startswith("BD wins") for seed in range(20)) >= 18


def test_only_deployments_that_know_the_same_are_ranked_against_each_other():
    noisy = Knowledge(nmse_db=-3)
    deployments = {
        "D-RIS": Deployment(architecture=Diagonal(), knowledge=noisy),
        "none": Deployment(has_surface=False, knowledge=noisy),
        "told": Diagonal(),
        "none, told": None,
        "late": Deployment(architecture=FullyConnected(), knowledge=Knowledge(delay_frames=1)),
    }
    result = simulate(small(slim_street(), deployments=deployments, frames=1, trials=4))
    first, second, caution = verdict(marked(result)).split(". ")
    assert first.startswith("With the knowledge of D-RIS, D-RIS wins")
    assert second.startswith("With the knowledge of told, told wins")
    assert "told" not in first
    assert "D-RIS" not in second
    assert caution == "Take care: late is not ranked, since no other deployment has its knowledge."
    assert "none is ranked" in verdict(marked(result.sel(deployment=["D-RIS", "told"])))
    del result.attrs["knowledge_groups"]
    assert verdict(marked(result)).split(". ") == [first, second, caution]


def test_a_stored_result_keeps_its_tracker_apart_and_has_its_objective_named():
    text = verdict(marked(load(ROOT / "tests/stored/format_2")))
    assert text.startswith("With the targets' positions given, no deployment wins on the weighted mean of the users'")
    assert "tracked is not ranked" in text


def test_the_objective_is_named_in_words():
    for objective, words in ((MaxMinSINR(), "on the weakest user's SINR:"), (SumRate(), "on the sum rate:")):
        assert words in verdict(marked(simulate(small(slim_street(), objective=objective, frames=1))))
