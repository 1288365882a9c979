"""Calling a kernel on several cores, and so that Ctrl-C stops it.

Python acts on a signal only in its main thread, and only between calls. So compiling, and any call that could be long,
go to other threads while the main one waits. A kernel's first argument is a flag, `stop`, which it reads in each step.
"""

import functools
import logging
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from typing import Any

import numba
import numpy as np

from isacsim.control.kernels import ahead
from isacsim.control.kernels.cache import Variant, variant_of

# Steps times entries of the variables. A call within this takes well under a second, and a thread would only slow it.
_SHORT_CALL = 10**6
# A wait with no end cannot be interrupted on every system.
_WAIT_S = 0.1

_log = logging.getLogger("isacsim")


def run(kernel: Callable[..., None], effort: int, shares: Sequence[tuple[Any, ...]]) -> None:
    """Call a kernel with each of these arguments, side by side. Arrays must be contiguous.

    Its `effort` is its most steps times the entries that each moves, over all the calls.
    """
    variant = variant_of(kernel, tuple(type(each).__name__ for each in shares[0] if hasattr(each, "_fields")))
    stop = np.zeros(1, bool)
    if not variant.function.overloads:
        _make_ready(variant, tuple(map(numba.typeof, (stop, *shares[0]))))
    if effort <= _SHORT_CALL:
        for arguments in shares:
            variant.function(stop, *arguments)
        return
    try:
        _in_threads(*(functools.partial(variant.function, stop, *arguments) for arguments in shares))
    finally:
        stop[0] = True


def _make_ready(variant: Variant, signature: tuple[Any, ...]) -> None:
    """If that takes a compilation, it explains the wait and shows its progress."""
    is_new, began = not variant.is_stored(), time.perf_counter()
    if is_new:
        _say_once("Compiling kernels for this machine. That can take a minute.")
    if is_new and variant.can_be_stored:
        ahead.start_helpers(variant.merit)
    _in_threads(functools.partial(variant.make_ready, signature))
    if is_new and variant.is_stored():
        _log.info("Compiled '%s' in %.0f s. Later runs reuse it.", variant.title, time.perf_counter() - began)
    elif is_new:
        _say_once(
            "The kernels cannot be stored, so every run compiles them: set NUMBA_CACHE_DIR to a folder with room."
        )


@functools.cache
def _say_once(text: str) -> None:
    _log.warning(text)


def _in_threads(*calls: Callable[[], None]) -> None:
    def work(call: Callable[[], None], outcome: Future[None]) -> None:
        try:
            call()
            outcome.set_result(None)
        except BaseException as error:
            outcome.set_exception(error)

    outcomes = [Future[None]() for _ in calls]
    for job in zip(calls, outcomes, strict=True):
        threading.Thread(target=work, args=job, name="isacsim kernel", daemon=True).start()
    for outcome in outcomes:
        while not outcome.done():
            wait([outcome], _WAIT_S)
        outcome.result()
