"""Whether one maximum likelihood fit is nested in another, and what it restricts.

Blocks of coefficients are matched by the span of their terms, since a translog's centred logs have other labels than a
Cobb-Douglas's. The smaller fit is then written as a point of the larger model, which must give its log-likelihood. That
last check covers any parameter or assumption that this module does not know.
"""

from typing import NamedTuple

import numpy as np

from bayes_sfa.analysis.comparison.comparability import TOLERANCE, why_not_nested, why_other_data
from bayes_sfa.design.equations import BLOCKS
from bayes_sfa.errors import Error
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.linear.least_squares import combinations_of
from bayes_sfa.model.parameters import Layout
from bayes_sfa.numerics.types import Codes, Floats
from bayes_sfa.text import joined, listing


class Restrictions(NamedTuple):
    """What a smaller model holds fixed in a larger one."""

    #: The number of restrictions on each block that has any, and the larger model's places of the scalars held.
    blocks: dict[str, int]
    scalars: list[int]

    @property
    def total(self) -> int:
        """Their number."""
        return sum(self.blocks.values()) + len(self.scalars)


def restrictions_between(small: Point, large: Point) -> Restrictions:
    """What `small` restricts in `large`. Raises `Error` unless it is a special case of it, on the same data."""
    if reason := why_other_data(small, large):
        raise Error(
            f"The two likelihoods are not of the same data: {reason}. Fit both models to the same rows, with the same "
            "left side and the same treatment. Missing values may have cost one of them some rows."
        )
    if small.design.specification.kind != large.design.specification.kind:
        raise _not_nested("one is a production frontier, and the other a cost frontier")
    if reason := why_not_nested(small, large):
        raise _not_nested(reason)
    own, layout = small.layout, large.layout
    if own.free.sum() >= layout.free.sum():
        raise Error(
            f"The first fit has {own.free.sum()} parameters and the second {layout.free.sum()}, so the first is no "
            "restriction of the second. Give the smaller model first. Compare models that do not nest by their aic."
        )
    if extra := [name for name in own.variables if name not in layout.variables]:
        raise _not_nested(f"only the smaller one estimates {joined(extra)}")
    _refuse_new_mixture(small, large)

    if not abs(large.model.arrays.loglik(_embedded(small, large)) - small.optimum.loglik) < TOLERANCE:
        raise _not_nested("the larger one, at the estimates of the smaller, does not give its log-likelihood")
    counts = {
        name: int(layout.free[block].sum() - own.free[own.blocks.get(name, slice(0))].sum())
        for name, block in layout.blocks.items()
    }
    held = [place for name, place in layout.scalars.items() if layout.free[place] and name not in own.variables]
    return Restrictions({name: count for name, count in counts.items() if count}, held)


def _not_nested(reason: str) -> Error:
    return Error(f"The models are not nested: {reason}. Compare them by their aic or bic.")


def _refuse_new_mixture(small: Point, large: Point) -> None:
    """A component with no weight has no identified parameters, and one that equals another has no identified weight."""
    known = [mixture.arguments for mixture in small.model.arrays.law.mixtures]
    for mixture in large.model.arrays.law.mixtures:
        if mixture.arguments not in known:
            names = [parameter.name for parameter in mixture.parameters]
            new = [name for name in names if name in large.layout.variables and name not in small.layout.variables]
            raise unidentified(new)


def unidentified(names: list[str]) -> Error:
    """The refusal of a null hypothesis under which some parameters have no meaning."""
    return Error(
        f"The smaller model leaves some of the tested parameters ({', '.join(names)}) unidentified, so the likelihood "
        "ratio follows no chi-square, nor a mixture of them. Compare the fits by their bic, or their posteriors by "
        "leave-one-out cross-validation.",
    )


def _embedded(small: Point, large: Point) -> Floats:
    """The smaller model's estimates as a ``theta`` of the larger."""
    own, layout, estimates = small.layout, large.layout, small.optimum.theta
    rows = _matching_rows(small, large)
    if not np.array_equal(small.design.matrices.treated[rows], large.design.matrices.treated):
        raise Error("The two fits do not count the same rows as treated. Code the treatment in the same way in both.")
    theta = layout.null.copy()
    for name, place in layout.scalars.items():
        entry = layout.entries[place]
        if name in own.variables:
            theta[place] = estimates[own.scalars[name]]
        elif entry.treated_only:  # with one regime, the treated have everyone's value
            theta[place] = theta[layout.scalars[entry.argument]]

    for name, block in own.blocks.items():
        if block.start == block.stop:
            continue
        terms, others = small.design.matrices.matrix(name)[:, rows], large.design.matrices.matrix(name)
        labels, places = own.labels[block], layout.index[layout.blocks[name]]
        same = places.get_indexer(labels)
        if (same >= 0).all() and np.array_equal(terms, others[same]):
            theta[layout.blocks[name].start + same] = estimates[block]
            continue
        has_scale = BLOCKS[name].scale is not None  # which is the block's intercept
        basis = np.vstack([others, np.ones(others.shape[1])]) if has_scale else others
        combinations, in_span = combinations_of(basis, terms)
        if not in_span.all():
            missing = listing(np.array(labels)[~in_span], write=str)
            raise _not_nested(f"no combination of the larger one's terms gives that of {missing}")
        coefficients = combinations @ estimates[block]
        theta[layout.blocks[name]] = coefficients[: len(others)]
        if has_scale:
            theta[_scales_of(layout, name)] *= np.exp(coefficients[-1])
    return theta


def _scales_of(layout: Layout, block: str) -> list[int]:
    """The places of the scales that a block multiplies, in every class and regime."""
    argument = layout.parameters[block].argument
    originals = {place: layout.entries[place].like or name for name, place in layout.scalars.items()}
    return [place for place, name in originals.items() if layout.parameters[name].argument == argument]


def _matching_rows(small: Point, large: Point) -> Codes:
    """For each of the larger fit's rows, its position in the smaller."""
    first, second = small.design, large.design
    candidates = [np.arange(len(first.index))]
    if first.index.is_unique:
        candidates.append(first.index.get_indexer(second.index))
    for rows in candidates:
        if np.allclose(first.matrices.outcome[rows], second.matrices.outcome, rtol=1e-9, atol=1e-12):
            return rows
    raise Error("The two fits have their rows in different orders, under labels that do not match. Sort them alike.")
