"""What a Touchstone file holds, in every form that the standard and real solvers give it."""

import json
import warnings

import numpy as np
import pytest
import skrf
from hypothesis import given, settings
from hypothesis import strategies as st

from isacsim import OFDM, Diagonal, InputError, Scenario, Touchstone, ValidityWarning, read_channels, simulate
from tests.hardware import passive_matrix, shadowed
from tests.text_files import fuzz, read_touchstone, touchstone_samples
from tests.touchstone_writer import UNITS, data_lines, impedance_of, scattering_for, touchstone

HEAD = "# GHz S RI R 50\n"
VERSION_2 = "[Version] 2.0\n" + HEAD + "[Number of Ports] 2\n[Two-Port Data Order] 12_21\n"
PORTS = {"antennas": "1", "users": "2", "elements": "3-4"}


def rows(*ghz, s11=0.3):
    return "".join(f"{f} {s11} 0 0.1 0 0.1 0 0.2 0\n" for f in ghz)


def saved(folder, text, name="a.s2p"):
    (folder / name).write_text(text)
    return folder / name


@st.composite
def forms(draw):
    version, kind = draw(st.sampled_from(["1.0", "1.1", "2.0", "2.1"])), draw(st.sampled_from("SZYHG"))
    ports = 2 if kind in "HG" else draw(st.sampled_from([1, 2, 2, 3, 5, 9]))
    references = draw(st.lists(st.sampled_from([1, 25.5, 50, 75, 377]), min_size=ports, max_size=ports))
    # A reciprocal network's H and G are not symmetric.
    layouts = ["Full"] if version < "2" or kind in "HG" else ["Full", "Lower", "Upper"]
    return {
        "version": version,
        "kind": kind,
        "form": draw(st.sampled_from(["RI", "MA", "DB"])),
        "unit": draw(st.sampled_from(list(UNITS))),
        "references": references[:1] * ports if version == "1.0" else references,
        "layout": draw(st.sampled_from(layouts)),
        "order": "21_12" if version < "2" else draw(st.sampled_from(["12_21", "21_12"])),
        "shuffle": draw(st.permutations(range(4))),
        "has_noise": draw(st.booleans()),
    }


@settings(max_examples=600)
@given(forms(), st.integers(1, 4), st.integers(0, 999), st.sampled_from([str, str.lower, str.upper]))
def test_a_passive_network_reads_back_from_every_version_format_layout_and_reference(
    tmp_path_factory, form, count, seed, case
):
    ports, hertz = len(form["references"]), 1e9 * np.arange(1, count + 1)
    scattering = passive_matrix(np.random.default_rng(seed), count, ports, reciprocal=form["layout"] != "Full")
    name = "a.ts" if form["version"] > "2" and seed % 2 else f"a.s{ports}p"
    file = Touchstone(saved(tmp_path_factory.getbasetemp(), case(touchstone(hertz, scattering, **form)), name))
    np.testing.assert_allclose(file.frequencies_hz, hertz)
    np.testing.assert_allclose(file.scattering_matrix(hertz), scattering, atol=1e-9)


@pytest.mark.parametrize("name", ["tee.s3p", "ntwk1.s2p", "ring slot.s2p", "ring slot measured.s1p"])
def test_the_samples_of_scikit_rf_read_as_that_library_reads_them(name):
    path = f"{skrf.data.pwd}/{name}"
    (theirs := skrf.Network()).read_touchstone(path)
    theirs.renormalize(50)
    np.testing.assert_allclose(Touchstone(path).scattering_matrix(theirs.f), theirs.s, atol=1e-8)


@pytest.mark.parametrize("waves", [None, "traveling", "power", "pseudo"])
@pytest.mark.parametrize("is_matrix", [False, True])
def test_complex_port_impedances_in_comments_are_read_with_their_own_waves(tmp_path, waves, is_matrix):
    scattering, lines = passive_matrix(np.random.default_rng(0), 2, 3), ["! Exported from HFSS", "# GHz S MA"]
    lines += [f"! S-parameter uses the {waves} definition"] * bool(waves)
    for ghz, each in enumerate(scattering, 1):
        references = np.array([48 + 5j, 52 - 4j, 300 + 20j]) * ghz
        numbers = [f"{x.real} {x.imag}" for x in (np.diag(references).ravel() if is_matrix else references)]
        lines += data_lines(ghz, scattering_for(impedance_of(each), references, waves or "traveling"), "MA")
        lines += ["! Gamma ! 0 50 0 50", "! 0 50", f"! Port Impedance{numbers[0]}", "!  " + " ".join(numbers[1:]), ""]
    found = Touchstone(saved(tmp_path, "\n".join(lines), "a.s3p")).scattering_matrix([1e9, 2e9])
    np.testing.assert_allclose(found, scattering, atol=1e-10)


