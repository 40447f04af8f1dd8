"""Checks of the operators between a formula's terms, on formulaic's tree of it."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from formulaic.parser.types import ASTNode, Token

from bayes_sfa.design.formula.language import Factor
from bayes_sfa.design.formula.limits import MAX_EXPANSION, MAX_INTERACTION
from bayes_sfa.errors import Error


def nodes_of(tree: Any) -> list[Any]:
    """Every node of formulaic's tree, parents before their children."""
    nodes = [tree]
    for node in nodes:  # grows as it goes, with no recursion
        nodes.extend(getattr(node, "args", ()))
    return nodes


def check_operators(tree: Any, factors: dict[str, Factor]) -> None:
    """Bound the expansion before formulaic attempts it, and refuse operators that do not mean what they seem to."""
    nodes = nodes_of(tree)
    mentions = Counter(node.token for node in nodes if isinstance(node, Token))
    terms: dict[int, int] = {}
    work = 0
    for node in reversed(nodes):
        if not isinstance(node, ASTNode):
            terms[id(node)] = 1
            continue
        symbol, parts = node.operator.symbol, list[Any](node.args)
        sizes = [terms[id(part)] for part in parts]
        first, last = (factors.get(getattr(part, "token", "")) for part in (parts[0], parts[-1]))
        if symbol == "-" and last and mentions[parts[-1].token] == 1:
            raise Error(f"in a formula, - removes a term, and {last.name} is not one. Put arithmetic inside I().")
        if first and (symbol == "**" or (symbol in ("*", ":") and first == last)):
            name, power = first.expression.operand, getattr(parts[1], "token", "2") if symbol == "**" else "2"
            power = factors[power].expression.operand if power in factors else power
            raise Error(
                f"in a formula, {symbol} crosses terms, so {name} would stay as it is. Write I({name} ** {power})."
            )
        if symbol == "**":
            power = getattr(parts[1], "token", "")
            if not power.isdecimal() or not 1 <= int(power) <= MAX_INTERACTION:
                raise Error(
                    f"the power of a group of terms must be a whole number from 1 to {MAX_INTERACTION}. "
                    "Put arithmetic inside I()."
                )
            products = sizes[0] ** int(power)
        else:
            products = sizes[0] * sizes[1] if symbol in ("*", ":", "/", "in") else 0
        terms[id(node)] = products + (0 if symbol in (":", "**") else sum(sizes))
        work += products + terms[id(node)] // 100  # a union copies its terms, at about a hundredth of the cost
        if work > MAX_EXPANSION:
            raise Error(f"it expands past the limit of {MAX_EXPANSION:,} products of terms. Use fewer interactions.")


def idle_arithmetic(tree: Any, factors: dict[str, Factor]) -> Iterator[str]:
    """Find what looks like arithmetic and does nothing at all between terms, as in (age - 40)**2."""
    mentions = Counter(getattr(node, "token", "") for node in nodes_of(tree))
    for node in (node for node in nodes_of(tree) if isinstance(node, ASTNode) and len(node.args) == 2):
        inside = nodes_of(node.args[0])
        names = [factors[x.token].expression.operand for x in inside if getattr(x, "token", "") in factors]
        symbol, number = node.operator.symbol, getattr(node.args[1], "token", "")
        if symbol == "-":
            removed = [x.token for x in nodes_of(node.args[1]) if getattr(x, "token", "") in factors]
            for name in [factors[token].name for token in removed if mentions[token] == 1][:1]:
                yield f"- removes terms, and there is none with {name} to remove. Put arithmetic inside I()."
        if not names or not re.fullmatch(r"[\d.]+", number):
            continue
        if symbol == "-" and float(number) not in (0, 1):
            yield f"- {number} does nothing between terms. Put arithmetic inside I(), as in I({names[-1]} - {number})."
        joins = {x.operator.symbol for x in inside if isinstance(x, ASTNode)}
        if symbol == "**" and number != "1" and (len(set(names)) == 1 or joins <= {":", "*"}):
            yield (
                f"** crosses terms, so it leaves the bracket with {names[0]} as it is. Put arithmetic inside I(), "
                f"as in I(({' * '.join(names)}) ** {number})."
            )
