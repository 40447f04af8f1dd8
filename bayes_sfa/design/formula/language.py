"""The functions and syntax that a formula may use. Nothing else is ever evaluated."""

import ast
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayes_sfa.design.formula.limits import MAX_DEGREE, MAX_NESTING
from bayes_sfa.errors import Error, suggestion

#: Functions of each row alone, with their number of arguments. Each may also be written with ``np.`` before it.
ELEMENTWISE: dict[str, tuple[Callable[..., Any], int]] = {
    **{name: (getattr(np, name), 1) for name in ("log", "log2", "log10", "log1p", "exp", "expm1", "sqrt", "square")},
    **{name: (getattr(np, name), 1) for name in ("arcsinh", "asinh", "abs", "sign", "floor", "ceil", "sin", "cos")},
    **{name: (getattr(np, name), 2) for name in ("power", "minimum", "maximum")},
    "where": (np.where, 3),
}
#: Formulaic's transforms that remember the fitted rows, with the options that follow the column.
STATEFUL = {
    "center": (),
    "scale": ("center", "scale", "ddof"),
    "standardize": ("center", "rescale", "ddof"),
    "poly": ("degree", "raw"),
    "bs": ("df", "knots", "degree"),
    "cr": ("df", "knots"),
}
#: These give several columns or a factor, so nothing can be computed from them.
WHOLE_TERMS = ("C", "poly", "bs", "cr")
FUNCTIONS = (*ELEMENTWISE, *STATEFUL, "C", "I", "Q", "translog")

ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.BitAnd: np.logical_and,
    ast.BitOr: np.logical_or,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Invert: np.logical_not,
    ast.Not: np.logical_not,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}


@dataclass(frozen=True)
class Expression:
    """A checked piece of a formula.

    `operation` is "column" or "constant" (named by `value`), "apply" (`value` is a NumPy function), "in" (`value`
    holds the members), "C", or a key of `STATEFUL` (`value` holds the options, as pairs).
    """

    text: str
    operation: str
    value: Any = None
    arguments: tuple["Expression", ...] = ()

    @property
    def columns(self) -> tuple[str, ...]:
        """The data columns that it reads, from left to right."""
        if self.operation == "column":
            return (self.value,)
        return tuple(dict.fromkeys(column for argument in self.arguments for column in argument.columns))

    @property
    def operand(self) -> str:
        """Its text, in a form that can stand beside an operator or as a term."""
        bare = self.operation == "in" or (self.operation == "apply" and self.value in ARITHMETIC.values())
        return f"I({self.text})" if bare else self.text

    def under(self, functions: tuple[Any, ...]) -> set[str]:
        """The columns that lie inside a call of one of these functions."""
        if self.operation == "apply" and self.value in functions:
            return set(self.columns)
        return {column for argument in self.arguments for column in argument.under(functions)}


@dataclass(frozen=True)
class Factor:
    """One part of a term, under formulaic's name for it."""

    name: str
    expression: Expression


