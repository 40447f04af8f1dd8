"""The table of linear benchmarks, least squares and two-stage least squares, with notes on how they were made."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_sfa.design.clusters import whole_sample
from bayes_sfa.design.recipe import Design
from bayes_sfa.design.timeline import producers_among_groups
from bayes_sfa.display import NotedTable, noted, notes_of
from bayes_sfa.errors import check_probability
from bayes_sfa.findings import WARNING
from bayes_sfa.linear.few_clusters import few_clusters
from bayes_sfa.linear.imputation import Imputation, imputation_note, needs_imputation
from bayes_sfa.linear.regression import Coefficient, Regression, clusters_of
from bayes_sfa.linear.sample import response
from bayes_sfa.linear.sample.differences import is_dummy
from bayes_sfa.linear.small_sample import WALD_COLUMNS, Reference
from bayes_sfa.linear.strength import WEAK_F, instrument_strength
from bayes_sfa.numerics.types import Codes, Floats
from bayes_sfa.text import joined, listing

#: The row of the intention to treat. Each of a few offers has its own, such as "itt[voucher]".
ITT = "itt"
_MOST_OFFERS = 3
#: From this many degrees of freedom, the small-sample correction is too slight to mention.
_MANY_DEGREES = 50


class _Row(NamedTuple):
    value: float
    error: float
    reference: Reference

    @classmethod
    def of(cls, coefficient: Coefficient) -> "_Row":
        return cls(coefficient.value, coefficient.error, coefficient.reference())

    def numbers(self, prob: float) -> Floats:
        return self.reference.interval(np.array(self.value), np.array(self.error), prob)


def benchmark_table(
    design: Design, prob: float, clusters: Codes | None = None, cluster: str | None = None
) -> pd.DataFrame:
    """The rows `ols`, `2sls` and any others, above their notes. `clusters` has the codes of the column `cluster`."""
    design.require_both_arms("linear benchmarks")
    check_probability("prob", prob)
    if design.before_matching is not None:
        return _after_matching(design, prob, clusters, cluster)
    regression = Regression(design)
    row_clusters, errors_in_words = clusters_of(design, clusters, cluster)
    ols = regression.estimate(False, row_clusters)
    two_stage = regression.estimate(True, row_clusters)
    rows = {"ols": _Row.of(ols), "2sls": _Row.of(two_stage)}

    notes = [f"{_estimand_note(design, regression)} Standard errors are {errors_in_words}."]
    if regression.fixed_effects:
        notes.append(_fixed_effects_note(design, regression))
    if needs_imputation(design):
        assert row_clusters is not None
        imputation = Imputation(design)
        rows["imputation"] = _Row.of(imputation.estimate(row_clusters))
        notes.append(imputation_note(design, imputation))
    intentions = _intentions_to_treat(design, regression, row_clusters)
    if intentions:
        notes.append(_intention_note(design, regression))
    notes.append(_why_missing(design, regression, ols, two_stage) or _two_stage_note(design, regression, clusters))
    instrumented = [chosen.name for chosen in design.recipe.inputs if chosen.instruments]
    if instrumented and not math.isnan(two_stage.value):
        notes.append(f"2sls instruments {joined(instrumented)} too, and ols does not. Both hold the inputs fixed.")
    producers = producers_among_groups(design)
    if producers is not None:
        rows["within"] = _Row.of(Regression(design, producers.codes).estimate(False, row_clusters))
        notes.append(_within_note(design, producers.name))
    rows |= intentions
    numbers = [row.numbers(prob) for row in rows.values()]
    table = NotedTable(numbers, pd.Index(list(rows), name="estimator"), WALD_COLUMNS)
    estimated = {name: row.reference for name, row in rows.items() if not math.isnan(row.value)}
    table.attrs["degrees_of_freedom"] = {name: float(reference.degrees) for name, reference in estimated.items()}
    if any(reference.degrees < _MANY_DEGREES for reference in estimated.values()):
        degrees = joined(f"{reference.degrees:.1f} for {name}" for name, reference in estimated.items())
        notes[0] += f" Intervals are widened for the small sample, with these degrees of freedom: {degrees}."
    references = Reference(*np.array([row.reference for row in rows.values()]).T)
    # A serious finding would speak of a fit's errors, and the report sets this table beside a fit.
    warnings = [replace(finding, severity=WARNING) for finding in few_clusters(design, row_clusters, references)]
    return noted(table, [notes[0], *warnings, *notes[1:]])


def _after_matching(design: Design, prob: float, clusters: Codes | None, cluster: str | None) -> pd.DataFrame:
    """The whole sample's table, with a row for least squares on the matched rows."""
    whole, whole_clusters = whole_sample(design, clusters)
    table = benchmark_table(whole, prob, whole_clusters, cluster)
    ols = Regression(design).estimate(False, clusters_of(design, clusters)[0])
    row = _Row.of(ols)
    table.loc["ols_matched"] = row.numbers(prob)
    table.attrs["degrees_of_freedom"]["ols_matched"] = float(row.reference.degrees)
    note = "Only ols_matched uses the matched rows. Matching on the treatment would distort 2sls."
    return noted(table, [*notes_of(table), note])


