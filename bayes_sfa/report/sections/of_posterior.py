"""The sections of a posterior's report."""

from contextlib import suppress
from functools import partial

from bayes_sfa.analysis.effects import effect_table
from bayes_sfa.analysis.loo import MAX_PARETO_K, loo_table, pointwise_loo
from bayes_sfa.analysis.predictive import Replications
from bayes_sfa.analysis.sensitivity import BASELINE, Sensitivity, prior_sensitivity
from bayes_sfa.analysis.zero_mass import zero_mass
from bayes_sfa.errors import PROB, Error
from bayes_sfa.inference.sampling import Sampled
from bayes_sfa.report import figures, wording
from bayes_sfa.report.html import Block, Figure, Section, Table
from bayes_sfa.report.sections import shared
from bayes_sfa.report.sections.shared import shown

#: The quantities that the findings state. A prior that moves one of them is a warning.
_HEADLINES = ("output", "frontier", "inefficiency", "efficiency", "mean_efficiency")
_QUANTITIES = {
    "output": "Total effect",
    "frontier": "Shift of the frontier",
    "inefficiency": "Effect through inefficiency",
    "efficiency": "Effect on efficiency",
    "mean_efficiency": "Mean efficiency",
}
_MOST_LOO_ROWS = 5_000


def sections(fit: Sampled, check: Replications | Error, sensitivity: bool | Sensitivity) -> list[Section]:
    """Return the sections from the estimates on."""
    design, subject = fit.design, shared.subject_of(fit.design, "credible interval")
    note = f"Posterior means, standard deviations and equal-tailed {PROB:.0%} credible intervals."
    estimates = [shared.parameter_table(fit, fit.summary, "Parameters", note), *shared.elasticities(fit)]
    parts = [Section("Estimates", estimates)]
    if design.treatment_name is not None:
        effects = {on: effect_table(fit, on, None, PROB) for on in ("all", "treated", "untreated")}
        parts += [_endogeneity(fit, subject), shared.effects_section(design, effects, subject, note)]
    intervals = "Its interval is for the row's true efficiency, and includes the uncertainty of the parameters."
    parts.append(shared.efficiency_section(fit, subject, intervals))
    return [*parts, _sensitivity(fit, sensitivity), _diagnostics(fit, check), _record(fit)]


def _endogeneity(fit: Sampled, subject: wording.Subject) -> Section:
    at, summary = fit.layout, fit.summary
    sentences, blocks = [], []
    if at.free[at.rho_v]:
        sentences.append(wording.noise_finding(summary.loc["rho_v"], subject))
    if at.free[at.rho_u]:
        if fit.model.priors.rho_u_zero > 0:
            sentences.append(zero_mass(fit).verdict)
        else:
            rho_u = summary.loc["rho_u"]
            sentences.append(
                f"rho_u is {wording.figure(rho_u['mean'])}{wording.span(rho_u)}. Its prior gives zero no probability, "
                "so this interval is no evidence against zero."
            )
        blocks.append(Figure("The prior and the posterior of rho_u.", partial(figures.rho_u, fit), 2.8))
    return shared.endogeneity_section(fit, sentences, blocks)


def _sensitivity(fit: Sampled, wanted: bool | Sensitivity) -> Section:
    title, priors = "Prior sensitivity", shared.prior_table(fit.model)
    try:
        if wanted is False:
            raise Error("It was left out on request.")
        # Refits would inherit the settings with which this fit failed to converge.
        analysis = wanted
        if analysis is True:
            analysis = prior_sensitivity(fit, None, PROB, fit.convergence.ok, n_jobs=1, scheduler=None)
    except Error as error:
        text = f"How far the findings depend on the priors was not examined. {error}"
        return Section(title, [text, priors], [("Priors", text)])
    table = analysis.summary()
    moved = table[table["matters"] | table["sign_changes"]]
    scenarios = table.index.get_level_values("scenario")
    named = table.index.isin(moved.index.get_level_values("quantity"), level="quantity") | moved.empty
    page = table[table.index.isin(moved.index) | ((scenarios == BASELINE) & named)]
    page = shown(page[["mean", "lower", "upper", "shift", "method"]]).rename(index=_QUANTITIES, level="quantity")
    note = "Only the changes that matter are listed. A shift is in posterior standard deviations"
    note += ", or in units of 0.5 for the probability." if analysis.zero_curve is not None else "."
    caption = "How far each change of prior moves each quantity. Large moves are in bold."
    blocks: list[Block] = [
        analysis.verdict,
        Table("sensitivity", "Results under other priors", table, note, page),
        Figure(caption, partial(figures.sensitivity, analysis), 1.5 + 0.19 * scenarios.nunique()),
    ]
    if analysis.zero_curve is not None:
        caption = "The probability that rho_u is zero, for any prior probability of it."
        blocks.append(Figure(caption, partial(figures.zero_curve, analysis), 3.0))
    if moved.index.isin(_HEADLINES, level="quantity").any() or moved["sign_changes"].any():
        return Section(title, [*blocks, priors], warnings=[analysis.verdict])
    return Section(title, [*blocks, priors], [("Priors", analysis.verdict)])


def _predictive(fit: Sampled, check: Replications) -> list[Block]:
    table = check.table()
    note = "The last column is the share of replications above the observed value. Near 0 or 1 it shows a misfit."
    page = shown(table.assign(prob_above=table["prob_above"].map(wording.chance))).rename(
        columns={"prob_above": "share above"}
    )
    return [
        check.verdict,
        Table("predictive check", "The data beside data simulated from the fit", table, note, page),
        Figure(
            "Least-squares residuals, observed and replicated.",
            lambda ax: figures.predictive(fit.design, check, ax, "residual"),
            2.7,
        ),
    ]


def _diagnostics(fit: Sampled, check: Replications | Error) -> Section:
    blocks = [fit.convergence.verdict, *([] if isinstance(check, Error) else _predictive(fit, check))]
    if len(fit.design.index) <= _MOST_LOO_ROWS:
        with suppress(Error):  # too few draws
            loo = loo_table({"": pointwise_loo(fit)}).iloc[0]
            blocks.append(
                f"The leave-one-out log predictive density is {wording.figure(loo['elpd'])} (standard error "
                f"{loo['se']:.1f}), with {loo['p_loo']:.1f} effective parameters. The largest Pareto k is "
                f"{loo['max_pareto_k']:.2f}; a row above {MAX_PARETO_K} has an outsized influence on the fit."
            )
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
    return shared.record_section({"Sampler": sampler, "Seed": settings["random_seed"], "Fitted with": versions})
