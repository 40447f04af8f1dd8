"""The frontier's elasticities and returns to scale."""

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd

from bayes_sfa.analysis.groups import By, Groups, find_groups
from bayes_sfa.analysis.slopes import relation_notes
from bayes_sfa.analysis.technology.inputs import Technology
from bayes_sfa.design.generated.relations import Relation
from bayes_sfa.display import noted
from bayes_sfa.errors import PROB, DataWarning, Error, suggestion, warn
from bayes_sfa.findings import WARNING, Finding
from bayes_sfa.inference.fit import Fit
from bayes_sfa.numerics.types import Floats
from bayes_sfa.text import format_number

Names = str | Sequence[str] | None

_RETURNS = "returns to scale"


def elasticity_table(fit: Fit, inputs: Names, outputs: Names, logged: bool, by: By, prob: float) -> pd.DataFrame:
    """The frontier's mean elasticity in each column, and the returns to scale that they imply."""
    technology = Technology(fit.design)
    given, made = _named(technology, "inputs", inputs), _named(technology, "outputs", outputs)
    own = technology.own_side
    if made and technology.gives_output and not own:
        raise Error(
            "outputs= is for a cost frontier, or for a distance function whose ratios are written in the formula, as "
            "in I(-log(land)) ~ log(labor / land) + log(milk). On a production frontier, name the inputs with inputs=."
        )
    columns = list(dict.fromkeys(made + (technology.under_log if inputs is None else given)))
    relations = technology.relations(columns)
    for relation in relations:
        if relation.column in given + made:
            raise Error(f"{relation}, and moves with it. Leave {relation.column} out of the names.")
    columns = [name for name in columns if name not in [relation.column for relation in relations]]
    _require_logs(
        technology, columns, relations, logged, guessing=inputs is None and (technology.gives_output or not made)
    )
    groups = find_groups(fit.model, by)
    shown, means, notes = _elasticities(fit, technology, relations, columns, groups)

    opposite, beside = _sides(technology, columns, given, made)
    if opposite and (ratio := technology.ratio_among(opposite + beside)):
        warn(ratio, DataWarning)
        notes.append(ratio)
    elif opposite:
        means |= _elasticities(fit, technology, relations, [x for x in own + opposite if x not in means], groups)[1]
        far = np.sum([means[name] for name in opposite], axis=0)
        near = np.sum([means[name] for name in own + beside] or [np.full_like(far, -technology.scale.sign)], axis=0)
        shown[_RETURNS] = -far / near if technology.gives_output else -near / far
        if (inputs if technology.gives_output else outputs) is None:
            side = "inputs" if technology.gives_output else "outputs"
            notes.append(f"Returns to scale take {', '.join(opposite)} as the {side}. If not, name them with {side}=.")
    if own:
        side = "outputs" if technology.gives_output else "inputs"
        notes.append(f"This is a distance function, with {', '.join(own)} among its {side}.")
    table = groups.table(fit, shown, "elasticity", prob, grouped=by is not None)
    return noted(table.drop(columns=fit.sign_column), notes)


def _sides(
    technology: Technology, columns: list[str], inputs: list[str], outputs: list[str]
) -> tuple[list[str], list[str]]:
    """The columns on the side opposite the outcome, and any that were named on its side but are in no ratio to it."""
    own = technology.own_side
    if technology.gives_output:
        return [x for x in columns if x not in own + outputs], [x for x in outputs if x not in own]
    if not own:  # a cost frontier, whose other columns are prices
        return outputs, []
    return outputs or [x for x in technology.under_log if x not in own + inputs], [x for x in inputs if x not in own]


def known_elasticities(fit: Fit) -> pd.DataFrame | None:
    """The elasticities in the columns known to be logged, if any are. There is no sum: some may be controls."""
    if not fit.design.recipe.columns("beta"):
        return None
    technology = Technology(fit.design)
    return _without_sum(fit, technology, technology.logged_before)


