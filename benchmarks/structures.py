"""Villages, panels and survey weights: do intervals cover, what do the fits cost, and do default settings converge?

    python benchmarks/structures.py coverage [--jobs 2] [--out out]
    python benchmarks/structures.py shocks
    python benchmarks/structures.py speed [--seeds 3]
    python benchmarks/structures.py scale
    python benchmarks/structures.py convergence [FOLDER]

`coverage` fits simulated samples of each world of `worlds.STRUCTURED`, and some of them also as if their rows were an
independent, equally weighted sample. A killed run resumes from its checkpoint. Every sample counts, whether or not its
chain converged. `shocks` gives villages a shock in each round, and fits lasting intercepts alone. `speed` times
`sample()` against the paper's model on the same 1,000 rows. `scale` fits 100 and 1,000 groups of 20, each in a new
process. `convergence` fits the real farms that FOLDER holds, as `false_alarms.py` describes.
"""

import argparse
import resource
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import pandas as pd
from assumptions import EFFECTS
from false_alarms import REAL
from other_models import records_by_world, show, state, timed
from worlds import FORMULAS, STRUCTURED, simulate_rounds, simulate_structured

import bayes_sfa as sfa
from bayes_sfa.studies.runner import task_seed

SETTINGS = {"study": "structures", "rows": 2000, "draws": 400, "tune": 150, "chains": 1, "random_seed": 12}
SAMPLES, POOLED_SAMPLES = 200, 60
#: Each real data set's arguments besides those of `REAL`.
GROUPED = [
    ("rice, BIMAS", {"groups": "id"}),
    ("Ethiopia", {"groups": "household"}),
    ("Ethiopia", {"groups": "household", "endogeneity": "both"}),
    ("Uganda", {"groups": "village"}),
]


def pooled(world):
    """The world's formulas alone."""
    return {name: STRUCTURED[world][name] for name in FORMULAS}


def hits(fit, truth):
    """Whether each 95% interval holds the truth, in percent, and each estimate's error."""
    everyone, treated = fit.effects(), fit.effects(on="treated")
    rows = dict(zip(EFFECTS, (everyone.loc["output"], treated.loc["output"], everyone.loc["efficiency"]), strict=True))
    found = {name: 100.0 * (row["lower"] <= truth[name] <= row["upper"]) for name, row in rows.items()}
    found |= {f"{name}, error": row["mean"] - truth[name] for name, row in rows.items()}
    return found | {f"{name}, sd": row["sd"] for name, row in rows.items()}


def replicate(task):
    world, seed, compare = task
    data, truth = simulate_structured(world, SETTINGS["rows"], seed)
    options = {name: SETTINGS[name] for name in ("draws", "tune", "chains")}
    options |= {"random_seed": seed, "progressbar": False, "target_accept": 0.9}
    with warnings.catch_warnings(action="ignore"):
        model = sfa.Frontier(data=data, **STRUCTURED[world])
        post = model.sample(**options)
        scores, fits = post.efficiency(), {"posterior": hits(post, truth)}
        fits["posterior"]["rows"] = 100 * data["true_efficiency"].between(scores["lower"], scores["upper"]).mean()
        fits["posterior"]["diverged"] = 100.0 * (post.convergence.divergences > 0)
        if world == "informative":
            fits["MLE"] = hits(model.fit_mle(), truth)
        if compare:
            fits["pooled"] = hits(sfa.Frontier(data=data, **pooled(world)).sample(**options), truth)
    return {"world": world} | {f"{who}: {name}": value for who, fit in fits.items() for name, value in fit.items()}


def coverage(out, jobs):
    tasks = {
        f"{world} {number}": (world, task_seed(SETTINGS["random_seed"], place, number), number < POOLED_SAMPLES)
        for number in range(SAMPLES)
        for place, world in enumerate(STRUCTURED)
    }
    by_world = records_by_world(replicate, tasks, SETTINGS, out, jobs)
    cells = by_world.mean().map("{:.3g}".format) + by_world.sem().map(" ({:.2g})".format)
    print("Simulated data. Standard errors are in brackets.")
    print(cells.replace("nan (nan)", "").assign(samples=by_world.size()).T.to_string())


def shocked(shock, seed):
    data, truth = simulate_rounds(shock, 1000, seed)
    options = {name: SETTINGS[name] for name in ("draws", "tune", "chains")}
    with warnings.catch_warnings(action="ignore"):
        model = sfa.Frontier("y ~ x1 + season + d", data, treatment="d ~ offer", panel="farm", period="season")
        post = model.replace(groups="village").sample(**options, random_seed=seed, progressbar=False, target_accept=0.9)
        fits = {"groups= covers": post, "clustered MLE covers": model.fit_mle(cluster="village")}
    found = {name: fit.effects().loc["output"] for name, fit in fits.items()}
    found = {name: row["lower"] <= truth <= row["upper"] for name, row in found.items()}
    return found | {"warned": any(finding.kind == "shared_shocks" for finding in post.findings)}


def shocks():
    for place, shock in enumerate((0.0, 0.05, 0.15)):
        seeds = (task_seed(SETTINGS["random_seed"], 10 + place, number) for number in range(100))
        yield {"shock": shock} | pd.DataFrame([shocked(shock, seed) for seed in seeds]).sum().to_dict()


def warm_up(world):
    sfa.Frontier(data=simulate_structured(world, 200, 0)[0], **STRUCTURED[world]).sample(
        20, tune=20, target_accept=0.9, progressbar=False
    )


def speed(seeds):
    for world in STRUCTURED:
        warm_up(world)
        for seed in range(seeds):
            data = simulate_structured(world, 1000, seed)[0]
            paper, base = timed(sfa.Frontier(data=data, **pooled(world)).sample, random_seed=seed)
            post, seconds = timed(sfa.Frontier(data=data, **STRUCTURED[world]).sample, random_seed=seed)
            facts = {"world": world, "seed": seed, "paper's seconds": base, "ratio": seconds / base}
            yield facts | state(post) | {"paper's thinning": paper.settings["thinning"]}


def at_scale(groups):
    with warnings.catch_warnings(action="ignore"):
        warm_up("villages")
        model = sfa.Frontier(data=simulate_structured("villages", 20 * groups, 0, groups)[0], **STRUCTURED["villages"])
        post, seconds = timed(model.sample, random_seed=0)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20  # Linux counts in KiB
    return {"groups": groups, "seconds": seconds, "GiB": peak} | state(post)


def scale():
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        yield from pool.map(at_scale, (100, 1000))


def convergence(folder):
    for title, arguments in GROUPED:
        file, rows, formulas = REAL[title]
        if (path := folder / f"{file}.csv").exists():
            model = sfa.Frontier(data=pd.read_csv(path).query(rows or "index == index"), **formulas | arguments)
            post, seconds = timed(model.sample, random_seed=0)
            effect = post.effects().loc["output", ["mean", "lower", "upper"]].to_dict()
            yield {"data": title, **arguments, "seconds": seconds} | state(post) | effect


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", choices=["coverage", "shocks", "speed", "scale", "convergence"])
    parser.add_argument("folder", type=Path, nargs="?", default=Path("data"))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--out", type=Path, default=Path("out"))
    args = parser.parse_args()
    if args.study == "coverage":
        coverage(args.out, args.jobs)
    else:
        studies = {"speed": speed(args.seeds), "scale": scale(), "convergence": convergence(args.folder)}
        show((studies | {"shocks": shocks()})[args.study])
