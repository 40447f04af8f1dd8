"""Three studies of panels, on simulated samples with the seeds 0, 1, 2 and so on.

    python benchmarks/regulators.py productivity|scores|transient [--samples 200]

productivity    how often the 95% intervals of `productivity()` hold the true rates, by maximum likelihood
scores          how often an estimate's 95% intervals hold a producer's true efficiency
transient       how often the finding `transient_inefficiency` is raised, on sound panels and on others
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import bayes_sfa as sfa
from bayes_sfa.checks.fit.transient import transient_inefficiency
from bayes_sfa.model.description import model_of

PANEL = {"panel": "firm", "period": "year"}
PARTS = ["technical", "efficiency", "scale", "total"]
#: A translog in two quantities, with technical change that favours the first. On a cost frontier they are outputs.
TRANSLOG = "log(y) ~ log(a) + log(b) + I(log(a)**2) + log(a):log(b) + C(year) + log(a):t + log(price)"


def growing_firms(seed, kind="production", firms=100, years=6, share_seen=0.9):
    """Firms that grow, with gaps in their records. Also each change between two rows, with its true parts.

    The total is computed on its own, as the growth of a Törnqvist index of the data without their noise.
    """
    rng, (firm, t) = np.random.default_rng(seed), np.divmod(np.arange(firms * years), years)
    sign = 1 if kind == "production" else -1
    a, b = 0.6 * rng.normal(size=(2, firms))[:, firm] + np.outer([0.08, 0.03], t) + 0.15 * rng.normal(size=(2, len(t)))
    price = 0.05 * t + 0.2 * rng.normal(size=len(t))
    level, slack = rng.normal(size=(2, firms))[:, firm]
    u = 0.5 * np.abs(slack) * np.exp(-0.08 * t)
    progress = sign * (0.02 * t + 0.03 * (t == 2))
    exact = 1 + 0.5 * a + 0.3 * b + 0.02 * a**2 - 0.03 * a * b + progress + 0.01 * a * t - sign * u
    y = exact + 0.4 * price + 0.1 * level + 0.08 * rng.normal(size=len(t))
    of_a, of_b = 0.5 + 0.04 * a - 0.03 * b + 0.01 * t, 0.3 - 0.03 * a
    rows = pd.DataFrame({"firm": firm, "year": 2010 + t, "t": t, "a": a, "b": b, "price": price, "y": y, "u": u})
    rows = rows.assign(exact=exact, progress=progress, share=of_a / (of_a + of_b))[rng.random(len(t)) < share_seen]

    before = rows.groupby("firm").shift()
    change, middle = (rows[before.columns] - before).dropna(), ((rows[before.columns] + before) / 2).dropna()
    changes = rows.loc[change.index, ["firm", "year"]].assign(
        years=change["t"],
        technical=sign * (change["progress"] + 0.01 * middle["a"] * change["t"]),
        efficiency=-change["u"],
        total=sign * (change["exact"] - middle["share"] * change["a"] - (1 - middle["share"]) * change["b"]),
    )
    changes["scale"] = changes["total"] - changes["technical"] - changes["efficiency"]
    data = rows[["firm", "year", "t"]].join(np.exp(rows[["y", "a", "b", "price"]]))
    return data.assign(simulated=True).sample(frac=1, random_state=seed), changes


def true_rates(changes, by):
    """Each group's growth a year, on the index of `productivity()`."""
    sums = changes.groupby(by)[[*PARTS, "years"]].sum()
    return sums[PARTS].div(sums["years"], axis=0).stack()


def productivity(samples):
    for kind in ("production", "cost"):
        hits, degenerate = {"overall": [], "period": [], "producer": []}, 0
        named = {"inputs" if kind == "production" else "outputs": ["a", "b"]}
        for seed in range(samples):
            data, changes = growing_firms(seed, kind)
            fit = sfa.Frontier(TRANSLOG, data, kind=kind, inefficiency="t", **PANEL).fit_mle(starts=1)
            degenerate += fit._fit.degenerate
            truths = {
                "overall": true_rates(changes, np.zeros(len(changes))).droplevel(0),
                "period": true_rates(changes[changes["years"] == 1], "year"),
                "producer": true_rates(changes, "firm"),
            }
            for by, truth in truths.items():
                table = fit.productivity(**named, by=None if by == "overall" else by)
                held = truth.between(table["lower"].to_numpy(), table["upper"].to_numpy())
                hits[by].append(held.groupby(level=-1).mean()[PARTS])
        coverage = pd.DataFrame({by: pd.DataFrame(found).mean() for by, found in hits.items()}).T
        print(f"{kind}, with {degenerate} degenerate fits, which count as misses\n{coverage.round(3)}")


