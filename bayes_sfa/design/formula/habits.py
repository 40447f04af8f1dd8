"""Translating a formula from the habits of Stata and R, for the message that refuses it.

The translation is only ever shown, never fitted, and the caller shows it only if it can be read.
"""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import pandas as pd

from bayes_sfa.design.formula.parsing import QUOTED

_LONGEST = 2_000  # characters; some patterns below take quadratic time
_FEW_LEVELS = 20

_GROUP = r"\([^()]*+\)"
for _ in range(5):
    _GROUP = rf"\((?:[^()]++|{_GROUP})*+\)"
_ARGUMENT = rf"(?:[^(),]|{_GROUP})++"
_START = r"(?<![\w.])"
_NAME = rf"{_START}[^\W\d][\w.]*+"
_NUMBER = rf"{_START}(?:\d++\.?\d*+|\.\d++)(?!\w)"
_POWER = r"\s*(?:\^|\*\*)\s*"
_VARIABLE = rf"(?:[\w.]++(?:{_GROUP}(?:\.\w++)?)?)"
_TERM = rf"(?<![^~+])\s*+((?:[^()+~]|{_GROUP})++)"

_RENAMED = {
    "log": ("ln", "Ln", "LN", "Log", "LOG", "math.log", "np.ln"),
    "C": ("factor", "as.factor", "as_factor", "as.character", "pd.Categorical"),
    "where": ("ifelse", "if_else", "cond"),
    "maximum": ("pmax", "max"),
    "minimum": ("pmin", "min"),
    "power": ("pow",),
    "ceil": ("ceiling",),
    "scale": ("std",),
    "I": ("as.numeric", "as.integer"),
}
_FUNCTIONS = {old: new for new, olds in _RENAMED.items() for old in olds}
_OPERATORS = {"&&": "&", "||": "|", "%%": "%", "%/%": "//", "!": "~", "TRUE": "True", "FALSE": "False"}
_WRITE, _STATA = "Write {new} for {old}.", "For Stata's {old}, write {new}."
_ARITHMETIC = "Put arithmetic inside I()."


@dataclass
class _Draft:
    """A formula on its way. What no rule may touch is hidden behind a name such as _h0_."""

    text: str
    hidden: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def hide(self, piece: str) -> str:
        self.hidden += [piece] * (piece not in self.hidden)
        return f"_h{self.hidden.index(piece)}_"

    def shown(self, text: str) -> str:
        return re.sub(r"_h(\d+)_", lambda found: self.shown(self.hidden[int(found[1])]), text)

    def change(self, pattern: str, new: str | Callable[[re.Match[str]], str], note: str = _WRITE) -> None:
        def swap(found: re.Match[str]) -> str:
            written = found.expand(new) if isinstance(new, str) else new(found)
            if written != found[0]:
                old, now = (self.shown(each).strip() for each in (found[0], written))
                self.notes.append(note.format(old=old, new=now))
            return written

        for _ in range(4):  # one pass does not reach what is nested inside a match
            self.text = re.sub(pattern, swap, self.text)


def translated(argument: str, text: str, data: pd.DataFrame | None) -> tuple[dict[str, str], str]:
    """The arguments that say what `text` would in Stata or R, and a sentence or two on what changed."""
    if len(text) > _LONGEST or re.search(r"_h\d+_", text):
        return {}, ""
    columns = {} if data is None else {str(name): column for name, column in data.items()}
    draft = _Draft(text)
    draft.text = QUOTED.sub(lambda found: draft.hide(found[0]), text)
    draft.text = re.sub(_NAME, lambda x: draft.hide(x[0]) if "." in x[0] and x[0] in columns else x[0], draft.text)
    _from_r(draft, columns)
    _from_stata(draft, columns)
    draft.text = re.sub(rf"{_NAME}{_GROUP}", lambda found: draft.hide(found[0]), draft.text)
    _among_terms(draft, two_sided=argument in ("formula", "treatment"))
    arguments = {argument: draft.text}
    if argument == "formula" and draft.text.count("|") == 1:
        arguments["formula"], arguments["inefficiency"] = draft.text.split("|")
        draft.notes.append(
            "What follows the bar in R's frontier package goes in inefficiency=; instruments go in treatment=."
        )
    written = {name: draft.shown(" ".join(each.split())) for name, each in arguments.items()}
    return (written, " ".join(list(dict.fromkeys(draft.notes))[:3])) if draft.notes else ({}, "")


