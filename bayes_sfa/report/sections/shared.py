"""What the reports of a posterior and of a point estimate have in common."""

import platform
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import date
from functools import partial

import numpy as np
import pandas as pd

from bayes_sfa.analysis.efficiency.margins import marginal_table
from bayes_sfa.analysis.efficiency.scores import efficiency_table, mean_table
from bayes_sfa.analysis.robustness.refits import PAPER
from bayes_sfa.analysis.technology.elasticities import known_elasticities
from bayes_sfa.design.recipe import Design
from bayes_sfa.display import notes_of
from bayes_sfa.errors import PROB, Error
from bayes_sfa.findings import Finding, Ledger
from bayes_sfa.inference.fit import Fit
from bayes_sfa.model.description import Model
from bayes_sfa.report import figures
from bayes_sfa.report.html import Block, Figure, Section, Table, left_out
from bayes_sfa.report.plots.programme import plot_effects
from bayes_sfa.report.plots.scores import plot_intervals
from bayes_sfa.report.text import cautions, headline, wording
from bayes_sfa.report.text.labels import Labels
from bayes_sfa.text import joined, p_value
from bayes_sfa.version import __version__

_EXTREMES = 5
HEADINGS = {
    "std_error": "std. error",
    "lower": f"{(1 - PROB) / 2:.1%}",
    "upper": f"{(1 + PROB) / 2:.1%}",
    "pvalue": "p-value",
    "prob_positive": "P(> 0)",
    "ess_bulk": "ESS",
    "r_hat": "R-hat",
}
#: What a note on the estimates says of a parameter, if the model has it.
_GLOSSARY = {
    "delta": "A positive delta means more inefficiency, and sigma_u is its scale where every term there is zero.",
    "mu": "mu is the location of the normal that is cut at zero to give inefficiency: a higher one means more of it. "
    "Neither mu nor sigma_u is then its mean or its standard deviation.",
    "outlier_share": "A share outlier_share of the rows have noise that is outlier_scale times as wide as the others'.",
    "sigma_v_treated": "The parameters that end in _treated describe the noise of the treated, and those of the same "
    "name without it that of the untreated.",
    "sigma_unit": "sigma_unit is the spread of the producers' lasting levels, and sigma_v that of a row's own noise.",
    "sigma_group": "sigma_group is the spread of the groups' intercepts in the frontier.",
    "sigma_group_treatment": "sigma_group_treatment is that of their intercepts in the probit.",
}
_EXTENSIONS = {"Panel": "panels", "Groups": "groups", "Weights": "sampling weights"}
_ASSUMED = {
    "both": "",
    "noise": "The model assumes that selection is unrelated to inefficiency (rho_u = 0).",
    "inefficiency": "The model assumes that selection is unrelated to the noise (rho_v = 0).",
    "none": "The model assumes that selection is unrelated to both noise and inefficiency, and makes no correction for "
    "it. If that is wrong, the effects are biased.",
}


def assemble(ledger: Ledger, makers: Mapping[str, Callable[[], Section]]) -> list[Section]:
    """Build each section. One that fails keeps its heading, and becomes a finding."""
    parts = {title: f"the section “{title}”" for title in makers}
    return [
        ledger.attempt(parts[title], make) or Section(title, [left_out(parts[title])]) for title, make in makers.items()
    ]


def extra(ledger: Ledger, part: str, make: Callable[[], Iterable[Block]]) -> list[Block]:
    """Build some blocks that their section can do without."""
    blocks = ledger.attempt(part, lambda: list(make()))
    return [left_out(part)] if blocks is None else blocks


def channels_of(design: Design) -> tuple[str, ...]:
    """Return those of "frontier" and "inefficiency" whose equations have the treatment."""
    equations = {"frontier": {"beta"}, "inefficiency": {"delta", "mu"} & design.terms.keys()}
    return tuple(channel for channel, blocks in equations.items() if design.responds(*blocks))


def subject_of(
    design: Design, interval: str, findings: Sequence[Finding], labels: Labels | None = None
) -> wording.Subject:
    """Return what the sentences about a fit need to know of its model, by its `labels` or the formulas' names."""
    outcome = design.recipe.outcome.expression
    names = (labels.outcome, labels.treatment) if labels else (design.outcome_name, design.treatment_name or "")
    written = None if outcome.operation == "column" else outcome.value is np.log
    logged = cautions.is_logged(design, findings) and written
    cost, noise, sound = design.is_cost, headline.noise_in_words(design), headline.is_sound(findings)
    return wording.Subject(*names, cost, logged, channels_of(design), interval, sound, noise)


def shown(table: pd.DataFrame) -> pd.DataFrame:
    """Return a result's table as the page prints it: with readable headings, and without empty columns."""
    writers = {"pvalue": p_value, "prob_positive": wording.chance, "ess_bulk": "{:.0f}".format}
    table = table.loc[:, (table.notna() & (table != "")).any()]
    written = {name: table[name].map(write, na_action="ignore") for name, write in writers.items() if name in table}
    return table.assign(**written).rename(columns=HEADINGS)


