"""Compiling side by side. While a run compiles its first kernel, other processes compile those that usually follow."""

import atexit
import contextlib
import functools
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

from numba import types

from isacsim.control.kernels import (
    ascent,
    balanced,
    lagrangian,
    manifolds,
    merits,
    penalty,
    polar,
    receivers,
    starts,
    streams,
)
from isacsim.control.kernels.cache import variant_of


def _arrays(dtype: Any) -> list[Any]:
    """Contiguous ones, by their number of axes."""
    return [types.Array(dtype, axes, "C") for axes in range(5)]


def usual_kernels(merit: str) -> list[tuple[Any, tuple[Any, ...]]]:
    """Those of a run with this class of merit function, with the types that `calls` gives them, from the last."""
    real, cplx, single = map(_arrays, (types.float64, types.complex128, types.complex64))
    count, number, flags, record = types.int64, types.float64, _arrays(types.boolean), types.BaseTuple.from_types
    snrs, stop = record([count, real[2], types.boolean, cplx[3], cplx[2], cplx[2]], merits.SNRs), flags[1]
    held = record([real[2], real[2], real[1], real[1]], lagrangian.Lagrangian)
    users = record([count, count, cplx[2]], receivers.Receivers)
    others = {
        "Balanced": record([flags[2], cplx[2], real[2], cplx[2]], balanced.Balanced),
        "Rates": record([users, count, held, cplx[2]], streams.Rates),
        "Weakest": record([users, count, types.boolean, held, cplx[2]], streams.Weakest),
    }
    phases = record([cplx[3], cplx[3], cplx[3], cplx[2]], manifolds.Phases)
    blocks = record([cplx[4], count, cplx[2]], manifolds.Blocks)
    history = record([real[2], real[2], real[1]], ascent.History)
    entries = record([cplx[3], single[3], real[2], cplx[3], cplx[3], cplx[2], single[2]], penalty.Entries)
    factors = record([single[2], single[2], single[1]], polar.Polar)

    to_ascend = (cplx[3], cplx[3], record([count] * 2), record([count, number]), history, real[2], cplx[2], real[3])
    to_alternate = (*[cplx[3]] * 4, cplx[4], count, cplx[3], cplx[2], cplx[3], real[2])
    settings = (record([number] * 3), record([number, count, count, number]))
    to_iterate = (*settings, single[2], single[3], single[3], cplx[2], single[3], cplx[2], real[2])
    if merit in others:
        return [(ascent.ascend, (stop, each, others[merit], *to_ascend)) for each in (blocks, phases)]
    return [
        (penalty.iterate, (stop, entries, snrs, factors, *to_iterate)),
        (ascent.ascend, (stop, blocks, snrs, *to_ascend)),
        (starts.alternate, (stop, blocks, snrs, *to_alternate)),
        (ascent.ascend, (stop, phases, snrs, *to_ascend)),
    ]


@functools.cache
def start_helpers(merit: str) -> None:
    """One for each spare core, once for each class of merit function. They end with this process."""
    from loky import cpu_count

    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(Path(__file__).parents[3]), *sys.path])}
    for _ in range(min(cpu_count() - 1, len(usual_kernels(merit)))):
        with contextlib.suppress(OSError):
            command, quiet = [sys.executable, "-P", "-m", __name__, merit], subprocess.DEVNULL
            helper = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, env=environment)
            atexit.register(helper.wait)
            atexit.register(helper.kill)


def main(merit: str) -> None:
    for kernel, signature in usual_kernels(merit):
        variant = variant_of(kernel, tuple(x.instance_class.__name__ for x in signature if hasattr(x, "fields")))
        if not variant.is_stored():
            variant.make_ready(signature, waits=False)


if __name__ == "__main__":
    main(sys.argv[1])
