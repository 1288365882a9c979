"""How the functions that a kernel calls are compiled."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core import types
from numba.extending import overload_method
from numpy.typing import NDArray

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])
Record = TypeVar("Record", bound=type)

# Sums may be reordered, but alike for every item. `_nrt` is private to Numba, and stops it counting references:
# a whole design takes 1.4 times as long without that. tests/control/test_kernels.py checks that it still works.
OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "reassoc"}, "_nrt": False}
_methods: set[str] = set()


def helper(function: Function) -> Function:
    """Let kernels call this function."""
    return numba.njit(function, **_options(function))


def with_methods(record: Record) -> Record:
    """Let kernels call the methods of this NamedTuple. Methods of one name must have one signature."""
    for name, function in vars(record).items():
        if inspect.isfunction(function) and function.__module__ == record.__module__ and name not in _methods:
            _methods.add(name)
            _dispatch(function)
    return record


def _options(function: Callable[..., Any]) -> dict[str, Any]:
    """Numba returns a view only if it may count references. There are none to count, since the kernel made none."""
    return OPTIONS | {"_nrt": function.__annotations__["return"] is Array}


def _dispatch(function: Callable[..., Any]) -> None:
    @overload_method(types.BaseNamedTuple, function.__name__, jit_options=_options(function), strict=False)
    @functools.wraps(function)
    def method(record: Any, *arguments: Any) -> Any:
        return getattr(record.instance_class, function.__name__, None)
