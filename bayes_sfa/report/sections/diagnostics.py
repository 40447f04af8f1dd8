"""The section "Diagnostics": convergence, and how well the model fits."""

from functools import partial

import pandas as pd

from bayes_sfa.analysis.comparison.loo import limit_in_words, loo_table, what_is_left_out
from bayes_sfa.analysis.predictive.replications import Replications
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.linear.skewness import residual_skewness
from bayes_sfa.messages import Text
from bayes_sfa.report.checked_fit import LOO, MOST_LOO_ROWS, PREDICTIVE, CheckedFit
from bayes_sfa.report.plots import figures
from bayes_sfa.report.render.blocks import Block, Content, Figure, Table, left_out
from bayes_sfa.report.sections.section import Page
from bayes_sfa.report.sections.tables import shown
from bayes_sfa.report.text.wording import number_text, paragraph


def page(page: Page) -> Content:
    """An estimate's skewness and measures of fit, or a posterior's predictive check and leave-one-out score."""
    checked, fit = page.checked, page.fit
    if isinstance(fit, Point):
        failure = "The search did not end at a fit that can be relied on. A warning above says why."
        return Content([checked.convergence() or failure, _skewness(fit), _measures_of_fit(fit)])
    failure = "A warning above says how far these draws can be relied on."
    check = checked.predictive_check
    predictive = [left_out(PREDICTIVE)] if check is None else _predictive(page, check)
    return Content([checked.convergence() or failure, *predictive, _leave_one_out(checked)])


def _skewness(fit: Point) -> str:
    sign = fit.model.arrays.sign
    skewness = residual_skewness(fit.design.matrices).value
    whose = "The" if fit.design.specification.panel is None else "The producers' mean"
    return (
        f"{whose} least-squares residuals have skewness {number_text(skewness)}. Inefficiency makes it "
        f"{'negative' if sign > 0 else 'positive'} on this kind of frontier."
    )


def _measures_of_fit(fit: Point) -> Table:
    measures: dict[str, float] = {"Log-likelihood": float(fit.optimum.loglik), "Parameters": int(fit.layout.free.sum())}
    if fit.prior is None and not fit.weighted:
        measures |= {"AIC": fit.aic, "BIC": fit.bic}
    elif fit.prior is None and fit.at_maximum:
        measures["Design-based AIC"] = fit.aic
    notes = []
    if fit.design.treatment_name is not None:
        notes.append("The log-likelihood includes the treatment equation.")
    if fit.weighted:
        notes.append("A weighted log-likelihood gives no likelihood ratio or BIC.")
    table = pd.DataFrame({"value": pd.Series(measures, dtype=object)})
    readable = table.map(lambda value: f"{value:.3f}" if isinstance(value, float) else str(value))
    return Table("fit", "Measures of fit", table, " ".join(notes), readable)


def _predictive(page: Page, check: Replications) -> list[Block]:
    table = check.table()
    note = "The last column is the share of replications above the observed value. Near 0 or 1 it shows a misfit."
    draw = partial(figures.predictive, page.design, check, of="residual", labels=page.labels)
    return [
        "The predictive check fails, as a warning above says." if len(check.missed) else check.message,
        Table("predictive check", "The data beside data simulated from the fit", table, note, shown(table)),
        Figure("Least-squares residuals, observed and replicated.", draw, 2.7),
    ]


def _leave_one_out(checked: CheckedFit) -> Text:
    design = checked.design
    if len(design.index) > MOST_LOO_ROWS:
        return f"Leave-one-out is not run for a report on more than {MOST_LOO_ROWS:,} rows."
    if checked.loo is None:
        return left_out(LOO)
    total = loo_table({"": checked.loo}).iloc[0]
    return paragraph(
        f"The leave-one-out log predictive density is {number_text(total['elpd'])} "
        f"(standard error {total['se']:.1f}), with {total['p_loo']:.1f} effective parameters. "
        f"The largest Pareto k is {total['max_pareto_k']:.2f}; a {design.unit_name} above "
        f"{limit_in_words(checked.loo)} has an outsized influence on the fit.",
        what_is_left_out(design),
    )
