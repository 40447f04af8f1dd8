"""Each arm's efficiency against its own frontier, and against the better of the two arms' frontiers.

The metafrontier is the higher of the two frontiers at each row's inputs, or the lower for cost. A row's technology gap
ratio is exp(-gap), where gap is how far its own frontier falls short of that. Meta-efficiency is efficiency times it.
With classes, a row's ratio is the mean of each class's, weighted by its probabilities.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, stats

from bayes_sfa.analysis.effects import notes_on_moves
from bayes_sfa.analysis.efficiency.scores import producers_and_periods, realized_and_expected
from bayes_sfa.analysis.groups import Groups, treatment_groups
from bayes_sfa.design.logarithms import outcome_scale
from bayes_sfa.design.recipe import Design
from bayes_sfa.design.timeline import left_out_notes, programme_rows
from bayes_sfa.display import noted
from bayes_sfa.errors import Error, check_probability
from bayes_sfa.findings.kinds import of_data
from bayes_sfa.inference.draws import describe
from bayes_sfa.inference.fit import COLUMNS, Fit, RowBlock
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.io.identified import identified
from bayes_sfa.linear.wald import SingularCovarianceError, wald_statistic
from bayes_sfa.numerics.linear import triangular_factor
from bayes_sfa.numerics.types import Floats
from bayes_sfa.text import p_clause

QUANTITIES = ("efficiency", "technology_gap_ratio", "meta_efficiency")

#: The draws from an estimate's normal distribution. Sobol's points need a power of two.
_SIMULATIONS = 1024
#: The significance level of the test of a common technology.
_LEVEL = 0.05


def metafrontier_table(fit: Fit, prob: float) -> pd.DataFrame:
    """The `QUANTITIES` of the untreated and the treated, with the test of a common technology in its attrs."""
    design = fit.design
    _require_two_frontiers(design)
    check_probability("prob", prob)
    groups = treatment_groups(fit.model, among=programme_rows(design))  # before it, there is only one frontier
    contrasts = _contrasts_in_every_class(fit)

    def row_quantities(block: RowBlock) -> Floats:
        ratio = _gap_ratio(block.class_probabilities(), _advantages_of_other_arm(block))
        return np.array([_quantities(scores, ratio) for scores in realized_and_expected(fit, "treatment", block)])

    realized, expected = map(_as_table_rows, groups.average(fit, row_quantities))
    index = pd.MultiIndex.from_product([groups.labels, QUANTITIES], names=[groups.labels.name, "quantity"])
    table = pd.DataFrame(fit.describe(realized, prob).T, index=index, columns=COLUMNS)
    table["mean"] = fit.centre(expected)
    if isinstance(fit, Point) and not fit.degenerate:
        not_smooth = index.get_level_values("quantity") != "efficiency"
        sd, lower, upper = describe(_simulated(fit, groups, contrasts), prob)[1:, not_smooth]
        means = table["mean"].to_numpy()[not_smooth]
        table.loc[not_smooth, COLUMNS[1:]] = np.column_stack([sd, np.minimum(lower, means), np.maximum(upper, means)])
    table[["lower", "upper"]] = table[["lower", "upper"]].clip(0, 1)

    return _with_test(table, fit, contrasts)


def gap_table(fit: Fit, prob: float) -> pd.DataFrame:
    """Each row's `QUANTITIES`, and an interval for its ratio. A row from before the programme has no ratio."""
    design = fit.design
    _require_two_frontiers(design)
    check_probability("prob", prob)
    contrasts = _contrasts_in_every_class(fit)
    linearised = _linearisation(fit, contrasts) if isinstance(fit, Point) and not fit.degenerate else None

    def columns(block: RowBlock) -> Floats:
        probabilities, advantages = block.class_probabilities(), _advantages_of_other_arm(block)
        ratios = _gap_ratio(probabilities, advantages)
        means = fit.centre(_quantities(block.expected_efficiency("treatment"), ratios).swapaxes(0, 1))
        if linearised is None:
            lower, upper = fit.describe(ratios, prob)[2:]
        else:
            lower, upper = describe(_gap_ratio(map(linearised, probabilities), map(linearised, advantages)), prob)[2:]
            lower, upper = np.minimum(lower, means[1]), np.maximum(upper, means[1])
        return np.vstack([means, lower, upper]).clip(0, 1)

    values = fit.stack(columns)
    values[1:, ~programme_rows(design)] = np.nan
    table = pd.DataFrame(values.T, design.index, [*QUANTITIES, "ratio_lower", "ratio_upper"])
    return identified(_with_test(table, fit, contrasts), producers_and_periods(design))


