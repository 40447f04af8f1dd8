"""The functions and syntax that a formula may use.

`Translator` reads one factor, such as ``log(land + 1)``, from Python's syntax tree into an `Expression`. It accepts
only what the tables here list, and only expressions are ever evaluated, so a formula cannot run other code.
"""

import ast
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayes_sfa.errors import Error, suggestion
from bayes_sfa.messages import Message, Text

#: The deepest that one expression may be. A sum of 100 columns inside I() is that deep.
_MAX_NESTING = 100
#: The highest degree of a polynomial, and the most degrees of freedom or knots of a spline.
_MAX_DEGREE = 20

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
WHOLE_TERMS = ("C", "poly", "bs", "cr", "exposure")
FUNCTIONS = (*ELEMENTWISE, *STATEFUL, "C", "I", "Q", "translog", "exposure")

#: Functions that work across rows. Nothing here does their work, so no similar name is suggested for them.
_ACROSS_ROWS = ("lag", "lead", "diff", "mean", "sum", "sd", "cut", "rank", "l", "d", "f", "s", "ns", "cs", "cc")
_WHAT_IS_ALLOWED = (
    f"Formulas may use arithmetic, comparisons and {', '.join(FUNCTIONS)}. Compute anything else as a column."
)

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


class FormulaError(Error):
    """A formula cannot be read. The `remedy` is kept apart from the `problem`, so that a better one can replace it."""

    def __init__(self, problem: Text, remedy: Text = "") -> None:
        super().__init__(Message.join(" ", [problem, remedy]), lacking=())
        self.problem = problem
        self.remedy = remedy


@dataclass(frozen=True)
class Doubt:
    """Something in a formula that is allowed, but probably does not mean what was intended."""

    fact: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.fact} {self.remedy}"


@dataclass(frozen=True)
class Expression:
    """A checked piece of a formula.

    `text` is how the user wrote it, and `arguments` are the expressions inside it. What `value` holds depends on the
    `operation`:

    - "column": the column's name.
    - "constant": the number or the string.
    - "apply": the NumPy function to apply to the arguments.
    - "in": the members of the list that the argument is looked up in.
    - "C", "exposure", or a key of `STATEFUL`: the options, as pairs of a name and a value.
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
        is_arithmetic = self.operation == "apply" and self.value in ARITHMETIC.values()
        return f"I({self.text})" if is_arithmetic or self.operation == "in" else self.text

    def under(self, functions: tuple[Any, ...]) -> set[str]:
        """The columns that lie inside a call of one of these functions."""
        if self.operation == "apply" and self.value in functions:
            return set(self.columns)
        return {column for argument in self.arguments for column in argument.under(functions)}


@dataclass(frozen=True)
class Factor:
    """One of the things that a term multiplies, whether numeric or categorical, under formulaic's name for it."""

    name: str
    expression: Expression

    @property
    def is_exposure(self) -> bool:
        """Whether it is ``exposure(d)``."""
        return self.expression.operation == "exposure"


