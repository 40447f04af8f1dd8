"""The p-values below which an estimate gets stars."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayes_sfa.errors import Error
from bayes_sfa.messages import Option

Stars: TypeAlias = bool | Sequence[float]

_LEVELS = (0.10, 0.05, 0.01)


def checked_levels(stars: Any) -> tuple[float, ...]:
    """The cut-offs for one star, two and three, from a user's ``stars=``."""
    if stars is None or isinstance(stars, int | np.integer | np.bool_):
        return _LEVELS if stars else ()
    levels = list(stars) if pd.api.types.is_list_like(stars) and not isinstance(stars, Mapping) else [stars]
    are_probabilities = all(isinstance(level, Real) and 0 < float(level) < 1 for level in levels)
    if not are_probabilities or len(levels) > len(_LEVELS) or len(set(levels)) < len(levels):
        raise Error(
            Option("stars", stars),
            " must be True, False, or up to three different p-values, as in ",
            Option("stars", (0.05, 0.01, 0.001)),
            ".",
        )
    return tuple(sorted(map(float, levels), reverse=True))


def key_to(levels: Sequence[float]) -> str:
    """What the stars mean.

    >>> key_to([0.1, 0.005])
    '* p<0.10, ** p<0.005'
    """
    texts = (np.format_float_positional(level, min_digits=2) for level in levels)
    return ", ".join(f"{'*' * count} p<{text}" for count, text in enumerate(texts, 1))
