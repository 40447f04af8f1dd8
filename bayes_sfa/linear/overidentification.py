"""Whether several instruments agree on the effect: Hansen's (1982) J, and what each instrument gives alone.

J is the criterion of two-step GMM, whose first step is two-stage least squares. Its weight matrix allows for
heteroskedasticity, weights and clusters, and has no correction for small samples, as in Stata and linearmodels.

Where the treatment is interacted, `Regression` interacts every instrument too. Testing all those products would spread
the power over scores of restrictions. So here only the instruments' first-stage index is interacted, and there is
always one degree of freedom for each instrument after the first.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_sfa.design.clusters import whole_sample
from bayes_sfa.design.recipe import Design
from bayes_sfa.errors import Error
from bayes_sfa.linear.least_squares import weighted_residuals
from bayes_sfa.linear.regression import Partialled, Regression, clusters_of
from bayes_sfa.linear.strength import orthonormal_basis
from bayes_sfa.messages import Either, Option
from bayes_sfa.numerics.linear import independent_sums, triangular_factor
from bayes_sfa.numerics.types import Codes, Floats, Mask
from bayes_sfa.text import format_number, joined, p_clause

_ROUNDING = 1e-7
#: Each instrument is tried alone if there are at most the first. A sentence lists at most the second.
_MOST_TRIED, _MOST_LISTED = 20, 4
#: Instruments are said to agree if their p-value is above this.
_AGREEMENT = 0.05


class TwoStage(NamedTuple):
    """The effect by two-stage least squares, its standard error, and J. What the rows do not identify is NaN."""

    effect: float
    error: float
    statistic: float
    degrees: int
    #: The share of the residuals' standard deviation that the instruments explain.
    explained: float

    @property
    def pvalue(self) -> float:
        return float(special.chdtrc(self.degrees, self.statistic)) if self.degrees else math.nan


class Contrast(NamedTuple):
    """What one instrument gives when the others are controls, and what the others give when it is a control."""

    alone: TwoStage
    without: TwoStage


@dataclass(frozen=True, eq=False)
class Overidentification:
    """The test of one design's instruments. Build it with `overidentification`."""

    design: Design
    clusters: Codes | None
    errors_in_words: str
    data: Partialled
    together: TwoStage

    @cached_property
    def contrasts(self) -> dict[str, Contrast]:
        """Each instrument's, with first those whose removal does most to reconcile the others."""
        instruments = _by_column(self.design)
        if len(instruments) > _MOST_TRIED:
            return {}
        contrasts = {name: Contrast(self._using(terms), self._using(~terms)) for name, terms in instruments.items()}
        ordered = sorted(contrasts.items(), key=lambda item: -np.nan_to_num(item[1].without.pvalue))
        return {name: contrast for name, contrast in ordered if not math.isnan(contrast.alone.effect)}

    @property
    def suspects(self) -> list[str]:
        """The instruments without which the others agree. Of two, the data cannot single one out."""
        return [name for name, contrast in self.contrasts.items() if contrast.without.pvalue > _AGREEMENT]

    @property
    def effects_in_words(self) -> str:
        """A sentence on the effect that each instrument gives, or "" if they are too many."""
        parts: list[str] = []
        for name, (alone, _) in list(self.contrasts.items())[:_MOST_LISTED]:
            error = format_number(alone.error) if parts else f"standard error {format_number(alone.error)}"
            parts.append(f"{format_number(alone.effect)} ({error}) by {name}")
        if not parts:
            return ""
        unlisted = len(self.contrasts) - len(parts)
        ending = f", among {len(self.contrasts)} estimates." if unlisted else "."
        return f"With the other instruments as controls, the effect is {joined(parts)}{ending}"

    @property
    def suspects_in_words(self) -> str:
        """A sentence on where a disagreement lies, or "" if the data do not tell."""
        suspects = self.suspects
        if len(suspects) == 1:
            others = self.contrasts[suspects[0]].without
            effect = format_number(others.effect)
            return f"Without {suspects[0]}, the others agree on {effect} ({p_clause(others.pvalue)})."
        if suspects:
            return f"The others agree once {joined(suspects, 'or')} is a control."
        divided = [name for name, contrast in self.contrasts.items() if contrast.alone.pvalue < _AGREEMENT]
        return f"The terms of {joined(divided)} disagree among themselves." if divided else ""

    def _using(self, terms: Mask) -> TwoStage:
        data, ones = self.data, np.ones(len(self.data.outcome))

        def net(values: Floats) -> Floats:
            left = weighted_residuals(data.instruments[~terms], values, ones)
            sizes, before = (np.linalg.norm(series, axis=-1, keepdims=True) for series in (left, values))
            return np.where(sizes > _ROUNDING * before, left, 0.0)

        fewer = replace(data, instruments=data.instruments[terms])
        return two_stage(Partialled(**{name: net(values) for name, values in vars(fewer).items()}), self.clusters)


