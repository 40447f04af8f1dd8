"""Write zambia_simulated.csv: simulated maize farms, in the columns of the Zambian survey of R's endoSwitch package.

No number comes from that survey. Conservation agriculture (CA) raises the frontier by 0.15 in logs, cuts inefficiency
by a third, and raises the use of fertiliser by 0.3 in logs. Farmers also buy more of it in a good season.
"""

from pathlib import Path

import numpy as np
import pandas as pd

rng, n = np.random.default_rng(1), 900
farms = pd.DataFrame({"District": rng.integers(1, 61, n)})
farms["Province"] = np.array(["Central", "Eastern", "Southern", "Western"])[farms["District"] % 4]
farms["Education"], farms["Age"] = rng.binomial(13, 0.45, n), rng.integers(21, 75, n)
farms["Access_to_credit"], farms["Perception"] = rng.binomial(1, 0.5, (2, n))
farms["Distance_to_market"], farms["Distance_to_capital"] = rng.gamma(3, 2, n).round(1), rng.integers(1, 9, n)
size, labour, wish, season, weather, slack = rng.standard_normal((6, n)) * [[0.7], [0.3], [1], [1], [1], [1]]

background = 0.15 * (farms["Education"] - 6) + 0.5 * farms["Access_to_credit"] + 0.4 * size
farms["CA"] = (background + 1.2 * farms["Perception"] - 0.15 * farms["Distance_to_market"] - 0.3 + wish > 0) * 1
fertiliser = 0.3 * farms["CA"] + 0.2 * farms["Access_to_credit"] - 0.15 * (farms["Distance_to_capital"] - 4.5)
fertiliser += 0.4 * season
frontier = 1.7 + 0.45 * size + 0.3 * labour + 0.25 * fertiliser + 0.15 * farms["CA"] + 0.04 * (farms["District"] % 4)
inefficiency = 0.5 * abs(slack) * np.exp(-0.4 * farms["CA"] - 0.06 * (farms["Education"] - 6))
noise = 0.08 * season + 0.06 * wish + 0.13 * weather

farms["Farm_size"], farms["Labour"] = (2.2 * np.exp(size)).round(2), (155 * np.exp(labour)).round()
farms["Fertilizer_ha"], farms["Output"] = (
    (480 * np.exp(fertiliser)).round(),
    np.exp(frontier + noise - inefficiency).round(2),
)
farms.assign(simulated=1).to_csv(Path(__file__).with_suffix(".csv"), index=False)
