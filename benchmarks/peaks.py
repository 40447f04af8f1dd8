"""How often the default search misses a higher regular peak, on the bank of `hard_likelihoods.py`.

    python benchmarks/peaks.py FOLDER --out peaks [--first 500] [--count 300] [--against OTHER_CHECKOUT]

FOLDER holds the real data sets as CSV files. Models 0 to 499 were used to design the search, so the default is to
measure on others. The long search climbs from 200 random starts. It takes about 15 minutes on one core, and its
results are kept in the --out folder. A peak is regular if the fit there would be flagged for no limit or runaway.

Each model is also fitted with its rows shuffled and its columns in other units, which should change nothing.
With another checkout, the two are timed in turn, on the bank and on some easy models.
"""

import argparse
import json
import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from cases import paper_model, rice_model
from hard_likelihoods import arguments, in_other_units

import bayes_sfa as sfa
from bayes_sfa.inference.mle.ascent import climb
from bayes_sfa.inference.mle.curvature import examine
from bayes_sfa.inference.mle.optimize import refine
from bayes_sfa.inference.mle.surface import Surface
from bayes_sfa.inference.starts import Starts
from bayes_sfa.model.description import model_of
from bayes_sfa.parallel import one_thread

STARTS = 200
SAME = 0.02  # log-likelihoods this close belong to one peak
EASY = {
    "the paper's design, 250 rows": lambda: paper_model(250, 0.5, 0),
    "the paper's design, 1,000 rows": lambda: paper_model(1000, 0.5, 0),
    "the rice farms": rice_model,
    "the rice farms, taken as exogenous": lambda: rice_model(endogeneity="none"),
}


def highest_regular_peak(model, seed):
    """The long search. Its starts are random, and are none of the default's. Without a regular peak it gives None."""
    arrays, rng = model_of(model).arrays.counted(), np.random.default_rng([seed, 1])
    layout, guesses = arrays.layout, Starts(arrays)
    surface, ends = Surface(arrays, layout.free, layout.null), {}
    whitening = np.linalg.inv(np.linalg.cholesky(np.cov(arrays.inefficiency))).T
    for _ in range(STARTS):
        direction = rng.standard_normal(len(whitening))
        delta = whitening @ direction / np.linalg.norm(direction) * rng.uniform(0, 2.5)
        share, rho_u, rho_v = rng.uniform(0.05, 0.95), np.sqrt(rng.random()), rng.uniform(-0.9, 0.9)
        end = climb(surface, surface.point(guesses.build(share, rho_u, rho_v, delta)))
        ends.setdefault(round(end.value, 2), surface.theta(end.point))
    for height in sorted(ends, reverse=True):
        optimum = refine(arrays, layout.free, [ends[height]], held=layout.null)
        if examine(arrays, layout.free, optimum).at_maximum:
            return optimum.loglik
    return None


def timed_fit(model):
    """The default fit, and the seconds of the fastest of three."""
    seconds = []
    for _ in range(3):
        started = time.perf_counter()
        fit = model.fit_mle()
        seconds.append(time.perf_counter() - started)
    return fit, min(seconds)


def default_fit(folder, number):
    """The default search's height and time, and its height in other units."""
    stated = arguments(folder, number)
    fit, seconds = timed_fit(sfa.Frontier(**stated))
    other = sfa.Frontier(**in_other_units(stated, number)).fit_mle()
    found = {"loglik": fit.loglik, "other_units": other.loglik, "seconds": seconds}
    return found | {"regular": fit._fit.at_maximum, "warns": bool(fit.problems)}


def serve(folder):
    """Answer each model's name or number on standard input, so that two checkouts can be timed in turn."""
    for line in sys.stdin:
        name = line.strip()
        answer = timed_fit(EASY[name]())[1] if name in EASY else default_fit(folder, int(name))
        print(json.dumps(answer), flush=True)


def ask(server, name):
    print(name, file=server.stdin, flush=True)
    return json.loads(server.stdout.readline())


def measure(options):
    checkouts = {"here": Path(__file__).resolve().parents[1]}
    if options.against:
        checkouts["other"] = options.against
    command = [sys.executable, __file__, options.folder, "--out", options.out, "--serve"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    servers = {
        name: subprocess.Popen(command, env=os.environ | {"PYTHONPATH": str(path)}, **pipes)
        for name, path in checkouts.items()
    }
    for name in EASY if options.against else ():
        ratios = [ask(servers["here"], name) / ask(servers["other"], name) for _ in range(9)]
        print(f"Time as a ratio to the other's, {name}: {np.median(ratios):.2f}", flush=True)
    options.out.mkdir(exist_ok=True)
    for number in range(options.first, options.first + options.count):
        try:
            model = sfa.Frontier(**arguments(options.folder, number))
        except sfa.Error as error:  # in a sample of the rows, terms can be collinear
            print(f"Model {number} is refused: {error}", file=sys.stderr)
            continue
        kept = options.out / f"{number}.json"
        if not kept.exists():
            kept.write_text(json.dumps(highest_regular_peak(model, number)))
        for name, server in servers.items():
            yield ask(server, number) | {"checkout": name, "number": number, "long": json.loads(kept.read_text())}
    for server in servers.values():
        server.communicate()


def show(runs):
    runs["missed"] = runs["long"] > runs["loglik"] + SAME
    runs["missed by over 1"] = runs["long"] > runs["loglik"] + 1
    runs["changed by units"] = (runs["loglik"] - runs["other_units"]).abs() > SAME
    runs["regular, and changed"] = runs["changed by units"] & runs["regular"]
    counted = ["regular", "warns", "missed", "missed by over 1", "changed by units", "regular, and changed"]
    print(f"{runs['number'].nunique()} models", runs.groupby("checkout")[counted].sum().T, sep="\n")
    if "other" in set(runs["checkout"]):
        here, other = (runs[runs["checkout"] == name].set_index("number") for name in ("here", "other"))
        gain, ratio = here["loglik"] - other["loglik"], here["seconds"] / other["seconds"]
        lower = gain < -SAME
        print(f"Higher here in {(gain > SAME).sum()}, and lower in {lower.sum()}.")
        print(f"Of those that are lower here, the other's fit is regular in {(lower & other['regular']).sum()}.")
        print(f"More than three times as slow here in {(ratio > 3).sum()}.")
        print("Time as a ratio to the other's:", ratio.describe(percentiles=[0.5, 0.9, 0.99]).round(2), sep="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--first", type=int, default=500)
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--against", type=Path)
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    with one_thread(), np.errstate(all="ignore"):
        if options.serve:
            serve(options.folder)
        else:
            runs = pd.DataFrame(measure(options)).astype({"long": float})
            runs.to_csv(options.out / f"runs_from_{options.first}.csv", index=False)
            show(runs)
