import functools
import json
import re
from dataclasses import replace

import numpy as np
import pytest
import torch

import isacsim
from isacsim import (
    BDRIS,
    DFBS,
    OFDM,
    Blocker,
    Configuration,
    Deployment,
    Diagonal,
    Dipole,
    EntryPhases,
    FreeSpace,
    FullyConnected,
    GroupConnected,
    InputError,
    Knowledge,
    PenaltyAlternating,
    RadarSNR,
    Rician,
    Scenario,
    Scene,
    Target,
    Tracker,
    Users,
    ValidityWarning,
    Varactor,
    Waypoints,
    iterate,
    outcome,
    simulate,
)
from isacsim.channel.draws import Draws
from isacsim.engine import closed_loop
from isacsim.engine.dwelling import Dwells
from isacsim.engine.echoes import Reflectors, data_echoes, echoes
from isacsim.engine.radar_checks import waveform_of
from isacsim.engine.replay import Replay
from isacsim.engine.validity import Notices
from isacsim.report.publish import publish
from isacsim.sensing.radar import Radar
from tests.hardware import draws_of
from tests.scenes import db, sample
from tests.watch import LargestTensor

TRACKED = Knowledge(tracker=Tracker())
WALL, CAR = Blocker((10, -3, 0), (16, 3, 15)), Target((26, 3, 1), (-2, 1.5, 0), 15)


def corner(targets=(CAR,), **changes):
    parts = {
        "dfbs": DFBS((0, 0, 8), 2, 56, -90),
        "ris": BDRIS((17, 16, 5), (6, 5), (15, 0, 5)),
        "users": Users([(19, -2, 1.5)], noise_dbm=-90),
        "blockers": [WALL],
        "propagation": Rician(10),
        "band": OFDM(60e6, 32),
        "clutter": [Target((22, 5, 1), rcs_dbsm=25), Target((12, 8, 1), rcs_dbsm=20)],
    }
    return Scene(2.4e9, targets=targets, **parts | changes)


def idle(channels, architecture, objective):
    """It saves time where the dwells are strong enough to hold the tracks."""
    return Configuration.from_phases(
        torch.zeros(*channels.batch_shape, channels.elements), torch.eye(channels.antennas, 1)
    )


def tracked(scene, frames, architecture=None, **changes):
    parts = {"frames": frames, "trials": 1, "knowledge": TRACKED} | ({} if architecture else {"controller": idle})
    return Scenario(scene, {"RIS": architecture or Diagonal()}, **parts | changes)


def errors(scenario):
    """[frames, targets], from a run with no false track."""
    result = simulate(scenario)
    assert not result.false_tracks.any()
    return result.track_error_m.values[0, 0]


def test_an_echo_is_that_of_the_channels_at_each_symbols_own_time():
    scene = corner(
        [Target((20, -9, 1), (3, 5, 0), 10)], clutter=(), propagation=FreeSpace(), dfbs=DFBS((0, 0, 8), 2, 46, -170)
    )
    waveform, beam = waveform_of(scene, Tracker(), 0.1), torch.tensor([[0.6, 0.8j]], dtype=torch.complex128)
    config = Configuration.from_phases(np.random.default_rng(0).normal(size=(1, 30)), beam.T)
    for blocked in (False, True):
        there = replace(scene, blockers=[Blocker((9, -9, 0), (10, 0, 15))] * blocked)
        truth = sample(there, 0.1 + (np.arange(32) - 16) * waveform.interval_s)[0]
        u = outcome(truth, config).to_targets[..., 0, :]
        expected = (
            (u * (u @ beam.T) * truth.reflectivity[0] * (truth.power_w / truth.radar_noise_w) ** 0.5)
            .permute(2, 0, 1)
            .numpy()
        )
        reflectors = Reflectors.of(there, scene.ris, truth[16], None, Draws(0, range(1)), 0.1, waveform)
        heard = echoes(reflectors, Dwells(beam.expand(1, 32, -1), config.scattering), np.random.default_rng(0))[0]
        # Over a dwell the target's range and angles change a little, which the echoes leave out.
        assert np.linalg.norm(heard - expected) < 0.1 * np.linalg.norm(expected)


