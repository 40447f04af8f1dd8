"""A model as data for the compiled likelihood, which is therefore compiled only once."""

from functools import partial
from typing import NamedTuple

from bayes_sfa.numerics.arithmetic import dot
from bayes_sfa.numerics.jit import uncounted
from bayes_sfa.numerics.types import Codes, Floats


class Program(NamedTuple):
    """The sampler passes it as raw memory. Rows without an outcome come last."""

    outcome: Floats
    treated: Floats
    weights: Floats
    # The place in a state of each random intercept that each row adds, with shape (intercepts, rows).
    frontier_intercepts: Codes
    index_intercepts: Codes
    # The arguments of a panel that come from its data alone, from "first" on, with shape (arguments, rows).
    marks: Floats | None
    terms: Floats
    predictors: Floats  # from `predictors.tabulate`
    plan: Floats  # the law's `Plan`
    mixture: Floats  # the law's `mixture_table`
    inputs: Floats  # the chosen inputs, with shape (inputs, rows)
    input_equations: Floats | None  # from `InputEquations.table`
    sign: float
    offset: float  # of the index
    arguments: float  # how many the law has
    with_outcome: float  # how many rows have one


@partial(uncounted, forceinline=True)
def collect(out: Floats, place: int, partials: Floats, slopes: Floats, start: int) -> None:
    """Add each row's partial times its slope to one parameter's gradient, or to that row's own score."""
    if out.shape[1] == 1:
        out[place, 0] += dot(partials, slopes)
    else:
        for i in range(len(partials)):
            out[place, start + i] += partials[i] * slopes[i]
