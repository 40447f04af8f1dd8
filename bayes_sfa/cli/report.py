"""``bayes-sfa report``: the HTML report or the tables of a saved fit."""

import argparse
from pathlib import Path

import bayes_sfa as sfa
from bayes_sfa.cli import options, outputs, telling
from bayes_sfa.cli.fit import SAVED
from bayes_sfa.cli.terminal import say
from bayes_sfa.errors import Error

_PAGES, _TABLES = (".html", ".htm"), (".xlsx", ".tex", ".md")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    parser.add_argument("file", type=Path, metavar="FIT", help=f"a saved fit, or the folder that holds {SAVED}")
    parser.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help="a .html report, tables as .xlsx, .tex or .md, or a folder (report.html beside the fit)",
    )
    options.add_reporting(parser)
    telling.add_robustness(parser)


def run(args: argparse.Namespace) -> int:
    """Load the fit, and write what the suffix of --out asks for."""
    source = args.file.expanduser()
    source = source / SAVED if source.is_dir() else source
    target = (args.out or source.parent).expanduser()
    target = target / "report.html" if target.is_dir() or not target.suffix else target
    if target.suffix.lower() not in _PAGES + _TABLES:
        raise Error(f"Cannot tell what {target.name} should hold. End the name in .html, {', '.join(_TABLES)}.")

    from bayes_sfa.parallel import check_workers

    check_workers(args.jobs, args.scheduler)
    result = sfa.load(source)
    telling.check_robustness(args, isinstance(result, sfa.Posterior))
    outputs.claim([target], args.overwrite)
    account, is_page = telling.account(result, args), target.suffix.lower() in _PAGES
    with outputs.staging(target.parent) as stage:
        if is_page or args.robustness:
            telling.challenge(result, args)
        report = account.report(
            is_page and telling.examine(result, args), args.dialect, telling.elasticities(result, args)
        )
        if is_page:
            report.write(stage / target.name)
        else:
            sfa.export_table(report.tables(), stage / target.name)
    telling.tell(account.robustness(), args)
    title, caveats = account.closing()
    telling.tell((title, [*account.headline(), *caveats]), args)
    say(f"Wrote {target}.")
    return 0