def _from_r(draft: _Draft, columns: dict[str, pd.Series]) -> None:
    def reference(found: re.Match[str]) -> str:
        level, column = draft.shown(found[2]).strip(), columns.get(found[1].strip())
        numeric = column is not None and column.dtype.kind in "iuf"  # R's levels are text even then
        return f"C({found[1]}, contr.treatment({level.strip(chr(34) + chr(39)) if numeric else found[2].strip()}))"

    def conditions(found: re.Match[str]) -> str:
        parts = re.split(r"\s*([&|])\s*", found[0].strip())
        bracketed = " ".join(f"({part})" if re.search("[<>=]", part) else part for part in parts)
        return bracketed if len(parts) > 1 else found[0]

    change = draft.change
    change(rf"{_NAME}(?:\$|::)(?=\w)", "", "Leave out {old} before a name.")
    change(rf"{_NAME}(?=\()", lambda found: _FUNCTIONS.get(found[0], found[0]), "Did you mean {new!r} for {old}?")
    change(r"&&|\|\||%%|%/%|!(?!=)|\b(?:TRUE|FALSE)\b", lambda x: x[0] if x[0] in columns else _OPERATORS[x[0]])
    change(r"(?<=[\w ]=)\s*([TF])(?=\s*[,)])", lambda found: str(found[1] == "T"))
    change(rf"\{{\s*(?:sfa\.)?(translog{_GROUP})\s*\}}", r"\1", "translog() needs no braces.")
    change(rf"{_START}C\(([\w.]+),\s*(?:ref|reference|base)\s*=({_ARGUMENT})\)", reference)
    change(rf"{_START}poly\((\w+),\s*(\w+),\s*degree\s*=\s*2\)", r"(poly(\1, 2) + poly(\2, 2) + \1:\2)")
    change(rf"%in%\s*c({_GROUP})", lambda found: f"in [{found[1][1:-1]}]")
    change(rf"(?<==)(\s*)c({_GROUP})", lambda found: f"{found[1]}[{found[2][1:-1]}]")
    change(rf"{_START}log\(({_ARGUMENT}),\s*(?:base\s*=\s*)?(2|10)\)", r"log\2(\1)")
    change(rf"{_START}relevel\((?:C\()?([\w.]+)\)?,\s*(?:ref\s*=)?({_ARGUMENT})\)", reference)
    change(rf"{_START}ns\(({_ARGUMENT}),\s*(?:df\s*=\s*)?(\d\d?)\)", lambda x: f"cr({x[1]}, df={int(x[2]) + 1})")
    change(rf"{_START}ns(\({_ARGUMENT},\s*knots)", r"cr\1", "A natural spline is cr().")
    change(rf"{_START}s\(({_ARGUMENT})\)", r"cr(\1, df=5)", "No spline here is penalised; cr() has fixed knots.")
    change(rf"{_START}interaction\(({_ARGUMENT}),\s*({_ARGUMENT})\)", r"C(\1):C(\2)")
    change(r"(?<=\()[^(),]*[<>=][^(),]*(?=[,)])", conditions, "Put each comparison in brackets.")
    change(
        r"\(\s*1\s*\|\s*([\w.]+)\s*\)", r"C(\1)", "There are no random effects; {new} gives each group an intercept."
    )
    change(r"(\w+)²", lambda found: found[0] if found[0] in columns else f"I({found[1]} ** 2)")
    change(
        rf"^([^~]*?)\s*~(.*?)(?:\+\s*offset({_GROUP})|(?<=~)\s*offset({_GROUP})\s*\+)",
        lambda found: f"I({found[1]} - {_bracketed((found[3] or found[4])[1:-1])}) ~{found[2]}",
        "Subtract an offset from the left side.",
    )


