"""The frontier as a technology: which columns hold logs, which are inputs or outputs, and its slopes in them.

Write G for the frontier less the outcome, and e for G's slope in the log of a quantity. Along the frontier G is 0, so
returns to scale are the sum of e over the inputs, divided by minus its sum over the outputs. An ordinary outcome is the
one output and has e = -1.

A distance function has several quantities on the outcome's side. In ``log(milk) ~ log(meat / milk) + log(land)`` both
milk and meat are outputs, which shows in that the outcome's column divides meat.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd

from bayes_sfa.analysis.slopes import Mover, relations_to_follow, without_derived
from bayes_sfa.design.arms import is_copy
from bayes_sfa.design.data.columns import is_numeric, quote
from bayes_sfa.design.generated.relations import Relation, sources
from bayes_sfa.design.logarithms import LARGEST_LOG, LOG_LIKE, Quantities, outcome_scale, outcome_slopes
from bayes_sfa.design.recipe import Design
from bayes_sfa.errors import Error
from bayes_sfa.findings import Finding
from bayes_sfa.findings.kinds import of_analysis
from bayes_sfa.messages import Call
from bayes_sfa.numerics.types import Floats, Mask


class Technology:
    """What the data and the formula show of a frontier's quantities, whatever its coefficients are.

    Attributes
    ----------
    scale
        How the outcome relates to the log of a quantity.
    continuous
        The frontier's continuous columns.
    under_log
        Those of them that the formula takes the log of.
    """

    def __init__(self, design: Design):
        self.design = design
        self.quantities = Quantities(design)
        self.scale = outcome_scale(design, self.quantities)
        if not self.scale.natural:
            raise Error(
                f"Elasticities need the outcome in natural logs, and {design.outcome_name} is not: {self.scale}. "
                "Use log() of the quantity itself."
            )
        columns = design.evaluator(design.recipe.columns("beta")).rows.columns
        self.continuous = [name for name, values in columns.items() if _is_continuous(values)]
        factors = {factor for parts in design.recipe.codings["beta"].columns.values() for factor, _ in parts}
        self._logged_by_formula = {
            name for factor in (*factors, design.recipe.outcome) for name in factor.expression.under(LOG_LIKE)
        }
        self.under_log = [name for name in self.continuous if name in self._logged_by_formula]

    @property
    def gives_output(self) -> bool:
        """Whether the outcome is on the side of the outputs. A cost is not, nor is an input distance function's."""
        return self.scale.sign == self.design.matrices.sign

    @cached_property
    def logged_before(self) -> list[str]:
        """The columns that the formula does not log, and that are natural logs of other columns of the data."""
        found = []
        for name in self.continuous:
            if name in self._logged_by_formula:
                continue
            scale = self.quantities.scale_of(self.quantities.columns[name])
            if scale and np.allclose(scale.slopes[scale.slopes != 0], 1, rtol=0.03):
                found.append(name)
        return found

    @cached_property
    def own_side(self) -> list[str]:
        """In a distance function, the outcome's column and those in a ratio to it. Otherwise it is empty."""
        in_outcome = outcome_slopes(self.design)
        if not set(in_outcome) <= set(self.continuous):
            return []
        # In log(milk / land), land has the opposite slope to milk, and so is on the other side.
        direction = next(iter(in_outcome.values())).sum()
        own_side = [name for name, slopes in in_outcome.items() if slopes.sum() * direction > 0]

        divisor = own_side[0]
        mover = self.mover([])
        in_divisor = self.slopes(mover, divisor)[:-1]
        tolerance = 1e-4 * np.abs(in_divisor).max(axis=1)
        neighbours = self._sharing_a_term(divisor)
        for name in self.continuous:
            if name in in_outcome or name not in neighbours:
                continue
            # A term is a function of the ratio if its slopes in the two logs cancel in every row.
            in_both = self.slopes(mover, name)[:-1] + in_divisor
            if (np.abs(in_both).max(axis=1) < tolerance).any():
                own_side.append(name)
        return own_side

    def _sharing_a_term(self, name: str) -> set[str]:
        """The columns that appear in some term of the frontier together with this one."""
        terms = self.design.term_columns["beta"].values()
        return {column for columns in terms if name in columns for column in columns}

    def relations(self, first: Sequence[str]) -> list[Relation]:
        """How the frontier's columns were computed from each other, taking the `first` as sources where they can be."""
        design = self.design
        used = sources(design.recipe.columns("beta"), design.generated)
        known = [relation for relation in design.generated if relation.column in used]
        candidates = without_derived(used, known)
        first = [name for name in first if name in candidates]
        rest = [name for name in candidates if name not in first and name in self.quantities.columns]
        rest = [name for name in rest if _is_continuous(pd.Series(self.quantities.columns[name]))]
        return known + relations_to_follow(design, first, first) + relations_to_follow(design, rest, candidates)

    def mover(self, relations: Sequence[Relation]) -> Mover:
        """A `Mover` of the frontier's terms and, last, of the outcome, which a column may divide: log(cost / wage)."""
        return Mover(self.design, relations, lambda matrices: np.vstack([matrices.frontier, matrices.outcome]))

    def slopes(self, mover: Mover, name: str) -> Floats:
        """The slope of each term, and last of the outcome, in the log of a column, or in it if it holds a log."""
        mover.require_formulas(name)
        values = self.quantities.columns[name]
        if name in self._logged_by_formula:
            return mover.slopes(name, values)[0]
        scale = self.quantities.scale_of(values)
        largest = np.abs(values).max()
        if scale is None and largest > LARGEST_LOG:
            raise Error(f"{name} reaches {largest:g}, so it holds no log. Write log({quote(name)}) in the formula.")
        return mover.slopes(name, 1.0)[0] * self._per_natural_log(name) * self.users(name)

    def stepped(self, name: str, step: float) -> Floats:
        """A column's values when the natural log that `slopes` moves rises by `step`. A row that uses none stays."""
        values = self.quantities.columns[name]
        if name in self._logged_by_formula:
            return values * np.exp(step)
        return values + step * self._per_natural_log(name) * self.users(name)

    def _per_natural_log(self, name: str) -> Floats | float:
        """How far a column of logs moves with the natural log. The data may show another base, or a shift."""
        scale = self.quantities.scale_of(self.quantities.columns[name])
        return 1.0 if scale is None or scale.gap < 1e-3 else scale.sign * scale.slopes

    def logs(self, name: str) -> Floats:
        """The natural log that `slopes` moves, give or take a constant. It is NaN in a row that uses none."""
        values = self.quantities.columns[name]
        if name not in self._logged_by_formula:
            scale = self.quantities.scale_of(values)
            if scale is None or scale.gap < 1e-3:
                return np.where(self.users(name), values, np.nan)
            values = self.quantities.columns[scale.column] ** scale.sign
        return np.log(np.where(values > 0, values, np.nan))

    def users(self, name: str) -> Mask:
        """The rows that use an input, if the frontier has a dummy for those that do not, and otherwise all rows."""
        values = self.quantities.columns[name]
        holds_log = name not in self._logged_by_formula
        for term in self.design.matrices.frontier:
            at_top = term == term.max()
            if at_top.all() or not is_copy(term, at_top):  # the term is not a dummy
                continue
            for unused in (at_top, ~at_top):
                # In a column of logs a user may have a 0 too, as the log of 1.
                if not values[unused].any() and (holds_log or values[~unused].all()):
                    return ~unused
        return np.full(len(values), True)

    def scale_weights(self, named: Mask) -> tuple[Floats, list[str]]:
        """What each coefficient adds to the sum of the elasticities in the columns of the `named` terms; and remarks.

        Squares and cross terms of those columns count at their mean slope. A term that also has another column, such
        as the treatment, counts only if it is named, so that a user can choose the group to test.
        """
        design = self.design
        term_columns = list(design.term_columns["beta"].values())
        named_terms = np.flatnonzero(named)
        named_columns = dict.fromkeys(name for term in named_terms for name in term_columns[term])
        relations = self.relations([name for name in named_columns if name in self.continuous])
        term_sources = [set(without_derived(sources(columns, relations), relations)) for columns in term_columns]
        inputs = [name for name in self.continuous if any(name in term_sources[term] for term in named_terms)]

        if in_outcome := sorted(set(inputs).intersection(design.outcome_columns)):
            raise Error(
                f"The outcome {design.outcome_name} also uses {', '.join(in_outcome)}, so constant returns are not a "
                "sum of one. State the restriction with ",
                Call("test", "linear", restrictions=...),
                ".",
            )
        if ratio := self.ratio_among(inputs):
            raise Error(ratio.message)

        weights = named.astype(float)
        only_of_inputs = np.array([bool(columns) and columns <= set(inputs) for columns in term_sources])
        row_weights = np.all([self.users(name) for name in inputs], axis=0) * design.matrices.units.weights
        if only_of_inputs.any() and row_weights.any():
            mover = self.mover(relations)
            slopes = np.sum([self.slopes(mover, name)[:-1] for name in inputs], axis=0)
            weights[only_of_inputs] = np.average(slopes[only_of_inputs], axis=1, weights=row_weights).round(7)

        left_out = np.flatnonzero(~(named | only_of_inputs))
        if any(term_sources[term] & set(inputs) for term in left_out):
            remark = "Other terms use the same columns, so this holds only for rows where those terms add nothing."
            return weights, [remark]
        return weights, []

    def ratio_among(self, names: Sequence[str]) -> Finding | None:
        """A finding if the data show one of these columns, or the outcome, to be per unit of another."""
        logs = {}
        for name in dict.fromkeys([*self.design.outcome_columns, *names]):
            values = self.quantities.columns.get(name)
            if values is None:
                continue
            if name not in self._logged_by_formula:
                logs[name] = values
            elif values.min() > 0:
                logs[name] = np.log(values)
        for first, second in combinations(logs, 2):
            if product := self._column_with_log(logs[first] + logs[second], (first, second)):
                return of_analysis.INPUT_IS_RATIO.warning(
                    f"{first} times {second} gives the data's {product}, so one of them is a ratio, and the "
                    "elasticities do not add up to returns to scale.",
                    "Write the ratio in the formula, as in log(labor / land).",
                    columns=[first, second],
                    product=product,
                )
        return None

    def _column_with_log(self, log: Floats, excluded: tuple[str, str]) -> str | None:
        """A column of the data that has this natural log, or that holds it."""
        scale = self.quantities.scale_of(log, excluded) if np.ptp(log) else None
        if scale and scale.natural and scale.sign > 0:
            return scale.column
        return self.quantities.copy_of(log, excluded)


def _is_continuous(values: pd.Series) -> bool:
    return is_numeric(values) and not values.isin([0, 1]).all()
