"""Timing in this process, and peak memory in a new one."""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import torch

from tests.cluster import ENVIRONMENT
from tests.kernels import load_all
from tests.scenes import ROOT

_CHILD = """
import importlib, json, resource, sys, torch
torch.set_num_threads(1)
def peak():
    if sys.platform == "linux":  # There ru_maxrss starts from the parent's.
        return 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
work = getattr(importlib.import_module(sys.argv[1]), sys.argv[2])
before = peak()
work(*json.loads(sys.argv[3]))
print(before, peak(), torch.cuda.max_memory_allocated() if torch.cuda.is_initialized() else 0)
"""


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The least seconds that `work` takes, and its result."""
    load_all()
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        if torch.cuda.is_initialized():
            torch.cuda.synchronize()
        seconds.append(time.perf_counter() - start)
    return min(seconds), result


def peak_bytes(work: Callable[..., Any], *arguments: Any) -> tuple[int, int]:
    """The peak memory of a process that has imported `work`, and its peak on running it, a GPU's included."""
    spec = sys.modules[work.__module__].__spec__
    module = spec.name if spec else work.__module__
    command = [sys.executable, "-c", _CHILD, module, work.__name__, json.dumps(arguments)]
    before, after, on_gpu = map(int, subprocess.check_output(command, env=ENVIRONMENT, cwd=ROOT).split())
    return before, after + on_gpu
