"""How often do 95% intervals cover the true effects when one of the paper's assumptions fails?

    python benchmarks/assumptions.py [--jobs 2] [--out out]

Each simulated sample of `worlds.py` is fitted with the paper's model, and `robustness()` then refits it, without being
told the world. A killed run resumes from its checkpoint. Every sample counts, whether or not its chains converged.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from worlds import FORMULAS, MATCHING, simulate

import bayes_sfa as sfa
from bayes_sfa.studies.runner import read_checkpoint, run_checkpointed, task_seed

SETTINGS = {"study": "coverage", "rows": 2000, "draws": 400, "tune": 100, "chains": 1, "random_seed": 11}
SAMPLES, UNMATCHED_SAMPLES = 60, 20
EFFECTS = ("output", "output_treated", "efficiency")


def replicate(task):
    world, seed = task
    data, truth = simulate(world, SETTINGS["rows"], seed)
    chains = {name: SETTINGS[name] for name in ("draws", "tune", "chains")}
    with warnings.catch_warnings(action="ignore"):
        post = sfa.Frontier(data=data, **FORMULAS).sample(**chains, random_seed=seed, progressbar=False)
        checked = post.robustness(progressbar=False)
        scores = checked.fits[MATCHING[world] or "paper"].efficiency()
    everyone, treated = checked.effects(), checked.effects(on="treated")
    unions = everyone.loc["output"], treated.loc["output"], everyone.loc["efficiency"]
    return {
        "world": world,
        "truth": truth,
        "models": checked.summary().to_dict("index"),
        "union": {name: [union["lower"], union["upper"]] for name, union in zip(EFFECTS, unions, strict=True)},
        "rows": data["true_efficiency"].between(scores["lower"], scores["upper"]).mean(),
    }


def measures(record):
    """One sample's hits and other measures, in percent where they are shares."""
    models, matching, found = record["models"], MATCHING[record["world"]], {}
    chosen = {"paper's model": "paper"} | ({"matching model": matching} if matching else {})
    ends = {
        who: {x: [models[name][f"{x}_lower"], models[name][f"{x}_upper"]] for x in EFFECTS}
        for who, name in chosen.items()
    }
    for who, intervals in (ends | {"robustness()": record["union"]}).items():
        found |= {f"{who}: {x}": 100.0 * (low <= record["truth"][x] <= high) for x, (low, high) in intervals.items()}
    return found | {
        "rows' efficiencies": 100 * record["rows"],
        "width for efficiency, against the paper's": np.ptp(record["union"]["efficiency"])
        / np.ptp(ends["paper's model"]["efficiency"]),
        "paper's model rejected": 100.0 * (not models["paper"]["kept"]),
        "fits not converged": 100 * np.mean([not model["converged"] for model in models.values()]),
    }


def table(records):
    """The mean of each measure in each world, with its standard error."""
    by_world = pd.DataFrame(map(measures, records)).groupby([record["world"] for record in records], sort=False)
    cells = by_world.mean().map("{:.1f}".format) + by_world.sem().map(" ({:.1f})".format)
    return cells.replace("nan (nan)", "").assign(samples=by_world.size()).T


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--out", type=Path, default=Path("out"))
    parser.add_argument("--so-far", action="store_true", help="tabulate the checkpoint, and run nothing")
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    path = args.out / "coverage.jsonl"
    tasks = {
        f"{world} {number}": (world, task_seed(SETTINGS["random_seed"], place, number))
        for number in range(SAMPLES)
        for place, world in enumerate(MATCHING)
        if MATCHING[world] or number < UNMATCHED_SAMPLES
    }
    running = {"checkpoint": path, "settings": SETTINGS, "n_jobs": args.jobs, "progress": "Samples"}
    records = read_checkpoint(path)[1] if args.so_far else run_checkpointed(replicate, tasks, **running)
    for name, record in records.items():
        if "error" in record:
            print(f"{name} failed: {record['error']}")
    print("Simulated data. Standard errors are in brackets.")
    print(table([record for record in records.values() if "error" not in record]).to_string())
