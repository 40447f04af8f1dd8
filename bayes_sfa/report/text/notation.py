"""Writes a formula's expressions as a journal would print them: ½ ln² Labour.

An expression is written from the inside out. Each part becomes a `Phrase`, which knows the precedence of its outermost
operator, so that the part around it adds parentheses only where they are needed.
"""

import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from bayes_sfa.design.formula.language import Expression
from bayes_sfa.text import listing, plain

#: Precedences, from the loosest. For example: a > b, a + b, a × b, ln a, a², Farm size, land.
CLAUSE, SUM, PRODUCT, PREFIXED, POWER, PHRASE, WORD = range(7)

_LOGS = {np.log: "ln", np.log2: "log₂", np.log10: "log₁₀"}
_NAMES = {np.arcsinh: "asinh", np.minimum: "min", np.maximum: "max"}
_ARITHMETIC = {np.add: ("+", SUM), np.subtract: ("−", SUM), np.multiply: ("×", PRODUCT), np.divide: ("/", PRODUCT)}
_RELATIONS: dict[Any, str] = {
    np.equal: "=",
    np.not_equal: "≠",
    np.less: "<",
    np.less_equal: "≤",
    np.greater: ">",
    np.greater_equal: "≥",
    np.logical_and: "and",
    np.logical_or: "or",
    np.remainder: "mod",
}
_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


class Phrase(NamedTuple):
    """Some text, and its precedence. For a logarithm, `log` has the function and the argument apart."""

    text: str
    precedence: int
    log: tuple[str, str] | None = None

    def within(self, needed: int) -> str:
        """The text, in parentheses if its precedence is below `needed`."""
        return self.text if self.precedence >= needed else f"({self.text})"


def named(text: str) -> Phrase:
    """A name in the user's words, which may hold arithmetic of its own. A unit in brackets is part of the name."""
    outside_parentheses = re.sub(r"\([^()]*\)", "", text)
    if re.search(r"[+−×*/=<>≤≥≠:^]| - |^-", outside_parentheses):
        return Phrase(text, CLAUSE)
    is_one_word = re.fullmatch(r"\w+", text) and text[-1] not in "²³"
    return Phrase(text, WORD if is_one_word else PHRASE)


def product(phrases: list[Phrase]) -> Phrase:
    """An interaction."""
    if len(phrases) == 1:
        return phrases[0]
    return Phrase(" × ".join(phrase.within(PRODUCT) for phrase in phrases), PRODUCT)


def power(base: Phrase, exponent: int) -> Phrase:
    """A whole power. That of a logarithm goes on the function, as in ln² x."""
    raised = str(exponent).translate(_RAISED)
    if exponent == 1:
        return base
    if base.log is None:
        return Phrase(base.within(WORD) + raised, POWER)
    function, argument = base.log
    return Phrase(function + raised + argument, PREFIXED)


def qualified(phrase: Phrase, remark: str) -> Phrase:
    """A phrase with a remark on the whole of it."""
    return Phrase(f"{phrase.within(PREFIXED)} ({remark})", PREFIXED if phrase.precedence >= PREFIXED else CLAUSE)


@dataclass
class Notation:
    """Writes the expressions of one equation.

    Centring, and the zero that stands for the log of an unused input, would clutter every term of a translog. So they
    are left out, and the quantities concerned are collected for a note under the table.

    Attributes
    ----------
    column
        Gives a column's label.
    stated
        Gives the user's own label for an expression, or None.
    bare
        The expressions that the equation also has without centring. Their centring is written out, since no note could
        tell the two apart. With None, nothing is left out.
    centred, zeroed
        The quantities whose centring, or whose zero for non-users, has been left out so far. They are ordered sets.
    """

    column: Callable[[str], str]
    stated: Callable[[str], str | None]
    bare: Collection[str] | None = None
    centred: dict[str, None] = field(default_factory=dict)
    zeroed: dict[str, None] = field(default_factory=dict)

    def write(self, expression: Expression) -> Phrase:
        """One expression that gives one number for each row."""
        if expression.operation == "column":
            return named(self.column(expression.value))
        if expression.operation == "constant":
            text = str(plain(expression.value))
            return named(text) if isinstance(expression.value, str) else Phrase(text, WORD)
        own = self._in_notation(expression)  # even if it is not shown, since it gathers what the notes say
        stated = self.stated(expression.text) or self.stated(expression.operand)
        return named(stated) if stated else own

    def _in_notation(self, expression: Expression) -> Phrase:
        """The expression in the package's notation, whatever label the user has given it."""
        logged = _log_among_users(expression)
        if self.bare is not None and logged is not None:
            self.zeroed[self.write(_inside_center(logged)).text] = None
            return self.write(logged)
        parts = [self.write(argument) for argument in expression.arguments]
        if expression.operation == "apply":
            return _applied(expression, parts)
        if expression.operation == "in":
            members = listing(map(plain, expression.value), None, write=str, last=" or ")
            return Phrase(f"{parts[0].within(SUM)} = {members}", CLAUSE)
        if expression.operation != "center":
            has_options = bool(dict(expression.value).keys() - {"ddof"})
            return qualified(parts[0], "rescaled" if has_options else "standardised")
        inner = expression.arguments[0]
        if self.bare is None or inner.text in self.bare or not (inner.operation == "column" or _is_log(inner)):
            return qualified(parts[0], "centred")
        self.centred[parts[0].text] = None
        return parts[0]


