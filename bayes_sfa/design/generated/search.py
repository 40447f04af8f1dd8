"""Finding from their values which columns are functions of others: logs, powers, products, ratios and sums.

Every pair of pieces is screened at once on a sample of rows. What passes must then hold in every row, to within the
rounding that the stored values show, so columns that are only highly correlated are never related.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import gammaln

from bayes_sfa.design.data.columns import Rows, is_numeric
from bayes_sfa.design.formula.coding import Coding
from bayes_sfa.design.formula.evaluation import Evaluator
from bayes_sfa.design.formula.parsing import quote
from bayes_sfa.design.generated.relations import LINKS, Piece, Relation, basis, sources
from bayes_sfa.numerics.types import Codes, Floats

_SAMPLE = 500
_FEWEST = 5  # rows away from a column's commonest value; fewer may match anything by luck
_MOST_LEVELS = 12
_SCREEN = 1e-3  # the share of a column's variance that a candidate may leave unexplained
_TRIED = 4  # of the candidates of each form
_CHANCE = 1e-6
#: Each form's link and number of weights, in the order in which they are tried.
_FORMS = (("", 2), ("", 4), ("", 3), ("log", 2), ("exp", 2), ("log", 3), ("exp", 3))


def find_relations(
    evaluator: Evaluator,
    codings: Iterable[Coding],
    children: Sequence[str],
    parents: Sequence[str],
    through: Collection[str] | None = None,
) -> list[Relation]:
    """Find which of the `children` are functions of the `parents`, or of terms in them, with no column its own source.

    Where either of two columns could be the child, it is the one that people generate, a log or a product, and
    otherwise the later one. With `through`, only formulas that use one of those columns are looked for.
    """
    children = [name for name in children if is_numeric(evaluator.rows.columns[name])]
    if not children or not (pieces := _pieces(evaluator.rows, codings, parents)):
        return []
    pieces.sort(key=lambda piece: max(map(list(parents).index, piece.columns)))
    search = _Search(evaluator, pieces, children, through)
    first = [relation for name in reversed(children) if (relation := search.relation(name, []))]
    found: list[Relation] = []
    for relation in sorted(first, key=search.rank):
        if relation.column not in sources(relation.parents, found):
            found.append(relation)
        elif other := search.relation(relation.column, found):
            found.append(other)
    return found


def tolerance(values: Floats, magnified: Floats | float = 1.0) -> Floats:
    """How far a computed column may lie from its formula, given how it is rounded. Stata's floats have seven digits."""
    largest, distinct = np.abs(values).max(), np.unique(values)
    places = next((n for n in range(7) if np.abs(distinct - distinct.round(n)).max() <= 1e-7 * largest), 0)
    spread = distinct[-1 - len(distinct) // 4] - distinct[len(distinct) // 4]
    # The parents are rounded too, and a square or a product magnifies that.
    return np.minimum(np.maximum(1e-5 * largest, 20 * magnified * 10.0**-places * bool(places)), 0.03 * spread)


def sample_of(columns: Sequence[Floats]) -> Codes:
    """Some evenly spread rows, and those with each column's extremes."""
    spread = np.linspace(0, len(columns[0]) - 1, _SAMPLE).astype(int)
    return np.union1d(spread, [end(values) for values in columns for end in (np.argmin, np.argmax)])


def _pieces(rows: Rows, codings: Iterable[Coding], names: Sequence[str]) -> list[Piece]:
    found = {}
    for name in (name for name in names if is_numeric(rows.columns[name])):
        values, text = rows.numbers(name), quote(name)
        found[text] = Piece(text, (name,))
        if values.min() >= 0 and not np.isin(values, (0, values.min(), values.max())).all():
            found[f"log({text})"] = Piece(f"log({text})", (name,), logged=True)
    for coding in codings:
        terms = {name: parts for name, parts in coding.columns.items() if not any(x in coding.levels for x, _ in parts)}
        for factor, levels in coding.levels.items():
            few = levels if len(levels) <= _MOST_LEVELS else ()
            terms |= {f"{factor.name}[{level}]": ((factor, place),) for place, level in enumerate(few)}
        for text, parts in terms.items():
            term = replace(coding, columns={text: parts})
            if parts and set(term.reads[text]) <= set(names):
                found.setdefault(text, Piece(text, term.reads[text], term=term))
    return list(found.values())


class _Search:
    """The screening of some children against some pieces, and the check of what passes."""

    def __init__(self, rows: Evaluator, pieces: list[Piece], children: list[str], through: Collection[str] | None):
        self.evaluator, self.pieces, self.shapes = rows, pieces, through is None
        columns = [rows.rows.numbers(name) for name in children]
        places = sample_of(columns)
        few = Rows({name: each.iloc[places] for name, each in rows.rows.columns.items()}, rows.rows.index[places])
        self.values = np.array([piece.values(Evaluator(few, rows.state)) for piece in pieces])
        self.children = {name: values[places] for name, values in zip(children, columns, strict=True)}
        with np.errstate(all="ignore"):
            targets = {(name, link): LINKS[link][0](each) for name, each in self.children.items() for link in LINKS}
        self.targets = {key: each for key, each in targets.items() if np.abs(each).max() < 1e100 and _varies(each)}
        leads = [through is None or any(name in through for name in piece.columns) for piece in pieces]
        self.passed: dict[tuple[str, str, int], list[tuple[float, int, int]]] = {}
        keys = list(self.targets)
        for size, target, left, a, b in _screen(self.values, np.array([*self.targets.values()]), leads) if keys else ():
            # Exact fits tie, so that the earlier parents are preferred among them.
            self.passed.setdefault((*keys[target], size), []).append((max(left, 1e-9), a, b))

    def relation(self, name: str, known: list[Relation]) -> Relation | None:
        """The simplest relation for a column that makes no circle with those `known`."""
        allowed = [name not in sources(piece.columns, known) for piece in self.pieces]
        for link, size in _FORMS:
            passed = sorted(self.passed.get((name, link, size), []))
            for pair in [(a, b) for _, a, b in passed if allowed[a] and allowed[b]][:_TRIED]:
                found = self._checked(name, link, pair[: size - 1], size)
                simpler = [] if size == 2 else [((pair[0],), 2), ((pair[1],), 2), (pair, 3)][: size - 1]
                # Every part is needed. A dummy's copy is straight in it, whatever link fits both pieces.
                if found and not any(self._checked(name, x, *each) for each in simpler for x in {link, ""}):
                    return found
        for piece, values, free in zip(self.pieces, self.values, allowed, strict=True) if self.shapes else ():
            if free and piece.term is None and not piece.logged and _is_function(self.children[name], values):
                return Relation(name, (piece,))
        return None

    def rank(self, relation: Relation) -> tuple[int, float]:
        """Which relations to accept first."""
        if not relation.weights:
            return 2, 0.0
        own, piece = self.evaluator.rows.numbers(relation.column), relation.pieces[0]
        usual = len(relation.weights) == 4 or (len(relation.weights) == 2 and bool(piece.logged or piece.term))
        return int(bool(relation.link) or not usual), max(
            (relation.values(self.evaluator) - own).std() / own.std(), 1e-4
        )

    def _checked(self, name: str, link: str, places: Sequence[int], size: int) -> Relation | None:
        pieces = self.values[list(places)]
        if (link or size > 2) and len(set(places)) == 1 and len(np.unique(pieces[0])) <= 3:
            return None  # a curve passes through any three points
        terms = basis(list(pieces), size)
        scale = np.abs(terms).max(axis=1) + 1e-300
        weights = np.linalg.lstsq(terms.T / scale, self.targets[name, link], rcond=1e-12)[0] / scale
        relation = Relation(name, tuple(self.pieces[place] for place in places), tuple(weights), link)
        own = self.evaluator.rows.numbers(name)
        allowed = tolerance(own, np.maximum(own / 10, 1) if link == "log" else 1.0)  # exp's error grows with it
        return relation if (np.abs(relation.values(self.evaluator) - own) <= allowed).all() else None


def _varies(values: Floats) -> bool:
    return bool(np.count_nonzero(values != np.median(values)) >= _FEWEST)


def _screen(pieces: Floats, targets: Floats, leads: list[bool]) -> Iterator[tuple[Any, ...]]:
    """Yield each close least-squares fit: its number of weights, its target, the share unexplained and its pieces."""
    pieces, targets = (_unit(each - each.mean(axis=1, keepdims=True)) for each in (pieces, targets))
    for a in np.flatnonzero(leads):
        others = np.flatnonzero(~np.array(leads) | (np.arange(len(pieces)) >= a))
        lead, products = pieces[a], pieces[a] * pieces[others]
        products = _unit(products - products.mean(axis=1, keepdims=True))
        second = _unit(pieces[others] - np.outer(pieces[others] @ lead, lead))
        third = products - np.outer(products @ lead, lead) - (products * second).sum(axis=1, keepdims=True) * second
        left = 1 - (lead[None] @ targets.T) ** 2
        yield from ((2, t, left[0, t], a, a) for t in np.flatnonzero(left < _SCREEN))
        for size, direction in ((3, second), (4, _unit(third))):
            left = left - (direction @ targets.T) ** 2
            yield from ((size, t, left[b, t], a, others[b]) for b, t in zip(*np.nonzero(left < _SCREEN), strict=True))


def _unit(rows: Floats) -> Floats:
    """Each row at length 1, or at 0 if it is only what rounding left over."""
    lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows))[:, None]
    return rows / np.where(lengths > 1e-11, lengths, np.inf)


def _is_function(child: Floats, parent: Floats) -> bool:
    """Whether a column rises or falls with another, or turns once, more exactly than luck could arrange."""
    order = np.argsort(parent)
    steps, tied = np.diff(child[order]), np.diff(parent[order]) == 0
    directions = np.sign(steps[~tied & (steps != 0)])
    if np.count_nonzero(np.diff(directions)) > 1 or np.abs(steps[tied]).max(initial=0) > tolerance(child):
        return False
    distinct = [np.unique(each) for each in (child, parent)]
    if len(distinct[0]) == len(distinct[1]) and any((each == each.round()).all() for each in distinct):
        return False  # a price that rose every year, or firms numbered by size
    counts = np.unique(child[order][np.append(True, ~tied)], return_counts=True)[1]
    orders = gammaln(counts.sum() + 1) - gammaln(counts + 1).sum()
    return bool(np.log1p(counts).sum() - orders < np.log(_CHANCE))
