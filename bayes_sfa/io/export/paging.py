"""Fitting a table to the width of a page: by wrapping its text, then by smaller type, and last by splitting it.

Widths are in ems, and are those of Computer Modern, rounded up. It is wider than Times, so they serve Word too.
The stubs are a table's first columns, which label its rows. A table that is too wide is split into strips, each of
which repeats the stubs.
"""

import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby

from bayes_sfa.io.export.plain import Written, is_figure, with_minus

_LETTERS = {0.28: "il.,:;![]'", 0.34: " fj-", 0.39: "Irst()", 0.45: "cez", 0.5: "0123456789ago/*$", 0.53: "kqvxy"}
_LETTERS |= {0.56: "bdhnpuJS", 0.7: "EFLPZ", 0.79: "ABCDGHKNOQRTUVXYw+=<>−×&@", 0.92: "Mm%#", 1.03: "W"}
_LETTERS |= {1.4: "…", 1.6: "‱"}
_WIDTHS = {letter: size for size, letters in _LETTERS.items() for letter in letters}
#: The points in an em, for each size of type: the smaller designs are wider for their size.
_EM = {10: 10.0, 9: 9.25, 8: 8.5}
#: From the roomiest to the tightest: the size of type, the points between two columns, the width to which text may be
#: wrapped, and whether an interval may take two lines.
_SETTINGS = [(10, 12, 18, False), (9, 8, 15, False), (8, 6, 13, False), (8, 6, 9, False), (8, 5, 8, True)]
_LONGEST_WORD = 14  # one that is longer may be cut
_PART = re.compile(r".+?(?:[-_:/,(\[]+|$)")  # of a word, up to a place where it may break
HANG = 0.7  # the indent of a wrapped cell's later lines, which shows where the next cell starts
_NARROWEST = 1.9  # any one letter, after that indent
_STUBS = 0.6  # the greatest share of the page that the stubs take, if it is short of room


@dataclass(frozen=True)
class Strip:
    """Some of a table's columns, after its stubs, with their widths. `size` and `gap` are in points."""

    table: Written
    widths: list[float]
    size: int
    gap: int

    @property
    def em(self) -> float:
        """The points in a unit of `widths`."""
        return _EM[self.size]

    def across(self, start: int, stop: int) -> float:
        """The width of a cell that spans some columns."""
        return sum(self.widths[start:stop]) + (stop - start - 1) * self.gap / self.em

    def lines(self, row: int) -> list[int]:
        """The lines of each cell of a row."""
        cells = zip(self.table.rows[row], self.widths, self.table.sides, strict=True)
        return [count_lines(text, room, HANG if side == "l" else 0) for text, room, side in cells]

    def spans(self, level: int) -> Iterator[tuple[str, int, int]]:
        """Each heading of a level, with its first column and the one after its last."""
        headings = self.table.headings
        if level == len(headings[0]) - 1:  # the lowest headings never span columns
            for column, heading in enumerate(headings):
                yield heading[level], column, column + 1
            return
        start = 0
        for _, members in groupby(headings, lambda heading: heading[: level + 1]):
            stop = start + len(list(members))
            yield headings[start][level], start, stop
            start = stop


@lru_cache(2**16)
def width(text: str) -> float:
    """How wide text is on one line."""
    return sum(map(_letter_width, with_minus(text) if is_figure(text) else text))


def fragments(word: str, room: float) -> list[str]:
    """A word, or the parts between which it may break if it is too wide: at punctuation, and else anywhere."""
    if width(word) <= room:
        return [word]
    pieces: list[str] = []
    for part in _PART.findall(word):
        pieces += [part] if width(part) <= room else _letters(part)
    return pieces


def count_lines(text: str, room: float, hang: float = 0) -> int:
    """The lines that text takes in a column, with all but the first indented by `hang`."""
    if width(text) <= room:
        return 1
    lines, used = 1, 0.0
    for word in text.split():
        for size in map(width, fragments(word, room - hang)):
            if used + size > room:
                lines += 1
                used = hang
            used += size
        used += width(" ")
    return lines


def natural_width(table: Written) -> float:
    """The points that a table takes with nothing wrapped, at the largest size."""
    size, gap, *_ = _SETTINGS[0]
    strip = Strip(table, [max(body, heading) for body, heading in zip(*_natural(table), strict=True)], size, gap)
    spans = [span for level in range(len(table.headings[0]) - 1) for span in strip.spans(level)]
    excess = sum(max(width(text) - strip.across(start, stop), 0) for text, start, stop in spans)
    widest = max([strip.across(0, len(strip.widths)) + excess, *map(width, table.panels.values())])
    return widest * strip.em + gap


def arrangements(table: Written, room: float) -> list[list[Strip]]:
    """The ways to set a table in `room` points with the fewest strips, the roomiest first."""
    bodies, headings = _natural(table)
    longest_words = [_widest_word(table, place) for place in range(len(headings))]
    found = []
    for size, gap, narrowest, stacked in _SETTINGS:
        space, between = room / _EM[size], gap / _EM[size]
        least = [
            _least_width(table, place, bodies[place], longest_words[place], narrowest, stacked)
            for place in range(len(headings))
        ]
        if sum(least) + len(least) * between > space:
            least = _capped(least, table.stubs, space, between)
        strips = []
        for columns in _blocks(table, [column + between for column in least], space):
            widths = [least[place] for place in columns]
            for wanted in (bodies, headings, _under_spans(table)):
                widths = _widened(widths, [wanted[place] for place in columns], space - len(columns) * between)
            strips.append(Strip(table.taking(columns), widths, size, gap))
        found.append(strips)
    fewest = min(map(len, found))
    return [strips for strips in found if len(strips) == fewest]


