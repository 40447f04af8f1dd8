"""Whether draws can be trusted."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_sfa.design.interactions import interaction_notes
from bayes_sfa.display import noted
from bayes_sfa.errors import PROB
from bayes_sfa.inference.compat import array_stats
from bayes_sfa.inference.draws import Draws
from bayes_sfa.inference.fit import COLUMNS
from bayes_sfa.numerics.types import Floats

MOST_R_HAT = 1.01
LEAST_ESS = 400


def mixing(values: Floats) -> tuple[Floats, Floats]:
    """The bulk ESS and R-hat of each series in an array (chain, draw, series)."""
    draws = np.moveaxis(values, -1, 0)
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
        The number of draws that diverged, which should be 0.
    max_r_hat
        The greatest R-hat of any parameter, which should be at most 1.01.
    min_ess_bulk
        The least effective sample size of any parameter, which should be at least 400.
    problems
        Each reason not to trust the draws, with its remedy.

    Examples
    --------
    >>> post.convergence.ok, post.convergence.divergences
    (True, 0)
    """

    divergences: int
    max_r_hat: float
    min_ess_bulk: float
    problems: tuple[str, ...]

    @property
    def ok(self) -> bool:
        """True when there is no problem."""
        return not self.problems

    @property
    def verdict(self) -> str:
        """Whether the sampler converged, in words, and what to try if not."""
        if self.problems:
            return " ".join(["The sampler has not converged, so do not report these numbers yet.", *self.problems])
        return (
            f"The sampler converged: no divergences, R-hat at most {self.max_r_hat:.3f}, and an effective sample size "
            f"of at least {self.min_ess_bulk:,.0f}."
        )

    def __repr__(self) -> str:
        return self.verdict


def convergence(statistics: Mapping[Any, Any], table: pd.DataFrame, shortfall: float) -> Convergence:
    """Judge draws by the sampler's statistics, their `parameter_summary`, and how much worse than the mode they fit."""
    diverging = np.asarray(statistics.get("diverging", ()))  # only Hamiltonian samplers have any
    divergences, problems = int(diverging.sum()), []
    r_hat, ess = table["r_hat"], table["ess_bulk"].fillna(0)
    if not shortfall < 2 * len(table) + 20:
        problems.append(
            f"The draws fit these data far worse than the mode does, by {shortfall:,.0f} in log-likelihood. "
            "They may come from another model, or from other data."
        )
    if divergences:
        problems.append(
            f"{divergences:,} of {diverging.size:,} draws diverged, so part of the posterior may be unexplored. Try "
            "more tune= and target_accept=0.995; failing that, fewer inefficiency terms or tighter priors."
        )
    if r_hat.isna().all():
        problems.append("R-hat needs at least 2 chains of 4 draws. Use chains=4.")
    elif r_hat.max() > MOST_R_HAT:
        problems.append(
            f"The chains disagree on {r_hat.idxmax()} (R-hat {r_hat.max():.3f}, above {MOST_R_HAT}). Try more "
            "tune= and draws=; if that fails the posterior may have two modes, so check kind= and the instruments."
        )
    if ess.min() < LEAST_ESS:
        problems.append(
            f"The effective sample size of {ess.idxmin()} is {ess.min():.0f}, below {LEAST_ESS}. Try more draws=."
        )
    return Convergence(divergences, float(r_hat.max()), float(ess.min()), tuple(problems))
