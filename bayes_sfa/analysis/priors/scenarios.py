"""The conclusions of a posterior under other priors, each by reweighting or by a new fit."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_sfa.analysis.effects import effect_values
from bayes_sfa.analysis.groups import find_groups
from bayes_sfa.analysis.priors import reweighting
from bayes_sfa.analysis.zero_mass import effective_draws, smoothed
from bayes_sfa.errors import Error
from bayes_sfa.inference.draws import Draws
from bayes_sfa.inference.sampling import Sampled, sample
from bayes_sfa.model.default_priors import residual_sd
from bayes_sfa.model.description import Model
from bayes_sfa.model.distributions import Prior
from bayes_sfa.model.priors import Priors
from bayes_sfa.numerics.types import Floats
from bayes_sfa.parallel import map_tasks

ZERO = "P(rho_u = 0)"
LIKELIHOOD = "likelihood"
POWERS = 0.8, 1.25
#: Alternatives to a default Beta or Gamma prior, each by the factors on its parameters.
_TILTS: dict[str, dict[str, dict[str, float]]] = {
    "rho_u": {"rho_u nearer zero": {"alpha": 2, "beta": 2}, "rho_u further out": {"alpha": 2 / 3, "beta": 2 / 3}},
    "outlier_share": {"fewer outliers": {"beta": 2}, "more outliers": {"beta": 0.5}},
    "outlier_scale": {"milder outliers": {"beta": 2}, "wilder outliers": {"beta": 0.5}},
    "sigma_v_treated": {"less noise for the treated": {"beta": 1.5}, "more noise for the treated": {"beta": 2 / 3}},
    "rho_v_treated": {
        "rho_v_treated nearer zero": {"alpha": 2, "beta": 2},
        "rho_v_treated further out": {"alpha": 0.5, "beta": 0.5},
    },
    **{
        name: {f"a smaller {name}": {"beta": 1.5}, f"a larger {name}": {"beta": 2 / 3}}
        for name in ("sigma_unit", "sigma_group", "sigma_group_treatment")
    },
    "rho_group": {
        "rho_group nearer zero": {"alpha": 2, "beta": 2},
        "rho_group further out": {"alpha": 0.5, "beta": 0.5},
    },
}


#: The quantities that a posterior's conclusions are about, each with shape (chain, draw).
Quantities = dict[str, Floats]


@dataclass(frozen=True)
class Scenario:
    """The posterior after one change."""

    name: str
    prior: str  # what was changed
    method: str
    #: The mean and the interval of each quantity; NaN where they could not be had.
    estimates: dict[str, tuple[float, float, float]]
    pareto_k: float = math.nan
    #: The power-scaling diagnostic of each quantity, for a scenario that scales a density.
    sensitivity: Mapping[str, float] | None = None


def quantities_of(fit: Draws) -> Quantities:
    """Compute the quantities at each draw."""
    at, effects = fit.layout, effect_values(fit, find_groups(fit.model))
    quantities = {name: values.reshape(fit.theta.shape[:2]) for name, values in effects.items()}
    for name in ("rho_v", "rho_v_treated", "rho_u"):
        if name in at.variables:
            values = fit.theta[..., at.scalars[name]]
            quantities |= {ZERO: (values == 0).astype(float)} if name == "rho_u" and at.even else {name: values}
    return quantities


def estimates_of(
    fit: Draws, quantities: Quantities, priors: Priors, prob: float, weights: Floats | None = None
) -> dict[str, tuple[float, float, float]]:
    """Each quantity's mean and interval. The probability of zero has no interval."""
    out = {}
    for name, values in quantities.items():
        mean = float(np.average(values.ravel(), weights=weights))
        if name == ZERO:
            out[name] = smoothed(mean, effective_draws(fit)) if priors.rho_u_zero else 0.0, math.nan, math.nan
        else:
            ends = np.quantile(values.ravel(), [(1 - prob) / 2, (1 + prob) / 2], weights=weights, method="inverted_cdf")
            out[name] = mean, float(ends[0]), float(ends[1])
    return out


def _reweighted(
    fit: Draws, quantities: Quantities, priors: Priors, prob: float, weights: reweighting.Weights | None
) -> dict[str, Any]:
    if weights is not None and weights.reliable:
        estimates, method = estimates_of(fit, quantities, priors, prob, weights.values), "reweighted"
    else:
        estimates, method = dict.fromkeys(quantities, (math.nan,) * 3), "weights unreliable"
    return {"method": method, "estimates": estimates, "pareto_k": weights.pareto_k if weights else math.inf}


def _summed_loglik(fit: Draws) -> Floats:
    law, weights = fit.model.arrays.law, fit.model.arrays.tempered.units.weights
    sums = fit.map_blocks(lambda block: block.evaluate(law.loglik) @ weights[block.rows])
    return np.reshape(sum(part for _, part in sums), fit.theta.shape[:2])


