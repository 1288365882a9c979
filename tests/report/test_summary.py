import numpy as np
import pytest
import xarray as xr
from scipy import stats

from isacsim import Diagonal, Stop, SumRate, plot, simulate
from isacsim.report.statistics import mean_and_interval
from isacsim.report.summary import rows, summarise
from isacsim.report.tables import aligned, short_tables
from tests.scenes import db, small


@pytest.fixture(scope="module")
def result():
    return simulate(small(trials=5))


def test_means_and_paired_gains_match_scipy(result):
    diagonal, connected = (db(result.snr_c.sel(deployment=name)).mean(1) for name in ("D-RIS", "BD-RIS"))
    row = rows(summarise(result))[2]
    for prefix, test in (
        ("snr_c", stats.ttest_1samp(connected, 0)),
        ("snr_c_gain", stats.ttest_rel(connected, diagonal)),
    ):
        mean, half = row[f"{prefix}_db"], row[f"{prefix}_ci_db"]
        assert (mean - half, mean + half) == pytest.approx(tuple(test.confidence_interval()))
    assert row["snr_r_linear_mean_db"] == pytest.approx(db(result.snr_r[2].mean()))


def test_missing_trials_count_in_neither_a_mean_nor_its_interval():
    samples = [[1, np.nan, 2, 6], [np.nan, 4, np.nan, np.nan], [np.nan] * 4, [1, 2, 3, np.inf]]
    mean, interval = mean_and_interval(xr.DataArray(samples, dims=("deployment", "trial")))
    np.testing.assert_array_equal(mean, [3, 4, np.nan, np.inf])
    np.testing.assert_allclose(interval, [stats.t.ppf(0.975, 2) * stats.sem([1, 2, 6]), np.nan, np.nan, np.nan])


def cells(result, row, table=0):
    lines = short_tables(rows(summarise(result)), 9)[table].lines
    return {
        f"{title} {i}" if title.startswith("over") else title: cell
        for i, (title, cell) in enumerate(zip(lines[0], lines[row + 1], strict=True))
    }


def test_the_main_table_begins_with_the_objective(result):
    assert cells(result, 2)["objective (dB)"].startswith(f"{db(result.objective[2]).mean():.2f} ±")
    rates = simulate(small(objective=SumRate(), deployments={"D-RIS": Diagonal()}))
    assert list(cells(rates, 0).items())[1][0] == "sum rate (bit/s/Hz)"


def test_the_table_says_where_there_is_no_signal(result):
    patchy = result.copy(deep=True)
    patchy.snr_c[2, :, 0] = 0
    assert list(cells(patchy, 0).values())[1:] == ["no signal", "-"] * 3
    assert cells(patchy, 2)["SNR_c (dB)"].startswith(f"33% no signal, else {db(result.snr_c[2, :, 1:]).mean():.2f}")


@pytest.mark.parametrize(
    ("own", "baseline", "cell"),
    [
        ([0, 0, 100], [1, 1, 1], "signal lost in 67%"),
        ([1, 1, 0.1], [0, 0, 1], "signal won in 67%"),
        ([0, 1, 10], [1, 0, 1], "signal lost in 33%, won in 33%"),
        ([0, 0.1, 0.1], [1, 1, 1], "< -10.00 ± 0.00"),
        ([1, 10, 10], [0, 1, 1], "> +10.00 ± 0.00"),
        ([0, 10, 10], [0, 1, 1], "+10.00 ± 0.00"),
    ],
)
def test_frames_that_are_left_out_never_make_a_winner(result, own, baseline, cell):
    patchy = result.copy(deep=True)
    patchy.snr_c[1], patchy.snr_c[2] = baseline, own
    assert cells(patchy, 2)["over D-RIS 4"] == cell
    assert np.isnan(rows(summarise(patchy))[2]["snr_c_gain_db"]) == cell.startswith("signal")


def test_designs_that_fall_short_are_counted_and_marked(result):
    short = result.copy(deep=True).assign(floor_met=result.snr_c >= 0)
    short.stop[2, :2, 1], short.floor_met[1, 0, 2] = Stop.ITERATION_LIMIT, False
    assert (cells(short, 2)["unconverged"], cells(short, 1)["floor missed"]) == ("2 of 15", "1 of 15")
    assert "unconverged" not in cells(result, 2)

    def marks(figure):
        return {line.get_gid(): line.get_xdata().tolist() for line in figure.axes[0].lines if line.get_gid()}

    assert marks(plot(short)) == {"unconverged": [0.1], "floor_missed": [0.2]}
    swept = xr.concat(
        [result.assign(floor_met=result.snr_c >= 0), short], "side", coords="minimal", compat="override"
    ).assign_coords(side=[3, 4])
    assert marks(plot(swept)) == {"unconverged": [4], "floor_missed": [4]}
    assert marks(plot(result)) == {}


def test_one_trial_has_no_interval(result):
    single = result.isel(trial=[0])
    text = aligned(short_tables(rows(summarise(single)), 9)[0])
    assert "±" not in text
    assert "nan" not in text
    assert np.isnan(rows(summarise(single))[1]["snr_c_ci_db"])


@pytest.mark.parametrize(
    ("degrees", "shown"), [((169, 181), "unknown"), ((2, 45), "2 / unknown"), ((0.5, 3), "0.5 / 3")]
)
def test_an_angle_bound_that_is_little_better_than_a_guess_reads_as_unknown(result, degrees, shown):
    bounds = {
        f"crb_{name}": 0 * result.snr_r + np.radians(x) ** 2
        for name, x in zip(("azimuth", "elevation"), degrees, strict=True)
    }
    changed = result.assign({name: x.expand_dims(target=1, axis=-1) for name, x in bounds.items()})
    assert shown in cells(changed, 1, table=1).values()
    legend = [text.get_text() for text in plot(changed, "service").legends[0].get_texts()]
    assert ("angle unknown" in legend) == ("unknown" in shown)
