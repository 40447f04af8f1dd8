"""An article's first table: the mean and standard deviation of each variable, by group, with tests."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayes_sfa.design.clusters import cluster_codes
from bayes_sfa.design.data.columns import MAX_LEVELS, ModelFrame, as_written, is_numeric, missing_in
from bayes_sfa.design.data.identifiers import column_or_level
from bayes_sfa.design.data.periods import number_labels
from bayes_sfa.design.recipe import Design
from bayes_sfa.display import NotedTable, noted
from bayes_sfa.errors import Error
from bayes_sfa.io.export.means import MEANS
from bayes_sfa.linear.sample.differences import NO_TEST, Grouping, moments, sandwich_in_words
from bayes_sfa.messages import Option
from bayes_sfa.numerics.types import Codes, Floats
from bayes_sfa.text import joined

#: A factor with more levels than this is described only on request, and cannot make the groups.
_MOST_LEVELS = 20
_ALL, _DIFFERENCE, _JOINT = "All", "Difference", "Equal means"

#: Writes a column's name for readers.
Label = Callable[[str], str]


def descriptives_table(
    design: Design,
    columns: str | Iterable[str] | None = None,
    by: str | None = None,
    cluster: str | None = None,
    label: Label = str,
) -> pd.DataFrame:
    """A row for each variable or level and then the counts, under two levels of headings, above the notes."""
    units = design.matrices.units
    groups, headings = _groups(design, by, label)
    clusters, cluster_name = _clusters(design, cluster)
    if clusters is not None:
        clusters = clusters[: len(design.kept)]  # those of the rows that have an outcome
    used = (units.weights > 0) & (groups >= 0)
    sandwich = clusters is not None or design.specification.weights is not None
    grouping = Grouping(groups, max(len(headings), 1), units.weights, clusters, sandwich).take(used)
    names, too_long = _default_columns(design, by) if columns is None else (_stated_columns(columns), [])

    stubs, rows, sizes = [], [], []
    for name in names:
        column = _column(design, "columns", name)[used]
        present = ~missing_in(name, column)
        observed = grouping.take(present)
        for stub, values in _variables(design, name, column[present], label):
            stubs.append(stub)
            rows.append(_row(values, observed, headings))
            sizes.append(len(values))
    lacks_a_test = bool(headings) and any(math.isnan(list(row.values())[-1]) for row in rows)

    counted = {"Observations": np.arange(used.sum())}
    if units.producers is not None:
        counted["Producers"] = units.producers[used]
    for stub, codes in counted.items():
        members = {heading: codes[grouping.groups == group] for group, heading in enumerate(headings)}
        stubs.append(stub)
        rows.append({(heading, "Mean"): len(np.unique(own)) for heading, own in ({_ALL: codes} | members).items()})

    layout = list(rows[0])
    cells = [[row.get(heading, math.nan) for heading in layout] for row in rows]
    header = pd.MultiIndex.from_tuples(layout, names=MEANS)
    table = NotedTable(cells, pd.Index(stubs, name="variable"), header, dtype=float)
    notes = [_method_in_words(design, grouping, headings, by, cluster_name, label)]
    if min(sizes) < used.sum():
        table.insert(len(layout), ("", "N"), [*sizes, *[math.nan] * len(counted)])
        notes.append("N is the number of observations in which a variable is not missing.")
    ungrouped = np.count_nonzero(units.weights > 0) - used.sum()
    if by is not None and ungrouped:
        notes.append(f"Observations in which {label(by)} is missing are left out ({ungrouped:,}).")
    if too_long:
        notes.append(f"Not shown, for having over {_MOST_LEVELS} categories: {joined(map(label, too_long))}.")
    return noted(table, [*notes, NO_TEST] if lacks_a_test else notes)


def _row(values: Floats, grouping: Grouping, headings: list[str]) -> dict[tuple[str, str], float]:
    """One variable's cells, by heading. If there are groups, the last is the p-value."""
    of_groups = grouping.moments(values) if headings else []
    row = {}
    for heading, (mean, sd) in zip([_ALL, *headings], [moments(values, grouping.weights), *of_groups], strict=True):
        row[heading, "Mean"], row[heading, "SD"] = mean, sd
    error, pvalue = grouping.test(values)
    if len(headings) == 2:
        row[_DIFFERENCE, "Mean"] = of_groups[1].mean - of_groups[0].mean
        row[_DIFFERENCE, "SE"], row[_DIFFERENCE, "p-value"] = error, pvalue
    elif headings:
        row[_JOINT, "p-value"] = pvalue
    return row


def _column(design: Design, argument: str, name: str) -> pd.Series:
    """A column in the rows that the model uses."""
    return column_or_level(design.data, argument, name).iloc[design.kept]


