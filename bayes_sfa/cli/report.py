"""``bayes-sfa report``: the HTML report, the tables or the scores of a saved fit."""

import argparse
from pathlib import Path

import bayes_sfa as sfa
from bayes_sfa.cli import analyses, exports, options, outputs
from bayes_sfa.cli.fit import SAVED
from bayes_sfa.cli.terminal import say
from bayes_sfa.errors import Error

_PAGES = (".html", ".htm")
_TABLES = (".xlsx", *exports.FOR_READERS)
_SCORES = ".dta"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    parser.add_argument("file", type=Path, metavar="FIT", help=f"a saved fit, or the folder that holds {SAVED}")
    parser.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help="a .html report, tables as .docx, .tex, .md or .xlsx, the scores as .dta, or a folder (report.html "
        "beside the fit)",
    )
    parser.add_argument("--journal", action="store_true", help="of the tables, only the estimates, set as in a journal")
    options.add_reporting(parser)


def run(args: argparse.Namespace) -> int:
    """Load the fit, and write what the suffix of --out asks for."""
    source = args.file.expanduser()
    if source.is_dir():
        source /= SAVED
    target = (args.out or source.parent).expanduser()
    if target.is_dir() or not target.suffix:
        target /= "report.html"
    suffix = target.suffix.lower()
    if suffix not in (*_PAGES, *_TABLES, _SCORES):
        raise Error(f"Cannot tell what {target.name} should hold. End the name in .html, {', '.join(_TABLES)} or .dta.")
    if args.journal and suffix not in _TABLES:
        raise Error(f"--journal writes a table. Name its file with --out, ending in one of {', '.join(_TABLES)}.")

    from bayes_sfa.parallel import check_workers

    check_workers(args.jobs, args.scheduler)
    result = sfa.load(source)
    options.check_robustness(args, isinstance(result, sfa.Posterior))
    outputs.claim([target], args.overwrite)
    account = analyses.account_of(result)
    is_page = suffix in _PAGES
    with outputs.staging(target.parent) as stage:
        if is_page or args.robustness:
            analyses.run_robustness(result, args)
        sensitivity = analyses.check_priors(result, args) if is_page else False
        build = account.page if is_page else account.report
        report = build(sensitivity, args.dialect, analyses.print_elasticities(result, args))
        if is_page:
            report.write(stage / target.name)
        elif suffix == _SCORES:
            exports.write_scores(result, report, stage / target.name)
        elif args.journal:
            exports.write_journal(result, stage / target.name)
        else:
            exports.write_tables(report, stage / target.name)
    analyses.print_section(account.robustness(), args)
    title, caveats = account.closing()
    analyses.print_section((title, [*account.headline(), *caveats]), args)
    say(f"Wrote {target}.")
    return 0
