"""Unitary matrices kept as Householder reflectors, which `torch.geqrf` gives.

torch's `ormqr` and `householder_product` go through a batch one item at a time on a GPU, so products stand in.
"""

import torch
from torch import Tensor

from isacsim.base.tensors import identity, times

# Vectors, [..., size, rank], and factors, [..., rank].
Reflectors = tuple[Tensor, Tensor]


def householder(waves: Tensor) -> Reflectors:
    """The reflectors whose product spans these columns."""
    vectors, factors = torch.geqrf(waves)
    return vectors, factors


def compact(reflectors: Reflectors) -> tuple[Tensor, Tensor]:
    """V and T, with which their product is I - V T V^H."""
    vectors, factors = reflectors[0].tril(-1), reflectors[1]
    vectors.diagonal(0, -2, -1).fill_(1)
    overlaps = times(vectors.mH @ vectors, factors[..., None])
    return vectors, torch.linalg.solve_triangular(overlaps, torch.diag_embed(factors), upper=True, unitriangular=True)


def leading_columns(reflectors: Reflectors) -> Tensor:
    """Of their product, as many as there are reflectors: an orthonormal basis of the span."""
    vectors, triangle = compact(reflectors)
    rank = vectors.shape[-1]
    basis = vectors @ (-triangle @ vectors[..., :rank, :].mH)
    basis[..., :rank, :] += identity(rank, basis)
    return basis
