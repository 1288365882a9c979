import dataclasses
import importlib.util
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch

from isacsim import (
    BDRIS,
    DFBS,
    OFDM,
    Alternating,
    FreeSpace,
    InputError,
    RayTraced,
    Scenario,
    Scene,
    Target,
    Users,
    ValidityWarning,
    simulate,
)
from isacsim.channel import sionna_rt
from isacsim.channel.sionna_rt import trace
from isacsim.engine.layout import layout
from isacsim.files.scenario_files import load_scenario_file
from tests.scenes import ROOT, WALL, assert_same_snrs, sample, small, street
from tests.tools import need_sionna

pytestmark = pytest.mark.slow

LINKS = ("dfbs_ris", "ris_users", "dfbs_users", "ris_targets", "dfbs_targets")
TILTED = {
    "dfbs": DFBS((1, -2, 8), antennas=(3, 2), look_at=(9, 14, 2), up=(0.2, 0, 1), gain_dbi=3),
    "ris": BDRIS((15, 15, 5), (5, 3), (11, 0, 9), up=(0.4, 0.1, 1), spacing_wavelengths=0.4, insertion_loss_db=1),
    # The last two users are behind the surface and straight below the DFBS.
    "users": Users([(25, 2, 1.5), (8, 5, 12), (17, 30, 2), (1, -2, 1)], velocity=(0, 1.4, 0), gain_dbi=2),
    "targets": [Target((20, 6, 1.5), (2, 0, 0)), Target((15, 15, 25))],
    "blockers": [],
}
GROUND = """<scene version="2.1.0">
<bsdf type="itu-radio-material" id="ground">
<string name="type" value="metal"/><float name="thickness" value="1"/></bsdf>
<shape type="ply" id="floor"><string name="filename" value="floor.ply"/><ref id="ground" name="bsdf"/></shape>
</scene>"""
FLOOR = """ply
format ascii 1.0
element vertex 3
property float x
property float y
property float z
element face 1
property list uchar int vertex_indices
end_header
-200 -200 0
400 -200 0
-200 400 0
3 0 1 2
"""


@pytest.fixture(autouse=True)
def sionna():
    need_sionna()


def test_in_an_empty_scene_traced_links_are_free_space_in_amplitude_and_phase():
    with torch.device("meta"):
        traced, free = (sample(street(**TILTED, propagation=model), [0, 0.7]) for model in (RayTraced(), FreeSpace()))
    for name in (*LINKS, "reflectivity"):
        torch.testing.assert_close(getattr(traced, name), getattr(free, name), rtol=1e-3, atol=0)
    assert not traced.ris_users[..., 2, :].any()


def test_a_metal_floor_adds_the_mirror_image_of_each_user(tmp_path):
    (tmp_path / "floor.xml").write_text(GROUND)
    (tmp_path / "floor.ply").write_text(FLOOR)
    parts = TILTED | {"targets": []}
    traced = sample(street(**parts | {"users": Users([(25, 2, 1.5)])}, propagation=RayTraced(tmp_path / "floor.xml")))
    images = sample(street(**parts | {"users": Users([(25, 2, 1.5), (25, 2, -1.5)])}, propagation=FreeSpace()))
    for name in ("ris_users", "dfbs_users"):
        expected = getattr(images, name).sum(-2, keepdim=True)
        torch.testing.assert_close(getattr(traced, name), expected, rtol=0, atol=5e-3 * float(expected.abs().max()))


def test_traced_results_do_not_depend_on_chunks_or_workers():
    scenario = small(
        street(
            blockers=[],
            propagation=RayTraced("simple_street_canyon", rays=20_000),
            ris=BDRIS((15, 8, 5), (4, 3), (15, 0, 5)),
        )
    )
    result = simulate(scenario)
    assert_same_snrs(simulate(scenario, chunk=2, workers=1), result)
    assert not np.any(json.loads(result.layout)["users"]["blocked"])


def test_in_munich_the_dfbs_sees_only_the_surface_and_the_surface_sees_all():
    plan = layout(load_scenario_file(ROOT / "scenarios/munich.py").scenario())
    assert np.all(plan["users"]["blocked"])
    assert np.all(plan["targets"]["blocked"])
    assert not any(np.any(blocked) for blocked in plan["surfaces"][0]["blocked"].values())


def test_mistakes_name_the_way_out(tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"none of Sionna's: .*munich"):
        RayTraced("berlin")
    with pytest.raises(InputError, match="put the blockers there"):
        street(blockers=[WALL], propagation=RayTraced())
    (tmp_path / "broken.xml").write_text("<scene")
    with pytest.raises(InputError, match=r"cannot use the scene .*broken\.xml"):
        sample(street(blockers=[], propagation=RayTraced(tmp_path / "broken.xml")))
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r'\[raytrace\]: run pip install "sionna-rt'):
        RayTraced()


def room(folder, material="metal", wall_x=50):
    (folder / "meshes").mkdir(exist_ok=True)
    (folder / "room.xml").write_text(
        GROUND.replace("metal", material).replace('"ply"', '"obj"').replace("floor.ply", "meshes/wall.obj")
    )
    corners = "".join(f"v {wall_x:02} {y} {z}\n" for y, z in ((-9, -9), (9, -9), (9, 9), (-9, 9)))
    (folder / "meshes/wall.obj").write_text(corners + "f 1 2 3\nf 1 3 4\n")
    return folder / "room.xml"


