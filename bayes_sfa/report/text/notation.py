"""A formula's expressions as a journal would print them: ½ ln² Labour."""

import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from bayes_sfa.design.formula.language import Expression
from bayes_sfa.text import listing, plain

#: How tightly a phrase holds together. It is bracketed wherever its place needs more.
CLAUSE, SUM, PRODUCT, PREFIXED, POWER, PHRASE, WORD = range(7)

_LOGS = {np.log: "ln", np.log2: "log₂", np.log10: "log₁₀"}
_NAMES = {np.arcsinh: "asinh", np.minimum: "min", np.maximum: "max"}
_ARITHMETIC = {np.add: ("+", SUM), np.subtract: ("−", SUM), np.multiply: ("×", PRODUCT), np.divide: ("/", PRODUCT)}
_RELATIONS: dict[Any, str] = {
    **{np.equal: "=", np.not_equal: "≠", np.less: "<", np.less_equal: "≤", np.greater: ">", np.greater_equal: "≥"},
    **{np.logical_and: "and", np.logical_or: "or", np.remainder: "mod"},
}
_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


class Phrase(NamedTuple):
    """Some text, and how tightly it holds together. `log` has the function and the argument of a logarithm."""

    text: str
    hold: int
    log: tuple[str, str] | None = None

    def within(self, needed: int) -> str:
        """The text, in brackets if it is looser than `needed`."""
        return self.text if self.hold >= needed else f"({self.text})"


def named(text: str) -> Phrase:
    """A name in the user's words, which may hold arithmetic of its own. A unit in brackets is part of the name."""
    if re.search(r"[+−×*/=<>≤≥≠:^]| - |^-", re.sub(r"\([^()]*\)", "", text)):
        return Phrase(text, CLAUSE)
    return Phrase(text, WORD if re.fullmatch(r"\w+", text) and text[-1] not in "²³" else PHRASE)


def product(phrases: list[Phrase]) -> Phrase:
    """An interaction."""
    return phrases[0] if len(phrases) == 1 else Phrase(" × ".join(x.within(PRODUCT) for x in phrases), PRODUCT)


def power(base: Phrase, exponent: int) -> Phrase:
    """A whole power. That of a logarithm goes on the function, as in ln² x."""
    raised = str(exponent).translate(_RAISED)
    if exponent == 1:
        return base
    return Phrase(raised.join(base.log), PREFIXED) if base.log else Phrase(base.within(WORD) + raised, POWER)


def qualified(phrase: Phrase, remark: str) -> Phrase:
    """A phrase with a remark on the whole of it."""
    return Phrase(f"{phrase.within(PREFIXED)} ({remark})", PREFIXED if phrase.hold >= PREFIXED else CLAUSE)


@dataclass
class Notation:
    """Writes the expressions of one equation.

    Centring, and the zero that stands for the log of an unused input, would clutter every term of a translog. They go
    unwritten, and are gathered in `centred` and `zeroed` for a note. That holds unless the same quantity is also among
    the equation's `bare` ones, or `bare` is None, for then no note could tell the two apart.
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
        own = self._own(expression)  # even if it is not shown, since it gathers what the notes say
        stated = self.stated(expression.text) or self.stated(expression.operand)
        return named(stated) if stated else own

    def _own(self, expression: Expression) -> Phrase:
        if self.bare is not None and (logged := _among_users(expression)) is not None:
            self.zeroed[self.write(_uncentred(logged)).text] = None
            return self.write(logged)
        parts = [self.write(argument) for argument in expression.arguments]
        if expression.operation == "apply":
            return _applied(expression, parts)
        if expression.operation == "in":
            members = listing(map(plain, expression.value), None, write=str, last=" or ")
            return Phrase(f"{parts[0].within(SUM)} = {members}", CLAUSE)
        if expression.operation != "center":
            return qualified(parts[0], "rescaled" if dict(expression.value).keys() - {"ddof"} else "standardised")
        inner = expression.arguments[0]
        if self.bare is None or inner.text in self.bare or not (inner.operation == "column" or _is_log(inner)):
            return qualified(parts[0], "centred")
        self.centred[parts[0].text] = None
        return parts[0]


def uncentred(expression: Expression) -> Iterator[str]:
    """The text of every part of an expression that stands outside ``center``."""
    if (logged := _among_users(expression)) is not None:
        yield from uncentred(logged)
    elif expression.operation == "center":
        for argument in expression.arguments[0].arguments:
            yield from uncentred(argument)
    else:
        yield expression.text
        for argument in expression.arguments:
            yield from uncentred(argument)


def _applied(expression: Expression, parts: list[Phrase]) -> Phrase:
    function, first, last = expression.value, parts[0], parts[-1]
    number = _number(expression.arguments[-1])
    if function is np.log1p:
        function, first = np.log, Phrase(f"1 + {first.within(PRODUCT)}", SUM)
    if function in _LOGS:
        argument = f" {first.text}" if first.hold >= PHRASE else f"({first.text})"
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
        sign, hold = _ARITHMETIC[function]
        # "ln a / b" and "ln a + 1" could be read in two ways.
        loose = first.hold == PREFIXED and function is not np.multiply and last.hold != PREFIXED
        text = f"{first.within(POWER if loose else hold)} {sign} {last.within(hold + 1)}"
        return Phrase(text, SUM if function is np.divide else hold)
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


def _is(expression: Expression, *functions: Any) -> bool:
    return expression.operation == "apply" and expression.value in functions


def _is_log(expression: Expression) -> bool:
    return _is(expression, *_LOGS)


def _uncentred(expression: Expression) -> Expression:
    return expression.arguments[0] if expression.operation == "center" else expression


def _compared_with_zero(expression: Expression, *relations: Any) -> Expression | None:
    return expression.arguments[0] if _is(expression, *relations) and _number(expression.arguments[1]) == 0 else None


def _among_users(expression: Expression) -> Expression | None:
    """The log inside an expression that is that log where an input is used, and 0 where it is not."""
    if _is_log(expression) and _is(total := expression.arguments[0], np.add):  # log(x + (x == 0))
        amount, unused = total.arguments
        if _compared_with_zero(unused, np.equal) == amount:
            return Expression(f"{expression.value.__name__}({amount.text})", "apply", expression.value, (amount,))
    if not _is(expression, np.where):
        return None
    condition, zero, logged = expression.arguments
    if (subject := _compared_with_zero(condition, np.equal)) is None:
        subject, zero, logged = _compared_with_zero(condition, np.greater, np.not_equal), logged, zero
    if _number(zero) != 0 or not _is_log(_uncentred(logged)):
        return None
    amount = _uncentred(logged).arguments[0]
    return logged if subject == amount or (_is(amount, np.divide) and subject == amount.arguments[0]) else None
