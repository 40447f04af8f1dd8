"""The tables of the treatment's probit, fitted alone: its coefficients, and its marginal effects and measures of fit.

For a marginal effect, a column of the data is moved as `analysis.column_changes` says, and the change in the
probability of joining is averaged over the choices. The errors come by the delta method, with the columns taken as
fixed.
"""

import math
from contextlib import suppress

import numpy as np
import pandas as pd
from scipy import special, stats

from bayes_sfa.analysis.column_changes import changes_of
from bayes_sfa.analysis.slopes import Mover, relation_notes, relations_to_follow, without_derived
from bayes_sfa.checks.data.first_stage import UNIDENTIFIED
from bayes_sfa.design.clusters import clusters_for
from bayes_sfa.design.data.codes import renumbered
from bayes_sfa.design.recipe import Design
from bayes_sfa.display import noted
from bayes_sfa.errors import Error, check_probability
from bayes_sfa.linear.choice import Choices, needs_sandwich
from bayes_sfa.linear.least_squares import combinations_of
from bayes_sfa.linear.probit import Probit, fit_probit, probit_of
from bayes_sfa.linear.small_sample import NORMAL, WALD_COLUMNS
from bayes_sfa.linear.wald import SingularCovarianceError, wald_statistic
from bayes_sfa.messages import Option
from bayes_sfa.numerics.types import Codes, Floats

#: An effect is not identified if it moves by this share of its size along a direction in which the likelihood is flat.
_DRIFT = 1e-4


def first_stage_table(design: Design, prob: float, clusters: Codes | None = None) -> pd.DataFrame:
    """The probit of the treatment, fitted alone. Its log-likelihood is in ``attrs``."""
    design.require_treatment("first-stage estimates")
    if needs_sandwich(design, clusters):
        choices = Choices.of(design.matrices, clusters)
        probit = choices.fitted()
        reference = choices.leverage(probit).reference(np.eye(len(choices.terms)))
    else:
        probit, reference = probit_of(design.matrices), NORMAL
    index = pd.Index([f"gamma[{term}]" for term in design.terms["gamma"]], name="parameter")
    table = reference.table(probit.coefficients, np.sqrt(np.diag(probit.covariance)), prob, index)
    table["instrument"] = design.is_instrument
    if probit.certain.any():
        table["note"] = np.where(probit.unidentified, UNIDENTIFIED, "")
    table.attrs["loglik"] = float(probit.loglik)
    return table


def probit_effect_table(design: Design, prob: float, clusters: Codes | None = None) -> pd.DataFrame:
    """A row for each change in a column of the probit, and then one for each measure of its fit."""
    design.require_treatment("effects on the probability of joining")
    check_probability("prob", prob)
    design, clusters = design.probit_alone, clusters_for(design.probit_alone, design, clusters)
    choices = Choices.of(design.matrices, clusters)
    varies = np.ptp(choices.terms, axis=1) > 0
    if not varies.any():
        raise Error(
            "The probit has only a constant, so it has no marginal effects. Add terms to ", Option("treatment"), "."
        )
    probit = fit_probit(choices.terms, choices.chosen, choices.weights)
    if probit.certain.all():
        raise Error(
            "The probit predicts every choice perfectly, so it has no marginal effects. Drop the term that does."
        )
    sandwich = needs_sandwich(design, clusters)
    root = _covariance_root(choices, probit, sandwich)

    columns = design.recipe.columns("gamma")
    relations = relations_to_follow(design, columns, columns)
    mover = Mover(design, relations, lambda matrices: matrices.selection[varies])
    units = design.matrices.units
    rows = units.first[units.weights[units.first] > 0]  # the row from which each choice has its terms
    shares = choices.weights / choices.weights.sum()

    def mean_and_gradient(moved: Floats, distance: Floats) -> Floats:
        terms = choices.terms.copy()
        terms[varies] = moved[:, rows]
        index, weights = probit.coefficients @ terms, shares / distance[rows]
        return np.r_[special.ndtr(index) @ weights, terms @ (stats.norm.pdf(index) * weights)]

    changes = {}
    for column in without_derived(columns, relations):
        for change in changes_of(mover, column):
            after, before = (mean_and_gradient(terms, change.distance) for terms in (change.after, change.before))
            changes[change.label] = after - before
    stacked = np.array(list(changes.values()))
    effects, gradients = stacked[:, 0], stacked[:, 1:]
    errors = np.linalg.norm(gradients @ root, axis=1)
    drifts = np.abs(gradients @ probit.flat_directions.T).max(axis=1, initial=0.0)
    effects[drifts > _DRIFT * np.hypot(effects, errors)] = np.nan
    errors[np.isnan(effects)] = np.nan

    reference = choices.leverage(probit).reference(gradients) if sandwich else NORMAL
    table = reference.table(effects, errors, prob, pd.Index(list(changes)))
    unit = "observations" if design.specification.panel is None else "producers"
    table = pd.concat([table, _measures_of_fit(choices, probit, root if sandwich else None, unit)])
    notes = [*_notes(design, choices, probit), *relation_notes(relations)]
    return noted(table.rename_axis("column"), notes)