def _require_two_frontiers(design: Design) -> None:
    design.require_both_arms("two technologies to compare")
    scale = outcome_scale(design)
    if not scale.natural:
        raise Error(
            f"Technology gap ratios need the outcome in natural logs, and {design.outcome_name} is not: {scale}. "
            "Use log() of the quantity itself."
        )


def _with_test(table: pd.DataFrame, fit: Fit, contrasts: Floats) -> pd.DataFrame:
    """Give a table of ratios the test of a common technology, and the notes on how to read it."""
    design, test = fit.design, _common_technology(fit, contrasts)
    table.attrs["common_technology"] = test
    notes = [*_test_in_words(fit, test), *notes_on_moves(design), *left_out_notes(design)]
    for finding in of_data.OUTCOME_NOT_LOGGED.among(design.findings):
        notes.append(f"These ratios may mean nothing. {finding.fact}")
    return noted(table, notes)


def _advantages_of_other_arm(block: RowBlock) -> list[Floats]:
    """For each class, how much better the other arm's frontier is than each row's own."""
    change = block.model.arrays.law.frontier_change_in_class
    return [
        block.evaluate(partial(change, number), switched=True) for number in range(len(block.model.layout.frontiers))
    ]


def _gap_ratio(probabilities: Iterable[Floats], advantages: Iterable[Floats]) -> Floats:
    pairs = zip(probabilities, advantages, strict=True)
    return np.sum([probability * np.exp(-advantage.clip(min=0)) for probability, advantage in pairs], axis=0)


def _quantities(efficiency: Floats, gap_ratio: Floats) -> Floats:
    """Each row's `QUANTITIES`, stacked."""
    return np.array([efficiency, gap_ratio, efficiency * gap_ratio])


def _as_table_rows(values: Floats) -> Floats:
    """From (quantities, values, groups) to (values, rows of the table)."""
    return values.transpose(1, 2, 0).reshape(values.shape[1], -1)


def _linearisation(fit: Point, contrasts: Floats) -> Callable[[Floats], Floats]:
    """From a smooth quantity at the fit's values, to it at draws from the estimate's normal distribution.

    The delta method fails where the frontiers cross: it would give the leading arm a ratio of 1 with no uncertainty,
    however slight its lead. So only what is smooth is linearised, and the maximum is taken at each draw.
    """
    beta = fit.layout.in_every_class("beta")
    # A point's values are the estimate, and then a small step along each axis of its covariance.
    steps = fit.values[1:] - fit.values[0]
    step_size = np.linalg.norm(steps[:, beta]) / np.linalg.norm(np.nan_to_num(fit.root[beta]))  # in standard errors
    # Sobol's first coordinates are the most even, so they are rotated towards the gap between the frontiers.
    rotation = np.linalg.svd(steps[:, beta] @ contrasts.T)[0]
    levels = stats.qmc.Sobol(len(steps), rng=0).random(_SIMULATIONS)
    normals = stats.norm.ppf(levels)
    if fit.leverage is not None:  # the gap gets the sandwich's small-sample correction
        gaps = slice(len(contrasts))
        scale, degrees = fit.reference_of(np.vstack([np.zeros(len(steps)), rotation])[:, gaps])
        corrected = scale * stats.t.ppf(levels[:, gaps], degrees)
        normals[:, gaps] = np.where(np.isnan(corrected), normals[:, gaps], corrected)
    multiples = normals @ rotation.T / step_size

    def linearised(values: Floats) -> Floats:
        return values[0] + multiples @ (values[1:] - values[0])

    return linearised


def _simulated(fit: Point, groups: Groups, contrasts: Floats) -> Floats:
    """The table's rows at draws from the estimate's normal distribution."""
    linearised = _linearisation(fit, contrasts)

    def row_quantities(block: RowBlock) -> Floats:
        efficiency = linearised(block.expected_efficiency("treatment"))
        probabilities, advantages = block.class_probabilities(), _advantages_of_other_arm(block)
        return _quantities(efficiency, _gap_ratio(map(linearised, probabilities), map(linearised, advantages)))

    return _as_table_rows(groups.average(fit, row_quantities))


def _contrasts_in_every_class(fit: Fit) -> Floats:
    return linalg.block_diag(*[_contrasts(fit.design)] * len(fit.layout.frontiers))


