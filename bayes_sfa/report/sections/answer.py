"""The report's first screen: the answer, how sure it is, and one picture, for a reader who is no statistician.

With a treatment the answer is its effect on the outcome and on efficiency. Without one it is mean efficiency. A serious
finding withholds the numbers that it is about, and a warning softens the sentences on them. After the robustness check
the answer is its central estimate and its range, and a direction is stated only if it holds under every kept model.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import pandas as pd

from bayes_sfa.analysis.robustness.conclusions import in_words
from bayes_sfa.analysis.robustness.refits import QUANTITIES, Refits
from bayes_sfa.design.logarithms import outcome_scale
from bayes_sfa.design.recipe import Design
from bayes_sfa.design.timeline import programme_rows
from bayes_sfa.errors import PROB
from bayes_sfa.findings import EFFICIENCY, OUTPUT, SPLIT, Finding
from bayes_sfa.findings.kinds.of_refits import MODEL_REJECTED
from bayes_sfa.report.plots.overview import Gauge, plot_gauges, plot_scores
from bayes_sfa.report.render.blocks import Answer, Figure
from bayes_sfa.report.text import basis, cautions, headline
from bayes_sfa.report.text.labels import Labels
from bayes_sfa.report.text.subject import channels_of, is_logged, responding_columns
from bayes_sfa.report.text.wording import HUGE, side
from bayes_sfa.text import joined

NO_ANSWER = "This analysis gives no answer that can be used."
_DO_NOT_RELY = "Do not rely on the numbers further down, which are there to help the analyst put this right."
_PICTURE_WIDTH = 4.3


@dataclass(frozen=True, eq=False)
class Evidence:
    """What an answer is drawn from. `tables` are the report's own, and `tested` is whether refits were ever made."""

    design: Design
    labels: Labels
    tables: Mapping[str, pd.DataFrame]
    findings: Sequence[Finding]
    refits: Refits | None = None
    tested: bool = False

    def row(self, quantity: str) -> pd.Series:
        """This model's estimate and interval of one of the effects, or of "mean_efficiency", over all rows."""
        if quantity == "mean_efficiency":
            return self.tables["mean efficiency"].loc["all", ["mean", "lower", "upper"]]
        return self.tables["effects"].loc[("all", quantity), ["mean", "lower", "upper"]]

    def range_over_models(self, quantity: str) -> pd.Series | None:
        """A quantity's central estimate and span over the kept models. An older saved fit holds the span alone."""
        if self.refits is not None:
            return self.refits.union(*QUANTITIES[quantity])[["mean", "lower", "upper"]]
        for finding in self.findings:
            ranges = finding.values.get("ranges", {})
            if quantity in ranges:
                return pd.Series(ranges[quantity], ["lower", "upper"])
        return None

    @property
    def own_model_rejected(self) -> bool:
        """Whether other assumptions fit clearly better than those of the model that the report describes."""
        return bool(MODEL_REJECTED.among(self.findings))


@dataclass(frozen=True, eq=False)
class _Quantity:
    """One number of the answer, in the reader's units.

    `own` is this model's estimate and interval, unless the model is rejected. `others` is the span over the models that
    are kept, if other assumptions were tried. At least one of the two is there.
    """

    name: str
    unit: str
    own: pd.Series | None
    others: pd.Series | None
    is_change: bool = True

    @property
    def widest(self) -> pd.Series:
        """The span over the kept models, or else this model's own interval."""
        return self.own if self.others is None else self.others

    @property
    def estimate(self) -> float | None:
        """The central estimate over the kept models, or else this model's own."""
        for row in (self.others, self.own):
            if row is not None and "mean" in row:
                return float(row["mean"])
        return None

    @property
    def is_central(self) -> bool:
        """Whether `estimate` is over the kept models."""
        return self.others is not None and "mean" in self.others

    def write(self, value: float) -> str:
        sign = "+" if self.is_change else ""
        if value < 0:
            sign = "−"
        return sign + two_digits(abs(value)) + self.unit

    def span(self, row: pd.Series) -> str:
        return f"{self.write(row['lower']).removesuffix(' points')} to {self.write(row['upper'])}"

    @property
    def size(self) -> str:
        """Its size without a sign: the estimate, the range over the kept models, or both."""
        least, most = map(two_digits, sorted(self.widest[["lower", "upper"]].abs()))
        between = f"between {least}{self.unit.removesuffix(' points')} and {most}{self.unit}"
        if self.estimate is None:
            return between
        about = f"about {two_digits(abs(self.estimate))}{self.unit}"
        return f"{about} ({between})" if self.is_central else about

    def gauge(self, title: str) -> Gauge:
        if self.is_central:
            return Gauge(title, self.others, None, self.write, self.is_change)
        return Gauge(title, self.own, self.others, self.write, self.is_change)


