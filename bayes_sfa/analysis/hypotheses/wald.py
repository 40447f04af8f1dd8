"""Wald tests of linear restrictions on the parameters, which use the fit's own covariance."""

import numpy as np

from bayes_sfa.analysis.hypotheses.common import (
    LEVEL,
    Conclusions,
    HypothesisTest,
    Terms,
    as_names,
    chi_square_test,
    f_test,
    named_terms,
    terms_holding,
)
from bayes_sfa.analysis.hypotheses.restrictions import parse_restrictions
from bayes_sfa.analysis.intervals import wald_table
from bayes_sfa.analysis.technology.inputs import Technology
from bayes_sfa.design.equations import BLOCKS
from bayes_sfa.design.recipe import Design
from bayes_sfa.errors import Error, check_choice
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.linear.wald import wald_statistic
from bayes_sfa.messages import Call, Message, Option
from bayes_sfa.numerics.types import Floats, Mask
from bayes_sfa.text import joined, listing

#: The values at which there are no outliers. At either, the other parameter is not identified.
_NO_OUTLIERS = {"outlier_share": 0.0, "outlier_scale": 1.0}
_MOST_NAMED = 8


def linear(fit: Point, restrictions: Terms = None) -> HypothesisTest:
    """Test that some linear equations in the parameters hold."""
    matrix, values = parse_restrictions(restrictions, list(fit.layout.index[fit.layout.free]))
    conclusions = Conclusions("the data contradict the restriction", "the data are compatible with the restriction")
    return wald_test(fit, f"Wald test of {'; '.join(as_names(restrictions))}", matrix, values, conclusions, [])


def joint(fit: Point, block: str | None = None, terms: Terms = None) -> HypothesisTest:
    """Test that a block's coefficients are all zero, apart from its intercept, or all those that hold some terms."""
    layout = fit.layout
    if block is None and terms is None:
        raise Error(
            "Name what to test, as in ", Option("block", "inefficiency"), " or ", Option("terms", "district"), "."
        )
    blocks = _named_blocks(fit.design, block)
    tested = np.zeros(layout.size, dtype=bool)
    if terms is None:
        for name in blocks:
            tested[layout.blocks[name]] = np.ptp(fit.design.matrices.matrix(name), axis=1) > 0
        if not tested.any():
            raise Error(Option("block", block), " has only an intercept, so there is nothing to test. Add a term.")
    else:
        for name, marked in terms_holding(fit.design, blocks, terms).items():
            tested[layout.blocks[name]] = marked
    labels = layout.index[tested & layout.free]
    subject = [] if terms is None else [f"of {joined(map(str, as_names(terms)))}"]
    subject += [] if block is None else [f"in {block}"]
    conclusions = Conclusions("they are not all zero", "the data are compatible with their all being zero")
    remark = f"The coefficients are {listing(labels, _MOST_NAMED, write=str, last=' and ', more=' and {} more')}."
    matrix = np.eye(layout.size)[tested & layout.free][:, layout.free]
    title = f"Joint Wald test of the coefficients {' '.join(subject)}"
    return wald_test(fit, title, matrix, np.zeros(len(matrix)), conclusions, [remark])


def _named_blocks(design: Design, wanted: str | None) -> list[str]:
    """The blocks with this name, or whose formula this argument holds, as every class's frontier does. None is all."""
    names = {block: [block, BLOCKS[block].argument] for block, terms in design.terms.items() if terms}
    for own in names.values():
        if "formula" in own:
            own.append("frontier")
    if wanted is not None:
        check_choice("block", wanted, dict.fromkeys(name for own in names.values() for name in own))
    return [block for block, own in names.items() if wanted is None or wanted in own]


