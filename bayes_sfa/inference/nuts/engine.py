"""Running nutpie's NUTS on the compiled density.

There are two routes. The native one hands nutpie our C functions through a class that is not public, and lets the
chains run in parallel. If it fails in any way, the public route gives the same draws more slowly.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import fields
from typing import Any

import numpy as np
import nutpie
import xarray as xr
from tqdm import tqdm

from bayes_sfa.errors import Error
from bayes_sfa.inference.compat import groups_of, mass_matrix_option
from bayes_sfa.inference.ladder import (
    LADDER,
    RETRY_WARM_UP,
    STATISTICS,
    Attempt,
    Run,
    Settings,
    affordable,
    run_with_retries,
    thinned_statistics,
)
from bayes_sfa.inference.mle.optimize import starting_state
from bayes_sfa.inference.nuts.callbacks import Density
from bayes_sfa.inference.nuts.ridge_search import fit_coordinates
from bayes_sfa.messages import Option
from bayes_sfa.model.description import Model
from bayes_sfa.numerics.types import Floats
from bayes_sfa.parallel import one_thread
from bayes_sfa.seeds import within_64_bits
from bayes_sfa.waiting import busy, progress_bar

TUNE = 150

LIBRARIES = ("nutpie",)

#: The attempts for a posterior that is far from normal, each a target acceptance rate and a thinning.
_CAREFUL_LADDER = Attempt(0.96, 1), Attempt(0.97, 3), Attempt(0.99, 4)
_MOST_NON_NORMALITY = 2.5  # in simulations, most first attempts of the usual ladder that diverged were above this
_SHORT_STEP = 0.32  # two thirds of the usual step of a model without random effects
_LEAST_TARGET = 0.65
#: A quick refit takes at most 2 ** this many steps for a draw, so that one awkward model cannot hold up the rest.
_QUICK_DEPTH = 6
#: The fields of nutpie's private class that are known to be of no use here, in the releases that have them.
_UNUSED_FIELDS = {
    "shared_data",
    "shared_var_keys",
    "logp_func",
    "expand_func",
    "_transform_adapt_args",
    "reparameterized_names",
}


def _native_model(density: Density, initial_point: Callable[[int], Floats]) -> Any:
    """Hand nutpie the C functions, in the class that it uses for a PyMC model compiled by Numba."""
    from nutpie.compile_pymc import CompiledPyMCModel

    dimension = density.dimension
    known = {
        "compiled_logp_func": density.function,
        "compiled_expand_func": density.recorder,  # records each draw, and counts it for the progress bar
        "initial_point_func": initial_point,
        "user_data": density.memory,
        "n_expanded": dimension,
        "shape_info": (["position"], [slice(0, dimension)], [(dimension,)]),
        "dims": {},
        "_n_dim": dimension,
        "_shapes": {"position": (dimension,)},
        "_coords": {},
    }
    names = {field.name for field in fields(CompiledPyMCModel)}
    if names - _UNUSED_FIELDS != known.keys():
        raise TypeError("nutpie's class has changed")
    return CompiledPyMCModel(**dict.fromkeys(names) | known)


def _public_model(density: Density, initial_point: Callable[[int], Floats]) -> Any:
    """The same through nutpie's public interface. It gives the same draws, but its threads wait for the GIL."""
    from nutpie.compiled_pyfunc import from_pyfunc

    dimension = density.dimension

    def record(position: Floats) -> dict[str, Floats]:
        density.finished[0] += 1
        return {"position": position}

    outputs = [np.dtype("float64")], [(dimension,)], ["position"]
    return from_pyfunc(dimension, lambda: density, lambda *seeds: record, *outputs, make_initial_point_fn=initial_point)


class _NutpieFailed(RuntimeError):
    """nutpie failed, as opposed to this package, the user's terminal or the machine."""


@contextmanager
def _in_nutpie() -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, SystemExit, MemoryError, OSError):
        raise
    except BaseException as error:  # a panic in Rust is no Exception
        raise _NutpieFailed(f"nutpie failed ({type(error).__name__}: {error})") from error


def _wait(sampler: Any, density: Density, bar: tqdm) -> Any:
    """Show progress until the chains finish. A blocking call would swallow Ctrl-C and return short chains."""
    try:
        while True:
            with suppress(TimeoutError), _in_nutpie():
                return sampler.wait(timeout=0.1)
            bar.update(int(density.finished[0]) - bar.n)
    except BaseException:
        with suppress(_NutpieFailed), _in_nutpie():
            sampler.cancel()  # or its threads would go on reading the density's memory
        raise


def _read_raw_trace(trace: Any, dimension: int, draws: int) -> tuple[Floats, xr.Dataset]:
    """Read nutpie's raw trace, which has a table for each chain, with its warm-up first. That needs no ArviZ."""
    import pyarrow  # nutpie's own dependency

    def after_warm_up(tables: Any) -> list[Any]:
        return [pyarrow.record_batch(table)[-draws:] for table in tables]

    drawn, recorded = map(after_warm_up, trace.get_arrow_trace())
    positions = np.stack([np.reshape(chain["position"].flatten(), (draws, dimension)) for chain in drawn])
    statistics = {
        name: (("chain", "draw"), np.stack([chain[name] for chain in recorded])) for name in STATISTICS.values()
    }
    return positions, xr.Dataset(statistics, {"chain": np.arange(len(drawn))})


