"""The answer to a formula with a bar, which R's packages read in different ways.

In ``y ~ x + d | a + b``, frontier takes a and b for determinants of inefficiency, fixest and lfe for fixed effects, and
ivreg for instruments. Each gives another model, and nothing in the text says which was meant. So the answer names every
meaning, and writes out each that the formula can bear.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from bayes_sfa.design.arguments import Values
from bayes_sfa.design.data.columns import MAX_LEVELS, missing_in
from bayes_sfa.design.equations import block_of_argument
from bayes_sfa.design.formula.habits import translated
from bayes_sfa.design.formula.offers import in_place_of, is_readable, parsed
from bayes_sfa.design.formula.parsing import split_outside_brackets
from bayes_sfa.messages import Message, Option

_MAX_CHARACTERS = 2_000
#: A column with at most this many values is no continuous input.
_FEW_VALUES = 10
_COLUMN = r"(?:`[^`]+`|[^\W\d][\w.]*)"
_WHERE_INSTRUMENTS_GO = Message(
    "give the treatment its equation in ",
    Option("treatment"),
    ", or a chosen input its own in ",
    Option("input_equations"),
)


def answer_to_bars(argument: str, text: str, data: pd.DataFrame | None, given: Values) -> Message:
    """What to write for each meaning of a formula's bars. It is empty if there are none outside brackets."""
    if len(text) > _MAX_CHARACTERS or not block_of_argument(argument).has_response:
        return Message()
    first, *parts = split_outside_brackets(text, "|")
    if not parts or not all(parts):
        return Message()
    readings = _Readings(argument, text, translated(argument, first, data)[0], data, given)
    choices = [Message(f"If {meaning}, ", advice, ".") for meaning, advice in readings.of(parts)]
    return Message("R's packages give a bar different meanings, so choose yours. ", Message.join(" ", choices))


