"""Text as a file, a page or a stream can hold it, whatever characters the user's data have."""

import re
import sys
import unicodedata
from itertools import groupby
from typing import Any

_UNSTORABLE = r"\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff"
_NOT_IN_FILES = re.compile(f"[{_UNSTORABLE}]")
_NOT_FOR_READERS = re.compile(rf"[{_UNSTORABLE}\x7f-\x9f]|\r(?!\n)")

# Above all, a minus sign must stay one.
_IN_ASCII = {"−": "-", "–": "-", "—": "-", "‐": "-", "·": "-", "±": "+/-", "×": "x", "⁄": "/", "∞": "inf", "√": "sqrt"}
_IN_ASCII |= {"≤": "<=", "≥": ">=", "≠": "!=", "≈": "~", "→": "->", "∂": "d", "µ": "u", "\ufffd": "?"}
_IN_ASCII |= {"“": '"', "”": '"', "‘": "'", "’": "'", "′": "'", "€": "EUR", "£": "GBP"}
_IN_ASCII |= dict(zip("ĐđŁłØøı", "DdLlOoi", strict=True)) | {"ß": "ss", "Æ": "AE", "æ": "ae", "Œ": "OE", "œ": "oe"}
#: The names of the Greek letters that do not look like Latin ones.
GREEK = {}
for _letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ":
    _name = unicodedata.name(_letter).split()[-1].replace("LAMDA", "LAMBDA")  # Unicode's own spelling
    GREEK[_letter] = _name.lower() if _letter.islower() else _name.title()
_IN_ASCII |= GREEK
_SCRIPTS = {"<super>": "^", "<sub>": "_"}


def storable(text: str) -> str:
    """Text with a visible mark for each character that a file of data or a Word file cannot hold."""
    return _NOT_IN_FILES.sub("\ufffd", text)


def legible(text: str, mark: str = "\ufffd") -> str:
    """The same for a page or a screen, where no control character but a tab or the end of a line belongs."""
    return _NOT_FOR_READERS.sub(mark, text)


def printable(text: str) -> str:
    """Legible text that the standard output can take. Under Windows, a log file has a code page such as cp1252."""
    return encodable(legible(text, "?"), sys.stdout)


def encodable(text: str, stream: Any) -> str:
    r"""Text in which each character that the stream's encoding lacks is spelt in ASCII, or else given by its code.

    >>> import io
    >>> print(encodable("σᵤ ≥ −0.5 in Huế, 河", io.TextIOWrapper(io.BytesIO(), "ascii")))
    sigma_u >= -0.5 in Hue, \u6cb3
    """
    encoding = getattr(stream, "encoding", None) or "utf-8"
    if _fits(text, encoding):
        return text

    def opening(character: str) -> str | None:
        """None if the character can stay, and otherwise what goes before a run of its kind."""
        if _fits(character, encoding):
            return None
        return _SCRIPTS.get(unicodedata.decomposition(character).partition(" ")[0], "")

    runs = groupby(unicodedata.normalize("NFC", text), opening)
    return "".join("".join(run) if sign is None else sign + "".join(map(_in_ascii, run)) for sign, run in runs)


def _fits(text: str, encoding: str) -> bool:
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        return False
    return True


def _in_ascii(character: str) -> str:
    if character in _IN_ASCII:
        return _IN_ASCII[character]
    parts = (part for part in unicodedata.normalize("NFKD", character) if not unicodedata.combining(part))
    spelt = "".join(_IN_ASCII.get(part, part) for part in parts)
    return spelt if spelt.isascii() else character.encode("ascii", "backslashreplace").decode()
