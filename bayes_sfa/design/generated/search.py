"""Finding from their values which columns are functions of others: logs, powers, products, ratios and sums.

The columns to be explained are the *children*. Each is regressed on every `Piece`, and on every pair of pieces with
and without their product, on a sample of rows. A regression that fits almost exactly is a candidate. It must then hold
in every row, to within the rounding that the stored values show, so columns that are only highly correlated are never
related.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from bayes_sfa.design.data.columns import ModelFrame, is_numeric, quote
from bayes_sfa.design.formula.coding import Coding
from bayes_sfa.design.formula.evaluation import MAX_MAGNITUDE, Evaluator
from bayes_sfa.design.generated.relations import LINKS, Piece, Relation, regressors, sources
from bayes_sfa.numerics.types import Codes, Floats, Mask

_SAMPLE_SIZE = 500
#: A child must differ from its median in this many rows. With fewer, it may match anything by luck.
_MIN_VARYING_ROWS = 5
#: The dummies of a factor with more levels than this are not tried as pieces.
_MAX_LEVELS = 12
#: The share of a child's variance that a candidate may leave unexplained.
_MAX_UNEXPLAINED = 1e-3
#: How many of the best candidates of each form are checked on all rows.
_CANDIDATES_CHECKED = 4
#: How unlikely an ordering must be to have come about by luck.
_MAX_CHANCE = 1e-6

# The forms of a relation, each by its number of weights: on 1 and a; on 1, a and b; and on 1, a, b and ab.
_LINE, _SUM, _PRODUCT = 2, 3, 4
#: The links and forms, in the order in which they are tried.
_ATTEMPTS = (("", _LINE), ("", _PRODUCT), ("", _SUM), ("log", _LINE), ("exp", _LINE), ("log", _SUM), ("exp", _SUM))


class _Candidate(NamedTuple):
    """A regression that fits the sample of rows, with the positions of its pieces. The best sorts first."""

    unexplained: float
    first: int
    second: int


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
    if not children:
        return []
    pieces = _pieces(evaluator.rows, codings, parents)
    if not pieces:
        return []
    pieces.sort(key=lambda piece: max(parents.index(column) for column in piece.columns))
    search = _Search(evaluator, pieces, children, through)
    proposed = [search.relation(name, known=[]) for name in reversed(children)]
    accepted: list[Relation] = []
    for relation in sorted(filter(None, proposed), key=search.priority):
        is_circular = relation.column in sources(relation.parents, accepted)
        choice = search.relation(relation.column, known=accepted) if is_circular else relation
        if choice is not None:
            accepted.append(choice)
    return accepted


def tolerance(values: Floats, magnified: Floats | float = 1.0) -> Floats:
    """How far a computed column may lie from its formula, given how it is rounded.

    `magnified` multiplies the rounding error, in each row, for a formula that enlarges it.
    """
    largest = np.abs(values).max()
    distinct = np.unique(values)
    single_precision = 1e-5 * largest  # Stata's floats have seven digits
    # The parents are rounded too, and a square or a product magnifies that.
    rounding = 20 * magnified * _last_decimal(distinct, largest)
    interquartile_range = distinct[-1 - len(distinct) // 4] - distinct[len(distinct) // 4]
    return np.minimum(np.maximum(single_precision, rounding), 0.03 * interquartile_range)


def _last_decimal(values: Floats, largest: float) -> float:
    """0.01 for values that were rounded to two decimals. It is 0 for whole numbers and for unrounded ones."""
    for decimals in range(7):
        if np.abs(values - values.round(decimals)).max() <= 1e-7 * largest:
            return 10.0**-decimals if decimals else 0.0
    return 0.0


def screening_rows(columns: Sequence[Floats]) -> Codes:
    """The positions of some evenly spread rows, and of those with each column's extremes."""
    evenly_spread = np.linspace(0, len(columns[0]) - 1, _SAMPLE_SIZE).astype(int)
    extremes = [position for values in columns for position in (values.argmin(), values.argmax())]
    return np.union1d(evenly_spread, extremes)


