import json

import numpy as np
import pytest

from isacsim import FreeSpace, Target, Users, WeightedSNR, beam_pattern, coverage, simulate
from tests.scenes import db, small, street


def test_a_coverage_cell_equals_a_run_with_one_node_there():
    maps = coverage(small(street(propagation=FreeSpace())), cells=8)
    for x, y in ((26, 1), (3, 9)):
        cell = maps.sel(ground_x_m=x, ground_y_m=y, method="nearest")
        place = (cell.ground_x_m.item(), cell.ground_y_m.item(), 1.5)
        scene = street(propagation=FreeSpace(), users=Users([place]), targets=[Target(place, rcs_dbsm=10)])
        for beta, name in enumerate(("snr_c", "snr_r")):
            run = simulate(small(scene, objective=WeightedSNR(beta), frames=1, trials=1))
            np.testing.assert_allclose(cell[f"coverage_{name}"], run[name][:, 0, 0], rtol=1e-3)
    assert maps.coverage_snr_c.sel(ground_x_m=26, ground_y_m=1, method="nearest")[0] == 0


def test_a_focused_beam_points_at_its_user_with_the_apertures_gain():
    scene = street(propagation=FreeSpace(), users=Users([(25, 2, 1.5)], (0, 5, 0)))
    gain = beam_pattern(small(scene, objective=WeightedSNR(0)), frame=2).beam_gain
    towards = np.array([10, 12, -3.5]) / np.linalg.norm([10, 12, -3.5])
    azimuth, elevation = np.degrees([np.arctan2(10, 12), np.arcsin(towards[2])])
    assert json.loads(gain.attrs["marks"])[1]["users"] == [pytest.approx([azimuth, elevation])]
    there = gain.interp(beam_azimuth_deg=azimuth, beam_elevation_deg=elevation)
    np.testing.assert_allclose(db(there[1:]), db(12 * np.pi * towards[1]), atol=0.02)
    assert not gain[0].any()
