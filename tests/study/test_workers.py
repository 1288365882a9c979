import signal
import socket

import psutil
import pytest

from isacsim import ControllerError, Deployment, InputError, WorkerError, load, simulate
from isacsim.files.scenario_files import load_scenario_file
from tests.cluster import dask_cluster, wait_for
from tests.interruptions import TASKS, launch, logged, repeats, saved, stop, write_study
from tests.scenes import assert_same_snrs, small

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    file = load_scenario_file(write_study(tmp_path_factory.mktemp("plain")) / "study.py")
    return simulate(file.scenario, sweep=file.sweep)


def finish(folder, *flags):
    process = launch(folder, *flags)
    error = process.communicate(timeout=120)[1]
    assert process.returncode == 0, error
    return error


def test_a_killed_run_with_a_cut_checkpoint_redoes_only_what_was_lost(tmp_path, expected):
    process = launch(write_study(tmp_path), "--workers", "2")
    wait_for(lambda: len(saved(tmp_path)) >= 4)
    # Only the parent is killed: this returns once its workers have left by themselves.
    stop(process, signal.SIGKILL, whole_group=False)
    kept, started = saved(tmp_path), len(logged(tmp_path))
    kept[0].write_bytes(kept[0].read_bytes()[:-40])
    error = finish(tmp_path)
    assert f"Resuming: {len(kept) - 1} of {TASKS} tasks" in error
    assert "damaged" in error
    assert len(logged(tmp_path)) - started == TASKS - len(kept) + 1
    assert_same_snrs(load(tmp_path / "out"), expected)
    assert not (tmp_path / "out/checkpoints").exists()


def test_ctrl_c_keeps_finished_work_and_a_second_run_is_kept_out(tmp_path, expected):
    from isacsim.cli import main

    process = launch(write_study(tmp_path))
    wait_for(lambda: saved(tmp_path))
    process.send_signal(signal.SIGSTOP)
    try:
        assert main([str(tmp_path / "study.py"), "--out", str(tmp_path / "out")]) == 2
    finally:
        process.send_signal(signal.SIGCONT)
    error = stop(process, signal.SIGINT)
    assert (process.returncode, "Traceback" in error) == (130, False)
    finish(tmp_path, "--workers", "2")
    assert repeats(tmp_path) <= 1
    assert_same_snrs(load(tmp_path / "out"), expected)


def test_a_dask_cluster_gives_the_same_result_though_a_worker_is_killed(tmp_path, expected):
    (tmp_path / "dask").mkdir()
    study = write_study(tmp_path / "study")
    with dask_cluster(tmp_path / "dask") as (address, processes):
        process = launch(study, "--scheduler", address)
        victim = int(wait_for(lambda: len(logged(study)) >= 4 and logged(study))[-1][1])
        listening = [
            c.laddr.ip for p in processes for c in psutil.Process(p.pid).net_connections() if c.status == "LISTEN"
        ]
        assert set(listening) == {"127.0.0.1"}
        next(worker for worker in processes[1:] if worker.pid == victim).kill()
        error = process.communicate(timeout=120)[1]
    assert process.returncode == 0, error
    assert repeats(study) <= 3
    assert_same_snrs(load(study / "out"), expected)


def test_an_unreachable_scheduler_is_named():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(InputError, match=f"Cannot reach a Dask scheduler at {address}"):
            simulate(small(), scheduler=address)


def test_a_workers_error_names_the_point_trial_and_line_and_keeps_finished_work(tmp_path):
    from isacsim import Alternating, WeightedSNR, iterate

    doomed = next(f for f in iterate(small(trials=3)) if f.trial == 2 and f.deployment == "D-RIS").channels.dfbs_ris[
        0, 0
    ]

    def fragile(channels, architecture, objective, previous=None):
        import torch

        assert torch.get_num_threads() == 1
        if objective.beta == 1 and (channels.dfbs_ris[..., 0, 0] - doomed).abs().min() < 1e-15:
            raise KeyError("boom")
        return Alternating()(channels, architecture, objective)

    def scenario(beta=0.0):
        return small(deployments={"own": Deployment(fragile)}, objective=WeightedSNR(beta), trials=3)

    message = r"(?s)At beta=1: Deployment 'own', trial 2, frame 0: .*KeyError: 'boom'.*test_workers.py, line \d+: raise"
    with pytest.raises(ControllerError, match=message):
        simulate(scenario, sweep={"beta": [0, 1]}, workers=1, checkpoints=tmp_path)
    assert len(list(tmp_path.glob("*.npz"))) == 1


def test_a_worker_that_dies_is_reported():
    def fatal(channels, architecture, objective):
        import os

        os._exit(1)

    with pytest.raises(WorkerError, match="failed or were lost"):
        simulate(small(deployments={"own": Deployment(fatal)}), workers=1)
