"""Whether the data can identify the coefficients: enough rows, an outcome that varies, and terms of full rank."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bayes_sfa.checks.data.naming import formula_name, term_in_argument
from bayes_sfa.design.data.missing_codes import as_stored, looks_like_code
from bayes_sfa.design.equations import BLOCKS
from bayes_sfa.design.formula.language import WHOLE_TERMS, Factor
from bayes_sfa.design.instruments import COLLINEAR
from bayes_sfa.design.recipe import Design
from bayes_sfa.errors import Error
from bayes_sfa.findings import Finding
from bayes_sfa.findings.kinds import of_data
from bayes_sfa.messages import Option, exact
from bayes_sfa.numerics.linear import triangular_factor
from bayes_sfa.numerics.types import Floats
from bayes_sfa.text import listing

_ROWS_PER_PARAMETER = 3
#: Besides the probit's coefficients, a panel learns these from its producers: the intercept, sigma_u and sigma_unit.
_PRODUCER_PARAMETERS = 3
#: Distances of a term's mean from zero, in standard deviations, that give a warning and an error. exp overflows at 709,
#: so at these distances the scale overflows if the standardised coefficient is 2.4 and 0.35 respectively.
_FAR, _TOO_FAR = 300, 2_000


def check_size(design: Design, scalars: int) -> Iterator[Finding]:
    """Compare the number of rows with that of the parameters, of which `scalars` are not coefficients."""
    rows = int(np.count_nonzero(design.matrices.units.weights))
    parameters = len(design.matrices.terms) + scalars
    if rows >= _ROWS_PER_PARAMETER * parameters:
        return
    fact = f"The model has {parameters:,} parameters and only {rows:,} rows"
    if rows < len(design.kept):
        fact += " with a weight"
    if len(design.dropped) and rows > parameters:  # an error is told of them anyway
        fact += f" ({len(design.dropped):,} more have missing values)"
    fact += "."
    level_counts = {
        factor.name: len(levels)
        for coding in design.recipe.codings.values()
        for factor, levels in coding.levels.items()
    }
    if level_counts:
        largest = max(level_counts, key=level_counts.__getitem__)
        fact += f" {largest} alone has {level_counts[largest]} levels."
    if rows <= parameters:
        raise Error(f"{fact} It needs several rows for each parameter: use fewer terms or levels, or more rows.")
    yield of_data.FEW_ROWS.warning(
        fact,
        f"Under {_ROWS_PER_PARAMETER} rows a parameter, estimates are unreliable. Use fewer terms.",
        rows=rows,
        parameters=parameters,
    )


def check_identification(design: Design) -> Iterator[Finding]:
    """Refuse an outcome or terms that leave a coefficient without an estimate, and warn of near misses."""
    outcome = design.matrices.outcome
    if _is_constant(outcome):
        raise Error(
            f"The outcome {design.outcome_name} is {_constant(outcome)} in every row used. Check the column.",
            lacking=design.outcome_columns,
        )
    if np.isin(outcome, (outcome.min(), outcome.max())).all():
        raise Error(
            f"The outcome {design.outcome_name} has only two values. A frontier needs a quantity, such as output.",
            lacking=design.outcome_columns,
        )
    _require_full_rank(design)
    if not design.matrices.units.weights.all():
        try:
            _require_full_rank(replace(design, matrices=design.matrices.counted()))
        except Error as error:
            weights = design.specification.weights
            raise Error(f"Rows where {weights} is zero do not count. Without them, ", error.message) from None
    yield from _few_producers(design)
    yield from _distant_origins(design)


def _few_producers(design: Design) -> Iterator[Finding]:
    """A panel shows one choice and one draw of inefficiency for each producer, however many rows it has."""
    producers = len(design.matrices.units)
    parameters = len(design.terms["gamma"]) + _PRODUCER_PARAMETERS
    if producers < len(design.kept) and producers < _ROWS_PER_PARAMETER * parameters:
        yield of_data.FEW_PRODUCERS.warning(
            f"The panel has only {producers:,} producers: too few to estimate what lasts, such as inefficiency and who "
            "joins.",
            "Use few terms, or more producers.",
            producers=producers,
        )


def _distant_origins(design: Design) -> Iterator[Finding]:
    """sigma_u and sigma_v are scales where their terms are 0. Far outside the data, as in the year 0, they overflow."""
    for block, terms in design.terms.items():
        scale = BLOCKS[block].scale
        if scale is None:
            continue
        for term, values in zip(terms, design.matrices.matrix(block), strict=True):
            distance = abs(values.mean()) / values.std()
            if distance <= _FAR:
                continue
            centred = ":".join(_centred(factor) for factor, _ in design.recipe.codings[block].columns[term])
            problem = f"lies {distance:,.0f} standard deviations from zero, where {scale} is measured."
            remedy = f"{scale} may be too large or small to compute: use center(), as in {centred}."
            if distance > _TOO_FAR:
                raise Error(
                    term_in_argument(term, block), f" {problem} {remedy}", lacking=design.term_columns[block][term]
                )
            yield of_data.DISTANT_ORIGIN.warning(
                f"{term}, in {formula_name(block)}, {problem}",
                remedy,
                term=term,
                argument=BLOCKS[block].argument,
                distance=distance,
            )


def _centred(factor: Factor) -> str:
    """A factor as it should be written to centre it. Dummies and splines need no centring."""
    expression = factor.expression
    if expression.operation not in WHOLE_TERMS:
        return f"center({expression.text})"
    if expression.operation != "poly":
        return expression.text
    variable = expression.arguments[0].text
    return expression.text.replace(f"({variable}", f"(center({variable})", 1)


def _is_constant(values: Floats) -> bool:
    low, high = values.min(), values.max()
    return bool(high - low <= 1e-12 * max(-low, high))


def _constant(values: Floats) -> str:
    """The one value of a term. It is exact if it may be a code for no answer, and otherwise rounded."""
    return exact(as_stored(values[0])) if values[0].is_integer() or looks_like_code(values[0]) else f"{values[0]:g}"


def _require_full_rank(design: Design) -> None:
    for block, names in design.terms.items():
        data = design.matrices.informing(block)
        if block == "pi":
            for chosen, values in zip(design.recipe.inputs, data.inputs, strict=True):
                terms = dict(zip(names[chosen.terms], data.matrix(block)[chosen.terms], strict=True))
                _refuse_constant_terms(design, block, terms)
                _refuse_collinear_terms(design, block, terms, f"The chosen input {chosen.name}", values)
        elif names:
            terms = dict(zip(names, data.matrix(block), strict=True))
            _refuse_constant_terms(design, block, terms)
            _refuse_collinear_terms(design, block, terms, f"The outcome {design.outcome_name}", data.outcome)


def _is_intercept(design: Design, block: str, name: str) -> bool:
    return name == "Intercept" or design.recipe.codings[block].columns.get(name) == ()


def _refuse_constant_terms(design: Design, block: str, terms: dict[str, Floats]) -> None:
    for name, values in terms.items():
        if _is_intercept(design, block, name) or not _is_constant(values):
            continue
        where = "every row used"
        remedy = _remedy_for_spline(design, block, name, [])
        if BLOCKS[block].lasts and None not in (design.specification.panel, design.specification.period):
            where = "every producer's first period, from which that formula takes its terms"
            remedy = "If it is an offer, or anything else that came later, enter it on all of a producer's rows."
            if name == design.treatment_name:
                remedy = "What a producer keeps throughout cannot depend on the treatment. Leave it out."
        elif design.treatment_name in design.term_columns[block][name] and not design.compares_arms:
            where, remedy = "every row with an outcome", "Leave it out: one group's frontier has no effect to estimate."
        elif not remedy and ":" in name and values[0] == 0:
            remedy = "No row has that combination: merge levels, or remove the term."
        elif not remedy:
            remedy = "Remove it: the model has its own intercept and scales."
        raise Error(
            term_in_argument(name, block),
            f" is constant: it is {_constant(values)} in {where}. {remedy}",
            lacking=_columns_behind(design, block, [name]),
        )


def _refuse_collinear_terms(design: Design, block: str, terms: dict[str, Floats], left: str, response: Floats) -> None:
    """Refuse the first term that is a combination of those before it, or a `response` that is one of them all."""
    terms = _implicit_terms(design, block) | terms
    names = list(terms)
    responses = [response] if np.isfinite(response).all() else []  # some who choose may have no outcome
    factor = triangular_factor(*(values[None] for values in (*terms.values(), *responses)))
    # Below the intercept's row lies each term's spread about its mean, so adding a constant to a term changes nothing.
    spreads = np.linalg.norm(factor[1:] if _is_intercept(design, block, names[0]) else factor, axis=0)
    dependent = np.flatnonzero(np.abs(np.diag(factor)) < COLLINEAR * spreads)
    if not len(dependent):
        return
    place = dependent[0]
    coefficients = np.linalg.solve(factor[:place, :place], factor[:place, place])
    contributions = np.abs(coefficients) * np.where(spreads > 0, spreads, np.abs(factor[0]))[:place]
    involved = [names[other] for other in np.flatnonzero(contributions > 1e-4 * spreads[place])]
    shown = ["the intercept" if _is_intercept(design, block, name) else name for name in involved]
    others = listing(shown, 8, write=str, more=" and {} more")
    if place == len(names):
        raise Error(
            f"{left} is an exact combination of {others}, in ",
            Option(BLOCKS[block].argument),
            ". It cannot be among its own regressors: remove the term that repeats it.",
        )
    remedy = _remedy_for_spline(design, block, names[place], involved) or "Remove one of these terms."
    raise Error(
        term_in_argument(names[place], block),
        f" is collinear with {others}: it is an exact combination of them in the rows used, so their coefficients "
        f"cannot be told apart. {remedy}",
        lacking=_columns_behind(design, block, [names[place], *involved]),
    )


def _columns_behind(design: Design, block: str, terms: list[str]) -> list[str] | None:
    """The columns whose values alone decide whether some terms have full rank. It is None if a panel has a say too."""
    reads, coding = design.term_columns[block], design.recipe.codings[block]
    if coding.cells or (BLOCKS[block].lasts and design.specification.panel is not None):
        return None
    if any(term not in reads and term != "Intercept" for term in terms):
        return None
    return [column for term in terms for column in reads.get(term, ())]


def _implicit_terms(design: Design, block: str) -> dict[str, Floats]:
    """The terms that the formula of a log scale does not show, because scalar parameters are their coefficients."""
    if BLOCKS[block].has_intercept:
        return {}
    terms = {"Intercept": np.ones(len(design.matrices.outcome))}
    if BLOCKS[block].scale == "sigma_v" and design.specification.regimes:
        terms["the treated's own scale of noise, from the regimes"] = design.matrices.treated
    return terms


def _remedy_for_spline(design: Design, block: str, name: str, involved: list[str]) -> str:
    """The remedy if a spline or a polynomial has more columns than the data can fill, and otherwise ""."""
    parts_of = design.recipe.codings[block].columns
    for factor, _ in parts_of.get(name, ()):
        only_its_own = all(factor in dict(parts_of.get(other, ())) for other in involved if other != "Intercept")
        if only_its_own and factor.expression.operation in ("poly", "bs", "cr"):
            return f"Give {factor.name} a lower df or degree, or knots with more values between them."
    return ""
