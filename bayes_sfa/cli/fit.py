"""``bayes-sfa fit``: fit a model, print what it found, and write the results."""

from __future__ import annotations

import argparse
import sys
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import bayes_sfa as sfa
from bayes_sfa.cli import documents, options, outputs, telling
from bayes_sfa.cli.model_file import METHODS
from bayes_sfa.cli.terminal import paragraphs, progress, say
from bayes_sfa.errors import Error, FitWarning, warn
from bayes_sfa.findings import Finding

if TYPE_CHECKING:
    import pandas as pd

    from bayes_sfa.report.document import Report

SAVED, _PLOT, _FINDINGS = "fit.nc", "efficiency.png", "findings.txt"
#: Every method writes all of these, so --overwrite leaves nothing of an earlier fit behind.
FILES = (
    *(SAVED, "estimates.csv", "efficiency.csv", _PLOT, "tables.xlsx", "tables.tex", "tables.docx"),
    *("journal.tex", "journal.docx", "report.html", _FINDINGS),
)
#: These are written only if the robustness check has run or the model has such a structure, and are otherwise removed.
_ROBUSTNESS, _GROUPS, _PRODUCERS = "robustness.csv", "group_effects.csv", "producer_efficiency.csv"
_ALL = (*FILES, _ROBUSTNESS, _GROUPS, _PRODUCERS)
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
    add(
        "--cov",
        metavar="NAME",
        help="mle: standard errors from hessian, opg, sandwich or cluster (hessian; sandwich with weights)",
    )
    add("--cluster", metavar="COLUMN", help="mle: cluster the standard errors by this column")
    add("--intervals", choices=("profile", "score"), help="mle: add intervals that need no standard error")
    options.add_reporting(parser)
    telling.add_robustness(parser)


def run(args: argparse.Namespace) -> int:
    """Refuse what can be refused before the fit; then fit, print and write."""
    described = options.resolve(args)
    if "formula" not in described.model:
        raise Error('A data file needs --formula "log(output) ~ log(land)". Or write a model file with bayes-sfa init.')
    method = described.fit.get("method", "nuts")
    if args.intervals and method != "mle":
        raise Error("--intervals inverts a test of the likelihood, and needs --method mle.")
    options.check_method(described)
    telling.check_robustness(args, method == "nuts")
    folder = args.out and args.out.expanduser()
    replacing = bool(folder) and outputs.claim((folder / name for name in _ALL), args.overwrite)

    from bayes_sfa.parallel import check_workers

    check_workers(args.jobs, args.scheduler)
    model = described.build()
    if described.title or described.notes:
        say(paragraphs(described.title or "Notes", *described.notes))
    result = _fit(model, method, described.fit, args)
    with outputs.staging(folder, _ALL) if folder else nullcontext() as stage:
        # The fit is the costly part, so it is saved first: in its place, if it displaces nothing there.
        saved = stage and (stage if replacing else folder) / SAVED
        written = _tell_and_write(result, stage, saved, args)
    if not folder:
        say("Nothing was written. To keep the results, add --out DIR.")
        return 0
    say(f"Wrote {', '.join(written)} in {folder}.")
    if missing := [name for name in FILES if name not in (*written, _PLOT)]:
        raise Error(f"{' and '.join(missing)} could not be written. The caveats above say why.")
    return 0


def _fit(model: sfa.Frontier, method: str, settings: dict[str, Any], args: argparse.Namespace) -> Any:
    from bayes_sfa.model.description import model_of

    chosen = {name: value for name, value in settings.items() if name in _SETTINGS[method]}
    if unused := [f"--{name}" for name in ("cov", "cluster") if name in settings and name not in chosen]:
        stated = model_of(model).design.specification
        units = "groups" if stated.groups else "producers" if stated.panel else "rows"
        text = f"Only --method mle uses {' and '.join(unused)}. These intervals treat the {units} as independent."
        warn(text, FitWarning)
    model = _with_warnings(model, args.warned)
    progress(args, f"Fitting {len(model.labels)} parameters to {model.nobs:,} rows by {method.upper()}...")
    with warnings.catch_warnings():
        if sys.stdout.isatty() and sys.stderr.isatty():  # the same screen is about to show them as findings
            warnings.simplefilter("ignore", FitWarning)
        if method == "nuts":
            return model.sample(**chosen, progressbar=not args.quiet)
        return model.fit_mle(**chosen) if method == "mle" else model.fit_map(**chosen)


