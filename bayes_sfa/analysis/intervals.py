"""The tables of an estimate's parameters, with their intervals."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_sfa.analysis.choice import Choices, needs_sandwich
from bayes_sfa.design.first_stage import UNIDENTIFIED
from bayes_sfa.design.probit import probit_of
from bayes_sfa.design.recipe import Design
from bayes_sfa.errors import Error, check_choice, suggestion
from bayes_sfa.inference.mle.inversion import Inversion
from bayes_sfa.inference.mle.point import Point, pvalues, wald
from bayes_sfa.numerics.types import Codes, Floats
from bayes_sfa.parallel import map_tasks


def summary_table(fit: Point, prob: float) -> pd.DataFrame:
    """The estimates with their Wald intervals, kept inside each parameter's range."""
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
    found = dict(map_tasks(invert, places, n_jobs=n_jobs, scheduler=scheduler, progress=progress))
    notes = []
    for position, estimate in enumerate(table["estimate"]):
        lower, upper, higher, profiled = found[position]
        marks = {
            UNIDENTIFIED: fit.curvature.unidentified[places[position]],
            "unbounded below": lower == -np.inf,
            "unbounded above": upper == np.inf,
            "the search for an end failed": np.isnan([lower, upper]).any() and not (profiled and fit.weighted),
            "the test rejects even the estimate": lower == upper == estimate,
            "met a higher likelihood; refit with more starts": higher,
            "from the profile: " * (not fit.weighted) + "the likelihood is too flat for a score test": profiled,
            "a rough guide: the fit is degenerate": method == "score" and fit.degenerate,
            "ignores the clusters": fit.ignores_clusters,
        }
        notes.append("; ".join(mark for mark, applies in marks.items() if applies))
    lowers, uppers, *_ = zip(*(found[position] for position in range(len(places))), strict=True)
    return table.assign(lower=lowers, upper=uppers, note=notes)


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
