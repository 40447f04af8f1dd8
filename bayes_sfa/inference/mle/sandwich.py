"""What stays valid under sampling weights: variances taken from the units' own weighted scores."""

import numpy as np

from bayes_sfa.design.data.units import Units
from bayes_sfa.numerics.types import Codes, Floats

_ROUNDING = 1e-7


def unit_clusters(units: Units, clusters: Codes | None) -> Codes | None:
    """From each row's cluster to that of each unit that is `counted`, numbered from 0."""
    if clusters is None:
        return None
    return np.unique(clusters[units.first][units.weights[units.first] > 0], return_inverse=True)[1]


def standardised(totals: Floats, sums: Floats, sizes: Floats | None = None) -> Floats:
    """Make totals with the variance ``sums @ sums.T`` standard normal, each given those before it.

    One that adds nothing to those, or is only rounding beside its own entry of `sizes`, gives zero.
    """
    totals, sums, scores = totals.copy(), sums.copy(), np.zeros(len(totals))
    for place, size in enumerate(np.linalg.norm(sums, axis=1) if sizes is None else sizes):
        if not (length := np.linalg.norm(sums[place])) <= _ROUNDING * size:
            scores[place], direction = totals[place] / length, sums[place] / length
            shares = sums @ direction
            totals, sums = totals - shares * scores[place], sums - np.outer(shares, direction)
    return scores