@dataclass(frozen=True)
class Translator:
    """Turns Python syntax into an `Expression`, refusing whatever is not listed above.

    In the syntax, each column name and string has been replaced by a placeholder. `values` maps a placeholder to the
    name or string, and `restore` turns code with placeholders back into the user's text. `doubts` collects what is
    allowed but probably a mistake.
    """

    values: dict[str, str]
    restore: Callable[[str], str]
    doubts: list[Doubt] = field(default_factory=list)

    def text_of(self, node: ast.expr) -> str:
        """A node as the user wrote it, apart from spaces."""
        return self.restore(ast.unparse(node))

    def translate(self, node: ast.expr, depth: int = 0) -> Expression:
        """Check one node and all that lies below it."""
        if depth > _MAX_NESTING:
            raise FormulaError(
                f"an expression is nested more than {_MAX_NESTING} deep.", "Compute it as a column of the data."
            )
        text = self.text_of(node)

        def applied(operator: ast.AST, *operands: ast.expr) -> Expression:
            arguments = tuple(self.translate(operand, depth + 1) for operand in operands)
            return Expression(text, "apply", ARITHMETIC[type(operator)], arguments)

        match node:
            case ast.Name(id=name):
                return Expression(text, "column", self.values.get(name, name))
            case ast.Constant():
                return Expression(text, "constant", self._literal(node))
            case ast.BinOp(op=ast.BitAnd() | ast.BitOr(), left=ast.Constant()):
                raise FormulaError(
                    f"in {text}, & and | bind before comparisons do.", "Use brackets, as in (a > 1) & (b > 2)."
                )
            case ast.BinOp(left=left, op=operator, right=right) if type(operator) in ARITHMETIC:
                return applied(operator, left, right)
            case ast.UnaryOp(op=operator, operand=operand):
                return applied(operator, operand)
            case ast.BoolOp(op=operator, values=[first, second]):
                return applied(operator, first, second)
            case ast.BoolOp(op=operator, values=[*earlier, last]):
                return applied(operator, ast.BoolOp(operator, earlier), last)
            case ast.Compare(ops=[ast.In()], comparators=[ast.List() | ast.Tuple() as members]):
                return Expression(text, "in", self._literal(members), (self.translate(node.left, depth + 1),))
            case ast.Compare(left=left, ops=[operator], comparators=[right]) if type(operator) in ARITHMETIC:
                if _has_unbracketed_and_or(node):
                    fact = f"& and | bind before the comparison in {text}, unlike in R and Stata."
                    self.doubts.append(Doubt(fact, "Put the comparison in brackets, as in a & (b > 2)."))
                return applied(operator, left, right)
            case ast.Compare(ops=[_, _, *_]):
                raise FormulaError(f"{text} chains comparisons.", "Join them in brackets, as in (a > 1) & (a < 5).")
            case ast.Call():
                return self._call(node, text, depth)
        raise FormulaError(f"{text} is not allowed in a formula.", _WHAT_IS_ALLOWED)

    def _call(self, node: ast.Call, text: str, depth: int) -> Expression:
        name = _function_name(self.text_of(node.func))
        if name == "translog" or (name in WHOLE_TERMS and depth):
            raise FormulaError(f"{text} cannot stand inside another function.", "Make it a term of its own.")
        value_nodes, option_nodes = _split_arguments(node, name, text)
        arguments = tuple(self.translate(value, depth + 1) for value in value_nodes)
        if name == "I":
            return arguments[0]
        if name == "Q":
            if arguments[0].operation != "constant" or not isinstance(arguments[0].value, str):
                raise FormulaError(f"{text} must hold a column's name in quotes, as in Q('farm size').")
            return Expression(text, "column", arguments[0].value)
        if name in ELEMENTWISE:
            return Expression(text, "apply", ELEMENTWISE[name][0], arguments)
        options = {
            option: self._reference_level(value) if option == "contrasts" else self._literal(value)
            for option, value in option_nodes.items()
        }
        _check_sizes(text, options)
        if name == "exposure":
            _check_exposure(text, arguments[0], options)
        if name in ("bs", "cr"):
            _check_spline(text, name, options)
        return Expression(text, name, tuple(options.items()), arguments)

    def _reference_level(self, node: ast.expr) -> Any:
        """The level that a contrast such as ``contr.treatment('north')`` names, or None."""
        call = node if isinstance(node, ast.Call) else ast.Call(node, [], [])
        given = [*call.args, *(keyword.value for keyword in call.keywords)]
        is_treatment_contrast = self.text_of(call.func) in ("contr.treatment", "Treatment")
        keywords_are_known = all(keyword.arg in ("base", "reference") for keyword in call.keywords)
        if not is_treatment_contrast or not keywords_are_known or len(given) > 1:
            raise FormulaError(
                f"the contrast {self.text_of(node)} is not allowed in a formula.",
                "Factors are coded against a reference level: choose it with C(region, contr.treatment('north')).",
            )
        return self._literal(given[0]) if given else None

    def _literal(self, node: ast.expr) -> Any:
        """A number, a string, or a tuple of them."""
        match node:
            case ast.Constant(value=str() as placeholder) if placeholder in self.values:
                return self.values[placeholder]
            case ast.Constant(value=int() | float() as number) if abs(number) < 1e300:
                return number
            case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() | float()) as number_node):
                return -self._literal(number_node)
            case ast.List(elts=items) | ast.Tuple(elts=items):
                if not any(isinstance(item, ast.List | ast.Tuple) for item in items):
                    return tuple(map(self._literal, items))
        raise FormulaError(f"{self.text_of(node)} is not allowed there.", "Write a number, or text in quotes.")


