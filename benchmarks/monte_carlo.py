"""Set the Monte Carlo study beside the paper's, and rewrite the tables of docs/monte-carlo.md and its CSV file.

    python benchmarks/monte_carlo.py results/study [--jobs 2]

The folder is the one that `bayes-sfa study --out` takes. Whatever its checkpoint lacks is run first.
"""

import argparse
import re
from pathlib import Path

import pandas as pd

from bayes_sfa.inference.mle.optimize import maximize
from bayes_sfa.studies.monte_carlo import paper_model, run_study, study_tasks
from bayes_sfa.studies.paper import SCHEMES, simulate_paper, true_params
from bayes_sfa.studies.runner import run_checkpointed

ROOT = Path(__file__).parents[1]
KEYS = ["scheme", "n", "estimator", "parameter"]
FAR_OUT = [0.25, 1.0]  # for delta[z1] and delta[d]: over six of their usual standard deviations
# The paper's table of efficiency scores: first quartile, median, third quartile and mean, by scheme and size.
PAPER_EFFICIENCY = {
    (1, 250): (0.285, 0.450, 0.579, 0.439),
    (1, 500): (0.268, 0.420, 0.545, 0.406),
    (1, 1000): (0.257, 0.405, 0.530, 0.391),
    (2, 250): (0.283, 0.449, 0.576, 0.434),
    (2, 500): (0.266, 0.420, 0.544, 0.402),
    (2, 1000): (0.255, 0.405, 0.530, 0.390),
    (3, 250): (0.256, 0.423, 0.551, 0.402),
    (3, 500): (0.254, 0.411, 0.536, 0.392),
    (3, 1000): (0.251, 0.405, 0.531, 0.389),
}


def beside_the_paper(study):
    """Every cell, with the gap in bias in units of the paper's standard deviation, and the ratio of the two."""
    paper = pd.read_csv(ROOT / "tests/reference/paper_monte_carlo.csv").replace({"estimator": {"CPUW": "full"}})
    paper["scheme"] = paper.pop("rho_u").map({rho_u: scheme for scheme, rho_u in SCHEMES.items()})
    table = study.summary().join(paper.set_index(KEYS).add_prefix("paper_"))
    table["bias_gap"] = (table["bias"] - table["paper_bias"]) / table["paper_sd"]
    table["sd_ratio"] = table["sd"] / table["paper_sd"]
    table["agrees"] = agrees(table["bias"], table["sd"], table).astype("boolean").mask(table["paper_sd"].isna())
    return table


def agrees(bias, sd, paper):
    return (abs(bias - paper["paper_bias"]) <= 0.2 * paper["paper_sd"]) & (abs(sd / paper["paper_sd"] - 1) <= 0.2)


def ex_through_zero(task):
    """The exogenous estimator with the frontier's intercept held at its true value, zero."""
    scheme, n, seed = task
    arrays = paper_model(simulate_paper(n, SCHEMES[scheme], random_seed=seed)).arrays
    theta = maximize(arrays, ~arrays.layout.index.isin(["beta[Intercept]", "rho_u", "rho_v"])).theta
    errors = pd.Series(theta, true_params(0).index) - true_params(SCHEMES[scheme])
    variances = {
        f"{name}^2": errors[name] * (errors[name] + 2 * true_params(0)[name]) for name in ("sigma_u", "sigma_v")
    }
    return {"scheme": scheme, **errors.filter(regex=r"beta\[x|delta"), **variances}


def number(value):
    return f"{value:.3f}" if abs(value) < 100 else f"{value:.0e}"


def cells(bias, sd):
    return bias.map(number) + " (" + sd.map(number) + ")"


def markdown(frame):
    frame = frame.reset_index()
    rows = [map(str, frame.columns), ["---"] * frame.shape[1]]
    rows += [[number(x) if isinstance(x, float) else str(x) for x in row] for row in frame.astype(object).to_numpy()]
    return "\n".join(re.sub(r"(\w+\[[^]]+\])", r"`\1`", f"| {' | '.join(row)} |") for row in rows)


