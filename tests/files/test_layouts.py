import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from isacsim import InputError, ValidityWarning, read_channels
from isacsim.channel.shapes import LINK_AXES
from tests.draws import gaussian
from tests.files.test_reading import Trap, assert_holds, for_scipy, links, save
from tests.mat73 import save73
from tests.text_files import as_text
from tests.tools import octave


def hdf5(path, variables):
    with h5py.File(path, "w") as file:
        file.create_group("run-1/links").update(variables)


def tensors(variables):
    return {
        name: [torch.tensor(c) for c in x] if isinstance(x, list) else torch.tensor(x) for name, x in variables.items()
    }


def with_file(write):
    def save_as(path, variables):
        with path.open("wb") as file:
            write(file, variables)

    return save_as


# Those that hold several variables: how to write them, and whether they have cells.
WRITERS = {
    "npz": (with_file(lambda file, x: np.savez(file, **x)), False),
    "pt": (lambda path, x: torch.save(tensors(x), path), True),
    "old pt": (lambda path, x: torch.save(tensors(x), path, _use_new_zipfile_serialization=False), True),
    "hdf5": (hdf5, False),
    "v5": (with_file(lambda file, x: scipy.io.savemat(file, for_scipy(x))), True),
    "v7.3": (save73, True),
}
# An older torch has its .pt files refused.
READS_PT = torch.__version__ >= "2.10"
WRITERS = {kind: writer for kind, writer in WRITERS.items() if READS_PT or "pt" not in kind}


def scrambled(rng, name, link, has_cells):
    """A link [realisations, rows, columns] in a random layout, and its axes."""
    axes = ["realisations", *LINK_AXES[name]]
    if rng.random() < 0.4:
        link, axes = np.stack([link.real, link.imag]), ["parts", *axes]
    if rng.random() < 0.4:
        pick = int(rng.integers(2))
        link, axes = np.stack([link * (n == pick) for n in range(2)]), [pick + 1, *axes]
    order = rng.permutation(len(axes))
    link, axes = link.transpose(order), [axes[n] for n in order]
    for place in reversed(range(len(axes))):
        if link.shape[place] == 1 and len(axes) > 1 and rng.random() < 0.5:
            link, axes = link.take(0, place), axes[:place] + axes[place + 1 :]
    if has_cells and link.ndim > 2 and rng.random() < 0.4:
        return [np.ascontiguousarray(cell) for cell in np.moveaxis(link, -1, 0)], axes
    return np.ascontiguousarray(link), axes


def random_set(seed, has_cells):
    rng = np.random.default_rng(seed)
    arrays = links(*rng.integers(1, 4, 5))
    stored = {name: scrambled(rng, name, link, has_cells) for name, link in arrays.items()}
    return arrays, {name: x for name, (x, _) in stored.items()}, {name: axes for name, (_, axes) in stored.items()}


@settings(max_examples=120)
@given(st.integers(0, 2**32), st.sampled_from([*WRITERS, "npy"]), st.booleans())
def test_any_layout_in_any_format_reads_back_exactly(tmp_path_factory, seed, kind, as_one_text):
    folder = tmp_path_factory.mktemp("layout")
    arrays, variables, axes = random_set(seed, kind != "npy" and WRITERS[kind][1])
    axes = {name: ",".join(map(str, each)).upper() if as_one_text else each for name, each in axes.items()}
    paths = [folder / f"{name}.NPY" for name in variables] if kind == "npy" else folder / "no suffix"
    if kind == "npy":
        for path, values in zip(paths, variables.values(), strict=True):
            with_file(np.save)(path, values)
    else:
        WRITERS[kind][0](paths, variables)
    assert_holds(read_channels(paths, axes=axes), arrays)


def test_any_layout_that_octave_writes_reads_back_exactly(tmp_path):
    sets = [random_set(seed, True) for seed in range(25)]
    for number, (_, variables, _) in enumerate(sets):
        WRITERS["v5"][0](tmp_path / f"{number}.mat", variables)
    script = """for n = 0:24, x = load(sprintf('%d.mat', n));
        for kind = {'-text', '-hdf5', '-v6'}, save(kind{1}, sprintf('%d%s', n, kind{1}), '-struct', 'x'); end, end"""
    octave(script, tmp_path)
    for number, (arrays, _, axes) in enumerate(sets):
        for kind in ("-text", "-hdf5", "-v6"):
            assert_holds(read_channels(tmp_path / f"{number}{kind}", axes=axes), arrays)


