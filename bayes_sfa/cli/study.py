"""``bayes-sfa study``: run the paper's Monte Carlo study, or resume it."""

import argparse
from pathlib import Path

from bayes_sfa.cli import outputs
from bayes_sfa.cli.terminal import say
from bayes_sfa.errors import Error
from bayes_sfa.io.files import atomic_write

CHECKPOINT = "replications.jsonl"
TABLES = ("summary", "efficiency", "tests", "counts", "fits")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="the study's folder; give it again to resume or extend")
    add("--schemes", type=int, nargs="+", default=[1, 2, 3], metavar="S", help="1, 2, 3: rho_u 0, 0.5, 0.95 (all)")
    add("--sizes", type=int, nargs="+", default=[250, 500, 1000], metavar="N", help="rows a sample (250 500 1000)")
    add("--replications", type=int, default=1000, metavar="R", help="samples for each scheme and size (1000)")
    add("--seed", type=int, default=0, help="fixes every sample, whatever the number of workers (0)")
    add("--jobs", type=int, default=1, metavar="J", help="local processes; -1 for one on each core (1)")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address, such as tcp://127.0.0.1:8786")
    add("--quiet", action="store_true", help="show no progress bar")


def run(args: argparse.Namespace) -> int:
    """Run what the checkpoint lacks, then write and print the tables."""
    from bayes_sfa.parallel import check_workers
    from bayes_sfa.studies.monte_carlo import run_study, study_tasks

    design = {"schemes": args.schemes, "sizes": args.sizes, "replications": args.replications, "random_seed": args.seed}
    study_tasks(**design)  # a mistyped option should leave no folder behind
    check_workers(args.jobs, args.scheduler)
    folder = args.out.expanduser()
    _prepare(folder)
    study = run_study(
        **design, checkpoint=folder / CHECKPOINT, n_jobs=args.jobs, scheduler=args.scheduler, progressbar=not args.quiet
    )
    say(f"{study}\n")
    try:
        with outputs.staging(folder) as stage:
            for name in TABLES:
                with atomic_write(stage / f"{name}.csv") as temporary:
                    getattr(study, name)().to_csv(temporary)
    except Error as error:
        advice = " The replications are kept: the same command then writes the tables at once."
        raise Error(error.message, advice) from error
    written = ", ".join(f"{name}.csv" for name in TABLES)
    say(f"Wrote {written} in {folder}.")
    return 0


def _prepare(folder: Path) -> None:
    """Make the folder. Tables beside a checkpoint can always be rebuilt from it, so only those may be replaced."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise Error(f"Cannot make the folder {folder}: {error.strerror}. Choose another --out.") from error
    present = [f"{name}.csv" for name in TABLES if (folder / f"{name}.csv").exists()]
    if present and not (folder / CHECKPOINT).exists():
        raise Error(f"{folder} already holds {present[0]}, which is not from this study. Choose another --out.")
