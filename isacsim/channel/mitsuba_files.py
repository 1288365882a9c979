"""The files of a ray-traced scene: where they are, and whether they have changed."""

import functools
import hashlib
import importlib.util
import re
import time
from importlib import metadata
from pathlib import Path
from xml.etree import ElementTree

from isacsim.base.errors import InputError, missing_extra

# A file's times are coarse, so one written this recently may change again unseen.
_SETTLED_NS = 3 * 10**9


def shipped_scenes() -> dict[str, Path]:
    """Sionna's own scene files by name, found without importing it."""
    spec = importlib.util.find_spec("sionna")
    folders = [Path(root, "rt", "scenes") for root in (spec and spec.submodule_search_locations) or ()]
    found = {path.stem: path for folder in folders for path in sorted(folder.glob("*/*.xml"))}
    if not found:
        raise missing_extra("RayTraced", "raytrace")
    return found


def scene_digest(scene: str | None) -> str:
    """Of Sionna's version, which stands for the scenes that it ships, and of every file of a scene of the user's."""
    digests = [metadata.version("sionna-rt")]
    if scene is not None and scene not in shipped_scenes():
        try:
            digests += [_file_digest(path) for path in _files(Path(scene))]
        except OSError as error:
            raise InputError(f"Cannot read {error.filename}, of the ray-traced scene: {error.strerror}.") from error
    return hashlib.sha256(" ".join(digests).encode()).hexdigest()


def _files(scene: Path) -> list[Path]:
    """The XML file, and each mesh, texture or XML file that it may name. Mitsuba reports those that are missing."""
    files, waiting = {scene.resolve(): None}, [scene]
    folders, defaults = [Path(), scene.parent], dict[str, str]()
    for file in waiting:
        try:
            nodes = list(ElementTree.parse(file).iter())
        except ElementTree.ParseError:
            continue
        for node in nodes:
            text = node.get("filename") or node.get("value") or ""
            text = re.sub(r"\$(\w+)", lambda name: defaults.get(name[1], name[0]), text)
            if node.tag == "default":
                defaults.setdefault(node.get("name", ""), text)
            elif node.tag == "path":
                folders += [Path(text), file.parent / text]
            elif node.tag == "include" or node.get("name") == "filename":
                for path in ((folder / text).resolve() for folder in [*folders, file.parent]):
                    if path not in files and path.is_file():
                        files[path] = None
                        waiting += [path] * (node.tag == "include")
    return list(files)


def _file_digest(path: Path) -> str:
    status = path.stat()
    is_settled = time.time_ns() - max(status.st_mtime_ns, status.st_ctime_ns) > _SETTLED_NS
    read = _content_digest if is_settled else _content_digest.__wrapped__
    return read(path, (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))


@functools.lru_cache(maxsize=2**16)
def _content_digest(path: Path, stamp: tuple[int, ...]) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
