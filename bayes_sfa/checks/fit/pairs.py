"""A test of whether residuals go together within sets, which assumes only that each is as likely as its negative."""

import numpy as np
from scipy import stats

from bayes_sfa.numerics.types import Codes, Floats


def _by_owner(values: Floats, owners: Codes) -> Floats:
    totals = np.zeros((owners.max() + 1, *values.shape[1:]))
    np.add.at(totals, owners, values)
    return totals


def products_of_pairs(vectors: Floats, owners: Codes) -> float:
    """The sum of inner products over ordered pairs of `vectors`, (cells, length), that have one owner."""
    return float(np.sum(_by_owner(vectors, owners) ** 2) - np.sum(vectors**2))


def sign_test(products: float, vectors: Floats, owners: Codes) -> tuple[float, float] | None:
    """The score and p-value of a sum of products, against its law when each vector gets a random sign.

    That law is matched in three moments. There is no test if the vectors make no pairs.
    """
    sizes = np.sum(vectors**2, axis=1)
    moments = _by_owner(vectors[:, :, None] * vectors[:, None, :], owners)
    variance = 2 * (np.sum(moments**2) - sizes @ sizes)
    if variance <= 1e-9 * sizes @ sizes:
        return None
    crossed = np.einsum("ct,cts,cs->c", vectors, moments[owners], vectors)
    third = np.einsum("gab,gba->", moments @ moments, moments) - 3 * sizes @ crossed + 2 * np.sum(sizes**3)
    score = float(products / np.sqrt(variance))
    return score, float(stats.pearson3.sf(score, 8 * third / variance**1.5))
