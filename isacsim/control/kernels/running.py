"""Calling a kernel so that Ctrl-C stops it.

Python acts on a signal only in its main thread, and only between calls. So compiling, and any call that could be long,
go to another thread while the main one waits. A kernel's first argument is a flag, `stop`, which it reads in each step.
"""

import functools
import logging
import threading
import time
from collections.abc import Callable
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


def run(kernel: Callable[..., None], effort: int, *arguments: Any) -> None:
    """Call a kernel, whose `effort` is its most steps times the entries that each moves. Arrays must be contiguous."""
    variant = variant_of(kernel, tuple(type(each).__name__ for each in arguments if hasattr(each, "_fields")))
    stop = np.zeros(1, bool)
    if not variant.function.overloads:
        _make_ready(variant, tuple(map(numba.typeof, (stop, *arguments))))
    if effort <= _SHORT_CALL:
        variant.function(stop, *arguments)
        return
    try:
        _in_a_thread(functools.partial(variant.function, stop, *arguments))
    finally:
        stop[0] = True


def _make_ready(variant: Variant, signature: tuple[Any, ...]) -> None:
    """If that takes a compilation, it explains the wait and shows its progress."""
    is_new, began = not variant.is_stored(), time.perf_counter()
    if is_new:
        _say_once("Compiling kernels for this machine. That can take half a minute.")
    if is_new and variant.can_be_stored:
        ahead.start_helpers()
    _in_a_thread(functools.partial(variant.make_ready, signature))
    if is_new and variant.is_stored():
        _log.info("Compiled '%s' in %.0f s. Later runs reuse it.", variant.title, time.perf_counter() - began)
    elif is_new:
        _say_once(
            "The kernels cannot be stored, so every run compiles them: set NUMBA_CACHE_DIR to a folder with room."
        )


@functools.cache
def _say_once(text: str) -> None:
    _log.warning(text)


def _in_a_thread(call: Callable[[], None]) -> None:
    outcome = Future[None]()

    def work() -> None:
        try:
            call()
            outcome.set_result(None)
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=work, name="isacsim kernel", daemon=True).start()
    while not outcome.done():
        wait([outcome], _WAIT_S)
    outcome.result()
