"""The frontier's elasticities and returns to scale.

`inputs.Technology` gives each term's slope in the log of a column. An elasticity is those slopes times the frontier's
coefficients, averaged over rows. This module decides which columns to report, adds them up to returns to scale, and
checks their signs.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_sfa.analysis.groups import By, Groups, find_groups
from bayes_sfa.analysis.slopes import relation_notes, without_derived
from bayes_sfa.analysis.technology.inputs import Technology
from bayes_sfa.design.generated.relations import Relation
from bayes_sfa.display import noted
from bayes_sfa.errors import PROB, DataWarning, Error, suggestion
from bayes_sfa.findings import Finding
from bayes_sfa.findings.attrs import Line
from bayes_sfa.findings.kinds import of_analysis
from bayes_sfa.inference.draws import Draws
from bayes_sfa.inference.fit import Fit, RowBlock
from bayes_sfa.messages import Call, Code, Message, Option
from bayes_sfa.numerics.types import Floats
from bayes_sfa.text import format_number

Names = str | Sequence[str] | None

_DRAWS_FOR_SIGNS = 400
_RETURNS = "returns to scale"
_LOOKS_LIKE_LOG = re.compile(r"ln|log(?![a-z])", re.IGNORECASE)


@dataclass(frozen=True)
class _Elasticities:
    """The frontier's mean elasticities in each group of rows. Its arrays have shape (values of theta, groups)."""

    fit: Fit
    technology: Technology
    relations: list[Relation]
    groups: Groups

    def over_all_rows(self, column: str) -> Floats:
        """The mean over all of a group's rows. One that does not use the input counts as zero."""
        slopes = self.technology.slopes(self.technology.mover(self.relations), column)
        if len(self.fit.layout.frontiers) == 1:
            means = self.groups.means(slopes)
            return self.fit.values[:, self.fit.layout.beta] @ means[:-1] - means[-1]

        def in_own_class(block: RowBlock) -> Floats:
            return block.over_classes(lambda beta: beta @ slopes[:-1, block.rows]) - slopes[-1, block.rows]

        return self.groups.average(self.fit, in_own_class)

    def among_users(self, column: str, over_all_rows: Floats) -> Floats:
        """The mean over the rows that use the input, which is NaN in a group where none does."""
        share = self.groups.means(self.technology.users(column)[None].astype(float))[0]
        return over_all_rows / np.where(share > 0, share, np.nan)

    def notes(self, columns: Sequence[str]) -> list[str]:
        """What a reader must know of these columns' elasticities."""
        notes = relation_notes(self.relations)
        for column in columns:
            users = self.technology.users(column)
            if not users.all():
                notes.append(
                    f"The elasticity in {column} is among the {users.sum():,} rows that use it. Returns to scale are a "
                    "mean over all rows, in which it counts for nothing where it is not used."
                )
        return notes

    def table(self, rows: dict[str, Floats], prob: float, *, grouped: bool) -> pd.DataFrame:
        """Means and intervals. Nobody asks whether an elasticity is zero, so the evidence on its sign is left out."""
        table = self.groups.table(self.fit, rows, "elasticity", prob, grouped=grouped)
        return table.drop(columns=self.fit.sign_column)


class Roles(NamedTuple):
    """The frontier's quantities, as the user named them or the formula shows them."""

    columns: list[str]
    relations: list[Relation]
    #: Those on the side opposite the outcome, and any that were named on its side but are in no ratio to it.
    opposite: list[str]
    beside: list[str]


def roles_of(technology: Technology, inputs: Names, outputs: Names, logged: bool, side: str, example: Code) -> Roles:
    """Check the user's names, and find the columns that were not named. An error asks for `side`, as in `example`."""
    named_inputs = _checked_names(technology, "inputs", inputs)
    named_outputs = _checked_names(technology, "outputs", outputs)
    if named_outputs and technology.gives_output and not technology.own_side:
        raise Error(
            Option("outputs"),
            " is for a cost frontier, or for a distance function whose ratios are written in the formula, as in "
            "I(-log(land)) ~ log(labor / land) + log(milk). On a production frontier, name the inputs with ",
            Option("inputs"),
            ".",
        )
    columns = list(dict.fromkeys(named_outputs + (technology.under_log if inputs is None else named_inputs)))
    relations = technology.relations(columns)
    for relation in relations:
        if relation.column in named_inputs + named_outputs:
            raise Error(f"{relation}, and moves with it. Leave {relation.column} out of the names.")
    columns = without_derived(columns, relations)
    guessing = inputs is None and (technology.gives_output or not named_outputs)
    remedy = Message(f"Name all the {side}, and say if some already hold natural logs, as in ", example, ".")
    _require_logs(technology, columns, relations, logged, remedy, guessing=guessing)
    return Roles(columns, relations, *_sides(technology, columns, named_inputs, named_outputs))


