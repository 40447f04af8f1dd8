"""Reading a formula into its terms.

Formulaic does the algebra of terms, but on stand-ins: its parser never sees a user's name, string or call. What stands
inside a function goes through `language`, and nothing reaches ``eval``. So any column name works (``yield``,
``farm.size``, or anything in backticks), and a formula from a stranger's file cannot run code.
"""

import ast
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import ASTNode, Token

from bayes_sfa.design.arguments import ARGUMENTS
from bayes_sfa.design.equations import block_of_argument
from bayes_sfa.design.formula.language import Factor, Translator
from bayes_sfa.design.formula.limits import MAX_COEFFICIENTS, MAX_FORMULA_CHARACTERS, MAX_INTERACTION
from bayes_sfa.design.formula.operators import check_operators, idle_arithmetic, nodes_of
from bayes_sfa.errors import Error

_LETTER = r"(?:\w|[^\x00-\x7f\s])"  # \w alone leaves out combining accents
_STRING = r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'"""
#: Text in quotes, or a name in backticks.
QUOTED = re.compile(rf"{_STRING}|`[^`]+`")
_PIECE = re.compile(
    rf"""(?P<string>{_STRING})
    |`(?P<quoted>[^`]+)`
    |(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?!{_LETTER}))
    |(?P<name>{_LETTER}(?:{_LETTER}|\.)*+)(?P<use>\s*\(|\s*=(?!=))?
    |(?P<other>[\^\\#`"';]|\s)""",
    re.VERBOSE,
)
_KEYWORDS = ("True", "False", "and", "or", "not", "in")
_STAND_IN = re.compile(r"'_s\d+_'|\b_v\d+_\b")
_NUMBER_AS_TERM = "a number multiplies a term. Put arithmetic inside I(), as in I(2 * land)."


@dataclass(frozen=True)
class Formula:
    """A formula's left side, if it has one, and its terms in formulaic's order. The intercept is the empty term.

    `slashes` has the factors on either side of each / between terms, and `doubts` what may mislead on any data.
    """

    left: Factor | None
    terms: tuple[tuple[Factor, ...], ...]
    slashes: tuple[tuple[tuple[Factor, ...], ...], ...] = ()
    doubts: tuple[str, ...] = ()

    @property
    def factors(self) -> tuple[Factor, ...]:
        """The distinct factors of the right side."""
        return tuple(dict.fromkeys(factor for term in self.terms for factor in term))

    @property
    def columns(self) -> tuple[str, ...]:
        """The data columns that the right side reads."""
        return tuple(dict.fromkeys(column for factor in self.factors for column in factor.expression.columns))


def quote(column: object) -> str:
    """Write a column's name as a formula needs it."""
    name = str(column)
    if "`" in name or not name:
        return f"Q({name!r})"
    return name if name.isidentifier() and name not in _KEYWORDS else f"`{name}`"


