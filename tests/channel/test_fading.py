import numpy as np
import pytest
from scipy import special, stats

from isacsim import BDRIS, DFBS, FreeSpace, Rayleigh, Rician, Users
from tests.scenes import db, sample, street

CORRELATION_TOLERANCE = 0.03
WAVELENGTH = 299_792_458 / 3.5e9
LINKS = ("dfbs_ris", "ris_users", "dfbs_users")


def correlation(fading):
    """With the first time, for [trials, times, ...]."""
    fading = fading.numpy() / fading.abs().square().mean(0, keepdim=True).sqrt().numpy()
    return (fading * fading[:, :1].conj()).mean((0, 2, 3))


def test_rician_power_is_free_space_power_split_by_k():
    faded = sample(street(blockers=[], propagation=Rician(3)), [0, 0.7], trials=1000)
    clear = sample(street(blockers=[], propagation=FreeSpace()), [0, 0.7])
    for link in LINKS:
        ratio = (getattr(faded, link) / getattr(clear, link)).numpy()
        assert np.mean(abs(ratio) ** 2) == pytest.approx(1, abs=0.03)
        assert db(abs(ratio.mean()) ** 2 / ratio.var()) == pytest.approx(3, abs=0.2)


def test_the_feeds_k_factor_changes_the_link_to_the_surface_alone():
    def drawn(propagation):
        return sample(street(propagation=propagation), [0], trials=3)

    mixed = drawn(Rician(3, feed_k_db=np.inf))
    np.testing.assert_allclose(mixed.dfbs_ris, drawn(Rician(np.inf)).dfbs_ris)
    np.testing.assert_array_equal(drawn(Rician(3, feed_k_db=-7)).dfbs_ris, drawn(Rician(-7)).dfbs_ris)
    for link in ("ris_users", "dfbs_users"):
        np.testing.assert_array_equal(getattr(mixed, link), getattr(drawn(Rician(3)), link))


def test_rayleigh_has_the_papers_path_losses_and_gaussian_entries():
    scene = street(blockers=[], propagation=Rayleigh(), users=Users([(25, 2, 1.5)], (0, 0, 1e-2)))
    channels = sample(scene, [0, 9], trials=1500)
    runs = ((15, 15, 3), (10, 13, 3.5), (25, 2, 6.5))
    for link, run, exponent in zip(LINKS, runs, (2, 2.8, 4), strict=True):
        unit = getattr(channels, link)[:, 1].abs().square().flatten() / (1e-3 * np.linalg.norm(run) ** -exponent)
        assert stats.kstest(unit, "expon").pvalue > 0.001
    np.testing.assert_allclose(channels.ris_targets.abs(), 1)
    assert not channels.dfbs_targets.any()
    assert stats.kstest(channels.reflectivity[:, 0, 0].abs() ** 2 / 10, "expon").pvalue > 0.001


def test_fading_decorrelates_as_j0_of_the_distance_travelled():
    times = np.linspace(0, 0.12, 13)
    channels = sample(street(blockers=[], propagation=Rayleigh()), times, trials=600)
    expected = special.j0(2 * np.pi * 1.4 * times / WAVELENGTH)
    np.testing.assert_allclose(correlation(channels.ris_users), expected, atol=CORRELATION_TOLERANCE)
    np.testing.assert_allclose(correlation(channels.dfbs_ris), 1)


def test_two_moving_ends_multiply_their_correlations():
    times = np.linspace(0, 0.05, 6)
    scene = street(blockers=[], propagation=Rayleigh(), dfbs=DFBS((0, 0, 8), 16, velocity=(1, 0, 0)))
    expected = special.j0(2 * np.pi * 1.4 * times / WAVELENGTH) * special.j0(2 * np.pi * times / WAVELENGTH)
    np.testing.assert_allclose(correlation(sample(scene, times, 500).dfbs_users), expected, atol=CORRELATION_TOLERANCE)


def test_a_larger_surface_extends_the_draw_of_a_smaller_one():
    smaller, larger = (
        sample(street(blockers=[], ris=BDRIS((15, 15, 5), (n, 2), (15, 0, 5)), propagation=Rayleigh()), [0, 1])
        for n in (2, 5)
    )
    np.testing.assert_allclose(larger.dfbs_ris[..., :4, :], smaller.dfbs_ris)
    np.testing.assert_allclose(larger.ris_users[..., :4], smaller.ris_users)
    np.testing.assert_allclose(larger.dfbs_users, smaller.dfbs_users)
