"""The sizes of inefficiency and noise against each other: lambda, gamma, and inefficiency's share of the variance.

lambda is sigma_u / sigma_v, and gamma is sigma_u² / (sigma_u² + sigma_v²). Gamma is often read as inefficiency's share
of the variance, which it is only if sigma_u is the standard deviation of U. A half-normal's is 0.60 sigma_u.

Where a scale has determinants, its parameter is its value where they are all zero, which depends on how they are coded.
So the ratios are taken at the *average row*, in which every term is at its mean.
"""

from dataclasses import replace
from itertools import product
from math import prod
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayes_sfa.analysis.groups import By, Groups, find_groups, treatment_groups
from bayes_sfa.design.equations import BLOCKS
from bayes_sfa.display import noted
from bayes_sfa.errors import check_probability
from bayes_sfa.inference.fit import COLUMNS, Fit
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.model.laws.half_normal import HalfNormal
from bayes_sfa.model.laws.interface import Law
from bayes_sfa.model.predictors import Rows
from bayes_sfa.model.random_effects import FRONTIER, predictor_spread
from bayes_sfa.numerics.types import Floats
from bayes_sfa.text import joined

#: The rows of the table, and what readers see in their place.
RATIOS = {
    "lambda": "λ = σᵤ/σᵥ",
    "gamma": "γ = σᵤ²/(σᵤ² + σᵥ²)",
    "inefficiency_share": "Inefficiency's share of the variance",
}
_NODES = 48


def ratio_table(fit: Fit, by: By, prob: float) -> pd.DataFrame:
    """The `RATIOS` of each class and group. Under regimes the groups are by default the two arms."""
    check_probability("prob", prob)
    grouped = by is not None or fit.design.specification.regimes
    groups = treatment_groups(fit.model, by) if grouped else find_groups(fit.model)
    classes = range(len(fit.layout.frontiers))
    tables = {number + 1: _of_class(fit.in_class(number), number, groups, prob, grouped) for number in classes}
    table = pd.concat(tables, names=["class"]) if len(tables) > 1 else tables[1]
    table.attrs["shown_as"] = dict(RATIOS)
    return noted(table, ratio_notes(fit, grouped=grouped))


def _of_class(fit: Fit, number: int, groups: Groups, prob: float, grouped: bool) -> pd.DataFrame:
    law, rows = fit.model.arrays.law, _average_rows(fit, groups)
    own = law.classes.components[number - 1].apply(rows, law.panel) if number else rows
    of_inefficiency, of_noise = _variance_of_inefficiency(law, own), _variance_of_noise(law, own)
    sd_of_intercepts = predictor_spread(fit.model.arrays.random_effects, FRONTIER, fit.values)
    of_noise = of_noise + np.reshape(sd_of_intercepts, (-1, 1)) ** 2
    ratio = own["sigma_u"] / own["sigma_v"]
    odds = {"lambda": ratio, "gamma": ratio**2, "inefficiency_share": of_inefficiency / of_noise}
    odds = {name: np.broadcast_to(values, (len(fit.values), len(groups.labels))) for name, values in odds.items()}

    values = {name: value if name == "lambda" else value / (1 + value) for name, value in odds.items()}
    table = groups.table(fit, values, "quantity", prob, grouped=grouped)[COLUMNS]
    if isinstance(fit, Point):  # an interval that is symmetric in logs, or in log-odds, stays in range
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            logs = groups.table(fit, {name: np.log(value) for name, value in odds.items()}, "", prob, grouped=grouped)
            ends = logs[["lower", "upper"]].to_numpy()
            is_lambda = (table.index.get_level_values("quantity") == "lambda")[:, None]
            table[["lower", "upper"]] = np.where(is_lambda, np.exp(ends), special.expit(ends))
    return table


def _average_rows(fit: Fit, groups: Groups) -> Rows:
    """The law's arguments at each group's average row, with shapes that broadcast to (values, groups)."""
    arrays, count = fit.model.arrays, len(groups.labels)
    average = replace(arrays.take(np.zeros(count, dtype=np.intp)), terms=groups.means(arrays.terms))
    untreated, treated = (replace(average, treated=np.full(count, arm)).rows(fit.values) for arm in (0, 1))
    share = groups.means(arrays.treated[None])[0]
    for entry, is_scale in zip(fit.layout.entries, fit.layout.scales, strict=True):
        if entry.treated_only and is_scale:  # as if the treatment were a term of the log scale
            name = entry.argument
            untreated[name] = untreated[name] ** (1 - share) * treated[name] ** share
    return untreated


def _variance_of_inefficiency(law: Law, rows: Rows) -> Floats:
    """By quadrature over U's rank, with that of any transient part."""
    scores, weights = special.roots_hermitenorm(_NODES)
    sizes = law.family.size(special.log_ndtr(-scores)[:, None, None], rows)
    mean, square = (np.tensordot(weights / weights.sum(), sizes**power, 1) for power in (1, 2))
    return (square - mean**2).clip(0) + HalfNormal.moments[1] * rows.get("sigma_transient", 0.0) ** 2


def _variance_of_noise(law: Law, rows: Rows) -> Floats:
    """That of all the errors of a row of one class but inefficiency: outliers, failures and a producer's level too."""
    mixtures = [mixture for mixture in law.mixtures if mixture is not law.classes]
    options = [zip((None, *mixture.components), mixture.probabilities(rows), strict=True) for mixture in mixtures]
    mean: Any = 0.0
    square: Any = 0.0
    for pattern in product(*options):
        part = rows | {"residual": 0.0}  # so that it ends as the sum of the losses
        for component, _ in pattern:
            part = component.apply(part, law.panel) if component else part
        probability = prod(chance for _, chance in pattern)
        mean = mean + probability * part["residual"]
        square = square + probability * (part["residual"] ** 2 + part["sigma_v"] ** 2)
    return square - mean**2 + rows.get("sigma_unit", 0.0) ** 2


def ratio_notes(fit: Fit, *, grouped: bool = False) -> list[str]:
    """Where the ratios are taken, and what the share counts."""
    arrays, specification = fit.model.arrays, fit.design.specification
    notes = []
    blocks = [name for name in fit.layout.blocks if BLOCKS[name].scale or BLOCKS[name].of_inefficiency]
    blocks += [name for name in fit.layout.blocks if fit.layout.parameters[name].rare]
    if any(np.ptp(arrays.matrix(name), axis=1).any() for name in blocks):
        whose = "each group's" if grouped else "the"
        notes.append(f"λ, γ and the share are taken at {whose} average row, where every determinant is at its mean.")
    others = {
        "the producers' lasting levels": "sigma_unit" in fit.layout.variables,
        "the groups' intercepts": bool(arrays.random_effects),
        "outliers": specification.tails == "heavy",
        "failures": specification.failures is not None,
    }
    share = "The share is Var(U)/(Var(U) + Var(V)), which γ is only if σᵤ and σᵥ are those standard deviations."
    if any(others.values()):
        share += f" V includes {joined(name for name, present in others.items() if present)}."
    if specification.transient is not None:
        share += " U includes transient inefficiency, while λ and γ are of the persistent part."
    if arrays.equations:
        share += " V is the noise that the errors of the input equations leave unexplained."
    return [*notes, share]
