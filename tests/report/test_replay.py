import dataclasses

import numpy as np
import pytest

import isacsim
from isacsim import BDRIS, DFBS, Blocker, Diagonal, Scenario, Scene, Target, Users, WeightedSNR
from isacsim.cli import main
from isacsim.engine.replay import CELLS, Replay
from isacsim.report.replay import write_replay
from isacsim.study.simulate import Resources, open_checkpoints, run_studies
from isacsim.study.sweep import plan_study
from tests.scenes import db, small
from tests.slow_surfaces import window
from tests.tools import chromium_page

pytestmark = pytest.mark.slow

NAMES = ["</script><script>x = <", "<b>a</b> %{x} $y$ &lt; <a href='b'>"]
FILE = f"""
from isacsim import *

users = Users([(20, -9, 1.5)], velocity=(0, 3, 0))
ris, wall = BDRIS((17, 16, 5), (4, 4), (13, 0, 5)), Blocker((10, -3, 0), (16, 3, 15), loss_db=50)
scene = Scene(3.5e9, DFBS((0, 0, 8), antennas=2), ris, users, [Target((32, 4, 1), velocity=(-1, 0, 0))], [wall])
deployments = dict(zip({["none", *NAMES]!r}, [None, Diagonal(), FullyConnected()]))
scenario = Scenario(scene, deployments, OBJECTIVE, frames=4, frame_s=1, trials=1)
"""
CURSOR = "document.getElementById('curves').layout.shapes[0].x0"


def replayed(scenario, chunk=None, checkpoints=None):
    study, resources, replay = (
        plan_study(scenario, None),
        Resources.checked("cpu", chunk, None, None),
        Replay.of(scenario),
    )
    store = checkpoints and open_checkpoints(checkpoints, [study], resources)
    run_studies([study], resources, store, False, [replay])
    return replay


@pytest.mark.parametrize(
    ("objective", "favoured", "first_name"),
    [("WeightedSNR(1)", (29, 4, 1), "none (partly off the scale)"), ("WeightedSNR(0)", (20, 0, 1.5), "none")],
)
def test_the_slider_moves_the_nodes_and_the_cursor_with_no_error_and_no_network(
    tmp_path, monkeypatch, objective, favoured, first_name
):
    monkeypatch.setattr("isacsim.report.publish.drawings", lambda *_: ())
    (file := tmp_path / "<i>$data.py").write_text(FILE.replace("OBJECTIVE", objective))
    assert main([str(file), "--out", str(tmp_path / "out")]) == 0
    with chromium_page(tmp_path / "out/replay.html") as (page, errors, requests):

        def trace(name, axis):
            return page.evaluate(f"document.getElementById('street').data.find((t) => t.name == '{name}')?.{axis}")

        page.wait_for_selector("#street canvas")
        assert (trace("users", "y"), trace("targets", "x"), page.evaluate(CURSOR)) == ([-9], [32], 0)
        assert -9 not in trace("blocked", "y")
        page.fill("#slider", "3")
        page.wait_for_function(f"{CURSOR} == 3")
        assert (trace("users", "y"), trace("targets", "x"), trace("users", "z")) == ([0], [29], [1.5])
        assert 20 in trace("blocked", "x")
        # The lobe's tip lies towards the node that the objective favours.
        tips = np.reshape([trace("beam", axis) for axis in "xyz"], (3, -1)).T - (17, 16, 5)
        tip, wanted = max(tips, key=np.linalg.norm), np.array(favoured) - (17, 16, 5)
        assert tip @ wanted > 0.98 * np.linalg.norm(tip) * np.linalg.norm(wanted)
        levels = page.evaluate("document.getElementById('curves').data[1].y")
        np.testing.assert_allclose(levels, db(isacsim.load(tmp_path / "out").snr_c[1, 0].values), atol=0.006)
        levels = page.evaluate("document.getElementById('curves').data[7].y")
        np.testing.assert_allclose(levels, db(isacsim.load(tmp_path / "out").objective[1, 0].values), atol=0.006)

        assert page.locator("#names li").all_text_contents() == [first_name, *NAMES]
        assert page.locator("option").all_text_contents() == ["none", *NAMES]
        assert (page.inner_text("h1"), page.locator("b").count()) == ("<i>$data", 0)
        page.select_option("#deployment", index=0)
        assert trace("beam", "x") is None
        page.click("#play")
        page.wait_for_function(f"{CURSOR} != 3")
        assert errors == []
        assert requests == [page.url]