def constant_returns(fit: Point, terms: Terms = None) -> HypothesisTest:
    """Test that the elasticities in the named terms sum to one."""
    design = fit.design
    if terms is None:
        role = "outputs" if design.is_cost else "inputs"
        raise Error(
            f"Name the frontier's logged {role} with ", Option("terms"), f", from: {', '.join(design.terms['beta'])}."
        )
    technology = Technology(design)
    weights, remarks = technology.scale_weights(_frontier_terms(design, terms))
    matrix = np.zeros((len(fit.layout.frontiers), fit.layout.free.sum()))
    for row, frontier in zip(matrix, fit.layout.frontiers, strict=True):
        row[frontier] = weights
    totals = matrix @ fit.optimum.theta[fit.layout.free]
    target = technology.scale.sign  # -1 where the outcome is minus a log, as in a distance function

    summed = (
        "The coefficients sum" if np.isin(weights, (0, 1)).all() else "Averaged over the rows, the elasticities sum"
    )
    remark = f"{summed} to {joined(f'{total:.3f}' for total in totals)}"
    remark += "." if len(totals) == 1 else ", class by class."
    if target < 0:
        remark += " Under constant returns they sum to -1."
    directions = {"increasing" if (target * total > 1) == technology.gives_output else "decreasing" for total in totals}
    direction = directions.pop() if len(totals) == 1 else "not constant in every class"
    conclusions = Conclusions(
        f"returns to scale are {direction}", "the data are compatible with constant returns to scale"
    )
    title = "Wald test of constant returns to scale"
    return wald_test(fit, title, matrix, np.full(len(totals), target), conclusions, [remark, *remarks])


def _frontier_terms(design: Design, wanted: Terms) -> Mask:
    """Mark the named terms. A column's name stands for the terms that read it alone, and so for no interaction."""
    columns_of = design.term_columns["beta"]
    names: list[str] = []
    for name in as_names(wanted):
        own_terms = [term for term, columns in columns_of.items() if tuple(columns) == (name,)]
        names += own_terms if own_terms and name not in columns_of else [name]
    return named_terms(design, "beta", names, by_column=False)


def wald_test(
    fit: Point, title: str, matrix: Floats, values: Floats, conclusions: Conclusions, remarks: list[str]
) -> HypothesisTest:
    """Test that ``matrix @ theta = values``, where theta has the estimated parameters."""
    free = fit.layout.free
    labels, involved = fit.layout.index[free], matrix.any(axis=0)
    without_error = labels[involved & np.isnan(fit.errors[free])]
    if len(without_error):
        note = wald_table(fit, 1 - LEVEL)["note"][without_error[0]]
        raise Error(f"A Wald test cannot involve {without_error[0]} ({note}). Use ", Call("intervals"), " instead.")
    for row, value in zip(matrix, values, strict=True):
        if np.count_nonzero(row) == 1:
            _refuse_boundary(fit, labels[row != 0][0], value / row.sum())
    root = matrix[:, involved] @ fit.root[free][involved]
    gaps = matrix @ fit.optimum.theta[free] - values
    if fit.problems:
        remarks = [*remarks, "The fit has serious findings, so take the p-value as a rough guide."]
    if fit.leverage is not None:
        return f_test(title, fit.leverage.test(gaps, root, matrix @ fit.gradients[free]), conclusions, remarks)
    return chi_square_test(title, wald_statistic(gaps, root), (len(matrix),), conclusions, remarks)


def _refuse_boundary(fit: Point, label: str, value: float) -> None:
    """Refuse a null that puts one parameter where the Wald statistic is not chi-square."""
    if _NO_OUTLIERS.get(label) == value:
        raise Error(
            "Without outliers their share or their scale is not identified, so a Wald test fails. Compare the fit "
            "with one under ",
            Option("tails", "normal"),
            ".",
        )
    if value == 0 and fit.layout.lower[fit.layout.labels.index(label)] == 0:
        tests = Message(Call("test", "rho_u"), " or ", Call("test", "inefficiency"))
        remedy = tests if label in ("sigma_u", "sigma_v", "rho_u") else Call("intervals")
        raise Error(f"Zero is the boundary of {label}, where Wald tests fail. Use ", remedy, ".")