def by_scheme(columns):
    """From {heading: cells by scheme and parameter} to a table with a row for each parameter."""
    parts = {f"S{s} {heading}": column.loc[s] for s in SCHEMES for heading, column in columns.items()}
    return pd.DataFrame(parts).loc[next(iter(parts.values())).index]


def blocks(study, table, through_zero):
    """The page's tables, by the name in their markers."""
    full, ex, kts = (table.xs((1000, name), level=("n", "estimator")) for name in ("full", "EX", "KTS"))
    ours = cells(full["bias"], full["sd"])
    marked = ours.where(full["agrees"].astype(bool), "**" + ours + "**")
    yield "full", by_scheme({"here": marked, "paper": cells(full["paper_bias"], full["paper_sd"])})

    compared = table.dropna(subset="agrees")
    tally = compared["agrees"].groupby(["estimator", "n"]).agg(lambda cell: f"{cell.sum()} of {len(cell)}")
    yield "agreement", tally.unstack().loc[["full", "EX", "KTS"]].add_prefix("n = ")

    fits = study.fits().xs((1000, "full"), level=("n", "estimator"))[["delta[z1]", "delta[d]"]]
    far = (fits.abs() > FAR_OUT).any(axis=1)
    near = fits[~far].groupby("scheme")
    trimmed = {name: cells(near[name].mean(), near[name].std()) for name in fits}
    yield "trimmed", pd.DataFrame({"fits left out": far.groupby("scheme").sum(), **trimmed}).loc[[1, 2]]

    errors = through_zero.groupby("scheme")
    held = cells(errors.mean().stack(), errors.std().stack()).rename_axis(["scheme", "parameter"])
    paper = ex.loc[held.index]
    yield "ex", by_scheme({"held": held, "paper": cells(paper["paper_bias"], paper["paper_sd"])})
    print(
        "EX through zero agrees in", agrees(errors.mean().stack(), errors.std().stack(), paper).sum(), "of", len(held)
    )

    chosen = ["beta[Intercept]", "delta[z1]", "delta[d]", "sigma_u^2", "sigma_v^2", "rho_u"]
    kts = kts[kts.index.isin(chosen, level="parameter")]
    yield "kts", by_scheme({"here": cells(kts["bias"], kts["sd"]), "paper": cells(kts["paper_bias"], kts["paper_sd"])})

    scores = study.efficiency()
    residual = scores.xs("residual", level="given")
    published = pd.DataFrame(PAPER_EFFICIENCY, index=["q1", "median", "q3", "mean"]).T
    shown = {name: cells(residual[name], published[name].set_axis(residual.index)) for name in published}
    shown |= {f"RMSE given {given}": scores.xs(given, level="given")["rmse"] for given in ("residual", "treatment")}
    yield "efficiency", pd.DataFrame(shown)

    yield "tests", study.tests().loc[:, lambda tests: tests.any()]
    counts = study.counts()
    faults = counts.xs("full", level="estimator").drop(columns=["replications", "regular"])
    others = {f"{name} degenerate": counts.xs(name, level="estimator")["degenerate"] for name in ("EX", "KTS")}
    yield "counts", faults.loc[:, faults.any() | (faults.columns == "failed")].assign(**others)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--replications", type=int, default=1000)
    args = parser.parse_args()
    args.folder.mkdir(parents=True, exist_ok=True)
    study = run_study(replications=args.replications, checkpoint=args.folder / "replications.jsonl", n_jobs=args.jobs)
    through_zero = run_checkpointed(
        ex_through_zero,
        study_tasks(list(SCHEMES), [1000], args.replications, random_seed=0),
        checkpoint=args.folder / "ex_through_zero.jsonl",
        settings={"study": "EX with the intercept at zero", "random_seed": 0},
        n_jobs=args.jobs,
        progress="EX through zero",
    )
    table = beside_the_paper(study)
    table.to_csv(ROOT / "docs/monte-carlo.csv", float_format="%.4g")
    page = ROOT / "docs/monte-carlo.md"
    text = page.read_text(encoding="utf-8")
    for name, frame in blocks(study, table, pd.DataFrame(through_zero.values())):
        before, opening, rest = text.partition(f"<!-- {name} -->\n")
        text = before + opening + markdown(frame) + "\n" + rest[rest.index("<!-- end -->") :]
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
