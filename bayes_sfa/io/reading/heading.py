"""Deciding a table's heading, for text files and workbooks alike.

The heading is everything above the first record. A record has numbers, dates or booleans in the columns that hold them,
and a row of the heading has words there. The row of the heading that names the most columns gives the names. The rows
above it are remarks, and those below it are labels, units or tags.
"""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise, zip_longest
from typing import NamedTuple

from bayes_sfa.findings.kinds import of_input
from bayes_sfa.io.reading.cells import Cell, is_number
from bayes_sfa.io.reading.request import Request
from bayes_sfa.io.reading.rows import SAMPLE, YEAR, Columns, Row, has_values
from bayes_sfa.messages import Message, Option
from bayes_sfa.text import listing

_DEPTH = 12  # rows under the names that may belong to the heading
_POWER_OF_TEN = re.compile("10*")
_HXL_TAG = re.compile(r"#[a-z]\w*( ?\+\w+)*")
_IMPORT_TAG = re.compile(r"""\{["']ImportId["'] ?:.*""")  # as Qualtrics writes them
_TYPE = re.compile(
    r"(?i)<?(numeric|number|num|integer|int|float|double|dbl|decimal|byte|long|string|str|text|character|chr|factor"
    r"|categorical|boolean|bool|logical|date|datetime|select_(one|multiple).*|(open-ended )?response)\d*>?"
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|[a-z]{1,2}[23²³]?|[A-Z]{3}|\S*[%$€£°/]\S*|\d+ ?=.*|\w{1,4} per .*|['\d][\d,' -]*\w*"
    r"|(?i:(kilo(gram|metre|meter)?|kg|gram|ton(ne)?|quintal|bag|lb|hectare|acre|manzana|lit(re|er)|met(re|er)|mile"
    r"|(\w+[- ])?(day|hour)|week|month|year|yr|hr|min(ute)?|dollar|euro|peso|percent|share|count|number|no\.|head"
    r"|person|code|dummy|index|kwh)s?( per \w+)?)"
)


class Heading(NamedTuple):
    """The row of names, the heading's rows below it, and the label of each column or ""."""

    names: Row
    below: list[Row]
    labels: list[str]


def find_heading(rows: Sequence[Row], request: Request) -> Heading:
    """Decide the heading of the table among these rows, and warn of what is unsure."""
    read = [row for row in rows if row.line not in request.skip_rows]
    if not read:
        raise request.error(Option("skip_rows"), " leaves no row. Give only the rows that are not data.")
    if request.header is None:
        start = _find_names(read, request)
    else:
        start = next((place for place, row in enumerate(read) if row.line == request.header), -1)
        if start < 0:
            raise request.error(
                Option("header", request.header), " is an empty row. Give the row of column names, from 1."
            )
    names = read[start]
    if request.keep_rows.first <= names.line:
        raise request.error(
            Option("keep_rows"),
            f" has row {request.keep_rows.first}, but data must lie below the column names in row {names.line}. If the "
            "names are in another row, give its number with ",
            Option("header"),
            ".",
        )
    under = [row for row in read[start + 1 : start + SAMPLE] if not is_ruled_line(row) and row.cells != names.cells]
    columns = Columns(_first_block(under))
    guessed = _rest_of_heading(under[:_DEPTH], columns, request)
    data = under[len(guessed) :]
    first_record = data[0].line if data else 0
    skipped = [row for row in rows if names.line < row.line < first_record and row.line in request.skip_rows]
    below = sorted([*guessed, *(row for row in skipped[:_DEPTH] if not _is_record(row, columns))])
    if guessed and not _is_known_export(below):
        _warn_of_skipped(guessed, request)
    _warn_of_kept(data[:_DEPTH], columns, request)

    above = read[start - 1] if start and read[start - 1].line == names.line - 1 else None
    joined = _joined_with_above(names, above) if above else names
    if above and (joined == names or len(set(names.texts[1:])) == 1) and request.header is None:
        _warn_of_rival(above, names, request)
    joined, used_below = _joined_with_below(joined, below)
    labels = _labels(joined, below[1:] if used_below else below, rows, request)
    return Heading(joined, below, labels)


def is_ruled_line(row: Row) -> bool:
    """Whether a row is only dashes or the like, drawn under the names or around a pasted table."""
    return all(isinstance(cell, str) and not cell.strip("-–—=_`") for cell in row.cells)


