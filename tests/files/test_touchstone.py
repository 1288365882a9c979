import pickle
from dataclasses import replace

import numpy as np
import pytest
import skrf
import torch

from isacsim import (
    OFDM,
    Configuration,
    Diagonal,
    FullyConnected,
    InputError,
    Scenario,
    Touchstone,
    load,
    outcome,
    read_channels,
    simulate,
)
from isacsim.cli import main
from tests.hardware import draws_of, passive_matrix, shadowed
from tests.scenes import assert_same_snrs

PORTS = {"antennas": "1-2", "users": [3], "targets": "4", "elements": "5-7"}


def written(path, s, hertz=(2e9, 3e9), z0=50, **options):
    network = skrf.Network(frequency=skrf.Frequency.from_f(hertz, unit="Hz"), s=s, z0=50)
    network.renormalize(z0)
    path.write_text(network.write_touchstone("x", return_string=True, **options))
    return path


@pytest.fixture
def whole(tmp_path):
    s = passive_matrix(np.random.default_rng(0), 2, 7, norm=0.3, reciprocal=False)
    s[1] = s[0] + 0.05 * s[1]
    return written(tmp_path / "room.s7p", s, z0=75, form="db"), s


def test_a_multiport_is_cut_into_links_at_any_frequency_in_its_band(whole):
    path, s = whole
    channels = read_channels(path, ports=PORTS, carrier_hz=2.25e9)
    between = 0.75 * s[0] + 0.25 * s[1]
    for name, expected in {
        "dfbs_ris": between[4:, :2],
        "ris_users": between[2:3, 4:],
        "dfbs_targets": between[3:4, :2],
        "ris_ris": between[4:, 4:],
    }.items():
        np.testing.assert_allclose(getattr(channels, name), expected, atol=1e-9)
    wide = read_channels(path, ports=PORTS, carrier_hz=2.5e9, band=OFDM(1e9, 4), noise_figure_db=7)
    torch.testing.assert_close(wide.ris_ris[1], channels.ris_ris)
    torch.testing.assert_close(wide.dfbs_users[1], channels.dfbs_users)


def test_the_command_line_runs_a_multiport_and_a_coupling_beside_other_files(whole, tmp_path, capsys):
    path, s = whole
    flags = ["--carrier-hz", "2e9", "--power-dbm", "0"]
    ports = [word for role in ("antennas=1,2", "users=3", "unused=4", "elements=5:7") for word in ("--ports", role)]
    assert main([str(path), *flags, *ports, "--out", str(tmp_path / "a")]) == 0
    assert "coupled" in capsys.readouterr().out
    np.savez(tmp_path / "links.npz", dfbs_ris=s[0, 4:, :2], ris_users=s[0, 2:3, 4:], dfbs_users=s[0, 2:3, :2])
    own = written(tmp_path / "surface.s3p", s[:, 4:, 4:])
    apart = read_channels([tmp_path / "links.npz", own], carrier_hz=2e9, power_dbm=0)
    assert_same_snrs(load(tmp_path / "a"), simulate(Scenario(apart)))


def test_two_ports_run_by_columns_and_impedances_are_converted(tmp_path):
    (tmp_path / "a.s2p").write_text("# GHz S RI R 50\n1 0.1 0 0.2 0 0.3 0 0.4 0\n")
    np.testing.assert_allclose(Touchstone(tmp_path / "a.s2p").scattering_matrix(1e9), [[0.1, 0.3], [0.2, 0.4]])
    (tmp_path / "z.S1P").write_bytes(b"! 100 \xb5m\r\n# MHZ Z RI R 50\r\n1000 2 0\r\n")
    np.testing.assert_allclose(Touchstone(tmp_path / "z.S1P").scattering_matrix(1e9), [[1 / 3]])


