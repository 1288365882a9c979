"""The formats of channel files, one in each file. Content decides which a file is, but for Touchstone."""

from pathlib import Path

from isacsim.base.errors import InputError
from isacsim.files.channels.entries import Format
from isacsim.files.channels.formats.hdf5 import HDF5
from isacsim.files.channels.formats.matlab_v4 import MATLAB_V4
from isacsim.files.channels.formats.matlab_v5 import MATLAB_V5
from isacsim.files.channels.formats.matlab_v73 import MATLAB_V73
from isacsim.files.channels.formats.numpy_files import NPY, NPZ
from isacsim.files.channels.formats.octave_hdf5 import OCTAVE_HDF5
from isacsim.files.channels.formats.octave_text import OCTAVE_TEXT
from isacsim.files.channels.formats.text_matrix import TEXT_MATRIX
from isacsim.files.channels.formats.torch_file import TORCH

# The first that recognises a file reads it.
FORMATS = (NPY, TORCH, NPZ, MATLAB_V5, MATLAB_V73, OCTAVE_HDF5, HDF5, MATLAB_V4, OCTAVE_TEXT, TEXT_MATRIX)
_HEAD_BYTES = 2**16


def format_of(path: Path, touchstone: Format) -> Format:
    """The format of a file: `touchstone` as this call reads those, or another. Any other file is refused."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    for found in (touchstone, *FORMATS):
        if found.recognises(path, head):
            return found
    names = "; ".join(sorted((each.name for each in (touchstone, *FORMATS)), key=str.lower))
    raise InputError(
        f"it is {'in no format that isacsim reads' if head else 'empty or cut off'}. The formats are: {names}."
    )
