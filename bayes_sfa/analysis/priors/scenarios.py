"""The main quantities of a posterior under other priors.

A scenario is one change. It either raises a block of the prior, or the likelihood, to a power near 1, or replaces some
priors with alternatives. Its posterior comes from reweighting the fit's draws. If an alternative is too far from the
fit's own priors for that, the model is sampled again.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_sfa.analysis.effects import values_by_arm
from bayes_sfa.analysis.priors import reweighting
from bayes_sfa.analysis.zero_mass import effective_draws, smoothed
from bayes_sfa.errors import Error
from bayes_sfa.inference.draws import Draws
from bayes_sfa.inference.sampling import Sampled, sample
from bayes_sfa.model.default_priors import residual_sd
from bayes_sfa.model.description import Model
from bayes_sfa.model.distributions import Prior
from bayes_sfa.model.parameters import Layout
from bayes_sfa.model.priors import Priors
from bayes_sfa.numerics.types import Floats
from bayes_sfa.parallel import map_tasks

ZERO = "P(rho_u = 0)"
LIKELIHOOD = "likelihood"
POWERS = 0.8, 1.25
EXAMPLE = "{'optimistic': {'median_efficiency': 0.9}}"

#: How a scenario's posterior was computed.
_REWEIGHTED, _REFITTED = "reweighted", "refit"
_WEIGHTS_UNRELIABLE, _NOT_CONVERGED = UNRELIABLE_METHODS = "weights unreliable", "refit, not converged"
#: The methods of a scenario that was sampled again.
REFIT_METHODS = _REFITTED, _NOT_CONVERGED

#: Named alternatives to each default Beta or Gamma prior, as factors on that prior's parameters.
_ALTERNATIVE_FACTORS: dict[str, dict[str, dict[str, float]]] = {
    "rho_u": {"rho_u nearer zero": {"alpha": 2, "beta": 2}, "rho_u further out": {"alpha": 2 / 3, "beta": 2 / 3}},
    "outlier_share": {"fewer outliers": {"beta": 2}, "more outliers": {"beta": 0.5}},
    "outlier_scale": {"milder outliers": {"beta": 2}, "wilder outliers": {"beta": 0.5}},
    "failure_loss": {"smaller failures": {"beta": 1.5}, "larger failures": {"beta": 2 / 3}},
    "sigma_v_treated": {"less noise for the treated": {"beta": 1.5}, "more noise for the treated": {"beta": 2 / 3}},
    "rho_v_treated": {
        "rho_v_treated nearer zero": {"alpha": 2, "beta": 2},
        "rho_v_treated further out": {"alpha": 0.5, "beta": 0.5},
    },
    **{
        name: {f"a smaller {name}": {"beta": 1.5}, f"a larger {name}": {"beta": 2 / 3}}
        for name in ("sigma_unit", "sigma_transient", "sigma_group", "sigma_group_treatment")
    },
    "rho_group": {
        "rho_group nearer zero": {"alpha": 2, "beta": 2},
        "rho_group further out": {"alpha": 0.5, "beta": 0.5},
    },
}

#: Draws of the quantities that a posterior's conclusions are about, each with shape (chain, draw).
Quantities = dict[str, Floats]
#: The mean and the two ends of the interval of each quantity. They are NaN where they could not be computed.
Estimates = dict[str, tuple[float, float, float]]


@dataclass(frozen=True)
class Scenario:
    """The posterior after one change.

    Attributes
    ----------
    prior
        What was changed: a block of the prior, some labels, or the likelihood.
    method
        How the posterior was computed.
    sensitivity
        The power-scaling diagnostic of each quantity, if the scenario raises a density to a power.
    """

    name: str
    prior: str
    method: str
    estimates: Estimates
    pareto_k: float = math.nan
    sensitivity: Mapping[str, float] | None = None


def quantities_of(fit: Draws) -> Quantities:
    """The effects, mean efficiency and the correlations at each draw."""
    layout = fit.layout
    effects = values_by_arm(fit)["all"]
    quantities = {name: values.reshape(fit.theta.shape[:2]) for name, values in effects.items()}
    for name in ("rho_v", "rho_v_treated", "rho_u"):
        if name not in layout.variables:
            continue
        draws = fit.theta[..., layout.scalars[name]]
        if name == "rho_u" and layout.even:  # it has no sign, so the question is whether it is zero
            quantities[ZERO] = (draws == 0).astype(float)
        else:
            quantities[name] = draws
    return quantities


def estimates_of(
    fit: Draws, quantities: Quantities, priors: Priors, prob: float, weights: Floats | None = None
) -> Estimates:
    """Each quantity's mean and interval, under any importance `weights`. The probability of zero has no interval."""
    levels = [(1 - prob) / 2, (1 + prob) / 2]
    estimates = {}
    for name, draws in quantities.items():
        mean = float(np.average(draws.ravel(), weights=weights))
        if name == ZERO:
            probability = smoothed(mean, effective_draws(fit)) if priors.rho_u_zero else 0.0
            estimates[name] = (probability, math.nan, math.nan)
        else:
            lower, upper = np.quantile(draws.ravel(), levels, weights=weights, method="inverted_cdf")
            estimates[name] = (mean, float(lower), float(upper))
    return estimates


