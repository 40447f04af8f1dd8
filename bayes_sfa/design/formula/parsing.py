"""Parsing a formula into its terms, without ever running it as code.

There are three steps, here for ``log(`farm size`) * region``:

1. Each column name and string is replaced by a placeholder: ``log(_v0_) * _v1_``. So any column name works, such as
   ``yield``, ``farm.size`` or anything in backticks.
2. Each factor is checked by `language`, and replaced by a short name: ``f0 * f1``.
3. Formulaic expands that into terms: ``1 + f0 + f1 + f0:f1``.

Formulaic's parser never sees a user's name, string or call, and nothing reaches ``eval``. A formula from a stranger's
file is therefore safe to read.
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
from bayes_sfa.design.data.columns import KEYWORDS
from bayes_sfa.design.equations import block_of_argument
from bayes_sfa.design.formula.language import Doubt, Factor, FormulaError, Translator
from bayes_sfa.design.formula.operators import (
    MAX_INTERACTION,
    check_operators,
    ineffective_arithmetic,
    sides_of_slashes,
)
from bayes_sfa.messages import Message, Option

#: The most coefficients that one formula may have.
MAX_COEFFICIENTS = 1_000
_MAX_CHARACTERS = 20_000
_CHARACTERS_SHOWN = 200

_LETTER = r"(?:\w|[^\x00-\x7f\s])"  # \w alone leaves out combining accents
_STRING = r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'"""
#: Text in quotes, or a name in backticks.
QUOTED = re.compile(rf"{_STRING}|`[^`]+`")
#: What step 1 looks at. A name with a `suffix`, which is ( or =, is that of a function or an option.
_LEXEME = re.compile(
    rf"""(?P<string>{_STRING})
    |`(?P<backticked>[^`]+)`
    |(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?!{_LETTER}))
    |(?P<name>{_LETTER}(?:{_LETTER}|\.)*+)(?P<suffix>\s*\(|\s*=(?!=))?
    |(?P<other>[\^\\#`"';]|\s)""",
    re.VERBOSE,
)
_PLACEHOLDER = re.compile(r"'_s\d+_'|\b_v\d+_\b")


@dataclass(frozen=True)
class Formula:
    """A parsed formula.

    Attributes
    ----------
    left
        The left side, if it has one.
    terms
        The terms in formulaic's order, each as the factors that it multiplies. The intercept is the empty term.
    slashes
        The factors on either side of each / between terms, which the user may have meant as a ratio.
    doubts
        What is allowed, but probably a mistake whatever the data.
    """

    left: Factor | None
    terms: tuple[tuple[Factor, ...], ...]
    slashes: tuple[tuple[tuple[Factor, ...], ...], ...] = ()
    doubts: tuple[Doubt, ...] = ()

    @property
    def factors(self) -> tuple[Factor, ...]:
        """The distinct factors of the right side."""
        return tuple(dict.fromkeys(factor for term in self.terms for factor in term))

    @property
    def columns(self) -> tuple[str, ...]:
        """The data columns that the right side reads."""
        return tuple(dict.fromkeys(column for factor in self.factors for column in factor.expression.columns))


def parse_formula(argument: str, text: str, rewrite: Callable[[str], str] = str) -> Formula:
    """Check and expand the formula given as `argument`, such as "treatment", or raise `FormulaError`.

    `rewrite` is applied to the text first. An error names the text as it was given.
    """
    has_response = block_of_argument(argument).has_response
    try:
        if len(text) > _MAX_CHARACTERS:
            raise FormulaError(f"it is longer than the limit of {_MAX_CHARACTERS:,} characters.", "Use fewer terms.")
        with warnings.catch_warnings(action="ignore"):  # Python's parser comments on code that is about to be refused
            return _parse(rewrite(text), has_response, ARGUMENTS[argument].example)
    except FormulaError as error:
        cause = error
    except (FormulaicError, SyntaxError, ValueError, TypeError, LookupError, StopIteration):
        cause = FormulaError(
            "it is not a valid formula.", "Check its brackets and the + between terms; put odd names in `backticks`."
        )
    except (RecursionError, MemoryError):
        cause = FormulaError("it is nested too deeply.", "Compute the long expression as a column of the data.")
    shown = text if len(text) <= _CHARACTERS_SHOWN else f"{text[:_CHARACTERS_SHOWN]}..."
    raise FormulaError(Message("Cannot use ", Option(argument, shown), ": ", cause.problem), cause.remedy)