def direct_link(propagation, east=0.0, user_x=10.0, carrier_hz=3.5e9):
    dfbs, ris = DFBS((east + 0.13, 0, 2), 1), BDRIS((east + 2, 30, 2), (2, 2), (east + 2, 0, 2))
    scene = Scene(carrier_hz, dfbs, ris, Users([(east + user_x, 1, 2)]), propagation=propagation)
    return Scenario(scene, {"none": None}, frames=1, trials=1)


def test_a_traced_link_does_not_depend_on_who_else_is_there():
    places = [
        (114, 130, 1.5),
        *((x, y, 1.5) for x, y in np.random.default_rng(0).uniform((40, 60), (110, 110), (3, 2))),
    ]
    model = RayTraced("munich", rays=50_000)
    found = []
    for users in (places[:1], places[::-1]):
        trace.cache_clear()
        scene = Scene(
            3.5e9, DFBS((70, 100, 8), 1), BDRIS((110, 97, 6), (2, 2), (92, 122, 5)), Users(users), propagation=model
        )
        found.append(sample(scene).dfbs_users.flatten()[-1])
    assert found[0] == found[1] != 0


def test_an_edited_mesh_reaches_neither_the_cache_nor_the_checkpoints(tmp_path):
    scenario = direct_link(RayTraced(room(tmp_path), 1, rays=2000))
    assert simulate(scenario, checkpoints=tmp_path / "kept").snr_c > 0
    room(tmp_path, wall_x=5)
    assert simulate(scenario, checkpoints=tmp_path / "kept").snr_c == 0


def test_a_mesh_that_is_edited_during_a_run_ends_it(tmp_path):
    def editing(*arguments):
        room(tmp_path, wall_x=5)
        return Alternating()(*arguments)

    with pytest.raises(InputError, match="changed during the run"):
        simulate(dataclasses.replace(direct_link(RayTraced(room(tmp_path), 1, rays=2000)), controller=editing))


def test_the_digest_follows_included_files_paths_and_defaults(tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "main.xml").write_text(
        '<scene><default name="kind" value="ply"/><include filename="more.xml"/></scene>'
    )
    (tmp_path / "more.xml").write_text('<scene><path value="parts"/><string name="filename" value="a.$kind"/></scene>')
    model, digests = RayTraced(tmp_path / "main.xml"), set()
    for content in "aba":
        (tmp_path / "parts/a.ply").write_text(content)
        digests.add(model.digest())
    assert len(digests) == 2


def test_map_coordinates_are_right_in_empty_space_and_refused_in_a_scene(tmp_path):
    traced, free = (sample(direct_link(model, 5e5).scene).dfbs_users for model in (RayTraced(), FreeSpace()))
    torch.testing.assert_close(traced, free, rtol=1e-3, atol=0)
    with pytest.raises(InputError, match=r"Recentre: subtract \(x, y\) = \(500000, 0\)"):
        direct_link(RayTraced(room(tmp_path)), 5e5)


def test_threads_each_get_their_own_channel():
    def link(x, model):
        return sample(direct_link(model, user_x=x).scene).dfbs_users.item()

    places = np.arange(20, 32) + 0.25
    with ThreadPoolExecutor(4) as pool:
        traced = list(pool.map(link, places, [RayTraced(None, 1, rays=2000)] * len(places)))
    np.testing.assert_allclose(traced, [link(x, FreeSpace()) for x in places], rtol=2e-3)


def test_a_material_works_in_its_band_and_is_named_outside_it(tmp_path):
    model = RayTraced(room(tmp_path, "floorboard"), 1, rays=2000)
    assert simulate(direct_link(model, carrier_hz=60e9)).snr_c > 0
    with pytest.raises(InputError, match=r"at 3\.5 GHz: the ITU material floorboard is defined from 50 to"):
        simulate(direct_link(model))


def test_a_surface_inside_a_traced_building_is_named():
    scene = street(
        blockers=[],
        ris=BDRIS((10, 12, 5), (2, 2), (15, 0, 5)),
        propagation=RayTraced("simple_street_canyon", 1, rays=2000),
    )
    with pytest.warns(ValidityWarning, match="cut off from the DFBS"):
        simulate(small(scene, frames=1, trials=1))


def test_a_traced_band_is_sionnas_own_frequency_response():
    source, receiver, band = (-20, 0, 8), (25, 3, 1.5), OFDM(200e6, 64)
    ris, model = BDRIS((0, 5, 4), (1, 1), (0, 0, 4)), RayTraced("simple_street_canyon", 2, rays=20_000)
    found = sample(Scene(3.5e9, DFBS(source, 1), ris, Users([receiver]), propagation=model, band=band)).dfbs_users[
        0, 0, :, 0, 0
    ]
    rt = sionna_rt.sionna()
    world = rt.load_scene(rt.scene.simple_street_canyon)
    world.frequency = 3.5e9
    world.tx_array = world.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    world.add([rt.Transmitter("a", source), rt.Receiver("b", receiver)])
    paths = rt.PathSolver()(world, max_depth=2, samples_per_src=20_000, refraction=False)
    expected = paths.cfr(
        rt.subcarrier_frequencies(64, band.spacing_hz), normalize_delays=False, out_type="numpy"
    ).ravel()
    assert abs(expected).max() > 2 * abs(expected).min()
    np.testing.assert_allclose(found, expected, atol=2e-3 * abs(expected).max())
