"""What matching gains when the frontier's form is wrong, and what refitting the probit on the matched rows costs.

    python benchmarks/matching.py [--samples 200] [--jobs 2] [--out out]

Large farms are far likelier to join, so the two groups overlap poorly. In the world "curved", the true frontier bends
in size and the model takes it to be straight. In "straight" the model is right. Each simulated sample is fitted by
maximum likelihood in four ways. The effect is a shift of the frontier that is the same for every farm, so that all four
estimate one number.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from other_models import records_by_world

import bayes_sfa as sfa
from bayes_sfa.studies.runner import task_seed

SETTINGS = {"study": "matching", "rows": 2000, "random_seed": 24}
MODEL = {"formula": "y ~ size + d", "treatment": "d ~ size + offer", "endogeneity": "noise"}
EFFECT = 0.2
#: The coefficient of the square of size, in each world.
CURVATURES = {"curved": -0.12, "straight": 0.0}


def simulate(curvature, seed, rows=SETTINGS["rows"]):
    size, offer, wish, luck, slack = np.random.default_rng(seed).standard_normal((5, rows))
    joined = -1.4 + 1.4 * size + 0.8 * offer + wish > 0
    noise = 0.3 * (0.5 * wish + np.sqrt(0.75) * luck)
    y = 1 + 0.7 * size + curvature * size**2 + EFFECT * joined + noise - 0.5 * np.abs(slack)
    return pd.DataFrame({"y": y, "size": size, "offer": offer, "d": joined.astype(int), "simulated": True})


def replicate(task):
    world, seed = task
    data = simulate(CURVATURES[world], seed)
    record = {"world": world}
    with warnings.catch_warnings(action="ignore"):
        whole = sfa.Frontier(data=data, **MODEL)
        matched = whole.match()
        models = {
            "all rows": whole,
            "common support": whole.match(method="support"),
            "matched": matched,
            "matched, probit refitted": whole.replace(data=data[matched.matched]),
        }
        for name, model in models.items():
            fit = model.fit_mle(starts=1)
            mean, lower, upper = fit.effects().loc["output", ["mean", "lower", "upper"]]
            record |= {
                f"{name}: rows": model.nobs,
                f"{name}: error": mean - EFFECT,
                f"{name}: squared error": (mean - EFFECT) ** 2,
                f"{name}: covers": 100.0 * (lower <= EFFECT <= upper),
                f"{name}: slope of size": fit.params["beta[size]"],
                f"{name}: size in the probit": fit.params["gamma[size]"],
                f"{name}: mean efficiency": fit.mean_efficiency().loc["all", "mean"],
            }
    return record


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--out", type=Path, default=Path("out"))
    args = parser.parse_args()
    tasks = {
        f"{world} {number}": (world, task_seed(SETTINGS["random_seed"], place, number))
        for number in range(args.samples)
        for place, world in enumerate(CURVATURES)
    }
    by_world = records_by_world(replicate, tasks, SETTINGS, args.out, args.jobs)
    print("Simulated data.")
    print(by_world.mean().assign(samples=by_world.size()).T.round(4).to_string())
