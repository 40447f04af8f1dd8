"""The checks of the instruments: their false alarms and power, and the breakdown point against planted violations.

    python benchmarks/instruments.py findings [--samples 200] [--real FOLDER]
    python benchmarks/instruments.py breakdown [--samples 40] [--posterior]
    python benchmarks/instruments.py time

A planted violation is the whole of an effect that is truly zero. The breakdown point should then lie below it 97.5% of
the time. Each point is also checked by taking it
out of the data and fitting a new model, whose interval should end at zero.
"""

import argparse
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from false_alarms import REAL

import bayes_sfa as sfa
from bayes_sfa.model.description import model_of

CONFLICT, OWN = "conflicting_instruments", "instrument_from_treatment"
ROWS = 1000


def farms(seed, *, rows=ROWS, villages=50, direct=0.0, by_price=0.0, shock=0.0, gain=0.0, pull=0.6, effect=0.3):
    """Simulated farms in villages of unequal sizes. `road` has a `direct` effect, and the keen `gain` more."""
    rng = np.random.default_rng(seed)
    village = rng.choice(villages, rows, p=rng.dirichlet(np.full(villages, 8.0)))
    x, offer, road, eta, noise, slack = rng.standard_normal((6, rows))
    price, rain, soil = rng.standard_normal((3, villages))[:, village]
    d = (0.3 * x + pull * (offer + road - price + rain) + eta > 0).astype(int)
    y = 0.6 * x + (effect + gain * eta) * d + direct * road + shock * soil + 0.1 * eta + 0.17 * noise - 0.4 * abs(slack)
    y += by_price * price
    columns = {"y": y, "x": x, "d": d, "offer": offer, "road": road, "price": price, "rain": rain, "village": village}
    return pd.DataFrame(columns).assign(weight=rng.lognormal(0, 0.5, rows), simulated=True)


def model_of_farms(data, instruments, formula="y ~ x + d", treatment="d", **arguments):
    return sfa.Frontier(formula, data, treatment=f"{treatment} ~ x + {instruments}", **arguments)


def conflict(seed, instruments="offer + road", model=None, **world):
    return model_of_farms(farms(seed, **world), instruments, **(model or {}))


def take_up(d, village, how):
    """An instrument that is made from the treatment of each village."""
    mean, total, size = (d.groupby(village).transform(name) for name in ("mean", "sum", "size"))
    return {
        "mean": mean,
        "sum": total,
        "percentage": (100 * mean).round(),
        "rounded": mean.round(1),
        "log": np.log(mean + 0.1),
        "leave-one-out": ((total - d) / (size - 1)).fillna(d.mean()),
    }[how]


def peers(seed, how, *, kept=1.0, labelled=True, **world):
    data = farms(seed, **{"pull": 0.2} | world)
    data["peers"] = take_up(data.d, data.village, how)
    data = data.sample(frac=kept, random_state=seed)
    return model_of_farms(data if labelled else data.drop(columns="village"), "peers")


def village_offer(seed, compliance):
    """Nobody joins without the offer, which has three levels of generosity."""
    data, rng = farms(seed), np.random.default_rng([seed, 1])
    data["subsidy"] = data.village % 4
    data["d"] = (rng.random(len(data)) < compliance * data.subsidy / 3).astype(int)
    return model_of_farms(data, "subsidy")


VILLAGES = {"groups": "village"}
WORLDS = {
    CONFLICT: {
        "sound: two instruments": conflict,
        "sound: 250 rows": partial(conflict, rows=250),
        "sound: four, with interactions": partial(
            conflict, instruments="offer + road + price + rain", model={"formula": "y ~ x * d"}
        ),
        "sound: weights": partial(conflict, model={"weights": "weight"}),
        "sound: the keen gain more": partial(conflict, gain=0.2),
        "sound: villages' shocks, with groups": partial(
            conflict, instruments="price + rain", shock=0.15, model=VILLAGES
        ),
        "sound: villages' shocks, ignored": partial(conflict, instruments="price + rain", shock=0.15),
        "a village's price acts by 0.15": partial(conflict, instruments="price + rain", shock=0.15, by_price=0.15),
        **{f"direct effect of {size}": partial(conflict, direct=size) for size in (0.03, 0.05, 0.15)},
    },
    OWN: {
        "sound: a village's price": partial(conflict, instruments="price"),
        "sound: a very strong one": partial(conflict, instruments="price + rain + offer + road", pull=3.0),
        "sound: 6 villages": partial(conflict, instruments="price", villages=6),
        "sound: 300 villages": partial(conflict, instruments="price", villages=300),
        "sound: a village's offer": partial(village_offer, compliance=0.95),
        "sound: leave-one-out mean": partial(peers, how="leave-one-out"),
        **{how: partial(peers, how=how) for how in ("mean", "sum", "percentage", "rounded", "log")},
        "mean, 10 villages": partial(peers, how="mean", villages=10),
        "mean, a fifth of the rows dropped": partial(peers, how="mean", kept=0.8),
        **{f"{how}, no village column": partial(peers, how=how, labelled=False) for how in ("mean", "rounded", "sum")},
    },
}


def kinds(model):
    return {finding.kind for finding in model_of(model).design.findings}