def extremes(table: pd.DataFrame) -> pd.DataFrame:
    """Return the rows with the highest and the lowest means as the page prints them, or all if they are few."""
    ranked = shown(table.sort_values("mean", ascending=False, kind="stable"))
    name = ", ".join(str(name) for name in table.index.names if name is not None) or "row"
    ranked.index = pd.Index(
        [", ".join(map(str, row)) if isinstance(row, tuple) else row for row in ranked.index], name=name
    )
    if len(ranked) < 2 * _EXTREMES:
        return ranked
    return pd.concat({"Highest": ranked.head(_EXTREMES), "Lowest": ranked.tail(_EXTREMES)}, names=[None])


def facts(name: str, caption: str, entries: Mapping[str, object]) -> Table:
    """Return a table of named facts, leaving out those that are None."""
    values = {key: str(value) for key, value in entries.items() if value is not None}
    return Table(name, caption, pd.DataFrame({"value": values}), shown=pd.DataFrame({"": values}))


def parameter_table(fit: Fit, summary: pd.DataFrame, labels: Labels, note: str) -> Table:
    """Return the estimates in one panel for each equation."""
    law = fit.design.specification.law

    def named(label: str) -> str:
        """The sentences call a scalar by its name, which is added unless its symbol stands for it."""
        text = labels.parameter(label)
        return f"{text} ({label})" if label in fit.layout.scalars and text != label and "(" not in text else text

    rows = [(fit.layout.parameters[label.partition("[")[0]].title, named(label)) for label in summary.index]
    page = shown(summary).set_axis(pd.MultiIndex.from_tuples(rows, names=["equation", "term"]))
    note = " ".join([note, *(text for name, text in _GLOSSARY.items() if name in fit.layout.variables)])
    note += " Under the exponential law, the scale sigma_u is the mean of inefficiency." * (law == "exponential")
    return Table("estimates", "Parameters", summary, note, page)


def prior_table(model: Model) -> Table:
    """Return the priors, as a reader would need them to repeat the fit."""
    return Table("priors", "Priors, in the data's units", model.priors.table(), " ".join(model.priors.notes()))


def signed_correlations(fit: Fit) -> list[str]:
    """Return the correlations with the choice whose sign the model estimates."""
    at = fit.layout
    return [
        x for x in ("rho_v", "rho_v_treated", "rho_u", "rho_group") if x in at.variables and at.lower[at.scalars[x]] < 0
    ]


def endogeneity_section(
    fit: Fit, subject: wording.Subject, sentences: Sequence[str], blocks: Sequence[Block]
) -> Section:
    """Return the section on selection, whose `sentences` also go among the findings."""
    meanings = {
        "rho_v": f"rho_v is the correlation between {subject.noise} and the treatment equation's error.",
        "rho_u": "rho_u, from 0 to 1, is how strongly inefficiency depends on that equation's error. Its sign is not "
        "identified: above zero, rows with an error far from zero, on either side, tend to be less efficient.",
        "rho_group": "rho_group is the correlation between a group's two intercepts.",
    }
    if "rho_v_treated" in fit.layout.variables:
        meanings["rho_v"] = (
            "rho_v is the correlation between the noise without the treatment and the treatment equation's error, and "
            "rho_v_treated is the same for the noise with it."
        )
    if "rho_u" in signed_correlations(fit):
        meanings["rho_u"] = (
            "rho_u, from −1 to 1, is the correlation between that equation's error and inefficiency's normal score. It "
            "is negative when efficient producers lean towards joining."
        )
    doubt = wording.IN_DOUBT * (bool(sentences) and not subject.sound)
    found = " ".join(filter(None, [*sentences, doubt, _ASSUMED[headline.endogeneity(fit.design)]]))
    explained = " ".join(text for name, text in meanings.items() if name in fit.layout.variables)
    return Section("Endogeneity", [explained, found, *blocks], [("Selection", found)])


