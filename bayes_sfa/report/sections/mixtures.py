"""The sections "Failures" and "Classes"."""

import pandas as pd

from bayes_sfa.analysis.comparison.class_count import class_count_table
from bayes_sfa.analysis.mixtures import class_table, failure_probabilities, failure_table
from bayes_sfa.design.arguments import MOST_CLASSES
from bayes_sfa.display import Part, noted, notes_of
from bayes_sfa.errors import PROB
from bayes_sfa.inference.fit import Fit
from bayes_sfa.report.checked_fit import CheckedFit
from bayes_sfa.report.render.blocks import Block, Content, Highlight, Table
from bayes_sfa.report.sections.section import Page, Passage
from bayes_sfa.report.sections.tables import shown
from bayes_sfa.report.text.wording import counted, number_text
from bayes_sfa.text import joined

_CHANCE = "The chance of a failure"
_CLASSES = "The classes of technology"
_FRONTIER_NOTE = "A class's frontier is its mean over all the rows."


def failures_terminal(checked: CheckedFit) -> list[Passage]:
    """The chance of a failure in each arm."""
    return [(_CHANCE, [failure_table(checked.fit, PROB), _failures_in_words(checked.fit)])]


def failures_page(page: Page) -> Content:
    """The same, and what a failure costs."""
    table = failure_table(page.fit, PROB)
    blocks: list[Block] = [
        "A failure is a loss by bad luck, such as a flooded field. It is no part of a row's inefficiency. The model "
        "knows it only as a large loss that strikes few rows, so check that such losses can happen here.",
        Table("failures", _CHANCE, table, "It describes the groups as they are, and is not an effect.", shown(table)),
    ]
    return Content(blocks, [Highlight("Failures", _failures_in_words(page.fit))])


def _failures_in_words(fit: Fit) -> str:
    probabilities = failure_probabilities(fit, None, "treatment")
    share = fit.model.arrays.units.total(probabilities.to_numpy()) / fit.model.arrays.units.weights.sum()
    loss = fit.centre(fit.values)[fit.layout.scalars["failure_loss"]]
    verb = "raises" if fit.design.is_cost else "lowers"
    return (
        f"About {share:.1%} of the rows failed. A failure is more likely than not in "
        f"{counted(int((probabilities > 0.5).sum()), 'row')}. On average it {verb} the outcome by {number_text(loss)}."
    )


def classes_printed(checked: CheckedFit) -> list[Part]:
    """Each class's share and mean frontier."""
    return [noted(class_table(checked.fit, PROB, brief=True), [_FRONTIER_NOTE])]


def classes_terminal(checked: CheckedFit) -> list[Passage]:
    """The same with their efficiency and effects, and the choice of their number."""
    table = class_table(checked.fit, PROB)
    return [
        (_CLASSES, [noted(table, [_FRONTIER_NOTE, *notes_of(table)])]),
        ("How many classes", [_counts(checked.fit)]),
    ]


def classes_page(page: Page) -> Content:
    """The same two tables."""
    table = class_table(page.fit, PROB)
    shares = table.xs("share", level="quantity")["mean"]
    readable = shown(table).rename(index=lambda number: f"Class {number}", level="class")
    note = f"{_FRONTIER_NOTE} Its members' efficiency is measured from that frontier, and not from the best class's."

    def counts() -> list[Block]:
        found = _counts(page.fit)
        marked = shown(found.drop(columns="chosen")).assign(chosen=found["chosen"].map({True: "yes", False: ""}))
        return [Table("number of classes", "How many classes the data support", found, shown=marked)]

    blocks: list[Block] = [
        Table("classes", _CLASSES, table, note, readable),
        *page.optional("the number of classes", counts),
    ]
    listed = joined(f"{share:.0%}" for share in shares)
    summary = f"The {len(shares)} technologies, from the best to the worst, are used by {listed} of the producers."
    return Content(blocks, [Highlight("Classes", summary)])


def _counts(fit: Fit) -> pd.DataFrame:
    return class_count_table(fit, min(fit.design.specification.classes + 1, MOST_CLASSES))
