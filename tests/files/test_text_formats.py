import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from isacsim import InputError, Scenario, ValidityWarning, read_channels, simulate
from isacsim.base import limits
from isacsim.files.channels.formats.text_matrix import parse
from tests.draws import gaussian
from tests.text_files import ENCODINGS, OCTAVE_WORKSPACE, STYLES, as_text, fuzz, matrix_samples, read_octave_text
from tests.tools import octave


@settings(max_examples=300)
@given(
    st.tuples(st.integers(1, 3), st.integers(1, 3)),
    st.booleans(),
    st.tuples(
        st.sampled_from(",;\t |"),
        st.sampled_from(list(STYLES)),
        st.sampled_from(".,"),
        st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    ),
    st.sampled_from(["", "Kanal für G", "# 3.5 GHz", "Channel at 28 GHz, run 2", "a,b,c"]),
    st.sampled_from(ENCODINGS),
)
def test_any_encoding_separator_and_line_end_gives_the_clean_matrix(shape, is_real, form, title, encoding):
    matrix = 1e-3 * gaussian(np.random.default_rng(shape), *shape)
    matrix = matrix.real if is_real else matrix
    found = parse(as_text(matrix, *form, title).encode(encoding)).matrix
    assert (found.shape, found.dtype) == (matrix.shape, matrix.dtype)
    np.testing.assert_array_equal(found, matrix)


@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("columns", [None, ["a", "b"]])
def test_what_pandas_and_numpy_write_loses_its_labels(tmp_path, index, columns):
    matrix = gaussian(np.random.default_rng(0), 3, 2)
    np.testing.assert_array_equal(
        parse(pd.DataFrame(matrix, columns=columns).to_csv(index=index).encode()).matrix, matrix
    )
    np.savetxt(tmp_path / "m", matrix, delimiter="," if index else " ", header="two\nlines")
    np.testing.assert_array_equal(parse((tmp_path / "m").read_bytes()).matrix, matrix)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("  1.5 + 2i   -3 - 4.25i\n", [[1.5 + 2j, -3 - 4.25j]]),
        ("1+i;-i;\n;;\n\u22122,5;1D-2;\n", [[1 + 1j, -1j], [-2.5, 0.01]]),
        ("0,001\n-0,025\n", [[0.001], [-0.025]]),
        ("sep=,\n1,5\n2,5\n", [[1, 5], [2, 5]]),
        ("sep=;\n1,5\n2,5\n", [[1.5], [2.5]]),
        (",A,B\nuser one,0.5,1\nuser two,2,3\n", [[0.5, 1], [2, 3]]),
        (",,0.5,1\n,,2,3\n", [[0.5, 1], [2, 3]]),
        ("1,0,0\n0,1,0\n", [[1, 0, 0], [0, 1, 0]]),
    ],
)
def test_typed_numbers_are_read_as_meant(text, expected):
    assert parse(text.encode()).matrix.tolist() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,5\n2,5\n", "decimal commas or separators: add a first line sep="),
        ("0,001,0,002\n", "commas both within numbers and between"),
        ("0.1,0.2,0.3\n0.4,0.5\n", "line 2 has 2 numbers, but the 1 rows before it have 3"),
        ("0.1,abc,0.3\n0.4,0.5,0.6\n", "line 1 has 'abc'"),
        ("#N/A,0.2\n0.4,0.5\n", "line 1 has '#N/A'"),
        ("0.1\t\t0.3\n0.4\t\t0.6\n", "line 1 has an empty cell"),
        ("0.1;0.2\n0.3;0.4\ntotal;0.6\n", "line 3 has 'total'"),
        ("1.234;0,5\n2;3\n", "which is no number"),
        ("(0.1,0.2) (0.3,0.4)\n", "which is no number"),
        ("__import__('os'),1.5\n1,2.5\n", "which is no number"),
    ],
)
def test_a_doubtful_text_is_refused_with_its_line(text, message):
    with pytest.raises(InputError, match=message):
        parse(text.encode())


