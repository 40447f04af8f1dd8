"""Simulating a new treatment and outcome for a model's own rows, at known parameters."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_sfa.design.data.columns import private_copy
from bayes_sfa.design.recipe import Design
from bayes_sfa.errors import Error
from bayes_sfa.model.arrays import Arrays
from bayes_sfa.model.description import Model
from bayes_sfa.model.random_effects import with_new_intercepts
from bayes_sfa.numerics.types import Floats, Mask
from bayes_sfa.seeds import generator

#: The outcome can be written back when it is ``a + b * f(column)`` for one of these (f, inverse of f). The row's own
#: a and b cover log10(y), log(cost / price), y / 1000 and the like.
_LINKS: tuple[tuple[Callable[[Floats], Floats], Callable[[Floats], Floats]], ...] = (
    (np.positive, np.positive),
    (np.log, np.exp),
    (np.log1p, np.expm1),
    (np.arcsinh, np.sinh),
    (np.sqrt, np.square),
)


def label_simulated(frame: pd.DataFrame, inefficiency: Floats, params: pd.Series) -> pd.DataFrame:
    """Add the truth to a simulated frame, and mark it in two ways: attrs are lost in a CSV file, a column is not."""
    labelled = frame.assign(true_inefficiency=inefficiency, true_efficiency=np.exp(-inefficiency), simulated=True)
    labelled.attrs = {"simulated": True, "true_params": {label: float(value) for label, value in params.items()}}
    return labelled


def simulate_arrays(model: Model, theta: Floats, rng: np.random.Generator) -> tuple[Arrays, Floats]:
    """Draw a treatment and an outcome for each row at one `theta`. Return the new arrays and the true U.

    The groups' intercepts are drawn too, unless `theta` is a state.
    """
    arrays = model.arrays
    units = arrays.units
    if len(theta) == arrays.layout.size:
        theta = with_new_intercepts(arrays.random_effects, theta, rng)
    normals = rng.standard_normal((arrays.law.normals, len(arrays.outcome)))
    normals[:3] = units.shared(normals[:3])
    eta, noise, *others = normals
    if model.design.treatment_name is not None:
        joined = arrays.rows(theta)["index"] + eta >= 0
        on_offer = offered(arrays)
        treated = joined & on_offer
        terms = np.where(treated, model.design.all_joining(on_offer).terms, model.design.counterfactual(0).terms)
        arrays = replace(arrays, treated=treated, terms=terms)
        if units.joined is not None:
            ever_treated = np.sign(units.by_unit(arrays.treated))[units.codes]
            arrays = replace(arrays, units=replace(units, joined=ever_treated))
    # The rows are mirrored on a cost frontier, and so is the noise that they give.
    noise, inefficiency = arrays.law.errors(arrays.rows(theta), eta, arrays.sign * noise, *others)
    outcome = arrays.location_at(theta) + arrays.sign * noise - arrays.sign * inefficiency
    return replace(arrays, outcome=outcome), inefficiency


def offered(arrays: Arrays) -> Mask:
    """The rows that are treated if their producer joins.

    A producer that joined in the data keeps its own start. Any other starts in the first period in which at least half
    of those that joined are treated. Without `period`, a producer's rows are taken to be in order.
    """
    units = arrays.units
    members = arrays.chosen == 1
    if units.producers is None or arrays.treated[members].all():
        return np.ones(len(members), dtype=bool)
    periods = np.argsort(units.order) - units.starts[units.codes] if units.periods is None else units.periods
    treated = np.bincount(periods, arrays.treated)
    started = (treated > 0) & (2 * treated >= np.bincount(periods, members))
    return np.where(members, arrays.treated == 1, np.logical_or.accumulate(started)[periods])


def simulate_frame(model: Model, params: Mapping[str, float] | pd.Series, random_seed: int | None) -> pd.DataFrame:
    """Return the rows that the model uses, with a simulated treatment and outcome in the data's own coding."""
    design, layout = model.design, model.layout
    theta = layout.vector(params, simulating=True)
    # Spawn a separate stream, so that covariates simulated from the same seed do not reappear as the errors.
    (rng,) = generator(random_seed).spawn(1)
    with np.errstate(over="ignore", invalid="ignore"):
        arrays, inefficiency = simulate_arrays(model, theta, rng)
    if not np.isfinite(arrays.outcome).all():
        raise Error("These parameters make the simulated outcome overflow. Check the delta and kappa coefficients.")
    frame = private_copy(design.data.iloc[design.kept])
    original_names = frame.columns
    frame.columns = frame.columns.map(str)  # a formula knows a column by its text
    frame = _with_outcome(design, frame, arrays.outcome)
    if design.treatment_name is not None:
        frame[design.treatment_name] = _recoded(frame[design.treatment_name], design.matrices.treated, arrays.treated)
        # Columns that were found to be computed from the treatment, such as interactions, are computed again.
        moved = design.followed({design.treatment_name: arrays.treated}, design.generated).rows
        frame = frame.assign(**{relation.column: moved.numbers(relation.column) for relation in design.generated})
    truth = pd.Series(theta, index=layout.labels)[layout.free]
    simulated = label_simulated(frame.set_axis(original_names, axis=1), inefficiency, truth)
    # What describes the columns still holds, but the title and the notes are the real data's.
    for key in ("coded_one", "variable_labels", "labels"):
        if key in frame.attrs:
            simulated.attrs[key] = frame.attrs[key]
    return simulated


