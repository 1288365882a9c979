from dataclasses import replace

import numpy as np
import pytest
import torch

import isacsim
from isacsim import (
    Alternating,
    Channels,
    Configuration,
    ControllerError,
    Deployment,
    Diagonal,
    Dipole,
    FullyConnected,
    InputError,
    Knowledge,
    PenaltyAlternating,
    Scenario,
    TreeConnected,
    ValidityWarning,
    Varactor,
    WeightedSNRdB,
    iterate,
    simulate,
)
from isacsim.report.summary import rows, summarise
from isacsim.report.tables import aligned, short_tables
from tests.hardware import draws_of, passive_matrix, shadowed
from tests.scenes import assert_same_snrs

PART, UNAWARE = Varactor(), Knowledge(ideal_hardware=True)


def run(scene, deployments, **changes):
    return Scenario(scene, deployments, **{"frames": 2, "trials": 1} | changes)


def test_every_kind_of_controller_runs_on_true_hardware_and_the_aware_one_wins():
    full = FullyConnected(component=PART)

    def own(channels, architecture, objective):
        assert channels.ris_ris is None
        assert architecture == FullyConnected()
        return Alternating()(channels, architecture, objective)

    deployments = {
        "no RIS": None,
        "aware": full,
        "unaware": Deployment(architecture=full, knowledge=UNAWARE),
        "own": Deployment(own, architecture=full, knowledge=UNAWARE),
        "Algorithm 1": Deployment(PenaltyAlternating(), architecture=full, knowledge=UNAWARE),
        "misled": Deployment(architecture=full, knowledge=Knowledge(-10, 0.1, 1, 2)),
    }
    result = simulate(run(shadowed((3, 2), 0.25, Dipole(0.2)), deployments))
    assert (result.objective.sel(deployment="aware") >= result.objective).all()
    assert (result.objective <= result.objective_bound).all()
    assert_same_snrs(result.sel(deployment="own"), result.sel(deployment="unaware"))
    assert_same_snrs(result.isel(deployment=[0]), simulate(run(shadowed((3, 2), 0.25), {"no RIS": None})))
    assert np.isfinite(result.crb_azimuth[1:]).all()
    assert "lost in surface" in aligned(short_tables(rows(summarise(result)), 9)[1])
    with pytest.raises(InputError, match=r"'a'.*ideal_hardware=True"):
        run(shadowed(element=Dipole()), {"a": Deployment(PenaltyAlternating())})


def test_ignoring_coupling_in_given_channels_designs_as_if_it_were_absent():
    bare = draws_of(shadowed())
    coupled = replace(bare, ris_ris=passive_matrix(np.random.default_rng(0), 5))
    blind = WeightedSNRdB()(coupled, Alternating()(bare, Diagonal(), WeightedSNRdB()))
    np.testing.assert_allclose(
        simulate(Scenario(coupled, {"D": Diagonal()}, knowledge=UNAWARE)).objective[0, :, 0], blind
    )


@pytest.mark.parametrize("architecture", [Diagonal(), TreeConnected(), FullyConnected()], ids=repr)
def test_parts_that_can_do_anything_realise_the_ideal_design(architecture):
    real = Deployment(
        architecture=replace(architecture, component=Varactor(0, (1e-3, 1e4), 0.05, 0)), knowledge=UNAWARE
    )
    result = simulate(run(shadowed(), {"ideal": architecture, "real": real}))
    assert_same_snrs(result.sel(deployment="ideal"), result.sel(deployment="real"), 0.05)


def test_the_lost_share_is_what_the_scattering_matrix_does_not_return():
    scene = shadowed()
    scenario = run(
        replace(scene, ris=replace(scene.ris, insertion_loss_db=1)),
        {"tree": TreeConnected(PART), "ideal": Diagonal()},
        frames=1,
    )
    frame = next(iterate(scenario))
    arriving = frame.channels.dfbs_ris @ frame.configuration.precoder
    returned = float((frame.configuration.scattering_matrix() @ arriving).norm() / arriving.norm()) ** 2
    np.testing.assert_allclose(simulate(scenario).surface_loss_share[:, 0, 0], [1 - returned * 10**-0.1, 1 - 10**-0.1])
    assert "surface_loss_share" not in simulate(run(scene, {"ideal": Diagonal()}, frames=1))


