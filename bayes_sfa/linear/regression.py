"""Least squares and two-stage least squares for the treatment's effect, which assume no law for the errors.

The outcome is regressed on the treatment and on the terms of all the outcome's equations, at their untreated values.
Where the treatment is interacted with a term, so is each instrument. That term is centred, so that the treatment's own
coefficient is its average effect over the rows of the programme's periods.

Where the treatment varies within the producers of a panel, each producer and each period gets a fixed effect. Those
would absorb the instruments, which are therefore multiplied by the share of joiners who are treated in each period.

A chosen input with instruments is endogenous too. Two-stage least squares gets its first-stage residual as a further
control, which is the same as instrumenting it. That control is no part of the model, so the errors keep what it
explains.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from bayes_sfa.design.equations import OUTCOME
from bayes_sfa.design.exogenous import instrumented_inputs, terms_without
from bayes_sfa.design.recipe import Design
from bayes_sfa.design.rounds import switchers, within_producers
from bayes_sfa.design.timeline import programme_rows
from bayes_sfa.linear.least_squares import weighted_residuals
from bayes_sfa.linear.sample.response import for_all_who_chose
from bayes_sfa.linear.small_sample import NORMAL, Leverage, Reference
from bayes_sfa.numerics.linear import independent_sums, triangular_factor
from bayes_sfa.numerics.types import Codes, Floats, Mask

#: The number of rows handled at a time, so that the products with the instruments are never all in memory.
CHUNK_ROWS = 16_384
_ROUNDING = 1e-10
#: The controls absorb a variable if they leave less than this share of its size.
_ABSORBED = 1e-8


@dataclass(frozen=True)
class Coefficient:
    """The treatment's coefficient, which is ``weights @ outcome``. It is NaN where the rows do not identify it."""

    value: float
    #: Its standard error.
    error: float
    #: What each row's outcome counts for in the estimate. These are not the sampling weights.
    weights: Floats
    residual_sd: float
    #: Gives the distribution for its interval and p-value. That takes another pass over the rows.
    reference: Callable[[], Reference] = lambda: NORMAL


@dataclass(frozen=True, eq=False)
class Partialled:
    """What the controls leave of a regression's variables, times the roots of the weights. A variable is a row."""

    outcome: Floats
    #: The treatment's interactions, and last the treatment.
    treatment: Floats
    #: In the order of the design's. One that the controls absorb is zero.
    instruments: Floats
    #: The instruments' part of the first stage, times each term that the treatment is interacted with.
    index_products: Floats


