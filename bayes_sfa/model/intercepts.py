"""The distribution of a group's two intercepts, the frontier's and the probit's: bivariate normal about zero."""

import numpy as np

from bayes_sfa.model.parameters import Layout
from bayes_sfa.numerics.types import Floats

SPREADS = ("sigma_group", "sigma_group_treatment", "rho_group")


def intercept_names(layout: Layout) -> tuple[str, ...]:
    """Their variables in a posterior. An ordinary frontier has the first alone."""
    return ("group_effect", "group_effect_treatment")[: sum(name in layout.scalars for name in SPREADS[:2])]


def spreads(layout: Layout, theta: Floats) -> list[Floats]:
    """The `SPREADS` at ``theta`` of shape (..., size). Those that the model lacks are zero."""
    return [theta[..., layout.scalars[name]] if name in layout.scalars else 0 * theta[..., 0] for name in SPREADS]


def group_intercepts(layout: Layout, theta: Floats, normals: Floats) -> Floats:
    """Turn independent standard normals of shape (..., groups, 2) into intercepts. The probit's takes the second."""
    frontier, probit, rho = (np.asarray(each)[..., None] for each in spreads(layout, theta))
    own, joining = normals[..., 0], normals[..., 1]
    return np.stack([frontier * (rho * joining + np.sqrt(1 - rho**2) * own), probit * joining], axis=-1)