def _pieces(rows: ModelFrame, codings: Iterable[Coding], parents: Sequence[str]) -> list[Piece]:
    """The parents, their logs, and the formulas' terms and dummies that read only parents."""
    pieces = {}
    for name in parents:
        if not is_numeric(rows.columns[name]):
            continue
        values, text = rows.numbers(name), quote(name)
        pieces[text] = Piece(text, (name,))
        is_like_a_dummy = np.isin(values, (0, values.min(), values.max())).all()
        if values.min() >= 0 and not is_like_a_dummy:
            pieces[f"log({text})"] = Piece(f"log({text})", (name,), logged=True)
    for coding in codings:
        terms = {
            name: parts
            for name, parts in coding.columns.items()
            if parts and not any(factor in coding.levels or factor in coding.cells for factor, _ in parts)
        }
        for factor, levels in coding.levels.items():
            if len(levels) <= _MAX_LEVELS:
                terms |= {f"{factor.name}[{level}]": ((factor, position),) for position, level in enumerate(levels)}
        for text, parts in terms.items():
            term = replace(coding, columns={text: parts})
            if set(term.reads[text]) <= set(parents):
                pieces.setdefault(text, Piece(text, term.reads[text], term=term))
    return list(pieces.values())


class _Search:
    """Screens some children against some pieces on a sample of rows, and checks the candidates on all rows."""

    def __init__(
        self, evaluator: Evaluator, pieces: list[Piece], children: list[str], through: Collection[str] | None
    ) -> None:
        self.evaluator = evaluator
        self.pieces = pieces
        self.allows_unknown_formulas = through is None

        rows = evaluator.rows
        child_values = {name: rows.numbers(name) for name in children}
        positions = screening_rows(list(child_values.values()))
        sample = ModelFrame(
            {name: column.iloc[positions] for name, column in rows.columns.items()}, rows.index[positions]
        )
        # The values that follow are those of the sample.
        self.piece_values = np.array([piece.values(Evaluator(sample, evaluator.state)) for piece in pieces])
        self.child_values = {name: values[positions] for name, values in child_values.items()}
        self.targets = _targets(self.child_values)

        #: By child, link and form.
        self.candidates: dict[tuple[str, str, int], list[_Candidate]] = defaultdict(list)
        if self.targets:
            required = np.array([through is None or any(name in through for name in piece.columns) for piece in pieces])
            keys = list(self.targets)
            for target, form, candidate in _screen(self.piece_values, np.array([*self.targets.values()]), required):
                name, link = keys[target]
                self.candidates[name, link, form].append(candidate)

    def relation(self, name: str, known: list[Relation]) -> Relation | None:
        """The simplest relation for a child that makes no circle with those `known`."""
        allowed = [name not in sources(piece.columns, known) for piece in self.pieces]
        for link, form in _ATTEMPTS:
            candidates = sorted(self.candidates[name, link, form])
            pairs = [(first, second) for _, first, second in candidates if allowed[first] and allowed[second]]
            for pair in pairs[:_CANDIDATES_CHECKED]:
                relation = self._verified(name, link, pair[:1] if form == _LINE else pair, form)
                if relation and not self._has_simpler_form(name, link, pair, form):
                    return relation
        if self.allows_unknown_formulas:
            for piece, values, is_allowed in zip(self.pieces, self.piece_values, allowed, strict=True):
                is_plain_column = piece.term is None and not piece.logged
                if is_allowed and is_plain_column and _is_function(self.child_values[name], values):
                    return Relation(name, (piece,))
        return None

    def priority(self, relation: Relation) -> tuple[int, float]:
        """A sort key: first the kinds of column that people generate, then the more exact. Unknown forms come last."""
        if not relation.weights:
            return 2, 0.0
        form, piece = len(relation.weights), relation.pieces[0]
        is_log_or_term = form == _LINE and (piece.logged or piece.term is not None)
        is_usual = not relation.link and (form == _PRODUCT or is_log_or_term)
        actual = self.evaluator.rows.numbers(relation.column)
        relative_error = (relation.values(self.evaluator) - actual).std() / actual.std()
        return 0 if is_usual else 1, max(relative_error, 1e-4)

    def _has_simpler_form(self, name: str, link: str, pair: tuple[int, int], form: int) -> bool:
        """Whether a part of a relation is enough. It is also tried with no link, since any link fits a dummy's copy."""
        simpler: list[tuple[Sequence[int], int]] = []
        if form != _LINE:
            simpler += [(pair[:1], _LINE), (pair[1:], _LINE)]
        if form == _PRODUCT:
            simpler.append((pair, _SUM))
        return any(
            self._verified(name, other_link, positions, other_form)
            for positions, other_form in simpler
            for other_link in {link, ""}
        )

    def _verified(self, name: str, link: str, positions: Sequence[int], form: int) -> Relation | None:
        """Fit a relation to the pieces at these positions on the sample, and return it if it holds in every row."""
        values = self.piece_values[list(positions)]
        is_curve_in_one_piece = (link or form != _LINE) and len(set(positions)) == 1
        if is_curve_in_one_piece and len(np.unique(values[0])) <= 3:
            return None  # a curve passes through any three points
        terms = regressors(list(values), form)
        scale = np.abs(terms).max(axis=1) + 1e-300
        weights = np.linalg.lstsq(terms.T / scale, self.targets[name, link], rcond=1e-12)[0] / scale
        relation = Relation(name, tuple(self.pieces[position] for position in positions), tuple(weights), link)
        actual = self.evaluator.rows.numbers(name)
        magnified = np.maximum(actual / 10, 1) if link == "log" else 1.0  # the error of exp(x) grows with its value
        holds = np.abs(relation.values(self.evaluator) - actual) <= tolerance(actual, magnified)
        return relation if holds.all() else None


