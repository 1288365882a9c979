import numpy as np
import pytest
import scipy.io

import isacsim
from isacsim.cli import main
from tests.files.test_reading import links
from tests.scenes import SMALL_FILE, assert_same_snrs


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("isacsim.report.publish.drawings", lambda *_: ())


def test_files_that_hold_the_links_between_them_are_one_run_that_first_says_what_it_understood(capsys):
    g, h, *_ = links(users=1).values()
    np.save("G.npy", g)
    scipy.io.savemat("h.mat", {"x": np.stack([h.real, h.imag])[:, :, 0], "PL": 6.0})
    flags = ["--map", "DFBS_RIS=G", "--MAP", "ris_users=x", "--axes", "ris_users=parts,realisations,elements"]
    assert (
        main(["G.npy", "h.mat", *flags, "--gain-db", "ris_users=-PL", "--trials", "3.0", "--set", "objective=DB"]) == 0
    )
    first, second, *_ = capsys.readouterr().out.splitlines()
    assert first == "G.npy, h.mat: 3 realisations; N = 4 antennas, L = 5 elements, K = 1 users, T = 0 targets."
    assert f"ris_users {10 * np.log10(np.mean(abs(h) ** 2)) - 6:.1f} dB" in second
    assert_same_snrs(isacsim.load("results/G+h"), isacsim.simulate(isacsim.Scenario(isacsim.Channels(g, h * 10**-0.3))))


def test_files_that_each_hold_both_links_are_compared():
    for name in "ab":
        np.savez(name, **links())
    assert main(["a.npz", "b.npz"]) == 0
    assert isacsim.load("results/comparison/b").sizes["trial"] == 3


@pytest.mark.parametrize("name", ["x.csv", "x.JSON", "x.txt", "x.dat", "x.yaml", "x"])
def test_a_data_file_is_never_run(tmp_path, capsys, name):
    (tmp_path / name).write_text("import os\nos.mkdir('ran')\n")
    assert main([name]) == 2
    assert "The formats are: .mat v4" in capsys.readouterr().err
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("name", ["street.PY", "street.py.txt", "street"])
def test_a_scenario_file_runs_under_another_suffix(tmp_path, name):
    (tmp_path / name).write_text(SMALL_FILE)
    assert main([name, "--frames", "1", "--trials", "1"]) == 0


def test_a_scenario_under_the_main_guard_gets_a_hint(tmp_path, capsys):
    (tmp_path / "s.py").write_text("if __name__ == '__main__':\n    scenario = 1\n")
    assert main(["s.py"]) == 2
    assert "move it out of that block" in capsys.readouterr().err
