"""The manual's tutorials, as Python files."""

import re
import textwrap

# In the order in which they are read.
TUTORIALS = ("first_scene", "paper_figure", "own_algorithm", "own_channels", "real_hardware")


def as_program(page: str) -> str:
    """The page's title is the docstring, and its text becomes comments between its examples."""
    title, _, body = page.partition("\n")
    pieces = re.split(r"```python\n(.*?)```", body, flags=re.DOTALL)
    parts = [piece.strip() if number % 2 else _comments(piece) for number, piece in enumerate(pieces)]
    return "\n\n".join([f'"""{title.removeprefix("# ")}."""', *filter(None, parts)]) + "\n"


def _comments(text: str) -> str:
    without_pictures = re.sub(r"!\[.*\]\(.*\)", "", text)
    plain = re.sub(r"\[([^\]]*)\]\([^)]*\)", r"\1", without_pictures).replace("## ", "")
    paragraphs = (" ".join(each.split()) for each in plain.split("\n\n") if each.strip())
    return "\n#\n".join(textwrap.fill(each, 100, initial_indent="# ", subsequent_indent="# ") for each in paragraphs)
