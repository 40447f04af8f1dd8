"""Where the input equations' parameters lie in ``theta``, and their part of the likelihood in NumPy or PyTensor."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from bayes_sfa.design.chosen_inputs import ChosenInput
from bayes_sfa.design.data.matrices import Matrices
from bayes_sfa.model.parameters import Layout
from bayes_sfa.numerics.linear import standardiser
from bayes_sfa.numerics.special import LOG_ROOT_2PI
from bayes_sfa.numerics.types import Floats

#: Gives the values at a place or a slice of ``theta``.
At = Callable[[Any], Any]


@dataclass(frozen=True)
class InputEquations:
    """Places in ``theta``, with an entry for each chosen variable. A model without any has an empty one."""

    coefficients: tuple[slice, ...] = ()
    controls: tuple[int, ...] = ()
    treatment_controls: tuple[int, ...] = ()
    #: A symmetric table, with the standard deviations on its diagonal and the correlations beside it.
    covariance: tuple[tuple[int, ...], ...] = ()
    #: Not places, but the standard deviations of the least-squares residuals.
    spreads: tuple[float, ...] = ()

    @classmethod
    def of(cls, inputs: Sequence[ChosenInput], data: Matrices, layout: Layout) -> "InputEquations":
        """Those of a model."""
        names = [chosen.name for chosen in inputs]

        def place(label: str) -> int:
            return layout.labels.index(label)

        def in_covariance(first: int, second: int) -> int:
            if first == second:
                return place(f"sigma_input[{names[first]}]")
            return place(f"rho_input[{names[min(first, second)]}, {names[max(first, second)]}]")

        numbers = range(len(names))
        has_treatment = layout.specification.treatment is not None
        return cls(
            coefficients=data.input_terms,
            controls=tuple(place(f"control[{name}]") for name in names),
            treatment_controls=tuple(place(f"control_treatment[{name}]") for name in names if has_treatment),
            covariance=tuple(tuple(in_covariance(first, second) for second in numbers) for first in numbers),
            spreads=tuple(chosen.spread for chosen in inputs),
        )

    def __len__(self) -> int:
        return len(self.coefficients)

    def residuals(self, at: At, data: Matrices) -> list[Any]:
        """Each equation's ξ."""
        return [
            values - at(span) @ data.terms[span] for values, span in zip(data.inputs, self.coefficients, strict=True)
        ]

    def in_frontier(self, at: At, residuals: Sequence[Any]) -> Any:
        """What the residuals add to the outcome."""
        return sum(at(place)[..., None] * xi for place, xi in zip(self.controls, residuals, strict=True))

    def in_index(self, at: At, residuals: Sequence[Any], data: Matrices) -> Any:
        """What they add to the probit's index."""
        pairs = zip(self.treatment_controls, residuals, strict=False)  # an ordinary frontier has no such controls
        return sum(at(place)[..., None] * data.units.shared(xi) for place, xi in pairs)

    def root(self, at: At, xp: Any = np) -> list[list[Any]]:
        """The rows of the Cholesky factor of Σ, up to the diagonal. It is NaN if the correlations are impossible."""
        of_correlations: list[list[Any]] = []
        for number, places in enumerate(self.covariance):
            row: list[Any] = []
            for place, earlier in zip(places[:number], of_correlations, strict=True):
                explained = sum(a * b for a, b in zip(row, earlier, strict=False))
                row.append((at(place) - explained) / earlier[-1])
            with np.errstate(invalid="ignore"):
                of_correlations.append([*row, xp.sqrt(1.0 - sum(entry**2 for entry in row))])
        return [[at(self.covariance[k][k]) * entry for entry in row] for k, row in enumerate(of_correlations)]

    def loglik(self, at: At, residuals: Sequence[Any], xp: Any = np) -> Any:
        """Each row's log φ(ξ; Σ)."""
        total = 0.0
        scores: list[Any] = []
        for xi, (*loadings, sd) in zip(residuals, self.root(at, xp), strict=True):
            explained = sum(loading[..., None] * score for loading, score in zip(loadings, scores, strict=True))
            scores.append((xi - explained) / sd[..., None])
            total = total - scores[-1] ** 2 / 2 - xp.log(sd)[..., None] - LOG_ROOT_2PI
        return total

    def matrix_root(self, theta: Floats) -> Floats:
        """`root` as a lower-triangular array, with shape (..., inputs, inputs)."""
        matrix = np.zeros((*theta.shape[:-1], len(self), len(self)))
        for number, row in enumerate(self.root(lambda place: theta[..., place])):
            matrix[..., number, : number + 1] = np.stack(row, axis=-1)
        return matrix

    def noise_sd(self, theta: Floats) -> Floats:
        """The standard deviation of control'ξ, which is part of the noise for whoever has not seen ξ."""
        loadings = theta[..., None, list(self.controls)] @ self.matrix_root(theta)
        return np.linalg.norm(loadings[..., 0, :], axis=-1)

    def natural_sizes(self, size: int, residual_sd: float) -> Floats:
        """A vector like ``theta``, with a large but credible value for each of their parameters, and 1 for the rest."""
        sizes = np.ones(size)
        for span, spread in zip(self.coefficients, self.spreads, strict=True):
            sizes[span] = spread
        sizes[list(self.controls)] = residual_sd / np.array(self.spreads)
        if self.treatment_controls:
            sizes[list(self.treatment_controls)] = 1 / np.array(self.spreads)
        return sizes

    def standardiser(self, data: Matrices) -> Floats:
        """`numerics.linear.standardiser` for each equation, in the units of its residuals, as one matrix."""
        pairs = zip(self.coefficients, self.spreads, strict=True)
        return linalg.block_diag(*(spread * standardiser(data.terms[span]) for span, spread in pairs))

    def set_least_squares(self, theta: Floats, data: Matrices) -> None:
        """Put each equation's least-squares coefficients into `theta`."""
        for values, span in zip(data.inputs, self.coefficients, strict=True):
            sizes = np.linalg.norm(data.terms[span], axis=1).clip(1e-300)
            theta[span] = np.linalg.lstsq(data.terms[span].T / sizes, values)[0] / sizes

    @property
    def table(self) -> Floats:
        """The places as `compiled` reads them, with a row for each equation."""
        table = np.zeros((len(self), 4 + len(self)))
        for number, span in enumerate(self.coefficients):
            of_treatment = self.treatment_controls[number] if self.treatment_controls else -1
            table[number] = span.start, span.stop, self.controls[number], of_treatment, *self.covariance[number]
        return table
