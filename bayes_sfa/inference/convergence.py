"""The one rule for whether draws can be trusted. It judges a fit, its refits, and draws that were made elsewhere.

=====================  ==================  =====================  ==================
measure                note                warning                serious
=====================  ==================  =====================  ==================
divergences                                any                    over 1% of draws
R-hat                  above 1.01          above 1.02, or none    above 1.05
effective sample size                      below 400              below 100
=====================  ==================  =====================  ==================

The largest of a few dozen R-hats passes 1.01 by chance in a short run that has mixed well, so that alone is only noted.

Importance sampling has no chains, so neither R-hat nor divergences. `WeightCheck` decides whether its draws are kept at
all, and those that are kept are judged by their effective sample size.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_sfa.characters import printable
from bayes_sfa.design.interactions import interaction_notes
from bayes_sfa.display import noted
from bayes_sfa.errors import PROB
from bayes_sfa.findings import NOTE, SERIOUS, WARNING, Finding
from bayes_sfa.findings.kinds import of_sampler
from bayes_sfa.inference.compat import array_stats
from bayes_sfa.inference.draws import Draws
from bayes_sfa.inference.fit import COLUMNS
from bayes_sfa.inference.pareto import NEARLY_EQUAL, pareto_limit
from bayes_sfa.messages import Message, Option
from bayes_sfa.numerics.types import Floats

#: The limit beyond which a measure earns each severity, the gravest first.
R_HAT_LIMITS = {SERIOUS: 1.05, WARNING: 1.02, NOTE: 1.01}
ESS_LIMITS = {SERIOUS: 100, WARNING: 400}
DIVERGING_SHARE_LIMITS = {SERIOUS: 0.01, WARNING: 0.0}
#: Importance weights are poor if their effective sample size is below this share of the proposals. At about 0.3,
#: with a passing Pareto k, the ends of intervals differed from those of NUTS by more than their Monte Carlo error.
LEAST_EFFECTIVE_SHARE = 0.5


class WeightCheck(NamedTuple):
    """How even the weights of importance sampling are."""

    proposals: int
    pareto_k: float  # NaN if the weights have no tail
    effective_share: float  # Kish's effective sample size, over the number of proposals
    largest_weight: float  # as a multiple of their mean

    @property
    def has_heavy_tail(self) -> bool:
        """k measures the tail's shape and not its size, so it is no fault in weights that are nearly equal."""
        return self.pareto_k > pareto_limit(self.proposals) and self.largest_weight > NEARLY_EQUAL

    @property
    def passed(self) -> bool:
        """Whether the weights can be trusted."""
        return self.effective_share >= LEAST_EFFECTIVE_SHARE and not self.has_heavy_tail

    @property
    def in_words(self) -> str:
        """What decided the check, as a clause."""
        share = f"{math.floor(100 * self.effective_share)}%" if self.effective_share >= 0.01 else "under 1%"
        worth = f"the weights' effective sample size is {share} of the {self.proposals:,} proposals"
        limit = pareto_limit(self.proposals)
        if self.effective_share < LEAST_EFFECTIVE_SHARE:
            return f"{worth}, where {LEAST_EFFECTIVE_SHARE:.0%} is needed"
        if self.has_heavy_tail:
            return f"the weights' Pareto k is {self.pareto_k:.2f}, above the limit of {limit:.2g}"
        if self.pareto_k <= limit:
            return f"{worth}, and their Pareto k is {self.pareto_k:.2f}"
        return f"{worth}, and none is over {self.largest_weight:.1f} times their mean"


def mixing(values: Floats) -> tuple[Floats, Floats]:
    """The bulk ESS and R-hat of each series in an array (chain, draw, series)."""
    draws = np.moveaxis(np.asarray(values, dtype=float), -1, 0)
    ess, r_hat = _mixing(draws.tobytes(), draws.shape)
    return ess.copy(), r_hat.copy()


@lru_cache(1)  # the engine judges its run, and the posterior then judges the same draws
def _mixing(content: bytes, shape: tuple[int, ...]) -> tuple[Floats, Floats]:
    draws = np.frombuffer(content).reshape(shape)
    with np.errstate(all="ignore"):  # rho_u may be zero in every draw
        return array_stats().ess(draws, method="bulk"), array_stats().rhat(draws)


