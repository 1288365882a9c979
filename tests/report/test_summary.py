import numpy as np
import pytest
from scipy import stats

from isacsim import simulate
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


def test_the_table_says_where_there_is_no_signal(result):
    patchy = result.copy(deep=True)
    patchy.snr_c[2, :, 0] = 0
    text = aligned(short_tables(rows(summarise(patchy)), 9)[0])
    assert text.splitlines()[1].split() == ["no", "RIS", "no", "signal", "-", "no", "signal", "-"]
    assert f"{db(result.snr_c[2, :, 1:]).mean():.2f}" in text
    assert "(33% no signal)" in text


def test_one_trial_has_no_interval(result):
    single = result.isel(trial=[0])
    text = aligned(short_tables(rows(summarise(single)), 9)[0])
    assert "±" not in text
    assert "nan" not in text
    assert np.isnan(rows(summarise(single))[1]["snr_c_ci_db"])
