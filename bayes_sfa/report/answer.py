"""The report's first screen: the answer, how sure it is, and one picture, for a reader who is no statistician."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import pandas as pd

from bayes_sfa.analysis.robustness.conclusions import REJECTED
from bayes_sfa.analysis.robustness.refits import QUANTITIES, Refits
from bayes_sfa.design.generated.logarithms import outcome_scale
from bayes_sfa.design.recipe import Design
from bayes_sfa.errors import PROB
from bayes_sfa.findings import Finding
from bayes_sfa.report.html import Answer, Figure
from bayes_sfa.report.plots.overview import Gauge, plot_gauges, plot_scores
from bayes_sfa.report.sections.shared import channels_of
from bayes_sfa.report.text import cautions, footing, headline
from bayes_sfa.report.text.labels import Labels
from bayes_sfa.report.text.wording import HUGE, side

NO_ANSWER = "This analysis gives no answer that can be used."


@dataclass(frozen=True, eq=False)
class Evidence:
    """What an answer is drawn from. `tables` are the report's own, and `tested` is whether refits were ever made."""

    design: Design
    labels: Labels
    tables: Mapping[str, pd.DataFrame]
    findings: Sequence[Finding]
    refits: Refits | None = None
    tested: bool = False


@dataclass(frozen=True, eq=False)
class _Quantity:
    """One number of the answer, in the reader's units: this model's, and the span over the models that are kept."""

    name: str
    unit: str
    own: pd.Series | None
    others: pd.Series | None
    signed: bool = True

    @property
    def widest(self) -> pd.Series:
        return next(row for row in (self.others, self.own) if row is not None)

    def write(self, value: float) -> str:
        return ("−" if value < 0 else "+" * self.signed) + two_digits(abs(value)) + self.unit

    def span(self, row: pd.Series) -> str:
        first = self.write(row["lower"])
        return f"{first.removesuffix(' points')} to {self.write(row['upper'])}"

    @property
    def size(self) -> str:
        """Its size without a sign. If the fit's own model is rejected, that is the span of the others' intervals."""
        if self.own is not None:
            return f"about {two_digits(abs(self.own['mean']))}{self.unit}"
        least, most = map(two_digits, sorted(self.widest.abs()))
        return f"between {least}{self.unit.removesuffix(' points')} and {most}{self.unit}"


def two_digits(size: float) -> str:
    """Write a size with two significant digits, or whole, so that a small one never passes for zero.

    >>> [two_digits(x) for x in (22.49, 4.26, 0.0314, 1234.5, 9.97, 0.0)]
    ['22', '4.3', '0.031', '1,234', '10', '0']
    """
    size = size if size >= 10 else float(f"{size:.2g}")
    return f"{size:,.{max(0, 1 - math.floor(math.log10(size))) if size else 0}f}"


def answer_from(evidence: Evidence) -> Answer:
    """The first screen."""
    design, labels, findings = evidence.design, evidence.labels, evidence.findings
    scale = outcome_scale(design)
    logged = cautions.is_logged(design, findings)
    # In a distance function, as in -log(land), the outcome is neither output nor cost.
    usual = logged and scale.sign > 0
    measure = labels.quantity if scale.column in design.outcome_columns and usual else labels.column(scale.column)
    noun = ("cost" if design.is_cost else "output") if usual else f"“{measure if logged else labels.outcome}”"
    assumed = logged and design.recipe.outcome.expression.operation == "column" and scale.column == design.outcome_name
    named = usual and (assumed or measure.casefold() != noun)
    title = f"The effect of “{labels.programme}” on {noun}" if labels.treatment else "How efficient producers are"
    rests = [
        *footing.assumptions(design, labels, noun),
        footing.sample(design, labels)
        + f" {noun.capitalize()} is “{measure}”{', taken to be in natural logarithms' * assumed}." * named,
    ]
    frame = Answer(title, "", "", [], rests, cautions.in_plain_words(findings))
    if reason := _why_withheld(evidence, logged):
        return replace(frame, verdict=NO_ANSWER, detail=reason, withheld=True)
    if design.treatment_name is None:
        return _of_efficiency(frame, evidence)

    def percent(change: float) -> float:
        return 100 * math.expm1(min(scale.sign * change, HUGE))

    quantities = [_quantity(evidence, "output", noun, *(("%", percent) if logged else ("", float)))]
    if logged and "inefficiency" in channels_of(design):
        quantities.append(_quantity(evidence, "efficiency", "efficiency", " points", lambda x: 100 * x))
    held = "with the same inputs" if noun == "output" else "other things being equal"
    return _of_effect(frame, evidence, quantities, held if logged else f"in the outcome's own units, {held}")


