"""Bad luck and unrecorded technologies: are they told from inefficiency, and does `robustness()` find them unaided?

    python benchmarks/bad_luck.py matching [--samples 100] [--jobs 2] [--out out]
    python benchmarks/bad_luck.py robustness [--jobs 2] [--out out]
    python benchmarks/bad_luck.py speed [--seeds 5]
    python benchmarks/bad_luck.py real [FOLDER] [--only Uganda]

`matching` fits the plain and the matching model to simulated samples of two worlds. `robustness` fits the plain model
to ten worlds, and asks for the range. Both use one short chain, count every sample whether or not it converged, and
resume from a checkpoint. `speed` times the default `sample()` of the matching models against the plain one. `real` runs
the default fit and `robustness()` on the real farms that FOLDER holds.
"""

import argparse
import tomllib
import warnings
from pathlib import Path

import field_panels
import numpy as np
import pandas as pd
import worlds
from false_alarms import REAL
from fieldwork import NIGERIA, prepared
from other_models import records_by_world, show, state, timed

import bayes_sfa as sfa
from bayes_sfa.studies.runner import task_seed

SETTINGS = {"rows": 2000, "draws": 300, "tune": 150, "chains": 1, "random_seed": 23}
EFFECTS = ["output", "efficiency"]

PLAIN = {"formula": "y ~ x1 + x2 + d", "inefficiency": "d + z", "treatment": "d ~ x1 + z + offer"}
MATCHING = {
    # Some crops fail. The programme makes that rarer, and leaves efficiency alone.
    "crop_failures": {"failures": "d + flood"},
    # Producers use one of two technologies, and nobody recorded which.
    "technologies": {"classes": 2, "membership": "flood"},
}
PANELS = ("transient", "staggered", "bad_baseline")
#: The samples of each world, for the robustness check.
SAMPLES = dict.fromkeys((*MATCHING, *PANELS), 60) | dict.fromkeys(list(worlds.MATCHING)[:5], 30)


def simulate(world, seed, rows=SETTINGS["rows"]):
    """A survey of one of the two worlds, and its true mean effects over all rows."""
    rng = np.random.default_rng(seed)
    x1, x2, z, offer, flood, wish, weather, slack, damage = rng.standard_normal((9, rows))
    fate = rng.logistic(size=rows)
    joined = 0.2 * x1 + 0.3 * z + 0.8 * offer + wish > 0
    u_without = 0.5 * np.abs(slack) * np.exp(0.2 * z)
    if world == "crop_failures":
        u_with = u_without
        loss = 1.2 + 0.5 * damage
        short_without, short_with = loss * (fate < flood - 1.8), loss * (fate < flood - 2.8)
    else:
        u_with = u_without * np.exp(-0.4)
        short_without = short_with = (fate < flood - 1) * (0.7 + 0.3 * x1 - 0.3 * x2)
    common = 1 + 0.5 * x1 + 0.3 * x2 + 0.3 * (0.4 * wish + np.sqrt(1 - 0.4**2) * weather)
    y_without, y_with = common - short_without - u_without, common + 0.1 - short_with - u_with
    columns = {"x1": x1, "x2": x2, "z": z, "offer": offer, "flood": flood, "d": joined.astype(int)}
    data = pd.DataFrame(columns).assign(y=np.where(joined, y_with, y_without), simulated=True)
    effects = {"output": y_with - y_without, "efficiency": np.exp(-u_with) - np.exp(-u_without)}
    return data, pd.DataFrame(effects).mean()


def sample_of(world, seed):
    """Any world's rows, its true effects, the rows that those average over, and the plain model."""
    if world in MATCHING:
        return *simulate(world, seed), "all", PLAIN
    if world in PANELS:
        return *field_panels.simulate(world, seed, SETTINGS["rows"]), "treated", field_panels.PLAIN
    data, truth = worlds.simulate(world, SETTINGS["rows"], seed)
    return data, pd.Series(truth)[EFFECTS], "all", worlds.FORMULAS


def short_fit(data, arguments, seed):
    options = {name: SETTINGS[name] for name in ("draws", "tune", "chains")}
    return sfa.Frontier(data=data, **arguments).sample(
        **options, random_seed=seed, progressbar=False, target_accept=0.9
    )


def hits(who, effects, truth):
    """Whether each interval holds the truth, in percent, and each estimate's error."""
    effects = effects.loc[EFFECTS]
    covers = (effects["lower"] <= truth) & (truth <= effects["upper"])
    found = {f"{who} covers {name}": 100.0 * hit for name, hit in covers.items()}
    return found | {f"{who} error in {name}": error for name, error in (effects["mean"] - truth).items()}


