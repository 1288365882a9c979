"""Writing files side by side. Matplotlib holds Python's lock while it draws, so threads would not help."""

import multiprocessing
import os
import sys
import warnings
from collections.abc import Callable, Sequence

import torch

Job = Callable[[], object]

# Jobs differ in length. With more processes than cores, the system keeps every core busy to the end.
_PROCESSES_PER_CORE = 3


def side_by_side(jobs: Sequence[Job]) -> None:
    """Run jobs whose only effect is on files, on several cores if torch may use several.

    Only Linux can fork a process with these libraries safely, so elsewhere they run in turn. So does the share of a
    process that fails, and any error is then raised here.
    """
    can_fork = sys.platform == "linux" and not multiprocessing.current_process().daemon
    cores = torch.get_num_threads() if can_fork else 1
    count = max(1, min(_PROCESSES_PER_CORE * cores, len(jobs))) if cores > 1 else 1
    own, *others = (jobs[first::count] for first in range(count))
    processes = list[multiprocessing.process.BaseProcess | None]()
    try:
        processes.extend(map(_forked, others))
        _in_turn(own)
        for process, share in zip(processes, others, strict=True):
            if process:
                process.join()
            if not process or process.exitcode:
                _in_turn(share)
    finally:
        for process in filter(None, processes):
            process.kill()
            process.join()


def _in_turn(jobs: Sequence[Job]) -> None:
    for job in jobs:
        job()


def _forked(jobs: Sequence[Job]) -> multiprocessing.process.BaseProcess | None:
    """A process that runs them and says nothing, or None if the system has no room for one."""

    def work() -> None:
        try:
            # The threads that torch had are not forked.
            torch.set_num_threads(1)
            _in_turn(jobs)
        except BaseException:
            os._exit(1)

    process = multiprocessing.get_context("fork").Process(target=work)
    try:
        # Python warns of any other thread. Those here are idle, and the jobs need none of them.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            process.start()
    except OSError:
        return None
    return process
