"""Programs written for a release, and its seeds, keep working. The stored files were made by that release."""

import importlib
import json

import numpy as np
import pytest

import isacsim
from tests.interface import described, flags
from tests.scenes import ROOT, street

STORED = ROOT / "tests/stored"
RELEASED = {release: json.loads((STORED / f"interface_{release}.json").read_text()) for release in ("0.1", "0.2")}
# By the changes to the street that each was drawn with.
DRAWS = {f"dict(propagation={model})": x for model, x in json.loads((STORED / "draws_0.1.json").read_text()).items()}
DRAWS |= json.loads((STORED / "draws_0.2.json").read_text())
# As the released docs and the command's entry point name them.
MODULES = {
    "cli": "main",
    "surface.architectures": "Grouped",
    "surface.network": "nearest_level",
    "surface.unitary": "nearest_symmetric_unitary",
    "channel.waves": "steering",
    "channel.sampling": "Rayleigh",
    "metrics.links": "",
    "control.objectives": "WeightedSNR",
    "control.penalty": "Form PenaltyAlternating",
    "control.penalty_steps": "EntryMap quadratic_slope power_iterations",
    "channel.models.rayleigh": "Rayleigh",
    "scene.propagation": "Analytic",
    "metrics.outcome": "",
    "control.objectives.objective": "Objective",
    "control.objectives.weighted_snr": "WeightedSNR",
    "control.penalty.controller": "PenaltyAlternating",
    "control.penalty.updates": "EntryMap quadratic_slope power_iterations",
    "control.penalty.variables": "Form",
}


def assert_extends(old, new):
    """Every call that bound to the old parameters binds alike to the new ones."""
    positional = [p for p in old if p[1] != "KEYWORD_ONLY"]
    assert new[: len(positional)] == positional
    defaults = {name: default for name, _, default in new}
    assert all(defaults.pop(name) == default for name, _, default in old)
    assert None not in defaults.values()


@pytest.mark.parametrize(("release", "name"), [(each, name) for each in RELEASED for name in RELEASED[each]["names"]])
def test_a_released_name_keeps_its_arguments_defaults_and_members(release, name):
    assert name in isacsim.__all__
    old, new = RELEASED[release]["names"][name], described(getattr(isacsim, name))
    assert_extends(old.get("parameters", []), new.get("parameters", []))
    for member, about in old.get("members", {}).items():
        if isinstance(about, list):
            assert_extends(about, new["members"][member])
        else:
            assert new["members"][member] == about


@pytest.mark.parametrize("release", RELEASED)
def test_every_released_flag_remains(release):
    assert set(RELEASED[release]["flags"]) <= set(flags())


@pytest.mark.parametrize("module", MODULES)
def test_a_module_that_released_docs_name_keeps_what_they_place_there(module):
    found = importlib.import_module(f"isacsim.{module}")
    assert all(callable(getattr(found, name)) for name in MODULES[module].split())


@pytest.mark.filterwarnings("ignore::isacsim.ValidityWarning")
@pytest.mark.parametrize("changes", DRAWS)
def test_a_seed_keeps_its_draws(changes):
    knowledge = isacsim.Knowledge(-10, 0.2, 1)
    scene = street(**eval(changes, {name: getattr(isacsim, name) for name in isacsim.__all__}))
    *_, last = isacsim.iterate(isacsim.Scenario(scene, frames=3, trials=2, seed=5, knowledge=knowledge))
    for name, expected in DRAWS[changes].items():
        found = [complex(getattr(channels, name).sum()) for channels in (last.channels, last.estimate)]
        np.testing.assert_allclose(found, [complex(text) for text in expected], rtol=1e-9)


def test_the_extensions_that_release_0_2_showed_to_contributors_still_run():
    exec((STORED / "contributing_0.2.txt").read_text(), {})