@pytest.mark.parametrize(
    "text",
    [
        HEAD + rows(2.3, 2.35, 2.35, 2.5),
        HEAD + rows(2.0, 2.2, 2.1, 2.5),
        HEAD + rows(2.5, 2.4, 2.3),
        "! Port impedance 50 ohm\n" + HEAD + rows(2.4) + "! Port impedance 50 ohm\n",
        "# GHz RI R 50\n" + rows(2.4),
        "#RI\n# MHz Z DB\n" + rows(2.4),
        rows(2.4),
        "# GHz S RI\n" + rows(1) + "! Port Impedance 0 30 0 30\n" + rows(2.4) + "! Port Impedance 50 0 50 0\n",
        HEAD + "0" + " nan" * 8 + "\n" + rows(2.3, 2.5),
        "# GHz S RI R75\n2.4 0.106382979 0 0 0 0 0 0 0\n",
        "# GHz S DB R 50\n2.4 -10.457575 0 -inf 0 -inf 0 -inf 0\n",
        HEAD + rows(2.4).replace(".", ","),
        HEAD + rows(2.4).replace(" ", ","),
        HEAD + "2.4 3D-1 0 0.1 0 ! first half\n0.1 0 0.2 0\n",
    ],
)
def test_an_ordinary_file_is_read(tmp_path, text):
    assert Touchstone(saved(tmp_path, text)).scattering_matrix(2.4e9)[0, 0] == pytest.approx(0.3, abs=1e-6)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (VERSION_2 + "[Mixed-Mode Order] D1,2 C1,2\n[Network Data]\n" + rows(2.4), "mixed-mode"),
        (VERSION_2 + "[Number of Frequencies] 5\n[Network Data]\n" + rows(2.4), "declares 5 frequencies, but holds 1"),
        (VERSION_2 + "[Number of Sparse Labels] 2\n" + rows(2.4), "keyword .number of sparse labels"),
        (VERSION_2 + "[Matrix Format] Diagonal\n" + rows(2.4), "full or lower or upper"),
        (VERSION_2 + "[Reference] 50 50 50\n[Network Data]\n" + rows(2.4), "one for each of its 2 ports"),
        ("# GHz S RI R 0\n" + rows(2.4), "positive reference"),
        ("# GHz T RI\n" + rows(2.4), "unknown option 't' on line 1"),
        (HEAD + rows(2.3, 2.4)[:-5], "cut off"),
        (HEAD + "2.4 0.1 0\n" * 2 + "2.4 0.1 0 0.1\n" + rows(2.4), "do not end with line 4"),
        (HEAD + rows(2.4).replace("0.2", "O.2"), "line 2 has"),
        (HEAD + rows(2.3, 2.4) + rows(2.3, 2.4, s11=0.6), "matrices that disagree"),
        (HEAD + rows(2.3) + "! Port Impedance 50 0 50 0\n" + rows(2.4), "not at every frequency"),
        (HEAD + rows(2.4) + "! Port Impedance 0 30 50 0\n", "cut-off"),
        (HEAD + rows(2.4) + "! Port Impedance 50 0 9 0 9 0 50 0\n", "impedances that couple"),
        (HEAD + rows(2.3) + "2.5" + " nan" * 8, "needed at 2.5 GHz, but there it holds NaN"),
        ("# GHz Z RI R 50\n2.4 -1 0 0 0 0 0 -1 0\n", "NaN or infinite"),
    ],
)
def test_a_file_that_cannot_be_read_soundly_is_refused_by_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        Touchstone(saved(tmp_path, text)).scattering_matrix(2.4e9)


def test_a_damaged_file_is_read_or_refused_and_never_crashes():
    assert all(fuzz(read_touchstone, touchstone_samples(), 1500)[:2])


