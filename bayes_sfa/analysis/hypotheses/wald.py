"""The Wald tests of linear restrictions, which use the fit's own covariance."""

from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from bayes_sfa.analysis.hypotheses.common import LEVEL, HypothesisTest, Terms, by_chi_square, named_terms
from bayes_sfa.analysis.hypotheses.restrictions import parse_restrictions, wald_statistic
from bayes_sfa.analysis.intervals import wald_table
from bayes_sfa.analysis.technology.inputs import Technology
from bayes_sfa.errors import Error
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.numerics.types import Floats


def linear(fit: Point, restrictions: Terms = None) -> HypothesisTest:
    """That some equations in the parameters hold."""
    matrix, values = parse_restrictions(restrictions, list(fit.layout.index[fit.layout.free]))
    text = restrictions if isinstance(restrictions, str) else "; ".join(restrictions or ())
    findings = "the data contradict the restriction", "the data are compatible with the restriction"
    return _wald(fit, f"Wald test of {text}", matrix, values, findings, [])


def constant_returns(fit: Point, terms: Terms = None) -> HypothesisTest:
    """That the elasticities in the named terms sum to one."""
    design = fit.design
    if terms is None:
        role = "inputs" if fit.model.arrays.sign > 0 else "outputs"
        raise Error(f"Name the frontier's logged {role} with terms=, from: {', '.join(design.terms['beta'])}.")
    reads = design.term_columns["beta"]
    names: list[Any] = list(terms) if pd.api.types.is_list_like(terms) else [terms]
    # A column's name stands for the terms that read nothing else. One with the treatment counts only if it is named.
    own = [[term for term in reads if name not in reads and tuple(reads[term]) == (name,)] or [name] for name in names]
    technology = Technology(design)
    weights, remarks = technology.scale_weights(named_terms(design, "beta", list(chain(*own)), by_column=False))
    matrix = np.zeros((1, fit.layout.free.sum()))
    matrix[0, fit.layout.beta] = weights
    total, target = float(matrix[0] @ fit.optimum.theta[fit.layout.free]), technology.scale.sign
    plain = np.isin(weights, (0, 1)).all()
    summed = "The coefficients sum" if plain else "Averaged over the rows, the elasticities sum"
    remarks.insert(0, f"{summed} to {total:.3f}." + " Under constant returns they sum to -1." * (target < 0))
    direction = "increasing" if (target * total > 1) == technology.gives_output else "decreasing"
    findings = f"returns to scale are {direction}", "the data are compatible with constant returns to scale"
    return _wald(fit, "Wald test of constant returns to scale", matrix, np.array([target]), findings, remarks)


def _wald(
    fit: Point, title: str, matrix: Floats, values: Floats, findings: tuple[str, str], remarks: list[str]
) -> HypothesisTest:
    used, params = matrix.any(axis=0), fit.labelled(fit.optimum.theta, "estimate")
    for label in params.index[used & np.isnan(fit.errors[fit.layout.free])]:
        note = wald_table(fit, 1 - LEVEL)["note"][label]
        raise Error(f"A Wald test cannot involve {label} ({note}). Use intervals() instead.")
    for row, value in zip(matrix, values, strict=True):
        names = list(params.index[row != 0])
        if names in (["outlier_share"], ["outlier_scale"]) and value / row.sum() == (names == ["outlier_scale"]):
            raise Error(
                "Without outliers their share or their scale is not identified, so a Wald test fails. Compare the fit "
                'with one under tails="normal".'
            )
        if value == 0 and len(names) == 1 and fit.layout.lower[fit.layout.labels.index(names[0])] == 0:
            remedy = "intervals()" if names == ["sigma_unit"] else '"rho_u" or "inefficiency"'
            raise Error(f"Zero is the boundary of {names[0]}, where Wald tests fail. Use {remedy}.")
    root = matrix[:, used] @ fit.root[fit.layout.free][used]
    statistic = wald_statistic(matrix @ params.to_numpy() - values, root)
    remarks += ["The fit has problems (see .problems), so take the p-value as a rough guide."] * bool(fit.problems)
    return by_chi_square(title, statistic, (len(matrix),), findings, remarks)