def _covariance_root(choices: Choices, probit: Probit, sandwich: bool) -> Floats:
    """A root of the coefficients' covariance. Under separation it holds the redundant ones fixed."""
    kept, uncertain = ~probit.redundant, ~probit.certain
    clusters = None if choices.clusters is None else renumbered(choices.clusters[uncertain])
    rest = Choices(choices.terms[kept][:, uncertain], choices.chosen[uncertain], choices.weights[uncertain], clusters)
    covariance = (rest.fitted() if sandwich else fit_probit(rest.terms, rest.chosen)).covariance
    root = np.zeros((len(kept), kept.sum()))
    if np.isnan(covariance).any():
        return root + np.nan
    errors = np.sqrt(np.diag(covariance)).clip(1e-300)  # the terms' units may differ greatly
    values, vectors = np.linalg.eigh(covariance / np.outer(errors, errors))
    root[kept] = errors[:, None] * vectors * np.sqrt(np.where(values > 1e-13, values, 0.0))
    return root


def _measures_of_fit(choices: Choices, probit: Probit, sandwich: Floats | None, unit: str) -> pd.DataFrame:
    """They compare the probit with one whose index is constant. Given a `sandwich`, the test is Wald's."""
    constant = np.ones((1, len(choices.chosen)))
    weights_of_constant, (has_constant,) = combinations_of(choices.terms, constant)
    null = fit_probit(constant if has_constant else constant[:0], choices.chosen, choices.weights)
    degrees = len(choices.terms) - int(has_constant)
    if sandwich is None:
        test, statistic = "likelihood-ratio chi-square", max(2 * (probit.loglik - null.loglik), 0.0)
        pvalue = stats.chi2.sf(statistic, degrees)
    else:
        test, statistic, pvalue = "Wald chi-square", math.nan, math.nan
        contrasts = np.eye(len(choices.terms))
        if has_constant:  # which may be a full set of dummies, whose coefficients are equal under the null
            along = weights_of_constant[:, 0]
            pivot = np.argmax(np.abs(along) * np.linalg.norm(choices.terms, axis=1))
            contrasts[:, pivot] -= along / along[pivot]
            contrasts = np.delete(contrasts, pivot, axis=0)
        if probit.converged:
            with suppress(SingularCovarianceError):
                values, root = contrasts @ probit.coefficients, contrasts @ sandwich
                statistic = wald_statistic(values, root)
                pvalue = choices.leverage(probit).test(values, root, contrasts).pvalue
    is_right = (probit.coefficients @ choices.terms >= 0) == (choices.chosen == 1)
    measures = {
        unit: len(choices.chosen),
        "log-likelihood": probit.loglik,
        test: statistic,
        "df": degrees,
        "pseudo R²": 1 - probit.loglik / null.loglik,
        "share correctly classified": np.average(is_right, weights=choices.weights),
    }
    table = pd.DataFrame({"estimate": measures}).reindex(columns=[*WALD_COLUMNS, "pvalue"])
    table.loc[test, "pvalue"] = pvalue
    return table


def _notes(design: Design, choices: Choices, probit: Probit) -> list[str]:
    averaged = "the rows" if design.specification.panel is None else "the producers, in their first period"
    share = np.average(choices.chosen, weights=choices.weights)
    notes = [
        f"Average marginal effects on the probability of joining, over {averaged}, from the probit fitted alone by "
        "maximum likelihood. Each is for one unit of its column, or for the change that its row names.",
        "The chi-square tests all the slopes, and the pseudo R² is McFadden's. A choice is classified by whether its "
        f"probability reaches 0.5. Always guessing the commoner choice gets a share of {max(share, 1 - share):.3f}.",
    ]
    allowed = [] if choices.clusters is None else [f"{choices.clusters.max() + 1:,} clusters"]
    allowed += [] if design.specification.weights is None else ["the weights"]
    if allowed:
        notes.append(f"The errors and the test come from the sandwich, and allow for {' and '.join(allowed)}.")
    if choices.clusters is not None and choices.clusters.max() < len(choices.terms) - 1:
        notes.append("The clusters are too few to test all the slopes at once.")
    if probit.certain.any():
        notes.append(
            f"The probit predicts {probit.certain.sum():,} choices perfectly, and the errors take those as certain. An "
            "effect or a test that is left empty is not identified."
        )
    return notes
