"""Matrices as text in the ways that people save them, and random damage to such files."""

import time

import numpy as np

from isacsim import InputError
from isacsim.base.decoding import decoded
from isacsim.channel.touchstone import syntax
from isacsim.channel.touchstone.conversion import converted
from tests.touchstone_writer import touchstone

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
STYLES = {
    "MATLAB": "{0.real:.17e}{0.imag:+.17e}i",
    "NumPy": " ({0.real:.17e}{0.imag:+.17e}j)",
    "old NumPy": "({0.real:.17e}+{0.imag:.17e}j)",
    "Excel": "{0.real:.17E}{0.imag:+.17E}i",
}
OCTAVE_WORKSPACE = """
dfbs_ris = reshape(1:24, 3, 2, 4) * (1 + 2i) / 8192; ris_users = {single([1 2 3; 4 5 6]) / 1024};
dfbs_users = sparse([1 2], [2 1], [1i 2] / 1e4); s.eye = eye(2) / 1e3;
s.text = "a\\n# name: dfbs_users\\n# type: matrix\\n";
runs = struct('h', {[1 2 3] / 1e3, [4 5 6] / 1e3}); names = ['ab'; 'cd']; flags = [true false]; whole = int8([1 2]);
steps = 1:3; nothing = []; global power_w; power_w = 2;
"""
_PIECES = [
    b"\n",
    b"\r",
    b",",
    b";",
    b"\t",
    b" ",
    b'"',
    b"(",
    b")",
    b"+",
    b"-",
    b"e",
    b"i",
    b".",
    b"#",
    b"\0",
    b"\xff\xfe",
    b"0",
]
_PIECES += [
    b"nan",
    b"1e999",
    b"9" * 17,
    b"# ndims: 3\n",
    b"# length: 9\n",
    b"sep=;\n",
    b"# name: x\n# type: cell\n",
    b"sparse ",
]


def as_text(matrix, separator=",", style="MATLAB", decimal=".", newline="\n", title=""):
    form = STYLES[style] if np.iscomplexobj(matrix) else "{0:.17e}"
    quote = '"' * (separator == decimal)
    lines = [separator.join(quote + form.format(x).replace(".", decimal) + quote for x in row) for row in matrix]
    return newline.join([*[title] * bool(title), *lines, ""])


def mutated(rng, raw):
    data = bytearray(raw)
    for _ in range(rng.integers(1, 5)):
        at, kind = int(rng.integers(len(data) + 1)), rng.integers(6)
        span = slice(at, at + int(rng.integers(1, 30)))
        if kind == 0:
            del data[span]
        elif kind == 1:
            data[at:at] = data[span] * int(rng.integers(1, 200))
        elif kind == 2:
            data[at : at + 1] = rng.bytes(1)
        elif kind == 3 and rng.random() < 0.3:
            del data[at:]
        else:
            data[at : at + int(kind == 4)] = _PIECES[rng.integers(len(_PIECES))]
    return bytes(data)


def fuzz(read, samples, count, seed=0):
    """How many damaged samples were read, how many refused, and the longest time. Any other error is raised."""
    rng, refused, longest = np.random.default_rng(seed), 0, 0.0
    for number in range(count):
        raw, began = mutated(rng, samples[number % len(samples)]), time.perf_counter()
        try:
            read(raw)
        except InputError:
            refused += 1
        longest = max(longest, time.perf_counter() - began)
    return count - refused, refused, longest


def matrix_samples():
    matrix = np.array([[1 + 2j, -3e-3j, 0.5], [4, 5 - 6j, 7e-9]])
    texts = [as_text(matrix, mark, style) for mark, style in zip(",;\t ", STYLES, strict=True)]
    texts += [
        as_text(matrix.real, ";", decimal=",", title="Kanal G;;"),
        ",0,1\n0,0.5,0.25\n1,1e-3,2\n",
        "1 + 2i  3 - 4i",
    ]
    return [text.encode() for text in texts] + [texts[0].encode("utf-16")]


def read_octave_text(raw):
    """Parse it, and open every array that is within the size limit."""
    from isacsim.files.channels.formats.octave_text import parse

    waiting = list(parse(raw).values())
    for entry in waiting:
        if entry.kind == "array" and np.prod([max(size, 1) for size in entry.shape], dtype=float) <= 2**20:
            entry.open()
        elif entry.kind in ("struct", "cells"):
            waiting += list(entry.open().values()) if entry.kind == "struct" else entry.open()


def touchstone_samples():
    scattering = np.full((3, 2, 2), 0.2 + 0.1j)
    texts = [touchstone([1e9, 2e9, 3e9], scattering, version, "Y", has_noise=True) for version in ("1.1", "2.0")]
    return [text.encode() for text in (*texts, "# GHz S DB\n1 -9 0 -9 0 -9 0 -9 0\n! Port Impedance 50 1 50 2\n")]


def read_touchstone(raw):
    return converted(syntax.parse(decoded(raw), 2))
