"""Importance sampling against NUTS, and on a million rows against their MLE. All data but the rice farms are simulated.

python benchmarks/census.py [agreement] [million] [models]

The seeds and the tolerances were fixed before the first run. It exits with an error if a tolerance is missed.
"""

import json
import subprocess
import sys
import time
import warnings
from functools import partial

import bad_luck
import numpy as np
import pandas as pd
import worlds
from arviz_stats.base import array_stats
from cases import MODELS, paper_model, rice_model
from fresh import peak_bytes

import bayes_sfa as sfa

DATA_SEED, NUTS_SEED, IMPORTANCE_SEED = 26, 1, 2
#: The largest gap between the engines, in Monte Carlo standard errors. Of 200 normal gaps, one passes it in 1% of runs.
MOST_ERRORS = 4
#: A million rows may take this many times as long as their MLE, and this much memory.
MOST_TIMES_MLE, MOST_GIB = 30, 2


def timed(function):
    """The function's result, its seconds on the clock, and the processor's seconds in all threads."""
    wall, cpu = time.perf_counter(), time.process_time()
    return function(), time.perf_counter() - wall, time.process_time() - cpu


def series_of(post):
    """Each parameter's draws, as (chain, draw)."""
    draws = post.idata["posterior"]
    blocks = [draws[name].to_numpy() for name in sorted(draws.data_vars)]
    return np.moveaxis(np.concatenate([block.reshape(*block.shape[:2], -1) for block in blocks], axis=-1), -1, 0)


def gaps(nuts, importance):
    """The largest gap in each kind of statistic, in Monte Carlo standard errors.

    Each statistic is the mean of some function of the draws, so one formula gives every error. The ends of an interval
    are compared by the share of draws beyond the two engines' pooled quantile.
    """
    both = series_of(nuts), series_of(importance)
    pooled = np.hstack([series.reshape(len(series), -1) for series in both])
    centre, lower, upper = (x[:, None, None] for x in (pooled.mean(axis=1), *np.quantile(pooled, [0.025, 0.975], 1)))
    statistics = {
        "mean": lambda series: series,
        "variance": lambda series: (series - centre) ** 2,
        "lower": lambda series: 1.0 * (series <= lower),
        "upper": lambda series: 1.0 * (series > upper),
        "at zero": lambda series: 1.0 * (series == 0),
    }
    largest = {}
    for name, function in statistics.items():
        first, second = map(function, both)
        variance = function(pooled[:, None]).var(axis=(1, 2))
        varies = variance > 0
        sizes = [array_stats.ess(values[varies], method="mean") if varies.any() else 1 for values in (first, second)]
        gap = (first.mean(axis=(1, 2)) - second.mean(axis=(1, 2)))[varies]
        largest[name] = np.max(abs(gap) / np.sqrt(variance[varies] * (1 / sizes[0] + 1 / sizes[1])), initial=0)
    return largest


def compared(model, **size):
    """One row of a table: how importance sampling fared on a model, and if it passed its check, how NUTS did."""
    sample = partial(model.sample, progressbar=False, **size)
    ours, _, cpu = timed(partial(sample, random_seed=IMPORTANCE_SEED, engine="importance"))
    check = ours.settings["importance"]
    row = {"rows": model.nobs, "share": check["effective_share"], "k": check["pareto_k"], "cpu": cpu}
    if ours.settings["engine"] != "importance":
        return row | {"fell back": True}
    nuts, _, nuts_cpu = timed(partial(sample, random_seed=NUTS_SEED))
    sizes = {"ESS": ours.convergence.min_ess_bulk, "NUTS ESS": nuts.convergence.min_ess_bulk}
    return row | {"fell back": False, "NUTS cpu": nuts_cpu, **sizes, **gaps(nuts, ours)}


def agrees(cases, **size):
    """Print the comparison of each named model, and return the table and whether every gap is within the tolerance."""
    rows = {}
    for name, model in cases:
        rows[name] = compared(model, **size)
        print(name, {key: round(float(value), 2) for key, value in rows[name].items()}, flush=True)
    table = pd.DataFrame(rows.values(), list(rows))
    print(table.round(2).to_string())
    return table, not (table.filter(["mean", "variance", "lower", "upper", "at zero"]) > MOST_ERRORS).any(axis=None)


