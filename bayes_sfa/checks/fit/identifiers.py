"""What the rows' labels say about their independence."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayes_sfa.design.data.units import Units
from bayes_sfa.findings import NOTE, WARNING, Finding
from bayes_sfa.numerics.types import Codes
from bayes_sfa.text import listing


def repeated_identifiers(
    index: pd.Index, clusters: Codes | None = None, units: Units | None = None
) -> Iterator[Finding]:
    """Say so if rows share an identifier, unless the model's `units` or the errors' `clusters` allow for it."""
    identifier = _identifier(index)
    codes, values = pd.factorize(identifier)
    counts = np.bincount(codes[codes >= 0], minlength=1)
    scores = "The rows' scores cannot be told apart by their labels."
    if counts.max() < 2:
        if not index.is_unique:
            yield Finding(f"{(codes < 0).sum():,} rows have no identifier. {scores}", NOTE)
        return
    name, scores = identifier.name, scores * (not index.is_unique)
    fact = (
        f"{'The index' if name is None else f'The identifier {name}'} repeats: {counts[counts > 1].sum():,} rows share "
        f"{(counts > 1).sum():,} of its {len(values):,} values (first: {listing(values[counts > 1], 3)})."
    )

    def covered_by(sets: Codes | None) -> bool:
        return sets is not None and pd.Series(sets)[codes >= 0].groupby(codes[codes >= 0]).nunique().max() == 1

    if units is not None and (covered_by(units.producers) or covered_by(units.groups)):
        if scores:
            yield Finding(f"{fact} The model allows for that. {scores}", NOTE)
    elif name is None and pd.api.types.is_integer_dtype(identifier) and not identifier.is_monotonic_increasing:
        advice = "If these are only row numbers, as after stacking tables, number the rows anew."
        yield Finding(f"{fact} {scores} {advice} If they name producers, intervals are too narrow.", NOTE)
    elif covered_by(clusters):
        if scores:
            yield Finding(f"{fact} The clustered standard errors allow for that. {scores}", NOTE)
    elif units is not None and units.producers is not None:  # they are periods, villages or row numbers
        if scores:
            yield Finding(f"{fact} {scores}", NOTE)
    else:
        remedy = "panel=, groups= or fit_mle() with cluster="
        if isinstance(name, str):
            remedy = f"panel={name!r}, groups={name!r} or fit_mle(cluster={name!r})"
        meaning = (
            "The fit pools the rows and takes them as independent, each with its own inefficiency. If they are one "
            f"producer's, as in a panel, intervals are likely too narrow: {remedy} allows for that. If they were "
            "entered twice, drop the copies."
        )
        yield Finding(f"{fact} {meaning} {scores}".strip(), WARNING)


def _identifier(index: pd.Index) -> pd.Index:
    """Of an index such as (farm, year), the level that names producers: the one with the most values."""
    if not isinstance(index, pd.MultiIndex):
        return index
    finest = max((index.get_level_values(level) for level in range(index.nlevels)), key=lambda level: level.nunique())
    return index.to_flat_index() if finest.name is None else finest
