"""Leave-one-out cross-validation by Pareto-smoothed importance sampling, a block of rows at a time."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayes_sfa.errors import Error
from bayes_sfa.findings import NOTE, Finding
from bayes_sfa.inference.compat import array_stats
from bayes_sfa.inference.draws import Draws
from bayes_sfa.inference.fit import Block
from bayes_sfa.numerics.types import Floats
from bayes_sfa.text import listing

#: Above this Pareto k, a row moves the posterior so much that importance sampling cannot leave it out.
MAX_PARETO_K = 0.7
LEAST_DRAWS = 100


def pointwise_loo(fit: Draws) -> pd.DataFrame:
    """Each row's expected log density of its outcome and treatment when left out, with its Pareto k."""
    if (count := len(fit.values)) < LEAST_DRAWS:
        raise Error(
            f"Leave-one-out needs at least {LEAST_DRAWS} draws, and there are {count}. Sample again with more draws=."
        )

    stats, law = array_stats(), fit.model.arrays.law

    def leave_out(block: Block) -> Floats:
        return np.array(stats.loo(np.ascontiguousarray(block.evaluate(law.loglik).T)[:, None, :]))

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


def loo_table(pointwise: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Models of the same rows, best first, with the paired standard error of each one's distance from the best."""
    best = max((rows["elpd"].to_numpy() for rows in pointwise.values()), key=np.sum)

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
