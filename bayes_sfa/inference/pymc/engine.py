"""Running `pymc.sample` on the model's graph, and so through the Op."""

import warnings
from contextlib import nullcontext
from typing import Any

import nutpie
import pymc as pm

from bayes_sfa.inference.compat import groups_of, mass_matrix_option
from bayes_sfa.inference.idata import intercept_draws, theta_draws
from bayes_sfa.inference.ladder import Attempt, Run, Settings, affordable, run_with_retries, thinned_statistics
from bayes_sfa.inference.pymc.graph import graph_of
from bayes_sfa.model.description import Model
from bayes_sfa.seeds import within_64_bits
from bayes_sfa.waiting import busy, can_redraw

TUNE = 500
LIBRARIES = ("pymc", "pytensor", "nutpie")

#: The graph keeps each variable's own latent, so it cannot straighten the ridge between the intercept and the scales.
#: NUTS moves along that ridge slowly, which thinning makes up for.
_LADDER = Attempt(0.9, 3), Attempt(0.97, 5), Attempt(0.99, 8)


def run(model: Model, settings: Settings, *, cores: int, progressbar: bool) -> Run:
    """Sample the posterior."""
    has_bar = progressbar and can_redraw()  # PyMC's own, which is not made for a log

    def once(attempt: Attempt, is_retry: bool) -> Run:
        draws = settings.draws * attempt.thinning
        doing = "Sampling again, with more care..." if is_retry else "Sampling..."
        with warnings.catch_warnings(), nullcontext() if has_bar else busy(doing):
            warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")  # Numba uses SciPy's
            idata = pm.sample(
                draws,
                tune=settings.tune,
                chains=settings.chains,
                target_accept=attempt.target_accept,
                model=graph_of(model),
                nuts_sampler="nutpie",
                progressbar=has_bar,
                quiet=not has_bar,
                compute_convergence_checks=False,
                **_options_for_this_version(model, settings.random_seed, cores),
            )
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


def _options_for_this_version(model: Model, seed: int, cores: int) -> dict[str, Any]:
    """The arguments that PyMC 5 and PyMC 6 pass on to nutpie in different ways."""
    mass_matrix = mass_matrix_option(nutpie.sample, model.dimension)
    if pm.__version__.startswith("5."):
        for_nutpie = mass_matrix | {"cores": cores, "save_warmup": False}
        return {"nuts_sampler_kwargs": for_nutpie, "random_seed": within_64_bits(seed)}
    return {"nuts": mass_matrix, "cores": cores, "random_seed": seed}
