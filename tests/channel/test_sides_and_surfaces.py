"""The channels of two-sided surfaces, and of several surfaces."""

import math
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import isacsim
from isacsim import (
    BDRIS,
    DFBS,
    OFDM,
    TR38901,
    Alternating,
    Blocker,
    Channels,
    Configuration,
    Diagonal,
    Dipole,
    FreeSpace,
    FullyConnected,
    GroupConnected,
    InputError,
    RandomSurface,
    Rayleigh,
    Rician,
    Scenario,
    Scene,
    States,
    Users,
    ValidityWarning,
    Varactor,
    WeightedSNR,
    outcome,
    snr,
)
from isacsim.channel.draws import Draws
from isacsim.channel.noisy import with_errors
from tests.draws import gaussian
from tests.hardware import draws_of, passive_matrix
from tests.scenes import db, sample
from tests.slow_surfaces import corner, street, two_sites, window

EVEN_AND_ODD = {1: np.array([1, 1]) / math.sqrt(2), -1: np.array([1, -1]) / math.sqrt(2)}


def best_snr(channels, architecture, objective=None):
    objective = objective or WeightedSNR(0)
    return objective(channels, Alternating()(channels, architecture, objective)).numpy()


def two_sided(feed, front, back):
    rows = np.stack([np.kron(front, EVEN_AND_ODD[1]), np.kron(back, EVEN_AND_ODD[-1])])
    return Channels(np.kron(feed, EVEN_AND_ODD[1])[:, None], rows, user_noise_w=1)


def test_two_sided_designs_reach_their_closed_forms():
    channels = two_sided([1, 2, 3, 4], [1, 1j, -1, 2], [2, 1, 1j, 1])
    assert best_snr(channels, GroupConnected(2)) == pytest.approx(196, rel=1e-4)
    assert best_snr(channels, FullyConnected()) == pytest.approx(210, rel=1e-4)


@pytest.mark.parametrize("architecture", [Diagonal(), GroupConnected(2), FullyConnected()], ids=repr)
def test_with_unit_links_each_side_can_receive_half_of_sixteen(architecture):
    channels = two_sided(np.ones(4), np.ones(4), np.ones(4))
    weaker = isacsim.CustomObjective(lambda found: (found.to_users @ found.precoder).abs().square().sum(-1), streams=1)
    assert best_snr(channels, architecture, weaker) == pytest.approx(8, rel=1e-3)


def test_a_cell_that_reflects_and_transmits_in_phase_is_refused_since_it_would_amplify():
    reflection, transmission = 0.6, 0.8
    phi = np.diag([reflection + transmission, reflection - transmission])
    found = outcome(two_sided([1], [1], [1]), Configuration(phi, np.ones((1, 1))))
    np.testing.assert_allclose(found.to_users[:, 0], [reflection, transmission])
    assert np.linalg.norm(phi, 2) ** 2 == pytest.approx(1.96)
    scenario = Scenario(two_sided([1], [1], [1]), {"it": isacsim.Deployment(isacsim.GivenDesigns(phi))})
    with pytest.raises(isacsim.ControllerError, match="not unitary"), pytest.warns(ValidityWarning):
        isacsim.simulate(scenario)


@pytest.mark.filterwarnings("ignore::isacsim.ValidityWarning")
@pytest.mark.parametrize("model", [FreeSpace(spherical=True), Rician(3), Rayleigh(), TR38901()], ids=repr)
def test_the_back_of_a_surface_is_the_mirror_of_its_front(model):
    def links(y, sides):
        ris = BDRIS((15, 0, 5), (3, 2), (15, -1, 5), sides=sides)
        scene = Scene(3.5e9, DFBS((0, -20, 8), 2), ris, Users([(20, y, 1.5)]), propagation=model)
        return draws_of(scene)

    front = links(-12, 1)
    for y, face in ((-12, 1), (12, -1)):
        np.testing.assert_allclose(links(y, 2).ris_users, np.kron(front.ris_users, EVEN_AND_ODD[face]), rtol=1e-9)
    np.testing.assert_allclose(links(12, 2).dfbs_ris, np.kron(front.dfbs_ris, EVEN_AND_ODD[1][:, None]))
    assert not links(12, 1).ris_users.any()


