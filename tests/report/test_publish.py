import csv
import re
from html.parser import HTMLParser

import pytest
from matplotlib.text import Text

import isacsim
from isacsim.cli import main
from tests.scenes import SMALL_FILE, small

AWKWARD = ["=1+1", "<b>", "$x_", "_a", "$a$ 表面 Поверхность"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "street.py").write_text(SMALL_FILE)
    return tmp_path


def table(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def figures(path):
    assert {p.stem for p in path.glob("*.png")} == {p.stem for p in path.glob("*.pdf")}
    assert {p.stem for p in path.glob("*.png")} == {p.stem for p in path.glob("*.csv")} - {"summary"}
    return {p.stem for p in path.glob("*.png")}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.addresses = [], [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def test_figures_follow_what_was_swept_and_the_flags_win_over_the_file(folder):
    (folder / "street.py").write_text(SMALL_FILE + "sweep = {'side': [2, 3], 'k_db': [0, 5]}\n")
    assert main(["street.py", "--sweep", "beta=0.2,0.8", "--set", "k_db=3", "--frames", "1"]) == 0
    out = folder / "results/street"
    assert isacsim.load(out).snr_c.dims[:2] == ("side", "beta")
    assert figures(out) == {"curves", "heat_map", "objective_map", "trade_off", "scene", "service"}
    assert [(row["side"], row["beta"]) for row in table(out / "summary.csv")[::3]] == [
        (s, b) for s in "23" for b in ("0.2", "0.8")
    ]
    page = Page(out / "report.html")
    assert [address[:14] for address in page.addresses] == ["replay.html", *["data:image/png"] * 6]
    assert "Rician(k_db=3, spherical=False, correlated=False, delay_spread_s=None, feed_k_db=None)" in page.texts


def test_saved_results_are_compared_and_drawn_again_without_running(folder, capsys):
    (folder / "other").mkdir()
    (folder / "other/street.py").write_text(SMALL_FILE.replace("frames=3", "frames=1") + "sweep = {'side': [2]}\n")
    assert main(["street.py", "other/street.py"]) == 0
    out = folder / "results/comparison"
    first, stored = table(out / "summary.csv"), (out / "street/result.nc").read_bytes()
    assert [(row["scenario"], row["side"]) for row in first[::3]] == [("street", ""), ("street-2", "2")]
    (folder / "street.py").unlink()
    assert main([str(out / "street"), str(out / "street-2/result.nc"), "--out", "again"]) == 0
    assert table(folder / "again/summary.csv") == first
    assert figures(folder / "again") == {"comparison"}
    (out / "street/snr_cdf.png").unlink()
    assert main([str(out / "street")]) == 0
    assert figures(out / "street") == {"snr_over_time", "snr_cdf", "scene", "service", "node_cdf"}
    assert (out / "street/result.nc").read_bytes() == stored
    assert (out / "street/replay.html").read_bytes() == (folder / "again/street/replay.html").read_bytes()
    assert main([str(out), "--trials", "3"]) == 2
    assert "only saved results" in capsys.readouterr().err


def test_users_text_stays_text_in_the_csv_the_page_and_the_figures(folder):
    deployments = ", ".join(f"{name!r}: Diagonal()" for name in AWKWARD)
    source = SMALL_FILE.replace('"D-RIS": Diagonal(), name: FullyConnected()', deployments) + "# </pre><script>\n"
    (folder / "street.py").write_text(source, "utf-8")
    assert main(["street.py", "--sweep", "name=$a_$,<i>", "--sweep", "side=2,3", "--frames", "1"]) == 0
    out = folder / "results/street"
    assert [row["deployment"] for row in table(out / "summary.csv")[1:6]] == ["'=1+1", *AWKWARD[1:]]
    assert isacsim.load(out).deployment.values.tolist()[1:] == AWKWARD
    page = Page(out / "report.html")
    assert {*AWKWARD, "<i>"} <= set(page.texts)
    assert not {"b", "i", "script"} & set(page.tags)

    figure = isacsim.plot(isacsim.simulate(small(deployments=dict.fromkeys(AWKWARD, isacsim.Diagonal()))))
    drawn = [text._preprocess_math(text.get_text()) for text in figure.legends[0].findobj(Text) if text.get_text()]
    assert drawn == [(name, False) for name in AWKWARD]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--set", "bta=1"], "known ones are: beta, side, k_db, name"),
        (["--set", "beta"], "NAME=VALUE"),
        (["--set", "beta=1", "--sweep", "beta=0,1"], "both --set and --sweep"),
        (["--sweep", "side=2,0"], "At side=0: .*at least 1"),
        (["--workers", "0"], "workers must be at least 1"),
        (["--workers", "2", "--scheduler", "tcp://127.0.0.1:1"], "not both"),
        (["--beam-pattern", "3"], "--beam-pattern is 3"),
    ],
)
def test_a_bad_flag_is_refused_before_any_work(folder, capsys, flags, message):
    assert main(["street.py", *flags]) == 2
    assert re.search(message, capsys.readouterr().err)
    assert not (folder / "results").exists()


def test_the_maps_are_stored_and_drawn(folder):
    assert main(["street.py", "--coverage", "--beam-pattern", "1", "--set", "side=1"]) == 0
    assert {"coverage", "beam_pattern"} <= figures(folder / "results/street")
    assert {"coverage_snr_r", "beam_gain"} <= set(isacsim.load("results/street").data_vars)


def test_a_users_csv_with_the_name_of_a_figure_that_is_not_drawn_stays(folder):
    (folder / "out").mkdir()
    (folder / "out/coverage.csv").write_text("mine")
    assert main(["street.py", "--out", "out", "--frames", "1"]) == 0
    assert (folder / "out/coverage.csv").read_text() == "mine"
    assert {path.name for path in (folder / "out").glob("*.html")} == {"report.html", "replay.html"}