@dataclass(frozen=True)
class Translator:
    """Turns Python syntax into an `Expression`, refusing whatever is not listed above.

    In the syntax, each column name and string has been replaced by a stand-in. `values` maps a stand-in to the name
    or string, and `spell` turns code with stand-ins back into the user's text. `doubts` gathers what is allowed but
    may mislead.
    """

    values: dict[str, str]
    spell: Callable[[str], str]
    doubts: list[str] = field(default_factory=list)

    def translate(self, node: ast.expr, depth: int = 0) -> Expression:
        """Check one node and all that lies below it."""
        if depth > MAX_NESTING:
            raise Error(f"an expression is nested more than {MAX_NESTING} deep. Compute it as a column of the data.")
        text = self.spell(ast.unparse(node))

        def applied(function: Callable[..., Any], *nodes: ast.expr) -> Expression:
            return Expression(text, "apply", function, tuple(self.translate(each, depth + 1) for each in nodes))

        match node:
            case ast.Name(id=name):
                return Expression(text, "column", self.values.get(name, name))
            case ast.Constant():
                return Expression(text, "constant", self._literal(node))
            case ast.BinOp(op=ast.BitAnd() | ast.BitOr(), left=ast.Constant()):
                raise Error(f"in {text}, & and | bind before comparisons do. Use brackets, as in (a > 1) & (b > 2).")
            case ast.BinOp(left=left, op=operator, right=right) if type(operator) in ARITHMETIC:
                return applied(ARITHMETIC[type(operator)], left, right)
            case ast.UnaryOp(op=operator, operand=operand):
                return applied(ARITHMETIC[type(operator)], operand)
            case ast.BoolOp(op=operator, values=[*first, last]):
                return applied(ARITHMETIC[type(operator)], ast.BoolOp(operator, first) if first[1:] else first[0], last)
            case ast.Compare(ops=[ast.In()], comparators=[ast.List() | ast.Tuple() as members]):
                return Expression(text, "in", self._literal(members), (self.translate(node.left, depth + 1),))
            case ast.Compare(left=left, ops=[operator], comparators=[right]) if type(operator) in ARITHMETIC:
                if _joins_first(node):
                    self.doubts.append(
                        f"& and | bind before the comparison in {text}, unlike in R and Stata. "
                        "Put the comparison in brackets, as in a & (b > 2)."
                    )
                return applied(ARITHMETIC[type(operator)], left, right)
            case ast.Compare(ops=[_, _, *_]):
                raise Error(f"{text} chains comparisons. Join them in brackets, as in (a > 1) & (a < 5).")
            case ast.Call():
                return self._call(node, text, depth)
        raise Error(f"{text} is not allowed in a formula. {_REMEDY}")

    def _call(self, node: ast.Call, text: str, depth: int) -> Expression:
        written = self.spell(ast.unparse(node.func))
        prefix, _, name = written.rpartition(".")
        if name not in (ELEMENTWISE if prefix in ("np", "numpy") else () if prefix else FUNCTIONS):
            nearest = "" if name.lower() in _ACROSS_ROWS else suggestion(written, FUNCTIONS)
            raise Error(f"the function {written} is not allowed in a formula.{nearest} {_REMEDY}")
        if name == "translog" or (name in WHOLE_TERMS and depth):
            raise Error(f"{text} cannot stand inside another function. Make it a term of its own.")
        count = ELEMENTWISE[name][1] if name in ELEMENTWISE else 1
        names = ("contrasts", "levels") if name == "C" else STATEFUL.get(name, ())
        given = dict(zip(names, node.args[count:], strict=False)) | {each.arg: each.value for each in node.keywords}
        if len(node.args) + len(node.keywords) != count + len(given) or len(node.args) < count or given.keys() - names:
            takes = f"{count} value{'s' * (count > 1)}" + (f", then the options {', '.join(names)}" if names else "")
            raise Error(f"{text} has the wrong arguments: {name} takes {takes}.")
        arguments = tuple(self.translate(each, depth + 1) for each in node.args[:count])
        if name == "I":
            return arguments[0]
        if name == "Q":
            if arguments[0].operation != "constant" or not isinstance(arguments[0].value, str):
                raise Error(f"{text} must hold a column's name in quotes, as in Q('farm size').")
            return Expression(text, "column", arguments[0].value)
        if name in ELEMENTWISE:
            return Expression(text, "apply", ELEMENTWISE[name][0], arguments)
        options = {key: (self._base if key == "contrasts" else self._literal)(each) for key, each in given.items()}
        _check_sizes(text, options)
        if name in ("bs", "cr"):
            _check_spline(text, name, options)
        return Expression(text, name, tuple(options.items()), arguments)

    def _base(self, node: ast.expr) -> Any:
        """The reference level that a treatment contrast names, or None."""
        call = node if isinstance(node, ast.Call) else ast.Call(node, [], [])
        given = [*call.args, *(each.value for each in call.keywords if each.arg in ("base", "reference"))]
        known = self.spell(ast.unparse(call.func)) in ("contr.treatment", "Treatment")
        if not known or not len(given) == len(call.args) + len(call.keywords) <= 1:
            raise Error(
                f"the contrast {self.spell(ast.unparse(node))} is not allowed in a formula. "
                "Factors are coded against a reference level: choose it with C(region, contr.treatment('north'))."
            )
        return self._literal(given[0]) if given else None

    def _literal(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=str() as stand_in) if stand_in in self.values:
                return self.values[stand_in]
            case ast.Constant(value=int() | float() as number) if abs(number) < 1e300:
                return number
            case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() | float()) as number_node):
                return -self._literal(number_node)
            case ast.List(elts=items) | ast.Tuple(elts=items):
                if not any(isinstance(item, ast.List | ast.Tuple) for item in items):
                    return tuple(map(self._literal, items))
        raise Error(f"{self.spell(ast.unparse(node))} is not allowed there. Write a number, or text in quotes.")


#: Nothing here does their work, however alike the names.
_ACROSS_ROWS = ("lag", "lead", "diff", "mean", "sum", "sd", "cut", "rank", "l", "d", "f", "s", "ns", "cs", "cc")
_REMEDY = f"Formulas may use arithmetic, comparisons and {', '.join(FUNCTIONS)}. Compute anything else as a column."


def _joins_first(node: ast.Compare) -> bool:
    """Whether one side of a comparison is an & or a | with no brackets of its own, as in a & b > 2."""
    left, right = node.left, node.comparators[0]
    bare = [left] * (left.col_offset == node.col_offset) + [right] * (right.end_col_offset == node.end_col_offset)
    return any(isinstance(side, ast.BinOp) and isinstance(side.op, ast.BitAnd | ast.BitOr) for side in bare)


def _check_spline(text: str, name: str, options: dict[Any, Any]) -> None:
    least = options.get("degree", 3) if name == "bs" else 2
    if {"df", "knots"} <= options.keys() or (name == "cr" and not options):
        raise Error(f"{text} needs either df or knots. Give one of them, as in df=4.")
    if options.get("df", least) < least:
        raise Error(f"in {text}, df is too small. Write df={least} or more.")


def _check_sizes(text: str, options: dict[Any, Any]) -> None:
    for key, value in options.items():
        if key in ("knots", "levels") and not isinstance(value, tuple):
            raise Error(f"in {text}, {key} must be a list, as in {key}=[1, 2].")
        size = len(value) if key == "knots" else value
        if key in ("degree", "df", "knots") and not (isinstance(size, int) and 1 <= size <= MAX_DEGREE):
            raise Error(f"in {text}, {key} must count from 1 to the limit of {MAX_DEGREE}.")