class Regression:
    """A model's linear counterpart.

    The data's columns are, in order: the controls, the instruments, the treatment's interactions, the treatment and the
    outcome. They are built a chunk of rows at a time, and only their triangular factor is kept, which has the same
    cross-products. A variable, such as a fitted value, is then a vector of coefficients on those columns.

    Attributes
    ----------
    fixed_effects
        Whether producers have fixed effects, and periods too if the model names them.
    exposure
        What multiplies the instruments in each row: 1, or under fixed effects the share of joiners treated by then.
    interaction_means
        For each term that is interacted with the treatment, by position, the mean change that the treatment makes.
    """

    def __init__(self, design: Design, producers: Codes | None = None, *, fixed_effects: bool = True) -> None:
        """With `producers`, rows that are no panel get those fixed effects all the same: the within estimator.

        Without `fixed_effects`, not even a panel gets them.
        """
        matrices = for_all_who_chose(design)
        if producers is not None:
            matrices = replace(matrices, units=replace(matrices.units, producers=producers))
        self._matrices = matrices
        self._untreated = design.counterfactual(0).terms
        self._treated = design.counterfactual(1).terms
        places = np.arange(len(matrices.terms))
        self._outcome_terms = places[matrices.positions(OUTCOME)]
        self._excluded_terms = places[matrices.blocks["gamma"]][design.is_instrument]
        self.fixed_effects = fixed_effects and bool(switchers(matrices).any())
        self._period_dummies, self.exposure = self._periods_and_exposure()
        # The dummies of exposure() are pooled here. The imputation estimator is their counterpart.
        products = [parts for coding in design.recipe.codings.values() for parts in coding.columns.values()]
        self._by_exposure = [any(factor.is_exposure for factor, _ in parts) for parts in products]
        self.interaction_means = self._interaction_means(programme_rows(design))

        self._input_residuals = self._first_stage_of_inputs(design)

        factors_of_chunks = [triangular_factor(chunk).T for chunk in self._chunks()]
        factor = triangular_factor(np.hstack(factors_of_chunks))
        sizes = np.linalg.norm(factor, axis=0)
        self._sizes = np.where(sizes > 0, sizes, 1.0)
        self._factor = factor / self._sizes

        # Each group of columns as variables: the columns of the identity matrix that select it.
        endogenous = 1 + len(self.interaction_means)
        controls = len(self._input_residuals) + len(self._period_dummies) + len(self._outcome_terms) + endogenous
        ends = np.cumsum([controls, len(self._excluded_terms) * endogenous, endogenous])
        self._controls, self._instruments, self._endogenous, self._outcome = np.hsplit(np.eye(len(factor)), ends)
        # A variable times this loses its part in the inputs' residuals.
        self._in_model = (np.arange(len(factor)) >= len(self._input_residuals))[:, None]

    def estimate(self, instrumented: bool, clusters: Codes | None) -> Coefficient:
        """The treatment's coefficient, with a sandwich error under the conventions of `fit_mle`."""
        controls = self._controls if instrumented else self._controls * self._in_model
        regressors = np.hstack([controls, self._endogenous])
        fitted = np.hstack([controls, self._first_stage()]) if instrumented else regressors
        rank = self._rank(regressors)
        treatment_is_collinear = self._rank(regressors[:, :-1]) == rank
        too_few_instruments = self._rank(fitted) != rank
        if treatment_is_collinear or too_few_instruments:
            return Coefficient(math.nan, math.nan, np.empty(0), math.nan)

        treatment_size, outcome_size = self._sizes[-2:]
        inverse = self._pseudo_inverse(fitted)
        coefficients = inverse @ self._factor[:, -1]
        residual = (self._outcome[:, 0] - (regressors * self._in_model) @ coefficients) * outcome_size
        influence = fitted @ (inverse @ inverse[-1]) / treatment_size
        influences, residuals = self._in_rows(np.array([influence, residual]))
        error = np.linalg.norm(independent_sums((influences * residuals)[None], clusters))
        return Coefficient(
            value=float(coefficients[-1] * outcome_size / treatment_size),
            error=float(error),
            weights=influences * np.sqrt(self._matrices.units.weights),
            residual_sd=float(residuals.std()),
            reference=lambda: self._reference(fitted, influence[:, None], clusters).at(0),
        )

    def partialled(self) -> Partialled:
        """The variables in every row, in their own units, net of the controls."""
        endogenous = self._endogenous.shape[1]
        variables = np.hstack([self._instruments, self._endogenous, self._outcome])
        explained = self._controls @ self._pseudo_inverse(self._controls) @ self._factor @ variables
        explained[:, self._instruments.shape[1] :] *= self._in_model
        variables -= explained
        variables *= np.linalg.norm(self._factor @ variables, axis=0) > _ABSORBED
        variables *= self._sizes[self._controls.shape[1] :]
        products, others = np.hsplit(variables, [self._instruments.shape[1]])
        products = products.reshape(len(variables), -1, endogenous)
        instruments = products[:, :, -1]
        sizes = np.linalg.norm(self._factor @ instruments, axis=0).clip(1e-150)
        slopes = self._pseudo_inverse(instruments / sizes) @ self._factor @ others[:, -2] / sizes
        rows = self._in_rows(np.hstack([others, instruments, slopes @ products[:, :, :-1]]).T)
        treatment, outcome, excluded, index_products = np.split(rows, np.cumsum([endogenous, 1, len(slopes)]))
        return Partialled(outcome[0], treatment, excluded, index_products)

    def reduced_form(self, clusters: Codes | None) -> tuple[Floats, Floats, Reference]:
        """The instruments' coefficients in a regression of the outcome on them and the controls, with their errors.

        All are NaN if the controls and the other instruments determine any.
        """
        data = self.partialled()
        sizes = np.linalg.norm(data.instruments, axis=1, keepdims=True).clip(1e-300)
        scaled = data.instruments / sizes
        if np.linalg.matrix_rank(triangular_factor(scaled), tol=_ABSORBED) < len(scaled):
            return np.full(len(scaled), np.nan), np.full(len(scaled), np.nan), NORMAL
        influences = np.linalg.solve(scaled @ scaled.T, scaled) / sizes
        values = influences @ data.outcome
        residuals = data.outcome - values @ data.instruments
        terms = np.vstack([self._in_rows(self._basis(self._controls).T), scaled])
        reference = Leverage.of(terms, self._matrices.units.weights, clusters).reference(influences @ terms.T)
        return values, np.linalg.norm(independent_sums(influences * residuals, clusters), axis=1), reference

    @property
    def instrument_count(self) -> int:
        """The number of instruments in two-stage least squares, with their interactions."""
        return self._rank(np.hstack([self._controls, self._instruments])) - self._rank(self._controls)

    def _reference(self, regressors: Floats, influences: Floats, clusters: Codes | None) -> Reference:
        """That of some coefficients, given the variables that are their `influences`."""
        basis = self._basis(regressors)
        leverage = Leverage.of(self._in_rows(basis.T), self._matrices.units.weights, clusters)
        return leverage.reference((self._factor @ influences).T @ self._factor @ basis)

    def _basis(self, variables: Floats) -> Floats:
        """Orthonormal variables that span the same space."""
        _, sizes, directions = np.linalg.svd(self._factor @ variables, full_matrices=False)
        kept = sizes > _ABSORBED * sizes[0]
        return np.asarray(variables @ directions[kept].T / sizes[kept])

    def _first_stage_of_inputs(self, design: Design) -> Floats:
        """Each instrumented input's residuals on all the exogenous terms, with shape (inputs, rows)."""
        inputs, units = instrumented_inputs(design), self._matrices.units
        if not inputs:
            return np.empty((0, len(units.weights)))
        terms = terms_without(design, [*inputs, str(design.treatment_name)], *design.outcome_blocks, "pi")
        excluded = self._matrices.terms[self._excluded_terms] * self.exposure
        periods = [units.periods == period for period in self._period_dummies]
        series = np.array([*inputs.values(), np.ones(len(units.weights)), *terms.values(), *excluded, *periods])
        if self.fixed_effects:
            series = within_producers(units, series)
        return weighted_residuals(series[len(inputs) :], series[: len(inputs)], units.weights)

    def _periods_and_exposure(self) -> tuple[Codes, Floats]:
        """The periods that get a dummy, and the `exposure`."""
        matrices, periods = self._matrices, self._matrices.units.periods
        if not self.fixed_effects:
            count = 0 if periods is None or matrices.units.producers is not None else periods.max() + 1
            return np.arange(1, count), np.ones(len(matrices.outcome))
        if periods is None:
            return np.arange(0), np.zeros(len(matrices.outcome))
        treated, joined = matrices.units.sums(np.array([matrices.treated, matrices.chosen]), periods)
        return np.arange(1, len(joined)), (treated / joined.clip(1e-300))[periods]

    def _interaction_means(self, averaged: Mask) -> dict[int, float]:
        means = {}
        for place in self._outcome_terms:
            change = self._treated[place] - self._untreated[place]
            if not self._by_exposure[place] and np.ptp(change) > _ROUNDING * np.abs(self._treated[place]).max():
                means[int(place)] = float(np.average(change, weights=self._matrices.units.weights * averaged))
        return means

    def _chunks(self) -> Iterator[Floats]:
        """The data's columns, times the roots of the weights, for a chunk of whole units at a time."""
        matrices = self._matrices
        interacted = list(self.interaction_means)
        means = np.array(list(self.interaction_means.values()))[:, None]
        for rows in matrices.units.spans(CHUNK_ROWS):
            treatment = matrices.treated[rows]
            units = matrices.units.take(rows)
            untreated = self._untreated[:, rows]
            changes = self._treated[:, rows][interacted] - untreated[interacted]
            # What the treatment is multiplied by: each centred term, and last the constant.
            multipliers = np.vstack([changes - means, np.ones_like(treatment)])
            excluded = matrices.terms[:, rows][self._excluded_terms] * self.exposure[rows]
            instruments = (excluded[:, None] * multipliers).reshape(-1, len(treatment))
            controls = np.vstack([untreated[self._outcome_terms], multipliers])
            columns = np.vstack([controls, instruments, treatment * multipliers, matrices.outcome[rows]])
            if len(self._period_dummies):
                columns = np.vstack([units.periods == self._period_dummies[:, None], columns])
            columns = np.vstack([self._input_residuals[:, rows], columns])
            if self.fixed_effects:
                columns = within_producers(units, columns)
            yield columns * np.sqrt(units.weights)

    def _in_rows(self, variables: Floats) -> Floats:
        """The values of some variables in every row, as (variables, rows), in the rows' own order."""
        values = np.empty((len(variables), len(self.exposure)))
        chunks = [variables / self._sizes @ chunk for chunk in self._chunks()]
        values[:, self._matrices.units.order] = np.hstack(chunks)
        return values

    def _first_stage(self) -> Floats:
        """The fitted values of the treatment and its interactions."""
        exogenous = np.hstack([self._controls, self._instruments])
        return exogenous @ self._pseudo_inverse(exogenous) @ self._factor @ self._endogenous

    def _pseudo_inverse(self, variables: Floats) -> Floats:
        return np.asarray(np.linalg.pinv(self._factor @ variables, _ROUNDING), dtype=float)

    def _rank(self, variables: Floats) -> int:
        return int(np.linalg.matrix_rank(self._factor @ variables, rtol=_ROUNDING))


def clusters_of(design: Design, stated: Codes | None, name: str | None = None) -> tuple[Codes | None, str]:
    """Each row's cluster, which is by default its group or its producer, and the standard errors in words.

    `name` is the column that the `stated` clusters come from.
    """
    units, specification = design.matrices.units, design.specification
    if stated is not None:
        stated = stated[: len(units.weights)]  # any that follow are those of rows without an outcome
        codes, clustered, noun = stated, f"clustered by {name}" if name else "clustered", "groups"
    elif units.groups is not None:
        codes, clustered, noun = units.groups, f"clustered by {design.cluster_name}", "groups"
    elif units.producers is not None:
        codes, clustered, noun = units.producers, f"clustered by {specification.panel}", "producers"
    else:
        return None, "robust to heteroskedasticity (HC0)"
    counted = np.unique(codes[units.weights > 0])
    # Rows without weight add nothing to any cluster, so they may as well be in the first.
    renumbered = np.where(units.weights > 0, np.searchsorted(counted, codes), 0)
    return renumbered, f"{clustered} ({len(counted):,} {noun})"