def _from_stata(draft: _Draft, columns: dict[str, pd.Series]) -> None:
    def crossed(found: re.Match[str]) -> str:
        operator = " * " if "##" in found[0] else ":"
        written = []
        for name, power in Counter(re.split("#+", found[0])).items():
            column = columns.get(name)  # Stata takes a bare name as a factor, if it can be one
            if re.fullmatch(r"\w+", name) and column is not None and column.dtype.kind in "iuf":
                name = f"C({name})" if 2 < column.nunique() <= _FEW_LEVELS and power == 1 else name
            plain = name.removeprefix("c.")
            powers = [plain, *(f"I({plain} ** {each})" for each in range(2, power + 1))]
            written.append(name if power == 1 else powers[-1] if operator == ":" else f"({' + '.join(powers)})")
        return operator.join(written)

    def quadratic(found: re.Match[str]) -> str:
        names = found[1].split()
        return f"(({' + '.join(names)})**2 + {' + '.join(f'I({name} ** 2)' for name in names)})"

    def varlist(found: re.Match[str]) -> str:
        names = [name for name in columns if name.startswith(found[1]) and name.isidentifier()]
        if found.lastindex == 1:  # a wildcard
            return " + ".join(names) if len(names) > 1 else found[0]
        first, last = found[1] + found[2], found[1] + found[3]
        between = names[names.index(first) : names.index(last) + 1] if {first, last} <= set(names) else []
        return (
            " + ".join(between or [f"{found[1]}{each}" for each in range(int(found[2]), int(found[3]) + 1)]) or found[0]
        )

    change, crossing = draft.change, "For Stata's a#b write a:b, and for a##b, a * b."
    change(r"(?<![^\s~+])([^\W\d]\w*?)(\d\d?)-\1(\d\d?)(?![^\s+])", varlist, _STATA)
    change(r"(?<![^\s~+])([^\W\d]\w*)\*(?=\s*(?:\+|$))", varlist, _STATA)
    change(rf"{_START}c\.\(([\w\s]+)\)##c\.\(\1\)", quadratic, _STATA)
    change(rf"{_START}{_VARIABLE}(?:(##?){_VARIABLE})(?:\1{_VARIABLE})*+", crossed, crossing)
    change(rf"{_START}([ic])\.\(([\w\s]+)\)", lambda x: f"({' + '.join(f'{x[1]}.{y}' for y in x[2].split())})", _STATA)
    change(rf"{_START}i?b\(?(\d+)\)?\.([^\W\d]\w*)", r"C(\2, contr.treatment(\1))", _STATA)
    change(rf"{_START}(?:i|ibn|ib\(first\))\.([^\W\d]\w*+)", r"C(\1)", _STATA)
    change(rf"{_START}i?(\d+)\.(?![eE][-+]?\d)([^\W\d]\w*)", r"I(\2 == \1)", _STATA)
    change(rf"{_START}c\.([^\W\d]\w*)", r"\1", _STATA)
    change(rf"{_START}inlist\(({_ARGUMENT}),\s*([^()]+)\)", r"I(\1 in [\2])", _STATA)
    change(
        rf"{_START}inrange\(({_ARGUMENT}),\s*({_ARGUMENT}),\s*({_ARGUMENT})\)", r"I((\1 >= \2) & (\1 <= \3))", _STATA
    )


def _among_terms(draft: _Draft, two_sided: bool) -> None:
    """The rules for what lies between calls, where operators join terms and do no arithmetic."""

    def arithmetic(found: re.Match[str]) -> str:
        term = found[1].strip()
        bare = re.sub(rf"{_POWER}-?{_NUMBER}|^[01]$|-\s*1$", "", term)
        if "|" in term or not re.search(rf"{_NUMBER}|[<>]|[=!]=|\bin\s*\[", bare):
            return found[0]
        return f" {draft.hide(f'I({term})'.replace(':', ' * '))} "

    def subtracted(found: re.Match[str]) -> str:
        is_a_term = len(re.findall(rf"{_START}{re.escape(found[2])}(?![\w.])", draft.text)) > 1
        return found[0] if is_a_term else f" {draft.hide(f'I({found[1]} - {found[2]})')} "

    change = draft.change
    if two_sided and "~" not in draft.text:
        change(r"^\s*([\w.]++)(?:\s*=\s*|\s++)(?=[\w(])(?!.*~)", r"\1 ~ ", "Put a ~ after the left side.")
    change(r"(?<=[\w)])(?:\s*,\s*(?![^\[]*\])|(?<!\bin)\s++(?!in\b))(?=[\w(])", " + ", "Join the terms with +.")
    if two_sided:
        change(r"^\s*+(?=[^~]*[-/*^])([^~+]*?)\s*~", lambda found: f"{draft.hide(f'I({found[1]})')} ~", _ARITHMETIC)
    change(_TERM, arithmetic, _ARITHMETIC)
    change(
        rf"(?:\(({_NAME})\)|({_NAME})){_POWER}(-?[\d.]+)",
        lambda x: draft.hide(f"I({x[1] or x[2]} ** {x[3]})"),
        "Write {new}.",
    )
    change(rf"({_NAME})\s*[:*]\s*\1(?![\w.])", lambda found: draft.hide(f"I({found[1]} ** 2)"), "Write {new}.")
    change(rf"(?<![^~+])\s*({_NAME})\s*-\s*({_NAME})\s*(?=\+|$)", subtracted, _ARITHMETIC)


def _bracketed(text: str) -> str:
    return text if re.fullmatch(rf"{_NAME}(?:{_GROUP})?", text) else f"({text})"