def test_a_text_past_the_limit_is_refused_unread(tmp_path, monkeypatch):
    (tmp_path / "G.csv").write_text("0.5\n" * 20)
    monkeypatch.setattr(limits, "TEXT_BYTES", 50)
    with pytest.raises(InputError, match=r"G\.csv: Its length in bytes is 80, past the limit of 50"):
        read_channels(tmp_path / "G.csv")


@pytest.fixture(scope="module")
def workspaces(tmp_path_factory):
    folder = tmp_path_factory.mktemp("octave")
    octave(
        OCTAVE_WORKSPACE + "save -hdf5 hdf5; save -v7 v7; save -binary binary; f = @(x) x + steps; save text", folder
    )
    return folder


@pytest.mark.parametrize("name", ["text", "hdf5", "v7"])
def test_octaves_own_workspace_is_read_in_each_format(workspaces, name):
    channels = read_channels(workspaces / name, {"dfbs_targets": "s.eye"})
    expected = np.arange(1, 25).reshape(4, 2, 3).swapaxes(1, 2) * (1 + 2j) / 8192
    np.testing.assert_array_equal(channels.dfbs_ris, expected)
    np.testing.assert_array_equal(channels.ris_users[3], np.arange(1, 7).reshape(2, 3) / 1024)
    np.testing.assert_array_equal(channels.dfbs_users[0], [[0, 1e-4j], [2e-4, 0]])
    np.testing.assert_array_equal(channels.dfbs_targets[0], np.eye(2) / 1e3)
    assert channels.power_w == 2
    each = read_channels(
        workspaces / name,
        {"ris_users": "runs.h", "dfbs_users": None},
        axes={"dfbs_ris": "elements,antennas,1", "ris_users": "users,elements,realisations"},
    )
    np.testing.assert_array_equal(each.ris_users[:, 0], np.arange(1, 7).reshape(2, 3) / 1e3)


def test_octaves_binary_format_is_refused_with_the_list(workspaces):
    with pytest.raises(InputError, match=r"formats are: .*Octave text"):
        read_channels(workspaces / "binary")


def test_octave_text_that_is_cut_anywhere_never_gives_other_numbers(workspaces, tmp_path):
    whole, expected = (workspaces / "text").read_bytes(), read_channels(workspaces / "text")
    for kept in range(0, len(whole), 7):
        (tmp_path / "cut").write_bytes(whole[:kept])
        try:
            found = read_channels(tmp_path / "cut")
        except InputError:
            continue
        assert all(
            (getattr(found, name) == getattr(expected, name)).all() for name in ("dfbs_ris", "ris_users", "dfbs_users")
        )


def test_damaged_text_gives_a_result_or_an_input_error(workspaces):
    for read, samples in ((parse, matrix_samples()), (read_octave_text, [(workspaces / "text").read_bytes()])):
        passed, refused, _ = fuzz(read, samples, 1500)
        assert min(passed, refused) > 100


@pytest.mark.parametrize("column", [0, 2])
@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("separator", ",;\t")
def test_a_wholly_empty_outer_column_is_named_and_the_result_records_it(tmp_path, column, header, separator):
    feed = 1e-3 * gaussian(np.random.default_rng(0), 4, 3).real
    np.save(tmp_path / "ris_users.npy", np.full((1, 4), 1e-3j))
    files = [tmp_path / "dfbs_ris.csv", tmp_path / "ris_users.npy"]
    pd.DataFrame(feed, columns=["x", "y", "z"]).to_csv(files[0], index=False, header=header, sep=separator)
    assert read_channels(files).antennas == 3
    feed[:, column] = np.nan
    pd.DataFrame(feed, columns=["x", "y", "z"]).to_csv(files[0], index=False, header=header, sep=separator)
    with pytest.warns(ValidityWarning, match="wholly empty, and is read as 4 x 2"):
        channels = read_channels(files)
    assert "wholly empty" in simulate(Scenario(channels, {"no RIS": None})).warnings
