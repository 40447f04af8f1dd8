"""How often do the default settings converge, and do the efficiency intervals cover the truth?

Fits the rice farms and many simulated samples, each with its own seed.

python benchmarks/convergence.py [SAMPLES_PER_DESIGN [FIRST_SEED]]
"""

import sys
import warnings

import pandas as pd
from cases import paper_model, rice_model

import bayes_sfa as sfa
from bayes_sfa.studies.el_salvador import FORMULAS


def models(seed):
    yield "rice farms", rice_model()
    for n in (250, 1000):
        for rho_u in (0.0, 0.5, 0.95):
            yield f"simulated, n = {n}, rho_u = {rho_u}", paper_model(n, rho_u, seed)
    yield "simulated survey, 56 parameters", sfa.Frontier(data=sfa.simulate_el_salvador(random_seed=seed), **FORMULAS)


def measure(model, seed):
    post = model.sample(random_seed=seed, progressbar=False)
    result = {
        "repeated": post.settings["thinning"] > 1,
        "divergences": post.convergence.divergences,
        "r_hat": post.convergence.max_r_hat,
        "ess": post.convergence.min_ess_bulk,
    }
    if model.simulated:
        scores = post.efficiency()
        result["coverage"] = model.data["true_efficiency"].between(scores["lower"], scores["upper"]).mean()
    return result


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    first = int(sys.argv[2]) if len(sys.argv) > 2 else 0
    seeds = range(first, first + (int(sys.argv[1]) if len(sys.argv) > 1 else 30))
    fits = pd.DataFrame({"data": name, **measure(model, seed)} for seed in seeds for name, model in models(seed))
    columns = {
        "fits": ("ess", "size"),
        "repeated": ("repeated", "sum"),
        "divergences": ("divergences", "sum"),
        "largest_r_hat": ("r_hat", "max"),
        "least_ess": ("ess", "min"),
        "median_ess": ("ess", "median"),
        "coverage": ("coverage", "mean"),
        "its_error": ("coverage", "sem"),
    }
    print(fits.groupby("data", sort=False).agg(**columns).round(3).to_string())
