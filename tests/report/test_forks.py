import os
import signal
import sys

import psutil
import pytest
import torch

from isacsim import Diagonal, simulate
from isacsim.report.forks import side_by_side
from isacsim.report.publish import publish
from tests.scenes import small

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Other systems do not fork.")


@pytest.fixture(autouse=True)
def _three_threads(monkeypatch):
    monkeypatch.setattr(torch, "get_num_threads", lambda: 3)
    before = psutil.Process().children()
    yield
    assert psutil.Process().children() == before


def writer(path):
    return lambda: path.write_text(str(os.getpid()))


def test_each_job_runs_once_and_three_processes_for_each_thread_share_them(tmp_path):
    side_by_side([writer(tmp_path / str(n)) for n in range(11)])
    pids = [path.read_text() for path in tmp_path.iterdir()]
    assert (len(pids), len(set(pids))) == (11, 9)
    side_by_side([])


def test_the_share_of_a_process_that_is_killed_is_done_here(tmp_path):
    here = os.getpid()

    def fatal_elsewhere():
        if os.getpid() != here:
            os.kill(os.getpid(), signal.SIGKILL)
        writer(tmp_path / "second")()

    side_by_side([writer(tmp_path / "first"), fatal_elsewhere])
    assert (tmp_path / "second").read_text() == str(here)


def test_with_no_room_for_a_process_all_is_done_here(tmp_path, monkeypatch):
    def no_room():
        raise OSError("Cannot allocate memory")

    monkeypatch.setattr(os, "fork", no_room)
    side_by_side([writer(tmp_path / name) for name in "ab"])
    assert [path.read_text() for path in tmp_path.iterdir()] == [str(os.getpid())] * 2


@pytest.mark.parametrize("failing", [0, 1])
def test_an_error_is_raised_here_and_printed_nowhere(tmp_path, capfd, failing):
    jobs = [writer(tmp_path / "a"), signal.pause if failing == 0 else writer(tmp_path / "b")]
    jobs[failing] = writer(tmp_path / "missing" / "c")
    with pytest.raises(FileNotFoundError):
        side_by_side(jobs)
    assert capfd.readouterr() == ("", "")


def test_a_report_is_the_same_on_any_number_of_cores(tmp_path, monkeypatch):
    result = simulate(small(deployments={"D-RIS": Diagonal()}))
    for threads in (1, 3):
        monkeypatch.setattr(torch, "get_num_threads", lambda threads=threads: threads)
        (folder := tmp_path / str(threads)).mkdir()
        publish("street", result, folder)
    figures = [path for path in (tmp_path / "1").iterdir() if path.suffix in (".png", ".csv", ".html")]
    assert len(figures) > 8
    assert all(path.read_bytes() == (tmp_path / "3" / path.name).read_bytes() for path in figures)
