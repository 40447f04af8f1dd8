"""The treatment's effect in each period since joining, with the leads before it.

The effects are the model's own, averaged over the treated rows with each length of exposure. A model cannot show
leads, since it assumes that they are zero, so they come from a linear regression on the untreated rows. Both are
measured from the joiners' mean position before they joined, so a drift that runs through the leads runs on into the
effects.
"""

import numpy as np
import pandas as pd
from scipy import special

from bayes_sfa.analysis.effects import effect_values
from bayes_sfa.analysis.groups import Groups
from bayes_sfa.checks.data.staggering import has_exposure, with_exposure
from bayes_sfa.design.data.joining import HOW_TO_TELL
from bayes_sfa.design.recipe import Design
from bayes_sfa.display import noted
from bayes_sfa.errors import Error, check_choice, check_probability
from bayes_sfa.inference.fit import COLUMNS, Fit
from bayes_sfa.linear.imputation import Imputation
from bayes_sfa.linear.leads import FEWEST_CLUSTERS, estimate_leads, pvalue_before_joining
from bayes_sfa.linear.regression import clusters_of
from bayes_sfa.linear.small_sample import Reference
from bayes_sfa.messages import Message, Text
from bayes_sfa.numerics.types import Codes, Floats
from bayes_sfa.text import p_clause

_INDEX = "since_joining"


def event_table(fit: Fit, of: str, prob: float, clusters: Codes | None = None) -> pd.DataFrame:
    """The leads and the effects. `clusters` has each row's, if the fit's standard errors are clustered."""
    design = fit.design
    design.require_both_arms("periods since joining")
    check_probability("prob", prob)
    if design.joining is None:
        raise Error("An event study needs to know when each producer joined. ", HOW_TO_TELL)
    clusters, errors_in_words = clusters_of(design, clusters)
    assert clusters is not None
    outcome = design.outcome_in_words

    notes: list[Text]
    if has_exposure(design):
        table = _effects(fit, of, prob)
        subject = outcome if of == "output" else f"{of}, in a model of {outcome}"
        notes = [f"From 0, the period of joining, each row is the model's effect on {subject}, among its treated rows."]
    else:
        table = _imputed_effects(fit, of, prob, clusters)
        notes = [
            f"The model has no effect for each period since joining. So from 0, the period of joining, each row is the "
            f"linear imputation estimate of the effect on {outcome}, with errors {errors_in_words}."
        ]
    if of != "output":
        return noted(table, [*notes, "Only the effect on the outcome has leads."])

    leads = estimate_leads(design, clusters)
    if leads is None:
        why = (
            f"There are no leads. They need two periods before joining, each with joiners in {FEWEST_CLUSTERS} "
            "clusters, and formulas that give joiners no path of their own."
        )
        return noted(table, [*notes, why])
    before = _linear_rows(fit, leads.elapsed, leads.rows, leads.values, leads.errors, prob, leads.reference)
    table = pd.concat([before, table])
    notes.append(
        "Before 0, each row is the joiners' lead over the others, less its mean before joining. It comes from least "
        f"squares on the untreated rows, with errors {errors_in_words}."
    )
    pvalue = pvalue_before_joining(design, clusters)
    if pvalue is not None:
        table.attrs["pvalue"] = pvalue
        notes.append(f"The test that no cohort drifts or dips before joining has {p_clause(pvalue)}.")
    return noted(table, notes)


def _effects(fit: Fit, of: str, prob: float) -> pd.DataFrame:
    groups = _by_length(fit.design)
    values = effect_values(fit, groups)
    del values["mean_efficiency"]
    check_choice("of", of, values)
    table = fit.table(values[of], groups.labels, prob)
    table.insert(0, "rows", groups.sizes)
    return table


def _by_length(design: Design) -> Groups:
    """The treated rows that count, by their periods since joining."""
    assert design.joining is not None
    units, elapsed = design.matrices.units, design.joining.elapsed
    treated = (design.matrices.treated == 1) & (units.weights > 0)
    lengths = np.unique(elapsed[treated])
    return Groups(pd.Index(lengths, name=_INDEX), np.where(treated, np.searchsorted(lengths, elapsed), -1), units)


def _imputed_effects(fit: Fit, of: str, prob: float, clusters: Codes) -> pd.DataFrame:
    """The effects for a model that holds them constant, whose own would say nothing of their path."""
    design = fit.design
    assert design.joining is not None
    remedy = Message("Give it one, as in ", with_exposure(design), ".")
    if of != "output":
        raise Error(f"The model has no effect for each period since joining, so it cannot follow {of!r}. ", remedy)
    imputation, elapsed = Imputation(design), design.joining.elapsed
    lengths, rows = np.unique(elapsed[imputation.imputed], return_counts=True)
    if not len(lengths):
        raise Error(
            "An event study needs joiners who are seen both before and after they join, and there are none. Code the "
            "treatment 0 in a joiner's rows before it joined."
        )
    estimates = [imputation.estimate(clusters, elapsed == length) for length in lengths]
    values, errors = np.array([[estimate.value, estimate.error] for estimate in estimates]).T
    # A mean over a handful of clusters leaves next to no residuals, and so has no error to speak of.
    counts = np.array([len(np.unique(clusters[imputation.imputed & (elapsed == length)])) for length in lengths])
    errors[counts < FEWEST_CLUSTERS] = np.nan
    reference = Reference(*np.array([estimate.reference() for estimate in estimates]).T)
    return _linear_rows(fit, lengths, rows, values, errors, prob, reference)


def _linear_rows(
    fit: Fit, elapsed: Codes, rows: Codes, values: Floats, errors: Floats, prob: float, reference: Reference
) -> pd.DataFrame:
    """A regression's estimates in the fit's columns. For a posterior, they are read as under a flat prior."""
    table = pd.DataFrame(reference.interval(values, errors, prob).T, pd.Index(elapsed, name=_INDEX), COLUMNS)
    table.insert(0, "rows", rows)
    if fit.sign_column == "pvalue":
        return table.assign(pvalue=reference.pvalues(values, errors))
    return table.assign(**{fit.sign_column: special.stdtr(reference.degrees, values / (errors * reference.scale))})
