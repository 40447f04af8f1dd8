"""Simulating a new treatment and outcome for a model's own rows, at known parameters."""

import re
from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_sfa.design.data.columns import private_copy
from bayes_sfa.design.formula.solving import can_solve, solve
from bayes_sfa.design.recipe import Design
from bayes_sfa.display import SimulatedData
from bayes_sfa.errors import Error
from bayes_sfa.linear.probit import error_given_choice
from bayes_sfa.model.arrays import Arrays
from bayes_sfa.model.description import Model
from bayes_sfa.model.random_effects import with_new_intercepts
from bayes_sfa.numerics.types import Floats, Mask
from bayes_sfa.seeds import generator


def label_simulated(frame: pd.DataFrame, inefficiency: Floats, params: pd.Series) -> pd.DataFrame:
    """Add the truth to a simulated frame, and mark it in two ways: attrs are lost in a CSV file, a column is not."""
    labelled = frame.assign(true_inefficiency=inefficiency, true_efficiency=np.exp(-inefficiency), simulated=True)
    labelled = SimulatedData(labelled)  # a plain frame would lose the mark when it is joined to another
    labelled.attrs = {"simulated": True, "true_params": {label: float(value) for label, value in params.items()}}
    return labelled


def simulate_arrays(
    model: Model, theta: Floats, rng: np.random.Generator, *, new_inputs: bool = True
) -> tuple[Arrays, Floats]:
    """Draw a treatment and an outcome for each row at one `theta`. Return the new arrays and the true U.

    The groups' intercepts are drawn too, unless `theta` is a state. So are the residuals of any chosen inputs, if
    `new_inputs`. Where some rows count only for their choices, the others were picked by theirs. Each then keeps its
    treatment and its inputs, and its outcome is drawn given those.
    """
    arrays = model.arrays
    units = arrays.units
    if len(theta) == arrays.layout.size:
        theta = with_new_intercepts(arrays.random_effects, theta, rng)
    normals = rng.standard_normal((arrays.law.normals, len(arrays.outcome)))
    normals[:3] = units.shared(normals[:3])
    eta, noise, *others = normals
    if arrays.choice_only is not None:
        eta = error_given_choice(arrays.chosen, arrays.rows(theta)["index"], eta)
    else:
        if arrays.equations and new_inputs:
            arrays = _with_new_inputs(model, theta, rng)
        if model.design.treatment_name is not None:
            arrays = _with_choices(model.design, arrays, theta, arrays.rows(theta)["index"] + eta >= 0)
    # The rows are mirrored on a cost frontier, and so is the noise that they give.
    noise, inefficiency = arrays.law.errors(arrays.rows(theta), eta, arrays.sign * noise, *others)
    outcome = arrays.location_at(theta) + arrays.sign * noise - arrays.sign * inefficiency
    return replace(arrays, outcome=outcome), inefficiency


def _with_new_inputs(model: Model, theta: Floats, rng: np.random.Generator) -> Arrays:
    """Draw the chosen inputs, with the treatment as it is."""
    arrays, equations = model.arrays, model.arrays.equations
    root = equations.matrix_root(theta)
    if np.isnan(root).any():
        raise Error("The values of rho_input are not those of a correlation matrix. Bring them nearer to zero.")
    means = np.array([theta[span] @ arrays.terms[span] for span in equations.coefficients])
    moved = model.design.with_inputs(means + root @ rng.standard_normal(means.shape), arrays.treated)
    return arrays.with_data(moved)


