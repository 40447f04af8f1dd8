"""What the tests share: their result, its verdict in words, and the reading of their options."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayes_sfa.design.generated.relations import sources
from bayes_sfa.design.recipe import Design
from bayes_sfa.display import Displayed, Part
from bayes_sfa.errors import Error, check_choice, suggestion
from bayes_sfa.inference.mle import statistics
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.linear.small_sample import JointTest
from bayes_sfa.messages import Option
from bayes_sfa.numerics.types import Mask
from bayes_sfa.text import listing, p_clause

Terms = str | Sequence[str] | None

#: The level of every verdict, and those at which critical values are given.
LEVEL = 0.05
LEVELS = (0.10, 0.05, 0.01)


@dataclass(frozen=True, repr=False)
class HypothesisTest(Displayed):
    """The result of a fit's `test` method.

    Attributes
    ----------
    title
        What was tested, and how.
    statistic
        The test's statistic.
    pvalue
        Its p-value.
    distribution
        The name of the null distribution.
    critical_values
        Its 10%, 5% and 1% points, under the keys 0.1, 0.05 and 0.01.
    verdict
        The conclusion at the 5% level, in plain words.

    Examples
    --------
    >>> test = fit.test("constant_returns", terms=["log(land)", "log(labor)"])
    >>> round(test.statistic), test.distribution, round(test.critical_values[0.05], 2)
    (40, 'chi-square(1)', 3.84)
    """

    title: str
    statistic: float
    pvalue: float
    distribution: str
    critical_values: Mapping[float, float]
    verdict: str

    def _display(self) -> tuple[str, list[Part]]:
        points = {f"critical {level:.0%}": value for level, value in self.critical_values.items()}
        table = pd.DataFrame({"statistic": self.statistic, "pvalue": self.pvalue, **points}, index=[""])
        return self.title, [table, f"Null distribution: {self.distribution}.", self.verdict]


class Conclusions(NamedTuple):
    """What it means to reject a test's null, and not to, each as a clause."""

    rejected: str
    not_rejected: str


def chi_square_test(
    title: str, statistic: float, degrees: tuple[int, ...], conclusions: Conclusions, remarks: Sequence[str] = ()
) -> HypothesisTest:
    """A test whose null distribution is the equal mixture of chi-squares with these `degrees` of freedom."""
    pvalue = statistics.chi_square(statistic, *degrees).pvalue
    names = [f"chi-square({degree})" if degree else "0" for degree in degrees]
    distribution = names[0] if len(names) == 1 else f"an equal mixture of {' and '.join(names)}"
    critical_values = {level: statistics.critical_value(level, *degrees) for level in LEVELS}
    verdict = verdict_of(pvalue, conclusions, remarks)
    return HypothesisTest(title, float(statistic), pvalue, distribution, critical_values, verdict)


def f_test(title: str, test: JointTest, conclusions: Conclusions, remarks: Sequence[str]) -> HypothesisTest:
    """A sandwich's Wald test. The statistic is the one that other programs print, and its null distribution widens."""
    multiple = test.wald / test.statistic if test.statistic else float(test.numerator)
    distribution = (
        f"{multiple:.3g} times F({test.numerator}, {test.denominator:.1f}), for the sandwich in a small sample"
    )
    critical_values = {
        level: multiple * float(special.fdtri(test.numerator, test.denominator, 1 - level)) for level in LEVELS
    }
    verdict = verdict_of(test.pvalue, conclusions, remarks)
    return HypothesisTest(title, test.wald, test.pvalue, distribution, critical_values, verdict)


def verdict_of(pvalue: float, conclusions: Conclusions, remarks: Sequence[str]) -> str:
    """The decision, what it means, and any remarks."""
    if pvalue <= LEVEL:
        decision, meaning = "Rejected", conclusions.rejected
    else:
        decision, meaning = "Not rejected", conclusions.not_rejected
    return " ".join([f"{decision} at the {LEVEL:.0%} level ({p_clause(pvalue)}): {meaning}.", *remarks])


def cautions_on(fit: Point, *, needs_interior: bool = True) -> list[str]:
    """What weakens a test on this fit. Most tests' theory needs a maximum inside the parameters' range."""
    cautions = []
    if fit.ignores_clusters:
        cautions.append(f"The test takes the {fit.design.unit_name}s as independent, and ignores the clusters.")
    if needs_interior and fit.degenerate:
        cautions.append("The fit is degenerate, as its findings say, so take the p-value as a rough guide.")
    return cautions


def chosen_method(fit: Point, method: str | None, alternative: str) -> str:
    """Check a test's `method`. The default is the likelihood ratio, or under weights the `alternative`."""
    if method is None:
        method = alternative if fit.weighted else "lr"
    check_choice("method", method, ("lr", alternative))
    if method == "lr":
        remedy = f"Use the test's default, {alternative!r}, which allows for them."
        fit.refuse_weights("A likelihood-ratio test", remedy)
    return method


def as_names(wanted: Terms) -> list[Any]:
    """An option that is one name or several, as a list."""
    return list(wanted) if wanted is not None and pd.api.types.is_list_like(wanted) else [wanted]


def named_terms(design: Design, block: str, wanted: Terms, *, by_column: bool) -> Mask:
    """Mark a block's terms by their names or their labels, or with `by_column` also by a column or factor in them."""
    terms = design.terms[block]
    chosen = np.zeros(len(terms), dtype=bool)
    for name in as_names(wanted):
        matches = [name in (term, f"{block}[{term}]") for term in terms]
        if by_column and not any(matches):
            matches = [name in (*design.term_columns[block][term], term.partition("[")[0]) for term in terms]
        if not any(matches):
            raise Error(
                Option("terms"), f" names {name!r}, which is not among {', '.join(terms)}.{suggestion(name, terms)}"
            )
        chosen |= matches
    if not chosen.any():
        raise Error(Option("terms"), " is empty. Name at least one term.")
    return chosen


def terms_holding(design: Design, blocks: Sequence[str], wanted: Terms) -> dict[str, Mask]:
    """Mark, in each block, the terms that hold any of these columns or factors, or that have these names or labels.

    A term holds a column through its squares and products too, and through any column that was computed from it.
    """
    names, columns = as_names(wanted), design.recipe.columns(*blocks)
    if not names:
        raise Error(Option("terms"), " is empty. Name at least one term.")
    named_columns = [name for name in names if name in columns and name != design.treatment_name]
    others = [name for name in columns if name not in names and name != design.treatment_name]
    relations = list(design.generated)
    if named_columns and others:
        found = design.relations(others, [*named_columns, *others], through=named_columns)
        relations += [relation for relation in found if relation.weights]  # a region is no term of its districts

    answers_to: dict[str, list[set[str]]] = {}
    for block in blocks:
        coding = design.recipe.codings[block]
        answers_to[block] = [
            {term, f"{block}[{term}]", *sources(coding.reads[term], relations), *(factor.name for factor, _ in parts)}
            for term, parts in coding.columns.items()
        ]
    known = set().union(*(own for of_block in answers_to.values() for own in of_block))
    for name in names:
        if not isinstance(name, str) or name not in known:
            raise Error(
                Option("terms"),
                f" names {name!r}, which no coefficient of {', '.join(blocks)} holds. Their columns are "
                f"{listing(columns, 12)}.{suggestion(name, sorted(known))}",
            )
    return {block: np.array([not own.isdisjoint(names) for own in terms]) for block, terms in answers_to.items()}
