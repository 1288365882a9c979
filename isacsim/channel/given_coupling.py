"""A coupling matrix as a user gives it: in scattering parameters, in ohms or in siemens."""

import torch
from torch import Tensor

from isacsim.base import checks
from isacsim.base.errors import InputError, Notice
from isacsim.base.tensors import all_finite, unexpanded
from isacsim.surface.network import Z0_OHM, scattering_of_admittance
from isacsim.surface.passivity import activity_notices, nearest_passive

COUPLING_KINDS = ("scattering", "impedance", "admittance")
# In siemens. An element whose own admittance is larger has less than 10 ohms.
_LARGEST_ADMITTANCE = 0.1
_SAY_WHICH = 'If it is in ohms or siemens, say so with coupling_as="impedance" or "admittance" (--coupling-as).'


def checked_coupling(matrix: Tensor, kind: str | None) -> tuple[Tensor, list[Notice]]:
    """Passive scattering parameters for 50 ohm ports, and any doubts. With no `kind`, the matrix is taken for those."""
    matrix, notices = unexpanded(matrix, 2), []
    kind = None if kind is None else checks.option("Channels coupling_as", kind, COUPLING_KINDS)
    way_out = f"Give the scattering parameters of a passive one, and not decibels. {_SAY_WHICH}"
    if kind in ("impedance", "admittance"):
        matrix = _scattering_of(matrix, kind)
        way_out = f"The real part of a passive network's {kind} is positive semidefinite: check its signs."
    elif kind is None and _looks_like_admittance(matrix.detach()):
        text = (
            "Channels ris_ris is read as scattering parameters, but is small and has a positive real part, as an "
            f'admittance matrix has. {_SAY_WHICH} If it is not, write coupling_as="scattering".'
        )
        notices.append(Notice("admittance", text))
    if activity := activity_notices("Channels ris_ris", matrix, way_out):
        matrix = nearest_passive(matrix)
    return matrix, notices + activity


def _scattering_of(matrix: Tensor, kind: str) -> Tensor:
    exact = matrix.to(torch.complex128)
    if kind == "impedance":
        scattering = -scattering_of_admittance(exact / Z0_OHM)
    else:
        scattering = scattering_of_admittance(exact * Z0_OHM)
    if not all_finite(scattering):
        raise InputError(f"Channels ris_ris is the {kind} of an active network: check the signs of its real part.")
    return scattering.to(matrix.dtype)


def _looks_like_admittance(matrix: Tensor) -> bool:
    own = matrix.diagonal(0, -2, -1)
    if not own.numel() or not ((own.real > 0) & (own.abs() < _LARGEST_ADMITTANCE)).all():
        return False
    conductances = torch.linalg.eigvalsh(matrix + matrix.mH)
    return bool((conductances[..., 0] > -0.01 * conductances[..., -1]).all())
