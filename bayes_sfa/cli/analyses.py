"""Running a fit's optional analyses and printing their results, for the commands fit and report."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from bayes_sfa.cli.terminal import paragraphs, progress, say

if TYPE_CHECKING:
    import pandas as pd

    from bayes_sfa.analysis.priors.sensitivity import Sensitivity
    from bayes_sfa.report.account import Account
    from bayes_sfa.report.sections.section import Passage


class Analyses(NamedTuple):
    """The results of the optional analyses, which the report needs too."""

    intervals: pd.DataFrame | None
    elasticities: pd.DataFrame | None
    productivity: Callable[..., pd.DataFrame] | None
    sensitivity: Sensitivity | bool


def run_and_print(result: Any, args: argparse.Namespace) -> Analyses:
    """Print a new fit's sections, and run and print every analysis that the options ask for."""
    run_robustness(result, args)
    for section in account_of(result).terminal():
        print_section(section, args)
    intervals = _print_intervals(result, args)
    elasticities = print_elasticities(result, args)
    productivity = _print_productivity(result, elasticities, args)
    _print_breakdown(result, args)
    return Analyses(intervals, elasticities, productivity, check_priors(result, args))


def _print_breakdown(result: Any, args: argparse.Namespace) -> None:
    account = account_of(result)
    if account.wants_breakdown(args.sensitivity):
        progress(args, "Looking for the breakdown point...")
        account.run_breakdown(args.sensitivity)
    if account.known_breakdown is not None:
        print_section(("Breakdown", [account.known_breakdown.sentence()]), args)


def _print_intervals(result: Any, args: argparse.Namespace) -> pd.DataFrame | None:
    if not args.intervals:
        return None
    workers = {"n_jobs": args.jobs, "scheduler": args.scheduler, "progressbar": not args.quiet}
    invert = partial(result.intervals, args.intervals, **workers)
    table = account_of(result).ledger.attempt(f"the {args.intervals} intervals", invert)
    if table is not None:
        table.attrs = {}  # its notes are findings, which are printed at the end
        print_section((f"{args.intervals.capitalize()} intervals", [table]), args)
    return table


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


def _print_productivity(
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
    run = None
    if args.sensitivity and result.method == "nuts":
        progress(args, "Checking sensitivity to the priors...")
        run = partial(result.prior_sensitivity, n_jobs=args.jobs, scheduler=args.scheduler, progressbar=not args.quiet)
    analysis = account_of(result).examine(run)
    if analysis is None:
        return False
    print_section(("Prior sensitivity", [analysis.verdict]), args)
    return analysis