def power_scenarios(fit: Sampled, quantities: Quantities, prob: float) -> Iterator[Scenario]:
    """Weaken and strengthen each block of the prior, and the likelihood."""
    priors = fit.model.priors
    components = reweighting.prior_components(priors, fit.theta)
    components[LIKELIHOOD] = _summed_loglik(fit)
    continuous = {name: values for name, values in quantities.items() if name != ZERO}
    for block, component in components.items():
        diagnostics = reweighting.power_sensitivity(np.array(list(continuous.values())), component)
        sensitivity = dict(zip(continuous, diagnostics.tolist(), strict=True))
        for power in POWERS:
            name = f"{block}{' prior' * (block != LIKELIHOOD)} to the power {power:g}"
            weights = reweighting.smooth_weights((power - 1) * component)
            yield Scenario(name, block, sensitivity=sensitivity, **_reweighted(fit, quantities, priors, prob, weights))


def default_alternatives(model: Model) -> dict[str, dict[str, Any]]:
    """Half and twice the prior's typical inefficiency, three-to-one odds for and against rho_u = 0, and the defaults.

    A small change of a tight prior cannot show what the data would say without it, hence the last.
    """
    priors = model.priors
    median = priors.median_efficiency
    medians = {round(min(max(median**power, 0.01), 0.99), 2) for power in (2, 0.5)}
    alternatives: dict[str, dict[str, Any]] = {
        f"median efficiency {value:g}": {"median_efficiency": value} for value in sorted(medians)
    }
    if priors.rho_u_zero:
        alternatives |= {f"rho_u_zero {value:g}": {"rho_u_zero": value} for value in (0.25, 0.75)}
    alternatives |= {name: {key: prior} for name, key, prior in _for_variants(model) if prior != _own(priors, key)}
    if isinstance(priors.stated, dict) and (stated := [key for key in priors.stated if key != "rho_u_zero"]):
        alternatives["the default priors"] = dict.fromkeys(stated)
    return alternatives


def _own(priors: Priors, label: str) -> Prior | None:
    return priors.own[priors.labels.index(label)]


def _for_variants(model: Model) -> Iterator[tuple[str, str, Prior]]:
    """A name, a key and a prior on each side of the default, for the parameters that the paper's model lacks."""
    at, spread = model.layout, residual_sd(model.arrays)
    if block := at.blocks.get("mu"):
        default = at.parameters["mu"].prior(model.arrays.terms[block], model.arrays)
        label, sigma = at.labels[block.start], float(np.linalg.norm(default.factor[0]))
        for word, side in (("lower", -1), ("higher", 1)):
            yield f"a {word} mu", label, Prior("Normal", mu=default.mean[0] + 0.75 * side * spread, sigma=sigma)
    for name, changes in _TILTS.items():
        # A stated scale is that where the determinants are 0, which may be far from the data.
        far = name == "sigma_v_treated" and at.terms["kappa"]
        if name in at.variables and not (name == "rho_u" and at.even) and not far:
            default = at.parameters[name].prior(spread)
            for words, factors in changes.items():
                tilted: dict[str, float] = {key: value * factors.get(key, 1) for key, value in default.params.items()}
                yield words, name, Prior(default.family, **tilted)


def _changed(model: Model, name: object, changes: object) -> Model:
    """The model with some of its priors replaced. None stands for the default."""
    if not isinstance(changes, Mapping) or not changes:
        raise Error(
            f"The alternative {name!r} must be a mapping of priors. Write alternatives as "
            "{'optimistic': {'median_efficiency': 0.9}}."
        )
    kept = dict(model.priors.stated) if isinstance(model.priors.stated, dict) else {}
    if {"sigma_u", "median_efficiency"} & set(changes):
        kept = {key: value for key, value in kept.items() if key not in ("sigma_u", "median_efficiency")}
    kept = {key: value for key, value in kept.items() if key.partition("[")[0] not in changes}
    return model.with_priors({key: value for key, value in (kept | dict(changes)).items() if value is not None})


def _refit(task: tuple[Model, dict[str, Any], float]) -> dict[str, Any]:
    model, options, prob = task
    fit = sample(model, **options)
    estimates = estimates_of(fit, quantities_of(fit), model.priors, prob)
    return {"method": "refit" if fit.convergence.ok else "refit, not converged", "estimates": estimates}


def alternative_scenarios(
    fit: Sampled, quantities: Quantities, alternatives: Mapping[str, Any], prob: float, refit: bool, **workers: Any
) -> list[Scenario]:
    """Reweight to each alternative, and refit those whose weights are unreliable."""
    models = [_changed(fit.model, name, changes) for name, changes in alternatives.items()]
    results = [
        _reweighted(
            fit, quantities, new.priors, prob, reweighting.prior_weights(fit.model.priors, new.priors, fit.theta)
        )
        for new in models
    ]
    failed = [place for place, result in enumerate(results) if refit and result["method"] != "reweighted"]
    tasks = [(models[place], fit.refit_options(workers["n_jobs"], workers["scheduler"]), prob) for place in failed]
    for done, result in map_tasks(_refit, tasks, **workers) if tasks else ():
        results[failed[done]] |= result
    changed = [
        dict.fromkeys("sigma_u" if key == "median_efficiency" else key for key in keys)
        for keys in alternatives.values()
    ]
    return [
        Scenario(str(name), " and ".join(keys), **result)
        for name, keys, result in zip(alternatives, changed, results, strict=True)
    ]