def _first_block(rows: Sequence[Row]) -> Sequence[Row]:
    """The rows down to the first gap that follows two records, since another table may begin there."""
    records = 0
    for place, (row, below) in enumerate(pairwise(rows), 1):
        if has_values(row):
            records += 1
        if records > 1 and below.line > row.line + 1 and not has_values(below):
            return rows[:place]
    return rows


def _find_names(rows: Sequence[Row], request: Request) -> int:
    """Return the position of the row of names, and warn of any table above it."""
    columns = Columns(rows)
    sample = [row for row in rows[:SAMPLE] if row.line < request.keep_rows.first] or rows[:1]
    wide = [place for place, row in enumerate(sample) if columns.is_wide(row)] or [0]
    candidates: list[int] = []
    records = 0  # consecutive rows like records: one short row with a number may be a remark, but two are data
    for place in wide:
        row = sample[place]
        tally = columns.tally(row)
        may_be_names = tally.words > tally.like_records
        if not candidates:  # the first candidate may have names such as "2nd crop", which look like amounts
            may_be_names = tally.words + tally.quantities > tally.values
        if may_be_names or (not candidates and _names_years(row)):
            candidates.append(place)
            records = 0
        elif not row.texts[0].endswith(":"):
            records += 1
            if (candidates and records > 1) or (tally.values and len(row.filled) >= columns.usual_width):
                if _names_years(row):
                    candidates.append(place)
                break
    start = _best_names(candidates, rows) if candidates else wide[0]
    if not candidates:
        _refuse_numbers_for_names(rows[start], request)
    _warn_of_table_above(rows, start, request)
    return start


def _best_names(candidates: Sequence[int], rows: Sequence[Row]) -> int:
    """Choose the row of names. Of equally good rows, it is the first."""
    used = {place for row in rows[candidates[-1] + 1 :][:25] for place in row.filled}

    def merit(place: int) -> tuple[bool, int, bool, bool, bool]:
        row, below = rows[place], rows[min(place + 1, len(rows) - 1)]
        is_comment = str(row.cells[0]).startswith("# ")
        covered = len(used.intersection(row.filled))
        return not _is_tags(row), covered, not is_comment, below.line == row.line + 1, _is_varied(row)

    return max(candidates, key=merit)


def _rest_of_heading(rows: Sequence[Row], columns: Columns, request: Request) -> list[Row]:
    """Of the rows under the names, those down to the last that is clearly no record, with no record above it."""
    end = 0
    for place, row in enumerate(rows):
        if row.line in request.keep_rows or _is_record(row, columns):
            break
        if _is_clearly_heading(row, columns):
            end = place + 1
    return list(rows[:end])


def _is_record(row: Row, columns: Columns) -> bool:
    if _is_clearly_heading(row, columns):
        return False
    tally = columns.tally(row)
    return tally.like_records >= max(tally.words, 1) and not _may_be_units(row, columns)


def _may_be_units(row: Row, columns: Columns) -> bool:
    """Whether a row has units, or amounts such as "50 kg", and no other likeness to a record."""
    tally = columns.tally(row)
    if tally.values or tally.familiar or not columns.typed or not (tally.quantities or _mostly(_UNIT, row)):
        return False
    return bool(tally.words or tally.strange) or row.filled[0] > columns.first


def _is_clearly_heading(row: Row, columns: Columns) -> bool:
    if _is_tags(row):
        return True
    tally = columns.tally(row)
    if _numbers_the_columns(row):
        return row.texts[0].startswith(("(", "[")) or tally.strange > 0
    against = tally.quantities + tally.familiar
    if tally.values or tally.words <= against:
        return False
    if tally.words > 1 + against or row.filled[0] > columns.first:
        return True
    # One word may be a slip in a record, even beside a rare category, unless the row also has units.
    return tally.words + tally.strange > 1 + against and any(map(_UNIT.fullmatch, row.texts))


def _is_tags(row: Row) -> bool:
    return any(all(map(tag.fullmatch, row.texts)) for tag in (_HXL_TAG, _IMPORT_TAG))


def _is_known_export(below: Sequence[Row]) -> bool:
    """Whether the rows under the names are those that HXL or Qualtrics prescribes, so that nothing was guessed."""
    return _is_tags(below[-1]) and len(below) == (2 if _IMPORT_TAG.fullmatch(below[-1].texts[0]) else 1)


