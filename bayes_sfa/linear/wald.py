"""Wald intervals and tests, and the pieces of the sandwich that score tests share.

A covariance is passed as a root: a matrix R such that ``R @ R.T`` is the covariance. A sandwich's root has one column
for each cluster.
"""

import numpy as np
from scipy import special

from bayes_sfa.design.data.codes import renumbered
from bayes_sfa.design.data.units import Units
from bayes_sfa.errors import Error, check_probability
from bayes_sfa.numerics.types import Codes, Floats, Mask

_ROUNDING = 1e-7


class SingularCovarianceError(Error):
    """A joint test has more restrictions than its covariance has rank."""


def wald_interval(values: Floats, errors: Floats, prob: float, degrees: int | Codes | Floats | None = None) -> Floats:
    """The values, their standard errors, and the lower and upper ends of their intervals, stacked.

    The reference distribution is normal, or Student's t if its `degrees` of freedom are given.
    """
    check_probability("prob", prob)
    level = (1 + prob) / 2
    critical = special.ndtri(level) if degrees is None else special.stdtrit(degrees, level)
    return np.array([values, errors, values - critical * errors, values + critical * errors])


def wald_pvalues(values: Floats, errors: Floats, degrees: int | Codes | Floats | None = None) -> Floats:
    """Two-sided p-values against zero, under the same reference distribution."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = -np.abs(values / errors)
    return 2 * (special.ndtr(ratios) if degrees is None else special.stdtr(degrees, ratios))


def wald_statistic(values: Floats, root: Floats) -> float:
    """The chi-square statistic for the hypothesis that all the values are zero."""
    errors = np.linalg.norm(root, axis=1).clip(1e-300)
    solution, _, rank, _ = np.linalg.lstsq(root / errors[:, None], values / errors, rcond=1e-6)
    if rank < len(values):
        raise SingularCovarianceError(
            "The covariance has too low a rank for this many restrictions. Test fewer, or use more clusters."
        )
    return float(solution @ solution)


def standardise_in_turn(values: Floats, root: Floats, sizes: Floats | None = None) -> tuple[Floats, Mask]:
    """Make each value standard normal given those before it. Also return which have any variance of their own.

    A value has none if the earlier ones determine it, up to rounding beside its entry of `sizes`, which is by default
    its standard error. It then gives zero. The sum of the squares is the Wald statistic on the others.
    """
    if sizes is None:
        sizes = np.linalg.norm(root, axis=1)
    scores = np.zeros(len(values))
    informative = np.zeros(len(values), dtype=bool)
    for place, size in enumerate(sizes):
        error = np.linalg.norm(root[place])
        if error <= _ROUNDING * size:
            continue
        informative[place] = True
        scores[place] = values[place] / error
        direction = root[place] / error
        loadings = root @ direction
        values = values - loadings * scores[place]
        root = root - np.outer(loadings, direction)
    return scores, informative


def standardised(values: Floats, root: Floats, sizes: Floats | None = None) -> Floats:
    """The standard normal values of `standardise_in_turn`, without its second result."""
    return standardise_in_turn(values, root, sizes)[0]


def unit_clusters(units: Units, clusters: Codes | None) -> Codes | None:
    """From each row's cluster to that of each unit that has a weight, numbered from 0."""
    if clusters is None:
        return None
    counted = units.first[units.weights[units.first] > 0]
    return renumbered(clusters[counted])
