"""Programs written for a release, and its seeds, keep working. The stored files were made by that release."""

import importlib
import json

import numpy as np
import pytest

import isacsim
from tests.interface import described, flags
from tests.scenes import ROOT, street

RELEASED = json.loads((ROOT / "tests/stored/interface_0.1.json").read_text())
DRAWS = json.loads((ROOT / "tests/stored/draws_0.1.json").read_text())
# As the docs of 0.1 and its command's entry point name them.
MODULES = {
    "cli": "main",
    "surface.architectures": "",
    "surface.network": "nearest_level",
    "surface.unitary": "nearest_symmetric_unitary",
    "channel.waves": "steering",
    "channel.sampling": "Rayleigh",
    "metrics.links": "",
    "control.objectives": "WeightedSNR",
    "control.penalty": "Form PenaltyAlternating",
    "control.penalty_steps": "EntryMap quadratic_slope power_iterations",
}


def assert_extends(old, new):
    """Every call that bound to the old parameters binds alike to the new ones."""
    positional = [p for p in old if p[1] != "KEYWORD_ONLY"]
    assert new[: len(positional)] == positional
    defaults = {name: default for name, _, default in new}
    assert all(defaults.pop(name) == default for name, _, default in old)
    assert None not in defaults.values()


@pytest.mark.parametrize("name", RELEASED["names"])
def test_a_released_name_keeps_its_arguments_defaults_and_members(name):
    assert name in isacsim.__all__
    old, new = RELEASED["names"][name], described(getattr(isacsim, name))
    assert_extends(old.get("parameters", []), new.get("parameters", []))
    for member, about in old.get("members", {}).items():
        if isinstance(about, list):
            assert_extends(about, new["members"][member])
        else:
            assert new["members"][member] == about


def test_every_released_flag_remains():
    assert set(RELEASED["flags"]) <= set(flags())


@pytest.mark.parametrize("module", MODULES)
def test_a_module_that_released_docs_name_keeps_what_they_place_there(module):
    found = importlib.import_module(f"isacsim.{module}")
    assert all(callable(getattr(found, name)) for name in MODULES[module].split())


@pytest.mark.filterwarnings("ignore::isacsim.ValidityWarning")
@pytest.mark.parametrize("model", DRAWS)
def test_a_seed_keeps_its_draws(model):
    knowledge = isacsim.Knowledge(-10, 0.2, 1)
    scene = street(propagation=eval(model, {name: getattr(isacsim, name) for name in isacsim.__all__}))
    *_, last = isacsim.iterate(isacsim.Scenario(scene, frames=3, trials=2, seed=5, knowledge=knowledge))
    for name, expected in DRAWS[model].items():
        found = [complex(getattr(channels, name).sum()) for channels in (last.channels, last.estimate)]
        np.testing.assert_allclose(found, [complex(text) for text in expected], rtol=1e-9)
