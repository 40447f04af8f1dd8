"""A simulated panel whose producers join in different years. It imports nothing of the package under test."""

import numpy as np
import pandas as pd

STAGGERED = {
    "formula": "y ~ x + C(year) + exposure(d)",
    "inefficiency": "z",
    "treatment": "d ~ z",
    "panel": "farm",
    "period": "year",
}
POOLED = STAGGERED | {"formula": "y ~ x + C(year) + d"}


def staggered(farms=150, years=5, *, growth=0.1, by_cohort=0.0, dip=0.0, drift=0.0, keep=1.0, seed=0):
    """Rows in no order, of which a share `keep` is seen. `gain` is each row's true effect.

    It rises by `growth` with each year in the programme, and by `by_cohort` with each year's delay in joining. Joiners
    also have a trend of `drift`, and lose `dip` in the year before they join.
    """
    rng = np.random.default_rng(seed)
    farm, year = np.divmod(np.arange(farms * years), years)
    z, eta, level, slack = rng.standard_normal((4, farms))[:, farm]
    x, luck = rng.standard_normal((2, len(farm)))
    joined = 0.3 * z + eta > -0.3
    since = np.where(joined, year - rng.integers(1, years, farms)[farm], np.nan)
    d = since >= 0
    gain = np.where(d, 0.2 + growth * since + by_cohort * (year - since), 0.0)
    y = 0.5 * x + (0.05 + drift * joined) * year + gain - dip * (since == -1) + 0.1 * luck
    y += 0.2 * (0.4 * eta + 0.917 * level) - 0.6 * abs(slack) * np.exp(0.2 * z)
    columns = {"y": y, "x": x, "z": z, "d": d.astype(int), "farm": farm + 100, "year": year + 2020}
    rows = pd.DataFrame(columns).assign(since=since, gain=gain, village=farm % 30, simulated=True)
    rows["w"] = rng.uniform(1, 3, farms)[farm]
    return rows.iloc[rng.permutation(len(rows))[: round(keep * len(rows))]]
