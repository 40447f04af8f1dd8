"""Running nutpie, NumPyro or BlackJAX through PyMC on the model's graph, and so through the Op."""

import warnings
from contextlib import nullcontext
from importlib.util import find_spec
from typing import Any

import numpy as np
import nutpie
import pymc as pm

from bayes_sfa.errors import Error, check_choice
from bayes_sfa.inference.compat import groups_of, make_idata, mass_matrix_option
from bayes_sfa.inference.idata import intercept_draws, theta_draws
from bayes_sfa.inference.ladder import Attempt, Run, Settings, affordable, run_with_retries, thinned_statistics
from bayes_sfa.inference.pymc.graph import graph_of
from bayes_sfa.model.description import Model
from bayes_sfa.seeds import within_64_bits
from bayes_sfa.waiting import busy, can_redraw

TUNE = 500
#: The libraries behind each `nuts_sampler`.
SAMPLERS = {
    "nutpie": ("pymc", "pytensor", "nutpie"),
    "numpyro": ("pymc", "pytensor", "jax", "numpyro"),
    "blackjax": ("pymc", "pytensor", "jax", "blackjax"),
}
LIBRARIES = SAMPLERS["nutpie"]

#: The graph keeps each variable's own latent, so it cannot straighten the ridge between the intercept and the scales.
#: NUTS moves along that ridge slowly, which thinning makes up for.
_LADDER = Attempt(0.9, 3), Attempt(0.97, 5), Attempt(0.99, 8)
#: The JAX samplers have no low-rank mass matrix. Warm-up is too short to estimate a dense one in more dimensions.
_MOST_DENSE_DIMENSIONS = 50
_MOST_STEPS = 2**10 - 1  # of a trajectory, in both JAX samplers


def run(model: Model, settings: Settings, *, cores: int, progressbar: bool, nuts_sampler: str = "nutpie") -> Run:
    """Sample the posterior."""
    _require_installed(nuts_sampler)
    # The bar is PyMC's own, which is not made for a log. Those of the JAX samplers fail or slow vectorised chains.
    has_bar = progressbar and can_redraw() and nuts_sampler == "nutpie"

    def once(attempt: Attempt, is_retry: bool) -> Run:
        draws = settings.draws * attempt.thinning
        doing = "Sampling again, with more care..." if is_retry else "Sampling..."
        with warnings.catch_warnings(), nullcontext() if has_bar else busy(doing):
            warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")  # Numba uses SciPy's
            warnings.filterwarnings("ignore", r".*is faster on contiguous arrays")  # of code that PyTensor writes
            options = {
                "draws": draws,
                "tune": settings.tune,
                "chains": settings.chains,
                "target_accept": attempt.target_accept,
                "model": graph_of(model),
                "nuts_sampler": nuts_sampler,
                "progressbar": has_bar,
                "quiet": not has_bar,
                "compute_convergence_checks": False,
            }
            if nuts_sampler == "nutpie":
                idata = pm.sample(**options, **_options_for_this_version(model, settings.random_seed, cores))
            else:
                idata = _sample_on_jax(model, settings.random_seed, options)
        groups = groups_of(idata)
        posterior = groups["posterior"]
        if posterior.sizes["draw"] < draws or posterior["sigma_v"].isnull().any():
            raise KeyboardInterrupt  # nutpie catches it, and returns what it has
        kept = posterior.thin(draw=attempt.thinning)
        statistics = thinned_statistics(groups["sample_stats"], attempt.thinning)
        theta = model.with_classes_in_order(theta_draws(model.layout, kept))
        return Run(theta, statistics, attempt, intercept_draws(model, kept))

    ladder = affordable(_LADDER, settings, 2 * model.dimension)  # it keeps the latents too
    return run_with_retries(once, ladder, settings)


def _require_installed(nuts_sampler: str) -> None:
    check_choice("nuts_sampler", nuts_sampler, SAMPLERS)
    missing = [name for name in SAMPLERS[nuts_sampler] if find_spec(name) is None]
    if missing:
        raise Error(f'This sampler needs {" and ".join(missing)}. Run: pip install "bayes-sfa[jax]"')


def _sample_on_jax(model: Model, seed: int, options: dict[str, Any]) -> Any:
    """Call what `pymc.sample` would call, since that takes the same arguments in PyMC 5 and 6."""
    import jax
    from pymc.sampling.jax import sample_jax_nuts

    dense = model.dimension <= _MOST_DENSE_DIMENSIONS
    is_numpyro = options["nuts_sampler"] == "numpyro"
    idata = sample_jax_nuts(
        **options,
        random_seed=np.random.default_rng(seed),  # JAX's own seeds have at most 63 bits
        nuts_kwargs={"dense_mass": dense} if is_numpyro else {"is_mass_matrix_diagonal": not dense},
        # PyMC's import gives JAX a device for each chain, unless JAX was already running.
        chain_method="parallel" if jax.local_device_count() >= options["chains"] else "vectorized",
    )
    groups = groups_of(idata)
    statistics = groups["sample_stats"]
    statistics["reached_max_treedepth"] = statistics["n_steps"] >= _MOST_STEPS
    if is_numpyro:
        statistics["lp"] = -statistics["lp"]  # PyMC stores NumPyro's potential energy under this name
    return make_idata(groups)


def _options_for_this_version(model: Model, seed: int, cores: int) -> dict[str, Any]:
    """The arguments that PyMC 5 and PyMC 6 pass on to nutpie in different ways."""
    mass_matrix = mass_matrix_option(nutpie.sample, model.dimension)
    if pm.__version__.startswith("5."):
        for_nutpie = mass_matrix | {"cores": cores, "save_warmup": False}
        return {"nuts_sampler_kwargs": for_nutpie, "random_seed": within_64_bits(seed)}
    return {"nuts": mass_matrix, "cores": cores, "random_seed": seed}
