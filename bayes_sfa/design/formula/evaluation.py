"""The value of a checked expression on some rows."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from bayes_sfa.design.data.columns import Rows, as_written, is_numeric
from bayes_sfa.design.data.missing_codes import looks_like_code, suspect_codes
from bayes_sfa.design.formula.language import STATEFUL, Expression
from bayes_sfa.design.formula.limits import MAX_MAGNITUDE
from bayes_sfa.errors import Error, suggestion
from bayes_sfa.numerics.types import Floats, Mask
from bayes_sfa.text import listing, plain

LOGS = (np.log, np.log2, np.log10, np.log1p)
_COMPARISONS = (np.equal, np.not_equal, np.less, np.less_equal, np.greater, np.greater_equal)
_LOGICAL = (*_COMPARISONS, np.logical_and, np.logical_or, np.logical_not)


@dataclass(frozen=True, eq=False)
class Evaluator:
    """Evaluates expressions on `rows`.

    `state` holds what centring, scaling and bases learn from the first rows that they see, and is filled then.
    `outcome` says that a formula's left side is being evaluated, for which the remedies differ.
    """

    rows: Rows
    state: dict[str, dict[str, Any]]
    fitting: bool = False
    outcome: bool = False

    def numbers(self, expression: Expression, needed: Mask | bool = True) -> Floats:
        """Evaluate to one number for each row, or to one for them all. It is finite in the rows that are `needed`."""
        if expression.operation == "column":
            values = self.rows.numbers(expression.value)
        elif expression.operation == "constant":
            if isinstance(expression.value, str):
                raise Error(
                    f"The text {expression.text} stands where a number is needed. Put a column's name in `backticks`."
                )
            values = np.asarray(expression.value, dtype=float)
        elif expression.operation == "in":
            values = self._among(expression.arguments[0], expression.value).astype(float)
        elif expression.operation in STATEFUL:
            values = self.basis(expression, needed)[""]
        else:
            values = self._apply(expression, needed)
        return values

    def checked(self, expression: Expression) -> Floats:
        """Evaluate a whole factor, refusing values too large to compute with."""
        values = self.numbers(expression)
        if (huge := np.abs(values) > MAX_MAGNITUDE).any():
            raise Error(
                f"{expression.text} passes {MAX_MAGNITUDE:g} in {self.rows.where(huge)}. Correct or rescale it."
            )
        return values

    def basis(self, expression: Expression, needed: Mask | bool = True) -> dict[str, Floats]:
        """Apply a stateful transform of formulaic's. Return its columns by their suffix, which is "" for a lone one.

        It sees only the rows where its argument is defined, so where(x > 0, center(log(x)), 0) centres among x > 0.
        """
        argument = np.broadcast_to(self.numbers(expression.arguments[0], needed), len(self.rows.index))
        if (defined := np.isfinite(argument)).all():
            return self._transformed(expression, argument)
        values = np.full(len(argument), np.nan)
        if defined.any():
            values[defined] = self._transformed(expression, argument[defined])[""]
        return {"": values}

    def _transformed(self, expression: Expression, argument: Floats) -> dict[str, Floats]:
        options = {key: list(value) if key == "knots" else value for key, value in expression.value}
        if self.fitting and np.ptp(argument) == 0:
            raise Error(f"{expression.arguments[0].text} is constant, so {expression.text} is of no use. Remove it.")
        if expression.operation == "bs" and not self.fitting:
            options["extrapolation"] = "extend"  # as in R, and as cr and poly do
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                transform: Any = TRANSFORMS[expression.operation]
                result = transform(argument, **options, _state=self.state.setdefault(expression.text, {}))
        except Exception as error:  # formulaic and SciPy raise many types for options that do not suit the data
            raise Error(
                f"Cannot compute {expression.text} on these rows: {str(error).rstrip('.')}. Check its options; any "
                f"knots must be distinct numbers between {argument.min():g} and {argument.max():g}."
            ) from None
        if isinstance(result, dict):
            columns = {f"[{key}]": np.asarray(column, dtype=float) for key, column in result.items()}
        elif expression.operation == "poly":
            first = 0 if options.get("raw") else 1  # formulaic's numbering
            columns = {f"[{key}]": column for key, column in enumerate(np.asarray(result).T, first)}
        else:
            columns = {"": np.asarray(result, dtype=float)}
        if not all(
            column.shape == argument.shape and (np.abs(column) <= MAX_MAGNITUDE).all() for column in columns.values()
        ):
            raise Error(f"{expression.text} is undefined on these rows. Lower its degree, or check its options.")
        return columns

    def labels(self, expression: Expression) -> pd.Series:
        """Evaluate to the labels of a factor."""
        if expression.operation == "column":
            return self.rows.columns[expression.value]
        values = self.numbers(expression)
        logical = expression.operation == "in" or expression.value in _LOGICAL
        return pd.Series(values.astype(bool) if logical else values)

    def _apply(self, expression: Expression, needed: Mask | bool) -> Floats:
        function, arguments = expression.value, expression.arguments
        if function in (np.equal, np.not_equal):
            for subject, other in (arguments, arguments[::-1]):
                if other.operation == "constant":
                    return (self._among(subject, (other.value,)) == (function is np.equal)).astype(float)
        inputs = [self.numbers(arguments[0], needed)]
        # where(x > 0, log(x), 0) may be undefined on the side that a row does not take.
        sides = (inputs[0] != 0, inputs[0] == 0) if function is np.where else (True, True)
        inputs += [self.numbers(each, needed & side) for each, side in zip(arguments[1:], sides, strict=False)]
        for side in (0, 1) if function in _COMPARISONS else ():
            if not np.ndim(bound := inputs[1 - side]):
                inputs[side] = np.where(
                    inputs[side] == self._stored(arguments[side], float(bound)), bound, inputs[side]
                )
        with np.errstate(all="ignore"):
            values = np.asarray(function(*inputs), dtype=float)
        if (undefined := ~np.isfinite(values) & needed).any():
            raise self._undefined(expression, inputs, np.broadcast_to(undefined, len(self.rows.index)))
        return values

    def _stored(self, subject: Expression, number: float) -> float:
        """What a decimal becomes in a column of narrow floats. Their 0.1 must equal 0.1, and not lie above it."""
        if subject.operation != "column" or float(number).is_integer():
            return number
        narrow = np.float16 if self.rows.columns[subject.value].dtype == np.float16 else np.float32
        with np.errstate(over="ignore"):
            return float(narrow(number)) if float(str(narrow(number))) == number else number

    def _among(self, subject: Expression, members: tuple[Any, ...]) -> Mask:
        """Where `subject` equals one of `members`."""
        if not any(isinstance(member, str) for member in members):
            values = self.numbers(subject)
            if subject.operation == "column" and any(abs(member) >= 2**53 for member in members):
                # Long identifiers that differ are equal as floats.
                return np.array([plain(value) in members for value in self.rows.columns[subject.value].tolist()])
            return np.isin(values, [*members, *(self._stored(subject, member) for member in members)])
        column = self.labels(subject)
        if is_numeric(column):
            raise Error(
                f"{subject.text} holds numbers (a treatment is 0 or 1 here), so it is never "
                f"{listing(members)}. Compare it with a number, without quotes."
            )
        codes, distinct = pd.factorize(column)
        seen = [as_written(value) for value in distinct]
        for member in members:
            if self.fitting and member not in seen:
                raise Error(f"{subject.text} is never {member!r}: it is {listing(seen, 12)}.{suggestion(member, seen)}")
        return np.array([value in members for value in seen])[codes]

    def _undefined(self, expression: Expression, inputs: list[Floats], bad: Mask) -> Error:
        culprit = -1 if expression.value in (np.divide, np.floor_divide, np.mod) else 0
        found = np.unique(np.broadcast_to(inputs[culprit], bad.shape)[bad])
        name = expression.arguments[0].text
        values = np.ravel(inputs[culprit])
        suspects = suspect_codes(values[np.isfinite(values)])
        if any(value in suspects or (value < -8 and looks_like_code(value)) for value in found[:100]):
            remedy = "If that is a code for no answer, make it a missing value."
        elif expression.value not in LOGS or found.any() or not self.fitting or bad.all():
            remedy = "Correct those values, or drop the rows."
        elif self.outcome:
            remedy = "Drop those rows: a frontier in logs describes only the producers with a positive outcome."
        else:
            remedy = (
                f"Drop them, or add a zero-use dummy: log({name} + ({name} == 0)) + I({name} == 0). "
                "translog() adds its own."
            )
        return Error(
            f"{expression.text} is undefined in {self.rows.where(bad)}, where {expression.arguments[culprit].text} is "
            f"{listing(float(f'{value:.6g}') for value in found[:6])}. {remedy}"
        )
