"""Growth in total factor productivity, and its parts: the generalised Malmquist index of Orea (2002).

Each part is a change in logs from one of a producer's rows to its next, and a gain is positive on either kind of
frontier. `technical` is the frontier's shift, and `efficiency` is the fall in U. With e the frontier's elasticities in
the quantities x opposite the outcome, which are a production frontier's inputs or a cost frontier's outputs,

    scale = ± Σ ½ (w + w') Δ log x,    w = e - e / Σ e

where w and w' belong to the two rows. Their sum, `total`, is the growth of output less that of input, each a Törnqvist
index weighted by elasticities, without the noise.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse

from bayes_sfa.analysis.efficiency.ordering import MAX_CELLS
from bayes_sfa.analysis.groups import By, Groups
from bayes_sfa.analysis.slopes import without_derived
from bayes_sfa.analysis.technology.changes import Averages, Changes, averages_of, panel_changes
from bayes_sfa.analysis.technology.elasticities import Names, may_hold_logs, roles_of
from bayes_sfa.analysis.technology.inputs import Technology
from bayes_sfa.analysis.technology.shifts import products_with_period, shifts_of_terms, time_columns, varies_within
from bayes_sfa.design.data.units import Span
from bayes_sfa.design.generated.relations import Relation
from bayes_sfa.design.recipe import Design
from bayes_sfa.display import noted
from bayes_sfa.errors import DataWarning, Error, check_probability, suggestion
from bayes_sfa.findings import Finding
from bayes_sfa.findings.kinds import of_analysis
from bayes_sfa.inference.draws import Draws
from bayes_sfa.inference.fit import COLUMNS, Fit, RowBlock
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.linear.small_sample import Reference
from bayes_sfa.messages import Call, Message, Option, Text
from bayes_sfa.numerics.types import Codes, Floats
from bayes_sfa.text import joined

PARTS = ("technical", "efficiency", "scale", "total")

#: The draws of inefficiency at an estimate. The standard deviation that they give is good to 4%.
_DRAWS_AT_ESTIMATE = 400
_LEAST_DRAWS = 200
#: Elasticities that add up to less than this cannot be made into shares.
_LEAST_SUM = 0.05
#: A rate below this is rounding error, where the model allows no change.
_ZERO = 1e-10


@dataclass(frozen=True)
class _Scale:
    """The quantities opposite the outcome: the `slopes` of the terms and of the outcome in each, and its `growth`."""

    technology: Technology
    slopes: Floats  # (quantities, terms + 1, rows)
    growth: Floats  # (quantities, changes)

    def elasticities(self, beta: Floats, rows: Span) -> Floats:
        """Their elasticities, with shape (quantities, values, rows)."""
        slopes = self.slopes[:, :, rows]
        return beta @ slopes[:, :-1] - slopes[:, -1:]

    def weights(self, beta: Floats, rows: Span) -> Floats:
        """What growth in each of them adds to productivity, with the same shape."""
        elasticities = self.elasticities(beta, rows)
        total = elasticities.sum(axis=0)
        shares = elasticities / np.where(total == 0, np.inf, total) if len(elasticities) > 1 else 1.0
        return self.technology.design.matrices.sign * (elasticities - self.technology.scale.sign * shares)


def productivity_table(
    fit: Fit, inputs: Names, outputs: Names, logged: bool, technical: Names, by: By, prob: float
) -> pd.DataFrame:
    """The rates of growth of productivity and of its parts, in each group of `by`."""
    check_probability("prob", prob)
    design = fit.design
    changes = panel_changes(design)
    averages = averages_of(fit.model, changes, by)
    technology = Technology(design)
    quantities, moving, relations = _columns(technology, inputs, outputs, logged, technical)
    mover = technology.mover(relations)
    growth = changes.of(np.array([technology.logs(name) for name in quantities]))
    slopes = np.array([technology.slopes(mover, name) for name in quantities])
    scale = _Scale(technology, slopes, np.nan_to_num(growth))

    if isinstance(fit, Draws) and len(fit.values) * len(PARTS) * len(averages.labels) > MAX_CELLS:
        fit = fit.thinned(max(MAX_CELLS // (len(PARTS) * len(averages.labels)), _LEAST_DRAWS))
    shifts = design.matrices.sign * shifts_of_terms(design, changes, moving, relations)
    rates = {
        "technical": _technical_change(fit, shifts, changes, averages),
        "efficiency": _efficiency_change(fit, changes, averages),
        "scale": _scale_change(fit, scale, changes, averages),
    }
    rates = {name: np.where(np.abs(values).max(axis=0) < _ZERO, 0.0, values) for name, values in rates.items()}
    rates["total"] = np.sum(list(rates.values()), axis=0)
    groups = Groups(averages.labels, np.empty(0, dtype=np.intp), design.matrices.units)
    table = groups.table(fit, rates, "component", prob, grouped=by is not None)
    if isinstance(fit, Point) and rates["efficiency"].any():
        reference = fit.reference_of(np.stack(list(rates.values()), axis=-1).reshape(len(fit.values), -1))
        _add_own_uncertainty(table, fit, reference, changes, averages, prob)
    is_fixed = ~np.stack(list(rates.values()), axis=-1).any(axis=0).ravel()
    table.loc[is_fixed, fit.sign_column] = np.nan

    notes: list[Text | Finding] = [f"Growth in logs {changes.per}, so 0.01 is about 1%. A gain is positive."]
    notes.append(_column_note(technology, changes, quantities, moving, relations))
    notes += _assumption_notes(rates["efficiency"], int(np.isnan(growth).any(axis=0).sum()), averages.left_out)
    for finding in _irregular_scale(fit, scale, changes, quantities):
        finding.warn(DataWarning)
        notes.append(finding)
    return noted(table, notes)


def _columns(
    technology: Technology, inputs: Names, outputs: Names, logged: bool, technical: Names
) -> tuple[list[str], list[str], list[Relation]]:
    """The quantities opposite the outcome, the columns of technical change, and how others follow from those."""
    design = technology.design
    if technology.gives_output:
        side, named, example = "inputs", inputs, Call("productivity", inputs=["ln_land", "ln_labor"], logged=True)
    else:
        side, named, example = "outputs", outputs, Call("productivity", outputs=["ln_output"], logged=True)
    unnamed = Error(f"The effect of scale needs the frontier's {side}. Name their columns in ", Option(side), ".")
    if named is None and not technology.gives_output and not technology.own_side:  # nothing tells them from prices
        raise unnamed
    roles = roles_of(technology, inputs, outputs, logged, side, example)
    if roles.beside:
        raise Error(
            f"Productivity needs a distance function in ratios, and {joined(roles.beside)} is in no ratio to the "
            "outcome. Write the ratio in the formula, as in log(milk) ~ log(meat / milk) + log(land)."
        )
    relations = roles.relations + products_with_period(technology, roles.columns, roles.relations)
    if technical is None:
        moving = time_columns(technology, [*roles.columns, *may_hold_logs(technology)], relations)
        moving = [name for name in moving if named is None or name not in roles.opposite]
        for relation in relations[len(roles.relations) :]:
            moving += [name for name in relation.parents if name == design.specification.period and name not in moving]
        if design.responds("beta"):
            moving = list(dict.fromkeys([*moving, str(design.treatment_name)]))
    else:
        moving = _checked_technical(design, technical, [] if named is None else roles.opposite)
    quantities = [name for name in without_derived(roles.opposite, relations) if name not in moving]
    if not quantities:
        raise unnamed
    if ratio := technology.ratio_among(quantities):
        raise Error(ratio.message)
    # Any column that is the same for everyone in a period may look like a function of any other.
    periods = design.matrices.units.periods
    relations = [found for found in relations if found.weights or varies_within(design, found.column, periods)]
    return quantities, moving, relations


def _checked_technical(design: Design, names: str | Sequence[str], quantities: list[str]) -> list[str]:
    listed = [str(names)] if isinstance(names, str) or not isinstance(names, Iterable) else list(names)
    columns = design.recipe.columns("beta")
    for name in listed:
        if name not in columns:
            raise Error(
                Option("technical"),
                f" names {name!r}, which is not a column that the frontier uses. Give the column's own name, such as "
                f"'year' for C(year).{suggestion(name, columns)}",
            )
        if name in quantities:
            raise Error(Option("technical"), f" names {name!r}, whose growth is already part of scale. Leave it out.")
    return listed


def _technical_change(fit: Fit, shifts: Floats, changes: Changes, averages: Averages) -> Floats:
    """Each group's rate of shift in its frontier, with shape (values, groups), from the terms' (terms, changes)."""
    if len(fit.layout.frontiers) == 1:
        return fit.values[:, fit.layout.beta] @ (shifts @ averages.weights)
    later_rows = _on_rows(changes.later, len(fit.design.kept))
    by_row = shifts @ later_rows.T

    def in_own_class(block: RowBlock) -> Floats:
        return block.over_classes(lambda beta: beta @ by_row[:, block.rows])[None]

    return _weighted_sums(fit, in_own_class, [later_rows @ averages.weights])


def _efficiency_change(fit: Fit, changes: Changes, averages: Averages) -> Floats:
    """Each group's rate of fall in U, with shape (values, groups)."""
    count = len(fit.design.kept)
    weights = _on_rows(changes.earlier, count) @ averages.weights - _on_rows(changes.later, count) @ averages.weights
    return _weighted_sums(fit, lambda block: fit.inefficiency(block, "treatment")[None], [weights])


