"""Runs with two-sided, several, measured and active surfaces, and with a model of the power."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import isacsim
from isacsim import (
    BDRIS,
    OFDM,
    Alternating,
    Amplifier,
    Configuration,
    ControllerError,
    Deployment,
    Diagonal,
    Dipole,
    FreeSpace,
    FullyConnected,
    GivenDesigns,
    GroupConnected,
    InputError,
    Knowledge,
    MaxMinSINR,
    Pilots,
    PowerModel,
    Scenario,
    States,
    SumRate,
    ValidityWarning,
    WeightedSNR,
    iterate,
    simulate,
)
from isacsim.cli import main
from isacsim.report.summary import marked
from isacsim.report.verdict import verdict
from tests.scenes import ROOT, assert_same_snrs, db
from tests.slow_surfaces import corner, street, two_sites, window

ACTIVE, TILE = Diagonal(component=Amplifier(20)), Diagonal(component=States([0.9, -0.7 + 0.1j]))
THREE = {"no RIS": None, "D-RIS": Diagonal(), "BD-RIS": FullyConnected(), "active": ACTIVE}


def short(scene, deployments=None, objective=None, **changes):
    return Scenario(scene, deployments, objective or MaxMinSINR(), **{"frames": 1, "trials": 2} | changes)


def test_a_list_of_one_surface_gives_exactly_the_results_of_that_surface():
    scene = street((3, 2))
    listed = short(replace(scene, ris=[scene.ris]), {"a": [scene.ris], "b": Deployment(architecture=[Diagonal()])})
    xr.testing.assert_identical(simulate(listed), simulate(short(scene, {"a": scene.ris, "b": Diagonal()})))


def test_the_default_baseline_has_the_sides_and_places_of_the_scenes_own_surfaces_and_is_passive():
    def hardware(scene):
        result = simulate(short(scene, objective=WeightedSNR(), trials=1))
        columns = (result[name].values.tolist() for name in ("surface_elements", "tunable_components", "is_passive"))
        return dict(zip(result.deployment.values, zip(*columns, strict=True), strict=True))

    assert hardware(window((2, 2))) == {"no RIS": (0, 0, True), "D-RIS": (4, 8, True), "BD-RIS": (4, 36, True)}
    assert hardware(two_sites((2, 2))) == {"no RIS": (0, 0, True), "D-RIS": (8, 8, True), "BD-RIS": (8, 20, True)}
    scene = street((2, 2))
    found = hardware(replace(scene, ris=replace(scene.ris, architecture=ACTIVE)))
    assert found == {"no RIS": (0, 0, True), "D-RIS": (4, 4, True), "active RIS": (4, 4, False)}


def test_several_and_active_surfaces_do_not_depend_on_chunks():
    scene = two_sites((2, 2), 0)
    mixed = [replace(scene.ris[0], sides=2), replace(scene.ris[1], shape=(3, 1), architecture=TILE)]
    scenario = short(scene, {"mixed": mixed, "active": ACTIVE}, frames=2)
    assert_same_snrs(simulate(scenario), simulate(scenario, chunk=1))


def test_states_lose_what_they_do_not_reflect():
    scenario = short(street((4, 1)), {"tile": TILE}, trials=1)
    (frame,) = iterate(scenario)
    arriving = (frame.channels.dfbs_ris @ frame.configuration.precoder).abs().square().sum(-1)
    kept = frame.configuration.scattering_matrix().diagonal().abs().square() @ arriving / arriving.sum()
    assert simulate(scenario).surface_loss_share.item() == pytest.approx(1 - kept.item())


def test_the_loss_of_several_surfaces_counts_each_by_the_power_that_reaches_it():
    scene = replace(corner((2, 2)), propagation=FreeSpace())
    lossy = [replace(ris, insertion_loss_db=loss) for ris, loss in zip(scene.ris, (3, 10), strict=True)]
    # Next to nothing reaches the second.
    assert simulate(short(scene, {"it": lossy})).surface_loss_share.values == pytest.approx(1 - 10**-0.3, abs=1e-3)


def test_a_design_that_ignores_the_states_is_rounded_to_them_and_loses():
    unaware = Deployment(architecture=TILE, knowledge=Knowledge(ideal_hardware=True))
    scenario = short(street(), {"aware": TILE, "unaware": unaware, "ideal": Diagonal()}, trials=1)
    aware, rounded, ideal = iterate(scenario)
    phases, states = ideal.configuration.scattering_matrix().diagonal().numpy(), np.array(TILE.component.coefficients)
    nearest = states[abs(phases[:, None] - states).argmin(1)]
    np.testing.assert_allclose(rounded.configuration.scattering_matrix().diagonal(), nearest)
    assert rounded.objective < aware.objective < ideal.objective


@pytest.mark.parametrize(
    ("scene", "architecture"), [(window(), Diagonal()), (corner(), Diagonal()), (street(), ACTIVE)]
)
def test_strong_pilots_give_the_design_of_perfect_knowledge(scene, architecture):
    deployments = {
        name: Deployment(architecture=architecture, knowledge=Knowledge(pilots=pilots))
        for name, pilots in (("perfect", None), ("pilots", Pilots(power_dbm=70)))
    }
    result = simulate(short(scene, deployments))
    np.testing.assert_allclose(db(result.objective[1]), db(result.objective[0]), atol=0.05)


def test_an_amplifiers_noise_limits_what_pilots_can_learn():
    def error_db(amplifier):
        it = Deployment(architecture=Diagonal(component=amplifier), knowledge=Knowledge(pilots=Pilots(power_dbm=-20)))
        scene = replace(street(k_db=-math.inf), blockers=[replace(street().blockers[0], loss_db=math.inf)])
        return db(simulate(short(scene, {"it": it}, WeightedSNR(0), trials=24)).estimate_nmse.mean())

    # At a high gain the amplifiers' noise is all that counts. Each element then hears K J = 34 symbols of pilots.
    scene = street(k_db=-math.inf)
    gains = isacsim.draw_channels(short(scene, trials=200)).ris_users.abs().square().mean((0, 1, 3)).numpy()
    assert error_db(Amplifier(90, -80)) == pytest.approx(error_db(Amplifier(110, -80)), abs=0.1)
    assert error_db(Amplifier(90, -80)) > db(1 / (1 + 34 * 1e-5 * gains.max() / 1e-11)) - 0.5
    assert error_db(Amplifier(90, -100)) < error_db(Amplifier(90, -80)) - 3


def test_a_design_for_a_wrong_estimate_is_held_to_the_budget_on_the_true_channels():
    scenario = short(street((4, 1)), {"it": Diagonal(component=Amplifier(70))}, trials=8, power=PowerModel(1, 0, 0))
    total_w = simulate(replace(scenario, knowledge=Knowledge(nmse_db=-30))).total_power_w / 10**0.6
    assert total_w.max().item() == pytest.approx(1)
    assert total_w.min() < 0.999


def test_an_own_controller_gets_the_amplifiers_noise_and_cannot_pass_the_budget():
    def own(channels, architecture, objective, scale=1):
        config = Alternating()(channels, architecture, objective)
        return Configuration(config.scattering_matrix(), scale * config.precoder)

    def greedy(channels, architecture, objective):
        config = own(channels, architecture, objective)
        return replace(config, precoder=config.precoder / config.precoder.norm(dim=(1, 2), keepdim=True) * 10**0.3)

    repeater = Diagonal(component=Amplifier(70))
    result = simulate(short(street((4, 1)), {"ours": repeater, "own": Deployment(own, architecture=repeater)}))
    np.testing.assert_allclose(result.objective[1], result.objective[0], rtol=1e-3)
    with pytest.raises(ControllerError, match=r"the amplifiers together radiate .* times the budget"):
        simulate(short(street((4, 1)), {"own": Deployment(greedy, architecture=repeater)}))


def test_an_own_controller_cannot_wire_two_surfaces_together():
    def own(channels, architecture, objective):
        return Configuration(np.eye(8)[::-1], np.ones((4, 1)) / 2)

    with pytest.raises(ControllerError, match="wires two surfaces together"):
        simulate(short(two_sites((2, 2)), {"own": Deployment(own)}))


@pytest.mark.parametrize("band", [None, OFDM(5e6, 4)])
def test_the_total_power_is_the_radiated_over_the_efficiency_plus_the_hardwares(band):
    model = PowerModel(efficiency=0.25, component_w=0.01, amplifier_w=0.2, fixed_w=3)
    result = simulate(short(street((2, 2), band=band), THREE, SumRate(), power=model))
    expected = 10**0.6 / 0.25 + 3 + np.array([0, 0.04, 0.1, 0.84])
    np.testing.assert_allclose(result.total_power_w, np.broadcast_to(expected[:, None, None], (4, 2, 1)))
    np.testing.assert_allclose(result.energy_efficiency, result.sum_rate / result.total_power_w)
    table = isacsim.summary(result)
    np.testing.assert_allclose(table.energy_efficiency, result.energy_efficiency.mean(["trial", "frame"]))


def test_at_equal_total_power_a_deployment_is_one_whose_dfbs_has_what_the_hardware_leaves():
    scene, model = street((2, 2)), PowerModel(component_w=0.05, total_w=2)
    equal = simulate(short(scene, THREE, power=model))
    np.testing.assert_allclose(equal.total_power_w, 2)
    for (name, deployment), hardware_w in zip(THREE.items(), (0, 0.2, 0.5, 0.6), strict=True):
        weaker = replace(scene, dfbs=replace(scene.dfbs, power_dbm=db((2 - hardware_w) / 2) + 30))
        alone = simulate(short(weaker, {name: deployment}))
        np.testing.assert_allclose(db(equal.objective.sel(deployment=name)), db(alone.objective[0]), atol=1e-3)
    assert isacsim.draw_channels(short(scene, THREE, power=model), "BD-RIS").power_w == pytest.approx(0.75)


def test_costly_components_can_put_a_connected_surface_below_the_diagonal_one_that_it_contains():
    result = simulate(
        short(street((2, 2)), {"D-RIS": Diagonal(), "BD-RIS": FullyConnected()}, power=PowerModel(0.5, 0.19, total_w=2))
    )
    assert (result.objective[1] < result.objective[0] / 2).all()


def test_the_verdict_ranks_an_active_surface_only_at_equal_total_power():
    def words(model):
        return verdict(marked(simulate(short(street((2, 2)), THREE, trials=4, power=model))))

    for model in (None, PowerModel()):
        assert words(model).startswith("BD-RIS")
        assert "an active surface is ranked only at equal total power" in words(model)
    assert words(PowerModel(total_w=8)).startswith("active (not passive) wins")
    assert words(PowerModel(total_w=8)).endswith("Every deployment has the same total power.")


def test_a_total_that_the_hardware_uses_up_is_an_error_alone_and_no_signal_in_a_sweep(tmp_path):
    def scenario(total_w=0.42):
        return short(street((2, 2)), THREE, power=PowerModel(total_w=total_w))

    for run in (simulate, iterate, lambda x: isacsim.export(x, tmp_path), lambda x: isacsim.draw_channels(x, "active")):
        with pytest.raises(InputError, match=r"'active': Its hardware alone draws 0.42 W, which uses up the total_w"):
            run(scenario())
    result = simulate(scenario, sweep={"total_w": [0.03, 0.42, 4]})
    silent = [[0, 0, 1, 1], [0, 0, 0, 1], [0, 0, 0, 0]]
    np.testing.assert_array_equal(result.silent_because, silent)
    np.testing.assert_array_equal((result.snr_c == 0).all(["trial", "frame"]), silent)
    assert "active (not passive) has no signal at 2 points, since its hardware uses up" in verdict(marked(result))


def test_a_loop_that_could_oscillate_is_an_error_alone_and_no_signal_in_a_sweep():
    def scenario(gain_db=20):
        return short(street((3, 1), element=Dipole()), {"active": Diagonal(component=Amplifier(gain_db))})

    with pytest.raises(InputError, match="'active': The loop of amplifiers could oscillate"):
        simulate(scenario)
    result = simulate(scenario, sweep={"gain_db": [1, 20]})
    assert (result.silent_because.values.ravel().tolist(), (result.snr_c > 0).values.ravel().tolist()) == (
        [0, 2],
        [True, True, False, False],
    )


@pytest.mark.filterwarnings("ignore::isacsim.ValidityWarning")
def test_surfaces_that_come_too_close_to_each_other_are_refused_when_they_do():
    scene = street((8, 8))
    facing = BDRIS((17, 12, 5), (8, 8), (17, 16, 5), Diagonal(), velocity=(0, 3.7, 0))
    scenario = short(scene, {"pair": [BDRIS((17, 16, 5), (8, 8), (17, 0, 5), Diagonal()), facing]}, frames=2, frame_s=1)
    with pytest.raises(InputError, match="'pair': The loop of surfaces could oscillate"):
        simulate(scenario)


def test_a_metric_or_a_parameter_may_be_named_energy_efficiency_unless_a_power_model_records_that():
    metrics = {"energy_efficiency": lambda found: found.rate.sum(-1) / 7}
    result = simulate(lambda total_power_w=1: short(street((2, 1)), metrics=metrics), sweep={"total_power_w": [1, 2]})
    np.testing.assert_allclose(result.energy_efficiency, result.sum_rate / 7)
    assert "energy_efficiency" not in isacsim.summary(result).columns
    with pytest.raises(InputError, match="cannot be named 'energy_efficiency'"):
        short(street(), metrics=metrics, power=PowerModel())
    with pytest.raises(InputError, match="'total_power_w' cannot be swept"):
        simulate(lambda total_power_w=1: short(street(), power=PowerModel()), sweep={"total_power_w": [1, 2]})


def test_slips_of_an_amplifier_or_of_the_power_get_a_warning():
    with pytest.warns(ValidityWarning, match="Amplifier noise_dbm is -110 dBm, below the thermal noise in 5 MHz"):
        iterate(short(street(band=OFDM(5e6, 4)), {"it": Diagonal(component=Amplifier(10, -110))}))

    def scenario(power_dbm=30):
        scene = street((2, 1))
        return short(replace(scene, dfbs=replace(scene.dfbs, power_dbm=power_dbm)), power=PowerModel(total_w=4))

    with pytest.warns(ValidityWarning, match="total_w takes its place"):
        simulate(scenario, sweep={"power_dbm": [20, 30]})


@pytest.mark.parametrize("kind", ["mat", "npz"])
def test_an_export_shows_each_surface_and_gives_the_same_run_again(kind, tmp_path):
    scene = corner((2, 2))
    unequal = [scene.ris[0], replace(scene.ris[1], shape=(3, 2))]
    scenario = short(replace(scene, ris=unequal), {"full": FullyConnected(), "active": ACTIVE, "none": None})
    result, paths = simulate(scenario), isacsim.export(scenario, tmp_path, kind)
    for name, architecture in list(scenario.deployments.items())[:2]:
        channels = isacsim.read_channels(paths[name])
        assert channels.surface_ports == (4, 6)
        given = Deployment(GivenDesigns(paths[name]), architecture=architecture)
        again = simulate(short(channels, {"ours": architecture, "given": given}))
        np.testing.assert_allclose(again.objective, [result.objective.sel(deployment=name)] * 2, rtol=1e-4)
    if kind == "npz":
        assert [int(np.load(path)["isacsim_format_version"]) for path in paths.values()] == [4, 4, 1]
        np.testing.assert_allclose(np.load(paths["active"])["amplifier_noise_w"], np.full((2, 10), 10**-12.7))


@pytest.mark.parametrize("precoder", ["optimal", "action"])
@pytest.mark.parametrize(
    "architecture", [Diagonal(component=Amplifier(30)), [TILE, GroupConnected(2)]], ids=["active", "mixed"]
)
def test_an_agents_reward_is_what_a_run_records_for_its_policy(architecture, precoder):
    scenario = short(corner((2, 1)), {"it": architecture}, trials=1, power=PowerModel(total_w=3))
    environment = isacsim.Environment(scenario, "it", precoder=precoder)
    action = np.random.default_rng(0).uniform(-1, 1, environment.action_space.shape)
    environment.reset()
    result = simulate(replace(scenario, deployments={"agent": environment.deployment(lambda _: action)}))
    assert environment.step(action)[1] == pytest.approx(result.objective.item(), rel=1e-6)


def test_coverage_reaches_behind_a_two_sided_surface_and_round_a_corner_by_two():
    scene = replace(window(), targets=[], blockers=[replace(x, loss_db=math.inf) for x in window().blockers])
    sides = {"one": replace(scene.ris, sides=1, architecture=Diagonal()), "two": Diagonal()}
    behind = isacsim.coverage(short(scene, sides), cells=8).sel(ground_x_m=14, ground_y_m=24, method="nearest")
    assert (behind.coverage_snr_c > 0).values.tolist() == [False, True]
    scene = corner((2, 2))
    sites = {"first": scene.ris[0], "second": scene.ris[1], "both": Diagonal()}
    with pytest.warns(ValidityWarning, match="serves nobody"):
        beyond = isacsim.coverage(short(scene, sites), cells=8).sel(ground_x_m=21, ground_y_m=-2, method="nearest")
    assert (beyond.coverage_snr_c > 0).values.tolist() == [False, False, True]


def test_each_surfaces_beam_points_at_the_next_node_and_the_back_beam_at_the_user_behind():
    scene = replace(corner((6, 6)), users=isacsim.Users([(10, -12, 3)]), targets=[], propagation=FreeSpace())
    scene = replace(
        scene,
        ris=[scene.ris[0], replace(scene.ris[1], sides=2)],
        blockers=[*scene.blockers, isacsim.Blocker((9, -4, 0), (9.5, -3, 15))],
    )
    gain = isacsim.beam_pattern(short(scene, {"it": Diagonal()}, WeightedSNR(0))).beam_gain[0]
    (first, second), peaks = json.loads(gain.attrs["marks"])[0], []
    for own in gain:
        peak = own[np.unravel_index(own.values.argmax(), own.shape)]
        peaks.append((peak.beam_azimuth_deg.item(), peak.beam_elevation_deg.item()))
    np.testing.assert_allclose(peaks, [first["surfaces"][0], second["users"][0]], atol=4)
    assert abs(second["users"][0][0]) > 90


@pytest.mark.slow
def test_a_report_shows_every_surface_the_power_and_why_a_deployment_is_silent(tmp_path, capsys):
    arguments = ["--sweep", "total_w=1,8", "--trials", "2", "--beam-pattern", "0", "--certify", "--out", str(tmp_path)]
    assert main([str(ROOT / "scenarios/total_power.py"), *arguments]) == 0
    printed = capsys.readouterr().out
    assert all(words in printed for words in ("total power (W)", "energy efficiency", "uses up the total power"))
    rows = (tmp_path / "efficiency.csv").read_text()
    assert all(words in rows for words in ("Total power (W)", "repeater (not passive)"))


def test_an_estimate_of_a_two_sided_surface_has_the_stated_error_on_each_side():
    scene = street((4, 1))
    deployments = {"one": scene.ris, "two": replace(scene.ris, sides=2)}
    one, two = iterate(short(scene, deployments, trials=1, knowledge=Knowledge(nmse_db=-3)))
    for name, axis in (("dfbs_ris", 0), ("ris_users", 1)):
        ports = getattr(two.estimate, name).movedim(axis, 0)
        np.testing.assert_allclose((ports[::2] + ports[1::2]) / 2**0.5, getattr(one.estimate, name).movedim(axis, 0))
        np.testing.assert_allclose(ports[::2] - ports[1::2], 0, atol=1e-18)


def test_a_deployment_that_cannot_run_takes_no_win_from_the_others():
    def scenario(total_w=1.0):
        deployments = {"no RIS": None, "D-RIS": Diagonal(), "active": ACTIVE}
        return short(street(), deployments, trials=4, power=PowerModel(total_w=total_w))

    text = verdict(marked(simulate(scenario, sweep={"total_w": [0.5, 1]})))
    assert text.startswith("D-RIS wins on the weakest user's SINR at 2 of 2 points")


def test_the_verdict_names_a_deployment_that_leaves_some_of_the_total_power_unused():
    deployments = {
        "D-RIS": Diagonal(),
        "fixed": Deployment(Alternating(np.eye(4, 3) / 3**0.5), architecture=Diagonal()),
    }
    text = verdict(marked(simulate(short(street(), deployments, power=PowerModel(0.5, 0, total_w=8)))))
    assert "but fixed draws only 25%" in text


def test_a_loop_that_could_oscillate_in_a_later_trial_costs_a_sweep_only_that_point():
    def scenario(gain_db=10.0):
        return short(two_sites((2, 1), -math.inf), {"it": Diagonal(component=Amplifier(gain_db))}, trials=6)

    between = isacsim.draw_channels(scenario(), "it").ris_ris[:, 0].numpy()
    limits_db = -20 * np.log10(np.linalg.norm(between, 2, (1, 2)))
    assert limits_db.argmin() > 0
    result = simulate(scenario, sweep={"gain_db": [limits_db.min() - 0.01, limits_db.min() + 0.01]})
    assert result.silent_because.values.ravel().tolist() == [0, 2]
