"""Saying once what holds for several of a table's columns."""

from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import TypeVar

from bayes_sfa.text import joined

Item = TypeVar("Item", bound=Hashable)


def columns_with(items_by_column: Mapping[str, Iterable[Item]]) -> dict[Item, tuple[str, ...]]:
    """Each distinct item, with the names of the columns that have it."""
    names: dict[Item, tuple[str, ...]] = {}
    for name, items in items_by_column.items():
        for item in dict.fromkeys(items):
            names[item] = (*names.get(item, ()), name)
    return names


def naming(some: Collection[str], every: Collection[str]) -> str:
    """What to put before a note on some of the columns. A note on all of them needs nothing.

    >>> naming("ab", "abcd"), naming("abd", "abcd"), naming("abcd", "abcd")
    ('a and b: ', 'All but c: ', '')
    """
    others = [name for name in every if name not in some]
    if not others:
        return ""
    if len(others) == 1 and len(some) > 2:
        return f"All but {others[0]}: "
    return f"{joined(name for name in every if name in some)}: "