@pytest.mark.parametrize("k_db", [10, -math.inf])
@pytest.mark.parametrize(
    ("one_side", "two_sides"),
    [(Diagonal(), Diagonal()), (Diagonal(), GroupConnected(2)), (FullyConnected(), FullyConnected())],
    ids=repr,
)
def test_with_nobody_behind_two_sides_are_as_good_as_one(k_db, one_side, two_sides):
    scene = replace(street(k_db=k_db), users=Users([(19, -2, 1.5)]), targets=[])
    both = replace(scene, ris=replace(scene.ris, sides=2))
    np.testing.assert_allclose(
        db(best_snr(draws_of(both, 6), two_sides)), db(best_snr(draws_of(scene, 6), one_side)), atol=0.01
    )


def test_a_box_behind_a_surface_closes_its_back_and_a_thin_wall_round_it_does_not():
    def hears(wall):
        ris = BDRIS((15, 16, 5), (2, 2), (15, 0, 5), sides=2)
        return bool(sample(Scene(3.5e9, DFBS((0, 0, 8)), ris, Users([(18, 30, 2)]), blockers=[wall])).ris_users.any())

    assert hears(Blocker((0, 16, 0), (40, 16, 15)))
    assert not hears(Blocker((0, 16, 0), (40, 17, 15)))


def test_two_single_elements_add_their_paths_and_cannot_be_wired_together():
    links = {"dfbs_ris": [[2], [1]], "ris_users": [[1, 2]], "user_noise_w": 1}
    assert best_snr(Channels(**links, surface_ports=[1, 1]), FullyConnected()) == pytest.approx(16)
    assert best_snr(Channels(**links), FullyConnected()) == pytest.approx(25)


def test_the_double_path_holds_every_round_between_the_surfaces():
    channels = Channels([[1], [0]], [[0, 1]], ris_ris=[[0, 0.1], [0.1, 0]], surface_ports=[1, 1])
    assert outcome(channels, Configuration(np.eye(2), [[1]])).to_users.item() == pytest.approx(0.10101, abs=1e-5)


@pytest.mark.parametrize("shapes", [((2, 2), (2, 2)), ((4, 2), (2, 2)), ((4, 4), (4, 3))])
def test_a_double_reflection_follows_three_friis_hops_and_grows_as_the_square_of_both_sizes(shapes):
    scene = corner()
    surfaces = [replace(ris, shape=shape) for ris, shape in zip(scene.ris, shapes, strict=True)]
    scene = replace(scene, ris=surfaces, users=Users([(19, -3, 1.5)]), targets=[], propagation=FreeSpace())
    points = np.array([scene.dfbs.position, *(ris.position for ris in surfaces), *scene.users.positions])
    gain = (
        4
        * (10**0.6 / 1e-13)
        * np.prod((scene.wavelength / 4 / np.pi / np.linalg.norm(np.diff(points, axis=0), axis=1)) ** 2)
    )
    for number, ris in enumerate(surfaces, 1):
        towards = np.array([ris.look_at, points[number - 1], points[number + 1]]) - points[number]
        normal, *others = towards / np.linalg.norm(towards, axis=1, keepdims=True)
        gain *= ris.elements**2 * np.prod(np.pi * (others @ normal))
    assert db(best_snr(draws_of(scene, 1), Diagonal())) == pytest.approx(db(gain), abs=0.005)


