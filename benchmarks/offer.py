"""How often the interval covers the effect on output, when nobody can join without a randomised offer.

    python benchmarks/offer.py [--jobs 2]

All the data are simulated, with 600 rows a sample. Those offered a place join on both their noise and their
inefficiency, and joining both raises the frontier and lowers inefficiency.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import bayes_sfa as sfa
from bayes_sfa.parallel import map_tasks

ROWS, RHO_U, RHO_V = 600, 0.5, 0.6


def simulate(seed):
    """A sample, and its mean effect on output."""
    rng = np.random.default_rng(seed)
    land, near, eta, noise, slack = rng.standard_normal((5, ROWS))
    offer = rng.integers(2, size=ROWS)
    joined = offer * (0.4 + 0.3 * land + 0.8 * near + eta >= 0)
    u = 0.5 * np.abs(RHO_U * eta + np.sqrt(1 - RHO_U**2) * slack)
    effect = 0.15 + u * (1 - np.exp(-0.3))
    y = 1 + 0.6 * land + 0.2 * (RHO_V * eta + np.sqrt(1 - RHO_V**2) * noise) - u + joined * effect
    return pd.DataFrame({"y": y, "land": land, "near": near, "offer": offer, "joined": joined}), effect.mean()


def study(task):
    method, seed = task
    data, truth = simulate(seed)
    with warnings.catch_warnings(action="ignore"):
        model = sfa.Frontier("y ~ land + joined", data, inefficiency="joined", treatment="joined ~ offer + near + land")
        if method == "posterior":
            fit = model.sample(500, chains=4, cores=1, random_seed=seed, progressbar=False)
        else:
            fit = model.fit_mle() if method == "mle" else model.fit_map()
    effect = fit.effects().loc["output"]
    return {
        "method": method,
        "sound": fit.convergence.ok if method == "posterior" else not fit.problems,
        "has an interval": np.isfinite(effect["sd"]),
        "covers": float(effect["lower"] <= truth <= effect["upper"]) if np.isfinite(effect["sd"]) else np.nan,
        "error": effect["mean"] - truth,
        "standard error": effect["sd"],
        "data warnings": len(model.warnings),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=1)
    counts = {"mle": 1000, "mode": 300, "posterior": 40}
    tasks = [(method, seed) for method, count in counts.items() for seed in range(count)]
    results = pd.DataFrame([result for _, result in map_tasks(study, tasks, n_jobs=parser.parse_args().jobs)])
    by = results.groupby("method")
    print(by.mean().assign(spread=by["error"].std(), samples=by.size()).T.round(3).to_string())
