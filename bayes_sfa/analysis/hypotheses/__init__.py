"""The tests behind a fit's `test` method, each with its verdict in words.

Tests of the treatment equation alone need only the design, so any fit can offer them. The others need a maximum of the
likelihood. A test is a function whose further arguments are its options; to add one, list it in a table below.
"""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from bayes_sfa.analysis.hypotheses.common import HypothesisTest
from bayes_sfa.analysis.hypotheses.first_stage import DESIGN_TESTS
from bayes_sfa.analysis.hypotheses.no_inefficiency import inefficiency
from bayes_sfa.analysis.hypotheses.selection import correlation, exogeneity
from bayes_sfa.analysis.hypotheses.wald import constant_returns, joint, linear
from bayes_sfa.design.recipe import Design
from bayes_sfa.errors import Error, check_choice, suggestion
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.messages import Call
from bayes_sfa.numerics.types import Codes

__all__ = ["DESIGN_TESTS", "HypothesisTest", "run_design_test", "run_test"]

#: Each takes the fit.
_LIKELIHOOD_TESTS: dict[str, Callable[..., HypothesisTest]] = {
    "rho_u": partial(correlation, "rho_u"),
    "rho_v": partial(correlation, "rho_v"),
    "exogeneity": exogeneity,
    "inefficiency": inefficiency,
    "linear": linear,
    "constant_returns": constant_returns,
    "joint": joint,
}


def run_test(fit: Point, name: str, options: Mapping[str, Any]) -> HypothesisTest:
    """Check a test's name and options, and run it on an estimate."""
    check_choice("name", name, [*_LIKELIHOOD_TESTS, *DESIGN_TESTS])
    if name in DESIGN_TESTS:
        return run_design_test(fit.design, name, options, fit.clusters)
    test = partial(_LIKELIHOOD_TESTS[name], fit)
    _check_options(name, test, options)
    fit.require_likelihood(f"The test {name!r}")
    return test(**options)


def run_design_test(
    design: Design, name: str, options: Mapping[str, Any], clusters: Codes | None = None
) -> HypothesisTest:
    """Run a test that needs no fit, and for any other say what it needs."""
    check_choice("name", name, [*_LIKELIHOOD_TESTS, *DESIGN_TESTS])
    if name not in DESIGN_TESTS:
        raise Error(
            f"The test {name!r} needs the maximum of the likelihood. Use ",
            Call("fit_mle"),
            ". A posterior answers the same question with its intervals, and for rho_u with ",
            Call("rho_u_zero"),
            ".",
        )
    test = partial(DESIGN_TESTS[name], design, clusters)
    _check_options(name, test, options)
    return test(**options)


def _check_options(name: str, test: Callable[..., HypothesisTest], options: Mapping[str, Any]) -> None:
    known = list(inspect.signature(test).parameters)
    for option in options:
        if option not in known:
            takes = ", ".join(known) if known else "none"
            raise Error(f"The test {name!r} has no option {option!r}. It takes {takes}.{suggestion(option, known)}")
