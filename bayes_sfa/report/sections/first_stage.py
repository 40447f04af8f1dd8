"""The section "First stage": the probit of the treatment on its own, its instruments, and the overlap."""

from functools import partial

import numpy as np
import pandas as pd

from bayes_sfa.analysis.probit_margins import first_stage_table
from bayes_sfa.design.recipe import Design
from bayes_sfa.errors import PROB, Error
from bayes_sfa.linear import choice
from bayes_sfa.linear.normality import chi_square_clause, normality_sentence, normality_statistic
from bayes_sfa.linear.overidentification import overidentification
from bayes_sfa.linear.strength import instrument_strength
from bayes_sfa.numerics.types import Codes
from bayes_sfa.report.plots import figures
from bayes_sfa.report.plots.breakdown import instrument_label
from bayes_sfa.report.render.blocks import Content, Figure, Highlight, Table
from bayes_sfa.report.sections.section import Page
from bayes_sfa.report.sections.tables import shown


def page(page: Page) -> Content:
    """The tests of the instruments and of normality, the probit's coefficients, and the propensity scores."""
    fit, design, labels = page.fit, page.design, page.labels
    clusters = page.checked.clusters
    table = first_stage_table(design, PROB, clusters)
    readable = shown(table.assign(instrument=np.where(table["instrument"], "yes", "")))
    readable.index = pd.Index([labels.parameter(label) for label in table.index], name="term")

    instruments = "The treatment equation has no excluded instrument."
    strength = instrument_strength(design, clusters)
    if strength is not None:
        test, statistic, count = choice.instrument_test(design, table["instrument"].to_numpy(), clusters)
        instruments = (
            f"The {test} for the excluded instruments is {statistic:.1f} {chi_square_clause(statistic, count)}. "
            f"{strength.sentence} This shows how strongly they move {labels.treatment}. That they affect "
            f"{labels.outcome} in no other way is an assumption, which neither figure can check."
        )
        instruments += _agreement(design, clusters)
    normality = normality_sentence(*normality_statistic(design.matrices, clusters))
    note = f"The probit alone, by maximum likelihood. {choice.note_on_errors(design, page.checked.cluster)}"
    caption = (
        "Propensity scores. Where only one group has rows, the effects rest on the model's form, unless an "
        "instrument is what parts the groups."
    )
    probit = Table("first stage", f"Probit of {labels.treatment}", table, note, readable)
    curve, highlights = page.checked.known_breakdown, []
    if curve is not None:
        highlights.append(Highlight("Breakdown", curve.sentence(labels.outcome, instrument_label(curve, labels))))
    return Content([instruments, normality, probit, Figure(caption, partial(figures.overlap, fit), 2.7)], highlights)


def _agreement(design: Design, clusters: Codes | None) -> str:
    """A space and a sentence on the test of overidentification, or "" if there is none."""
    try:
        test = overidentification(design, clusters).together
    except Error:
        return ""
    clause = chi_square_clause(test.statistic, test.degrees)
    return f" Hansen's J, which tests only that they all give the same effect, is {test.statistic:.1f} {clause}."
