"""Compiled kernels on disk. Numba stores them, and a checksum beside each keeps it from loading a damaged one."""

import contextlib
import hashlib
import sys
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from llvmlite.binding import get_host_cpu_name

from isacsim.base import numerics
from isacsim.control import tuning
from isacsim.control.kernels.compiler import OPTIONS


class Variant:
    """A kernel for some kinds of NamedTuple.

    Attributes:
        function: Numba's, which compiles or loads on its first call.
    """

    def __init__(self, kernel: Any, kinds: tuple[str, ...]) -> None:
        # Numba notices edits to a kernel's own file alone, and processes that add to one cache file can mix up its
        # entries. So each variant gets a name of its own, from all the source, its constants and the processor.
        files = [
            *sorted(Path(__file__).parent.glob("*.py")),
            *(Path(str(each.__file__)) for each in (numerics, tuning)),
        ]
        source = b"".join(path.read_bytes() for path in files)
        about = repr([get_host_cpu_name(), sys.version, numba.__version__])
        self._name = "_".join([kernel.__name__, *kinds, hashlib.sha256(source + about.encode()).hexdigest()[:12]])
        own = FunctionType(kernel.__code__, kernel.__globals__)
        own.__qualname__ = self._name
        self._folder: Path | None = None
        try:
            self.function = numba.njit(own, cache=True, nogil=True, **OPTIONS)
            self._folder = Path(self.function.stats.cache_path)
            self._remove_if_damaged(self._folder)
        except (RuntimeError, OSError):
            # No folder can be written to.
            self.function, self._folder = numba.njit(own, nogil=True, **OPTIONS), None

    @property
    def is_kept(self) -> bool:
        """Whether a later process can reuse it."""
        return self._folder is not None

    def seal(self) -> None:
        """Record the checksum of what Numba has stored."""
        if self._folder and self.function.stats.cache_misses:
            with contextlib.suppress(OSError):
                (self._folder / f"{self._name}.sha256").write_bytes(self._checksum(self._folder))

    def _files(self, folder: Path) -> list[Path]:
        return sorted(folder.glob(f"*.{self._name}-*.nb[ic]"))

    def _checksum(self, folder: Path) -> bytes:
        return hashlib.sha256(b"".join(path.read_bytes() for path in self._files(folder))).digest()

    def _remove_if_damaged(self, folder: Path) -> None:
        record = folder / f"{self._name}.sha256"
        if not (record.is_file() and record.read_bytes() == self._checksum(folder)):
            for path in self._files(folder):
                path.unlink(missing_ok=True)
