"""Each group's efficiency against its own frontier, and against the better of the two groups' frontiers.

The metafrontier is the higher of the two frontiers at each row's inputs, or the lower for cost. A row's technology gap
ratio is exp(-gap), where gap is how far its own frontier falls short of that. Meta-efficiency is efficiency times it.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from bayes_sfa.analysis.groups import Groups, treatment_groups
from bayes_sfa.design.generated.logarithms import outcome_scale
from bayes_sfa.design.recipe import Design
from bayes_sfa.display import noted
from bayes_sfa.errors import Error, check_probability
from bayes_sfa.inference.draws import describe
from bayes_sfa.inference.fit import COLUMNS, Block, Fit
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.numerics.linear import triangular_factor
from bayes_sfa.numerics.types import Floats
from bayes_sfa.text import p_clause

QUANTITIES = ("efficiency", "technology_gap_ratio", "meta_efficiency")

_SIMULATIONS = 1024  # a power of two, as Sobol's points need
_LEVEL = 0.05


def metafrontier_table(fit: Fit, prob: float) -> pd.DataFrame:
    """The `QUANTITIES` of the untreated and the treated, with the test of a common technology in its attrs."""
    design = fit.design
    design.require_treatment("two technologies to compare")
    check_probability("prob", prob)
    if not (scale := outcome_scale(design)).natural:
        raise Error(
            f"Technology gap ratios need the outcome in natural logs, and {design.outcome_name} is not: {scale}. "
            "Use log() of the quantity itself."
        )
    groups, contrasts = treatment_groups(fit.model), _contrasts(design)

    def ratios(block: Block) -> Floats:
        # As in efficiency_by_group, means come from the Battese-Coelli value, which has no simulation noise.
        gaps, scores = _advantage(block), (fit.efficiency(block, "treatment"), block.expected_efficiency("treatment"))
        return np.array([_ratios(efficiency, gaps) for efficiency in scores])

    values, expected = (_by_group(part) for part in groups.average(fit, ratios))
    index = pd.MultiIndex.from_product([groups.labels, QUANTITIES], names=[groups.labels.name, "quantity"])
    table = pd.DataFrame(fit.describe(values, prob).T, index=index, columns=COLUMNS).assign(mean=fit.centre(expected))
    if isinstance(fit, Point) and not fit.degenerate:
        kinked = index.get_level_values("quantity") != "efficiency"
        sd, lower, upper = describe(_simulated(fit, groups, contrasts), prob)[1:, kinked]
        means = table["mean"].to_numpy()[kinked]
        table.loc[kinked, COLUMNS[1:]] = np.column_stack([sd, np.minimum(lower, means), np.maximum(upper, means)])
    table[["lower", "upper"]] = table[["lower", "upper"]].clip(0, 1)
    table.attrs["common_technology"] = test = _common_technology(fit, contrasts)
    unlogged = [text for text in design.warnings if "looks unlogged" in text]
    return noted(table, [*_in_words(fit, test), *(f"These ratios may mean nothing. {text}" for text in unlogged)])


def _advantage(block: Block) -> Floats:
    """How much better the other group's frontier is than each row's own."""
    return block.evaluate(lambda own, other: own["residual"] - other["residual"], switched=True)


def _ratios(efficiency: Floats, advantage: Floats) -> Floats:
    ratio = np.exp(-advantage.clip(min=0))
    return np.array([efficiency, ratio, efficiency * ratio])


def _by_group(values: Floats) -> Floats:
    """From (quantities, values, groups) to (values, rows of the table)."""
    return values.transpose(1, 2, 0).reshape(values.shape[1], -1)


def _simulated(fit: Point, groups: Groups, contrasts: Floats) -> Floats:
    """The table's rows over the estimate's normal distribution.

    The delta method fails where the frontiers cross: it would give the leading group a ratio of 1 with no uncertainty,
    however slight its lead. So only what is smooth is linearised, and the maximum is taken at each simulated value.
    """
    beta, steps = fit.layout.beta, fit.values[1:] - fit.values[0]
    step = np.linalg.norm(steps[:, beta]) / np.linalg.norm(np.nan_to_num(fit.root[beta]))  # in standard errors
    # Sobol's first coordinates are the most even, so they are turned towards the gap between the frontiers.
    axes = np.linalg.svd(steps[:, beta] @ contrasts.T)[0]
    scores = stats.norm.ppf(stats.qmc.Sobol(len(steps), rng=0).random(_SIMULATIONS)) @ axes.T / step

    def ratios(block: Block) -> Floats:
        smooth = block.expected_efficiency("treatment"), _advantage(block)
        return _ratios(*(values[0] + scores @ (values[1:] - values[0]) for values in smooth))

    return _by_group(groups.average(fit, ratios))


def _contrasts(design: Design) -> Floats:
    """Independent combinations of the frontier's coefficients, which are all zero if the two frontiers coincide."""
    factor = triangular_factor(design.counterfactual(1).frontier - design.counterfactual(0).frontier)
    sizes = np.linalg.norm(factor, axis=0)
    _, lengths, directions = np.linalg.svd(factor / np.where(sizes > 0, sizes, 1.0))
    return directions[lengths > 1e-10] * sizes


