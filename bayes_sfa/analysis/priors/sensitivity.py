"""Would the conclusions change under other priors?

`scenarios` gives the posterior of the main quantities under each change of the priors. This module judges those
results. A prior matters for a quantity if it passes two tests: its influence is large beside the posterior's spread,
and the change is large enough, on the quantity's own scale, for a reader to notice.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_sfa.analysis.priors import scenarios
from bayes_sfa.analysis.priors.reweighting import slab_evidence
from bayes_sfa.analysis.priors.scenarios import LIKELIHOOD, POWERS, UNRELIABLE_METHODS, ZERO, Scenario
from bayes_sfa.analysis.zero_mass import zero_mass
from bayes_sfa.errors import Error, check_probability
from bayes_sfa.findings import EFFICIENCY, OUTPUT, SELECTION, SPLIT, Finding
from bayes_sfa.findings.kinds import of_analysis
from bayes_sfa.inference.sampling import Sampled
from bayes_sfa.messages import Either, Message, Option
from bayes_sfa.model.distributions import Prior
from bayes_sfa.parallel import check_workers
from bayes_sfa.text import joined

BASELINE = "baseline"

#: A prior has influence when its power-scaling diagnostic reaches this, ArviZ's threshold.
SENSITIVITY = 0.05
#: Or when it moves a posterior mean by this many standard deviations. For a normal posterior the two about agree.
SHIFT = 0.3

#: The smallest change that a reader would notice in a correlation, and in the probability that rho_u is zero.
_NOTICEABLE = {"rho_v": 0.05, "rho_v_treated": 0.05, "rho_u": 0.05, ZERO: 0.15}
#: The same for a log or an efficiency. An effect must also change by this share of its size.
_NOTICEABLE_CHANGE = 0.01
_NOTICEABLE_SHARE = 0.05
#: Between the two powers, an interval's width changes by this factor if the prior is two thirds of the information.
_NOTICEABLE_WIDENING = 1.15
#: Extrapolates the change between the two powers to the change from doubling the prior's weight.
_TO_DOUBLING = math.log(2) / math.log(POWERS[1] / POWERS[0])

#: Other priors for rho_u where it is not zero (the slab), under symmetric and under monotone dependence.
_SLABS = [Prior("Uniform"), *(Prior("Beta", alpha=a, beta=b) for a, b in ((1, 3), (2, 2), (3, 1)))]
_SIGNED_SLABS = [Prior("Uniform", lower=-1), *(Prior("Beta", alpha=a, beta=a, lower=-1) for a in (3, 8))]

#: The main quantities, each with its name in a sentence and the numbers of a fit that it belongs to.
#: Every other quantity is a correlation with joining, and goes by its own name.
_MAIN_QUANTITIES = {
    "output": ("the effect on output", OUTPUT),
    "frontier": ("the frontier shift", SPLIT),
    "inefficiency": ("the effect through inefficiency", SPLIT),
    "noise": ("the effect through the noise", SPLIT),
    "efficiency": ("the effect on efficiency", SPLIT),
    "inputs": ("the effect through the inputs", OUTPUT),
    "total": ("the total effect", OUTPUT),
    "mean_efficiency": ("mean efficiency", EFFICIENCY),
}


@dataclass(frozen=True, repr=False, eq=False)
class Sensitivity:
    """How a posterior's conclusions move with its priors.

    Attributes
    ----------
    zero_curve
        P(rho_u = 0) by its prior probability (rows) and by the slab (columns). None if zero is not weighed.
    """

    _table: pd.DataFrame
    zero_curve: pd.DataFrame | None
    simulated: bool
    cost: bool = False

    def summary(self) -> pd.DataFrame:
        """One row for each quantity and scenario.

        Returns
        -------
        DataFrame
            `prior` is what was changed. `mean`, `lower` and `upper` are the quantity's new posterior, and `shift` is
            the move of its mean in baseline standard deviations (in units of 0.5 for the probability). `sensitivity`
            is the power-scaling diagnostic. `matters` flags a prior that moves the quantity by enough for a reader to
            notice; `sign_changes` flags an interval with an end on the other side of zero. `method` and `pareto_k`
            say how the row was computed.

        Examples
        --------
        >>> table = post.prior_sensitivity(refit=False).summary()
        >>> list(table.loc["output"])
        ['prior', 'mean', 'lower', 'upper', 'shift', 'sensitivity', 'matters', 'sign_changes', 'method', 'pareto_k']
        """
        return self._table.copy()

    @property
    def priors_that_matter(self) -> list[str]:
        """The priors that move any quantity."""
        return _distinct(self._table, "prior", where="matters")

    @property
    def verdict(self) -> str:
        """The priors that matter, what they move and by how much, in words."""
        table = self._table.reset_index()
        sentences = []
        for prior in self.priors_that_matter:
            quantities = _distinct(table[table["prior"] == prior], "quantity", where="matters")
            moved = [f"{_in_words(name, self.cost)} ({_range_in_words(table, prior, name)})" for name in quantities]
            sentences.append(f"The prior on {prior} matters for {joined(moved)}.")
        if not sentences:
            sentences.append("No prior that was tried matters for any of the conclusions.")
        if sign_changes := _distinct(table, "quantity", where="sign_changes"):
            sentences.append(_sign_sentence(sign_changes, self.cost))
        elif table["quantity"].isin(["output", "rho_v"]).any():
            sentences.append("No conclusion about a sign changes.")
        if unreliable := _unreliable_scenarios(table):
            sentences.append(_unreliable_sentence(unreliable))
        return " ".join(sentences)


def findings_of(analysis: Sensitivity) -> list[Finding]:
    """The verdict in brief, unless no prior matters and every scenario was computed reliably."""
    table = analysis.summary().reset_index()
    findings = []
    if table["matters"].any() or table["sign_changes"].any():
        findings.append(_prior_matters(table, analysis.cost))
    if unreliable := _unreliable_scenarios(table):
        fact = _unreliable_sentence(unreliable)
        findings.append(of_analysis.PRIORS_NOT_ASSESSED.note(fact, scenarios=unreliable))
    return findings


def _prior_matters(table: pd.DataFrame, cost: bool) -> Finding:
    """A warning if a prior moves an effect, efficiency or a sign, and a note if it only moves a correlation."""
    priors = _distinct(table, "prior", where="matters")
    moved = _distinct(table, "quantity", where="matters")
    sign_changes = _distinct(table, "quantity", where="sign_changes")
    sentences = []
    if priors:
        subject = f"The prior on {priors[0]} matters" if len(priors) == 1 else f"The priors on {joined(priors)} matter"
        sentences.append(f"{subject} for {joined(_in_words(name, cost) for name in moved)}.")
    if sign_changes:
        sentences.append(_sign_sentence(sign_changes, cost))
    remedy = Message("Report the range that ", Either("prior_sensitivity()", "the check of the priors"), " gives.")

    kind = of_analysis.PRIOR_MATTERS
    make = kind.warning if sign_changes or any(name in _MAIN_QUANTITIES for name in moved) else kind.note
    finding = make(" ".join(sentences), remedy, priors=priors, quantities=moved, sign_changes=sign_changes)
    numbers = [_MAIN_QUANTITIES[name][1] if name in _MAIN_QUANTITIES else SELECTION for name in moved + sign_changes]
    return finding.bearing_on(*dict.fromkeys(numbers))


def _distinct(table: pd.DataFrame, column: str, *, where: str) -> list[str]:
    """A column's distinct values, in order, among the rows that a column of flags selects."""
    return list(dict.fromkeys(table.loc[table[where], column]))


