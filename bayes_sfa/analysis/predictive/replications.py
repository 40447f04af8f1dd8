"""Prior and posterior predictive checks: the data's statistics beside those of data sets simulated from the model.

Each draw of the parameters gives one replicated data set, with the same regressors and a new treatment and outcome.
`features` reduces every data set to a few statistics. A statistic is missed if the data's value lies in the far tail of
its replicated values.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_sfa.analysis.predictive import features
from bayes_sfa.design.data.units import Units
from bayes_sfa.design.specification import Specification
from bayes_sfa.errors import PROB, Error, check_count
from bayes_sfa.findings import EVERY_NUMBER, Finding
from bayes_sfa.findings.kinds import of_analysis
from bayes_sfa.inference.draws import Draws, describe
from bayes_sfa.memory import require_room
from bayes_sfa.messages import Either, Message, Option
from bayes_sfa.model.arrays import Arrays
from bayes_sfa.model.description import Model
from bayes_sfa.model.extensions import remedies_for
from bayes_sfa.model.priors import rarity_under
from bayes_sfa.model.rarity import MOST_SHARE
from bayes_sfa.model.simulation import simulate_arrays
from bayes_sfa.numerics.types import Floats
from bayes_sfa.parallel import one_thread
from bayes_sfa.seeds import generator

#: The number of replications whose whole distribution is kept for plotting.
CURVES = 40
#: The most values that are kept from each of those.
CURVE_POINTS = 1000
#: A statistic is missed when less than this share of its replications lies beyond it.
_TAIL = 0.01
#: The statistics within the arms share one such tail probability (a Bonferroni correction).
_TAIL_WITHIN_ARMS = _TAIL / len(features.WITHIN_ARMS)
#: The number and the relative size of the random perturbations of the weights that measure the design effect.
_PERTURBATIONS = 60
_PERTURBATION_SIZE = 1e-3
_MOST_REDRAWS = 200

_KURTOSIS = "residual kurtosis"
#: Misses in these cast doubt on how noise is told from inefficiency. Any other miss can bias the slopes too.
_OF_SHAPE = (
    "residual skewness",
    features.SKEWNESS_WITHIN_PRODUCER,
    _KURTOSIS,
    "residual sd, treated less untreated",
    *features.WITHIN_ARMS[:2],
)
#: The statistics that show how the errors are correlated with joining.
_OF_SELECTION = features.WITHIN_ARMS[2:]


@dataclass(frozen=True)
class Replications:
    """The statistics of the data and of its replications.

    Attributes
    ----------
    source
        Where the parameters were drawn from: "prior" or "posterior".
    observed
        The data's statistics.
    replicated
        One row of statistics for each replication.
    samples
        For plots: quantiles of the "outcome" and of the "residual", for the data and then for the first replications.
    """

    source: str
    observed: pd.Series
    replicated: pd.DataFrame
    samples: dict[str, Floats]
    specification: Specification
    treatment: str | None

    def table(self, prob: float = PROB) -> pd.DataFrame:
        """Each statistic beside its replications, with the share of them above it. Ties count half."""
        replicated = self.replicated.to_numpy()
        observed = self.observed.reindex(self.replicated.columns).to_numpy()
        lower, upper = describe(replicated, prob)[2:]
        columns = {
            "observed": observed,
            "median": np.median(replicated, axis=0),  # a prior's replications can have tails too long for a mean
            "lower": lower,
            "upper": upper,
            "prob_above": (np.sign(replicated - observed).mean(axis=0) + 1) / 2,
        }
        return pd.DataFrame(columns, index=self.replicated.columns.rename("statistic"))

    @property
    def missed(self) -> pd.Series:
        """`prob_above` of the statistics that lie outside their replications."""
        above = self.table()["prob_above"].dropna()
        tail = np.where(above.index.isin(features.WITHIN_ARMS), _TAIL_WITHIN_ARMS, _TAIL)
        return above[(above < tail) | (above > 1 - tail)]

    @property
    def findings(self) -> tuple[Finding, ...]:
        """One warning that lists the missed statistics, or nothing if the check passes."""
        missed = self.missed
        if missed.empty or self._only_shows_weak_priors(missed):
            return ()
        too_high = list(missed.index[missed < 0.5])
        too_low = list(missed.index[missed > 0.5])
        listed = "; ".join(f"{name} is too {'high' if name in too_high else 'low'}" for name in missed.index)
        finding = of_analysis.PREDICTIVE_MISFIT.warning(
            f"The data are unlike what the {self.source} produces: their {listed}.",
            "Widen or move the priors." if self.source == "prior" else self._remedy(too_high, too_low),
            too_high=too_high,
            too_low=too_low,
        )
        if missed.index.isin(_OF_SHAPE).all():
            return (finding,)
        return (finding.bearing_on(*EVERY_NUMBER),)

    @property
    def message(self) -> Message:
        """The verdict, for Python or the command line to write."""
        if findings := self.findings:
            return findings[0].message
        central = f"lies within the central {1 - 2 * _TAIL:.0%} of its replications"
        if not self.missed.empty:
            return Message(
                "The priors spread the outcome more widely than the data do, as weak priors on slopes will. "
                f"Every other statistic {central}."
            )
        if self.observed.index.isin(features.WITHIN_ARMS).any():
            central += f", or {1 - 2 * _TAIL_WITHIN_ARMS:.1%} for the last four, which look within each group"
        return Message(f"Every statistic of the data {central}.")

    @property
    def verdict(self) -> str:
        """The features of the data that the replications miss, in words."""
        return str(self.message)

    def _only_shows_weak_priors(self, missed: pd.Series) -> bool:
        """Whether the one miss is a harmless one: that the priors spread the outcome more widely than the data do."""
        return self.source == "prior" and list(missed.index) == ["outcome sd"] and missed.iloc[0] > 0.5

    def _remedy(self, too_high: list[str], too_low: list[str]) -> Message:
        """Name the settings that could fit the missed statistics, and then the faults that could explain them."""
        statistics = too_high + [name for name in too_low if name != _KURTOSIS]  # no setting makes the tails lighter
        wrong_side = too_low if self.specification.kind == "cost" else too_high
        if features.SKEWNESS_WITHIN_PRODUCER in wrong_side:  # inefficiency cannot skew the residuals that way
            statistics.remove(features.SKEWNESS_WITHIN_PRODUCER)
        look = Message("Look for outliers, omitted terms, or noise whose scale varies (", Option("noise"), ").")
        if features.GAP_BETWEEN_ARMS in statistics:
            # A replication has a new treatment and the old inputs, so the arms' inputs differ only as the probit says.
            look = Message(
                "The arms may differ in an input. If that comes before joining, add it to ",
                Option("treatment"),
                ". If the programme changes it, give it an equation in ",
                Option("input_equations"),
                ". ",
                look,
            )
        options = _options_to_try(self.specification, statistics, self.treatment)
        if not options:
            return look
        listed = Message.join(" or ", [Message.join(", ", options[:-1]), options[-1]])
        robustness = Either("robustness()", "the robustness check")
        return Message("Try ", listed, "; ", robustness, " shows whether the conclusions change. ", look)


def _options_to_try(model: Specification, statistics: list[str], treatment: str | None) -> list[Option]:
    """The settings that could fit these statistics: first what the model leaves out of the paper's, then extensions."""
    options = []
    if model.endogeneity != "both" and set(statistics).intersection(_OF_SELECTION):
        options.append(Option("endogeneity", "both"))
    if not model.unit_effect and features.WITHIN_PRODUCER in statistics:
        options.append(Option("unit_effect", True))
    return options + remedies_for(model, statistics, treatment)


