"""The public interface as plain data. `python -m tests.interface` prints it, to be stored at a release."""

import contextlib
import dataclasses
import enum
import inspect
import io
import json
import re

import isacsim
from isacsim.cli import main


def parameters(function):
    """[name, kind, default] of each."""
    found = []
    for p in inspect.signature(function).parameters.values():
        default = p.default
        if repr(default) == "<factory>":
            default = next(f for f in dataclasses.fields(function) if f.name == p.name).default_factory.__name__
        found.append([p.name, p.kind.name, None if default is p.empty else repr(default)])
    return found


def described(thing):
    if not inspect.isclass(thing):
        return {"parameters": parameters(thing)} if callable(thing) else {}
    if issubclass(thing, enum.Enum):
        return {"members": {member.name: member.value for member in thing}}
    if issubclass(thing, BaseException):
        return {"members": dict.fromkeys(base.__name__ for base in thing.__mro__)}
    names = {*dir(thing), *(field.name for field in dataclasses.fields(thing))}
    members = {n: getattr(thing, n, None) for n in sorted(names) if n[0] != "_" or n in ("__call__", "__getitem__")}
    members = {n: parameters(x) if inspect.isroutine(x) and callable(x) else None for n, x in members.items()}
    return {"parameters": parameters(thing), "members": members}


def flags():
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main(["--help"])
    return sorted(set(re.findall(r"^  (?:-h, )?(--[a-z-]+)", text.getvalue(), re.MULTILINE)))


def interface():
    return {"names": {name: described(getattr(isacsim, name)) for name in sorted(isacsim.__all__)}, "flags": flags()}


if __name__ == "__main__":
    names, known = interface().values()
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(about)}" for name, about in names.items())
    print(f'{{"flags": {json.dumps(known)},\n"names": {{\n{lines}\n}}}}')