def with_matching_model(task):
    world, seed = task
    data, truth = simulate(world, seed)
    with warnings.catch_warnings(action="ignore"):
        plain, matching = (short_fit(data, PLAIN | added, seed) for added in ({}, MATCHING[world]))
        record = {"world": world} | hits("plain", plain.effects(), truth) | hits("matching", matching.effects(), truth)
        doubts = {"failures_not_rare", "needless_class"}.intersection(found.kind for found in matching.findings)
    return record | {"false alarm": 100.0 * bool(doubts), "diverges": 100.0 * (matching.convergence.divergences > 0)}


def with_robustness(task):
    world, seed = task
    data, truth, on, arguments = sample_of(world, seed)
    with warnings.catch_warnings(action="ignore"):
        post = short_fit(data, arguments, seed)
        checked, seconds = timed(post.robustness)
    own, union, models = post.effects(on), checked.effects(on), checked.summary()
    widths = [np.ptp(table.loc["efficiency", ["lower", "upper"]].to_numpy()) for table in (union, own)]
    warned = {found.kind for found in post.findings if found.severity != "note"}
    return {
        "world": world,
        **hits("plain", own, truth),
        **hits("range", union, truth),
        "width for efficiency, against the plain model's": widths[0] / widths[1],
        "plain model rejected": 100.0 * (not models["kept"].iloc[0]),
        "models sampled": len(models),
        "kept, but not converged": 100.0 * (~models["converged"][models["kept"]]).mean(),
        **{f"warns: {kind}": 100.0 * (kind in warned) for kind in ("no_model_fits", "range_at_boundary")},
        "words in the verdict": len(checked.verdict.split()),
        "seconds": seconds,
    }


def study(name, replicate, samples, out, jobs):
    tasks = {
        f"{world} {number}": (world, task_seed(SETTINGS["random_seed"], place, number))
        for number in range(max(samples.values()))
        for place, world in enumerate(samples)
        if number < samples[world]
    }
    by_world = records_by_world(replicate, tasks, SETTINGS | {"study": f"bad-luck-{name}"}, out, jobs)
    print("Simulated data.")
    print(by_world.mean().assign(samples=by_world.size()).T.round(3).to_string())


def speed(seeds):
    for world, added in MATCHING.items():
        for arguments in (PLAIN, PLAIN | added):  # compile first
            sfa.Frontier(data=simulate(world, 0, 300)[0], **arguments).sample(20, tune=20, progressbar=False)
        for seed in range(seeds):
            plain = sfa.Frontier(data=simulate(world, seed)[0], **PLAIN)
            _, base = timed(plain.sample, random_seed=seed)
            post, seconds = timed(plain.replace(**added).sample, random_seed=seed)
            yield {"world": world, "seed": seed, "plain seconds": base, "ratio": seconds / base} | state(post)


def real_models(folder):
    """Each real data set that the folder holds, with the model that its design calls for."""
    salvador = tomllib.loads((Path(__file__).resolve().parents[1] / "models/el_salvador.toml").read_text("utf-8"))
    models = {
        "Uganda": (*REAL["Uganda"][:2], REAL["Uganda"][2] | {"groups": "village"}),
        "Zambia": REAL["Zambia"],
        "El Salvador": ("elsalvador", None, salvador["model"]),
        "rice": (*REAL["rice, BIMAS"][:2], REAL["rice, BIMAS"][2] | {"groups": "id"}),
        "Nigeria": ("nigeria_rice_three_arms", None, NIGERIA),
    }
    for title, (file, rows, arguments) in models.items():
        if (path := folder / f"{file}.csv").exists():
            yield title, sfa.Frontier(data=prepared(path).query(rows or "index == index"), **arguments)


def real(folder, only):
    for title, model in real_models(folder):
        if only in title:
            post, base = timed(model.sample, random_seed=0)
            checked, seconds = timed(post.robustness)
            print(checked, end="\n\n")
            passing = checked.models().query("predictive_check == 'passes'").index.tolist()
            yield {"data": title, "seconds": base, "ratio": seconds / base, "pass the predictive check": passing}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", choices=["matching", "robustness", "speed", "real"])
    parser.add_argument("folder", type=Path, nargs="?", default=Path("data"))
    parser.add_argument("--samples", type=int, default=100)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--only", default="")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--out", type=Path, default=Path("out"))
    args = parser.parse_args()
    if args.study == "matching":
        study("matching", with_matching_model, dict.fromkeys(MATCHING, args.samples), args.out, args.jobs)
    elif args.study == "robustness":
        study("robustness", with_robustness, SAMPLES, args.out, args.jobs)
    else:
        show(speed(args.seeds) if args.study == "speed" else real(args.folder, args.only))
