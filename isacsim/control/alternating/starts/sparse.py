"""Sparse networks that copy a fully connected one, in closed form. No ascent finds them from elsewhere."""

import cmath

import torch
from torch import Tensor
from torch.nn.functional import pad

from isacsim.base.numerics import TINY
from isacsim.base.tensors import identity, jittered, normalised
from isacsim.control.alternating.task import Design
from isacsim.control.optimisation.merit import Merit
from isacsim.metrics.links import Links
from isacsim.surface.scattering import Scattering

# Where a row's equations happen to be singular, a small common phase makes them regular.
_TURNS = (1, cmath.exp(0.03j))


def matching_network(waves: Tensor, images: Tensor, width: int) -> Tensor:
    """An X of this width whose Phi takes n `waves` to their `images`, both [..., elements, n], if width >= 2 n - 1.

    That asks for X (waves + images) = j (images - waves), which is 2 n real equations for each row. Row by row, the
    entries left of the diagonal are known by symmetry, and the rest are solved for.
    """
    known, wanted = (torch.cat([x.real, x.imag], -1) for x in (waves + images, 1j * (images - waves)))
    elements = known.shape[-2]
    susceptance = known.new_zeros(*known.shape[:-1], elements)
    ridge = 1e-11 * known.square().sum((-2, -1), keepdim=True) / elements + TINY
    for row in range(elements):
        span = slice(row, row + width + 1)
        local, rest = known[..., span, :], wanted[..., row : row + 1, :] - susceptance[..., row : row + 1, :] @ known
        gram = local @ local.mT + ridge * identity(local.shape[-2], local)
        entries = torch.linalg.solve_ex(gram, local @ rest.mT).result[..., 0]
        susceptance[..., row, span] = susceptance[..., span, row] = entries
    return susceptance


def _strongest_waves(side: Tensor, gradient: Tensor, other: Tensor, count: int) -> Tensor:
    """The `count` waves in the span of `side`, [items, elements, n], on which the objective depends most."""
    weighted = side @ gradient.mH @ torch.linalg.qr(other.mH, mode="r").R.mH
    vectors, values, _ = torch.linalg.svd(jittered(weighted, 1e-9), full_matrices=False)
    return normalised(vectors[..., :count] * values[..., None, :count].sqrt())


def sparse_copies(links: Links, merit: Merit, width: int, full: Design) -> list[Scattering]:
    """Four networks of this width that do to the strongest waves what a fully connected design does."""
    effective = full.effective[:, None]
    gradient = merit.evaluate(effective, merit.precoding.nearest(effective, full.precoder[:, None])).on_channel[:, 0, 0]
    sides = ((links.incoming, gradient, links.outgoing), (links.outgoing.mT, gradient.mT, links.incoming.mT))
    count = (width + 1) // 2
    # A side with too few waves gets waves of zero, which ask for nothing.
    waves = torch.stack([pad(_strongest_waves(*side, count), (0, count))[..., :count] for side in sides])
    images = torch.cat([full.scattering.apply(waves) * turn for turn in _TURNS])
    networks = matching_network(waves.repeat(len(_TURNS), 1, 1, 1), images, width)
    return [Scattering.of_network(each[:, None]) for each in networks]
