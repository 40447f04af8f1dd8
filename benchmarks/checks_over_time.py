"""How often the checks of a programme over time warn, on simulated samples with their fault and without it.

    python benchmarks/checks_over_time.py [--samples 200] [--fits 40]

The checks of the formulas need no fit. The gap to the within estimate needs a posterior, and gets `--fits` samples.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import bayes_sfa as sfa
from bayes_sfa.model.description import model_of

PANEL = {
    "formula": "y ~ x + C(year) + d",
    "inefficiency": "d + z",
    "treatment": "d ~ z",
    "panel": "farm",
    "period": "year",
}
POOLED = PANEL | {"panel": None, "endogeneity": "none"}
SWITCHING = POOLED | {"groups": "farm"}
NOISE = {"inefficiency": "d + z + C(year)", "noise": "d"}


def farms(seed, count=400, years=4, *, slack=0.0, noise=0.0, early=0.0, lead=0.0):
    """A programme that starts halfway. Before it, inefficiency and noise are larger by `slack` and `noise`, in logs.

    A share `early` of the joiners are treated throughout, and have land that is better by `lead`.
    """
    rng, (farm, year) = np.random.default_rng(seed), np.divmod(np.arange(years * count), years)
    (z, eta, soil, waste), (x, luck) = rng.standard_normal((4, count))[:, farm], rng.standard_normal((2, len(farm)))
    before, joins = year < years // 2, 0.3 * z + eta > 0
    first = joins & (rng.random(count) < early)[farm]
    d = first | (joins & ~before)
    u = 0.5 * np.abs(waste) * np.exp(0.2 * z - 0.4 * d + slack * before)
    level = 0.2 * (0.4 * eta + 0.917 * soil) + lead * first
    y = 0.5 * x + 0.03 * year + 0.1 * d + level + 0.15 * luck * np.exp(noise * before) - u
    return pd.DataFrame({"y": y, "x": x, "z": z, "d": 1 * d, "farm": farm, "year": year, "simulated": True})


def cross_sections(seed, **changes):
    """New farms in each of two rounds."""
    return farms(seed, 1600, 2, **changes).query("farm % 2 == year").drop(columns="farm")


def switchers(seed, count=300, *, pull=0.0):
    """Producers who move in and out over three years. `pull` is how much better land draws them in."""
    rng, (farm, year) = np.random.default_rng(seed), np.divmod(np.arange(3 * count), 3)
    (soil, habit), (x, z, eta, luck, waste) = (
        rng.standard_normal((2, count))[:, farm],
        rng.standard_normal((5, len(farm))),
    )
    d = 0.3 * z + 0.5 * (year - 1) + pull * soil + 0.7 * habit + eta > 0
    y = 0.5 * x + 0.03 * year + 0.1 * d + 0.3 * soil + 0.2 * luck - 0.4 * np.abs(waste) * np.exp(0.2 * z - 0.4 * d)
    return pd.DataFrame({"y": y, "x": x, "z": z, "d": 1 * d, "farm": farm, "year": year, "simulated": True})


#: Each design has a kind of finding, a model, a simulator with its settings, and the settings that add the fault.
DESIGNS = {
    "inefficiency, 400 farms in 4 years": ("no_period_terms", PANEL, farms, {}, {"slack": 0.5}),
    "inefficiency, 150 farms in 2 years": ("no_period_terms", PANEL, farms, {"count": 150, "years": 2}, {"slack": 0.5}),
    "inefficiency, two surveys of 800": ("no_period_terms", POOLED, cross_sections, {}, {"slack": 0.5}),
    "inefficiency, periods in noise": ("no_period_terms", PANEL | {"noise": "C(year)"}, farms, {}, {"slack": 0.5}),
    "noise, periods in inefficiency": ("no_period_terms", PANEL | NOISE, farms, {"slack": 0.5}, {"noise": 1.0}),
    "already treated": ("always_treated", PANEL, farms, {"early": 0.5}, {"lead": 0.2}),
}
FITTED = {
    "within, exogenous": ("linear_gap", SWITCHING, switchers, {}, {"pull": 1.0}),
    "within, no instrument": ("linear_gap", SWITCHING | {"endogeneity": "both"}, switchers, {}, None),
}


def warns(kind, arguments, data):
    model = sfa.Frontier(data=data, **arguments)
    findings = model_of(model).design.findings
    if kind == "linear_gap":
        findings = model.sample(150, chains=1, cores=1, random_seed=1, progressbar=False, target_accept=0.8).findings
    return any(finding.kind == kind and finding.severity == "warning" for finding in findings)


def study(designs, samples):
    for name, (kind, arguments, simulate, sound, fault) in designs.items():
        worlds = {"sound": sound} if fault is None else {"sound": sound, "faulty": sound | fault}
        counts = {
            world: sum(warns(kind, arguments, simulate(seed, **settings)) for seed in range(samples))
            for world, settings in worlds.items()
        }
        print(f"{kind:17}{name:37} of {samples}: {counts}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=200, help="samples of each design that needs no fit")
    parser.add_argument("--fits", type=int, default=40, help="samples of each design that needs one")
    args = parser.parse_args()
    warnings.simplefilter("ignore", sfa.DataWarning)
    warnings.simplefilter("ignore", sfa.FitWarning)
    study(DESIGNS, args.samples)
    study(FITTED, args.fits)
