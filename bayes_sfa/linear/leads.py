"""How joiners differ from the others in each period before they join, by least squares on the untreated rows alone.

Since no treated row is used, the programme's effect cannot leak into these leads, however it varies (Borusyak, Jaravel
and Spiess 2024).
"""

from dataclasses import dataclass

import numpy as np

from bayes_sfa.design.data.codes import renumbered
from bayes_sfa.design.data.joining import first_periods
from bayes_sfa.design.recipe import Design
from bayes_sfa.design.rounds import within_producers
from bayes_sfa.linear.small_sample import Leverage, Reference
from bayes_sfa.linear.two_way import LeastSquares, classes_of, controls_of, pvalue_of_adding
from bayes_sfa.numerics.linear import independent_sums
from bayes_sfa.numerics.types import Codes, Floats, Mask

#: A lead is given if joiners from this many clusters show it. With fewer, its clustered error is far too small.
FEWEST_CLUSTERS = 5
#: The joint test has a dummy for each of this many periods before joining, and a trend for up to this many cohorts.
_TESTED_LEADS, _TESTED_COHORTS = 3, 4


@dataclass(frozen=True, eq=False)
class Leads:
    """The joiners' lead at each time in `elapsed`, which is negative, less its mean over those times."""

    elapsed: Codes
    rows: Codes
    values: Floats
    errors: Floats
    #: The number of clusters whose joiners show each lead.
    clusters: Codes
    reference: Reference


def estimate_leads(design: Design, clusters: Codes) -> Leads | None:
    """The leads, or None if fewer than two periods before joining can be compared."""
    assert design.joining is not None
    rows = _informative_rows(design)
    of_joiners, elapsed = design.joining.has_joiner[rows], design.joining.elapsed[rows]
    times = np.unique(elapsed[of_joiners])
    if len(times) < 2:
        return None
    matrices = design.joining.as_panel(design.matrices).take(rows)
    clusters = renumbered(clusters[rows])
    units = matrices.units
    dummies = elapsed == times[:, None]
    counts = np.array([len(np.unique(clusters[dummy])) for dummy in dummies])
    shown = counts >= FEWEST_CLUSTERS
    if shown.sum() < 2:
        return None

    # The producers' intercepts absorb the leads' common level, so only their differences have estimates.
    regression = LeastSquares(within_producers(units, np.vstack([dummies, controls_of(matrices)])), units.weights)
    shares = units.total(dummies) * shown
    contrasts = np.zeros((shown.sum(), len(regression.terms)))
    contrasts[:, : len(times)] = np.eye(len(times))[shown] - shares / shares.sum()
    if not regression.identifies(contrasts).all():
        return None
    outcome = within_producers(units, matrices.outcome)
    influence = regression.influence(contrasts)
    errors = np.linalg.norm(independent_sums(influence * regression.residuals(outcome), clusters), axis=1)
    leverage = Leverage.of(regression.terms * np.sqrt(units.weights), units.weights, clusters)
    return Leads(
        times[shown],
        dummies.sum(axis=1)[shown],
        influence @ outcome,
        errors,
        counts[shown],
        leverage.reference(contrasts),
    )


def pvalue_before_joining(design: Design, clusters: Codes) -> float | None:
    """Test for a rise or a dip just before joining, and for a trend of each cohort's own. None if there is no test.

    Among joiners who start at different times, either can average out in every calendar period.
    """
    joining, rows = design.joining, _informative_rows(design)
    assert joining is not None
    of_joiners = joining.has_joiner[rows]
    if not of_joiners.any():
        return None
    matrices = joining.as_panel(design.matrices).take(rows)
    leads = joining.elapsed[rows] == -1 - np.arange(_TESTED_LEADS)[:, None]
    trends = classes_of(joining.start[rows], of_joiners, _TESTED_COHORTS) * joining.period[rows]
    return pvalue_of_adding(matrices, controls_of(matrices), np.vstack([leads, trends]), clusters[rows])


def _informative_rows(design: Design) -> Mask:
    """The untreated rows that count, of the producers who have them in two periods or more."""
    joining = design.joining
    assert joining is not None
    rows = (design.matrices.treated == 0) & (design.matrices.units.weights > 0)
    first = first_periods(joining.producers, joining.period, rows, len(joining.names))
    is_later = rows & (joining.period > first[joining.producers])
    return rows & (np.bincount(joining.producers, is_later) > 0)[joining.producers]
