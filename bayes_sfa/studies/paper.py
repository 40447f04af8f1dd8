"""The Monte Carlo design of Centorrino, Pérez-Urdiales, Bravo-Ureta and Wall (2024), section 3."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayes_sfa.argument_types import checks_types
from bayes_sfa.errors import Error, check_count
from bayes_sfa.memory import require_room
from bayes_sfa.messages import Option
from bayes_sfa.model.laws import law_named
from bayes_sfa.model.simulation import label_simulated
from bayes_sfa.seeds import generator

FORMULAS: dict[str, Any] = {
    "formula": "y ~ x1 + x2 + x1:d + x2:d",
    "inefficiency": "z1 + d",
    "treatment": "d ~ x1 + x2 + z1 + w1 + w2",
}
#: Each scheme's rho_u.
SCHEMES = {1: 0.0, 2: 0.5, 3: 0.95}
SIZES = (250, 500, 1000)

_SLOPE, _PROBIT_SLOPE, _PROBIT_INTERCEPT, _RHO_V = 0.41359, 0.31623, -0.1, 0.5
_SIGMA_U = float(np.sqrt(np.pi / (np.pi - 2)))  # gives U a variance of 1


def true_params(rho_u: float) -> pd.Series:
    """Return the design's parameters, under the labels of the model in `FORMULAS`."""
    return pd.Series(
        {
            "beta[Intercept]": 0.0,
            **{f"beta[{term}]": _SLOPE for term in ("x1", "x2", "x1:d", "x2:d")},
            "delta[z1]": 0.0,
            "delta[d]": 0.0,
            "gamma[Intercept]": _PROBIT_INTERCEPT,
            **{f"gamma[{term}]": _PROBIT_SLOPE for term in ("x1", "x2", "z1", "w1")},
            "gamma[w2]": 1.0,
            "sigma_u": _SIGMA_U,
            "sigma_v": 1.0,
            "rho_u": rho_u,
            "rho_v": _RHO_V,
        }
    )


@checks_types("n", "rho_u")
def simulate_paper(n: int = 1000, rho_u: float = 0.5, *, random_seed: int | None = None) -> pd.DataFrame:
    """Simulate one sample of the paper's Monte Carlo design.

    The model that fits it is ``y ~ x1 + x2 + x1:d + x2:d``, with ``inefficiency="z1 + d"`` and
    ``treatment="d ~ x1 + x2 + z1 + w1 + w2"``.

    Parameters
    ----------
    n
        The number of rows.
    rho_u
        The dependence between inefficiency and selection: 0, 0.5 and 0.95 in the paper's three schemes.
    random_seed
        The same seed gives the same sample.

    Returns
    -------
    pandas.DataFrame
        The model's columns, each row's `true_inefficiency` (U) and `true_efficiency` (exp(-U)), and a column
        `simulated`. ``attrs["true_params"]`` holds the parameters.

    Examples
    --------
    >>> list(sfa.simulate_paper(250, rho_u=0.95, random_seed=1))
    ['y', 'x1', 'x2', 'z1', 'w1', 'w2', 'd', 'true_inefficiency', 'true_efficiency', 'simulated']
    """
    check_count("n", n)
    if not isinstance(rho_u, Real) or not 0 <= rho_u <= 1:
        raise Error(Option("rho_u", rho_u), " must lie between 0 and 1. The paper's schemes use 0, 0.5 and 0.95.")
    require_room(200 * int(n), f"Simulating {n} rows", "Ask for fewer.")
    rng = generator(random_seed)
    # A shared factor gives every pair a correlation of one half.
    x1, x2, z1, w1, latent = np.sqrt(0.5) * (rng.standard_normal(n) + rng.standard_normal((5, n)))
    w2 = (latent > 0.5).astype(int)
    index = _PROBIT_INTERCEPT + _PROBIT_SLOPE * (x1 + x2 + z1 + w1) + w2
    eta, *normals = rng.standard_normal((3, n))
    rows = {"sigma_u": _SIGMA_U, "sigma_v": 1.0, "rho_u": rho_u, "rho_v": _RHO_V}
    noise, inefficiency = law_named("half_normal").errors(rows, eta, *normals)
    d = (index + eta >= 0).astype(int)
    y = _SLOPE * (x1 + x2) * (1 + d) + noise - inefficiency
    frame = pd.DataFrame({"y": y, "x1": x1, "x2": x2, "z1": z1, "w1": w1, "w2": w2, "d": d})
    return label_simulated(frame, inefficiency, true_params(float(rho_u)))