def _unreliable_scenarios(table: pd.DataFrame) -> list[str]:
    unreliable = table["method"].isin(UNRELIABLE_METHODS) & (table["prior"] != LIKELIHOOD)
    return list(dict.fromkeys(table.loc[unreliable, "scenario"]))


def _in_words(quantity: str, cost: bool) -> str:
    if cost and quantity == "output":
        return "the effect on cost"
    return _MAIN_QUANTITIES[quantity][0] if quantity in _MAIN_QUANTITIES else quantity


def _sign_sentence(quantities: list[str], cost: bool) -> str:
    named = joined(_in_words(name, cost) for name in quantities)
    return f"Whether the interval excludes zero depends on the prior for {named}."


def _unreliable_sentence(names: list[str]) -> str:
    return f"These changes of the priors could not be assessed, and may matter: {'; '.join(names)}."


def _range_in_words(table: pd.DataFrame, prior: str, quantity: str) -> str:
    """A prior can matter for a quantity's uncertainty while it hardly moves the mean, so both ranges are given."""
    rows = table[(table["quantity"] == quantity) & ((table["prior"] == prior) | (table["method"] == BASELINE))]
    if rows.loc[rows["matters"], "mean"].isna().all():
        return "by an amount that these draws cannot measure"

    def span(values: pd.Series) -> str:
        return f"from {values.min():.3f} to {values.max():.3f}"

    if quantity == ZERO:
        return span(rows["mean"])
    return f"estimates {span(rows['mean'])}, interval widths {span(rows['upper'] - rows['lower'])}"