@pytest.mark.parametrize(("shape", "spacing"), [((6, 3), 0.5), ((3, 5), 0.3), ((40, 8), 0.9)])
@pytest.mark.filterwarnings("ignore::isacsim.ValidityWarning")
def test_a_beam_peaks_where_and_as_high_as_the_beam_pattern(shape, spacing):
    ris = BDRIS((0, 0, 5), shape, (0, 10, 5), spacing_wavelengths=spacing, insertion_loss_db=1)
    scene = Scene(3.5e9, DFBS((-30, 100, 8), antennas=1), ris, Users([(8, 100, 30)], velocity=(50, 0, 0)))
    scenario = Scenario(scene, {"D-RIS": Diagonal()}, WeightedSNR(0), frames=2, trials=1)
    beam, pattern = replayed(scenario).beams[0, 1, 0], isacsim.beam_pattern(scenario, frame=1).beam_gain[0]
    elevation, azimuth = np.radians(np.array(np.unravel_index(pattern.values.argmax(), pattern.shape)) - 90)
    cosines = np.linspace(-1, 1, CELLS)[list(np.unravel_index(beam.argmax(), beam.shape))]
    np.testing.assert_allclose(cosines, [np.cos(elevation) * np.sin(azimuth), np.sin(elevation)], atol=0.04)
    assert db(beam.max()) == pytest.approx(db(pattern.max().item()), abs=1 if shape[0] > 10 else 0.1)


def test_the_beams_do_not_depend_on_chunks_or_on_a_resume(tmp_path):
    scenario = small()
    whole = replayed(scenario).beams
    assert whole[1:].any((2, 3, 4)).all()
    isacsim.simulate(scenario, checkpoints=tmp_path, chunk=2)
    for _ in range(2):
        np.testing.assert_allclose(replayed(scenario, 2, tmp_path).beams, whole, atol=1e-3 * whole.max())


def test_the_page_stays_under_8_mb_however_long_and_crowded_the_run(tmp_path):
    rng = np.random.default_rng(0)
    places = rng.uniform((100, 100, 1), (900, 900, 2), (1320, 3))
    scene = dataclasses.replace(
        small().scene,
        users=Users(places[:256], velocity=(1.1, 0.7, 0)),
        targets=[Target(place, velocity=(0.3, 1.3, 0)) for place in places[256:320]],
        blockers=[Blocker(place, place + 1) for place in places[320:]],
    )
    result = isacsim.simulate(small(frames=1, trials=1))
    # With 64 deployments, a run's size limit allows no more frames.
    for deployments, frames in ((3, 5000), (64, 4800)):
        names = [f"surface {n}" for n in range(deployments)]
        scenario = Scenario(scene, dict.fromkeys(names, Diagonal()), frames=frames, frame_s=0.0137, trials=1)
        long = result.isel(deployment=[1] * deployments, frame=[0] * frames).assign_coords(deployment=names)
        long = long.assign(snr_c=long.snr_c * rng.lognormal(size=long.snr_c.shape))
        write_replay(tmp_path / "replay.html", "long", Replay.of(scenario), long)
        assert (tmp_path / "replay.html").stat().st_size < 8e6


def test_the_replay_draws_both_sides_of_every_surface_and_the_link_between_them(tmp_path):
    scene = window()
    pair = [scene.ris, BDRIS((15, -16, 5), (4, 2), (15, 0, 5))]
    scenario = Scenario(scene, {"pair": pair, "one": pair[1]}, isacsim.MaxMinSINR(), frames=2, trials=1)
    write_replay(tmp_path / "replay.html", "pair", replayed(scenario), isacsim.simulate(scenario))
    with chromium_page(tmp_path / "replay.html") as (page, errors, _):

        def traces(name, axis):
            named = f"document.getElementById('street').data.filter((t) => t.name == '{name}')"
            return page.evaluate(f"{named}.map((t) => t.{axis})")

        page.wait_for_selector("#street canvas")
        front, back, other = (np.ravel(each) for each in traces("beam", "y"))
        assert front.min() < 12 < 20 < back.max()
        assert other.min() > -16.1
        assert "for surface 0, and" in page.inner_text("#lobe")
        hidden = traces("blocked", "y")[0]
        assert [16, -16] in [hidden[n : n + 2] for n in range(0, len(hidden), 3)]
        page.select_option("#deployment", index=1)
        assert len(traces("beam", "y")) == 1
        assert errors == []
