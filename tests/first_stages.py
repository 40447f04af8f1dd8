"""The first-stage F by the textbook's formulas on statsmodels' fits, with nothing from the package under test."""

import numpy as np
import statsmodels.api as sm


def first_stage_f(choice, terms, count, weights=None, clusters=None):
    """The smaller of the conventional and the effective F for the last `count` columns of `terms`."""
    weights = np.ones(len(choice)) if weights is None else weights
    robust = {"cov_type": "HC1"} if clusters is None else {"cov_type": "cluster", "cov_kwds": {"groups": clusters}}
    fit = sm.WLS(choice, terms, weights).fit(**robust)
    bread = fit.normalized_cov_params
    moments = np.linalg.inv(bread[-count:, -count:])  # of the instruments, with the other terms partialled out
    variance = np.average(fit.resid**2, weights=weights) * len(choice) / fit.df_resid
    homoskedastic = variance * bread @ (terms.T * weights**2 @ terms) @ bread
    slopes = fit.params[-count:]
    covariances = fit.cov_params(), homoskedastic
    return min(slopes @ moments @ slopes / np.trace(cov[-count:, -count:] @ moments) for cov in covariances)
