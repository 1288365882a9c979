import numpy as np
import pytest
from scipy import stats

from benchmarks.findings import Gain, conclusions, gains_of, page, with_short_form
from isacsim import simulate
from tests.scenes import db, small


def test_a_finding_is_the_paired_gain_with_students_interval():
    result = simulate(small(trials=4))
    gain = gains_of(result, "nothing", "One beam", "line of sight")[-1]
    samples = db(result.objective.sel(deployment="BD-RIS") / result.objective.sel(deployment="D-RIS")).mean(1)
    low, high = stats.ttest_1samp(samples, 0).confidence_interval()
    assert (gain.deployment, gain.mean_db) == ("BD-RIS", pytest.approx(np.mean(samples)))
    assert gain.interval_db == pytest.approx((high - low) / 2)


def test_the_page_says_where_it_pays_where_it_loses_and_where_nothing_was_found():
    gains = [
        Gain("full", "loss", "One beam", "line of sight", -0.5, 0.1),
        Gain("full", "loss", "One beam", "rich scattering", 1.2, 0.3),
        Gain("full", "loop", "One beam", "rich scattering", 9, 0.3, is_lost=True),
        Gain("full", "loss", "All users served", "line of sight", 3, 0.3),
        Gain("full", "loss", "All users served", "rich scattering", 4, 0.3),
    ]
    loses, unsure, pays, _ = conclusions(gains)
    assert "worse than a D-RIS in these: full (loss)" in loses
    assert "It does not pay: the gains run from 1.2 to 1.2 dB." in unsure
    assert "pays in 1 of 1" in pays
    text = page(gains, {"loss": "Loss", "loop": "Loop"}, {"full": 10, "D-RIS": 4})
    assert "| Loss | -0.50 ± 0.10 | 1.20 ± 0.30 | **3.00 ± 0.30** | **4.00 ± 0.30** |" in text
    assert "| Loop |  | Target not held |  |  |" in text


def test_the_short_form_replaces_its_own_table_alone():
    before = "| Other |\n\n| Idealisation removed | old |\n| a | b |\n\nText\n"
    gains = [Gain("fully connected", "loss", "One beam", "line of sight", -1.31, 0.1)]
    other, own, text = with_short_form(before, gains, {"loss": "Loss: varactors"}).split("\n\n")
    assert (other, own.splitlines()[2:], text) == ("| Other |", ["| Loss | -1.3 |  |  |  |"], "Text\n")
