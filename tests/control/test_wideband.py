from dataclasses import replace

import numpy as np
import pytest
import torch

from isacsim import (
    OFDM,
    Alternating,
    Channels,
    Configuration,
    CustomObjective,
    Diagonal,
    Dipole,
    FullyConnected,
    GroupConnected,
    InputError,
    MaxMinSINR,
    PenaltyAlternating,
    RadarSNR,
    Rician,
    Stop,
    SumRate,
    TreeConnected,
    Varactor,
    WeightedSNR,
    WeightedSNRdB,
    outcome,
    received_signals,
)
from isacsim.channel.shapes import LINK_AXES
from isacsim.control.verify import first_fault
from tests import slow_circuits
from tests.draws import fixed_precoder, gaussian, random_channels
from tests.hardware import draws_of, passive_matrix, shadowed
from tests.scenes import db
from tests.slow_bands import slow_band_db

OBJECTIVES = [
    WeightedSNRdB(),
    WeightedSNR(0.3),
    SumRate(),
    SumRate(-45, True),
    MaxMinSINR(),
    RadarSNR(5),
    CustomObjective(lambda o: o.rate[..., 0] + 2 * o.rate[..., 1]),
]


def selective(subcarriers, draws=1, spread_s=20e-9, k_db=3, **changes):
    return draws_of(
        shadowed(band=OFDM(50e6, subcarriers), propagation=Rician(k_db, delay_spread_s=spread_s), **changes), draws
    )


def flat(channels, count):
    links = {
        name: getattr(channels, name)[..., None, :, :].expand(*channels.batch_shape, count, -1, -1)
        for name in LINK_AXES
    }
    return replace(channels, **links, offsets_hz=np.arange(count) * 1e5)


def test_figures_in_a_band_are_the_means_of_each_subcarriers():
    rng, part, offsets = np.random.default_rng(0), Varactor(), np.array([-2e8, 0, 1e8])
    each = replace(random_channels(rng, 4, 3, 2, 1, (3,)), reflectivity=0.7, ris_ris=passive_matrix(rng, 3, 4))
    band, capacitance = replace(each, reflectivity=0.7, carrier_hz=2.4e9, offsets_hz=offsets), np.full((4, 4), 1e-12)
    precoder = gaussian(rng, 3, 3, 2)
    found = outcome(band, config := Configuration.from_capacitance(capacitance, precoder, part, 2.4e9))
    phi = np.stack([slow_circuits.scattering(part, capacitance, 2.4e9 + offset) for offset in offsets])
    # A subcarrier has a third of the power and a third of the noise.
    alone = outcome(each, Configuration(phi, precoder * np.sqrt(3)))
    for name in ("snr_c", "snr_r", "sinr", "rate", "target_snr"):
        torch.testing.assert_close(getattr(found, name), getattr(alone, name).mean(0))
    torch.testing.assert_close(found.to_targets, alone.to_targets)
    torch.testing.assert_close(found.effective_sinr, 2**found.rate - 1)
    np.testing.assert_allclose(found.precoder, precoder)
    heard = received_signals(band, config, 20_000).y_c.abs().square().sum((0, 1)).mean() / band.user_noise_w
    assert float(heard) == pytest.approx(float(found.snr_c) + 2, rel=0.02)


@pytest.mark.parametrize("items", [1, 3, 4])
def test_a_precoders_axis_of_subcarriers_is_told_from_the_batch(items):
    rng = np.random.default_rng(items)
    channels, phases, precoder = (
        flat(random_channels(rng, 2, 3, 2, 1, (items,)), 4),
        rng.normal(size=(items, 2)),
        gaussian(rng, items, 3, 2),
    )
    shared = outcome(channels, Configuration.from_phases(phases, precoder)).rate
    spread = np.repeat(precoder[:, None], 4, 1) / 2
    assert shared.shape == (items, 2)
    torch.testing.assert_close(outcome(channels, Configuration.from_phases(phases, spread)).rate, shared)
    with pytest.raises(InputError, match=r"subcarriers|broadcast"):
        outcome(channels, Configuration(np.eye(2), spread[:, :2], per_subcarrier=True))


@pytest.mark.parametrize("objective", OBJECTIVES, ids=lambda objective: type(objective).__name__)
def test_a_flat_channel_gives_the_narrowband_figures(objective):
    narrow = draws_of(shadowed(), 1)
    found = [
        db(objective(channels, Alternating()(channels, Diagonal(), objective)))
        for channels in (narrow, flat(narrow, 16))
    ]
    np.testing.assert_allclose(*found, atol=0.02)


