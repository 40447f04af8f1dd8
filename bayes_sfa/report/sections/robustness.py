"""The section "Robustness": the refits under other assumptions, and the range of results over those that are kept."""

from functools import partial

import pandas as pd

from bayes_sfa.analysis.comparison.loo import LEAST_DIFFERENCE, what_is_left_out
from bayes_sfa.analysis.robustness.conclusions import findings_from, names_of
from bayes_sfa.analysis.robustness.refits import QUANTITIES, Refits
from bayes_sfa.display import Part, noted
from bayes_sfa.errors import PROB
from bayes_sfa.findings import NOTE
from bayes_sfa.messages import Message
from bayes_sfa.report.checked_fit import CheckedFit
from bayes_sfa.report.plots import figures
from bayes_sfa.report.render.blocks import Block, Content, Figure, Highlight, Table
from bayes_sfa.report.sections.section import Page, Passage
from bayes_sfa.report.sections.tables import shown
from bayes_sfa.report.text import headline
from bayes_sfa.report.text.wording import COST_NOTE, figure, paragraph

#: The label of the row that spans the kept models.
UNION = "all that are kept"


def terminal(checked: CheckedFit) -> list[Passage]:
    """What the robustness check found, or why it was not run."""
    if checked.refits is None:
        return [("Robustness", [checked.why_no_refits])]
    return [("Robustness", [headline.status(checked.findings, checked.design), *robustness_parts(checked.refits)])]


def robustness_parts(refits: Refits) -> list[Part]:
    """For print: the verdict, the range of each quantity, and the models."""
    ranges = {name: refits.union(*QUANTITIES[quantity]) for quantity, name in names_of(refits).items()}
    return [
        Message.join(" ", [finding.message for finding in findings_from(refits)]),
        f"The span of the kept models' {100 * refits.prob:g}% intervals, and of their estimates:",
        noted(pd.DataFrame(ranges).T, _cost_notes(refits)),
        _scores(refits).rename_axis(None),
        what_is_left_out(refits.fit.design),
    ]


def page(page: Page) -> Content:
    """A plot and two tables of the refits, or why there are none."""
    refits = page.checked.refits
    if refits is None:
        return Content([page.checked.why_no_refits])
    findings = findings_from(refits)
    notes = [finding for finding in findings if finding.severity == NOTE]
    if len(notes) == len(findings):
        verdict = "The verdict is among the findings above."
    else:
        verdict = "The verdict is among the warnings and findings above."
    blocks: list[Block] = [
        verdict,
        Figure(
            "Each model's estimates and intervals. The band spans the intervals of the models that are kept.",
            partial(figures.robustness, refits),
            figures.robustness_height(refits),
        ),
        _table_of_models(refits),
        _table_of_results(refits),
    ]
    summary = Message.join("\n", [_range_in_words(refits), paragraph(*(note.message for note in notes))])
    return Content(blocks, [Highlight("Robustness", summary)], findings_told=notes)


def _table_of_models(refits: Refits) -> Table:
    rule = paragraph(
        "The score is the leave-one-out log predictive density. A model is rejected when it lies more than "
        f"{LEAST_DIFFERENCE}, and more than two standard errors, below the best one that converged and whose score is "
        "reliable.",
        what_is_left_out(refits.fit.design),
    )
    assumptions = [trial.fit.design.specification.assumptions for trial in refits.trials.values()]
    readable = _scores(refits).assign(assumes=assumptions)
    return Table("models", "The models, and how well each predicts", refits.scores, rule, readable, sheet_order=3)


def _table_of_results(refits: Refits) -> Table:
    panels = {name: _by_model(refits, quantity) for quantity, name in names_of(refits).items()}
    table = pd.concat(panels, names=["quantity"])
    readable = shown(table).rename(index=str.capitalize, level="quantity")
    readable = readable.assign(kept=readable["kept"].map({True: "", False: "rejected"})).rename(columns={"kept": ""})
    note = " ".join(_cost_notes(refits))
    return Table("robustness", "Results under other assumptions", table, note, readable, sheet_order=3)


def _cost_notes(refits: Refits) -> list[str]:
    design = refits.fit.design
    return [COST_NOTE] if design.is_cost and design.treatment_name is not None else []


def _by_model(refits: Refits, quantity: str) -> pd.DataFrame:
    """One quantity under each model, and then its span over those that are kept."""
    models = refits.across(*QUANTITIES[quantity]).assign(kept=refits.scores["kept"])
    union = refits.union(*QUANTITIES[quantity])[["lower", "upper"]].to_frame(UNION).T.assign(kept=True)
    return pd.concat([models, union]).rename_axis("model")


def _scores(refits: Refits) -> pd.DataFrame:
    scores = refits.scores
    status = scores["kept"].map({True: "kept", False: "rejected"})
    status += scores["converged"].map({True: "", False: ", not converged"})
    status += scores["reliable"].map({True: "", False: ", score unreliable"})
    numbers = scores[["elpd", "difference", "difference_se"]].map("{:.1f}".format)
    return numbers.set_axis(["score", "difference", "std. error"], axis=1).assign(status=status)


def _range_in_words(refits: Refits) -> str:
    names = names_of(refits)
    effects: list[str] = [quantity for quantity in ("output", "efficiency") if quantity in names]
    spans = []
    for quantity in effects or ["mean_efficiency"]:
        union = refits.union(*QUANTITIES[quantity])
        spans.append(f"{names[quantity]} lies between {figure(union['lower'])} and {figure(union['upper'])}")
    return (
        f"Of {len(refits.trials)} models with different assumptions, the data leave {len(refits.kept)} standing. Over "
        f"their {PROB:.0%} intervals, {', and '.join(spans)}. The other findings are those of this fit's own model, "
        f"{refits.own!r}."
    )
