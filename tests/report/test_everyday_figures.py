"""Trade-offs, beams, the best place, and what all figures share: names, colours and scales."""

import functools
import json
from dataclasses import replace

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_hex

from isacsim import (
    BDRIS,
    DFBS,
    Alternating,
    Blocker,
    Deployment,
    Diagonal,
    FullyConnected,
    InputError,
    MaxMinSINR,
    RadarSNR,
    Scenario,
    Scene,
    Users,
    beam_pattern,
    coverage,
    plot,
    simulate,
    summary,
)
from isacsim.report.catalogue import drawings
from isacsim.report.style import look, styles
from isacsim.report.summary import marked, summarise
from isacsim.report.verdict import verdict
from tests.scenes import ROOT, small


def in_report(result):
    return [each.name for each in drawings(marked(result), summarise(marked(result))) if each.is_in_report]


@functools.cache
def along_a_floor():
    def scenario(floor_db=0, seed=0):
        return small(objective=RadarSNR(floor_db), frames=1, seed=seed, metrics={"first": lambda x: x.rate[..., 0]})

    return simulate(scenario, sweep={"floor_db": [0, 20, 35], "seed": [0, 1]})


@pytest.mark.parametrize(
    ("options", "columns", "labels"),
    [
        ({}, ("sum_rate_bps_hz", "snr_r_db"), ("Sum rate (bit/s/Hz)", "Radar SNR (dB)")),
        ({"x": "first", "y": "objective"}, ("metric_first", "objective_db"), ("first", "Minimum radar SNR (dB)")),
        (
            {"x": "rate_p5", "y": "outage"},
            ("rate_p5_bps_hz", "outage"),
            ("5th percentile rate (bit/s/Hz)", "Share of users in outage"),
        ),
    ],
)
def test_a_trade_off_joins_any_two_figures_along_any_parameter(options, columns, labels):
    table = summary(along_a_floor()).xs("BD-RIS", level="deployment")
    for along, held in (("floor_db", {"key": 1, "level": "seed"}), ("seed", {"key": 20, "level": "floor_db"})):
        (axes,) = plot(along_a_floor(), "trade_off", along=along, **options).axes
        np.testing.assert_allclose(axes.containers[2].lines[0].get_xydata(), table.xs(**held)[list(columns)])
        assert tuple(text.replace("\n", " ") for text in (axes.get_xlabel(), axes.get_ylabel())) == labels


def test_a_report_draws_a_trade_off_only_where_there_is_one():
    def scenario(power_dbm=0):
        return small(replace(small().scene, dfbs=replace(small().scene.dfbs, power_dbm=power_dbm)), frames=1)

    assert {"trade_off", "objective_map"} <= {*in_report(along_a_floor())}
    rising = simulate(scenario, sweep={"power_dbm": [10, 30]})
    assert not {"trade_off", "places"} & {*in_report(rising)}
    assert plot(rising, x="sum_rate").axes[0].get_xlabel() == "Sum rate (bit/s/Hz)"
    for options, cause in [
        ({"x": "speed"}, "snr_c.*sum_rate"),
        ({"along": "beta"}, "power_dbm"),
        ({"figure": "curves", "y": "snr_c"}, "trade_off"),
    ]:
        with pytest.raises(InputError, match=cause):
            plot(rising, **options)


def test_the_dfbs_pattern_is_the_array_factor_and_the_cut_peaks_at_the_marked_user():
    dfbs = DFBS((0, 0, 5), antennas=8, look_at=(1, 0, 5), gain_dbi=3)
    scene = Scene(3.5e9, dfbs, BDRIS((40, 40, 5), (8, 1), (40, 0, 5)), Users([(60, -60 * np.tan(np.pi / 6), 5)]))
    beams = beam_pattern(Scenario(scene, {"no RIS": None, "D-RIS": Diagonal()}))
    gain = beams["dfbs_beam_gain"].sel(deployment="no RIS", beam_elevation_deg=0)
    ((azimuth, _),) = json.loads(gain.attrs["marks"])[0]["users"]
    lag = np.pi * (np.sin(np.radians(gain["beam_azimuth_deg"].values)) - np.sin(np.radians(azimuth)))
    np.testing.assert_allclose(gain, 10**0.3 * abs(np.exp(1j * np.outer(lag, range(8))).sum(1)) ** 2 / 8, atol=1e-3)
    assert abs(azimuth) == pytest.approx(30)

    for panel in ("surface", "dfbs"):
        (axes,) = plot(beams, "beam_cut", panels=panel).axes
        (user,) = (line.get_xdata()[0] for line in axes.lines if line.get_marker() == "o")
        x, y = axes.lines[0].get_data()
        assert x[np.nanargmax(y)] == pytest.approx(user, abs=1)
    assert [axes.get_title() for axes in plot(beams).axes[:-1]] == ["D-RIS"]
    assert [axes.get_title() for axes in plot(beams, "dfbs_pattern", panels="no RIS").axes[:-1]] == ["no RIS"]


