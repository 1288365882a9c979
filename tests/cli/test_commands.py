import csv
import gc
import json
import subprocess
import sys

import pytest
import torch
import xarray as xr

import isacsim
from isacsim.cli import main
from tests.cluster import ENVIRONMENT
from tests.scenes import ROOT, SMALL_FILE, db


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = tmp_path / "street.py"
    path.write_text(SMALL_FILE)
    return path


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr("isacsim.report.publish.drawings", lambda *_: ())


def test_the_main_scenario_writes_its_files(tmp_path, capsys):
    path = ROOT / "scenarios/blocked_los.py"
    assert main([str(path), "--out", str(tmp_path), "--frames", "2", "--trials", "2", "--seed", "7"]) == 0
    result = isacsim.load(tmp_path)
    assert dict(result.snr_c.sizes) == {"deployment": 4, "trial": 2, "frame": 2}
    assert (result.attrs["seed"], result.attrs["source"]) == (7, path.read_text())
    assert json.loads(result.attrs["versions"])["torch"].split("+")[0] == torch.__version__.split("+")[0]
    assert not (tmp_path / "checkpoints").exists()
    assert all("units" in result[name].attrs for name in result.data_vars)
    with (tmp_path / "summary.csv").open() as table:
        row = list(csv.DictReader(table))[2]
    assert float(row["snr_r_db"]) == pytest.approx(db(result.snr_r.sel(deployment="BD-RIS")).mean())
    for name in ("snr_over_time", "snr_cdf", "scene"):
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    printed = capsys.readouterr()
    assert f"{float(row['snr_r_db']):.2f} ±" in printed.out
    assert not printed.err


def test_a_rerun_keeps_the_earlier_result_and_the_users_files(file, no_figures):
    out = file.parent / "results/street"
    assert main([str(file)]) == 0
    first = isacsim.load(out)
    (out / "notes.txt").write_text("mine")
    assert main([str(file), "--seed", "1"]) == 0
    (earlier,) = (out / "earlier").iterdir()
    xr.testing.assert_identical(isacsim.load(earlier), first)
    assert isacsim.load(out).attrs["seed"] == 1
    assert (out / "notes.txt").read_text() == "mine"


def test_a_failed_write_leaves_the_last_result_whole(file, no_figures, monkeypatch, capsys):
    out = file.parent / "out"
    assert main([str(file), "--out", "out"]) == 0
    before = {path.name: path.read_bytes() for path in out.iterdir() if path.is_file()}

    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("isacsim.report.publish.write_csv", full)
    assert main([str(file), "--out", "out", "--seed", "1"]) == 2
    assert "No space left" in capsys.readouterr().err
    assert {path.name: path.read_bytes() for path in out.iterdir() if path.is_file()} == before


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_with_a_byte_order_mark_and_crlf_runs(file, no_figures, encoding):
    file.write_text(SMALL_FILE + "# 25 m²\n", encoding=encoding, newline="\r\n")
    assert main([str(file)]) == 0
    assert isacsim.load("results/street").attrs["source"] == SMALL_FILE + "# 25 m²\n"


@pytest.mark.filterwarnings("ignore:.*serves nobody")
def test_all_links_blocked_reads_no_signal(file, capsys):
    file.write_text(SMALL_FILE.replace("(8, -6, 0)", "(-1, -6, 0)"))
    assert main([str(file)]) == 0
    for text in (capsys.readouterr().out, (file.parent / "results/street/summary.csv").read_text()):
        assert text.count("no signal") >= 6
        assert "nan" not in text.lower()


@pytest.mark.parametrize(
    ("source", "flags", "message"),
    [
        (None, [], "No such file"),
        ("x = 1", [], "defines no `scenario`"),
        ("scenario = 3", [], "must be a Scenario"),
        ("x = 1\nx.y", [], "street.py, line 2: x.y"),
        ("x = 1\nif x", [], "street.py, line 2"),
        ("raise SystemExit(0)", [], "line 1"),
        ("x = '\xe9'", [], "save it as UTF-8"),
        ("def scenario():\n    return None", [], "returned NoneType"),
        ("def scenario():\n    return {}['k']", [], "street.py, line 2"),
        (SMALL_FILE.replace("3.5e9", "3.5"), [], "3.5e9"),
        (SMALL_FILE, ["--frames", "0"], "frames must be at least 1"),
        (SMALL_FILE, ["--trials", "2000000"], "limit"),
        (SMALL_FILE, ["--device", "cuda:99"], "CUDA GPU"),
        (SMALL_FILE, ["--out", "street.py/out", "--trials", "1000000"], "Cannot write to the output folder"),
    ],
)
def test_a_mistake_exits_with_2_and_one_message(file, capsys, source, flags, message):
    file.unlink() if source is None else file.write_text(source, encoding="latin-1")
    assert main([str(file), *flags]) == 2
    error = capsys.readouterr().err
    assert message in error
    assert error.count("isacsim: error:") == 1
    assert "Traceback" not in error
    assert not (file.parent / "results").exists()
    assert main([str(file), *flags, "--debug"]) == 2
    assert "Traceback" in capsys.readouterr().err