@pytest.mark.parametrize("architecture", [Diagonal(), GroupConnected(2)])
def test_echoes_are_the_same_in_slabs_and_many_dwells_of_much_clutter_form_no_large_tensor(monkeypatch, architecture):
    scene = corner(clutter=[Target((10 + n / 9, 8, 1)) for n in range(99)])
    truth, dwells = sample(scene, [0])[0, 0], 40
    configurations = isacsim.Alternating(max_iterations=1)(draws_of(scene, dwells), architecture, isacsim.WeightedSNR())
    common = configurations.precoder[0, 0]
    reflectors = Reflectors.of(scene, scene.ris, truth, None, Draws(0, range(1)), 0, waveform_of(scene, Tracker(), 0.1))
    arguments = reflectors, Dwells(configurations.precoder[..., 0], configurations.scattering, common)
    whole = echoes(*arguments, np.random.default_rng(1))
    monkeypatch.setattr("isacsim.engine.echoes._SLAB_ENTRIES", 1)
    with LargestTensor() as largest:
        np.testing.assert_allclose(echoes(*arguments, np.random.default_rng(1)), whole, atol=1e-5 * abs(whole).max())
    assert largest.entries < dwells * 32 * 100 * 2


def test_a_hidden_car_is_found_held_and_lit_nearly_as_if_its_place_were_told():
    deployments = {
        "told": FullyConnected(),
        "found": Deployment(knowledge=TRACKED),
        "none": Deployment(knowledge=TRACKED, has_surface=False),
    }
    result = simulate(Scenario(corner(), deployments, frames=12, trials=1))
    told, found, none = (result.sel(deployment=name).isel(trial=0) for name in deployments)
    held = found.track_error_m.notnull().values[:, 0]
    assert not held[:3].any()
    assert held[7:].all()
    assert found.track_error_m.max() < 0.3
    assert abs(db(found.snr_r / (1 - found.sensing_share) / told.snr_r)[held]).max() < 0.3
    assert db(found.snr_r / told.snr_r)[0] < -5
    assert none.track_error_m.isnull().all()
    row = isacsim.summary(result).loc["found"]
    assert (row.first_track_s, row.held_share, row.found_share, row.false_tracks) == pytest.approx(
        (0.1 * held.argmax(), 1, 1, 0)
    )
    assert row.track_rms_m == pytest.approx(np.sqrt(np.nanmean(found.track_error_m**2)))
    assert np.isnan(isacsim.summary(result).loc["told"].held_share)


@pytest.mark.parametrize("count", [0, 1, 3])
def test_with_the_echoes_held_fixed_no_decision_depends_on_the_targets_or_on_their_number(monkeypatch, count):
    heard = []

    def decisions(scene, source):
        for true_echoes in (echoes, data_echoes):
            monkeypatch.setattr(closed_loop, true_echoes.__name__, functools.partial(source, true_echoes))
        knowledge = Knowledge(nmse_db=-25, ideal_hardware=True, tracker=Tracker())
        return [
            (
                frame.configuration.capacitance_matrix(),
                frame.configuration.precoder,
                *(getattr(frame.estimate, name) for name in ("ris_targets", "dfbs_targets", "reflectivity")),
                frame.tracks,
                frame.sensing_share,
            )
            for frame in iterate(tracked(scene, 9, Diagonal(component=Varactor()), knowledge=knowledge))
        ]

    def asked(arguments):
        """The dwells' settings, or the filters for the data."""
        return arguments[1].scattering.cores if len(arguments) == 3 else arguments[3].of_antennas

    def recorded(true_echoes, *arguments):
        heard.append((asked(arguments), true_echoes(*arguments)))
        return heard[-1][1].copy()

    def replayed(_, *arguments):
        question, answer = heard.pop(0)
        assert np.array_equal(asked(arguments), question)
        return answer

    first = decisions(corner(), recorded)
    second = decisions(corner([Target((20 + n, -9, 4), (0, -3, 0), -10) for n in range(count)], clutter=()), replayed)
    assert len(first[-1][5]) == 1
    assert not first[0][2].any()
    for one, other in zip(first, second, strict=True):
        assert all(np.array_equal(a, b) for a, b in zip(one, other, strict=True))


def test_the_dwells_are_charged_to_the_snrs_and_rates():
    scenario = tracked(corner(), 1)
    (frame,), result = iterate(scenario), simulate(scenario)
    # A search makes its dwells longer, by whole symbols, until they take nearly 2% of the time.
    slots = frame.sensing_share * 0.1 / (32 * 32 / 60e6)
    assert slots == pytest.approx(round(slots))
    assert 0.015 < frame.sensing_share <= 0.02
    full = outcome(frame.channels, frame.configuration)
    for name in ("snr_c", "snr_r", "sinr", "rate"):
        np.testing.assert_allclose(result[name].values.ravel(), (1 - frame.sensing_share) * getattr(full, name).numpy())


def test_a_target_too_weak_to_see_yields_no_track():
    assert np.isnan(errors(tracked(corner([replace(CAR, rcs_dbsm=-50)]), 25))).all()


