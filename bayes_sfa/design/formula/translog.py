"""Writing out a translog as ordinary terms of the data's own columns.

The terms depend on the data, since an input that is zero in some rows gets a dummy. So a formula is rewritten as text
before it is parsed, with as much as is known of the data by then.
"""

import ast
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from itertools import combinations

import numpy as np

from bayes_sfa.design.formula.limits import MAX_TRANSLOG_INPUTS
from bayes_sfa.design.formula.parsing import QUOTED, quote
from bayes_sfa.errors import Error
from bayes_sfa.numerics.types import Mask

_BRACKET = re.compile(r"(?<![\w.])([\w.]++\s*+)?([(\[{])|[(\[{]|[)\]}]")
_OPTION = re.compile(r"(\w+)\s*=(?!=)\s*(.*)", re.DOTALL)
_USAGE = "translog takes distinct columns or ratios, and the option logged=True, as in translog(land, labor / land)."


def translog_terms(inputs: Sequence[str], logged: bool, users: Mapping[str, Mask]) -> str:
    """The terms, in brackets. `users` has the rows that use each input which is zero in the others.

    Such an input gets Battese's (1997) dummy. Its log is centred among its users, and is 0 for the rest.
    """
    logs = {each: f"center({each})" if logged else f"center(log({each}))" for each in inputs}
    logs |= {each: f"where({_unused(each)}, 0, {logs[each]})" for each in users}
    squares = [f"I({each} ** 2 / 2)" for each in logs.values()]
    pairs = [(a, b) for a, b in combinations(inputs, 2) if np.any(users.get(a, True) & users.get(b, True))]
    dummies: list[str] = []
    for each in users:  # inputs that are always used together share one dummy
        chosen = [np.ones_like(users[each]), *(users[other] for other in dummies), users[each]]
        if np.linalg.matrix_rank(np.array(chosen, dtype=float)) == len(chosen):
            dummies.append(each)
    products = [f"{logs[a]}:{logs[b]}" for a, b in pairs]
    return f"({' + '.join([*logs.values(), *squares, *products, *(f'I({_unused(each)})' for each in dummies)])})"


def written_out(text: str, columns: Collection[str] = (), used: Callable[[str], Mask] | None = None) -> str:
    """Replace each translog of a formula by its terms. `used` says in which rows an input is not zero."""
    for start, stop, arguments, logged in reversed(list(_translogs(text))):
        inputs = [each if logged else _as_ratio(each, columns) for each in arguments]
        masks = {each: used(each) for each in inputs} if used and not logged else {}
        users = {each: mask for each, mask in masks.items() if mask.any() and not mask.all()}
        text = text[:start] + translog_terms(inputs, logged, users) + text[stop:]
    return text


def _translogs(text: str) -> Iterator[tuple[int, int, list[str], bool]]:
    """Find each call among the formula's own terms, and each bracket that `sfa.translog` wrote."""
    opened: list[tuple[re.Match[str], bool]] = []
    for found in _BRACKET.finditer(_blanked(text)):
        if found[0][-1] in "([{":
            opened.append((found, bool(opened) and (opened[-1][1] or opened[-1][0][0] != "(")))
        elif opened:
            first, in_a_call = opened.pop()
            inside = text[first.end() : found.start()]
            if in_a_call or first[0][-1] + found[0] != "()":
                continue
            if first[0][:-1].strip() in ("translog", "sfa.translog"):
                yield first.start(), found.end(), *_arguments(inside)
            elif first[0] == "(" and (inputs := _helpers_inputs(inside)):
                yield first.start(), found.end(), inputs, False


def _arguments(inside: str) -> tuple[list[str], bool]:
    inputs, logged = [], False
    for piece in _split(inside, ","):
        if option := _OPTION.fullmatch(piece):
            if option[1] != "logged" or option[2] not in ("True", "False"):
                raise Error(f"{piece} is not an option of translog. {_USAGE}")
            logged = option[2] == "True"
        else:
            inputs.append(quote(ast.literal_eval(piece)) if QUOTED.fullmatch(piece) and piece[0] != "`" else piece)
    # translog(log(land)) means translog(land): nobody wants the log of a log.
    inputs = inputs if logged else [_within(each, r"(?:np\.|numpy\.)?log") or each for each in inputs]
    if not inputs or not all(inputs) or len(set(inputs)) < len(inputs):
        raise Error(_USAGE)
    if len(inputs) > MAX_TRANSLOG_INPUTS:
        raise Error(f"a translog has more than the limit of {MAX_TRANSLOG_INPUTS} inputs. Use fewer.")
    return inputs, logged


def _helpers_inputs(inside: str) -> list[str]:
    """The inputs, if these are exactly the terms that `sfa.translog` writes. It cannot see the data; this can."""
    if not inside.startswith("center(log("):
        return []
    inputs = [name for term in _split(inside, "+") if (name := _within(_within(term, "center"), "log"))]
    return inputs if len(inputs) <= MAX_TRANSLOG_INPUTS and translog_terms(inputs, False, {}) == f"({inside})" else []


def _as_ratio(name: str, columns: Collection[str]) -> str:
    """Read a quoted "labor/land" as a ratio, unless a column has that very name."""
    if re.fullmatch("`[^`]+`", name) and name[1:-1] not in columns:
        for slash in re.finditer("/", name):
            sides = name[1 : slash.start()].strip(), name[slash.end() : -1].strip()
            if all(side in columns for side in sides):
                return " / ".join(map(quote, sides))
    return name


def _unused(name: str) -> str:
    """The condition that an input is zero. A ratio is zero where its numerator is."""
    plain = len(_split(name, "+-*%")) == 1
    return f"{_split(name, '/')[0] if plain and '//' not in name else name} == 0"


def _within(text: str, function: str) -> str:
    """What stands inside one call of a function, or "" if the text is anything else."""
    found = re.fullmatch(rf"{function}\((.*)\)", text, re.DOTALL)
    return found[1].strip() if found and len(_split(text, "+-*/%:<>=&|^")) == 1 else ""


def _split(text: str, separators: str) -> list[str]:
    """Cut at the separators that are outside all brackets and quotes."""
    depth, cuts = 0, [-1]
    for place, character in enumerate(_blanked(text)):
        depth += (character in "([{") - (character in ")]}")
        cuts += [place] * (not depth and character in separators)
    return [text[start + 1 : stop].strip() for start, stop in zip(cuts, [*cuts[1:], len(text)], strict=True)]


def _blanked(text: str) -> str:
    return QUOTED.sub(lambda found: "?" * len(found[0]), text)
