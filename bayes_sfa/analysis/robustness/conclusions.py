"""What the refits under other assumptions show, in words."""

from collections.abc import Iterable, Iterator

import pandas as pd

from bayes_sfa.analysis.comparison.loo import LEAST_DIFFERENCE
from bayes_sfa.analysis.robustness.refits import QUANTITIES, Refits, assumptions_of
from bayes_sfa.checks.fit.caveats import CORRELATED
from bayes_sfa.design.specification import ENDOGENEITY
from bayes_sfa.findings import NOTE, WARNING, Finding
from bayes_sfa.text import format_number, joined, listing

# The level of efficiency depends on the model when the kept models' estimates of its mean span more than this.
_AGREEMENT = 0.05
#: A saved fit keeps its findings as text alone, and the report knows these two by their opening words.
FROM_REFITS, REJECTED = "From refits under other assumptions: ", "The data reject this fit's own model"

_ASSUMED = {
    ("dependence", "symmetric"): "that efficient and inefficient producers are equally ready to join",
    ("dependence", "monotone"): "that readiness to join rises or falls steadily with efficiency",
    ("tails", "normal"): "that the noise has no outliers",
    ("tails", "heavy"): "that some rows are outliers",
    ("regimes", False): "that the treated have the same noise as the untreated",
    ("regimes", True): "that the treated have their own noise",
}
_SIDES = {1: "positive", -1: "negative", 0: "of unsettled sign"}


def names_of(refits: Refits) -> dict[str, str]:
    """What a sentence calls each quantity. Effects that every model holds at zero are left out."""
    outcome = "cost" if refits.fit.design.is_cost else "output"
    names = {
        "output": f"the effect on {outcome}",
        "output_treated": f"the effect on the {outcome} of the treated",
        "frontier": "the shift of the frontier",
        "efficiency": "the effect on efficiency",
        "mean_efficiency": "mean efficiency",
    }
    return {name: names[name] for name in refits.quantities if refits.across(*QUANTITIES[name]).to_numpy().any()}


def statements(refits: Refits) -> list[Finding]:
    """The verdict's sentences. Those that undo something that the fit's own model says are warnings."""
    return [_choice(refits), *_signs(refits), _level(refits), *_gaps(refits)]


def verdict_of(refits: Refits) -> str:
    """All of them."""
    return " ".join(each.text for each in statements(refits))


def findings_from(refits: Refits) -> list[Finding]:
    """The warnings as one finding, and the rest as another."""
    found = statements(refits)
    texts = {kind: " ".join(each.text for each in found if each.severity == kind) for kind in (WARNING, NOTE)}
    return [Finding(FROM_REFITS + text, kind) for kind, text in texts.items() if text]


def _models(names: Iterable[str]) -> str:
    return listing(names, None, last=" and ")


def _span(refits: Refits, quantity: str) -> str:
    union = refits.union(*QUANTITIES[quantity])
    return f"{format_number(union['lower'])} to {format_number(union['upper'])}"


def _best(refits: Refits) -> str:
    return str(refits.scores["difference"].abs().idxmin())


def _choice(refits: Refits) -> Finding:
    scores, own = refits.scores, refits.own
    gap, error = scores.loc[own, ["difference", "difference_se"]]
    behind = f"leave-one-out score is {-gap:.1f} below that of {_best(refits)!r} (standard error {error:.1f})"
    if own not in refits.kept:
        return Finding(
            f"{REJECTED}: its {behind}. Report the range over the models that are kept "
            f"({_models(refits.kept)}), and not this fit's intervals.",
            WARNING,
        )
    if not (scores["converged"] & scores["reliable"]).any():
        return Finding("No fit is sound enough to reject another, so every model is kept.", WARNING)
    text = "The data reject none of the models that were fitted."
    if rejected := [name for name in scores.index if name not in refits.kept]:
        text = f"The data reject {_models(rejected)}, but not this fit's own model."
    unsure = f" This fit's {behind}, a gap too uncertain to decide by." * bool(-gap > LEAST_DIFFERENCE)
    return Finding(text + unsure, NOTE)


def _rests_on(refits: Refits, claimant: str, others: Iterable[str]) -> str:
    """What rules out all the others: for each, any one of the assumptions in which it differs from the claimant."""
    held = assumptions_of(refits.trials[claimant].fit.model)
    theirs = (assumptions_of(refits.trials[name].fit.model) for name in others)
    gaps = [{name for name in held if held[name] != each[name]} for each in theirs]
    least = dict.fromkeys(frozenset(gap) for gap in gaps if not any(other < gap for other in gaps))
    law = f"that inefficiency is {held['law'].replace('_', '-')}"
    choices = ([_ASSUMED.get((name, held[name]), law) for name in held if name in gap] for gap in least)
    return "rests on assuming " + joined("either " * (len(each) > 1) + ", or ".join(each) for each in choices)


