"""Leave-one-out cross-validation by Pareto-smoothed importance sampling, a block of rows at a time."""

import warnings
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from bayes_sfa.errors import Error
from bayes_sfa.findings import NOTE, Finding
from bayes_sfa.inference.compat import array_stats, groups_of
from bayes_sfa.inference.draws import Draws
from bayes_sfa.inference.fit import Block
from bayes_sfa.inference.sampling import Sampled
from bayes_sfa.numerics.types import Floats
from bayes_sfa.text import listing

#: Above this Pareto k, a row moves the posterior so much that importance sampling cannot leave it out.
MAX_PARETO_K = 0.7
LEAST_DRAWS = 100
#: A smaller difference in expected log density is too small to rank models by, whatever its standard error.
LEAST_DIFFERENCE = 4
#: Weights of which none passes this multiple of their mean have no tail to smooth.
_EVEN = 4


def pointwise_loo(fit: Draws, *, quick: bool = False) -> pd.DataFrame:
    """Each row's expected log density of its outcome and treatment when left out, with its Pareto k.

    Smoothing takes most of the time. If `quick`, rows with even weights go without it, and have no k.
    """
    if (count := len(fit.values)) < LEAST_DRAWS:
        raise Error(
            f"Leave-one-out needs at least {LEAST_DRAWS} draws, and there are {count}. Sample again with more draws=."
        )

    stats, law = array_stats(), fit.model.arrays.law
    group = groups_of(fit.idata).get("log_likelihood") if isinstance(fit, Sampled) else None
    stored = None if group is None else group["outcome"].to_numpy().reshape(count, -1)

    def leave_out(block: Block) -> Floats:
        loglik = np.ascontiguousarray((block.evaluate(law.loglik) if stored is None else stored[:, block.rows]).T)
        least, most = loglik.min(axis=1), loglik.max(axis=1)
        weight = np.exp(least[:, None] - loglik).mean(axis=1)  # as a share of the largest
        elpd, fitted = least - np.log(weight), most + np.log(np.exp(loglik - most[:, None]).mean(axis=1))
        found = np.array([elpd, np.full(len(elpd), np.nan), fitted - elpd])
        if (smoothed := ~(quick & (weight >= 1 / _EVEN))).any():
            found[:, smoothed] = stats.loo(loglik[smoothed, None, :])
        return found

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="arviz_stats")  # one for each row with a high k, which we report
        elpd, pareto_k, parameters = fit.stack(leave_out)
    return pd.DataFrame({"elpd": elpd, "p_loo": parameters, "pareto_k": pareto_k}, index=fit.design.index)


def influential_rows(pointwise: pd.DataFrame) -> list[Finding]:
    """Name the rows on which the posterior depends most, if any stand out."""
    rows = pointwise[pointwise["pareto_k"] > MAX_PARETO_K].sort_values("pareto_k", ascending=False).index
    text = (
        f"Leave-one-out finds {len(rows):,} row{'s' * (len(rows) > 1)} with an outsized influence on the fit (Pareto "
        f"k above {MAX_PARETO_K}): {listing(rows)}. Look for errors there."
    )
    return [Finding(text, NOTE)] if len(rows) else []


def loo_table(pointwise: Mapping[str, pd.DataFrame], among: Collection[str] = ()) -> pd.DataFrame:
    """Models of the same rows, best first, with the paired standard error of each one's distance from the best.

    If any are named in `among`, distances are from the best of those.
    """
    best = max((pointwise[name]["elpd"].to_numpy() for name in among or pointwise), key=np.sum)

    def summarise(rows: pd.DataFrame) -> dict[str, float]:
        elpd = rows["elpd"].to_numpy()
        return {
            "elpd": elpd.sum(),
            "se": np.sqrt(len(elpd)) * elpd.std(),
            "p_loo": rows["p_loo"].sum(),
            "difference": (elpd - best).sum(),
            "difference_se": np.sqrt(len(elpd)) * (elpd - best).std(),
            "max_pareto_k": rows["pareto_k"].max(),
            "unreliable_rows": int((rows["pareto_k"] > MAX_PARETO_K).sum()),
        }

    table = pd.DataFrame([summarise(rows) for rows in pointwise.values()], index=list(pointwise))
    return table.sort_values("elpd", ascending=False)


def clearly_worse(table: pd.DataFrame) -> pd.Series:
    """Which models of a `loo_table` lie below the best by more than the least difference and two standard errors."""
    return -table["difference"] > (2 * table["difference_se"]).clip(lower=LEAST_DIFFERENCE)
