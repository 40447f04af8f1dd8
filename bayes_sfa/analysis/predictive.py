"""Data sets replicated from draws of the parameters, reduced to what a predictive check compares."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bayes_sfa.design.probit import inverse_mills, whitening
from bayes_sfa.design.specification import ENDOGENEITY, Specification
from bayes_sfa.errors import PROB, Error, check_count
from bayes_sfa.inference.draws import Draws, describe
from bayes_sfa.memory import require_room
from bayes_sfa.model.arrays import Arrays
from bayes_sfa.model.description import Model
from bayes_sfa.model.simulation import generator, simulate_arrays
from bayes_sfa.numerics.types import Floats
from bayes_sfa.text import listing

#: The replications whose whole distribution is kept for plotting, and the most values kept from each.
CURVES, CURVE_POINTS = 40, 1000
#: A statistic is named in the verdict when fewer than this share of the replications lie beyond it.
_TAIL = 0.01

_REGIMES, _HEAVY, _MONOTONE = ("regimes", True), ("tails", "heavy"), ("dependence", "monotone")
_EXPONENTIAL, _TRUNCATED, _SELECTION = ("law", "exponential"), ("law", "truncated_normal"), ("endogeneity", "both")
#: The statistics of the errors within each arm, with the settings that answer a miss. They share one `_TAIL`.
_WITHIN_ARMS = {
    "residual skewness, treated less untreated": (_REGIMES, _MONOTONE),
    "residual kurtosis, treated less untreated": (_REGIMES, _HEAVY),
    "selection slope, treated less untreated": (_SELECTION, _REGIMES),
    "selection slope of the residual variance": (_SELECTION, _MONOTONE, _REGIMES),
}
_ANSWERS: dict[str, tuple[tuple[str, object], ...]] = {
    "residual skewness": (_EXPONENTIAL, _TRUNCATED),
    "residual kurtosis": (_HEAVY, _EXPONENTIAL),
    "residual sd, treated less untreated": (_REGIMES,),
    **_WITHIN_ARMS,
}


@dataclass(frozen=True)
class Replications:
    """The observed statistics, one row of them for each replication, and some samples with the observed one first."""

    source: str  # "prior" or "posterior"
    observed: pd.Series
    replicated: pd.DataFrame
    samples: dict[str, Floats]
    specification: Specification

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
        tail = _TAIL / np.where(above.index.isin(_WITHIN_ARMS), len(_WITHIN_ARMS), 1)
        return above[(above < tail) | (above > 1 - tail)]

    @property
    def verdict(self) -> str:
        """The features of the data that the replications miss, in words."""
        missed = self.missed
        if missed.empty:
            wider = f", or {1 - 2 * _TAIL / len(_WITHIN_ARMS):.1%} for the last four, which look within each group"
            wider *= bool(self.observed.index.isin(_WITHIN_ARMS).any())
            return (
                f"Every statistic of the data lies within the central {1 - 2 * _TAIL:.0%} of its replications{wider}."
            )
        if self.source == "prior" and list(missed.index) == ["outcome sd"] and missed.iloc[0] > 0.5:
            return (
                "The priors spread the outcome more widely than the data do, as weak priors on slopes will. "
                f"Every other statistic lies within the central {1 - 2 * _TAIL:.0%} of its replications."
            )
        listed = "; ".join(f"{name} is too {'high' if share < _TAIL else 'low'}" for name, share in missed.items())
        advice = "Widen or move the priors." if self.source == "prior" else self._advice(missed)
        return f"The data are unlike what the {self.source} produces: their {listed}. {advice}"

    def _advice(self, missed: pd.Series) -> str:
        """Name the settings that answer the misses, apart from those that the model has or cannot use."""
        model = self.specification
        missed = missed[(missed.index != "residual kurtosis") | (missed < 0.5)]  # no setting makes the tails lighter
        settings = [
            f'{name}="{value}"' if isinstance(value, str) else f"{name}={value}"
            for name, value in dict.fromkeys(answer for name in missed.index for answer in _ANSWERS.get(name, ()))
            if getattr(model, name) != value
            if name != "dependence" or "rho_u" in ENDOGENEITY[model.endogeneity]
        ]
        look = "Look for outliers, omitted terms, or noise whose scale varies (noise=)."
        if not settings:
            return look
        named = listing(settings, None, write=str, last=" or ")
        return f"Try {named}; robustness() shows whether the conclusions change. {look}"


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
    within = _within_arms(model, theta.mean(axis=0)) if has_treatment and source == "posterior" else lambda arrays: {}

    def reduce(arrays: Arrays) -> dict[str, float]:
        residual = arrays.outcome - np.linalg.lstsq(arrays.frontier.T, arrays.outcome)[0] @ arrays.frontier
        if len(samples["outcome"]) <= CURVES:
            count = min(len(residual), CURVE_POINTS)
            places = ((np.arange(count) + 0.5) * len(residual) / count).astype(int)
            samples["outcome"].append(np.sort(arrays.outcome)[places])
            samples["residual"].append(np.sort(residual)[places])
        return _statistics(arrays, residual, has_treatment)

    with threadpool_limits(1, user_api="blas"), np.errstate(all="ignore"):
        observed, rows = reduce(model.arrays) | within(model.arrays), []
        for draw in theta:
            arrays, inefficiency = simulate_arrays(model, draw, rng)
            if not np.abs(arrays.outcome).max() < 1e70:
                raise Error(
                    "Some draws of the parameters make the simulated outcome overflow. "
                    "Give the delta and kappa coefficients narrower priors."
                )
            rows.append({**reduce(arrays), "mean efficiency": np.exp(-inefficiency).mean(), **within(arrays)})
    kept = {name: np.array(values) for name, values in samples.items()}
    return Replications(source, pd.Series(observed), pd.DataFrame(rows), kept, model.design.specification)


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


def _within_arms(model: Model, theta: Floats) -> Callable[[Arrays], dict[str, float]]:
    """Heckman's second step in each arm: the outcome on the terms of its equations and on the selection term.

    That term is the mean of the choice's error given the choice. It is taken at one `theta` for the data and for every
    replication. Its slope is the arm's covariance of the errors with the choice, which the arms share in the paper.
    """
    index, untreated = model.arrays.rows(theta)["index"], model.design.counterfactual(0)
    controls = np.vstack([np.ones_like(index), *(untreated.matrix(x) for x in untreated.blocks if x != "gamma")])
    controls = np.ascontiguousarray((whitening(controls) @ controls).T)
    selection = -inverse_mills(-index), inverse_mills(index)

    def of_arm(arrays: Arrays, arm: int) -> Floats:
        rows = np.flatnonzero(arrays.treated == arm)
        terms, pair = controls[rows], np.column_stack([arrays.outcome[rows], selection[arm][rows]])
        coefficients, _, rank, _ = np.linalg.lstsq(terms.T @ terms, terms.T @ pair, rcond=1e-10)
        if len(rows) < rank + 4:  # too few rows to show a shape
            return np.zeros(4)
        residual, term = (pair - terms @ coefficients).T
        # Without an instrument or a continuous term, the controls leave nothing of the selection term.
        weights = term / (term @ term) if term @ term > 1e-12 * len(rows) else np.zeros_like(term)
        slope = weights @ residual
        residual = residual - slope * term
        standard = residual / residual.std()
        squares = standard**2
        return np.array([(squares * standard).mean(), (squares**2).mean(), slope, weights @ squares])

    def statistics(arrays: Arrays) -> dict[str, float]:
        first, second = of_arm(arrays, 0), of_arm(arrays, 1)
        return dict(zip(_WITHIN_ARMS, [*(second - first)[:3], (first[3] + second[3]) / 2], strict=True))

    return statistics
