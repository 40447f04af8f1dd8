"""The sections of a posterior's report."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import pandas as pd

from bayes_sfa.analysis.comparison.loo import MAX_PARETO_K, loo_table, what_is_left_out
from bayes_sfa.analysis.effects import effect_table
from bayes_sfa.analysis.predictive.replications import Replications
from bayes_sfa.analysis.priors.sensitivity import BASELINE, Sensitivity, findings_of
from bayes_sfa.analysis.zero_mass import zero_mass
from bayes_sfa.errors import PROB
from bayes_sfa.findings import Finding, Ledger
from bayes_sfa.inference.sampling import Sampled
from bayes_sfa.report import figures
from bayes_sfa.report.html import Block, Figure, Section, Table, left_out
from bayes_sfa.report.sections import assumptions, shared
from bayes_sfa.report.sections.shared import shown
from bayes_sfa.report.text import headline, wording
from bayes_sfa.report.text.labels import Labels

MOST_LOO_ROWS = 5_000
#: The optional analyses, by their names in the ledger.
PREDICTIVE, SENSITIVITY, LOO = "the predictive check", "the analysis of prior sensitivity", "the leave-one-out check"


class Checks(NamedTuple):
    """What the optional analyses gave. Each is None if it failed or was not run."""

    predictive: Replications | None
    sensitivity: Sensitivity | None
    loo: pd.DataFrame | None


def sections(
    fit: Sampled, ledger: Ledger, findings: Sequence[Finding], checks: Checks, labels: Labels
) -> list[Section]:
    """Return the sections from the estimates on."""
    design, subject = (
        fit.design,
        shared.subject_of(fit.design, "credible interval", findings, labels),
    )
    note = f"Posterior means, standard deviations and equal-tailed {PROB:.0%} credible intervals."
    makers = {"Estimates": partial(_estimates, fit, labels, note)}
    if design.treatment_name is not None:
        makers |= {
            "Endogeneity": partial(_endogeneity, fit, subject),
            "Effects": partial(_effects, fit, ledger, subject, note),
        }
    intervals = "Its interval is for the row's true efficiency, and includes the uncertainty of the parameters."
    makers |= {
        "Efficiency": partial(shared.efficiency_section, fit, ledger, subject, intervals),
        "Prior sensitivity": partial(_sensitivity, fit, checks.sensitivity, SENSITIVITY in ledger.failed),
        "Diagnostics": partial(_diagnostics, fit, findings, checks, labels),
        "Versions and seed": partial(_record, fit),
    }
    return shared.assemble(ledger, makers)


def _estimates(fit: Sampled, labels: Labels, note: str) -> Section:
    return Section("Estimates", [shared.parameter_table(fit, fit.summary, labels, note)])


def _effects(fit: Sampled, ledger: Ledger, subject: wording.Subject, note: str) -> Section:
    effects = {on: effect_table(fit, on, None, PROB) for on in ("all", "treated", "untreated")}
    linear = assumptions.beside_linear(fit, ledger, effects["all"].loc["output"])
    return assumptions.with_linear(shared.effects_section(fit.design, effects, subject, note), linear)


def _endogeneity(fit: Sampled, subject: wording.Subject) -> Section:
    at, summary = fit.layout, fit.summary
    blocks = []
    sentences = [wording.interval_finding(summary.loc[name], subject) for name in shared.signed_correlations(fit)]
    if at.free[at.rho_u]:
        if fit.model.priors.rho_u_zero > 0 or at.lower[at.rho_u] < 0:
            sentences.append(zero_mass(fit).verdict)
        else:
            rho_u = summary.loc["rho_u"]
            sentences.append(
                f"rho_u is {wording.figure(rho_u['mean'])}{wording.span(rho_u)}. Its prior gives zero no probability, "
                "so this interval is no evidence against zero."
            )
        blocks.append(Figure("The prior and the posterior of rho_u.", partial(figures.rho_u, fit), 2.8))
    return shared.endogeneity_section(fit, subject, sentences, blocks)


def _sensitivity(fit: Sampled, analysis: Sensitivity | None, failed: bool) -> Section:
    title, priors = "Prior sensitivity", shared.prior_table(fit.model)
    if analysis is None:
        text = "How far the findings depend on the priors was not examined for this report."
        why = left_out(SENSITIVITY) if failed else "It was left out on request."
        return Section(title, [f"{text} {why}", priors], [("Priors", text)])
    table, flagged = wording.on_cost(analysis.summary(), analysis.cost), bool(findings_of(analysis))
    moved = table[table["matters"] | table["sign_changes"]]
    scenarios = table.index.get_level_values("scenario")
    named = table.index.isin(moved.index.get_level_values("quantity"), level="quantity") | moved.empty
    page = table[table.index.isin(moved.index) | ((scenarios == BASELINE) & named)]
    page = shown(page[["mean", "lower", "upper", "shift", "method"]]).rename(
        index=figures.QUANTITY_NAMES, level="quantity"
    )
    note = "Only the changes that matter are listed. A shift is in posterior standard deviations"
    note += ", or in units of 0.5 for the probability." if analysis.zero_curve is not None and fit.layout.even else "."
    caption = "How far each change of prior moves each quantity. Those that matter are in bold."
    blocks: list[Block] = [
        "The verdict is among the warnings and findings above." if flagged else analysis.verdict,
        Table("sensitivity", "Results under other priors", table, note, page),
        Figure(caption, partial(figures.sensitivity, analysis), 1.5 + 0.19 * scenarios.nunique()),
    ]
    if analysis.zero_curve is not None:
        caption = "The probability that rho_u is zero, for any prior probability of it."
        blocks.append(Figure(caption, partial(figures.zero_curve, analysis), 3.0))
    return Section(title, [*blocks, priors], [] if flagged else [("Priors", analysis.verdict)])


def _predictive(fit: Sampled, check: Replications, labels: Labels) -> list[Block]:
    table = check.table()
    note = "The last column is the share of replications above the observed value. Near 0 or 1 it shows a misfit."
    page = shown(table.assign(prob_above=table["prob_above"].map(wording.chance))).rename(
        columns={"prob_above": "share above"}
    )
    return [
        "The predictive check fails, as a warning above says." if len(check.missed) else check.verdict,
        Table("predictive check", "The data beside data simulated from the fit", table, note, page),
        Figure(
            "Least-squares residuals, observed and replicated.",
            lambda ax: figures.predictive(fit.design, check, ax, "residual", labels),
            2.7,
        ),
    ]


def _diagnostics(fit: Sampled, findings: Sequence[Finding], checks: Checks, labels: Labels) -> Section:
    blocks: list[Block] = [
        headline.convergence(fit.convergence.verdict * fit.convergence.ok, findings)
        or "These draws cannot be relied on. A warning above says why.",
        *([left_out(PREDICTIVE)] if checks.predictive is None else _predictive(fit, checks.predictive, labels)),
    ]
    if checks.loo is not None:
        unit, scope = fit.design.unit_name, what_is_left_out(fit.design)
        loo = loo_table({"": checks.loo}).iloc[0]
        text = (
            f"The leave-one-out log predictive density is {wording.figure(loo['elpd'])} (standard error "
            f"{loo['se']:.1f}), with {loo['p_loo']:.1f} effective parameters. The largest Pareto k is "
            f"{loo['max_pareto_k']:.2f}; a {unit} above {MAX_PARETO_K} has an outsized influence on the fit. {scope}"
        )
        blocks.append(text.strip())
    elif len(fit.design.index) > MOST_LOO_ROWS:
        blocks.append(f"Leave-one-out is not run for a report on more than {MOST_LOO_ROWS:,} rows.")
    else:
        blocks.append(left_out(LOO))
    return Section("Diagnostics", blocks)


def _record(fit: Sampled) -> Section:
    settings, (chains, draws) = fit.settings, fit.theta.shape[:2]
    sampler = f"{chains} chains of {draws:,} draws, made outside this package"
    if engine := settings.get("engine", "compiled"):
        sampler = (
            f"NUTS on the {engine} engine, {chains} chains of {draws:,} draws after {settings['tune']:,} tuning steps, "
            f"with a target acceptance of {settings.get('target_accept_used', settings['target_accept']):g}"
        )
    versions = ", ".join(f"{name} {number}" for name, number in settings["versions"].items())
    return shared.record_section(
        fit.design, {"Sampler": sampler, "Seed": settings["random_seed"], "Fitted with": versions}
    )
