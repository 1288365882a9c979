"""Compiled kernels on disk. Numba stores them, and a checksum beside each keeps it from loading a damaged one."""

import contextlib
import functools
import hashlib
import sys
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from filelock import FileLock, Timeout
from llvmlite.binding import get_host_cpu_name

from isacsim.base import numerics
from isacsim.control import tuning
from isacsim.control.kernels.compiler import OPTIONS


class Variant:
    """A kernel for some kinds of NamedTuple.

    Attributes:
        function: Numba's.
        title: For the user.
        merit: The class of its merit function, which is the second of the kinds.
    """

    def __init__(self, kernel: Any, kinds: tuple[str, ...]) -> None:
        # Numba notices edits to a kernel's own file alone, and processes that add to one cache file can mix up its
        # entries. So each variant gets a name of its own, from all the source, its constants and the processor.
        constants = (Path(str(module.__file__)) for module in (numerics, tuning))
        source = b"".join(path.read_bytes() for path in (*sorted(Path(__file__).parent.glob("*.py")), *constants))
        about = repr([get_host_cpu_name(), sys.version, numba.__version__])
        self._name = "_".join([kernel.__name__, *kinds, hashlib.sha256(source + about.encode()).hexdigest()[:12]])
        self.title, self.merit = " on ".join([kernel.__name__, *kinds[:1]]), "".join(kinds[1:2])
        own = FunctionType(kernel.__code__, kernel.__globals__)
        own.__qualname__ = self._name
        self._folder: Path | None = None
        try:
            self.function = numba.njit(own, cache=True, nogil=True, **OPTIONS)
            self._folder = Path(self.function.stats.cache_path)
        except (RuntimeError, OSError):
            # No folder can be written to.
            self.function = numba.njit(own, nogil=True, **OPTIONS)

    @property
    def can_be_stored(self) -> bool:
        return self._folder is not None

    def is_stored(self) -> bool:
        """Whether it lies whole on disk."""
        try:
            return self.can_be_stored and self._path(".sha256").read_bytes() == self._checksum()
        except OSError:
            return False

    def make_ready(self, signature: tuple[Any, ...], waits: bool = True) -> None:
        """Load it, or else compile and store it. If another process is at that, wait for it or leave it to that one."""
        with contextlib.ExitStack() as stack:
            with contextlib.suppress(OSError):
                if self.can_be_stored:
                    try:
                        stack.enter_context(FileLock(self._path(".lock"), timeout=-1 if waits else 0))
                    except Timeout:
                        return
                for path in [] if self.is_stored() else self._files():
                    path.unlink(missing_ok=True)
            # A full disk fails only after the compilation, which then still serves this process.
            with contextlib.suppress(OSError):
                self.function.compile(signature)
                if self.can_be_stored and self.function.stats.cache_misses:
                    self._path(".sha256").write_bytes(self._checksum())

    def _path(self, suffix: str) -> Path:
        assert self._folder is not None
        return self._folder / f"{self._name}{suffix}"

    def _files(self) -> list[Path]:
        return sorted(self._folder.glob(f"*.{self._name}-*.nb[ic]")) if self._folder else []

    def _checksum(self) -> bytes:
        return hashlib.sha256(b"".join(path.read_bytes() for path in self._files())).digest()


@functools.cache
def variant_of(kernel: Any, kinds: tuple[str, ...]) -> Variant:
    return Variant(kernel, kinds)
