"""Which terms of the treatment equation, and of the input equations, are excluded instruments.

A term is one if it passes two tests. It reads a column that the outcome's equations neither read nor determine, so
``land`` is no instrument beside ``log(land)``. And it is not a linear combination of those equations' terms.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_sfa.design.data.columns import is_numeric
from bayes_sfa.design.data.matrices import Matrices
from bayes_sfa.design.equations import CHOICE
from bayes_sfa.design.generated.search import find_relations
from bayes_sfa.design.recipe import Design
from bayes_sfa.numerics.linear import triangular_factor
from bayes_sfa.numerics.types import Floats

#: A term is collinear when the others leave less than this share of its spread. Stata's floats have seven digits.
COLLINEAR = 1e-6
#: A text column with more levels than this is not examined for being a classification of another column.
_MOST_CLASSES = 12


def with_instruments(design: Design) -> Design:
    """The design with the excluded instruments of its treatment and of each chosen input."""
    design = replace(design, instruments=_excluded_terms(design, "gamma"))
    if not design.recipe.inputs:
        return design
    excluded, data = _excluded_terms(design, "pi"), design.matrices.counted().every_row
    inputs = []
    for chosen, values, span in zip(design.recipe.inputs, data.inputs, data.input_terms, strict=True):
        own_terms = data.terms[span]
        residual_sd = abs(triangular_factor(own_terms, values[None])[-1, -1]) / np.sqrt(len(values))
        inputs.append(
            replace(
                chosen,
                instruments=tuple(term for term in design.terms["pi"][chosen.terms] if term in excluded),
                in_probit=_are_in_probit(data, np.vstack([own_terms, values])),
                spread=float(residual_sd) or 1.0,
            )
        )
    return replace(design, recipe=replace(design.recipe, inputs=tuple(inputs)))


def _are_in_probit(data: Matrices, series: Floats) -> bool:
    """Whether the probit's terms span all these series, in the rows that it uses."""
    first = data.units.first
    return bool((_unexplained_shares([data.selection[:, first]], series[:, first]) <= COLLINEAR).all())


def _excluded_terms(design: Design, block: str) -> tuple[str, ...]:
    included = _included_columns(design, block)
    columns_of = design.term_columns[block]
    candidates = [term for term, columns in columns_of.items() if not included.issuperset(columns)]
    if not candidates:
        return ()
    outcome_terms = [design.matrices.matrix(name) for name in design.outcome_blocks]
    unexplained = dict(zip(columns_of, _unexplained_shares(outcome_terms, design.matrices.matrix(block)), strict=True))
    return tuple(term for term in candidates if unexplained[term] > COLLINEAR)


def _included_columns(design: Design, block: str) -> set[str]:
    """The treatment, the columns that the outcome's equations read, and those of a block that follow from them."""
    regressors = design.recipe.columns(*design.outcome_blocks)
    from_treatment = {*design.recipe.responses(CHOICE), *(relation.column for relation in design.generated)}
    sources = [name for name in regressors if name not in from_treatment]
    sources += [name for name in design.outcome_columns if name not in sources]
    included = {*regressors, *design.outcome_columns, *from_treatment}
    included.update(chosen.column for chosen in design.recipe.inputs)
    others = [name for name in design.recipe.columns(block) if name not in included]
    return included | _functions_of(design, others, sources)


def _functions_of(design: Design, names: list[str], sources: list[str]) -> set[str]:
    """Those of the named columns that are functions of the `sources`.

    A text column, such as classes of size, counts if the dummy of each of its levels does.
    """
    evaluator = design.evaluator([*names, *sources])
    columns = evaluator.rows.columns
    parts_of = {}
    for name in names:
        if is_numeric(columns[name]):
            parts_of[name] = [name]
            continue
        codes, levels = pd.factorize(columns[name])
        if len(levels) <= _MOST_CLASSES:
            dummies = {f"{name}\0{code}": pd.Series(codes == code) for code in range(len(levels))}
            columns.update(dummies)
            parts_of[name] = list(dummies)
    every_part = [part for parts in parts_of.values() for part in parts]
    relations = find_relations(evaluator, design.recipe.codings.values(), every_part, sources)
    explained = {relation.column for relation in relations}
    return {name for name, parts in parts_of.items() if explained.issuperset(parts)}


def _unexplained_shares(terms: list[Floats], series: Floats) -> Floats:
    """For each series, the share of its spread that the terms leave unexplained."""
    constant = np.ones((1, series.shape[1]))
    # Without the constant's row and column, the triangular factor describes the terms about their means.
    factor = triangular_factor(constant, *terms, series)[1:, 1:]
    factor[:, -len(series) :] *= np.ptp(series, axis=1) > 0  # a constant has no spread, only rounding
    factor /= np.maximum(np.linalg.norm(factor, axis=0), np.finfo(float).tiny)
    regressors, candidates = np.hsplit(factor, [-len(series)])
    fitted = regressors @ np.linalg.lstsq(regressors, candidates, rcond=1e-10)[0]
    return np.linalg.norm(candidates - fitted, axis=0)