@dataclass(frozen=True)
class _Readings:
    """The meanings of what follows `first`, the formula before the first bar of `text`."""

    argument: str
    text: str
    first: str
    data: pd.DataFrame | None
    given: Values

    def of(self, parts: list[str]) -> Iterator[tuple[str, Message]]:
        """Each meaning of the parts after the bars, and what to do for it."""
        stages = [part for part in parts if "~" in part]
        if self.argument != "formula":
            plain = parts[0] if len(parts) == 1 and not stages else None
            yield "fixed effects follow it", self._with_fixed_effects(plain)
            added = plain and self._written(f"{self.first} + {self._terms(plain)}")
            yield "instruments or other terms follow it", added or Message("join them to the rest with +")
        elif stages:
            yield "it sets off a first stage, as in fixest or lfe", self._with_first_stage(parts)
        elif len(parts) == 1:
            yield "determinants of inefficiency follow it, as in frontier", self._with_determinants(parts[0])
            yield "fixed effects follow it, as in fixest", self._with_fixed_effects(parts[0])
            yield "instruments follow it, as in ivreg", self._with_instruments(parts[0])
        else:
            scales = Message("put them in ", Option("inefficiency"), " or ", Option("noise"))
            yield "a part holds determinants of inefficiency or of the noise", scales
            yield "it holds fixed effects, as in fixest or lfe", self._with_fixed_effects(None)
            yield "it holds clusters, as in lfe", Message("name them in ", Option("cluster"), " when you fit")
            three_parts = len(parts) == 2 and self._instrumented(self.first, parts[0], self._terms(parts[1]))
            yield "what is endogenous and its instruments follow, as in ivreg", three_parts or _WHERE_INSTRUMENTS_GO

    def _with_determinants(self, part: str) -> Message:
        terms = self._terms(part)
        if own := self.given.get("inefficiency"):
            terms = f"{own} + {terms}"
        written = self._written(self.first, Option("inefficiency", terms))
        return written or Message("put them in ", Option("inefficiency"))

    def _with_fixed_effects(self, part: str | None) -> Message:
        dummies = part and self._dummies(part)
        written = dummies and self._written(f"{self.first} + {dummies}")
        return written or Message(f"add each as a factor, as in C(village), if it has at most {MAX_LEVELS} levels")

    def _with_instruments(self, part: str) -> Message:
        """ivreg lists the exogenous terms again, so the one that it does not is endogenous."""
        left, _, right = self.first.partition("~")
        terms, listed = split_outside_brackets(right, "+"), split_outside_brackets(self._terms(part), "+")
        repeated = {term.replace(" ", "") for term in listed}
        exogenous = [term for term in terms if term.replace(" ", "") in repeated]
        endogenous = [term for term in terms if term not in exogenous]
        if len(endogenous) != 1:
            return _WHERE_INSTRUMENTS_GO
        without = f"{left}~ {' + '.join(exogenous)}"
        return self._instrumented(without, endogenous[0], " + ".join(listed), self.first) or _WHERE_INSTRUMENTS_GO

    def _with_first_stage(self, parts: list[str]) -> Message:
        """y ~ x | d ~ z, with any fixed effects between the two. lfe brackets the stage, and writes 0 for none."""
        *effects, stage = parts
        dummies = [self._dummies(part) for part in effects if part != "0"]
        if stage.startswith("(") and stage.endswith(")"):
            stage = stage[1:-1]
        endogenous, tilde, instruments = stage.partition("~")
        written = Message()
        if tilde and len(effects) <= 1 and all(dummies):
            exogenous = " + ".join([self.first, *dummies])
            written = self._instrumented(exogenous, endogenous.strip(), self._terms(instruments))
        return written or Message("add any fixed effects as factors, as in C(village), and ", _WHERE_INSTRUMENTS_GO)

    def _instrumented(self, exogenous: str, endogenous: str, instruments: str, formula: str = "") -> Message:
        """The frontier with an endogenous term, and that term's equation. Two values make it a treatment."""
        endogenous = self._terms(endogenous)
        terms = dict.fromkeys(
            [*split_outside_brackets(exogenous.partition("~")[2], "+"), *split_outside_brackets(instruments, "+")]
        )
        equation = f"{endogenous} ~ {' + '.join(filter(None, terms))}"
        read = parsed("treatment", equation)
        if read is None or read.left is None:
            return Message()
        counts = [self._count_values(name) for name in read.left.expression.columns]
        if counts == [2] and read.left.expression.operation == "column":
            option = Option("treatment", equation)
        elif min(counts) > _FEW_VALUES:
            option = Option("input_equations", equation)
        else:
            return Message()
        if self.given.get(option.name):  # it would overwrite the user's own
            return Message()
        return self._written(formula or f"{exogenous} + {endogenous}", option)

    def _dummies(self, part: str) -> str:
        """Fixed effects as factors, or "" if they cannot be. In fixest, a^b has one for each pair."""
        terms = []
        for term in split_outside_brackets(part, "+"):
            names = [
                re.sub(r"^(?:C|factor|as\.factor)\((.*)\)$", r"\1", name) for name in split_outside_brackets(term, "^")
            ]
            if not all(re.fullmatch(_COLUMN, name) and self._can_be_factor(name.strip("`")) for name in names):
                return ""
            terms.append(":".join(f"C({name})" for name in names))
        return " + ".join(terms)

    def _can_be_factor(self, name: str) -> bool:
        return self.data is None or 1 < self._count_values(name) <= min(MAX_LEVELS, len(self.data) / 2)

    def _count_values(self, name: str) -> int:
        """How many values a column has. It is 0 if there is no such column."""
        if self.data is None:
            return 0
        for label, column in self.data.items():
            if str(label) == name:
                return int(column[~missing_in(name, column)].nunique())
        return 0

    def _terms(self, part: str) -> str:
        return translated("inefficiency", part, self.data)[0]

    def _written(self, formula: str, *others: Option) -> Message:
        """The advice to write a formula and some other settings. It is empty if one of them cannot be read."""
        if not is_readable(self.argument, formula) or not all(is_readable(other.name, other.value) for other in others):
            return Message()
        return Message(
            "write ", Message.join(", ", [in_place_of(self.argument, self.text, formula, self.given), *others])
        )
