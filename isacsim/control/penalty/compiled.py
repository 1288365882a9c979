"""The way to the compiled form of Algorithm 1, and back."""

import numpy as np
import torch
from torch import Tensor

from isacsim.base.tensors import fixed_noise
from isacsim.control.kernels import penalty, running
from isacsim.control.kernels.arrays import array, buffers, empty
from isacsim.control.kernels.merits import SNRs
from isacsim.control.kernels.polar import SLAB, Polar
from isacsim.control.penalty.updates import EntryMap
from isacsim.control.penalty.variables import Iterate


def best_unitaries(
    entries: EntryMap,
    merit: SNRs,
    first: Iterate,
    penalties: tuple[float, float, float],
    limits: tuple[float, int, int, float],
) -> tuple[Tensor, Tensor, Tensor]:
    """The best U of each item, its outer iterations and whether they converged, each [items, 1, ...]."""
    (items, _, rows, antennas), elements = entries.direct.shape, entries.outgoing.shape[-1]
    direct, outgoing, lengths, incoming, returning = (
        array(x[:, 0])
        for x in (
            entries.direct,
            entries.outgoing,
            entries.row_lengths()[..., 0],
            entries.incoming,
            entries.incoming.mH,
        )
    )
    phi, unitaries = (array(x[:, 0]).astype(np.complex64) for x in (first.phi, first.unitary))
    probes, found = array(fixed_noise((7, elements), entries.direct.device)).astype(np.complex64), np.empty((items, 2))

    def single(*shape: int) -> np.ndarray:
        return empty(shape, np.complex64)

    running.run(
        penalty.iterate,
        limits[1] * limits[2],
        penalty.Entries(
            direct, outgoing, lengths, incoming, returning, buffers(1, rows * elements), single(3, 2 * rows * elements)
        ),
        merit,
        Polar(single(7, elements), single(3, elements**2), single(SLAB * elements)),
        penalties,
        limits,
        probes,
        phi,
        unitaries,
        array(first.free[0][:, 0, :, 0]).copy() if first.free else np.empty((items, 0), complex),
        single(6, elements, elements),
        buffers(6, max(rows, antennas) * max(antennas, merit.fixed.shape[-1])),
        found,
    )
    count, converged = torch.from_numpy(found).chunk(2, -1)
    return torch.from_numpy(unitaries)[:, None], count.int(), converged.bool()
