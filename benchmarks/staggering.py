"""The checks and linear estimates for staggered joining, on simulated panels. Nothing here fits a frontier.

    python benchmarks/staggering.py [--samples 200]

For each design it gives the share of samples with a `staggered_joining` warning, with a placebo that rejects, and in
which the 95% intervals of two-way fixed effects, of the imputation estimator and of the leads hold their true values.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import bayes_sfa as sfa
from bayes_sfa.checks.fit.assumptions import parallel_trends
from bayes_sfa.linear.leads import estimate_leads
from bayes_sfa.linear.regression import clusters_of
from bayes_sfa.model.description import model_of

#: The arguments of `panel` for each design.
DESIGNS = {
    "constant effect": {},
    "constant effect, 60 farms": {"farms": 60},
    "constant effect, by village": {"villages": 30},
    "constant effect, 15% of rows lost": {"lost": 0.15},
    "growing effect, exposure(d)": {"growth": 0.1, "term": "exposure(d)"},
    "growing effect, exposure(d), 15% of rows lost": {"growth": 0.1, "term": "exposure(d)", "lost": 0.15},
    "growing effect": {"growth": 0.1},
    "growing effect, 60 farms": {"growth": 0.1, "farms": 60},
    "dip before joining": {"dip": 0.08},
}


def panel(seed, farms=300, years=5, growth=0.0, dip=0.0, lost=0.0, villages=None, term="d"):
    """Half of the farms join, in any year but the first. With `villages`, those set the year and share its shocks."""
    rng, (farm, year) = np.random.default_rng(seed), np.divmod(np.arange(farms * years), years)
    (z, eta, level, slack), (x, luck) = rng.standard_normal((4, farms))[:, farm], rng.standard_normal((2, len(farm)))
    village = farm % (villages or farms)
    since = np.where(0.3 * z + eta > 0, year - rng.integers(1, years, farms)[village], np.nan)
    d = since >= 0
    waste = 0.5 * np.abs(slack) * np.exp(0.2 * z)
    gain = np.where(d, 0.1 + growth * since + waste * (1 - np.exp(-0.4)), 0.0)
    y = 0.5 * x + 0.03 * year + gain - dip * (since == -1) + 0.2 * (0.4 * eta + 0.917 * level) + 0.15 * luck - waste
    if villages:
        y += 0.1 * rng.standard_normal((villages, years))[village, year]
    columns = {"y": y, "x": x, "z": z, "d": d, "gain": gain, "farm": farm, "year": year, "village": village}
    data = pd.DataFrame(columns).assign(simulated=True)[rng.random(len(farm)) >= lost]
    structure = {"panel": "farm", "period": "year", "groups": "village" if villages else None}
    return sfa.Frontier(f"y ~ x + C(year) + {term}", data, inefficiency="d + z", treatment="d ~ z", **structure)


def outcomes(model):
    design, data = model_of(model).design, model.data
    seen_before = data.groupby("farm").d.transform("min") == 0
    truth, linear = data.gain[data.d & seen_before].mean(), model.linear_benchmarks()
    covers = (linear.lower < truth) & (truth < linear.upper)
    leads = estimate_leads(design, clusters_of(design, None)[0])
    return {
        "warning": any(found.kind == "staggered_joining" and found.severity != "note" for found in design.findings),
        "placebo rejects": any(found.severity != "note" for found in parallel_trends(design)),
        "ols covers": covers["ols"],
        "imputation covers": covers["imputation"],
        "leads hold 0": np.mean(np.abs(leads.values) < stats.t.ppf(0.975, leads.clusters - 1) * leads.errors),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=200, help="samples of each design")
    samples = parser.parse_args().samples
    warnings.simplefilter("ignore", sfa.DataWarning)
    shares = {
        name: pd.DataFrame([outcomes(panel(seed, **arguments)) for seed in range(samples)]).mean()
        for name, arguments in DESIGNS.items()
    }
    print(pd.DataFrame(shares).T.round(3).to_string())