def _common_technology(fit: Fit, contrasts: Floats) -> dict[str, Any]:
    """The squared distance of the contrasts from zero, under their covariance, and the chance of a greater one."""
    values = fit.values[:, fit.layout.beta] @ contrasts.T
    centre, method = fit.centre(values), "wald" if isinstance(fit, Point) else "posterior contour"
    test = {"method": method, "statistic": math.nan, "df": len(contrasts), "pvalue": math.nan}
    if isinstance(fit, Point):
        root = contrasts @ fit.root[fit.layout.beta] * (not fit.degenerate)
    else:
        moved = values - values[0]  # so that equal draws have no spread at all
        root = (moved - moved.mean(axis=0)).T / math.sqrt(max(len(values) - 1, 1))
    sizes = np.linalg.norm(root, axis=1)
    if not len(contrasts) or not (sizes > 0).all():
        return test
    axes, lengths, _ = np.linalg.svd(root / sizes[:, None], full_matrices=False)
    if (lengths > 1e-6).sum() < len(contrasts):
        return test
    whiten = axes / sizes[:, None] / lengths
    statistic = float(np.sum((centre @ whiten) ** 2))
    if isinstance(fit, Point):
        return test | {"statistic": statistic, "pvalue": float(stats.chi2.sf(statistic, len(contrasts)))}
    further = np.sum(((values - centre) @ whiten) ** 2, axis=1) >= statistic
    return test | {"statistic": statistic, "pvalue": float((further.sum() + 1) / (len(further) + 1))}


def _in_words(fit: Fit, test: dict[str, Any]) -> Iterator[str]:
    name, count, pvalue = fit.design.treatment_name, test["df"], test["pvalue"]
    if not count:
        yield (
            f"The frontier's formula does not have {name}, so both groups have one technology by assumption: the "
            f"ratios are 1, and there is nothing to test. Add {name} to it, alone or interacted with the inputs."
        )
        return
    if math.isnan(pvalue):
        yield "A common technology cannot be tested: the fit is degenerate, or has too few clusters or distinct draws."
        return
    verdict = "The frontiers differ" if pvalue <= _LEVEL else "The data do not show that the frontiers differ"
    if isinstance(fit, Point):
        priors = " It is taken at the posterior's mode, so it includes the priors." * (fit.method != "mle")
        yield (
            f"{verdict}: the Wald statistic of a common technology is {test['statistic']:.2f} on {count} "
            f"degree{'s' * (count > 1)} of freedom ({p_clause(pvalue)}).{priors}"
        )
    else:
        total = len(fit.values)
        yield (
            f"{verdict}: {round(pvalue * (total + 1)) - 1:,} of {total:,} draws lie further from the posterior's mean "
            "than a common technology does. That share reads like a Wald test's p-value. It is not the probability of "
            "a common technology."
        )
    if pvalue > _LEVEL:
        yield "Chance alone puts one frontier above the other, so a ratio under 1 is no evidence of a gap."
    if np.ptp(fit.model.arms[1].frontier - fit.model.arms[0].frontier, axis=1).max() < 1e-10:
        yield (
            f"{name} only shifts the frontier, so every row of a group has the same ratio. Interact {name} with the "
            "inputs to give each group a technology of its own."
        )
