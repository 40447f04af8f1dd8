"""A model with two crossed random effects, put together by hand, on simulated farms in villages and years."""

from dataclasses import replace
from operator import methodcaller

import numpy as np
import pandas as pd
from scipy import stats

import bayes_sfa as sfa
from bayes_sfa.model.description import Model
from bayes_sfa.model.parameters import Layout
from bayes_sfa.model.predictors import predictors_of
from bayes_sfa.model.priors import resolve_priors
from bayes_sfa.model.random_effects import FRONTIER, Intercept, RandomEffect, random_effects_of


def farms_in_villages_and_years(rows, villages, years):
    """Each row has its true intercepts: its village's `level` and `joining`, and its year's `weather`."""
    rng = np.random.default_rng(5)
    village, year = np.arange(rows) % villages, rng.permutation(rows) % years
    level, joining = 0.5 * rng.standard_normal((2, villages))[:, village]
    weather = 0.4 * rng.standard_normal(years)[year]
    x, w, eta, noise, slack = rng.standard_normal((5, rows))
    d = (w + joining + eta > 0).astype(int)
    y = 1 + 0.5 * x + 0.2 * d + level + weather + 0.2 * noise - 0.4 * abs(slack)
    truth = {"level": level, "joining": joining, "weather": weather}
    return pd.DataFrame({"y": y, "x": x, "w": w, "d": d, "village": village, "year": year, **truth, "simulated": True})


def crossed_model(data):
    """Villages have an intercept in the frontier and one in the probit. Years have one in the frontier."""
    plain = sfa.Frontier("y ~ x + d", data, treatment="d ~ w", groups="village", endogeneity="noise")._model
    design, parameters = plain.design, plain.layout.parameters
    sigma_year = replace(parameters["sigma_group"], name="sigma_year")
    layout = Layout([*parameters.values(), sigma_year], design.terms, design.specification)
    (villages,) = random_effects_of(design, layout)
    years = RandomEffect(
        dimension="year",
        labels=pd.Index(np.unique(data["year"])),
        codes=methodcaller("groups_at", 1),
        intercepts=(Intercept("year_effect", FRONTIER, layout.scalars["sigma_year"]),),
        correlation=None,
        start=villages.span.stop,
    )
    arrays = replace(
        plain.arrays,
        units=replace(plain.arrays.units, levels=np.column_stack([plain.arrays.units.groups, data["year"]])),
        layout=layout,
        predictors=predictors_of(layout, plain.arrays.sign),
        random_effects=(villages, years),
    )
    return Model(design, arrays, resolve_priors(arrays, None))


def log_prior_of_intercepts(model, state):
    """By SciPy, for this model or any with groups."""
    named, total = dict(zip(model.layout.labels, state, strict=False)), 0.0
    for effect in model.arrays.random_effects:
        scales = state[[intercept.scale for intercept in effect.intercepts]]
        correlation = named["rho_group"] if len(scales) == 2 else 0.0
        covariance = np.outer(scales, scales) * (correlation + (1 - correlation) * np.eye(len(scales)))
        total += stats.multivariate_normal(cov=covariance).logpdf(effect.values(state)).sum()
    return total
