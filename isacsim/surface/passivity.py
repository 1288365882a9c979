"""Whether a network's scattering matrix is passive, and the nearest one that is."""

import math

import torch
from torch import Tensor

from isacsim.base.errors import InputError, Notice
from isacsim.base.tensors import identity, spectral_norm

# In power: a lossless network passes in single precision, or printed to six digits.
_ROUNDING = 2e-5
# Solvers' and network analysers' errors reach about 0.2 dB.
_MOST_ERROR_DB = 0.5


def excess_gain_db(scattering: Tensor) -> float:
    """The most by which any of these matrices amplifies a wave; zero if they are passive but for rounding."""
    scattering = scattering.detach().to(torch.complex128)
    spare = identity(scattering.shape[-1], scattering) * (1 + _ROUNDING) - scattering.mH @ scattering
    if not torch.linalg.cholesky_ex(spare).info.any():
        return 0.0
    return 20 * math.log10(spectral_norm(scattering).max())


def activity_notices(name: str, scattering: Tensor, way_out: str) -> list[Notice]:
    """A notice if a network is as slightly active as an error could make it. One that is more active is refused."""
    gain_db = excess_gain_db(scattering)
    if gain_db > _MOST_ERROR_DB:
        raise InputError(f"{name} is an active network: it amplifies some wave by {gain_db:.3g} dB. {way_out}")
    text = (
        f"{name} is slightly active: it amplifies some wave by {gain_db:.2g} dB, as the error of a solver or a "
        "measurement may. It is made passive, by cutting the gain of each such wave to 0 dB."
    )
    return [Notice("active network", text)] if gain_db else []


def nearest_passive(scattering: Tensor) -> Tensor:
    """With each singular value above 1 cut to 1. A symmetric matrix stays symmetric."""
    if not excess_gain_db(scattering):
        return scattering
    exact = scattering.detach().to(torch.complex128)
    gains, waves = torch.linalg.eigh(exact.mH @ exact)
    shrink = (waves * gains.clamp_min(1).rsqrt()[..., None, :]) @ waves.mH
    return scattering @ shrink.to(scattering.dtype)
