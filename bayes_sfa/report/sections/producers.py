"""The section "Producers" of a panel: each producer's efficiency, its path over time, and the placebo test."""

from functools import partial

import pandas as pd

from bayes_sfa.analysis.efficiency.aggregates import period_table, producer_table
from bayes_sfa.design.recipe import Design
from bayes_sfa.display import Part, noted, notes_of
from bayes_sfa.errors import PROB
from bayes_sfa.findings.attrs import finding_of
from bayes_sfa.linear.placebo import NoPlaceboError, placebo
from bayes_sfa.report.checked_fit import CheckedFit
from bayes_sfa.report.plots import figures
from bayes_sfa.report.render.blocks import Block, Content, Figure, Table
from bayes_sfa.report.sections.section import Page, Passage
from bayes_sfa.report.sections.tables import extremes, shown

_PLACEBO = "Placebo test of parallel trends"
_OVER_TIME = (
    "A producer keeps its rank, so these means move only with the terms that explain inefficiency, and with who is "
    "seen. A level path is then an assumption, and no evidence of parallel trends."
)
_OVER_TIME_WITH_TRANSIENT = (
    "These means move mostly with the terms that explain persistent and transient inefficiency, and with who is seen. "
    "A level path is then largely an assumption, and no evidence of parallel trends."
)


def printed(checked: CheckedFit) -> list[Part]:
    """The placebo test alone, since it needs no pass over the draws."""
    table = _placebo_table(checked.design)
    return [] if table is None else [f"{_PLACEBO}:", table]


def terminal(checked: CheckedFit) -> list[Passage]:
    """Mean efficiency in each period, and the placebo test."""
    if checked.design.specification.period is None:
        return []
    means = _with_periods_as_text(period_table(checked.fit, "treatment", PROB).drop(columns="sd"))
    passages: list[Passage] = [("Mean efficiency over time", [means, _remark(checked.design)])]
    table = _placebo_table(checked.design)
    if table is not None:
        passages.append((_PLACEBO, [table]))
    return passages


def page(page: Page) -> Content:
    """The best and the worst producers, and then the same as at the terminal, with a plot."""
    table = producer_table(page.fit, "treatment", PROB)
    ends = extremes(table.rename_axis(page.labels.column(table.index.name)))
    caption = "The producers with the highest and the lowest mean efficiency over their rows"
    blocks: list[Block] = [Table("producer efficiency", caption, table, shown=ends, is_ranking=True)]
    if page.design.specification.period is not None:
        blocks += page.optional("efficiency over time", partial(_over_time, page))
        blocks += page.optional("the table of the placebo test", partial(_placebo, page.design))
    return Content(blocks)


def over_time_page(page: Page) -> Content:
    """The path over time alone, for rows that have periods but are no panel."""
    return Content(_over_time(page))


def _remark(design: Design) -> str:
    if design.specification.panel is not None:
        return _OVER_TIME if design.specification.transient is None else _OVER_TIME_WITH_TRANSIENT
    return "The rows behind each mean change from period to period, so a gap or a change here is not an effect."


def _placebo_table(design: Design) -> pd.DataFrame | None:
    """The placebo test, if the model has one."""
    if not design.compares_arms or design.specification.period is None:
        return None
    try:
        table = placebo(design)
    except NoPlaceboError:
        return None
    method = [note for note in notes_of(table) if finding_of(note) is None]  # the verdict is among the findings
    return noted(table.set_axis(table.index.astype(str)), method)


def _placebo(design: Design) -> list[Block]:
    table = _placebo_table(design)
    return [] if table is None else [Table("placebo", _PLACEBO, table, shown=shown(table))]


def _over_time(page: Page) -> list[Block]:
    table = period_table(page.fit, "treatment", PROB)
    draw = partial(figures.over_time, page.fit, table, labels=page.labels)
    readable = shown(_with_periods_as_text(table).drop(columns="sd")).rename(index=str.capitalize, level=0)
    return [
        Figure(f"Mean efficiency in each period. {_remark(page.design)}", draw, 2.9),
        Table("efficiency over time", "Mean efficiency in each period", table, shown=readable),
    ]


def _with_periods_as_text(table: pd.DataFrame) -> pd.DataFrame:
    return table.set_axis(table.index.set_levels(table.index.levels[1].astype(str), level=1))
