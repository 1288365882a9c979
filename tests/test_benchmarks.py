"""The benchmarks' peers solve the same problem as isacsim. Nothing here is timed."""

import pytest
import torch

from benchmarks.dense import DenseAlternating
from benchmarks.peers import PeerProblem
from isacsim import Diagonal, FullyConnected, PenaltyAlternating, WeightedSNR
from tests.control.test_alternating import reached
from tests.dense_forms import DenseForms
from tests.draws import draw, fixed_precoder


@pytest.mark.filterwarnings("ignore::DeprecationWarning:pymanopt")
def test_pymanopt_reaches_the_same_optimum():
    channels, precoder = draw("rayleigh", 16, 1)[0], fixed_precoder()
    peer = PeerProblem(channels, precoder, 0.5)
    full, diagonal = (reached(channels, a, WeightedSNR(), precoder) for a in (FullyConnected(), Diagonal()))
    assert peer.fully_connected() == pytest.approx(full, abs=0.01)
    assert peer.fully_connected(reduced=True) == pytest.approx(full, abs=0.01)
    assert peer.diagonal() == pytest.approx(diagonal, abs=0.01)


def test_algorithm_1_ends_at_the_same_matrix_with_dense_forms():
    channels, precoder = draw("rayleigh", 8, 1)[0], torch.as_tensor(fixed_precoder())
    controllers = (PenaltyAlternating(precoder), DenseAlternating(precoder, forms=DenseForms(channels, precoder)))
    free, dense = (c(channels, FullyConnected(), WeightedSNR()).scattering_matrix() for c in controllers)
    torch.testing.assert_close(free, dense, atol=1e-4, rtol=0)
