import io
import string

import matplotlib as mpl
import pytest
from matplotlib import font_manager

from isacsim.report.style import PaperFigure, plain, styled


def pixels(text, for_files):
    with styled([text], for_files):
        figure = PaperFigure(figsize=(8, 0.5))
        figure.text(0.01, 0.4, plain(text))
        figure.savefig(content := io.BytesIO(), format="raw")
    return content.getvalue()


@pytest.mark.parametrize(
    "text", [string.printable[:95], "AVATAR To Ty, off the first floor: affine, baffled", "Fläche Поверхность"]
)
def test_the_small_font_changes_no_pixel(text):
    assert pixels(text, for_files=True) == pixels(text, for_files=False)


def test_files_with_ascii_words_embed_from_the_small_font():
    with styled(["BD-RIS"], for_files=True):
        font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
        assert "DejaVu Sans" in mpl.rcParams["font.family"]
    assert font.num_glyphs < 200
    assert font.get_char_index(ord("\N{MINUS SIGN}"))
