"""Small cases with varactors and coupling."""

import numpy as np

from isacsim import BDRIS, DFBS, Blocker, Channels, Dipole, Rician, Scene, Target, Users
from isacsim.surface.dipoles import mutual_impedance
from tests.draws import gaussian
from tests.scenes import sample


def shadowed(shape=(5, 1), spacing=0.5, element=None, band=None, propagation=None, antennas=3):
    """A street at 2.4 GHz, whose two users and target are hidden from the DFBS."""
    ris = BDRIS((17, 16, 5), shape, (13, 0, 5), spacing_wavelengths=spacing, element=element)
    users, wall = Users([(19, -2, 1.5), (25, 2, 1.5)], velocity=(0, 0.5, 0)), Blocker((10, -3, 0), (16, 3, 15), 50)
    target = Target((28, 4, 1), rcs_dbsm=10)
    return Scene(2.4e9, DFBS((0, 0, 8), antennas, 36), ris, users, [target], [wall], propagation or Rician(6), band)


def draws_of(scene, draws=2):
    return sample(scene, trials=draws)[:, 0]


def close_dipoles(draws=2, **changes):
    return draws_of(shadowed(spacing=0.25, element=Dipole(), **changes), draws)


def passive_matrix(rng, *shape, norm=0.8, reciprocal=True):
    matrix = gaussian(rng, *shape, shape[-1])
    matrix = matrix + matrix.swapaxes(-1, -2) * reciprocal
    return norm * matrix / np.linalg.norm(matrix, 2, (-2, -1), keepdims=True)


def from_impedances(z_ii, z_it, z_ri):
    """One user and one antenna with a blocked direct link, in scattering parameters."""
    q = np.linalg.inv(z_ii + 50 * np.eye(len(z_ii)))
    coupling = (z_ii - 50 * np.eye(len(z_ii))) @ q
    return Channels(q @ z_it, z_ri @ q, -z_ri @ q @ z_it / 100, user_noise_w=1, ris_ris=coupling)


def four_dipoles():
    """Half-wave dipoles side by side at a quarter wavelength: z_II, z_IT and z_RI."""
    n = np.arange(4)
    return (
        mutual_impedance(0.5, abs(n[:, None] - n) / 4, 0, 1e-3),
        np.full((4, 1), 100.0),
        100 * np.exp(-0.25j * np.pi * n)[None],
    )