def _signs(refits: Refits) -> Iterator[Finding]:
    firm, open_, fragile = [], [], []
    for quantity, name in names_of(refits).items():
        table = refits.across(*QUANTITIES[quantity]).loc[refits.kept]
        if quantity == "mean_efficiency" or not table.to_numpy().any():
            continue
        sides = (table["lower"] > 0).astype(int) - (table["upper"] < 0)
        if sides.nunique() > 1:
            fragile.append(_fragile(refits, name, sides, _span(refits, quantity)))
        elif side := sides.iloc[0]:
            firm.append(f"{name} is {_SIDES[side]} ({_span(refits, quantity)})")
        else:
            open_.append(f"{name} ({_span(refits, quantity)})")
    if firm:
        yield Finding(f"Under every model that is kept, {joined(firm)}.", NOTE)
    yield from fragile
    if open_:
        yield Finding(f"No model that is kept settles the sign of {joined(open_, 'or')}.", NOTE)


def _fragile(refits: Refits, name: str, sides: pd.Series, span: str) -> Finding:
    first, side = sides.index[0], sides.iloc[0]  # the fit's own model, if it is kept
    where = (f"{_SIDES[each]} under {_models(sides.index[sides == each])}" for each in sides.unique())
    claim = f"The sign of {name} depends on the model"
    if side:
        claim = f"That {name} is {_SIDES[side]} {_rests_on(refits, first, sides.index[sides != side])}"
    text = f"{claim}: it is {', and '.join(where)} (in all, {span})."
    return Finding(text, WARNING if side and first == refits.own else NOTE)


def _level(refits: Refits) -> Finding:
    means, span = refits.across("all", "mean_efficiency")["mean"][refits.kept], _span(refits, "mean_efficiency")
    if len(means) == 1:
        return Finding(f"Under the one model that is kept, mean efficiency is {span}.", NOTE)
    if means.max() - means.min() <= _AGREEMENT:
        return Finding(f"The kept models agree on mean efficiency to within {_AGREEMENT} (in all, {span}).", NOTE)
    first = means.index[0]
    moves = (means - means[first]).abs()
    far = moves.index[moves >= min(_AGREEMENT, moves.max())]
    here, *there = (f"{means[name]:.3f} under {name!r}" for name in (first, *far))
    where = f"its mean is {here}, but {joined(there)} (in all, {span})"
    return Finding(f"The level of efficiency {_rests_on(refits, first, far)}: {where}.", NOTE)


def _gaps(refits: Refits) -> Iterator[Finding]:
    """What the comparison leaves out, or cannot vouch for."""
    design = refits.fit.design
    model = design.specification
    if design.treatment_name and (held := [x for x in ENDOGENEITY["both"] if x not in model.correlations]):
        errors = CORRELATED | ({} if model.panel is None else {"rho_v": "the producer's lasting level"})
        unrelated = joined(errors[x] for x in held)
        remedy = ['endogeneity="both"'] * (model.endogeneity != "both") + ["unit_effect=True"] * (not model.unit_effect)
        yield Finding(
            f"Like this fit, every refit takes the choice to join to be unrelated to {unrelated}. "
            f"That is untested, and all the effects rest on it. To test it, fit with {joined(remedy)}.",
            WARNING,
        )
    few = f"a few {design.unit_name}s make the score unreliable"
    doubts = {"converged": "the chains did not converge", "reliable": few}
    for column, doubt in doubts.items():
        if names := [name for name in refits.kept if not refits.scores.loc[name, column]]:
            yield Finding(f"For {_models(names)} {doubt}. Such a fit stays in the range, and rejects no other.", NOTE)
    for causes, what, severity in ((refits.failed, "failed", WARNING), (refits.untried, "was not tried", NOTE)):
        for cause in dict.fromkeys(causes.values()):
            names = [name for name in causes if causes[name] == cause]
            yield Finding(f"Refitting as {_models(names)} {what}, so the range may be too narrow. {cause}", severity)
    stated = refits.fit.model.priors.stated or ()
    for key in stated:
        if names := [name for name, trial in refits.trials.items() if key not in (trial.fit.model.priors.stated or ())]:
            yield Finding(
                f"The stated prior for {key} does not apply to {_models(names)}, and was dropped there.", NOTE
            )