@pytest.mark.parametrize("encoding", ["utf-16", "utf-8-sig", "cp1252"])
def test_a_file_reads_alike_in_any_encoding(encoding, tmp_path):
    (tmp_path / "a.s1p").write_bytes("! 23 \xb0C\r# GHz S RI R 50\r1 0.1 -0.2\r".encode(encoding))
    np.testing.assert_allclose(Touchstone(tmp_path / "a.s1p").scattering_matrix(1e9), [[0.1 - 0.2j]])


def test_a_files_coupling_in_a_scene_creates_no_power_and_a_full_network_undoes_it(tmp_path):
    rng = np.random.default_rng(1)
    first, second = passive_matrix(rng, 2, 5)
    element = Touchstone(written(tmp_path / "surface.s5p", np.stack([first, first + 0.1 * second])))
    scene, bare = shadowed(element=element), shadowed()
    np.testing.assert_allclose(draws_of(scene).ris_ris[0], element.scattering_matrix(2.4e9))
    coupled, ideal = (
        simulate(Scenario(x, {"D": Diagonal(), "BD": FullyConnected()}, frames=1, trials=2)) for x in (scene, bare)
    )
    assert_same_snrs(coupled.sel(deployment="BD"), ideal.sel(deployment="BD"), 0.01)
    np.testing.assert_allclose(coupled.objective_bound, ideal.objective_bound, rtol=1e-6)
    wide = draws_of(replace(scene, band=OFDM(800e6, 2)), 1)
    np.testing.assert_allclose(wide.ris_ris[0, 0], element.scattering_matrix(2e9))
    assert outcome(wide, Configuration(np.eye(5), np.ones((3, 1)))).to_users.shape == (1, 2, 2, 3)


def test_a_pickle_is_never_loaded(tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "sprung"), "w")

    (tmp_path / "trap.s2p").write_bytes(pickle.dumps(Trap()))
    with pytest.raises(InputError, match=r"trap\.s2p"):
        read_channels(tmp_path / "trap.s2p", carrier_hz=1e9)
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.s1p", "# GHz S RI R 50\n1 1.2 0\n", "active network"),
        ("a.s1p", "# GHz S RI R 50\n1 nan 0\n", "NaN"),
        ("a.s1p", "# GHz H RI R 50\n1 2 0\n", "those are for two"),
        ("a.s1p", "# GHz S RI R 50\n2 0.1 0\n3 0.1 0\n", "2 to 3 GHz, and 1 GHz is outside"),
        ("a.s3p", "# GHz S RI R 50\n1 0.1 0 0.2 0 0.3 0 0.4 0\n", "port count does not fit"),
        ("a.s1p", "", r"a\.s1p"),
        ("a.s99999p", "# GHz S RI R 50\n", "past the limit"),
        ("a.txt", "# GHz S RI R 50\n1 0.1 0\n", "suffix"),
    ],
)
def test_a_bad_file_is_refused(name, text, cause, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=cause):
        Touchstone(tmp_path / name).scattering_matrix(1e9)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"ports": PORTS}, "choose one with --carrier-hz"),
        ({"ports": PORTS, "carrier_hz": 4e9}, "outside that band"),
        ({"ports": PORTS, "carrier_hz": 2e9, "band": OFDM(1e8, 4)}, "1.95 GHz is outside"),
        ({"ports": PORTS | {"elements": "5-8"}, "carrier_hz": 2e9}, "7 ports, and 8 are assigned"),
        ({"ports": PORTS | {"users": "2"}, "carrier_hz": 2e9}, "exactly one"),
        ({"ports": PORTS | {"users": "0"}}, "counts from 1"),
        ({"ports": PORTS | {"users": "three"}}, "numbers and ranges"),
        ({"ports": {"receivers": "3"}}, "no role"),
    ],
)
def test_ports_and_carriers_that_do_not_fit_are_refused(whole, options, cause):
    with pytest.raises(InputError, match=cause):
        read_channels(whole[0], **options)


def test_a_surface_needs_a_port_for_each_element(whole):
    with pytest.raises(InputError, match="7 ports, but the surface has 5 elements"):
        shadowed(element=Touchstone(whole[0]))