def test_plot_takes_a_coverage_map_as_it_is_returned():
    ground = coverage(small(), cells=8)
    (axes, *_) = plot(ground, panels="D-RIS").axes
    np.testing.assert_allclose(axes.collections[0].get_array(), 10 * np.ma.log10(ground["coverage_snr_c"][1].values))
    with pytest.raises(InputError, match="dimension deployment"):
        plot(ground.sel(deployment="D-RIS"))


def test_a_sweep_over_the_surfaces_place_names_and_marks_the_best():
    def scenario(x_m=0, power_dbm=30):
        dfbs, ris = DFBS((0, 0, 5), 1, power_dbm, look_at=(1, 0, 5)), BDRIS((x_m, 10, 5), (4, 4), (x_m, 0, 5))
        wall = Blocker((19, -5, 0), (21, 3, 9))
        return Scenario(Scene(3.5e9, dfbs, ris, Users([(40, 5, 5)]), blockers=wall), frames=1, trials=2)

    places = np.array([5, 20, 39, 50])
    # In free space the product of the hops' gains is that of their cosines over their squared lengths.
    best = places[np.argmax((np.hypot(places, 10) * np.hypot(places - 40, 5)) ** -3.0)]
    result = simulate(scenario, sweep={"x_m": places, "power_dbm": [20, 30]})
    assert f"is x_m = {best}, at ({best}, 10, 5), on average over power_dbm: it leads x_m = 5 by" in verdict(
        marked(result)
    )
    (axes, _) = plot(result, "places", panels="D-RIS").axes
    (ring,) = (line for line in axes.lines if line.get_label() == "best place")
    assert ring.get_xydata().tolist() == [[best, 10]]
    assert "places" in in_report(result)


def test_axes_name_their_quantity_and_panels_take_names():
    result = simulate(small(objective=MaxMinSINR()))
    labels = [axes.get_ylabel().replace("\n", " ") for axes in plot(result, panels=["gain", "objective", 0]).axes]
    assert labels == ["Minimum SINR over D-RIS (dB)", "Minimum SINR (dB)", "Comm. SNR (dB)"]
    axes = pyplot.gca()
    plot(result, "node_cdf", panels="rate", ax=axes)
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Rate of a user (bit/s/Hz)", "CDF")
    assert len(plot(along_a_floor(), "curves", panels="objective").axes) == 2
    with pytest.raises(InputError, match="'snr_c', 'snr_r', 'objective' or 'gain'"):
        plot(result, panels="sinr")


def test_the_usual_deployments_keep_their_colours_and_no_other_takes_them():
    usual = {"D-RIS": Diagonal(), "BD-RIS": FullyConnected(), "no RIS": None}
    others = {"mine": Deployment(Alternating("rzf")), "BD-RIS": FullyConnected(), "D-RIS": Diagonal()}
    colours = []
    for deployments in (usual, others):
        lines = plot(simulate(small(deployments=deployments)), "snr_cdf", panels="snr_r").axes[0].lines
        colours.append({name: to_hex(line.get_color()) for name, line in zip(deployments, lines, strict=False)})
    assert all(colours[0][name] == colours[1][name] for name in ("D-RIS", "BD-RIS"))
    many = [look(style) for style in styles([*map(str, range(30)), *usual])]
    assert not {each["color"] for each in many[:30]} & {each["color"] for each in many[30:]}
    assert len({str(each) for each in many}) == 33


def test_a_wide_interval_runs_off_its_panel():
    result = simulate(small(frames=5, trials=3))
    before = plot(result, panels="snr_c").axes[0].get_ylim()
    result["snr_c"][2, :2, 1] *= np.array([1e3, 1e-3])
    after = plot(result, panels="snr_c").axes[0].get_ylim()
    assert np.ptp(after) < 2 * np.ptp(before) < 60


@pytest.mark.parametrize("name", ["rate_against_power", "random_drops", "radar_against_floor", "best_place"])
def test_an_everyday_study_is_short(name):
    assert len((ROOT / f"scenarios/{name}.py").read_text().splitlines()) <= 25