@pytest.mark.parametrize("gain_db", [0.001, 0.2])
def test_a_barely_active_network_is_made_passive_with_a_warning_that_says_by_how_much(tmp_path, gain_db):
    passive = passive_matrix(np.random.default_rng(0), 1, 5, norm=1)
    path = saved(tmp_path, touchstone([2.4e9], passive * 10 ** (gain_db / 20)), "a.s5p")
    with pytest.warns(ValidityWarning, match=f"amplifies some wave by {gain_db} dB"):
        found = Touchstone(path).scattering_matrix(2.4e9)
    left, values, right = np.linalg.svd(passive[0] * 10 ** (gain_db / 20))
    np.testing.assert_allclose(found, left * values.clip(max=1) @ right, atol=1e-10)
    with pytest.warns(ValidityWarning, match="slightly active") as caught:
        result = simulate(Scenario(shadowed(element=Touchstone(path)), {"D": Diagonal()}, frames=1, trials=1))
    assert json.loads(result.warnings) == [str(each.message) for each in caught]


def room(folder, hertz, *lengths_m):
    """Two antennas and two elements, with a path of each length between them."""
    links = sum(0.01 * np.exp(-2j * np.pi * np.asarray(hertz) * length / 299792458) for length in lengths_m)
    scattering = links[:, None, None] * np.kron([[0, 1], [1, 0]], np.ones((2, 2))) + 0.5 * np.eye(4)
    return saved(folder, touchstone(hertz, scattering), "room.s4p"), links


@pytest.mark.parametrize("length_m", [0.1, 4, 10, 14])
@pytest.mark.parametrize("hertz", [np.linspace(2.3e9, 2.5e9, 21), np.geomspace(2.3e9, 2.5e9, 22)], ids=["even", "log"])
def test_a_delayed_link_keeps_its_size_and_phase_between_the_files_frequencies(tmp_path, length_m, hertz):
    band = OFDM(190e6, 64)
    expected = room(tmp_path, 2.4e9 + band.offsets_hz, length_m)[1]
    path = room(tmp_path, hertz, length_m)[0]
    channels = read_channels(path, ports=PORTS, carrier_hz=2.4e9, band=band, noise_figure_db=7)
    np.testing.assert_allclose(channels.dfbs_ris[:, 0, 0], expected, rtol=1e-6)


def test_a_reflection_that_passes_through_zero_is_not_taken_for_a_delay(tmp_path):
    hertz = np.linspace(1e9, 2e9, 6)
    path = saved(tmp_path, touchstone(hertz, (hertz / 1e9 - 1.5)[:, None, None] + 0j), "a.s1p")
    np.testing.assert_allclose(Touchstone(path).scattering_matrix([1.5e9, 1.55e9])[:, 0, 0], [0, 0.05], atol=1e-12)


@settings(max_examples=150)
@given(st.lists(st.floats(0, 24), min_size=1, max_size=3), st.integers(1, 18))
def test_an_interpolated_link_is_near_the_truth_or_else_comes_with_a_warning(tmp_path_factory, lengths_m, place):
    folder, hertz = tmp_path_factory.getbasetemp(), np.linspace(2.3e9, 2.5e9, 21)
    (expected,) = room(folder, [hertz[place] + 5e6], *lengths_m)[1]
    with warnings.catch_warnings(record=True, action="always") as caught:
        channels = read_channels(room(folder, hertz, *lengths_m)[0], ports=PORTS, carrier_hz=hertz[place] + 5e6)
    if not any("too coarse" in str(each.message) for each in caught):
        assert abs(channels.dfbs_ris[0, 0] - expected) < 0.15 * abs(expected)


@pytest.mark.parametrize(("count", "lengths_m"), [(21, [20]), (21, [2, 13]), (2, [0.5])])
def test_too_coarse_a_sweep_is_named_between_its_frequencies_and_not_on_them(tmp_path, count, lengths_m):
    path = room(tmp_path, np.linspace(2.3e9, 2.5e9, count), *lengths_m)[0]
    read_channels(path, ports=PORTS, carrier_hz=2.3e9)
    with pytest.warns(ValidityWarning, match="too coarse"):
        channels = read_channels(path, ports=PORTS, carrier_hz=2.405e9)
    assert "too coarse" in simulate(Scenario(channels, {"D": Diagonal()})).warnings
