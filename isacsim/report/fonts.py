"""The fonts that figures are set in."""

import atexit
import contextlib
import functools
import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path

from fontTools import subset
from matplotlib import font_manager

_DEFAULT = "DejaVu Sans"


def families_for(texts: Iterable[str]) -> tuple[list[str], set[str]]:
    """Installed font families that together hold the characters of these texts, and the characters left over."""
    families = [_DEFAULT]
    default = font_manager.get_font(font_manager.findfont(_DEFAULT))
    missing = {c for text in texts for c in text if c.isprintable() and not default.get_char_index(ord(c))}
    for entry in sorted(font_manager.fontManager.ttflist, key=lambda e: ("Sans" not in e.name, e.name, e.fname)):
        if not missing:
            break
        if entry.name not in families and entry.style == "normal" and not entry.name.startswith("Last Resort"):
            with contextlib.suppress(OSError, RuntimeError):
                font = font_manager.get_font(entry.fname)
                if held := {c for c in missing if font.get_char_index(ord(c))}:
                    families.append(entry.name)
                    missing -= held
    return families, missing


@functools.cache
def ascii_families() -> list[str]:
    """A copy of the default font with ASCII and the minus sign alone, unless there is no room to write it.

    Matplotlib parses the whole of a font for each PDF, which takes as long as drawing the figure.
    """
    options = subset.Options(glyph_names=True, notdef_outline=True, legacy_kern=True, drop_tables=["FFTM", "MATH"])
    subsetter, name = subset.Subsetter(options), f"{_DEFAULT} ASCII"
    subsetter.populate(unicodes=[*range(ord(" "), ord("~") + 1), ord("\N{MINUS SIGN}")])
    try:
        folder = tempfile.mkdtemp(prefix="isacsim-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        with subset.load_font(str(font_manager.findfont(_DEFAULT)), options) as font:
            subsetter.subset(font)
            font.save(path := str(Path(folder, "ascii.ttf")))
    except OSError:
        return []
    font_manager.fontManager.ttflist.append(font_manager.FontEntry(fname=path, name=name, size="scalable"))
    return [name]
