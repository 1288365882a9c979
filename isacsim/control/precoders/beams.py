"""Single beams in closed form, at unit norm."""

from torch import Tensor

from isacsim.base.tensors import fixed_noise, normalised
from isacsim.control.tuning import BEAM_NOISE


def leading_subspace(gram: Tensor, squarings: int) -> Tensor:
    """A Hermitian matrix to the power 2^squarings, at unit norm: nearly the projector on its top eigenvector."""
    gram = normalised(gram)
    for _ in range(squarings):
        gram = gram @ gram
    return normalised(gram)


def strongest_beam(rows: Tensor) -> Tensor:
    """The beam, [..., antennas, 1], that puts the most power on these rows, [..., rows, antennas]."""
    probe = fixed_noise((rows.shape[-1], 1), rows.device)
    return normalised(leading_subspace(rows.mH @ rows, 5) @ probe)


def unit_beam(beam: Tensor) -> Tensor:
    """A beam at unit norm; a fixed one where it is zero, so that the DFBS always sends its full power."""
    return normalised(normalised(beam) + BEAM_NOISE * fixed_noise(tuple(beam.shape[-2:]), beam.device))
