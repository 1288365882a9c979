import numpy as np
import pytest
import scipy.linalg
import torch
from hypothesis import given
from hypothesis import strategies as st

from isacsim import Alternating, Channels, FullyConnected, InputError, WeightedSNR, snr
from isacsim.surface.reflectors import householder, leading_columns
from isacsim.surface.scattering import Scattering, diagonal_blocks
from isacsim.surface.unitary import (
    nearest_symmetric_unitary,
    rough_symmetric_unitary,
    symmetry_defect,
    takagi_factor,
    unitarity_defect,
)
from tests.draws import draw, gaussian
from tests.watch import LargestTensor


@given(st.integers(1, 9), st.integers(0, 9), st.integers(0, 999))
def test_projections_reach_the_nuclear_norm_at_any_rank(size, rank, seed):
    factor = gaussian(np.random.default_rng(seed), size, rank)
    matrix = torch.as_tensor(factor @ factor.T)
    takagi = takagi_factor(matrix)
    for nearest in (takagi @ takagi.T, nearest_symmetric_unitary(matrix)):
        assert max(unitarity_defect(nearest), symmetry_defect(nearest)) < 1e-12
        assert (nearest.conj() * matrix).sum().real == pytest.approx(np.linalg.norm(matrix, "nuc"), rel=1e-6)


def test_a_symmetric_unitary_matrix_is_its_own_projection():
    dft = torch.as_tensor(scipy.linalg.dft(16, "sqrtn"))
    takagi = takagi_factor(dft)
    np.testing.assert_allclose(nearest_symmetric_unitary(dft), dft, atol=1e-7)
    np.testing.assert_allclose(takagi @ takagi.T, dft, atol=1e-5)


def test_blocks_spread_as_scipy_spreads_them():
    blocks = torch.as_tensor(gaussian(np.random.default_rng(0), 2, 3, 4, 4))
    dense = Scattering(blocks).dense()
    np.testing.assert_array_equal(dense[1], scipy.linalg.block_diag(*blocks[1]))
    np.testing.assert_array_equal(diagonal_blocks(dense, 4), blocks)


def test_4096_elements_never_form_a_square_matrix():
    channels = draw("rayleigh", 4096, 1)
    with LargestTensor() as watch:
        config = Alternating()(channels, FullyConnected(), WeightedSNR(1))
        _, snr_r = snr(channels, config)
    assert 4096 <= watch.entries < 4096 * 64
    assert snr_r.item() == pytest.approx(4096**2 * np.linalg.norm(channels.dfbs_ris[0], 2) ** 4 / 1e-13, rel=1e-3)


def test_too_large_a_dense_matrix_is_refused():
    config = Alternating()(Channels(np.ones((20000, 1)), np.ones((1, 20000))), FullyConnected(), WeightedSNR())
    with pytest.raises(InputError, match="dense scattering matrices is 400,000,000"):
        config.scattering_matrix()


@pytest.mark.parametrize("smallest", [1, 0.1, 1e-3])
def test_the_nearest_symmetric_unitary_is_the_polar_factor_at_any_conditioning(smallest):
    basis = torch.linalg.qr(torch.as_tensor(gaussian(np.random.default_rng(0), 3, 20, 20))).Q
    found = nearest_symmetric_unitary((basis * torch.linspace(smallest, 1, 20)) @ basis.mT)
    torch.testing.assert_close(found, basis @ basis.mT, atol=1e-4, rtol=0)
    assert unitarity_defect(found).max() < 1e-11


@pytest.mark.parametrize("size", [1, 3, 40])
@pytest.mark.parametrize("spread", [3, 0.3, 1e-3])
def test_the_rough_polar_factor_of_phases_is_the_svds_however_alike_they_are(size, spread):
    angles = spread * np.random.default_rng(size).normal(size=(4, size, size))
    matrix = torch.as_tensor(np.exp(1j * (angles + angles.swapaxes(1, 2))) / np.sqrt(size)).to(torch.complex64)
    left, _, right = np.linalg.svd(matrix.numpy().astype(complex))
    assert np.linalg.norm(rough_symmetric_unitary(matrix).numpy() - left @ right, axis=(1, 2)).max() < 1e-2 * size**0.5


@given(st.integers(1, 9), st.integers(0, 5), st.booleans())
def test_reflectors_give_the_basis_that_lapack_does(rank, spare, is_triangular):
    waves = torch.as_tensor(gaussian(np.random.default_rng(rank), 2, rank + spare, rank))
    # Real and triangular columns need no reflection, so their factors are zero.
    reflectors = householder(waves.real.triu() + 0j if is_triangular else waves)
    torch.testing.assert_close(leading_columns(reflectors), torch.linalg.householder_product(*reflectors))
