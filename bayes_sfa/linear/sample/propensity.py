"""The propensity score: the probability of joining, from a weighted probit without the instruments.

Matching on an instrument would balance away the variation that identifies the effect. A panel has one choice for each
producer, made on the terms of its first period.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayes_sfa.design.data.columns import private_index
from bayes_sfa.design.recipe import Design
from bayes_sfa.errors import Error
from bayes_sfa.findings.attrs import Line
from bayes_sfa.linear.least_squares import with_constant
from bayes_sfa.linear.probit import fit_probit
from bayes_sfa.messages import Option
from bayes_sfa.numerics.types import Floats, Mask
from bayes_sfa.text import listing

_HOW_TO_MATCH = "To match on one, put it in the frontier or the inefficiency equation too. It is then no instrument."


def covariates_of(design: Design) -> Mask:
    """Which of the probit's terms are neither its intercept nor instruments."""
    columns = design.recipe.codings["gamma"].columns
    return np.array([bool(parts) and term not in design.instruments for term, parts in columns.items()], dtype=bool)


def require_covariates(design: Design, wanted: str) -> None:
    """Refuse a model with nothing on which to compare its two groups. `wanted` is a plural."""
    design.require_treatment(wanted)
    if covariates_of(design).any():
        return
    problem = f"There are no {wanted}, because "
    if not design.instruments:
        raise Error(problem, Option("treatment"), " has no covariates. Add those on which the two groups may differ.")
    raise Error(
        problem,
        Option("treatment"),
        f" has no covariates, only instruments ({listing(design.instruments, write=str)}): terms that the outcome's "
        f"equations leave out. {_HOW_TO_MATCH}",
    )


def instruments_note(instruments: tuple[str, ...] | list[str]) -> list[str]:
    """The note that names what was left out, if anything was."""
    if not instruments:
        return []
    names = listing(instruments, 8, write=str, last=" and ", more=" and {} more")
    return [f"Left out as {'instruments' if len(instruments) > 1 else 'an instrument'}: {names}."]


def scores_of_choices(design: Design) -> tuple[Floats, Mask]:
    """Each unit's score, and whether the covariates predict its choice perfectly, so that the score is 0 or 1.

    A unit without weight has a score too, though it does not count in the probit.
    """
    require_covariates(design, "propensity scores")
    choices = design.matrices.choices
    weights = choices.units.weights
    counted = weights > 0
    terms = with_constant(choices.selection[covariates_of(design)], counted)
    probit = fit_probit(terms[:, counted], choices.treated[counted], weights[counted])
    certain = np.zeros(len(weights), dtype=bool)
    certain[counted] = probit.certain
    return np.where(certain, choices.treated, ndtr(probit.coefficients @ terms)), certain


def propensity_series(design: Design) -> pd.Series:
    """Each row's score, with notes in its attrs."""
    scores, certain = scores_of_choices(design)
    notes = instruments_note(design.instruments)
    if certain.any():
        notes.append(
            f"The covariates predict the choice perfectly in {certain.sum():,} of {len(certain):,} "
            f"{design.unit_name}s. Their scores are 0 or 1, and they have no counterpart in the other group."
        )
    order = np.argsort(design.every_row)
    index = private_index(design.data.index[design.every_row[order]])
    series = pd.Series(scores[design.matrices.every_row.units.codes[order]], index, name="propensity")
    if notes:
        series.attrs["notes"] = tuple(map(Line.of, notes))
    return series
