"""Whether the kernels can be used. Where they cannot, the same designs are made in torch."""

import functools
import importlib
import logging
import os


def is_enabled() -> bool:
    """Whether the environment allows them. Their results differ slightly from torch's."""
    return os.environ.get("ISACSIM_KERNELS") != "0" and _has_numba()


@functools.cache
def _has_numba() -> bool:
    try:
        numba = importlib.import_module("numba")
        importlib.import_module("isacsim.control.kernels.intrinsics")
    except Exception as error:
        # A Numba that does not suit the installed NumPy or LLVM fails with many kinds of error.
        logging.getLogger("isacsim").warning(
            "Numba cannot be imported (%s), so designs are made in torch, which is slower. Reinstall numba to mend "
            "that, or set ISACSIM_KERNELS=0 to accept it.",
            error,
        )
        return False
    return not numba.config.DISABLE_JIT
