"""What the tests share: their result, its verdict in words, and the reading of their options."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_sfa.design.recipe import Design
from bayes_sfa.display import Displayed, Part
from bayes_sfa.errors import Error, check_choice, suggestion
from bayes_sfa.inference.mle import boundary
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.numerics.types import Mask
from bayes_sfa.text import p_clause

Terms = str | Sequence[str] | None

LEVEL = 0.05
LEVELS = (0.10, 0.05, 0.01)


@dataclass(frozen=True, repr=False)
class HypothesisTest(Displayed):
    """The result of `Estimate.test`.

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


def by_chi_square(
    title: str, statistic: float, degrees: tuple[int, ...], findings: tuple[str, str], remarks: list[str]
) -> HypothesisTest:
    """A test whose null distribution is the equal mixture of chi-squares with these `degrees`."""
    pvalue = boundary.chi_square(statistic, *degrees).pvalue
    names = [f"chi-square({degree})" if degree else "0" for degree in degrees]
    distribution = names[0] if len(names) == 1 else f"an equal mixture of {' and '.join(names)}"
    points = {level: boundary.critical_value(level, *degrees) for level in LEVELS}
    return HypothesisTest(title, float(statistic), pvalue, distribution, points, verdict_of(pvalue, findings, remarks))


def verdict_of(pvalue: float, findings: tuple[str, str], remarks: list[str]) -> str:
    """`findings` are what it means to reject, and not to."""
    outcome, finding = ("Rejected", findings[0]) if pvalue <= LEVEL else ("Not rejected", findings[1])
    return " ".join([f"{outcome} at the {LEVEL:.0%} level ({p_clause(pvalue)}): {finding}.", *remarks])


def cautions_on(fit: Point, needs_regular: bool = True) -> list[str]:
    """What weakens a test on this fit."""
    units = f"{fit.design.unit_name}s"
    cautions = [f"The test takes the {units} as independent, and ignores the clusters."] * fit.ignores_clusters
    if needs_regular and fit.degenerate:
        cautions.append("The fit is degenerate (see .problems), so take the p-value as a rough guide.")
    return cautions


def method_of(fit: Point, method: str | None, other: str) -> str:
    """The likelihood ratio by default, and the `other` method where weights rule it out."""
    method = (other if fit.weighted else "lr") if method is None else method
    check_choice("method", method, ("lr", other))
    if method == "lr":
        fit.refuse_weights("A likelihood-ratio test", f"Use the test's default, {other!r}, which allows for them.")
    return method


def named_terms(design: Design, block: str, wanted: Terms, *, by_column: bool) -> Mask:
    """Mark a block's terms by their names, their labels or, if allowed, a column that they are built on."""
    terms = design.terms[block]
    chosen = np.zeros(len(terms), dtype=bool)
    for name in wanted if wanted is not None and pd.api.types.is_list_like(wanted) else [wanted]:
        matches = [name in (term, f"{block}[{term}]") for term in terms]
        if not any(matches) and by_column:
            matches = [name in (*design.term_columns[block][term], term.partition("[")[0]) for term in terms]
        if not any(matches):
            raise Error(f"terms= names {name!r}, which is not among {', '.join(terms)}.{suggestion(name, terms)}")
        chosen |= matches
    if not chosen.any():
        raise Error("terms= is empty. Name at least one term.")
    return chosen
