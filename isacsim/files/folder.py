"""The output folder: one run at a time, atomic writes, and earlier results kept."""

import contextlib
import datetime
import errno
import itertools
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from isacsim.base.errors import OutputError
from isacsim.files.results import MEMBERS_FILE, RESULT_FILE

# Everything that a run may write. Other files in the folder are the user's, and are left alone.
_FIGURES = (
    "snr_over_time",
    "snr_cdf",
    "scene",
    "curves",
    "heat_map",
    "trade_off",
    "coverage",
    "beam_pattern",
    "beam_cut",
    "dfbs_pattern",
    "objective_map",
    "places",
    "comparison",
    "components",
    "efficiency",
    "service",
    "node_cdf",
    "metrics",
    "band",
    "tracks",
    "range_doppler",
)
REPLAY = "replay.html"
_OUTPUTS = (
    RESULT_FILE,
    MEMBERS_FILE,
    "summary.csv",
    "summary.tex",
    "report.html",
    REPLAY,
    *(f"{name}.{kind}" for name in _FIGURES for kind in ("png", "pdf")),
)
EARLIER = "earlier"
CHECKPOINTS = "checkpoints"
EXPORT = "export"
_STAGING = ".staging-"
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def _unwritable(folder: Path, error: OSError) -> OutputError:
    reason = "a file is in the way" if isinstance(error, FileExistsError) else error.strerror or error
    way_out = "make room and run it again" if error.errno in _NO_ROOM else "choose another with --out"
    return OutputError(f"Cannot write to the output folder {folder} ({reason}): {way_out}.")


@contextlib.contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Make the folder, prove that it is writable, and keep other runs out of it. A kill frees the lock."""
    lock = FileLock(folder / ".lock")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        lock.acquire(timeout=0)
    except Timeout as error:
        raise OutputError(f"Another run is writing to {folder}: wait for it, or choose another with --out.") from error
    except OSError as error:
        raise _unwritable(folder, error) from error
    try:
        for leftover in folder.glob(f"{_STAGING}*"):
            shutil.rmtree(leftover, ignore_errors=True)
        yield
    finally:
        lock.release()


@contextlib.contextmanager
def staged(folder: Path, keep_export: bool = False) -> Iterator[Path]:
    """A scratch folder whose files replace the outputs in a claimed folder once all of them are written.

    An export goes with the result that it belongs to, and so stays only where that result is drawn again.
    """
    try:
        with tempfile.TemporaryDirectory(prefix=_STAGING, dir=folder) as scratch:
            new = Path(scratch) / "new"
            new.mkdir()
            yield new
            # A full disk may show only now, and must do so before anything is replaced.
            for path in filter(Path.is_file, new.rglob("*")):
                with path.open("rb+") as file:
                    os.fsync(file.fileno())
            names = _outputs(folder, new)
            _keep_earlier(folder, names, Path(scratch) / "earlier", (folder / EXPORT).exists() and not keep_export)
            if (new / EXPORT).exists():
                (new / EXPORT).rename(folder / EXPORT)
            for name in reversed(names):
                if (new / name).exists():
                    (new / name).replace(folder / name)
                else:
                    (folder / name).unlink(missing_ok=True)
    except OSError as error:
        raise _unwritable(folder, error) from error


def _outputs(*folders: Path) -> list[str]:
    """A CSV with a figure's name is that figure's only where the figure is there too."""
    drawn = (name for name in _FIGURES if any((folder / f"{name}.png").exists() for folder in folders))
    return [*_OUTPUTS, *(f"{name}.csv" for name in drawn)]


def _keep_earlier(folder: Path, outputs: list[str], scratch: Path, with_export: bool) -> None:
    """Copy the present outputs to earlier/<when they were written>/, which appears whole or not at all."""
    present = [folder / name for name in outputs if (folder / name).exists()]
    if not present and not with_export:
        return
    scratch.mkdir()
    for path in present:
        shutil.copy2(path, scratch)
    stamp = datetime.datetime.fromtimestamp([*present, folder / EXPORT][0].stat().st_mtime).strftime(
        "%Y-%m-%d_%H-%M-%S"
    )
    (folder / EARLIER).mkdir(exist_ok=True)
    names = itertools.chain([stamp], (f"{stamp}_{number}" for number in itertools.count(2)))
    kept = scratch.rename(next(path for name in names if not (path := folder / EARLIER / name).exists()))
    if with_export:
        (folder / EXPORT).rename(kept / EXPORT)
