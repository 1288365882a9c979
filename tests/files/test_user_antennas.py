"""Users with several antennas in channel files and exports."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.io
import torch

import isacsim
from isacsim import Deployment, Diagonal, GivenDesigns, InputError, SumRate, Users, read_channels
from isacsim.cli import main
from tests.draws import gaussian
from tests.scenes import small, street


@pytest.mark.parametrize("kind", ["mat", "npz"])
def test_an_export_reads_back_with_its_users_and_their_rates(kind, tmp_path):
    users = Users([(25, 2, 1.5), (28, 5, 1.5)], antennas=2)
    scenario = small(street(users=users), deployments={"D-RIS": Diagonal()}, objective=SumRate())
    (path,) = isacsim.export(scenario, tmp_path, kind).values()
    assert (scipy.io.loadmat if kind == "mat" else np.load)(path)["isacsim_format_version"].item() == 3
    channels = read_channels(path)
    assert (channels.users, channels.user_antennas) == (2, 2)
    assert read_channels(path, user_antennas=4).users == 1
    again = replace(scenario, scene=channels, deployments={"mine": Deployment(GivenDesigns(path))})
    np.testing.assert_allclose(isacsim.simulate(again)["rate"], isacsim.simulate(scenario)["rate"])


@pytest.fixture
def pages(tmp_path):
    """As MATLAB code often holds it: antennas x elements x users x realisations."""
    rng = np.random.default_rng(0)
    links = {"dfbs_ris": 1e-3 * gaussian(rng, 5, 4, 7), "ris_users": 1e-3 * gaussian(rng, 2, 5, 3, 7)}
    scipy.io.savemat(tmp_path / "pages.mat", links)
    return tmp_path / "pages.mat", links["ris_users"]


AXES = {"ris_users": "user_antennas,elements,users,realisations"}


def test_an_axis_of_antennas_becomes_adjacent_rows(pages):
    channels = read_channels(pages[0], axes=AXES)
    assert (channels.users, channels.user_antennas) == (3, 2)
    assert torch.equal(channels.ris_users[6, 4:], torch.tensor(pages[1][:, :, 2, 6]))
    with pytest.raises(InputError, match="both 2 and 3"):
        read_channels(pages[0], axes=AXES, user_antennas=3)


def test_the_command_line_groups_the_rows_or_says_why_it_cannot(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("isacsim.report.publish.drawings", lambda *_: ())
    rng, file = np.random.default_rng(0), tmp_path / "rows.npz"
    np.savez(file, dfbs_ris=1e-3 * gaussian(rng, 2, 5, 4), ris_users=1e-3 * gaussian(rng, 2, 6, 5))
    assert main([str(file), "--user-antennas", "3", "--out", str(tmp_path / "out")]) == 0
    assert "K = 2 users of 3 antennas" in capsys.readouterr().out
    assert isacsim.load(tmp_path / "out").sizes["user"] == 2
    assert main([str(file), "--user-antennas", "4", "--out", str(tmp_path / "out")]) == 2
    assert "do not divide into users" in capsys.readouterr().err


@pytest.mark.parametrize("count", [1.5, [2, 2], 2j, 0])
def test_a_stored_count_must_be_a_whole_number(count, tmp_path):
    np.savez(tmp_path / "a.npz", dfbs_ris=np.full((3, 2), 1e-3), ris_users=np.full((4, 3), 1e-3), user_antennas=count)
    with pytest.raises(InputError, match="user_antennas"):
        read_channels(tmp_path / "a.npz")
