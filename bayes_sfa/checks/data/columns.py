"""Checks of a design as a whole: its size, its rank and its columns."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bayes_sfa.checks.data.outcome import check_outcome
from bayes_sfa.checks.data.treatment import check_treatment
from bayes_sfa.design.data.columns import Rows, as_floats, is_categorical, is_numeric
from bayes_sfa.design.data.missing_codes import as_typed, suspect_codes
from bayes_sfa.design.formula.language import WHOLE_TERMS, Factor
from bayes_sfa.design.recipe import Design
from bayes_sfa.design.specification import ARGUMENTS, SCALES
from bayes_sfa.errors import Error
from bayes_sfa.numerics.linear import triangular_factor
from bayes_sfa.numerics.types import Floats
from bayes_sfa.text import listing, plain

#: A term is collinear when the others leave less than this share of its spread. Stata's floats have seven digits.
COLLINEAR = 1e-6
_ROWS_PER_PARAMETER = 3
_OF_PRODUCERS = 3  # parameters: the intercept, sigma_u and sigma_unit
#: exp overflows at 709, which these distances reach with coefficients of 2.4 and of 0.35 for a standard deviation.
_FAR, _TOO_FAR = 300, 2_000


def check_design(design: Design, rows: Rows, scalars: int) -> list[str]:
    """Raise for a design that cannot be fitted, and return the warnings for one that can."""
    found = [*_size(design, scalars), *_outcome_reused(design)]
    outcome = design.matrices.outcome
    if _is_constant(outcome):
        raise Error(f"The outcome {design.outcome_name} is {outcome[0]:g} in every row used. Check the column.")
    if np.isin(outcome, (outcome.min(), outcome.max())).all():
        raise Error(
            f"The outcome {design.outcome_name} has only two values. A frontier needs a quantity, such as output."
        )
    factors = {block: _check_rank(design, block, design.matrices.matrix(block)) for block in design.terms}
    _check_rank_with_weights(design)
    found += [*_few_producers(design), *_distant_origins(design)]
    slopes = np.linalg.solve(factors["beta"][:-1, :-1], factors["beta"][:-1, -1])
    residuals = outcome - slopes @ design.matrices.frontier
    return [
        *found,
        *check_treatment(design),
        *_missing_codes(design, rows),
        *_doubtful_levels(design),
        *check_outcome(design, rows, residuals),
    ]


def _size(design: Design, scalars: int) -> Iterator[str]:
    rows, parameters = int(np.count_nonzero(design.matrices.units.weights)), len(design.matrices.terms) + scalars
    if rows >= _ROWS_PER_PARAMETER * parameters:
        return
    dropped = f" ({len(design.dropped):,} more have missing values)" if len(design.dropped) else ""
    dropped = " with a weight" * (rows < len(design.kept)) + dropped
    levels = {
        factor.name: len(each) for coding in design.recipe.codings.values() for factor, each in coding.levels.items()
    }
    largest = "".join(f" {name} alone has {count} levels." for name, count in Counter(levels).most_common(1))
    facts = f"The model has {parameters:,} parameters and only {rows:,} rows{dropped}."
    if rows <= parameters:
        raise Error(
            f"{facts}{largest} It needs several rows for each parameter: use fewer terms or levels, or more rows."
        )
    yield f"{facts}{largest} Under {_ROWS_PER_PARAMETER} rows a parameter, estimates are unreliable. Use fewer terms."


def _few_producers(design: Design) -> Iterator[str]:
    """A panel shows one choice and one rank in inefficiency for each producer, however many rows it has."""
    producers, needed = len(design.matrices.units), len(design.terms["gamma"]) + _OF_PRODUCERS
    if producers < len(design.kept) and producers < _ROWS_PER_PARAMETER * needed:
        yield (
            f"The panel has only {producers:,} producers. What lasts, such as inefficiency and who joins, is learnt "
            "from them and not from the rows, so its estimates are unreliable. Use few terms, or more producers."
        )


def _check_rank_with_weights(design: Design) -> None:
    """A term that varies only where the weights are zero has no estimate."""
    if design.matrices.units.weights.all():
        return
    design = replace(design, matrices=design.matrices.counted())
    try:
        for block in design.terms:
            _check_rank(design, block, design.matrices.matrix(block))
    except Error as error:
        raise Error(f"Rows where {design.specification.weights} is zero do not count. Without them, {error}") from None


def _distant_origins(design: Design) -> Iterator[str]:
    """sigma_u and sigma_v are scales where their terms are 0. Far outside the data, as in the year 0, they overflow."""
    for block, scale in SCALES.items():
        for term, values in zip(design.terms[block], design.matrices.matrix(block), strict=True):
            if (distance := abs(values.mean()) / values.std()) > _FAR:
                parts = design.recipe.codings[block].columns[term]
                centred = ":".join(_centred(factor) for factor, _ in parts)
                message = (
                    f"{term}, in {ARGUMENTS[block]}=, lies {distance:,.0f} standard deviations from zero, where "
                    f"{scale} is measured. {scale} may be too large or small to compute: use center(), as in {centred}."
                )
                if distance > _TOO_FAR:
                    raise Error(message)
                yield message


def _centred(factor: Factor) -> str:
    expression = factor.expression
    if expression.operation not in WHOLE_TERMS:
        return f"center({expression.text})"
    inner = expression.arguments[0].text
    return expression.text.replace(f"({inner}", f"(center({inner})", expression.operation == "poly")


def _outcome_reused(design: Design) -> Iterator[str]:
    """Sharing a column is not enough to refuse: ratios do, in log(cost / w) ~ log(p / w) and in distance functions."""
    own = set(design.outcome_columns)
    for block, coding in design.recipe.codings.items():
        for factor in dict.fromkeys(factor for parts in coding.columns.values() for factor, _ in parts):
            used = set(factor.expression.columns)
            place = f"{factor.name}, in {ARGUMENTS[block]}=, is computed from the outcome {design.outcome_name}"
            if used == own:
                raise Error(f"{place}. The outcome cannot be among its own regressors: remove that term.")
            if used > own:
                yield f"{place}, so it shares its noise. Remove it, unless it is a ratio of a distance function."


def _is_constant(values: Floats) -> bool:
    low, high = values.min(), values.max()
    return bool(high - low <= 1e-12 * max(-low, high))


def _check_rank(design: Design, block: str, matrix: Floats) -> Floats:
    """Refuse constant and collinear terms, and terms that give the outcome. Return R of [terms, outcome]."""
    names, argument = list(design.terms[block]), ARGUMENTS[block]
    if not names:
        return np.empty((0, 0))
    for name, values in zip(names, matrix, strict=True):
        if name != "Intercept" and _is_constant(values):
            remedy = (
                "No row has that combination: merge levels, or remove the term."
                if ":" in name and not values[0]
                else "Remove it: the model has its own intercept and scales."
            )
            remedy, where = _too_flexible(design, block, name, []) or remedy, "every row used"
            if block == "gamma" and design.specification.period is not None:
                where = "every producer's first period, from which the probit takes its terms"
                remedy = "If it is an offer, or anything else that came later, enter it on all of a producer's rows."
            raise Error(f"{name}, in {argument}=, is constant: it is {values[0]:g} in {where}. {remedy}")
    stack = [matrix, design.matrices.outcome[None]]
    if block in SCALES:
        given = {"Intercept": np.ones(matrix.shape[1])}
        if block == "kappa" and design.specification.regimes:  # sigma_v_treated is then the treatment's coefficient
            given["the noise that regimes=True gives the treated"] = design.matrices.treated
        names, stack = [*given, *names], [np.array(list(given.values())), *stack]
    factor = triangular_factor(*stack)
    # Below the intercept's row lies each term's spread about its mean, so adding a constant to a term changes nothing.
    spread = np.linalg.norm(factor[1:] if names[0] == "Intercept" else factor, axis=0)
    for place in np.flatnonzero(np.abs(np.diag(factor)) < COLLINEAR * spread)[:1]:
        weights = np.linalg.solve(factor[:place, :place], factor[:place, place])
        sizes = np.abs(weights) * np.where(spread > 0, spread, np.abs(factor[0]))[:place]
        involved = [name for name, size in zip(names, sizes, strict=False) if size > 1e-4 * spread[place]]
        shown = ["the intercept" if name == "Intercept" else name for name in involved]
        others = listing(shown, 8, write=str, more=" and {} more")
        if place == len(names):
            raise Error(
                f"The outcome {design.outcome_name} is an exact combination of {others}, in {argument}=. "
                "The outcome cannot be among its own regressors: remove the term that repeats it."
            )
        raise Error(
            f"{names[place]}, in {argument}=, is collinear with {others}: it is an exact combination of them in the "
            "rows used, so their coefficients cannot be told apart. "
            + (_too_flexible(design, block, names[place], involved) or "Remove one of these terms.")
        )
    return factor


def _too_flexible(design: Design, block: str, name: str, involved: list[str]) -> str:
    """The remedy when a spline or a polynomial has more columns than the data can fill. One cannot be removed alone."""
    columns = design.recipe.codings[block].columns
    for factor, _ in columns.get(name, ()):
        own = all(factor in dict(columns.get(other, ())) for other in involved if other != "Intercept")
        if own and factor.expression.operation in ("poly", "bs", "cr"):
            return f"Give {factor.name} a lower df or degree, or knots with more values between them."
    return ""


def _missing_codes(design: Design, rows: Rows) -> Iterator[str]:
    for name, column in rows.columns.items():
        if not is_numeric(column.cat.categories if is_categorical(column) else column):
            continue
        values = as_floats(column)
        if suspects := suspect_codes(values):
            rest = values[~(coded := np.isin(values, suspects))]
            yield (
                f"{name} is {listing(map(as_typed, suspects), 8)} in {rows.where(coded)}, and otherwise lies between "
                f"{rest.min():g} and {rest.max():g}. If that is a code for no answer, make it a missing value."
            )


def _doubtful_levels(design: Design) -> Iterator[str]:
    factors = {
        factor.name: levels for coding in design.recipe.codings.values() for factor, levels in coding.levels.items()
    }
    factors |= {str(each.name): tuple(each) for each in design.labels if each is not None and each.dtype.kind == "O"}
    for name, levels in factors.items():
        counts = Counter(keys := [" ".join(str(plain(level)).casefold().split()) for level in levels])
        if len({isinstance(level, str) for level in levels}) > 1 and all(map(str.isdecimal, keys)):
            yield f"{name} has some numbers stored as text, so each value is a level of its own. Convert it to numbers."
        elif twins := [level for level, key in zip(levels, keys, strict=True) if counts[key] > 1]:
            yield f"{name} has levels that differ only in case or spaces: {listing(twins, 8)}. Merge any twins."
        if gaps := [
            level for level, key in zip(levels, keys, strict=True) if key in ("nan", "<na>") and level != "Nan"
        ]:
            yield (
                f"{name} has the level {listing(gaps)}, which is what a missing value becomes when it is converted to "
                "text. Make it a missing value again."
            )