@lru_cache(maxsize=256)
def _parse(text: str, has_response: bool, example: str | None) -> Formula:
    if len(text) > 5 * _MAX_CHARACTERS:
        raise FormulaError("its translogs are too long when written out.", "Use fewer inputs, or shorter names.")
    placeholders = _Placeholders()
    code = _LEXEME.sub(placeholders.substitute, text)
    translator = Translator(placeholders.values, placeholders.restore)
    code, factors = _name_factors(code, translator)

    tree: Any = DefaultFormulaParser().get_ast(code)
    left = _left_side(tree, factors, has_response, example)
    check_operators(tree, factors)
    named_terms = _expand(code, factors, has_response)
    terms = tuple(tuple(factors[name] for name in term) for term in named_terms)
    if not has_response and () not in terms:
        # Such a block always has an intercept, or a scale in its place, so its factors always lose a level.
        terms = ((), *terms)
    if not terms:
        raise FormulaError("it has no terms, not even an intercept.", "Add some.")

    used = {name: factors[name] for term in named_terms for name in term}
    doubts = (*translator.doubts, *ineffective_arithmetic(tree, factors))
    return Formula(left, terms, tuple(sides_of_slashes(tree, used)), doubts)


def _left_side(tree: Any, factors: dict[str, Factor], has_response: bool, example: str | None) -> Factor | None:
    """The factor before the ~. Refuse a formula that lacks one where it is needed, or has one where it is not."""
    two_sided = isinstance(tree, ASTNode) and tree.operator.symbol == "~" and len(tree.args) == 2
    as_in = f', as in "{example}"' if example else ""
    if has_response and not two_sided:
        raise FormulaError(f"it needs a left side and a ~{as_in}.")
    if two_sided and not has_response:
        raise FormulaError("it takes no left side.", f"List the terms alone{as_in}.")
    if not two_sided:
        return None
    left = tree.args[0]
    if not isinstance(left, Token) or left.token not in factors:
        raise FormulaError(
            "the left side must be one column or function.", "Put arithmetic inside I(), as in I(output / land)."
        )
    return factors[left.token]


def _expand(code: str, factors: dict[str, Factor], two_sided: bool) -> list[list[str]]:
    """Step 3: the terms of the right side, lowest order first, each as the short names of its factors."""
    number_as_term = FormulaError("a number multiplies a term.", "Put arithmetic inside I(), as in I(2 * land).")
    try:
        expanded: Any = DefaultFormulaParser().get_terms(code)
    except FormulaicError:
        if re.search(r"[*/:] \d|(?<!\w)\d[\d.]* [*/:]", code.replace("** ", "^")):
            raise number_as_term from None
        raise
    right_side = expanded.rhs if two_sided else expanded.root
    terms = [[] if term == "1" else [factor.expr for factor in term.factors] for term in right_side]
    terms.sort(key=len)
    if len(terms) > MAX_COEFFICIENTS:
        raise FormulaError(
            f"it expands to {len(terms):,} terms, past the limit of {MAX_COEFFICIENTS:,}.", "Use fewer terms."
        )
    if terms and len(terms[-1]) > MAX_INTERACTION:
        raise FormulaError(
            f"one term multiplies more than the limit of {MAX_INTERACTION} variables.", "Use a lower order."
        )
    if any(name not in factors for term in terms for name in term):
        raise number_as_term
    return terms


def _name_factors(code: str, translator: Translator) -> tuple[str, dict[str, Factor]]:
    """Step 2: check each factor and replace it by a short name, since formulaic evaluates parts of any call."""
    names: dict[Factor, str] = {}
    pieces = []
    for token in tokenize(code):
        piece = "%in%" if token.token == "in" else token.token
        if token.kind in (Token.Kind.NAME, Token.Kind.PYTHON) and piece != "%in%":
            piece = names.setdefault(_read_factor(piece, translator), f"f{len(names)}")
        else:
            _check_between_factors(piece, translator)
        pieces.append(piece)
    return " ".join(pieces), {name: factor for factor, name in names.items()}