def _targets(children: dict[str, Floats]) -> dict[tuple[str, str], Floats]:
    """Each child under each link that leaves it finite and varying, by the child's name and the link."""
    targets = {}
    for name, values in children.items():
        for link, (forward, _) in LINKS.items():
            with np.errstate(all="ignore"):
                target = forward(values)
            if np.abs(target).max() < MAX_MAGNITUDE and (target != np.median(target)).sum() >= _MIN_VARYING_ROWS:
                targets[name, link] = target
    return targets


def _screen(pieces: Floats, targets: Floats, required: Mask) -> Iterator[tuple[int, int, _Candidate]]:
    """Yield each close least-squares fit that uses a `required` piece, with its target's position and its form.

    The regressors are made orthonormal (Gram-Schmidt), so each one lowers a target's unexplained share by its squared
    correlation with it. For one first piece, all second pieces and all targets are handled at once.
    """
    pieces, targets = _standardised(pieces), _standardised(targets)
    for first in np.flatnonzero(required):
        seconds = np.flatnonzero(~required | (np.arange(len(pieces)) >= first))  # so that each pair comes up once
        lead = pieces[first]
        new_in_second = _unit_length(pieces[seconds] - np.outer(pieces[seconds] @ lead, lead))
        products = _standardised(lead * pieces[seconds])
        along_second = (products * new_in_second).sum(axis=1, keepdims=True) * new_in_second
        new_in_product = _unit_length(products - np.outer(products @ lead, lead) - along_second)

        after_line = 1 - (lead[None] @ targets.T) ** 2
        after_sum = after_line - (new_in_second @ targets.T) ** 2
        after_product = after_sum - (new_in_product @ targets.T) ** 2
        stages = (_LINE, after_line, np.array([first])), (_SUM, after_sum, seconds), (_PRODUCT, after_product, seconds)
        for form, unexplained, partners in stages:
            for row, target in np.argwhere(unexplained < _MAX_UNEXPLAINED):
                # Exact fits are made to tie, so that the earlier parents are preferred among them.
                yield target, form, _Candidate(max(unexplained[row, target], 1e-9), int(first), int(partners[row]))


def _standardised(rows: Floats) -> Floats:
    return _unit_length(rows - rows.mean(axis=1, keepdims=True))


def _unit_length(rows: Floats) -> Floats:
    """Each row scaled to length 1, or set to 0 if it is only rounding error."""
    lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows))[:, None]
    return rows / np.where(lengths > 1e-11, lengths, np.inf)


def _is_function(child: Floats, parent: Floats) -> bool:
    """Whether a column rises or falls with another, or turns once, more exactly than luck could arrange."""
    order = np.argsort(parent)
    steps = np.diff(child[order])
    tied = np.diff(parent[order]) == 0
    directions = np.sign(steps[~tied & (steps != 0)])
    turns = np.count_nonzero(np.diff(directions))
    if turns > 1 or np.abs(steps[tied]).max(initial=0) > tolerance(child):
        return False
    distinct = np.unique(child), np.unique(parent)
    is_one_to_one = len(distinct[0]) == len(distinct[1])
    if is_one_to_one and any((values == values.round()).all() for values in distinct):
        return False  # a price that rose every year, or firms numbered by size
    # The chance is about the share of all arrangements of the child's values that turn at most once.
    at_distinct_parents = child[order][np.append(True, ~tied)]
    counts = np.unique(at_distinct_parents, return_counts=True)[1]
    log_arrangements = gammaln(counts.sum() + 1) - gammaln(counts + 1).sum()
    return bool(np.log1p(counts).sum() - log_arrangements < np.log(_MAX_CHANCE))
