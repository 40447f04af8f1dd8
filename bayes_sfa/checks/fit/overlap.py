"""Whether the treated and the untreated are alike enough to be compared, by their propensity scores.

The score comes from a probit without the instruments. An instrument that splits the two arms is a strong instrument,
and asks for no extrapolation.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from bayes_sfa.design.recipe import Design
from bayes_sfa.findings import Finding
from bayes_sfa.findings.kinds import of_checks
from bayes_sfa.linear.least_squares import with_constant
from bayes_sfa.linear.probit import fit_probit
from bayes_sfa.messages import Message, Option
from bayes_sfa.text import joined

#: A row has next to no counterpart when its chance of being in the other arm is under this,
_LEAST_CHANCE = 0.05
#: and its odds of that are under this share of the sample's. Otherwise a rare treatment would never overlap.
_LEAST_ODDS_RATIO = 0.1
#: Overlap is poor when this share of either arm has no counterpart.
_MOST_UNMATCHED = 1 / 3


def poor_overlap(design: Design) -> Iterator[Finding]:
    """Warn if much of either arm has next to no counterpart in the other."""
    if not design.compares_arms or design.specification.matching == "nearest":
        return
    choices = design.matrices.counted().choices
    names, treated = np.array(design.terms["gamma"]), choices.treated == 1
    is_covariate = ~design.is_instrument & (np.ptp(choices.selection, axis=1) > 0)
    if not is_covariate.any():
        return
    covariates = choices.selection[is_covariate]
    covariates = (covariates - covariates.mean(axis=1, keepdims=True)) / covariates.std(axis=1, keepdims=True)
    terms = with_constant(covariates, np.ones_like(treated))
    index = fit_probit(terms, choices.treated).coefficients @ terms

    weights = choices.units.weights * np.isfinite(choices.outcome)  # no effect is averaged over the others
    shares = {}
    for name, arm, chance_of_other in (("treated", treated, ndtr(-index)), ("untreated", ~treated, ndtr(index))):
        odds = _LEAST_ODDS_RATIO * (~arm).sum() / arm.sum()
        unmatched = chance_of_other[arm] < min(_LEAST_CHANCE, odds / (1 + odds))
        shares[name] = float(np.average(unmatched, weights=weights[arm]))
    if max(shares.values()) < _MOST_UNMATCHED:
        return

    gaps = np.abs(covariates[:, treated].mean(axis=1) - covariates[:, ~treated].mean(axis=1))
    leading = [str(names[is_covariate][place]) for place in np.argsort(-gaps)[:3] if gaps[place] >= gaps.max() / 2]
    who = joined(f"{share:.0%} of the {name}" for name, share in shares.items() if share >= 0.05)
    yield of_checks.POOR_OVERLAP.warning(
        f"The two groups overlap poorly: {who} have next to no counterpart in the other. They differ most in "
        f"{joined(leading)}.",
        Message(
            "For such rows the effects are extrapolated from the formulas. Fit again with ",
            Option("matching", "nearest"),
            ", and compare.",
        ),
        shares=shares,
        terms=leading,
    )
