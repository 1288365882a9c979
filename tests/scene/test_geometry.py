import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isacsim import BDRIS, Blocker, Users, ValidityWarning, Waypoints, simulate
from isacsim.scene.blockers import blockage_db, crosses
from isacsim.scene.motion import STILL, follow
from isacsim.scene.scene import hops
from tests.scenes import small, street

BOX = Blocker((-1, -2, 0), (2, 1, 3), 7)


def segment(start, end):
    return np.array([[start]], float), np.array([[end]], float)


@given(st.integers(0, 10**6))
def test_crossing_agrees_with_sampling_along_the_segment(seed):
    start, end = np.random.default_rng(seed).uniform(-4, 4, (2, 1, 20, 3))
    points = start + np.linspace(0, 1, 20001)[:, None, None] * (end - start)
    inside = ((points > BOX.lower) & (points < BOX.upper)).all(-1).any(0)
    assert (crosses(BOX, start, end, np.zeros(1))[0] == inside).all()


@pytest.mark.parametrize(
    ("start", "end", "loss"),
    [((2, 0, 1), (9, 0, 1), 0), ((2, -9, 1), (2, 9, 1), 0), ((0, 0, 1), (9, 0, 1), 14), ((0, 0, 9), (0, 0, -9), 14)],
)
def test_a_wall_does_not_block_what_is_mounted_on_it_and_losses_add(start, end, loss):
    assert blockage_db([BOX, BOX], *segment(start, end), np.zeros(1)) == loss


@pytest.mark.parametrize(
    "bus",
    [
        Blocker((-1, -5, 0), (1, -3, 3), 20, velocity=(0, 4, 0)),
        Blocker(Waypoints([(-1, -5, 0), (-1, 3, 0)], speed=4), (1, -3, 3), 20),
    ],
)
def test_a_moving_blocker_blocks_only_while_it_passes(bus):
    start, end = (x.repeat(3, 0) for x in segment((-5, 0, 1), (5, 0, 1)))
    assert blockage_db([bus], start, end, np.arange(3.0))[:, 0].tolist() == [0, 20, 0]


@pytest.mark.parametrize("pace", [{"speed": 1}, {"times_s": (0, 3, 7)}])
def test_waypoints_are_followed_and_the_last_one_is_kept(pace):
    track = follow([(Waypoints([(0, 0, 0), (3, 0, 0), (3, 4, 0)], **pace), STILL)], np.array([0, 1.5, 5, 20]))
    np.testing.assert_allclose(track.positions[:, 0], [(0, 0, 0), (1.5, 0, 0), (3, 2, 0), (3, 4, 0)])
    np.testing.assert_allclose(track.travelled[:, 0], [0, 1.5, 5, 7])


def test_a_shared_velocity_moves_only_users_without_waypoints():
    users = Users([(20, 0, 1), Waypoints([(25, 0, 1), (30, 0, 1)], speed=1)], velocity=(0, 2, 0))
    scene = street(users=users)
    positions = hops(scene, scene.ris, np.ones(1))["ris_users"].far.trajectory.positions
    np.testing.assert_allclose(positions[0], [(20, 2, 1), (26, 0, 1)])


def test_a_node_in_the_near_field_warns_once():
    with pytest.warns(ValidityWarning, match="near field") as caught:
        simulate(small(street(ris=BDRIS((15, 15, 5), (24, 24), (15, 0, 5))), trials=1, frames=2))
    assert len(caught) == 1
