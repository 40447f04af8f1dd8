"""The section "Productivity" of a panel: its growth and the parts of that, overall and in each period."""

from functools import partial
from typing import Any

import pandas as pd

from bayes_sfa.analysis.technology.changes import followed_producers
from bayes_sfa.analysis.technology.productivity import PARTS, productivity_table
from bayes_sfa.design.recipe import Design
from bayes_sfa.errors import PROB, Error
from bayes_sfa.messages import Either, Message
from bayes_sfa.report.render.blocks import Block, Content, Table
from bayes_sfa.report.sections.section import Page
from bayes_sfa.report.sections.tables import shown

TITLE = "Growth in total factor productivity"


def has_changes(design: Design) -> bool:
    """Whether some producer is seen in two known periods."""
    return followed_producers(design) is not None


def quantities_of(elasticities: pd.DataFrame | None) -> dict[str, Any] | None:
    """The inputs and outputs behind the returns to scale in a user's table, as the arguments of `productivity`."""
    return None if elasticities is None else elasticities.attrs.get("quantities")


def page(page: Page) -> Content:
    """The tables, if the user has said which columns are inputs or outputs. A logged column may be a mere control."""
    quantities = quantities_of(page.elasticities)
    if quantities is None:
        needed = "outputs" if page.design.is_cost else "inputs"
        hint = Message(
            f"To split the growth of productivity into technical change, efficiency and scale, name the {needed}: ",
            Either("report(elasticities=...)", f"--{needed}"),
            ".",
        )
        return Content([hint])
    table_by = partial(productivity_table, page.fit, **quantities, technical=None, prob=PROB)
    try:
        overall = table_by(by=None)
    except Error as error:
        return Content([Message("No growth in productivity is given. ", error.message)])

    def by_period() -> list[Block]:
        table = table_by(by="period")
        return [Table("productivity by period", "Its growth since the period before", table, shown=_wide(table))]

    blocks: list[Block] = [Table("productivity", TITLE, overall, shown=shown(overall))]
    periods = page.design.labels.periods
    if periods is not None and len(periods) > 2:
        blocks += page.optional("productivity by period", by_period)
    return Content(blocks)


def _wide(table: pd.DataFrame) -> pd.DataFrame:
    """A line for each period, with each part's mean and the total's interval."""
    parts = {part: table.xs(part, level=-1) for part in PARTS}
    wide = parts["total"][["lower", "upper"]].assign(**{part: rows["mean"] for part, rows in parts.items()})
    return shown(wide[[*PARTS, "lower", "upper"]].set_axis(wide.index.astype(str)))