def test_several_targets_each_get_a_track_in_view_or_hidden():
    found = errors(
        tracked(
            corner(
                [CAR, Target((9, 9, 1), (-2, -2, 0), 10), Target((19, 0, 1), (0.5, -4, 0), 15)],
                dfbs=DFBS((0, 0, 8), (2, 2), 53, -90),
            ),
            24,
        )
    )
    assert (found[-1] < 0.4).all()


def test_the_dfbs_follows_what_it_can_see_with_no_surface():
    scene = corner([Target((15, -9, 1.5), (-2, -3, 0))], dfbs=DFBS((0, 0, 8), 8, 40, -90, look_at=(9, -2, 8)))
    assert (errors(Scenario(scene, {"none": None}, frames=6, trials=1, knowledge=TRACKED))[3:] < 0.2).all()


def test_an_echo_by_the_surface_that_wraps_round_the_dfbss_own_map_starts_no_track():
    # With the feed, its path is just past the unambiguous range of 40 m.
    ris, target = BDRIS((22, 16, 5), (8, 4), (22, 0, 5)), replace(CAR, rcs_dbsm=20)
    scene = corner([target], ris=ris, band=OFDM(60e6, 16), propagation=FreeSpace(), dfbs=DFBS((0, 0, 8), 4, 46, -93))
    assert errors(tracked(scene, 8))[-1] < 0.3


def test_a_track_coasts_through_a_short_fade_and_is_dropped_and_found_again_after_a_long_one():
    def lorry(start_s, end_s):
        away, between = (18, 9, -50), (18, 9, 0)
        return Blocker(
            Waypoints(
                [away, between, between, away], times_s=[start_s - 0.02, start_s - 0.01, end_s + 0.01, end_s + 0.02]
            ),
            (26, 10, -40),
        )

    found = errors(
        tracked(
            corner(
                [replace(CAR, position=(29, 0, 1), velocity=(-1.5, 1, 0))],
                blockers=[WALL, lorry(1.2, 1.6), lorry(2.1, 3.4)],
            ),
            44,
        )
    )[:, 0]
    assert (found[8:30] < 1).all()
    assert np.isnan(found[33:36]).all()
    assert found[-1] < 0.3


def test_a_track_outlasts_the_usual_coast_while_its_target_is_too_slow_to_be_told_from_clutter():
    # It slows down gently, and then creeps from 2.4 s on, which hides it for twice the second that a track may coast.
    times = np.append(np.arange(0, 2.5, 0.2), 9)
    travelled = np.append(0, np.cumsum(np.diff(times) * np.interp(times[:-1], [1, 2.4], [1, 0.01])))
    car = Target(Waypoints(CAR.position + np.outer(travelled, CAR.velocity), times_s=times), rcs_dbsm=15)
    found = errors(tracked(corner([car]), 44))[:, 0]
    assert (found[8:] < 1.5).all()


def test_two_tracks_of_one_target_become_one(monkeypatch):
    hear = Radar.hear

    def hear_with_a_twin(radar, *arguments):
        radar._tracks += [replace(track, strengths=dict(track.strengths)) for track in radar._tracks[:1]]
        hear(radar, *arguments)

    monkeypatch.setattr(Radar, "hear", hear_with_a_twin)
    *_, frame = iterate(tracked(corner(), 12))
    assert len(frame.tracks) == 1


@pytest.mark.parametrize(
    ("architecture", "element", "changes"),
    [
        (GroupConnected(2, component=Varactor()), None, {}),
        (Diagonal(), Dipole(0.45), {}),
        (
            Diagonal(2),
            None,
            {
                "objective": RadarSNR(0),
                "knowledge": Knowledge(nmse_db=-15, delay_frames=1, update_every=4, tracker=Tracker()),
            },
        ),
        (EntryPhases(4), None, {"controller": PenaltyAlternating(max_iterations=3)}),
    ],
    ids=["varactors", "dipoles", "bits", "alphabet"],
)
def test_other_hardware_tracks_too(architecture, element, changes):
    scene = corner(
        ris=BDRIS((17, 16, 5), (4, 4), (15, 0, 5), Diagonal(), element=element),
        dfbs=DFBS((0, 0, 8), 2, 66, -95),
        band=OFDM(30e6, 16),
    )
    changes = {
        "controller": isacsim.Alternating(max_iterations=5),
        "knowledge": Knowledge(update_every=4, tracker=Tracker()),
    } | changes
    assert errors(tracked(scene, 9, architecture, **changes))[-1] < 0.6