@pytest.mark.parametrize("band", [None, OFDM(20e6, 4)])
def test_the_first_of_several_surfaces_keeps_its_draws_and_the_others_have_their_own(band):
    scene = replace(two_sites(k_db=-math.inf, band=band), propagation=Rician(-math.inf, correlated=True))
    both, alone = draws_of(scene, 300), draws_of(replace(scene, ris=scene.ris[0]), 300)
    for name, own in (("dfbs_ris", both.dfbs_ris[..., :8, :]), ("ris_users", both.ris_users[..., :8])):
        assert torch.equal(own, getattr(alone, name))
    assert torch.equal(both.dfbs_users, alone.dfbs_users)
    assert torch.equal(both.ris_ris, both.ris_ris.mT)
    assert not both.ris_ris[..., :8, :8].any()
    entries = [both.dfbs_ris[..., 0, 0], both.dfbs_ris[..., 8, 0], both.ris_ris[..., 8, 0]]
    correlation = np.corrcoef([each.reshape(300, -1)[:, 0] for each in entries])
    assert abs(correlation - np.eye(3)).max() < 0.2


def test_correlated_scattering_holds_at_both_ends_of_a_link_between_surfaces():
    scene = two_sites((2, 1))
    dense = [replace(ris, spacing_wavelengths=spacing) for ris, spacing in zip(scene.ris, (0.25, 0.125), strict=True)]
    link = draws_of(replace(scene, ris=dense, propagation=Rician(-math.inf, correlated=True)), 1500).ris_ris[:, 2:, :2]
    assert np.corrcoef(link[:, 0].T)[0, 1].real == pytest.approx(np.sinc(0.5), abs=0.05)
    assert np.corrcoef(link[:, :, 0].T)[0, 1].real == pytest.approx(np.sinc(0.25), abs=0.05)


def test_each_reflection_pays_its_own_surfaces_insertion_loss():
    scene = replace(corner(), targets=[])
    lossy = replace(scene, ris=[replace(ris, insertion_loss_db=db) for ris, db in zip(scene.ris, (1, 3), strict=True)])
    config = Configuration(np.eye(16), np.ones((4, 1)) / 2)
    assert db(snr(draws_of(lossy), config)[0] / snr(draws_of(scene), config)[0]) == pytest.approx([-4, -4], abs=0.002)


def test_an_estimates_error_follows_each_surfaces_own_links():
    truth = sample(
        replace(two_sites(), ris=[two_sites().ris[0], replace(two_sites().ris[1], insertion_loss_db=30)]), trials=200
    )
    seen = with_errors(truth, Draws(0, range(200)), np.zeros(1, int), -10)
    for name, parts in {"dfbs_ris": [np.s_[:8, :], np.s_[8:, :]], "ris_ris": [np.s_[:8, 8:], np.s_[8:, :8]]}.items():
        for part in parts:
            true, estimate = (getattr(each, name)[(..., *part)] for each in (truth, seen))
            assert db((estimate - true).abs().square().sum() / true.abs().square().sum()) == pytest.approx(-10, abs=0.2)
    assert not seen.ris_ris[..., :8, :8].any()


HARDWARE = [Diagonal(), GroupConnected(2), FullyConnected(), Diagonal(component=States([1, -0.5j]))]


@given(
    st.lists(st.sampled_from([*HARDWARE, GroupConnected(2, component=Varactor())]), min_size=2, max_size=3),
    st.integers(0, 99),
)
def test_no_passive_setting_sends_out_more_than_came_in_over_all_surfaces(architectures, seed):
    """The DFBS, the users and all ports are one passive network here, so nothing but Phi could add power."""
    ports, rng = [4] * len(architectures), np.random.default_rng(seed)
    whole = passive_matrix(rng, sum(ports) + 5, norm=0.999)
    links = (whole[5:, :2], whole[2:5, 5:], whole[2:5, :2])
    channels = Channels(*links, user_noise_w=1, ris_ris=whole[5:, 5:], carrier_hz=2.4e9, surface_ports=ports)
    for controller in (RandomSurface(), Alternating(max_iterations=2)):
        config = controller(channels, architectures, WeightedSNR(0))
        assert np.linalg.norm(config.scattering_matrix(), 2) <= 1 + 1e-9
        assert snr(channels, config)[0] <= 1 + 1e-9


