"""Lists and numbers as messages and tables write them."""

import math
from collections.abc import Callable, Iterable
from numbers import Integral, Real
from typing import Any


def plain(value: Any) -> Any:
    """Return a level as a Python value. 2.0 becomes 2, since one missing cell turns a column of codes into floats."""
    # A NumPy number, boolean or string. NumPy is not imported here, so that the command's help appears at once.
    if getattr(getattr(value, "dtype", None), "kind", "O") in "biufcU" and getattr(value, "ndim", 1) == 0:
        value = value.item()
    return int(value) if isinstance(value, float) and value.is_integer() else value


def capitalised(text: str) -> str:
    """The text with its first letter in upper case. Unlike ``str.capitalize``, it leaves the rest as it is."""
    return text[:1].upper() + text[1:]


def _literal(value: Any) -> str:
    value = plain(value)
    return repr(value if len(value) <= 60 else f"{value[:57]}...") if isinstance(value, str) else str(value)


def listing(
    values: Iterable[Any],
    most: int | None = 5,
    *,
    write: Callable[[Any], str] = _literal,
    last: str = ", ",
    more: str = ", ...",
) -> str:
    """Join the first `most` values, with `last` before the final one, or `more` and their count for those left out.

    >>> listing(["a", 2.0, 3], 2), listing("abc", write=str, last=" and "), listing("abc", 1, more=" and {} more")
    ("'a', 2, ...", 'a, b and c', "'a' and 2 more")
    """
    items = list(values)
    shown = [write(item) for item in items[:most]]
    if len(shown) < len(items):
        return ", ".join(shown) + more.format(len(items) - len(shown))
    return last.join([", ".join(shown[:-1]), shown[-1]]) if len(shown) > 1 else "".join(shown)


def joined(phrases: Iterable[str], word: str = "and") -> str:
    """Write "a, b and c", with none left out and no quotes."""
    return listing(phrases, None, write=str, last=f" {word} ")


def format_number(value: object) -> str:
    """Write a number with about three significant digits, and anything else as it is.

    >>> [format_number(x) for x in (0.12345, 1523.7, 0.0000412, 0.0, 12, float("nan"))]
    ['0.123', '1524', '4.12e-05', '0.000', '12', '']
    """
    if isinstance(value, Integral) or not isinstance(value, Real):
        return str(value)
    number = float(value)
    if math.isnan(number):
        return ""
    size = abs(number)
    if size >= 1e7 or 0 < size < 1e-4:
        return f"{number:.2e}"
    if size >= 1000:
        return f"{number:.0f}"
    return f"{number:.4f}" if 0 < size < 0.01 else f"{number:.3f}"


def p_value(value: float) -> str:
    """Write a p-value, which is never zero."""
    if math.isnan(value):
        return ""
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def p_clause(value: float) -> str:
    """Write "p = 0.024" or "p < 0.001"."""
    return "p < 0.001" if value < 0.001 else f"p = {p_value(value)}"
