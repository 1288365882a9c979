import numpy as np
import pytest
import xarray as xr
from scipy import stats

from isacsim.report.verdict import verdict

GAINS = np.array([1.0, 1.2, 1.1, 0.9])
FADING = np.array([0.0, 9, -4, 20])


def result_of(levels_db, units="1", passive=None, met=None, stop=1, warnings="[]"):
    """With one frame in each trial."""
    levels = FADING + np.array(np.broadcast_arrays(*levels_db.values(), FADING))[:-1]
    values = xr.DataArray(levels[..., None], dims=("deployment", "trial", "frame"))
    values = (10 ** (values / 10) if units == "1" else values).assign_attrs(units=units)
    variables = {"objective": values, "snr_c": values, "sum_rate": values, "stop": xr.full_like(values, stop)}
    variables["is_passive"] = ("deployment", passive or [True] * len(levels))
    if met:
        variables["floor_met"] = values.copy(data=np.array(met, bool)[..., None])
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
        (result_of({"D": 0, "dark": [30, -np.inf, 30, 30]}), "D wins on the objective: it has a signal in 100.0%"),
        (
            result_of({"D": 0, "BD": 5}, met=[[1] * 4, [1, 0, 0, 0]]),
            "D wins on the objective: it meets the floor in 100.0%",
        ),
        (result_of({"D": 0, "BD": 5}, met=[[1] * 4, [1, 0, 0, 0]]), "3 of 8 designs miss the floor"),
        (result_of({"D": 0, "BD": GAINS, "amplifier": 50}, passive=[True, True, False]), "BD wins"),
        (
            result_of({"D": 0, "BD": GAINS}, stop=2, warnings='["x"]'),
            "8 of 8 designs did not converge; the run gave 1 warning",
        ),
        (result_of({"D": 0, "BD": GAINS}).isel(trial=[0]), "gains 1.00 dB over D. Take care: one trial"),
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
        "BD ranks first on the objective at 2 of 3 points, "
        "and its gain over D runs from -1.05 ± 0.21 dB to 3.05 ± 0.21 dB."
    )


def test_a_sweeps_gain_leaves_out_the_points_where_a_floor_is_missed():
    points = [result_of({"D": 0, "BD": gain}, met=[[gain < 9] * 4, [1] * 4]) for gain in (1, 2, 30)]
    assert "to 2.00 ± 0.00 dB where both meet the floor." in verdict(xr.concat(points, "side", data_vars="all"))