def parse_formula(argument: str, text: str, rewrite: Callable[[str], str] = str) -> Formula:
    """Check and expand the formula given as `argument`, such as "treatment".

    `rewrite` is applied to the text first. An error names the text as it was given.
    """
    try:
        if len(text) > MAX_FORMULA_CHARACTERS:
            raise Error(f"it is longer than the limit of {MAX_FORMULA_CHARACTERS:,} characters. Use fewer terms.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Python's parser comments on code that is refused a moment later
            return _parse(argument, rewrite(text))
    except Error as error:
        cause = str(error)
    except (FormulaicError, SyntaxError, ValueError, TypeError, LookupError, StopIteration):
        cause = "it is not a valid formula. Check its brackets and the + between terms; put odd names in `backticks`."
    except (RecursionError, MemoryError):
        cause = "it is nested too deeply. Compute the long expression as a column of the data."
    shown = text if len(text) <= 200 else f"{text[:200]}..."
    raise Error(f"Cannot use {argument}={shown!r}: {cause}")


@lru_cache(maxsize=256)
def _parse(argument: str, text: str) -> Formula:
    if len(text) > 5 * MAX_FORMULA_CHARACTERS:
        raise Error("its translogs are too long when written out. Use fewer inputs, or shorter names.")
    code, translator = _with_stand_ins(text)
    code, factors = _with_factors(code, translator)
    tree: Any = DefaultFormulaParser().get_ast(code)
    two_sided = isinstance(tree, ASTNode) and tree.operator.symbol == "~" and len(tree.args) == 2
    block, example = block_of_argument(argument), ARGUMENTS[argument].example
    if block.has_response and not two_sided:
        raise Error(f'it needs a left side and a ~, as in "{example}".')
    if two_sided and not block.has_response:
        raise Error(f'it takes no left side. List the terms alone, as in "{example}".')
    if two_sided and not (isinstance(tree.args[0], Token) and tree.args[0].token in factors):
        raise Error("the left side must be one column or function. Put arithmetic inside I(), as in I(output / land).")
    check_operators(tree, factors)
    try:
        expanded: Any = DefaultFormulaParser().get_terms(code)
    except FormulaicError:
        if re.search(r"[*/:] \d|(?<!\w)\d[\d.]* [*/:]", code.replace("** ", "^")):
            raise Error(_NUMBER_AS_TERM) from None
        raise
    right = expanded.rhs if two_sided else expanded.root
    pieces = sorted(([] if term == "1" else [each.expr for each in term.factors] for term in right), key=len)
    if len(pieces) > MAX_COEFFICIENTS:
        raise Error(f"it expands to {len(pieces):,} terms, past the limit of {MAX_COEFFICIENTS:,}. Use fewer terms.")
    if pieces and len(pieces[-1]) > MAX_INTERACTION:
        raise Error(f"one term multiplies more than the limit of {MAX_INTERACTION} variables. Use a lower order.")
    if any(piece not in factors for term in pieces for piece in term):
        raise Error(_NUMBER_AS_TERM)
    terms = tuple(tuple(factors[piece] for piece in term) for term in pieces)
    if not block.has_response and () not in terms:
        terms = ((), *terms)  # sigma_u and sigma_v are these equations' intercepts, so factors always lose a level
    if not terms:
        raise Error("it has no terms, not even an intercept. Add some.")
    used = {name: factor for name, factor in factors.items() if any(name in term for term in pieces)}
    slashes = tuple(
        tuple(tuple(used[x.token] for x in nodes_of(side) if getattr(x, "token", "") in used) for side in node.args)
        for node in nodes_of(tree)
        if isinstance(node, ASTNode) and node.operator.symbol == "/"
    )
    doubts = (*translator.doubts, *idle_arithmetic(tree, factors))
    return Formula(factors[tree.args[0].token] if two_sided else None, terms, slashes, doubts)


def _with_factors(code: str, translator: Translator) -> tuple[str, dict[str, Factor]]:
    """Check each factor and replace it by a bare name: formulaic's parser evaluates parts of any call that it meets."""
    names: dict[Factor, str] = {}
    pieces = []
    for token in tokenize(code):
        piece = "%in%" if token.token == "in" else token.token
        if token.kind in (Token.Kind.NAME, Token.Kind.PYTHON) and piece != "%in%":
            node = ast.parse(piece.strip(), mode="eval").body
            expression = translator.translate(node)
            name = expression.value if isinstance(node, ast.Name) else translator.spell(ast.unparse(node))
            if not expression.columns:
                raise Error(f"{name} uses no column of the data. Remove it.")
            piece = names.setdefault(Factor(name, expression), f"f{len(names)}")
        elif piece == ".":
            raise Error("the operator . is not supported. List the terms, joined by +.")
        elif piece == "|":
            raise Error(
                "the operator | is not supported. Give each equation its own argument: inefficiency=, noise= or "
                "treatment=, where the instruments go."
            )
        elif piece.startswith("'"):
            raise Error(f"{translator.spell(piece)} is in quotes. Put a column's name in `backticks` instead.")
        elif not re.fullmatch(r"[-+*/:~()]+|\d+\.?\d*|%in%", piece):
            raise ValueError(piece)
        pieces.append(piece)
    return " ".join(pieces), {name: factor for factor, name in names.items()}


def _with_stand_ins(text: str) -> tuple[str, Translator]:
    """Replace each column name by an identifier such as _v0_, and each string by one such as '_s1_'."""
    stand_ins: dict[str, str] = {}
    values: dict[str, str] = {}

    def stand_in(template: str, value: str, spelling: str) -> str:
        code = stand_ins.setdefault(spelling, template.format(len(stand_ins)))
        values[code.strip("'")] = value
        return code

    def swap(found: re.Match[str]) -> str:
        if found["string"]:
            value = ast.literal_eval(found["string"])
            return stand_in("'_s{}_'", value, repr(value))
        if name := found["quoted"]:
            return f" {stand_in('_v{}_', name, name if name.isidentifier() else found[0])} "
        if (name := found["name"]) and not found["use"] and name not in _KEYWORDS:
            return stand_in("_v{}_", name, name)
        if name and re.search(r"_[sv]\d+_", name):
            raise Error(f"the function or option {name} is not allowed in a formula. Compute the term as a column.")
        if name and found["use"] and name not in _KEYWORDS:
            return name + found["use"].strip()
        if (other := found["other"]) and other != "^" and not other.isspace():
            remedy = (
                "For Stata's a#b write a:b, and for a##b, a * b." if other == "#" else "Close the quote, or remove it."
            )
            raise Error(f"it has a stray {other} at character {found.start() + 1}. {remedy}")
        return found[0] if not other else "**" if other == "^" else " "  # ^ is a power, as in R and Stata

    code = _PIECE.sub(swap, text)
    spellings = {code: spelling for spelling, code in stand_ins.items()}
    return code, Translator(values, lambda piece: _STAND_IN.sub(lambda found: spellings.get(found[0], found[0]), piece))
