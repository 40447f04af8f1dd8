"""A fit that is one point with its covariance. Intervals for what follows from it come by the delta method."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from bayes_sfa.design.data.units import Span
from bayes_sfa.errors import check_probability
from bayes_sfa.findings import SERIOUS, Finding
from bayes_sfa.inference.fit import Block, Fit
from bayes_sfa.inference.mle.diagnosis import diagnose
from bayes_sfa.inference.mle.solution import Solution
from bayes_sfa.model.description import Model
from bayes_sfa.model.laws.interface import ignoring_choice
from bayes_sfa.model.predictors import Rows
from bayes_sfa.numerics.types import Floats

_STEP = 1e-5  # in standard errors
_NODES, _REACH = 256, 9.0  # of the quadrature over a row's predictive distribution


@dataclass(frozen=True, eq=False, repr=False)
class Point(Solution, Fit):
    """A `Solution` as a fit. What is unobserved is averaged over, not drawn. A degenerate fit gives no intervals."""

    width, sign_column, gap_column = 1024, "pvalue", "pvalue"

    @cached_property
    def root(self) -> Floats:
        """R such that R R' is the covariance of ``theta``."""
        return self.curvature.covariance_root(self.cov, self.unit_clusters)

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
        """The serious part of that."""
        return tuple(finding.text for finding in self.diagnosis if finding.severity == SERIOUS)

    @property
    def notes(self) -> tuple[str, ...]:
        """The rest."""
        return tuple(finding.text for finding in self.diagnosis if finding.severity != SERIOUS)

    def labelled(self, values: Floats, name: str) -> pd.Series:
        """The estimated parameters' entries of a vector like ``theta``."""
        return pd.Series(values, self.layout.index, name=name)[self.layout.free]

    @cached_property
    def values(self) -> Floats:
        theta, at = self.optimum.theta, self.layout
        if self.degenerate:
            return theta[None]
        steps, scales = _STEP * np.nan_to_num(self.root).T, at.scales
        moved = theta + steps
        # In logs, a scale's step cancels exactly against that of a determinant far from zero, such as a year.
        moved[:, scales] = theta[scales] * np.exp(steps[:, scales] / np.where(theta[scales], theta[scales], 1.0))
        return np.vstack([theta, moved.clip(max=at.upper)])

    def block(self, model: Model, rows: Span) -> Block:
        return Block(model, rows, self.values, 0)

    def describe(self, values: Floats, prob: float) -> Floats:
        return wald(values[0], self._spread(values), prob)

    def centre(self, values: Floats) -> Floats:
        return values[0]

    def sign_evidence(self, values: Floats) -> Floats:
        return pvalues(values[0], self._spread(values))

    def efficiency(self, block: Block, given: str) -> Floats:
        return block.expected_efficiency(given)

    def potential(self, block: Block, own: Rows, other: Rows, rng: np.random.Generator) -> tuple[Floats, ...]:
        law = block.model.arrays.law
        pairs = (
            (law.expected(of, own), law.expected_switched(of, own, other)) for of in ("inefficiency", "efficiency")
        )
        return sum(pairs, ())

    def scores(self, block: Block, given: str, prob: float, below: float | None) -> dict[str, Floats]:
        # The interval is that of Horrace and Schmidt, which takes the parameters as known.
        check_probability("prob", prob)
        law, rows = block.model.arrays.law, block.arrays.rows(self.optimum.theta)
        inefficiency = law.expected("inefficiency", rows, given)
        return {
            "mean": law.expected("efficiency", rows, given),
            "lower": np.exp(-law.quantile((1 + prob) / 2, rows, given)),
            "upper": np.exp(-law.quantile((1 - prob) / 2, rows, given)),
            "inefficiency": inefficiency,
            "jlms": np.exp(-inefficiency),
        }

    def outcomes(self, block: Block, chose: bool, prob: float) -> Floats:
        """The errors' distribution by quadrature, widened about its mean by that mean's standard error."""
        check_probability("prob", prob)
        arrays = block.arrays
        (law, rows), (_, moved) = (arrays.law.alone(arrays.rows(theta)) for theta in (block.theta[0], block.theta))
        rows, moved = (x if chose else ignoring_choice(x) for x in (rows, moved))
        # A choice that was unlikely puts the errors that far out.
        reach = _REACH + np.maximum((1 - 2 * rows["treated"]) * rows["index"], 0)
        nodes = _NODES * (4 if "mu" in rows else 1)  # the grid is finest at the frontier, and mu moves the mass away
        residuals, log_masses = law.residual_grid(rows, nodes, reach)
        frontier, masses = block.theta[:, arrays.layout.beta] @ arrays.frontier, special.softmax(log_masses, axis=0)
        grid = frontier[0] + arrays.sign * residuals
        mean = (grid * masses).sum(axis=0)
        # The mean's slope in an argument of the law is the outcome's covariance with that argument's score.
        scores = law.loglik_and_partials(rows | {"residual": residuals})[2:]
        slopes = np.nansum(scores * masses * (grid - mean), axis=1)
        names = [name for name in law.arguments if name not in ("residual", "treated")]
        means = frontier + sum(slope * (moved[name] - rows[name]) for name, slope in zip(names, slopes, strict=True))
        error = np.nan_to_num(self._spread(means))
        variance = (np.square(grid - mean) * masses).sum(axis=0)
        passed, levels = np.cumsum(masses, axis=0) - masses / 2, [(1 - prob) / 2, (1 + prob) / 2]
        ends = np.sort([np.interp(levels, *pair) for pair in zip(passed.T, grid.T, strict=True)]).T
        sd = np.sqrt(variance + error**2)
        return np.array([mean, sd, *(mean + (ends - mean) * sd / np.sqrt(variance))])

    def _spread(self, values: Floats) -> Floats:
        if self.degenerate:
            return np.full(values.shape[1:], np.nan)
        return np.linalg.norm((values[1:] - values[0]) / _STEP, axis=0)


def wald(values: Floats, errors: Floats, prob: float) -> Floats:
    """The values, their standard errors, and the two ends of their Wald intervals."""
    check_probability("prob", prob)
    reach = special.ndtri((1 + prob) / 2) * errors
    return np.array([values, errors, values - reach, values + reach])


def pvalues(values: Floats, errors: Floats) -> Floats:
    """Two-sided p-values against zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return 2 * special.ndtr(-np.abs(values / errors))
