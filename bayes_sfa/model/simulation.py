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
from bayes_sfa.model.intercepts import group_intercepts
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
    arrays, units, groups = model.arrays, model.arrays.units, model.design.labels.groups
    if groups is not None and len(theta) == arrays.layout.size:
        theta = np.append(theta, group_intercepts(arrays.layout, theta, rng.standard_normal((len(groups), 2))))
    normals = rng.standard_normal((arrays.law.normals, len(arrays.outcome)))
    normals[:3] = units.shared(normals[:3])
    eta, noise, *others = normals
    if model.design.treatment_name is not None:
        joined = arrays.rows(theta)["index"] + eta >= 0
        arrays = model.choosing(joined & offered(arrays))
        if units.joined is not None:
            seen = np.sign(units.by_unit(arrays.treated))[units.codes]
            arrays = replace(arrays, units=replace(units, joined=seen))
    # The rows are mirrored on a cost frontier, and so is the noise that they give.
    noise, inefficiency = arrays.law.errors(arrays.rows(theta), eta, arrays.sign * noise, *others)
    outcome = arrays.frontier_at(theta) + arrays.sign * noise - arrays.sign * inefficiency
    return replace(arrays, outcome=outcome), inefficiency


def offered(arrays: Arrays) -> Mask:
    """The rows that are treated if their producer joins.

    A producer that did join keeps its own start. Any other starts when half of those have. Without `period`, a
    producer's rows are taken to be in order.
    """
    units, members = arrays.units, arrays.chosen == 1
    if units.producers is None or arrays.treated[members].all():
        return np.ones(len(members), dtype=bool)
    periods = np.argsort(units.order) - units.starts[units.codes] if units.periods is None else units.periods
    begun = np.bincount(periods, members * (2 * arrays.treated - 1) + 1e-9 * arrays.treated) > 0
    return np.where(members, arrays.treated == 1, np.logical_or.accumulate(begun)[periods])


def simulate_frame(model: Model, params: Mapping[str, float] | pd.Series, random_seed: int | None) -> pd.DataFrame:
    """Return the rows that the model uses, with a simulated treatment and outcome in the data's own coding."""
    design, layout = model.design, model.layout
    theta = layout.vector(params, simulating=True)
    # A stream of its own: covariates that were simulated from the same seed must not come back as the errors.
    (rng,) = generator(random_seed).spawn(1)
    with np.errstate(over="ignore", invalid="ignore"):
        arrays, inefficiency = simulate_arrays(model, theta, rng)
    if not np.isfinite(arrays.outcome).all():
        raise Error("These parameters make the simulated outcome overflow. Check the delta and kappa coefficients.")
    frame = private_copy(design.data.iloc[design.kept])
    labels, frame.columns = frame.columns, frame.columns.map(str)  # a formula knows a column by its text
    if design.treatment_name is not None:
        frame[design.treatment_name] = _recoded(frame[design.treatment_name], design.matrices.treated, arrays.treated)
        moved = design.followed({design.treatment_name: arrays.treated}, design.generated).rows
        frame = frame.assign(**{each.column: moved.numbers(each.column) for each in design.generated})
    truth = pd.Series(theta, index=layout.labels)[layout.free]
    simulated = label_simulated(
        _with_outcome(design, frame, arrays.outcome).set_axis(labels, axis=1), inefficiency, truth
    )
    # What describes the columns still holds, but the title and the notes are the real data's.
    simulated.attrs |= {x: frame.attrs[x] for x in ("coded_one", "variable_labels", "labels") if x in frame.attrs}
    return simulated


def _recoded(column: pd.Series, before: Floats, after: Floats) -> pd.api.extensions.ExtensionArray:
    """Write a treatment in the column's own values. A row that changes group takes that group's commonest value.

    Every value stays in some row if the group has enough of them, because treated= may name each.
    """
    codes = pd.factorize(column)[0]
    donors = np.arange(len(column))
    for group in (0, 1):
        commonest = np.bincount(codes[before == group]).argmax()
        donors[(after == group) & (before != group)] = np.argmax(codes == commonest)
        members = np.flatnonzero(after == group)
        for lost in np.setdiff1d(codes[before == group], codes[donors[members]]):
            held = codes[donors[members]]
            if len(spare := members[np.bincount(held)[held] > 1]):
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
