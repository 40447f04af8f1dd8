"""Data sets replicated from draws of the parameters, reduced to what a predictive check compares."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_sfa.analysis.predictive import features
from bayes_sfa.design.data.units import Units
from bayes_sfa.design.specification import ENDOGENEITY, Specification
from bayes_sfa.errors import PROB, Error, check_count
from bayes_sfa.inference.draws import Draws, describe
from bayes_sfa.memory import require_room
from bayes_sfa.model.arrays import Arrays
from bayes_sfa.model.description import Model
from bayes_sfa.model.simulation import simulate_arrays
from bayes_sfa.numerics.types import Floats
from bayes_sfa.parallel import one_thread
from bayes_sfa.seeds import generator
from bayes_sfa.text import joined

#: The replications whose whole distribution is kept for plotting, and the most values kept from each.
CURVES, CURVE_POINTS = 40, 1000
#: A statistic is named in the verdict when fewer than this share of the replications lie beyond it.
_TAIL = 0.01
#: The number and the size of the random changes of the weights that measure the design's effect.
_NUDGES, _NUDGE = 60, 1e-3

_REGIMES, _HEAVY, _MONOTONE = ("regimes", True), ("tails", "heavy"), ("dependence", "monotone")
_EXPONENTIAL, _TRUNCATED, _SELECTION = ("law", "exponential"), ("law", "truncated_normal"), ("endogeneity", "both")
#: The statistics of the errors within each arm, with the settings that answer a miss. They share one `_TAIL`.
_WITHIN_ARMS = dict(
    zip(
        features.WITHIN_ARMS,
        [(_REGIMES, _MONOTONE), (_REGIMES, _HEAVY), (_SELECTION, _REGIMES), (_SELECTION, _MONOTONE, _REGIMES)],
        strict=True,
    )
)
_ANSWERS: dict[str, tuple[tuple[str, object], ...]] = {
    "residual skewness": (_EXPONENTIAL, _TRUNCATED),
    "residual kurtosis": (_HEAVY, _EXPONENTIAL),
    "residual sd, treated less untreated": (_REGIMES,),
    features.WITHIN_PRODUCER: (("unit_effect", True),),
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
            if model.panel is None or (name, value) not in (_HEAVY, _REGIMES)
        ]
        look = "Look for outliers, omitted terms, or noise whose scale varies (noise=)."
        if not settings:
            return look
        named = joined(settings, "or")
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
    return _replicate("posterior", fit.model, fit.thinned(draws).states, rng)


def _replicate(source: str, model: Model, states: Floats, rng: np.random.Generator) -> Replications:
    """Simulate the treatment and the outcome once for each of `states`. A plain ``theta`` draws new groups too."""
    has_treatment, weights = model.design.treatment_name is not None, model.arrays.units.weights
    samples: dict[str, list[Floats]] = {"outcome": [], "residual": []}
    within: features.Statistics = lambda arrays, weights: {}  # noqa: E731
    if has_treatment and source == "posterior":
        within = features.within_arms(model, states[:, : model.layout.size].mean(axis=0))

    def reduce(arrays: Arrays) -> dict[str, float]:
        residual = features.residuals(arrays, weights)
        if len(samples["outcome"]) <= CURVES:
            samples["outcome"].append(_evenly(arrays.outcome, weights))
            samples["residual"].append(_evenly(residual, weights))
        return features.overall(arrays, residual, weights, has_treatment)

    def of_data(other: Floats) -> dict[str, float]:
        residual = features.residuals(model.arrays, other)
        return features.overall(model.arrays, residual, other, has_treatment) | within(model.arrays, other)

    with one_thread("blas"), np.errstate(all="ignore"):
        observed, rows = reduce(model.arrays) | within(model.arrays, weights), []
        for draw in states:
            arrays, inefficiency = simulate_arrays(model, draw, rng)
            if not np.abs(arrays.outcome).max() < 1e70:
                raise Error(
                    "Some draws of the parameters make the simulated outcome overflow. "
                    "Give the delta and kappa coefficients narrower priors."
                )
            efficiency = np.average(np.exp(-inefficiency), weights=weights)
            rows.append({**reduce(arrays), "mean efficiency": efficiency, **within(arrays, weights)})
        replicated = pd.DataFrame(rows)
        if source == "posterior" and np.ptp(weights) > 0:
            stretch = _design_effects(of_data, model.arrays.units, rng).reindex(replicated.columns).fillna(1.0)
            replicated += (stretch - 1) * (replicated - replicated.median())
    kept = {name: np.array(values) for name, values in samples.items()}
    return Replications(source, pd.Series(observed), replicated, kept, model.design.specification)


def _evenly(values: Floats, weights: Floats) -> Floats:
    """Evenly spaced quantiles, which stand for a sample from the population."""
    order, count = np.argsort(values), min(len(values), CURVE_POINTS)
    passed = np.cumsum(weights[order])
    return values[order[np.searchsorted(passed, (np.arange(count) + 0.5) * passed[-1] / count, side="right")]]


def _design_effects(of_data: Callable[[Floats], dict[str, float]], units: Units, rng: np.random.Generator) -> pd.Series:
    """How many times wider each statistic's spread is under the design than among the replications, and at least 1.

    A replicated row keeps its weight whatever its new outcome, but the real weights may follow the outcome. With ψ for
    a unit's influence on the statistic, the design's variance is Σ w²ψ², and the replications' is Σ w² times the
    weighted mean of ψ². Each is the variance of the statistic under suitable small random changes of the weights.
    Narrowing would raise false alarms: a sample that lacks the rare heavy rows has an odd statistic and a low ratio.
    """
    weights, own = units.weights, units.weights[units.first]
    sizes, start = (weights, np.sqrt(weights * (own @ own) / own.sum())), pd.Series(of_data(weights))
    signs = (rng.choice([-_NUDGE, _NUDGE], len(own))[units.codes] for _ in range(_NUDGES))
    moved = np.array([[list(of_data((weights + x * size).clip(0)).values()) for size in sizes] for x in signs])
    design, replications = np.linalg.norm(moved - start.to_numpy(), axis=0)
    return pd.Series(np.where(replications > 1e-12, design / replications, 1.0).clip(1), start.index)