def two_digits(size: float) -> str:
    """Write a size with two significant digits, or whole, so that a small one never passes for zero.

    >>> [two_digits(x) for x in (22.49, 4.26, 0.0314, 1234.5, 9.97, 0.0)]
    ['22', '4.3', '0.031', '1,234', '10', '0']
    """
    if size == 0:
        return "0"
    if size < 10:
        size = float(f"{size:.2g}")
    decimals = max(0, 1 - math.floor(math.log10(size)))
    return f"{size:,.{decimals}f}"


def answer_from(evidence: Evidence) -> Answer:
    """The first screen."""
    design, labels = evidence.design, evidence.labels
    logged = is_logged(design, evidence.findings)
    noun, definition = _outcome_in_words(design, labels, logged)
    title = f"The effect of “{labels.programme}” on {noun}" if design.compares_arms else "How efficient producers are"
    rests = [*basis.assumptions(design, labels, noun), f"{basis.sample(design, labels)} {definition}".strip()]
    outline = Answer(title, "", "", rests=rests, cautions=cautions.in_plain_words(evidence.findings))

    reason = _why_withheld(evidence, logged)
    if reason:
        return replace(outline, verdict=NO_ANSWER, detail=reason, withheld=True)
    if not design.compares_arms:
        return _of_efficiency(outline, evidence)
    return _of_effect(outline, evidence, noun, logged)


def _outcome_in_words(design: Design, labels: Labels, logged: bool) -> tuple[str, str]:
    """What to call the outcome, and a sentence on how it is measured, if one is needed."""
    scale = outcome_scale(design)
    if not logged:
        return f"“{labels.outcome}”", ""
    if scale.sign < 0:  # in a distance function, as in -log(land), the outcome is neither output nor cost
        return f"“{labels.column(scale.column)}”", ""
    noun = "cost" if design.is_cost else "output"
    measure = labels.quantity if scale.column in design.outcome_columns else labels.column(scale.column)
    is_bare_column = design.recipe.outcome.expression.operation == "column" and scale.column == design.outcome_name
    if is_bare_column:
        return noun, f"{noun.capitalize()} is “{measure}”, taken to be in natural logarithms."
    if measure.casefold() != noun:
        return noun, f"{noun.capitalize()} is “{measure}”."
    return noun, ""


def _why_withheld(evidence: Evidence, logged: bool) -> str:
    """Why the main number cannot be given, or "" if it can."""
    design = evidence.design
    has_treatment = design.compares_arms
    quantity = "output" if has_treatment else "mean_efficiency"
    if (OUTPUT if has_treatment else EFFICIENCY) in headline.unusable(evidence.findings):
        return f"It has a serious problem. {_DO_NOT_RELY}"
    if ("effects" if has_treatment else "mean efficiency") not in evidence.tables:
        if has_treatment and not channels_of(design) and not design.inputs_respond:
            return f"The model was set up so that “{evidence.labels.programme}” can have no effect."
        return "The main result could not be calculated."
    if evidence.own_model_rejected and evidence.range_over_models(quantity) is None:
        return f"An earlier check rejected its assumptions, and was not repeated for this report. {_DO_NOT_RELY}"
    if not has_treatment and not logged:
        return f"It needs an outcome on another scale. {_DO_NOT_RELY}"
    row = evidence.row(quantity)
    if math.isnan(row["mean"]):
        return "The main result could not be calculated."
    if logged and row.abs().max() > HUGE:
        return f"It allows a change of more than a thousandfold, which is not credible. {_DO_NOT_RELY}"
    return ""


def _quantity(evidence: Evidence, key: str, name: str, unit: str, convert: Callable[[float], float]) -> _Quantity:
    """One of the fit's numbers, after `convert` has put it in the reader's units."""

    def converted(row: pd.Series) -> pd.Series:
        row = row.map(convert)
        row["lower"], row["upper"] = sorted(row[["lower", "upper"]])
        return row

    others = evidence.range_over_models(key)
    if others is not None:
        others = converted(others)
    own = None if evidence.own_model_rejected and others is not None else converted(evidence.row(key))
    if own is not None and others is not None:  # the refits may have narrower intervals than the report's
        others["lower"] = min(own["lower"], others["lower"])
        others["upper"] = max(own["upper"], others["upper"])
    return _Quantity(name, unit, own, others, is_change=key != "mean_efficiency")