def _groups(design: Design, by: str | None, label: Label) -> tuple[Codes, list[str]]:
    """Each row's group, or -1 if it has none, and the groups' headings. There are none if nothing is compared."""
    matrices = design.matrices
    if by is None:
        if not design.compares_arms:
            return np.zeros(len(design.kept), dtype=np.intp), []
        is_panel = design.specification.panel is not None
        return matrices.chosen.astype(np.intp), ["Non-joiners", "Joiners"] if is_panel else ["Untreated", "Treated"]
    if not isinstance(by, str):
        raise Error(Option("by"), f" must be the name of one column of the model's data, not a {type(by).__name__}.")
    column = _column(design, "by", by)
    known = ~missing_in(by, column) & (matrices.units.weights > 0)
    groups = np.full(len(column), -1, dtype=np.intp)
    groups[known], levels = number_labels(column[known])
    if not 2 <= len(levels) <= _MOST_LEVELS:
        raise Error(
            Option("by", by),
            f" must have from 2 to {_MOST_LEVELS} values in the rows used, and has {len(levels):,}. Name a column "
            "of a few classes.",
        )
    headings = list(map(_level, levels))
    if not all(isinstance(level, str) for level in levels) or {_ALL, _DIFFERENCE, _JOINT} & set(headings):
        headings = [f"{label(by)}: {heading}" for heading in headings]
    if len(set(headings)) < len(headings):
        raise Error(Option("by", by), " has different values that are written alike. Store them all as text.")
    return groups, headings


def _clusters(design: Design, cluster: str | None) -> tuple[Codes | None, str | None]:
    """Each row's cluster, which is by default its group or its producer, and their name."""
    units = design.matrices.units
    if cluster is not None:
        return cluster_codes(design, cluster), cluster
    if units.groups is not None:
        return units.groups, design.cluster_name
    return units.producers, design.specification.panel


def _stated_columns(columns: str | Iterable[str]) -> list[str]:
    is_list = isinstance(columns, Iterable) and not isinstance(columns, str)
    names = list(columns) if is_list else [columns]
    if not names or not all(isinstance(name, str) for name in names):
        raise Error(
            Option("columns"), " must name one or more columns, as in ", Option("columns", ["land", "age"]), "."
        )
    return list(dict.fromkeys(map(str, names)))


def _default_columns(design: Design, by: str | None) -> tuple[list[str], list[str]]:
    """The columns that the formulas read, and apart from them the factors with too many levels.

    The periods and the columns computed from the treatment describe the design, and not the producers.
    """
    left_out = {by, design.specification.period, *(relation.column for relation in design.generated)}
    if by is None:
        left_out.add(design.treatment_name)
    read = dict.fromkeys([*design.columns, *filter(None, [design.treatment_name])])
    names = [name for name in read if name not in left_out] or list(design.outcome_columns)
    columns = {name: _column(design, "columns", name) for name in names}
    too_long = [
        name for name, column in columns.items() if _is_factor(design, name, column) and column.nunique() > _MOST_LEVELS
    ]
    return [name for name in names if name not in too_long], too_long


def _is_factor(design: Design, name: str, column: pd.Series) -> bool:
    """Whether a column holds labels, or numbers that a formula takes as labels."""
    return not is_numeric(column) or name in _factors_of(design)


def _factors_of(design: Design) -> set[str]:
    factors = (factor.expression for coding in design.recipe.codings.values() for factor in coding.levels)
    inner = (expression.arguments[0] if expression.operation == "C" else expression for expression in factors)
    return {expression.value for expression in inner if expression.operation == "column"}


def _variables(design: Design, name: str, column: pd.Series, label: Label) -> Iterator[tuple[str, Floats]]:
    """The label and the values of each row that a column without gaps gives: itself, or a dummy for each level."""
    frame = ModelFrame({name: column}, column.index)
    if column.empty:
        yield label(name), np.empty(0)
    elif not _is_factor(design, name, column):
        yield label(name), frame.numbers(name)
    else:
        if name not in _factors_of(design) and name != design.treatment_name:
            frame.check_factor(name, suggest_factor=False)
        codes, levels = number_labels(column)
        if len(levels) > MAX_LEVELS:
            raise Error(f"{name} has {len(levels):,} different labels. Leave it out of ", Option("columns"), ".")
        for code, level in enumerate(levels):
            yield f"{label(name)}: {_level(level)}", (codes == code).astype(float)


def _level(level: Any) -> str:
    return " ".join(str(as_written(level)).removesuffix(" 00:00:00").split())


def _method_in_words(
    design: Design, grouping: Grouping, headings: list[str], by: str | None, cluster: str | None, label: Label
) -> str:
    specification = design.specification
    note = "Means and standard deviations (SD)"
    if by is not None:
        note += f" by {label(by)}"
    if specification.panel is not None:
        note += " over all periods"
    if specification.weights is not None:
        note += f", weighted by {label(specification.weights)}"
    note += "."
    if not headings:
        return note
    errors = sandwich_in_words(cluster and label(cluster), grouping.clusters)
    if len(headings) > 2:
        test = f"an F test with {errors}" if grouping.sandwich else "Welch's F test, or for a share Pearson's χ² test"
        return f"{note} The p-value, for equal means in all the groups, is from {test}."
    test = f"a t test with {errors}" if grouping.sandwich else "Welch's t test"
    difference = f"The difference is {headings[1]} less {headings[0]}."
    return f"{note} {difference} Its standard error (SE) and p-value are from {test}."
