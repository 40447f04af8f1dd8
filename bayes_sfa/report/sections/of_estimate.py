"""The sections of the report of a maximum likelihood estimate or a posterior mode."""

from collections.abc import Sequence
from functools import partial
from importlib.metadata import version

import pandas as pd

from bayes_sfa.analysis.effects import effect_table
from bayes_sfa.analysis.hypotheses import run_test
from bayes_sfa.analysis.intervals import wald_table
from bayes_sfa.design.interactions import interaction_notes
from bayes_sfa.display import noted, notes_of
from bayes_sfa.errors import PROB
from bayes_sfa.findings import Finding, Ledger
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.inference.starts import Starts
from bayes_sfa.report.html import Block, Section, Table
from bayes_sfa.report.sections import assumptions, shared
from bayes_sfa.report.text import headline, wording
from bayes_sfa.report.text.labels import Labels

_LIBRARIES = ("numba", "numpy", "scipy", "formulaic")
_SOURCES = {"hessian": "the Hessian", "opg": "the outer product of the scores", "sandwich": "the sandwich"}


def sections(fit: Point, ledger: Ledger, findings: Sequence[Finding], labels: Labels) -> list[Section]:
    """Return the sections from the estimates on."""
    design, is_mode = fit.design, fit.prior is not None
    interval = "approximate credible interval" if is_mode else "confidence interval"
    subject = shared.subject_of(design, interval, findings, labels)
    makers = {"Estimates": partial(_estimates, fit, labels)}
    if design.treatment_name is not None:
        makers |= {
            "Endogeneity": partial(_endogeneity, fit, subject),
            "Effects": partial(_effects, fit, ledger, subject),
        }
    intervals = "Its interval takes the parameters as known, so it is too narrow where they are uncertain."
    makers["Efficiency"] = partial(shared.efficiency_section, fit, ledger, subject, intervals, "std_error")
    if is_mode:
        makers["Priors"] = partial(_priors, fit)
    makers |= {"Diagnostics": partial(_diagnostics, fit, findings), "Versions and seed": partial(_record, fit)}
    return shared.assemble(ledger, makers)


def _estimates(fit: Point, labels: Labels) -> Section:
    is_mode = fit.prior is not None
    summary = wald_table(fit, PROB).drop(columns=["pvalue"] * is_mode)
    summary = noted(summary, [*notes_of(summary), *interaction_notes(fit.design)])
    note = (
        "The posterior mode, with intervals from a normal approximation around it."
        + " They allow for the sampling weights, by the sandwich." * fit.weighted
        if is_mode
        else f"Standard errors from {source_of(fit)}; {PROB:.0%} Wald intervals."
    )
    return Section("Estimates", [shared.parameter_table(fit, summary, labels, note)])


def _priors(fit: Point) -> Section:
    spike = "The mode leaves out the prior's mass at rho_u = 0." * bool(fit.model.priors.rho_u_zero)
    return Section("Priors", [spike, shared.prior_table(fit.model)])


def source_of(fit: Point) -> str:
    """Where the standard errors come from."""
    return _SOURCES.get(fit.cov, f"clusters of {fit.cluster}")


def _endogeneity(fit: Point, subject: wording.Subject) -> Section:
    summary = wald_table(fit, PROB)
    free = [name for name in ("rho_v", "rho_u") if name in summary.index]
    signed = shared.signed_correlations(fit)
    if fit.prior is not None:
        sentences = [wording.interval_finding(summary.loc[name], subject) for name in signed]
        if "rho_u" in free and "rho_u" not in signed:
            sentences.append(
                f"The mode of rho_u is {wording.figure(summary['estimate']['rho_u'])}. A mode cannot say how "
                "probable zero is; a sampled posterior can."
            )
        return shared.endogeneity_section(fit, subject, sentences, [])

    tests = {name: run_test(fit, name, {}) for name in [*free, *["exogeneity"] * (len(free) == 2)]}
    # With regimes the test of rho_v is of both arms at once, and says nothing of either's sign.
    arms = ["rho_v", "rho_v_treated"] * ("rho_v_treated" in signed)
    sentences = [wording.interval_finding(summary.loc[name], subject) for name in arms]
    kind = "sandwich score" if fit.weighted else "likelihood-ratio"
    sentences += [
        wording.correlation_finding(name, summary["estimate"][name], kind, tests[name].pvalue, subject, name in signed)
        for name in free
        if name not in arms
    ]
    if free and fit.ignores_clusters:
        sentences.append("The tests ignore the clusters.")
    listed = list(tests.values())
    if "rho_u" in free and not fit.weighted:  # with weights, it is the test above
        listed.append(run_test(fit, "rho_u", {"method": "score"}))
    table = pd.DataFrame(
        [(test.statistic, test.pvalue, test.distribution) for test in listed],
        pd.Index([test.title for test in listed], name="test"),
        ["statistic", "pvalue", "null distribution"],
    )
    verdicts = "\n".join(f"{test.title}. {test.verdict}" for test in listed)
    blocks = [Table("tests", "Tests of endogeneity", table, verdicts, shared.shown(table))] if free else []
    return shared.endogeneity_section(fit, subject, sentences, blocks)


def _effects(fit: Point, ledger: Ledger, subject: wording.Subject) -> Section:
    effects = {
        on: effect_table(fit, on, None, PROB).drop(columns="pvalue").rename(columns={"sd": "std_error"})
        for on in ("all", "treated", "untreated")
    }
    note = (
        "Expected effects given each row's data, at the estimates. The intervals carry the parameters' uncertainty, "
        "by the delta method."
        if effects["all"]["lower"].notna().any()
        else "Expected effects at the estimates. The fit is not regular, so they have no standard errors."
    )
    linear = assumptions.beside_linear(fit, ledger, effects["all"].loc["output"])
    return assumptions.with_linear(shared.effects_section(fit.design, effects, subject, note), linear)


def _diagnostics(fit: Point, findings: Sequence[Finding]) -> Section:
    skewness = fit.model.arrays.sign * Starts(fit.arrays).skewness
    measures: dict[str, float] = {"Log-likelihood": float(fit.optimum.loglik), "Parameters": int(fit.layout.free.sum())}
    if fit.prior is None and not fit.weighted:
        measures |= {"AIC": fit.aic, "BIC": fit.bic}
    elif fit.prior is None and fit.at_maximum:
        measures["Design-based AIC"] = fit.aic
    table = pd.DataFrame({"value": pd.Series(measures, dtype=object)})
    note = "The log-likelihood includes the treatment equation." * (fit.design.treatment_name is not None)
    if fit.weighted:
        note = f"{note} A weighted log-likelihood gives no likelihood ratio or BIC.".strip()
    whose = "The" if fit.design.specification.panel is None else "The producers' mean"
    page = table.map(lambda value: f"{value:.3f}" if isinstance(value, float) else str(value))
    blocks: list[Block] = [
        headline.convergence("The search converged to a maximum." * fit.at_maximum, findings)
        or "The search did not end at a fit that can be relied on. A warning above says why.",
        f"{whose} least-squares residuals have skewness {wording.figure(skewness)}. Inefficiency makes it "
        f"{'negative' if fit.model.arrays.sign > 0 else 'positive'} on this kind of frontier.",
        Table("fit", "Measures of fit", table, note, page),
    ]
    return Section("Diagnostics", blocks)


def _record(fit: Point) -> Section:
    return shared.record_section(
        fit.design,
        {
            "Starting points": fit.starts or "the default set",
            "Seed": "none: the search gives the same result every time",
            "Libraries at writing": ", ".join(f"{name} {version(name)}" for name in _LIBRARIES),
        },
    )
