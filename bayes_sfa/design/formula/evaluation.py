"""Computing the value of a checked `Expression` on some rows, with an error that names the rows where it has none."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from bayes_sfa.design.data.columns import ModelFrame, as_written, is_numeric
from bayes_sfa.design.data.missing_codes import as_stored, looks_like_code, suspect_codes
from bayes_sfa.design.formula.language import STATEFUL, Expression
from bayes_sfa.errors import Error, suggestion
from bayes_sfa.messages import exact
from bayes_sfa.numerics.types import Floats, Mask
from bayes_sfa.text import listing, plain

#: The largest value that a term may have. Beyond it, sums of squares overflow.
MAX_MAGNITUDE = 1e100
LOGS = (np.log, np.log2, np.log10, np.log1p)
_COMPARISONS = (np.equal, np.not_equal, np.less, np.less_equal, np.greater, np.greater_equal)
_LOGICAL = (*_COMPARISONS, np.logical_and, np.logical_or, np.logical_not)


@dataclass(frozen=True, eq=False)
class Evaluator:
    """Evaluates expressions on `rows`.

    `state` holds what centring, scaling, polynomials and splines learn from the first rows that they see, such as a
    mean, so that new rows are transformed in the same way. `fitting` says that these are those first rows. `outcome`
    says that a formula's left side is being evaluated, for which the remedies differ.
    """

    rows: ModelFrame
    state: dict[str, dict[str, Any]]
    fitting: bool = False
    outcome: bool = False

    def numbers(self, expression: Expression, needed: Mask | bool = True) -> Floats:
        """Evaluate to one number for each row, or to one for them all. It is finite in the rows that are `needed`."""
        if expression.operation == "column":
            return self.rows.numbers(expression.value)
        if expression.operation == "constant":
            if isinstance(expression.value, str):
                raise Error(
                    f"The text {expression.text} stands where a number is needed. Put a column's name in `backticks`."
                )
            return np.asarray(expression.value, dtype=float)
        if expression.operation == "in":
            return self._is_among(expression.arguments[0], expression.value).astype(float)
        if expression.operation in STATEFUL:
            return self.basis(expression, needed)[""]
        return self._apply(expression, needed)

    def checked(self, expression: Expression) -> Floats:
        """Evaluate a whole factor, refusing values too large to compute with."""
        values = self.numbers(expression)
        too_large = np.abs(values) > MAX_MAGNITUDE
        if too_large.any():
            rows = self.rows.row_labels(too_large)
            raise Error(f"{expression.text} passes {MAX_MAGNITUDE:g} in ", rows, ". Correct or rescale it.")
        return values

    def basis(self, expression: Expression, needed: Mask | bool = True) -> dict[str, Floats]:
        """Apply a stateful transform of formulaic's. Return its columns by their suffix, which is "" for a lone one.

        It sees only the rows where its argument is defined, so where(x > 0, center(log(x)), 0) centres among x > 0.
        """
        argument = np.broadcast_to(self.numbers(expression.arguments[0], needed), len(self.rows.index))
        defined = np.isfinite(argument)
        if defined.all():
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
                f"knots must be distinct numbers between {exact(argument.min())} and {exact(argument.max())}."
            ) from None
        if isinstance(result, dict):
            columns = {f"[{key}]": np.asarray(column, dtype=float) for key, column in result.items()}
        elif expression.operation == "poly":
            first = 0 if options.get("raw") else 1  # formulaic's numbering
            columns = {f"[{key}]": column for key, column in enumerate(np.asarray(result).T, first)}
        else:
            columns = {"": np.asarray(result, dtype=float)}
        for column in columns.values():
            if column.shape != argument.shape or not (np.abs(column) <= MAX_MAGNITUDE).all():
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
                    return (self._is_among(subject, (other.value,)) == (function is np.equal)).astype(float)
        if function is np.where:
            # In where(x > 0, log(x), 0), the branch that a row does not take may be undefined.
            condition = self.numbers(arguments[0], needed)
            if_true = self.numbers(arguments[1], needed & (condition != 0))
            if_false = self.numbers(arguments[2], needed & (condition == 0))
            inputs = [condition, if_true, if_false]
        else:
            inputs = [self.numbers(argument, needed) for argument in arguments]
        if function in _COMPARISONS:
            inputs[0] = self._rounded_to_bound(arguments[0], inputs[0], bound=inputs[1])
            inputs[1] = self._rounded_to_bound(arguments[1], inputs[1], bound=inputs[0])
        with np.errstate(all="ignore"):
            values = np.asarray(function(*inputs), dtype=float)
        undefined = ~np.isfinite(values) & needed
        if undefined.any():
            raise self._undefined(expression, inputs, np.broadcast_to(undefined, len(self.rows.index)))
        return values

    def _rounded_to_bound(self, subject: Expression, values: Floats, bound: Floats) -> Floats:
        """Where values are compared with one number, replace that number's low-precision copies by the number itself.

        In single precision 0.1 is stored as 0.100000001, and ``share > 0.1`` must still be false there.
        """
        if np.ndim(bound):
            return values
        return np.where(values == self._as_stored(subject, float(bound)), bound, values)

    def _as_stored(self, subject: Expression, number: float) -> float:
        """What a short decimal becomes in a column that is, or once was, stored in low precision."""
        if subject.operation != "column" or float(number).is_integer():
            return number
        narrow_type = np.float16 if self.rows.columns[subject.value].dtype == np.float16 else np.float32
        with np.errstate(over="ignore"):
            stored = narrow_type(number)
        prints_the_same = float(str(stored)) == number
        return float(stored) if prints_the_same else number

    def _is_among(self, subject: Expression, members: tuple[Any, ...]) -> Mask:
        """Where `subject` equals one of `members`."""
        if not any(isinstance(member, str) for member in members):
            values = self.numbers(subject)
            if subject.operation == "column" and any(abs(member) >= 2**53 for member in members):
                # Long identifiers that differ are equal as floats.
                return np.array([plain(value) in members for value in self.rows.columns[subject.value].tolist()])
            return np.isin(values, [*members, *(self._as_stored(subject, member) for member in members)])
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
                raise Error(
                    f"{subject.text} is never {member!r}: it is {listing(seen, 12, write=exact)}."
                    f"{suggestion(member, seen)}",
                    lacking=subject.columns,
                )
        return np.array([value in members for value in seen])[codes]

    def _undefined(self, expression: Expression, inputs: list[Floats], undefined: Mask) -> Error:
        """The error for a function that is undefined in some rows. It names the values at fault, and a remedy."""
        at_fault = -1 if expression.value in (np.divide, np.floor_divide, np.mod) else 0
        name = expression.arguments[at_fault].text
        bad_values = np.unique(np.broadcast_to(inputs[at_fault], undefined.shape)[undefined])
        all_values = np.ravel(inputs[at_fault])
        suspects = suspect_codes(all_values[np.isfinite(all_values)])
        is_log_of_zero = expression.value in LOGS and not bad_values.any()
        if any(value in suspects or (value < -8 and looks_like_code(value)) for value in bad_values[:100]):
            remedy = "If that is a code for no answer, make it a missing value."
        elif not is_log_of_zero or not self.fitting or undefined.all():
            remedy = "Correct those values, or drop the rows."
        elif self.outcome:
            remedy = "Drop those rows: a frontier in logs describes only the producers with a positive outcome."
        else:
            remedy = (
                f"Drop them, or add a zero-use dummy: log({name} + ({name} == 0)) + I({name} == 0). "
                "translog() adds its own."
            )
        shown = listing(map(as_stored, bad_values[:6]), write=exact)
        rows = self.rows.row_labels(undefined)
        return Error(f"{expression.text} is undefined in ", rows, f", where {name} is {shown}. {remedy}")
