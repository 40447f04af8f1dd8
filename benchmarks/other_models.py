"""What each model that relaxes an assumption costs, and whether its default settings converge.

    python benchmarks/other_models.py speed [--seeds 3]
    python benchmarks/other_models.py convergence [FOLDER]

`speed` times `sample()` and `robustness()` on 1,000 simulated rows against the paper's model, in one run. Each model is
timed on the world that it is made for. `convergence` fits each model to that world, and to those of the rice, Zambian
and Ugandan farms that FOLDER holds, as `false_alarms.py` describes.
"""

import argparse
import time
import warnings
from pathlib import Path

import pandas as pd
from cases import MODELS
from false_alarms import REAL
from worlds import FORMULAS, simulate

import bayes_sfa as sfa
from bayes_sfa.studies.runner import run_checkpointed


def timed(function, **options):
    started = time.perf_counter()
    return function(progressbar=False, **options), time.perf_counter() - started


def speed(seeds):
    small = sfa.Frontier(data=simulate("paper", 100, 0)[0], **FORMULAS)
    for model in (small, *(small.replace(**arguments) for arguments, _ in MODELS.values())):  # compile first
        model.sample(20, tune=20, target_accept=0.9, progressbar=False).effects()
    for seed in range(seeds):
        for name, (arguments, world) in (MODELS | {"robustness()": (None, "paper")}).items():
            model = sfa.Frontier(data=simulate(world, 1000, seed)[0], **FORMULAS)
            paper, base = timed(model.sample, random_seed=seed)
            if arguments is None:
                post, seconds = paper, timed(paper.robustness)[1]
            else:
                post, seconds = timed(model.replace(**arguments).sample, random_seed=seed)
            yield (
                {"model": name, "seed": seed, "paper's seconds": base, "ratio": seconds / base}
                | state(post)
                | {"paper's thinning": paper.settings["thinning"]}
            )


def state(post):
    found = post.convergence
    facts = {"ok": found.ok, "divergences": found.divergences, "r_hat": found.max_r_hat, "ess": found.min_ess_bulk}
    return facts | {"thinning": post.settings["thinning"]}


def convergence(folder, only):
    for name, (arguments, world) in MODELS.items():
        sets = {f"simulated {world}": (simulate(world, 1000, 0)[0], FORMULAS)}
        for title in ("rice, BIMAS", "Zambia", "Uganda"):
            file, rows, formulas = REAL[title]
            if (path := folder / f"{file}.csv").exists():
                sets[title] = pd.read_csv(path).query(rows or "index == index"), formulas
        for title, (data, formulas) in sets.items():
            if only in f"{name} {title}":
                post, seconds = timed(sfa.Frontier(data=data, **formulas, **arguments).sample, random_seed=0)
                yield {"model": name, "data": title, "seconds": seconds} | state(post)


def records_by_world(replicate, tasks, settings, out, jobs):
    """Run a study's tasks from its checkpoint in `out`. Print those that fail, and group the rest by their world."""
    out.mkdir(parents=True, exist_ok=True)
    checkpoint = out / f"{settings['study']}.jsonl"
    records = run_checkpointed(
        replicate, tasks, checkpoint=checkpoint, settings=settings, n_jobs=jobs, progress="Samples"
    )
    for name, record in records.items():
        if "error" in record:
            print(f"{name} failed: {record['error']}")
    return pd.DataFrame([each for each in records.values() if "error" not in each]).groupby("world", sort=False)


def show(rows):
    """Print each result as it comes."""
    with warnings.catch_warnings(action="ignore"):
        for row in rows:
            cells = (
                f"{key} {value:.4g}" if isinstance(value, float) else f"{key} {value}" for key, value in row.items()
            )
            print(*cells, sep="  ", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", choices=["speed", "convergence"])
    parser.add_argument("folder", type=Path, nargs="?", default=Path("data"))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--only", default="", help="a model or a data set, for the convergence study")
    args = parser.parse_args()
    show(speed(args.seeds) if args.study == "speed" else convergence(args.folder, args.only))