@dataclass(frozen=True)
class _Judge:
    """Decides which scenarios matter for one quantity.

    Attributes
    ----------
    tried
        Every scenario, with the baseline first.
    unit
        The quantity's posterior standard deviation at the baseline, in which shifts are measured.
    stated
        The blocks whose prior the user gave.
    """

    quantity: str
    tried: list[Scenario]
    unit: float
    stated: set[str]

    def row(self, scenario: Scenario) -> dict[str, Any]:
        """The scenario's row of the summary."""
        mean, lower, upper = scenario.estimates[self.quantity]
        baseline_mean = self.tried[0].estimates[self.quantity][0]
        shift = (mean - baseline_mean) / self.unit if self.unit else 0.0
        sensitivity = (scenario.sensitivity or {}).get(self.quantity, math.nan)
        changes_prior = scenario.prior != LIKELIHOOD
        has_influence = changes_prior and (abs(shift) >= SHIFT or sensitivity >= SENSITIVITY)
        return {
            "quantity": self.quantity,
            "scenario": scenario.name,
            "prior": scenario.prior,
            "mean": mean,
            "lower": lower,
            "upper": upper,
            "shift": shift,
            "sensitivity": sensitivity,
            "matters": has_influence and any(map(self._is_noticeable, self._of_same_prior(scenario))),
            "sign_changes": changes_prior and self._crosses_zero(scenario),
            "method": scenario.method,
            "pareto_k": scenario.pareto_k,
        }

    def _of_same_prior(self, scenario: Scenario) -> list[Scenario]:
        """The scenario itself, and every other change of the same prior that gave an estimate."""
        same_prior = [other for other in self.tried if other.prior == scenario.prior]
        return [scenario, *(other for other in same_prior if not math.isnan(other.estimates[self.quantity][0]))]

    def _crosses_zero(self, scenario: Scenario) -> bool:
        """Whether an end of the interval changes sides. One that sits on zero does by chance, so it must also move."""
        ends = zip(scenario.estimates[self.quantity][1:], self.tried[0].estimates[self.quantity][1:], strict=True)
        return any((new > 0) != (old > 0) and abs(new - old) > 0.1 * self.unit for new, old in ends)

    def _smallest_noticeable(self) -> float:
        if self.quantity in _NOTICEABLE:
            return _NOTICEABLE[self.quantity]
        if self.quantity == "mean_efficiency":
            return _NOTICEABLE_CHANGE
        return max(_NOTICEABLE_CHANGE, _NOTICEABLE_SHARE * abs(self.tried[0].estimates[self.quantity][0]))

    def _is_noticeable(self, scenario: Scenario) -> bool:
        """Whether a reader would notice what a scenario does to the quantity, on the quantity's own scale.

        The two powers of a prior are judged together. They cannot loosen a tight prior by much, so one that the user
        stated is also noticeable when it sets the interval's width, however narrow that is.
        """
        power_scaled = scenario.sensitivity is not None
        stated = scenario.prior in self.stated
        compared = [scenario]
        if power_scaled:
            compared = [other for other in self.tried if other.sensitivity is scenario.sensitivity]
        means, lowers, uppers = np.transpose([other.estimates[self.quantity] for other in (self.tried[0], *compared)])
        smallest = self._smallest_noticeable()

        if np.isnan(means).any():  # the influence is too strong for reweighting, and only the diagnostic measures it
            diagnostic = (scenario.sensitivity or {}).get(self.quantity, 0)
            return stated or diagnostic / SENSITIVITY * SHIFT * self.unit >= smallest

        extrapolation = _TO_DOUBLING if power_scaled else 1.0
        if extrapolation * np.ptp(means) >= smallest:
            return True
        widths = uppers - lowers
        if not widths.max() >= _NOTICEABLE_WIDENING * widths.min():
            return False
        return bool((stated and power_scaled) or extrapolation * np.ptp(widths) >= 2 * smallest)


