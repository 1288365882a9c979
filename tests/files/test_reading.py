import struct
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import torch
from hypothesis import given
from hypothesis import strategies as st

from isacsim import InputError, ValidityWarning, read_channels
from isacsim.base import limits
from tests.draws import gaussian
from tests.mat73 import save73

LINKS = ("dfbs_ris", "ris_users", "dfbs_users", "ris_targets", "dfbs_targets")


def links(count=3, elements=5, antennas=4, users=2, targets=1):
    shapes = [(elements, antennas), (users, elements), (users, antennas), (targets, elements), (targets, antennas)]
    rng = np.random.default_rng(0)
    return {name: 1e-3 * gaussian(rng, count, *shape) for name, shape in zip(LINKS, shapes, strict=True)}


def last(arrays):
    """As MATLAB holds them: realisations last, and no trailing axis of length 1."""
    return {name: np.moveaxis(x, 0, -1) if len(x) > 1 else x[0] for name, x in arrays.items()}


def for_scipy(value):
    if isinstance(value, dict):
        return {name: for_scipy(x) for name, x in value.items()}
    if isinstance(value, tuple):
        return np.array([tuple(each.values()) for each in value], [(name, object) for name in value[0]])
    if isinstance(value, list):
        cells = np.empty(len(value), object)
        for place, cell in enumerate(value):
            cells[place] = for_scipy(cell)
        return cells
    return value


def save(folder, version, variables):
    path = folder / ("channels.npz" if version == "npz" else "channels.mat")
    if version == "npz":
        np.savez(path, **variables)
    elif version == "v7.3":
        save73(path, variables)
    else:
        scipy.io.savemat(path, for_scipy(variables), do_compression=version == "v7")
    return path


def assert_holds(channels, arrays):
    for name, expected in arrays.items():
        found = getattr(channels, name).numpy()
        np.testing.assert_array_equal(found.reshape(expected.shape), expected)
        assert found.shape[-2:] == expected.shape[-2:]


def rows(arrays):
    return [dict(zip(arrays, row, strict=True)) for row in zip(*arrays.values(), strict=True)]


LAYOUTS = {
    "arrays": last,
    "struct": lambda x: {"channel": last(x)},
    "cells": lambda x: {name: list(link) for name, link in x.items()},
    "cells in a struct": lambda x: {"a": {"b": {name: list(link) for name, link in x.items()}}},
    "struct array": lambda x: {"runs": tuple(rows(x))},
    "cells of structs": lambda x: {"runs": rows(x)},
}
VERSIONS = ["v5", "v7", "v7.3"]


@pytest.mark.parametrize(
    "sizes", [(3, 5, 4, 2, 1), (3, 5, 4, 1, 1), (3, 5, 1, 2, 2), (1, 5, 4, 2, 1), (3, 3, 3, 3, 3), (1,) * 5]
)
@pytest.mark.parametrize("version", ["npz", *VERSIONS])
def test_every_format_and_layout_gives_the_same_channels(tmp_path, version, sizes):
    arrays = links(*sizes)
    for layout in [dict] if version == "npz" else LAYOUTS.values():
        assert_holds(read_channels(save(tmp_path, version, layout(arrays))), arrays)


@given(
    st.tuples(*[st.integers(1, 3)] * 5),
    st.sampled_from(["npz", *VERSIONS]),
    st.sampled_from([":T", ":H", ".'", "'"]),
    st.booleans(),
)
def test_a_declared_turn_and_axis_are_undone(tmp_path_factory, sizes, version, turn, realisations_last):
    arrays = links(*sizes)
    turned = {f"x{n}": (x.conj() if turn in (":H", "'") else x).swapaxes(1, 2) for n, x in enumerate(arrays.values())}
    if realisations_last or (version == "v7.3" and 1 in sizes):
        turned, realisations_last = last(turned), True
    path = save(tmp_path_factory.mktemp("turned"), version, turned)
    mapping = {name: f"x{n}{turn}" for n, name in enumerate(LINKS)}
    assert_holds(read_channels(path, mapping, realisation_axis="last" if realisations_last else "first"), arrays)


