"""Would the conclusions change under other priors?"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_sfa.analysis.priors import scenarios
from bayes_sfa.analysis.priors.reweighting import slab_evidence
from bayes_sfa.analysis.priors.scenarios import LIKELIHOOD, POWERS, ZERO, Scenario
from bayes_sfa.analysis.zero_mass import zero_mass
from bayes_sfa.errors import Error, check_probability
from bayes_sfa.findings import NOTE, WARNING, Finding
from bayes_sfa.inference.sampling import Sampled
from bayes_sfa.model.distributions import Prior
from bayes_sfa.parallel import check_workers
from bayes_sfa.text import joined

#: A prior's pull is real when its power-scaling diagnostic reaches ArviZ's threshold, or when an alternative moves a
#: posterior mean by this many standard deviations. For a normal posterior the two are about the same.
SENSITIVITY, SHIFT = 0.05, 0.3
#: It matters only if a reader would also notice it. That takes 0.01 in a log or in efficiency, and 5% of an effect.
_NOTICED, _LEAST, _SHARE = {"rho_v": 0.05, "rho_v_treated": 0.05, "rho_u": 0.05, ZERO: 0.15}, 0.01, 0.05
#: Between the two powers, an interval's width changes by this factor if the prior is two thirds of the information.
_WIDER = 1.15
#: From the gap between the two powers to a doubling of the prior's weight.
_DOUBLING = math.log(2) / math.log(POWERS[1] / POWERS[0])

BASELINE = "baseline"
_SLABS = [Prior("Uniform"), *(Prior("Beta", alpha=a, beta=b) for a, b in ((1, 3), (2, 2), (3, 1)))]
_SIGNED_SLABS = [Prior("Uniform", lower=-1), *(Prior("Beta", alpha=a, beta=a, lower=-1) for a in (3, 8))]
_WORDS = {
    "output": "the effect on output",
    "frontier": "the frontier shift",
    "inefficiency": "the effect through inefficiency",
    "noise": "the effect through the noise",
    "efficiency": "the effect on efficiency",
    "mean_efficiency": "mean efficiency",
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
            notice; `sign_changes` flags an interval that lies differently about zero. `method` and `pareto_k` say how
            the row was had.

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
        return list(dict.fromkeys(self._table.loc[self._table["matters"], "prior"]))

    @property
    def verdict(self) -> str:
        """The priors that matter and what they move, in words."""
        table, sentences = self._table.reset_index(), []
        words = _WORDS | {"output": "the effect on cost"} if self.cost else _WORDS
        for prior, rows in table[table["matters"]].groupby("prior", sort=False):
            moved = [
                words.get(name, name) + _range_in_words(table, str(prior), name)
                for name in dict.fromkeys(rows["quantity"])
            ]
            sentences.append(f"The prior on {prior} matters for {joined(moved)}.")
        sentences = sentences or ["No prior that was tried matters for any of the conclusions."]
        if flips := [words.get(name, name) for name in dict.fromkeys(table.loc[table["sign_changes"], "quantity"])]:
            named = joined(flips)
            sentences.append(f"Whether the interval excludes zero depends on the prior for {named}.")
        elif table["quantity"].isin(["output", "rho_v"]).any():
            sentences.append("No conclusion about a sign changes.")
        if names := _unsettled(table):
            sentences.append(f"These could not be settled, and may matter too: {'; '.join(names)}.")
        return " ".join(sentences)


def findings_of(analysis: Sensitivity) -> list[Finding]:
    """The verdict, unless it is a clean one. It is a warning if a prior moves an effect or efficiency, or a sign."""
    table = analysis.summary().reset_index()
    if (table["sign_changes"] | (table["matters"] & table["quantity"].isin(_WORDS))).any():
        return [Finding(analysis.verdict, WARNING)]
    return [Finding(analysis.verdict, NOTE)] if table["matters"].any() or _unsettled(table) else []


def _unsettled(table: pd.DataFrame) -> list[str]:
    unsure = table["method"].isin(["weights unreliable", "refit, not converged"]) & (table["prior"] != LIKELIHOOD)
    return list(dict.fromkeys(table.loc[unsure, "scenario"]))


def _range_in_words(table: pd.DataFrame, prior: str, quantity: str) -> str:
    """A prior can matter for a quantity's uncertainty while it hardly moves the mean, so both ranges are given."""
    rows = table[(table["quantity"] == quantity) & table["prior"].isin([prior, ""])]
    if rows.loc[rows["matters"], "mean"].isna().all():
        return " (by an amount that these draws cannot measure)"
    means, widths = (f"from {x.min():.3f} to {x.max():.3f}" for x in (rows["mean"], rows["upper"] - rows["lower"]))
    return f" ({means})" if quantity == ZERO else f" (estimates {means}, interval widths {widths})"