def _function_name(written: str) -> str:
    """The name of an allowed function, without any ``np.`` before it."""
    prefix, _, name = written.rpartition(".")
    if written in FUNCTIONS or (prefix in ("np", "numpy") and name in ELEMENTWISE):
        return name
    nearest = "" if name.lower() in _ACROSS_ROWS else suggestion(written, FUNCTIONS)
    raise FormulaError(f"the function {written} is not allowed in a formula.", f"{nearest} {_WHAT_IS_ALLOWED}".strip())


def _split_arguments(call: ast.Call, name: str, text: str) -> tuple[list[ast.expr], dict[Any, ast.expr]]:
    """The values that a call works on, and its options by name."""
    value_count = ELEMENTWISE[name][1] if name in ELEMENTWISE else 1
    option_names = {"C": ("contrasts", "levels"), "exposure": ("cohorts",), **STATEFUL}.get(name, ())
    values = call.args[:value_count]
    options: dict[Any, ast.expr] = dict(zip(option_names, call.args[value_count:], strict=False))
    options |= {keyword.arg: keyword.value for keyword in call.keywords}
    all_are_placed = len(call.args) + len(call.keywords) == len(values) + len(options)
    if len(values) == value_count and all_are_placed and options.keys() <= set(option_names):
        return values, options
    takes = "1 value" if value_count == 1 else f"{value_count} values"
    if option_names:
        takes += f", then the options {', '.join(option_names)}"
    raise FormulaError(f"{text} has the wrong arguments: {name} takes {takes}.")


def _has_unbracketed_and_or(comparison: ast.Compare) -> bool:
    """Whether one side of a comparison is an & or a | with no brackets of its own, as in a & b > 2."""

    def is_and_or(side: ast.expr) -> bool:
        return isinstance(side, ast.BinOp) and isinstance(side.op, ast.BitAnd | ast.BitOr)

    # The tree keeps no brackets, but a side that has them starts after the comparison does, or ends before it.
    left, right = comparison.left, comparison.comparators[0]
    if is_and_or(left) and left.col_offset == comparison.col_offset:
        return True
    return is_and_or(right) and right.end_col_offset == comparison.end_col_offset


def _check_exposure(text: str, subject: Expression, options: dict[Any, Any]) -> None:
    if subject.operation != "column":
        raise FormulaError(f"{text} must hold the treatment's column alone.", "Write it as in exposure(program).")
    if options.get("cohorts", False) not in (True, False):
        raise FormulaError(f"in {text}, cohorts must be True or False.")


def _check_spline(text: str, name: str, options: dict[Any, Any]) -> None:
    least = options.get("degree", 3) if name == "bs" else 2
    if {"df", "knots"} <= options.keys() or (name == "cr" and not options):
        raise FormulaError(f"{text} needs either df or knots.", "Give one of them, as in df=4.")
    if options.get("df", least) < least:
        raise FormulaError(f"in {text}, df is too small.", f"Write df={least} or more.")


def _check_sizes(text: str, options: dict[Any, Any]) -> None:
    for option, value in options.items():
        if option in ("knots", "levels") and not isinstance(value, tuple):
            raise FormulaError(f"in {text}, {option} must be a list, as in {option}=[1, 2].")
        size = len(value) if option == "knots" else value
        if option in ("degree", "df", "knots") and not (isinstance(size, int) and 1 <= size <= _MAX_DEGREE):
            raise FormulaError(f"in {text}, {option} must count from 1 to the limit of {_MAX_DEGREE}.")
