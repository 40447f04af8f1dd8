"""The section "Estimates": the parameters, and on the page also the elasticities and any other intervals."""

from functools import partial

import pandas as pd

from bayes_sfa.analysis.intervals import wald_table
from bayes_sfa.analysis.technology.elasticities import known_elasticities
from bayes_sfa.analysis.zero_mass import zero_mass
from bayes_sfa.design.interactions import interaction_notes
from bayes_sfa.display import Part, noted, notes_of
from bayes_sfa.errors import PROB, Error
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.inference.sampling import Sampled
from bayes_sfa.messages import Either, Message
from bayes_sfa.model import extensions
from bayes_sfa.report.checked_fit import CheckedFit
from bayes_sfa.report.render.blocks import Block, Content, Table
from bayes_sfa.report.sections.endogeneity import zero_has_probability
from bayes_sfa.report.sections.section import Page, Passage
from bayes_sfa.report.sections.tables import POSTERIOR_NOTE, shown
from bayes_sfa.report.text.wording import counted
from bayes_sfa.text import p_value

_COVARIANCES = {"hessian": "the Hessian", "opg": "the outer product of the scores", "sandwich": "the sandwich"}


def heading(checked: CheckedFit) -> tuple[str, str]:
    """The title of a printed fit, and the line of facts below it."""
    fit, design = checked.fit, checked.design
    rows = f"{len(design.index):,} rows"
    if design.simulated:
        rows += " of simulated data"
    if isinstance(fit, Sampled):
        chains, draws = fit.theta.shape[:2]
        what = "Posterior"
        drawn = f"{counted(chains, 'chain')} of {draws:,} draws"
        if fit.is_resampled:
            drawn = f"{draws:,} draws by importance sampling"
        facts = f"{drawn}; seed {fit.seed}; {PROB:.0%} intervals"
    else:
        what = "Maximum likelihood estimate" if fit.method == "mle" else "Posterior mode"
        likelihood = "weighted log-likelihood" if fit.weighted else "log-likelihood"
        facts = f"{likelihood} {fit.optimum.loglik:.3f}; standard errors from {_source(fit)}; {PROB:.0%} Wald intervals"
    return f"{what} of a {design.specification.kind} frontier for {design.outcome_name}", f"{rows}; {facts}."


def printed(checked: CheckedFit) -> list[Part]:
    """The table of parameters, and for a posterior the probability that rho_u is zero."""
    fit = checked.fit
    if isinstance(fit, Sampled):
        return [_summary(fit), zero_mass(fit).message if zero_has_probability(fit) else ""]
    table = wald_table(fit, PROB)
    table.attrs = {}  # its notes are findings
    if not table["note"].any():
        table = table.drop(columns="note")
    return [table.assign(pvalue=table["pvalue"].map(p_value)), *interaction_notes(fit.design)]


def _summary(fit: Sampled) -> pd.DataFrame:
    """A posterior's table of parameters, without R-hat if it has no chains."""
    return fit.summary.drop(columns="r_hat") if fit.is_resampled else fit.summary


def terminal(checked: CheckedFit) -> list[Passage]:
    """The same, below the fit's title and headline."""
    title, facts = heading(checked)
    return [(title, [facts, *checked.headline(), *printed(checked)])]


def page(page: Page) -> Content:
    """The parameters, the elasticities, and any profile or score intervals."""
    blocks: list[Block] = [_parameters(page), *page.optional("the elasticities", partial(_elasticities, page))]
    if page.intervals is not None:
        method, table = page.intervals
        blocks.append(Table("intervals", f"{method.capitalize()} intervals", table, shown=shown(table), sheet_order=1))
    return Content(blocks)


def _source(fit: Point) -> str:
    """Where the standard errors come from."""
    return _COVARIANCES.get(fit.cov, f"clusters of {fit.cluster}")


def _summary_and_note(fit: Point | Sampled) -> tuple[pd.DataFrame, str]:
    if isinstance(fit, Sampled):
        return _summary(fit), POSTERIOR_NOTE
    summary = wald_table(fit, PROB)
    summary = noted(summary, [*notes_of(summary), *interaction_notes(fit.design)])
    if fit.prior is None:
        return summary, f"Standard errors from {_source(fit)}; {PROB:.0%} Wald intervals."
    note = "The posterior mode, with intervals from a normal approximation around it."
    if fit.weighted:
        note += " They allow for the sampling weights, by the sandwich."
    return summary.drop(columns="pvalue"), note


def _parameters(page: Page) -> Table:
    """The estimates, in one panel for each equation."""
    layout = page.fit.layout
    summary, note = _summary_and_note(page.fit)
    rows = []
    for label in summary.index:
        text = page.labels.parameter(label)
        # The report's sentences call a scalar by its name, so that is added unless the text has its symbol.
        if label in layout.scalars and text != label and "(" not in text:
            text = f"{text} ({label})"
        rows.append((layout.entries[layout.labels.index(label)].title, text))
    readable = shown(summary).set_axis(pd.MultiIndex.from_tuples(rows, names=["equation", "term"]))
    glossary = extensions.parameter_notes(page.design.specification)
    sentences = [note, *(text for name, text in glossary.items() if name in layout.variables)]
    if page.design.specification.law == "exponential":
        sentences.append("Under the exponential law, the scale sigma_u is the mean of inefficiency.")
    return Table("estimates", "Parameters", summary, " ".join(sentences), readable, has_coefficients=True)


def _elasticities(page: Page) -> list[Block]:
    """The table of elasticities. It has returns to scale only if the user has named the columns to sum."""
    table = page.elasticities
    note = Message("Averaged over the rows.")
    if table is None:
        note = Message(
            "Averaged over the rows, for each column that is known to be in logs. Some may be controls, so returns "
            "to scale are given only when the columns to sum are named, as in ",
            Either("report(elasticities=...)", "--inputs land labor, or the like"),
            ".",
        )
        try:
            table = known_elasticities(page.fit)
        except Error as error:
            return [Message("No elasticities are given. ", error.message)]
    if table is None:
        return []
    return [Table("elasticities", "Elasticities of the frontier", table, note, shown(table))]
