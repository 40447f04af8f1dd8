"""Running nutpie's NUTS on the compiled density."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from bayes_sfa.inference.compat import groups_of, low_rank_option, quiet_import
from bayes_sfa.inference.ladder import Run, Rung, Settings, climb, thinned_statistics
from bayes_sfa.inference.nuts.callbacks import FINISHED, callbacks, pack, unpack
from bayes_sfa.inference.nuts.density import log_density, parameters_at
from bayes_sfa.inference.nuts.ridges import fit_coordinates
from bayes_sfa.inference.starts import starting_values
from bayes_sfa.model.description import Model
from bayes_sfa.numerics.types import Floats

TUNE = 300

LIBRARIES = ("nutpie",)

_LADDER = Rung(0.9, 1), Rung(0.95, 3), Rung(0.99, 4)  # most fits need only the first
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


def _wait(sampler: Any, buffer: Floats, bar: tqdm) -> dict[str, xr.Dataset]:
    """Show progress until the chains finish. A blocking call would swallow Ctrl-C and return short chains."""
    try:
        while True:
            with suppress(TimeoutError):
                trace = sampler.wait(timeout=0.1)
                break
            bar.update(int(buffer[FINISHED]) - bar.n)
    except KeyboardInterrupt:
        sampler.cancel()
        raise
    bar.update(bar.total - bar.n)
    return groups_of(trace)


def _chains(build: Callable[..., Any], buffer: Floats, options: dict[str, Any], bar: tqdm) -> tuple[Floats, xr.Dataset]:
    """Run nutpie on the model that `build` makes. Return the positions (chain, draw, dimension) and the statistics."""
    with quiet_import():
        import nutpie

    coordinates = unpack(buffer)[2]
    dimension = len(coordinates.basis) + len(coordinates.ridges)

    def initial_point(seed: int) -> Floats:
        # Further apart than the posterior should be, so that R-hat can see a second mode.
        return np.random.default_rng(seed).uniform(-2, 2, dimension)

    buffer[FINISHED] = 0
    bar.reset(options["chains"] * (options["tune"] + options["draws"]))
    options = options | {"save_warmup": False, "progress_bar": False} | low_rank_option(nutpie.sample)
    groups = _wait(nutpie.sample(build(buffer, dimension, initial_point), **options, blocking=False), buffer, bar)
    positions, statistics = groups["posterior"]["position"].to_numpy(), groups["sample_stats"]
    last = log_density(positions[0, -1].copy(), *unpack(buffer), np.empty(dimension))
    if not np.isclose(last, statistics["logp"][0, -1]):
        raise RuntimeError("nutpie's draws do not have the density that it reports for them.")
    return positions, statistics


def run(model: Model, settings: Settings, *, cores: int, progressbar: bool) -> Run:
    """Sample the posterior."""
    arrays, priors = model.arrays, model.priors

    def once(rung: Rung, again: bool) -> Run:
        bar.set_description("Sampling again, with more care" if again else "Sampling", refresh=False)
        options = {"draws": settings.draws * rung.thinning, "tune": settings.tune, "chains": settings.chains}
        options |= {"cores": cores, "seed": settings.random_seed}
        try:
            found = _chains(_native_model, buffer, options | {"target_accept": rung.target_accept}, bar)
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException:  # that class is not public, so it may fail in any way; a panic in Rust is no Exception
            found = _chains(_portable_model, buffer, options | {"target_accept": rung.target_accept}, bar)
        positions = found[0][:, :: rung.thinning]
        theta = parameters_at(np.ascontiguousarray(np.vstack(list(positions))), priors.arrays, coordinates)
        return Run(theta.reshape(*positions.shape[:2], -1), thinned_statistics(found[1], rung.thinning), rung)

    with tqdm(desc="Preparing", total=1, unit=" draws", disable=not progressbar) as bar:
        with threadpool_limits(1):
            coordinates = fit_coordinates(arrays, priors, starting_values(arrays))
        buffer = pack(arrays.program, priors.arrays, coordinates)
        return climb(once, _LADDER, settings)
