import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import unitary_group

import isacsim
from isacsim import Channels, Configuration, InputError, snr
from isacsim.metrics.bounds import snr_bounds
from isacsim.metrics.links import Links
from tests.draws import gaussian, random_channels

sizes = st.tuples(st.integers(2, 7), st.integers(1, 4), st.integers(1, 3), st.integers(0, 3))


@given(sizes, st.integers(0, 999))
def test_snrs_are_the_papers_traces(size, seed):
    rng = np.random.default_rng(seed)
    ch = random_channels(rng, *size)
    phi, p = gaussian(rng, size[0], size[0]), gaussian(rng, size[1], 2)
    g, h, f, a, d, alpha = (
        x.numpy() for x in (ch.dfbs_ris, ch.ris_users, ch.dfbs_users, ch.ris_targets, ch.dfbs_targets, ch.reflectivity)
    )
    c = f + h @ phi @ g
    paths = [d[t] + g.T @ phi.T @ a[t] for t in range(size[3])]
    echoes = [alpha[t] * np.outer(u, u) for t, u in enumerate(paths)]
    snr_c, snr_r = snr(ch, Configuration(phi, p))
    assert snr_c == pytest.approx(np.trace(c @ p @ p.conj().T @ c.conj().T).real / ch.user_noise_w)
    assert snr_r == pytest.approx(
        sum(np.trace(r @ p @ p.conj().T @ r.conj().T).real for r in echoes) / ch.radar_noise_w
    )


@given(sizes, st.integers(0, 999))
def test_no_passive_surface_passes_the_bounds(size, seed):
    rng = np.random.default_rng(seed)
    channels, p = random_channels(rng, *size), gaussian(rng, size[1], 2)
    p = torch.as_tensor(p / np.linalg.norm(p))
    reached = snr(channels, Configuration(unitary_group.rvs(size[0], 200, rng), p * channels.power_w**0.5))
    for precoder in (None, p):
        for value, bound in zip(reached, snr_bounds(Links.of(channels), precoder), strict=True):
            assert value.max() <= bound * (1 + 1e-12)


def test_the_fixed_precoder_bound_is_von_neumanns():
    rng = np.random.default_rng(0)
    channels, p = random_channels(rng, 9, 4, 3, 1), gaussian(rng, 4, 2)
    h, gp, fp = channels.ris_users.numpy(), channels.dfbs_ris.numpy() @ p, channels.dfbs_users.numpy() @ p
    values = np.linalg.svd(h)[1][:2] * np.linalg.svd(gp)[1]
    expected = np.linalg.norm(fp) ** 2 + 2 * np.linalg.norm(h.conj().T @ fp @ gp.conj().T, "nuc") + values @ values
    bound = snr_bounds(Links.of(channels), torch.as_tensor(p / channels.power_w**0.5))[0]
    assert bound == pytest.approx(expected / channels.user_noise_w)


def test_snr_is_differentiable_in_phases_precoder_and_channels():
    rng = np.random.default_rng(0)
    phases = torch.tensor(rng.normal(size=4), requires_grad=True)
    p, g = (torch.tensor(gaussian(rng, *shape), requires_grad=True) for shape in ((2, 1), (4, 2)))
    h = gaussian(rng, 2, 4)

    def both(phases, p, g):
        channels = Channels(g, h, ris_targets=h[:1], user_noise_w=1, radar_noise_w=1)
        return snr(channels, Configuration.from_phases(phases, p))

    assert torch.autograd.gradcheck(both, (phases, p, g))


def test_single_precision_survives_a_fourth_power_of_1e_minus_48():
    g, a = np.full((2, 1), 1e-6, np.float32), np.full((1, 2), 1e-6, np.float32)
    config = Configuration(np.eye(2, dtype=np.float32), np.ones((1, 1), np.float32))
    _, snr_r = snr(Channels(g, a, ris_targets=a, reflectivity=1e6, radar_noise_w=1e-20), config)
    assert snr_r.dtype == torch.float32
    assert snr_r.item() == pytest.approx(16e-48 * 1e32, rel=1e-5, abs=0)


def test_a_configuration_for_other_hardware_is_refused():
    with pytest.raises(InputError, match="for 3 elements and 2 antennas, but the channels have 4 and 2"):
        snr(Channels(np.ones((4, 2)), np.ones((1, 4))), Configuration(np.eye(3), np.eye(2)))


def test_an_outcome_prints_its_sizes_and_none_of_its_internals():
    found = isacsim.outcome(
        isacsim.Channels(np.ones((5, 3, 2)), np.ones((4, 3))), isacsim.Configuration(np.eye(3), np.eye(2))
    )
    assert repr(found) == "Outcome(batch_shape=(5,), users=4, targets=0)"
