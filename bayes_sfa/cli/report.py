"""``bayes-sfa report``: the HTML report, the tables or the scores of a saved fit."""

import argparse
from pathlib import Path

import bayes_sfa as sfa
from bayes_sfa.cli import documents, options, outputs, telling
from bayes_sfa.cli.fit import SAVED
from bayes_sfa.cli.terminal import say
from bayes_sfa.errors import Error

_PAGES, _TABLES, _SCORES = (".html", ".htm"), (".xlsx", *documents.FOR_READERS), ".dta"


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
    telling.add_robustness(parser)


def run(args: argparse.Namespace) -> int:
    """Load the fit, and write what the suffix of --out asks for."""
    source = args.file.expanduser()
    source = source / SAVED if source.is_dir() else source
    target = (args.out or source.parent).expanduser()
    target = target / "report.html" if target.is_dir() or not target.suffix else target
    if (suffix := target.suffix.lower()) not in (*_PAGES, *_TABLES, _SCORES):
        raise Error(f"Cannot tell what {target.name} should hold. End the name in .html, {', '.join(_TABLES)} or .dta.")
    if args.journal and suffix not in _TABLES:
        raise Error(f"--journal writes a table. Name its file with --out, ending in one of {', '.join(_TABLES)}.")

    from bayes_sfa.parallel import check_workers

    check_workers(args.jobs, args.scheduler)
    result = sfa.load(source)
    telling.check_robustness(args, isinstance(result, sfa.Posterior))
    outputs.claim([target], args.overwrite)
    account, is_page = telling.account(result, args), suffix in _PAGES
    with outputs.staging(target.parent) as stage:
        if is_page or args.robustness:
            telling.challenge(result, args)
        report = account.report(
            is_page and telling.examine(result, args), args.dialect, telling.elasticities(result, args)
        )
        if is_page:
            report.write(stage / target.name)
        elif suffix == _SCORES:
            documents.write_scores(result, report, stage / target.name)
        elif args.journal:
            documents.write_journal(result, report, stage / target.name)
        else:
            documents.write_tables(report, stage / target.name)
    telling.tell(account.robustness(), args)
    title, caveats = account.closing()
    telling.tell((title, [*account.headline(), *caveats]), args)
    say(f"Wrote {target}.")
    return 0
