"""What the commands fit and report share: running a fit's optional analyses, and printing their results."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from bayes_sfa.cli.terminal import paragraphs, progress, say
from bayes_sfa.errors import Error

if TYPE_CHECKING:
    import pandas as pd

    from bayes_sfa.analysis.priors.sensitivity import Sensitivity
    from bayes_sfa.report.account import Account, Passage


def add_robustness(parser: argparse.ArgumentParser) -> None:
    """Declare --robustness and --no-robustness."""
    parser.add_argument(
        "--robustness",
        action=argparse.BooleanOptionalAction,
        help="refit a posterior under other assumptions, and lead with what survives (on up to 5,000 rows)",
    )


def check_robustness(args: argparse.Namespace, is_posterior: bool) -> None:
    """Refuse a request that the fit cannot meet."""
    if args.robustness and not is_posterior:
        raise Error("--robustness compares posteriors, and needs a fit by --method nuts.")


def run_robustness(result: Any, args: argparse.Namespace) -> None:
    """Run the robustness check as the options ask."""
    bar = None if args.quiet else "Refitting under other assumptions"
    account_of(result).run_robustness(args.robustness, n_jobs=args.jobs, scheduler=args.scheduler, progress=bar)


def account_of(result: Any) -> Account:
    """A fit's `Account`, which has its findings and its printed sections. The import is late, to keep --help quick."""
    from bayes_sfa.results import questions

    return questions.account_of(result)


def print_section(section: Passage, args: argparse.Namespace) -> None:
    """Print a heading, and its sentences and tables."""
    from bayes_sfa.display import spelt_out

    title, parts = section
    say(paragraphs(title, *spelt_out(parts, args.dialect)))


def print_elasticities(result: Any, args: argparse.Namespace) -> pd.DataFrame | None:
    """Print and return the elasticities, if the options name the inputs or the outputs."""
    if not (args.inputs or args.outputs):
        return None
    ask = partial(result.elasticities, args.inputs, outputs=args.outputs, logged=args.logged)
    table = account_of(result).ledger.attempt("the returns to scale", ask)
    if table is not None:
        print_section(("Elasticities of the frontier", [table]), args)
    return table


def print_productivity(
    result: Any, elasticities: pd.DataFrame | None, args: argparse.Namespace
) -> Callable[..., pd.DataFrame] | None:
    """Print a panel's growth in productivity, if these elasticities gave returns to scale. Return what computes it."""
    from bayes_sfa.report.sections.productivity import TITLE, has_changes, quantities_of

    account, quantities = account_of(result), quantities_of(elasticities)
    if quantities is None or not has_changes(account.design):
        return None
    ask = partial(result.productivity, **quantities)
    table = account.ledger.attempt("the growth of productivity", ask)
    if table is None:
        return None
    print_section((TITLE, [table]), args)
    return ask


def check_priors(result: Any, args: argparse.Namespace) -> Sensitivity | bool:
    """Run a posterior's leave-one-out check and its prior sensitivity. Print and return the latter, or False."""
    from bayes_sfa.results.questions import prior_check_of

    run = None
    check = prior_check_of(result)
    if args.sensitivity and check:
        progress(args, "Checking sensitivity to the priors...")
        run = partial(check, n_jobs=args.jobs, scheduler=args.scheduler, progressbar=not args.quiet)
    analysis = account_of(result).examine(run)
    if analysis is None:
        return False
    print_section(("Prior sensitivity", [analysis.verdict]), args)
    return analysis
