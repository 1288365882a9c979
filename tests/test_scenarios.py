import re
import runpy

import pytest

from isacsim.engine.validity import Notices
from isacsim.files.scenario_files import load_scenario_file
from isacsim.study.simulate import Resources, run_studies
from isacsim.study.sweep import plan_study
from tests.scenes import ROOT
from tests.tools import need_sionna

FILES = sorted(path for path in (ROOT / "scenarios").glob("*.py") if "def scenario(" in path.read_text())


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_shipped_scenario_is_valid_and_runs_small(path):
    if "RayTraced" in path.read_text():
        need_sionna()
    file = load_scenario_file(path)
    Notices(plan_study(file.scenario, file.sweep).scenarios)
    first = {name: list(values)[:1] for name, values in file.sweep.items()}
    study = plan_study(file.scenario, first, overrides={"frames": 2, "trials": 1})
    (result,) = run_studies([study], Resources.checked("cpu", None, None, None), None, False)
    assert (result.snr_c.where((result.surface_elements > 0) & (result.get("silent_because", 0) == 0), 1) > 0).all()
    assert (result.objective <= result.objective_bound * (1 + 1e-9)).all()
    assert path.name in (ROOT / "docs/scenarios.md").read_text()


def test_the_convergence_script_draws_its_figure(tmp_path, monkeypatch, capsys):
    monkeypatch.syspath_prepend(ROOT / "scenarios")
    runpy.run_path(str(ROOT / "scenarios/paper_convergence.py"))["main"](tmp_path, elements=9, trials=2)
    levels = [float(level) for level in re.findall(r"([\d.]+) dB", capsys.readouterr().out)]
    assert len(levels) == 3
    assert levels[0] == max(levels)
    assert (tmp_path / "convergence.png").stat().st_size > 10_000
