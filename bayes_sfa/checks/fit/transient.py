"""Whether a panel has inefficiency that comes and goes, which its model takes for noise.

Take out all that lasts in a producer, and the model leaves only symmetric noise. Inefficiency that is new in each
period would skew what is left. The test needs no fit, and allows the noise any tails and any spread in each row.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from bayes_sfa.design.data.units import Units
from bayes_sfa.design.recipe import Design
from bayes_sfa.design.rounds import within_producers
from bayes_sfa.findings import Finding
from bayes_sfa.findings.kinds import of_checks
from bayes_sfa.linear.least_squares import weighted_residuals
from bayes_sfa.messages import Message
from bayes_sfa.model.extensions import EXTENSIONS
from bayes_sfa.numerics.types import Codes, Floats

#: The one-sided level of the test of skewness; and its level when the treatment also changes the spread.
_LEVEL, _LEVEL_WITH_SPREAD = 0.005, 0.05
#: The two-sided level of the test of that spread.
_SPREAD_LEVEL = 0.001
#: Skewness below this is of no interest, however many rows show it.
_LEAST_SKEWNESS = 0.15
#: The periods get dummies in up to this many spells.
_MOST_SPELLS = 30


def transient_inefficiency(design: Design, clusters: Codes | None = None) -> Iterator[Finding]:
    """Warn if the residuals within producers are skewed as inefficiency is. That takes three rows of a producer."""
    units = design.matrices.units
    if units.producers is None or design.specification.transient is not None:
        return
    residuals, leverages, cubes = _residuals(design)
    weights = units.weights[units.first]
    freedom, squares = units.by_unit(1 - leverages), units.by_unit(residuals**2)
    if weights @ cubes < 1 or weights @ squares < 1e-20:
        return
    variance = weights @ squares / (weights @ freedom)
    thirds = -units.by_unit(residuals**3)
    skewness = float(weights @ thirds / (weights @ cubes) / variance**1.5)

    if clusters is None:
        clusters = units.codes if units.groups is None else units.groups
    clusters = clusters[units.first]
    # A producer with a wild row counts for less. Any function of its squares leaves the noise's symmetry as it is.
    damping = weights / (variance + squares / (freedom + 2))
    pvalue = _pvalue(damping * thirds, clusters)
    ratio = _spread_ratio(design, residuals**2, 1 - leverages, clusters)
    if skewness < _LEAST_SKEWNESS or pvalue >= (_LEVEL if ratio is None else _LEVEL_WITH_SPREAD):
        return

    fact = "Producers have more very bad periods than very good ones"
    if ratio is not None:
        fact += f", and the treated vary {'less' if ratio < 1 else 'more'} over time"
    treatment = design.treatment_name
    missed = "" if treatment is None else ", and misses any effect of the treatment on it"
    yield of_checks.TRANSIENT_INEFFICIENCY.warning(
        f"{fact}, which points to inefficiency that comes and goes; this model takes that for noise{missed}.",
        Message("Add ", EXTENSIONS["transient"].option(treatment), "."),
        skewness=-design.matrices.sign * skewness,
        pvalue=pvalue,
        spread_ratio=ratio,
    )


def _residuals(design: Design) -> tuple[Floats, Floats, Floats]:
    """Each row's residual within its producer, on which inefficiency is negative, and its leverage.

    The third result is what each producer's sum of cubed residuals is expected to be, for a third moment of 1.

    Lasting inefficiency moves with the terms of its formulas, and is skewed too. Its path is estimated from how the
    residuals' changes go with the producers' levels, and each producer's own multiple of that path is removed.
    """
    matrices, units = design.matrices, design.matrices.units
    sizes = np.bincount(units.codes)
    dummies = np.empty((0, len(units.codes)))
    if units.periods is not None:
        count = int(units.periods.max()) + 1
        spells = units.periods * min(count, _MOST_SPELLS) // count
        dummies = (spells == np.arange(1, spells.max() + 1)[:, None]).astype(float)
    determinants = np.vstack([matrices.matrix(block) for block in ("delta", "mu") if block in design.terms])
    terms = np.vstack([dummies, matrices.frontier, determinants, matrices.treated])
    outcome = matrices.sign * matrices.outcome

    levels = units.by_unit(weighted_residuals([np.ones(len(outcome)), *terms], outcome, units.weights)) / sizes
    levels = levels[units.codes]
    changes = within_producers(units, np.vstack([terms, outcome]))
    moving = within_producers(units, determinants)
    moving = moving[moving.any(axis=1)]
    # A bad year that hit the least efficient hardest is no transient inefficiency either.
    regressors = np.vstack([changes[:-1], changes[: len(dummies)] * levels, moving * levels])
    residuals = weighted_residuals(regressors, changes[-1], units.weights)

    path = np.zeros(len(outcome))
    if len(moving):
        others = weighted_residuals(changes[:-1], np.vstack([moving * levels, changes[-1]]), units.weights)
        roots = np.sqrt(units.weights)
        path = np.linalg.lstsq((others[:-1] * roots).T, others[-1] * roots)[0] @ moving
        path /= np.sqrt(units.by_unit(path**2)).clip(1e-300)[units.codes]
        residuals -= path * units.by_unit(path * residuals)[units.codes]
    leverages = 1 / sizes[units.codes] + path**2
    return residuals, leverages, _sums_of_cubes(units, path, leverages)


def _sums_of_cubes(units: Units, path: Floats, leverages: Floats) -> Floats:
    """For each producer, the sum of the cubed entries of I - H, where H = 1 / rows + path path' is its hat matrix."""
    sizes = np.bincount(units.codes)
    of_hat = (1 + 3 * units.by_unit(path**2) ** 2) / sizes + units.by_unit(path**3) ** 2
    return (units.by_unit((1 - leverages) ** 3 + leverages**3) - of_hat).clip(0)


def _pvalue(contributions: Floats, clusters: Codes) -> float:
    """The one-sided p-value of a sum whose clusters' terms are each as likely to be negative as positive."""
    sums = np.bincount(clusters, contributions)
    return float(special.ndtr(-sums.sum() / max(np.linalg.norm(sums), 1e-300)))


def _spread_ratio(design: Design, squares: Floats, freedom: Floats, clusters: Codes) -> float | None:
    """The treated rows' residual standard deviation over the others', if it differs and the model does not allow it."""
    matrices, units = design.matrices, design.matrices.units
    if not design.compares_arms or design.responds("kappa"):
        return None
    arms = np.array([1 - matrices.treated, matrices.treated])
    sums, degrees = (units.by_unit(arms * values) * units.weights[units.first] for values in (squares, freedom))
    if (degrees.sum(axis=1) < 10).any():
        return None
    variances = sums.sum(axis=1) / degrees.sum(axis=1)
    influence = (sums - variances[:, None] * degrees) / sums.sum(axis=1)[:, None]
    error = np.linalg.norm(np.bincount(clusters, influence[1] - influence[0]))
    log_ratio = np.log(variances[1] / variances[0])
    return float(np.exp(log_ratio / 2)) if abs(log_ratio) > -special.ndtri(_SPREAD_LEVEL / 2) * error else None
