"""Inputs that producers choose: do the intervals cover, do the warnings stay quiet, and what does sampling cost?

    python benchmarks/chosen_inputs.py coverage [--samples 100] [--jobs 2] [--out out]
    python benchmarks/chosen_inputs.py speed [--seeds 5]

`coverage` fits the plain model, and the one with an input equation, to simulated samples, with one short chain each.
Every sample counts, converged or not, and a killed run resumes from its checkpoint. `speed` times the default
`sample()` of the two.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from other_models import records_by_world, show, state, timed

import bayes_sfa as sfa
from bayes_sfa.findings.kinds import of_choices
from bayes_sfa.studies.runner import task_seed

SETTINGS = {"rows": 2000, "draws": 400, "tune": 150, "chains": 1, "random_seed": 24}
PLAIN = {"formula": "y ~ x1 + x2 + d", "inefficiency": "d + z", "treatment": "d ~ x1 + z + offer"}
CHOSEN = PLAIN | {"input_equations": "x2 ~ x1 + z + d + price"}
ELASTICITY, RESPONSE = 0.3, 0.4
KINDS = of_choices.WEAK_INPUT_INSTRUMENTS, of_choices.INPUT_EQUATION_INCOMPLETE, of_choices.INPUT_NOT_CONTINUOUS


def simulate(seed, rows=SETTINGS["rows"]):
    """Producers buy more x2 in a good year, and when they have joined. Return the rows and the true values."""
    x1, z, offer, price, wish, slack, season, luck = np.random.default_rng(seed).standard_normal((8, rows))
    joined = 0.2 * x1 + 0.3 * z + 0.8 * offer + wish > 0
    foreseen, unforeseen = 0.3 * wish + np.sqrt(1 - 0.3**2) * np.array([season, luck])
    x2 = 0.3 * x1 + RESPONSE * joined - 0.6 * price + 0.7 * foreseen
    u_without = 0.5 * np.abs(slack) * np.exp(0.2 * z)
    u_with = u_without * np.exp(-0.4)
    y = 1 + 0.5 * x1 + ELASTICITY * x2 + 0.1 * joined + 0.18 * foreseen + 0.24 * unforeseen
    columns = {"x1": x1, "x2": x2, "z": z, "offer": offer, "price": price, "d": joined.astype(int), "simulated": True}
    output = 0.1 + np.mean(u_without - u_with)
    truth = {"elasticity": ELASTICITY, "output": output, "total": output + ELASTICITY * RESPONSE}
    return pd.DataFrame(columns).assign(y=y - np.where(joined, u_with, u_without)), pd.Series(truth)


def replicate(seed):
    data, truth = simulate(seed)
    options = {name: SETTINGS[name] for name in ("draws", "tune", "chains")}
    record = {"world": "chosen_inputs"}
    for name, arguments in (("plain", PLAIN), ("with the equation", CHOSEN)):
        with warnings.catch_warnings(action="ignore"):
            post = sfa.Frontier(data=data, **arguments).sample(
                **options, random_seed=seed, progressbar=False, target_accept=0.9
            )
        table = pd.concat([post.summary().rename({"beta[x2]": "elasticity"}), post.effects()])
        for quantity, value in truth[truth.index.isin(table.index)].items():
            mean, lower, upper = table.loc[quantity, ["mean", "lower", "upper"]]
            record[f"{name}: covers {quantity}"] = 100.0 * (lower <= value <= upper)
            record[f"{name}: error in {quantity}"] = mean - value
        record[f"{name}: diverges"] = 100.0 * (post.convergence.divergences > 0)
    findings = post.findings
    return record | {f"warns: {kind.name}": 100.0 * bool(kind.among(findings)) for kind in KINDS}


def coverage(samples, out, jobs):
    tasks = {str(number): task_seed(SETTINGS["random_seed"], 0, number) for number in range(samples)}
    by_world = records_by_world(replicate, tasks, SETTINGS | {"study": "chosen_inputs"}, out, jobs)
    print("Simulated data.")
    print(by_world.mean().assign(samples=by_world.size()).T.round(3).to_string())


def speed(seeds):
    sfa.Frontier(data=simulate(0, 200)[0], **CHOSEN).sample(20, tune=20, target_accept=0.9, progressbar=False)
    for seed in range(seeds):
        data = simulate(seed)[0]
        _, base = timed(sfa.Frontier(data=data, **PLAIN).sample, random_seed=seed)
        post, seconds = timed(sfa.Frontier(data=data, **CHOSEN).sample, random_seed=seed)
        yield {"seed": seed, "seconds without": base, "ratio": seconds / base} | state(post)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", choices=["coverage", "speed"])
    parser.add_argument("--samples", type=int, default=100)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--out", type=Path, default=Path("out"))
    args = parser.parse_args()
    if args.study == "coverage":
        coverage(args.samples, args.out, args.jobs)
    else:
        show(speed(args.seeds))
