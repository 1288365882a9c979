"""Files stored by released formats keep opening. Add a folder for each new version, and never rewrite an old one."""

import numpy as np
import pytest

import isacsim
from isacsim.cli import main
from tests.scenes import ROOT

FORMAT_1 = ROOT / "tests/stored/format_1"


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
