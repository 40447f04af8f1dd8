"""The section "Robustness": the refits under other assumptions, and the range of results over those that are kept."""

from functools import partial

import pandas as pd

from bayes_sfa.analysis.comparison.loo import LEAST_DIFFERENCE, what_is_left_out
from bayes_sfa.analysis.robustness.conclusions import findings_from, names_of
from bayes_sfa.analysis.robustness.refits import QUANTITIES, Refits
from bayes_sfa.analysis.robustness.verdict import verdict_of
from bayes_sfa.display import Part, noted, notes_of
from bayes_sfa.findings import NOTE
from bayes_sfa.report.checked_fit import CheckedFit
from bayes_sfa.report.plots import figures
from bayes_sfa.report.render.blocks import Block, Content, Figure, Highlight, Table
from bayes_sfa.report.sections.section import Page, Passage
from bayes_sfa.report.sections.tables import shown
from bayes_sfa.report.text import headline
from bayes_sfa.report.text.wording import COST_NOTE, paragraph
from bayes_sfa.text import joined

#: The label of the row that spans the kept models.
UNION = "all that are kept"
_RULE = (
    "The score is the leave-one-out log predictive density. A model is rejected when it lies more than "
    f"{LEAST_DIFFERENCE}, and more than two standard errors, below the best one that converged. An unreliable "
    "score needs a wider lead. The central estimate weights the kept models by their scores."
)


def terminal(checked: CheckedFit) -> list[Passage]:
    """What the robustness check found, or why it was not run."""
    if checked.refits is None:
        return [("Robustness", [checked.why_no_refits])]
    return [("Robustness", [headline.status(checked.findings, checked.design), *robustness_parts(checked.refits)])]


def robustness_parts(refits: Refits) -> list[Part]:
    """For print: the verdict, each quantity's central estimate and range, and the models."""
    ranges = {name: refits.union(*QUANTITIES[quantity]) for quantity, name in names_of(refits).items()}
    return [
        verdict_of(refits),
        noted(pd.DataFrame(ranges).T[["mean", "lower", "upper"]], _cost_notes(refits)),
        noted(_readable_models(refits), _notes_on_models(refits)),
    ]


def page(page: Page) -> Content:
    """The verdict, a plot and two tables of the refits, or why there are none."""
    refits = page.checked.refits
    if refits is None:
        return Content([page.checked.why_no_refits])
    notes = [finding for finding in findings_from(refits) if finding.severity == NOTE]
    models = models_table(refits)
    blocks: list[Block] = [
        Figure(
            "Each model's estimates and intervals. The band spans the intervals of the models that are kept.",
            partial(figures.robustness, refits),
            figures.robustness_height(refits),
        ),
        Table(
            "models",
            "The models, and how well each predicts",
            noted(refits.scores.join(models[["description", "weight", "predictive_check"]]), notes_of(models)),
            _RULE,
            _readable_models(refits),
            sheet_order=3,
        ),
        _table_of_results(refits),
        *(finding.message for finding in notes),
    ]
    return Content(blocks, [Highlight("Robustness", verdict_of(refits))], findings_told=notes)


def models_table(refits: Refits) -> pd.DataFrame:
    """What each model is, what became of it, and the kinds of a kept one's own warnings."""
    trials = refits.trials.values()
    results = {True: "passes", False: "fails", None: ""}
    columns = {
        "description": [trial.title for trial in trials],
        "kept": refits.scores["kept"],
        "weight": refits.weights,
        "predictive_check": [
            results[trial.checks.passes] if name in refits.kept else "" for name, trial in refits.trials.items()
        ],
        "warnings": [", ".join(dict.fromkeys(found.kind for found in trial.checks.warnings)) for trial in trials],
    }
    return noted(pd.DataFrame(columns, refits.scores.index), _notes_on_models(refits))


def _notes_on_models(refits: Refits) -> list[str]:
    notes = [what_is_left_out(refits.fit.design)]
    if any(caption.startswith("+") for caption in refits.captions.values()):
        notes.append(f"A plus sign marks an addition to the model with {refits.trials[refits.best_shape].title}.")
    if refits.screened_out:
        notes.append(f"Judged by their modes, and not worth sampling: {joined(refits.screened_out)}.")
    return list(filter(None, notes))


def _readable_models(refits: Refits) -> pd.DataFrame:
    scores, models = refits.scores, models_table(refits)
    status = scores["kept"].map({True: "kept", False: "rejected"})
    status += scores["converged"].map({True: "", False: ", not converged"})
    status += scores["reliable"].map({True: "", False: ", score unreliable"})
    status += [", at a boundary" if trial.is_at_boundary else "" for trial in refits.trials.values()]
    columns = {
        "score gap": scores["difference"].map("{:.1f}".format) + scores["difference_se"].map(" ± {:.1f}".format),
        "status": status,
        "weight": models["weight"].map("{:.2f}".format).where(scores["kept"], ""),
        "check": models["predictive_check"],
    }
    return pd.DataFrame(columns).loc[refits.in_reading_order].rename(index=refits.captions).rename_axis(None)


def _table_of_results(refits: Refits) -> Table:
    panels = {name: _by_model(refits, quantity) for quantity, name in names_of(refits).items()}
    table = pd.concat(panels, names=["quantity"])
    readable = shown(table).rename(index=str.capitalize, level="quantity")
    readable = readable.rename(index=refits.captions | {UNION: UNION.capitalize()}, level="model")
    readable = readable.assign(kept=readable["kept"].map({True: "", False: "rejected"})).rename(columns={"kept": ""})
    note = paragraph("The last row of each part has the central estimate and the range.", *_cost_notes(refits))
    return Table("robustness", "Results under other assumptions", table, note, readable, sheet_order=3)


def _cost_notes(refits: Refits) -> list[str]:
    design = refits.fit.design
    return [COST_NOTE] if design.is_cost and design.treatment_name is not None else []


def _by_model(refits: Refits, quantity: str) -> pd.DataFrame:
    """One quantity under each model, and then its central estimate and its span over those that are kept."""
    models = refits.across(*QUANTITIES[quantity]).assign(kept=refits.scores["kept"]).loc[refits.in_reading_order]
    union = refits.union(*QUANTITIES[quantity])[["mean", "lower", "upper"]].to_frame(UNION).T.assign(kept=True)
    return pd.concat([models, union]).rename_axis("model")
