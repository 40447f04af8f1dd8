"""Account for each number of the paper's application. It gives the figures of docs/el-salvador.md, in about 8 minutes.

    python benchmarks/el_salvador.py elsalvador.csv [--samples 400]

The file is the paper's replication data, doi:10.15456/jae.2023284.2021235601, which the project does not carry.
"""

import argparse
import tomllib
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import bayes_sfa as sfa
from bayes_sfa.inference.mle.nesting import without
from bayes_sfa.inference.mle.optimize import refine
from bayes_sfa.inference.mle.statistics import standardised_scores
from bayes_sfa.model.description import model_of
from bayes_sfa.parallel import map_tasks
from bayes_sfa.report.text.labels import labels_of

ROOT = Path(__file__).resolve().parents[1]
FILE = tomllib.loads((ROOT / "models/el_salvador.toml").read_text("utf-8"))
INPUTS = ["lland", "llabour", "lfertilizer", "lpesticide", "lseeds"]
CRITICAL = stats.chi2.ppf(0.95, 1)
#: The parameters whose two score tests are compared in simulation.
SIMULATED = ["beta[I(lland / 0.675363)]", "beta[Participation]", "delta[footaccess]", "delta[Participation]", "rho_v"]


def printed(name):
    """One of the paper's two tables, with its variances turned into our scales."""
    table = pd.read_csv(ROOT / "docs/el-salvador.csv").query("model == @name").set_index("parameter")
    table = table.drop(columns="model").rename(index={"sigma_u^2": "sigma_u", "sigma_v^2": "sigma_v"})
    table.loc[["sigma_u", "sigma_v"]] **= 0.5
    return table


def described(farms):
    """The paper's table of descriptive statistics, which has the output and the inputs in levels."""
    logs = ["loutput", *INPUTS]
    levels = np.exp(farms[logs]).rename(columns=lambda name: name[1:])
    rest = farms.drop(columns=[*logs, "riskmax", "diste1"])
    table = levels.join(rest).assign(risk_div=-np.log(farms["riskmax"]), far=1 * (farms["diste1"] > 3.5))
    return table.agg(["mean", "std", "min", "max"]).T


def refit_at(model, theta, label, value, steps):
    """The maximum with one parameter held at a value, followed there in small steps so that it stays on its peak."""
    arrays = model_of(model).arrays
    place = arrays.layout.labels.index(label)
    for position in np.linspace(theta[place], value, steps + 1)[1:]:
        held = theta.copy()
        held[place] = position
        theta = refine(arrays, without(arrays.layout.free, place), [theta], held=held).theta
    return theta


def score_statistics(model, theta, label):
    """The score test of one parameter, with the scores' outer product and with the expected information."""
    arrays = model_of(model).arrays
    free, place = arrays.layout.free, arrays.layout.labels.index(label)
    scores = arrays.scores(theta)[free]
    ones = np.ones(scores.shape[1])
    outer_product = ones @ scores.T @ np.linalg.lstsq(scores.T, ones)[0]
    expected = standardised_scores(arrays, free, theta, [place], model_of(model).arms)[0] ** 2
    return {"outer product": outer_product, "expected information": expected}


def at_printed_ends(fit, paper):
    """Each test's statistic at the ends of the paper's intervals. The test that it inverted gives 3.84 there."""
    rows = {}
    for (label, side), end in paper[["lower", "upper"]].stack().items():
        theta = refit_at(fit.model, fit._fit.optimum.theta, label, end, steps=12)
        ratio = 2 * (fit.loglik - fit._fit.arrays.loglik(theta))
        rows[label, side] = {"likelihood ratio": ratio, **score_statistics(fit.model, theta, label)}
    return pd.DataFrame(rows).T


def true_nulls(task):
    """Both score tests of some true values, on the real covariates with a simulated choice and output."""
    fit, seed = task
    with warnings.catch_warnings(action="ignore"):
        model = fit.model.replace(data=fit.model.simulate(fit.params, random_seed=seed))
    thetas = {label: refit_at(model, fit._fit.optimum.theta, label, fit.params[label], 1) for label in SIMULATED}
    return pd.DataFrame({label: score_statistics(model, theta, label) for label, theta in thetas.items()})


