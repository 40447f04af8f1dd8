"""Printing a fit's account in the words of the command line."""

from __future__ import annotations

import argparse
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


def challenge(result: Any, args: argparse.Namespace) -> None:
    """Run the robustness check as the options ask."""
    bar = None if args.quiet else "Refitting under other assumptions"
    workers = {"n_jobs": args.jobs, "scheduler": args.scheduler, "progress": bar}
    account_of(result).challenge(args.robustness, "--robustness", **workers)


def account_of(result: Any) -> Account:
    """How a fit tells of itself. The import is late, so that a mistyped command is refused at once."""
    from bayes_sfa.results import questions

    return questions.account_of(result)


def account(result: Any, args: argparse.Namespace) -> Account:
    """A fit's account. The names and labels in its data are from now on safe from rewording."""
    from bayes_sfa.report.text.labels import labels_of

    found = account_of(result)
    design, labels = found.fit.design, labels_of(found.fit.design)
    args.dialect.protect([*design.data.columns, *(term for terms in design.terms.values() for term in terms)])
    args.dialect.protect([*labels.columns.values(), labels.outcome, *map(labels.parameter, found.fit.layout.labels)])
    return found


def tell(passage: Passage, args: argparse.Namespace) -> None:
    """Print a heading, and its sentences and tables."""
    from bayes_sfa.display import spelt_out

    title, parts = passage
    say(paragraphs(title, *(args.dialect(x) if isinstance(x, str) else x for x in spelt_out(parts))))


def elasticities(result: Any, args: argparse.Namespace) -> pd.DataFrame | None:
    """Print and return the elasticities, if the options name the inputs or the outputs."""
    if not (args.inputs or args.outputs):
        return None
    ask = partial(result.elasticities, args.inputs, outputs=args.outputs, logged=args.logged)
    if (table := account_of(result).ledger.attempt("the returns to scale", ask)) is not None:
        tell(("Elasticities of the frontier", [table]), args)
    return table


def examine(result: Any, args: argparse.Namespace) -> Sensitivity | bool:
    """Run a posterior's optional analyses, and return that of the priors, or False if there is none."""
    from bayes_sfa.analysis.priors.sensitivity import findings_of
    from bayes_sfa.results.questions import prior_check_of

    run = None
    if args.sensitivity and (check := prior_check_of(result)):
        progress(args, "Checking sensitivity to the priors...")
        run = partial(check, n_jobs=args.jobs, scheduler=args.scheduler, progressbar=not args.quiet)
    if (analysis := account_of(result).examine(run)) is None:
        return False
    verdict = "The verdict is among the caveats below." if findings_of(analysis) else analysis.verdict
    tell(("Prior sensitivity", [verdict]), args)
    return analysis