@pytest.mark.parametrize("version", VERSIONS)
def test_a_mapping_reaches_through_structs_cells_and_indices(tmp_path, version):
    g, h, f, *_ = links().values()
    runs = tuple({"H": x, "dfbs_users": y} for x, y in zip(h, f, strict=True))
    path = save(tmp_path, version, {"channel": {"forward": list(g)}, "runs": runs, "both": [list(g), list(h)]})
    assert_holds(
        read_channels(path, {"dfbs_ris": "channel.forward", "ris_users": "runs.H"}),
        {"dfbs_ris": g, "ris_users": h, "dfbs_users": f},
    )
    assert_holds(
        read_channels(path, {"dfbs_ris": "both{1}", "ris_users": "both{1,2}"}), {"dfbs_ris": g, "ris_users": h}
    )
    one = read_channels(path, {"dfbs_ris": "channel.forward{2}", "ris_users": "runs(3).H"})
    assert_holds(one, {"dfbs_ris": g[1], "ris_users": h[2], "dfbs_users": f[2]})
    assert not read_channels(path, {"dfbs_ris": "both{1}", "ris_users": "runs.H", "dfbs_users": None}).dfbs_users.any()


@pytest.mark.parametrize("version", ["npz", *VERSIONS])
def test_fixed_real_single_and_zero_links_work(tmp_path, version):
    arrays = links(targets=2)
    moving = {"ris_users": arrays["ris_users"].astype(np.complex64), "reflectivity": np.arange(6.0).reshape(3, 2)}
    fixed = {"dfbs_ris": arrays["dfbs_ris"][0].real.astype(np.float32), "ris_targets": np.zeros((2, 5), np.float32)}
    stored = (moving if version == "npz" else last(moving)) | fixed | {"dfbs_users": np.zeros((0, 0)), "power_w": 2.0}
    channels = read_channels(save(tmp_path, version, stored), noise_dbm=-90)
    assert (channels.batch_shape, channels.dfbs_ris.dtype, channels.targets) == ((3,), torch.complex64, 2)
    assert_holds(channels[2], fixed)
    np.testing.assert_array_equal(channels.reflectivity, moving["reflectivity"])
    assert [channels.power_w, channels.user_noise_w, channels.radar_noise_w] == pytest.approx([2, 1e-12, 1e-12])
    assert read_channels(save(tmp_path, version, stored), power_dbm=20).power_w == pytest.approx(0.1)


def test_bare_vectors_are_one_antenna_or_one_node(tmp_path):
    vectors = {
        "dfbs_ris": np.full(5, 1e-3),
        "ris_users": np.full((2, 5), 1e-3),
        "dfbs_users": [1e-3, 0],
        "ris_targets": np.zeros(5),
    }
    channels = read_channels(save(tmp_path, "npz", vectors))
    assert (channels.elements, channels.antennas, channels.users, channels.targets) == (5, 1, 2, 1)


def figure_handle():
    """A v5 variable of the opaque class, as MATLAB stores a handle: flags, a name, a type system, a class, a matrix."""

    def element(code, data):
        return struct.pack("<II", code, len(data)) + data + bytes(-len(data) % 8)

    parts = [
        element(6, struct.pack("<II", 17, 0)),
        *(element(1, text) for text in (b"fig", b"MCOS", b"matlab.ui.Figure")),
    ]
    return element(14, b"".join(parts) + element(14, b""))


@pytest.mark.parametrize("version", ["npz", *VERSIONS])
def test_unrelated_variables_are_ignored(tmp_path, version):
    arrays = links()
    others = {"title": "matlab.ui.Figure", "R": np.full((2, 2), np.nan)}
    others |= {"pickled": np.array([{}, None])} if version == "npz" else {"options": {"a": [[1.0], "char"]}}
    if version in ("v5", "v7"):
        others["mask"] = scipy.sparse.eye(3, format="csc")
    path = save(tmp_path, version, others | (arrays if version == "npz" else LAYOUTS["struct"](arrays)))
    if version in ("v5", "v7"):
        raw = path.read_bytes()
        path.write_bytes(raw[:128] + figure_handle() + raw[128:])
    assert_holds(read_channels(path), arrays)


@pytest.mark.parametrize("version", ["npz", *VERSIONS])
def test_letters_are_never_guessed(tmp_path, version):
    g, h, *_ = links(count=1).values()
    with pytest.raises(InputError, match=r"(?s)channels\..*G: 5 x 4\n  H: 2 x 5.*--map dfbs_ris=NAME"):
        read_channels(save(tmp_path, version, {"G": g[0], "H": h[0]}))


