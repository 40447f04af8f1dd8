"""The placebo test of whether joiners and the others moved in parallel before the programme.

It assumes no law for the errors. On untreated rows, the outcome is regressed on the terms of its equations, on fixed
effects for producers and for periods, and on the "leads": a dummy for joiners in each period but one.

Where they join in different periods, a dip just before joining is spread thinly over the calendar, and the cohorts' own
trends may cancel. So there a second test looks for those, and the verdict allows for both.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_sfa.design.data.codes import renumbered
from bayes_sfa.design.data.matrices import Matrices
from bayes_sfa.design.recipe import Design
from bayes_sfa.design.rounds import first_treated, within_producers
from bayes_sfa.display import NotedTable, noted
from bayes_sfa.errors import PROB, Error, check_probability
from bayes_sfa.findings import Finding
from bayes_sfa.findings.kinds import of_checks
from bayes_sfa.linear.leads import pvalue_before_joining
from bayes_sfa.linear.least_squares import weighted_residuals
from bayes_sfa.linear.small_sample import JointTest, Leverage, Reference
from bayes_sfa.linear.wald import SingularCovarianceError
from bayes_sfa.messages import Option
from bayes_sfa.numerics.linear import independent_sums
from bayes_sfa.numerics.types import Codes, Floats, Mask
from bayes_sfa.text import p_clause

#: A period is used if this many future joiners, and this many others, are untreated in it. With fewer, clustered
#: standard errors are far too small.
_FEWEST_PER_ARM = 5


class NoPlaceboError(Error):
    """The data allow no placebo test."""


@dataclass(frozen=True, eq=False)
class PlaceboTest:
    """The joiners' lead in each of `periods`, less their lead in the `reference` period, and the joint F statistic."""

    periods: Codes
    reference: int
    leads: Floats
    errors: Floats
    distribution: Reference
    joint: JointTest
    rows: int
    clusters: int
    is_staggered: bool
    #: That of the second test, if joining is staggered and the data allow one.
    pvalue_by_cohort: float | None

    @property
    def pvalue(self) -> float:
        return self.joint.pvalue

    @property
    def overall_pvalue(self) -> float:
        """That of the verdict: `pvalue`, or with two tests, twice the smaller."""
        if self.pvalue_by_cohort is None:
            return self.pvalue
        return min(2 * self.pvalue, 2 * self.pvalue_by_cohort, 1.0)

    @property
    def finding(self) -> Finding:
        """The verdict: a warning if the test rejects, and otherwise a note."""
        pvalue = self.overall_pvalue
        rejected = pvalue < 1 - PROB
        verb = "rejects" if rejected else "does not reject"
        statistic, numerator, denominator, _ = self.joint
        fact = (
            f"The placebo test {verb} that joiners and the others moved in parallel over {len(self.leads) + 1} periods "
            f"before joining: F({numerator}, {denominator:,.1f}) = {statistic:.2f} ({p_clause(self.pvalue)})."
        )
        if self.pvalue_by_cohort is not None:
            fact += (
                f" The test of each cohort's approach to joining has {p_clause(self.pvalue_by_cohort)}, and the two "
                f"together have {p_clause(pvalue)}."
            )
        if not rejected:
            remark = "That supports parallel trends, but cannot prove them."
            if self.is_staggered:
                remark += " It says nothing of whether the model allows for joining at different times."
            return of_checks.TRENDS_PARALLEL.note(fact, remark, statistic=statistic, pvalue=pvalue)
        remedy = (
            "The model takes any such drift for the programme's effect. Add terms that explain it, or compare with "
            "producers who are more like the joiners."
        )
        return of_checks.TRENDS_NOT_PARALLEL.warning(fact, remedy, statistic=statistic, pvalue=pvalue)


def placebo(design: Design, prob: float = PROB) -> pd.DataFrame:
    """The leads as a table. ``attrs["pvalue"]`` tests them together."""
    design.require_both_arms("joiners for a placebo test")
    check_probability("prob", prob)
    test = placebo_test(design)
    labels, specification = design.labels.periods, design.specification
    assert labels is not None
    table = NotedTable(test.distribution.table(test.leads, test.errors, prob, labels[test.periods]))
    table.attrs["pvalue"] = test.pvalue
    table.attrs["pvalue_overall"] = test.overall_pvalue

    outcome = design.outcome_in_words
    rows = f"{test.rows:,} untreated rows"
    if specification.weights is not None:
        rows += f", weighted by {specification.weights}"
    method = (
        f"Each row is the joiners' lead in {outcome}, less their lead in {specification.period} "
        f"{labels.astype(str)[test.reference]}. It comes from {rows}, controlling for the terms of the outcome's "
        f"equations. Standard errors are clustered by {_cluster_name(design)} ({test.clusters:,})."
    )
    return noted(table, [test.finding, method])


