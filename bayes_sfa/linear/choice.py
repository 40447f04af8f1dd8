"""The probit under the sampling design: its standard errors and tests allow for weights and clusters."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bayes_sfa.design.data.matrices import Matrices
from bayes_sfa.design.recipe import Design
from bayes_sfa.linear.least_squares import weighted_residuals, whitening
from bayes_sfa.linear.probit import Probit, fit_probit, inverse_mills, mean_given_choice, probit_of
from bayes_sfa.linear.small_sample import Leverage
from bayes_sfa.linear.wald import standardise_in_turn, unit_clusters
from bayes_sfa.numerics.linear import independent_sums, moment_factor
from bayes_sfa.numerics.types import Codes, Floats, Mask

LIKELIHOOD_RATIO, SANDWICH_SCORE = "likelihood ratio", "sandwich score"


class ScoreTest(NamedTuple):
    """The score (Lagrange multiplier) statistic for adding terms to a probit, under two estimates of its variance."""

    sandwich: float
    #: With the expected information as the variance. That needs independent choices, and exogenous weights.
    expected: float
    #: The number of added terms that are not combinations of the others.
    degrees: int


@dataclass(frozen=True, eq=False)
class Choices:
    """One entry for each choice that has a weight: the probit's terms, 1 for joining, the weight, and any cluster."""

    terms: Floats
    chosen: Floats
    weights: Floats
    clusters: Codes | None

    @classmethod
    def of(cls, matrices: Matrices, clusters: Codes | None = None) -> "Choices":
        """Those of a model, clustered by its groups unless each row's cluster is given."""
        choices = matrices.counted().choices
        units = matrices.every_row.units
        codes = unit_clusters(units, units.groups if clusters is None else clusters)
        if codes is not None and not codes.any():  # a single cluster says nothing of a variance
            codes = None
        return cls(choices.selection, choices.treated, choices.units.weights, codes)

    def fitted(self) -> Probit:
        """The weighted probit, with the sandwich as its covariance."""
        probit = fit_probit(self.terms, self.chosen, self.weights)
        if probit.certain.all() or not len(self.terms):
            return probit
        # Work with whitened combinations of the terms that the uncertain rows identify.
        identified = ~probit.redundant
        combinations = whitening(self.terms[identified][:, ~probit.certain]) @ np.eye(len(self.terms))[identified]
        whitened = combinations @ self.terms
        index = probit.coefficients @ self.terms
        residuals = mean_given_choice(self.chosen, index)
        scores = whitened * (self.weights * ~probit.certain * residuals)
        information = scores * (residuals + index) @ whitened.T
        influence = np.asarray(np.linalg.solve(information, scores), dtype=np.float64)
        root = combinations.T @ independent_sums(influence, self.clusters)
        root[probit.unidentified] = np.nan
        return replace(probit, covariance=root @ root.T)

    def leverage(self, probit: Probit) -> Leverage:
        """What the small-sample correction of the sandwich needs."""
        index = probit.coefficients @ self.terms
        information = self.weights * ~probit.certain * inverse_mills(index) * inverse_mills(-index)
        terms = self.terms * ~probit.redundant[:, None] * np.sqrt(np.nan_to_num(information))
        return Leverage.of(terms, self.weights, self.clusters)

    def score_test(self, probit: Probit, added: Floats) -> ScoreTest:
        """Test for adding terms to a probit of these choices. Rows whose choice is certain are left out."""
        index = probit.coefficients @ self.terms
        weights = self.weights * ~probit.certain
        information = weights * inverse_mills(index) * inverse_mills(-index)
        # Partialling out the probit's own terms allows for their coefficients being estimated.
        new = weighted_residuals(self.terms[~probit.redundant], added, information)
        scores = new * (weights * mean_given_choice(self.chosen, index))
        totals = scores.sum(axis=1)
        sizes = np.sqrt(added**2 @ information)
        sandwich, _ = standardise_in_turn(totals, independent_sums(scores, self.clusters), sizes)
        expected, informative = standardise_in_turn(totals, new * np.sqrt(weights * information), sizes)
        return ScoreTest(float(sandwich @ sandwich), float(expected @ expected), int(informative.sum()))


def needs_sandwich(design: Design, clusters: Codes | None = None) -> bool:
    """Whether there are weights or clusters, so that the probit's own likelihood is not that of the sample."""
    specification = design.specification
    return specification.weights is not None or design.labels.groups is not None or clusters is not None


def note_on_errors(design: Design, cluster: str | None = None) -> str:
    """A sentence on what the first stage's standard errors and tests allow for."""
    cluster = cluster or design.cluster_name
    allowed = []
    if cluster:
        allowed.append(f"the clusters of {cluster}")
    if design.specification.weights:
        allowed.append("the weights")
    if not allowed:
        return f"The errors and the two tests take the {design.unit_name}s as independent."
    return f"The errors and the two tests come from the sandwich, and allow for {' and '.join(allowed)}."


def instrument_test(design: Design, dropped: Mask, clusters: Codes | None = None) -> tuple[str, float, int]:
    """Test for leaving some terms out of the probit. Return the statistic's name, value and degrees of freedom.

    It says whether they move the choice at all. Whether they move it enough is a matter for `linear.strength`.
    """
    choices = Choices.of(design.matrices, clusters)
    null = replace(choices, terms=_terms_under_null(choices.terms, dropped))
    degrees = len(choices.terms) - len(null.terms)
    null_probit = fit_probit(null.terms, null.chosen, null.weights)
    if needs_sandwich(design, clusters):
        return SANDWICH_SCORE, null.score_test(null_probit, choices.terms[dropped]).sandwich, degrees
    ratio = 2 * (probit_of(design.matrices).loglik - null_probit.loglik)
    return LIKELIHOOD_RATIO, max(ratio, 0.0), degrees


def _terms_under_null(terms: Floats, dropped: Mask) -> Floats:
    """The terms that are not dropped, with a constant if the dropped ones stood in for it.

    Without an intercept, a factor has a term for every level. Dropping them all would test whether half are treated.
    """
    constant = np.ones((1, terms.shape[1]))
    spans_constant = abs(moment_factor(terms[dropped], constant)[-1, -1]) < 1e-9
    drops_intercept = not np.ptp(terms[dropped], axis=1).all()
    if spans_constant and not drops_intercept:
        return np.vstack([constant, terms[~dropped]])
    return terms[~dropped]
