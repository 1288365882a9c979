import functools
import shutil
import threading

import numpy as np
import pytest
import torch

from isacsim import Alternating, Deployment, Diagonal, Rician, WeightedSNR, simulate
from isacsim.files.scenario_files import load_scenario_file
from isacsim.study import workers
from isacsim.study.fingerprint import fingerprint
from tests.draws import fixed_precoder
from tests.scenes import ROOT, SMALL_FILE, assert_same_snrs, small, street

CPU = torch.device("cpu")
OWN = (
    SMALL_FILE.replace("name: FullyConnected()", "name: Deployment(functools.partial(Mine(), offset=1))")
    + """
import functools, torch, helper
TABLE = {"a": torch.ones(2), "b": {"x", "y"}}

class Mine(torch.nn.Module):
    gain = 2

    def __init__(self):
        super().__init__()
        self.weight = torch.nn.Parameter(torch.zeros(3))

    @torch.no_grad()
    def forward(self, channels, architecture, objective, offset=0):
        return [step(x) + 4 for x in TABLE]

@functools.cache
def step(x, scale=5):
    return helper.VALUE
"""
)


@pytest.fixture
def computed(monkeypatch):
    """The tasks that were run."""
    tasks, run = [], workers.run_task
    monkeypatch.setattr(workers, "run_task", lambda task, *rest: tasks.append(task) or run(task, *rest))
    return tasks


def test_more_trials_reuse_the_tasks_that_are_done(tmp_path, computed):
    simulate(small(trials=2), checkpoints=tmp_path, chunk=2)
    del computed[:]
    resumed = simulate(small(trials=3), checkpoints=tmp_path, chunk=2)
    assert [(task.trials, task.frames) for task in computed] == [(range(2, 3), range(2)), (range(2, 3), range(2, 3))]
    assert_same_snrs(resumed, simulate(small(trials=3)))
    for path in tmp_path.iterdir():
        with np.load(path, allow_pickle=False) as stored:
            assert dict(stored)["format_version"] == 1


@pytest.mark.parametrize(
    "changes",
    [
        {"seed": 1},
        {"frame_s": 0.2},
        {"objective": WeightedSNR()},
        {"scene": street(propagation=Rician(10.001))},
        {"deployments": {"no RIS": None, "D-RIS": Diagonal(), "BD-RIS": Diagonal()}},
        {"controller": Alternating(fixed_precoder(4, 2))},
    ],
)
def test_a_changed_scenario_uses_no_old_checkpoint(tmp_path, computed, changes):
    simulate(small(), checkpoints=tmp_path)
    simulate(small(**changes), checkpoints=tmp_path)
    assert len(computed) == len(list(tmp_path.iterdir())) == 2


def test_an_altered_or_misplaced_checkpoint_is_computed_again(tmp_path, computed):
    first = simulate(small(trials=3), checkpoints=tmp_path, chunk=3)
    a, b, c = sorted(tmp_path.iterdir())
    b.write_bytes(c.read_bytes())
    value = first.snr_c.values[2, 0, 0].tobytes()
    a.write_bytes(a.read_bytes().replace(value, bytes(8)))
    assert_same_snrs(simulate(small(trials=3), checkpoints=tmp_path, chunk=3), first)
    assert len(computed) == 5


def test_the_fingerprint_sees_all_that_a_controller_refers_to(tmp_path):
    folders = (tmp_path / str(number) for number in range(99))

    def of(source, helper="VALUE = 6"):
        (folder := next(folders)).mkdir()
        (folder / "helper.py").write_text(helper)
        (folder / "file.py").write_text(source)
        return fingerprint(load_scenario_file(folder / "file.py").scenario(), CPU)

    edits = ["offset=1", "ones(2", "gain = 2", "zeros(3", "+ 4", "scale=5"]
    changed = [of(OWN.replace(text, text + "0")) for text in edits] + [of(OWN, "VALUE = 7")]
    assert of("# A comment moves every line.\n" + OWN) == of(OWN)
    assert len({of(OWN), *changed}) == len(changed) + 1


def test_a_controller_that_cannot_be_fingerprinted_runs_but_never_resumes(tmp_path, computed, caplog):
    def locked(lock, *arguments):
        return Alternating()(*arguments)

    scenario = small(deployments={"own": Deployment(functools.partial(locked, threading.Lock()))})
    for _ in range(2):
        simulate(scenario, checkpoints=tmp_path)
    assert len(computed) == 2
    assert "cannot be resumed" in caplog.text


@pytest.mark.parametrize("stored", ["format_1", "format_2"])
def test_checkpoints_of_an_earlier_release_stay_on_disk_and_are_not_used(stored, tmp_path, computed, caplog):
    shutil.copytree(ROOT / "tests/stored" / stored / "checkpoints", tmp_path, dirs_exist_ok=True)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    simulate(small(), checkpoints=tmp_path)
    assert len(computed) == len(before) == 1
    assert "Set aside" in caplog.text
    assert all(path.read_bytes() == content for path, content in before.items())


@pytest.mark.parametrize(
    "statement",
    [
        "import late",
        "from late import VALUE",
        "from package.inner import more",
        "import_module('late')",
        "import chain",
    ],
)
def test_the_fingerprint_sees_a_module_that_is_imported_inside_a_function(tmp_path, statement):
    def of(folder, value):
        (tmp_path / folder / "package/inner").mkdir(parents=True)
        files = {
            "late.py": f"VALUE = {value}",
            "chain.py": "def f():\n    import late",
            "package/inner/more.py": "def f():\n    from .. import last",
            "package/last.py": f"VALUE = {value}",
            "file.py": SMALL_FILE.replace("FullyConnected()", "Deployment(own)")
            + f"from importlib import import_module\ndef own(*arguments):\n    import json, absent\n    {statement}",
        }
        for name, text in files.items():
            (tmp_path / folder / name).write_text(text)
        return fingerprint(load_scenario_file(tmp_path / folder / "file.py").scenario(), CPU)

    assert of("a", 1) == of("b", 1) != of("c", 2)


def test_checkpoints_that_are_set_aside_get_one_line(tmp_path, caplog):
    for _ in range(2):
        simulate(small(), checkpoints=tmp_path, chunk=3)
    assert "Set aside" not in caplog.text
    caplog.clear()
    simulate(small(seed=1), checkpoints=tmp_path)
    (line,) = caplog.messages
    assert "2 checkpoints of another scenario, code, release" in line
