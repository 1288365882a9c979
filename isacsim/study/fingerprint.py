"""A digest of everything that a scenario's numbers depend on, the same in every process."""

import copyreg
import dataclasses
import functools
import hashlib
import logging
import re
import sys
import types
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch

from isacsim.base.tracebacks import is_users_module
from isacsim.control.kernels.availability import is_expected
from isacsim.engine.scenario import Scenario, source_of
from isacsim.study.late_imports import late_modules, nested_code

_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, slice, type(Ellipsis))
_CLASS_PLUMBING = re.compile(r"_abc_impl|__(dict|weakref|doc|module|annot\w+|firstlineno|dataclass_\w+|slotnames)__")


@functools.cache
def code_digest() -> str:
    """Of isacsim's own source, apart from what only presents results."""
    root = Path(__file__).parent.parent
    paths = sorted(path for path in root.rglob("*.py") if path.relative_to(root).parts[0] != "report")
    return hashlib.sha256("".join(path.read_text("utf-8") for path in paths).encode()).hexdigest()


def fingerprint(scenario: Scenario, device: torch.device) -> str:
    """The digest, which covers the code and data that a user's controller refers to, but not the number of trials."""
    fields = {f.name: getattr(scenario, f.name) for f in dataclasses.fields(scenario) if f.name != "trials"}
    versions = [code_digest(), str(torch.__version__), np.__version__, is_expected()]
    return _digest([*versions, device.type, source_of(scenario).digest(), fields], {}).hex()[:32]


def _digest(value: Any, seen: dict[int, tuple[object, bytes]]) -> bytes:
    if type(value) in _PLAIN:
        return hashlib.sha256(value if isinstance(value, bytes) else repr(value).encode()).digest()
    if id(value) not in seen:
        # The entry keeps the object alive, so that its id is not reused, and ends any cycle.
        seen[id(value)] = (value, b"cycle")
        parts = [_digest(part, seen) for part in _parts(value)]
        parts = sorted(parts) if isinstance(value, set | frozenset) else parts
        seen[id(value)] = (value, hashlib.sha256(type(value).__name__.encode() + b"".join(parts)).digest())
    return seen[id(value)][1]


def _parts(value: Any) -> list[Any]:
    """What a value is made of. Installed code goes by its name, and the user's by its content."""
    if type(value) in (list, tuple, set, frozenset):
        return list(value)
    if type(value) in (dict, types.MappingProxyType):
        return list(value.items())
    if isinstance(value, torch.Tensor):
        return [value.numpy(force=True)]
    if isinstance(value, np.ndarray):
        return [value.dtype.str, value.shape, value.tolist() if value.dtype.hasobject else value.tobytes()]
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
    if isinstance(value, types.FunctionType):
        return _function_parts(value)
    if isinstance(value, types.ModuleType):
        own = vars(value) if is_users_module(value) else {}
        return [value.__name__, {name: x for name, x in own.items() if not name.startswith("__")}]
    if isinstance(value, type):
        if _installed(value.__module__):
            return [value.__module__, value.__qualname__]
        return [value.__bases__, {name: x for name, x in vars(value).items() if not _CLASS_PLUMBING.fullmatch(name)}]
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, functools.cached_property):
        return [value.func]
    if isinstance(value, logging.Logger | types.MemberDescriptorType):
        return []
    if callable(value) and hasattr(value, "__wrapped__"):
        return [value.__wrapped__]
    reducer = copyreg.dispatch_table.get(type(value))
    reduced = reducer(value) if reducer else value.__reduce_ex__(4)
    return [reduced] if isinstance(reduced, str) else [*reduced[:3], *(list(items or ()) for items in reduced[3:5])]


def _installed(module_name: str) -> bool:
    return module_name in sys.modules and not is_users_module(sys.modules[module_name])


def _function_parts(function: types.FunctionType) -> list[Any]:
    captured = [cell.cell_contents for cell in function.__closure__ or ()]
    if _installed(function.__globals__.get("__name__", "")):
        # A library's decorator may hold the user's function.
        return [
            function.__module__,
            function.__qualname__,
            captured if "<locals>" in function.__code__.co_qualname else None,
        ]
    used: Mapping[str, Any] = {
        n: function.__globals__[n]
        for code in nested_code(function.__code__)
        for n in code.co_names
        if n in function.__globals__
    }
    return [
        function.__code__,
        function.__defaults__,
        function.__kwdefaults__,
        vars(function),
        captured,
        used,
        late_modules(function, used),
    ]