@given(
    st.integers(1, 3),
    st.integers(1, 3),
    st.sampled_from(["v4", "sparse v4", "sparse v5", "sparse npz", "csv"] + ["sparse pt"] * READS_PT),
)
def test_matrices_read_back_from_the_formats_that_hold_nothing_else(tmp_path_factory, rows, columns, kind):
    folder, arrays = tmp_path_factory.mktemp("matrices"), {n: x[0] for n, x in links(1, 3, rows, columns).items()}
    for name, x in arrays.items():
        held, path = scipy.sparse.csc_array(x) if "sparse" in kind else x, folder / f"{name}.npz"
        if kind == "csv":
            path.write_text(as_text(x))
        elif kind == "sparse npz":
            scipy.sparse.save_npz(path, held)
        elif kind == "sparse pt":
            torch.save(torch.tensor(x).to_sparse(), path)
        else:
            scipy.io.savemat(path, {"x": held}, appendmat=False, format=kind[-1])
    assert_holds(read_channels(sorted(folder.iterdir())), arrays)


def test_a_sparse_matrix_of_v73_is_read_and_its_dense_size_is_limited(tmp_path):
    matrix = scipy.sparse.csc_array([[0, 1e-3, 0], [2e-3, 0, 0]])
    with h5py.File(save(tmp_path, "v7.3", {"dfbs_ris": np.full((3, 1), 1e-3)}), "r+") as file:
        for name, rows in (("ris_users", 2), ("huge", 10**9)):
            file.create_group(name).update({"data": matrix.data, "ir": matrix.indices, "jc": matrix.indptr})
            file[name].attrs.update({"MATLAB_class": np.bytes_("double"), "MATLAB_sparse": rows})
    assert_holds(
        read_channels(tmp_path / "channels.mat", axes={"ris_users": "users,elements"}), {"ris_users": matrix.toarray()}
    )
    with pytest.raises(InputError, match=r"huge \(1000000000 x 3\) .* past the limit"):
        read_channels(tmp_path / "channels.mat", {"ris_users": "huge"})


def test_plain_hdf5_is_read_as_written_and_no_link_is_followed(tmp_path):
    arrays = links(4, 4, 4, 4)
    hdf5(tmp_path / "c.h5", arrays)
    assert_holds(read_channels(tmp_path / "c.h5"), arrays)
    assert_holds(read_channels(tmp_path / "c.h5", {"dfbs_ris": "/run-1/links/dfbs_ris"}), arrays)
    with h5py.File(tmp_path / "outer.h5", "w") as file:
        file["dfbs_ris"], file["ris_users"] = h5py.ExternalLink("c.h5", "run-1/links/dfbs_ris"), arrays["ris_users"]
    with pytest.raises(InputError, match="dfbs_ris is a link, which is never followed"):
        read_channels(tmp_path / "outer.h5")


def test_nothing_in_a_pt_or_npy_file_is_unpickled(tmp_path):
    torch.save({"dfbs_ris": Trap(tmp_path / "sprung")}, tmp_path / "c.pt")
    np.save(tmp_path / "dfbs_ris.npy", np.array([Trap(tmp_path / "sprung")]))
    for name in ("c.pt", "dfbs_ris.npy"):
        with pytest.raises(InputError, match="pickled" if READS_PT or "npy" in name else "upgrade"):
            read_channels(tmp_path / name, {"ris_users": "dfbs_ris"})
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize("version", ["2.6.0", "2.9.1+cpu"])
def test_a_pt_file_is_not_opened_by_a_torch_whose_safe_loader_is_unsafe(tmp_path, monkeypatch, version):
    torch.save(tensors(links()), tmp_path / "c.pt")
    monkeypatch.setattr(torch, "__version__", type(torch.__version__)(version))
    monkeypatch.delattr(torch, "load")
    with pytest.raises(InputError, match=r"GHSA-63cw-57p8-fm3p.*upgrade to torch 2\.10"):
        read_channels(tmp_path / "c.pt")


