"""The section "Effects": the treatment's average effects, beside those that linear regressions give."""

from collections.abc import Mapping
from functools import partial

import pandas as pd

from bayes_sfa.analysis.effects import arms_with_effects, effect_table
from bayes_sfa.design.recipe import Design
from bayes_sfa.design.rounds import switchers
from bayes_sfa.design.timeline import left_out_notes, rows_in_words
from bayes_sfa.display import Part, noted, notes_of
from bayes_sfa.errors import PROB
from bayes_sfa.inference.fit import COLUMNS, Fit
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.inference.sampling import Sampled
from bayes_sfa.linear.benchmarks import are_offers, benchmark_table
from bayes_sfa.report.checked_fit import CheckedFit
from bayes_sfa.report.plots.programme import plot_effects
from bayes_sfa.report.render.blocks import Block, Content, Figure, Highlight, Table
from bayes_sfa.report.sections.section import Page, Passage
from bayes_sfa.report.sections.tables import POSTERIOR_NOTE, shown
from bayes_sfa.report.text import results
from bayes_sfa.report.text.subject import Subject, is_logged, subject_of
from bayes_sfa.report.text.wording import change_with_span, on_cost
from bayes_sfa.text import joined

#: The most draws times rows that a repr may spend on the effect. Beyond it the draws are thinned.
_MOST_PRINTED_CELLS = 20_000_000
#: If thinning would leave fewer draws than this, the repr gives the benchmarks alone.
_LEAST_PRINTED_DRAWS = 200
_OWN, _OWN_TREATED = "this model", "this model, treated"
_ESTIMATORS = {
    _OWN: "This model",
    _OWN_TREATED: "This model, for the treated",
    "ols": "Least squares",
    "ols_matched": "Least squares on the matched rows",
    "within": "Least squares within producers",
    "imputation": "Imputation for the treated",
    "2sls": "Two-stage least squares",
    "itt": "Intention to treat (the instrument's own effect)",
}


def printed(checked: CheckedFit) -> list[Part]:
    """The effect on the outcome beside the linear benchmarks, at a cost that suits a repr."""
    fit: Fit = checked.fit
    most_draws = _MOST_PRINTED_CELLS // len(checked.design.index)
    notes = []
    if isinstance(fit, Sampled) and len(fit.values) > most_draws >= _LEAST_PRINTED_DRAWS:
        fit = fit.thinned(most_draws)
        notes.append(f"This model's effect is from {most_draws:,} of the draws.")
    effect = None
    if len(fit.values) <= most_draws:
        effect = effect_table(fit, "all", None, PROB).loc["output"]
        notes += left_out_notes(checked.design)
    table = _beside_linear(checked, effect, fit)
    return [] if table is None else [noted(table, [*notes_of(table), *notes])]


def terminal(checked: CheckedFit) -> list[Passage]:
    """The effects over all rows, what they show, and the linear benchmarks."""
    design = checked.design
    subject = subject_of(design, "interval", checked.findings)
    table = on_cost(effect_table(checked.fit, "all", None, PROB), subject.cost)
    scale = "logs" if is_logged(design, checked.findings) else "the outcome's units"
    parts: list[Part] = [
        table,
        f"Efficiency is on its own scale of 0 to 1; the other rows are in {scale}.",
        f"{results.direction(table, subject)} {results.total_effect(table, subject)}".strip(),
        results.with_inputs(table, subject),
    ]
    linear = _beside_linear(checked, table.loc["output"])
    if linear is not None:
        parts.append(linear)
    title = f"Effects of {subject.treatment}, averaged over {rows_in_words(design)}"
    if design.specification.weights is not None:
        title += " with their weights"
    return [(title, parts)]


def page(page: Page) -> Content:
    """The effects on all rows, the treated and the untreated, and the linear benchmarks."""
    effects = {on: effect_table(page.fit, on, None, PROB) for on in arms_with_effects(page.design)}
    note = POSTERIOR_NOTE
    if isinstance(page.fit, Point):
        effects = {
            on: table.drop(columns="pvalue").rename(columns={"sd": "std_error"}) for on, table in effects.items()
        }
        note = "Expected effects at the estimates. The fit is not regular, so they have no standard errors."
        if effects["all"]["lower"].notna().any():
            note = (
                "Expected effects given each row's data, at the estimates. The intervals carry the parameters' "
                "uncertainty, by the delta method."
            )
    content = effects_content(page.design, effects, page.subject, note)
    linear = _beside_linear(page.checked, effects["all"].loc["output"])
    if linear is None:
        return content
    readable = shown(linear).rename(_ESTIMATORS).rename(lambda name: name.replace("itt[", "Intention to treat ["))
    table = Table("linear benchmarks", "The effect beside linear regressions", linear, shown=readable, sheet_order=2)
    total, *others = content.highlights
    return Content([*content.blocks, table], [total, *_benchmarks_in_words(linear, page.design), *others])


