"""The package's error and warnings, and the checks of arguments that every layer shares."""

import difflib
import sys
import warnings
from collections.abc import Iterable
from numbers import Integral, Real
from types import FrameType
from typing import Any

from bayes_sfa.characters import printable
from bayes_sfa.messages import Code, Message, Option, Text

#: The probability inside every interval, unless ``prob=`` says otherwise.
PROB = 0.95


class Error(ValueError):
    """The base of every error that the user's input causes.

    Examples
    --------
    >>> try:
    ...     model.replace(kind="profit")
    ... except sfa.Error as error:
    ...     print(error)
    kind="profit" is not known. Choose from 'production', 'cost'.
    """

    def __init__(self, *parts: Text | Code) -> None:
        self.message = Message(*parts)
        super().__init__(str(self.message))

    def __str__(self) -> str:
        return printable(super().__str__())


class PackageWarning(UserWarning):
    """The base of the package's warnings. `finding` is the `Finding` behind one, or None."""

    def __init__(self, *parts: Text | Code, finding: Any = None) -> None:
        self.message, self.finding = Message(*parts), finding
        super().__init__(str(self.message))

    def __str__(self) -> str:
        return printable(super().__str__())


class DataWarning(PackageWarning):
    """The data can be fitted, but something in them may undermine the result.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=sfa.DataWarning):
    ...     gappy = model.replace(data=farms.assign(land=farms.land.mask(farms.index < 5)))
    >>> gappy.warnings  # the model keeps them
    ('Dropped 5 of 600 rows for missing values: land in 5 rows (first: 0, 1, 2). See model.dropped.',)
    """


class FitWarning(PackageWarning):
    """A fit finished, but some of its numbers may not be usable as they stand.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=sfa.FitWarning):
    ...     hasty = model.sample(draws=20, random_seed=1, progressbar=False)
    >>> hasty.findings[0].severity  # the fit keeps them
    'serious'
    """


def warn(message: Warning | str, category: type[Warning] = UserWarning) -> None:
    """Like `warnings.warn`, but pointing at the first caller outside this package."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in ("bayes_sfa", "functools"):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def suggestion(name: object, known: Iterable[object]) -> str:
    """Return " Did you mean 'x'?" for the nearest known name, or "" when none is near."""
    by_case = {str(item).casefold(): str(item) for item in known}
    typed = str(name).casefold()
    nearest = difflib.get_close_matches(typed, by_case)
    nearest.sort(key=lambda near: near[:1] != typed[:1])  # a slip or a short form seldom changes the first letter
    return f" Did you mean {by_case[nearest[0]]!r}?" if nearest else ""


def check_choice(argument: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a value that is not one of an argument's choices."""
    known = list(choices)
    if not isinstance(value, str) or value not in known:
        listed = ", ".join(map(repr, known))
        raise Error(Option(argument, value), f" is not known. Choose from {listed}.{suggestion(value, known)}")


def check_probability(argument: str, value: object) -> None:
    """Refuse anything but a number strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise Error(Option(argument, value), " must be a number between 0 and 1, such as 0.95 for 95%.")


def check_count(argument: str, value: object, least: int = 1) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise Error(Option(argument, value), f" must be a whole number of at least {least}.")
