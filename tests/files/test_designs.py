"""Designs that were made elsewhere."""

import re
from dataclasses import replace

import numpy as np
import pytest
import scipy.io
import xarray as xr

from isacsim import (
    OFDM,
    ControllerError,
    Deployment,
    Diagonal,
    FullyConnected,
    GivenDesigns,
    InputError,
    MaxMinSINR,
    PowerModel,
    Scenario,
    ValidityWarning,
    Varactor,
    export,
    load,
    simulate,
)
from isacsim.cli import main
from tests.hardware import shadowed
from tests.scenes import ROOT, SMALL_FILE, db
from tests.tools import octave

EYES = np.broadcast_to(np.eye(6), (2, 3, 6, 6))


def scenario_of(architecture=None, trials=2, frames=3, **changes):
    return Scenario(
        shadowed((3, 2), **changes), {"ours": architecture or FullyConnected()}, MaxMinSINR(), frames, trials=trials
    )


def beside(scenario, designs, **options):
    given = Deployment(designs, architecture=scenario.deployments["ours"])
    return simulate(replace(scenario, deployments={**scenario.deployments, "given": given}), **options)["objective"]


@pytest.mark.filterwarnings("ignore::isacsim.ValidityWarning")
@pytest.mark.parametrize("format", ["mat", "npz"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"trials": 1, "frames": 1},
        {"band": OFDM(100e6, 4), "architecture": Diagonal(component=Varactor())},
        {"band": OFDM(100e6, 4), "trials": 1, "frames": 1},
    ],
    ids=["plain", "one design", "varactors in a band", "one design in a band"],
)
def test_an_export_scores_as_the_run_did_with_its_own_precoder_or_with_the_best(tmp_path, format, options):
    scenario = scenario_of(**options)
    path = export(scenario, tmp_path, format)["ours"]
    ours, given = beside(scenario, GivenDesigns(path), chunk=2)
    np.testing.assert_allclose(given, ours, rtol=1e-6)
    ours, given = beside(scenario, GivenDesigns(path, variables={"precoder": None}))
    assert abs(db(given / ours)).max() < 0.02


def test_arrays_cells_and_files_of_any_layout_give_each_trial_and_frame_its_own_design(tmp_path):
    scenario, rng = scenario_of(Diagonal()), np.random.default_rng(0)
    phi, precoder = EYES * np.exp(6j * rng.random((2, 3, 1, 6))), rng.random((2, 3, 3, 2)) / 3
    expected = beside(scenario, GivenDesigns(phi, precoder))
    assert len(np.unique(expected[1])) == 6
    cells = np.empty(6, object)
    cells[:] = list(phi.reshape(6, 6, 6))
    scipy.io.savemat(tmp_path / "cells.mat", {"Theta": cells, "W": np.moveaxis(precoder.reshape(6, 3, 2), 0, -1)})
    scipy.io.savemat(tmp_path / "grid.mat", {"any": phi.transpose(2, 3, 0, 1)})
    np.save(tmp_path / "w.npy", precoder)
    for designs in (
        GivenDesigns(phi.reshape(6, 6, 6), precoder.reshape(6, 3, 2)),
        GivenDesigns(tmp_path / "cells.mat", variables={"scattering": "Theta", "precoder": "W"}),
        GivenDesigns(str(tmp_path / "grid.mat"), tmp_path / "w.npy"),
    ):
        xr.testing.assert_allclose(beside(scenario, designs), expected)
    xr.testing.assert_allclose(beside(scenario, GivenDesigns(phi, precoder), chunk=1, workers=2), expected)


@pytest.mark.parametrize(
    ("designs", "cause"),
    [
        ((EYES[:, :2],), "2 x 2 given designs, but the run has 2 trials of 3 frames"),
        ((EYES.swapaxes(0, 1),), "3 x 2 given designs"),
        ((EYES[0],), "3 given designs"),
        ((EYES[..., :4, :4],), "for 4 elements, but the surface has 6"),
        ((np.ones((2, 3, 6)),), "2 x 3 x 6: give a square matrix"),
        ((EYES, np.ones((2, 3, 2, 2))), "precoder is 2 x 3 x 2 x 2.* 3 antennas"),
        ((EYES, np.ones((3, 2))), "precoder is 3 x 2"),
        (("missing.mat",), "Cannot read .*missing.mat"),
        (([["a"]],), "array of numbers"),
    ],
)
def test_designs_of_the_wrong_shape_or_count_are_refused_before_the_run(designs, cause):
    with pytest.raises(InputError, match=cause):
        replace(scenario_of(), deployments={"given": Deployment(GivenDesigns(*designs))})


@pytest.mark.parametrize("precoder", [None, np.full((2, 3, 3, 2), 0.1)])
@pytest.mark.parametrize(("entry", "cause"), [(2, "not unitary"), (np.nan, "not finite")])
def test_a_design_that_breaks_its_architecture_is_refused_with_its_trial_and_frame(entry, cause, precoder):
    phi = EYES.copy()
    phi[1, 2, 0, 0] = entry
    with pytest.raises(ControllerError, match=f"'given', trial 1, frame 2: .*{cause}"):
        beside(scenario_of(), GivenDesigns(phi, precoder))


def test_the_command_line_scores_designs_beside_its_own(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("isacsim.report.publish.drawings", lambda *_: ())
    (tmp_path / "street.py").write_text(SMALL_FILE)
    assert main(["street.py", "--export", "mat"]) == 0
    diagonal, full = (str(path) for path in sorted((tmp_path / "results/street/export").iterdir())[1:])
    assert main(["street.py", "--designs", f"mine={diagonal}", "--designs", full, "--out", "both"]) == 0
    result = load("both")
    assert result["deployment"].values[3:].tolist() == ["mine", "3-BD-RIS"]
    for name in ("snr_c", "tunable_components"):
        np.testing.assert_allclose(result[name][3:], result[name][1:3], rtol=1e-6)
    scipy.io.savemat("other.mat", {"A": 1, "B": 2})
    for words, cause in [
        (["--designs", f"D-RIS={full}"], "'D-RIS' already"),
        (["--designs", full, "--trials", "1"], "given designs"),
        (["--designs", full, "--sweep", "beta=0,1"], "one point"),
        (["--designs", "other.mat"], "no variable scattering"),
    ]:
        capsys.readouterr()
        assert main(["street.py", *words]) == 2
        assert cause in capsys.readouterr().err


def test_the_manuals_round_trip_through_octave_reaches_the_closed_form_optimum(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    section = (ROOT / "docs/own_designs.md").read_text().partition("## Designs from MATLAB")[2].partition("\n## ")[0]
    before, script, after = re.findall(r"```(?:py|matlab)\n(.*?)```", section, re.DOTALL)
    assert len("".join([before, script, after]).splitlines()) <= 25
    exec(before, names := {})
    octave(script, tmp_path)
    exec(after, names)
    ours, theirs = names["result"]["snr_c"]
    np.testing.assert_allclose(theirs, ours, rtol=1e-4)


def test_diagonal_designs_that_pay_for_connections_get_a_warning():
    with pytest.warns(ValidityWarning, match="diagonal, but its architecture draws power for 21 components"):
        beside(replace(scenario_of(), power=PowerModel()), GivenDesigns(EYES))
    assert beside(replace(scenario_of(Diagonal()), power=PowerModel()), GivenDesigns(EYES)).notnull().all()
