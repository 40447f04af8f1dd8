"""Leave-one-out cross-validation by Pareto-smoothed importance sampling, a block of rows at a time.

What is left out is a unit: a row, or a panel's whole producer. With groups, the rest of the unit's group stays in.
"""

import warnings
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from bayes_sfa.analysis.comparison.group_evidence import left_out
from bayes_sfa.design.recipe import Design
from bayes_sfa.errors import Error
from bayes_sfa.findings import NOTE, Finding
from bayes_sfa.inference.compat import array_stats, groups_of
from bayes_sfa.inference.draws import Draws
from bayes_sfa.inference.fit import Block
from bayes_sfa.inference.sampling import Sampled
from bayes_sfa.numerics.linear import independent_sums
from bayes_sfa.numerics.types import Codes, Floats
from bayes_sfa.text import listing

#: Above this Pareto k, a row moves the posterior so much that importance sampling cannot leave it out.
MAX_PARETO_K = 0.7
LEAST_DRAWS = 100
#: A smaller difference in expected log density is too small to rank models by, whatever its standard error.
LEAST_DIFFERENCE = 4
#: Weights of which none passes this multiple of their mean have no tail to smooth.
_EVEN = 4
#: The draws at which a group's intercepts are integrated out.
_INTEGRATED_DRAWS = 300


def what_is_left_out(design: Design) -> str:
    """How the score follows a panel, groups and weights. Without them there is nothing to say."""
    model, unit = design.specification, design.unit_name
    said = ["Leave-one-out leaves out all of a producer's rows together."] * (model.panel is not None)
    if model.groups is not None:
        said.append(
            f"It keeps the other {unit}s of the same {model.groups}, so it scores a new {unit} there and not a new "
            f"{model.groups}. Its standard errors are clustered by {model.groups}."
        )
    if model.weights is not None:
        said.append(f"It is a weighted sum, over the effective number of {unit}s.")
    if said and model.panel is None:
        said.insert(0, "Leave-one-out leaves out one row.")
    return " ".join(said)


def pointwise_loo(fit: Draws, *, quick: bool = False) -> pd.DataFrame:
    """Each unit's expected log density of its outcome and treatment when left out, with its Pareto k.

    A model with weights or groups adds each unit's `weight` in a total, and its `group`.

    Smoothing takes most of the time. If `quick`, units with even weights go without it, and have no k.
    """
    if (count := len(fit.values)) < LEAST_DRAWS:
        raise Error(
            f"Leave-one-out needs at least {LEAST_DRAWS} draws, and there are {count}. Sample again with more draws=."
        )

    design, units = fit.design, fit.model.arrays.tempered.units
    source = fit.source if isinstance(fit, Sampled) else None  # building `idata` would keep every cell in each refit
    group = None if source is None else groups_of(source).get("log_likelihood")
    stored = None if group is None else group["outcome"].to_numpy().reshape(count, -1)

    def leave_out(block: Block) -> Floats:
        own = np.unique(units.codes[block.rows])
        loglik = np.ascontiguousarray((block.loglik() if stored is None else stored[:, own]).T)
        return _scores(loglik, -units.weights[units.first[own], None] * loglik, quick)

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="arviz_stats")  # one for each row with a high k, which we report
        found = fit.stack_units(leave_out)
        if units.groups is not None:
            _mend(found, fit.thinned(_INTEGRATED_DRAWS), units.groups[units.first], quick)
    table = pd.DataFrame(found.T, design.unit_index, ["elpd", "p_loo", "pareto_k"])
    if design.specification.weights is not None:
        # They add up to the effective number of units, so that `LEAST_DIFFERENCE` is as much evidence as ever.
        weights = fit.model.arrays.units.weights[units.first]
        table["weight"] = weights * weights.sum() / (weights @ weights)
    if design.labels.groups is not None and units.groups is not None:
        table["group"] = design.labels.groups[units.groups[units.first]]
    return table


