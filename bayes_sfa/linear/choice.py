"""The probit alone, with errors and tests that follow the producers, the groups and the weights."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from bayes_sfa.design.data.matrices import Matrices
from bayes_sfa.design.recipe import Design
from bayes_sfa.inference.mle.sandwich import standardised, unit_clusters
from bayes_sfa.linear.probit import (
    Probit,
    fit_probit,
    instrument_statistic,
    inverse_mills,
    mean_given_choice,
    whitening,
)
from bayes_sfa.numerics.linear import independent_sums, moment_factor
from bayes_sfa.numerics.types import Codes, Floats, Mask

_ITERATIONS = 100


class Choices(NamedTuple):
    """The choices that count: the probit's terms, 1 for joining, the weights, and any clusters."""

    terms: Floats
    chosen: Floats
    weights: Floats
    clusters: Codes | None

    @classmethod
    def of(cls, data: Matrices, clusters: Codes | None = None) -> "Choices":
        """Those of a model, clustered by its groups unless each row's cluster is given."""
        choices, codes = data.counted().choices, data.units.groups if clusters is None else clusters
        codes = unit_clusters(data.units, codes)
        several = codes is not None and codes.any()
        return cls(choices.selection, choices.treated, choices.units.weights, codes if several else None)

    def fitted(self) -> Probit:
        """The weighted probit, with the sandwich as its covariance. Weights do not change which choices are certain."""
        plain, side = fit_probit(self.terms, self.chosen), 2 * self.chosen - 1
        if plain.certain.all() or not len(self.terms):
            return plain
        moves = whitening(self.terms[~plain.redundant][:, ~plain.certain]) @ np.eye(len(self.terms))[~plain.redundant]
        signed, weights, gamma = moves @ self.terms * side, self.weights * ~plain.certain, plain.coefficients

        def loglik(coefficients: Floats) -> float:
            return float(weights @ log_ndtr(side * (coefficients @ self.terms)))

        for _ in range(_ITERATIONS):
            mills = inverse_mills(index := side * (gamma @ self.terms))
            influence = np.linalg.solve(signed * weights * mills * (mills + index) @ signed.T, signed * weights * mills)
            if np.abs(step := influence.sum(axis=1)).max() < 1e-9:
                break
            while loglik(gamma + step @ moves) < loglik(gamma) - 1e-9 * len(side):
                step /= 2
            gamma = gamma + step @ moves
        root = moves.T @ independent_sums(np.asarray(influence, dtype=np.float64), self.clusters)
        root[plain.unidentified] = np.nan
        return replace(plain, coefficients=gamma, loglik=loglik(gamma), covariance=root @ root.T)

    def added(self, probit: Probit, terms: Floats) -> tuple[float, float]:
        """Score statistics for adding terms to the `fitted` probit.

        The first has the sandwich's variance. The second has the variance that the probit expects, which holds only
        for independent choices whose weights do not depend on them.
        """
        index = probit.coefficients @ self.terms
        weights = self.weights * ~probit.certain
        root = np.sqrt(weights * inverse_mills(index) * inverse_mills(-index))
        own = self.terms[~probit.redundant]
        own = whitening(own) @ own if len(own) else own
        left = terms - np.linalg.lstsq((own * root).T, (terms * root).T)[0].T @ own
        residuals = weights * mean_given_choice(self.chosen, index)
        totals, sizes = left @ residuals, np.linalg.norm(terms * root, axis=1)
        seen, expected = independent_sums(left * residuals, self.clusters), left * root * np.sqrt(weights)
        first, second = (float(np.sum(standardised(totals, sums, sizes) ** 2)) for sums in (seen, expected))
        return first, second


def needs_sandwich(design: Design, clusters: Codes | None = None) -> bool:
    """Whether the probit's own likelihood is not that of the sample."""
    return any(each is not None for each in (design.specification.weights, design.specification.groups, clusters))


def basis(design: Design, cluster: str | None = None) -> str:
    """A sentence on what the first stage's errors and tests allow for."""
    cluster = cluster or design.specification.groups
    allowed = [f"the clusters of {cluster}"] * bool(cluster) + ["the weights"] * bool(design.specification.weights)
    if not allowed:
        return f"The errors and the two tests take the {design.unit_name}s as independent."
    return f"The errors and the two tests come from the sandwich, and allow for {' and '.join(allowed)}."


def instrument_test(design: Design, dropped: Mask, clusters: Codes | None = None) -> tuple[str, float, int]:
    """The name of the statistic for leaving some terms out of the probit, its value, and its degrees of freedom."""
    if not needs_sandwich(design, clusters):
        return "likelihood ratio", *instrument_statistic(design.matrices, dropped)
    choices = Choices.of(design.matrices, clusters)
    tested, kept, ones = choices.terms[dropped], choices.terms[~dropped], np.ones((1, len(choices.chosen)))
    if abs(moment_factor(tested, ones)[-1, -1]) < 1e-9 and np.ptp(tested, axis=1).all():  # they hold the constant
        kept = np.vstack([ones, kept])
    null = choices._replace(terms=kept)
    return "sandwich score", null.added(null.fitted(), tested)[0], len(choices.terms) - len(kept)
