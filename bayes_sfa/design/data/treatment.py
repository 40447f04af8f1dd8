"""Deciding which values of the treatment column count as treated.

Values are compared by their `_key`, so that 1, True and "1" are one value, and so are "Yes" and "yes ".
"""

import re
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from bayes_sfa.design.data.columns import ModelFrame
from bayes_sfa.design.data.missing_codes import looks_like_code
from bayes_sfa.errors import Error
from bayes_sfa.io.no_answer import NO_ANSWER
from bayes_sfa.messages import Message, Option, exact
from bayes_sfa.numerics.types import Codes, Mask
from bayes_sfa.text import listing, plain

#: The keys of a treated and an untreated value that need no ``treated=``.
_YES_AND_NO = {"1": "0", "yes": "no", "y": "n", "sí": "no", "si": "no", "oui": "non", "ja": "nein", "sim": "não"}
_MISSING_MARKS = {"inf", "-inf", "nan", "<na>", ".", "?"}
_SOUNDS_UNTREATED = re.compile(
    r"\b(control|compar|untreated|non|testigo|témoin)|\b(no|not|never|without|sin|sem|sans|não)\b"
)
_VALUES_SHOWN = 6


@dataclass(frozen=True)
class Treatment:
    """The treatment column, and the values of it that are treated and untreated, commonest first."""

    name: str
    treated: tuple[Any, ...]
    untreated: tuple[Any, ...]

    def recode(self, rows: ModelFrame) -> ModelFrame:
        """Return the rows with the treatment as 0 and 1."""
        column = rows.columns[self.name]
        indicator = self._indicator(column)
        unknown = indicator < 0
        if unknown.any():
            raise Error(
                f"{self.name} is {listing(column[unknown].unique())} in ",
                rows.row_labels(unknown),
                f", which the model has not seen. Use {listing(self.treated, write=exact)} for treated and "
                f"{listing(self.untreated, write=exact)} for untreated.",
            )
        return ModelFrame(rows.columns | {self.name: pd.Series(indicator, copy=False)}, rows.index)

    def arms(self, column: pd.Series) -> tuple[Mask, Mask]:
        """Where a column is treated, and where untreated. A missing or unknown value is neither."""
        indicator = self._indicator(column)
        return indicator == 1, indicator == 0

    def _indicator(self, column: pd.Series) -> Codes:
        """1 where a column is treated, 0 where it is untreated, and -1 where it is missing or unknown."""
        by_key = dict.fromkeys(map(_key, self.untreated), 0) | dict.fromkeys(map(_key, self.treated), 1)
        if "0" not in by_key and "1" not in by_key:  # new rows may say 0 and 1 where the fitted ones said no and yes
            by_key |= {"0": 0, "1": 1}
        codes, distinct = pd.factorize(column)
        of_distinct = [by_key.get(_key(value), -1) for value in distinct]
        return np.array([*of_distinct, -1])[codes]  # pandas codes a missing value as -1, which picks the last entry

    def strays(self) -> list[Any]:
        """The untreated values that look like a code for no answer or a misspelt treated value."""
        treated_words = [_key(value) for value in self.treated if isinstance(value, str)]
        keys = [_key(value) for value in self.untreated]
        commonest = keys[0]
        no_answer = _no_answer_keys({*keys, *map(_key, self.treated)})
        if no_answer >= set(keys):  # the untreated must be called something, even if it is -1
            no_answer.remove(commonest)
        return [
            value
            for value, key in zip(self.untreated, keys, strict=True)
            if key in no_answer or (key != commonest and get_close_matches(key, treated_words, cutoff=0.65))
        ]


def learn_treatment(rows: ModelFrame, name: str, treated: Any, coded_one: Any = None) -> Treatment:
    """Split the values of the column `name` into treated and untreated.

    `treated` is the user's own statement, if any. `coded_one` is the label of the value 1 in a labelled Stata or SPSS
    column, which is taken for the treated unless it sounds like the untreated.
    """
    counts = rows.columns[name].value_counts()
    counts = counts[counts > 0]  # a categorical also counts the categories that do not occur
    values = [plain(value) for value in counts.index]
    keys = set(map(_key, values))
    if len(keys) == 1:
        raise Error(
            f"The treatment {name} is {listing(values[:1])} in all {len(rows.index):,} rows used. The model needs "
            "treated and untreated rows; for one group alone, leave out ",
            Option("treatment"),
            f" and every term with {name}.",
            lacking=[name],
        )
    is_labelled = isinstance(coded_one, str) and _key(coded_one) in keys and len(keys) == 2
    yes_keys = {yes for yes, no in _YES_AND_NO.items() if {yes, no} == keys}
    if treated is not None:
        treated_keys = _stated_keys(name, values, treated, coded_one if is_labelled else None)
    elif yes_keys:
        treated_keys = yes_keys
    elif is_labelled and not _SOUNDS_UNTREATED.search(_key(coded_one)):
        treated_keys = {_key(coded_one)}
    else:
        raise _unclear_treatment(rows, name, counts)
    return Treatment(
        name,
        treated=tuple(value for value in values if _key(value) in treated_keys),
        untreated=tuple(value for value in values if _key(value) not in treated_keys),
    )


