"""A further search for the many local maxima that determinants of inefficiency can give the likelihood.

The usual starts spread inefficiency evenly over the rows. But a few hundred rows can often be fitted about as well by
giving most of it to some of them, and there are many ways to choose which. So the further starts each concentrate it
along one direction of the determinants.

Many of those climbs run away, to a limit in which some rows have no inefficiency at all. Such a limit has no standard
errors, so it never replaces the optimum: it is only reported. A higher regular peak does replace it.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from bayes_sfa.inference.mle.ascent import Peak, climb, polish
from bayes_sfa.inference.mle.curvature import examine
from bayes_sfa.inference.mle.optimum import DISTINCT, RIVAL, Optimum, optimum_at, rivals_of, with_peak
from bayes_sfa.inference.mle.surface import Surface
from bayes_sfa.model.arrays import Arrays
from bayes_sfa.numerics.types import Floats, Mask

_FEWEST_DETERMINANTS = 3
_UNITS_PER_DETERMINANT = 150
# A climb need only show where it leads, since the promising ones are then finished to the finer tolerance.
_MOST_STEPS = 60
_ROUGH_TOLERANCE = 5e-4
_FINE_TOLERANCE = 1e-5
# The scores' outer product estimates the information, and this is a tenth of what `examine` calls flat.
_NO_INFORMATION = 1e-5


def is_hard(arrays: Arrays) -> bool:
    """Whether inefficiency has so many determinants, for the size of the sample, that several peaks are likely."""
    determinants = len(arrays.inefficiency)
    return determinants >= _FEWEST_DETERMINANTS and len(arrays.units) < _UNITS_PER_DETERMINANT * determinants


def search_further(surface: Surface, free: Mask, optimum: Optimum, starts: Iterable[Floats], rivals: int) -> Optimum:
    """Climb from more starts, and return the optimum with any better peak or higher limit that they reach.

    Up to `rivals` lower peaks are examined too. Each costs two Hessians.
    """
    known = [optimum, *optimum.rivals]
    best, limit = optimum, optimum.limit
    for peak in _new_peaks(surface, known, starts):
        is_higher = peak.value > best.loglik
        if not is_higher and (rivals == 0 or peak.value < best.loglik - RIVAL):
            break
        if is_higher:  # a runaway shows only once the climb is well on its way
            peak = climb(surface, peak.point, peak.curvature, tolerance=_FINE_TOLERANCE)
        if _lacks_information(surface, peak):
            if is_higher and limit is None:
                limit = optimum_at(surface, polish(surface, peak, rounds=1))
            continue
        found = optimum_at(surface, polish(surface, peak, rounds=3 if is_higher else 1))
        is_regular = found.converged and examine(surface.arrays, free, found).at_maximum
        if not is_higher:
            rivals -= 1
        if is_regular:
            known.append(found)
            if found.loglik > best.loglik + DISTINCT:
                best = found
        elif is_higher and limit is None:
            limit = found
    if limit is not None and limit.loglik < best.loglik + DISTINCT:
        limit = None
    others = (replace(other, rivals=(), nested={}, limit=None) for other in known)
    return replace(best, rivals=rivals_of(best, others), nested=optimum.nested, limit=limit)


def _new_peaks(surface: Surface, known: list[Optimum], starts: Iterable[Floats]) -> list[Peak]:
    """Where the climbs end, other than at the known optima, highest first. The first of `known` is the best."""
    usable = [other.theta for other in known if other.theta[surface.layout.sigma_u] > 0]
    peaks = [climb(surface, surface.point(theta), steps=0) for theta in usable]
    floor = known[0].loglik - RIVAL
    for theta in starts:
        start = surface.point(theta)
        end = climb(surface, start, known=peaks, tolerance=_ROUGH_TOLERANCE, steps=_MOST_STEPS, floor=floor)
        peaks = with_peak(peaks, end)
    new = [peak for peak in peaks if all(abs(peak.value - other.loglik) >= DISTINCT for other in known)]
    return sorted(new, key=lambda peak: -peak.value)


def _lacks_information(surface: Surface, peak: Peak) -> bool:
    """Whether the rows' scores vanish along some mix of the determinants. That shows most runaways, with no Hessian."""
    layout = surface.layout
    places = np.r_[layout.delta, layout.sigma_u]
    slots = surface.slot[places[surface.free[places]]]
    information = np.nan_to_num(surface.outer_product(peak.point))[np.ix_(slots, slots)]
    return bool(np.linalg.eigvalsh(information)[0] < _NO_INFORMATION)
