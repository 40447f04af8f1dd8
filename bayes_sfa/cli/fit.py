"""``bayes-sfa fit``: fit a model, print what it found, and write the results."""

from __future__ import annotations

import argparse
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import bayes_sfa as sfa
from bayes_sfa.cli import analyses, exports, options, outputs
from bayes_sfa.cli.model_file import METHODS
from bayes_sfa.cli.terminal import paragraphs, progress, say
from bayes_sfa.errors import Error, FitWarning
from bayes_sfa.messages import Call, Message, Option

if TYPE_CHECKING:
    import pandas as pd

    from bayes_sfa.findings import Finding
    from bayes_sfa.report.document import Report

SAVED = "fit.nc"
_PLOT = "efficiency.png"
_PAGE = "report.html"
_FINDINGS = "findings.txt"
_TABLES = ("tables.xlsx", "tables.tex", "tables.docx")
_JOURNAL = ("journal.tex", "journal.docx")
#: Every method writes all of these, so --overwrite leaves nothing of an earlier fit behind.
FILES = (SAVED, "estimates.csv", "efficiency.csv", _PLOT, *_TABLES, *_JOURNAL, _PAGE, _FINDINGS)
# These are written only if the robustness check has run or the model has such a structure, and are otherwise removed.
_ROBUSTNESS = "robustness.csv"
_GROUPS = "group_effects.csv"
_PRODUCERS = "producer_efficiency.csv"
_PRODUCTIVITY = "producer_productivity.csv"
_ALL_FILES = (*FILES, _ROBUSTNESS, _GROUPS, _PRODUCERS, _PRODUCTIVITY)
#: The keys of [fit] that each method takes.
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
    add(
        "--engine",
        choices=("compiled", "pymc", "importance"),
        help="nuts: importance is for large samples, and uses any --scheduler; pymc samples through PyMC (compiled)",
    )
    add("--starts", type=int, metavar="N", help="map, mle: the number of starting points")
    add(
        "--cov",
        metavar="NAME",
        help="mle: standard errors from hessian, opg, sandwich or cluster (hessian; sandwich with weights)",
    )
    add("--cluster", metavar="COLUMN", help="mle: cluster the standard errors by this column")
    add("--intervals", choices=("profile", "score"), help="mle: add intervals that need no standard error")
    options.add_reporting(parser)


def run(args: argparse.Namespace) -> int:
    """Refuse what can be refused before the fit; then fit, print and write."""
    described = options.resolve(args)
    if "formula" not in described.model:
        raise Error('A data file needs --formula "log(output) ~ log(land)". Or write a model file with bayes-sfa init.')
    method = described.fit.get("method", "nuts")
    if args.intervals and method != "mle":
        raise Error("--intervals inverts a test of the likelihood, and needs --method mle.")
    options.check_method(described)
    options.check_robustness(args, method == "nuts")
    folder = args.out.expanduser() if args.out else None
    replacing = folder is not None and outputs.claim((folder / name for name in _ALL_FILES), args.overwrite)

    from bayes_sfa.parallel import check_workers

    check_workers(args.jobs, args.scheduler)
    model = described.build()
    if described.title or described.notes:
        say(paragraphs(described.title or "Notes", *described.notes))
    result = _fit(model, method, described.fit, args)
    if folder is None:
        with _ending_with_findings(result, args):
            analyses.run_and_print(result, args)
        say("Nothing was written. To keep the results, add --out DIR.")
        return 0

    with outputs.staging(folder, _ALL_FILES) as stage:
        # The fit is the costly part, so it is saved first, and straight into the folder if that holds no earlier one.
        saved = stage / SAVED if replacing else folder / SAVED
        result.save(saved)
        with _ending_with_findings(result, args):
            findings_when_saved = analyses.account_of(result).findings
            _write_files(result, analyses.run_and_print(result, args), stage, args)
            if analyses.account_of(result).findings != findings_when_saved:
                result.save(saved)
        written = [name for name in _ALL_FILES if name == SAVED or (stage / name).exists()]
    say(f"Wrote {', '.join(written)} in {folder}.")
    missing = [name for name in FILES if name not in (*written, _PLOT)]
    if missing:
        raise Error(f"{' and '.join(missing)} could not be written. The caveats above say why.")
    return 0


def _fit(model: sfa.Frontier, method: str, settings: dict[str, Any], args: argparse.Namespace) -> Any:
    chosen = {name: value for name, value in settings.items() if name in _SETTINGS[method]}
    unused: list[str] = [name for name in ("cov", "cluster") if name in settings and name not in chosen]
    if unused:
        _warn_of_unused(unused, model)
    model = _with_findings(model, args.warned)
    how = method.upper()
    if chosen.get("engine") == "importance":
        how, chosen["scheduler"] = "importance sampling", args.scheduler
    progress(args, f"Fitting {len(model.labels)} parameters to {model.nobs:,} rows by {how}...")
    with warnings.catch_warnings():
        if sys.stdout.isatty() and sys.stderr.isatty():  # the same screen is about to show them as findings
            warnings.simplefilter("ignore", FitWarning)
        if method == "nuts":
            return model.sample(**chosen, progressbar=not args.quiet)
        return model.fit_mle(**chosen) if method == "mle" else model.fit_map(**chosen)


