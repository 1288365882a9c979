"""Channel estimates from pilots, and what they cost."""

import math
from dataclasses import replace

import numpy as np
import pytest
import torch
import xarray as xr

import isacsim
from isacsim import (
    DFBS,
    OFDM,
    TR38901,
    Configuration,
    Deployment,
    Diagonal,
    Dipole,
    Drop,
    EntryPhases,
    Environment,
    FreeSpace,
    FullyConnected,
    GroupConnected,
    InputError,
    Knowledge,
    MaxMinSINR,
    Pilots,
    Rayleigh,
    Rician,
    Scenario,
    SumRate,
    TreeConnected,
    Users,
    Varactor,
    draw_channels,
    iterate,
    simulate,
)
from isacsim.channel.channels import changed
from isacsim.channel.draws import Draws
from isacsim.channel.estimation import lmmse, observation_matrix
from isacsim.control.verify import first_fault
from isacsim.engine import pilots
from isacsim.engine.scenario import setup_of, source_of
from isacsim.report.summary import rows, summarise
from isacsim.report.tables import short_tables
from isacsim.surface.pilot_patterns import pilot_patterns
from tests.draws import gaussian
from tests.scenes import db, sample, small, street

pytestmark = pytest.mark.filterwarnings("ignore:Pilots power_dbm is 160")

CPU = torch.device("cpu")
PLACES = [(25, 2, 1.5), (28, 5, 1.5)]


def estimated(scenario, deployment=None):
    draws, frames = Draws(scenario.seed, range(scenario.trials)), np.arange(scenario.frames)
    return pilots.estimates(source_of(scenario), setup_of(scenario, deployment), draws, frames, CPU)


def with_pilots(scene, trials=2, frames=1, objective=None, deployments=None, **options):
    knowledge = Knowledge(pilots=Pilots(**options))
    return Scenario(scene, deployments, objective or MaxMinSINR(), frames, trials=trials, knowledge=knowledge)


def test_fourier_patterns_leave_the_closed_form_error():
    rng, observation = np.random.default_rng(0), torch.tensor(np.fft.fft(np.eye(8)))[None] / 2**0.5
    links = torch.tensor(gaussian(rng, 1, 20_000, 8))
    received = links @ observation + torch.tensor(gaussian(rng, 1, 20_000, 8))
    for prior, variance in ((1, 0.2), (1e6, 0.25)):
        found = lmmse(received, observation, prior * torch.eye(8, dtype=torch.complex128)[None, None])
        assert (found - links).abs().square().mean().item() == pytest.approx(variance, rel=0.01)


def test_three_patterns_first_show_all_links_of_four_antennas_and_eight_elements():
    feed = torch.tensor(gaussian(np.random.default_rng(0), 8, 4))
    waves = (pilot_patterns(FullyConnected(), 8, count, None, CPU).apply(feed) for count in (1, 2, 3))
    assert [torch.linalg.matrix_rank(observation_matrix(each)) for each in waves] == [4, 8, 12]


def test_the_default_patterns_are_orthogonal_to_each_other_and_to_the_direct_link():
    observation = observation_matrix(pilot_patterns(Diagonal(), 12, 13, None, CPU).apply(torch.ones(12, 1)))
    np.testing.assert_allclose(observation @ observation.mH, 13 * np.eye(13), atol=1e-9)


def test_a_white_error_leaks_the_same_through_every_lossless_surface():
    channels = sample(street(users=Users(PLACES[:1])))[0, 0]
    errors = replace(channels, ris_users=0.1 * gaussian(np.random.default_rng(0), 40_000, 1, 12), dfbs_users=None)
    for architecture in (Diagonal(), FullyConnected()):
        config = isacsim.Alternating()(channels, architecture, MaxMinSINR())
        leak = isacsim.snr(errors, config)[0].mean() * channels.user_noise_w
        assert leak / (0.01 * (channels.dfbs_ris @ config.precoder).norm() ** 2) == pytest.approx(1, rel=0.02)