def _effect_in_words(evidence: Evidence, quantity: _Quantity, number: str) -> str:
    """Such as "raises output by about 20%", or "appears to raise" if anything casts doubt on that `number`."""
    doubts = cautions.doubts_about(evidence.findings, number)
    if quantity.others is not None:  # its range already shows whether its sign depends on the model
        doubts = [finding for finding in doubts if not finding.values.get("signs_only")]
    is_doubted = bool(doubts) or headline.strategy(evidence.design) in ("exogenous", "laws")
    verb = "raise" if side(quantity.widest) > 0 else "lower"
    verb = f"appears to {verb}" if is_doubted else f"{verb}s"
    return f"{verb} {quantity.name} by {quantity.size}"


def _of_effect(outline: Answer, evidence: Evidence, noun: str, logged: bool) -> Answer:
    design = evidence.design
    programme = f"“{evidence.labels.programme}”"
    sign = outcome_scale(design).sign
    held_fixed = "with the same inputs" if noun == "output" else "other things being equal"
    if logged:
        on_outcome = partial(_quantity, unit="%", convert=lambda change: 100 * math.expm1(min(sign * change, HUGE)))
    else:
        on_outcome = partial(_quantity, unit="", convert=float)
        held_fixed = f"in the outcome's own units, {held_fixed}"
    total = on_outcome(evidence, "output", noun)
    when = "" if programme_rows(design).all() else " while the programme ran"
    whom = "all the producers in the data" if design.before_matching is None else "the matched producers"
    average = f"on average over {whom}{when}, {held_fixed}"
    not_to_use = cautions.not_to_use(evidence.findings, design)

    if total.own is not None and total.own.isna().any():
        verdict = f"The best estimate is that {programme} changes {noun} by {total.write(total.own['mean'])}."
        detail = f"That is {average}. It has no margin of error, so it does not show that there is an effect."
        return replace(outline, verdict=verdict, detail=f"{detail} {not_to_use}".strip())

    if side(total.widest):
        verdict = f"{programme} {_effect_in_words(evidence, total, OUTPUT)}."
        sentences = [f"That is {average}."]
    else:
        verdict = f"The data do not settle whether {programme} raises or lowers {noun}."
        sentences = _unsettled_in_words(total, average)
    quantities = [total]
    if logged and "inefficiency" in channels_of(design) and SPLIT not in headline.unusable(evidence.findings):
        gain = _quantity(evidence, "efficiency", "efficiency", " points", lambda change: 100 * change)
        quantities.append(gain)
        sentences.append(_gain_in_words(evidence, gain))
    if design.inputs_respond:
        adjusted = on_outcome(evidence, "total", noun)
        sentences.append(_with_inputs_in_words(evidence, adjusted))
        quantities[0] = replace(total, name=f"{noun} from the same inputs")
        quantities.append(replace(adjusted, name=f"{noun} once inputs change"))

    gauges = [quantity.gauge(f"Change in {quantity.name}") for quantity in quantities]
    draw = partial(plot_gauges, gauges, simulated=design.simulated)
    picture = Figure(_caption(total), draw, 0.55 + 1.15 * len(gauges), width=_PICTURE_WIDTH)
    detail = " ".join([*sentences, not_to_use]).strip()
    return replace(outline, verdict=verdict, detail=detail, sure=_how_sure(evidence, quantities), picture=picture)


def _unsettled_in_words(total: _Quantity, average: str) -> list[str]:
    no_evidence = "There may be no effect, but the data do not show that either."
    if total.estimate is None:
        return [no_evidence]
    within = f", in a range from {total.span(total.widest)}" if total.is_central else ""
    best = f"The best estimate is {total.write(total.estimate)}{within}, {average}."
    if total.own is not None and side(total.own):
        return [best, "Under other assumptions that fit the data as well, there may be no effect."]
    return [best, no_evidence]


def _with_inputs_in_words(evidence: Evidence, total: _Quantity) -> str:
    inputs = joined(f"“{evidence.labels.column(name)}”" for name in responding_columns(evidence.design))
    if side(total.widest):
        return f"Counting what it does to the use of {inputs}, it {_effect_in_words(evidence, total, OUTPUT)}."
    return f"Counting what it does to the use of {inputs}, its effect on {total.name} is not settled."


