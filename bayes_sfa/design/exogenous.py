"""Picking out a model's terms by the columns that they read, for the linear regressions that need exogenous ones."""

from collections.abc import Collection

from bayes_sfa.design.generated.relations import sources
from bayes_sfa.design.recipe import Design
from bayes_sfa.numerics.types import Floats

Terms = dict[str, Floats]


def terms_without(design: Design, columns: Collection[str], *blocks: str) -> Terms:
    """The terms of some blocks that read none of these columns, nor any that was computed from them."""
    relations = [*design.generated, *design.following_inputs]
    terms = {}
    for block in blocks:
        for (term, read), values in zip(design.term_columns[block].items(), design.matrices.matrix(block), strict=True):
            if set(columns).isdisjoint(sources(read, relations)):
                terms[term] = values
    return terms


def treatment_instruments(design: Design) -> Terms:
    """The probit's excluded terms."""
    terms = dict(zip(design.terms["gamma"], design.matrices.selection, strict=True))
    return {term: terms[term] for term in design.instruments}


def instrumented_inputs(design: Design) -> Terms:
    """The left sides of the input equations that have instruments, by their chosen columns."""
    pairs = zip(design.recipe.inputs, design.matrices.inputs, strict=True)
    return {chosen.column: values for chosen, values in pairs if chosen.instruments}
