"""Simulation-based calibration (Talts et al. 2018): are posteriors right on average over the prior?

Draw parameters from fixed priors, simulate data from them, and sample. If the sampler is right, the truth's rank
among the draws is uniform, and rho_u is zero as often as the posterior says.

The other models' studies share their seeds, and so their choices of treatment. A chance miss in a probit coefficient
therefore repeats across them; rerun with another --seed before suspecting the sampler.
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from bayes_sfa.errors import DataWarning, FitWarning
from bayes_sfa.frontier import Frontier
from bayes_sfa.inference.idata import theta_draws
from bayes_sfa.model.distributions import Prior
from bayes_sfa.studies.paper import FORMULAS, simulate_paper
from bayes_sfa.studies.runner import Record, run_checkpointed, task_seed

#: Every prior is stated, since the defaults depend on the data and calibration needs priors that do not.
PRIORS = {
    "beta": Prior("Normal", mu=0, sigma=1),
    "delta": Prior("Normal", mu=0, sigma=0.3),
    "gamma": Prior("Normal", mu=0, sigma=0.5),
    "sigma_u": Prior("LogNormal", mu=0, sigma=0.4),
    "sigma_v": Prior("LogNormal", mu=-0.5, sigma=0.4),
    "rho_v": Prior("Beta", alpha=2, beta=2, lower=-1, upper=1),
    "rho_u": Prior("Uniform", lower=0, upper=1),
    "rho_u_zero": 0.5,
}
#: The other models, each with its arguments and the priors that it adds or replaces.
_OUTLIERS = {
    "outlier_share": Prior("Beta", alpha=2, beta=8, lower=0, upper=0.5),
    "outlier_scale": Prior("Beta", alpha=2, beta=16, lower=1.5, upper=25),
}
_MONOTONE = {"rho_u": Prior("Beta", alpha=1.5, beta=1.5, lower=-1, upper=1), "rho_u_zero": 0}
_REGIMES = {"sigma_v_treated": PRIORS["sigma_v"], "rho_v_treated": PRIORS["rho_v"]}
_GROUPS = dict.fromkeys(("sigma_group", "sigma_group_treatment"), PRIORS["sigma_v"]) | {"rho_group": PRIORS["rho_v"]}
_PANEL = {"panel": "farm", "period": "season"}
_LEVEL = {"sigma_unit": PRIORS["sigma_v"]}
_TRANSIENT = {"sigma_transient": PRIORS["sigma_u"], "omega": PRIORS["delta"]}
# This prior all but never lets half of the rows fail, which the model forbids.
_FAILURES = {
    "failure": Prior("Normal", mu=0, sigma=0.4),
    "failure[Intercept]": Prior("Normal", mu=-2, sigma=0.4),
    "failure_loss": Prior("LogNormal", mu=1, sigma=0.3),
    "failure_spread": PRIORS["sigma_v"],
}
# The intercepts' priors say which class is which, so that the truth and the draws are numbered alike.
_CLASSES = {
    "beta[Intercept]": Prior("Normal", mu=1, sigma=0.3),
    "beta_2": PRIORS["beta"],
    "beta_2[Intercept]": Prior("Normal", mu=-1, sigma=0.3),
    "membership_2": PRIORS["gamma"],
}
_INPUTS = dict.fromkeys(("pi", "control", "control_treatment"), PRIORS["gamma"]) | {"sigma_input": PRIORS["sigma_u"]}
MODELS = {
    "paper": ({}, {}),
    "exponential": ({"law": "exponential"}, {}),
    "truncated": ({"law": "truncated_normal", "inefficiency_mean": "x2"}, {"mu": Prior("Normal", mu=0, sigma=0.7)}),
    "monotone": ({"dependence": "monotone"}, _MONOTONE),
    "heavy": ({"tails": "heavy"}, _OUTLIERS),
    "regimes": ({"regimes": True}, _REGIMES),
    "combined": ({"dependence": "monotone", "tails": "heavy", "regimes": True}, _MONOTONE | _OUTLIERS | _REGIMES),
    "failures": ({"failures": "d + z1"}, _FAILURES),
    "classes": ({"classes": 2, "membership": "z1"}, _CLASSES),
    "inputs": ({"input_equations": "x2 ~ x1 + d + w1", "treatment": "d ~ x1 + z1 + w2"}, _INPUTS),
    "groups": ({"groups": "village"}, _GROUPS),
    "panel": (_PANEL, _LEVEL),
    "transient": (_PANEL | {"transient": "d"}, _LEVEL | _TRANSIENT),
    "levels": (
        _PANEL | {"groups": ["cluster", "cluster:season"]},
        _LEVEL | _GROUPS | {"sigma_group[cluster:season]": PRIORS["sigma_v"]},
    ),
}
#: They cost more, so they get one short chain.
_SHORT = {"chains": 1, "tune": 150, "target_accept": 0.9}
FALSE_ALARMS = 0.01  # the chance that `alarms` finds any fault in a right sampler
KEPT = 99  # draws that each rank is taken among, far enough apart to be nearly independent


def _structured(rows: pd.DataFrame, is_panel: bool) -> pd.DataFrame:
    """Add villages of 1, 3, 5, ... rows, and farms of 1, 2, 3 and 4 rows in turn, which in a panel choose once.

    A cluster holds five whole farms.
    """
    season = np.resize([0, 0, 1, 0, 1, 2, 0, 1, 2, 3], len(rows))
    rows = rows.assign(village=np.sqrt(np.arange(len(rows))).astype(int), farm=np.cumsum(season == 0), season=season)
    rows["cluster"] = (rows["farm"] - 1) // 5
    return rows.assign(d=rows.groupby("farm")["d"].transform("first")) if is_panel else rows


def _replicate(task: tuple[str, int, int, int]) -> Record:
    name, n, draws, seed = task
    (arguments, priors), chains = MODELS[name], {} if name == "paper" else _SHORT
    rng = np.random.default_rng(task_seed(seed, 0))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        warnings.simplefilter("ignore", FitWarning)  # the record counts them
        rows = _structured(simulate_paper(n, random_seed=task_seed(seed, 1)), "panel" in arguments)
        template = Frontier(data=rows, priors=PRIORS | priors, **FORMULAS | arguments)
        truth = template.priors.draw(1, rng)[0]
        data = template.simulate(pd.Series(truth, template.labels), random_seed=task_seed(seed, 2))
        post = template.replace(data=data).sample(draws, random_seed=seed, progressbar=False, cores=1, **chains)
    efficiency = post.efficiency_draws().to_numpy()
    values = np.dstack(
        [theta_draws(post.model.priors.layout, post.idata["posterior"]), efficiency[..., 0], efficiency.mean(axis=-1)]
    ).reshape(-1, len(truth) + 2)
    values = values[np.linspace(0, len(values) - 1, KEPT).astype(int)]
    truths = np.r_[truth, data["true_efficiency"].iloc[0], data["true_efficiency"].mean()]
    ranks = (values < truths).sum(axis=0) + rng.integers((values == truths).sum(axis=0) + 1)  # ties at random
    return {
        "ranks": dict(zip([*template.labels, "one row's efficiency", "mean efficiency"], ranks, strict=True)),
        "is_zero": truth[template.labels.index("rho_u")] == 0,
        "probability": post.rho_u_zero().probability if template.priors.rho_u_zero else None,
        "divergences": post.convergence.divergences,
    }


def run_calibration(
    replications: int, *, n: int, draws: int, random_seed: int, model: str = "paper", **running: Any
) -> list[Record]:
    """Run the replications; `running` goes to `run_checkpointed`. One that fails has an "error" and nothing else."""
    tasks = {str(number): (model, n, draws, task_seed(random_seed, number)) for number in range(replications)}
    settings = {"study": "calibration", "model": model, "n": n, "draws": draws, "random_seed": random_seed}
    return list(run_checkpointed(_replicate, tasks, settings=settings, **running).values())


def rank_table(records: list[Record], bins: int = 10) -> pd.DataFrame:
    """For each quantity: the share of truths inside the central 90%, and a chi-square test that ranks are uniform."""
    ranks = pd.DataFrame([record["ranks"] for record in records])
    counts = ranks.apply(lambda column: np.bincount(column * bins // (KEPT + 1), minlength=bins))
    columns = {"mean_rank": ranks.mean(), "inside_90": ((ranks >= 5) & (ranks <= 94)).mean()}
    return pd.DataFrame(columns).assign(pvalue=stats.chisquare(counts.to_numpy()).pvalue)


def zero_table(records: list[Record]) -> pd.DataFrame:
    """By the posterior probability of zero: how often rho_u really was zero, and that gap in standard errors."""
    frame = pd.DataFrame(records)
    frame["variance"] = frame["probability"] * (1 - frame["probability"])
    groups = dict(list(frame.groupby(pd.cut(frame["probability"], [0, 0.2, 0.4, 0.6, 0.8, 1]), observed=True)))
    rows = {
        str(name): {
            "replications": len(group),
            "stated": group["probability"].mean(),
            "observed": group["is_zero"].mean(),
            "z": (group["is_zero"].sum() - group["probability"].sum()) / np.sqrt(group["variance"].sum()),
        }
        for name, group in (groups | {"all": frame}).items()
    }
    return pd.DataFrame.from_dict(rows, orient="index")


def alarms(ranks: pd.DataFrame) -> set[str]:
    """The faults that a table of ranks shows, with a row for each replication and a column for each quantity.

    A biased posterior moves the ranks' mean. One that is too narrow or too wide moves their spread. Each is tested
    pooled over the quantities, and in each quantity alone, and the four kinds of test share `FALSE_ALARMS` equally.
    """
    found = set()
    for fault, power in (("bias", 1), ("spread", 2)):
        uniform = (np.arange(KEPT + 1) - KEPT / 2) ** power
        scores = ((ranks - KEPT / 2) ** power - uniform.mean()) / uniform.std()
        # One replication's ranks are correlated, so only their averages count as independent.
        if stats.ttest_1samp(scores.mean(axis=1), 0).pvalue < FALSE_ALARMS / 4:
            found.add(f"pooled {fault}")
        alone = 2 * stats.norm.sf(scores.mean().abs() * np.sqrt(len(ranks)))
        found |= {f"{fault} in {name}" for name in ranks.columns[alone < FALSE_ALARMS / 4 / len(alone)]}
    return found
