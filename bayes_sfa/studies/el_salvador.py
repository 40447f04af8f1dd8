"""A simulated stand-in for the survey in the application of Centorrino et al. (2024). No row is a real farm.

The covariates follow the means, standard deviations and ranges of the paper's descriptive table. How they correlate,
the crops, the cantons and the sizes of the regions are invented, since the paper does not give them.
"""

from typing import Any

import numpy as np
import pandas as pd

from bayes_sfa.argument_types import checks_types
from bayes_sfa.design.formula.helpers import ogive
from bayes_sfa.design.specification import Specification
from bayes_sfa.display import SimulatedData
from bayes_sfa.errors import check_choice
from bayes_sfa.model.description import describe, design_for
from bayes_sfa.model.simulation import simulate_frame
from bayes_sfa.numerics.types import Floats
from bayes_sfa.seeds import generator

FARMS = 459
_CANTONS = 72

# The paper's estimates under endogeneity. Each term has its coefficient for non-participants, then what
# participation adds to it, then its coefficient in the probit.
_INPUTS = {
    "log(land)": (0.2438, 0.2127, 0.2533),
    "log(labor)": (0.1959, -0.1512, -0.0076),
    "log(fertilizer)": (0.1045, -0.1054, 0.0474),
    "log(pesticides)": (0.0492, 0.1389, 0.0379),
    "log(seeds)": (0.1362, 0.1119, 0.1117),
}
_DETERMINANTS = {
    "log(land)": (0.0289, 0.2572, 0.2533),
    "tenure": (-0.6085, 0.5870, 0.2303),
    "log(land):tenure": (-0.0917, 0.3639, -0.2096),
    "age_60": (0.4745, -0.6974, 0.3106),
    "scale(education)": (-0.2197, 0.2583, 0.2021),
    "no_income": (0.1810, -0.1997, 0.1490),
    "foot_access": (-1.1837, 1.0512, 0.2833),
    "car_access": (-0.5814, 0.9611, 0.0490),
    "scale(risk_div)": (-0.2203, 0.2663, -0.0221),
}
_INSTRUMENTS = {"far_from_earthquake": -0.8975, "wage": 0.0637, "electricity": 0.7387, "bathroom": -0.4484}
_OTHER_PARAMETERS = {
    # The paper's intercepts are 3.7137 and -2.3912. These two give its mean output and its share of participants.
    "beta[Intercept]": 4.86,
    "gamma[Intercept]": -1.81,
    "beta[participation]": 0.2109,
    "delta[participation]": -1.9518,
    "gamma[C(region)[T.2]]": 0.7886,
    "gamma[C(region)[T.3]]": -0.1212,
    "gamma[C(region)[T.4]]": 1.7186,
    "sigma_u": 0.7241**0.5,
    "sigma_v": 0.1133**0.5,
    "rho_u": 0.0,
    "rho_v": 0.3254,
}

FORMULAS: dict[str, Any] = {
    "formula": f"log(output) ~ ({' + '.join(_INPUTS)}) * participation",
    "inefficiency": f"({' + '.join(_DETERMINANTS)}) * participation",
    "treatment": f"participation ~ {' + '.join(_INPUTS | _DETERMINANTS | _INSTRUMENTS)} + C(region)",
}

# Each input's mean, standard deviation, least and greatest value.
_INPUT_STATISTICS = {
    "land": (1.732, 1.821, 0.25, 28.0),
    "labor": (75.505, 51.461, 7.0, 484.0),
    "fertilizer": (209.037, 159.201, 9.0, 1945.5),
    "pesticides": (111.615, 112.140, 2.0, 1116.6),
    "seeds": (62.546, 56.921, 1.32, 750.0),
}
_ARCHIVE_LOGS = {
    "loutput": "output",
    "lland": "land",
    "llabour": "labor",
    "lfertilizer": "fertilizer",
    "lpesticide": "pesticides",
    "lseeds": "seeds",
}
_ARCHIVE_NAMES = {
    "Participation": "participation",
    "fullten": "tenure",
    "ageold60": "age_60",
    "maxeduc": "education",
    "nooutinc": "no_income",
    "footaccess": "foot_access",
    "caraccess": "car_access",
    "valorjornal": "wage",
    "fam_electricidad": "electricity",
    "fam_letrinas": "bathroom",
}
_CROPS = {"maize": 0.55, "beans": 0.27, "sorghum": 0.12, "other_crops": 0.06}


