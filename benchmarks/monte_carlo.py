"""Set the Monte Carlo study beside the paper's, and rewrite the tables of docs/monte-carlo.md and its CSV file.

    python benchmarks/monte_carlo.py results/study [--jobs 2]

The folder is the one that `bayes-sfa study --out` takes. Whatever its checkpoint lacks is run first. The page's prose
is not rewritten; the figures behind it are printed, with the study's full tables.
"""

import argparse
from pathlib import Path

import pandas as pd

from bayes_sfa.inference.mle.optimize import maximize
from bayes_sfa.studies.monte_carlo import paper_model, run_study, study_tasks
from bayes_sfa.studies.paper import SCHEMES, SIZES, simulate_paper, true_params
from bayes_sfa.studies.runner import run_checkpointed

ROOT = Path(__file__).parents[1]
KEYS = ["scheme", "n", "estimator", "parameter"]
FAR_OUT = [0.25, 1.0]  # for delta[z1] and delta[d]: over six of their usual standard deviations
# The paper's mean efficiency score in each scheme, at each of the sizes.
PAPER_EFFICIENCY = {1: (0.439, 0.406, 0.391), 2: (0.434, 0.402, 0.390), 3: (0.402, 0.392, 0.389)}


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


def markdown(frame):
    frame = frame.reset_index()
    rows = [map(str, frame.columns), ["---"] * frame.shape[1]]
    rows += [[f"{x:.3f}" if isinstance(x, float) else str(x) for x in row] for row in frame.astype(object).to_numpy()]
    return "\n".join(f"|{'|'.join(row)}|" for row in rows)


def against_the_paper(table):
    """The page's tables that follow from its CSV file, by the name in their markers."""
    agreed = table["agrees"].dropna().astype(bool)
    cells = agreed.groupby(["estimator", "n"])
    tally = cells.sum().unstack().rename(columns="agree at {:,} rows".format)
    yield "agreement", tally.assign(**{"out of": cells.size().xs(1000, level="n")}).loc[["full", "EX", "KTS"]]

    missed = table.loc[agreed.index[~agreed]].xs((1000, "full"), level=("n", "estimator"))
    names = {"bias": "bias", "paper_bias": "paper's bias", "sd": "sd", "paper_sd": "paper's sd"}
    yield "misses", missed[list(names)].rename(columns=names).rename(index="`{}`".format, level="parameter")


def of_the_fits(study):
    """The page's other tables."""
    names = {"lr_5%": "likelihood ratio", "score_5%": "score", "at_zero": "estimate is zero"}
    counts = study.counts().xs("full", level="estimator")
    tests = study.tests()[list(names)].rename(columns=names)
    yield (
        "tests",
        tests.assign(degenerate=counts["degenerate"] / counts["replications"]).rename_axis(["scheme", "rows"]),
    )

    scores = study.efficiency().unstack("given")
    shown = {"mean": scores["mean", "residual"], "paper's mean": pd.DataFrame(PAPER_EFFICIENCY, SIZES).unstack()}
    shown |= {f"RMSE given the {given}": scores["rmse", given] for given in ("residual", "treatment")}
    yield "efficiency", pd.DataFrame(shown).rename_axis(["scheme", "rows"])


def print_explanations(study, table, through_zero):
    """Show whether the page's reasons for the misses still hold, and the tables that it abridges."""
    full, ex = (table.xs((1000, name), level=("n", "estimator")) for name in ("full", "EX"))
    fits = study.fits().xs((1000, "full"), level=("n", "estimator"))[["delta[z1]", "delta[d]"]]
    far = (fits.abs() > FAR_OUT).any(axis=1)
    for title, errors, paper in (
        (f"The full estimator without its {far.sum()} far-out fits", fits[~far].groupby("scheme"), full),
        ("EX through zero", through_zero.groupby("scheme"), ex),
    ):
        ours = pd.DataFrame({"bias": errors.mean().stack(), "sd": errors.std().stack()})
        ours = ours.rename_axis(["scheme", "parameter"]).join(paper[["paper_bias", "paper_sd"]])
        print(title, ours.assign(agrees=agrees(ours["bias"], ours["sd"], ours)).to_string(), sep="\n")
    for frame in (study.tests(), study.efficiency(), study.counts()):
        print(frame.to_string())


def rewrite(page, tables):
    text = page.read_text(encoding="utf-8")
    for name, frame in tables:
        before, opening, rest = text.partition(f"<!-- {name} -->\n")
        text = before + opening + markdown(frame) + "\n\n" + rest[rest.index("<!-- end -->") :]
    page.write_text(text, encoding="utf-8")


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
    rewrite(ROOT / "docs/monte-carlo.md", [*against_the_paper(table), *of_the_fits(study)])
    print_explanations(study, table, pd.DataFrame(through_zero.values()))


if __name__ == "__main__":
    main()