def _why_withheld(evidence: Evidence, logged: bool) -> str:
    design, findings = evidence.design, evidence.findings
    table = evidence.tables.get("mean efficiency" if design.treatment_name is None else "effects")
    mend = "Do not rely on the numbers further down, which are there to help the analyst put this right."
    if not headline.is_sound(findings):
        return f"It has a serious problem. {mend}"
    if evidence.refits is None and cautions.mentions(findings, REJECTED):
        return f"An earlier check rejected its assumptions, and was not repeated for this report. {mend}"
    if design.treatment_name is not None and table is None and not channels_of(design):
        return f"The model was set up so that “{evidence.labels.programme}” can have no effect."
    if table is None:
        return "The main result could not be calculated."
    if design.treatment_name is None and not logged:
        return f"It needs an outcome on another scale. {mend}"
    row = table.loc["all"] if design.treatment_name is None else table.loc["all"].loc["output"]
    if row[["mean", "lower", "upper"]].isna().any():
        return f"Its result has no margin of error. {mend}"
    if logged and row[["lower", "upper"]].abs().max() > HUGE:
        return f"It allows a change of more than a thousandfold, which is not credible. {mend}"
    return ""


def _quantity(evidence: Evidence, key: str, name: str, unit: str, convert: Callable[[float], float]) -> _Quantity:
    def converted(row: pd.Series) -> pd.Series:
        row = row.map(convert)
        row["lower"], row["upper"] = sorted(row[["lower", "upper"]])
        return row

    refits, is_effect = evidence.refits, key != "mean_efficiency"
    row = evidence.tables["effects"].loc["all"].loc[key] if is_effect else evidence.tables["mean efficiency"].loc["all"]
    own = converted(row[["mean", "lower", "upper"]]) if refits is None or refits.own in refits.kept else None
    if refits is not None:
        others = converted(refits.union(*QUANTITIES[key])[["lower", "upper"]])
    else:
        stored = cautions.stored_range(evidence.findings, key)
        others = None if stored is None else converted(pd.Series(stored, ["lower", "upper"]))
    if own is not None and others is not None:  # the refits may have narrower intervals than the report's
        others["lower"], others["upper"] = min(own["lower"], others["lower"]), max(own["upper"], others["upper"])
    return _Quantity(name, unit, own, others, is_effect)


def _of_effect(frame: Answer, evidence: Evidence, quantities: list[_Quantity], held: str) -> Answer:
    subject, (total, *gains) = f"“{evidence.labels.programme}”", quantities
    ranged = all(each.others is not None for each in quantities)
    doubts = (cautions.doubts_beyond_signs if ranged else cautions.doubts)(evidence.findings)
    doubted = bool(doubts) or headline.strategy(evidence.design) in ("exogenous", "laws")

    def moves(quantity: _Quantity) -> str:
        verb = "raise" if side(quantity.widest) > 0 else "lower"
        return f"{f'appears to {verb}' if doubted else f'{verb}s'} {quantity.name} by {quantity.size}"

    average = f"on average over all the producers in the data, {held}"
    if side(total.widest):
        verdict, detail = f"{subject} {moves(total)}.", [f"That is {average}."]
    else:
        verdict = f"The data do not settle whether {subject} raises or lowers {total.name}."
        best = "" if total.own is None else f"The best estimate is {total.write(total.own['mean'])}, {average}. "
        if total.own is not None and side(total.own):
            detail = [f"{best}Under other assumptions that fit the data as well, there may be no effect."]
        else:
            detail = [f"{best}There may be no effect, but the data do not show that either."]
    for gain in gains:
        if side(gain.widest):
            detail.append(f"As part of its effect, it {moves(gain)} out of 100.")
        else:
            why = ": that depends on the assumptions" * (gain.own is not None and side(gain.own) != 0)
            detail.append(f"Whether it makes producers more or less efficient is not settled{why}.")
            detail.append("Efficiency is scored in points out of 100.")
    gauges = [_gauge(each, f"Change in {each.name}") for each in quantities]
    draw = partial(plot_gauges, gauges, simulated=evidence.design.simulated)
    picture = Figure(_caption(quantities), draw, 0.55 + 1.15 * len(gauges), width=4.3)
    return replace(frame, verdict=verdict, detail=" ".join(detail), sure=_sure(evidence, quantities), picture=picture)