def effects_content(design: Design, effects: Mapping[str, pd.DataFrame], subject: Subject, note: str) -> Content:
    """The model's own effects, from their tables for "all" rows and, if given, the "treated" and the "untreated"."""
    overall = effects["all"]
    total = Highlight("Effect", results.total_effect(overall, subject))
    if not results.allows_effect(overall, subject):
        return Content([total.text], [total])
    highlights = [total, Highlight("Channels", results.channels(overall, subject))]
    if subject.responding:
        highlights.insert(1, Highlight("With inputs", results.with_inputs(overall, subject)))
    if "noise" in overall.index and "treated" in effects and subject.luck != "failures":
        # Over all rows the gain through the noise cancels, so it is among the treated that it shows.
        size = change_with_span(effects["treated"].loc["output"])
        noise = change_with_span(effects["treated"].loc["noise"])
        highlights.append(Highlight("The treated", f"The effect on them is {size}, with {noise} from {subject.luck}."))

    opening = "Each effect compares every row with itself, treated and untreated, with the other terms fixed."
    if subject.responding:
        opening += f" Only the total effect, and its part through the inputs, let {joined(subject.responding)} respond."
    else:
        opening += " So it leaves out whatever the treatment does by changing the use of inputs."
    if subject.logged is not False:
        opening += " A percentage among the findings is exp(effect) − 1, the change in the geometric mean."
    blocks: list[Block] = [opening, _table(effects, subject, note)]
    has_several_parts = sum([len(subject.channels), "noise" in overall.index, bool(subject.responding)]) > 1
    if has_several_parts and overall["lower"].notna().any():
        draw = partial(
            plot_effects,
            overall,
            outcome=subject.outcome,
            luck=subject.luck,
            cost=subject.cost,
            simulated=design.simulated,
        )
        caption = f"The average effect of {subject.treatment} on {rows_in_words(design)}, and its parts."
        blocks.append(Figure(caption, draw, 2.8 if "total" in overall.index else 2.0))
    return Content(blocks, highlights)


def _table(effects: Mapping[str, pd.DataFrame], subject: Subject, note: str) -> Table:
    table = pd.concat(effects, names=["on", "effect"])
    notes = dict.fromkeys(line for part in effects.values() for line in notes_of(part))
    table.attrs = {"notes": tuple(notes)}
    on_cost(table, subject.cost)

    # A part that the model holds at zero is no estimate, and a lone part would only repeat the total.
    parts = list(subject.channels)
    if "noise" in effects["all"].index:
        parts.append("noise")
    hidden = {"frontier", "inefficiency"}
    if len(parts) > 1:
        hidden -= set(parts)
    if "inefficiency" not in parts:
        hidden.add("efficiency")
    names = {
        "output": f"Total, on {subject.outcome}",
        "frontier": "Shift of the frontier",
        "inefficiency": "Through inefficiency",
        "noise": f"Through {subject.luck}",
        "efficiency": "On efficiency itself, from 0 to 1",
    }
    if subject.responding:
        names["output"] = f"On {subject.outcome}, with inputs fixed"
        names |= {"inputs": "Through the inputs", "total": f"On {subject.outcome}, with inputs responding"}
    else:
        hidden |= {"inputs", "total"}
    readable = shown(table[~table.index.isin(hidden, level="effect")]).rename(index=names, level="effect")
    readable = readable.rename(index=lambda on: f"{on.capitalize()} rows", level="on")
    return Table("effects", f"Average effects of {subject.treatment}", table, note, readable)


def _beside_linear(checked: CheckedFit, effect: pd.Series | None, thinned: Fit | None = None) -> pd.DataFrame | None:
    """The linear benchmarks, below the fit's own `effect` on the outcome. None if they fail.

    If that effect came from fewer draws, `thinned` has them, so that the effect on the treated uses the same.
    """
    fit = checked.fit
    regress = partial(benchmark_table, fit.design, PROB, checked.clusters, checked.cluster)
    linear = checked.ledger.attempt("the linear benchmarks", regress)
    if linear is None:
        return None
    rows = {} if effect is None else {_OWN: effect.iloc[: len(COLUMNS)].to_numpy(float)}
    if effect is not None and "imputation" in linear.index:  # which is an effect on the treated
        on_treated = effect_table(thinned or fit, "treated", None, PROB).loc["output"]
        rows[_OWN_TREATED] = on_treated[COLUMNS].to_numpy(float)
    rows |= {name: row.to_numpy(float) for name, row in linear.iterrows() if row.notna().any()}
    return noted(pd.DataFrame.from_dict(rows, orient="index", columns=list(linear.columns)), notes_of(linear))


def _benchmarks_in_words(table: pd.DataFrame, design: Design) -> list[Highlight]:
    sentences = []
    offers = {"itt": ""} | {f"itt[{term}]": f" for {term}" for term in design.instruments}
    for name, row in table.drop(index=[_OWN, _OWN_TREATED], errors="ignore").iterrows():
        size = change_with_span(row.rename({"estimate": "mean"}))
        if name in offers:
            # Any other instrument's row is in its own units, which only the table's note explains.
            if are_offers(design):
                sentences.append(f"The intention to treat{offers[name]} is {size}.")
            continue
        sentence = f"{_ESTIMATORS[name]} gives {size}"
        if name == "ols" and switchers(design.matrices).any():
            sentence += ", from changes within producers"
        elif name == "ols":
            sentence += ", with no correction for selection"
        sentences.append(f"{sentence}.")
    if not sentences:
        return []
    return [Highlight("Benchmarks", " ".join([*sentences, "A regression assumes no law for the errors."]))]
