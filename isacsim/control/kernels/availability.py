"""Whether the kernels can be used. Where they cannot, the same designs are made in torch."""

import functools
import importlib.util
import logging
import os

_failures: list[Exception] = []


def is_expected() -> bool:
    """Whether they would be, as far as is known without importing Numba. Their results differ slightly from torch's."""
    return os.environ.get("ISACSIM_KERNELS") != "0" and not _failures and importlib.util.find_spec("numba") is not None


def is_enabled() -> bool:
    """For a kernel that is about to run. It imports Numba."""
    return os.environ.get("ISACSIM_KERNELS") != "0" and _has_numba()


@functools.cache
def _has_numba() -> bool:
    try:
        numba = importlib.import_module("numba")
        importlib.import_module("isacsim.control.kernels.calls")
    except Exception as error:
        # A Numba that does not suit the installed NumPy or LLVM fails with many kinds of error.
        _failures.append(error)
        logging.getLogger("isacsim").warning(
            "Numba cannot be imported (%s), so designs are made in torch, which is slower. Reinstall numba to mend "
            "that, or set ISACSIM_KERNELS=0 to accept it.",
            error,
        )
        return False
    return not numba.config.DISABLE_JIT
