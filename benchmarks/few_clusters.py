"""Coverage of the 95% interval for the effect on output when few clusters carry it, and how often a finding warns.

    python benchmarks/few_clusters.py estimates [--samples 400]
    python benchmarks/few_clusters.py posteriors [--samples 40]
    python benchmarks/few_clusters.py real FOLDER

The samples are simulated. "plain" is the estimate ± 1.96 standard errors. `real` lists the findings on the data sets of
false_alarms.py, clustered by the columns that say which rows belong together.
"""

import argparse
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from false_alarms import STRUCTURED_REAL

import bayes_sfa as sfa

EFFECT, ROWS = 0.2, 600
_ROW = np.arange(ROWS)


def sample(seed, villages=_ROW % 30, treated=None, shock=0.2, spread=0.0, share=0.5):
    """The first `treated` villages are treated, or else a `share` of rows. `spread` is that of the log weights."""
    rng = np.random.default_rng(seed)
    x, noise, slack, weight, of_village = rng.standard_normal((5, ROWS))
    d = rng.random(ROWS) < share if treated is None else villages < treated
    y = 0.5 * x + EFFECT * d + shock * of_village[villages] + 0.15 * noise - 0.6 * np.abs(slack)
    columns = {"y": y, "x": x, "d": d.astype(int), "village": villages, "w": np.exp(spread * weight)}
    return pd.DataFrame(columns).assign(simulated=True)


def model_of(data, **options):
    weights = "w" if data.w.nunique() > 1 else None
    return sfa.Frontier("y ~ x + d", data, treatment="d ~ 1", endogeneity="none", weights=weights, **options)


_SIZES = np.random.default_rng(0).lognormal(0, 1, 30)
_UNEQUAL = np.searchsorted(np.cumsum(_SIZES) / _SIZES.sum(), (_ROW + 0.5) / ROWS)
DESIGNS = {
    "1 of 30 treated": partial(sample, treated=1),
    "2 of 30 treated": partial(sample, treated=2),
    "5 of 30 treated": partial(sample, treated=5),
    "15 of 30 treated": partial(sample, treated=15),
    "50 of 100 treated": partial(sample, villages=_ROW % 100, treated=50),
    "15 of 30, unequal sizes": partial(sample, villages=_UNEQUAL, treated=15),
    "15 of 30, unequal weights": partial(sample, treated=15, spread=1.5),
    "one cluster has 90% of rows": partial(sample, villages=np.where(_ROW < 540, 0, _ROW), shock=0.0),
    "no clusters, unequal weights": partial(sample, villages=_ROW, shock=0.0, spread=1.5, share=0.1),
}
POSTERIORS = {
    "2 of 30 treated, groups": (DESIGNS["2 of 30 treated"], {"groups": "village"}),
    "one cluster has 90% of rows, groups": (DESIGNS["one cluster has 90% of rows"], {"groups": "village"}),
    "no clusters, unequal weights": (DESIGNS["no clusters, unequal weights"], {}),
    "no clusters, extreme weights": (partial(DESIGNS["no clusters, unequal weights"], spread=2.5), {}),
}


def warned(findings):
    return any(finding.kind == "few_clusters" and finding.severity != "note" for finding in findings)


def covers(row):
    return row["lower"] < EFFECT < row["upper"]


def of_estimate(data):
    cluster = "village" if data.village.nunique() < ROWS else None
    model = model_of(data)
    fit, ols = model.fit_mle(cluster=cluster), model.linear_benchmarks(cluster=cluster).loc["ols"]
    effect, warns = fit.effects().loc["output"], warned(fit._fit.diagnosis)
    if np.isnan(effect["sd"]):  # a degenerate fit, which says so
        return {"degenerate": True}
    return {
        "mle plain": abs(effect["mean"] - EFFECT) < 1.96 * effect["sd"],
        "mle": covers(effect),
        "ols plain": abs(ols["estimate"] - EFFECT) < 1.96 * ols["std_error"],
        "ols": covers(ols),
        "warns": warns,
        "misses in silence": not warns and not covers(effect),
        "degenerate": False,
    }


def of_posterior(data, seed, options):
    post = model_of(data, **options).sample(draws=400, chains=1, random_seed=seed, progressbar=False)
    effect, warns = post.summary().loc["beta[d]"], warned(post.findings)
    return {"covers": covers(effect), "warns": warns, "misses in silence": not warns and not covers(effect)}


def percentages(results):
    return pd.DataFrame({name: 100 * pd.DataFrame(rows).astype(float).mean() for name, rows in results.items()}).T


def real(folder):
    cases = []
    for file, rows, options in STRUCTURED_REAL.values():
        plain = {name: value for name, value in options.items() if name != "groups"}
        cases.append((file, rows, plain, options.get("groups") or options["panel"]))
    for file, rows, options, cluster in cases:
        data = pd.read_csv(folder / f"{file}.csv")
        fit = sfa.Frontier(data=data if rows is None else data.query(rows), **options).fit_mle(cluster=cluster)
        table = fit.summary()
        widening = ((table["upper"] - table["lower"]) / (2 * 1.96 * table["std_error"])).median()
        print(f"{file} by {cluster}{', panel' * ('panel' in options)}: the median interval widens {widening:.3f} times")
        for finding in fit._fit.diagnosis:
            if finding.kind in ("few_clusters", "absorbed_cluster"):
                print(f"    {finding.severity}: {finding.fact}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["estimates", "posteriors", "real"])
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--samples", type=int)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    if arguments.study == "real":
        real(arguments.folder)
        return
    if arguments.study == "estimates":
        seeds = range(arguments.samples or 400)
        results = {name: [of_estimate(draw(seed)) for seed in seeds] for name, draw in DESIGNS.items()}
    else:
        seeds = range(arguments.samples or 40)
        results = {
            name: [of_posterior(draw(seed), seed, options) for seed in seeds]
            for name, (draw, options) in POSTERIORS.items()
        }
    print(percentages(results).round(1).to_string())


if __name__ == "__main__":
    main()
