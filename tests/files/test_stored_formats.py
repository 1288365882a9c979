"""Files stored by released formats keep opening. Add a folder for each new version, and never rewrite an old one."""

import shutil

import numpy as np
import pytest

import isacsim
from isacsim.cli import main
from tests.scenes import ROOT

FORMAT_1, FORMAT_2 = ROOT / "tests/stored/format_1", ROOT / "tests/stored/format_2"


def test_a_result_of_format_1_opens_whole_and_is_drawn_again(tmp_path, capsys):
    result = isacsim.load(FORMAT_1)
    assert (len(result.data_vars), result.sinr.shape) == (18, (2, 2, 2, 2))
    assert main([str(FORMAT_1), "--out", str(tmp_path)]) == 0
    assert f"{10 * np.log10(result.snr_c[1]).mean():.2f}" in capsys.readouterr().out


@pytest.mark.parametrize("suffix", ["mat", "npz"])
def test_an_export_of_format_1_gives_the_result_stored_with_it(suffix):
    channels = isacsim.read_channels(FORMAT_1 / f"2-BD-RIS.{suffix}")
    stored = np.load(FORMAT_1 / "2-BD-RIS.npz")
    found = isacsim.snr(channels, isacsim.Configuration(stored["scattering"], stored["precoder"]))
    result = isacsim.load(FORMAT_1).sel(deployment="BD-RIS")
    np.testing.assert_allclose(found, [result.snr_c.values.ravel(), result.snr_r.values.ravel()], rtol=1e-9)


def test_a_result_of_release_0_2_with_a_band_and_a_tracker_opens_whole_and_is_drawn_again(tmp_path, capsys):
    result = isacsim.load(FORMAT_2)
    assert (len(result.data_vars), result.band_snr_c.shape) == (29, (3, 2, 2, 8))
    assert main([str(FORMAT_2), "--out", str(tmp_path)]) == 0
    assert f"{10 * np.log10(result.snr_c[1]).mean():.2f}" in capsys.readouterr().out
    assert {"band.png", "tracks.png", "range_doppler.png", "metrics.png"} <= {path.name for path in tmp_path.iterdir()}


@pytest.mark.parametrize("suffix", ["mat", "npz"])
def test_an_export_of_format_2_keeps_its_band_and_coupling_and_gives_the_result_stored_with_it(suffix):
    channels = isacsim.read_channels(FORMAT_2 / f"2-BD-RIS.{suffix}")
    assert channels.ris_ris.shape == (4, 8, 4, 4)
    stored = np.load(FORMAT_2 / "2-BD-RIS.npz")
    config = isacsim.Configuration.from_capacitance(
        stored["capacitance_f"], stored["precoder"], isacsim.Varactor(), 2.4e9
    )
    result = isacsim.load(FORMAT_2).sel(deployment="BD-RIS")
    expected = [result.snr_c.values.ravel(), result.snr_r.values.ravel()]
    np.testing.assert_allclose(isacsim.snr(channels, config), expected, rtol=1e-9)


def test_a_stored_comparison_of_both_releases_is_drawn_again(tmp_path, capsys):
    for folder in (FORMAT_1, FORMAT_2):
        shutil.copytree(folder, tmp_path / folder.name)
    (tmp_path / "comparison.json").write_text('{"format_version": 1, "scenarios": ["format_2", "format_1"]}')
    assert main([str(tmp_path)]) == 0
    assert {"format_1", "format_2"} <= set(capsys.readouterr().out.split())
