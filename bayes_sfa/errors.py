"""The package's error and warnings, and the checks of arguments that every layer shares."""

import difflib
import re
import sys
import warnings
from collections.abc import Iterable
from numbers import Integral, Real
from types import FrameType
from typing import Any

from bayes_sfa.characters import printable
from bayes_sfa.messages import Code, Message, Option, Text
from bayes_sfa.text import listing

#: The probability inside every interval, unless ``prob=`` says otherwise.
PROB = 0.95
#: Names whose likeness to what was typed differs by less than this are equally likely to be meant.
_EQUALLY_NEAR = 0.02
_NEGATION = re.compile(r"^(?:never|non|not|no|un|without)[\W_]*")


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

    def __init__(self, *parts: Text | Code, lacking: Iterable[str] | None = None) -> None:
        # `lacking` tells `design.data.dropping` whether rows that were dropped may be the cause. It names the columns
        # in which further values could mend the fault, is empty if none could, and is None if that is not known.
        self.message = Message(*parts)
        self.lacking = None if lacking is None else tuple(lacking)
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
    """Return " Did you mean 'x'?" for the nearest known name, or "" when none is near.

    Names that are equally near are all given, and the opposite of what was typed never is.

    >>> suggestion("land", ["land1", "land2", "labor"]), suggestion("adopter", ["non-adopter"])
    (" Did you mean 'land1' or 'land2'?", '')
    """
    typed = str(name).casefold()
    likeness = {text: _likeness(typed, text.casefold()) for text in map(str, known)}
    near = [text for text in likeness if likeness[text] >= 0.6 and not _are_opposites(typed, text.casefold())]
    # A slip or a short form seldom changes the first letter.
    near = [text for text in near if text.casefold()[:1] == typed[:1]] or near
    if not near:
        return ""
    best = max(likeness[text] for text in near)
    nearest = [repr(text) for text in near if best - likeness[text] < _EQUALLY_NEAR]
    return f" Did you mean {listing(nearest, 4, write=str, last=' or ', more=' or one of {} more')}?"


def _likeness(typed: str, known: str) -> float:
    return difflib.SequenceMatcher(None, known, typed).ratio()


def _are_opposites(typed: str, known: str) -> bool:
    """Whether only one of two names starts with a word such as "non", and they are more alike without it."""
    if bool(_NEGATION.match(typed)) == bool(_NEGATION.match(known)):
        return False
    return _likeness(_NEGATION.sub("", typed), _NEGATION.sub("", known)) > _likeness(typed, known)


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
