"""The size of the tests, and the coverage of the intervals, in simulated panels and weighted samples.

    python benchmarks/mle_designs.py [samples]

Every null is true. The panel has 250 producers in four seasons. The survey takes about 1,000 rows, low yields five
times as often as high ones.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import special

import bayes_sfa as sfa

DESIGNS = {"panel": {"panel": "farm", "period": "season"}, "weights": {"weights": "weight"}}


def simulate(design, seed):
    rng, seasons = np.random.default_rng(seed), 4 if design == "panel" else 1
    farm, season = np.divmod(np.arange(1000 if design == "panel" else 20_000), seasons)
    z, offer, idle, wish, level, slack = rng.standard_normal((6, farm[-1] + 1))[:, farm]
    x, luck = rng.standard_normal((2, len(farm)))
    d, noise = (0.3 * z + 0.8 * offer + wish > 0) * 1, 0.2 * level + 0.2 * luck
    error = noise - 0.6 * abs(slack)
    columns = {"x": x, "z": z, "offer": offer, "idle": idle, "d": d, "farm": farm, "season": season}
    data = pd.DataFrame(columns).assign(y=0.5 * x + 0.1 * d + error, efficient=0.5 * x + noise, simulated=True)
    if design == "panel":
        return data, data
    samples = []
    for surplus in (0.1 * d + error, noise):
        chance = 1 + 4 * special.expit(-3 * (surplus - surplus.mean()) / surplus.std())
        samples.append(data.assign(weight=1 / chance)[rng.random(len(data)) < 1000 * chance / chance.sum()])
    return samples


def one(design, seed):
    data, efficient = simulate(design, seed)
    fit = sfa.Frontier("y ~ x + d", data, treatment="d ~ z + offer + idle", **DESIGNS[design]).fit_mle()
    plain = sfa.Frontier("efficient ~ x", efficient, **DESIGNS[design]).fit_mle()
    tests = {name: fit.test(name) for name in ("rho_u", "rho_v", "exogeneity", "normality")}
    tests |= {"instruments": fit.test("instruments", terms="idle"), "inefficiency": plain.test("inefficiency")}
    if design == "panel":
        tests |= {f"{name}, score": fit.test(name, method="score") for name in ("rho_u", "rho_v")}
        tests["inefficiency, skewness"] = plain.test("inefficiency", method="skewness")
    wald = fit.summary().loc["beta[d]"]
    found = {name: test.pvalue <= 0.05 for name, test in tests.items()}
    return found | {"Wald interval covers beta[d]": wald.lower < 0.1 < wald.upper, "has problems": bool(fit.problems)}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    samples = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    for design in DESIGNS:
        print(design, pd.DataFrame(one(design, seed) for seed in range(samples)).mean().round(3), sep="\n", flush=True)
