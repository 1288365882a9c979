"""The errors and warnings that isacsim raises."""

# A kind of cause, and the text of a `ValidityWarning` about it. A run warns once of each kind.
Notice = tuple[str, str]


class IsacsimError(Exception):
    """Base of every error that a user can mend. The command line prints these without a traceback."""


class InputError(IsacsimError, ValueError):
    """A value, file or device is wrong, or past a stated limit."""


class ControllerError(IsacsimError):
    """A controller failed, or returned something that the hardware cannot do."""


class OutputError(IsacsimError):
    """Results cannot be written where they were asked for."""


class WorkerError(IsacsimError):
    """A worker process or cluster was lost, or cannot run the work."""


class ValidityWarning(UserWarning):
    """The run goes on, but a model is being used where it is known to be inaccurate."""


def missing_extra(what: str, extra: str) -> InputError:
    """The error for an optional dependency that is not installed."""
    return InputError(f'{what} needs the extra [{extra}]: in the isacsim checkout, run pip install ".[{extra}]"')
