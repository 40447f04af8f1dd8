"""What is shown of rows that belong together: the groups' intercepts, and a panel's producers and periods."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from bayes_sfa.analysis.efficiency.aggregates import intercept_table, period_table, producer_table
from bayes_sfa.design.recipe import Design
from bayes_sfa.display import noted, notes_of
from bayes_sfa.errors import PROB
from bayes_sfa.findings import Ledger
from bayes_sfa.inference.fit import Fit
from bayes_sfa.linear.placebo import NoPlaceboError, placebo
from bayes_sfa.report import figures
from bayes_sfa.report.html import Block, Figure, Section, Table
from bayes_sfa.report.plots.scores import plot_intercepts
from bayes_sfa.report.sections import shared
from bayes_sfa.report.sections.shared import extremes, shown
from bayes_sfa.report.text.labels import Labels

PLACEBO = "the table of the placebo test"
OVER_TIME = (
    "A producer keeps its rank, so these means move only with the terms that explain inefficiency, and with who is "
    "seen. A level path is then an assumption, and no evidence of parallel trends."
)


def sections(fit: Fit, ledger: Ledger, labels: Labels) -> list[Section]:
    """Return the sections that the model's structure calls for."""
    stated, makers = fit.design.specification, {}
    if stated.groups is not None:
        makers["Groups"] = partial(_groups, fit, labels)
    if stated.panel is not None:
        makers["Producers"] = partial(_producers, fit, ledger, labels)
    return shared.assemble(ledger, makers)


def intercepts_note(outcome: str) -> str:
    """What the table of the groups' intercepts holds."""
    return (
        f"A group's intercept adds to {outcome}, and does not count as inefficiency. Those of small "
        "groups are drawn towards zero."
    )


def _groups(fit: Fit, labels: Labels) -> Section:
    design, table = fit.design, intercept_table(fit, PROB)
    named = table.rename_axis(labels.column(table.index.name))
    page = extremes(named.drop(columns=["sd", "treatment_sd"], errors="ignore"))
    joining = {f"treatment_{name}": f"probit {shared.HEADINGS.get(name, name)}" for name in ("mean", "lower", "upper")}
    draw = partial(plot_intercepts, named, outcome=labels.outcome, simulated=design.simulated)
    blocks: list[Block] = [
        intercepts_note(labels.outcome),
        Figure("Each group's intercept in the frontier, with its interval.", draw, 2.7),
        Table(
            "group effects",
            "The groups with the highest and the lowest intercepts in the frontier",
            table,
            shown=page.rename(columns=joining),
        ),
    ]
    return Section("Groups", blocks)


def _producers(fit: Fit, ledger: Ledger, labels: Labels) -> Section:
    table = producer_table(fit, "treatment", PROB)
    caption = "The producers with the highest and the lowest mean efficiency over their rows"
    blocks: list[Block] = [
        Table("producer efficiency", caption, table, shown=extremes(table.rename_axis(labels.column(table.index.name))))
    ]
    if fit.design.specification.period is not None:
        blocks += shared.extra(ledger, "efficiency over time", partial(_over_time, fit, labels))
        blocks += shared.extra(ledger, PLACEBO, partial(_placebo, fit))
    return Section("Producers", blocks)


def placebo_table(design: Design) -> pd.DataFrame | None:
    """The placebo test, if the model has one. Its verdict is a finding, and so is left out of its notes."""
    try:
        table = placebo(design) if design.treatment_name is not None else None
    except NoPlaceboError:
        return None
    return None if table is None else noted(table.set_axis(table.index.astype(str)), notes_of(table)[1:])


def _placebo(fit: Fit) -> Iterator[Table]:
    if (table := placebo_table(fit.design)) is not None:
        yield Table("placebo", "Placebo test of parallel trends", table, shown=shown(table))


def _over_time(fit: Fit, labels: Labels) -> Iterator[Block]:
    table = period_table(fit, "treatment", PROB)
    yield Figure(
        f"Mean efficiency in each period. {OVER_TIME}", partial(figures.over_time, fit, table, labels=labels), 2.9
    )
    page = shown(readable(table).drop(columns="sd")).rename(index=str.capitalize, level=0)
    yield Table("efficiency over time", "Mean efficiency in each period", table, shown=page)


def readable(periods: pd.DataFrame) -> pd.DataFrame:
    """A table of efficiency over time, with its periods as text."""
    return periods.set_axis(periods.index.set_levels(periods.index.levels[1].astype(str), level=1))
