"""Simulated surveys with failures, or with two technologies. Nothing here is made by the package under test."""

import json

import numpy as np
import pandas as pd
from samples import REFERENCE

SURVEY = {"formula": "y ~ x + d", "inefficiency": "d", "treatment": "d ~ offer"}
FAILURES = SURVEY | {"failures": "d + flood"}
CLASSES = SURVEY | {"classes": 2, "membership": "flood"}

_SHARED = {"gamma[Intercept]": 0.0, "gamma[offer]": 1.0, "sigma_u": 0.4, "sigma_v": 0.15, "rho_u": 0.0, "rho_v": 0.4}
_FRONTIER = {"beta[Intercept]": 1.0, "beta[x]": 0.5, "beta[d]": 0.1}
TRUE_FAILURES = (
    _SHARED
    | _FRONTIER
    | {"delta[d]": 0.0, "failure[Intercept]": -1.5, "failure[d]": -1.5, "failure[flood]": 1.0}
    | {"failure_loss": 2.0, "failure_spread": 0.4}
)
TRUE_CLASSES = (
    _SHARED
    | _FRONTIER
    | {"delta[d]": -0.5, "beta_2[Intercept]": -0.5, "beta_2[x]": 0.1, "beta_2[d]": 0.4}
    | {"sigma_u_2": 0.3, "sigma_v_2": 0.1, "membership_2[Intercept]": -0.6, "membership_2[flood]": 1.0}
)


def _draws(rows, seed):
    rng = np.random.default_rng(seed)
    x, offer, flood, wish, weather, slack, damage = rng.standard_normal((7, rows))
    data = pd.DataFrame({"x": x, "offer": offer, "flood": flood, "d": (offer + wish > 0).astype(int)})
    data = data.assign(village=np.arange(rows) % 20, weight=1 + np.arange(rows) % 3, simulated=True)
    return data, 0.4 * wish + np.sqrt(0.84) * weather, np.abs(slack), rng.logistic(size=rows), damage


def flooded(rows=600, seed=0):
    """The programme makes failures rarer, and leaves efficiency alone. `failed` and `gain` are the truth."""
    data, noise, slack, fate, damage = _draws(rows, seed)
    failed = fate < -1.5 - 1.5 * data.d + data.flood
    y = 1 + 0.5 * data.x + 0.1 * data.d + 0.15 * noise - 0.4 * slack - failed * (2 + 0.4 * damage)
    is_saved = (fate < -1.5 + data.flood) & (fate >= -3 + data.flood)
    return data.assign(y=y, failed=failed, gain=0.1 + is_saved * (2 + 0.4 * damage))


def two_technologies(rows=600, seed=0, adoption=0.0):
    """`second` marks the worse technology. The programme lowers its log-odds by `adoption`."""
    data, noise, slack, fate, _ = _draws(rows, seed)

    def outcome(d):
        second, shrunk = fate < -0.6 + data.flood - adoption * d, slack * np.exp(-0.5 * d)
        first = 1 + 0.5 * data.x + 0.1 * d + 0.15 * noise - 0.4 * shrunk
        return np.where(second, -0.5 + 0.1 * data.x + 0.4 * d + 0.1 * noise - 0.3 * shrunk, first), second

    y, second = outcome(data.d)
    return data.assign(y=y, second=second, gain=outcome(1)[0] - outcome(0)[0])


def reference_case(name):
    """Simulated rows, and a model's log-likelihoods and efficiencies on them, by quadrature of its definition."""
    cases = json.loads((REFERENCE / "failures_and_classes.json").read_text())
    return pd.read_csv(REFERENCE / "field_variants_data.csv"), cases[name]
