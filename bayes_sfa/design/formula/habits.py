"""Translating a formula that is written as in Stata or R, for the error that refuses it.

Each rule is a regular expression, its replacement, and a note that tells the user what changed. The rules are applied
in turn to a `_Draft`. The translation is only ever shown and never fitted, so a rule need not be exact.
"""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import pandas as pd

from bayes_sfa.design.equations import block_of_argument
from bayes_sfa.design.formula.parsing import QUOTED
from bayes_sfa.messages import Message, Text

_MAX_CHARACTERS = 2_000  # some patterns below take quadratic time
_MAX_NOTES = 3
#: A column of numbers with at most this many values is taken for a factor in Stata's a#b.
_FEW_LEVELS = 20

#: A pair of brackets and what they hold, nested up to six deep.
_GROUP = r"\([^()]*+\)"
for _ in range(5):
    _GROUP = rf"\((?:[^()]++|{_GROUP})*+\)"
#: One argument of a call.
_ARGUMENT = rf"(?:[^(),]|{_GROUP})++"
#: The start of a name or a number.
_START = r"(?<![\w.])"
_NAME = rf"{_START}[^\W\d][\w.]*+"
_NUMBER = rf"{_START}(?:\d++\.?\d*+|\.\d++)(?!\w)"
_POWER = r"\s*(?:\^|\*\*)\s*"
#: One side of Stata's #, such as c.age or ib(2).region.
_VARIABLE = rf"(?:[\w.]++(?:{_GROUP}(?:\.\w++)?)?)"
#: What stands between two + signs.
_TERM = rf"(?<![^~+])\s*+((?:[^()+~]|{_GROUP})++)"

