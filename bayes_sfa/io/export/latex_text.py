"""Any text as LaTeX that prints it, with no package and under any engine."""

import re
import unicodedata
from functools import lru_cache

#: Prints a character if the document's fonts have it, and else a question mark, with a warning in the log.
FOREIGN = r"""\providecommand{\sfachar}[2]{\ifnum 0\ifdefined\CJKfamily 1\else\ifdefined\Umathcode
  \iffontchar\font"#2 1\fi\else\ifcsname u8:\detokenize{#1}\endcsname 1\fi\fi\fi>0 #1\else
  ?\gdef\sfalacking{}\GenericWarning{}{LaTeX Warning: No font for U+#2 in a table}\fi}%
"""
#: Says so under the table.
LACKING = r"""\ifdefined\sfalacking\par{\fontsize{8}{9.5}\selectfont\raggedright\noindent A ? stands for a character
  that this document's font lacks. Compile with XeLaTeX or LuaLaTeX, and a font that has it.\par}%
  \global\let\sfalacking\undefined\fi
"""

_MATHS = {"−": "-", "≤": r"\le", "≥": r"\ge", "≠": r"\ne", "≈": r"\approx", "×": r"\times", "±": r"\pm", "′": "'"}
_MATHS |= {"∞": r"\infty", "·": r"\cdot", "√": r"\surd", "→": r"\to", "∂": r"\partial", "∈": r"\in", "ς": r"\varsigma"}
_MATHS |= {"ο": "o", "°": r"^\circ", "µ": r"\mu"}
for _greek in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ":
    _name = unicodedata.name(_greek).split()[-1].replace("LAMDA", "LAMBDA")  # Unicode's own spelling
    _MATHS[_greek] = "\\" + (_name.lower() if _greek.islower() else _name.title())
_SIGNS = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*"},  # after \\ or a rule they would be read as its argument
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "`": r"\textasciigrave{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r"\texttt{\char34}"},
    **{sign: f"${command}$" for sign, command in _MATHS.items()},
}
#: LaTeX's command for each combining accent.
_ACCENTS = {
    "\u0300": "`",
    "\u0301": "'",
    "\u0302": "^",
    "\u0303": "~",
    "\u0304": "=",
    "\u0306": "u",
    "\u0307": ".",
    "\u0308": '"',
    "\u030a": "r",
    "\u030b": "H",
    "\u030c": "v",
    "\u0323": "d",
    "\u0327": "c",
    "\u0331": "b",
}
# Every engine prints these as they are.
_EVERYWHERE = "–—‘’“”…¡¿ßæÆøØœŒłŁı"
# These are an error in LaTeX's default font encoding, and need T1.
_NEED_T1 = "«»‹›‚„ÐðÞþĐđŊŋĄąĘęĮįŲųǪǫ˛"


def escaped(text: str) -> str:
    """Text on one line, in which nothing is read as a command."""
    letters = unicodedata.normalize("NFC", re.sub(r"[\s\x00-\x1f\x7f-\x9f]+", " ", text))
    return re.sub(r"-(?=-)", "-{}", "".join(map(_letter, letters)))  # two hyphens would be joined into a dash


@lru_cache(4096)
def _letter(letter: str) -> str:
    if letter in _SIGNS or letter.isascii() or letter in _EVERYWHERE:
        return _SIGNS.get(letter, letter)
    if letter in _NEED_T1:
        return rf"{{\ifdefined\Umathcode\else\fontencoding{{T1}}\selectfont\fi {letter}}}"
    kind = unicodedata.decomposition(letter).partition(" ")[0]
    plain = unicodedata.normalize("NFKC", letter)
    if kind in ("<super>", "<sub>"):
        return rf"\text{kind[1:-1]}script{{{escaped(plain)}}}"
    if kind == "<fraction>":
        return r"$\frac{{{}}}{{{}}}$".format(*plain.split("⁄"))
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if base.isascii() and base.isalpha() and marks and set(marks) <= _ACCENTS.keys():
        if letter <= "ſ":  # LaTeX reads these as they are
            return letter
        for mark in marks:
            base = f"\\{_ACCENTS[mark]}{{{base}}}"
        return base
    return rf"\sfachar{{{letter}}}{{{ord(letter):04X}}}"