@pytest.mark.parametrize(
    ("k_db", "antennas", "patterns", "power_dbm", "correlated"),
    [(10, 1, None, 0, False), (10, 2, 4, 23, False), (-math.inf, 1, 2, 10, False), (0, 1, 20, -5, True)],
)
def test_the_error_is_that_of_the_lmmse_formula(k_db, antennas, patterns, power_dbm, correlated):
    ris = replace(street().ris, spacing_wavelengths=0.25 if correlated else 0.5)
    users, wall = Users(PLACES, antennas=antennas), replace(street().blockers[0], loss_db=45)
    scene = street(users=users, ris=ris, blockers=[wall], propagation=Rician(k_db, correlated=correlated))
    scenario = with_pilots(scene, 1000, patterns=patterns, power_dbm=power_dbm)
    truth, found = draw_channels(scenario), estimated(scenario)

    in_free_space, share = sample(replace(scene, propagation=FreeSpace()))[0, 0], 1 - 1 / (1 + 10 ** (k_db / 10))
    places = np.indices((4, 3)).reshape(2, -1, 1) * ris.spacing_wavelengths
    spread = np.sinc(2 * np.hypot(*(places - places.swapaxes(1, 2)))) if correlated else np.eye(12)
    phases = pilot_patterns(Diagonal(), 12, patterns or 13, None, CPU).cores[..., 0].numpy()
    feeds = truth.dfbs_ris[:, 0].numpy()
    b = np.concatenate([np.concatenate([np.tile(np.eye(4), (1000, 1, 1)), each * feeds], 1) for each in phases], 2)
    variance, expected = truth.radar_noise_w / (2 * 10 ** (power_dbm / 10 - 3)), 0
    for f, h in zip(in_free_space.dfbs_users.numpy(), in_free_space.ris_users.numpy(), strict=True):
        prior = np.zeros((16, 16), complex)
        prior[:4, :4] = share * np.outer(f.conj(), f) + (1 - share) * abs(f[0]) ** 2 * np.eye(4)
        prior[4:, 4:] = share * np.outer(h.conj(), h) + (1 - share) * abs(h[0]) ** 2 * spread
        errors = np.linalg.inv(np.linalg.inv(prior) + b @ b.conj().swapaxes(1, 2) / variance)
        expected = expected + errors.diagonal(0, 1, 2).real.mean(0)
    for name, part in (("dfbs_users", slice(4)), ("ris_users", slice(4, None))):
        measured = (getattr(found, name) - getattr(truth, name)).abs().square().sum((2, 3)).mean()
        assert measured.item() == pytest.approx(expected[part].sum(), rel=0.05)


SCENES = {
    "Rician": street(users=Users(PLACES, antennas=2), blockers=[]),
    "free space": street(propagation=FreeSpace()),
    "Rayleigh": street(propagation=Rayleigh(), users=Users(Drop((22, 0, 1.5), (28, 5, 1.5), 2)), blockers=[]),
    "TR38901": street(propagation=TR38901(), users=Users([(35, 2, 1.5), (38, 5, 1.5)]), band=OFDM(5e6, 3)),
    "coupled": street(ris=replace(street().ris, element=Dipole(0.3), spacing_wavelengths=0.4), blockers=[]),
}


@pytest.mark.filterwarnings("ignore:The Channels object looks normalised")
@pytest.mark.parametrize("is_recorded", [False, True], ids=["scene", "channels"])
@pytest.mark.parametrize("name", SCENES)
def test_with_no_noise_the_design_is_that_of_perfect_knowledge(name, is_recorded):
    scenario = with_pilots(SCENES[name], objective=isacsim.WeightedSNRdB(), power_dbm=160)
    scenario = replace(scenario, scene=draw_channels(scenario)) if is_recorded else scenario
    result, perfect = simulate(scenario), simulate(replace(scenario, knowledge=Knowledge()))
    assert result["estimate_nmse"].max() < 1e-9
    np.testing.assert_allclose(result["objective"], perfect["objective"], rtol=1e-3)


def test_with_no_noise_users_behind_a_wall_get_exact_estimates_under_rayleigh_fading():
    scene = replace(SCENES["Rayleigh"], blockers=street().blockers)
    scenario = with_pilots(scene, objective=isacsim.WeightedSNRdB(), power_dbm=160)
    result, perfect = simulate(scenario), simulate(replace(scenario, knowledge=Knowledge()))
    np.testing.assert_allclose(result["objective"], perfect["objective"], rtol=1e-3)
    truth = draw_channels(scenario)
    for source in (scenario, replace(scenario, scene=truth)):
        assert pilots.estimate_error(truth, estimated(source)).max() < 1e-9


def test_a_controller_that_assumes_ideal_hardware_gets_the_links_of_uncoupled_elements():
    ideal = Scenario(SCENES["coupled"], frames=1, trials=1, knowledge=Knowledge(ideal_hardware=True))
    sounded = replace(ideal, knowledge=Knowledge(ideal_hardware=True, pilots=Pilots(power_dbm=160)))
    for name in ("ris_users", "dfbs_users"):
        torch.testing.assert_close(
            getattr(estimated(sounded), name), getattr(estimated(ideal), name), rtol=1e-4, atol=0
        )