def parameter_summary(fit: Draws, prob: float = PROB) -> pd.DataFrame:
    """Mean, sd, equal-tailed interval, bulk ESS and R-hat of each free parameter."""
    free = fit.layout.free
    table = pd.DataFrame(fit.describe(fit.values[:, free], prob).T, fit.layout.index[free], COLUMNS)
    ess, r_hat = mixing(fit.theta[..., free])
    return noted(table.assign(ess_bulk=ess, r_hat=r_hat), interaction_notes(fit.design))


@dataclass(frozen=True, repr=False)
class Convergence:
    """Whether the draws can be trusted, and what to try if not.

    Attributes
    ----------
    divergences
        The number of draws that diverged, which should be 0. It is None after importance sampling, which has no chains.
    max_r_hat
        The greatest R-hat of any parameter, which should be at most 1.01. It is NaN after importance sampling.
    min_ess_bulk
        The least effective sample size of any parameter, which should be at least 400.
    problems
        Each reason to doubt the draws, with its remedy. A note is no problem.
    findings
        What falls short, each as a `Finding`. "sampler_not_converged" and "draws_fit_poorly" are serious.
        "sampler_imprecise" is a warning or a note. "importance_fell_back" and "large_sample" are notes on the engine.
    importance
        After importance sampling, the check of its weights: the number of `proposals`, their `pareto_k`, their
        `effective_share`, and the `largest_weight` as a multiple of the mean. It is None for the draws of NUTS.

    Examples
    --------
    >>> post.convergence.ok, post.convergence.divergences
    (True, 0)
    """

    divergences: int | None
    max_r_hat: float
    min_ess_bulk: float
    problems: tuple[str, ...]
    findings: tuple[Finding, ...] = ()
    importance: WeightCheck | None = field(default=None, kw_only=True)

    @property
    def ok(self) -> bool:
        """True when there is no problem."""
        return not self.problems

    @property
    def usable(self) -> bool:
        """True when no problem is serious. A longer run may still be more precise."""
        return all(finding.severity != SERIOUS for finding in self.findings)

    @property
    def verdict(self) -> str:
        """Whether the sampler converged, in words, and what to try if not."""
        if self.problems:
            return " ".join(self.problems)
        if self.importance is not None:
            return (
                f"Importance sampling passed its check: {self.importance.in_words}. The draws have an effective sample "
                f"size of at least {self.min_ess_bulk:,.0f}."
            )
        return (
            f"The sampler converged: no divergences, R-hat at most {self.max_r_hat:.3f}, and an effective sample size "
            f"of at least {self.min_ess_bulk:,.0f}."
        )

    def __repr__(self) -> str:
        return printable(self.verdict)


def convergence(
    statistics: Mapping[Any, Any], table: pd.DataFrame, *, thinning: int = 1, shortfall: float = 0.0
) -> Convergence:
    """Judge draws by the sampler's statistics, and a table of each parameter's `ess_bulk` and `r_hat`.

    `shortfall` is how much worse than the mode they fit, in log-likelihood, if they were made elsewhere.
    """
    diverging = np.asarray(statistics.get("diverging", ()))  # only Hamiltonian samplers have any
    divergences, transitions = int(diverging.sum()), diverging.size * thinning
    r_hat, ess = table["r_hat"], table["ess_bulk"].fillna(0)
    values = {"divergences": divergences, "max_r_hat": float(r_hat.max()), "min_ess_bulk": float(ess.min())}

    findings = []
    if not shortfall < 2 * len(table) + 20:
        findings.append(
            of_sampler.DRAWS_FIT_POORLY.serious(
                f"The draws fit these data far worse than the mode does, by {shortfall:,.0f} in log-likelihood.",
                "They may come from another model, or from other data.",
                shortfall=shortfall,
            )
        )
    checked = _check_divergences(divergences, transitions), _check_r_hat(r_hat), _check_ess(ess)
    symptoms = [symptom for symptom in checked if symptom is not None]
    if symptoms:
        findings.append(_one_finding(symptoms, values))
    problems = tuple(finding.text for finding in findings if finding.severity != NOTE)
    return Convergence(divergences, values["max_r_hat"], values["min_ess_bulk"], problems, tuple(findings))