def _gain_in_words(evidence: Evidence, gain: _Quantity) -> str:
    if side(gain.widest):
        return f"As part of its effect, it {_effect_in_words(evidence, gain, SPLIT)}, out of 100."
    unsettled = "Whether it makes producers more or less efficient is not settled"
    if gain.own is not None and side(gain.own):
        unsettled += ": that depends on the assumptions"
    return f"{unsettled}. Efficiency is scored in points out of 100."


def _of_efficiency(outline: Answer, evidence: Evidence) -> Answer:
    design = evidence.design
    mean = _quantity(evidence, "mean_efficiency", "the average", "%", lambda share: 100 * min(max(share, 0), 1))
    has_interval = evidence.row("mean_efficiency").notna().all()
    is_doubted = bool(cautions.doubts_about(evidence.findings, EFFICIENCY)) or not has_interval
    verdict = f"On average, producers {'appear to be' if is_doubted else 'are'} {mean.size} efficient."
    if design.is_cost:
        meaning = "The lowest attainable cost is that share of what they spend."
    else:
        meaning = "They achieve that share of what the best practice would, in their circumstances."
    detail = f"{meaning} {cautions.not_to_use(evidence.findings, design)}".strip()
    sure = _how_sure(evidence, [mean]) if has_interval else ["This figure has no margin of error."]

    picture = None
    if mean.own is None or mean.is_central:
        draw = partial(plot_gauges, [mean.gauge("Average efficiency")], simulated=design.simulated)
        picture = Figure(_caption(mean), draw, 1.7, width=_PICTURE_WIDTH)
    elif "efficiency" in evidence.tables:
        scores = 100 * evidence.tables["efficiency"]["mean"].to_numpy()
        draw = partial(plot_scores, scores, design.matrices.units.weights, mean.own["mean"], simulated=design.simulated)
        caption = "How the estimated scores are spread. Each is less sure than the average."
        picture = Figure(caption, draw, 2.7, width=_PICTURE_WIDTH)
    return replace(outline, verdict=verdict, detail=detail, sure=sure, picture=picture)


def _how_sure(evidence: Evidence, quantities: list[_Quantity]) -> list[str]:
    """The range under the model's own assumptions, and what other assumptions do to it."""
    own_spans, wide_spans = [], []
    for quantity in quantities:
        if quantity.own is not None:
            own_spans.append(f"{quantity.span(quantity.own)} for {quantity.name}")
        if quantity.others is not None:
            wide_spans.append(f"{quantity.span(quantity.others)} for {quantity.name}")
    own, wide = ", and ".join(own_spans), ", and ".join(wide_spans)
    if evidence.refits is not None:
        return _across_refits(evidence.refits, wide, own)

    lines = [f"If the model's assumptions hold, the {PROB:.0%} range is {own}."] if own else []
    if wide:
        tried = "An earlier check tried other assumptions"
        if evidence.own_model_rejected:
            tried += ", and rejected those first chosen"
        lines.append(f"{tried}. Across those that it kept, the range is {wide}.")
    elif evidence.tested:
        lines.append("An earlier check under other assumptions is reported below; these figures do not allow for it.")
    else:
        lines.append("Other assumptions were not tried, and may move this.")
        if len(quantities) > 1:
            lines.append("The figure for efficiency is the most exposed to that.")
    return lines


def _across_refits(refits: Refits, spans: str, own_spans: str) -> list[str]:
    tried, kept = len(refits.trials), len(refits.kept)
    worse = tried - kept
    verb = "fit" if worse > 1 else "fits"
    comparison = (
        f"Of {tried} sets of assumptions that were tried, {worse or 'none'} {verb} clearly worse than the others"
    )
    described = "the assumptions first chosen"
    if refits.own not in refits.kept:
        comparison += f", {'including' if worse > 1 else 'namely'} the one first chosen"
        described = in_words(refits, [refits.preferred])
    if not worse:
        across = "Across them"
    elif kept > 1:
        across = "Across the rest"
    else:
        across = "Under the one that is left"
    lines = [f"{comparison}. {across}, the {100 * refits.prob:g}% range is {spans}."]
    if own_spans:
        lines.append(f"The details below are for {described}, under which it is {own_spans}.")
    return lines


def _caption(quantity: _Quantity) -> str:
    if quantity.is_central:
        return "The dot is the best estimate. The bar spans all the assumptions that fit about as well as the best."
    sentences = []
    if quantity.own is not None:
        sentences.append(f"The dot is the best estimate, and the dark bar its {PROB:.0%} range.")
    if quantity.others is not None:
        sentences.append("The pale bar spans all the assumptions that fit about as well as the best.")
    return " ".join(sentences)