@pytest.mark.parametrize("is_recorded", [False, True], ids=["scene", "channels"])
def test_with_the_pilots_held_no_estimate_depends_on_the_users_true_links(is_recorded, monkeypatch):
    scenario = with_pilots(street(blockers=[]), patterns=2)
    scenario = replace(scenario, scene=draw_channels(scenario)) if is_recorded else scenario
    through, channels, heard = pilots._through, type(source_of(scenario)).channels, []
    monkeypatch.setattr(pilots, "_through", lambda *given: heard.append(through(*given)) or heard[-1])
    before = estimated(scenario)

    def others(*given):
        truth = channels(*given)
        return changed(truth, ris_users=3j * truth.ris_users.flip(-1), dfbs_users=-0.1 * truth.dfbs_users.flip(-2))

    monkeypatch.setattr(type(source_of(scenario)), "channels", others)
    assert not torch.allclose(estimated(scenario).ris_users, before.ris_users)
    monkeypatch.setattr(pilots, "_through", lambda *given: (heard.pop(0)[0], through(*given)[1]))
    after = estimated(scenario)
    assert torch.equal(after.ris_users, before.ris_users)
    assert torch.equal(after.dfbs_users, before.dfbs_users)


def test_a_model_with_fading_of_its_own_lends_the_estimate_none_of_its_draws():
    class Own(Rician):
        def link(self, hop, waves):
            wave = waves.line_of_sight(hop.friis_gain, self.spherical)
            return wave * torch.tensor(gaussian(np.random.default_rng(0), *wave.shape))

    for patterns, (least, most) in {1: (0.3, 1), 13: (0, 1e-9)}.items():
        scenario = with_pilots(street(propagation=Own()), 1, patterns=patterns, power_dbm=160)
        assert least < pilots.estimate_error(draw_channels(scenario), estimated(scenario)) < most


def test_pilots_in_watts_and_designs_that_need_no_pilots_get_warnings():
    with pytest.warns(isacsim.ValidityWarning, match="Pilots power_dbm is 0.2 dBm.* write 23"):
        draw_channels(with_pilots(street(), power_dbm=0.2))
    with pytest.warns(isacsim.ValidityWarning, match="designs of 'mine' are given"):
        draw_channels(with_pilots(street(), 1, deployments={"mine": Deployment(isacsim.GivenDesigns(np.eye(12)))}))


@pytest.mark.parametrize("power_dbm", [-10, 23])
def test_gains_fitted_to_the_pilots_serve_nearly_as_well_as_known_ones(power_dbm):
    scenario = with_pilots(street(propagation=Rayleigh(), blockers=[]), 200, power_dbm=power_dbm)
    truth = draw_channels(scenario)
    known, fitted = (pilots.estimate_error(truth, estimated(x)) for x in (scenario, replace(scenario, scene=truth)))
    assert -0.1 < db(fitted.mean() / known.mean()) < 1


@pytest.mark.parametrize(
    "architecture",
    [
        TreeConnected(),
        Diagonal(1),
        GroupConnected(3, bits=2),
        Diagonal(component=Varactor()),
        FullyConnected(component=Varactor()),
        TreeConnected(component=Varactor()),
        EntryPhases(4),
    ],
    ids=repr,
)
def test_the_patterns_are_settings_of_the_true_hardware_and_show_every_link(architecture):
    scene = street(carrier_hz=2.4e9)
    patterns, channels = pilot_patterns(architecture, 12, 13, 2.4e9, CPU), sample(scene)[0, 0]
    assert first_fault(channels, architecture, Configuration(patterns, torch.zeros(4, 1))) is None
    found = estimated(with_pilots(scene, 1, power_dbm=160), architecture)
    assert pilots.estimate_error(sample(scene), found) < 1e-9


def test_ideal_architectures_share_one_estimate_and_so_keep_their_order():
    deployments = {
        "none": None,
        "D-RIS": Diagonal(),
        "4": GroupConnected(4),
        "tree": TreeConnected(),
        "all": FullyConnected(),
    }
    scenario = with_pilots(street(blockers=[]), 3, deployments=deployments, patterns=5, power_dbm=0)
    frames = list(iterate(scenario))
    for first in range(0, len(frames), 5):
        bare, *others = frames[first : first + 5]
        assert bare.estimate.elements == 0
        assert all(torch.equal(frame.estimate.ris_users, others[0].estimate.ris_users) for frame in others)
        diagonal, groups, tree, full = (db(MaxMinSINR()(x.estimate, x.configuration)) for x in others)
        assert diagonal - 0.02 < min(groups, tree) <= max(groups, tree) < full + 0.02


