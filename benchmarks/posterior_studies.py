"""The two simulation studies of the posterior. A killed run resumes from its checkpoint in --out.

python benchmarks/posterior_studies.py calibration
python benchmarks/posterior_studies.py calibration --model monotone
python benchmarks/posterior_studies.py contest
"""

import argparse
from collections import Counter
from pathlib import Path

import pandas as pd
from calibration import MODELS, alarms, rank_table, run_calibration, zero_table
from contest import contest_table, run_contest

STUDIES = {"calibration": (run_calibration, 1000, 250), "contest": (run_contest, 100, 500)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("--model", choices=MODELS, default="paper", help="for the calibration")
    parser.add_argument("--replications", type=int)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--scheduler", help="the address of a Dask cluster")
    parser.add_argument("--out", type=Path, default=Path("out"))
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)

    run, replications, draws = STUDIES[args.study]
    name, design = args.study, {"n": 250, "draws": draws}
    if args.study == "calibration" and args.model != "paper":
        name, replications, design = f"{name}-{args.model}", 200, {"n": 100, "draws": 600, "model": args.model}
    records = run(
        args.replications or replications,
        **design,
        random_seed=args.seed,
        checkpoint=args.out / f"{name}-{args.seed}.jsonl",
        n_jobs=args.jobs,
        scheduler=args.scheduler,
        progress=args.study,
    )
    done = [record for record in records if "error" not in record]
    print(f"{len(done)} of {len(records)} replications on simulated data finished.")
    for error, count in Counter(record["error"] for record in records if "error" in record).items():
        print(f"{count} failed: {error}")
    if args.study == "calibration":
        print(f"{sum(record['divergences'] > 0 for record in done)} had a divergence, and are kept.")
        print("Faults in the ranks:", ", ".join(alarms(pd.DataFrame([record["ranks"] for record in done]))) or "none")
        tables = [rank_table(done), *([] if done[0]["probability"] is None else [zero_table(done)])]
    else:
        warned = pd.DataFrame([record["warned"] for record in done]).groupby([record["design"] for record in done])
        tables = contest_table(done), warned.sum().add_suffix(" warned")
    for table in tables:
        print(table.round(3).to_string(), end="\n\n")