def _mend(found: Floats, fit: Draws, groups: Codes, quick: bool) -> None:
    """Score the units with a high k again, with their group's intercepts integrated out."""
    high = found[2] > MAX_PARETO_K
    for group in np.unique(groups[high]):
        units = np.flatnonzero(high & (groups == group))
        loglik, log_ratios = left_out(fit, group, units)
        if (sound := np.isfinite(loglik + log_ratios).all(axis=1)).any():
            units, (elpd, rest, pareto_k) = units[sound], _scores(loglik[sound], log_ratios[sound], quick)
            # Where k is still high, p_loo is read as what is in doubt, and the intercepts' part no longer is.
            penalty = np.where(pareto_k > MAX_PARETO_K, rest, found[0, units] + found[1, units] - elpd)
            found[:, units] = elpd, penalty, pareto_k


def _scores(loglik: Floats, log_ratios: Floats, quick: bool) -> Floats:
    """From (units, draws) of the log-likelihood and of the ratios that take a unit out, to its elpd, p_loo and k."""
    log_weights, pareto_k = log_ratios - log_ratios.max(axis=1, keepdims=True), np.full(len(loglik), np.nan)
    mean = np.exp(log_weights).mean(axis=1)  # as a share of the largest
    log_weights -= np.log(mean * loglik.shape[1])[:, None]
    if (smoothed := ~(mean >= (1 / _EVEN if quick else 1 - 1e-9))).any():  # a unit that weighs nothing has no tail
        log_weights[smoothed], pareto_k[smoothed] = array_stats().psislw(-log_ratios[smoothed])
    elpd = logsumexp(log_weights + loglik, axis=1)
    return np.array([elpd, logsumexp(loglik, axis=1) - np.log(loglik.shape[1]) - elpd, pareto_k])


def total(pointwise: pd.DataFrame, column: str) -> float:
    """The weighted sum of a column."""
    return float((pointwise[column] * pointwise.get("weight", 1.0)).sum(skipna=False))


def _error_of_total(values: Floats, pointwise: pd.DataFrame) -> float:
    """The standard error of a weighted sum. It is clustered by group, unless chance makes that the smaller."""
    weights = np.broadcast_to(pointwise.get("weight", 1.0), values.shape)
    parts = weights * (values - np.average(values, weights=weights))
    variance = parts @ parts
    if "group" in pointwise:
        (sums,) = independent_sums(parts[None], pd.factorize(pointwise["group"])[0])
        variance = np.fmax(variance, sums @ sums)
    return float(np.sqrt(variance))


def influential_rows(pointwise: pd.DataFrame, unit: str = "row") -> list[Finding]:
    """Name the units on which the posterior depends most, if any stand out. `unit` is what to call one."""
    rows = pointwise[pointwise["pareto_k"] > MAX_PARETO_K].sort_values("pareto_k", ascending=False).index
    text = (
        f"Leave-one-out finds {len(rows):,} {unit}{'s' * (len(rows) > 1)} with an outsized influence on the fit "
        f"(Pareto k above {MAX_PARETO_K}): {listing(rows)}. Look for errors there."
    )
    return [Finding(text, NOTE)] if len(rows) else []


def loo_table(pointwise: Mapping[str, pd.DataFrame], among: Collection[str] = ()) -> pd.DataFrame:
    """Models of the same rows, best first, with the paired standard error of each one's distance from the best.

    If any are named in `among`, distances are from the best of those.
    """
    best = max((pointwise[name] for name in among or pointwise), key=lambda rows: total(rows, "elpd"))

    def summarise(rows: pd.DataFrame) -> dict[str, float]:
        elpd = rows["elpd"].to_numpy()
        return {
            "elpd": total(rows, "elpd"),
            "se": _error_of_total(elpd, rows),
            "p_loo": total(rows, "p_loo"),
            "difference": total(rows, "elpd") - total(best, "elpd"),
            "difference_se": _error_of_total(elpd - best["elpd"].to_numpy(), rows),
            "max_pareto_k": rows["pareto_k"].max(),
            "unreliable_rows": int((rows["pareto_k"] > MAX_PARETO_K).sum()),
        }

    table = pd.DataFrame([summarise(rows) for rows in pointwise.values()], index=list(pointwise))
    return table.sort_values("elpd", ascending=False)


def clearly_worse(table: pd.DataFrame) -> pd.Series:
    """Which models of a `loo_table` lie below the best by more than the least difference and two standard errors."""
    return -table["difference"] > (2 * table["difference_se"]).clip(lower=LEAST_DIFFERENCE)
