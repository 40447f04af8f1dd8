"""Checks of the operators between a formula's terms, on formulaic's syntax tree.

Between terms, ``-``, ``*``, ``/`` and ``**`` remove, cross and nest terms, and do no arithmetic. That surprises people,
so the uses that can only be mistakes are refused, and those that probably are give a `Doubt`.

In the tree each factor is a token with a short name, and `factors` maps those names to the factors.
"""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from formulaic.parser.types import ASTNode

from bayes_sfa.design.formula.language import Doubt, Factor, FormulaError

#: The most factors that one term may multiply.
MAX_INTERACTION = 6
#: The most products of terms that *, :, / and ** may ask for.
_MAX_EXPANSION = 20_000


def check_operators(tree: Any, factors: dict[str, Factor]) -> None:
    """Refuse operators that do not mean what they seem to, and an expansion that would take formulaic too long."""
    nodes = _nodes(tree)
    mentions = Counter(map(_token, nodes))
    term_counts: dict[int, int] = {}  # an upper bound for each node, by its id
    work = 0
    for node in reversed(nodes):
        if not isinstance(node, ASTNode):
            term_counts[id(node)] = 1
            continue
        _refuse_arithmetic(node, factors, mentions)
        sizes = [term_counts[id(operand)] for operand in node.args]
        products = _count_products(node, sizes)
        keeps_operands = node.operator.symbol not in (":", "**")
        term_counts[id(node)] = products + (sum(sizes) if keeps_operands else 0)
        work += products + term_counts[id(node)] // 100  # copying a term costs about a hundredth of a product
        if work > _MAX_EXPANSION:
            raise FormulaError(
                f"it expands past the limit of {_MAX_EXPANSION:,} products of terms.", "Use fewer interactions."
            )


def _refuse_arithmetic(node: ASTNode, factors: dict[str, Factor], mentions: Counter[str]) -> None:
    """Refuse ``a - b`` where b is no term, and ``a**2``, ``a*a`` and ``a:a``."""
    symbol = node.operator.symbol
    left, right = _token(node.args[0]), _token(node.args[-1])
    if symbol == "-" and right in factors and mentions[right] == 1:
        raise FormulaError(
            f"in a formula, - removes a term, and {factors[right].name} is not one.", "Put arithmetic inside I()."
        )
    if left not in factors:
        return
    if symbol == "**":
        power = factors[right].expression.operand if right in factors else right or "2"
    elif symbol in ("*", ":") and left == right:
        power = "2"
    else:
        return
    name = factors[left].expression.operand
    raise FormulaError(
        f"in a formula, {symbol} crosses terms, so {name} would stay as it is.", f"Write I({name} ** {power})."
    )


def _count_products(node: ASTNode, sizes: list[int]) -> int:
    """How many products an operator forms, when its operands have these numbers of terms."""
    symbol = node.operator.symbol
    if symbol in ("*", ":", "/", "in"):
        return sizes[0] * sizes[1]
    if symbol != "**":
        return 0
    power = _token(node.args[1])
    if not power.isdecimal() or not 1 <= int(power) <= MAX_INTERACTION:
        raise FormulaError(
            f"the power of a group of terms must be a whole number from 1 to {MAX_INTERACTION}.",
            "Put arithmetic inside I().",
        )
    return int(sizes[0] ** int(power))


def ineffective_arithmetic(tree: Any, factors: dict[str, Factor]) -> Iterator[Doubt]:
    """Find what looks like arithmetic and does nothing at all between terms, as in (age - 40)**2."""
    mentions = Counter(map(_token, _nodes(tree)))
    for node in _nodes(tree):
        if not isinstance(node, ASTNode) or len(node.args) != 2:
            continue
        symbol, (left, right) = node.operator.symbol, node.args
        if symbol == "-":
            absent = [factors[token].name for token in _factor_tokens(right, factors) if mentions[token] == 1]
            if absent:
                yield Doubt(
                    f"- removes terms, and there is none with {absent[0]} to remove.", "Put arithmetic inside I()."
                )
        names = [factors[token].expression.operand for token in _factor_tokens(left, factors)]
        number = _token(right)
        if not names or not re.fullmatch(r"[\d.]+", number):
            continue
        if symbol == "-" and float(number) not in (0, 1):
            yield Doubt(
                f"- {number} does nothing between terms.",
                f"Put arithmetic inside I(), as in I({names[-1]} - {number}).",
            )
        inner_operators = {inner.operator.symbol for inner in _nodes(left) if isinstance(inner, ASTNode)}
        nothing_to_cross = len(set(names)) == 1 or inner_operators <= {":", "*"}
        if symbol == "**" and number != "1" and nothing_to_cross:
            yield Doubt(
                f"** crosses terms, so it leaves the bracket with {names[0]} as it is.",
                f"Put arithmetic inside I(), as in I(({' * '.join(names)}) ** {number}).",
            )


def sides_of_slashes(tree: Any, factors: dict[str, Factor]) -> Iterator[tuple[tuple[Factor, ...], ...]]:
    """For each / between terms, those of `factors` that are on its left, and those on its right."""
    for node in _nodes(tree):
        if isinstance(node, ASTNode) and node.operator.symbol == "/":
            yield tuple(tuple(factors[token] for token in _factor_tokens(side, factors)) for side in node.args)


def _nodes(tree: Any) -> list[Any]:
    """Every node of a tree, parents before their children."""
    nodes = [tree]
    for node in nodes:  # the list grows as it is read, which avoids recursion on a deep tree
        nodes.extend(getattr(node, "args", ()))
    return nodes


def _token(node: Any) -> str:
    """The text of a leaf, or "" for an operator."""
    return getattr(node, "token", "")


def _factor_tokens(tree: Any, factors: dict[str, Factor]) -> list[str]:
    return [token for token in map(_token, _nodes(tree)) if token in factors]
