"""The panel's part of `EndogenousFrontier`: reading each row's producer, and checking what a producer's rows share."""

from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable

from bayes_sfa.errors import Error
from bayes_sfa.inference.pymc.op import varies_by_row
from bayes_sfa.model.laws.interface import Law
from bayes_sfa.numerics.types import Codes, Floats, Mask


def producer_arguments(law: Law) -> tuple[str, ...]:
    """The arguments of a panel's law that belong to the producer, and so are the same in all its rows."""
    return "index", "rho_u", "rho_v", "sigma_unit", *law.weights


def read_panel(panel: Any, offered: Any, joined: Any) -> tuple[Codes, Mask, Mask]:
    """Each row's producer, numbered in the order of the labels; whether it is `offered`; and whether it `joined`."""
    if any(isinstance(given, Variable) for given in (panel, offered, joined)):
        raise Error("panel, offered and joined are fixed when the model is built. Give arrays, and not pm.Data.")
    if not pd.api.types.is_list_like(panel) or getattr(panel, "ndim", 1) != 1:
        raise Error("panel must hold each row's producer. Give the column itself, and not its name.")
    codes = pd.factorize(pd.Index(panel, tupleize_cols=False), sort=True)[0].astype(np.int64)
    missing = np.count_nonzero(codes < 0)
    if missing:
        raise Error(f"{missing} rows have no producer in panel. Drop those rows.")
    members = np.isin(codes, codes[_flags("joined", joined, False, len(codes))])
    return codes, _flags("offered", offered, True, len(codes)), members


def _flags(name: str, given: Any, default: bool, count: int) -> Mask:
    flags = np.full(count, default) if given is None else np.asarray(given)
    if flags.shape != (count,) or not pd.Series(flags).isin([0, 1, False, True]).all():
        raise Error(f"{name} must be true or false in each of the panel's {count} rows.")
    return flags.astype(bool)


def check_observed(treated: Floats, panel: Any, offered: Any, joined: Any) -> None:
    """Refuse an observed treatment that no random draw could give."""
    codes, is_offered, members = read_panel(panel, offered, joined)
    if treated.shape != codes.shape:
        raise Error(
            f"panel has {len(codes)} rows, and the observed pairs have the shape {(*treated.shape, 2)}. Give one "
            "producer for each pair."
        )
    members |= np.isin(codes, codes[treated == 1])
    wrong = np.flatnonzero((members & is_offered) != treated)
    if len(wrong):
        raise Error(
            f"In {len(wrong)} rows of producers who joined, the treatment is not what offered says (first: row "
            f"{wrong[0]}). Give offered, true in the rows that are treated if their producer joins and false in those "
            "before the programme starts."
        )


class CheckConstant(CheckAndRaise):
    """The check of `constant_within`. It has its own class so that the JAX back end can keep it."""


def constant_within(name: str, argument: TensorVariable, codes: Codes) -> TensorVariable:
    """The argument, with a check that raises on evaluation if it differs among a producer's rows."""
    if not varies_by_row(argument):
        return argument
    gaps = argument - argument[..., np.unique(codes, return_index=True)[1][codes]]
    message = f"{name} differs among the rows of a producer. Give all of them one value, as that of its first period."
    return CheckConstant(Error, message)(argument, ~pt.any(pt.abs(gaps) > 1e-6 * (1 + pt.abs(argument))))


def chosen(treated: Any, codes: Any, joined: Any) -> Any:
    """Each row's producer's choice. It is NaN if a treatment of that producer is neither 0 nor 1."""
    treated = pt.switch(pt.eq(treated, 0) | pt.eq(treated, 1), treated + joined, np.nan)
    counts = pt.zeros_like(treated)[..., codes].inc(treated)[..., codes]
    return pt.switch(counts > 0, 1.0, counts)


def by_producer(values: Any, codes: Any) -> Any:
    """Each producer's value, from those that its rows share."""
    return pt.zeros(codes.max() + 1)[codes].set(values)