def test_load_names_what_is_wrong(tmp_path):
    with pytest.raises(isacsim.InputError, match="no result at"):
        isacsim.load(tmp_path)
    (tmp_path / "result.nc").write_text("text")
    with pytest.raises(isacsim.InputError, match="damaged"):
        isacsim.load(tmp_path)
    xr.Dataset({"snr_c": 1.0}, attrs={"format_version": 99}).to_netcdf(tmp_path / "result.nc", engine="h5netcdf")
    with pytest.raises(isacsim.InputError, match="format version 99"):
        isacsim.load(tmp_path)


def test_help_does_not_import_torch():
    command = [sys.executable, "-X", "importtime", "-m", "isacsim", "--help"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    assert "--frames" in done.stdout
    assert "isacsim.cli" in done.stderr
    assert "torch" not in done.stderr


def test_a_plain_run_imports_no_solver_reader_or_scheduler_that_it_does_not_use(file):
    program = """
import sys, xarray
from isacsim.cli import main

# Older releases of xarray and Dask import some of them for any labelled array.
xarray.Dataset(coords={"x": [0]})
unavoidable = set(sys.modules)
assert main(sys.argv[1:]) == 0
print(*sys.modules.keys() - unavoidable)
"""
    done = subprocess.run(
        [sys.executable, "-c", program, file], env=ENVIRONMENT, capture_output=True, text=True, check=True
    )
    imported = set(done.stdout.splitlines()[-1].split())
    assert "matplotlib" in imported
    assert not imported & {"scipy.optimize", "scipy.io", "distributed"}


def test_a_file_that_the_scenario_leaves_open_is_flushed_at_exit(file):
    file.write_text(SMALL_FILE + "log = open('own.log', 'w')\nlog.write('kept')\n")
    subprocess.run([sys.executable, "-m", "isacsim", file], env=ENVIRONMENT, capture_output=True, check=True)
    assert file.with_name("own.log").read_text() == "kept"


def test_a_command_leaves_the_garbage_collector_as_it_was(file, no_figures):
    before = gc.get_threshold()
    assert (main([str(file)]), main(["missing.py"])) == (0, 2)
    assert gc.isenabled()
    assert gc.get_threshold() == before


def test_writes_that_fail_at_any_size_end_with_2_and_lose_nothing(file):
    program = """
import hashlib, pathlib, resource, sys
from isacsim.cli import main

def contents():
    return {p.name: hashlib.md5(p.read_bytes()).digest() for p in pathlib.Path("out").iterdir() if p.is_file()}

flags = [sys.argv[1], "--out", "out", "--frames", "1"]
assert main(flags) == 0
before = contents()
for limit in (1000, 40_000, len(pathlib.Path("out/report.html").read_bytes()) // 2):
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))
    assert main([*flags, "--seed", "1"]) == 2
    assert contents() == before
    assert [p.suffix for p in pathlib.Path("out/checkpoints").iterdir()] == [".npz"] * (limit > 1000)
"""
    done = subprocess.run([sys.executable, "-c", program, file], env=ENVIRONMENT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    errors = [line for line in done.stderr.splitlines() if "Resuming" not in line]
    assert len(errors) == 3
    assert all(line.startswith("isacsim: error: Cannot write") and "too large" in line for line in errors)


@pytest.mark.parametrize("allocation", ["bytearray(2**60)", "torch.empty(2**58)"])
def test_running_out_of_memory_says_what_to_reduce(file, capsys, allocation):
    file.write_text(SMALL_FILE.replace("FullyConnected()", f"Deployment(lambda *_: {allocation})") + "import torch")
    assert main([str(file)]) == 2
    assert capsys.readouterr().err.startswith("isacsim: error: Out of memory: use a smaller chunk")


def test_a_controller_that_fails_in_a_single_trial_is_named(file, capsys):
    file.write_text(SMALL_FILE.replace("FullyConnected()", "Deployment(lambda *_: 1 / 0)"))
    assert main([str(file), "--trials", "1"]) == 2
    assert "trial 0, frame 0: the controller failed. ZeroDivisionError" in capsys.readouterr().err


def test_two_folders_whose_helper_would_be_mixed_up_are_refused(tmp_path, capsys):
    for folder in "ab":
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "helper.py").touch()
        (tmp_path / folder / "s.py").write_text(SMALL_FILE + "def own():\n    import helper")
    assert main([str(tmp_path / "a/s.py"), str(tmp_path / "b/s.py"), "--out", str(tmp_path / "out")]) == 2
    assert "imports helper inside a function" in capsys.readouterr().err
