"""The text parsers on 100,000 damaged files each: `python -m benchmarks.fuzz`. It needs GNU Octave."""

import tempfile
from pathlib import Path

from isacsim.files.channels.formats.text_matrix import parse
from tests.text_files import (
    OCTAVE_WORKSPACE,
    fuzz,
    matrix_samples,
    read_octave_text,
    read_touchstone,
    touchstone_samples,
)
from tests.tools import octave

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        octave(OCTAVE_WORKSPACE + "f = @(x) x + steps; save sample", folder)
        workspace = Path(folder, "sample").read_bytes()
    for name, read, samples in (
        ("CSV", parse, matrix_samples()),
        ("Octave text", read_octave_text, [workspace]),
        ("Touchstone", read_touchstone, touchstone_samples()),
    ):
        print("{}: {:,} read and {:,} refused, the slowest in {:.3f} s".format(name, *fuzz(read, samples, 100_000)))