@dataclass(frozen=True)
class _Reweighter:
    """Turns importance weights on a fit's draws into a scenario."""

    fit: Draws
    quantities: Quantities
    prob: float

    def scenario(self, name: str, changed: str, priors: Priors, weights: reweighting.Weights | None) -> Scenario:
        if weights is not None and weights.reliable:
            estimates = estimates_of(self.fit, self.quantities, priors, self.prob, weights.values)
            return Scenario(name, changed, _REWEIGHTED, estimates, weights.pareto_k)
        unknown = dict.fromkeys(self.quantities, (math.nan, math.nan, math.nan))
        return Scenario(name, changed, _WEIGHTS_UNRELIABLE, unknown, math.inf if weights is None else weights.pareto_k)


def _total_loglik(fit: Draws) -> Floats:
    """The log-likelihood of the whole sample at each draw, weighted as it is in the posterior."""
    arrays = fit.model.arrays
    weights = arrays.tempered.units.weights
    blocks = fit.map_blocks(lambda block: block.evaluate(arrays.row_loglik) @ weights[block.rows])
    total = sum(subtotal for _, subtotal in blocks)
    for others in arrays.tempered.choices_in_chunks(fit.width):
        total = total + others.unit_loglik(fit.states) @ others.units.weights
    return np.reshape(total, fit.theta.shape[:2])


def power_scenarios(fit: Sampled, quantities: Quantities, prob: float) -> Iterator[Scenario]:
    """Weaken and strengthen each block of the prior, and the likelihood."""
    priors = fit.model.priors
    reweighter = _Reweighter(fit, quantities, prob)
    log_densities = reweighting.prior_components(priors, fit.theta)
    log_densities[LIKELIHOOD] = _total_loglik(fit)
    continuous = {name: draws for name, draws in quantities.items() if name != ZERO}
    for block, log_density in log_densities.items():
        diagnostics = reweighting.power_sensitivity(np.array(list(continuous.values())), log_density)
        sensitivity = dict(zip(continuous, diagnostics.tolist(), strict=True))
        subject = block if block == LIKELIHOOD else f"{block} prior"
        for power in POWERS:
            weights = reweighting.smooth_weights((power - 1) * log_density)
            scenario = reweighter.scenario(f"{subject} to the power {power:g}", block, priors, weights)
            yield replace(scenario, sensitivity=sensitivity)


def stated_priors(priors: Priors) -> dict[str, Any]:
    """The priors that the user gave, by key."""
    return dict(priors.stated) if isinstance(priors.stated, dict) else {}


def block_of(layout: Layout, key: str) -> str:
    """The block or the scalar that a prior's key belongs to."""
    return key if key in layout.scalars else key.partition("[")[0]


def default_alternatives(model: Model) -> dict[str, dict[str, Any]]:
    """The alternatives to try when the user names none.

    They are half and twice the prior's typical inefficiency; three-to-one odds for and against rho_u = 0; a prior on
    each side of the default for each parameter of an extension; and the defaults in place of any stated priors. The
    last is there because a small change of a tight prior cannot show what the data would say without it.
    """
    priors = model.priors
    alternatives: dict[str, dict[str, Any]] = {}
    for power in (2, 0.5):
        median = round(min(max(priors.median_efficiency**power, 0.01), 0.99), 2)
        alternatives[f"median efficiency {median:g}"] = {"median_efficiency": median}
    if priors.rho_u_zero:
        for probability in (0.25, 0.75):
            alternatives[f"rho_u_zero {probability:g}"] = {"rho_u_zero": probability}
    for name, label, prior in _alternatives_for_extensions(model):
        if prior != priors.own[priors.labels.index(label)]:
            alternatives[name] = {label: prior}
    stated = [key for key in stated_priors(priors) if key != "rho_u_zero"]
    if stated:
        alternatives["the default priors"] = dict.fromkeys(stated)
    return alternatives


