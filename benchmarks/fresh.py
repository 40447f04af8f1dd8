"""Measurements that need a new Python process. `speed.py` and `against.py` read the JSON that each prints."""

import json
import re
import resource
import sys
import time
import warnings
from functools import partial
from pathlib import Path


def timed(function):
    """The function's result, and its seconds."""
    start = time.perf_counter()
    return function(), time.perf_counter() - start


def peak_bytes():
    """This process's peak resident memory. On Linux `getrusage` would count the parent's too."""
    if sys.platform == "linux":
        return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def first_draw():
    from cases import paper_model

    paper_model(1000, 0.5, 3).sample(4, tune=1, chains=1, target_accept=0.9, random_seed=1, progressbar=False)
    return {}


def first_answer(seed):
    """A new user's first script: the default fit to 1,000 rows, its effects and its efficiencies."""
    import bayes_sfa as sfa

    data = sfa.simulate_paper(1000, 0.5, random_seed=3)
    model = sfa.Frontier("y ~ x1 + x2 + d", data, inefficiency="d + z1", treatment="d ~ x1 + x2 + z1 + w1 + w2")
    post = model.sample(random_seed=seed, progressbar=False)
    post.effects(), post.efficiency()
    return {}


def yardstick_first_draw():
    from unittest import mock

    import baseline
    import nutpie

    sample = nutpie.sample
    with mock.patch("nutpie.sample", lambda model, **_: sample(model, draws=4, tune=1, chains=1, progress_bar=False)):
        baseline.sample(baseline.simulate(1000, 0.5, 3))
    return {}


def posterior(rows):
    from cases import paper_model

    first_draw()  # imports and loading the compiled code would flatter the ratio between sizes
    model = paper_model(rows, 0.5, 3)
    post, sampling = timed(lambda: model.sample(random_seed=1, progressbar=False))
    _, scoring = timed(post.efficiency)
    return {"sample": sampling, "efficiency": scoring, "converged": post.convergence.ok}


def serve():
    """Time each call that standard input names: the kernel on 2,000 rows, or a fit or an analysis of 1,000."""
    from cases import paper_model

    import bayes_sfa as sfa

    data, model = paper_model(2000, 0.5, 1).data, paper_model(1000, 0.5, 3)
    rows = [data[name].to_numpy(dtype=float) for name in ("y", "w1", "d")]
    schemes = [paper_model(1000, rho_u, seed) for rho_u in (0.0, 0.5, 0.95) for seed in range(3)]
    post = model.sample(random_seed=1, progressbar=False)
    calls = {
        "kernel": lambda: [sfa.loglik_and_grad(*rows, 1.6, 1.0, 0.5, 0.5)[0][0] for _ in range(100)],
        "fit_mle": lambda: [each.fit_mle() for each in schemes],
        "sample": lambda: model.sample(random_seed=1, progressbar=False),
        "efficiency": post.efficiency,
        "effects": post.effects,
    }
    for line in sys.stdin:
        print(json.dumps({line.strip(): timed(calls[line.strip()])[1]}), flush=True)
    return {}


def serve_posteriors():
    """Run the default sampler on each case that standard input names, with a seed for the sample and the draws."""
    from cases import paper_model, rice_model

    cases = {
        "paper": partial(paper_model, 1000, 0.5),
        "exponential": partial(paper_model, 1000, 0.5, law="exponential"),
        "rice_by_farm": lambda seed: rice_model(groups="id"),
    }
    for line in sys.stdin:
        name, seed = line.split()
        post, seconds = timed(partial(cases[name](int(seed)).sample, random_seed=int(seed), progressbar=False))
        found = {
            "least ESS a second": post.convergence.min_ess_bulk / seconds,
            "seconds": seconds,
            "divergences": post.convergence.divergences,
            "repeated": int(post.settings["thinning"] > 1),
        }
        print(json.dumps(found), flush=True)
    return {}


def other_models(seed):
    """The default posterior of each other model on 1,000 rows, the robustness check, and the rice farms' MLE."""
    from cases import MODELS, rice_model
    from worlds import FORMULAS, STRUCTURED, simulate, simulate_structured

    import bayes_sfa as sfa

    models = {
        name: sfa.Frontier(data=simulate(world, 1000, seed)[0], **FORMULAS, **arguments)
        for name, (arguments, world) in ({"paper": ({}, "paper")} | MODELS).items()
    }
    for world, arguments in STRUCTURED.items():
        models[world] = sfa.Frontier(data=simulate_structured(world, 1000, seed)[0], **arguments)
    seconds, posteriors = {}, {}
    for name, model in models.items():
        model.sample(20, tune=20, chains=1, target_accept=0.9, progressbar=False).effects()  # compiles
        posteriors[name], seconds[name] = timed(partial(model.sample, random_seed=seed, progressbar=False))
    seconds["robustness"] = timed(partial(posteriors["paper"].robustness, progressbar=False))[1]
    seconds["rice MLE"] = min(timed(rice_model().fit_mle)[1] for _ in range(5))
    return seconds


def mle(rows):
    from cases import paper_model

    fit, seconds = timed(paper_model(rows, 0.5, 3).fit_mle)
    return {"fit_mle": seconds, "converged": bool(fit.converged)}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    result = globals()[sys.argv[1]](*map(int, sys.argv[2:]))
    print(json.dumps(result | {"GiB": peak_bytes() / 2**30}))
