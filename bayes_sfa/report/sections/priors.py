"""The sections on the priors: what they were, and how far a posterior's results depend on them."""

from functools import partial

import pandas as pd

from bayes_sfa.analysis.priors.sensitivity import BASELINE, findings_of
from bayes_sfa.model.description import Model
from bayes_sfa.report.checked_fit import SENSITIVITY
from bayes_sfa.report.plots import figures
from bayes_sfa.report.render.blocks import Block, Content, Figure, Highlight, Table, left_out
from bayes_sfa.report.sections.section import Page
from bayes_sfa.report.sections.tables import shown
from bayes_sfa.report.text.wording import on_cost, paragraph


def mode_page(page: Page) -> Content:
    """The priors of a posterior mode."""
    model = page.fit.model
    spike = "The mode leaves out the prior's mass at rho_u = 0." if model.priors.rho_u_zero else ""
    return Content([spike, _prior_table(model)])


def sensitivity_page(page: Page) -> Content:
    """A posterior's results under other priors, and then its own priors."""
    analysis = page.sensitivity
    priors = _prior_table(page.fit.model)
    if analysis is None:
        text = "How far the findings depend on the priors was not examined for this report."
        why = left_out(SENSITIVITY) if SENSITIVITY in page.checked.ledger.failed else "It was left out on request."
        return Content([f"{text} {why}", priors], [Highlight("Priors", text)])

    table = on_cost(analysis.summary(), analysis.cost)
    note = "Only the changes that matter are listed. A shift is in posterior standard deviations"
    if analysis.zero_curve is not None and page.fit.layout.even:
        note += ", or in units of 0.5 for the probability"
    is_among_findings = bool(findings_of(analysis))
    height = 1.5 + 0.19 * table.index.get_level_values("scenario").nunique()
    blocks: list[Block] = [
        analysis.verdict,
        Table("sensitivity", "Results under other priors", table, f"{note}.", _rows_that_matter(table), sheet_order=1),
        Figure(
            "How far each change of prior moves each quantity. Those that matter are in bold.",
            partial(figures.sensitivity, analysis),
            height,
        ),
    ]
    if analysis.zero_curve is not None:
        caption = "The probability that rho_u is zero, for any prior probability of it."
        blocks.append(Figure(caption, partial(figures.zero_curve, analysis), 3.0))
    return Content([*blocks, priors], [] if is_among_findings else [Highlight("Priors", analysis.verdict)])


def _rows_that_matter(table: pd.DataFrame) -> pd.DataFrame:
    """The scenarios that move a quantity, each with its baseline. If none does, every baseline."""
    moves = table["matters"] | table["sign_changes"]
    is_baseline = table.index.get_level_values("scenario") == BASELINE
    if moves.any():
        moved_quantities = table.index[moves].get_level_values("quantity")
        is_baseline &= table.index.isin(moved_quantities, level="quantity")
    rows = table.loc[moves | is_baseline, ["mean", "lower", "upper", "shift", "method"]]
    return shown(rows).rename(index=figures.QUANTITY_NAMES, level="quantity")


def _prior_table(model: Model) -> Table:
    """The priors, as a reader would need them to repeat the fit."""
    return Table("priors", "Priors, in the data's units", model.priors.table(), paragraph(*model.priors.notes()))
