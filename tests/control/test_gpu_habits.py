"""What would slow a GPU down, counted on the torch path of a CPU."""

import collections

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from isacsim import Alternating, Diagonal, FullyConnected, MaxMinSINR, PenaltyAlternating, SumRate, WeightedSNRdB
from isacsim.base import tensors
from isacsim.control.one_beam import spectral_point
from isacsim.control.optimisation.lbfgs import LBFGS
from tests.draws import shadowed_draws
from tests.problems import posed


class Calls(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.counts = collections.Counter()

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        self.counts[function.overloadpacket.__name__] += 1
        return function(*args, **(kwargs or {}))


@pytest.fixture(autouse=True)
def no_kernels(monkeypatch):
    monkeypatch.setenv("ISACSIM_KERNELS", "0")


def look_as_a_gpu_does(monkeypatch):
    monkeypatch.setitem(tensors.STEPS_BETWEEN_LOOKS, "cpu", tensors.STEPS_BETWEEN_LOOKS["cuda"])


@pytest.mark.parametrize("precoder", ["optimal", "rzf"])
def test_an_ascent_waits_for_the_device_at_every_fourth_step(monkeypatch, precoder):
    look_as_a_gpu_does(monkeypatch)
    problem = posed(shadowed_draws(2), WeightedSNRdB(), precoder, 32)
    point = spectral_point(problem, 3)
    with Calls() as calls:
        LBFGS(12, 0).ascend(problem, point)
    assert calls.counts["_local_scalar_dense"] == 3
    assert not {"nonzero", "_linalg_svd", "_linalg_check_errors"} & calls.counts.keys()


@pytest.mark.parametrize(
    ("controller", "architecture", "objective"),
    [
        (Alternating(), FullyConnected(), WeightedSNRdB()),
        (Alternating(), Diagonal(), SumRate(-5)),
        (Alternating(max_iterations=10), FullyConnected(), MaxMinSINR()),
        (PenaltyAlternating(), FullyConnected(), WeightedSNRdB()),
    ],
)
def test_looking_less_often_changes_no_design(monkeypatch, controller, architecture, objective):
    channels = shadowed_draws(2)
    often = controller(channels, architecture, objective)
    look_as_a_gpu_does(monkeypatch)
    seldom = controller(channels, architecture, objective)
    assert torch.equal(seldom.iterations, often.iterations)
    torch.testing.assert_close(objective(channels, seldom), objective(channels, often))


def test_reflectors_are_applied_by_batched_products():
    channels = shadowed_draws(2)
    with Calls() as calls:
        WeightedSNRdB()(channels, Alternating(max_iterations=1)(channels, FullyConnected(), WeightedSNRdB()))
    assert calls.counts["geqrf"]
    assert not {"ormqr", "linalg_householder_product"} & calls.counts.keys()