@pytest.mark.parametrize(("size", "spread_s"), [(1, 20e-9), (5, 20e-9), (1, 300e-9), (5, 300e-9)])
def test_a_band_design_matches_a_slow_search_over_all_subcarriers(size, spread_s):
    channels, objective = selective(48, spread_s=spread_s, k_db=-20)[0], WeightedSNRdB()
    found, carrier = (
        db(objective(channels, c(channels, GroupConnected(size), objective)))
        for c in (Alternating(), Alternating(carrier_only=True))
    )
    assert found > slow_band_db(channels, size, lambda o, _: objective.of(o), 1, starts=2) - 0.05
    assert found > carrier + 0.1


@pytest.mark.parametrize(
    ("objective", "precoder", "architecture", "element"),
    [
        (SumRate(-50, True), "optimal", FullyConnected(), None),
        (SumRate(), "rzf", Diagonal(component=Varactor()), None),
        (RadarSNR(0), "optimal", Diagonal(), None),
        (RadarSNR(-6), "fixed", Diagonal(), None),
        (WeightedSNRdB(), "optimal", TreeConnected(), None),
        (WeightedSNRdB(), "optimal", Diagonal(2), None),
        (WeightedSNRdB(), "optimal", FullyConnected(), Dipole()),
        (WeightedSNRdB(), "fixed", FullyConnected(component=Varactor()), Dipole()),
    ],
    ids=lambda x: x if isinstance(x, str) else type(x).__name__,
)
def test_a_band_design_holds_its_floor_on_all_subcarriers_and_beats_the_carriers(
    objective, precoder, architecture, element
):
    channels, precoder = (
        selective(64, spread_s=5e-9, element=element),
        fixed_precoder(3, 2) if precoder == "fixed" else precoder,
    )
    band, carrier = (
        Alternating(precoder, 60, carrier_only=only)(channels, architecture, objective) for only in (False, True)
    )
    assert band.precoder.shape[:2] == (1, 64)
    assert first_fault(channels, architecture, band) is first_fault(channels, architecture, carrier) is None
    assert objective.floor_met(outcome(channels, band)).all()
    assert objective(channels, band) >= objective(channels, carrier) * (carrier.stop != Stop.FLOOR_NOT_MET)


def test_band_designs_keep_their_order_and_previous_and_do_not_depend_on_the_batch():
    channels, objective = selective(40, 3, shape=(3, 2)), WeightedSNRdB()
    configs = Alternating().designs(channels, [Diagonal(), GroupConnected(3), FullyConnected()], objective)
    levels = [db(objective(channels, config)) for config in configs]
    assert np.diff(levels, axis=0).min() > -1e-3
    again = Alternating(max_iterations=1)(channels, FullyConnected(), objective, configs[2])
    assert (db(objective(channels, again)) > levels[2] - 1e-9).all()
    assert db(objective(channels[1], Alternating()(channels[1], FullyConnected(), objective))) == pytest.approx(
        levels[2][1], abs=1e-3
    )


def test_algorithm_1_designs_its_surface_at_the_carrier_and_then_the_best_beams():
    channels = selective(16)
    carrier = Channels(*(getattr(channels, name)[:, 8] for name in LINK_AXES), channels.reflectivity, channels.power_w)
    band, narrow = (PenaltyAlternating()(each, FullyConnected(), WeightedSNR(0)) for each in (channels, carrier))
    torch.testing.assert_close(band.scattering_matrix(), narrow.scattering_matrix())
    found = outcome(channels, band)
    best = torch.linalg.matrix_norm(found.to_users, 2).square().mean(-1) * channels.power_w / channels.user_noise_w
    torch.testing.assert_close(found.snr_c, best, rtol=1e-3, atol=0)


def test_a_function_of_each_subcarrier_must_reduce_over_them():
    with pytest.raises(InputError, match="reduce over those"):
        Alternating()(selective(4), Diagonal(), CustomObjective(lambda o: o.to_users.abs().sum((-2, -1))))


@pytest.mark.parametrize("architecture", [Diagonal(), FullyConnected()])
def test_two_users_with_one_channel_do_as_well_as_if_they_took_alternate_subcarriers(architecture):
    channels = selective(16, shape=(4, 2), antennas=2)[0]
    twins = {name: getattr(channels, name)[..., [0, 0], :] for name in ("ris_users", "dfbs_users")}
    channels = replace(channels, **twins)
    design = Alternating()(channels, architecture, MaxMinSINR())

    row = (channels.dfbs_users + channels.ris_users @ design.scattering_matrix() @ channels.dfbs_ris)[:, 0]
    alone = torch.log2(1 + channels.power_w * row.abs().square().sum(-1) / channels.user_noise_w)
    shared_rate = min(alone[::2].sum(), alone[1::2].sum()) / 16
    # On the same subcarrier, neither twin can pass 1 bit/s/Hz.
    assert shared_rate > 2
    assert outcome(channels, design).rate.min() > 0.995 * shared_rate