def findings(samples, folder):
    for kind, worlds in WORLDS.items():
        print(f"{kind}: share of {samples} simulated samples")
        for name, build in worlds.items():
            print(f"  {name:40}{np.mean([kind in kinds(build(seed)) for seed in range(samples)]):7.1%}", flush=True)
    if folder is None:
        return
    print("Real data: with their own instruments, and with one made from each place's take-up")
    for name, place in (("rice, BIMAS", "region"), ("Zambia", None), ("Uganda", "village")):
        file, rows, arguments = REAL[name]
        data = pd.read_csv(folder / f"{file}.csv")
        data = data.query(rows) if rows else data
        print(f"  {name:40}{sorted(kinds(sfa.Frontier(data=data, **arguments)) & set(WORLDS))}")
        treatment = arguments["treatment"].split()[0]
        for how in ("mean", "sum", "rounded", "leave-one-out") if place else ():
            made = data.assign(peers=take_up(data[treatment], data[place], how))
            model = sfa.Frontier(data=made, **arguments | {"treatment": f"{treatment} ~ peers"})
            print(f"    {how:38}{OWN in kinds(model)}")


def planted(kind, seed, size, **arguments):
    """A model whose true effect is zero, and the column through which a violation of this size acts."""
    if kind == "trend":
        rng, (farm, year) = np.random.default_rng(seed), np.divmod(np.arange(1200), 4)
        (z, eta, level, slack), (x, luck) = rng.standard_normal((4, 300))[:, farm], rng.standard_normal((2, 1200))
        joined = 0.3 * z + eta > 0
        acts = joined * (year - 0.5)
        y = x + 0.1 * year + 0.2 * (0.4 * eta + 0.917 * level + luck) - 0.6 * np.abs(slack)
        data = pd.DataFrame({"x": x, "z": z, "d": 1 * (joined & (year > 1)), "farm": farm, "year": year})
        structure = {"formula": "y ~ x + z + C(year) + d", "treatment": "d ~ z", "panel": "farm", "period": "year"}
    else:
        data = farms(seed, effect=0.0)
        urge = np.random.default_rng([seed, 1]).standard_normal(ROWS)
        data["d"] = (0.3 * data.x + data.road + urge > 0).astype(int)
        y, acts = data.y + 0.1 * urge, data.road
        structure = {"formula": "y ~ x + d", "treatment": "d ~ x + road"}
    return sfa.Frontier(data=data.assign(y=y + size * acts, simulated=True), **structure, **arguments)


def breakdown(samples, posterior):
    def fitted(model):
        return model.sample(random_seed=1, progressbar=False) if posterior else model.fit_mle()

    for kind, size in (("direct", 0.1), ("direct", -0.1), ("trend", 0.05)):
        rows = []
        for seed in range(samples):
            fit = fitted(planted(kind, seed, size))
            try:
                point = fit.breakdown().point
            except sfa.Error:  # a degenerate estimate
                continue
            after = fitted(planted(kind, seed, size - point)).effects().loc["output"]
            end = after["lower" if size > 0 else "upper"] / after["sd"] if point else np.nan
            rows.append({"point": point, "end": abs(end), "effect": fit.effects().loc["output", "mean"]})
        table = pd.DataFrame(rows)
        print(
            f"{kind} of {size}: {len(table)} samples, a spurious effect of {table.effect.mean():.3f}, a mean point of "
            f"{table.point.mean():.3f}, within the planted size in {(table.point / size <= 1).sum()}. Refitted at the "
            f"point, the interval ends {table.end.median():.3f} sd from zero, and at most {table.end.max():.3f}.",
            flush=True,
        )


def timing():
    models = {
        "cross-section": planted("direct", 0, 0.1),
        "groups": planted("direct", 0, 0.1, groups="village"),
        "panel": planted("trend", 0, 0.05),
        "transient": planted("trend", 0, 0.05, transient="1"),
        "20,000 rows": conflict(0, rows=20_000),
    }
    for name, model in models.items():
        fitters = {}
        if name in ("cross-section", "groups", "panel"):
            fitters["posterior"] = partial(model.sample, random_seed=1, progressbar=False)
        if name != "groups":
            fitters["estimate"] = model.fit_mle
        for method, fitter in fitters.items():
            fitter().effects()  # loads what is compiled
            started = time.perf_counter()
            fit = fitter()
            if method == "estimate":  # its standard errors are computed only when they are asked for
                fit.effects()
            fitted = time.perf_counter()
            refits = len(fit.breakdown().summary()) - 1
            seconds = time.perf_counter() - fitted
            ratio = seconds / (fitted - started)
            print(
                f"{name:15}{method:11}fit {fitted - started:5.2f} s, {refits} refits {seconds:5.2f} s: {ratio:.1f} fits"
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=("findings", "breakdown", "time"))
    parser.add_argument("--samples", type=int, help="simulated samples of each design")
    parser.add_argument("--real", type=Path, help="the folder of the real data sets")
    parser.add_argument("--posterior", action="store_true", help="sample, in place of the MLE")
    args = parser.parse_args()
    warnings.simplefilter("ignore", sfa.DataWarning)
    warnings.simplefilter("ignore", sfa.FitWarning)
    if args.study == "findings":
        findings(args.samples or 200, args.real)
    elif args.study == "breakdown":
        breakdown(args.samples or 40, args.posterior)
    else:
        timing()
