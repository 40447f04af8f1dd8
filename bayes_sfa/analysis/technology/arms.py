"""The frontier of the untreated and that of the treated, as coefficients of the same terms.

The terms are those that the treatment does not change, and any that only its interactions have. Each arm's frontier is
evaluated in every row, and written in those terms. So it does not matter whether the model has ``x * d``, ``C(d):x``
or a column that holds the product.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_sfa.design.equations import BLOCKS
from bayes_sfa.design.formula.coding import Coding, FactorColumn
from bayes_sfa.design.formula.language import STATEFUL
from bayes_sfa.design.recipe import Design
from bayes_sfa.errors import Error, check_probability
from bayes_sfa.inference.fit import Fit
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.linear.least_squares import combinations_of
from bayes_sfa.linear.small_sample import WALD_COLUMNS
from bayes_sfa.messages import Either
from bayes_sfa.numerics.types import Floats

ARMS = ("untreated", "treated", "difference")


@dataclass(frozen=True, eq=False)
class ArmFrontiers:
    """How the frontier's coefficients give those of each arm.

    Attributes
    ----------
    design
        The model's design with the arms' terms as those of its frontiers. It serves only to name them.
    maps
        For each of `ARMS`, the matrix that turns a frontier's coefficients into that arm's: (arm's terms, terms).
    """

    design: Design
    maps: dict[str, Floats]

    def table(self, fit: Fit, prob: float) -> pd.DataFrame:
        """A row for each coefficient of each class, with the columns of a summary under each of `ARMS`."""
        check_probability("prob", prob)
        layout, tables = fit.layout, []
        for name, block in layout.blocks.items():
            if block in layout.frontiers:
                index = pd.Index([f"{name}[{term}]" for term in self.design.terms[name]], name="parameter")
                arms = {arm: _summary(fit, block, matrix, prob).set_axis(index) for arm, matrix in self.maps.items()}
                tables.append(pd.concat(arms, axis=1))
        return pd.concat(tables)


def arm_frontiers(design: Design) -> ArmFrontiers:
    """Find the terms in which both arms' frontiers can be written."""
    design.require_both_arms("frontiers of the untreated and the treated")
    if "beta" in design.exposure_blocks:
        raise Error(
            f"With exposure({design.treatment_name}) in the frontier, the treated have no single frontier. Use ",
            Either('event_study("frontier")', "the event study"),
            ".",
        )
    coding = design.recipe.codings["beta"]
    untreated, treated = (design.counterfactual(arm).frontier for arm in (0, 1))
    is_shared = (untreated == treated).all(axis=1)
    columns = {term: parts for (term, parts), shared in zip(coding.columns.items(), is_shared, strict=True) if shared}
    basis = untreated[is_shared]
    for place, (term, parts) in enumerate(coding.columns.items()):
        both = np.array([untreated[place], treated[place]])
        if is_shared[place] or combinations_of(basis, both)[1].all():
            continue
        others = tuple(part for part in parts if part[0].expression.columns != (design.treatment_name,))
        name = term if others == parts else _name_of(coding, others)
        values = np.empty((1, both.shape[1]))
        evaluator = design.followed({str(design.treatment_name): 1}, design.generated, *design.recipe.columns("beta"))
        replace(coding, columns={name: others}).fill(values, evaluator)
        columns[name], basis = others, np.vstack([basis, values])
        if not combinations_of(basis, both)[1].all():
            raise Error(
                f"{term} is a different function in each arm, so the arms have no coefficient to compare. Write it as "
                f"a product of {design.treatment_name} and a term without it."
            )

    sizes = np.linalg.norm(basis, axis=1)[:, None]
    maps = {}
    for arm, terms in zip(ARMS, (untreated, treated, treated - untreated), strict=True):
        weights = combinations_of(basis, terms)[0]
        # What rounding leaves must not pass for a coefficient, with a standard error of its own.
        maps[arm] = np.where(np.abs(weights) * sizes > 1e-6 * np.linalg.norm(terms, axis=1), weights, 0.0)
    of_arms = replace(coding, columns=columns)
    codings = {
        name: of_arms if "beta" in (name, BLOCKS[name].copy_of) else own for name, own in design.recipe.codings.items()
    }
    return ArmFrontiers(replace(design, recipe=replace(design.recipe, codings=codings)), maps)


def _name_of(coding: Coding, parts: tuple[FactorColumn, ...]) -> str:
    """A name for the product of some factors' columns."""
    names = []
    for factor, place in parts:
        if factor in coding.levels:
            names.append(f"{factor.name}[T.{coding.levels[factor][place]}]")
        elif factor.expression.operation in STATEFUL:
            names.append(f"{factor.name}[{place + 1}]")
        else:
            names.append(factor.name)
    return ":".join(names) or "Intercept"


def _summary(fit: Fit, block: slice, matrix: Floats, prob: float) -> pd.DataFrame:
    """Some combinations of a block's coefficients. One that the formula holds at zero has no sign to test."""
    if isinstance(fit, Point):  # as in its summary, a regular coefficient has an error even in a degenerate fit
        values = matrix @ fit.optimum.theta[block]
        errors = np.linalg.norm(matrix @ np.nan_to_num(fit.root[block]), axis=1)
        errors[(matrix != 0) @ np.isnan(fit.errors[block])] = np.nan
        reference = fit.reference(matrix @ fit.gradients[block])
        numbers, evidence = reference.interval(values, errors, prob), reference.pvalues(values, errors)
    else:
        draws = fit.values[:, block] @ matrix.T
        numbers, evidence = fit.describe(draws, prob), fit.sign_evidence(draws)
    table = pd.DataFrame(numbers.T + 0.0, columns=WALD_COLUMNS)
    return table.assign(**{fit.sign_column: np.where(matrix.any(axis=1), evidence, np.nan)})
