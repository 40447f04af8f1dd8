"""Simulated panels with the troubles of fieldwork, each with its true effects on the treated rows.

Every world has a *plain* model, which is what a user would write first, and a *matching* one, which is made for it.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

PLAIN = {
    "formula": "y ~ x1 + x2 + C(year) + d",
    "inefficiency": "d + z",
    "treatment": "d ~ z",
    "panel": "farm",
    "period": "year",
}
VILLAGES = 40


class World(NamedTuple):
    """The plain model, what the matching one changes in it, and the kind of finding that names the trouble."""

    plain: dict
    changes: dict
    finding: str
    years: int = 5

    @property
    def matching(self):
        return self.plain | self.changes


WORLDS = {
    # Inefficiency has a lasting and a passing part, and the programme lowers the passing one.
    "transient": World(PLAIN, {"inefficiency": "z", "transient": "d"}, "transient_inefficiency"),
    # Producers join in different years, and their frontier rises further with each year in the programme.
    "staggered": World(PLAIN, {"formula": "y ~ x1 + x2 + C(year) + exposure(d)"}, "staggered_joining"),
    # The offer goes to whole villages, whose producers share a shock in each of two rounds.
    "village_rounds": World(
        PLAIN | {"treatment": "d ~ z + offer", "groups": "village"},
        {"groups": ["village", "village:year"]},
        "shared_shocks",
        years=2,
    ),
    # Everybody is less efficient before the programme, which leaves efficiency alone.
    "bad_baseline": World(PLAIN, {"inefficiency": "d + z + C(year)"}, "no_period_terms"),
}


def simulate(name, seed, rows=2000, years=None):
    """A balanced panel of one world, and the true mean effects on its treated rows."""
    rng, years = np.random.default_rng(seed), years or WORLDS[name].years
    farms = rows // years
    farm, year = np.repeat(np.arange(farms), years), np.tile(np.arange(years), farms)
    village = farm % VILLAGES
    offer = 1 - village % 2
    z, keenness, soil, rank = rng.standard_normal((4, farms))[:, farm]
    x1, x2, weather, slip = rng.standard_normal((4, len(farm)))

    leaning = 0.3 * z + keenness
    level = 0.2 * (0.4 * keenness + np.sqrt(1 - 0.4**2) * soil)
    start = years // 2
    shift = np.full(len(farm), 0.1)
    u_without = 0.5 * np.abs(rank) * np.exp(0.2 * z)
    u_with = u_without * np.exp(-0.4)
    if name == "transient":
        passing = 0.35 * np.abs(slip)
        u_with, u_without = u_without + passing * np.exp(-0.6), u_without + passing
    elif name == "staggered":
        start = rng.integers(1, years, farms)[farm]
        shift *= year - start + 1
    elif name == "village_rounds":
        leaning += np.where(offer, 1.2, -1.2)
        level += rng.normal(0, 0.15, VILLAGES)[village] + rng.normal(0, 0.15, (VILLAGES, years))[village, year]
    elif name == "bad_baseline":
        u_with = u_without = u_without * np.where(year < start, np.exp(0.5), 1.0)

    d = (leaning > 0) & (year >= start)
    y = 1 + 0.5 * x1 + 0.3 * x2 + 0.03 * year + level + 0.15 * weather + np.where(d, shift - u_with, -u_without)
    columns = {"y": y, "x1": x1, "x2": x2, "z": z, "offer": offer, "d": d.astype(int)}
    data = pd.DataFrame(columns).assign(village=village, farm=farm, year=2020 + year, simulated=True)
    effects = {"output": shift + u_without - u_with, "efficiency": np.exp(-u_with) - np.exp(-u_without)}
    return data, pd.DataFrame(effects)[d].mean()
