"""The public functions that help to write a formula: `translog` writes terms, and `ogive` computes a column."""

import numpy as np
import pandas as pd

from bayes_sfa.argument_types import checks_types
from bayes_sfa.design.data.columns import check_frame, quote, select_rows
from bayes_sfa.design.formula.translog import translog_terms
from bayes_sfa.errors import Error


@checks_types("inputs")
def translog(*inputs: str, logged: bool = False) -> str:
    """Write the terms of a translog whose inputs are centred at their geometric means.

    The first-order coefficients are then the elasticities at those means. Squares are halved, as is usual. New rows
    are centred at the means of the fitted ones. An input that is zero in some rows gets a zero-use dummy when the
    model is built, and is centred among its users. Writing ``translog(land, labor)`` in the formula does the same.

    Parameters
    ----------
    *inputs : str
        The names of the input columns, as they are in the data, or ratios of two such as ``"labor/land"``.
    logged : bool, default False
        Whether the columns already hold logs.

    Returns
    -------
    str
        The terms, in brackets so that they can be crossed with the treatment: ``f"y ~ {terms} * program"``.

    Examples
    --------
    >>> sfa.translog("land")
    '(center(log(land)) + I(center(log(land)) ** 2 / 2))'
    >>> flexible = model.replace(formula=f"log(output) ~ {sfa.translog('land', 'labor')} * program")
    """
    if not inputs or not all(isinstance(name, str) for name in inputs) or len(set(inputs)) < len(inputs):
        raise Error(f'translog takes the names of distinct columns, as in translog("land", "labor"); got {inputs!r}.')
    return translog_terms([quote(name) for name in inputs], logged, {})


@checks_types("areas")
def ogive(areas: pd.DataFrame) -> pd.Series:
    """Compute the Ogive index of diversification, as Centorrino et al. (2024) define it.

    It is ``-log(sum((share - mean share)**2 / mean share))``, summed over the crops that the farm grows. The higher it
    is, the nearer the farm's mix of crops is to the sample's average mix.

    Parameters
    ----------
    areas : pandas.DataFrame
        One row for each farm and one column for each crop, holding its area or its share: 0 where it is not grown.

    Returns
    -------
    pandas.Series
        The index, on the rows of `areas`. It is missing for a farm with a missing area or with no land, and such farms
        are left out of the mean shares. It is infinite for a farm whose shares are exactly the mean ones.

    Examples
    --------
    >>> sfa.ogive(pd.DataFrame({"maize": [3, 1, 2], "beans": [1, 3, 0]})).round(2).tolist()
    [3.47, 0.25, 1.79]
    """
    check_frame(areas)
    if areas.shape[1] < 2:
        raise Error("ogive needs a column for each crop, and at least two: ogive(farms[['maize', 'beans']]).")
    rows, kept, _ = select_rows(areas, map(str, areas.columns), {})
    land = np.array([rows.numbers(name) for name in rows.columns])
    for name, negative in zip(rows.columns, land < 0, strict=True):
        if negative.any():
            raise Error(
                f"The area {name} is negative in ", rows.row_labels(negative), ". Correct it, or make it missing."
            )
    farmed = land.any(axis=0)
    if not farmed.any():
        raise Error("No row has all its areas and some land. Write 0 for a crop that is not grown: areas.fillna(0).")
    shares = land[:, farmed] / land[:, farmed].sum(axis=0)
    mean = shares.mean(axis=1, keepdims=True)
    index = np.full(len(areas), np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        index[kept[farmed]] = -np.log(np.sum((shares - mean) ** 2 / mean, axis=0, where=shares > 0))
    return pd.Series(index, index=areas.index, name="ogive")
