"""The section "Event study": the effect in each period since joining, with the leads before it."""

from functools import partial

import pandas as pd

from bayes_sfa.analysis.event_study import event_table
from bayes_sfa.checks.data.staggering import has_exposure
from bayes_sfa.errors import PROB
from bayes_sfa.io.export.headings import HEADINGS
from bayes_sfa.linear.imputation import Imputation
from bayes_sfa.report.checked_fit import CheckedFit
from bayes_sfa.report.plots.event_study import plot_event_study
from bayes_sfa.report.render.blocks import Content, Figure, Table
from bayes_sfa.report.sections.section import Page, Passage
from bayes_sfa.report.sections.tables import shown

_TITLE = "The effect in each period since joining"


def applies(checked: CheckedFit) -> bool:
    """Whether the model lets the effect change with time since joining, or joiners start at different times."""
    design = checked.design
    return has_exposure(design) or (design.is_staggered and bool(Imputation(design).imputed.any()))


def terminal(checked: CheckedFit) -> list[Passage]:
    """The table."""
    return [(_TITLE, [_table(checked)])]


def page(page: Page) -> Content:
    """The plot, and the table."""
    table = _table(page.checked)
    draw = partial(plot_event_study, page.design, table, labels=page.labels)
    caption = f"{_TITLE}. Leads before it that stray from zero speak against parallel trends."
    readable = shown(table).rename_axis(HEADINGS["since_joining"])
    return Content([Figure(caption, draw, 3.0), Table("event study", _TITLE, table, shown=readable)])


def _table(checked: CheckedFit) -> pd.DataFrame:
    return event_table(checked.fit, "output", PROB, checked.clusters)