def elasticity_table(fit: Fit, inputs: Names, outputs: Names, logged: bool, by: By, prob: float) -> pd.DataFrame:
    """The frontier's mean elasticity in each column, and the returns to scale that they imply."""
    technology = Technology(fit.design)
    example = Call("elasticities", ["ln_land", "ln_labor"], logged=True)
    columns, relations, opposite, beside = roles_of(technology, inputs, outputs, logged, "inputs", example)
    elasticities = _Elasticities(fit, technology, relations, find_groups(fit.model, by))
    means = {column: elasticities.over_all_rows(column) for column in columns}
    rows = {column: elasticities.among_users(column, means[column]) for column in columns}
    notes = elasticities.notes(columns)

    ratio = technology.ratio_among(opposite + beside) if opposite else None
    if ratio is not None:
        ratio.warn(DataWarning)
        notes.append(Line.of(ratio))
    elif opposite:
        rows[_RETURNS] = _returns_to_scale(elasticities, means, opposite, technology.own_side + beside)
        side, named = ("inputs", inputs) if technology.gives_output else ("outputs", outputs)
        if named is None:
            notes.append(
                f"Returns to scale take {', '.join(opposite)} as the {side}. If that is wrong, name the {side}."
            )
    if technology.own_side:
        side = "outputs" if technology.gives_output else "inputs"
        notes.append(f"This is a distance function, with {', '.join(technology.own_side)} among its {side}.")
    table = noted(elasticities.table(rows, prob, grouped=by is not None), notes)
    if _RETURNS in rows:  # a panel's report takes the same columns for its productivity
        table.attrs["quantities"] = {
            "inputs": None if inputs is None else _checked_names(technology, "inputs", inputs),
            "outputs": None if outputs is None else _checked_names(technology, "outputs", outputs),
            "logged": bool(logged),
        }
    return table


def _sides(
    technology: Technology, columns: list[str], inputs: list[str], outputs: list[str]
) -> tuple[list[str], list[str]]:
    """The columns on the side opposite the outcome, and any that were named on its side but are in no ratio to it."""
    own_side = technology.own_side

    def without(names: list[str], excluded: list[str]) -> list[str]:
        return [name for name in names if name not in excluded]

    if technology.gives_output:
        return without(columns, own_side + outputs), without(outputs, own_side)
    if not own_side:  # a cost frontier, whose other columns are prices
        return outputs, []
    return outputs or without(technology.under_log, own_side + inputs), without(inputs, own_side)


def _returns_to_scale(
    elasticities: _Elasticities, known: dict[str, Floats], opposite: list[str], same_side: list[str]
) -> Floats:
    """The elasticities' sum over the inputs, divided by minus their sum over the outputs.

    `opposite` and `same_side` are the columns on each side of the outcome, and `known` holds some of their means.
    """
    technology = elasticities.technology

    def summed(columns: list[str]) -> Floats:
        return np.sum([known[name] if name in known else elasticities.over_all_rows(name) for name in columns], axis=0)

    of_opposite = summed(opposite)
    of_same_side = summed(same_side) if same_side else np.full_like(of_opposite, -technology.scale.sign)
    return -of_opposite / of_same_side if technology.gives_output else -of_same_side / of_opposite


def known_elasticities(fit: Fit) -> pd.DataFrame | None:
    """The elasticities in the columns known to be logged, if any are. There is no sum: some may be controls."""
    if not fit.design.recipe.columns("beta"):
        return None
    technology = Technology(fit.design)
    return _table_without_sum(fit, technology, technology.logged_before)


