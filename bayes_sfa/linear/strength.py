"""Whether the excluded instruments are weak. Every output takes its statistic and its verdict from here.

The statistic is the first-stage F: that of the instruments in a linear regression of the choice to join on them and on
the model's other exogenous terms. Under the usual rule of thumb, they are weak if it is below 10.

It is the smaller of two versions, and goes by that one's name. The effective F of Montiel Olea and Pflueger (2013)
holds under heteroskedasticity, clusters and weights, and with one instrument is the robust F. But it has no bound when
an instrument varies in only a few rows, whose residuals are then near zero. The conventional F guards against that.

The first stage has one equation, however many terms the treatment is interacted with, just as the frontier has one
probit. A panel's has one row for each producer, which is its first.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from bayes_sfa.design.arms import is_copy
from bayes_sfa.design.clusters import whole_sample
from bayes_sfa.design.data.matrices import Matrices
from bayes_sfa.design.exogenous import terms_without
from bayes_sfa.design.recipe import Design
from bayes_sfa.linear.choice import Choices
from bayes_sfa.linear.least_squares import residuals_and_rank
from bayes_sfa.numerics.linear import independent_sums, triangular_factor
from bayes_sfa.numerics.types import Codes, Floats

WEAK_F = 10.0
#: Weak instruments are only a note if there are several, and their F reaches this. The probit combines them into one
#: index, which then explains at least as much of the choice as a single instrument with an F of 10.
BORDERLINE_F = 5.0
EFFECTIVE, CONVENTIONAL = "Montiel Olea-Pflueger effective F", "conventional first-stage F"
_ROUNDING = 1e-7


@dataclass(frozen=True)
class Strength:
    """The first-stage F, the number of instruments that are not combinations of other terms, and which F it is."""

    statistic: float
    count: int
    name: str = EFFECTIVE

    @property
    def weak(self) -> bool:
        return self.statistic < WEAK_F

    @property
    def sentence(self) -> str:
        """The statistic and the verdict, for any output to print."""
        if self.weak:
            shown = min(self.statistic, WEAK_F - 0.1)  # 9.97 must not be rounded up to the limit
            return f"The instruments are weak: their {self.name} is {shown:.1f}, under {WEAK_F:g}."
        return f"The instruments' {self.name} is {self.statistic:.1f}, above the customary {WEAK_F:g}."


#: Several checks of one fit ask for the strength, which is slow to compute on large data.
_CACHE: WeakKeyDictionary[Matrices, Strength] = WeakKeyDictionary()


def instrument_strength(design: Design, clusters: Codes | None = None) -> Strength | None:
    """The strength of a design's instruments, or None if it has none. The clusters are by default its groups."""
    if not design.instruments:
        return None
    design, clusters = whole_sample(design, clusters)
    if clusters is not None:
        return strength_given(design, _exogenous_terms(design), clusters)
    if design.matrices not in _CACHE:
        _CACHE[design.matrices] = strength_given(design, _exogenous_terms(design), None)
    return _CACHE[design.matrices]


def strength_given(design: Design, further_controls: list[Floats], clusters: Codes | None) -> Strength:
    """The strength when controlling for a constant, the probit's own covariates and `further_controls`."""
    choices = Choices.of(design.matrices, clusters)
    terms = dict(zip(design.terms["gamma"], choices.terms, strict=True))
    instruments = [terms.pop(name) for name in design.instruments]
    controls = [np.ones(len(choices.chosen)), *terms.values(), *further_controls]
    return first_stage_strength(choices.chosen, controls, instruments, choices.weights, choices.clusters)


def _exogenous_terms(design: Design) -> list[Floats]:
    """The terms of the outcome's equations, for each choice, less those that follow the treatment or a chosen input.

    There are none if some who choose have no outcome.
    """
    if len(design.choice_only):
        return []
    units = design.matrices.units
    rows = units.first[units.weights[units.first] > 0]
    responding = [
        chosen.column for chosen in design.recipe.inputs if chosen.instruments or design.input_responds(chosen)
    ]
    terms = terms_without(design, [str(design.treatment_name), *responding], *design.outcome_blocks).values()
    return [values[rows] for values in terms if not is_copy(values[rows], design.matrices.chosen[rows] == 1)]


def first_stage_strength(
    response: Floats,
    controls: Sequence[Floats],
    instruments: Sequence[Floats],
    weights: Floats,
    clusters: Codes | None = None,
) -> Strength:
    """The strength of some instruments for any `response`. The controls must include any constant.

    Rows without weight are ignored. `clusters` has each row's code, and a single cluster counts as none.
    """
    counted = weights > 0
    if not counted.all():
        response, weights = response[counted], weights[counted]
        controls, instruments = ([term[counted] for term in terms] for terms in (controls, instruments))
    if clusters is not None:
        labels, codes = np.unique(clusters[counted], return_inverse=True)
        clusters = codes if len(labels) > 1 else None
    if not len(instruments):
        return Strength(0.0, 0)
    roots = np.sqrt(weights)
    spreads = np.array([np.linalg.norm((term - np.average(term, weights=weights)) * roots) for term in instruments])
    partialled, rank = residuals_and_rank(controls, [*instruments, response], weights)
    partialled *= roots
    basis = orthonormal_basis(partialled[:-1], spreads)
    count = len(basis)
    residual_degrees = len(weights) - count - rank
    response_varies = np.linalg.norm(partialled[-1]) > _ROUNDING * np.linalg.norm(response * roots)
    if count == 0 or residual_degrees <= 0 or not response_varies:
        return Strength(0.0, count)

    # On orthonormal instruments, either F is the coefficients' sum of squares over the sum of their variances.
    coefficients = basis @ partialled[-1]
    residuals = partialled[-1] - coefficients @ basis
    sandwich = np.sum(independent_sums(basis * residuals, clusters) ** 2)
    if clusters is not None:
        sandwich *= 1 - 1 / len(weights)  # with the factor below, this is Stata's correction for small samples
    conventional = (residuals @ residuals / weights.sum()) * np.sum(basis**2 @ weights)
    variance = max(sandwich, conventional, 1e-300) * len(weights) / residual_degrees
    return Strength(
        float(coefficients @ coefficients / variance), count, EFFECTIVE if sandwich >= conventional else CONVENTIONAL
    )


def orthonormal_basis(series: Floats, sizes: Floats) -> Floats:
    """Orthonormal rows that span the series, leaving out what is only rounding beside their original `sizes`."""
    sizes = np.where(sizes > 0, sizes, np.inf)
    _, singular_values, directions = np.linalg.svd(triangular_factor(series) / sizes)
    kept = singular_values > _ROUNDING
    return (directions[kept] / singular_values[kept, None] / sizes) @ series
