"""The main table in LaTeX."""

import re
import string

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from isacsim import (
    CustomObjective,
    Diagonal,
    FullyConnected,
    InputError,
    MaxMinSINR,
    PowerModel,
    RadarSNR,
    SumRate,
    latex,
    simulate,
    summary,
)
from isacsim.cli import main
from isacsim.report.latex_text import as_text
from tests.scenes import SMALL_FILE, WALL, small, street
from tests.tools import latex_pdf

NAMES = [r"a_b 5% & #1 $x$", r"\input{/etc} }{", '[1pt] ~^<>|"', "*--Fläche β 表面"]


def compiled(table, folder):
    text, log = latex_pdf(table, folder)
    assert not re.findall("Overfull.*\n.*", log), table
    assert "too large" not in log
    return re.sub(r"\s", "", text)


def test_the_summary_of_a_run_compiles_within_a_column_and_names_stay_text(tmp_path, monkeypatch):
    monkeypatch.setattr("isacsim.report.publish.drawings", lambda *_: ())
    file = f"{SMALL_FILE}\nfrom dataclasses import replace\nfrom isacsim import Diagonal, FullyConnected\n"
    file += f"named = dict(zip({NAMES}, [None, Diagonal(), FullyConnected(), Diagonal(1)]))\n"
    file += "scenario = replace(scenario(), deployments=named)"
    (tmp_path / "street.py").write_text(file, encoding="utf-8")
    assert main([str(tmp_path / "street.py"), "--out", str(tmp_path / "out")]) == 0
    text = compiled("\\input{out/summary.tex}", tmp_path)
    for part in ("b5%&#1$x$", "\\input{/etc}}{", "[1pt]", '<>|"', "*--Fl", "β[U+8868][U+9762]", "WeightedSNR(dB)"):
        assert part in text


def test_the_table_holds_the_summarys_means_gains_and_intervals(tmp_path):
    result = simulate(small(objective=MaxMinSINR(), trials=3))
    text, row = compiled(latex(result), tmp_path), summary(result).loc["BD-RIS"]
    level, gain = (
        f"{row.objective_db:.2f}±{row.objective_ci_db:.2f}",
        f"{row.objective_gain_db:+.2f}±{row.objective_gain_ci_db:.2f}",
    )
    assert re.search(f"MinimumSINR.dB.*BD-RIS{re.escape(level + gain)}CommunicationSNR", text)
    assert "Meansover3trials,with95%intervals" in text


@pytest.mark.filterwarnings("ignore::isacsim.ValidityWarning")
def test_every_kind_of_result_fits_a_column_and_a_page(tmp_path):
    def swept(power_of_the_cell=0, site="a"):
        return small(frames=1, objective=SumRate(60))

    hidden = small(street(blockers=[WALL]), frames=1, trials=1)
    own = small(objective=CustomObjective(lambda found: 1e-12 * found.snr_c), frames=1)
    long_name = small(
        deployments={"a surface with a very long name, which must wrap": Diagonal(), "b": FullyConnected()}
    )
    results = [simulate(each) for each in (hidden, own, long_name)]
    results += [simulate(swept, sweep={"power_of_the_cell": range(10), "site": ["by the door", "50%"]})]
    texts = [compiled(latex(each), tmp_path) for each in (*results, {"first_one": results[0], "second": results[1]})]
    assert "nosignal" in texts[0]
    assert "\N{MULTIPLICATION SIGN}10" in texts[1]
    assert "of60rows" in texts[3]


@settings(max_examples=5)
@given(st.lists(st.text(max_size=20) | st.text(string.punctuation), min_size=20, max_size=40))
def test_any_text_compiles(tmp_path_factory, texts):
    lines = "".join(f"{as_text(text)} & x \\\\\n" for text in [*texts, string.printable, "éñőžçÅǎąðþ`'``''?`!`"])
    assert "x" in latex_pdf(f"\\begin{{tabular}}{{ll}}{lines}\\end{{tabular}}", tmp_path_factory.mktemp("latex"))[0]


@pytest.mark.filterwarnings("ignore::isacsim.ValidityWarning")
def test_a_long_table_marks_exactly_the_rows_that_miss_their_floor(tmp_path):
    result = simulate(lambda floor: small(frames=1, objective=RadarSNR(floor)), sweep={"floor": range(-10, 130, 20)})
    text, missed = latex(result), summary(result).floor_missed_designs > 0
    assert "Floor missed" not in text
    assert 0 < missed.sum() < len(missed)
    assert ["\\dagger" in line for line in text.splitlines() if "RIS}" in line][1:] == missed.tolist()
    assert "Somedesignsmissthefloor" in compiled(text, tmp_path)


def test_a_table_shows_the_chosen_quantities_under_its_label(tmp_path):
    result = simulate(small(frames=1, objective=SumRate(), power=PowerModel()))
    text, row = latex(result, ["energy efficiency", "outage"], "tab:my_power"), summary(result).loc["BD-RIS"]
    assert "\\label{tab:my_power}" in text
    efficiency, gain = f"{row.energy_efficiency:.4g}", f"{row.energy_efficiency_gain:+.4g}"
    shown = compiled(text, tmp_path).replace("\N{MINUS SIGN}", "-")
    assert re.search(f"Energye.*BD-RIS{re.escape(efficiency)}±[0-9.]+{re.escape(gain)}.*Outage", shown)
    assert "SNR" not in shown
    assert "Outage" in latex(result, "outage")
    with pytest.raises(InputError, match=r"no quantity 'speed': choose from .*'total power'"):
        latex(result, "speed")
    with pytest.raises(InputError, match="The label is"):
        latex(result, label="a}b")
