"""``bayes-sfa fit``: fit a model, print what it found, and write the results."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

import bayes_sfa as sfa
from bayes_sfa.cli import options, outputs
from bayes_sfa.cli.model_file import METHODS
from bayes_sfa.cli.outputs import paragraphs
from bayes_sfa.cli.terminal import say
from bayes_sfa.errors import Error, FitWarning, warn
from bayes_sfa.io.files import atomic_write

SAVED = "fit.nc"
#: Every method writes all of these, so --overwrite leaves nothing of an earlier fit behind.
FILES = (SAVED, "estimates.csv", "efficiency.csv", "efficiency.png", "tables.xlsx", "tables.tex", "report.html")
_SETTINGS = {
    "nuts": ("draws", "tune", "chains", "random_seed", "target_accept", "engine"),
    "map": ("starts",),
    "mle": ("starts", "cov", "cluster"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    parser.add_argument("--out", type=Path, metavar="DIR", help="the folder for the results; without it, only print")
    options.add_source(parser)
    add = parser.add_argument_group("fitting").add_argument
    add("--method", choices=METHODS, help="the posterior, its mode, or maximum likelihood (nuts)")
    add("--draws", type=int, metavar="N", help="nuts: draws kept in each chain (1000)")
    add("--tune", type=int, metavar="N", help="nuts: warm-up draws in each chain")
    add("--chains", type=int, metavar="N", help="nuts: (4)")
    add("--seed", type=int, dest="random_seed", metavar="N", help="nuts: makes the draws repeatable")
    add("--target-accept", type=float, metavar="P", help="nuts: raise it towards 1 against divergences")
    add("--engine", choices=("compiled", "pymc"), help="nuts: pymc samples through PyMC, more slowly (compiled)")
    add("--starts", type=int, metavar="N", help="map, mle: the number of starting points")
    add("--cov", metavar="NAME", help="mle: standard errors from hessian, opg, sandwich or cluster (hessian)")
    add("--cluster", metavar="COLUMN", help="mle: cluster the standard errors by this column")
    options.add_reporting(parser)


def run(args: argparse.Namespace) -> int:
    """Refuse what can be refused before the fit; then fit, print and write."""
    described = options.resolve(args)
    if "formula" not in described.model:
        raise Error('A data file needs --formula "log(output) ~ log(land)". Or write a model file with bayes-sfa init.')
    folder = args.out and args.out.expanduser()
    replacing = bool(folder) and outputs.claim((folder / name for name in FILES), args.overwrite)

    from bayes_sfa.parallel import check_workers

    check_workers(args.jobs, args.scheduler)
    model = described.build()
    if described.title or described.notes:
        say(paragraphs(described.title or "Notes", *described.notes))
    result = _fit(model, described.fit, args)
    for title, parts in outputs.account(result).terminal():
        say(paragraphs(title, *parts))
    if folder:
        _write(result, folder, replacing, args)
    say(
        f"Wrote {', '.join(FILES)} in {folder}."
        if folder
        else "Nothing was written. To keep the results, add --out DIR."
    )
    return 0


def _fit(model: sfa.Frontier, settings: dict[str, Any], args: argparse.Namespace) -> Any:
    method = settings.get("method", "nuts")
    chosen = {name: value for name, value in settings.items() if name in _SETTINGS[method]}
    if unused := [name for name in ("cov", "cluster") if name in settings and name not in chosen]:
        warn(
            f"Only --method mle uses {' and '.join(unused)}. These intervals treat the rows as independent.", FitWarning
        )
    outputs.progress(args, f"Fitting {len(model.labels)} parameters to {model.nobs:,} rows by {method.upper()}...")
    if method == "nuts":
        return model.sample(**chosen, progressbar=not args.quiet)
    return model.fit_mle(**chosen) if method == "mle" else model.fit_map(**chosen)


def _write(result: Any, folder: Path, replacing: bool, args: argparse.Namespace) -> None:
    from matplotlib.figure import Figure

    with outputs.staging(folder) as stage:
        # The fit is the costly part. Where it displaces nothing, it is kept even if what follows is cut short.
        result.save((stage if replacing else folder) / SAVED)
        outputs.progress(args, "Writing the tables and the plot...")
        label = {"simulated": True} if result.model.simulated else {}
        sfa.export_table(result.summary().assign(**label), stage / "estimates.csv")
        scores = result.efficiency().assign(**label)
        sfa.export_table(scores.rename_axis(scores.index.name or "row"), stage / "efficiency.csv")
        tables = outputs.account(result).tables()
        for name in ("tables.xlsx", "tables.tex"):
            sfa.export_table(tables, stage / name)
        figure = Figure(figsize=(11, 4.2), layout="constrained")
        by_rank, by_group = figure.subplots(1, 2)
        result.plot_efficiency(ax=by_rank)
        result.plot_efficiency_density(ax=by_group)
        with atomic_write(stage / "efficiency.png") as temporary:
            figure.savefig(temporary, dpi=200)
        outputs.write_report(result, stage / "report.html", args)