def load_compiled_code():
    model = paper_model(5000, 0.0, DATA_SEED)
    model.fit_mle()
    model.sample(100, engine="importance", random_seed=0, progressbar=False)
    model.sample(10, tune=10, chains=1, target_accept=0.9, random_seed=0, progressbar=False)


def agreement():
    """The paper's three schemes at 20,000 rows, none of which may fall back."""
    load_compiled_code()
    table, close = agrees((f"rho_u = {rho_u}", paper_model(20_000, rho_u, DATA_SEED)) for rho_u in (0.0, 0.5, 0.95))
    return close and not table["fell back"].any()


def other_models(rows):
    yield "rice farms", rice_model()
    yield "paper, small", paper_model(500, 0.5, DATA_SEED)
    yield "paper, medium", paper_model(1000, 0.5, DATA_SEED)
    for world in ("informative", "panel", "baseline_endline", "villages"):
        data = worlds.simulate_structured(world, rows, DATA_SEED, villages=20)[0]
        yield world, sfa.Frontier(data=data, **worlds.STRUCTURED[world])
    for world, arguments in bad_luck.MATCHING.items():
        yield world, sfa.Frontier(data=bad_luck.simulate(world, DATA_SEED, rows)[0], **bad_luck.PLAIN, **arguments)
    for name in ("monotone", "regimes", "heavy", "exponential"):
        arguments, world = MODELS[name]
        yield name, sfa.Frontier(data=worlds.simulate(world, rows, DATA_SEED)[0], **worlds.FORMULAS, **arguments)


def models():
    """Other models and small samples, where the check matters: each must either fall back or agree."""
    load_compiled_code()
    return agrees(other_models(4000), chains=2)[1]


def fit_a_million(method):
    """One fit, in a process of its own so that the peak of memory is its own. It includes the data and the model."""
    load_compiled_code()
    model = paper_model(1_000_000, 0.5, DATA_SEED)
    sample = partial(model.sample, engine="importance", random_seed=IMPORTANCE_SEED)
    fit, wall, cpu = timed(model.fit_mle if method == "mle" else sample)
    record = {"wall": wall, "cpu": cpu, "GiB": peak_bytes() / 2**30, "converged": bool(fit.converged)}
    record |= {"params": fit.params.to_dict(), "errors": fit.std_errors.to_dict()}
    if method != "mle":
        record |= {"engine": fit.settings["engine"], "verdict": fit.convergence.verdict}
    print(json.dumps(record))


def million():
    """The default 4,000 draws of a million rows."""
    mle, ours = (
        json.loads(
            subprocess.run([sys.executable, __file__, "--fit", method], stdout=subprocess.PIPE, check=True).stdout
        )
        for method in ("mle", "importance")
    )
    print(pd.DataFrame([mle, ours], ["mle", "importance"])[["wall", "cpu", "GiB", "converged"]].round(2))
    ratios = {clock: round(ours[clock] / mle[clock], 1) for clock in ("wall", "cpu")}
    errors = pd.Series(mle["errors"])
    gap = ((pd.Series(ours["params"]) - pd.Series(mle["params"])) / errors).abs().max()
    spread = pd.Series(ours["errors"]) / errors
    print(f"times the MLE: {ratios}\n{ours['verdict']}")
    print(f"means within {gap:.2f} standard errors of the MLE; sd over those {spread.min():.2f} to {spread.max():.2f}")
    return ours["engine"] == "importance" and max(ratios.values()) <= MOST_TIMES_MLE and ours["GiB"] < MOST_GIB


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (agreement, million, models)}
    if sys.argv[1:2] == ["--fit"]:
        fit_a_million(sys.argv[2])
    elif set(sys.argv[1:]) - set(parts):
        sys.exit(__doc__)
    elif missed := [name for name in sys.argv[1:] or parts if not parts[name]()]:
        sys.exit(f"Outside the tolerance: {', '.join(missed)}")
