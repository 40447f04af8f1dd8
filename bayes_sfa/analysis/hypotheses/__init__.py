"""The tests behind `Estimate.test`, each with its verdict in words."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from bayes_sfa.analysis.hypotheses.common import HypothesisTest
from bayes_sfa.analysis.hypotheses.no_inefficiency import inefficiency
from bayes_sfa.analysis.hypotheses.selection import correlation, exogeneity, instruments, normality
from bayes_sfa.analysis.hypotheses.wald import constant_returns, linear
from bayes_sfa.errors import Error, check_choice, suggestion
from bayes_sfa.inference.mle.point import Point

__all__ = ["HypothesisTest", "run_test"]

_TESTS: dict[str, Callable[..., HypothesisTest]] = {
    "rho_u": partial(correlation, "rho_u"),
    "rho_v": partial(correlation, "rho_v"),
    "exogeneity": exogeneity,
    "inefficiency": inefficiency,
    "linear": linear,
    "constant_returns": constant_returns,
    "instruments": instruments,
    "normality": normality,
}


def run_test(fit: Point, name: str, options: Mapping[str, Any]) -> HypothesisTest:
    """Check a test's name and options, and run it."""
    check_choice("name", name, _TESTS)
    known = list(inspect.signature(_TESTS[name]).parameters)[1:]
    for option in options.keys() - known:
        takes = f"It takes {', '.join(known)}." if known else "It takes none."
        raise Error(f"The test {name!r} has no option {option!r}. {takes}{suggestion(option, known)}")
    if name not in ("instruments", "normality"):
        fit.require_likelihood(f"The test {name!r}")
    return _TESTS[name](fit, **options)