def _alternatives_for_extensions(model: Model) -> Iterator[tuple[str, str, Prior]]:
    """Yield an alternative's name, a parameter's label and its prior, for the parameters beyond the paper's model."""
    layout = model.layout
    spread = residual_sd(model.arrays)
    if block := layout.blocks.get("mu"):
        default = layout.parameters["mu"].prior(model.arrays.terms[block], model.arrays)
        sigma = float(np.linalg.norm(default.factor[0]))
        for name, side in (("a lower mu", -1), ("a higher mu", 1)):
            mean = default.mean[0] + 0.75 * side * spread
            yield name, layout.labels[block.start], Prior("Normal", mu=mean, sigma=sigma)
    for label, alternatives in _alternative_factors(layout).items():
        if label not in layout.variables or (label == "rho_u" and layout.even):
            continue
        if model.priors.anchor(layout.scalars[label]).any():
            continue  # a stated prior is for the scale where the determinants are 0, which may be far from the data
        default = layout.parameters[label].prior(spread)
        for name, factors in alternatives.items():
            params: dict[str, float] = {key: value * factors.get(key, 1) for key, value in default.params.items()}
            yield name, label, Prior(default.family, **params)


def _alternative_factors(layout: Layout) -> dict[str, dict[str, dict[str, float]]]:
    """`_ALTERNATIVE_FACTORS`, with those of the groups repeated for each further level."""
    factors = dict(_ALTERNATIVE_FACTORS)
    for label in layout.scalars:
        plain = label.partition("[")[0]
        if plain != label and plain in factors:
            factors[label] = {name.replace(plain, label): changes for name, changes in factors[plain].items()}
    return factors


def _with_alternative(model: Model, name: object, changes: object) -> Model:
    """The model with some of its priors replaced. None stands for the default."""
    if not isinstance(changes, Mapping) or not changes:
        raise Error(f"The alternative {name!r} must be a mapping of priors. Write alternatives as {EXAMPLE}.")
    replaced = set(changes)
    if replaced & {"sigma_u", "median_efficiency"}:  # two ways to state one prior
        replaced |= {"sigma_u", "median_efficiency"}
    kept = {
        key: prior for key, prior in stated_priors(model.priors).items() if block_of(model.layout, key) not in replaced
    }
    return model.with_priors({key: prior for key, prior in (kept | dict(changes)).items() if prior is not None})


def _what_changes(changes: Mapping[str, Any]) -> str:
    """The parameters whose priors an alternative replaces."""
    return " and ".join(dict.fromkeys("sigma_u" if key == "median_efficiency" else key for key in changes))


def _refit(task: tuple[Model, dict[str, Any], float]) -> tuple[str, Estimates]:
    """Sample a model with the given options, and return the scenario's method and estimates."""
    model, options, prob = task
    fit = sample(model, **options)
    method = _REFITTED if fit.convergence.usable else _NOT_CONVERGED
    return method, estimates_of(fit, quantities_of(fit), model.priors, prob)


def alternative_scenarios(
    fit: Sampled, quantities: Quantities, alternatives: Mapping[str, Any], prob: float, refit: bool, **workers: Any
) -> list[Scenario]:
    """Reweight to each alternative. If `refit`, sample again for those whose weights are unreliable."""
    reweighter = _Reweighter(fit, quantities, prob)
    models = [_with_alternative(fit.model, name, changes) for name, changes in alternatives.items()]
    results = []
    for (name, changes), model in zip(alternatives.items(), models, strict=True):
        weights = reweighting.prior_weights(fit.model.priors, model.priors, fit.theta)
        results.append(reweighter.scenario(str(name), _what_changes(changes), model.priors, weights))

    unreliable = [place for place, result in enumerate(results) if result.method == _WEIGHTS_UNRELIABLE]
    if refit and unreliable:
        options = fit.refit_options(workers["n_jobs"], workers["scheduler"])
        tasks = [(models[place], options, prob) for place in unreliable]
        for task, (method, estimates) in map_tasks(_refit, tasks, **workers):
            place = unreliable[task]
            results[place] = replace(results[place], method=method, estimates=estimates)
    return results