def _is_varied(row: Row) -> bool:
    return 2 * len(set(row.texts)) > len(row.texts)


def _numbers_the_columns(row: Row) -> bool:
    """Whether a row is (1), (2), (3) and so on, as in a statistical yearbook."""
    texts = [text.strip("()[]") for text in row.texts]
    return len(texts) > 2 and texts == [str(number) for number in range(1, len(texts) + 1)]


def _names_years(row: Row) -> bool:
    """Whether a row is some words and then years, evenly spaced."""
    figures = [text for text in row.texts if is_number(text)]
    if len(figures) < 2 or is_number(row.texts[0]) or not all(map(YEAR.fullmatch, figures)):
        return False
    steps = {int(later) - int(earlier) for earlier, later in pairwise(figures)}
    return steps == {1} or (len(figures) > 2 and steps in ({2}, {5}, {10}))


def _may_be_years_or_multiples(row: Row, columns: Columns) -> bool:
    """Whether a row lacks the records' identifier, and has only years, or only powers of ten."""
    is_uniform = any(all(map(pattern.fullmatch, row.texts)) for pattern in (YEAR, _POWER_OF_TEN))
    return is_uniform and len(row.filled) > 1 and row.filled[0] > columns.first


def _refuse_numbers_for_names(row: Row, request: Request) -> None:
    figures = [text for text in row.texts if is_number(text)]
    if not all(map(YEAR.fullmatch, figures)):
        raise request.error(
            f"no row of column names was found: row {row.line} holds numbers ({listing(figures, 3)}). Add a row of "
            "names above the data, or give the number of theirs. If these are the names, pass ",
            Option("header", row.line),
            ".",
        )


def _warn_of_table_above(rows: Sequence[Row], start: int, request: Request) -> None:
    numbers = [sum(map(is_number, row.cells)) if len(row.filled) > 1 else 0 for row in rows[:start]]
    # Another table's header is a row without numbers, over two rows that have some.
    headers = [
        row
        for place, row in enumerate(rows[: max(start - 2, 0)])
        if not numbers[place] and all(numbers[place + 1 : place + 3]) and row.filled == rows[place + 1].filled
    ]
    if headers or sum(count > 1 for count in numbers) > 1:
        first = headers[0] if headers else next(row for row in rows if len(row.filled) > 1)
        request.warn(
            of_input.UNREAD_TABLE,
            f"the column names were taken from row {rows[start].line}, and the rows of numbers above it were not read.",
            Message("If they are the data, give the row of their names, as in ", Option("header", first.line), "."),
            lines=[first.line],
        )


def _warn_of_rival(above: Row, names: Row, request: Request) -> None:
    """Warn if the row just above the names could nearly as well be the names."""
    is_comment = str(above.cells[0]).startswith("# ") and above.filled != names.filled
    if len(set(above.texts)) >= max(3, len(names.filled) - 1) and not is_comment and not has_values(above):
        request.warn(
            of_input.UNCLEAR_HEADING,
            f"the column names were taken from row {names.line} ({listing(names.texts, 3)}), but row {above.line} "
            f"({listing(above.texts, 3)}) may hold them.",
            Message("Pass ", Option("header", above.line), " if so, or ", Option("header", names.line), " to confirm."),
            lines=[above.line, names.line],
        )


def _quoted(rows: Sequence[Row]) -> str:
    """Such as "row 2 ('ha', 'kg') and row 3 ('a', 'b')"."""
    phrases = (f"row {row.line} ({listing((text[:30] for text in row.texts), 3)})" for row in rows)
    return listing(phrases, None, write=str, last=" and ")


def _warn_of_skipped(rows: Sequence[Row], request: Request) -> None:
    lines = [row.line for row in rows]
    request.warn(
        of_input.SECOND_HEADING,
        f"{_quoted(rows)} {'is' if len(rows) == 1 else 'are'} unlike the data below, and "
        f"{'was' if len(rows) == 1 else 'were'} skipped as part of the heading.",
        Message(
            "Pass ",
            request.also("skip_rows", lines),
            " to confirm, ",
            Option("header", lines[0]),
            f" if row {lines[0]} holds the column names, or ",
            request.also("keep_rows", lines[-1:]),
            f" if row {lines[-1]} is data.",
        ),
        lines=lines,
    )


