"""The section "Efficiency": its mean, the rows' scores, and the marginal effects of its determinants."""

from functools import partial

import numpy as np
import pandas as pd

from bayes_sfa.analysis.efficiency.margins import marginal_table
from bayes_sfa.analysis.efficiency.scores import efficiency_table, group_table, mean_table
from bayes_sfa.design.equations import inefficiency_blocks
from bayes_sfa.design.recipe import Design
from bayes_sfa.errors import PROB
from bayes_sfa.inference.fit import Fit
from bayes_sfa.inference.sampling import Sampled
from bayes_sfa.io.identified import with_identifiers
from bayes_sfa.report.checked_fit import CheckedFit
from bayes_sfa.report.plots import figures
from bayes_sfa.report.plots.scores import plot_intervals
from bayes_sfa.report.render.blocks import Block, Content, Figure, Highlight, Table
from bayes_sfa.report.sections.section import Page, Passage
from bayes_sfa.report.sections.tables import extremes, shown
from bayes_sfa.report.text import results

#: Scores that span less than this cannot be ranked. At sigma_u = 0 every one is 1.
_LEAST_SPREAD = 1e-6
_PARTS = "Mean persistent and transient efficiency"


def terminal(checked: CheckedFit) -> list[Passage]:
    """Mean efficiency, of each arm if there is a treatment."""
    fit, design = checked.fit, checked.design
    table = group_table(fit, None, None, "treatment", PROB) if isinstance(fit, Sampled) else _means(fit)
    title = "Mean efficiency"
    if design.compares_arms:
        title += " by group" if design.specification.groups is None else " by treatment"
    passages: list[Passage] = [(title, [table])]
    if design.specification.transient is not None:
        passages.append((_PARTS, [_means_by_part(fit)]))
    return passages


def page(page: Page) -> Content:
    """The means, the distribution and the extremes of the scores, and the marginal effects."""
    fit = page.fit
    scores = efficiency_table(fit, None, "treatment", PROB)
    means = _means(fit)
    if isinstance(fit, Sampled) or fit.widens_scores:
        intervals = "Its interval is for the row's true efficiency, and includes the uncertainty of the parameters."
    else:
        intervals = "Its interval takes the parameters as known, so it is too narrow where they are uncertain."
    blocks: list[Block] = [
        f"A row's efficiency is exp(−U), from 0 to 1, given {_conditioned_on(page.design)}. {intervals}",
        Table("mean efficiency", "Mean efficiency", means, shown=shown(means.rename_axis("group"))),
    ]
    if page.design.specification.transient is not None:
        parts = _means_by_part(fit)
        note = "Persistent efficiency lasts, and transient efficiency is new in each period. Overall is their product."
        blocks.append(Table("efficiency by part", _PARTS, parts, note, shown(parts)))
    if np.ptp(scores["mean"].to_numpy()) > _LEAST_SPREAD:
        ends = extremes(_by_producer_and_period(scores.filter(["mean", "sd", "lower", "upper"])))
        blocks += [
            Figure("The distribution of the rows' mean scores.", partial(figures.densities, {"this model": fit}), 2.7),
            Figure(
                "Each row's score and interval. Rows whose intervals overlap widely cannot be ranked with confidence.",
                partial(plot_intervals, scores, simulated=page.design.simulated),
                2.9,
            ),
            Table("efficiency", "The rows with the highest and the lowest scores", scores, shown=ends, is_ranking=True),
        ]
    blocks += page.optional("the marginal effects", partial(_marginal_effects, fit))
    return Content(blocks, [Highlight("Efficiency", results.mean_efficiency(means, page.subject))])


def _by_producer_and_period(scores: pd.DataFrame) -> pd.DataFrame:
    """A panel's scores under their producers and periods, in place of the rows' own labels."""
    labelled = with_identifiers(scores, index=False)
    names = [name for name in labelled.columns if name not in scores.columns]
    if not names:
        return scores
    labelled = labelled.astype(dict.fromkeys(names, str)).set_index(names)
    labelled.attrs = {}
    return labelled


def _means(fit: Fit) -> pd.DataFrame:
    table = mean_table(fit, None, "treatment", PROB)
    return table if isinstance(fit, Sampled) else table.rename(columns={"sd": "std_error"})


def _means_by_part(fit: Fit) -> pd.DataFrame:
    return pd.concat({part: _means(fit.of_part(part)) for part in ("persistent", "transient")}, names=["part"])


def _conditioned_on(design: Design) -> str:
    """The data from which a row's score is inferred."""
    has_treatment = design.compares_arms
    if design.specification.panel is None:
        given = "its outcome and its treatment" if has_treatment else "its outcome"
    else:
        given = "all its producer's outcomes and its choice" if has_treatment else "all its producer's outcomes"
    if design.specification.groups is not None:
        given += ", and is measured against its own group's frontier"
    return given


def _marginal_effects(fit: Fit) -> list[Block]:
    terms = fit.design.terms
    if not any(term != "Intercept" for block in inefficiency_blocks(terms) for term in terms[block]):
        return []
    table = marginal_table(fit, "efficiency", None, PROB)
    note = (
        "The average change in expected efficiency for one unit of a column, or between two levels. Only the "
        "treatment can be corrected for selection; the rest are associations."
    )
    return [Table("marginal effects", "Marginal effects on efficiency", table, note, shown(table))]
