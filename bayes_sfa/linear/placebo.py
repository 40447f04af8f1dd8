"""Whether joiners and the others moved in parallel before the programme. It assumes no law for the errors.

On untreated rows, the outcome is regressed on the terms of its equations, an intercept for each producer and for each
period, and a gap between joiners and the others in each period but one.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats

from bayes_sfa.checks.data.rounds import first_treated, within_producers
from bayes_sfa.design.recipe import Design
from bayes_sfa.display import NotedTable, noted
from bayes_sfa.errors import PROB, Error, check_probability
from bayes_sfa.findings import NOTE, WARNING, Finding
from bayes_sfa.linear.probit import weighted_residuals
from bayes_sfa.numerics.linear import independent_sums
from bayes_sfa.numerics.types import Mask
from bayes_sfa.text import p_clause

#: A period counts if it has so many untreated producers of each kind. With fewer, clustered errors are far too small.
_FEWEST = 5


class NoPlaceboError(Error):
    """The data allow no placebo test."""


def placebo(design: Design, prob: float = PROB) -> pd.DataFrame:
    """Each period's gap, less that of the last period before the programme. ``attrs["pvalue"]`` tests them together."""
    design.require_treatment("joiners for a placebo test")
    check_probability("prob", prob)
    arrays, given = design.matrices.take(_rows_before(design)), design.specification
    units, labels = arrays.units, design.labels.periods
    assert units.periods is not None
    assert labels is not None
    periods = np.unique(units.periods)
    reference = max(periods[periods < first_treated(design.matrices)], default=periods[0])
    others = periods[periods != reference]
    dummies = (units.periods == others[:, None]).astype(float)
    controls = within_producers(units, np.vstack([np.delete(arrays.terms, arrays.blocks["gamma"], axis=0), dummies]))
    wanted = within_producers(units, np.vstack([dummies * arrays.chosen, arrays.outcome]))
    left = np.array([weighted_residuals(controls, each, units.weights) for each in wanted])
    gaps, outcome, weighted = left[:-1], left[-1], left[:-1] * units.weights
    clusters = np.unique(units.codes if units.groups is None else units.groups, return_inverse=True)[1]
    count, size, clustered = int(clusters.max()) + 1, len(others), given.groups or given.panel
    if np.linalg.eigvalsh(moments := weighted @ gaps.T)[0] < 1e-8:
        raise NoPlaceboError(
            "There is no placebo test: the formulas already give joiners a path of their own before the programme, or "
            "no producers link those periods. Remove the terms that do so."
        )
    if count < size + _FEWEST:
        raise NoPlaceboError(
            f"There is no placebo test: {count} values of {clustered} are too few to compare {size + 1} periods."
        )
    values = np.linalg.solve(moments, weighted @ outcome)
    shares = np.linalg.solve(moments, independent_sums(weighted * (outcome - values @ gaps), clusters))
    covariance = shares @ shares.T
    errors, law = np.sqrt(np.diag(covariance)), stats.t(count - 1)
    reach = law.ppf((1 + prob) / 2) * errors
    columns = {"estimate": values, "std_error": errors, "lower": values - reach, "upper": values + reach}
    table = NotedTable(columns | {"pvalue": 2 * law.sf(np.abs(values) / errors)}, labels[others])
    # Hotelling's F, since the covariance is estimated from the clusters.
    statistic = values @ np.linalg.pinv(covariance) @ values * (count - size) / (size * (count - 1))
    table.attrs["pvalue"] = pvalue = float(stats.f.sf(statistic, size, count - size))
    verdict = (
        f"The placebo test {'rejects' if pvalue < 1 - PROB else 'does not reject'} that joiners and the others moved "
        f"in parallel over {size + 1} periods before joining: F({size}, {count - size:,}) = {statistic:.2f} "
        f"({p_clause(pvalue)})."
    )
    method = (
        f"Each row is the joiners' lead in {design.outcome_name}{' in simulated data' * design.simulated}, less their "
        f"lead in {given.period} {labels.astype(str)[reference]}. It comes from {len(outcome):,} untreated rows"
        f"{f', weighted by {given.weights}' * (given.weights is not None)}, controlling for the terms of the outcome's "
        f"equations. Standard errors are clustered by {clustered} ({count:,})."
    )
    return noted(table, [verdict, method])


def placebo_finding(design: Design) -> Iterator[Finding]:
    """The test's result, wherever there is one."""
    if design.treatment_name is None:
        return
    try:
        table = placebo(design)
    except NoPlaceboError:
        return
    verdict = table.attrs["notes"][0]
    if table.attrs["pvalue"] >= 1 - PROB:
        yield Finding(f"{verdict} That supports parallel trends, but cannot prove them.", NOTE)
    else:
        yield Finding(
            f"{verdict} The model takes any such drift for the programme's effect. Add terms that explain it, or "
            "compare with producers who are more like the joiners.",
            WARNING,
        )


def _rows_before(design: Design) -> Mask:
    """The untreated rows of the periods in which joiners and the others can be compared, two or more a producer."""
    arrays, units = design.matrices, design.matrices.units
    if units.periods is None:
        raise NoPlaceboError(
            "A placebo test needs a panel with two rounds before the programme. Name the producers' column in panel= "
            "and the column of time in period=."
        )
    rows, joined, size = (arrays.treated == 0) & (units.weights > 0), arrays.chosen == 1, units.periods.max() + 1
    while True:
        counts = [np.bincount(units.periods[rows & kind], minlength=size) for kind in (joined, ~joined)]
        kept = rows & (np.minimum(*counts) >= _FEWEST)[units.periods]
        kept &= (np.bincount(units.codes, kept) > 1)[units.codes]
        if (kept == rows).all():
            break
        rows = kept
    if not rows.any():
        raise NoPlaceboError(
            f"A placebo test needs two rounds before the programme, in which at least {_FEWEST} joiners and {_FEWEST} "
            f"others are seen untreated both times. No two values of {design.specification.period} have that. Add an "
            "earlier round, if there is one."
        )
    if units.groups is not None and min(len(np.unique(units.groups[rows & kind])) for kind in (joined, ~joined)) < 2:
        raise NoPlaceboError(
            f"There is no placebo test: all the joiners, or all the others, are in one {design.specification.groups}, "
            "whose own shocks cannot be told from a trend."
        )
    return rows
