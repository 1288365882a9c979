"""The errors and warnings that isacsim raises."""

import contextlib
import re
from collections.abc import Iterator
from typing import NamedTuple

# torch reports a failed allocation as a RuntimeError, in these words.
_ALLOCATION_FAILED = re.compile(
    "(can't|cannot) allocate memory|not enough memory|out of memory|bad_alloc", re.IGNORECASE
)
# What each extra installs, as pyproject.toml states it.
EXTRAS = {
    "cluster": "dask[distributed]>=2024.10",
    "raytrace": "sionna-rt>=2.2,<3",
    "rl": "gymnasium>=1.0",
    "benchmarks": "pymanopt==2.2.1",
}
LESS_MEMORY = "use a smaller chunk or fewer workers, or else fewer trials, frames, elements or points in the sweep"


class IsacsimError(Exception):
    """Base of every error that a user can mend. The command line prints these without a traceback.

    Examples:
        >>> from isacsim import InputError, IsacsimError
        >>> issubclass(InputError, IsacsimError)
        True
    """


class InputError(IsacsimError, ValueError):
    """A value, file or device is wrong, or past a stated limit. It is also a `ValueError`.

    Examples:
        >>> from isacsim import OFDM, InputError
        >>> try:
        ...     OFDM(bandwidth_hz=-1, subcarriers=64)
        ... except InputError:
        ...     print("refused")
        refused
    """


class ControllerError(IsacsimError):
    """A controller failed, or returned something that the hardware cannot do.

    Examples:
        >>> from isacsim import Channels, Configuration, ControllerError, Diagonal, Scenario, simulate
        >>> def too_loud(channels, architecture, objective):
        ...     return Configuration([[1.0]], precoder=[[10.0]])  # 100 W, where 1 W is allowed
        >>> try:
        ...     simulate(Scenario(Channels([[1e-3]], [[1e-3]]), {"mine": Diagonal()}, controller=too_loud))
        ... except ControllerError:
        ...     print("refused")
        refused
    """


class OutputError(IsacsimError):
    """Results cannot be written where they were asked for.

    Examples:
        >>> from isacsim import Channels, OutputError, Scenario, export
        >>> scenario = Scenario(Channels([[1e-3]], [[1e-3]]))
        >>> files = export(scenario, "exported")
        >>> try:
        ...     export(scenario, "exported")
        ... except OutputError:
        ...     print("an export never replaces a file")
        an export never replaces a file
    """


class WorkerError(IsacsimError):
    """A worker process or cluster was lost, or cannot run the work.

    Examples:
        >>> from isacsim import WorkerError, simulate
        >>> def run_anywhere(scenario):
        ...     try:
        ...         return simulate(scenario, workers=2, checkpoints="checkpoints")
        ...     except WorkerError:
        ...         return simulate(scenario, checkpoints="checkpoints")  # goes on from the finished work
    """


class OutOfMemoryError(IsacsimError, MemoryError):
    """The machine or the device has too little memory for the run."""


class ValidityWarning(UserWarning):
    """The run goes on, but an input is unlikely to be meant, or a model is used where it is inaccurate.

    Examples:
        >>> import warnings
        >>> from isacsim import ValidityWarning
        >>> warnings.simplefilter("error", ValidityWarning)  # stop at a doubtful input
    """


class Notice(NamedTuple):
    """The text of a `ValidityWarning`. A run gives one of each `kind`, unless it was `given` as the input was made."""

    kind: str
    text: str
    given: bool = False


def is_out_of_memory(error: BaseException) -> bool:
    """Whether Python, NumPy or torch failed to allocate."""
    return isinstance(error, MemoryError) or (
        isinstance(error, RuntimeError | OSError) and bool(_ALLOCATION_FAILED.search(str(error)))
    )


@contextlib.contextmanager
def short_memory_errors() -> Iterator[None]:
    """Turn a failed allocation into an error that says what to reduce."""
    try:
        yield
    except Exception as error:
        if isinstance(error, IsacsimError) or not is_out_of_memory(error):
            raise
        raise OutOfMemoryError(f"Out of memory: {LESS_MEMORY}.") from error


def missing_extra(what: str, extra: str) -> InputError:
    """The error for an optional dependency that is not installed. Its command needs no checkout."""
    return InputError(f'{what} needs the extra [{extra}]: run pip install "{EXTRAS[extra]}"')
