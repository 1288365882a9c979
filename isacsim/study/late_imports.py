"""The modules that a function imports as it runs, which its globals do not show."""

import dis
import importlib
import importlib.util
import types
from collections.abc import Iterator, Mapping
from typing import Any

from isacsim.base.tracebacks import is_users_file

_IMPORTERS = {"import_module", "__import__"}


def nested_code(code: types.CodeType) -> Iterator[types.CodeType]:
    """A code object, and every one that is defined within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from nested_code(constant)


def imported_names(code: types.CodeType) -> Iterator[str]:
    """Each module that the import statements of this code alone may load. Relative ones keep their dots."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for level, names, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            dots, parts = "." * level.argval, step.argval.split(".") if step.argval else []
            yield from (dots + ".".join(parts[:length]) for length in range(1, len(parts) + 1))
            yield from (dots + ".".join([*parts, name]) for name in names.argval or ())


def late_modules(function: types.FunctionType, used: Mapping[str, Any]) -> list[types.ModuleType | None]:
    """Those of the user's own, imported now. `used` are the globals that the function names."""
    codes, package = list(nested_code(function.__code__)), function.__globals__.get("__package__")
    names = [name for code in codes for name in imported_names(code)]
    if any(_IMPORTERS.intersection(code.co_names) for code in codes):
        captured = (cell.cell_contents for cell in function.__closure__ or ())
        near = [
            *(x for code in codes for x in code.co_consts),
            *used.values(),
            *(function.__defaults__ or ()),
            *captured,
        ]
        if not (spelt := [x for x in near if isinstance(x, str) and _origin(x, package) is not None]):
            raise ValueError(f"{function.__qualname__} imports a module by a name that it computes")
        names += spelt
    return [_loaded(name, package) for name in names if is_users_file(_origin(name, package) or "<none>")]


def _origin(name: str, package: str | None) -> str | None:
    """A module's file, if there is such a module. An installed package is not imported to look inside it."""
    try:
        top = importlib.util.find_spec(importlib.util.resolve_name(name, package).partition(".")[0])
        spec = top if top is None or not is_users_file(top.origin or "") else importlib.util.find_spec(name, package)
    except Exception:
        return None
    return None if spec is None else spec.origin if spec.has_location else "<no file>"


def _loaded(name: str, package: str | None) -> types.ModuleType | None:
    try:
        return importlib.import_module(name, package)
    except Exception:
        # The function meets the same failure, if it ever comes to that import.
        return None
