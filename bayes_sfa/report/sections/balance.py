"""The section "Balance": how the treated and the untreated differ in the covariates, before and after any matching."""

from functools import partial

import pandas as pd

from bayes_sfa.design.clusters import cluster_codes
from bayes_sfa.design.recipe import Design
from bayes_sfa.linear.sample.balance import BALANCED, balance_table, counts_in_words
from bayes_sfa.linear.sample.matching import before_matching
from bayes_sfa.linear.sample.propensity import covariates_of, instruments_note
from bayes_sfa.report.checked_fit import CheckedFit
from bayes_sfa.report.plots.balance import height_of, plot_balance
from bayes_sfa.report.render.blocks import Content, Figure, Table
from bayes_sfa.report.sections.section import Page, Passage
from bayes_sfa.report.sections.tables import shown
from bayes_sfa.report.text.labels import Labels

_TITLE = "Balance of the covariates"


def applies(checked: CheckedFit) -> bool:
    """Whether there is a treatment, whose probit has more than instruments."""
    return checked.design.treatment_name is not None and bool(covariates_of(checked.design).any())


def terminal(checked: CheckedFit) -> list[Passage]:
    """The sentence and the differences, after matching only."""
    if before_matching(checked.design)[1] is None:
        return []
    table = _table(checked, None)
    brief = table[["difference", "difference_matched", "pvalue_matched"]]
    brief.attrs = {}  # the sentence has the counts
    return [(_TITLE, [_sentence(checked.design, table), brief, *instruments_note(checked.design.instruments)])]


def page(page: Page) -> Content:
    """The sentence, the table and the plot."""
    labelled = _table(page.checked, page.labels)
    table = labelled.set_axis(pd.Index(page.design.terms["gamma"], name="term")[covariates_of(page.design)])
    draw = partial(plot_balance, labelled, simulated=page.design.simulated)
    caption = f"Standardised differences. A covariate within ±{BALANCED} is usually taken as balanced."
    return Content(
        [
            _sentence(page.design, labelled),
            Table("balance", _TITLE, table, shown=shown(labelled), sheet_order=4),
            Figure(caption, draw, height_of(table)),
        ]
    )


def _table(checked: CheckedFit, labels: Labels | None) -> pd.DataFrame:
    whole, matched = before_matching(checked.design)
    cluster = checked.cluster
    clusters = None if cluster is None else cluster_codes(whole, cluster)
    label = str if labels is None else lambda term: labels.parameter(f"gamma[{term}]")
    return balance_table(whole, matched, clusters, cluster_name=cluster, label=label)


def _sentence(design: Design, table: pd.DataFrame) -> str:
    whole, matched = before_matching(design)
    if matched is None:
        return f"The treated and the untreated {_imbalance(table['difference'])}."
    before, after = _imbalance(table["difference"], past=True), _imbalance(table["difference_matched"])
    return (
        f"{counts_in_words(whole, matched)} The effects are averages over the matched rows. Before matching, the two "
        f"groups {before}. After it, they {after}."
    )


def _imbalance(differences: pd.Series, past: bool = False) -> str:
    differ = "differed" if past else "differ"
    # A difference is missing where neither group varies, which is no sign of balance.
    sizes = differences.abs().fillna(float("inf"))
    count = int((sizes > BALANCED).sum())
    if not count:
        return f"{differ} by at most {BALANCED} standard deviations in every covariate"
    beyond, worst = f"{differ} by more than {BALANCED} standard deviations in", sizes.idxmax()
    size = "" if sizes.max() == float("inf") else f" ({differences[worst]:.2f})"
    if count == 1:
        return f"{beyond} {worst}{size}" + (" alone" if len(sizes) > 1 else "")
    return f"{beyond} {count} of {len(sizes)} covariates, and most in {worst}{size}"
