"""Writing some terms as linear combinations of others."""

import numpy as np

from bayes_sfa.numerics.types import Floats, Mask

#: What is left of a term in the span, as a share of its size. Columns that were stored in single precision pass.
_ROUNDING = 1e-6


def combinations_of(basis: Floats, terms: Floats) -> tuple[Floats, Mask]:
    """The weights, (basis, terms), that come nearest to giving each term, and which terms they give exactly.

    >>> weights, exact = combinations_of(np.array([[1.0, 1, 1], [0, 1, 2]]), np.array([[2.0, 5, 8], [0, 1, 4]]))
    >>> weights[:, 0].round(9).tolist(), exact.tolist()
    ([2.0, 3.0], [True, False])
    """
    if not len(basis):
        return np.zeros((0, len(terms))), np.linalg.norm(terms, axis=1) == 0
    sizes = np.linalg.norm(basis, axis=1).clip(1e-300)[:, None]
    weights = np.linalg.lstsq((basis / sizes).T, terms.T)[0] / sizes
    left_over = np.linalg.norm(terms - weights.T @ basis, axis=1)
    return weights, left_over <= _ROUNDING * np.linalg.norm(terms, axis=1)
