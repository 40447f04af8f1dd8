"""Simulated evaluations in each of which one of the paper's assumptions fails, with each sample's true effects.

`offer` is a valid instrument wherever a formula has it. The programme lifts the frontier by 0.1 and multiplies
inefficiency by exp(-0.4), which raises efficiency by about 0.08. Nothing here uses the package.
"""

import numpy as np
import pandas as pd
from scipy import special, stats

FORMULAS = {"formula": "y ~ x1 + x2 + d", "inefficiency": "d + z", "treatment": "d ~ x1 + x2 + z + offer"}

#: Each world, and the arguments of the model that is made for it, if any.
MATCHING = {
    "paper": {},  # every assumption holds
    "heavy_noise": {"tails": "heavy"},  # the noise is Student's t on 4 degrees of freedom
    "exponential": {"law": "exponential"},  # inefficiency is exponential
    "able_join": {"dependence": "monotone"},  # efficient producers lean towards joining, whatever their noise
    "regimes": {"regimes": True},  # the treated have their own noise, and those who gain most join
    "skewed_noise": None,  # bad luck has a longer tail than good luck: a skewness of -0.8
    "logistic_choice": None,  # the error of the choice is logistic
}


def simulate(world, rows, seed):
    """A sample with each row's true efficiency, and its true effects under the names of `robustness().summary()`."""
    rng = np.random.default_rng(seed)
    x1, x2, z, offer, wish, luck, other_luck, slack = rng.standard_normal((8, rows))

    def tied(rho, normal):
        return rho * wish + np.sqrt(1 - rho**2) * normal

    noise, size = 0.3 * tied(0.4, luck), 0.5 * abs(slack)
    if world == "heavy_noise":
        noise *= np.sqrt(2 / rng.chisquare(4, rows))
    elif world == "exponential":
        size = -0.3 * special.log_ndtr(slack)
    elif world == "able_join":
        noise, size = 0.3 * luck, -0.5 * special.ndtri(special.ndtr(-tied(-0.6, slack)) / 2)
    elif world == "skewed_noise":
        noise = 0.3 * stats.pearson3.ppf(special.ndtr(tied(0.4, luck)), -0.8)
    gain = 0.1 + (0.42 * tied(0.7, other_luck) - noise if world == "regimes" else 0)
    if world == "logistic_choice":
        wish = special.logit(special.ndtr(wish)) * np.sqrt(3) / np.pi
    joined = 0.2 * x1 + 0.3 * z + 0.8 * offer + wish > 0
    without = size * np.exp(0.2 * z)
    with_it = without * np.exp(-0.4)
    y = 1 + 0.5 * x1 + 0.3 * x2 + noise + np.where(joined, gain - with_it, -without)
    truth = {
        "output": 0.1 + np.mean(without - with_it),
        "output_treated": np.mean((gain + without - with_it)[joined]),
        "efficiency": np.mean(np.exp(-with_it) - np.exp(-without)),
    }
    columns = {"y": y, "x1": x1, "x2": x2, "z": z, "offer": offer, "d": joined.astype(int)}
    efficiency = np.exp(-np.where(joined, with_it, without))
    return pd.DataFrame(columns).assign(true_efficiency=efficiency, simulated=True), truth


#: The worlds whose rows are not an independent, equally weighted sample, and the arguments that say so.
STRUCTURED = {
    # 40 villages share a shock, and the offer is made to whole villages.
    "villages": FORMULAS | {"groups": "village"},
    # Each producer chooses once, and is seen four times.
    "panel": FORMULAS | {"treatment": "d ~ z + offer", "panel": "farm", "period": "season"},
    # A baseline and an endline, with a common trend, no instrument, and a tenth of the baseline rows lost. Producers
    # with a high lasting level lean towards joining.
    "baseline_endline": FORMULAS
    | {"formula": "y ~ x1 + x2 + season + d", "treatment": "d ~ z", "panel": "farm", "period": "season"},
    # The survey takes low yields five times as often as high ones.
    "informative": FORMULAS | {"weights": "weight"},
}


def simulate_structured(world, rows, seed, villages=40):
    """As `simulate`, for a world of `STRUCTURED`. The truth of "informative" is its population's."""
    rng = np.random.default_rng(seed)
    if world == "informative":
        population, truth = simulate("paper", 50 * rows, seed)
        surplus = population["y"] - 0.5 * population["x1"] - 0.3 * population["x2"]
        chance = 1 + 4 * special.expit(-3 * (surplus - surplus.median()) / surplus.std())
        chance *= rows / chance.sum()
        taken = rng.spawn(1)[0].random(len(chance)) < chance
        return population.assign(weight=1 / chance)[taken].reset_index(drop=True), truth
    seasons = {"villages": 1, "panel": 4, "baseline_endline": 2}[world]
    farm, season = np.divmod(np.arange(rows), seasons)
    village = farm % villages
    x1, x2, luck = rng.standard_normal((3, rows))
    z, offer, wish, level, slack = rng.standard_normal((5, farm[-1] + 1))[:, farm]
    noise, pull = 0.24 * (0.4 * wish + np.sqrt(1 - 0.4**2) * level), 0.3 * z + wish
    if world == "villages":
        offer, luck = rng.standard_normal((2, villages))[:, village]
        pull += 0.2 * x1
    noise += 0.18 * luck
    if world == "baseline_endline":
        treated, noise = (pull > 0) & (season == 1), noise + 0.15 * season
    else:
        treated = pull + 0.8 * offer > 0
    without = 0.5 * abs(slack) * np.exp(0.2 * z)
    with_it = without * np.exp(-0.4)
    y = 1 + 0.5 * x1 + 0.3 * x2 + noise + np.where(treated, 0.1 - with_it, -without)
    seen = (world != "baseline_endline") | (season == 1) | (rng.random(rows) > 0.1)
    truth = {
        "output": 0.1 + np.mean((without - with_it)[seen]),
        "output_treated": 0.1 + np.mean((without - with_it)[treated]),
        "efficiency": np.mean((np.exp(-with_it) - np.exp(-without))[seen]),
    }
    columns = {"y": y, "x1": x1, "x2": x2, "z": z, "offer": offer, "d": treated.astype(int)}
    columns |= {"village": village, "farm": farm, "season": season}
    efficiency = np.exp(-np.where(treated, with_it, without))
    return pd.DataFrame(columns).assign(true_efficiency=efficiency, simulated=True)[seen], truth


def simulate_rounds(shock, rows, seed, villages=40):
    """A baseline and an endline, an offer to half the villages, and a shock to each village in each round."""
    rng, (farm, season) = np.random.default_rng(seed), np.divmod(np.arange(rows), 2)
    village, (x1, luck) = farm % villages, rng.standard_normal((2, rows))
    wish, level, slack = rng.standard_normal((3, farm[-1] + 1))[:, farm]
    treated = (2 * (village % 2) + wish > 0.8) * season
    shared = 0.15 * rng.standard_normal(villages)[village] + shock * rng.standard_normal((villages, 2))[village, season]
    y = 1 + 0.5 * x1 + 0.1 * season + 0.2 * treated + shared + 0.1 * level + 0.15 * luck - 0.4 * abs(slack)
    columns = {"y": y, "x1": x1, "d": treated, "offer": village % 2, "village": village, "farm": farm, "season": season}
    return pd.DataFrame(columns).assign(simulated=True), 0.2
