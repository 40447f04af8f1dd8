"""Deciding which values of the treatment column count as treated."""

import re
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from bayes_sfa.design.data.columns import Rows
from bayes_sfa.design.data.missing_codes import looks_like_code
from bayes_sfa.errors import Error, suggestion
from bayes_sfa.io.no_answer import NO_ANSWER
from bayes_sfa.numerics.types import Mask
from bayes_sfa.text import listing, plain

#: Pairs that need no ``treated=``, treated first, as `_key` writes them.
_PAIRS = ("1 0", "yes no", "y n", "sí no", "si no", "oui non", "ja nein", "sim não")
_CODES = {"inf", "-inf", "nan", "<na>", ".", "?"}
#: The label of the value 1 is taken to be the treated group's, unless it sounds like the other's.
_UNTREATED = re.compile(r"\b(control|compar|untreated|non|testigo|témoin)|\b(no|not|never|without|sin|sem|sans|não)\b")


@dataclass(frozen=True)
class Treatment:
    """The treatment column, and the values of it that are treated and untreated, commonest first."""

    name: str
    treated: tuple[Any, ...]
    untreated: tuple[Any, ...]

    def recode(self, rows: Rows) -> Rows:
        """Return the rows with the treatment as 0 and 1."""
        codes, distinct = pd.factorize(rows.columns[self.name])
        coded = np.array([self._codes.get(_key(value), -1) for value in distinct])
        if (coded < 0).any():
            raise Error(
                f"{self.name} is {listing(distinct[coded < 0])} in {rows.where(coded[codes] < 0)}, which the model "
                f"has not seen. Use {listing(self.treated)} for treated and {listing(self.untreated)} for untreated."
            )
        return Rows(rows.columns | {self.name: pd.Series(coded[codes], copy=False)}, rows.index)

    def arms(self, column: pd.Series) -> tuple[Mask, Mask]:
        """Where a column is treated, and where untreated. A missing or unknown value is neither."""
        codes, distinct = pd.factorize(column)
        coded = np.array([*(self._codes.get(_key(value), -1) for value in distinct), -1])[codes]
        return coded == 1, coded == 0

    @property
    def _codes(self) -> dict[str, int]:
        codes = dict.fromkeys(map(_key, self.untreated), 0) | dict.fromkeys(map(_key, self.treated), 1)
        # New rows may say 0 and 1 where the fitted ones said no and yes.
        return codes if codes.keys() & {"0", "1"} else codes | {"0": 0, "1": 1}

    def strays(self) -> list[Any]:
        """The untreated values that look like a code for no answer or a misspelt treated value."""
        treated = [_key(value) for value in self.treated if isinstance(value, str)]
        keys = [_key(value) for value in self.untreated]
        codes = _codes({*keys, *map(_key, self.treated)})
        if codes >= set(keys):  # the untreated must be called something, be it -1
            codes.remove(keys[0])
        return [
            value
            for value, key in zip(self.untreated, keys, strict=True)
            if key in codes or (key != keys[0] and get_close_matches(key, treated, cutoff=0.65))
        ]


def learn_treatment(rows: Rows, name: str, treated: Any, coded_one: Any = None) -> Treatment:
    """Split the column's values in two. `coded_one` is the label of the value 1 in a labelled Stata or SPSS column."""
    counts = rows.columns[name].value_counts().loc[lambda count: count > 0]
    values = [plain(value) for value in counts.index]
    keys = set(map(_key, values))
    if len(keys) == 1:
        raise Error(
            f"The treatment {name} is {listing(values[:1])} in all {len(rows.index):,} rows used. The model needs "
            f"treated and untreated rows; for one group alone, leave out treatment= and every term with {name}."
        )
    labelled = isinstance(coded_one, str) and _key(coded_one) in keys and len(keys) == 2
    if treated is not None:
        stated = list(treated) if isinstance(treated, tuple) else [treated]
        stated = [coded_one if labelled and _key(each) == "1" and "1" not in keys else each for each in stated]
        for value in stated:
            if _key(value) not in keys:
                raise Error(
                    f"treated= names {value!r}, which {name} never is in the rows used. Its values are "
                    f"{listing(values, 12)}.{suggestion(value, values)}"
                )
        chosen = set(map(_key, stated))
        if chosen == keys:
            raise Error(f"treated= names every value of {name}, so no row is untreated. Leave out the untreated value.")
    elif pairs := [pair for pair in map(str.split, _PAIRS) if set(pair) == keys]:
        chosen = {pairs[0][0]}
    elif labelled and not _UNTREATED.search(_key(coded_one)):
        chosen = {_key(coded_one)}
    else:
        shown = ", ".join(f"{listing([value])} in {count:,} rows" for value, count in counts.head(6).items())
        codes = [value for value in values if _key(value) in _codes(keys)] if len(keys) > 2 else []
        rarest = rows.where((rows.columns[name] == counts.index[-1]).to_numpy(dtype=bool))
        slip = f" If {listing(values[-1:])} is a slip, correct it in {rarest}." * (len(counts) > 2)
        raise Error(
            f"The treatment {name} has {len(counts):,} values ({shown}{', ...' * (len(counts) > 6)}), and it is not "
            f"clear which count as treated. Say so with treated=, as in treated=[{_likeliest(values, codes)}]."
            + (f" If {listing(codes)} is a code for no answer, make it a missing value." if codes else slip)
        )
    return Treatment(name, *(tuple(v for v in values if (_key(v) in chosen) == side) for side in (True, False)))


def _codes(keys: set[str]) -> set[str]:
    """Those of a treatment's values that seem to stand for no answer."""
    numbers = {key: float(key) for key in keys if re.fullmatch(r"-?\d+(\.\d+)?", key)}
    present = set(numbers.values())
    is_rating = len(present) > 3 and {-1.0, 1.0} <= present

    def is_code(number: float) -> bool:
        if number < 0:
            return not (is_rating and -number in present) and (number.is_integer() or looks_like_code(number))
        return looks_like_code(number) or (number in (8, 9) and 7 not in present)  # after 7, they may be steps

    return {key for key in keys if key in _CODES or NO_ANSWER.search(key) or is_code(numbers.get(key, 0.0))}


def _likeliest(values: list[Any], codes: list[Any]) -> str:
    """An example for treated=. People copy it, so it should not be a code, or a value that sounds untreated."""
    yes, no = zip(*map(str.split, _PAIRS), strict=True)

    def doubt(value: Any) -> tuple[bool, bool, bool]:
        return value in codes, _key(value) in no or bool(_UNTREATED.search(_key(value))), _key(value) not in yes

    best = min(values[1:] + values[:1], key=doubt)
    return repr(best if isinstance(best, str | int | float) else str(best))


def _key(value: Any) -> str:
    """What makes two values the same: 1, 1.0, True and "1" are; so are "Yes" and "yes "."""
    value = plain(value)
    text = str(value).strip().casefold()
    return {"true": "1", "false": "0", "1.0": "1", "0.0": "0"}.get(text, text)
