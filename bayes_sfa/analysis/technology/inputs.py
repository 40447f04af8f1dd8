"""The frontier as a technology: which columns hold logs, which side of it they are on, and its slopes in them.

Write G for the frontier less the outcome, and e for G's slope in the log of a quantity. Along the frontier G is 0, so
returns to scale are the sum of e over the inputs, divided by minus its sum over the outputs. An ordinary outcome is the
one output and has e = -1. In a distance function it shares its side with the columns that it divides.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd

from bayes_sfa.analysis.slopes import Mover, related
from bayes_sfa.checks.data.treatment import is_copy
from bayes_sfa.design.data.columns import is_numeric
from bayes_sfa.design.formula.parsing import quote
from bayes_sfa.design.generated.logarithms import LOG_LIKE, Quantities, outcome_scale, outcome_slopes
from bayes_sfa.design.generated.relations import Relation, sources
from bayes_sfa.design.recipe import Design
from bayes_sfa.errors import Error
from bayes_sfa.numerics.types import Floats, Mask


class Technology:
    """What the data and the formula show of a frontier's quantities, whatever its coefficients are."""

    def __init__(self, design: Design):
        self.design, self.quantities = design, Quantities(design)
        self.scale = outcome_scale(design, self.quantities)
        if not self.scale.natural:
            raise Error(
                f"Elasticities need the outcome in natural logs, and {design.outcome_name} is not: {self.scale}. "
                "Use log() of the quantity itself."
            )
        columns = design.evaluator(design.recipe.columns("beta")).rows.columns
        #: The frontier's continuous columns.
        self.continuous = [name for name, values in columns.items() if _is_continuous(values)]
        factors = {factor for parts in design.recipe.codings["beta"].columns.values() for factor, _ in parts}
        self._inside = {x for factor in (*factors, design.recipe.outcome) for x in factor.expression.under(LOG_LIKE)}
        #: Those that a formula takes the log of.
        self.under_log = [name for name in self.continuous if name in self._inside]

    @property
    def gives_output(self) -> bool:
        """Whether the outcome is on the side of the outputs. A cost is not, nor is an input distance function's."""
        return self.scale.sign == self.design.matrices.sign

    @cached_property
    def logged_before(self) -> list[str]:
        """The plain columns that are natural logs of other columns of the data."""
        plain = (name for name in self.continuous if name not in self._inside)
        scales = {name: self.quantities.scale_of(self.quantities.columns[name]) for name in plain}
        return [
            name for name, scale in scales.items() if scale and np.allclose(scale.slopes[scale.slopes != 0], 1, 0.03)
        ]

    @cached_property
    def own_side(self) -> list[str]:
        """In a distance function, the outcome's column and those in a ratio to it. Otherwise none."""
        left = outcome_slopes(self.design)
        own = [name for name in left if left[name].sum() * next(iter(left.values())).sum() > 0]
        if not set(left) <= set(self.continuous):
            return []
        mover = self.mover([])
        divisor = self.slopes(mover, own[0])[:-1]
        sizes = np.abs(divisor).max(axis=1)
        for name in (name for name in self.continuous if name not in left and name in self._beside(own[0])):
            if (np.abs(self.slopes(mover, name)[:-1] + divisor).max(axis=1) < 1e-4 * sizes).any():
                own.append(name)
        return own

    def _beside(self, name: str) -> set[str]:
        return {each for read in self.design.term_columns["beta"].values() if name in read for each in read}

    def relations(self, first: Sequence[str]) -> list[Relation]:
        """How the frontier's columns were computed from each other, taking the `first` as sources where they can be."""
        design = self.design
        read = sources(design.recipe.columns("beta"), design.generated)
        found = [relation for relation in design.generated if relation.column in read]
        read = [name for name in read if name not in [relation.column for relation in found]]
        first = [name for name in first if name in read]
        rest = [x for x in read if x not in first and x in self.quantities.columns]
        rest = [name for name in rest if _is_continuous(pd.Series(self.quantities.columns[name]))]
        return found + related(design, first, first) + related(design, rest, read)

    def mover(self, relations: Sequence[Relation]) -> Mover:
        """A column may also divide the outcome, as in log(cost / wage), so the left side moves too."""
        return Mover(self.design, relations, lambda matrices: np.vstack([matrices.frontier, matrices.outcome]))

    def slopes(self, mover: Mover, name: str) -> Floats:
        """The slope of each term, and last of the outcome, in the log of a column, or in it if it holds a log."""
        mover.require_formulas(name)
        values = self.quantities.columns[name]
        if name in self._inside:
            return mover.slopes(name, values)[0]
        scale = self.quantities.scale_of(values)
        if scale is None and np.abs(values).max() > 50:
            raise Error(
                f"{name} reaches {np.abs(values).max():g}, so it holds no log. Write log({quote(name)}) in the formula."
            )
        # The data may show that the column is a log to another base, or shifted.
        per_log = 1.0 if scale is None or scale.gap < 1e-3 else scale.sign * scale.slopes
        return mover.slopes(name, 1.0)[0] * per_log * self.users(name)

    def users(self, name: str) -> Mask:
        """The rows that use an input, if the frontier has a dummy for those that do not, and otherwise all rows."""
        values = self.quantities.columns[name]
        for term in self.design.matrices.frontier:
            if term.min() < term.max() and is_copy(term, top := term == term.max()):
                for unused in (top, ~top):
                    # Among logs, 0 may also be the log of a true 1.
                    if not values[unused].any() and (name not in self._inside or values[~unused].all()):
                        return ~unused
        return np.full(len(values), True)

    def scale_weights(self, named: Mask) -> tuple[Floats, list[str]]:
        """What each coefficient adds to the sum of the elasticities in the columns of the `named` terms; and remarks.

        Squares and cross terms of those columns count at their mean slope. A term that also has another column, such
        as the treatment, counts only if it is named, so that a user can choose the group to test.
        """
        design, reads = self.design, list(self.design.term_columns["beta"].values())
        read = dict.fromkeys(name for names, chosen in zip(reads, named, strict=True) if chosen for name in names)
        relations = self.relations([name for name in read if name in self.continuous])
        roots = [set(sources(names, relations)) - {relation.column for relation in relations} for names in reads]
        inputs = [x for x in self.continuous if any(x in names for names, on in zip(roots, named, strict=True) if on)]
        remedy = 'State the restriction with test("linear", restrictions=...).'
        if shared := sorted(set(inputs).intersection(design.outcome_columns)):
            raise Error(
                f"The outcome {design.outcome_name} also uses {', '.join(shared)}, so constant returns are not a sum "
                f"of one. {remedy}"
            )
        if ratio := self.ratio_among(inputs):
            raise Error(ratio)
        mover, rows = self.mover(relations), np.all([self.users(name) for name in inputs], axis=0)
        shares = rows * design.matrices.units.weights
        pure = np.array([bool(names) and names <= set(inputs) for names in roots])
        weights = named.astype(float)
        if pure.any() and shares.any():
            slopes = np.sum([self.slopes(mover, name)[:-1] for name in inputs], axis=0)
            weights[pure] = np.average(slopes[pure], axis=1, weights=shares).round(7)
        others = any(names & set(inputs) for names, counted in zip(roots, named | pure, strict=True) if not counted)
        remark = "Other terms use the same columns, so this holds only for rows where those terms add nothing."
        return weights, [remark] * others

    def ratio_among(self, names: Sequence[str]) -> str | None:
        """Say whether the data show one of these columns, or the outcome, to be per unit of another."""
        logs, quantities = {}, self.quantities
        for name in dict.fromkeys([*self.design.outcome_columns, *names]):
            if (values := quantities.columns.get(name)) is not None and (name not in self._inside or values.min() > 0):
                logs[name] = np.log(values) if name in self._inside else values
        for one, other in combinations(logs, 2):
            total = logs[one] + logs[other]
            scale = quantities.scale_of(total, (one, other)) if np.ptp(total) else None
            whole = (
                scale.column if scale and scale.natural and scale.sign > 0 else quantities.copy_of(total, (one, other))
            )
            if whole:
                return (
                    f"{one} times {other} gives the data's {whole}, so one of them is a ratio, and the elasticities do "
                    "not add up to returns to scale. Write the ratio in the formula, as in log(labor / land)."
                )
        return None


def _is_continuous(values: pd.Series) -> bool:
    return is_numeric(values) and not values.isin([0, 1]).all()
