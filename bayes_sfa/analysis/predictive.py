"""Data sets replicated from draws of the parameters, reduced to what a predictive check compares."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bayes_sfa.errors import PROB, Error, check_count
from bayes_sfa.inference.draws import Draws, describe
from bayes_sfa.memory import require_room
from bayes_sfa.model.arrays import Arrays
from bayes_sfa.model.description import Model
from bayes_sfa.model.simulation import generator, simulate_arrays
from bayes_sfa.numerics.types import Floats

#: The replications whose whole distribution is kept for plotting, and the most values kept from each.
CURVES, CURVE_POINTS = 40, 1000
#: A statistic is named in the verdict when fewer than this share of the replications lie beyond it.
_TAIL = 0.01


@dataclass(frozen=True)
class Replications:
    """The observed statistics, one row of them for each replication, and some samples with the observed one first."""

    source: str  # "prior" or "posterior"
    observed: pd.Series
    replicated: pd.DataFrame
    samples: dict[str, Floats]

    def table(self, prob: float = PROB) -> pd.DataFrame:
        """Each statistic beside its replications, with the share of them above it. Ties count half."""
        replicated = self.replicated.to_numpy()
        observed = self.observed.reindex(self.replicated.columns).to_numpy()
        lower, upper = describe(replicated, prob)[2:]
        above = (np.sign(replicated - observed).mean(axis=0) + 1) / 2
        # The median, because a prior's replications can have very long tails.
        columns = {"observed": observed, "median": np.median(replicated, axis=0), "lower": lower, "upper": upper}
        return pd.DataFrame({**columns, "prob_above": above}, index=self.replicated.columns.rename("statistic"))

    @property
    def missed(self) -> pd.Series:
        """`prob_above` of the statistics that the replications do not reach."""
        above = self.table()["prob_above"].dropna()
        return above[(above < _TAIL) | (above > 1 - _TAIL)]

    @property
    def verdict(self) -> str:
        """The features of the data that the replications miss, in words."""
        missed = self.missed
        if missed.empty:
            return f"Every statistic of the data lies within the central {1 - 2 * _TAIL:.0%} of its replications."
        if self.source == "prior" and list(missed.index) == ["outcome sd"] and missed.iloc[0] > 0.5:
            return (
                "The priors spread the outcome more widely than the data do, as weak priors on slopes will. "
                f"Every other statistic lies within the central {1 - 2 * _TAIL:.0%} of its replications."
            )
        listed = "; ".join(f"{name} is too {'high' if share < _TAIL else 'low'}" for name, share in missed.items())
        advice = (
            "Widen or move the priors."
            if self.source == "prior"
            else "Look for outliers, omitted terms, or noise whose scale varies (noise=)."
        )
        return f"The data are unlike what the {self.source} produces: their {listed}. {advice}"


def from_prior(model: Model, draws: int, random_seed: int | None) -> Replications:
    """Replicate the data from `draws` draws of the priors."""
    check_count("draws", draws, least=2)
    if model.priors.flat:
        raise Error('Flat priors cannot be drawn from. Leave out priors="flat" to check the default priors.')
    require_room(8 * int(draws) * len(model.design.kept), f"draws={draws}", "Ask for fewer.")
    rng = generator(random_seed)
    return _replicate("prior", model, model.priors.draw(draws, rng), rng)


def from_posterior(fit: Draws, draws: int = 500, random_seed: int | None = None) -> Replications:
    """Replicate the data from at most `draws` evenly spaced draws of the posterior."""
    check_count("draws", draws, least=2)
    rng = generator(fit.seed if random_seed is None else random_seed)
    return _replicate("posterior", fit.model, fit.thinned(draws).values, rng)


def _replicate(source: str, model: Model, theta: Floats, rng: np.random.Generator) -> Replications:
    """Simulate the treatment and the outcome once for each row of `theta`."""
    has_treatment = model.design.treatment_name is not None
    samples: dict[str, list[Floats]] = {"outcome": [], "residual": []}

    def reduce(arrays: Arrays) -> dict[str, float]:
        residual = arrays.outcome - np.linalg.lstsq(arrays.frontier.T, arrays.outcome)[0] @ arrays.frontier
        if len(samples["outcome"]) <= CURVES:
            count = min(len(residual), CURVE_POINTS)
            places = ((np.arange(count) + 0.5) * len(residual) / count).astype(int)
            samples["outcome"].append(np.sort(arrays.outcome)[places])
            samples["residual"].append(np.sort(residual)[places])
        return _statistics(arrays, residual, has_treatment)

    with threadpool_limits(1, user_api="blas"), np.errstate(all="ignore"):
        observed, rows = reduce(model.arrays), []
        for draw in theta:
            arrays, inefficiency = simulate_arrays(model, draw, rng)
            if not np.abs(arrays.outcome).max() < 1e70:
                raise Error(
                    "Some draws of the parameters make the simulated outcome overflow. "
                    "Give the delta and kappa coefficients narrower priors."
                )
            rows.append({**reduce(arrays), "mean efficiency": np.exp(-inefficiency).mean()})
    kept = {name: np.array(values) for name, values in samples.items()}
    return Replications(source, pd.Series(observed), pd.DataFrame(rows), kept)


def _statistics(arrays: Arrays, residual: Floats, has_treatment: bool) -> dict[str, float]:
    """Least-squares residuals stand for the errors, because they need no parameters."""
    centred = residual - residual.mean()
    standard = centred / centred.std()
    statistics = {
        "outcome mean": arrays.outcome.mean(),
        "outcome sd": arrays.outcome.std(),
        "residual sd": centred.std(),
        "residual skewness": (standard**2 * standard).mean(),
        "residual kurtosis": ((standard**2) ** 2).mean(),
    }
    if has_treatment:
        treated = arrays.treated == 1
        statistics["share treated"] = treated.mean()
        # A replication with an empty group shows no difference between groups.
        one, other = (treated, ~treated) if 0 < treated.mean() < 1 else (np.full(len(treated), True),) * 2
        statistics["outcome mean, treated less untreated"] = arrays.outcome[one].mean() - arrays.outcome[other].mean()
        statistics["residual sd, treated less untreated"] = residual[one].std() - residual[other].std()
    return {name: float(value) for name, value in statistics.items()}
