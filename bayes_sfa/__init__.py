"""Stochastic frontiers with a self-selected binary treatment.

Start from `Frontier`. Names load on first use, so importing the package is instant and PyMC is imported only by
what needs it.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayes_sfa.cache_folders import redirect_unwritable as _redirect_unwritable
from bayes_sfa.errors import DataWarning, Error, FitWarning
from bayes_sfa.version import __version__

if TYPE_CHECKING:
    from bayes_sfa.design.helpers import ogive as ogive
    from bayes_sfa.design.helpers import translog as translog
    from bayes_sfa.frontier import Frontier as Frontier
    from bayes_sfa.inference.pymc.distribution import EndogenousFrontier as EndogenousFrontier
    from bayes_sfa.io.reading import read_table as read_table
    from bayes_sfa.loading import load as load
    from bayes_sfa.model.prior_distributions import Prior as Prior
    from bayes_sfa.model.row_functions import expected_efficiency as expected_efficiency
    from bayes_sfa.model.row_functions import loglik as loglik
    from bayes_sfa.model.row_functions import loglik_and_grad as loglik_and_grad
    from bayes_sfa.report.export import export_table as export_table
    from bayes_sfa.results.comparison import compare as compare
    from bayes_sfa.results.comparison import dominance_test as dominance_test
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
    "Prior": "model.prior_distributions",
    "compare": "results.comparison",
    "dominance_test": "results.comparison",
    "expected_efficiency": "model.row_functions",
    "export_table": "report.export",
    "from_pymc": "results.own_model",
    "load": "loading",
    "loglik": "model.row_functions",
    "loglik_and_grad": "model.row_functions",
    "ogive": "design.helpers",
    "read_table": "io.reading",
    "simulate_el_salvador": "studies.el_salvador",
    "simulate_paper": "studies.paper",
    "translog": "design.helpers",
}

__all__ = ["DataWarning", "Error", "FitWarning", "__version__"]
__all__ += list(_HOMES)

_redirect_unwritable()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
