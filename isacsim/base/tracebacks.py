"""Telling users where their own code failed, without the frames of isacsim or of installed libraries."""

import inspect
import os
import sysconfig
import traceback
import types
import warnings
from pathlib import Path

from isacsim.base.errors import IsacsimError, ValidityWarning

_FOREIGN = (
    str(Path(__file__).parent.parent) + os.sep,
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
)


def is_users_file(filename: str) -> bool:
    """Whether a file is the user's own: neither isacsim, nor Python, nor an installed package."""
    return not filename.startswith(("<", *_FOREIGN)) and "site-packages" not in filename


def is_users_module(module: object) -> bool:
    """Whether a module is the main program, or was loaded from Python source of the user's own."""
    if not isinstance(module, types.ModuleType):
        return False
    filename = vars(module).get("__file__")
    return module.__name__ == "__main__" or (
        isinstance(filename, str) and filename.endswith(".py") and os.path.isabs(filename) and is_users_file(filename)
    )


def describe_failure(error: BaseException) -> str:
    """The error's message, then each line of the user's own code that led to it, outermost first."""
    places = [(f.filename, f.lineno, f.line) for f in traceback.extract_tb(error.__traceback__)]
    message = str(error) if isinstance(error, IsacsimError) else f"{type(error).__name__}: {error}"
    if isinstance(error, SyntaxError) and error.filename:
        places.append((error.filename, error.lineno, error.text))
        message = f"{type(error).__name__}: {error.msg}"
    lines = [
        f"  {filename}, line {number}: {(text or '').strip()}".rstrip(": ")
        for filename, number, text in places
        if is_users_file(filename)
    ]
    return "\n".join([message, *lines[-20:]])


def warn_user(text: str) -> None:
    """Give a `ValidityWarning` at the user's own line, however deep in isacsim its cause was found."""
    frames = (frame for frame, _ in traceback.walk_stack(inspect.currentframe()))
    depth = next((n for n, frame in enumerate(frames, 1) if is_users_file(frame.f_code.co_filename)), 2)
    warnings.warn(text, ValidityWarning, stacklevel=depth)