def from_prior(model: Model, draws: int, random_seed: int | None) -> Replications:
    """Replicate the data from `draws` draws of the priors."""
    check_count("draws", draws, least=2)
    if model.priors.flat:
        raise Error(
            "Flat priors cannot be drawn from. Leave out ", Option("priors", "flat"), " to check the default priors."
        )
    require_room(8 * int(draws) * len(model.design.kept), f"draws={draws}", "Ask for fewer.")
    rng = generator(random_seed)
    return _replicate("prior", model, _prior_draws(model, draws, rng), rng)


def _prior_draws(model: Model, count: int, rng: np.random.Generator) -> Floats:
    """Draws of ``theta`` from the priors, within any limit on the share of failures."""
    theta, rarity = model.priors.draw(count, rng), rarity_under(model.arrays, model.priors)
    if rarity is None:
        return theta
    for _ in range(_MOST_REDRAWS):
        beyond = rarity.share(theta) >= MOST_SHARE
        if not beyond.any():
            return theta
        theta[beyond] = model.priors.draw(int(beyond.sum()), rng)
    raise Error("These priors nearly always have over half of the rows fail. Lower the prior of failure[Intercept].")


def from_posterior(fit: Draws, draws: int = 500, random_seed: int | None = None) -> Replications:
    """Replicate the data from at most `draws` evenly spaced draws of the posterior."""
    check_count("draws", draws, least=2)
    rng = generator(fit.seed if random_seed is None else random_seed)
    return _replicate("posterior", fit.model, fit.thinned(draws).states, rng)


