"""Opening a saved fit."""

from typing import Any

from bayes_sfa.argument_types import checks_types
from bayes_sfa.frontier import Frontier
from bayes_sfa.io.files import PathLike
from bayes_sfa.io.migrations import Groups, Manifest
from bayes_sfa.io.records import read_record
from bayes_sfa.model.description import wrap_without_checks
from bayes_sfa.model.record import model_from
from bayes_sfa.results.estimate import estimate_from
from bayes_sfa.results.posterior import posterior_from


@checks_types("path")
def load(path: PathLike) -> Any:
    """Open a fit that was written by its ``save`` method, under any version of PyMC and ArviZ.

    The file holds no pickle, and its formulas may use only the listed functions, so opening it runs no code.

    Parameters
    ----------
    path : str or path
        The netCDF file.

    Returns
    -------
    Posterior or Estimate
        The fit as it was saved. Its ``model`` has the data, the warnings and the very priors that were used.

    Raises
    ------
    Error
        If the file is not a saved fit, is damaged, or has a newer format than this release reads.

    Examples
    --------
    >>> fit.save("fit.nc")
    >>> sfa.load("fit.nc").params.equals(fit.params)
    True
    """
    return read_record(path, _restore)


def _restore(manifest: Manifest, groups: Groups) -> Any:
    model = wrap_without_checks(model_from(manifest), Frontier)
    if "estimate" in manifest:
        return estimate_from(model, manifest["estimate"])
    return posterior_from(model, manifest, groups)