def lasting_firms(seed, firms=50, years=12):
    """Firms whose size hardly changes, so that an error in a slope moves all of a firm's scores."""
    rng, firm = np.random.default_rng(seed), np.arange(firms * years) // years
    u = 0.5 * np.abs(rng.normal(size=firms))[firm]
    x = rng.normal(size=(2, firms))[:, firm] + 0.1 * rng.normal(size=(2, len(firm)))
    y = 1 + 0.5 * x[0] + 0.3 * x[1] - u + 0.07 * rng.normal(size=len(firm))
    return pd.DataFrame({"firm": firm, "x1": x[0], "x2": x[1], "y": y, "te": np.exp(-u), "simulated": True})


def scores(samples):
    hits = {"with the parameters' uncertainty": [], "without it": []}
    for seed in range(samples):
        data = lasting_firms(seed)
        fit = sfa.Frontier("y ~ x1 + x2", data, panel="firm", unit_effect=False).fit_mle(starts=1)
        table, point = fit.efficiency(), fit._fit
        law, rows = point.model.arrays.law, point.model.arrays.rows(point.optimum.theta)
        known = [np.exp(-law.quantile(level, rows)) for level in (0.975, 0.025)]
        for found, ends in zip(hits.values(), [(table["lower"], table["upper"]), known], strict=True):
            found.append(data["te"].between(*ends).mean())
    print(pd.DataFrame(hits).mean().round(3).to_string())


def programme(seed, world, farms=400, years=5, kind="production"):
    """A panel in which about half join, and the model of it without `transient=`. See `WORLDS`."""
    rng, (firm, t) = np.random.default_rng(seed), np.divmod(np.arange(farms * years), years)
    z, wish, level, slack = rng.normal(size=(4, farms))[:, firm]
    x, noise, lapse = rng.normal(size=(3, len(t)))
    start = rng.integers(1, years, farms)[firm] if world == "staggered" else years // 2
    d = ((0.3 * z + wish > 0) & (t >= start)).astype(int)
    u, stated = 0.5 * np.abs(slack) * np.exp(0.2 * z), {"inefficiency": "d + z"}
    if world == "transient":
        u = u + 0.35 * np.abs(lapse) * np.exp(-0.6 * d)
    elif world == "transient, whatever the treatment":
        u = u + 0.35 * np.abs(lapse)
    else:
        u = u * np.exp(-0.4 * d)
    if world == "trend in efficiency":
        u, stated = u * np.exp(-0.2 * t), {"inefficiency": "d + z + t"}
    if world == "bad years, not in the model":
        u = u * np.exp(0.5 * (t < years // 2))
    if world == "heavy tails":
        noise = rng.standard_t(3, len(t))
    if world == "erratic producers":
        noise = noise * np.where(rng.random(farms) < 0.1, 4, 1)[firm]
    if world.startswith("noise varies"):
        noise = noise * np.exp(-0.4 * d + 0.3 * x)
        stated |= {"noise": "d + x"} if world == "noise varies" else {}
    if world == "villages' rounds":
        noise, stated = noise + rng.normal(size=(40, years))[firm % 40, t], stated | {"groups": "village"}
    y = 0.5 * x + 0.03 * t + 0.1 * d + 0.08 * wish + 0.18 * level + 0.15 * noise + (u if kind == "cost" else -u)
    columns = {"y": y, "x": x, "z": z, "d": d, "t": t, "firm": firm, "year": 2020 + t, "village": firm % 40}
    data = pd.DataFrame(columns).assign(simulated=True)
    return sfa.Frontier("y ~ x + C(year) + d", data, treatment="d ~ z", kind=kind, **stated, **PANEL)


#: Only the first two have inefficiency that comes and goes.
WORLDS = [
    "transient",
    "transient, whatever the treatment",
    "plain",
    "staggered",
    "trend in efficiency",
    "bad years, not in the model",
    "heavy tails",
    "erratic producers",
    "noise varies",
    "noise varies, not in the model",
    "villages' rounds",
]


def transient(samples):
    print("Share of samples with the finding, for 400 producers in 5 periods and 100 in 4")
    for world in WORLDS:
        shares = []
        for size in ((400, 5), (100, 4)):
            designs = (model_of(programme(seed, world, *size)).design for seed in range(samples))
            shares.append(np.mean([bool(list(transient_inefficiency(design))) for design in designs]))
        print(f"{world:36}{shares[0]:7.1%}{shares[1]:7.1%}", flush=True)


if __name__ == "__main__":
    studies = {study.__name__: study for study in (productivity, scores, transient)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=studies)
    parser.add_argument("--samples", type=int, default=200)
    args = parser.parse_args()
    warnings.simplefilter("ignore", sfa.DataWarning)
    warnings.simplefilter("ignore", sfa.FitWarning)
    studies[args.study](args.samples)