@checks_types("columns")
def simulate_el_salvador(*, random_seed: int | None = None, columns: str = "readable") -> pd.DataFrame:
    """Simulate a survey of 459 farms shaped like the one in the paper's application.

    It is for trying the paper's model without the journal's data, and says nothing about El Salvador. Participation
    and output are drawn from ``models/el_salvador_levels.toml`` at the paper's printed estimates, with the two
    intercepts moved to give its mean output and share of participants. The printed slopes serve as elasticities,
    although the paper's are for inputs in standard deviations, so returns to scale are lower than in the real survey.

    Parameters
    ----------
    random_seed
        The same seed gives the same survey.
    columns
        "readable" gives levels under plain names. "archive" gives the same farms in the columns of the paper's
        replication file, as ``models/el_salvador.toml`` reads them.

    Returns
    -------
    pandas.DataFrame
        The model's columns, `true_inefficiency`, `true_efficiency` and a column `simulated`. With the readable names
        come each farm's `canton`, the areas of the crops behind `risk_div`, and ``attrs["true_params"]``.

    Examples
    --------
    >>> survey = sfa.simulate_el_salvador(random_seed=1)
    >>> len(survey), bool(survey["simulated"].all())
    (459, True)
    """
    check_choice("columns", columns, ("readable", "archive"))
    rng = generator(random_seed)
    # The output and the participation are placeholders, which the model's own simulator replaces.
    survey = pd.DataFrame({"output": 1.0, "participation": np.arange(FARMS) % 2, **_farms(rng), **_cantons(rng)})
    survey.index = pd.RangeIndex(1, FARMS + 1, name="farm")
    model = describe(design_for(Specification(**FORMULAS), survey, check=False), "flat")
    survey = simulate_frame(model, _true_params(), int(rng.integers(2**63)))
    return _as_in_archive(survey) if columns == "archive" else survey


def _as_in_archive(survey: pd.DataFrame) -> pd.DataFrame:
    columns = {name: np.log(survey[level]) for name, level in _ARCHIVE_LOGS.items()}
    columns |= {name: survey[readable] for name, readable in _ARCHIVE_NAMES.items()}
    columns["riskmax"] = np.exp(-survey["risk_div"])
    columns["diste1"] = 3.0 + survey["far_from_earthquake"]  # a log distance, of which only the side of 3.5 counts
    columns |= {f"dum0{region}": (survey["region"] == region).astype(int) for region in range(1, 5)}
    columns |= {name: survey[name] for name in ("true_inefficiency", "true_efficiency", "simulated")}
    archive = SimulatedData(columns)
    archive.attrs = {"simulated": True}
    return archive


def _true_params() -> dict[str, float]:
    params = _OTHER_PARAMETERS | {f"gamma[{term}]": value for term, value in _INSTRUMENTS.items()}
    for block, terms in (("beta", _INPUTS), ("delta", _DETERMINANTS)):
        for term, values in terms.items():
            labels = f"{block}[{term}]", f"{block}[{term}:participation]", f"gamma[{term}]"
            params.update(zip(labels, values, strict=True))
    return params


def _farms(rng: np.random.Generator) -> dict[str, np.ndarray]:
    size = rng.standard_normal(FARMS)  # a larger farm uses more of every input
    columns: dict[str, np.ndarray] = {}
    for name, (mean, sd, least, greatest) in _INPUT_STATISTICS.items():
        # A lognormal with this mean and standard deviation. Half of the log's variance comes from the farm's size.
        variance = np.log1p((sd / mean) ** 2)
        logs = np.sqrt(variance / 2) * (size + rng.standard_normal(FARMS)) - variance / 2
        columns[name] = (mean * np.exp(logs)).clip(least, greatest).round(2)
    for name, share in (("tenure", 0.658), ("age_60", 0.257), ("no_income", 0.673)):
        columns[name] = _dummy(rng.random(FARMS), share)
    access = rng.random(FARMS)  # on foot only, by car too, or neither
    columns |= {"foot_access": _dummy(access, 0.488), "car_access": _dummy(-access, 0.466)}
    columns["education"] = rng.normal(7.022, 3.45, FARMS).round().clip(0, 16).astype(int)
    # Some farms keep close to the usual mix of crops, and others specialise.
    closeness = rng.lognormal(1.1, 2.1, FARMS).clip(0.05)
    usual_mix = np.array(list(_CROPS.values()))
    shares = np.array([rng.dirichlet(concentration * usual_mix) for concentration in closeness])
    areas = pd.DataFrame((shares * columns["land"][:, None]).round(2), columns=[f"area_{crop}" for crop in _CROPS])
    return columns | {"risk_div": ogive(areas).to_numpy()} | {name: areas[name].to_numpy() for name in areas}


def _cantons(rng: np.random.Generator) -> dict[str, np.ndarray]:
    def proportions(mean: float, sd: float) -> Floats:
        size = mean * (1 - mean) / sd**2 - 1
        return rng.beta(mean * size, (1 - mean) * size, _CANTONS).round(2)

    cantons = {
        "canton": np.arange(1, _CANTONS + 1),
        "region": np.arange(_CANTONS) * 4 // _CANTONS + 1,
        "far_from_earthquake": _dummy(rng.random(_CANTONS), 0.756),
        "wage": rng.normal(4.06, 0.987, _CANTONS).clip(0, 6).round(2),
        "electricity": proportions(0.820, 0.232),
        "bathroom": proportions(0.776, 0.258),
    }
    canton_of_farm = np.arange(FARMS) * _CANTONS // FARMS
    return {name: values[canton_of_farm] for name, values in cantons.items()}


def _dummy(order: Floats, share: float) -> np.ndarray:
    """A dummy that is 1 for exactly this share of the rows: those that come first in `order`."""
    return (order < np.quantile(order, share)).astype(int)
