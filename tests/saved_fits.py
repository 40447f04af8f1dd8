"""Small fits of the kinds that format 3 was the first to hold, for write_current_format.py. Their data are simulated.

The answers of each were recorded from the fit in memory, before any loading, by the release that first saved it.
"""

import numpy as np
import pandas as pd

import bayes_sfa as sfa

SHORT_RUN = {"draws": 20, "tune": 150, "chains": 2, "random_seed": 1, "cores": 1, "progressbar": False}


def simulated_model(rows, *, low_share=0.0, **options):
    """A frontier with a treatment. A share of the farms, which are mostly flooded, produce far less than the others."""
    rng = np.random.default_rng(1)
    land, distance, price, flood, eta, habit, noise, slack = rng.standard_normal((8, rows))
    joined = (0.4 * land + distance + eta > 0).astype(int)
    seed = 0.3 * joined - price + 0.5 * habit
    y = 0.6 * land + 0.2 * seed + 0.2 * joined + 0.05 * (eta + habit) + 0.1 * noise - 0.5 * np.abs(slack)
    y -= np.where(rng.random(rows) < 2 * low_share * (0.2 + 0.6 * (flood > 0)), rng.normal(3, 0.3, rows), 0)
    columns = {"y": y, "land": land, "seed": seed, "d": joined, "distance": distance, "price": price, "flood": flood}
    data = pd.DataFrame(columns).round(3).assign(simulated=True)
    return sfa.Frontier("y ~ land + seed + d", data, inefficiency="d", treatment="d ~ land + distance", **options)


def with_refits():
    posterior = simulated_model(120).sample(**SHORT_RUN | {"draws": 50})  # leave-one-out needs 100 in all
    posterior.robustness(progressbar=False)
    return posterior


def with_failures():
    return simulated_model(150, low_share=0.15, failures="flood").sample(**SHORT_RUN)


def with_classes():
    return simulated_model(220, low_share=0.3, classes=2, membership="flood").sample(**SHORT_RUN)


def by_importance_sampling():
    model = simulated_model(1000, endogeneity="noise")
    posterior = model.sample(**SHORT_RUN | {"draws": 5}, engine="importance")
    assert posterior.settings["engine"] == "importance", "it fell back on NUTS"
    return posterior


def with_input_equations():
    return simulated_model(200, input_equations="seed ~ land + d + price").fit_mle()


def after_matching():
    return simulated_model(200).match(caliper=0.2).fit_mle()


POSTERIORS = {
    "refits": with_refits,
    "failures": with_failures,
    "classes": with_classes,
    "importance": by_importance_sampling,
}
ESTIMATES = {"input_equations": with_input_equations, "matching": after_matching}

#: What each fit can answer that a plain one cannot.
_OWN_QUESTIONS = {
    "refits": lambda fit: fit.robustness(progressbar=False).summary()[["output", "efficiency", "elpd", "kept"]],
    "failures": lambda fit: fit.failure_probability().head(10),
    "classes": lambda fit: fit.class_probabilities().head(10),
    "importance": lambda fit: pd.Series({"proposals": fit.convergence.importance.proposals}, name="count"),
    "input_equations": lambda fit: fit.input_tests()[["control", "std_error", "first_stage_f"]],
    "matching": lambda fit: fit.model.matched.head(40),
}


def answers(name, fit):
    """Numbers by question and by label. None depends on what a release simulates from the fit's seed."""
    fits = fit.robustness(progressbar=False).fits if name == "refits" else {"own": fit}
    found = {name: _by_label(_OWN_QUESTIONS[name](fit))}
    for model, result in fits.items():
        found[f"{model}: params"] = _by_label(result.params)
        found[f"{model}: std_errors"] = _by_label(result.std_errors)
        # The rebuilt model computes this, so it shows a parameter whose meaning has changed.
        found[f"{model}: loglik"] = {"sum": float(result.model.loglik(result.params).sum())}
    return found


def _by_label(table):
    rows = pd.DataFrame(table).astype(float).iterrows()
    return {f"{label}, {column}": value for label, row in rows for column, value in row.items()}