def convergence_of_resampled(check: WeightCheck, table: pd.DataFrame) -> Convergence:
    """Judge the draws of importance sampling, whose weights passed their `check`, by each parameter's `ess_bulk`."""
    ess = table["ess_bulk"].fillna(0)
    least, symptom = float(ess.min()), _check_ess(ess)
    findings = () if symptom is None else (_one_finding([symptom], {"min_ess_bulk": least}),)
    return Convergence(None, math.nan, least, tuple(finding.text for finding in findings), findings, importance=check)


def convergence_of(variables: Mapping[str, Floats], statistics: Mapping[Any, Any], *, thinning: int = 1) -> Convergence:
    """Judge any named draws, each of shape (chain, draw, ...), by the same rule."""
    series = [draws.reshape(*draws.shape[:2], -1) for draws in variables.values()]
    names = np.repeat(list(variables), [draws.shape[-1] for draws in series])
    ess, r_hat = mixing(np.concatenate(series, axis=-1).astype(float)) if series else (np.zeros(0), np.zeros(0))
    return convergence(statistics, pd.DataFrame({"ess_bulk": ess, "r_hat": r_hat}, names), thinning=thinning)


class _Symptom(NamedTuple):
    """One measure that falls short."""

    measure: str
    severity: str
    clause: str
    remedy: Message


_MORE_DRAWS = Message("Try more ", Option("draws"), ".")


def _check_divergences(divergences: int, transitions: int) -> _Symptom | None:
    remedy = Message("Try more ", Option("tune"), " and ", Option("target_accept", 0.995))
    remedy += "; failing that, fewer inefficiency terms or tighter priors."
    for severity, limit in DIVERGING_SHARE_LIMITS.items():
        if divergences > limit * transitions:
            return _Symptom("divergences", severity, f"{divergences:,} of {transitions:,} draws diverged", remedy)
    return None


def _check_r_hat(r_hat: pd.Series) -> _Symptom | None:
    if len(r_hat) and r_hat.isna().all():
        return _Symptom("r_hat", WARNING, "R-hat needs at least 2 chains", Message("Use ", Option("chains", 4), "."))
    if r_hat.max() > R_HAT_LIMITS[SERIOUS]:
        remedy = Message("Try more ", Option("tune"), " and ", Option("draws"), "; if that fails the posterior may ")
        remedy += Message("have two modes, so check ", Option("kind"), " and the instruments.")
        return _Symptom("r_hat", SERIOUS, f"the chains disagree on {r_hat.idxmax()} (R-hat {r_hat.max():.3f})", remedy)
    for severity in (WARNING, NOTE):
        if r_hat.max() > R_HAT_LIMITS[severity]:
            clause = f"the R-hat of {r_hat.idxmax()} is {r_hat.max():.3f}, above {R_HAT_LIMITS[NOTE]}"
            return _Symptom("r_hat", severity, clause, _MORE_DRAWS)
    return None


def _check_ess(ess: pd.Series) -> _Symptom | None:
    for severity, limit in ESS_LIMITS.items():
        if ess.min() < limit:
            clause = f"the effective sample size of {ess.idxmin()} is {int(ess.min())}, below {ESS_LIMITS[WARNING]}"
            return _Symptom("ess", severity, clause, _MORE_DRAWS)
    return None


def _one_finding(symptoms: list[_Symptom], values: Mapping[str, Any]) -> Finding:
    """The symptoms usually share one cause, so they make one finding, as grave as the gravest of them."""
    severities = {symptom.severity for symptom in symptoms}
    clauses = "; ".join(symptom.clause for symptom in symptoms)
    remedy = Message.join(" ", dict.fromkeys(symptom.remedy for symptom in symptoms))
    values = {**values, "measures": [symptom.measure for symptom in symptoms]}
    if SERIOUS in severities:
        return of_sampler.SAMPLER_NOT_CONVERGED.serious(f"The sampler has not converged: {clauses}.", remedy, **values)
    if WARNING in severities:
        return of_sampler.SAMPLER_IMPRECISE.warning(f"The draws may be imprecise: {clauses}.", remedy, **values)
    return of_sampler.SAMPLER_IMPRECISE.note(f"The chains mixed well, although {clauses}.", remedy, **values)
