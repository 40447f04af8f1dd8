"""How often do 95% intervals cover the true effects when one of the paper's assumptions fails?

    python benchmarks/assumptions.py [--jobs 2] [--out out]

Each simulated sample of `worlds.py` is fitted with the paper's model, and with the model made for its world. A killed
run resumes from its checkpoint. Every sample counts, whether or not its chains converged.
"""

import argparse
import warnings
from pathlib import Path

import pandas as pd
from worlds import FORMULAS, MATCHING, simulate

import bayes_sfa as sfa
from bayes_sfa.studies.runner import read_checkpoint, run_checkpointed, task_seed

SETTINGS = {"study": "assumptions", "rows": 2000, "draws": 400, "tune": 100, "chains": 1, "random_seed": 11}
SAMPLES, UNMATCHED_SAMPLES = 60, 20
#: Each effect, with the rows that it averages over and its row in the table of effects.
EFFECTS = {"output": ("all", "output"), "output_treated": ("treated", "output"), "efficiency": ("all", "efficiency")}


def replicate(task):
    """One sample's hits, in percent. The rows' efficiencies are the matching model's, if there is one."""
    world, seed = task
    data, truth = simulate(world, SETTINGS["rows"], seed)
    chains = {name: SETTINGS[name] for name in ("draws", "tune", "chains")}
    models = {"paper's model": {}} | ({} if MATCHING[world] is None else {"matching model": MATCHING[world]})
    record = {"world": world}
    for who, arguments in models.items():
        with warnings.catch_warnings(action="ignore"):
            post = sfa.Frontier(data=data, **FORMULAS, **arguments).sample(
                **chains, random_seed=seed, progressbar=False
            )
        for name, (on, effect) in EFFECTS.items():
            lower, upper = post.effects(on).loc[effect, ["lower", "upper"]]
            record[f"{who}: {name}"] = 100.0 * (lower <= truth[name] <= upper)
        record[f"{who}: not converged"] = 100.0 * (not post.convergence.usable)
    scores = post.efficiency()
    return record | {
        "rows' efficiencies": 100 * data["true_efficiency"].between(scores["lower"], scores["upper"]).mean()
    }


def table(records):
    """The mean of each measure in each world, with its standard error."""
    by_world = pd.DataFrame(records).groupby("world", sort=False)
    cells = by_world.mean().map("{:.1f}".format) + by_world.sem().map(" ({:.1f})".format)
    return cells.replace("nan (nan)", "").assign(samples=by_world.size()).T


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--out", type=Path, default=Path("out"))
    parser.add_argument("--so-far", action="store_true", help="tabulate the checkpoint, and run nothing")
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    path = args.out / "assumptions.jsonl"
    tasks = {
        f"{world} {number}": (world, task_seed(SETTINGS["random_seed"], place, number))
        for number in range(SAMPLES)
        for place, world in enumerate(MATCHING)
        if MATCHING[world] is not None or number < UNMATCHED_SAMPLES
    }
    running = {"checkpoint": path, "settings": SETTINGS, "n_jobs": args.jobs, "progress": "Samples"}
    records = read_checkpoint(path)[1] if args.so_far else run_checkpointed(replicate, tasks, **running)
    for name, record in records.items():
        if "error" in record:
            print(f"{name} failed: {record['error']}")
    print("Simulated data. Standard errors are in brackets.")
    print(table([record for record in records.values() if "error" not in record]).to_string())
