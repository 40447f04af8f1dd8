"""Writing a command so that it means the same in sh, PowerShell and cmd.exe.

Double quotes are the only quotes that all three know. Inside them, sh and PowerShell still expand $ and `, which
formulas use for odd names, and cmd.exe knows no single quotes. No spelling of such a value suits all three. On Windows,
where nothing tells which shell is in use, it is therefore written once for each.
"""

import re
import shlex
import sys
from collections.abc import Callable, Sequence

#: A word that needs no quotes. It does not end in a mark, which the sentence's own punctuation would hide.
_BARE = re.compile(r"-?\w([\w./:-]*\w)?|[./][\w./:-]*\w|--\w[\w-]*")
#: What each shell changes between double quotes. Windows' programs read a last backslash as escaping the quote.
_CHANGED_BY_SH = re.compile(r'["$`]|!(?![= ])|\\(?:\\|$)')
_CHANGED_BY_POWERSHELL = re.compile(r'["“”„$`]|\\$')
_CHANGED_BY_CMD = re.compile(r'"|%[^%]+%|\\$')

#: A word, or a flag and the value that is joined to it by =.
Word = str | tuple[str, str]


def command(words: Sequence[Word]) -> str | None:
    """Some words as they are typed on this system. It is None if one of its shells cannot pass them on unchanged."""
    if not all("".join(word).isprintable() for word in words):
        return None
    if not _on_windows():
        return _line(words, _for_sh)
    for_powershell, for_cmd = _line(words, _for_powershell), _line(words, _for_cmd)
    if for_powershell is None or for_cmd is None:
        return None
    return for_cmd if for_cmd == for_powershell else f"{for_powershell} (in cmd.exe: {for_cmd})"


def _on_windows() -> bool:
    return sys.platform == "win32"


def _line(words: Sequence[Word], quote: Callable[[str], str | None]) -> str | None:
    written = []
    for word in words:
        flag, value = ("", word) if isinstance(word, str) else (f"{word[0]}=", word[1])
        quoted = value if _BARE.fullmatch(value) else quote(value)
        if quoted is None:
            return None
        written.append(flag + quoted)
    return " ".join(written)


def _for_sh(word: str) -> str:
    return shlex.quote(word) if _CHANGED_BY_SH.search(word) else f'"{word}"'


def _for_powershell(word: str) -> str | None:
    if not _CHANGED_BY_POWERSHELL.search(word):
        return f'"{word}"'
    if '"' in word or word.endswith("\\"):  # its versions pass these on in different ways
        return None
    return "'" + re.sub("['\u2018-\u201b]", r"\g<0>\g<0>", word) + "'"


def _for_cmd(word: str) -> str | None:
    return None if _CHANGED_BY_CMD.search(word) else f'"{word}"'
