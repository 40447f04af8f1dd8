"""Which terms of the treatment equation are excluded instruments.

A term is one if it passes two tests. It reads a column that the outcome's equations neither read nor determine, so
``land`` is no instrument beside ``log(land)``. And it is not a linear combination of those equations' terms.
"""

import numpy as np
import pandas as pd

from bayes_sfa.design.data.columns import is_numeric
from bayes_sfa.design.generated.search import find_relations
from bayes_sfa.design.recipe import Design
from bayes_sfa.numerics.linear import triangular_factor
from bayes_sfa.numerics.types import Floats

#: A term is collinear when the others leave less than this share of its spread. Stata's floats have seven digits.
COLLINEAR = 1e-6
#: A text column with more levels than this is not examined for being a classification of another column.
_MOST_CLASSES = 12


def find_instruments(design: Design) -> tuple[str, ...]:
    """The names of the excluded instruments, among the treatment equation's terms."""
    included = _included_columns(design)
    columns_of = design.term_columns["gamma"]
    candidates = [term for term, columns in columns_of.items() if not included.issuperset(columns)]
    if not candidates:
        return ()
    unexplained = dict(zip(columns_of, _unexplained_shares(design), strict=True))
    return tuple(term for term in candidates if unexplained[term] > COLLINEAR)


def _included_columns(design: Design) -> set[str]:
    """The columns that the outcome's equations read, and those of the treatment equation that follow from them."""
    regressors = design.recipe.columns(*design.outcome_blocks)
    from_treatment = {design.treatment_name, *(relation.column for relation in design.generated)}
    sources = [name for name in regressors if name not in from_treatment]
    sources += [name for name in design.outcome_columns if name not in sources]
    included = {*regressors, *design.outcome_columns}
    others = [name for name in design.recipe.columns("gamma") if name not in included]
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


def _unexplained_shares(design: Design) -> Floats:
    """For each term of the treatment equation, the share of its spread that the outcome's terms leave unexplained."""
    selection = design.matrices.selection
    outcome_terms = [design.matrices.matrix(block) for block in design.outcome_blocks]
    constant = np.ones((1, selection.shape[1]))
    # Without the constant's row and column, the triangular factor describes the terms about their means.
    factor = triangular_factor(constant, *outcome_terms, selection)[1:, 1:]
    factor /= np.maximum(np.linalg.norm(factor, axis=0), np.finfo(float).tiny)
    regressors, candidates = np.hsplit(factor, [-len(selection)])
    fitted = regressors @ np.linalg.lstsq(regressors, candidates, rcond=1e-10)[0]
    return np.linalg.norm(candidates - fitted, axis=0)
