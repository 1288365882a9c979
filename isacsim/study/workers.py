"""Where tasks run: in this process, in local worker processes, or on a Dask cluster."""

import contextlib
import io
import itertools
import logging
import marshal
import os
import pickle
import sys
import types
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, wait

import cloudpickle
import torch

from isacsim.base.errors import LESS_MEMORY, InputError, IsacsimError, WorkerError, missing_extra
from isacsim.base.tensors import resolve_device
from isacsim.base.tracebacks import is_users_module
from isacsim.engine.variables import Scores
from isacsim.study.fingerprint import code_digest
from isacsim.study.tasks import Task, run_task
from isacsim.study.worker_start import follow_parent

Advance = Callable[[int], object]
# Takes tasks and a progress callback, and yields each task with its scores as it finishes.
Runner = Callable[[Iterator[Task], Advance], Iterator[tuple[Task, Scores]]]

_THREAD_SETTINGS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")
_CONNECT_S = 4
_log = logging.getLogger("isacsim")


@contextlib.contextmanager
def runner(device: torch.device, workers: int | None, scheduler: str | None) -> Iterator[Runner]:
    """Start or reach the workers, and stop or leave them afterwards."""
    if workers is None and scheduler is None:
        yield lambda tasks, advance: ((task, run_task(task, device, advance)) for task in tasks)
        return
    with _local_pool(workers) if workers else _cluster(str(scheduler)) as (executor, slots):
        yield lambda tasks, advance: _dispatch(executor, slots, tasks, str(device), advance)


@contextlib.contextmanager
def _local_pool(workers: int) -> Iterator[tuple[Executor, Callable[[], int]]]:
    import loky

    if workers > (cores := loky.cpu_count()):
        _log.warning("There are %d cores here, so %d workers run instead of %d.", cores, cores, workers)
        workers = cores
    single_threaded = dict.fromkeys(_THREAD_SETTINGS, "1")
    pool = loky.ProcessPoolExecutor(workers, initializer=follow_parent, initargs=(os.getpid(),), env=single_threaded)
    try:
        yield pool, lambda: workers
    finally:
        pool.shutdown(kill_workers=True)


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[tuple[Executor, Callable[[], int]]]:
    try:
        from distributed import Client
    except ImportError as error:
        raise missing_extra("A Dask scheduler", "cluster") from error
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}.") from error
    try:
        if not client.nthreads():
            _log.warning("The scheduler at %s has no workers yet: waiting for them.", address)
        # Counted anew each time, since a queueing system adds workers as the run goes on.
        yield client.get_executor(pure=False), lambda: max(16, sum(client.nthreads().values()))
    finally:
        client.close()


def _dispatch(
    executor: Executor, slots: Callable[[], int], tasks: Iterator[Task], device: str, advance: Advance
) -> Iterator[tuple[Task, Scores]]:
    """Keep every worker busy, with a bounded number of tasks waiting."""
    pending: dict[Future[Scores], Task] = {}
    try:
        while True:
            for task in itertools.islice(tasks, max(0, 2 * slots() - len(pending))):
                pending[executor.submit(_run_remotely, _packed(task), device, code_digest())] = task
            if not pending:
                return
            done = wait(pending, return_when=FIRST_COMPLETED).done
            # Failures come last, so that the work that finished beside them is kept.
            for future in sorted(done, key=lambda f: f.cancelled() or f.exception() is not None):
                task = pending.pop(future)
                yield task, future.result()
                advance(task.size)
    except IsacsimError:
        raise
    except (Exception, CancelledError) as error:
        reason = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
        raise WorkerError(f"The workers failed or were lost ({reason}). If memory ran out, {LESS_MEMORY}.") from error


class _Pickler(cloudpickle.Pickler):
    """Keeps the file names of code, which cloudpickle drops, so that a worker's error can give the user's line."""

    def reducer_override(self, value: object) -> object:
        if isinstance(value, types.CodeType):
            return marshal.loads, (marshal.dumps(value),)
        return super().reducer_override(value)


def _packed(task: Task) -> bytes:
    """The task for a worker, with the user's own modules by value, since the worker may not have their files."""
    registered = cloudpickle.list_registry_pickle_by_value()
    own = [
        m
        for name, m in list(sys.modules.items())
        if name not in registered and is_users_module(m) and m.__name__ == name
    ]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        packed = io.BytesIO()
        _Pickler(packed).dump(task)
        return packed.getvalue()
    except Exception as error:
        raise InputError(f"{task.label}The scenario cannot be sent to workers ({error}): run it without.") from error
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)


def _run_remotely(packed: bytes, device: str, digest: str) -> Scores:
    if digest != code_digest():
        raise WorkerError("A worker has another version of isacsim: install the same one everywhere.")
    torch.set_num_threads(1)
    return run_task(pickle.loads(packed), resolve_device(device))