def _stated_keys(name: str, values: list[Any], treated: Any, coded_one: str | None) -> set[str]:
    """The keys of the values that ``treated=`` names. In a labelled column, 1 may stand for its label."""
    keys = set(map(_key, values))
    stated = set()
    for value in treated if isinstance(treated, tuple) else [treated]:
        if _key(value) in keys:
            stated.add(_key(value))
        elif _key(value) == "1" and coded_one is not None:
            stated.add(_key(coded_one))
        else:
            raise Error(
                Option("treated"),
                f" names {value!r}, which {name} never is in the rows used. Its values are "
                f"{listing(values, 12, write=exact)}. ",
                _choices(values),
                lacking=[name],
            )
    if stated == keys:
        raise Error(
            Option("treated"),
            f" names every value of {name}, so no row is untreated. Leave out the untreated value.",
            lacking=[name],
        )
    return stated


def _unclear_treatment(rows: ModelFrame, name: str, counts: pd.Series) -> Error:
    """The error that asks for ``treated=``. `counts` has the rows of each value, commonest first."""
    values = [plain(value) for value in counts.index]
    codes = _codes_among(values)

    shown = [f"{listing([value])} in {count:,} rows" for value, count in counts.items()]
    message = Message(
        f"The treatment {name} has {len(counts):,} values ({listing(shown, _VALUES_SHOWN, write=str)}), and it is not "
        "clear which count as treated. ",
        _choices(values),
    )
    if codes:
        message += f" If {listing(codes, write=exact)} is a code for no answer, make it a missing value."
    elif len(values) > 2:
        is_rarest = (rows.columns[name] == counts.index[-1]).to_numpy(dtype=bool)
        message += Message(f" If {listing(values[-1:])} is a slip, correct it in ", rows.row_labels(is_rarest), ".")
    return Error(message, lacking=())


def _choices(values: list[Any]) -> Message:
    """Each value that may be the treated, as ``treated=`` takes it. People copy an example, so none is singled out.

    Neither a word nor its count tells: the treated may be the many, and be called "no-till" or "pest control".
    """
    codes = _codes_among(values)
    by_key = {_key(value): value for value in reversed(values) if value not in codes}
    answers = [yes for yes, no in _YES_AND_NO.items() if {yes, no} == by_key.keys()]
    keys = answers or sorted(by_key, key=lambda key: (bool(_SOUNDS_UNTREATED.search(key)), key))
    if not keys or len(keys) > _VALUES_SHOWN:
        return Message("Say so with ", Option("treated"), ", and list them all, or compute a column of 0 and 1.")
    offered = [by_key[key] if isinstance(by_key[key], str | int | float) else str(by_key[key]) for key in keys]
    message = Message("Say so with ", Message.join(" or ", [Option("treated", [value]) for value in offered]))
    if len(offered) > 2:
        return message + ", or list several. All the others count as untreated."
    return message + (", whichever took part: the other reverses the effect's sign." if len(offered) == 2 else ".")


def _codes_among(values: list[Any]) -> list[Any]:
    """The values that seem to stand for no answer. Of only two, neither can."""
    keys = set(map(_key, values))
    no_answer = _no_answer_keys(keys) if len(keys) > 2 else set()
    return [value for value in values if _key(value) in no_answer]


def _no_answer_keys(keys: set[str]) -> set[str]:
    """Those of a treatment's values that seem to stand for no answer."""
    numbers = {key: float(key) for key in keys if re.fullmatch(r"-?\d+(\.\d+)?", key)}
    present = set(numbers.values())
    is_rating = len(present) > 3 and {-1.0, 1.0} <= present

    def is_code(number: float) -> bool:
        if number >= 0:
            return looks_like_code(number) or (number in (8, 9) and 7 not in present)  # after a 7, they may be steps
        if is_rating and -number in present:
            return False
        return number.is_integer() or looks_like_code(number)

    words = {key for key in keys if key in _MISSING_MARKS or NO_ANSWER.search(key)}
    return words | {key for key, number in numbers.items() if is_code(number)}


def _key(value: Any) -> str:
    """A text that is equal for values that mean the same."""
    text = str(plain(value)).strip().casefold()
    return {"true": "1", "false": "0", "1.0": "1", "0.0": "0"}.get(text, text)