def spans(table, lower="lower", upper="upper"):
    """A table's intervals as text."""
    return pd.Series({label: f"{row[lower]:.3f} to {row[upper]:.3f}" for label, row in table.iterrows()})


def markdown(fit, paper, intervals):
    """The paper's table beside our estimates and some kinds of `intervals`, each under its heading."""
    labels = labels_of(fit._fit.design, FILE["labels"] | {"Participation": "Programme"})
    columns = {"paper": paper["estimate"].map("{:.4f}".format), "ours": fit.params.map("{:.4f}".format)}
    table = pd.DataFrame(columns | {"paper's interval": spans(paper)} | intervals).loc[fit.params.index].dropna()
    lines, equation = [f"|term|{'|'.join(table)}|", "|---" * (1 + table.shape[1]) + "|"], None
    for label, cells in table.iterrows():
        heading = labels.in_full(label).partition(":")[0] if "[" in label else "Errors"
        if heading != equation:
            lines.append(f"|**{heading}**|" + "|" * table.shape[1])
            equation = heading
        lines.append(f"|{labels.parameter(label)}|{'|'.join(cells).replace('-', '−').replace('inf', '∞')}|")
    return "\n".join(lines)


def show(title, value):
    print(f"\n## {title}\n{value}", flush=True)


def main(path, samples):
    model = sfa.Frontier(data=sfa.read_table(path), **FILE["model"])
    both, exogenous, endogenous = (model.replace(endogeneity=name).fit_mle() for name in ("both", "none", "noise"))
    workers = {"n_jobs": 2, "progressbar": False}
    show("Descriptive statistics", described(model.data).round(3).to_string())

    for name, fit in (("exogenous", exogenous), ("endogenous", endogenous)):
        paper = printed(name)
        profile = fit.intervals("profile", params=list(paper.index), **workers)
        local = {"our profile, around the peak": spans(profile, "local_lower", "local_upper")}
        if fit is exogenous:
            intervals = local | {"our profile, whole": spans(profile)}
        else:
            intervals = {"our score interval": spans(fit.intervals("score", **workers))} | local
        show(f"The {name} model", markdown(fit, paper, intervals))
        show("The largest gap in an estimate", (fit.params - paper["estimate"]).abs().max())
        ends = at_printed_ends(fit, paper)
        show("Statistics at the printed ends", ends.describe().round(2))
        show("Ends at which a statistic is within 0.2 of 3.84", ((ends - CRITICAL).abs() < 0.2).sum())

    tasks = [(endogenous, seed) for seed in range(samples)]
    statistics = np.array([table for _, table in map_tasks(true_nulls, tasks, n_jobs=2)])
    rejected = pd.DataFrame((statistics > CRITICAL).mean(axis=0), ["outer product", "expected information"], SIMULATED)
    show(f"How often a 5% score test rejects the truth, in {samples} simulated samples", rejected.T)

    for name, options in (("instruments", {}), ("normality", {}), ("rho_u", {}), ("rho_u", {"method": "score"})):
        show(f"The test of {name}", both.test(name, **options))
    show("The test of rho_v", endogenous.test("rho_v"))
    for method in ("score", "profile"):
        show(f"The {method} interval of rho_u", both.intervals(method, params="rho_u", progressbar=False))
    theta = refit_at(model, both._fit.optimum.theta, "rho_u", 0.0138, 1)
    show("Score statistics at the paper's upper end for rho_u", score_statistics(model, theta, "rho_u"))

    (rival,) = endogenous._fit.optimum.rivals
    lower_peak = sfa.Estimate(endogenous.model, replace(endogenous._fit, optimum=rival))
    show("Mean scores of the exogenous model", exogenous.mean_efficiency(given="residual"))
    for fit in (endogenous, lower_peak):
        show(f"Mean scores at the peak of {fit.loglik:.2f}", fit.mean_efficiency(given="residual"))
        show("Dominance there", sfa.dominance_test(fit, exogenous, given="residual", random_seed=1, **workers))
        show("Effects on participants there", fit.effects(on="treated"))
    show("Returns to scale", endogenous.elasticities(INPUTS, logged=True, by="treatment"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("path", type=Path)
    parser.add_argument("--samples", type=int, default=400)
    options = parser.parse_args()
    warnings.simplefilter("ignore", sfa.FitWarning)
    main(options.path, options.samples)
