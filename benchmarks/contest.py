"""The posterior against the MLE in small simulated samples: error and coverage for what an evaluator reports."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from bayes_sfa.errors import DataWarning, FitWarning
from bayes_sfa.frontier import Frontier
from bayes_sfa.studies.paper import FORMULAS, simulate_paper, true_params
from bayes_sfa.studies.runner import Record, run_checkpointed, task_seed

#: rho_u and the treatment's delta. The paper's delta is zero, where the default prior is centred, which flatters the
#: posterior; so the last design has a real effect.
DESIGNS = {"scheme 1": (0.0, 0.0), "scheme 2": (0.5, 0.0), "scheme 3": (0.95, 0.0), "scheme 2, delta -0.7": (0.5, -0.7)}


def _true_effects(data: pd.DataFrame, params: pd.Series) -> dict[str, float]:
    """The sample's own effects, from each row's two potential outcomes."""
    untreated = data["true_inefficiency"] * np.exp(-params["delta[d]"] * data["d"])
    treated = untreated * np.exp(params["delta[d]"])
    frontier = (params["beta[x1:d]"] * data["x1"] + params["beta[x2:d]"] * data["x2"]).mean()
    inefficiency = (untreated - treated).mean()
    efficiency = (np.exp(-treated) - np.exp(-untreated)).mean()
    return {
        "output": frontier + inefficiency,
        "frontier": frontier,
        "inefficiency": inefficiency,
        "efficiency": efficiency,
    }


def _score(table: pd.DataFrame, truth: Any) -> list[float]:
    """Squared error, coverage, and whether there is an interval at all. A missing interval does not cover."""
    has_interval = table["lower"].notna() & table["upper"].notna()
    covers = (table["lower"] <= truth) & (truth <= table["upper"])
    return [float(np.mean(part)) for part in (np.square(table["mean"] - truth).to_numpy(), covers, has_interval)]


def _replicate(task: tuple[str, int, int, int]) -> Record:
    design, n, draws, seed = task
    params = true_params(DESIGNS[design][0])
    params["delta[d]"] = DESIGNS[design][1]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        warnings.simplefilter("ignore", FitWarning)  # the record counts them
        template = Frontier(data=simulate_paper(n, random_seed=task_seed(seed, 0)), **FORMULAS)
        data = template.simulate(params, random_seed=task_seed(seed, 1))
        model = template.replace(data=data)
        post, mle = model.sample(draws, random_seed=seed, progressbar=False, cores=1), model.fit_mle()
        record: Record = {"design": design, "warned": {"posterior": not post.convergence.ok, "MLE": bool(mle.problems)}}
        for name, fit in (("posterior", post), ("MLE", mle)):
            effects, summary = fit.effects(), fit.summary().rename(columns={"estimate": "mean"})
            record[name] = {
                "delta[d]": _score(summary.loc[["delta[d]"]], params["delta[d]"]),
                **{
                    f"effect: {row}": _score(effects.loc[[row]], true)
                    for row, true in _true_effects(data, params).items()
                },
                "each row's efficiency": _score(fit.efficiency(), data["true_efficiency"]),
            }
    return record


def run_contest(replications: int, *, n: int, draws: int, random_seed: int, **running: Any) -> list[Record]:
    """Run each design's replications; `running` goes to `run_checkpointed`."""
    tasks = {
        f"{design}/{number}": (design, n, draws, task_seed(random_seed, place, number))
        for number in range(replications)
        for place, design in enumerate(DESIGNS)
    }
    settings = {"study": "posterior against MLE", "n": n, "draws": draws, "random_seed": random_seed}
    return list(run_checkpointed(_replicate, tasks, settings=settings, **running).values())


def contest_table(records: list[Record]) -> pd.DataFrame:
    """RMSE, the median error (which runaway fits cannot move), and the coverage of 95% intervals."""
    long = pd.DataFrame(
        [
            (r["design"], quantity, name, *score)
            for r in records
            for name in r["warned"]
            for quantity, score in r[name].items()
        ],
        columns=["design", "quantity", "method", "squared", "covers", "has_interval"],
    )
    groups = long.groupby(["design", "quantity", "method"], sort=False)
    columns = {
        "rmse": np.sqrt(groups["squared"].mean()),
        "median_error": np.sqrt(groups["squared"].median()),
        "coverage": groups["covers"].mean(),
        "no_interval": 1 - groups["has_interval"].mean(),
        "no_estimate": groups["squared"].agg(lambda values: values.isna().mean()),
    }
    return pd.DataFrame(columns).unstack("method", sort=False)
