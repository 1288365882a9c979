from dataclasses import replace

import numpy as np
import pandas as pd
import pypdf
import pytest
from matplotlib import pyplot
from matplotlib.text import Text

import isacsim
from isacsim import InputError, Receiver, plot, summary
from isacsim.cli import main
from tests.scenes import SMALL_FILE, WALL, db, small, street


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    """A run with its maps beside a sweep, which between them have nearly every figure."""
    folder = tmp_path_factory.mktemp("figures")
    (folder / "one.py").write_text(SMALL_FILE)
    (folder / "swept.py").write_text(SMALL_FILE + "sweep = {'beta': [1e-3, 0.03, 0.9], 'name': ['a', 'b']}\n")
    (folder / "swept.py").write_text((folder / "swept.py").read_text().replace("name: Fully", "'BD-RIS': Fully"))
    files = [str(folder / name) for name in ("one.py", "swept.py")]
    assert main([*files, "--beam-pattern", "0", "--out", str(folder / "out")]) == 0
    return folder / "out"


@pytest.fixture(scope="module")
def result(out):
    return isacsim.load(out / "one")


def printed(path):
    """A PDF's width in inches, its smallest text in points, and its kinds of font."""
    (page,), sizes = pypdf.PdfReader(path).pages, []
    page.extract_text(visitor_operand_before=lambda name, given, *_: name == b"Tf" and sizes.append(float(given[1])))
    fonts = [font.get_object() for font in page["/Resources"]["/Font"].values()]
    embedded = all("/FontFile2" in font["/DescendantFonts"][0]["/FontDescriptor"] for font in fonts)
    return page.mediabox.width / 72, min(sizes), {font["/Subtype"] for font in fonts}, embedded


def test_every_pdf_is_one_column_wide_in_embedded_fonts_of_8_pt(out, result, tmp_path):
    plot(result, "service").savefig(tmp_path / "own.pdf")
    paths = [*out.rglob("*.pdf"), tmp_path / "own.pdf"]
    assert len({path.stem for path in paths}) == 14
    for path in paths:
        assert printed(path) == (3.5, 8, {"/Type0"}, True), path


@pytest.mark.parametrize("member", ["one", "swept"])
def test_each_figure_of_the_report_is_drawn_from_python_with_its_labels_inside(out, member):
    for path in (out / member).glob("*.png"):
        figure = plot(isacsim.load(out / member), path.stem)
        figure.draw_without_rendering()
        labels = [x for axes in figure.axes for x in (axes.title, axes.xaxis.label, axes.yaxis.label)]
        for text in (*labels, *(x for legend in figure.legends for x in legend.findobj(Text))):
            if text.get_text():
                assert figure.bbox.padded(1).count_contains(text.get_window_extent().corners()) == 4, (path, text)


def test_the_csv_holds_the_plotted_numbers(out, result):
    numbers = pd.read_csv(out / "one/snr_over_time.csv").query("series == 'D-RIS' and y_name == 'Radar SNR (dB)'")
    np.testing.assert_allclose(numbers.y, db(result.snr_r.sel(deployment="D-RIS").values).mean(0))
    np.testing.assert_allclose(numbers.x, result.time_s)
    numbers = pd.read_csv(out / "swept/curves.csv").query("series == 'D-RIS' and y_name == 'Comm. SNR (dB)'")
    swept = isacsim.load(out / "swept").snr_c.sel(deployment="D-RIS", beta=0.03)
    assert numbers.x.tolist() == ["0.001", "0.03", "0.9", "a", "b"]
    np.testing.assert_allclose(numbers.y[3:], db(swept.values).mean((1, 2)))


def test_the_summary_is_the_csv(out, result):
    swept = isacsim.load(out / "swept")
    stored = pd.read_csv(out / "swept/summary.csv", index_col=[0, 1, 2], na_values="no signal")
    pd.testing.assert_frame_equal(summary(swept), stored, check_dtype=False)
    assert summary(result).loc["D-RIS", "snr_c_db"] == pytest.approx(db(result.snr_c[1].values).mean())
    assert summary({"a": result, "b": result}).index.names == ["scenario", "deployment"]


def test_panels_go_into_the_users_own_axes(result):
    figure, (left, middle, right) = pyplot.subplots(1, 3, figsize=(9, 2))
    assert plot(result, ax=left) is figure
    plot(result, "SNR_CDF", ax=[right, middle], panels=[1, 0])
    assert [left.get_ylabel(), middle.get_xlabel(), right.get_xlabel()] == ["Comm. SNR (dB)"] * 2 + ["Radar SNR (dB)"]
    assert (pyplot.get_fignums(), figure.get_size_inches().tolist()) == ([figure.number], [9, 2])
    assert len(plot(result, panels=2).axes) == 1


def test_a_scene_is_drawn_before_it_is_run():
    scene = small().scene
    starts = [line.get_xydata()[0].tolist() for line in plot(scene).axes[0].lines if line.get_label() == "user"]
    assert starts == [list(position[:2]) for position in scene.users.positions]


def test_a_scene_shows_a_receivers_link_to_the_surface_and_a_hidden_user_who_stands_still():
    scene = street(blockers=[WALL])
    scene = replace(scene, users=replace(scene.users, velocity=(0, 0, 0)), receiver=Receiver((30, -20, 6)))
    lines = plot(scene).axes[0].lines
    assert [[30, -20], list(scene.ris.position[:2])] in [line.get_xydata().tolist() for line in lines]
    halos = [line.get_xydata()[0].tolist() for line in lines if line.get_alpha() and line.get_marker() == "o"]
    assert list(scene.users.positions[0][:2]) in halos


def test_a_deployment_with_next_to_no_signal_does_not_squash_the_others(result):
    faint = result.assign(snr_r=(result.snr_r * 0 + 0.1).where(result.surface_elements > 0, 1e-12))
    axes = plot(faint, panels=1).axes[0]
    assert -15 < axes.get_ylim()[0] < -10
    assert axes.figure.legends[0].get_texts()[-1].get_text() == "no RIS, off the scale"
    assert plot(faint, "snr_cdf", panels=1).axes[0].get_xlim()[0] > -15
    assert plot(faint.assign(snr_r=faint.snr_r * 1e14), panels=1).axes[0].get_ylim()[0] < 20


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda result: plot(result, "curves"), "snr_over_time"),
        (lambda result: plot(result, panels=7), "has 3 panels"),
        (lambda result: plot(result, ax="left"), "ax must be"),
        (lambda result: plot(result, ax=pyplot.gca(), panels=[0, 1]), "as many axes"),
        (lambda result: plot(result.isel(trial=0)), "lost its dimension trial"),
        (lambda result: summary("results/street"), "`simulate` or `load`"),
        (lambda result: summary({}), "no results"),
    ],
)
def test_a_mistake_is_named(result, call, message):
    with pytest.raises(InputError, match=message):
        call(result)