def overidentification(design: Design, clusters: Codes | None = None) -> Overidentification:
    """Run the test, or say why there is none. The clusters are by default the design's groups or producers."""
    design.require_both_arms("effects for the instruments to agree on")
    design, clusters = whole_sample(design, clusters)
    if len(design.instruments) < 2:
        has = f"only {design.instruments[0]}" if design.instruments else "none"
        raise Error(
            f"A test of overidentification compares two or more excluded instruments, and this model has {has}. Add "
            "one to ",
            Option("treatment"),
            ", or ask with ",
            Either("breakdown()", "the report's breakdown point"),
            " how far the model's assumption would have to fail.",
        )
    regression = Regression(design)
    if regression.fixed_effects and design.specification.period is None:
        raise Error(
            "The producers' intercepts absorb the instruments, so there is nothing to test. Name the periods with ",
            Option("period"),
            ".",
        )
    row_clusters, errors_in_words = clusters_of(design, clusters)
    data = regression.partialled()
    together = two_stage(data, row_clusters)
    if math.isnan(together.effect) or not together.degrees:
        raise Error(
            "Given the terms of the outcome's equations, the instruments leave no restriction to test. Use fewer "
            "interactions with the treatment, or instruments that vary apart from those terms."
        )
    if math.isnan(together.statistic):
        raise Error(
            f"The {len(design.instruments)} instruments vary in too few independent rows or clusters for a test of "
            f"overidentification, whose errors are {errors_in_words}. Use fewer instruments, or smaller clusters."
        )
    return Overidentification(design, row_clusters, errors_in_words, data, together)


def _by_column(design: Design) -> dict[str, Mask]:
    """The terms of each instrument. Those that read the same columns are one, unless there is no other."""
    names = np.array([":".join(design.term_columns["gamma"][term]) for term in design.instruments])
    terms = np.array(design.instruments)
    if len(set(names)) == 1:
        names = terms
    groups = {str(name): names == name for name in names}
    return {str(terms[members][0]) if members.sum() == 1 else name: members for name, members in groups.items()}


def two_stage(data: Partialled, clusters: Codes | None) -> TwoStage:
    """Two-stage least squares of partialled variables. The effect is that of the last endogenous one."""
    instruments = np.vstack([data.instruments, data.index_products])
    basis = orthonormal_basis(instruments, np.linalg.norm(instruments, axis=1))
    sizes = np.linalg.norm(data.treatment, axis=1).clip(1e-300)
    slopes, moments = basis @ data.treatment.T / sizes, basis @ data.outcome
    rank, rank_of_products = (
        int((np.linalg.svd(matrix, compute_uv=False) > _ROUNDING).sum()) for matrix in (slopes, slopes[:, :-1])
    )
    if rank == rank_of_products:
        return TwoStage(math.nan, math.nan, math.nan, 0, math.nan)

    inverse = np.linalg.pinv(slopes, _ROUNDING) / sizes[:, None]
    coefficients = inverse @ moments
    residuals = data.outcome - coefficients @ data.treatment
    sums = independent_sums(basis * residuals, clusters)
    error = float(np.linalg.norm(inverse[-1] @ sums))
    explained = float(np.linalg.norm(basis @ residuals) / np.linalg.norm(residuals).clip(1e-300))

    count = sums.shape[1]
    root = triangular_factor(sums).T * (1.0 if clusters is None else math.sqrt(1 - 1 / count))
    statistic = math.nan
    # One cluster goes to the intercept. With no more than that to spare, J is the same whatever the outcome.
    if count > len(basis) + 1 and np.linalg.matrix_rank(root, rtol=_ROUNDING) == len(basis):
        regressors, response = np.linalg.solve(root, slopes), np.linalg.solve(root, moments)
        left = response - regressors @ np.linalg.lstsq(regressors, response, rcond=_ROUNDING)[0]
        statistic = float(left @ left)
    return TwoStage(float(coefficients[-1]), error, statistic, len(basis) - rank, explained)
