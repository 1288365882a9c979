"""How the kernels are compiled, and kept on disk."""

import contextlib
import functools
import hashlib
import inspect
import logging
import math
import os
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite.binding import get_host_cpu_name
from numba.core import event, types
from numba.extending import overload_method
from numpy.typing import NDArray
from torch import Tensor

from isacsim.base.tensors import TINY
from isacsim.surface.network import LARGEST_SUSCEPTANCE
from isacsim.surface.unitary import ROUGH_GAP

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])
Record = TypeVar("Record", bound=type)

# Sums may be reordered, but alike for every item. Counting references would cost more than the arithmetic.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "reassoc"}, "_nrt": False, "no_cfunc_wrapper": True}
# Past this many rows and antennas together, or this width of a band, torch's own linear algebra is as quick.
_LARGEST = 80
_methods: set[str] = set()


def can_take(like: Tensor, size: int) -> bool:
    """Whether the kernels are for this tensor's device, and for small matrices of this size."""
    return like.is_cpu and size <= _LARGEST and is_enabled()


def is_enabled() -> bool:
    """Whether the environment allows them. Their results differ slightly from torch's."""
    return os.environ.get("ISACSIM_KERNELS") != "0" and not numba.config.DISABLE_JIT


def array(x: Tensor) -> Array:
    """As a kernel takes it."""
    return np.ascontiguousarray(x.numpy(force=True))


def buffers(count: int, *sizes: int) -> Array:
    """So many buffers, each of which can hold any of these numbers of complex entries."""
    return empty((count, -(-max(sizes) // 4) * 4), complex)


def empty(shape: tuple[int, ...], dtype: type) -> Array:
    """It starts on a cache line, so that no vector of its entries lies across two."""
    room = np.empty(math.prod(shape) * np.dtype(dtype).itemsize + 64, np.uint8)
    return np.ndarray(shape, dtype, room, -room.ctypes.data % 64)


def helper(function: Function) -> Function:
    """Let kernels call this function."""
    return numba.njit(function, no_cpython_wrapper=True, **_options(function))


def with_methods(record: Record) -> Record:
    """Let kernels call the methods of this NamedTuple. Methods of one name must have one signature."""
    for name, function in vars(record).items():
        if inspect.isfunction(function) and function.__module__ == record.__module__ and name not in _methods:
            _methods.add(name)
            _dispatch(function)
    return record


def _options(function: Callable[..., Any]) -> dict[str, Any]:
    """Numba returns a view only if it may count references. There are none to count, since the kernel made none."""
    return _OPTIONS | {"_nrt": function.__annotations__["return"] is Array}


def _dispatch(function: Callable[..., Any]) -> None:
    @overload_method(types.BaseNamedTuple, function.__name__, jit_options=_options(function), strict=False)
    @functools.wraps(function)
    def method(record: Any, *arguments: Any) -> Any:
        return getattr(record.instance_class, function.__name__, None)


def run(kernel: Callable[..., None], *arguments: Any) -> None:
    """Call a kernel, which is compiled on its first call with these kinds of NamedTuple. Arrays must be contiguous."""
    compiled = _compiled(kernel, *(type(each).__name__ for each in arguments if hasattr(each, "_fields")))
    with contextlib.nullcontext() if compiled.overloads else event.install_listener("numba:compile", _Notice()):
        try:
            compiled(*arguments)
        except OSError:
            # It was compiled, but the disk would not take it.
            compiled(*arguments)


class _Notice(event.Listener):
    """Explains the wait, once in a process."""

    is_given = False

    def on_start(self, _: event.Event) -> None:
        if not _Notice.is_given:
            _Notice.is_given = True
            logging.getLogger("isacsim").warning(
                "Compiling kernels for this machine. That can take a minute, and later runs reuse them."
            )

    def on_end(self, _: event.Event) -> None:
        pass


@functools.cache
def _compiled(kernel: FunctionType, *kinds: str) -> Any:
    # Numba notices edits to a kernel's own file alone, and processes that add to one cache file can mix up its
    # entries. So each variant gets a name of its own, from all the source, its constants and the processor.
    source = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    constants = repr([TINY, LARGEST_SUSCEPTANCE, ROUGH_GAP, get_host_cpu_name()])
    digest = hashlib.sha256(source + constants.encode()).hexdigest()[:12]
    variant = FunctionType(kernel.__code__, kernel.__globals__)
    variant.__qualname__ = "_".join([kernel.__name__, *kinds, digest])
    try:
        return numba.njit(variant, cache=True, nogil=True, **_OPTIONS)
    except RuntimeError:
        # No folder can be written to.
        return numba.njit(variant, nogil=True, **_OPTIONS)
