"""What a fit's answer owes to its assumptions: the refits under others, and the linear benchmarks."""

from dataclasses import dataclass
from functools import partial

import pandas as pd

from bayes_sfa.analysis.comparison.loo import LEAST_DIFFERENCE, what_is_left_out
from bayes_sfa.analysis.robustness.conclusions import findings_from, names_of, verdict_of
from bayes_sfa.analysis.robustness.refits import QUANTITIES, Refits
from bayes_sfa.checks.data.rounds import switchers
from bayes_sfa.display import Part, noted, notes_of
from bayes_sfa.errors import PROB
from bayes_sfa.findings import NOTE, Ledger
from bayes_sfa.inference.fit import COLUMNS, Fit
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.linear.benchmarks import linear_benchmarks
from bayes_sfa.report import figures
from bayes_sfa.report.html import Block, Figure, Section, Table
from bayes_sfa.report.sections.shared import shown
from bayes_sfa.report.text import wording

#: The check's name in the ledger.
ROBUSTNESS = "the robustness check"
#: Above this many rows a report runs it only on request.
MOST_ROWS = 5_000
UNION = "all that are kept"
#: Marks a table of benchmarks that compare each producer with itself.
_WITHIN = "within_producers"


@dataclass
class Challenge:
    """A fit's refits under other assumptions, or why it has none."""

    why_not: str
    refits: Refits | None = None


def robustness_section(challenge: Challenge) -> Section:
    """Return the section that leads the report."""
    if (refits := challenge.refits) is None:
        return Section("Robustness", [challenge.why_not])
    found = findings_from(refits)
    notes = [finding.text for finding in found if finding.severity == NOTE]
    ranges = pd.concat({name: _by_model(refits, key) for key, name in names_of(refits).items()}, names=["quantity"])
    page = shown(ranges).rename(index=str.capitalize, level="quantity")
    page = page.assign(kept=page["kept"].map({True: "", False: "rejected"})).rename(columns={"kept": ""})
    rule = (
        f"The score is the leave-one-out log predictive density. A model is rejected when it lies more than "
        f"{LEAST_DIFFERENCE}, and more than two standard errors, below the best one that converged and whose score is "
        f"reliable. {what_is_left_out(refits.fit.design)}"
    ).strip()
    laws = [trial.fit.design.specification.assumptions for trial in refits.trials.values()]
    scores = _scores(refits).assign(assumes=laws)
    blocks: list[Block] = [
        "The verdict is among the findings above." if len(notes) == len(found) else verdict_of(refits),
        Figure(
            "Each model's estimates and intervals. The band spans the intervals of the models that are kept.",
            partial(figures.robustness, refits),
            figures.robustness_height(refits),
        ),
        Table("models", "The models, and how well each predicts", refits.scores, rule, scores),
        Table("robustness", "Results under other assumptions", ranges, " ".join(_notes(refits)), page),
    ]
    return Section("Robustness", blocks, [("Robustness", "\n".join([_headline(refits), *notes]))], leads=True)


def robustness_parts(refits: Refits) -> list[Part]:
    """Return the same for print: the verdict, the range of each quantity, and the models."""
    ranges = {name: refits.union(*QUANTITIES[key]) for key, name in names_of(refits).items()}
    caption = f"The span of the kept models' {100 * refits.prob:g}% intervals, and of their estimates:"
    return [
        verdict_of(refits),
        caption,
        noted(pd.DataFrame(ranges).T, _notes(refits)),
        _scores(refits).rename_axis(None),
        *filter(None, [what_is_left_out(refits.fit.design)]),
    ]


def _notes(refits: Refits) -> tuple[str, ...]:
    design = refits.fit.design
    return notes_of(wording.on_cost(pd.DataFrame(), design.is_cost and design.treatment_name is not None))


def _by_model(refits: Refits, quantity: str) -> pd.DataFrame:
    union = refits.union(*QUANTITIES[quantity])[["lower", "upper"]].to_frame(UNION).T.assign(kept=True)
    return pd.concat([refits.across(*QUANTITIES[quantity]).assign(kept=refits.scores["kept"]), union]).rename_axis(
        "model"
    )


def _scores(refits: Refits) -> pd.DataFrame:
    scores = refits.scores
    status = scores["kept"].map({True: "kept", False: "rejected"})
    for column, doubt in (("converged", ", not converged"), ("reliable", ", score unreliable")):
        status += scores[column].map({True: "", False: doubt})
    numbers = scores[["elpd", "difference", "difference_se"]].map("{:.1f}".format)
    return numbers.set_axis(["score", "difference", "std. error"], axis=1).assign(status=status)


def _headline(refits: Refits) -> str:
    names = names_of(refits)
    keys: list[str] = [key for key in ("output", "efficiency") if key in names] or ["mean_efficiency"]
    ends = {key: refits.union(*QUANTITIES[key])[["lower", "upper"]].map(wording.figure) for key in keys}
    spans = ", and ".join(f"{names[key]} lies between {' and '.join(ends[key])}" for key in keys)
    return (
        f"Of {len(refits.trials)} models with different assumptions, the data leave {len(refits.kept)} standing. Over "
        f"their {PROB:.0%} intervals, {spans}. The other findings are those of this fit's own model, {refits.own!r}."
    )


def beside_linear(fit: Fit, ledger: Ledger, effect: pd.Series | None) -> pd.DataFrame | None:
    """Return the linear benchmarks under the fit's own `effect` on the outcome, a row of its table of effects."""
    clusters = fit.clusters if isinstance(fit, Point) else None
    linear = ledger.attempt("the linear benchmarks", partial(linear_benchmarks, fit.model, PROB, clusters))
    if linear is None:
        return None
    rows = {} if effect is None else {"this model": effect.iloc[: len(COLUMNS)].to_numpy(float)}
    rows |= {name: row.to_numpy(float) for name, row in linear.iterrows() if row.notna().any()}
    table = noted(pd.DataFrame.from_dict(rows, orient="index", columns=list(linear.columns)), notes_of(linear))
    table.attrs[_WITHIN] = bool(switchers(fit.design.matrices).any())
    return table


def with_linear(section: Section, table: pd.DataFrame | None) -> Section:
    """Return the section on effects with a table from `beside_linear`, which also goes among the findings."""
    if table is None:
        return section
    names = {"this model": "This model", "ols": "Least squares", "2sls": "Two-stage least squares"}
    block = Table("linear benchmarks", "The effect beside linear regressions", table, shown=shown(table).rename(names))
    how = ", from changes within producers" if table.attrs.get(_WITHIN) else ", with no correction for selection"
    told = [
        f"{names[name]} gives {wording.signed(row['estimate'])}{wording.span(row, wording.signed)}"
        + how * (name == "ols")
        + "."
        for name, row in table.iloc[1:].iterrows()
    ]
    linear = [("Benchmarks", " ".join([*told, "A regression assumes no law for the errors."]))] * bool(told)
    return Section(
        section.title, [*section.blocks, block], [*section.findings[:1], *linear, *section.findings[1:]], True
    )