def _read_factor(code: str, translator: Translator) -> Factor:
    node = ast.parse(code.strip(), mode="eval").body
    expression = translator.translate(node)
    name = expression.value if isinstance(node, ast.Name) else translator.text_of(node)
    if not expression.columns:
        raise FormulaError(f"{name} uses no column of the data.", "Remove it.")
    return Factor(name, expression)


def _check_between_factors(piece: str, translator: Translator) -> None:
    """Allow only brackets, numbers and the operators between terms."""
    if piece == ".":
        raise FormulaError("the operator . is not supported.", "List the terms, joined by +.")
    if piece == "|":
        arguments = Message(Option("inefficiency"), ", ", Option("noise"), " or ", Option("treatment"))
        raise FormulaError(
            "the operator | is not supported.",
            Message(
                "Give each equation its own argument: ",
                arguments,
                ', where the instruments go. Write a fixed effect as C(village), and "or" as I(a | b).',
            ),
        )
    if piece.startswith("'"):
        raise FormulaError(f"{translator.restore(piece)} is in quotes.", "Put a column's name in `backticks` instead.")
    if not re.fullmatch(r"[-+*/:~()]+|\d+\.?\d*|%in%", piece):
        raise SyntaxError(piece)


class _Placeholders:
    """Step 1: replaces each column name by an identifier such as _v0_, and each string by one such as '_s1_'."""

    def __init__(self) -> None:
        #: The column name or the string that each placeholder stands for.
        self.values: dict[str, str] = {}
        self._by_spelling: dict[str, str] = {}
        self._spellings: dict[str, str] = {}

    def substitute(self, match: re.Match[str]) -> str:
        """What replaces one match of `_LEXEME`."""
        if match["string"]:
            value = ast.literal_eval(match["string"])
            return self._placeholder("'_s{}_'", value, spelling=repr(value))
        if match["backticked"]:
            name = match["backticked"]
            placeholder = self._placeholder("_v{}_", name, spelling=name if name.isidentifier() else match[0])
            return f" {placeholder} "
        if match["number"] or match["name"] in KEYWORDS:
            return match[0]
        if match["name"]:
            return self._name(match["name"], match["suffix"])
        if match["other"] == "^":  # a power, as in R and Stata
            return "**"
        if match["other"].isspace():
            return " "
        problem = f"it has a stray {match['other']} at character {match.start() + 1}."
        if match["other"] == "#":
            raise FormulaError(problem, "For Stata's a#b write a:b, and for a##b, a * b.")
        raise FormulaError(problem, "Close the quote, or remove it.")

    def restore(self, code: str) -> str:
        """Turn code with placeholders back into the user's text."""
        return _PLACEHOLDER.sub(lambda match: self._spellings.get(match[0], match[0]), code)

    def _name(self, name: str, suffix: str | None) -> str:
        """A column's name is replaced. A function's or an option's stays, so it must not look like a placeholder."""
        if not suffix:
            return self._placeholder("_v{}_", name, spelling=name)
        if re.search(r"_[sv]\d+_", name):
            raise FormulaError(
                f"the function or option {name} is not allowed in a formula.", "Compute the term as a column."
            )
        return name + suffix.strip()

    def _placeholder(self, template: str, value: str, spelling: str) -> str:
        placeholder = self._by_spelling.setdefault(spelling, template.format(len(self._by_spelling)))
        self._spellings[placeholder] = spelling
        self.values[placeholder.strip("'")] = value
        return placeholder


def split_outside_brackets(text: str, separators: str) -> list[str]:
    """Cut at the separators that are outside all brackets and quotes."""
    pieces = []
    depth = start = 0
    for position, character in enumerate(mask_quotes(text)):
        if character in "([{":
            depth += 1
        elif character in ")]}":
            depth -= 1
        elif depth == 0 and character in separators:
            pieces.append(text[start:position].strip())
            start = position + 1
    return [*pieces, text[start:].strip()]


def mask_quotes(text: str) -> str:
    """The text with a ? for each character in quotes or backticks, so that brackets in there are not counted."""
    return QUOTED.sub(lambda quoted: "?" * len(quoted[0]), text)