@pytest.mark.parametrize("kind", [*WRITERS, "v4", "npy"])
@pytest.mark.parametrize("kept", [0.3, 0.97])
def test_a_cut_file_of_any_format_is_named(tmp_path, kind, kept):
    path, arrays = tmp_path / "dfbs_ris.bin", {name: x[0] for name, x in links(1, 50).items()}
    others = {
        "v4": lambda file, x: scipy.io.savemat(file, x, format="4"),
        "npy": lambda file, x: np.save(file, x["dfbs_ris"]),
    }
    (with_file(others[kind]) if kind in others else WRITERS[kind][0])(path, arrays)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(InputError, match=r"dfbs_ris\.bin.*cut off"):
        read_channels(path, {"ris_users": "dfbs_ris:T"})


def test_deepmimos_and_sionnas_own_axes_load_with_their_gain(tmp_path):
    g, h = (1e-4 * gaussian(np.random.default_rng(0), *shape) for shape in [(1, 6, 4, 3), (2, 1, 1, 6, 5, 3)])
    axes = {"dfbs_ris": "1,elements,antennas,2", "ris_users": "users,1,1,elements,frames,2"}
    channels = read_channels(
        save(tmp_path, "npz", {"dfbs_ris": g, "ris_users": h}), axes=axes, gains_db={"dfbs_ris": 20}
    )
    assert channels.batch_shape == (1, 5)
    np.testing.assert_allclose(channels.dfbs_ris[0, 3], 10 * g[0, :, :, 1])
    np.testing.assert_array_equal(channels.ris_users[0, 3], h[:, 0, 0, :, 3, 1])


@pytest.mark.parametrize(("name", "sign"), [("re+1j*im", 1), ("re + im*1i", 1), ("(re-j*im)", -1), ("re+1j*im:H", -1)])
def test_parts_that_are_stored_apart_are_joined(tmp_path, name, sign):
    g, h, *_ = links(1, 3, 3).values()
    path = save(tmp_path, "v7", {"re": g[0].real, "im": g[0].imag, "ris_users": h[0]})
    expected = g[0].real + sign * 1j * g[0].imag
    assert_holds(read_channels(path, {"dfbs_ris": name}), {"dfbs_ris": expected.T if ":H" in name else expected})


def test_a_grid_of_cells_has_its_axes_named(tmp_path):
    g, h, *_ = links().values()
    grid = np.empty((2, 3), object)
    for user, realisation in np.ndindex(2, 3):
        grid[user, realisation] = h[realisation, user][:, None]
    scipy.io.savemat(tmp_path / "c.mat", {"dfbs_ris": g[0], "ris_users": grid})
    assert_holds(
        read_channels(tmp_path / "c.mat", axes={"ris_users": "elements,1,users,realisations"}), {"ris_users": h}
    )


@pytest.mark.parametrize("version", ["npz", "v7"])
@pytest.mark.parametrize("shape", [(1, 1), (3, 1), (1, 2), (3, 2)])
def test_a_stored_loss_applies_to_each_realisation_and_user(tmp_path, version, shape):
    arrays, loss = links(), 20.0 * np.arange(1, np.prod(shape) + 1).reshape(shape)
    stored = {name: np.moveaxis(x, 0, -1) if version == "v7" else x for name, x in (arrays | {"PL": loss}).items()}
    channels = read_channels(save(tmp_path, version, stored), gains_db={"ris_users": "-PL"})
    np.testing.assert_allclose(channels.ris_users, arrays["ris_users"] * 10 ** (-loss / 20)[..., None])


def test_a_gain_that_fits_two_axes_needs_its_own_named(tmp_path):
    path = save(tmp_path, "npz", links(2) | {"g": [0, -20]})
    with pytest.raises(InputError, match="ambiguous, give --axes ris_users_gain_db="):
        read_channels(path, gains_db={"ris_users": "g"})
    channels = read_channels(path, gains_db={"ris_users": "g"}, axes={"ris_users_gain_db": "users"})
    np.testing.assert_allclose(channels.ris_users, links(2)["ris_users"] * [[1], [0.1]])


