import importlib.util
import json

import numpy as np
import pytest
import torch

from isacsim import BDRIS, DFBS, FreeSpace, InputError, RayTraced, Target, Users, simulate
from isacsim.engine.layout import layout
from isacsim.files.scenario_files import load_scenario_file
from tests.scenes import ROOT, WALL, assert_same_snrs, sample, small, street
from tests.tools import need_sionna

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
    with pytest.raises(InputError, match=r'pip install "\.\[raytrace\]"'):
        RayTraced()
