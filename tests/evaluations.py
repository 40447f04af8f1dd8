"""Simulated evaluations with rounds and villages, for the checks. Nothing here is made by the package under test."""

import warnings

import numpy as np
import pandas as pd

import bayes_sfa as sfa

PANEL = {"formula": "y ~ x + C(year) + d", "inefficiency": "z", "treatment": "d ~ z", "panel": "farm", "period": "year"}


def rounds(farms=200, years=3, start=2, *, drift=0.0, shock=0.0, villages=20, seed=0):
    """Joiners are treated from the year `start`, which may differ by farm. `drift` is their own trend."""
    rng = np.random.default_rng(seed)
    farm, year = np.divmod(np.arange(farms * years), years)
    village = farm % villages
    z, offer, eta, level, slack = rng.standard_normal((5, farms))[:, farm]
    x, luck = rng.standard_normal((2, len(farm)))
    joined = (0.3 * z + 0.8 * offer + eta > 0).astype(int)
    d = joined * (year >= np.broadcast_to(start, farms)[farm])
    y = 0.5 * x + (0.1 + drift * joined) * year + 0.2 * d + 0.2 * (0.4 * eta + 0.917 * level + luck) - 0.8 * abs(slack)
    y += shock * rng.standard_normal(villages)[village]
    columns = {
        "y": y,
        "x": x,
        "z": z,
        "offer": offer,
        "d": d,
        "joined": joined,
        "farm": farm + 100,
        "year": year + 2020,
    }
    return pd.DataFrame(columns).assign(village=village, w=rng.uniform(1, 3, farms)[farm], simulated=True)


def quietly(data, **arguments):
    """The model, whose warnings are left in `warnings`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sfa.DataWarning)
        return sfa.Frontier(data=data, **arguments)