def wrong_signs(fit: Fit) -> Iterator[Finding]:
    """One finding for each column whose whole interval has the wrong sign.

    More of an input cannot lower the frontier, and a higher price or output cannot lower the cost.
    """
    if len(fit.layout.frontiers) > 1 and isinstance(fit, Draws):  # each draw then needs a pass over the rows
        fit = fit.thinned(_DRAWS_FOR_SIGNS)
    try:
        technology = Technology(fit.design)
        table = _table_without_sum(fit, technology, may_hold_logs(technology))  # a sign is the same on any scale
    except Error:  # there are no elasticities, and the report says why
        return
    if table is None:
        return
    for column, row in table.iterrows():
        role, sign = _role_and_sign(technology, str(column))
        if sign * row["lower"] < 0 and sign * row["upper"] < 0:
            mean, lower, upper = row["mean"], row["lower"], row["upper"]
            interval = f"{format_number(lower)} to {format_number(upper)}"
            yield of_analysis.WRONG_SIGN.warning(
                f"The elasticity in {column} is {format_number(mean)} ({interval}), which is the wrong sign for "
                f"{role}.",
                "If that is what it is, look for a slip in the column, for zeros, or for an input that the formula "
                "leaves out.",
                input=column,
                role=role,
                mean=mean,
                lower=lower,
                upper=upper,
            )


def _role_and_sign(technology: Technology, column: str) -> tuple[str, float]:
    """What the model takes a column to be, and the sign that its elasticity should then have."""
    design = technology.design
    if design.is_cost and not technology.own_side and not technology.gives_output:
        return "a price or an output", 1.0
    if (column in technology.own_side) == technology.gives_output:
        return "an output", -design.matrices.sign
    return "an input", design.matrices.sign


def _table_without_sum(fit: Fit, technology: Technology, holding_logs: list[str]) -> pd.DataFrame | None:
    """The elasticities in the columns that the formula logs, and in those `holding_logs`. None if there are none."""
    columns = [name for name in technology.continuous if name in technology.under_log + holding_logs]
    if not columns:
        return None
    relations = technology.relations(columns)
    columns = without_derived(columns, relations)
    if not columns:
        return None
    elasticities = _Elasticities(fit, technology, relations, find_groups(fit.model))
    rows = {column: elasticities.among_users(column, elasticities.over_all_rows(column)) for column in columns}
    return noted(elasticities.table(rows, PROB, grouped=False), elasticities.notes(columns))


def _require_logs(
    technology: Technology,
    columns: list[str],
    relations: list[Relation],
    logged: bool,
    remedy: Message,
    *,
    guessing: bool,
) -> None:
    """Refuse columns that may not be in logs. When `guessing` the inputs, refuse too if one may have been missed."""
    doubtful = [] if logged else [name for name in columns if name not in technology.under_log]
    if guessing:
        # Passing over an input that was logged beforehand would understate the returns to scale.
        doubtful += [name for name in without_derived(may_hold_logs(technology), relations) if name not in columns]
    if doubtful:
        cause = f"The frontier takes no log of {', '.join(doubtful)}. "
    elif not columns:
        cause = "The frontier takes no log of any column. "
    elif logged and guessing:
        cause = ""
    else:
        return
    raise Error(cause, remedy)


def may_hold_logs(technology: Technology) -> list[str]:
    """The columns that the data show to be logs, and those with a name such as ln_land.

    A name is no proof, so it may lead to an error or a warning, but never to a number in a table.
    """
    return [name for name in technology.continuous if _LOOKS_LIKE_LOG.match(name) or name in technology.logged_before]


def _checked_names(technology: Technology, argument: str, names: Names) -> list[str]:
    """An argument's names as a list, each of which must be a continuous column of the frontier."""
    if names is None:
        return []
    listed = [str(names)] if isinstance(names, str) or not isinstance(names, Iterable) else list(names)
    for name in listed:
        if name not in technology.continuous:
            raise Error(
                Option(argument),
                f" names {name!r}, which is not a continuous column that the frontier uses. Give the column's own "
                f"name, such as 'land' for log(land).{suggestion(name, technology.continuous)}",
            )
    return listed