def _warn_of_unused(settings: list[str], model: sfa.Frontier) -> None:
    """Warn that the standard errors that were asked for belong to maximum likelihood."""
    from bayes_sfa.findings.kinds import of_input
    from bayes_sfa.model.description import model_of

    specification = model_of(model).design.specification
    if specification.groups:
        units = "groups"
    elif specification.panel:
        units = "producers"
    else:
        units = "rows"
    fact = (
        f"The standard errors that were asked for were not computed. These intervals treat the {units} as independent."
    )
    remedy = Message("Only ", Call("fit_mle"), " uses ", Message.join(" and ", map(Option, settings)), ".")
    of_input.UNUSED_SETTING.warning(fact, remedy, settings=settings).warn(FitWarning)


def _with_findings(frontier: sfa.Frontier, warned: list[Finding]) -> sfa.Frontier:
    """Give the model the findings that were made outside it, such as those of reading its data file."""
    from bayes_sfa.model.description import model_of, wrap_without_checks

    model = model_of(frontier)
    unseen = [finding for finding in warned if finding not in model.design.findings]
    if not unseen:
        return frontier
    design = replace(model.design, data_findings=(*unseen, *model.design.data_findings))
    return wrap_without_checks(replace(model, design=design), sfa.Frontier)


@contextmanager
def _ending_with_findings(result: Any, args: argparse.Namespace) -> Iterator[None]:
    """Print the findings after the block even if it fails, since the numbers are on the screen by then."""
    try:
        yield
    finally:
        analyses.print_section(analyses.account_of(result).closing(), args)


def _write_files(result: Any, found: analyses.Analyses, stage: Path, args: argparse.Namespace) -> None:
    """Write every file that can be made. One that cannot becomes a finding."""
    from bayes_sfa.analysis.robustness.conclusions import in_words
    from bayes_sfa.io.export.footnotes import write_lines

    account = analyses.account_of(result)
    intervals = None if found.intervals is None else (args.intervals, found.intervals)
    report = account.report(found.sensitivity, args.dialect, found.elasticities, intervals=intervals)
    progress(args, "Writing the tables, the plot and the report...")
    writers = _writers(result, report, found)
    two_models = []  # a note, if the page describes another model than the other files do
    if account.refits is not None and account.is_rejected:
        make_page = partial(account.page, found.sensitivity, args.dialect, found.elasticities)
        writers[_PAGE] = lambda path: make_page().write(path)
        two_models.append(
            f"{_PAGE} describes {in_words(account.refits, [account.refits.preferred])}. Every other file describes the "
            "model that you specified, which the data reject."
        )
        analyses.print_section(("Two models", [*two_models]), args)
    else:
        _ = report.drawn  # draw the page's figures first, so that a failure of one is among the findings in every file
    for name, write in writers.items():
        part = f"the file {name}"
        account.ledger.attempt(part, partial(write, stage / name), writes=True)
        if part in account.ledger.failed:
            (stage / name).unlink(missing_ok=True)
    write_lines(stage / _FINDINGS, "every file in this folder", [*two_models, *report.caveats()])


def _writers(result: Any, report: Report, found: analyses.Analyses) -> dict[str, Callable[[Path], object]]:
    """For each file's name, the function that writes it. The page is last, so that it shows any other's failure."""
    from bayes_sfa.report.plots.figures import overview

    def csv_of(make_table: Callable[[], pd.DataFrame]) -> Callable[[Path], object]:
        return lambda path: sfa.export_table(exports.for_csv(make_table(), result), path)

    account = analyses.account_of(result)
    specification = report.design.specification
    writers: dict[str, Callable[[Path], object]] = {}
    if specification.groups:
        writers[_GROUPS] = csv_of(lambda: exports.group_effects(result, report))
    if specification.groups or specification.panel:
        writers[_PRODUCERS] = csv_of(result.producer_efficiency)
    if found.productivity:
        writers[_PRODUCTIVITY] = csv_of(partial(found.productivity, by="producer"))
    if account.refits:
        writers[_ROBUSTNESS] = csv_of(account.refits.summary)
    writers["estimates.csv"] = csv_of(account.parameters)
    writers["efficiency.csv"] = csv_of(result.efficiency)
    writers[_PLOT] = lambda path: overview(account.fit, report.caveats(), path)
    for name in _TABLES:
        writers[name] = partial(exports.write_tables, report)
    for name in _JOURNAL:
        writers[name] = partial(exports.write_journal, result)
    writers[_PAGE] = report.write
    return writers