def _chains(native: bool, density: Density, options: dict[str, Any], bar: tqdm) -> tuple[Floats, xr.Dataset]:
    """Run nutpie, natively or by its public route. Return the positions (chain, draw, dimension) and statistics."""

    def initial_point(seed: int) -> Floats:
        # Further apart than the posterior should be, so that R-hat can see a second mode.
        # nutpie keeps this function while its threads run, and with it `density` and the arrays that they read.
        return np.random.default_rng(seed).uniform(-2, 2, density.dimension)

    density.finished[0] = 0
    bar.reset(options["chains"] * (options["tune"] + options["draws"]))
    options = options | {"save_warmup": False, "progress_bar": False}
    with _in_nutpie():
        make_model = _native_model if native else _public_model
        model = make_model(density, initial_point)
        sampler = nutpie.sample(model, **options, blocking=False, return_raw_trace=native)
    trace = _wait(sampler, density, bar)
    bar.update(bar.total - bar.n)
    with _in_nutpie():
        if native:
            positions, statistics = _read_raw_trace(trace, density.dimension, options["draws"])
        else:
            positions = trace["posterior"]["position"].to_numpy()
            statistics = groups_of(trace)["sample_stats"]
    if not np.isclose(density(positions[0, -1])[0], statistics["logp"][0, -1]):
        raise _NutpieFailed("nutpie's draws do not have the density that it reports for them")
    return positions, statistics


def _non_normality(density: Density) -> float:
    """How far the gradient is from a standard normal's, a little way out: the 90th percentile over random points."""
    # The points are spread a little more widely than the posterior, since divergences start in its tails.
    points = 1.3 * np.random.default_rng(0).normal(size=(300, density.dimension))
    gradients = np.empty(points.shape)
    density.fill(points, gradients, np.empty(len(points)), range(len(points)))
    errors = abs(gradients + points).max(axis=1)
    return float(np.quantile(np.nan_to_num(errors, nan=1e9, posinf=1e9), 0.9))


def _ladder(density: Density, has_random_effects: bool, quick: bool) -> tuple[Attempt, ...]:
    """The attempts to make. The first takes smaller steps if the coordinates fit poorly, so that few need a retry.

    Divergences come from long steps, but the acceptance rate falls with the number of dimensions too. With thousands of
    intercepts the usual target would shorten the steps for no gain in safety, so the first attempt's target is lower.
    """
    if has_random_effects:
        # On a standard normal in d dimensions, a step h is accepted with probability 2 Φ(-h² √d / 8).
        acceptance = math.erfc(_SHORT_STEP**2 * math.sqrt(density.dimension / 128))
        target = min(max(acceptance, _LEAST_TARGET), LADDER[0].target_accept)
        return Attempt(round(target, 2), 1), *LADDER[1:]
    if quick:  # a few divergences do not spoil a quick refit
        return LADDER
    return _CAREFUL_LADDER if _non_normality(density) > _MOST_NON_NORMALITY else LADDER


def run(model: Model, settings: Settings, *, cores: int, progressbar: bool) -> Run:
    """Sample the posterior."""
    arrays, priors, size = model.arrays, model.priors, model.layout.size
    affordable(LADDER[:1], settings, model.dimension)  # raises now if even one attempt would not fit in memory
    native = True

    def by_either_route(options: dict[str, Any]) -> tuple[Floats, xr.Dataset]:
        nonlocal native
        if native:
            with suppress(_NutpieFailed):
                return _chains(True, density, options, bar)
        native = False
        try:
            return _chains(False, density, options, bar)
        except _NutpieFailed as error:
            raise Error(
                f"Sampling stopped: {error}. Check that the priors are in the data's units, or try ",
                Option("engine", "pymc"),
                ".",
            ) from error

    def once(attempt: Attempt, is_retry: bool) -> Run:
        bar.set_description_str("Sampling again, with more care" if is_retry else "Sampling", refresh=False)
        tune = RETRY_WARM_UP * settings.tune if is_retry else settings.tune
        options = {
            "draws": settings.draws * attempt.thinning,
            "tune": tune,
            "chains": settings.chains,
            "cores": cores,
            "seed": within_64_bits(settings.random_seed),
            "target_accept": attempt.target_accept,
        }
        if is_retry:
            # The coordinates usually leave a mass matrix little to do. Here they have not, so it has more to learn.
            options |= mass_matrix_option(nutpie.sample, density.dimension)
        if settings.quick:
            options["maxdepth"] = _QUICK_DEPTH
        positions, statistics = by_either_route(options)
        kept = np.concatenate(positions[:, :: attempt.thinning])
        states = coordinates.states_at(kept).reshape(settings.chains, settings.draws, -1)
        theta = model.with_classes_in_order(np.ascontiguousarray(states[..., :size]))
        intercepts = states[..., size:] if arrays.random_effects else None
        return Run(theta, thinned_statistics(statistics, attempt.thinning), attempt, intercepts, tune)

    with busy("Finding the posterior's mode and shape..."), one_thread():
        coordinates = fit_coordinates(arrays, priors, starting_state(arrays, priors), cores)
        density = Density(arrays.sampling_program, priors.arrays, coordinates)
        ladder = _ladder(density, bool(arrays.random_effects), settings.quick)
    with progress_bar("Sampling" if progressbar else None, 1, " draws") as bar:
        return run_with_retries(once, affordable(ladder, settings, model.dimension), settings)
