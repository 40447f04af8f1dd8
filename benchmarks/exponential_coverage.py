"""How often do the exponential law's 95% intervals hold the true effects, in a world where that law is right?

    python benchmarks/exponential_coverage.py [--jobs 2] [--out out]

This is one world of `assumptions.py`, with the same settings, more samples and seeds of its own. Two-stage least
squares is fitted to the same simulated samples, as a yardstick that assumes no law. A killed run resumes from its
checkpoint. Every sample counts, whether or not its chain converged.
"""

import argparse
import warnings
from pathlib import Path

import assumptions
import pandas as pd
from worlds import FORMULAS, simulate

import bayes_sfa as sfa
from bayes_sfa.studies.runner import run_checkpointed, task_seed

SETTINGS = assumptions.SETTINGS | {"study": "exponential coverage", "random_seed": 26}
SAMPLES = 250


def replicate(seed):
    """One sample's hits, in percent, and its errors."""
    data, truth = simulate("exponential", SETTINGS["rows"], seed)
    chains = {name: SETTINGS[name] for name in ("draws", "tune", "chains")}
    with warnings.catch_warnings(action="ignore"):
        model = sfa.Frontier(data=data, **FORMULAS, law="exponential")
        post = model.sample(**chains, random_seed=seed, progressbar=False)
    effects = {on: post.effects(on) for on in ("all", "treated")}
    record = {"not converged": 100.0 * (not post.convergence.usable)}
    for name, (on, effect) in assumptions.EFFECTS.items():
        row = effects[on].loc[effect]
        record[f"{name}: covered"] = 100.0 * (row["lower"] <= truth[name] <= row["upper"])
        record[f"{name}: error"] = row["mean"] - truth[name]
        record[f"{name}: posterior sd"] = row["sd"]
    linear = model.linear_benchmarks().loc["2sls"]
    record["output by 2sls: covered"] = 100.0 * (linear["lower"] <= truth["output"] <= linear["upper"])
    return record


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--out", type=Path, default=Path("out"))
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    tasks = {str(number): task_seed(SETTINGS["random_seed"], number) for number in range(SAMPLES)}
    checkpoint = args.out / "exponential_coverage.jsonl"
    records = run_checkpointed(
        replicate, tasks, checkpoint=checkpoint, settings=SETTINGS, n_jobs=args.jobs, progress="Samples"
    )
    for name, record in records.items():
        if "error" in record:
            print(f"Sample {name} failed: {record['error']}")
    results = pd.DataFrame([record for record in records.values() if "error" not in record])
    print(f"{len(results)} simulated samples. sem is the Monte Carlo standard error of the mean.")
    print(results.agg(["mean", "sem", "std"]).T.round(4).to_string())
