"""Random places for users and targets."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from isacsim import (
    BDRIS,
    DFBS,
    OFDM,
    Blocker,
    Diagonal,
    Dipole,
    Drop,
    InputError,
    Knowledge,
    MaxMinSINR,
    Rician,
    Scenario,
    Scene,
    Target,
    Tracker,
    Users,
    beam_pattern,
    coverage,
    draw_channels,
    iterate,
    plot,
    simulate,
    summary,
)
from isacsim.engine.places import dropped_places
from isacsim.report.summary import rows, summarise
from isacsim.report.tables import short_tables

REGION = Drop((18, -5, 1.5), (30, 5, 1.5), count=2)
HUT = Blocker((22, -5, 0), (26, 0, 3), loss_db=20)


def scene_with(users=REGION, targets=(), **changes):
    ris = BDRIS((15, 15, 5), (3, 2), (15, 0, 5))
    given = {"dfbs": DFBS((0, 0, 8), antennas=2), "ris": ris, "blockers": [HUT], "propagation": Rician()} | changes
    return Scene(3.5e9, users=users if isinstance(users, Users) else Users(users), targets=targets, **given)


def places_of(scene, trials, seed=0, node="user"):
    return dropped_places([Scenario(scene, frames=1, trials=trials, seed=seed)])[node][0]


def test_places_are_uniform_outside_the_blockers_and_independent():
    places = np.concatenate([places_of(scene_with(), 1000, seed) for seed in range(10)])
    assert (places[..., 2] == 1.5).all()
    counts = np.histogram2d(*places[..., :2].reshape(-1, 2).T, bins=(6, 4), range=[(18, 30), (-5, 5)])[0]
    in_hut = np.zeros((6, 4), bool)
    in_hut[2:4, :2] = True
    assert (counts.sum(), counts[in_hut].sum()) == (20_000, 0)
    assert stats.chisquare(counts[~in_hut]).pvalue > 0.01
    assert stats.kstest(places[places[..., 0] < 22][:, 1], stats.uniform(-5, 10).cdf).pvalue > 0.01
    assert stats.pearsonr(places[:, 0, 0], places[:, 1, 0]).pvalue > 0.01
    assert stats.pearsonr(places[1:, 0, 0], places[:-1, 0, 0]).pvalue > 0.01


def test_a_place_on_the_ground_is_not_under_a_building_but_one_on_its_roof_is_free():
    x = places_of(scene_with(Drop((20, -5, 0), (28, 0, 0))), 50)[:, 0, 0]
    assert not ((x > 22) & (x < 26)).any()
    assert len(places_of(scene_with(Drop((22, -5, 3), (26, 0, 3))), 2)) == 2


def test_a_place_depends_on_the_seed_the_trial_and_the_user_alone():
    first = places_of(scene_with(), 3)
    other_surface = BDRIS((20, -15, 5), (2, 2), (20, 0, 5))
    larger = scene_with(replace(REGION, count=3), [Target(REGION)], ris=other_surface)
    np.testing.assert_array_equal(places_of(larger, 5)[:3, :2], first)
    assert not np.isin(places_of(scene_with(), 3, seed=1)[..., 0], first).any()
    assert not np.isin(places_of(larger, 3, node="target")[..., 0], first).any()


@pytest.mark.filterwarnings("ignore::isacsim.ValidityWarning")
@pytest.mark.parametrize(
    ("changes", "knowledge"),
    [
        ({}, Knowledge()),
        ({"band": OFDM(20e6, 4)}, Knowledge(nmse_db=-10, target_error_m=0.5, delay_frames=1)),
        ({"ris": BDRIS((15, 15, 5), (3, 1), (15, 0, 5), element=Dipole())}, Knowledge()),
        ({"band": OFDM(60e6, 64), "dfbs": DFBS((0, 0, 8), 4, 50)}, Knowledge(tracker=Tracker())),
    ],
    ids=["plain", "band and errors", "coupled", "tracker"],
)
def test_each_trial_is_that_of_a_scene_with_its_places_fixed(changes, knowledge):
    walking = Users([(25, 8, 1.5), REGION], velocity=(0, 1, 0))
    scene = scene_with(walking, [Target(replace(REGION, count=1), (3, 0, 0), rcs_dbsm=20)], **changes)
    scenario = Scenario(scene, {"no RIS": None, "D-RIS": Diagonal()}, frames=4, trials=2, knowledge=knowledge)
    result = simulate(scenario)
    users, targets = (np.stack([result[f"{x}_place_{axis}_m"][1] for axis in "xyz"], -1) for x in ("user", "target"))
    assert tuple(users[0]) == (25, 8, 1.5)
    fixed = replace(
        scene, users=replace(walking, positions=users), targets=[replace(scene.targets[0], position=targets[0])]
    )
    expected = simulate(replace(scenario, scene=fixed))
    for name in expected.data_vars.keys() - {"range_doppler"}:
        one = {"trial": 1} if "trial" in expected[name].dims else {}
        xr.testing.assert_allclose(result[name].isel(one), expected[name].isel(one), rtol=1e-6)
    assert knowledge.tracker is None or result["track_error_m"].isel(trial=1).count()


def test_a_run_with_drops_does_not_depend_on_chunks_workers_or_the_number_of_trials():
    scenario = Scenario(scene_with(targets=[Target(REGION)]), frames=2, trials=4)
    whole = simulate(scenario)
    assert whole.sizes["target"] == 2
    xr.testing.assert_allclose(whole, simulate(scenario, chunk=1, workers=2))
    xr.testing.assert_allclose(whole.isel(trial=[0, 1]), simulate(replace(scenario, trials=2)))
    channels = draw_channels(scenario)
    for frame in (each for each in iterate(scenario) if each.deployment == "BD-RIS"):
        np.testing.assert_array_equal(frame.channels.ris_users, channels.ris_users[frame.trial, frame.frame])


def test_the_table_gives_the_percentiles_over_users_and_the_figure_shows_the_region():
    scenario = Scenario(scene_with(), objective=MaxMinSINR(), frames=1, trials=30)
    result = simulate(scenario)
    rates, row = result["rate"].sel(deployment="D-RIS").values, summary(result).loc["D-RIS"]
    assert [row["rate_p5_bps_hz"], row["rate_median_bps_hz"]] == pytest.approx(np.percentile(rates, [5, 50]))
    assert row["sinr_median_db"] == pytest.approx(10 * np.log10(2 ** np.median(rates) - 1), abs=0.05)
    header, _, line, _ = short_tables(rows(summarise(result)), 9)[1].lines
    assert line[header.index("5th percentile rate (bit/s/Hz)")] == f"{row['rate_p5_bps_hz']:.2f}"
    for subject in (scenario, result):
        (region,) = (x for x in plot(subject, "scene").axes[0].patches if x.get_label() == "region of the users")
        assert region.get_bbox().bounds == (18, -5, 12, 10)
    assert coverage(scenario, cells=8)["coverage_snr_c"].count()
    assert beam_pattern(scenario)["beam_gain"].any()


def test_a_sweep_over_the_count_keeps_the_first_users_places():
    def scenario(count=1):
        return Scenario(scene_with(replace(REGION, count=count)), frames=1, trials=2)

    x = simulate(scenario, sweep={"count": [1, 2]})["user_place_x_m"]
    assert x.dims == ("count", "trial", "user")
    np.testing.assert_array_equal(x[0, :, 0], x[1, :, 0])
    assert x[0, :, 1].isnull().all()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Drop((30, 0, 1), (18, 5, 1)), "region is empty"),
        (lambda: Drop((0, 0), (1, 1)), "Drop lower"),
        (lambda: Drop((0, 0, 0), (1, 1, 1), count=0), "Drop count"),
        (lambda: scene_with(Drop((23, -4, 1), (25, -1, 2))), "inside blockers"),
        (
            lambda: scene_with(Drop((23, -4, 1), (27, -1, 2)), blockers=[HUT, Blocker((26, -5, 0), (28, 0, 3))]),
            "inside blockers",
        ),
        (lambda: scene_with(Drop((-5, -5, 8), (5, 5, 8))), "within 0.086 m of the DFBS"),
        (lambda: Scenario(scene_with(), {"low": BDRIS((20, 5, 1.5), (2, 2), (20, 0, 1.5))}), "'low'.* of the BDRIS"),
        (lambda: scene_with([replace(REGION, count=200)] * 2), "number of users"),
        (lambda: scene_with(targets=[Target(replace(REGION, count=65))]), "number of targets"),
        (lambda: BDRIS(REGION, (2, 2), (0, 0, 0)), "Only users and targets"),
        (lambda: Blocker(REGION, (40, 40, 40)), "Only users and targets"),
    ],
)
def test_a_bad_drop_is_refused_by_its_cause(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


@pytest.mark.filterwarnings("ignore::isacsim.ValidityWarning")
def test_a_user_who_walks_into_an_array_in_some_trial_is_refused_with_that_trial():
    users = Users(Drop((1, -0.5, 8), (1, 0.5, 8)), velocity=(-1, 0, 0))
    with pytest.raises(InputError, match=r"places of trial \d+: DFBS and user 0 are within a wavelength"):
        simulate(Scenario(scene_with(users), frames=2, frame_s=1, trials=40))