def are_offers(design: Design) -> bool:
    """Whether every instrument is 0 or 1."""
    return is_dummy(design.matrices.selection[design.is_instrument])


def _intentions_to_treat(design: Design, regression: Regression, clusters: Codes | None) -> dict[str, _Row]:
    """The reduced form of a lone instrument, or of a few offers, by the rows' names."""
    if len(design.instruments) == 1:
        names = [ITT]
    elif 1 < len(design.instruments) <= _MOST_OFFERS and are_offers(design):
        names = [f"{ITT}[{term}]" for term in design.instruments]
    else:
        return {}
    values, errors, reference = regression.reduced_form(clusters)
    if np.isnan(values).any():
        return {}
    return {name: _Row(values[place], errors[place], reference.at(place)) for place, name in enumerate(names)}


def _intention_note(design: Design, regression: Regression) -> str:
    cause = design.instruments[0] if len(design.instruments) == 1 else "each offer"
    note = f"itt is the intention to treat: the effect of {cause}"
    if not are_offers(design):
        note = f"itt is the reduced form: the effect of one unit of {cause}"
    if regression.fixed_effects:
        note += " once all the joiners have started"
    return f"{note}, whoever then joins, with the same controls. It is not the effect of {design.treatment_name}."


def _within_note(design: Design, producer: str) -> str:
    intercepts = f"each {producer}"
    if design.specification.period is not None:
        intercepts += f" and each {design.specification.period}"
    note = (
        f"within gives {intercepts} an intercept (fixed effects), so it rests on those who move in or out, and not on "
        "lasting differences between producers."
    )
    if design.is_staggered:
        note += " It can mislead if the effect changes with time since joining."
    return note


def _estimand_note(design: Design, regression: Regression) -> str:
    effect = "average effect" if regression.interaction_means else "effect"
    outcome = design.outcome_in_words
    note = (
        f"The {effect} of {design.treatment_name} on {outcome}, controlling for the terms of the outcome's equations."
    )
    if design.specification.period is not None and design.specification.panel is None:
        note += f" Each {design.specification.period} has an intercept."
    if design.specification.weights is not None:
        note += f" Rows are weighted by {design.specification.weights}."
    if response.has_gaps(design):
        note += f" {response.NOTE}"
    return note


def _fixed_effects_note(design: Design, regression: Regression) -> str:
    if design.specification.period is None:
        return (
            "Each producer has an intercept. The model names no period, so only the formula's terms allow for a "
            "common trend."
        )
    note = (
        "Each producer and each period has an intercept, so ols is the two-way fixed-effects difference in differences."
    )
    if ((regression.exposure > 0) & (regression.exposure < 1)).any():
        note += " Joiners start at different times, so it can mislead if the effect changes with time since joining."
    return note


def _why_missing(design: Design, regression: Regression, ols: Coefficient, two_stage: Coefficient) -> str:
    """Why an estimate is missing, or "" if neither is."""
    if math.isnan(ols.value):
        return (
            "There is no linear estimate: the controls determine the treatment, or a term that it is interacted with "
            "varies in one group alone. Leave that term out."
        )
    if not design.instruments:
        return "There is no 2sls, because the treatment equation has no excluded instrument."
    if regression.fixed_effects and design.specification.period is None:
        return "There is no 2sls: the producers' intercepts absorb the instruments, unless the model names the periods."
    if math.isnan(two_stage.value):
        return (
            "There is no 2sls, because the instruments do not move the treatment at every value of the terms that it "
            "is interacted with. Use fewer interactions."
        )
    return ""


def _two_stage_note(design: Design, regression: Regression, clusters: Codes | None) -> str:
    strength = instrument_strength(design, clusters)
    assert strength is not None
    instruments = listing(design.instruments, write=str)
    if regression.fixed_effects:
        instruments += ", from the programme's start"
    note = f"2sls is the effect on those whom the instruments move ({instruments}). {strength.sentence}"
    if strength.weak:
        return f"{note} So 2sls leans towards ols, and its interval is unreliable."
    # Interactions spread the same strength over more instruments. That harms 2sls, but not the frontier's one probit.
    count = regression.instrument_count
    if strength.count > 1 and strength.statistic * strength.count / count < WEAK_F:
        return (
            f"{note} But with their interactions 2sls has {count} instruments in place of {strength.count}, which "
            "pulls it towards ols. The frontier does not use those interactions."
        )
    return note
