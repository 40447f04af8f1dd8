"""How a likelihood's information is spread over its clusters, for the sandwich's small-sample correction."""

import numpy as np

from bayes_sfa.inference.mle.curvature import Curvature
from bayes_sfa.inference.mle.statistics import possible_scores
from bayes_sfa.linear.small_sample import Leverage
from bayes_sfa.numerics.types import Codes, Floats

#: With more rows than the first, or rows times parameters than the second, the expected information costs too much,
#: and the observed scores take its place.
_MOST_ROWS, _MOST_CELLS = 5_000, 150_000
_SIMULATED_PRODUCERS = 4_000


def leverage_along(axes: Floats, curvature: Curvature, clusters: Codes | None) -> Leverage:
    """That of the parameters along some `axes`, by the information that the model expects given each unit's treatment.

    `clusters` has each unit's cluster. A degenerate model has no expectation to rely on, and gets the observed scores.
    """
    surface, point = curvature.surface, curvature.point
    arrays, units = surface.arrays, surface.arrays.every_row.units
    with np.errstate(all="ignore"):
        if not curvature.degenerate and len(arrays.outcome) <= min(_MOST_ROWS, _MOST_CELLS // len(point)):
            possible = possible_scores(surface, point, [arrays], _SIMULATED_PRODUCERS)
            chunks = [(axes.T @ scores, owners) for scores, owners in possible]
            scores, owners = (np.hstack(part) for part in zip(*chunks, strict=True))
        else:
            scores, owners = np.hstack([axes.T @ scores for scores in surface.scores(point)]), np.arange(len(units))
    weights = units.weights[units.first][owners]
    terms = np.nan_to_num(scores, copy=False, posinf=0.0, neginf=0.0) / np.sqrt(weights)  # a score has its weight in it
    return Leverage.of(terms, weights, None if clusters is None else clusters[owners], owners)
