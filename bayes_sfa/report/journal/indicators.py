"""The rows of "Yes" and "No" that stand for sets of coefficients, such as a district's dummies."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from bayes_sfa.analysis.hypotheses.common import as_names
from bayes_sfa.design.recipe import Design
from bayes_sfa.errors import Error, suggestion
from bayes_sfa.messages import Option
from bayes_sfa.report.text.labels import Labels

Indicate: TypeAlias = str | Sequence[str] | Mapping[str, str | Sequence[str]] | None

YES, NO = "Yes", "No"


class Indicator(NamedTuple):
    """Some columns or factors, the user's name for their row if it has one, and whether they give only dummies."""

    names: tuple[str, ...]
    stated: str | None = None
    dummies: bool = False

    def coefficients(self, design: Design, block: str) -> list[str]:
        """The labels of a block's coefficients that hold nothing else."""
        return [f"{block}[{term}]" for term, is_own in self.terms(design, block).items() if is_own]

    def terms(self, design: Design, block: str) -> dict[str, bool]:
        """Whether each of a block's terms holds these columns or factors, and nothing else."""
        names = set(self.names)
        return {
            term: bool(parts) and all(part.name in names or names >= set(part.expression.columns) for part, _ in parts)
            for term, parts in design.recipe.codings[block].columns.items()
        }

    def key(self, block: str) -> str:
        """What matches its row in one equation across fits."""
        return f"indicator[{block}, {self.stated or self.names[0]}]"

    def label(self, labels: Labels) -> str:
        """What its row is called."""
        if self.stated:
            return self.stated
        return labels.column(self.names[0]) + (" dummies" if self.dummies else "")


def checked_indicators(indicate: Any, designs: Sequence[Design]) -> tuple[Indicator, ...]:
    """A user's ``indicate=``. Each name must stand for some coefficient of one of the fits."""
    if indicate is None:
        return ()
    if isinstance(indicate, Mapping):
        wanted = [Indicator(tuple(as_names(names)), str(label)) for label, names in indicate.items()]
    else:
        wanted = [Indicator((name,)) for name in as_names(indicate)]
    indicators = []
    for indicator in wanted:
        if not indicator.names or not all(isinstance(name, str) for name in indicator.names):
            raise Error(
                Option("indicate"),
                " takes the names of columns, as in ",
                Option("indicate", ["district"]),
                " or ",
                Option("indicate", {"Region dummies": ["east", "west"]}),
                ".",
            )
        hidden = _terms_of(indicator, designs)
        for name in indicator.names:
            without = indicator._replace(names=tuple(other for other in indicator.names if other != name))
            if len(_terms_of(without, designs)) == len(hidden):
                known = [column for design in designs for column in design.recipe.columns(*design.terms)]
                raise Error(
                    Option("indicate"),
                    f" names {name!r}, which has no coefficient of its own in these fits. Name a column that a formula "
                    f"uses, and list the columns of an interaction together under one name.{suggestion(name, known)}",
                )
        indicators.append(indicator._replace(dummies=all(np.isin(term, (0, 1)).all() for term in hidden)))
    return tuple(indicators)


def _terms_of(indicator: Indicator, designs: Sequence[Design]) -> list[Any]:
    """The values of every term that an indicator stands for, in any fit."""
    return [
        values
        for design in designs
        for block in design.terms
        for values, is_own in zip(design.matrices.matrix(block), indicator.terms(design, block).values(), strict=True)
        if is_own
    ]
