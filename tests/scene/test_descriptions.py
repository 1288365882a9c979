import math

import numpy as np
import pytest
import torch

import isacsim
from isacsim import (
    BDRIS,
    DFBS,
    Alternating,
    Blocker,
    Channels,
    Deployment,
    Diagonal,
    FullyConnected,
    InputError,
    PenaltyAlternating,
    Rician,
    Target,
    Users,
    Waypoints,
    WeightedSNR,
    WeightedSNRdB,
)
from tests.scenes import small, street

G, H = np.ones((4, 2)), np.ones((3, 4))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: street(ris=BDRIS((0, 0, 8), (2, 2), (1, 0, 8))), r"DFBS and BDRIS are both at \(0, 0, 8\)"),
        (lambda: street(users=Users([(15, 15, 5)])), "BDRIS and user 0 are both at"),
        (lambda: small(street(targets=[Target((1, 0, 8), (-5, 0, 0))])), "DFBS and target 0 .* at 0.2 s"),
        (lambda: small(deployments={"x": Deployment(ris=BDRIS((0, 0, 8), (2, 2), (1, 0, 8)))}), "both at"),
        (lambda: street(carrier_hz=3.5), "3.5 GHz write 3.5e9"),
        (lambda: street(carrier_hz="3.5e9"), "finite number"),
        (lambda: street(propagation=Rician), "call it"),
        (lambda: street(targets=[(1, 2, 3)]), "Target"),
        (lambda: DFBS((0, math.nan, 0)), "DFBS position must be a finite number, not nan"),
        (lambda: DFBS((0, 0)), "three numbers"),
        (lambda: DFBS((0, 0, 0), antennas=2.5), "whole number"),
        (lambda: DFBS((0, 0, 0), antennas=True), "finite number"),
        (lambda: DFBS((0, 0, 0), antennas=(64, 64)), "limit of 1,024"),
        (lambda: BDRIS((0, 0, 0), (1000, 1000), (1, 0, 0)), "limit of 65,536"),
        (lambda: BDRIS((0, 0, 0), 64, (1, 0, 0)), "two counts"),
        (lambda: BDRIS((0, 0, 0), (2, 2), (0, 0, 0)), "its own position"),
        (lambda: BDRIS((0, 0, 0), (2, 2), (1, 0, 0), up=(2, 0, 0)), "along the direction"),
        (lambda: Users((25, 2)), "list of points"),
        (lambda: street(users=Users([]), targets=[]), "no users and no targets"),
        (lambda: Users([(1, 2, 3)] * 3, velocity=[(0, 0, 0)] * 2), "3 positions but 2 velocities"),
        (lambda: Target(Waypoints([(0, 0, 0), (1, 0, 0)], speed=1), (1, 0, 0)), "both Waypoints and a velocity"),
        (lambda: Waypoints([(0, 0, 0), (1, 0, 0)]), "either speed or times_s"),
        (lambda: Waypoints([(0, 0, 0), (1, 0, 0)], times_s=[1, 1]), "must rise"),
        (lambda: Blocker((0, 0, 0), (1, -1, 1)), "must be below upper"),
        (lambda: Blocker((0, 0, 0), (1, 1, 1), -3), "loss_db"),
        (lambda: Blocker((0, 0, 0), (1, 1, 1), math.nan), "loss_db"),
        (lambda: WeightedSNR(1.5), r"beta must lie in \[0, 1\]"),
        (lambda: WeightedSNRdB(math.nan), "beta"),
        (lambda: small(frames=0), "frames must be at least 1"),
        (lambda: small(seed=-1), "seed"),
        (lambda: small(frames=10**6, trials=10**6), "past the limit"),
        (lambda: small(deployments={}), "number of deployments"),
        (lambda: small(deployments={"a\nb": None}), "one line of text"),
        (lambda: small(deployments={"x": Diagonal}), "call it"),
        (lambda: Deployment(Diagonal()), "must be callable"),
        (lambda: small(controller=Alternating(np.eye(3))), "'no RIS'.* 4 antennas"),
        (lambda: small(controller=Alternating(np.eye(4))), "4 W, over the budget of 1 W"),
        (lambda: small(street(ris=BDRIS((15, 15, 5), (64, 64), (0, 0, 0))), controller=PenaltyAlternating()), "1,024"),
        (lambda: Alternating("zf"), "'optimal', 'rzf' or a matrix"),
        (lambda: Channels(G, H.T), r"ris_users of shape \(4, 3\) has 3 elements, but dfbs_ris"),
        (lambda: Channels(G[0], H), "two axes"),
        (lambda: Channels(G, H * np.nan), "ris_users holds NaN"),
        (lambda: Channels(np.ones((2, 4, 2)), np.ones((3, 3, 4))), "do not broadcast"),
        (lambda: Channels(G, H, ris_targets=H, reflectivity=[1, 2]), "3 targets"),
        (lambda: Channels(G, H, user_noise_w=-100), "above zero"),
        (lambda: Channels(G, "H"), "array of numbers"),
        (lambda: Channels(torch.ones(1, 1).expand(10**6, 1), torch.ones(1, 1).expand(1, 10**6)), "limit"),
        (lambda: Alternating()(Channels(G, H), FullyConnected, WeightedSNR()), "call it"),
        (lambda: isacsim.simulate(small(), "tpu"), "device"),
        (lambda: isacsim.simulate(small(), "cuda:99"), "CUDA GPU"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_arrays_and_tensors_describe_the_same_scene_as_tuples():
    given = street(
        dfbs=DFBS(np.array([0, 0, 8]), antennas=np.int64(4)),
        users=Users(torch.tensor([[25, 2, 1.5], [28, 5, 1.5]]), velocity=[0, 1.4, 0]),
    )
    assert given == street()