def _of_efficiency(frame: Answer, evidence: Evidence) -> Answer:
    design = evidence.design
    mean = replace(
        _quantity(evidence, "mean_efficiency", "", "%", lambda x: 100 * min(max(x, 0), 1)), name="the average"
    )
    are = "appear to be" if cautions.doubts(evidence.findings) else "are"
    meaning = (
        "The lowest attainable cost is that share of what they spend."
        if design.is_cost
        else "They achieve that share of what the best practice would, in their circumstances."
    )
    picture = None
    if mean.own is not None and (scores := evidence.tables.get("efficiency")) is not None:
        values = 100 * scores["mean"].to_numpy(), design.matrices.units.weights, mean.own["mean"]
        draw = partial(plot_scores, *values, simulated=design.simulated)
        picture = Figure("How the estimated scores are spread. Each is far less sure than the average.", draw, 2.7)
    elif mean.own is None:
        draw = partial(plot_gauges, [_gauge(mean, "Average efficiency")], simulated=design.simulated)
        picture = Figure(_caption([mean]), draw, 1.7)
    verdict = f"On average, producers {are} {mean.size} efficient."
    picture = picture and replace(picture, width=4.3)
    return replace(frame, verdict=verdict, detail=meaning, sure=_sure(evidence, [mean]), picture=picture)


def _sure(evidence: Evidence, quantities: list[_Quantity]) -> list[str]:
    def spans(rows: list[pd.Series | None]) -> str:
        told = (f"{x.span(row)} for {x.name}" for x, row in zip(quantities, rows, strict=True) if row is not None)
        return ", and ".join(told)

    refits, own = evidence.refits, spans([each.own for each in quantities])
    lines = [f"If the model's assumptions hold, the {PROB:.0%} range is {own}."] * bool(own)
    wide = spans([each.others for each in quantities])
    if refits is None and wide:
        return [*lines, f"An earlier check tried other assumptions. Across those that it kept, the range is {wide}."]
    if refits is None:
        earlier = "An earlier check under other assumptions is reported below; these figures do not allow for it."
        split = " The figure for efficiency is the most exposed to that." * (len(quantities) > 1)
        return [*lines, earlier if evidence.tested else f"Other assumptions were not tried, and may move this.{split}"]
    tried, kept = len(refits.trials), len(refits.kept)
    worse = tried - kept
    stand = f"Of {tried} sets of assumptions that were tried, {worse or 'none'} fit{'s' * (worse < 2)} clearly worse"
    stand += (
        " than the others."
        if own
        else f" than the others, {'including' if worse > 1 else 'namely'} the one first chosen."
    )
    over = "Across them" if not worse else "Across the rest" if kept > 1 else "Under the one that is left"
    level = f"{100 * refits.prob:g}% " * (not own or refits.prob != PROB)
    return [*lines, f"{stand} {over}, the {level}range is {wide}."]


def _gauge(quantity: _Quantity, title: str) -> Gauge:
    return Gauge(title, quantity.own, quantity.others, quantity.write, quantity.signed)


def _caption(quantities: list[_Quantity]) -> str:
    first = quantities[0]
    parts = [f"The dot is the best estimate, and the dark bar its {PROB:.0%} range."] * (first.own is not None)
    return " ".join(
        parts
        + ["The pale bar spans all the assumptions that fit about as well as the best."] * (first.others is not None)
    )
