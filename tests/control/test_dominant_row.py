import dataclasses

import numpy as np
import pytest
import torch

from isacsim import Alternating, Diagonal, FullyConnected, GroupConnected, WeightedSNR, WeightedSNRdB, snr
from isacsim.control.alternating.starts import dominant_row
from isacsim.control.alternating.task import Model, Task
from isacsim.metrics.links import Links
from isacsim.surface.topology import Topology
from tests.control.test_alternating import reached
from tests.draws import KINDS, draw, fixed_precoder
from tests.problems import posed

ARCHITECTURES = [Diagonal(), GroupConnected(4), FullyConnected()]


def dominates(channels, objective):
    task = Task(Links.of(channels).as_band(), Topology(1), posed(channels, objective).merit, None, Model.CARRIER, None)
    found = dominant_row.dominated_items(task)
    return torch.zeros(channels.batch_shape, dtype=torch.bool) if found is None else found


@pytest.mark.parametrize("architecture", ARCHITECTURES)
@pytest.mark.parametrize("kind", KINDS[:2])
@pytest.mark.parametrize("precoder", ["optimal", fixed_precoder()])
def test_the_search_on_a_dominant_row_ends_where_the_general_one_does(architecture, kind, precoder, monkeypatch):
    channels = draw(kind, 96, 6)
    assert dominates(channels, WeightedSNR(0.5)).all()
    quick = reached(channels, architecture, WeightedSNR(0.5), precoder)
    monkeypatch.setattr(dominant_row, "_MINOR", 0)
    assert abs((reached(channels, architecture, WeightedSNR(0.5), precoder) - quick).mean()) < 0.01


def test_no_row_dominates_where_terms_compete():
    assert not dominates(draw("rayleigh", 64, 4), WeightedSNR(1e-3)).any()
    assert not dominates(draw("rayleigh", 64, 4), WeightedSNRdB(0.99)).any()
    assert not dominates(draw("two targets", 64, 4), WeightedSNR(1)).any()


def test_a_precoder_that_misses_the_target_leaves_the_users_served():
    channels = draw("rayleigh", 64, 3)
    blind = dataclasses.replace(channels, dfbs_ris=channels.dfbs_ris * (torch.arange(8) >= 4))
    precoder = np.eye(8, 4) / 2
    snr_c, snr_r = snr(blind, Alternating(precoder)(blind, Diagonal(), WeightedSNR(0.5)))
    np.testing.assert_allclose(snr_c, (blind.dfbs_users[..., :4].abs() ** 2).sum((1, 2)) / 4e-13)
    assert not snr_r.any()


@pytest.mark.parametrize("architecture", ARCHITECTURES)
@pytest.mark.parametrize("scale", [1, 1e-25])
def test_dominated_and_contested_items_share_a_batch(architecture, scale):
    channels = draw("rayleigh", 20, 6, antennas=3)
    reflectivity = torch.tensor([1e3, 0.01, 1e2, 0.1, 0.03, 1e4])[:, None]
    channels = dataclasses.replace(channels, reflectivity=reflectivity, power_w=scale**2)
    assert dominates(channels, WeightedSNR()).tolist() == [True, False, True, False, False, True]
    together = reached(channels, architecture, WeightedSNR())
    alone = [reached(channels[item], architecture, WeightedSNR()) for item in range(6)]
    np.testing.assert_allclose(together, alone, atol=1e-6)
