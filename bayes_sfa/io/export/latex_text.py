"""Any text as LaTeX that prints it, with no package and under any engine."""

import re
import unicodedata
from functools import lru_cache

from bayes_sfa.characters import GREEK, legible

#: Prints a character if the document's fonts have it, and else a question mark, with a warning in the log.
_FOREIGN = r"""\providecommand{\sfachar}[2]{\ifnum 0\ifdefined\CJKfamily 1\else\ifdefined\Umathcode
  \iffontchar\font"#2 1\fi\else\ifcsname u8:\detokenize{#1}\endcsname 1\fi\fi\fi>0 #1\else
  ?\gdef\sfalacking{}\GenericWarning{}{LaTeX Warning: No font for U+#2 in a table}\fi}%
"""
#: Says so under the table.
_LACKING = r"""\ifdefined\sfalacking\par{\fontsize{8}{9.5}\selectfont\raggedright\noindent A ? stands for a character
  that this document's font lacks. Compile with XeLaTeX or LuaLaTeX, and a font that has it.\par}%
  \global\let\sfalacking\undefined\fi
"""
#: pdfLaTeX has no command for a second accent above a letter, nor for Vietnamese's hook and horn. \sfaover sets a mark
#: over anything, and \sfahorn adds a horn. \sfaletter{character}{code}{built} prints the font's own character if there
#: is one, and else the built one, which a PDF's reader can still search for and copy.
_BUILDING = r"""\protected\gdef\sfaover#1#2{{\leavevmode\setbox0\hbox{#2}\dimen0\dimexpr\ht0-1.08ex\relax
  \ifdim\dimen0<0pt \dimen0 0pt \fi\copy0\rlap{\kern\dimexpr\fontdimen1\font*\dimen0/65536-\wd0\relax
  \raise\dimen0\hbox to\wd0{\hss#1\hss}}}}%
\protected\gdef\sfahook{\raise1.52ex\hbox{\kern.5\fontdimen1\font$\scriptstyle,$}}%
\protected\gdef\sfahorn#1#2{{\leavevmode\setbox0\hbox{#1}#2\rlap{\kern\dimexpr\fontdimen1\font*\ht0/65536-.15em\relax
  \raise\dimexpr\ht0+.05ex\relax\hbox{$\scriptstyle,$}}\kern.05em}}%
\protected\gdef\sfaspan#1{\ifdefined\pdfliteral\ifnum\pdfoutput>0 \pdfliteral page{\detokenize{#1}}\fi\fi}%
\protected\gdef\sfaletter#1#2#3{\leavevmode\ifnum 0\ifdefined\Umathcode\iffontchar\font\string"#2 1\fi\fi>0 #1\else
  \sfaspan{/Span<</ActualText<FEFF#2>>>BDC}#3\sfaspan{EMC}\fi}%
"""

_MATHS = {"−": "-", "≤": r"\le", "≥": r"\ge", "≠": r"\ne", "≈": r"\approx", "×": r"\times", "±": r"\pm", "′": "'"}
_MATHS |= {"∞": r"\infty", "·": r"\cdot", "√": r"\surd", "→": r"\to", "∂": r"\partial", "∈": r"\in", "ς": r"\varsigma"}
_MATHS |= {"ο": "o", "°": r"^\circ", "µ": r"\mu"}
_MATHS |= {letter: "\\" + name for letter, name in GREEK.items()}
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
_HOOK, _HORN, _OGONEK = "\u0309", "\u031b", "\u0328"
_ABOVE = 230  # Unicode's class of the marks that stand over a letter
# A character, with the accents after it. Some, such as Yoruba's ẹ́, have no single code.
_LETTER = re.compile(r".[\u0300-\u036f]*")


def with_macros(source: str) -> str:
    """A file's text, with the definitions that its `escaped` parts need."""
    if re.search(r"\\sfa(over|horn|letter)", source):
        source = _BUILDING + source
    if r"\sfachar" in source:
        source = _FOREIGN + source + _LACKING
    return legible(source)  # comments are not escaped


def escaped(text: str) -> str:
    """Text on one line, in which nothing is read as a command."""
    letters = unicodedata.normalize("NFC", legible(re.sub(r"[\s\x00-\x1f\x7f-\x9f]+", " ", text)))
    source = "".join(map(_letter, _LETTER.findall(letters)))
    return re.sub(r"-(?=-)", "-{}", source)  # two hyphens would be joined into a dash


@lru_cache(4096)
def _letter(letter: str) -> str:
    if letter in _SIGNS or letter.isascii() or letter in _EVERYWHERE:
        return _SIGNS.get(letter, letter)
    if letter in _NEED_T1:
        return rf"{{\ifdefined\Umathcode\else\fontencoding{{T1}}\selectfont\fi {letter}}}"
    base, *marks = list(unicodedata.normalize("NFD", letter))
    is_latin = base.isalpha() and (base.isascii() or base in _EVERYWHERE)
    if is_latin and marks and set(marks) <= {*_ACCENTS, _HOOK, _HORN, _OGONEK}:
        return _accented(letter, base, marks)
    if len(letter) > 1:
        return "".join(map(_letter, letter))
    kind = unicodedata.decomposition(letter).partition(" ")[0]
    plain = unicodedata.normalize("NFKC", letter)
    if kind in ("<super>", "<sub>"):
        return rf"\text{kind[1:-1]}script{{{escaped(plain)}}}"
    if kind == "<fraction>":
        return r"$\frac{{{}}}{{{}}}$".format(*plain.split("⁄"))
    return rf"\sfachar{{{letter}}}{{{ord(letter):04X}}}"


def _accented(letter: str, base: str, marks: list[str]) -> str:
    """A Latin letter with its marks. LaTeX's own commands do not nest above a letter: the outer one lands beside it."""
    if len(letter) == 1 and letter <= "ſ":  # LaTeX reads these as they are
        return letter
    built = _built(base, marks)
    return rf"\sfaletter{{{letter}}}{{{ord(letter):04X}}}{{{built}}}" if len(letter) == 1 else built


def _built(base: str, marks: list[str]) -> str:
    above = [mark for mark in marks if unicodedata.combining(mark) == _ABOVE]
    bare = r"\i" if base == "i" and above else base  # an accent replaces the dot; Times has no such j
    if len(marks) == 1 and marks[0] in _ACCENTS:
        return rf"\{_ACCENTS[marks[0]]}{{{bare}}}"
    if _OGONEK in marks:
        bare = rf"{{\fontencoding{{T1}}\selectfont\k{{{bare}}}}}"
    built = bare
    for mark in above:
        sign = r"\sfahook" if mark == _HOOK else rf"\{_ACCENTS[mark]}{{}}"
        built = rf"\sfaover{{{sign}}}{{{built}}}"
    for mark in marks:
        if mark in _ACCENTS and mark not in above:
            built = rf"\{_ACCENTS[mark]}{{{built}}}"
    return rf"\sfahorn{{{bare}}}{{{built}}}" if _HORN in marks else built