def _least_width(table: Written, place: int, body: float, word: float, narrowest: float, stacked: bool) -> float:
    """How narrow a column may be, given its widest cell (`body`), its widest `word`, and one of the `_SETTINGS`."""
    if table.sides[place] == "l":
        # A long paragraph gets more room, so that it is not many times taller than wide.
        paragraph = math.sqrt(3 * body) if place >= table.stubs else 0
        needed = min(body, max(narrowest, min(word, _LONGEST_WORD), paragraph))
    else:
        needed = word if stacked else body
    heading_word = max(map(width, table.headings[place][-1].split()), default=0)
    return max(needed, min(heading_word, narrowest), 0.5)


@lru_cache(4096)
def _letter_width(letter: str) -> float:
    if letter in _WIDTHS or unicodedata.combining(letter):
        return _WIDTHS.get(letter, 0.0)
    kind, letters = unicodedata.decomposition(letter), unicodedata.normalize("NFKC", letter)
    if kind.startswith("<fraction"):
        return 0.25 + 0.4 * (len(letters) - 2)
    if kind.startswith("<") and letters != letter:  # a superscript, a subscript, or several letters in one
        return max(sum(map(_letter_width, letters)), 0.6 if kind.startswith("<su") else 1.2)
    base = unicodedata.normalize("NFD", letter)[0]
    if base != letter and base.isascii():
        return max(_letter_width(base), 0.51)
    return 0.66 if letter.isascii() or "α" <= letter <= "ω" else 1.2


def _letters(word: str) -> list[str]:
    """Each letter with its combining marks."""
    starts = [place for place, letter in enumerate(word) if not place or unicodedata.category(letter)[0] != "M"]
    return [word[start:stop] for start, stop in zip(starts, [*starts[1:], len(word)], strict=True)]


def _natural(table: Written) -> tuple[list[float], list[float]]:
    """The width of each column's cells, and of its own heading."""
    bodies = [max(map(width, {row[place] for row in table.rows}), default=0) for place in range(len(table.sides))]
    return bodies, [width(heading[-1]) for heading in table.headings]


def _widest_word(table: Written, place: int) -> float:
    """What a column needs if nothing is cut but at punctuation. For figures, that is one end of an interval."""
    words = {word for row in table.rows for word in row[place].split()}
    if table.sides[place] != "l":
        return max(map(width, words), default=0)
    return max((width(part) for word in words for part in _PART.findall(word)), default=0) + HANG


def _under_spans(table: Written) -> list[float]:
    """Each column's share of the headings above its own, and for the first the widest heading of a panel."""
    spans = [heading[:-1] for heading in table.headings]
    shares = [max(map(width, span), default=0) / spans.count(span) for span in spans]
    return [max([shares[0], *map(width, table.panels.values())]), *shares[1:]]


def _capped(widths: list[float], stubs: int, space: float, between: float) -> list[float]:
    """Narrow the columns until the stubs and any one other fit."""
    allowed = space * (_STUBS if len(widths) > stubs else 1) - stubs * between
    scale = min(1, allowed / (sum(widths[:stubs]) or 1))
    first = [max(stub * scale, _NARROWEST) for stub in widths[:stubs]]
    widest = max(space - sum(first) - (stubs + 1) * between, _NARROWEST)
    return first + [min(column, widest) for column in widths[stubs:]]


def _blocks(table: Written, widths: list[float], space: float) -> list[list[int]]:
    """The columns of each strip. Those under one heading stay together if they can, and the strips are evened out."""
    stubs, units = list(range(table.stubs)), []
    room = space - sum(widths[: table.stubs]) + 1e-9
    for _, members in groupby(range(table.stubs, len(widths)), lambda place: table.headings[place][0]):
        columns = list(members)
        units += [columns] if sum(widths[place] for place in columns) <= room else [[place] for place in columns]

    def filled(limit: float) -> list[list[int]]:
        blocks: list[list[int]] = [[]]
        for unit in units:
            if blocks[-1] and sum(widths[place] for place in blocks[-1] + unit) > limit:
                blocks.append([])
            blocks[-1] += unit
        return blocks

    count = len(filled(room))
    narrower_first = (filled(room * twentieths / 20) for twentieths in range(10, 21))
    evenest = next(blocks for blocks in narrower_first if len(blocks) <= count)
    return [stubs + block for block in evenest]


def _widened(widths: list[float], wanted: list[float], space: float) -> list[float]:
    """Share out the spare room. The columns that lack least are widened first, so that few of them wrap."""
    widths, spare = list(widths), max(space - sum(widths), 0)
    short = sorted((wanted[place] - have, place) for place, have in enumerate(widths) if wanted[place] > have)
    for done, (lack, place) in enumerate(short):
        extra = min(lack, spare / (len(short) - done))
        widths[place] = wanted[place] if extra == lack else widths[place] + extra
        spare -= extra
    return widths