def test_the_rates_pay_for_the_pilots_and_the_snrs_do_not():
    scene = street(users=Users(PLACES, antennas=2), blockers=[])
    long, short = (simulate(with_pilots(scene, objective=SumRate(), coherence_symbols=n)) for n in (1e15, 100))
    shares = xr.DataArray([0.04, 0.52, 0.52], dims="deployment")
    np.testing.assert_allclose(short["pilot_overhead"].mean(["trial", "frame"]), shares)
    for name in ("rate", "sum_rate", "objective", "objective_bound"):
        np.testing.assert_allclose(short[name], long[name] * (1 - shares))
    for name in ("sinr", "snr_c", "snr_r"):
        np.testing.assert_array_equal(short[name], long[name])
    header, *_, line = short_tables(rows(summarise(short)), 9)[1].lines
    assert line[header.index("pilot overhead")] == "52.0%"
    assert line[header.index("estimate NMSE (dB)")] == f"{db(short['estimate_nmse'][2].mean()):.1f}"
    assert not {"pilot_overhead", "estimate_nmse"} & set(simulate(small()))


def test_a_constraint_on_the_rates_counts_as_met_before_the_pilots_cost():
    objective = isacsim.CustomObjective(lambda found: found.snr_r, lambda found: found.rate - 2)
    scenario = with_pilots(street(), 1, 1, objective, {"D-RIS": Diagonal()}, power_dbm=160, coherence_symbols=52)
    result = simulate(scenario)
    assert result["floor_met"].all()
    assert result["rate"].min() == pytest.approx(1, abs=0.01)


def test_the_recorded_error_is_the_mean_over_random_diagonal_surfaces():
    scenario = with_pilots(street(blockers=[replace(street().blockers[0], loss_db=45)]), 1, power_dbm=0)
    *_, frame = iterate(scenario)
    config = Configuration.from_phases(np.random.default_rng(0).uniform(0, 2 * np.pi, (40_000, 12)), np.eye(4))
    truth, seen = (isacsim.outcome(each, config).to_users for each in (frame.channels, frame.estimate))
    expected = ((seen - truth).norm() / truth.norm()).item() ** 2
    assert simulate(scenario)["estimate_nmse"][2].item() == pytest.approx(expected, rel=0.02)


def test_estimates_depend_on_no_chunk_or_worker_and_age_as_others_do(monkeypatch):
    knowledge = Knowledge(delay_frames=1, update_every=2, pilots=Pilots(4))
    scenario = small(street(band=OFDM(5e6, 3)), knowledge=knowledge, frames=4)
    whole = simulate(scenario)
    xr.testing.assert_allclose(whole, simulate(scenario, chunk=1, workers=2), rtol=1e-4)
    assert (whole["estimate_nmse"][1:] > 0.3).all()
    before = estimated(scenario)
    monkeypatch.setattr(pilots, "_SLAB_ENTRIES", 1)
    torch.testing.assert_close(estimated(scenario).ris_users, before.ris_users, rtol=1e-6, atol=0)


def test_an_agents_reward_is_the_net_rate():
    scenario = with_pilots(street(users=Users(PLACES, antennas=2)), objective=SumRate(), coherence_symbols=100)
    environment = Environment(scenario, Diagonal())
    environment.reset(options={"trial": 1})
    agent = environment.deployment(lambda _: np.full(12, 0.3))
    expected = simulate(replace(scenario, deployments={"agent": agent}))["sum_rate"][0, 1].item()
    assert environment.step(np.full(12, 0.3))[1] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Knowledge(nmse_db=-10, pilots=Pilots()), "leave nmse_db out"),
        (lambda: Knowledge(pilots=13), "Pilots"),
        (lambda: Pilots(0), "Pilots patterns"),
        (lambda: Pilots(coherence_symbols=0), "coherence_symbols"),
        (
            lambda: with_pilots(street(users=Users(PLACES, antennas=2)), coherence_symbols=52),
            "'D-RIS'.* 52 symbols.* fill",
        ),
        (lambda: small(street(users=Users([])), knowledge=Knowledge(pilots=Pilots())), "there are none"),
        (
            lambda: with_pilots(street(dfbs=DFBS((0, 0, 8), 512)), patterns=999, coherence_symbols=1e6),
            "With Pilots.*past the limit",
        ),
        (lambda: Environment(small(), Deployment(knowledge=Knowledge(pilots=Pilots(1000)))), "fill"),
    ],
)
def test_bad_pilots_are_refused_by_their_cause(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
