"""The tables of an estimate's parameters, with their intervals."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_sfa.checks.data.first_stage import UNIDENTIFIED
from bayes_sfa.design.interactions import with_interaction_marks
from bayes_sfa.design.recipe import Design
from bayes_sfa.errors import Error, check_choice, suggestion
from bayes_sfa.inference.mle.inversion import Interval, Inversion
from bayes_sfa.inference.mle.point import Point, pvalues, wald
from bayes_sfa.linear.choice import Choices, needs_sandwich
from bayes_sfa.linear.probit import probit_of
from bayes_sfa.numerics.types import Codes, Floats
from bayes_sfa.parallel import map_tasks

#: An end around the estimate's own peak is shown if it lies further in by this share of that interval's width.
_NOTICEABLE = 0.01


def summary_table(fit: Point, prob: float) -> pd.DataFrame:
    """The estimates with their Wald intervals, kept inside each parameter's range."""
    return with_interaction_marks(wald_table(fit, prob), fit.design)


def wald_table(fit: Point, prob: float) -> pd.DataFrame:
    """The same, with a note only where Wald inference is in doubt."""
    at = fit.layout
    table = _wald(fit.optimum.theta, fit.errors, at.index, prob)
    table.loc[at.lower >= 0, "pvalue"] = np.nan
    cut = (table["lower"] < at.lower) | (table["upper"] > at.upper)
    better = "a score interval" if fit.weighted else "a profile"
    remark = f"Wald interval cut at a boundary; use {better if fit.prior is None else 'sample()'}"
    notes = {label: [remark] * int(passes) for label, passes in cut.items()}
    for finding in fit.diagnosis:
        for label, mark in finding.marks.items():
            notes[label].append(mark)
    table = table.assign(lower=table["lower"].clip(lower=at.lower), upper=table["upper"].clip(upper=at.upper))
    table = table.assign(note=["; ".join(marks) for marks in notes.values()])[at.free]
    table.attrs = {"problems": list(fit.problems), "notes": list(fit.notes)}
    return table


def interval_table(
    fit: Point,
    method: str,
    params: str | Sequence[str] | None,
    prob: float,
    n_jobs: int,
    scheduler: str | None,
    progressbar: bool,
) -> pd.DataFrame:
    """Intervals for the chosen parameters, by any of the three methods."""
    check_choice("method", method, ("profile", "score", "wald"))
    table = summary_table(fit, prob)
    table = table.loc[_chosen(list(table.index), params), ["estimate", "lower", "upper", "note"]]
    if method == "wald":
        return table
    fit.require_likelihood(f"A {method} interval")
    if method == "profile":
        fit.refuse_weights("A profile interval", 'Use intervals("score") or intervals("wald"), which allow for them.')
    plain = "sandwich" if fit.weighted else "hessian"
    errors = (fit if fit.cov == plain else replace(fit, cov=plain, cluster=None)).errors
    peaks = fit.optimum, fit.higher, errors, fit.curvature.runaway
    invert = Inversion(
        fit.arrays, fit.model.arms, fit.layout.free, *peaks, method, prob, fit.weighted, fit.unit_clusters
    )
    places = [fit.layout.labels.index(label) for label in table.index]
    progress = f"{method.capitalize()} intervals" if progressbar else None
    finished = dict(map_tasks(invert, places, n_jobs=n_jobs, scheduler=scheduler, progress=progress))
    found = [finished[position] for position in range(len(places))]
    table = table.assign(lower=[interval.lower for interval in found], upper=[interval.upper for interval in found])
    table = table.drop(columns="note")
    if any(map(_local_ends, found)):
        table[["local_lower", "local_upper"]] = [_local_ends(interval) or interval[:2] for interval in found]
    table["note"] = [_note(fit, method, place, interval) for place, interval in zip(places, found, strict=True)]
    return with_interaction_marks(table, fit.design)


def _local_ends(interval: Interval) -> tuple[float, float] | None:
    """The ends around the estimate's own peak, if they are noticeably narrower than the whole interval."""
    if interval.local is None:
        return None
    lower, upper = max(interval.local[0], interval.lower), min(interval.local[1], interval.upper)
    margin = _NOTICEABLE * (upper - lower) if np.isfinite(upper - lower) else 0.0
    return (lower, upper) if lower > interval.lower + margin or upper < interval.upper - margin else None


def _note(fit: Point, method: str, place: int, interval: Interval) -> str:
    """What a reader must know of one profile or score interval."""
    lower, upper = interval.lower, interval.upper
    marks = {
        UNIDENTIFIED: fit.curvature.unidentified[place],
        "unbounded below": lower == -np.inf,
        "unbounded above": upper == np.inf,
        "the search for an end failed": np.isnan([lower, upper]).any() and not (interval.profiled and fit.weighted),
        "the test rejects even the estimate": lower == upper == fit.optimum.theta[place],
        "met a higher likelihood than the fit's own search did": interval.found_higher,
        "the likelihood is too flat for a score test": interval.profiled and fit.weighted,
        "from the profile: the likelihood is too flat for a score test": interval.profiled and not fit.weighted,
        "a rough guide: the fit is degenerate": method == "score" and fit.degenerate,
        "ignores the clusters": fit.ignores_clusters,
    }
    said = [mark for mark, applies in marks.items() if applies]
    if local := _local_ends(interval):
        said.append(f"spans other peaks or limits, and is {local[0]:.3g} to {local[1]:.3g} around this peak alone")
    return "; ".join(said)


def first_stage_table(design: Design, prob: float, clusters: Codes | None = None) -> pd.DataFrame:
    """The probit on its own. Its log-likelihood is in ``attrs``."""
    design.require_treatment("first-stage estimates")
    robust = needs_sandwich(design, clusters)
    probit = Choices.of(design.matrices, clusters).fitted() if robust else probit_of(design.matrices)
    index = pd.Index([f"gamma[{term}]" for term in design.terms["gamma"]], name="parameter")
    table = _wald(probit.coefficients, np.sqrt(np.diag(probit.covariance)), index, prob)
    table["instrument"] = [term in design.instruments for term in design.terms["gamma"]]
    if probit.certain.any():
        table["note"] = np.where(probit.unidentified, UNIDENTIFIED, "")
    table.attrs["loglik"] = float(probit.loglik)
    return table


def _wald(values: Floats, errors: Floats, index: pd.Index, prob: float) -> pd.DataFrame:
    table = pd.DataFrame(wald(values, errors, prob).T, index, ["estimate", "std_error", "lower", "upper"])
    return table.assign(pvalue=pvalues(values, errors))


def _chosen(labels: list[str], params: str | Sequence[str] | None) -> list[str]:
    if params is None:
        return labels
    chosen = []
    for name in params if pd.api.types.is_list_like(params) else [params]:
        matches = [label for label in labels if name in (label, label.partition("[")[0])]
        if not matches:
            raise Error(f"params= names {name!r}, which this model does not estimate.{suggestion(name, labels)}")
        chosen += matches
    if not chosen:
        raise Error("params= is empty. Name some parameters, or leave it out for all.")
    return list(dict.fromkeys(chosen))