def _with_warnings(frontier: sfa.Frontier, warned: list[str]) -> sfa.Frontier:
    """Make findings of the warnings that the model never saw, such as those of reading its file."""
    from bayes_sfa.model.description import around, model_of

    model, unseen = model_of(frontier), [text for text in warned if text not in frontier.warnings]
    design = replace(model.design, data_findings=(*map(Finding, unseen), *model.design.data_findings))
    return around(replace(model, design=design), sfa.Frontier) if unseen else frontier


def _intervals(result: Any, args: argparse.Namespace) -> pd.DataFrame | None:
    if not args.intervals:
        return None
    workers = {"n_jobs": args.jobs, "scheduler": args.scheduler, "progressbar": not args.quiet}
    invert = partial(result.intervals, args.intervals, **workers)
    table = telling.account_of(result).ledger.attempt(f"the {args.intervals} intervals", invert)
    if table is not None:
        table.attrs = {}  # its notes are findings
        telling.tell((f"{args.intervals.capitalize()} intervals", [table]), args)
    return table


def _tell_and_write(result: Any, stage: Path | None, saved: Path | None, args: argparse.Namespace) -> list[str]:
    """Print the results, write every file that can be made, and return their names."""
    from bayes_sfa.io.export.footnotes import write_lines

    account = telling.account(result, args)
    if saved:
        result.save(saved)
    known = account.findings
    try:
        telling.challenge(result, args)
        for passage in account.terminal():
            telling.tell(passage, args)
        intervals, elasticities = _intervals(result, args), telling.elasticities(result, args)
        sensitivity = telling.examine(result, args)
        if stage is None:
            return []
        report = account.report(sensitivity, args.dialect, elasticities)
        if intervals is not None:
            report = report.with_intervals(intervals, args.intervals)
        progress(args, "Writing the tables, the plot and the report...")
        _ = report.drawn  # before any file is written, so that each can tell of a figure that failed
        for name, write in _writers(result, report).items():
            account.ledger.attempt(f"the file {name}", partial(write, stage / name), writes=True)
            if f"the file {name}" in account.ledger.failed:
                (stage / name).unlink(missing_ok=True)
        write_lines(stage / _FINDINGS, "every file in this folder", report.caveats())
        if account.findings != known:
            result.save(saved)
        return [name for name in _ALL if name == SAVED or (stage / name).exists()]
    finally:  # the numbers are on the screen, so their caveats must follow whatever happens
        telling.tell(account.closing(), args)


def _writers(result: Any, report: Report) -> dict[str, Callable[[Path], object]]:
    from bayes_sfa.report.figures import overview

    def write_csv(table: pd.DataFrame, path: Path) -> None:
        table = documents.marked(table, result)
        table.attrs = {}  # one file has the findings for the whole folder
        sfa.export_table(table, path)

    refits, stated = telling.account_of(result).challenged.refits, report.design.specification
    repeated = stated.groups or stated.panel
    return {
        **({_GROUPS: lambda path: write_csv(result.group_effects(), path)} if stated.groups else {}),
        **({_PRODUCERS: lambda path: write_csv(result.producer_efficiency(), path)} if repeated else {}),
        **({_ROBUSTNESS: lambda path: write_csv(refits.summary(), path)} if refits else {}),
        "estimates.csv": lambda path: write_csv(telling.account_of(result).parameters().copy(), path),
        "efficiency.csv": lambda path: write_csv(result.efficiency(), path),
        _PLOT: lambda path: overview(telling.account_of(result).fit, report.caveats(), path),
        **dict.fromkeys(("tables.xlsx", "tables.tex", "tables.docx"), partial(documents.write_tables, report)),
        **dict.fromkeys(("journal.tex", "journal.docx"), partial(documents.write_journal, result, report)),
        "report.html": report.write,
    }
