"""The small-sample correction of the sandwich for least squares, written out with n by n matrices.

With Q the residual maker, the sandwich of a contrast is the quadratic form e'Q'(Σ a a')Q e in independent errors, where
each cluster's a holds its rows' weights in the estimate. Its mean and variance give the bias and the degrees of freedom
(Young 2016), and for several contrasts those of Hotelling's T² (Pustejovsky and Tipton 2018).
"""

import numpy as np
import pandas as pd
from scipy import linalg, stats


def corrected(outcome, terms, places, clusters=None, weights=1.0):
    """The coefficients at `places`, their unbiased standard errors, the degrees of freedom and the joint p-value."""
    outcome, terms = np.asarray(outcome, dtype=float), np.asarray(terms, dtype=float)
    roots = np.sqrt(np.asarray(weights) * np.ones(len(outcome)))
    solver = np.linalg.pinv(terms * roots[:, None]) * roots
    maker, influence = np.eye(len(outcome)) - terms @ solver, solver[places]
    members = np.eye(len(outcome)) if clusters is None else pd.get_dummies(np.asarray(clusters), dtype=float).T.values
    whitener = np.linalg.inv(linalg.sqrtm(influence @ influence.T).real)
    forms = (whitener @ influence)[:, None] * members @ maker
    forms = np.tensordot(np.linalg.inv(linalg.sqrtm(np.einsum("sgi,tgi->st", forms, forms)).real), forms, 1)
    products = forms[:, None] @ forms.transpose(0, 2, 1)
    size = len(places)
    variance = np.square(np.trace(products)).sum() + (products * products.transpose(0, 1, 3, 2)).sum()
    degrees = size * (size + 1) / variance

    values, scores = influence @ outcome, forms @ outcome
    statistic = whitener @ values @ np.linalg.solve(scores @ scores.T, whitener @ values)
    pvalue = stats.f.sf(statistic * (degrees - size + 1) / (degrees * size), size, degrees - size + 1)
    return values, np.linalg.norm(np.linalg.solve(whitener, scores), axis=1), degrees, pvalue
