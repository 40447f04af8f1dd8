"""Leave-one-out cross-validation by Pareto-smoothed importance sampling (Vehtari, Gelman and Gabry 2017).

What is left out is a unit: a row, or a panel's whole producer. With groups, the rest of the unit's group stays in.
The log-likelihood is computed a block of rows at a time, so it is never held for all rows and draws at once.
"""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from bayes_sfa.analysis.comparison.group_evidence import left_out
from bayes_sfa.design.recipe import Design
from bayes_sfa.errors import Error
from bayes_sfa.findings import Finding
from bayes_sfa.findings.kinds import of_analysis
from bayes_sfa.inference.compat import groups_of
from bayes_sfa.inference.draws import Draws
from bayes_sfa.inference.fit import RowBlock
from bayes_sfa.inference.pareto import HIGHEST_LIMIT, NEARLY_EQUAL, pareto_limit, pareto_smooth
from bayes_sfa.inference.sampling import Sampled
from bayes_sfa.messages import Option
from bayes_sfa.model.description import Model
from bayes_sfa.numerics.linear import independent_sums
from bayes_sfa.numerics.types import Codes, Floats
from bayes_sfa.text import joined, listing

LEAST_DRAWS = 100
#: A smaller difference in expected log density is too small to rank models by, whatever its standard error.
LEAST_DIFFERENCE = 4
#: The number of draws at which a group's intercepts are integrated out.
_INTEGRATED_DRAWS = 300
#: The number of influential rows that a finding names.
_ROWS_NAMED = 5


def what_is_left_out(design: Design) -> str:
    """How the score allows for a panel, groups and weights. It is empty for a model that has none of them."""
    specification, unit = design.specification, design.unit_name
    groups = joined(level.name for level in design.labels.levels)
    if specification.panel is not None:
        sentences = ["Leave-one-out leaves out all of a producer's rows together."]
    elif groups or specification.weights is not None:
        sentences = ["Leave-one-out leaves out one row."]
    else:
        return ""
    if groups:
        new = groups if len(design.labels.levels) == 1 else "group"
        sentences.append(
            f"It keeps the other {unit}s of the same {groups}, so it scores a new {unit} there and not a new {new}."
        )
    if design.cluster_name is not None:
        sentences.append(f"Its standard errors are clustered by {design.cluster_name}.")
    if specification.weights is not None:
        sentences.append(f"It is a weighted sum, over the effective number of {unit}s.")
    return " ".join(sentences)


def pointwise_loo(fit: Draws, *, quick: bool = False) -> pd.DataFrame:
    """Each unit's expected log density of its outcome and treatment when left out, with its Pareto k.

    A model with weights or groups adds each unit's `weight` in a total, and its `group`. The last column is
    the `pareto_limit` of the draws that scored the unit.

    Pareto smoothing takes most of the time. If `quick`, it is skipped for units whose importance weights are nearly
    equal, and those have no k.
    """
    draws = len(fit.values)
    if draws < LEAST_DRAWS:
        raise Error(
            f"Leave-one-out needs at least {LEAST_DRAWS} draws, and there are {draws}. Sample again with more ",
            Option("draws"),
            ".",
        )
    design = fit.design
    units = fit.model.arrays.tempered.units
    stored = _stored_loglik(fit)

    def score_block(block: RowBlock) -> Floats:
        block_units = np.unique(units.codes[block.rows])
        loglik = block.loglik() if stored is None else stored[:, block_units]
        loglik = np.ascontiguousarray(loglik.T)
        return _scores(loglik, -units.weights[units.first[block_units], None] * loglik, quick)

    scores = fit.stack_units(score_block)
    if units.innermost is not None:
        groups = units.groups_at(units.innermost)[units.first]
        _rescore_influential(scores, fit.thinned(_INTEGRATED_DRAWS), groups, quick)

    table = pd.DataFrame(scores[:3].T, design.unit_index, ["elpd", "p_loo", "pareto_k"])
    return with_design(table, fit.model).assign(pareto_limit=scores[3])


def _limits(pointwise: pd.DataFrame) -> pd.Series:
    """Each unit's limit of k. Scores at a mode come from no draws, and so have no column for it."""
    return pd.Series(pointwise.get("pareto_limit", HIGHEST_LIMIT), pointwise.index)


def unreliable(pointwise: pd.DataFrame) -> pd.DataFrame:
    """The units that move the posterior so much that importance sampling cannot leave them out."""
    return pointwise[pointwise["pareto_k"] > _limits(pointwise)]


def limit_in_words(*pointwise: pd.DataFrame) -> str:
    """The limit of k for these units, as "0.7", or as "0.6 to 0.7" if unequal numbers of draws scored them."""
    limits = pd.concat([_limits(table) for table in pointwise])
    return " to ".join(dict.fromkeys(f"{limit:.2g}" for limit in (limits.min(), limits.max())))


def with_design(table: pd.DataFrame, model: Model) -> pd.DataFrame:
    """Add to a table of units their `weight` in a total and their `group`, if the model has those."""
    design, units = model.design, model.arrays.units
    if design.specification.weights is not None:
        # They add up to the effective number of units, so `LEAST_DIFFERENCE` is as much evidence as without weights.
        weights = units.weights[units.first]
        table["weight"] = weights * weights.sum() / (weights @ weights)
    if design.labels.groups is not None and units.groups is not None:
        table["group"] = design.labels.groups[units.groups[units.first]]
    return table


