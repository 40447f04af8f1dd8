"""When the treatment starts in a panel, and whether the model is then a difference in differences."""

import numpy as np

from bayes_sfa.design.data.matrices import Matrices
from bayes_sfa.design.data.units import Units
from bayes_sfa.design.instruments import COLLINEAR
from bayes_sfa.design.recipe import Design
from bayes_sfa.numerics.linear import moment_factor
from bayes_sfa.numerics.types import Floats, Mask

#: A difference in differences needs this many joiners seen both before and after, or else half of all joiners.
_FEWEST_SWITCHERS = 10


def within_producers(units: Units, matrix: Floats) -> Floats:
    """Subtract each producer's mean from its rows. What is constant within producers becomes exactly zero."""
    changes = matrix - units.shared(matrix)
    changes[np.abs(changes) < 1e-12 * np.abs(matrix)] = 0.0
    weights = units.weights + (units.by_unit(units.weights) == 0)[units.codes]  # without weight, rows count equally
    means = units.by_unit(changes * weights) / units.by_unit(weights)
    return changes - means[..., units.codes]


def switchers(matrices: Matrices) -> Mask:
    """The producers who are seen both with the treatment and without it."""
    treated_rows = matrices.units.by_unit(matrices.treated)
    untreated_rows = matrices.units.by_unit(1 - matrices.treated)
    return (treated_rows > 0) & (untreated_rows > 0)


def first_treated(matrices: Matrices) -> int:
    """The rank of the first period in which anyone is treated. It is 0 where there are no periods."""
    periods = matrices.units.periods
    return 0 if periods is None else int(periods[matrices.treated == 1].min())


def has_baseline(matrices: Matrices) -> bool:
    """Whether the treatment starts during the panel, for anyone."""
    if matrices.units.producers is None:
        return False
    return first_treated(matrices) > 0 or bool(switchers(matrices).any())


def self_selected(design: Design) -> bool:
    """Whether the model lets joining be correlated with the outcome's errors, through rho_u, rho_v or rho_group."""
    specification = design.specification
    if specification.treatment is None or specification.endogeneity == "none":
        return False
    return design.labels.groups is not None or bool(specification.correlations)


def has_enough_switchers(matrices: Matrices) -> bool:
    """Whether enough joiners are seen both before and after they join for their changes to be compared."""
    joiners = matrices.joined.sum()
    return bool(switchers(matrices).sum() >= min(_FEWEST_SWITCHERS, joiners / 2))


def joiners_have_own_level(design: Design) -> bool:
    """Whether joiners may differ from the others by a constant: through rho_v, or through a dummy in the frontier."""
    if "rho_v" in design.specification.correlations:
        return True
    matrices = design.matrices
    unexplained = moment_factor(matrices.frontier, matrices.chosen[None])[-1, -1]
    return bool(abs(unexplained) < COLLINEAR)


def is_difference_in_differences(design: Design) -> bool:
    """Whether the model is a difference in differences, with or without an instrument besides."""
    matrices = design.matrices
    return has_baseline(matrices) and has_enough_switchers(matrices) and joiners_have_own_level(design)
