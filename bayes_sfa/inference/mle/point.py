"""A fit that is one point with its covariance. Intervals for what follows from it come by the delta method."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from bayes_sfa.design.data.units import Span
from bayes_sfa.errors import check_probability
from bayes_sfa.findings import SERIOUS, Finding
from bayes_sfa.inference.fit import Fit, RowBlock
from bayes_sfa.inference.mle.diagnosis import diagnose
from bayes_sfa.inference.mle.solution import Solution
from bayes_sfa.linear.small_sample import NORMAL, Reference
from bayes_sfa.model.description import Model
from bayes_sfa.model.laws.interface import ignoring_choice
from bayes_sfa.model.predictors import Rows
from bayes_sfa.numerics.types import Floats

#: The quadrature over a row's predictive distribution: its nodes, and how many normal scores it reaches.
_NODES = 256
_REACH = 9.0
#: The rows on which a cross-section's two kinds of uncertainty are compared.
_TRIAL_ROWS = 200


@dataclass(frozen=True, eq=False, repr=False)
class Point(Solution, Fit):
    """A `Solution` as a fit. Inefficiency is averaged over, not drawn. A degenerate fit gives no intervals."""

    width = 1024
    sign_column = "pvalue"
    gap_column = "pvalue"

    @property
    def errors(self) -> Floats:
        """The standard errors, which are NaN for parameters that are not regular."""
        # A norm of squares would underflow for a sigma_u that lies far outside the data, as at year 0.
        return np.where(self.curvature.regular, np.hypot.reduce(self.root, axis=1, initial=0.0), np.nan)

    @cached_property
    def diagnosis(self) -> tuple[Finding, ...]:
        """What the search and the curvature show."""
        return tuple(diagnose(self))

    @property
    def problems(self) -> tuple[str, ...]:
        """The text of the serious findings in `diagnosis`."""
        return tuple(finding.text for finding in self.diagnosis if finding.severity == SERIOUS)

    @property
    def notes(self) -> tuple[str, ...]:
        """The text of its other findings."""
        return tuple(finding.text for finding in self.diagnosis if finding.severity != SERIOUS)

    def labelled(self, values: Floats, name: str) -> pd.Series:
        """The estimated parameters' entries of a vector like ``theta``."""
        return pd.Series(values, self.layout.index, name=name)[self.layout.free]

    @cached_property
    def values(self) -> Floats:
        return self.optimum.theta[None] if self.degenerate else self.nearby

    def block(self, model: Model, rows: Span) -> RowBlock:
        return RowBlock(model, rows, self.values, 0)

    def describe(self, values: Floats, prob: float) -> Floats:
        return self.reference_of(values).interval(values[0], self._errors_of(values), prob)

    def centre(self, values: Floats) -> Floats:
        return values[0]

    def sign_evidence(self, values: Floats) -> Floats:
        return self.reference_of(values).pvalues(values[0], self._errors_of(values))

    def inefficiency(self, block: RowBlock, given: str) -> Floats:
        return block.evaluate(lambda rows: block.model.arrays.law.expected("inefficiency", rows, given))

    def efficiency(self, block: RowBlock, given: str) -> Floats:
        return block.expected_efficiency(given)

    def potential(self, block: RowBlock, own: Rows, other: Rows, rng: np.random.Generator) -> tuple[Floats, ...]:
        law = block.model.arrays.law
        return (
            law.expected("inefficiency", own),
            law.expected_switched("inefficiency", own, other),
            law.expected("efficiency", own),
            law.expected_switched("efficiency", own, other),
        )

    def scores(self, block: RowBlock, given: str, prob: float, below: float | None) -> dict[str, Floats]:
        # The interval of Horrace and Schmidt takes the parameters as known, so the distance to each end is then
        # combined with the margin of error of E[U], as independent errors are.
        check_probability("prob", prob)
        law, rows = block.model.arrays.law, block.arrays.rows(self.optimum.theta)
        inefficiency = law.expected("inefficiency", rows, given)
        least, most = (law.quantile(level, rows, given) for level in ((1 - prob) / 2, (1 + prob) / 2))
        margin = special.ndtri((1 + prob) / 2) * self.score_errors(block, given)
        down, up = (inefficiency - least).clip(0), (most - inefficiency).clip(0)
        return {
            "mean": law.expected("efficiency", rows, given),
            "lower": np.exp(-(most + np.hypot(up, margin) - up)),
            "upper": np.exp(-(least - np.hypot(down, margin) + down).clip(0)),
            "inefficiency": inefficiency,
            "jlms": np.exp(-inefficiency),
        }

    def score_errors(self, block: RowBlock, given: str) -> Floats:
        """The standard error of each row's E[U], or zero if the scores' intervals leave it out."""
        if not self.widens_scores:
            return np.zeros(len(block.arrays.outcome))
        return np.nan_to_num(self._errors_of(self.inefficiency(block, given)))

    @cached_property
    def widens_scores(self) -> bool:
        """Whether the scores' intervals allow for the parameters' uncertainty. A degenerate fit cannot tell it.

        A producer's many rows shrink the uncertainty of its U at known parameters, and not that of the parameters, so
        a panel's always do. A cross-section keeps the intervals that other programs print, unless the part that they
        leave out is on average the larger one.
        """
        arrays = self.model.arrays
        if self.degenerate or arrays.units.producers is not None:
            return not self.degenerate
        block = self.block(self.model, np.argsort(arrays.outcome)[:: len(arrays.outcome) // _TRIAL_ROWS + 1])
        rows = block.arrays.rows(self.optimum.theta)
        least, most = (arrays.law.quantile(float(special.ndtr(score)), rows) for score in (-1, 1))
        return bool(self._errors_of(self.inefficiency(block, "treatment")).mean() > (most - least).mean() / 2)

    def outcomes(self, block: RowBlock, chose: bool, prob: float) -> Floats:
        """The errors' distribution by quadrature, widened about its mean by that mean's standard error."""
        check_probability("prob", prob)
        arrays = block.arrays
        law, rows = arrays.law.alone(arrays.rows(block.theta[0]))
        nearby_rows = arrays.law.alone(arrays.rows(block.theta))[1]
        if not chose:
            rows, nearby_rows = ignoring_choice(rows), ignoring_choice(nearby_rows)

        # A choice that was unlikely puts the errors that far out.
        reach = _REACH + np.maximum((1 - 2 * rows["treated"]) * rows["index"], 0)
        # The grid is finest at the frontier, and mu, a failure or another class moves the mass away.
        nodes = 4 * _NODES if "mu" in rows or np.any(law.mean_shift(rows)) else _NODES
        residuals, log_masses = law.residual_grid(rows, nodes, reach)
        masses = special.softmax(log_masses, axis=0)
        locations = arrays.location_at(block.theta)
        grid = locations[0] + arrays.sign * residuals
        mean = (grid * masses).sum(axis=0)
        variance = (np.square(grid - mean) * masses).sum(axis=0)

        # The mean's slope in an argument of the law is the outcome's covariance with that argument's score.
        scores = law.loglik_and_partials(rows | {"residual": residuals})[2:]
        slopes = np.nansum(scores * masses * (grid - mean), axis=1)
        names = [name for name in law.arguments if name not in ("residual", "treated")]
        moves = [slope * (nearby_rows[name] - rows[name]) for name, slope in zip(names, slopes, strict=True)]
        error = np.nan_to_num(self._errors_of(locations + sum(moves)))
        if arrays.inputs_assigned and arrays.equations:
            error = np.hypot(error, arrays.equations.noise_sd(block.theta[0]))
        sd = np.sqrt(variance + error**2)

        cumulative = np.cumsum(masses, axis=0) - masses / 2
        levels = [(1 - prob) / 2, (1 + prob) / 2]
        ends = np.sort([np.interp(levels, cdf, values) for cdf, values in zip(cumulative.T, grid.T, strict=True)]).T
        return np.array([mean, sd, *(mean + (ends - mean) * sd / np.sqrt(variance))])

    def reference_of(self, values: Floats) -> Reference:
        """The distribution for the intervals and p-values of quantities that are given at each of `values`."""
        return NORMAL if self.degenerate else self.delta_method_reference(values)

    def _errors_of(self, values: Floats) -> Floats:
        return np.full(values.shape[1:], np.nan) if self.degenerate else self.delta_method_errors(values)