def _warn_of_kept(rows: Sequence[Row], columns: Columns, request: Request) -> None:
    """Warn of the first rows of data that may yet belong to the heading."""
    doubtful: list[Row] = []
    for place, row in enumerate(_first_block(rows)):
        if row.line in request.keep_rows:
            continue
        if place == len(doubtful):  # no record has been seen
            tally = columns.tally(row)
            has_words = tally.words > tally.like_records
            is_numbering = _numbers_the_columns(row) and len(row.filled) > 4
            has_figures = is_numbering or _names_years(row) or _may_be_years_or_multiples(row, columns)
            if has_words or has_figures or _may_be_units(row, columns):
                doubtful.append(row)
        elif place < 3 and columns.is_wide(row) and len(row.filled) > 1 and _is_clearly_heading(row, columns):
            doubtful.append(row)
    if doubtful:
        lines = [row.line for row in doubtful]
        request.warn(
            of_input.UNCLEAR_HEADING,
            f"{_quoted(doubtful)} may be part of the heading, but {'was' if len(lines) == 1 else 'were'} kept as data.",
            Message(
                "Pass ",
                request.also("skip_rows", lines),
                " if so, ",
                Option("header", lines[0]),
                f" if row {lines[0]} holds the column names, or ",
                request.also("keep_rows", lines),
                " to confirm.",
            ),
            lines=lines,
        )


def _repeated(names: Row) -> set[Cell]:
    return {name for name, count in Counter(names.cells).items() if count > 1 and name != ""}


def _joined_with_above(names: Row, above: Row) -> Row:
    """Tell repeated names apart by the headings over them, as "area" under "Maize" and again under "Beans"."""
    repeated = _repeated(names)
    if len(above.filled) < 2 or not repeated:
        return names
    cells = []
    heading = ""
    for name, over in zip_longest(names.cells, above.cells[: len(names.cells)], fillvalue=""):
        heading = str(over) or heading
        if name == "":
            cells.append(over)
        else:
            cells.append(f"{heading} {name}".strip() if name in repeated else name)
    return Row(names.line, cells)


def _joined_with_below(names: Row, below: Sequence[Row]) -> tuple[Row, bool]:
    """Tell repeated names apart by short words under them, if those do it. Say too whether they did."""
    repeated = _repeated(names)
    if not repeated or not below or _is_tags(below[0]):
        return names, False
    pairs = list(zip_longest(names.cells, below[0].cells[: len(names.cells)], fillvalue=""))
    joined = Row(names.line, [f"{name} {under}".strip() if name in repeated else name for name, under in pairs])
    if _repeated(joined) or any(len(str(under).split()) > 2 for name, under in pairs if name in repeated):
        return names, False
    return joined, True


def _labels(names: Row, below: Sequence[Row], rows: Sequence[Row], request: Request) -> list[str]:
    """Each column's label, with its unit in brackets. A unit alone follows the column's name."""
    if request.label_row == 0:
        return []
    if request.label_row is not None:
        stated = next((row for row in rows if row.line == request.label_row), None)
        if stated is None:
            raise request.error(
                Option("label_row", request.label_row), " is an empty row. Give the row of labels, from 1, or 0."
            )
        return list(map(str, stated.cells))
    worded = [row for row in below if not (_is_tags(row) or _numbers_the_columns(row) or _mostly(_TYPE, row))]
    units = next((row.cells for row in worded if _mostly(_UNIT, row)), [])
    texts = next((row.cells for row in worded if not _mostly(_UNIT, row) and _describes(row, names)), [])
    labels = []
    for name, text, unit in zip_longest(names.cells, texts, units, fillvalue=""):
        bare = str(unit).strip("()[]")
        subject = text or name
        is_unit = bool(bare.strip("-–—")) and unit != name
        adds_unit = is_unit and bool(subject) and f"({bare})" not in str(subject)
        labels.append(f"{subject} ({bare})" if adds_unit else str(text))
    return labels


def _mostly(pattern: re.Pattern[str], row: Row) -> bool:
    return 2 * sum(bool(pattern.fullmatch(text)) for text in row.texts) > len(row.texts)


def _describes(row: Row, names: Row) -> bool:
    """Whether a row reads as labels, and not as a section's title, or as short names under long ones."""
    are_codes = all(text.isidentifier() and text.islower() for text in row.texts)
    return (
        row.filled != names.filled[:1]
        and _is_varied(row)
        and not (are_codes and any(" " in text for text in names.texts))
    )
