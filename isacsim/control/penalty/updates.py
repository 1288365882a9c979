"""The updates of the paper's Algorithm 1, without the matrices of its Lemmas 1 and 2.

The paper's vector phi = vech(Phi) is kept as the symmetric matrix, [items, 1, elements, elements], or under
Remark 2 as the diagonal, [items, 1, 1, elements].
"""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from isacsim.base.numerics import TINY
from isacsim.base.tensors import choose, is_time_to_look, power, squared_norm, take, times
from isacsim.control.tuning import TINY_SINGLE


@dataclass(frozen=True, eq=False)
class EntryMap:
    """The affine map from phi to the effective channel, and its adjoint.

    Attributes:
        direct: [items, 1, rows, antennas].
        outgoing: [items, 1, rows, elements].
        incoming: [items, 1, elements, antennas].
        diagonal: Whether phi is the diagonal alone.
        lengths: If given, a factor for each row of `outgoing`, which may then be in single precision, as phi is.
    """

    direct: Tensor
    outgoing: Tensor
    incoming: Tensor
    diagonal: bool
    lengths: Tensor | None = None

    def row_lengths(self) -> Tensor:
        return (squared_norm(self.outgoing) + TINY).sqrt()[..., None] if self.lengths is None else self.lengths

    def in_single_precision(self) -> "EntryMap":
        lengths = self.row_lengths()
        return replace(self, outgoing=(self.outgoing * lengths.reciprocal()).to(torch.complex64), lengths=lengths)

    def effective(self, phi: Tensor) -> Tensor:
        """direct + outgoing Phi incoming."""
        rows = times(self.outgoing, phi) if self.diagonal else self.outgoing @ phi
        return self.direct + (rows if self.lengths is None else rows * self.lengths) @ self.incoming

    def adjoint(self, gradient: Tensor) -> Tensor:
        """D_L^T (G^T kron outgoing)^H vec(gradient)."""
        left, right = self.outgoing.conj(), gradient @ self.incoming.mH
        if self.lengths is not None:
            right = (right * self.lengths).to(left.dtype)
        if self.diagonal:
            return times(left, right).sum(-2, keepdim=True)
        # D_L^T adds each entry to its mirror image, and counts the diagonal once.
        both = torch.cat([left, right], -2).mT @ torch.cat([right, left], -2)
        both.diagonal(dim1=-2, dim2=-1).mul_(0.5)
        return both

    def __getitem__(self, items: Tensor) -> "EntryMap":
        return take(self, items)


def quadratic_slope(entries: EntryMap, phi: Tensor, row_weights: Tensor, precoder: Tensor | None) -> Tensor:
    """Q phi + q of the form sum_i w_i ||e_i P||^2, where e_i are the rows of the effective channel.

    With a precoder these are the forms of Lemmas 1 and 2, and with none it is the form of the phi_0 update.
    """
    gradient = entries.effective(phi) * row_weights[..., None]
    return entries.adjoint(gradient if precoder is None else gradient @ precoder @ precoder.mH)


def relative_distance(a: Tensor, b: Tensor) -> Tensor:
    """||a - b|| / ||b|| for each item, [items, 1]."""
    return (squared_norm(a - b, 2) / squared_norm(b, 2)).sqrt()


def squared_step(phi: Tensor, modulus: float, share: float) -> float:
    """The squared length of a step that is this share of the norm of phi, whose entries have this modulus."""
    return (share * modulus) ** 2 * phi.shape[-2] * phi.shape[-1]


def power_iterations(
    entries: EntryMap,
    phi: Tensor,
    row_weights: Tensor,
    precoder: Tensor | None,
    anchor: Tensor,
    modulus: float,
    steps: int,
    tolerance: float,
) -> Tensor:
    """Raise the form of `quadratic_slope` plus Re(anchor^H phi), over entries of one modulus.

    These are the paper's power iterations on [phi; 1]. All the diagonal loading goes on the last entry, which
    pins it to 1; Q is positive semidefinite, so the rest needs none, and no step lowers the form.
    """
    active = torch.ones(phi.shape[:2], dtype=torch.bool, device=phi.device)
    least, tiny = squared_step(phi, modulus, tolerance), TINY if phi.dtype == torch.complex128 else TINY_SINGLE
    for step in range(steps):
        new = quadratic_slope(entries, phi, row_weights, precoder).add_(anchor, alpha=0.5).add_(tiny)
        new *= power(new).rsqrt_().mul_(modulus)
        old, phi = phi, choose(active, new, phi) if step else new
        if step + 1 == steps:
            break
        active = squared_norm(phi - old, 2) > least
        if is_time_to_look(step + 1, phi) and not active.any():
            break
    return phi