def _scale_change(fit: Fit, scale: _Scale, changes: Changes, averages: Averages) -> Floats:
    """Each group's rate of gain from scale, with shape (values, groups)."""
    count = len(fit.design.kept)
    both_rows = (_on_rows(changes.earlier, count) + _on_rows(changes.later, count)) / 2
    weights = [both_rows @ sparse.csr_array(averages.weights.multiply(growth[:, None])) for growth in scale.growth]
    return _weighted_sums(fit, lambda block: block.over_classes(partial(scale.weights, rows=block.rows)), weights)


def _on_rows(rows: Codes, count: int) -> sparse.csr_array:
    """The (rows, changes) matrix that marks one row of each change."""
    return sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), shape=(count, len(rows)))


def _weighted_sums(fit: Fit, function: Callable[[RowBlock], Floats], weights: list[sparse.csr_array]) -> Floats:
    """Multiply each series of ``function(block)``, (series, values, rows), by its (rows, groups) weights, and sum."""
    total = np.zeros((len(fit.values), weights[0].shape[1]))
    for rows, series in fit.map_blocks(function):
        for values, matrix in zip(series, weights, strict=True):
            of_block = matrix[rows]
            present = np.unique(of_block.indices)
            total[:, present] += values @ of_block[:, present]
    return total