def _stored_loglik(fit: Draws) -> Floats | None:
    """The log-likelihood, (draws, units), if the fit already holds it."""
    # Reading `fit.idata` would compute it, and every refit would then keep its own copy.
    if not isinstance(fit, Sampled) or fit.source is None:
        return None
    group = groups_of(fit.source).get("log_likelihood")
    return None if group is None else group["outcome"].to_numpy().reshape(len(fit.values), -1)


def _rescore_influential(scores: Floats, fit: Draws, groups: Codes, quick: bool) -> None:
    """Replace the `scores` of units with a high k by scores with their group's intercepts integrated out."""
    influential = scores[2] > scores[3]  # the rows of `scores` are those of `_scores`: k is above its limit
    for group in np.unique(groups[influential]):
        units = np.flatnonzero(influential & (groups == group))
        loglik, log_ratios = left_out(fit, group, units)
        integrated = np.isfinite(loglik + log_ratios).all(axis=1)
        if not integrated.any():
            continue
        units = units[integrated]
        elpd, p_loo_without_intercepts, pareto_k, limit = _scores(loglik[integrated], log_ratios[integrated], quick)
        in_sample = scores[0, units] + scores[1, units]
        # Where k is still high, callers read p_loo as the part of the score that is in doubt. The intercepts' part
        # is now exact, so it is left out there.
        p_loo = np.where(pareto_k > limit, p_loo_without_intercepts, in_sample - elpd)
        scores[:, units] = elpd, p_loo, pareto_k, limit


def _scores(loglik: Floats, log_ratios: Floats, quick: bool) -> Floats:
    """Each unit's elpd, p_loo, Pareto k and limit of k, with shape (4, units).

    Both arguments have shape (units, draws). `log_ratios` are the importance ratios that take a unit out.
    """
    units, draws = loglik.shape
    log_weights = log_ratios - log_ratios.max(axis=1, keepdims=True)
    mean_over_largest = np.exp(log_weights).mean(axis=1)
    log_weights -= np.log(mean_over_largest * draws)[:, None]

    # A unit whose sampling weight is zero has equal importance weights, and so no tail.
    has_tail = ~(mean_over_largest >= (1 / NEARLY_EQUAL if quick else 1 - 1e-9))
    pareto_k = np.full(units, np.nan)
    for unit in np.flatnonzero(has_tail):
        log_weights[unit], pareto_k[unit] = pareto_smooth(log_ratios[unit])

    elpd = logsumexp(log_weights + loglik, axis=1)
    in_sample = logsumexp(loglik, axis=1) - np.log(draws)
    return np.array([elpd, in_sample - elpd, pareto_k, np.full(units, pareto_limit(draws))])


def total(pointwise: pd.DataFrame, column: str) -> float:
    """The weighted sum of a column of `pointwise_loo`."""
    return float((pointwise[column] * pointwise.get("weight", 1.0)).sum(skipna=False))


def _error_of_total(values: Floats, pointwise: pd.DataFrame) -> float:
    """The standard error of a weighted sum. It is clustered by group, unless by chance that makes it smaller."""
    weights = np.broadcast_to(pointwise.get("weight", 1.0), values.shape)
    deviations = weights * (values - np.average(values, weights=weights))
    variance = deviations @ deviations
    if "group" in pointwise:
        (group_sums,) = independent_sums(deviations[None], pd.factorize(pointwise["group"])[0])
        variance = np.fmax(variance, group_sums @ group_sums)
    return float(np.sqrt(variance))


def influential_rows(pointwise: pd.DataFrame, unit: str = "row") -> list[Finding]:
    """Name the units on which the posterior depends most, if any stand out. `unit` is what to call one."""
    influential = unreliable(pointwise)
    labels = influential.sort_values("pareto_k", ascending=False).index
    if labels.empty:
        return []
    counted = f"1 {unit}" if len(labels) == 1 else f"{len(labels):,} {unit}s"
    fact = (
        f"Leave-one-out finds {counted} with an outsized influence on the fit "
        f"(Pareto k above {limit_in_words(influential)}): {listing(labels, _ROWS_NAMED)}."
    )
    finding = of_analysis.INFLUENTIAL_ROWS.note(
        fact, "Look for errors there.", count=len(labels), unit=unit, first_rows=labels[:_ROWS_NAMED]
    )
    return [finding]


def loo_table(pointwise: Mapping[str, pd.DataFrame], among: Collection[str] = ()) -> pd.DataFrame:
    """Models of the same rows, best first, with the paired standard error of each one's difference from the best.

    If any are named in `among`, differences are from the best of those.
    """
    candidates = [pointwise[name] for name in among or pointwise]
    best = max(candidates, key=lambda scores: total(scores, "elpd"))

    def summarise(scores: pd.DataFrame) -> dict[str, float]:
        elpd = scores["elpd"].to_numpy()
        return {
            "elpd": total(scores, "elpd"),
            "se": _error_of_total(elpd, scores),
            "p_loo": total(scores, "p_loo"),
            "difference": total(scores, "elpd") - total(best, "elpd"),
            "difference_se": _error_of_total(elpd - best["elpd"].to_numpy(), scores),
            "max_pareto_k": scores["pareto_k"].max(),
            "unreliable_rows": len(unreliable(scores)),
        }

    table = pd.DataFrame([summarise(scores) for scores in pointwise.values()], index=list(pointwise))
    return table.sort_values("elpd", ascending=False)


def clearly_worse(table: pd.DataFrame) -> pd.Series:
    """Which models of a `loo_table` lie below the best by more than `LEAST_DIFFERENCE` and two standard errors."""
    return -table["difference"] > (2 * table["difference_se"]).clip(lower=LEAST_DIFFERENCE)