def _zero_curve(fit: Sampled) -> pd.DataFrame | None:
    """P(rho_u = 0) against its prior probability, by Bayes' rule. A slab that reweighting cannot reach is left out."""
    if not fit.layout.free[fit.layout.rho_u]:
        return None
    mass = zero_mass(fit)
    if mass.prior == 0:
        return None
    own_slab = fit.model.priors.slab
    prior = np.linspace(0, 1, 101)
    for_zero = mass.bayes_factor * prior
    curves = {}
    for slab in (own_slab, *(_SLABS if fit.layout.even else _SIGNED_SLABS)):
        evidence = slab_evidence(own_slab, slab, fit.theta[..., fit.layout.rho_u])
        if evidence > 0:
            curves[str(slab)] = for_zero / (for_zero + evidence * (1 - prior))
    return pd.DataFrame(curves, index=pd.Index(prior.round(2), name="prior"))


def prior_sensitivity(
    fit: Sampled, alternatives: Mapping[str, Mapping[str, Any]] | None, prob: float, refit: bool, **workers: Any
) -> Sensitivity:
    """Power-scale each block of the prior and the likelihood, and try other priors. `workers` goes to `map_tasks`."""
    check_probability("prob", prob)
    check_workers(workers["n_jobs"], workers["scheduler"])
    if alternatives is not None and not isinstance(alternatives, Mapping):
        raise Error(Option("alternatives"), f" must map names to priors, as in {scenarios.EXAMPLE}.")
    if len(fit.values) < 100:
        raise Error(
            "Prior sensitivity reweights the draws, and needs at least 100. Sample again with more ",
            Option("draws"),
            ".",
        )
    if alternatives is None:
        alternatives = scenarios.default_alternatives(fit.model)

    priors = fit.model.priors
    quantities = scenarios.quantities_of(fit)
    tried = [
        Scenario(BASELINE, "", BASELINE, scenarios.estimates_of(fit, quantities, priors, prob)),
        *scenarios.alternative_scenarios(fit, quantities, alternatives, prob, refit, **workers),
        *scenarios.power_scenarios(fit, quantities, prob),
    ]
    stated = {scenarios.block_of(fit.layout, key) for key in scenarios.stated_priors(priors)}
    rows = []
    for name, draws in quantities.items():
        judge = _Judge(name, tried, 0.5 if name == ZERO else float(draws.std()), stated)
        rows += [judge.row(scenario) for scenario in tried]
    table = pd.DataFrame(rows).set_index(["quantity", "scenario"])
    return Sensitivity(table, _zero_curve(fit), fit.design.simulated, fit.design.is_cost)