def _add_own_uncertainty(
    table: pd.DataFrame, fit: Fit, reference: Reference, changes: Changes, averages: Averages, prob: float
) -> None:
    """Widen an estimate's intervals, which carry the parameters' uncertainty, by that of the producers' own U."""
    at_estimate = Draws(fit.model, np.tile(fit.values[0], (1, _DRAWS_AT_ESTIMATE, 1)), seed=0)
    own = _efficiency_change(at_estimate, changes, averages).std(axis=0)
    has_efficiency = [part in ("efficiency", "total") for part in PARTS]
    means, sds, added = table["mean"].to_numpy(), table["sd"].to_numpy(), np.outer(own, has_efficiency).ravel()
    errors, reference = np.hypot(sds, added), reference.plus_known(sds, added)
    table[COLUMNS] = reference.interval(means, errors, prob).T
    table[fit.sign_column] = reference.pvalues(means, errors)


def _column_note(
    technology: Technology, changes: Changes, quantities: list[str], moving: list[str], relations: list[Relation]
) -> str:
    """Which part each of the frontier's columns went to."""
    design = technology.design
    side = "inputs" if technology.gives_output else "outputs"
    notes = [f"Scale takes {joined(quantities)} as the {side}."]
    if moving:
        notes.append(f"Technical change is the frontier's shift with {joined(moving)}.")
    else:
        notes.append("No column of the frontier stands for time, so technical change is zero by assumption.")
    others = without_derived(design.recipe.columns("beta"), relations)
    others = [name for name in others if name not in (*quantities, *moving, *technology.own_side)]
    if held := [name for name in others if varies_within(design, name, changes.producers)]:
        notes.append(f"Changes in {joined(held)} count in no part.")
    return " ".join(notes)


def _assumption_notes(efficiency: Floats, unused: int, across_gaps: int) -> list[Text]:
    """What the model or the data kept out of the table."""
    notes: list[Text] = []
    if not efficiency.any():
        notes.append(
            Message(
                "This fit holds each producer's efficiency fixed. To let it change, put time in ",
                Option("inefficiency"),
                ", or add ",
                Option("transient", "1"),
                ".",
            )
        )
    if unused:
        notes.append(f"Scale leaves out a quantity's growth from or to zero, which is in {unused:,} of the changes.")
    if across_gaps:
        notes.append(f"A change across a gap counts in no period, which leaves out {across_gaps:,}.")
    return notes


def _irregular_scale(fit: Fit, scale: _Scale, changes: Changes, quantities: list[str]) -> Iterator[Finding]:
    """Warn of rows whose elasticities add up to nothing or less, since `scale` divides by that sum."""
    rows = np.union1d(changes.earlier, changes.later)
    betas = np.array([fit.centre(fit.values)[frontier] for frontier in fit.layout.frontiers])
    sums = scale.elasticities(betas, rows).sum(axis=0)
    sums = sums[np.abs(sums).argmin(axis=0), np.arange(sums.shape[1])]  # of several classes, that nearest to zero
    count = int(np.count_nonzero(scale.technology.scale.sign * sums < _LEAST_SUM))
    if count:
        yield of_analysis.IRREGULAR_SCALE.warning(
            f"In {count:,} rows the elasticities in {joined(quantities)} add up to about zero or have the wrong sign, "
            "so the scale and the total mean nothing there.",
            "Check that these are the right columns, or use a frontier with fewer squares and products.",
            columns=quantities,
            rows=count,
        )
