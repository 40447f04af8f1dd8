"""The section "Groups": the random intercepts of a model with ``groups=``."""

from functools import partial

import pandas as pd

from bayes_sfa.analysis.efficiency.aggregates import intercept_table
from bayes_sfa.display import Part
from bayes_sfa.errors import PROB
from bayes_sfa.inference.fit import COLUMNS
from bayes_sfa.report.checked_fit import CheckedFit
from bayes_sfa.report.plots.scores import plot_intercepts
from bayes_sfa.report.render.blocks import Block, Content, Figure, Table
from bayes_sfa.report.sections.section import Page, Passage
from bayes_sfa.report.sections.tables import INTERVAL_HEADINGS, extremes

_TITLE = "The highest and the lowest of the groups' intercepts"
_PRINTED_AT_EACH_END = 3


def printed(checked: CheckedFit) -> list[Part]:
    """The few highest and lowest intercepts."""
    return [f"{_TITLE}:", *_ends(checked)]


def terminal(checked: CheckedFit) -> list[Passage]:
    """The same, under a heading."""
    return [(_TITLE, _ends(checked))]


def page(page: Page) -> Content:
    """For each level, a plot of all the intercepts, and a table of the highest and the lowest."""
    labels = page.labels
    headings = {"mean": "mean", **INTERVAL_HEADINGS}
    probit_headings = {f"treatment_{name}": f"probit {heading}" for name, heading in headings.items()}
    blocks: list[Block] = [_meaning(labels.outcome)]
    for number, level in enumerate(page.design.labels.levels):
        table = intercept_table(page.fit, PROB, level.name)
        named = table.rename_axis(labels.column(level.name))
        ends = extremes(named.drop(columns=["sd", "treatment_sd"], errors="ignore")).rename(columns=probit_headings)
        draw = partial(plot_intercepts, named, outcome=labels.outcome, simulated=page.design.simulated)
        name, which = "group effects", ""
        if number > 0:  # the first level's table has the same name with or without further levels
            name, which = f"group effects {number + 1}", f" ({named.index.name})"
        caption = f"The groups{which} with the highest and the lowest intercepts in the frontier"
        blocks += [
            Figure(f"Each group's intercept in the frontier{which}, with its interval.", draw, 2.7),
            Table(name, caption, table, shown=ends, is_ranking=True),
        ]
    return Content(blocks)


def _ends(checked: CheckedFit) -> list[Part]:
    parts: list[Part] = []
    for level in checked.design.labels.levels:
        table = intercept_table(checked.fit, PROB, level.name)[["rows", *COLUMNS]].sort_values("mean", ascending=False)
        if len(table) > 2 * _PRINTED_AT_EACH_END:
            table = pd.concat([table.head(_PRINTED_AT_EACH_END), table.tail(_PRINTED_AT_EACH_END)])
        parts.append(table)
    return [*parts, _meaning(checked.design.outcome_name)]


def _meaning(outcome: str) -> str:
    return (
        f"A group's intercept adds to {outcome}, and does not count as inefficiency. Those of small groups are drawn "
        "towards zero."
    )
