"""A test of whether residuals are correlated within clusters, which assumes only that they are symmetric about zero.

The statistic is the sum of the products of all pairs of residuals in one cluster. It is compared with its distribution
when each residual gets a random sign, approximated by the Pearson III law with the same first three moments. A
"residual" here is a vector, such as a producer's over several periods, and a product is an inner product.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

from bayes_sfa.numerics.types import Codes, Floats


class SignTest(NamedTuple):
    """The sum of products in standard deviations, and its one-sided p-value."""

    score: float
    pvalue: float


def products_of_pairs(vectors: Floats, clusters: Codes) -> float:
    """The sum of inner products over the ordered pairs of `vectors`, (count, length), that share a cluster."""
    return float(np.sum(_cluster_sums(vectors, clusters) ** 2) - np.sum(vectors**2))


def sign_flip_test(products: float, vectors: Floats, clusters: Codes) -> SignTest | None:
    """Test a sum of products against random signs for the vectors. There is no test if they make no pairs."""
    squares = np.sum(vectors**2, axis=1)
    # With G a cluster's matrix of inner products and its diagonal set to zero, the variance is twice the trace of G²,
    # and the third moment 8 times that of G³. The traces are found from the far smaller sums of outer products.
    outer = _cluster_sums(vectors[:, :, None] * vectors[:, None, :], clusters)
    variance = 2 * (np.sum(outer**2) - squares @ squares)
    if variance <= 1e-9 * squares @ squares:
        return None
    quadratic = np.einsum("ct,cts,cs->c", vectors, outer[clusters], vectors)
    trace_of_cube = np.einsum("gab,gba->", outer @ outer, outer) - 3 * squares @ quadratic + 2 * np.sum(squares**3)
    score = float(products / np.sqrt(variance))
    return SignTest(score, float(stats.pearson3.sf(score, 8 * trace_of_cube / variance**1.5)))


def _cluster_sums(values: Floats, clusters: Codes) -> Floats:
    totals = np.zeros((clusters.max() + 1, *values.shape[1:]))
    np.add.at(totals, clusters, values)
    return totals
