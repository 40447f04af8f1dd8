"""A simulated survey whose potential outcomes are known, and posteriors placed by hand, for testing the analyses."""

import numpy as np
import pandas as pd
import xarray as xr

import bayes_sfa as sfa
from bayes_sfa.inference.compat import make_idata
from bayes_sfa.inference.draws import Draws
from bayes_sfa.inference.sampling import Sampled
from bayes_sfa.results.posterior import posterior_of

FORMULAS = {
    "formula": "y ~ log(land) + d + log(land):d",
    "inefficiency": "school + d + school:d",
    "treatment": "d ~ school + distance",
}
TRUTH = {
    "beta[Intercept]": 1.0,
    "beta[log(land)]": 0.6,
    "beta[d]": 0.2,
    "beta[log(land):d]": 0.15,
    "delta[school]": -0.2,
    "delta[d]": -0.5,
    "delta[school:d]": -0.3,
    "gamma[Intercept]": 0.1,
    "gamma[school]": 0.5,
    "gamma[distance]": -0.8,
    "sigma_u": 0.7,
    "sigma_v": 0.25,
    "rho_u": 0.8,
    "rho_v": 0.5,
}

#: The model of `villages`, the arguments that make it a panel, and its true parameters.
FARMS = {"formula": "y ~ x + d", "inefficiency": "d", "treatment": "d ~ w"}
PANEL = {"panel": "farm", "period": "season"}
KNOWN = {"beta[Intercept]": 1, "beta[x]": 0.5, "beta[d]": 0.1, "delta[d]": -0.4, "gamma[Intercept]": 0, "gamma[w]": 0.8}
KNOWN |= {"sigma_u": 0.4, "sigma_v": 0.1, "rho_u": 0.0, "rho_v": 0.5, "sigma_unit": 0.2}
KNOWN |= {"sigma_group": 0.3, "sigma_group_treatment": 1.2, "rho_group": 0.6}


def survey(n, seed=0, kind="production"):
    """Rows drawn at `TRUTH`, with both potential frontiers (m0, m1) and inefficiencies (u0, u1)."""
    rng = np.random.default_rng(seed)
    school, distance, size, eta, noise, slack = rng.standard_normal((6, n))
    log_land = 0.5 + 0.5 * school + 0.7 * size
    d = (0.1 + 0.5 * school - 0.8 * distance + eta >= 0).astype(int)
    m0 = 1 + 0.6 * log_land
    m1 = m0 + 0.2 + 0.15 * log_land
    u0 = 0.7 * np.abs(0.8 * eta + 0.6 * slack) * np.exp(-0.2 * school)
    u1 = u0 * np.exp(-0.5 - 0.3 * school)
    u = np.where(d, u1, u0)
    y = np.where(d, m1, m0) + 0.25 * (0.5 * eta + np.sqrt(0.75) * noise) + (u if kind == "cost" else -u)
    region = np.array(["north", "south", "west"])[np.digitize(school + size, [-0.6, 0.6])]
    columns = {"y": y, "land": np.exp(log_land), "school": school, "distance": distance, "region": region, "d": d}
    return pd.DataFrame({**columns, "m0": m0, "m1": m1, "u0": u0, "u1": u1, "true_te": np.exp(-u), "simulated": True})


def posterior_at(model, params, draws=200, seed=1):
    """A posterior of two chains at known values: each a number, or an array of shape (2, draws)."""
    design = model._model.design
    values = {label: np.broadcast_to(value, (2, draws)).astype(float) for label, value in params.items()}
    variables = {name: (("chain", "draw"), value) for name, value in values.items() if "[" not in name}
    coords = {"chain": [0, 1], "draw": np.arange(draws)}
    for block, terms in design.terms.items():
        if terms:
            stacked = np.stack([values[f"{block}[{term}]"] for term in terms], axis=-1)
            variables[block], coords[f"{block}_term"] = (("chain", "draw", f"{block}_term"), stacked), list(terms)
    return sfa.Posterior(model, make_idata({"posterior": xr.Dataset(variables, coords)}), {"random_seed": seed})