def _with_choices(design: Design, arrays: Arrays, theta: Floats, joined: Mask) -> Arrays:
    """The arrays in which these rows' producers have joined. Any chosen inputs follow, and keep their residuals."""
    on_offer, units = offered(arrays), arrays.units
    treated = (joined & on_offer).astype(float)
    design = design.starting_in(on_offer)
    if design.inputs_respond or not np.array_equal(arrays.inputs, design.matrices.inputs):
        input_terms, spans = design.input_terms_under(treated), arrays.equations.coefficients
        shifts = [theta[span] @ (input_terms[span] - arrays.terms[span]) for span in spans]
        moved = design.with_inputs(arrays.inputs + shifts, treated)
        moved.matrix("pi")[:] = input_terms[moved.blocks["pi"]]
        arrays = arrays.with_data(moved)
    else:
        terms = np.where(treated, design.counterfactual(1).terms, design.counterfactual(0).terms)
        arrays = replace(arrays, treated=treated, terms=terms)
    if units.joined is None:
        return arrays
    return replace(arrays, units=replace(units, joined=np.sign(units.by_unit(treated))[units.codes]))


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
    if design.before_matching is not None:
        raise Error(
            "A matched model has no frontier for the rows that it left out. Simulate from the model before matching, "
            "and match again."
        )
    theta = layout.vector(params, simulating=True)
    # Spawn a separate stream, so that covariates simulated from the same seed do not reappear as the errors.
    (rng,) = generator(random_seed).spawn(1)
    with np.errstate(over="ignore", invalid="ignore"):
        arrays, inefficiency = simulate_arrays(model, theta, rng)
    if not np.isfinite(arrays.outcome).all():
        raise Error("These parameters make the simulated outcome overflow. Check the delta and kappa coefficients.")
    frame = private_copy(design.data)
    original_names = frame.columns
    frame.columns = frame.columns.map(str)  # a formula knows a column by its text
    frame = _with_simulated_columns(design, frame.iloc[design.kept].copy(), arrays)
    if len(design.choice_only):
        others = private_copy(design.data).iloc[design.choice_only].set_axis(frame.columns, axis=1)
        order = np.argsort(design.every_row)
        frame = pd.concat([frame, others.assign(**{_outcome_column(design): np.nan})]).iloc[order]
        inefficiency = np.append(inefficiency, np.full(len(others), np.nan))[order]
    truth = pd.Series(theta, index=layout.labels)[layout.free]
    simulated = label_simulated(frame.set_axis(original_names, axis=1), inefficiency, truth)
    # What describes the columns still holds, but the title and the notes are the real data's.
    for key in ("coded_one", "variable_labels", "labels"):
        if key in design.data.attrs:
            simulated.attrs[key] = deepcopy(design.data.attrs[key])
    return simulated


def _with_simulated_columns(design: Design, frame: pd.DataFrame, arrays: Arrays) -> pd.DataFrame:
    """Write the treatment, the chosen inputs, the columns that were computed from those, and the outcome."""
    changes, relations = design.columns_for(arrays.inputs, arrays.treated)
    after = design.followed(changes, relations, *design.outcome_columns)
    for name in (*changes, *(relation.column for relation in relations)):
        if name == design.treatment_name:
            if not np.array_equal(design.matrices.treated, arrays.treated):
                frame[name] = _recoded(frame[name], design.matrices.treated, arrays.treated)
        else:
            frame[name] = after.rows.numbers(name)
    column, expression = _outcome_column(design), design.recipe.outcome.expression
    values = solve(expression, column, arrays.outcome, after)
    after.rows.columns[column] = pd.Series(values)
    with suppress(Error):
        if np.allclose(after.numbers(expression), arrays.outcome, rtol=1e-9, atol=1e-9):
            return frame.assign(**{column: values})
    raise _cannot_write(design)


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


def _outcome_column(design: Design) -> str:
    """The first column that only the outcome reads, and for which it can be solved."""
    regressors, expression = design.recipe.columns(*design.terms), design.recipe.outcome.expression
    columns = [name for name in design.outcome_columns if name not in regressors and can_solve(expression, name)]
    # A refit would centre the new column afresh.
    if not columns or re.search(r"\b(center|scale|standardize)\(", design.outcome_name):
        raise _cannot_write(design)
    return columns[0]


def _cannot_write(design: Design) -> Error:
    return Error(
        f"Cannot write the simulated {design.outcome_name} back into the data: no value of one column gives it in "
        "every row while the regressors stay as they are. Compute the outcome as a column of its own, and put that "
        "column on the left of the formula."
    )