def uncentred(expression: Expression) -> Iterator[str]:
    """The text of every part of an expression that stands outside ``center``."""
    logged = _log_among_users(expression)
    if logged is not None:
        yield from uncentred(logged)
    elif expression.operation == "center":
        for argument in expression.arguments[0].arguments:
            yield from uncentred(argument)
    else:
        yield expression.text
        for argument in expression.arguments:
            yield from uncentred(argument)


def _applied(expression: Expression, parts: list[Phrase]) -> Phrase:
    """A function or an operator, applied to arguments that are already written as `parts`."""
    function = expression.value
    first, last = parts[0], parts[-1]
    number = _number(expression.arguments[-1])
    if function is np.log1p:
        function, first = np.log, Phrase(f"1 + {first.within(PRODUCT)}", SUM)
    if function in _LOGS:
        argument = f" {first.text}" if first.precedence >= PHRASE else f"({first.text})"
        return Phrase(_LOGS[function] + argument, PREFIXED, (_LOGS[function], argument))
    if function is np.square or (function is np.power and number in range(1, 100)):
        return power(first, 2 if function is np.square else int(number))
    if function is np.power:
        return Phrase(f"{first.within(WORD)}^{last.within(WORD)}", PREFIXED)
    if function is np.divide and number == 2:
        return Phrase(f"½ {first.within(PREFIXED)}", PRODUCT)
    if function is np.multiply and _number(expression.arguments[0]) == 0.5:
        return Phrase(f"½ {last.within(PREFIXED)}", PRODUCT)
    if function in _ARITHMETIC:
        sign, precedence = _ARITHMETIC[function]
        # "ln a / b" and "ln a + 1" could be read in two ways.
        ambiguous = first.precedence == PREFIXED and function is not np.multiply and last.precedence != PREFIXED
        text = f"{first.within(POWER if ambiguous else precedence)} {sign} {last.within(precedence + 1)}"
        return Phrase(text, SUM if function is np.divide else precedence)
    if function in _RELATIONS:
        needed = PHRASE if function is np.remainder else SUM
        return Phrase(f"{first.within(needed)} {_RELATIONS[function]} {last.within(needed)}", CLAUSE)
    if function is np.where:
        return Phrase(f"{parts[1].within(SUM)} if {first.text}, else {last.within(SUM)}", CLAUSE)
    if function is np.floor_divide:
        return Phrase(f"floor({first.within(POWER)} / {last.within(POWER)})", POWER)
    simple = {
        np.negative: Phrase(f"−{first.within(PREFIXED)}", SUM),
        np.positive: first,
        np.logical_not: Phrase(f"not {first.within(PHRASE)}", CLAUSE),
        np.abs: Phrase(f"|{first.text}|", WORD),
    }
    name = _NAMES.get(function, function.__name__)
    return simple.get(function, Phrase(f"{name}({', '.join(part.text for part in parts)})", POWER))


def _number(expression: Expression) -> Any:
    return expression.value if expression.operation == "constant" else None


def _applies(expression: Expression, *functions: Any) -> bool:
    return expression.operation == "apply" and expression.value in functions


def _is_log(expression: Expression) -> bool:
    return _applies(expression, *_LOGS)


def _inside_center(expression: Expression) -> Expression:
    return expression.arguments[0] if expression.operation == "center" else expression


def _compared_with_zero(expression: Expression, *relations: Any) -> Expression | None:
    return (
        expression.arguments[0] if _applies(expression, *relations) and _number(expression.arguments[1]) == 0 else None
    )


def _log_among_users(expression: Expression) -> Expression | None:
    """If an expression is an input's log where the input is used, and 0 where it is not, return that log.

    It may be written ``log(x + (x == 0))``, ``where(x == 0, 0, log(x))`` or ``where(x > 0, log(x), 0)``.
    """
    if _is_log(expression) and _applies(expression.arguments[0], np.add):
        amount, is_unused = expression.arguments[0].arguments
        if _compared_with_zero(is_unused, np.equal) == amount:
            return Expression(f"{expression.value.__name__}({amount.text})", "apply", expression.value, (amount,))
    if not _applies(expression, np.where):
        return None
    condition, if_unused, if_used = expression.arguments
    tested = _compared_with_zero(condition, np.equal)
    if tested is None:
        tested = _compared_with_zero(condition, np.greater, np.not_equal)
        if_unused, if_used = if_used, if_unused
    if _number(if_unused) != 0 or not _is_log(_inside_center(if_used)):
        return None
    amount = _inside_center(if_used).arguments[0]
    is_same_input = tested == amount or (_applies(amount, np.divide) and tested == amount.arguments[0])
    return if_used if is_same_input else None
