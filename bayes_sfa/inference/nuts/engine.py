"""Running nutpie's NUTS on the compiled density."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import fields
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from bayes_sfa.errors import Error
from bayes_sfa.inference.compat import groups_of, low_rank_option, quiet_import
from bayes_sfa.inference.footprint import affordable
from bayes_sfa.inference.ladder import Run, Rung, Settings, climb, thinned_statistics
from bayes_sfa.inference.nuts.callbacks import FINISHED, callbacks, pack, unpack
from bayes_sfa.inference.nuts.density import log_density, parameters_at, scores_in
from bayes_sfa.inference.nuts.ridges import fit_coordinates
from bayes_sfa.inference.starts import starting_values
from bayes_sfa.model.description import Model
from bayes_sfa.numerics.types import Floats
from bayes_sfa.seeds import within_64_bits

TUNE = 300

LIBRARIES = ("nutpie",)

_LADDER = Rung(0.9, 1), Rung(0.95, 3), Rung(0.99, 4)  # most fits need only the first
_SHORT_STEP = 0.26  # half the usual step without groups
#: The fields of nutpie's private class that are known to be of no use here, in the releases that have them.
_IDLE_FIELDS = {
    "shared_data",
    "shared_var_keys",
    "logp_func",
    "expand_func",
    "_transform_adapt_args",
    "reparameterized_names",
}


def _native_model(buffer: Floats, dimension: int, initial_point: Callable[[int], Floats]) -> Any:
    """Hand nutpie the C functions, in the class that it uses for a PyMC model compiled by Numba."""
    from nutpie.compile_pymc import CompiledPyMCModel

    density, record = callbacks()
    known = {
        "compiled_logp_func": density,
        "compiled_expand_func": record,
        "initial_point_func": initial_point,
        "user_data": buffer,
        "n_expanded": dimension,
        "shape_info": (["position"], [slice(0, dimension)], [(dimension,)]),
        "dims": {},
        "_n_dim": dimension,
        "_shapes": {"position": (dimension,)},
        "_coords": {},
    }
    names = {field.name for field in fields(CompiledPyMCModel)}
    if names - _IDLE_FIELDS != known.keys():
        raise TypeError("nutpie's class has changed")
    return CompiledPyMCModel(**dict.fromkeys(names) | known)


def _portable_model(buffer: Floats, dimension: int, initial_point: Callable[[int], Floats]) -> Any:
    """The same through nutpie's public interface. It gives the same draws, but its threads wait for the GIL."""
    from nutpie.compiled_pyfunc import from_pyfunc

    def density(position: Floats) -> tuple[float, Floats]:
        gradient = np.empty(dimension)
        return log_density(position, *unpack(buffer), gradient), gradient

    def record(position: Floats) -> dict[str, Floats]:
        buffer[FINISHED] += 1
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


def _wait(sampler: Any, buffer: Floats, bar: tqdm) -> Any:
    """Show progress until the chains finish. A blocking call would swallow Ctrl-C and return short chains."""
    try:
        while True:
            with suppress(TimeoutError), _in_nutpie():
                return sampler.wait(timeout=0.1)
            bar.update(int(buffer[FINISHED]) - bar.n)
    except BaseException:
        with suppress(_NutpieFailed), _in_nutpie():
            sampler.cancel()  # or its threads would go on reading the buffer
        raise


def _chains(build: Callable[..., Any], buffer: Floats, options: dict[str, Any], bar: tqdm) -> tuple[Floats, xr.Dataset]:
    """Run nutpie on the model that `build` makes. Return the positions (chain, draw, dimension) and the statistics."""
    with quiet_import():
        import nutpie

    coordinates = unpack(buffer)[2]
    dimension = len(coordinates.basis) + len(coordinates.ridges) + scores_in(coordinates)

    def initial_point(seed: int) -> Floats:
        # Further apart than the posterior should be, so that R-hat can see a second mode.
        return np.random.default_rng(seed).uniform(-2, 2, dimension)

    buffer[FINISHED] = 0
    bar.reset(options["chains"] * (options["tune"] + options["draws"]))
    options = options | {"save_warmup": False, "progress_bar": False} | low_rank_option(nutpie.sample)
    with _in_nutpie():
        sampler = nutpie.sample(build(buffer, dimension, initial_point), **options, blocking=False)
    trace = _wait(sampler, buffer, bar)
    bar.update(bar.total - bar.n)
    with _in_nutpie():
        groups = groups_of(trace)
        positions, statistics = groups["posterior"]["position"].to_numpy(), groups["sample_stats"]
    last = log_density(positions[0, -1].copy(), *unpack(buffer), np.empty(dimension))
    if not np.isclose(last, statistics["logp"][0, -1]):
        raise _NutpieFailed("nutpie's draws do not have the density that it reports for them")
    return positions, statistics


def _first_rung(dimension: int) -> Rung:
    """Accept less often where thousands of intercepts would otherwise shorten the steps for no gain in safety.

    Divergences come from long steps, while the errors that lower acceptance add up over the dimensions.
    """
    accepted = math.erfc(_SHORT_STEP**2 * math.sqrt(dimension / 128))  # of that step, on a standard normal
    return Rung(round(min(max(accepted, 0.65), _LADDER[0].target_accept), 2), 1)


def run(model: Model, settings: Settings, *, cores: int, progressbar: bool) -> Run:
    """Sample the posterior."""
    arrays, priors, native = model.arrays, model.priors, True
    size, groups = model.layout.size, model.design.labels.groups
    dimension = size + (0 if groups is None else 2 * len(groups))
    ladder = affordable(_LADDER if groups is None else (_first_rung(dimension), *_LADDER[1:]), settings, dimension)

    def by_either_route(options: dict[str, Any]) -> tuple[Floats, xr.Dataset]:
        nonlocal native
        if native:
            with suppress(_NutpieFailed):  # that class is not public, so it may fail in any way
                return _chains(_native_model, buffer, options, bar)
        native = False
        try:
            return _chains(_portable_model, buffer, options, bar)
        except _NutpieFailed as error:
            raise Error(
                f'Sampling stopped: {error}. Check that the priors are in the data\'s units, or try engine="pymc".'
            ) from error

    def once(rung: Rung, again: bool) -> Run:
        bar.set_description("Sampling again, with more care" if again else "Sampling", refresh=False)
        options = {"draws": settings.draws * rung.thinning, "tune": settings.tune, "chains": settings.chains}
        options |= {"cores": cores, "seed": within_64_bits(settings.random_seed)}
        found = by_either_route(options | {"target_accept": rung.target_accept})
        positions = found[0][:, :: rung.thinning]
        states = parameters_at(np.ascontiguousarray(np.vstack(list(positions))), priors.arrays, coordinates)
        theta = np.ascontiguousarray(states[:, :size]).reshape(*positions.shape[:2], -1)
        intercepts = None if groups is None else states[:, size:].reshape(*positions.shape[:2], -1, 2)
        return Run(theta, thinned_statistics(found[1], rung.thinning), rung, intercepts)

    with tqdm(desc="Preparing", total=1, unit=" draws", disable=not progressbar) as bar:
        with threadpool_limits(1):
            coordinates = fit_coordinates(arrays, priors, starting_values(arrays))
        buffer = pack(arrays.sampling_program, priors.arrays, coordinates)
        callbacks()  # compiled here, so that a failure is not taken for nutpie's
        return climb(once, ladder, settings)
