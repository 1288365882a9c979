"""What `torch.save` writes: a tensor, or dicts and lists of them. `weights_only` keeps it from running anything."""

import contextlib
import pickle
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch

from isacsim.base import limits
from isacsim.base.errors import InputError
from isacsim.files.channels.entries import UNNAMED, Entry, Format, array_entry

# Before this version, `weights_only` lets a crafted file corrupt memory.
_SAFE_TORCH = "2.10"
# The pickled number with which a file of torch's older, unzipped format begins.
_OLD_MAGIC = b"\x8a\x0a\x6c\xfc\x9c\x46\xf9\x20\x6a\xa8\x50\x19"


def _array(tensor: torch.Tensor) -> np.ndarray:
    tensor = tensor.detach().to_dense()
    wider = {torch.bfloat16: torch.float32, torch.complex32: torch.complex64}
    return tensor.to(wider.get(tensor.dtype, tensor.dtype)).numpy(force=True)


def _entry(value: Any) -> Entry:
    if isinstance(value, torch.Tensor):
        return Entry("array", tuple(value.shape), lambda: _array(value))
    if isinstance(value, int | float | complex):
        return array_entry(np.asarray(value, complex if isinstance(value, complex) else float))
    if isinstance(value, Mapping):
        return Entry("struct", (), lambda: {str(name): _entry(item) for name, item in value.items()})
    if isinstance(value, list | tuple):
        return Entry("cells", (1, len(value)), lambda: [_entry(item) for item in value])
    return Entry(f"of type {type(value).__name__}")


@contextlib.contextmanager
def _open(path: Path) -> Iterator[dict[str, Entry]]:
    if torch.__version__ < _SAFE_TORCH:
        raise InputError(
            f"torch {torch.__version__} can be made to run code from a .pt file (advisory GHSA-63cw-57p8-fm3p), so it "
            f"is not read: upgrade to torch {_SAFE_TORCH}, or save the tensors as .npz."
        )
    size = path.stat().st_size
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
    limits.at_most("Its length in bytes", size, limits.FILE_BYTES, "save it as .npz")
    try:
        with (
            path.open("rb") as file,
            warnings.catch_warnings(action="ignore"),
            torch.sparse.check_sparse_tensor_invariants(),
        ):
            entry = _entry(torch.load(file, map_location="cpu", weights_only=True))
    except pickle.UnpicklingError as error:
        raise InputError(
            "it holds pickled objects, which are never loaded, or is cut off: save tensors alone, or a dict of them."
        ) from error
    yield entry.open() if entry.kind == "struct" else {UNNAMED: entry}


def _recognises(path: Path, head: bytes) -> bool:
    if not head.startswith(b"PK\x03\x04"):
        return head.startswith(b"\x80") and _OLD_MAGIC in head[:32]
    with zipfile.ZipFile(path) as archive:
        return any(name.endswith("/data.pkl") for name in archive.namelist())


TORCH = Format(".pt tensors and dicts", _recognises, _open)
