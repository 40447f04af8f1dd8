"""The boundaries and the limits on which a search can end, each with a flag that `diagnosis` puts in words."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import ndtr

from bayes_sfa.inference.mle.nesting import added_by, without
from bayes_sfa.inference.mle.surface import LARGEST_LOG
from bayes_sfa.inference.starts import arms_of
from bayes_sfa.model.arrays import Arrays
from bayes_sfa.numerics.types import Floats, Mask

#: Closed ends of a range, at which the other parameters are as regular as in a model that holds it there.
ENDS = {"rho_u_one", "sigma_unit_zero", "level_is_choice", "no_outliers", "half_outliers"}
#: Limits in which an error vanishes, and a few rows pin the fit.
PINNED = {"sigma_v_zero", "sigma_v_treated_zero", "certain"}
#: Limits of the truncated normal, in which mu has no standard error.
ADRIFT = {"exponential", "untruncated", "certain"}
#: All the flags of a search that was on its way to a limit which no value of the parameters reaches.
LIMITS = PINNED | ADRIFT | {"not_converged", "overflow", "runaway", "rho_u_limit", "rho_v_one", "rho_v_treated_one"}

_EDGE = 1e-4
_EXPONENTIAL = -20.0  # below this mu / sigma_u, no sample tells a truncated normal from an exponential


def boundaries(arrays: Arrays, free: Mask, theta: Floats) -> tuple[list[str], Mask]:
    """Return the flags of the boundaries that theta lies on, and the parameters that are still free there."""
    flags, inside = [], free
    with np.errstate(all="ignore"):
        for flag, reached, place, *lost in _edges(arrays, theta):
            if reached and (inside[place] or not free[place]):
                flags += [flag] * bool(flag and free[place])
                inside = without(inside, place, *lost)
    return flags, inside


def _edges(arrays: Arrays, theta: Floats) -> Iterator[tuple[Any, ...]]:
    """Yield each flag, whether theta is there, the place that is then held, and any others that are lost with it."""
    at, rows = arrays.layout, arrays.rows(theta)
    share, residuals = float(np.max(rows.get("outlier_share", 0.0))), np.abs(rows["residual"])
    least = _EDGE * np.quantile(residuals, 1 - share, method="lower")
    yield "sigma_u_zero", theta[at.sigma_u] == 0, at.sigma_u, at.needing("sigma_u")
    for place in arms_of(arrays, "sigma_unit"):
        yield "sigma_unit_zero", theta[place] == 0, place, at.needing("sigma_unit")
    noise, scales = np.broadcast_to(rows["sigma_v"], residuals.shape), arms_of(arrays, "sigma_v")
    for arm, place in enumerate(scales):
        largest, name = np.max(noise[(arrays.treated == arm) | (len(scales) == 1)], initial=0.0), at.labels[place]
        yield f"{name}_zero", largest < least, place, at.needing(name), at.beta
    if "mu" in rows:
        ratios = rows["mu"] / rows["sigma_u"]
        yield "exponential", np.max(ratios) < _EXPONENTIAL, at.sigma_u
        yield "untruncated", ndtr(-ratios[arrays.units.first]).sum() < 1, at.blocks["mu"].start
        yield "certain", np.max(rows["sigma_u"]) < 10 * least, at.sigma_u, at.delta, at.rho_u
    if "outlier_share" in rows:
        absent = share * len(residuals) < 0.01 or np.max(rows["outlier_scale"]) < 1.01
        yield "no_outliers", absent, at.scalars["outlier_share"], added_by(at, "tails")
        yield "half_outliers", share > 0.5 - _EDGE, at.scalars["outlier_share"]
    if at.even:
        yield "rho_u_one", theta[at.rho_u] == 1, at.rho_u
        yield "", theta[at.rho_u] == 0, at.rho_u
    else:
        yield "rho_u_limit", abs(theta[at.rho_u]) > 1 - _EDGE, at.rho_u
    for place in arms_of(arrays, "rho_v"):
        # In a panel each row keeps noise of its own, so the likelihood is smooth up to this end.
        flag = f"{at.labels[place]}_one" if arrays.units.producers is None else "level_is_choice"
        yield flag, abs(theta[place]) > 1 - _EDGE, place
    for place in (at.sigma_u, at.sigma_v):
        yield "overflow", abs(np.log(theta[place] or 1)) > LARGEST_LOG - 1, place
