"""Calling a kernel so that Ctrl-C stops it.

Python acts on a signal only in its main thread, and only between calls. So compiling, and any call that could be long,
go to another thread while the main one waits. A kernel's first argument is a flag, `stop`, which it reads in each step.
"""

import functools
import logging
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any

import numpy as np
from numba.core import event

from isacsim.control.kernels.cache import Variant

# Steps times entries of the variables. A call within this takes well under a second, and a thread would only slow it.
_SHORT_CALL = 10**6
# A wait with no end cannot be interrupted on every system.
_WAIT_S = 0.1

_variant = functools.cache(Variant)


def run(kernel: Callable[..., None], effort: int, *arguments: Any) -> None:
    """Call a kernel, whose `effort` is its most steps times the entries that each moves. Arrays must be contiguous."""
    variant = _variant(kernel, tuple(type(each).__name__ for each in arguments if hasattr(each, "_fields")))
    stop = np.zeros(1, bool)
    if not variant.function.overloads:
        call = functools.partial(_first_call, variant, stop, *arguments)
    elif effort > _SHORT_CALL:
        call = functools.partial(variant.function, stop, *arguments)
    else:
        variant.function(stop, *arguments)
        return
    try:
        _in_a_thread(call)
    finally:
        stop[0] = True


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


def _first_call(variant: Variant, *arguments: Any) -> None:
    """It compiles the kernel, or loads it."""
    with event.install_listener("numba:compile", _Notice(variant.is_kept)):
        try:
            variant.function(*arguments)
        except OSError:
            # It was compiled, but the disk would not take it.
            variant.function(*arguments)
    variant.seal()


class _Notice(event.Listener):
    """Explains the wait, once in a process."""

    is_given = False

    def __init__(self, is_kept: bool) -> None:
        self._is_kept = is_kept

    def on_start(self, _: event.Event) -> None:
        if not _Notice.is_given:
            _Notice.is_given = True
            later = "later runs reuse them" if self._is_kept else "no folder can keep them: set NUMBA_CACHE_DIR"
            logging.getLogger("isacsim").warning(
                "Compiling kernels for this machine. That can take a minute, and %s.", later
            )

    def on_end(self, _: event.Event) -> None:
        pass