def true_posterior(data, draws=200, seed=1, **options):
    """The posterior of someone who knows `TRUTH`, so that only each row's inefficiency is uncertain."""
    return posterior_at(sfa.Frontier(**FORMULAS, data=data, **options), TRUTH, draws, seed)


def villages(count, farms, seasons, seed=0):
    """Villages of farms that choose once, with each village's true `level` in the frontier and `pull` in the probit."""
    rng, farm = np.random.default_rng(seed), np.arange(count * farms * seasons) // seasons
    pull, apart = rng.standard_normal((2, count))[:, farm // farms]
    w, eta, luck, slack = rng.standard_normal((4, count * farms))[:, farm]
    x, noise = rng.standard_normal((2, len(farm)))
    level, pull = 0.3 * (0.6 * pull + 0.8 * apart), 1.2 * pull
    d = (0.8 * w + pull + eta > 0).astype(int)
    y = 1 + 0.5 * x + 0.1 * d + level + 0.2 * (0.5 * eta + np.sqrt(0.75) * luck) + 0.1 * noise
    y -= 0.4 * np.abs(slack) * np.exp(-0.4 * d)
    columns = {"y": y, "x": x, "w": w, "d": d, "village": farm // farms, "farm": farm, "level": level, "pull": pull}
    return pd.DataFrame(columns).assign(season=np.arange(len(farm)) % seasons, simulated=True)


def village_farms():
    """An unbalanced, shuffled and weighted panel of 100 farms in 20 villages."""
    data = villages(20, 5, 3).sample(frac=0.9, random_state=1)
    return data.assign(weight=1.0 + data["farm"] % 4)


def placed(model, params, intercepts=None, draws=200):
    """A posterior of one chain at known values, each a number or one for each draw, and at known group intercepts."""
    layout = model._model.layout
    theta = np.column_stack([np.broadcast_to(params.get(label, 0.0), draws) for label in layout.labels]) * layout.free
    if intercepts is not None:
        (effect,) = model._model.arrays.random_effects
        intercepts = np.broadcast_to(intercepts[..., : effect.shape[1]], (1, draws, *effect.shape))
    fit = Draws(model._model, theta[None], 1, intercepts=intercepts)
    return posterior_of(model, Sampled.holding(fit, xr.Dataset(), {"random_seed": 1}))


def in_villages(data, draws=200, **options):
    """The posterior of someone who knows `KNOWN` and each village's intercepts."""
    intercepts = data.groupby("village")[["level", "pull"]].first().to_numpy()
    return placed(sfa.Frontier(**FARMS, data=data, groups="village", **options), KNOWN, intercepts, draws)


def ordinary(formula, data, values, **options):
    """An ordinary frontier whose coefficients are `values`, in the order of its labels."""
    model = sfa.Frontier(formula, data, **options)
    labels = [label for label in model.labels if "[" in label]
    return posterior_at(model, dict(zip(labels, values, strict=True)) | {"sigma_u": 0.7, "sigma_v": 0.25}, draws=2)


def true_effects(rows, kind="production"):
    """The mean effects in some rows of `survey`, from their potential outcomes."""
    frontier = (rows["m1"] - rows["m0"]).mean()
    inefficiency = (rows["u1"] - rows["u0"] if kind == "cost" else rows["u0"] - rows["u1"]).mean()
    efficiency = (np.exp(-rows["u1"]) - np.exp(-rows["u0"])).mean()
    effects = {"output": frontier + inefficiency, "frontier": frontier, "inefficiency": inefficiency}
    return pd.Series({**effects, "efficiency": efficiency})


def covered(table, truth):
    """The share of a table's intervals that hold the truth."""
    return ((table["lower"] <= truth) & (truth <= table["upper"])).mean()
