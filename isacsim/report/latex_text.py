"""Any text as LaTeX that shows that text, with no package."""

import re
import unicodedata

_COMMANDS = {
    **{character: f"\\{character}" for character in "%&#${}"},
    "_": r"\_\allowbreak{}",
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "±": r"$\pm$",
    "\N{MULTIPLICATION SIGN}": r"$\times$",
    "°": r"$^\circ$",
    "µ": r"$\mu$",
    **{letter: f"{{\\{name}}}" for letter, name in zip("ßæÆøØłŁ", ("ss", "ae", "AE", "o", "O", "l", "L"), strict=True)},
}
# By their combining marks.
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)
# Each has a command of its name. The other Greek letters look like Latin ones, and have none.
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
_NUMBER = r"\d[\d.]*(?:e[-+]\d+)?"


def _greek(letter: str) -> str:
    # Unicode spells lambda without its b.
    name = unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
    return f"$\\{name.lower() if letter.islower() else name.capitalize()}$"


def _character(character: str) -> str:
    if character in _COMMANDS:
        return _COMMANDS[character]
    if character in _GREEK:
        return _greek(character)
    if character.isspace() or not character.isprintable():
        return " "
    if character.isascii():
        return character
    parts = unicodedata.normalize("NFD", character)
    if parts[0].isascii() and parts[1:] in _ACCENTS:
        return f"\\{_ACCENTS[parts[1]]}{{{parts[0]}}}"
    # pdfLaTeX stops at any other character, so there it is given by its number.
    return rf"\ifdefined\Umathchar{{{character}}}\else[U+{ord(character):04X}]\fi{{}}"


def as_text(text: str) -> str:
    """Safe from being read as a command, an option of the line break before it, or a ligature."""
    escaped = "".join(map(_character, unicodedata.normalize("NFC", text)))
    return "{" + re.sub(r"([-!?`',])(?=[-`',])", r"\1{}", escaped) + "}"


def printed_length(text: str) -> int:
    """In characters. One that pdfLaTeX shows by its number takes the room of ten, and a power of ten needs more."""
    powers = len(re.findall(r"\de[-+]\d", text))
    return sum(10 if "[U+" in _character(character) else 1 for character in text) + 3 * powers


def _as_mathematics(number: str) -> str:
    with_powers = re.sub(r"e([-+]\d+)", lambda found: rf"\times 10^{{{int(found[1])}}}", number)
    return "$" + with_powers.replace("±", r"\pm") + "$"


def as_figure(cell: str) -> str:
    """A cell of a table, with its numbers set as mathematics, and so with true minus signs."""
    if cell == "-":
        return "--"
    # Words and numbers alternate.
    parts = re.split(f"([-+]?{_NUMBER}(?: ± {_NUMBER})?)", cell)
    return "".join(_as_mathematics(part) if n % 2 else as_text(part) for n, part in enumerate(parts) if part)