def effects_section(
    design: Design, effects: Mapping[str, pd.DataFrame], subject: wording.Subject, note: str
) -> Section:
    """Return the section on the treatment's effects, from their tables for "all", "treated" and "untreated" rows."""
    findings = wording.effect_findings(effects["all"], subject)
    noisy = "noise" in effects["all"].index
    if not subject.sound:
        findings[0] = (findings[0][0], f"{findings[0][1]} {wording.IN_DOUBT}")
    if noisy and "treated" in effects:  # over all rows that gain cancels, so it is among the treated that it shows
        total, noise = (effects["treated"].loc[name] for name in ("output", "noise"))
        sizes = [f"{wording.signed(row['mean'])}{wording.span(row, wording.signed)}" for row in (total, noise)]
        findings.append(("The treated", f"The effect on them is {sizes[0]}, of which the noise gives {sizes[1]}."))
    if not subject.channels and not noisy:
        return Section("Effects", [findings[0][1]], findings, leads=True)
    names = {
        "output": f"Total, on {subject.outcome}",
        "frontier": "Shift of the frontier",
        "inefficiency": "Through inefficiency",
        "noise": "Through the noise",
        "efficiency": "On efficiency itself, from 0 to 1",
    }
    # What the model holds at zero is no estimate.
    held = {"frontier", "inefficiency"} if len(subject.channels) + noisy < 2 else set()
    held |= {"frontier", "inefficiency"} - set(subject.channels)
    held |= set() if "inefficiency" in subject.channels else {"efficiency"}
    table = pd.concat(effects, names=["on", "effect"])
    table.attrs = {"notes": tuple(dict.fromkeys(note for each in effects.values() for note in notes_of(each)))}
    page = wording.on_cost(table, subject.cost)[~table.index.isin(held, level="effect")]
    page = (
        shown(page).rename(index=names, level="effect").rename(index=lambda on: f"{on.capitalize()} rows", level="on")
    )
    blocks: list[Block] = [
        "Each effect compares every row with itself, treated and untreated, with the other terms fixed."
        + " A percentage among the findings is exp(effect) − 1, the change in the geometric mean."
        * (subject.logged is not False),
        Table("effects", f"Average effects of {subject.treatment}", table, note, page),
    ]
    if len(subject.channels) == 2 and effects["all"]["lower"].notna().any():
        blocks.append(
            Figure(
                f"The average effect of {subject.treatment} on all rows, and its parts.",
                lambda ax: plot_effects(
                    effects["all"], ax, outcome=subject.outcome, cost=subject.cost, simulated=design.simulated
                ),
                2.0,
            )
        )
    return Section("Effects", blocks, findings, leads=True)


def elasticities(fit: Fit, named: pd.DataFrame | None) -> Iterator[Block]:
    """Yield the table of elasticities. It has returns to scale only if the user has `named` the columns to sum."""
    note = "Averaged over the rows."
    if (table := named) is None:
        note = "Averaged over the rows, for each column that is known to be in logs. Some may be controls, so returns "
        note += "to scale are given only when the columns to sum are named, as in report(elasticities=...)."
        try:
            table = known_elasticities(fit)
        except Error as error:
            yield f"No elasticities are given. {error}"
    if table is not None:
        yield Table("elasticities", "Elasticities of the frontier", table, note, shown(table))


def _determinants(fit: Fit) -> Iterator[Table]:
    if fit.design.terms["delta"] or len(fit.design.terms.get("mu", ())) > 1:
        table = marginal_table(fit, "efficiency", None, PROB)
        note = "The average change in expected efficiency for one unit of a column, or between two levels. Only the "
        note += "treatment can be corrected for selection; the rest are associations."
        yield Table("marginal effects", "Marginal effects on efficiency", table, note, shown(table))


def efficiency_section(fit: Fit, ledger: Ledger, subject: wording.Subject, note: str, spread: str = "sd") -> Section:
    """Return the section on efficiency, with a note on the rows' intervals. `spread` names the means' uncertainty."""
    design, scores = fit.design, efficiency_table(fit, None, "treatment", PROB)
    groups = mean_table(fit, None, "treatment", PROB).rename(columns={"sd": spread})
    ends = extremes(scores.filter(["mean", "sd", "lower", "upper"]))
    given = "its outcome and its treatment" if design.treatment_name else "its outcome"
    if design.specification.panel is not None:
        given = "all its producer's outcomes" + " and its choice" * bool(design.treatment_name)
    if design.specification.groups is not None:
        given += ", and is measured against its own group's frontier"
    blocks: list[Block] = [
        f"A row's efficiency is exp(−U), from 0 to 1, given {given}. {note}",
        Table("mean efficiency", "Mean efficiency", groups, shown=shown(groups.rename_axis("group"))),
    ]
    if np.ptp(scores["mean"].to_numpy()) > 1e-6:  # at sigma_u = 0 every score is 1, and nothing can be ranked
        blocks += [
            Figure("The distribution of the rows' mean scores.", partial(figures.densities, {"this model": fit}), 2.7),
            Figure(
                "Each row's score and interval. Rows whose intervals overlap widely cannot be ranked with confidence.",
                lambda ax: plot_intervals(scores, ax, simulated=design.simulated),
                2.9,
            ),
        ]
        blocks.append(Table("efficiency", "The rows with the highest and the lowest scores", scores, shown=ends))
    blocks += extra(ledger, "the marginal effects", partial(_determinants, fit))
    return Section("Efficiency", blocks, [wording.efficiency_finding(groups, subject)], leads=True)


def record_section(design: Design, entries: Mapping[str, object]) -> Section:
    """Return the closing section: how the fit was made, and what wrote the report."""
    written = f"{date.today().isoformat()}, by bayes-sfa {__version__} on Python {platform.python_version()}"
    method = (
        "Centorrino, Pérez-Urdiales, Bravo-Ureta and Wall (2024), Journal of Applied Econometrics 39(3), 365–382, "
        "doi:10.1002/jae.3020"
    )
    beyond = ["other error laws"] * any(getattr(design.specification, x) != value for x, value in PAPER.items())
    if beyond := beyond + [_EXTENSIONS[topic] for topic in headline.structure(design)]:
        method = f"An extension, to {joined(beyond)}, of {method}"
    record = facts("record", "How these results were made", {**entries, "Report written": written, "Model": method})
    return Section("Versions and seed", [record])