def test_an_own_controller_is_held_to_the_varactors():
    def returning(make):
        return run(
            shadowed(),
            {"own": Deployment(lambda c, a, o: make(np.full((3, 1), 1.0)), architecture=Diagonal(component=PART))},
        )

    def at(picofarads):
        return lambda precoder: Configuration.from_capacitance(np.diag([picofarads * 1e-12] * 5), precoder, PART, 2.4e9)

    frame = next(iterate(returning(lambda p: Configuration(at(1.5)(p).scattering_matrix(), p))))
    torch.testing.assert_close(
        frame.configuration.capacitance_matrix(), 1.5e-12 * torch.eye(5).double(), rtol=1e-6, atol=0
    )
    with pytest.raises(ControllerError, match="not that of any setting of its varactors"):
        simulate(returning(lambda p: Configuration.from_phases(np.zeros(5), p)))
    with pytest.raises(ControllerError, match=r"varactors|outside its range"):
        simulate(returning(at(5)))


@pytest.mark.parametrize("kind", ["mat", "npz"])
def test_an_export_holds_the_capacitances_and_the_coupling(kind, tmp_path):
    scenario = run(shadowed(element=Dipole()), {"D": Diagonal(component=PART)})
    (path,), frames = isacsim.export(scenario, tmp_path, kind).values(), list(iterate(scenario))
    read = isacsim.read_channels(path)
    assert read.carrier_hz == 2.4e9
    torch.testing.assert_close(read.ris_ris[1], frames[1].channels.ris_ris)
    assert float(isacsim.snr(read[1], frames[1].configuration)[0]) == pytest.approx(frames[1].snr_c)
    if kind == "npz":
        with np.load(path) as stored:
            np.testing.assert_array_equal(stored["capacitance_f"][1], frames[1].configuration.capacitance_matrix())
            assert stored["isacsim_format_version"] == 2


def test_a_run_names_parts_that_cannot_resonate_once_and_a_missing_carrier_at_once():
    with pytest.warns(ValidityWarning, match="can hardly tune") as given:
        simulate(run(replace(shadowed(), carrier_hz=28e9), {"a": Diagonal(component=PART), "b": TreeConnected(PART)}))
    assert len(given) == 1
    with pytest.raises(InputError, match="needs the carrier"):
        Scenario(Channels(np.ones((2, 1)), np.ones((1, 2))), {"a": Diagonal(component=PART)})


def test_a_dipoles_beam_carries_what_it_scatters_towards_the_user():
    scene = shadowed((7, 1), 0.25, Dipole(), propagation=isacsim.FreeSpace())
    scene = replace(
        scene, users=isacsim.Users([(13, 0, 5)]), targets=(), blockers=[isacsim.Blocker((6, -3, 0), (7, 3, 15))]
    )
    scenario = run(scene, {"D": Diagonal()}, frames=1)
    frame, ahead = (
        next(iterate(scenario)),
        isacsim.beam_pattern(scenario).beam_gain.sel(beam_azimuth_deg=0, beam_elevation_deg=0),
    )
    to_dfbs, spreading = np.subtract((0, 0, 8), (17, 16, 5)), (scene.wavelength / 4 / np.pi) ** 2
    up = to_dfbs[2] / np.linalg.norm(to_dfbs)
    arriving = (
        7
        * 3
        * frame.channels.power_w
        * 1.641
        * np.cos(np.pi / 2 * up) ** 2
        / (1 - up**2)
        * spreading
        / (to_dfbs @ to_dfbs)
    )
    assert frame.snr_c * 1e-13 == pytest.approx(arriving * ahead.item() * spreading / (4**2 + 16**2), rel=1e-3)