def _recoded(column: pd.Series, before: Floats, after: Floats) -> pd.api.extensions.ExtensionArray:
    """Write a new treatment in the column's own values. A row that changes arm takes that arm's commonest value.

    Each of an arm's values is kept in at least one row if the arm has rows enough, because ``treated=`` may name it.
    """
    codes = pd.factorize(column)[0]
    donors = np.arange(len(column))  # the row whose old value each row takes
    for arm in (0, 1):
        commonest = np.bincount(codes[before == arm]).argmax()
        donors[(after == arm) & (before != arm)] = np.argmax(codes == commonest)
        members = np.flatnonzero(after == arm)
        for lost in np.setdiff1d(codes[before == arm], codes[donors[members]]):
            held = codes[donors[members]]
            spare = members[np.bincount(held)[held] > 1]
            if len(spare):
                donors[spare[0]] = np.argmax(codes == lost)
    return column.array.take(donors)


def _with_outcome(design: Design, frame: pd.DataFrame, outcome: Floats) -> pd.DataFrame:
    """Return the frame with one column rewritten so that the formula's left side equals `outcome`."""
    for column in _writable_columns(design):
        start = frame[column].to_numpy(dtype=float)
        probe = 2 * np.abs(start) + 1
        at_start, at_probe = design.matrices.outcome, _left_side(design, frame, column, probe)
        for link, inverse in _LINKS:
            with np.errstate(all="ignore"):
                slope = (at_probe - at_start) / (link(probe) - link(start))
                values = inverse(link(start) + (outcome - at_start) / slope)
            if np.allclose(_left_side(design, frame, column, values), outcome, rtol=1e-9, atol=1e-9):
                frame[column] = values
                return frame
    raise Error(
        f"Cannot write the simulated {design.outcome_name} back into the data: no value of one column gives it in "
        "every row while the regressors stay as they are. Compute the outcome as a column of its own, and put that "
        "column on the left of the formula."
    )


def _writable_columns(design: Design) -> list[str]:
    """The columns that only the outcome reads, from left to right."""
    if re.search(r"\b(center|scale|standardize)\(", design.outcome_name):
        return []  # a refit would centre the new column afresh
    return [column for column in design.outcome_columns if column not in design.recipe.columns(*design.terms)]


def _left_side(design: Design, frame: pd.DataFrame, column: str, values: Floats) -> Floats:
    """Evaluate the formula's left side with one column replaced; NaN where the model would refuse those rows."""
    trial = frame.copy()
    trial[column] = values
    try:
        return design.for_rows(trial).matrices.outcome
    except Error:
        return np.full(len(frame), np.nan)
