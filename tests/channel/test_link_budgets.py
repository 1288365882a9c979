import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from isacsim import (
    BDRIS,
    DFBS,
    Alternating,
    Blocker,
    Diagonal,
    FreeSpace,
    FullyConnected,
    Rayleigh,
    Rician,
    Scene,
    Target,
    Users,
    WeightedSNR,
    simulate,
    snr,
)
from tests.scenes import WALL, assert_same_snrs, db, sample, small, street

C = 299_792_458
ARCHITECTURES = [Diagonal(), FullyConnected()]


def best(scene, architecture, beta):
    channels = sample(scene)
    return [db(x.item()) for x in snr(channels, Alternating()(channels, architecture, WeightedSNR(beta)))]


def test_free_space_loses_40_23_db_over_a_metre_at_2_45_ghz():
    scene = street(carrier_hz=2.45e9, users=Users([(1, 0, 8)]), propagation=FreeSpace())
    assert db(sample(scene).dfbs_users.abs() ** 2) == pytest.approx(-40.23, abs=0.005)


@pytest.mark.parametrize("architecture", ARCHITECTURES)
@pytest.mark.parametrize("spacing", [0.5, 0.25])
def test_a_focused_surface_follows_the_flat_plate_law(architecture, spacing):
    ris = BDRIS((15, 15, 5), (6, 4), (15, 0, 5), spacing_wavelengths=spacing)
    scene = street(dfbs=DFBS((0, 0, 8), 1), ris=ris, users=Users([(25, 2, 1.5)]), propagation=FreeSpace())
    area = 24 * (spacing * C / 3.5e9) ** 2
    d1, d2 = np.linalg.norm([15, 15, 3]), np.linalg.norm([10, 13, 3.5])
    gain = area**2 * (15 / d1) * (13 / d2) / (4 * np.pi * d1 * d2) ** 2
    assert best(scene, architecture, 0)[0] == pytest.approx(db(gain / 1e-13), abs=1e-4)


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_twice_the_elements_give_6_db_to_a_user_and_12_db_to_the_radar(architecture):
    scenes = [
        street(ris=BDRIS((15, 15, 5), shape, (15, 0, 5)), users=Users([(25, 2, 1.5)]), propagation=FreeSpace())
        for shape in ((4, 4), (8, 4))
    ]
    for beta, gain in ((0, 6.0206), (1, 12.0412)):
        smaller, larger = (best(scene, architecture, beta)[beta] for scene in scenes)
        assert larger - smaller == pytest.approx(gain, abs=1e-3)


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_echo_falls_12_db_when_range_doubles(architecture):
    near, far = (
        best(street(targets=[Target((15 + 4 * n, 15 - 9 * n, 5))], propagation=FreeSpace()), architecture, 1)[1]
        for n in (1, 2)
    )
    assert near - far == pytest.approx(12.0412, abs=1e-3)


def test_the_direct_echo_follows_the_radar_equation():
    scene = street(dfbs=DFBS((0, 0, 8), (2, 3), gain_dbi=5), targets=[Target((0, -50, 8), rcs_dbsm=7)])
    result = simulate(small(scene, deployments={"none": None}, objective=WeightedSNR(1), frames=1, trials=1))
    expected = (6 * 10**0.5) ** 2 * (C / 3.5e9) ** 2 * 10**0.7 / ((4 * np.pi) ** 3 * 50**4) / 1e-13
    assert db(result.snr_r.item()) == pytest.approx(db(expected), abs=1e-4)


def test_a_target_closing_at_10_m_s_shifts_a_28_ghz_echo_by_1868_hz():
    scene = street(carrier_hz=28e9, targets=[Target((0, -50, 8), velocity=(0, 10, 0))])
    echo = sample(scene, [0, 1e-5]).dfbs_targets[0, :, 0, 0].numpy() ** 2
    assert np.angle(echo[1] / echo[0]) / (2 * np.pi * 1e-5) == pytest.approx(1868, abs=0.5)


def test_far_phases_are_those_of_the_distances_between_elements():
    far = 1e5
    scene = Scene(
        3e9,
        DFBS((0, 0, 0), (3, 2), look_at=(1, 0, 0)),
        BDRIS((far, far, far / 2), (2, 4), (far, 0, far / 2)),
        Users([(far, 0, 0)]),
    )
    half = C / 3e9 / 2
    antennas = np.array([(0, i - 1, j - 0.5) for i in range(3) for j in range(2)]) * half
    elements = np.array([(i - 0.5, 0, j - 1.5) for i in range(2) for j in range(4)]) * half + scene.ris.position
    channels = sample(scene)[0, 0]
    for link, rows, columns in (("dfbs_ris", elements, antennas), ("ris_users", np.array([(far, 0, 0)]), elements)):
        expected = np.exp(-1j * np.pi * np.linalg.norm(rows[:, None] - columns, axis=-1) / half)
        np.testing.assert_allclose(getattr(channels, link).sgn(), expected, atol=1e-4)


@pytest.mark.parametrize("propagation", [FreeSpace(), Rician(3), Rayleigh()])
@pytest.mark.parametrize("angles", [(0, 0, 73), (20, -50, 110)])
def test_turning_the_whole_scene_changes_nothing(propagation, angles):
    def run(turn):
        up = {"up": turn((0, 0, 1))} if angles[0] else {}
        scene = Scene(
            3.5e9,
            DFBS(turn((0, 0, 8)), (2, 2), power_dbm=20, **up),
            BDRIS(turn((15, 15, 5)), (5, 3), turn((15, 0, 5)), **up),
            Users([turn((25, 2, 1.5)), turn((28, 5, 1.5))], turn((0, 1.4, 0))),
            [Target(turn((20, 6, 1.5)), turn((2, 0, 0)))],
            propagation=propagation,
        )
        return simulate(small(scene))

    assert_same_snrs(run(np.array), run(Rotation.from_euler("xyz", angles, degrees=True).apply))


def test_a_blocker_attenuates_the_surfaces_own_hops():
    screen = Blocker((5, 7, 0), (9, 9, 20), 13)
    clear, screened = (sample(street(blockers=blockers)) for blockers in ([WALL], [WALL, screen]))
    np.testing.assert_allclose(screened.dfbs_ris, clear.dfbs_ris * 10 ** (-13 / 20))
    np.testing.assert_array_equal(screened.ris_users, clear.ris_users)
    assert not clear.dfbs_users.any()


def test_a_surface_facing_straight_down_serves_what_is_below_it():
    ris = BDRIS((20, 15, 30), (4, 3), (20, 15, 0))
    channels = sample(street(ris=ris, users=Users([(20, 15, 1), (20, 15, 40)]), propagation=FreeSpace()))[0, 0]
    np.testing.assert_allclose(channels.ris_users[0].abs() ** 2, np.pi * (C / 3.5e9 / (4 * np.pi * 29)) ** 2)
    assert not channels.ris_users[1].any()