def _replicate(source: str, model: Model, states: Floats, rng: np.random.Generator) -> Replications:
    """Simulate the treatment and the outcome once for each of `states`.

    A state that holds only the parameters, as a prior's does, gets new random effects too. A posterior's replications
    keep the residuals of any chosen inputs, since the check is of the outcome and the choice.
    """
    has_treatment = model.design.compares_arms
    weights = model.arrays.units.weights
    within_arms = None
    if has_treatment and source == "posterior":
        within_arms = features.within_arms(model, states[:, : model.layout.size].mean(axis=0))
    samples: dict[str, list[Floats]] = {"outcome": [], "residual": []}

    def statistics_of(arrays: Arrays, row_weights: Floats, extra: dict[str, float]) -> dict[str, float]:
        residual = features.residuals(arrays, row_weights)
        statistics = features.overall(arrays, residual, row_weights, has_treatment) | extra
        return statistics if within_arms is None else statistics | within_arms(arrays, row_weights)

    def statistics_of_data(row_weights: Floats) -> dict[str, float]:
        return statistics_of(model.arrays, row_weights, {})

    def keep_for_plot(arrays: Arrays) -> None:
        samples["outcome"].append(_even_quantiles(arrays.outcome, weights))
        samples["residual"].append(_even_quantiles(features.residuals(arrays, weights), weights))

    with one_thread("blas"), np.errstate(all="ignore"):
        observed = pd.Series(statistics_of_data(weights))
        keep_for_plot(model.arrays)
        rows: list[dict[str, float]] = []
        for state in states:
            arrays, inefficiency = simulate_arrays(model, state, rng, new_inputs=source != "posterior")
            if not np.abs(arrays.outcome).max() < 1e70:
                raise Error(
                    "Some draws of the parameters make the simulated outcome overflow. "
                    "Give the delta and kappa coefficients narrower priors."
                )
            if len(rows) < CURVES:
                keep_for_plot(arrays)
            efficiency = float(np.average(np.exp(-inefficiency), weights=weights))
            rows.append(statistics_of(arrays, weights, {"mean efficiency": efficiency}))
        replicated = pd.DataFrame(rows)
        if source == "posterior" and np.ptp(weights) > 0:
            factors = _design_factors(statistics_of_data, model.arrays.units, rng)
            factors = factors.reindex(replicated.columns).fillna(1.0)
            replicated += (factors - 1) * (replicated - replicated.median())
    curves = {name: np.array(values) for name, values in samples.items()}
    return Replications(source, observed, replicated, curves, model.design.specification, model.design.treatment_name)


def _even_quantiles(values: Floats, weights: Floats) -> Floats:
    """Weighted quantiles at evenly spaced levels, which stand for a sample from the population."""
    order = np.argsort(values)
    count = min(len(values), CURVE_POINTS)
    cumulative = np.cumsum(weights[order])
    levels = (np.arange(count) + 0.5) * cumulative[-1] / count
    return values[order[np.searchsorted(cumulative, levels, side="right")]]


def _design_factors(
    statistics_of_data: Callable[[Floats], dict[str, float]], units: Units, rng: np.random.Generator
) -> pd.Series:
    """Each statistic's standard deviation under the sampling design over that among the replications, and at least 1.

    A replicated row keeps its weight whatever its new outcome, but the real weights may depend on the outcome. Write ψ
    for a unit's influence on the statistic. The variance under the design is Σ w²ψ², and that among the replications is
    Σ w² times the weighted mean of ψ². Each is measured as the variance of the statistic when the weights are
    perturbed a little at random, with perturbations of a suitable size.

    A factor under 1 would raise false alarms: a sample that happens to lack the rare rows with large weights has both
    an odd statistic and a low factor.
    """
    weights = units.weights
    unit_weights = weights[units.first]
    design_scale = weights
    replication_scale = np.sqrt(weights * (unit_weights @ unit_weights) / unit_weights.sum())
    unperturbed = pd.Series(statistics_of_data(weights))

    def change(perturbation: Floats) -> Floats:
        perturbed = statistics_of_data((weights + perturbation).clip(0))
        return np.array(list(perturbed.values())) - unperturbed.to_numpy()

    changes = []
    for _ in range(_PERTURBATIONS):
        steps = _PERTURBATION_SIZE * rng.choice([-1, 1], len(unit_weights)).astype(float)[units.codes]
        changes.append([change(steps * design_scale), change(steps * replication_scale)])
    under_design, among_replications = np.linalg.norm(changes, axis=0)
    factors = np.where(among_replications > 1e-12, under_design / among_replications, 1.0)
    return pd.Series(factors.clip(1), unperturbed.index)
