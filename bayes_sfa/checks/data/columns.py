"""Checks of single columns: missing values, codes for no answer, and mistyped levels."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_sfa.checks.data.naming import first_labels, row_values
from bayes_sfa.design.build import Build
from bayes_sfa.design.data.columns import as_floats, count_gaps, holds_numbers, name_rows
from bayes_sfa.design.data.missing_codes import as_stored, suspect_codes
from bayes_sfa.findings import Finding
from bayes_sfa.findings.kinds import of_data
from bayes_sfa.messages import Either, Message, exact
from bayes_sfa.text import listing, plain


def check_missing_values(built: Build) -> Iterator[Finding]:
    """Say how many rows were dropped, and for which columns."""
    if not built.missing:
        return
    data = built.design.data
    incomplete = np.logical_or.reduce(list(built.missing.values()))
    dropped = int(incomplete.sum())
    lost = replace(built.design.dropping, gaps=built.missing, unmatched=None).lost_values()
    yield of_data.DROPPED_ROWS.warning(
        f"Dropped {dropped:,} of {len(data):,} rows for missing values: {count_gaps(data, built.missing)}.{lost}",
        Message(Either("See model.dropped.", "")),
        dropped=dropped,
        total=len(data),
        columns={name: gaps.sum() for name, gaps in built.missing.items()},
        first_rows=first_labels(data.index, incomplete),
    )


def check_columns(built: Build) -> Iterator[Finding]:
    """Look for numbers that are codes for no answer, and for factors whose levels were mistyped."""
    yield from _missing_value_codes(built)
    design = built.design
    levels_of: dict[str, Sequence[Any]] = {}
    for coding in design.recipe.codings.values():
        levels_of |= {factor.name: levels for factor, levels in coding.levels.items()}
    named = design.labels
    for labels in (*(level.labels for level in named.levels), named.producers, named.periods):
        if labels is not None and labels.dtype.kind == "O":
            levels_of[str(labels.name)] = tuple(labels)
    for name, levels in levels_of.items():
        yield from _doubtful_levels(name, levels)


def _missing_value_codes(built: Build) -> Iterator[Finding]:
    index = built.design.index
    for name, column in built.evaluator.rows.columns.items():
        if not holds_numbers(column):
            continue
        values = as_floats(column)
        codes = suspect_codes(values)
        if not codes:
            continue
        coded = np.isin(values, codes)
        yield of_data.MISSING_VALUE_CODE.warning(
            f"{name} is {listing(map(as_stored, codes), 8, write=exact)} in {name_rows(index, coded)}, and "
            f"otherwise lies between {values[~coded].min():g} and {values[~coded].max():g}.",
            "If that is a code for no answer, make it a missing value.",
            column=name,
            codes=[as_stored(code) for code in codes],
            **row_values(index, coded),
        )


def _doubtful_levels(name: str, levels: Sequence[Any]) -> Iterator[Finding]:
    def warning(cause: str, fact: str, remedy: str, suspects: Sequence[Any]) -> Finding:
        return of_data.DOUBTFUL_LEVELS.warning(fact, remedy, factor=name, cause=cause, levels=list(map(str, suspects)))

    # A level's key ignores its case and its spacing.
    keys = [" ".join(str(plain(level)).casefold().split()) for level in levels]
    counts = Counter(keys)
    texts = [level for level in levels if isinstance(level, str)]
    near_duplicates = [level for level, key in zip(levels, keys, strict=True) if counts[key] > 1]
    if 0 < len(texts) < len(levels) and all(key.isdecimal() for key in keys):
        fact = f"{name} has some numbers stored as text, so each value is a level of its own."
        yield warning("numbers_as_text", fact, "Convert it to numbers.", texts)
    elif near_duplicates:
        fact = f"{name} has levels that differ only in case or spaces: {listing(near_duplicates, 8)}."
        yield warning("near_duplicates", fact, "Merge any twins.", near_duplicates)
    # "Nan" is a real name, such as that of a province of Thailand.
    gaps = [level for level, key in zip(levels, keys, strict=True) if key in ("nan", "<na>") and level != "Nan"]
    if gaps:
        fact = (
            f"{name} has the level {listing(gaps)}, which is what a missing value becomes when it is converted to text."
        )
        yield warning("missing_as_text", fact, "Make it a missing value again.", gaps)