def wrong_signs(fit: Fit) -> Iterator[Finding]:
    """More of an input cannot lower the frontier, nor a higher price or output lower the cost."""
    try:
        technology = Technology(fit.design)
        table = _without_sum(fit, technology, _may_hold_logs(technology))  # a sign is the same on any scale
    except Error:  # there are no elasticities, and the report says why
        return
    cost = fit.design.is_cost and not technology.own_side and not technology.gives_output
    for name, row in [] if table is None else table.iterrows():
        is_output = not cost and (name in technology.own_side) == technology.gives_output
        sign = 1.0 if cost else fit.design.matrices.sign * (-1 if is_output else 1)
        if sign * row["lower"] < 0 and sign * row["upper"] < 0:
            role = "a price or an output" if cost else "an output" if is_output else "an input"
            mean, lower, upper = (format_number(row[column]) for column in ("mean", "lower", "upper"))
            yield Finding(
                f"The elasticity in {name} is {mean} ({lower} to {upper}), which is the wrong sign for {role}. If that "
                "is what it is, look for a slip in the column, for zeros, or for an input that the formula leaves out.",
                WARNING,
            )


def _without_sum(fit: Fit, technology: Technology, plain: list[str]) -> pd.DataFrame | None:
    columns = [name for name in technology.continuous if name in technology.under_log + plain]
    if not columns:
        return None
    relations, groups = technology.relations(columns), find_groups(fit.model)
    columns = [name for name in columns if name not in [relation.column for relation in relations]]
    shown, _, notes = _elasticities(fit, technology, relations, columns, groups)
    table = groups.table(fit, shown, "elasticity", PROB, grouped=False) if shown else None
    return None if table is None else noted(table.drop(columns=fit.sign_column), notes)


def _elasticities(
    fit: Fit, technology: Technology, relations: list[Relation], columns: Sequence[str], groups: Groups
) -> tuple[dict[str, Floats], dict[str, Floats], list[str]]:
    """Each column's mean elasticity among its users, and among all rows, as (values, groups); and notes on them."""
    beta, mover = fit.values[:, fit.layout.beta], technology.mover(relations)
    among_users, among_all, notes = {}, {}, relation_notes(relations)
    for name in columns:
        slopes, users = groups.means(technology.slopes(mover, name)), technology.users(name)
        among_all[name], share = beta @ slopes[:-1] - slopes[-1], groups.means(users[None].astype(float))[0]
        among_users[name] = among_all[name] / np.where(share > 0, share, np.nan)
        if not users.all():
            notes.append(
                f"The elasticity in {name} is among the {users.sum():,} rows that use it. Returns to scale are a mean "
                "over all rows, in which it counts for nothing where it is not used."
            )
    return among_users, among_all, notes


def _require_logs(
    technology: Technology, columns: list[str], relations: list[Relation], logged: bool, *, guessing: bool
) -> None:
    doubtful = [] if logged else [name for name in columns if name not in technology.under_log]
    if guessing:
        # Passing over an input that was logged beforehand would understate the returns to scale.
        doubtful += [x for x in _may_hold_logs(technology) if x not in columns + [each.column for each in relations]]
    if doubtful or not columns or (logged and guessing):
        found = f"The frontier takes no log of {', '.join(doubtful) or 'any column'}. " * bool(doubtful or not columns)
        raise Error(
            f"{found}Name all the inputs, and say if some already hold natural logs, as in "
            'elasticities(["ln_land", "ln_labor"], logged=True).'
        )


def _may_hold_logs(technology: Technology) -> list[str]:
    """A name is no proof, so it only ever leads to a question or a doubt."""
    named = [name for name in technology.continuous if re.match(r"(?i)ln|log(?![a-z])", name)]
    return [name for name in technology.continuous if name in named + technology.logged_before]


def _named(technology: Technology, argument: str, names: Names) -> list[str]:
    single = isinstance(names, str) or not isinstance(names, Iterable)
    wanted = [] if names is None else [str(names)] if single else list(names)
    for name in wanted:
        if name not in technology.continuous:
            raise Error(
                f"{argument}= names {name!r}, which is not a continuous column that the frontier uses. Give the "
                f"column's own name, such as 'land' for log(land).{suggestion(name, technology.continuous)}"
            )
    return wanted
