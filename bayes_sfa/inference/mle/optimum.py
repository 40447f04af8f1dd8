"""The result of a search, and the bookkeeping of the local maxima that its starts lead to.

A `Peak` is in the coordinates of one surface, and an `Optimum` is in the model's own parameters. Local maxima are told
apart by their heights alone.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from bayes_sfa.inference.mle.ascent import Peak, climb
from bayes_sfa.inference.mle.surface import Surface
from bayes_sfa.numerics.types import Floats

#: A lower peak is a rival when a likelihood-ratio test at 5% could not tell it from the best.
RIVAL = 1.92
#: Two peaks count as one unless their heights differ by this much.
DISTINCT = 0.01


@dataclass(frozen=True)
class Optimum:
    """The best point found.

    `objective` is the log-likelihood plus any log prior. `rivals` holds the other peaks that are nearly as high, and
    `nested` the optimum of each smaller setting of ``endogeneity=``, by name. `limit` is a degenerate point that is
    higher, and was passed over.
    """

    theta: Floats
    loglik: float
    objective: float
    converged: bool
    rivals: tuple["Optimum", ...] = ()
    nested: Mapping[str, "Optimum"] = field(default_factory=dict)
    limit: "Optimum | None" = None


def optimum_at(surface: Surface, peak: Peak) -> Optimum:
    """The end of a climb, in the model's own parameters."""
    theta = surface.theta(peak.point)
    loglik = surface.arrays.loglik(theta)
    if peak.value == -math.inf or math.isnan(loglik):
        return Optimum(theta, -math.inf, -math.inf, False)
    return Optimum(theta, loglik, loglik if surface.prior is None else peak.value, peak.converged)


def climb_all(surface: Surface, thetas: Iterable[Floats], peaks: list[Peak]) -> list[Peak]:
    """Climb from each start, and add its end to `peaks`. Return one peak of each height, highest first."""
    for theta in thetas:
        point = surface.point(theta)
        if surface.prior is not None:  # its density may vanish on the bounds
            margin = 0.01 * np.minimum(surface.upper - surface.lower, 1)
            point = np.clip(point, surface.lower + margin, surface.upper - margin)
        peaks = with_peak(peaks, climb(surface, point, known=peaks))
    return sorted(peaks, key=lambda peak: -peak.value)


def with_peak(peaks: list[Peak], new: Peak) -> list[Peak]:
    """Add a peak to a list that holds one of each height."""
    same = [peak for peak in peaks if not abs(peak.value - new.value) >= DISTINCT]
    others = [peak for peak in peaks if abs(peak.value - new.value) >= DISTINCT]
    return [*others, max([*same, new], key=lambda peak: peak.value)]


def rivals_of(best: Optimum, others: Iterable[Optimum]) -> tuple[Optimum, ...]:
    """Those of the `others` that converged and are nearly as high as the best, one of each height, highest first."""
    rivals: list[Optimum] = []
    for other in sorted(others, key=lambda other: -other.objective):
        above = rivals[-1] if rivals else best
        if other.converged and best.objective - RIVAL < other.objective < above.objective - DISTINCT:
            rivals.append(other)
    return tuple(rivals)
