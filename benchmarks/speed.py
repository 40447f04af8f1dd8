"""Time the package beside the yardstick of baseline.py, in one run. Use a quiet machine; it takes about 15 minutes.

python benchmarks/speed.py [kernel] [mle] [start] [sampler] [engines] [scale]
"""

import json
import subprocess
import sys
import warnings
from functools import partial
from importlib.metadata import version
from pathlib import Path
from unittest import mock

import baseline
import latent
import numpy as np
import pandas as pd
from cases import paper_model, rice_model
from fresh import timed
from threadpoolctl import threadpool_limits

import bayes_sfa as sfa
from bayes_sfa.model.description import model_of
from bayes_sfa.model.laws.interface import ARGUMENTS
from bayes_sfa.studies.paper import true_params

HERE = Path(__file__).parent


def in_turn(first, second, repeats):
    """The median seconds of two functions, called in turn so that a slow moment falls on both."""
    first(), second()
    return np.median([(timed(first)[1], timed(second)[1]) for _ in range(repeats)], axis=0)


def fresh(*arguments):
    command = [sys.executable, HERE / "fresh.py", *map(str, arguments)]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout.splitlines()[-1])


def rows_of(model, params):
    """The kernel's arguments. The correlations are plain numbers, as the yardstick is fastest with those."""
    rows = model_of(model).arrays.rows(params.to_numpy())
    return [params[name] if name in ("rho_u", "rho_v", "sigma_v") else rows[name] for name in ARGUMENTS]


def kernel():
    cases = {f"2,000 rows, rho_u = {r}": rows_of(paper_model(2000, r, 1), true_params(r)) for r in (0.5, 0.95, 0.0)}
    rice = rice_model()
    mode = rice.fit_map().params
    mode["rho_u"] = 0.5  # at its mode, zero, the kernel would have half the work
    cases["rice farms, rho_u = 0.5"] = rows_of(rice, mode)
    reference = pd.read_csv(HERE.parent / "tests/reference/rows.csv").query("region == 'typical'")
    cases["2,000 rows, each with its own correlations"] = [np.resize(reference[name], 2000) for name in ARGUMENTS]
    with threadpool_limits(1):
        for name, rows in cases.items():
            theirs, ours = in_turn(partial(baseline.loglik, *rows), partial(sfa.loglik_and_grad, *rows), 1000)
            print(f"{name}: {ours * 1e6:.0f} µs against {theirs * 1e6:.0f} µs, {theirs / ours:.1f}×")


def mle():
    for rho_u in (0.0, 0.5, 0.95):
        calls = []
        for seed in range(10):
            model = paper_model(1000, rho_u, seed)
            yardstick = partial(baseline.loglik, *rows_of(model, true_params(rho_u)))
            hundred, ours = in_turn(lambda call=yardstick: [call() for _ in range(100)], model.fit_mle, 3)
            calls.append(100 * ours / hundred)
        print(f"fit_mle, rho_u = {rho_u}: median {np.median(calls):.0f} yardstick calls, most {max(calls):.0f}")
    print("fit_mle, a million rows:", fresh("mle", 1_000_000))


def start():
    theirs, ours = in_turn(partial(fresh, "yardstick_first_draw"), partial(fresh, "first_draw"), 2)
    print(f"to the first draw: {ours:.1f} s against {theirs:.1f} s, 1/{theirs / ours:.1f}")


def sampler():
    data, model = baseline.simulate(1000, 0.5, 3), paper_model(1000, 0.5, 3)
    trace, _, seconds = baseline.sample(data)
    yardstick = baseline.least_ess(trace) / seconds
    print(f"yardstick: {seconds:.1f} s, least ESS {baseline.least_ess(trace):.0f}, {yardstick:.1f} a second")
    model.sample(random_seed=0, progressbar=False).efficiency()
    for seed in range(1, 6):
        post, seconds = timed(partial(model.sample, random_seed=seed, progressbar=False))
        ess, (_, scoring) = baseline.least_ess(post.idata), timed(post.efficiency)
        print(
            f"sample: {seconds:.2f} s, least ESS {ess:.0f}, {ess / seconds / yardstick:.0f}× the yardstick; "
            f"efficiency: {scoring:.2f} s, 1/{seconds / scoring:.1f} of that"
        )
    trace, seconds = latent.sample(data)
    ess = baseline.least_ess(trace)
    print(
        f"a latent for each row: {seconds:.0f} s, least ESS {ess:.0f}, {ess / seconds / yardstick:.2f}× the yardstick"
    )


def without_compiling(function):
    """The function's result and seconds, less those that nutpie spends compiling PyMC graphs; and those."""
    import nutpie

    compile_model, spent = nutpie.compile_pymc_model, []

    def counted(*arguments, **options):
        compiled, seconds = timed(partial(compile_model, *arguments, **options))
        spent.append(seconds)
        return compiled

    with mock.patch("nutpie.compile_pymc_model", counted):
        result, seconds = timed(function)
    return result, seconds - sum(spent), sum(spent)


def engines():
    trace, _, seconds = baseline.sample(baseline.simulate(1000, 0.5, 3))
    yardstick, model = baseline.least_ess(trace) / seconds, paper_model(1000, 0.5, 3)
    print(f"yardstick: {seconds:.1f} s, {yardstick:.1f} effective draws a second")
    for seed in range(1, 6):
        run = partial(model.sample, random_seed=seed, progressbar=False, engine="pymc")
        post, seconds, compiling = without_compiling(run)
        ess = baseline.least_ess(post.idata)
        print(
            f"PyMC engine: {seconds:.1f} s after {compiling:.0f} s compiling, least ESS {ess:.0f}, "
            f"{ess / seconds / yardstick:.0f}× the yardstick"
        )


def scale():
    runs = pd.DataFrame({"rows": rows, **fresh("posterior", rows)} for _ in range(3) for rows in (5_000, 50_000))
    # Each run does the same arithmetic, so the fastest is the one that other work on the machine disturbed least.
    best = runs.groupby("rows")[["sample", "efficiency"]].min()
    best.loc["ratio"] = best.loc[50_000] / best.loc[5_000]
    print(runs.round(2), best.round(2), sep="\n")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (kernel, mle, start, sampler, engines, scale)}
    if set(sys.argv[1:]) - set(parts):
        sys.exit(__doc__)
    warnings.simplefilter("ignore")
    print(f"Python {sys.version.split()[0]}, PyMC {version('pymc')}, Numba {version('numba')}")
    for name in sys.argv[1:] or parts:
        parts[name]()
