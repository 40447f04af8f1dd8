"""Stochastic frontiers with a self-selected binary treatment.

Start from `Frontier`. Names load on first use, so importing the package is instant and PyMC is imported only by
what needs it.

Examples
--------
The examples of every function and method start from here. These 600 farms are simulated. A programme raises their
frontier by 0.2 in logs, and cuts their inefficiency by a third. Those who live near its office are likelier to join,
and so are the keen, who would produce more anyway.

>>> import numpy as np
>>> import pandas as pd
>>> import bayes_sfa as sfa
>>> rng, n = np.random.default_rng(1), 600
>>> farms = pd.DataFrame({"land": rng.lognormal(size=n), "labor": rng.lognormal(size=n), "simulated": True})
>>> farms["education"], farms["distance"], farms["village"] = rng.integers(12, size=(3, n))
>>> keenness, soil, slack = rng.normal(size=(3, n))
>>> farms["program"] = (1.6 - 0.3 * farms.distance + keenness > 0).astype(int)
>>> def harvest(farms):
...     noise = 0.1 * keenness + 0.1 * soil + rng.normal(0, 0.1, n)
...     inefficiency = 0.7 * abs(slack) * np.exp(-0.4 * farms.program - 0.05 * farms.education)
...     return farms.land**0.6 * farms.labor**0.3 * np.exp(0.2 * farms.program + noise - inefficiency)
>>> farms["output"] = harvest(farms)

``model`` describes them, ``fit`` is its maximum likelihood estimate, and ``post`` is its posterior.

>>> model = sfa.Frontier(
...     "log(output) ~ log(land) + log(labor) + program",
...     farms,
...     inefficiency="program + education",
...     treatment="program ~ log(land) + log(labor) + education + distance",
... )
>>> fit = model.fit_mle()
>>> post = model.sample(draws=500, random_seed=1, progressbar=False)

``panel`` follows the same farms for three years. The programme starts in the last.

>>> years = [farms.assign(year=year, program=farms.program * (year == 3), output=harvest) for year in (1, 2, 3)]
>>> panel = model.replace(
...     formula="log(output) ~ log(land) + log(labor) + C(year) + program",
...     data=pd.concat(years).reset_index(names="farm"),
...     panel="farm",
...     period="year",
... )
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayes_sfa.cache_folders import redirect_unwritable as _redirect_unwritable
from bayes_sfa.errors import DataWarning, Error, FitWarning
from bayes_sfa.version import __version__
from bayes_sfa.waiting import collecting_seldom as _collecting_seldom

if TYPE_CHECKING:
    from bayes_sfa.design.formula.helpers import ogive as ogive
    from bayes_sfa.design.formula.helpers import translog as translog
    from bayes_sfa.frontier import Frontier as Frontier
    from bayes_sfa.inference.pymc.distribution import EndogenousFrontier as EndogenousFrontier
    from bayes_sfa.io.export import export_table as export_table
    from bayes_sfa.io.reading import read_table as read_table
    from bayes_sfa.loading import load as load
    from bayes_sfa.model.distributions import Prior as Prior
    from bayes_sfa.model.row_functions import expected_efficiency as expected_efficiency
    from bayes_sfa.model.row_functions import loglik as loglik
    from bayes_sfa.model.row_functions import loglik_and_grad as loglik_and_grad
    from bayes_sfa.results.comparison import compare as compare
    from bayes_sfa.results.comparison import compare_efficiency as compare_efficiency
    from bayes_sfa.results.comparison import dominance_test as dominance_test
    from bayes_sfa.results.comparison import journal_table as journal_table
    from bayes_sfa.results.comparison import likelihood_ratio as likelihood_ratio
    from bayes_sfa.results.estimate import Estimate as Estimate
    from bayes_sfa.results.own_model import from_pymc as from_pymc
    from bayes_sfa.results.posterior import Posterior as Posterior
    from bayes_sfa.studies.el_salvador import simulate_el_salvador as simulate_el_salvador
    from bayes_sfa.studies.paper import simulate_paper as simulate_paper

_HOMES = {
    "EndogenousFrontier": "inference.pymc.distribution",
    "Estimate": "results.estimate",
    "Frontier": "frontier",
    "Posterior": "results.posterior",
    "Prior": "model.distributions",
    "compare": "results.comparison",
    "compare_efficiency": "results.comparison",
    "dominance_test": "results.comparison",
    "expected_efficiency": "model.row_functions",
    "export_table": "io.export",
    "from_pymc": "results.own_model",
    "journal_table": "results.comparison",
    "likelihood_ratio": "results.comparison",
    "load": "loading",
    "loglik": "model.row_functions",
    "loglik_and_grad": "model.row_functions",
    "ogive": "design.formula.helpers",
    "read_table": "io.reading",
    "simulate_el_salvador": "studies.el_salvador",
    "simulate_paper": "studies.paper",
    "translog": "design.formula.helpers",
}

__all__ = ["DataWarning", "Error", "FitWarning", "__version__"]
__all__ += list(_HOMES)

_redirect_unwritable()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with _collecting_seldom():
        value = globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