def _contrasts(design: Design) -> Floats:
    """Independent combinations of the frontier's coefficients, which are all zero if the two frontiers coincide."""
    factor = triangular_factor(design.counterfactual(1).frontier - design.counterfactual(0).frontier)
    sizes = np.linalg.norm(factor, axis=0)
    _, singular_values, directions = np.linalg.svd(factor / np.where(sizes > 0, sizes, 1.0))
    return directions[singular_values > 1e-10] * sizes


def _common_technology(fit: Fit, contrasts: Floats) -> dict[str, Any]:
    """Test that the contrasts are all zero. The statistic and the p-value are NaN if that cannot be done."""
    statistic, pvalue = math.nan, math.nan
    if len(contrasts):
        with suppress(SingularCovarianceError):
            statistic, pvalue = _wald_test(fit, contrasts) if isinstance(fit, Point) else _contour_test(fit, contrasts)
    method = "wald" if isinstance(fit, Point) else "posterior contour"
    return {"method": method, "statistic": statistic, "df": len(contrasts), "pvalue": pvalue}


def _wald_test(fit: Point, contrasts: Floats) -> tuple[float, float]:
    beta = fit.layout.in_every_class("beta")
    root = contrasts @ fit.root[beta]
    if fit.degenerate or not np.isfinite(root).all():
        return math.nan, math.nan
    values = contrasts @ fit.optimum.theta[beta]
    if fit.leverage is not None:
        test = fit.leverage.test(values, root, contrasts @ fit.gradients[beta])
        return test.wald, test.pvalue
    statistic = wald_statistic(values, root)
    return statistic, float(stats.chi2.sf(statistic, len(contrasts)))


def _contour_test(fit: Fit, contrasts: Floats) -> tuple[float, float]:
    """The Wald statistic under the posterior's covariance, and the share of draws that are further from the mean."""
    draws = fit.values[:, fit.layout.in_every_class("beta")] @ contrasts.T
    shifted = draws - draws[0]  # so that equal draws have a spread of exactly zero
    deviations = shifted - shifted.mean(axis=0)
    root = np.transpose(np.linalg.qr(deviations, mode="r")) / math.sqrt(max(len(draws) - 1, 1))
    statistic = wald_statistic(draws.mean(axis=0), root)
    distances = np.square(np.linalg.solve(root, deviations.T)).sum(axis=0)
    return statistic, float((np.sum(distances >= statistic) + 1) / (len(draws) + 1))


def _test_in_words(fit: Fit, test: dict[str, Any]) -> Iterator[str]:
    """The test's verdict, and how to read the ratios in its light."""
    treatment, degrees, pvalue = fit.design.treatment_name, test["df"], test["pvalue"]
    if not degrees:
        yield (
            f"The frontier's formula does not have {treatment}, so both groups have one technology by assumption: the "
            f"ratios are 1, and there is nothing to test. Add {treatment} to it, alone or interacted with the inputs."
        )
        return
    if math.isnan(pvalue):
        yield "A common technology cannot be tested: the fit is degenerate, or has too few clusters or distinct draws."
        return

    verdict = "The frontiers differ" if pvalue <= _LEVEL else "The data do not show that the frontiers differ"
    if isinstance(fit, Point):
        freedom = "1 degree of freedom" if degrees == 1 else f"{degrees} degrees of freedom"
        sentence = (
            f"{verdict}: the Wald statistic of a common technology is {test['statistic']:.2f} on {freedom} "
            f"({p_clause(pvalue)})."
        )
        if fit.method != "mle":
            sentence += " It is taken at the posterior's mode, so it includes the priors."
        yield sentence
    else:
        draws = len(fit.values)
        further = round(pvalue * (draws + 1)) - 1
        yield (
            f"{verdict}: {further:,} of {draws:,} draws lie further from the posterior's mean than a common technology "
            "does. That share reads like a Wald test's p-value. It is not the probability of a common technology."
        )
    if pvalue > _LEVEL:
        yield "Chance alone puts one frontier above the other, so a ratio under 1 is no evidence of a gap."

    untreated, treated = fit.model.arms
    if len(fit.layout.frontiers) > 1:
        yield "Each row's two frontiers are those of its own class, with and without the treatment."
    elif np.ptp(treated.frontier - untreated.frontier, axis=1).max() < 1e-10:
        yield (
            f"{treatment} only shifts the frontier, so every row of a group has the same ratio. Interact {treatment} "
            "with the inputs to give each group a technology of its own."
        )