def placebo_test(design: Design) -> PlaceboTest:
    """Run the regression, or raise `NoPlaceboError` with the reason why there is none."""
    matrices = design.matrices.take(_comparable_rows(design))
    units = matrices.units
    assert units.periods is not None
    seen = np.unique(units.periods)
    reference = max(seen[seen < first_treated(design.matrices)], default=seen[0])
    periods = seen[seen != reference]
    clusters = renumbered(units.codes if units.groups is None else units.groups)
    count, size = int(clusters.max()) + 1, len(periods)
    too_few = NoPlaceboError(
        f"There is no placebo test: {count} values of {_cluster_name(design)} are too few to compare "
        f"{size + 1} periods."
    )
    if count < size + _FEWEST_PER_ARM:
        raise too_few

    dummies, outcome, controls = _partialled_out(design, matrices, periods)
    weighted = dummies * units.weights
    moments = weighted @ dummies.T
    if np.linalg.eigvalsh(moments)[0] < 1e-8:
        raise NoPlaceboError(
            "There is no placebo test: the formulas already give joiners a path of their own before the programme, or "
            "no producers link those periods. Remove the terms that do so."
        )
    leads = np.asarray(np.linalg.solve(moments, weighted @ outcome), dtype=np.float64)
    scores = weighted * (outcome - leads @ dummies)
    root = np.asarray(np.linalg.solve(moments, independent_sums(scores, clusters)), dtype=np.float64)
    terms = np.vstack([dummies, controls]) * np.sqrt(units.weights)
    leverage, gradients = Leverage.of(terms, units.weights, clusters), np.eye(size, len(terms))
    try:
        joint = leverage.test(leads, root, gradients)
    except SingularCovarianceError:
        raise NoPlaceboError(
            f"There is no placebo test: the joiners, or the others, have too few values of {_cluster_name(design)} to "
            f"compare {size + 1} periods."
        ) from None
    by_cohort = None
    if design.is_staggered:
        every = design.matrices.units
        by_cohort = pvalue_before_joining(design, every.codes if every.groups is None else every.groups)
    errors, distribution = np.linalg.norm(root, axis=1), leverage.reference(gradients)
    return PlaceboTest(
        periods, int(reference), leads, errors, distribution, joint, len(outcome), count, design.is_staggered, by_cohort
    )


def _cluster_name(design: Design) -> str | None:
    return design.cluster_name or design.specification.panel


def _partialled_out(design: Design, matrices: Matrices, periods: Codes) -> tuple[Floats, Floats, Floats]:
    """The leads' dummies and the outcome, less what the fixed effects and the controls explain; and those controls."""
    units = matrices.units
    in_period = np.asarray(units.periods == periods[:, None], dtype=float)
    terms = [matrices.matrix(block) for block in design.outcome_blocks]
    controls = within_producers(units, np.vstack([*terms, in_period]))
    series = within_producers(units, np.vstack([in_period * matrices.chosen, matrices.outcome]))
    residuals = weighted_residuals(controls, series, units.weights)
    return residuals[:-1], residuals[-1], controls


def _comparable_rows(design: Design) -> Mask:
    """The untreated rows of the periods in which joiners and the others can be compared, two or more a producer."""
    matrices, units = design.matrices, design.matrices.units
    if units.periods is None or units.producers is None:
        raise NoPlaceboError(
            "A placebo test needs a panel with two rounds before the programme. Name the producers' column in ",
            Option("panel"),
            " and the column of time in ",
            Option("period"),
            ".",
        )
    rows = (matrices.treated == 0) & (units.weights > 0)
    joined = matrices.chosen == 1
    period_count = units.periods.max() + 1
    # Dropping a thin period can leave a producer with one row, and dropping that row can make another period thin.
    while True:
        joiners = np.bincount(units.periods[rows & joined], minlength=period_count)
        others = np.bincount(units.periods[rows & ~joined], minlength=period_count)
        kept = rows & (np.minimum(joiners, others) >= _FEWEST_PER_ARM)[units.periods]
        kept &= (np.bincount(units.codes, kept) > 1)[units.codes]
        if (kept == rows).all():
            break
        rows = kept
    if not rows.any():
        raise NoPlaceboError(
            f"A placebo test needs two rounds before the programme, in which at least {_FEWEST_PER_ARM} joiners and "
            f"{_FEWEST_PER_ARM} others are seen untreated both times. No two values of {design.specification.period} "
            "have that. Add an earlier round, if there is one."
        )
    if units.groups is not None:
        groups_by_arm = [len(np.unique(units.groups[rows & arm])) for arm in (joined, ~joined)]
        if min(groups_by_arm) < 2:
            raise NoPlaceboError(
                "There is no placebo test: all the joiners, or all the others, are in one "
                f"{design.cluster_name}, whose own shocks cannot be told from a trend."
            )
    return rows