def test_two_candidates_are_ambiguous(tmp_path):
    path = save(tmp_path, "v7", {"before": last(links()), "after": last(links())})
    with pytest.raises(InputError, match=r"could be before\.dfbs_ris or after\.dfbs_ris"):
        read_channels(path)
    assert_holds(read_channels(path, {"dfbs_ris": "after.dfbs_ris"}), links())


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize(
    ("value", "name", "message"),
    [
        (np.zeros((2, 5)), "Y", r"there is no variable Y\. It holds:"),
        (np.zeros((5, 2)), "X", r"X \(5 x 2\) has 2 elements, but dfbs_ris .* has 5.*users x elements.*:T or :H"),
        (np.zeros((2, 5, 4)), "X", r"realisations disagree: 3 in dfbs_ris .*, 4 in X"),
        (np.full((2, 5), np.nan), "X", r"X \(2 x 5\) holds NaN"),
        ([np.zeros((2, 5)), np.zeros((3, 5))], "X", "realisation 2 of X is 3 x 5"),
        ([np.zeros((2, 5))] * 3, "X{4}", "count from 1"),
        ([[np.zeros((2, 5))] * 2] * 3, "X", "cells within cells"),
        ({"a": np.zeros((2, 5))}, "X", "X is a struct, but an array of numbers was expected"),
        ("char", "X", "an array of numbers was expected"),
        (np.zeros((2, 5)), "X+1", "is no variable"),
    ],
)
def test_a_bad_variable_is_named_with_its_file_and_what_was_expected(tmp_path, version, value, name, message):
    path = save(tmp_path, version, {"dfbs_ris": last(links())["dfbs_ris"], "X": value})
    with pytest.raises(InputError, match=rf"channels\.mat: .*{message}"):
        read_channels(path, {"ris_users": name})


@pytest.mark.parametrize("version", ["npz", *VERSIONS])
@pytest.mark.parametrize("kept", [0, 0.02, 0.5, 0.97])
def test_a_cut_off_file_is_refused(tmp_path, version, kept):
    path = save(tmp_path, version, links(30) if version == "npz" else last(links(30)))
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(InputError, match=r"channels\.\w+.*(cut off|formats are)"):
        read_channels(path)


def test_a_missing_or_foreign_file_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"Cannot read .*absent\.mat"):
        read_channels(tmp_path / "absent.mat")
    (tmp_path / "text.mat").write_text("# Created by Octave\n" * 20)
    with pytest.raises(InputError, match="The formats are"):
        read_channels(tmp_path / "text.mat")


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_pickled_data_is_never_loaded(tmp_path):
    path = save(tmp_path, "npz", links() | {"ris_users": np.array([Trap(tmp_path / "sprung")])})
    with pytest.raises(InputError, match="ris_users is pickled data"):
        read_channels(path)
    assert not (tmp_path / "sprung").exists()


def test_an_array_past_the_limit_is_refused_from_its_header(tmp_path):
    with (
        zipfile.ZipFile(save(tmp_path, "npz", {"ris_users": np.zeros((1, 1))}), "a") as archive,
        archive.open("dfbs_ris.npy", "w") as file,
    ):
        np.lib.format.write_array_header_1_0(file, {"descr": "<c16", "fortran_order": False, "shape": (10**9, 64, 8)})
    with h5py.File(save(tmp_path, "v7.3", {"ris_users": np.zeros((1, 1))}), "r+") as file:
        file.create_dataset("dfbs_ris", (10**9, 8, 64), float, chunks=(1, 8, 64))
    for name in ("channels.npz", "channels.mat"):
        with pytest.raises(InputError, match=r"entries in dfbs_ris .* past the limit"):
            read_channels(tmp_path / name)


@pytest.mark.parametrize(("limit", "layout"), [("FILE_ENTRIES", "arrays"), ("FILE_BYTES", "cells")])
def test_a_v7_variable_past_the_limit_is_not_inflated(tmp_path, monkeypatch, limit, layout):
    path = save(tmp_path, "v7", LAYOUTS[layout](links()))
    monkeypatch.setattr(limits, limit, 20)
    monkeypatch.delattr(scipy.io, "loadmat")
    with pytest.raises(InputError, match="past the limit of 20"):
        read_channels(path)


def test_normalised_channels_get_a_warning(tmp_path):
    arrays = links()
    arrays["ris_users"] /= np.linalg.norm(arrays["ris_users"], axis=(1, 2), keepdims=True)
    with pytest.warns(ValidityWarning, match=r"normalised.*unlike ris_users \(-?0\.0 dB\)\. "):
        read_channels(save(tmp_path, "npz", arrays))