@pytest.mark.parametrize("architecture", HARDWARE, ids=repr)
def test_no_passive_setting_radiates_more_than_came_in_over_both_sides_of_all_surfaces(architecture):
    scene = window((4, 4))
    scene = replace(scene, ris=[scene.ris, BDRIS((15, -16, 5), (4, 2), (15, 0, 5), sides=2)])
    gain = isacsim.beam_pattern(Scenario(scene, {"it": architecture}, isacsim.MaxMinSINR(), frames=1)).beam_gain[0]
    area = np.cos(np.radians(gain.beam_elevation_deg)) * np.radians(1) ** 2 / (4 * np.pi)
    shares = (gain * area).sum(["beam_elevation_deg", "beam_azimuth_deg"])
    assert ((shares > 0.25) & (shares <= 1)).all()
    behind = (gain * area).where(abs(gain.beam_azimuth_deg) > 90).sum(["beam_elevation_deg", "beam_azimuth_deg"])
    assert behind[0] > 0.02


def beside(offset, look_at=(0, -1, 0), **more):
    """A second surface near the street's own, each 0.25 m square."""
    place = np.add((17, 16, 5), offset)
    return [BDRIS((17, 16, 5), (4, 4), (17, 0, 5)), BDRIS(place, (4, 4), place + look_at, **more)]


@pytest.mark.parametrize(
    ("surfaces", "words"),
    [
        (beside((0, 0, 0)), "Surfaces 0 and 1 overlap"),
        (beside((0.2, 0, 0.2)), "Surfaces 0 and 1 overlap"),
        (beside((0.1, 0.1, 0), look_at=(1, 0, 0)), "overlap"),
        (beside((0, -0.1, 0), look_at=(0, 1, 0)), "within a wavelength"),
        (beside((1, 0, 0), element=Dipole()), "several surfaces, whose elements must have no coupling"),
        ([], "empty list"),
        ([street().ris, None], "Each of Scene ris"),
        ([street((32, 16)).ris, BDRIS((15, -16, 5), (16, 17), (15, 0, 5), sides=2)], "all their ports is 1,056"),
    ],
)
def test_surfaces_that_cannot_stand_together_are_refused(surfaces, words):
    with pytest.raises(InputError, match=words):
        replace(street(), ris=surfaces)


def test_tiles_may_share_an_edge_and_surfaces_that_meet_later_are_refused():
    tiles = replace(street(), ris=beside((2 * street().wavelength, 0, 0)))
    assert not sample(tiles).ris_ris.any()
    with pytest.raises(InputError, match=r"overlap near \(17, 16, 5\) at 0.8 s"):
        Scenario(replace(street(), ris=beside((1, 0, 0), velocity=(-1, 0, 0))))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: replace(street().ris, sides=3), "sides must be 1 or 2"),
        (lambda: replace(street().ris, sides=2, element=Dipole()), "two sides has ideal elements"),
        (lambda: replace(street((3, 1)).ris, sides=2, architecture=GroupConnected(4)), "do not divide 6"),
        (lambda: replace(street((256, 256)).ris, sides=2), "ports of the BDRIS is 131,072"),
        (lambda: Channels(gaussian(np.random.default_rng(0), 4, 1), np.ones((1, 4)), surface_ports=[2, 1]), "up to 3"),
        (lambda: Scenario(two_sites(), {"it": [Diagonal()] * 3}), "'it': There are 3 architectures for 2 surfaces"),
        (lambda: Scenario(two_sites((3, 1)), {"it": GroupConnected(2)}), "Groups of 2 do not divide 3"),
    ],
)
def test_ports_that_do_not_fit_are_refused(make, words):
    with pytest.raises(InputError, match=words):
        make()