def _noticed(quantity: str, scenario: Scenario, tried: list[Scenario], unit: float, stated: bool) -> bool:
    """Whether a reader would notice what a scenario does to a quantity, on the quantity's own scale.

    The two powers of a prior are judged together. They cannot loosen a tight prior by much, so one that the user
    `stated` is also noticed when it sets the interval's width, however narrow that is.
    """
    baseline, scaled = tried[0], scenario.sensitivity is not None
    others = [each for each in tried if each.sensitivity is scenario.sensitivity] if scaled else [scenario]
    means, lowers, uppers = np.transpose([each.estimates[quantity] for each in (baseline, *others)])
    least = _NOTICED.get(quantity) or max(_LEAST, _SHARE * abs(means[0]) * (quantity != "mean_efficiency"))
    if np.isnan(means).any():  # the prior pulls too hard for reweighting, and only the diagnostic says how hard
        return stated or (scenario.sensitivity or {}).get(quantity, 0) / SENSITIVITY * SHIFT * unit >= least
    reach, widths = _DOUBLING if scaled else 1.0, uppers - lowers
    widened = widths.max() >= _WIDER * widths.min() and ((stated and scaled) or reach * np.ptp(widths) >= 2 * least)
    return bool(reach * np.ptp(means) >= least or widened)


def _row(quantity: str, scenario: Scenario, tried: list[Scenario], unit: float, stated: set[str]) -> dict[str, Any]:
    (mean, lower, upper), (was, was_lower, was_upper) = scenario.estimates[quantity], tried[0].estimates[quantity]
    shift = (mean - was) / unit if unit else 0.0
    sensitivity = (scenario.sensitivity or {}).get(quantity, math.nan)
    is_prior = scenario.prior != LIKELIHOOD
    # A pull is worth flagging if it, or any alternative to the same prior, would be noticed.
    kin = [x for x in tried if x.prior == scenario.prior and not math.isnan(x.estimates[quantity][0])]
    pulls = is_prior and (abs(shift) >= SHIFT or sensitivity >= SENSITIVITY)
    # An end that sits on zero crosses it by Monte Carlo error alone, so a change of side must also be a real move.
    crossed = max(abs(new - old) * ((new > 0) != (old > 0)) for new, old in ((lower, was_lower), (upper, was_upper)))
    return {
        "quantity": quantity,
        "scenario": scenario.name,
        "prior": scenario.prior,
        "mean": mean,
        "lower": lower,
        "upper": upper,
        "shift": shift,
        "sensitivity": sensitivity,
        "matters": pulls and any(_noticed(quantity, x, tried, unit, x.prior in stated) for x in (scenario, *kin)),
        "sign_changes": is_prior and crossed > 0.1 * unit,
        "method": scenario.method,
        "pareto_k": scenario.pareto_k,
    }


def _zero_curve(fit: Sampled) -> pd.DataFrame | None:
    """Exact in the prior probability, through the odds. A slab that the draws cannot reach is left out."""
    priors = fit.model.priors
    if not fit.layout.free[fit.layout.rho_u] or (mass := zero_mass(fit)).prior == 0:
        return None
    prior = np.linspace(0, 1, 101)
    factor, rho_u = mass.bayes_factor, fit.theta[..., fit.layout.rho_u]
    slabs = [priors.slab, *(_SLABS if fit.layout.even else _SIGNED_SLABS)]
    evidence = {str(slab): slab_evidence(priors.slab, slab, rho_u) for slab in slabs}
    curves = {slab: factor * prior / (factor * prior + e * (1 - prior)) for slab, e in evidence.items() if e > 0}
    return pd.DataFrame(curves, index=pd.Index(prior.round(2), name="prior"))


def prior_sensitivity(
    fit: Sampled, alternatives: Mapping[str, Mapping[str, Any]] | None, prob: float, refit: bool, **workers: Any
) -> Sensitivity:
    """Power-scale each block of the prior and the likelihood, and try other priors. `workers` goes to `map_tasks`."""
    check_probability("prob", prob)
    check_workers(workers["n_jobs"], workers["scheduler"])
    priors = fit.model.priors
    if alternatives is not None and not isinstance(alternatives, Mapping):
        raise Error("alternatives= must map names to priors, as in {'optimistic': {'median_efficiency': 0.9}}.")
    if len(fit.values) < 100:
        raise Error("Prior sensitivity reweights the draws, and needs at least 100. Sample again with more draws=.")
    alternatives = scenarios.default_alternatives(fit.model) if alternatives is None else alternatives
    quantities = scenarios.quantities_of(fit)
    baseline = Scenario(BASELINE, "", BASELINE, scenarios.estimates_of(fit, quantities, priors, prob))
    tried = [
        baseline,
        *scenarios.alternative_scenarios(fit, quantities, alternatives, prob, refit, **workers),
        *scenarios.power_scenarios(fit, quantities, prob),
    ]
    units = {name: 0.5 if name == ZERO else float(values.std()) for name, values in quantities.items()}
    stated = {key.partition("[")[0] for key in priors.stated} if isinstance(priors.stated, dict) else set()
    rows = [_row(name, scenario, tried, unit, stated) for name, unit in units.items() for scenario in tried]
    table = pd.DataFrame(rows).set_index(["quantity", "scenario"])
    return Sensitivity(table, _zero_curve(fit), fit.design.simulated, fit.design.is_cost)
