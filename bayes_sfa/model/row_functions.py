"""The paper's law as NumPy functions. Every argument broadcasts, and a missing value gives a missing result."""

from numpy.typing import ArrayLike

from bayes_sfa.argument_types import checks_types
from bayes_sfa.model.laws import law_named
from bayes_sfa.model.laws.interface import ARGUMENTS
from bayes_sfa.model.predictors import Rows
from bayes_sfa.numerics.types import Floats

_LAW = law_named("half_normal")


def _rows(*arguments: ArrayLike) -> Rows:
    return dict(zip(ARGUMENTS, arguments, strict=True))


@checks_types()
def loglik(
    residual: ArrayLike,
    index: ArrayLike,
    treated: ArrayLike,
    sigma_u: ArrayLike,
    sigma_v: ArrayLike,
    rho_u: ArrayLike,
    rho_v: ArrayLike,
) -> Floats:
    """Each row's joint log-likelihood of its outcome and its treatment, on a production frontier.

    For a cost frontier, negate `residual` and `rho_v`.

    Parameters
    ----------
    residual
        The outcome less the frontier, V - U.
    index
        The probit index: a row is treated when ``index + eta >= 0``.
    treated
        0 or 1.
    sigma_u, sigma_v
        The row's own scales of inefficiency (0 is allowed) and of noise.
    rho_u, rho_v
        Their dependence on ``eta``, in [0, 1] and (-1, 1). The sign of `rho_u` makes no difference.

    Examples
    --------
    >>> sfa.loglik([-0.5, 0.2], 0.3, [1, 0], sigma_u=0.6, sigma_v=0.3, rho_u=0.5, rho_v=0.2).round(3)
    array([-0.663, -2.414])
    """
    return _LAW.loglik(_rows(residual, index, treated, sigma_u, sigma_v, rho_u, rho_v))[()]


@checks_types()
def loglik_and_grad(
    residual: ArrayLike,
    index: ArrayLike,
    treated: ArrayLike,
    sigma_u: ArrayLike,
    sigma_v: ArrayLike,
    rho_u: ArrayLike,
    rho_v: ArrayLike,
) -> tuple[Floats, tuple[Floats, ...]]:
    """Return `loglik`, and a tuple of its partials in `residual`, `index`, `sigma_u`, `sigma_v`, `rho_u` and `rho_v`.

    Examples
    --------
    >>> value, partials = sfa.loglik_and_grad(-0.5, 0.3, 1, sigma_u=0.6, sigma_v=0.3, rho_u=0.0, rho_v=0.2)
    >>> float(partials[4])  # the score in rho_u vanishes at zero, for any data
    0.0
    """
    value, *partials = _LAW.loglik_and_partials(_rows(residual, index, treated, sigma_u, sigma_v, rho_u, rho_v))
    return value, tuple(partials)


@checks_types()
def expected_efficiency(
    residual: ArrayLike,
    index: ArrayLike,
    treated: ArrayLike,
    sigma_u: ArrayLike,
    sigma_v: ArrayLike,
    rho_u: ArrayLike,
    rho_v: ArrayLike,
    given: str = "treatment",
) -> Floats:
    """The Battese-Coelli efficiency E[exp(-U) | data] of each row, for the arguments of `loglik`.

    Parameters
    ----------
    given
        "treatment" conditions on the residual and the treatment. "residual" is the paper's formula, which leaves out
        what the treatment says about the errors.

    Examples
    --------
    >>> sfa.expected_efficiency([-0.5, 0.2], 0.3, [1, 0], sigma_u=0.6, sigma_v=0.3, rho_u=0.5, rho_v=0.2).round(3)
    array([0.651, 0.865])
    """
    return _LAW.expected("efficiency", _rows(residual, index, treated, sigma_u, sigma_v, rho_u, rho_v), given)[()]