def test_a_name_in_two_files_needs_the_stem(tmp_path):
    g, h, *_ = links().values()
    np.savez(tmp_path / "a.npz", H=g, note=1)
    np.savez(tmp_path / "b.npz", H=h, note=2)
    paths = [tmp_path / "a.npz", tmp_path / "b.npz"]
    with pytest.raises(InputError, match=r"in several files, so write a\.H or b\.H"):
        read_channels(paths, {"dfbs_ris": "H", "ris_users": "b.H"})
    assert_holds(read_channels(paths, {"dfbs_ris": "a.H", "ris_users": "b.H"}), {"dfbs_ris": g, "ris_users": h})


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ("users,elements", r"channels\.npz: .* ris_users \(3 x 2 x 5\): it has 3 axes"),
        ("realisations,users,elements,1", "it has 3 axes"),
        ("4,users,elements", "axis 1 has no index 4"),
        ("0,users,elements", "counts from 1"),
        ("realisations,parts,elements", "axis of 2 in a real array"),
        ("realisations,antennas,elements", "ris_users has no axis 'antennas'"),
        ("realisations,users,elments", "Is it elements"),
        ("users,users,elements", "name users twice"),
        ("realisations,frames,elements", "one or the other"),
        ("frames,users,elements", "another link has two"),
    ],
)
def test_axes_that_do_not_fit_are_named(tmp_path, axes, message):
    with pytest.raises(InputError, match=message):
        read_channels(save(tmp_path, "npz", links()), axes={"ris_users": axes})


def _draw(*shape):
    return 1e-3 * gaussian(np.random.default_rng(0), *shape)


@pytest.mark.parametrize(
    ("version", "stored", "mapping", "flags", "sizes"),
    [
        ("npz", (_draw(9, 6, 4), _draw(9, 6)), {}, ["ris_users=realisations,elements"], (9, 6, 4, 1)),
        (
            "v7",
            (_draw(6, 20), _draw(6, 20)),
            {"ris_users": "ris_users:T"},
            ["dfbs_ris=elements,realisations", "ris_users=elements,realisations"],
            (20, 6, 1, 1),
        ),
        (
            "npz",
            (_draw(9, 2, 6, 4).real, _draw(9, 2, 1, 6).real),
            {},
            ["dfbs_ris=realisations,parts,elements,antennas", "ris_users=realisations,parts,users,elements"],
            (9, 6, 4, 1),
        ),
    ],
)
def test_a_suspect_layout_warns_with_the_axes_that_settle_it(tmp_path, version, stored, mapping, flags, sizes):
    path = save(tmp_path, version, dict(zip(LINK_AXES, stored, strict=False)))
    with pytest.warns(ValidityWarning) as caught:
        read_channels(path, mapping)
    assert len(caught) == 1
    assert all(f"--axes {flag}" in str(caught[0].message) for flag in flags)
    channels = read_channels(path, mapping, axes=dict(flag.split("=") for flag in flags))
    assert (*channels.batch_shape, channels.elements, channels.antennas, channels.users) == sizes


def test_swapped_and_misspelt_links_warn_with_the_mapping(tmp_path):
    path = save(tmp_path, "v7", {"H": _draw(16, 1, 3), "G": _draw(1, 16, 3), "DFBS_user": _draw(1, 1, 3)})
    with pytest.warns(ValidityWarning, match="swapped.*--map dfbs_ris=H --map ris_users=G"):
        read_channels(path, {"dfbs_ris": "G", "ris_users": "H", "dfbs_users": None})
    with pytest.warns(ValidityWarning, match="--map dfbs_users=DFBS_user"):
        read_channels(path, {"dfbs_ris": "H", "ris_users": "G"})
    assert read_channels(path, {"dfbs_ris": "H", "ris_users": "G", "dfbs_users": "DFBS_user"}).dfbs_users.any()
