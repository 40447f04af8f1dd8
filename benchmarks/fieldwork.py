"""Panels as programmes are really run: do intervals cover, do warnings come, and what do the fits cost?

    python benchmarks/fieldwork.py coverage [--samples 100] [--jobs 2] [--out out]
    python benchmarks/fieldwork.py speed [--seeds 3]
    python benchmarks/fieldwork.py scale
    python benchmarks/fieldwork.py convergence [FOLDER]

`coverage` fits the plain and the matching model to simulated samples of each world of `field_panels.py`, with one short
chain each. Every sample counts, converged or not, and a killed run resumes from its checkpoint. `speed` times the
default `sample()` with `transient=` against the same panel without it. `scale` times it on ten times the producers,
and on ten times the periods. `convergence` fits the real panels that FOLDER holds, with the default settings.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from field_panels import WORLDS, simulate
from other_models import records_by_world, show, state, timed

import bayes_sfa as sfa
from bayes_sfa.studies.runner import task_seed

SETTINGS = {"study": "fieldwork", "rows": 2000, "draws": 300, "tune": 150, "chains": 1, "random_seed": 22}
CAUSES = {world.finding for world in WORLDS.values()}

NIGERIA = {
    "formula": "log(yield_t_ha) ~ log(area_ha) + C(year) + advised",
    "inefficiency": "advised + C(year)",
    "treatment": "advised ~ 1",
    "endogeneity": "none",
    "panel": "farm",
    "period": "year",
    "groups": ["village", "village:year"],
}
DAIRY = {"formula": "YIT ~ X1 + X2 + X3 + X4 + C(YEAR)", "panel": "FARM", "period": "YEAR", "transient": "1"}
RAILWAYS = {"formula": "LNCT ~ LNQ2 + LNQ3 + LNNET + LNPK + LNPL + YEAR", "kind": "cost"}
RAILWAYS |= {"panel": "ID", "period": "YEAR", "transient": "1"}
REAL = {
    "Nigeria": ("nigeria_rice_three_arms", NIGERIA),
    "dairy farms": ("dairyspain", DAIRY),
    "railways": ("swissrailways", RAILWAYS),
}


def outcomes(arguments, data, truth, seed, finding):
    """What one short chain gives: whether it warns and covers, in percent, and each estimate's error."""
    options = {name: SETTINGS[name] for name in ("draws", "tune", "chains")}
    post = sfa.Frontier(data=data, **arguments).sample(
        **options, random_seed=seed, progressbar=False, target_accept=0.9
    )
    effects = post.effects(on="treated").loc[truth.index]
    covers = (effects["lower"] <= truth) & (truth <= effects["upper"])
    warned = {found.kind for found in post.findings if found.severity != "note"}
    found = {f"covers {name}": 100.0 * hit for name, hit in covers.items()}
    found |= {f"error in {name}": error for name, error in (effects["mean"] - truth).items()}
    found |= {"warns of the cause": 100.0 * (finding in warned)}
    found |= {"warns of another world's": 100.0 * bool(warned & (CAUSES - {finding}))}
    return found | {"diverges": 100.0 * (post.convergence.divergences > 0)}


def replicate(task):
    name, seed = task
    world, (data, truth) = WORLDS[name], simulate(name, seed, SETTINGS["rows"])
    record = {"world": name}
    with warnings.catch_warnings(action="ignore"):
        for model, arguments in (("plain", world.plain), ("matching", world.matching)):
            found = outcomes(arguments, data, truth, seed, world.finding)
            record |= {f"{model} {what}": value for what, value in found.items()}
    return record


def coverage(samples, out, jobs):
    tasks = {
        f"{name} {number}": (name, task_seed(SETTINGS["random_seed"], place, number))
        for number in range(samples)
        for place, name in enumerate(WORLDS)
    }
    by_world = records_by_world(replicate, tasks, SETTINGS, out, jobs)
    print("Simulated data.")
    print(by_world.mean().assign(samples=by_world.size()).T.round(3).to_string())


def transient_models(seed, **size):
    world, data = WORLDS["transient"], simulate("transient", seed, **size)[0]
    return sfa.Frontier(data=data, **world.plain), sfa.Frontier(data=data, **world.matching)


def warm_up():
    for model in transient_models(0, rows=200):
        model.sample(20, tune=20, target_accept=0.9, progressbar=False)


def speed(seeds):
    warm_up()
    for seed in range(seeds):
        plain, matching = transient_models(seed)
        _, base = timed(plain.sample, random_seed=seed)
        post, seconds = timed(matching.sample, random_seed=seed)
        yield {"seed": seed, "seconds without": base, "ratio": seconds / base} | state(post)


def scale():
    warm_up()
    base = None
    for farms, years in ((100, 5), (1000, 5), (100, 50)):
        post, seconds = timed(transient_models(0, rows=farms * years, years=years)[1].sample, random_seed=0)
        base = base or seconds
        yield {"farms": farms, "years": years, "seconds": seconds, "ratio": seconds / base} | state(post)


def prepared(path):
    """A real panel. In the Nigerian trial, the villages outside the control arm were advised after 2015."""
    data = pd.read_csv(path)
    if "arm" not in data:
        return data
    data = data.query("yield_t_ha > 0 and area_ha > 0")
    return data.assign(advised=np.where((data["arm"] != "control") & (data["year"] > 2015), 1, 0))


def convergence(folder):
    for title, (file, arguments) in REAL.items():
        if (path := folder / f"{file}.csv").exists():
            post, seconds = timed(sfa.Frontier(data=prepared(path), **arguments).sample, random_seed=0)
            facts = {"data": title, "seconds": seconds} | state(post)
            if "treatment" in arguments:
                effects = post.effects(on="treated")[["mean", "lower", "upper"]].round(3)
                facts |= {name: effects.loc[name].tolist() for name in ("output", "efficiency")}
            yield facts | {"warnings": [found.kind for found in post.findings if found.severity != "note"]}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", choices=["coverage", "speed", "scale", "convergence"])
    parser.add_argument("folder", type=Path, nargs="?", default=Path("data"))
    parser.add_argument("--samples", type=int, default=100)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--out", type=Path, default=Path("out"))
    args = parser.parse_args()
    if args.study == "coverage":
        coverage(args.samples, args.out, args.jobs)
    else:
        show({"speed": speed(args.seeds), "scale": scale(), "convergence": convergence(args.folder)}[args.study])
