"""The tables of an estimate's parameters, with Wald, profile or score intervals.

The inference itself is in `inference.mle`. This module lays it out, and marks each row whose numbers need care.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_sfa.checks.data.first_stage import UNIDENTIFIED
from bayes_sfa.design.interactions import with_interaction_marks
from bayes_sfa.errors import Error, check_choice, suggestion
from bayes_sfa.inference.mle.inversion import Interval, Inversion
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.messages import Call, Message, Option
from bayes_sfa.parallel import map_tasks

#: The interval around the estimate's own peak is shown if an end of it lies this share of its width further in.
_NOTICEABLE = 0.01


def summary_table(fit: Point, prob: float) -> pd.DataFrame:
    """The estimates with their Wald intervals and notes, which include how to read an interacted term."""
    return with_interaction_marks(wald_table(fit, prob), fit.design)


def wald_table(fit: Point, prob: float) -> pd.DataFrame:
    """The estimates with Wald intervals inside each parameter's range, and a note where those are in doubt."""
    layout = fit.layout
    reference = fit.reference(fit.gradients)
    table = reference.table(fit.optimum.theta, fit.errors, prob, layout.index)
    table.loc[layout.lower >= 0, "pvalue"] = np.nan  # zero is such a parameter's boundary

    notes: dict[str, list[str]] = {label: [] for label in table.index}
    for label in table.index[(table["lower"] < layout.lower) | (table["upper"] > layout.upper)]:
        notes[label].append(f"Wald interval cut at a boundary; use {_better_interval(fit)}")
    for finding in dict.fromkeys([*fit.diagnosis, *fit.design.findings]):
        for label, mark in finding.marks.items():
            notes[label].append(mark)

    table["lower"] = table["lower"].clip(lower=layout.lower)
    table["upper"] = table["upper"].clip(upper=layout.upper)
    table["note"] = ["; ".join(marks) for marks in notes.values()]
    table = table[layout.free]
    table.attrs = {"problems": list(fit.problems), "notes": list(fit.notes)}
    if fit.leverage is not None:
        degrees = np.where(np.isnan(fit.errors), np.nan, reference.degrees)
        table.attrs["degrees_of_freedom"] = fit.labelled(degrees, "degrees_of_freedom").dropna().to_dict()
    return table


def _better_interval(fit: Point) -> str:
    """The kind of interval that respects a boundary, among those that this fit allows."""
    if fit.prior is not None:
        return "the full posterior"
    return "a score interval" if fit.weighted else "a profile"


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
    table = table.loc[_chosen_labels(list(table.index), params), ["estimate", "lower", "upper", "note"]]
    if method == "wald":
        return table
    fit.require_likelihood(f"A {method} interval")
    if method == "profile":
        others = Message(Call("intervals", "score"), " or ", Call("intervals", "wald"))
        fit.refuse_weights("A profile interval", Message("Use ", others, ", which allow for them."))

    places = [fit.layout.labels.index(label) for label in table.index]
    progress = f"{method.capitalize()} intervals" if progressbar else None
    invert = _inversion(fit, method, prob)
    finished = dict(map_tasks(invert, places, n_jobs=n_jobs, scheduler=scheduler, progress=progress))
    intervals = [finished[task] for task in range(len(places))]

    table = table.drop(columns="note")
    table["lower"] = [interval.lower for interval in intervals]
    table["upper"] = [interval.upper for interval in intervals]
    if any(map(_local_ends, intervals)):
        local_ends = [_local_ends(interval) or (interval.lower, interval.upper) for interval in intervals]
        table[["local_lower", "local_upper"]] = local_ends
    table["note"] = [_note(fit, method, place, interval) for place, interval in zip(places, intervals, strict=True)]
    return with_interaction_marks(table, fit.design)


def _inversion(fit: Point, method: str, prob: float) -> Inversion:
    """The search for a parameter's interval. Its steps are scaled by the default standard errors, whatever `cov` is."""
    default_cov = "sandwich" if fit.weighted else "hessian"
    errors = fit.errors if fit.cov == default_cov else replace(fit, cov=default_cov, cluster=None).errors
    return Inversion(
        fit.arrays,
        fit.model.arms,
        fit.layout.free,
        fit.optimum,
        fit.higher,
        errors,
        fit.curvature.runaway,
        method,
        prob,
        fit.weighted,
        fit.unit_clusters,
    )


def _local_ends(interval: Interval) -> tuple[float, float] | None:
    """The ends around the estimate's own peak, if they are noticeably narrower than the whole interval."""
    if interval.local is None:
        return None
    lower = max(interval.local[0], interval.lower)
    upper = min(interval.local[1], interval.upper)
    margin = _NOTICEABLE * (upper - lower) if np.isfinite(upper - lower) else 0.0
    if lower > interval.lower + margin or upper < interval.upper - margin:
        return lower, upper
    return None


def _note(fit: Point, method: str, place: int, interval: Interval) -> str:
    """What a reader must know of one profile or score interval."""
    lower, upper = interval.lower, interval.upper
    too_flat_and_no_profile = interval.profiled and fit.weighted
    applies = {
        UNIDENTIFIED: fit.curvature.unidentified[place],
        "unbounded below": lower == -np.inf,
        "unbounded above": upper == np.inf,
        "the search for an end failed": np.isnan([lower, upper]).any() and not too_flat_and_no_profile,
        "the test rejects even the estimate": lower == upper == fit.optimum.theta[place],
        "met a higher likelihood than the fit's own search did": interval.found_higher,
        "the likelihood is too flat for a score test": too_flat_and_no_profile,
        "from the profile: the likelihood is too flat for a score test": interval.profiled and not fit.weighted,
        "a rough guide: the fit is degenerate": method == "score" and fit.degenerate,
        "ignores the clusters": fit.ignores_clusters,
    }
    marks = [mark for mark in applies if applies[mark]]
    if local := _local_ends(interval):
        marks.append(f"spans other peaks or limits, and is {local[0]:.3g} to {local[1]:.3g} around this peak alone")
    return "; ".join(marks)


def _chosen_labels(labels: list[str], params: str | Sequence[str] | None) -> list[str]:
    """The labels that `params` names, each by itself or by its block."""
    if params is None:
        return labels
    names = params if pd.api.types.is_list_like(params) else [params]
    chosen = []
    for name in names:
        matches = [label for label in labels if name in (label, label.partition("[")[0])]
        if not matches:
            raise Error(
                Option("params"), f" names {name!r}, which this model does not estimate.{suggestion(name, labels)}"
            )
        chosen += matches
    if not chosen:
        raise Error(Option("params"), " is empty. Name some parameters, or leave it out for all.")
    return list(dict.fromkeys(chosen))