def test_a_trial_is_the_same_alone_in_chunks_and_resumed_and_the_report_shows_it(tmp_path):
    scenario = tracked(corner(), 8, Diagonal(), trials=2)
    together = simulate(scenario, checkpoints=tmp_path / "kept")
    alone = simulate(replace(scenario, trials=1), chunk=1)
    for name in ("snr_r", "track_error_m"):
        np.testing.assert_allclose(alone[name], together[name][:, :1], rtol=1e-4)
    assert simulate(scenario, checkpoints=tmp_path / "kept").identical(together)
    cell = together.range_doppler[0].argmax(...)
    offset = np.add(CAR.position, np.multiply(CAR.velocity, 0.6)) - (17, 16, 5)
    assert float(together.map_range_m[cell["map_range_m"]]) == pytest.approx(np.linalg.norm(offset), abs=1.3)
    assert float(together.map_speed_m_s[cell["map_speed_m_s"]]) == pytest.approx(
        offset @ CAR.velocity / np.linalg.norm(offset), abs=0.7
    )
    assert "RMS error (m)" in publish("run", together, tmp_path, replay=Replay.of(scenario))
    assert {"tracks.pdf", "range_doppler.pdf"} <= {path.name for path in tmp_path.iterdir()}
    data = json.loads(re.search(r'id="data"[^>]*>(.*?)</script>', (tmp_path / "replay.html").read_text(), re.DOTALL)[1])
    (track,) = data["deployments"][0]["tracks"]
    assert track[0] is None
    np.testing.assert_allclose(track[-1], np.add(CAR.position, np.multiply(CAR.velocity, 0.7)), atol=0.3)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: tracked(corner(band=None), 1), "band=OFDM"),
        (lambda: tracked(draws_of(corner()), 1), "no geometry"),
        (lambda: tracked(corner(dfbs=DFBS((0, 0, 8), velocity=(1, 0, 0))), 1), "stand still"),
        (lambda: tracked(corner(), 1, frame_s=1e-4), "longer frame_s"),
        (
            lambda: tracked(
                corner(band=OFDM(60e6, 4096), clutter=[CAR] * 256, ris=BDRIS((17, 16, 5), (8, 8), (15, 0, 5))), 1
            ),
            r"\(targets \+ clutter\).*limit",
        ),
        (lambda: tracked(corner(ris=BDRIS((17, 16, 5), (64, 64), (15, 0, 5))), 1), "past the limit"),
        (lambda: Scenario(corner(dfbs=DFBS((0, 0, 8), 1)), knowledge=TRACKED), "needs an array"),
        (lambda: Knowledge(target_error_m=1, tracker=Tracker()), "leave target_error_m out"),
        (lambda: Knowledge(tracker=Tracker), "call it"),
        (lambda: Tracker(symbols=2), "at least 16"),
        (lambda: corner(clutter=[(1, 2, 3)]), "Target"),
        (lambda: Deployment(architecture=Diagonal(), has_surface=False), "no architecture"),
    ],
)
def test_a_tracker_that_cannot_work_is_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


def test_a_tracker_that_is_too_fast_for_its_symbols_is_told_the_speed_that_fits():
    def made(speed):
        return tracked(
            corner(band=OFDM(10e6, 1024)), 1, frame_s=9, knowledge=Knowledge(tracker=Tracker(max_speed_m_s=speed))
        )

    # A quarter of a wavelength in two symbols of 102.4 microseconds.
    with pytest.raises(InputError, match="keep max_speed_m_s below 152"):
        made(153)
    made(152)


@pytest.mark.parametrize(
    ("target", "kind"),
    [(Target((120, 0, 1), (1, 0, 0)), "range of 77.45 m"), (replace(CAR, velocity=(30, 0, 0)), "speed of 20 m/s")],
)
def test_a_target_that_the_radar_would_mistake_gets_a_warning(target, kind):
    with pytest.warns(ValidityWarning, match=f"beyond the unambiguous {kind}"):
        Notices([tracked(corner([target]), 2)])


def test_real_hardware_a_band_and_a_tracker_make_no_tensor_on_the_default_device():
    def run():
        scene = corner(
            ris=BDRIS((17, 16, 5), (3, 1), (15, 0, 5), element=Dipole()),
            band=OFDM(9e6, 16),
            propagation=Rician(delay_spread_s=2e-8),
        )
        unaware = Knowledge(ideal_hardware=True, tracker=Tracker())
        deployments = {
            "varactors": Deployment(architecture=FullyConnected(component=Varactor()), knowledge=unaware),
            "tree": isacsim.TreeConnected(Varactor()),
            "bits": Diagonal(1),
            "groups": FullyConnected(),
        }
        return simulate(
            Scenario(scene, deployments, frames=1, trials=1, controller=isacsim.Alternating(max_iterations=2))
        )

    with torch.device("meta"):
        result = run()
    assert result.snr_c.min() > 0
