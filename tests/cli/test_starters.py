import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import isacsim
from isacsim.cli import main
from isacsim.files.scenario_files import load_scenario_file
from tests.scenes import ROOT


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_list_has_a_line_for_each_scenario(capsys):
    assert main(["--new"]) == 0
    lines = [line.split(maxsplit=1) for line in capsys.readouterr().out.splitlines()[:-2]]
    assert [about[:10] for _, about in lines[:5]] == [f"Tutorial {number}" for number in range(1, 6)]
    assert {name for name, _ in lines[5:]} == {path.stem for path in (ROOT / "scenarios").glob("*.py")} - {
        "paper_setting",
        "shadowed_street",
    }
    assert not list(Path().iterdir())


@pytest.mark.parametrize("typed", ["blocked_los", "Blocked-LOS", "scenarios/blocked_los.py"])
def test_the_new_file_is_the_shipped_one(typed):
    assert main(["--new", typed]) == 0
    assert Path("blocked_los.py").read_text() == (ROOT / "scenarios/blocked_los.py").read_text()


def test_a_scenario_comes_with_the_file_that_it_imports():
    assert main(["--new", "paper_fig2a"]) == 0
    assert load_scenario_file(Path("paper_fig2a.py")).sweep


def test_no_file_is_overwritten(capsys):
    Path("paper_setting.py").write_text("mine")
    Path("blocked_los.py").write_text("mine")
    Path("munich.py").symlink_to("elsewhere.py")
    assert [main(["--new", name]) for name in ("paper_fig2b", "blocked_los", "munich")] == [0, 2, 2]
    assert "blocked_los.py already exists" in capsys.readouterr().err
    assert Path("paper_setting.py").read_text() == Path("blocked_los.py").read_text() == "mine"
    assert not Path("elsewhere.py").exists()


@pytest.mark.parametrize(
    ("typed", "hint"), [("bloked", "mean blocked_los?"), ("28", "indoor_28ghz"), ("x-y", "munich")]
)
def test_an_unknown_name_lists_the_near_ones(typed, hint, capsys):
    assert main(["--new", typed]) == 2
    assert hint in capsys.readouterr().err
    assert not list(Path().iterdir())


@pytest.mark.parametrize("words", [[], ["--new", "munich", "--trials", "2"], ["a.py", "--new"]])
def test_new_stands_alone_and_anything_else_needs_a_file(words, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(words)
    assert "--new" in capsys.readouterr().err.splitlines()[-1]


def test_a_wheel_goes_from_an_empty_folder_to_both_pages(tmp_path):
    source, site, work = (tmp_path / name for name in ("source", "site", "work"))
    for name in ("isacsim", "scenarios", "docs/tutorials"):
        shutil.copytree(ROOT / name, source / name)
    for name in ("pyproject.toml", "setup.py", "README.md"):
        shutil.copy(ROOT / name, source)
    alone = ["--no-deps", "--no-build-isolation", "--no-index"]
    subprocess.run([sys.executable, "-m", "pip", "install", "-q", *alone, "--target", site, source], check=True)
    assert (site / "isacsim/py.typed").exists()
    shutil.rmtree(source)
    work.mkdir()
    program = f"import sys, isacsim.cli as c; assert c.__file__.startswith({str(site)!r}); sys.exit(c.main())"
    # This copy would compile its kernels anew.
    environment = os.environ | {"PYTHONPATH": str(site), "ISACSIM_KERNELS": "0"}
    for words in (
        ["--new", "own_channels"],
        ["--new", "blocked_los"],
        ["blocked_los.py", "--frames", "1", "--trials", "1"],
    ):
        subprocess.run([sys.executable, "-c", program, *words], cwd=work, env=environment, check=True)
    assert (site / "isacsim/scenarios/blocked_los.py").read_text() == (work / "blocked_los.py").read_text()
    assert isacsim.load(work / "results/blocked_los").sizes["frame"] == 1
    assert {path.name for path in work.rglob("*.html")} == {"report.html", "replay.html"}
