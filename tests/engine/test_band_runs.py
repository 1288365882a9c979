from dataclasses import replace

import numpy as np
import pytest
import scipy.io
import torch

import isacsim
from isacsim import (
    OFDM,
    Configuration,
    ControllerError,
    Deployment,
    Diagonal,
    InputError,
    Knowledge,
    Rician,
    Scenario,
    Varactor,
    iterate,
    read_channels,
    simulate,
)
from isacsim.cli import main
from tests.draws import gaussian
from tests.hardware import shadowed
from tests.scenes import assert_same_snrs

BAND = OFDM(20e6, 8)


def wide(deployments=None, band=BAND, **changes):
    scene = shadowed(band=band, propagation=Rician(6, delay_spread_s=30e-9 if band else None))
    return Scenario(scene, deployments, **{"frames": 2, "trials": 2} | changes)


def test_one_subcarrier_is_narrowband_in_every_figure():
    knowledge = Knowledge(nmse_db=-15, target_error_m=0.1)
    scenes = (shadowed((3, 2), band=band) for band in (None, OFDM(1e6, 1)))
    narrow, one = (simulate(Scenario(scene, frames=2, trials=1, knowledge=knowledge)) for scene in scenes)
    assert_same_snrs(narrow, one, 0.02)
    for name in ("objective_bound", "crb_azimuth"):
        np.testing.assert_allclose(one[name], narrow[name], rtol=0.02)
    assert "band_snr_c" not in narrow


def test_a_result_keeps_the_snrs_across_the_band_whatever_the_chunks():
    result = simulate(scenario := wide(band=OFDM(20e6, 64)))
    assert_same_snrs(result, simulate(scenario, chunk=1))
    np.testing.assert_allclose(result.band_snr_c.mean("subband"), result.snr_c)
    np.testing.assert_allclose(result.subband_offset_hz, scenario.scene.band.offsets_hz.reshape(32, 2).mean(1))
    assert (result.objective <= result.objective_bound).all()
    assert len(isacsim.plot(result, "band").axes) == 4


def test_an_own_controller_gets_the_subcarriers_and_is_held_to_each_ones_share():
    def matched(share):
        def controller(channels, architecture, objective):
            beams = channels.dfbs_users[..., :1, :].mH
            precoder = beams / beams.norm(dim=-2, keepdim=True) * (channels.power_w * share) ** 0.5
            return Configuration.from_phases(torch.zeros(*channels.batch_shape, channels.elements), precoder)

        return wide(
            {"own": Deployment(controller, architecture=Diagonal())}, trials=8, knowledge=Knowledge(nmse_db=-10)
        )

    frames = list(iterate(matched(1 / 8)))
    assert frames[0].configuration.precoder.shape == (8, 3, 1)
    truth, seen = (
        torch.stack([getattr(frame, name).dfbs_ris for frame in frames]) for name in ("channels", "estimate")
    )
    assert float((seen - truth).norm() / truth.norm()) ** 2 == pytest.approx(0.1, rel=0.1)
    with pytest.raises(ControllerError, match="on a subcarrier, over the budget"):
        simulate(matched(1))


@pytest.mark.parametrize("kind", ["mat", "npz"])
def test_an_exported_band_is_read_back_and_gives_the_same_result(kind, tmp_path):
    scenario = wide({"D": Diagonal(component=Varactor())})
    read = read_channels(isacsim.export(scenario, tmp_path, kind)["D"])
    assert (read.batch_shape, read.carrier_hz, read.offsets_hz.tolist()) == ((4,), 2.4e9, BAND.offsets_hz.tolist())
    assert_same_snrs(simulate(replace(scenario, scene=read)), simulate(scenario))


def test_deepmimo_and_sionna_layouts_load_with_their_subcarriers(tmp_path, capsys):
    rng = np.random.default_rng(0)
    # DeepMIMO: users, receiving antennas, sending antennas, subcarriers. Sionna: receivers, their antennas, senders,
    # theirs, times, subcarriers.
    h, g = gaussian(rng, 2, 1, 5, 8) / 1e3, gaussian(rng, 1, 5, 1, 3, 4, 8) / 1e3
    scipy.io.savemat(path := tmp_path / "rays.mat", {"H": h, "G": g, "F": gaussian(rng, 2, 3) / 1e6})
    variables = {"dfbs_ris": "G", "ris_users": "H", "dfbs_users": "F"}
    axes = {"dfbs_ris": "1,elements,1,antennas,realisations,subcarriers", "ris_users": "users,1,elements,subcarriers"}
    read = read_channels(path, variables, axes=axes, gains_db={"ris_users": -20})
    assert (read.batch_shape, read.subcarriers, read.carrier_hz) == ((4,), 8, None)
    np.testing.assert_allclose(read.dfbs_ris[2, 7], g[0, :, 0, :, 2, 7])
    np.testing.assert_allclose(read.ris_users[3, 6], h[:, 0, :, 6] / 10)
    flags = [
        word
        for flag, given in (("--map", variables), ("--axes", axes))
        for k, v in given.items()
        for word in (flag, f"{k}={v}")
    ]
    assert main([str(path), *flags, "--band", "20e6,8", "--carrier-hz", "3.5e9", "--out", str(tmp_path / "out")]) == 0
    assert "8 subcarriers" in capsys.readouterr().out
    assert (tmp_path / "out/band.pdf").exists()
    for options, cause in (({"carrier_hz": 3.5e9}, "say where"), ({"band": OFDM(1e7, 4)}, "4 offsets_hz")):
        with pytest.raises(InputError, match=cause):
            read_channels(path, variables, axes=axes, **options)


def test_maps_work_in_a_band():
    scenario = wide({"no RIS": None, "D": Diagonal()}, band=OFDM(1e5, 2), trials=1)
    narrow = replace(scenario, scene=shadowed(propagation=Rician(6)))
    np.testing.assert_allclose(
        *(isacsim.coverage(each, cells=8).coverage_snr_r for each in (scenario, narrow)), rtol=0.02
    )
    assert isacsim.beam_pattern(scenario).beam_gain[1].values.max() == pytest.approx(
        isacsim.beam_pattern(narrow).beam_gain[1].values.max(), rel=0.1
    )
