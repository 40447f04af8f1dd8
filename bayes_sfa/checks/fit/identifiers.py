"""What repeated labels in the data's index say about the independence of the rows."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayes_sfa.design.data.units import Units
from bayes_sfa.findings import Finding
from bayes_sfa.findings.kinds import of_checks
from bayes_sfa.messages import Call, Message, Option
from bayes_sfa.numerics.types import Codes
from bayes_sfa.text import listing

_AMBIGUOUS = "The rows' scores cannot be told apart by their labels."


def repeated_identifiers(
    index: pd.Index, clusters: Codes | None = None, units: Units | None = None
) -> Iterator[Finding]:
    """Warn if rows share an identifier, unless the model's `units` or the errors' `clusters` allow for it.

    Where there is no such warning, note any labels that do not tell the rows apart.
    """
    identifier = _identifier(index)
    codes, values = pd.factorize(identifier)
    counts = np.bincount(codes[codes >= 0], minlength=1)
    if counts.max() < 2:
        if not index.is_unique:
            missing = int((codes < 0).sum())
            fact = f"{missing:,} rows have no identifier. {_AMBIGUOUS}"
            yield of_checks.AMBIGUOUS_ROW_LABELS.note(fact, cause="missing", rows=missing)
        return

    name, rows = identifier.name, int(counts[counts > 1].sum())
    subject = "The index" if name is None else f"The identifier {name}"
    fact = (
        f"{subject} repeats: {rows:,} rows share {(counts > 1).sum():,} of its {len(values):,} values "
        f"(first: {listing(values[counts > 1], 3)})."
    )
    tied = [] if units is None else [units.producers, *(() if units.levels is None else units.levels.T)]
    in_model = any(_lies_within(codes, sets) for sets in tied)
    row_numbers = name is None and pd.api.types.is_integer_dtype(identifier) and not identifier.is_monotonic_increasing
    # A panel names its producers already, so anything else that repeats is a period, a village or a row number.
    in_panel = units is not None and units.producers is not None
    if row_numbers and not in_model:
        remedy = (
            "If these are only row numbers, as after stacking tables, number the rows anew. If they name producers, "
            "intervals are too narrow."
        )
        yield of_checks.AMBIGUOUS_ROW_LABELS.note(f"{fact} {_AMBIGUOUS}", remedy, cause="row_numbers", rows=rows)
    elif in_model or in_panel or _lies_within(codes, clusters):
        if not index.is_unique:
            yield of_checks.AMBIGUOUS_ROW_LABELS.note(f"{fact} {_AMBIGUOUS}", cause="repeated", rows=rows)
    else:
        yield of_checks.REPEATED_IDENTIFIER.warning(
            f"{fact} The fit takes the rows as independent.",
            _remedy(name),
            column=None if name is None else str(name),
            rows=rows,
        )


def _remedy(name: object) -> Message:
    column = name if isinstance(name, str) else ...
    return Message(
        "If they are one producer's, as in a panel, intervals are likely too narrow: ",
        Option("panel", column),
        ", ",
        Option("groups", column),
        " or ",
        Call("fit_mle", cluster=column),
        " allows for that. If they were entered twice, drop the copies.",
    )


def _lies_within(codes: Codes, clusters: Codes | None) -> bool:
    """Whether the rows that share a code always share a cluster."""
    if clusters is None:
        return False
    known = codes >= 0
    return bool(pd.Series(clusters)[known].groupby(codes[known]).nunique().max() == 1)


def _identifier(index: pd.Index) -> pd.Index:
    """Of an index such as (farm, year), the level that names producers: the one with the most values."""
    if not isinstance(index, pd.MultiIndex):
        return index
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    finest = max(levels, key=lambda level: level.nunique())
    return index.to_flat_index() if finest.name is None else finest