_OTHER_NAMES = {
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
_FUNCTIONS = {other: ours for ours, others in _OTHER_NAMES.items() for other in others}
_OPERATORS = {"&&": "&", "||": "|", "%%": "%", "%/%": "//", "!": "~", "TRUE": "True", "FALSE": "False"}

_WRITE = "Write {new} for {old}."
_STATA = "For Stata's {old}, write {new}."
_ARITHMETIC = "Put arithmetic inside I()."
_AS_RANGE = "For Stata's range {old}, write {new}."
#: What follows the terms of a Stata command: options after a comma, a condition, or weights.
_AFTER_THE_TERMS = re.compile(r"^[^~+]*,|\sif\s|\sin\s+\d|\[\s*[pafi]?w\w*\s*=")

_Match = re.Match[str]
_Columns = dict[str, pd.Series]


@dataclass
class _Draft:
    """A formula that is being translated. Text that later rules must not change is hidden behind a name like _h0_."""

    text: str
    hidden: list[str] = field(default_factory=list)
    notes: list[Text] = field(default_factory=list)

    def hide(self, piece: str) -> str:
        """The name that stands for a piece of text from now on."""
        if piece not in self.hidden:
            self.hidden.append(piece)
        return f"_h{self.hidden.index(piece)}_"

    def reveal(self, text: str) -> str:
        """Some text with its hidden pieces put back."""
        return re.sub(r"_h(\d+)_", lambda match: self.reveal(self.hidden[int(match[1])]), text)

    def change(self, pattern: str, replacement: str | Callable[[_Match], str], note: str = _WRITE) -> None:
        """Apply one rule. Its `note` may mention the {old} and the {new} text."""

        def substitute(match: _Match) -> str:
            new = match.expand(replacement) if isinstance(replacement, str) else replacement(match)
            if new != match[0]:
                self.notes.append(note.format(old=self.reveal(match[0]).strip(), new=self.reveal(new).strip()))
            return new

        for _ in range(4):  # one pass does not reach what is nested inside a match
            self.text = re.sub(pattern, substitute, self.text)


def has_stata_options(argument: str, text: str) -> bool:
    """Whether a formula goes on as a Stata command does. What follows are no terms, even if columns are named so."""
    if len(text) > _MAX_CHARACTERS or not block_of_argument(argument).has_response:
        return False
    return bool(_AFTER_THE_TERMS.search(re.sub(_GROUP, "", QUOTED.sub("_", text))))


def translated(argument: str, text: str, data: pd.DataFrame | None, *, ranges: bool = True) -> tuple[str, Message]:
    """The formula that means what `text` would in Stata or R, and a few sentences on what changed.

    Those are empty if no rule applies. Without `ranges`, x1-x3 is a difference.
    """
    if len(text) > _MAX_CHARACTERS or re.search(r"_h\d+_", text):
        return text, Message()
    columns = {} if data is None else {str(name): column for name, column in data.items()}
    draft = _Draft(text)

    def hide_dotted_column(match: _Match) -> str:
        return draft.hide(match[0]) if "." in match[0] and match[0] in columns else match[0]

    draft.text = QUOTED.sub(lambda match: draft.hide(match[0]), text)
    draft.text = re.sub(_NAME, hide_dotted_column, draft.text)
    _translate_r(draft, columns)
    if ranges:  # x1-x3
        draft.change(
            r"(?<![^\s~+])([^\W\d]\w*?)(\d\d?)-\1(\d\d?)(?![^\s+])", partial(_expand_range, columns), _AS_RANGE
        )
    _translate_stata(draft, columns)
    draft.text = re.sub(rf"{_NAME}{_GROUP}", lambda call: draft.hide(call[0]), draft.text)
    _translate_between_calls(draft, two_sided=block_of_argument(argument).has_response)
    return draft.reveal(" ".join(draft.text.split())), Message.join(" ", list(dict.fromkeys(draft.notes))[:_MAX_NOTES])


def _translate_r(draft: _Draft, columns: _Columns) -> None:
    def function(match: _Match) -> str:
        if match[0] == "std" and match.string[: match.start()].rstrip().endswith("/"):
            return match[0]  # a divisor is the standard deviation itself, and not Stata's standardised values
        return _FUNCTIONS.get(match[0], match[0])

    def operator(match: _Match) -> str:
        return match[0] if match[0] in columns else _OPERATORS[match[0]]

    def reference_level(match: _Match) -> str:
        name, level = match[1], match[2].strip()
        if _holds_numbers(columns, name.strip()):  # R's levels are text even then
            level = draft.reveal(level).strip("\"'")
        return f"C({name}, contr.treatment({level}))"

    def natural_spline(match: _Match) -> str:
        return f"cr({match[1]}, df={int(match[2]) + 1})"

    def superscript(match: _Match) -> str:
        return match[0] if match[0] in columns else f"I({match[1]} ** 2)"

    change = draft.change
    # farms$land, splines::ns
    change(rf"{_NAME}(?:\$|::)(?=\w)", "", "Leave out {old} before a name.")
    # ifelse(), factor()
    change(rf"{_NAME}(?=\()", function, "Did you mean {new!r} for {old}?")
    # a && b, TRUE, raw=T
    change(r"&&|\|\||%%|%/%|!(?!=)|\b(?:TRUE|FALSE)\b", operator)
    change(r"(?<=[\w ]=)\s*([TF])(?=\s*[,)])", lambda match: str(match[1] == "T"))
    # {sfa.translog("land")}, from an f-string that lost its f
    change(rf"\{{\s*(?:sfa\.)?(translog{_GROUP})\s*\}}", r"\1", "translog() needs no braces.")
    # C(region, ref="north")
    change(rf"{_START}C\(([\w.]+),\s*(?:ref|reference|base)\s*=({_ARGUMENT})\)", reference_level)
    # poly(a, b, degree=2)
    change(rf"{_START}poly\((\w+),\s*(\w+),\s*degree\s*=\s*2\)", r"(poly(\1, 2) + poly(\2, 2) + \1:\2)")
    # a %in% c(1, 2), knots=c(1, 2)
    change(rf"%in%\s*c({_GROUP})", lambda match: f"in [{match[1][1:-1]}]")
    change(rf"(?<==)(\s*)c({_GROUP})", lambda match: f"{match[1]}[{match[2][1:-1]}]")
    # log(a, base=10)
    change(rf"{_START}log\(({_ARGUMENT}),\s*(?:base\s*=\s*)?(2|10)\)", r"log\2(\1)")
    # relevel(region, "north")
    change(rf"{_START}relevel\((?:C\()?([\w.]+)\)?,\s*(?:ref\s*=)?({_ARGUMENT})\)", reference_level)
    # ns(a, df=3), ns(a, knots=...), s(a)
    change(rf"{_START}ns\(({_ARGUMENT}),\s*(?:df\s*=\s*)?(\d\d?)\)", natural_spline)
    change(rf"{_START}ns(\({_ARGUMENT},\s*knots)", r"cr\1", "A natural spline is cr().")
    change(rf"{_START}s\(({_ARGUMENT})\)", r"cr(\1, df=5)", "No spline here is penalised; cr() has fixed knots.")
    # interaction(a, b)
    change(rf"{_START}interaction\(({_ARGUMENT}),\s*({_ARGUMENT})\)", r"C(\1):C(\2)")
    # I(a > 1 & b < 2)
    change(r"(?<=\()[^(),]*[<>=][^(),]*(?=[,)])", _bracket_comparisons, "Put each comparison in brackets.")
    # age²
    change(r"(\w+)²", superscript)
    # y ~ a + offset(b)
    change(
        rf"^([^~]*?)\s*~(.*?)(?:\+\s*offset({_GROUP})|(?<=~)\s*offset({_GROUP})\s*\+)",
        _subtract_offset,
        "Subtract an offset from the left side.",
    )


def _bracket_comparisons(match: _Match) -> str:
    parts = re.split(r"\s*([&|])\s*", match[0].strip())
    if len(parts) == 1:
        return match[0]
    return " ".join(f"({part})" if re.search("[<>=]", part) else part for part in parts)


def _subtract_offset(match: _Match) -> str:
    left, other_terms = match[1], match[2]
    offset = (match[3] or match[4])[1:-1]
    if not re.fullmatch(rf"{_NAME}(?:{_GROUP})?", offset):
        offset = f"({offset})"
    return f"I({left} - {offset}) ~{other_terms}"


def _translate_stata(draft: _Draft, columns: _Columns) -> None:
    change = draft.change
    # x*
    change(r"(?<![^\s~+])([^\W\d]\w*)\*(?=\s*(?:\+|$))", partial(_expand_wildcard, columns), _STATA)
    # c.(a b)##c.(a b)
    change(rf"{_START}c\.\(([\w\s]+)\)##c\.\(\1\)", _full_quadratic, _STATA)
    # a#b, a##b
    change(
        rf"{_START}{_VARIABLE}(?:(##?){_VARIABLE})(?:\1{_VARIABLE})*+",
        partial(_interaction, columns),
        "For Stata's a#b write a:b, and for a##b, a * b.",
    )
    # i.(a b)
    change(rf"{_START}([ic])\.\(([\w\s]+)\)", _distribute_prefix, _STATA)
    # ib2.region, i.region, 2.region, c.age
    change(rf"{_START}i?b\(?(\d+)\)?\.([^\W\d]\w*)", r"C(\2, contr.treatment(\1))", _STATA)
    change(rf"{_START}(?:i|ibn|ib\(first\))\.([^\W\d]\w*+)", r"C(\1)", _STATA)
    change(rf"{_START}i?(\d+)\.(?![eE][-+]?\d)([^\W\d]\w*)", r"I(\2 == \1)", _STATA)
    change(rf"{_START}c\.([^\W\d]\w*)", r"\1", _STATA)
    # inlist(a, 1, 2), inrange(a, 1, 2)
    change(rf"{_START}inlist\(({_ARGUMENT}),\s*([^()]+)\)", r"I(\1 in [\2])", _STATA)
    change(
        rf"{_START}inrange\(({_ARGUMENT}),\s*({_ARGUMENT}),\s*({_ARGUMENT})\)", r"I((\1 >= \2) & (\1 <= \3))", _STATA
    )


def _expand_range(columns: _Columns, match: _Match) -> str:
    """x1-x3 as the columns from x1 to x3 in the data's order, or failing that by their numbers."""
    stem, first, last = match.groups()
    names = _columns_starting_with(columns, stem)
    between = []
    if stem + first in names and stem + last in names:
        between = names[names.index(stem + first) : names.index(stem + last) + 1]
    numbered = [f"{stem}{number}" for number in range(int(first), int(last) + 1)]
    return " + ".join(between or numbered) or match[0]


def _expand_wildcard(columns: _Columns, match: _Match) -> str:
    names = _columns_starting_with(columns, match[1])
    return " + ".join(names) if len(names) > 1 else match[0]


def _full_quadratic(match: _Match) -> str:
    names = match[1].split()
    squares = [f"I({name} ** 2)" for name in names]
    return f"(({' + '.join(names)})**2 + {' + '.join(squares)})"


def _interaction(columns: _Columns, match: _Match) -> str:
    """a#b as a:b, and a##b as a * b. A variable that is crossed with itself becomes its powers."""
    with_lower_orders = "##" in match[0]
    factors = []
    for name, power in Counter(re.split("#+", match[0])).items():
        if power == 1:
            # Stata takes a bare name for a factor, if it can be one.
            is_bare_number = re.fullmatch(r"\w+", name) and _holds_numbers(columns, name)
            is_factor = is_bare_number and 2 < columns[name].nunique() <= _FEW_LEVELS
            factors.append(f"C({name})" if is_factor else name)
        else:
            variable = name.removeprefix("c.")
            powers = [variable, *(f"I({variable} ** {exponent})" for exponent in range(2, power + 1))]
            factors.append(f"({' + '.join(powers)})" if with_lower_orders else powers[-1])
    return (" * " if with_lower_orders else ":").join(factors)


def _distribute_prefix(match: _Match) -> str:
    prefixed = [f"{match[1]}.{name}" for name in match[2].split()]
    return f"({' + '.join(prefixed)})"


def _translate_between_calls(draft: _Draft, two_sided: bool) -> None:
    """The rules for what lies outside all calls, where operators join terms and do no arithmetic."""

    def left_side(match: _Match) -> str:
        return draft.hide(f"I({match[1]})") + " ~"

    def arithmetic(match: _Match) -> str:
        term = match[1].strip()
        without_powers_and_intercept = re.sub(rf"{_POWER}-?{_NUMBER}|^[01]$|-\s*1$", "", term)
        if "|" in term or not re.search(rf"{_NUMBER}|[<>]|[=!]=|\bin\s*\[", without_powers_and_intercept):
            return match[0]
        hidden = draft.hide(f"I({term})".replace(":", " * "))
        return f" {hidden} "

    def power(match: _Match) -> str:
        return draft.hide(f"I({match[1] or match[2]} ** {match[3]})")

    def difference(match: _Match) -> str:
        removes_a_term = len(re.findall(rf"{_START}{re.escape(match[2])}(?![\w.])", draft.text)) > 1
        if removes_a_term:
            return match[0]
        hidden = draft.hide(f"I({match[1]} - {match[2]})")
        return f" {hidden} "

    change = draft.change
    if two_sided and "~" not in draft.text:  # y a b, y = a + b
        change(r"^\s*([\w.]++)(?:\s*=\s*|\s++)(?=[\w(])(?!.*~)", r"\1 ~ ", "Put a ~ after the left side.")
    # a b, c
    change(r"(?<=[\w)])(?:\s*,\s*(?![^\[]*\])|(?<!\bin)\s++(?!in\b))(?=[\w(])", " + ", "Join the terms with +.")
    if two_sided:  # log(y) - log(land) ~ a
        change(r"^\s*+(?=[^~]*[-/*^])([^~+]*?)\s*~", left_side, _ARITHMETIC)
    # a / 1000, a > 1
    change(_TERM, arithmetic, _ARITHMETIC)
    # a^2, a:a
    change(rf"(?:\(({_NAME})\)|({_NAME})){_POWER}(-?[\d.]+)", power, "Write {new}.")
    change(rf"({_NAME})\s*[:*]\s*\1(?![\w.])", lambda match: draft.hide(f"I({match[1]} ** 2)"), "Write {new}.")
    # a - b
    change(rf"(?<![^~+])\s*({_NAME})\s*-\s*({_NAME})\s*(?=\+|$)", difference, _ARITHMETIC)


def _holds_numbers(columns: _Columns, name: str) -> bool:
    return name in columns and columns[name].dtype.kind in "iuf"


def _columns_starting_with(columns: _Columns, stem: str) -> list[str]:
    return [name for name in columns if name.startswith(stem) and name.isidentifier()]
