"""Converting between draws of ``theta`` and ArviZ's groups, in both directions.

Draws that come from outside are matched to the model by their labels, and are refused if they belong to another.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_sfa.design.recipe import coordinate
from bayes_sfa.errors import Error
from bayes_sfa.inference.compat import groups_of, make_idata
from bayes_sfa.inference.draws import Draws
from bayes_sfa.inference.fit import RowBlock
from bayes_sfa.inference.survey import can_correct
from bayes_sfa.model.description import Model
from bayes_sfa.model.parameters import Layout
from bayes_sfa.numerics.types import Floats
from bayes_sfa.text import listing

#: The pointwise log-likelihood is stored up to this many draws × rows (200 MB), and computed on request above it.
MOST_STORED_CELLS = 25_000_000
#: The attribute of a posterior group whose spread allows for the weights, so that it is never corrected twice.
CORRECTED = "design_corrected"


def _chain_and_draw(values: Floats) -> dict[str, Any]:
    return {"chain": np.arange(values.shape[0]), "draw": np.arange(values.shape[1])}


def _by_variable(layout: Layout, values: Floats) -> xr.Dataset:
    """Split an array (chain, draw, size) into the model's named variables."""
    coords = _chain_and_draw(values) | {f"{block}_term": list(terms) for block, terms in layout.terms.items() if terms}
    variables = {}
    for name, place in layout.variables.items():
        dims = ("chain", "draw", f"{name}_term") if name in layout.blocks else ("chain", "draw")
        variables[name] = dims, values[..., place]
    return xr.Dataset(variables, coords)


def in_order(draws: xr.DataArray, dim: Any, labels: Sequence[Any]) -> xr.DataArray:
    """Draws in the order of a model's labels along one dimension. Other labels are an error."""
    found, wanted = pd.Index(draws[dim].to_numpy().tolist()), pd.Index(list(labels))
    if found.equals(wanted):
        return draws
    if not found.is_unique or len(found) != len(wanted) or not wanted.isin(found).all():
        raise Error(
            f"The draws of {draws.name} are labelled {listing(found)}, and the model has {listing(wanted)} there. They "
            "come from another model, or have lost their coordinates."
        )
    return draws.isel({dim: found.get_indexer(wanted)})


def theta_draws(layout: Layout, posterior: Any) -> Floats:
    """Undo `_by_variable`, by label. Raises `Error` for a group that does not hold draws of these parameters."""
    absent = [name for name in layout.variables if name not in posterior]
    if absent:
        raise Error(f"The draws lack {listing(absent)}. Sample this model's own pymc_model, and keep every variable.")
    theta = np.tile(layout.null, (posterior.sizes["chain"], posterior.sizes["draw"], 1))
    for name, place in layout.variables.items():
        draws = posterior[name].transpose("chain", "draw", ...)
        is_block = name in layout.blocks
        if draws.ndim != (3 if is_block else 2):
            raise Error(f"The draws of {name} have the dimensions {listing(draws.dims)}. They come from another model.")
        if is_block:
            draws = in_order(draws, draws.dims[2], layout.terms[name])
        theta[..., place] = draws.to_numpy()
    invalid = ~np.isfinite(theta) | (theta < layout.lower) | (theta > layout.upper)
    if invalid.any():
        names = listing(layout.index[invalid.any(axis=(0, 1))], write=str)
        raise Error(
            f"Some draws of {names} are missing, or lie outside the parameter's range. Give the draws as they came."
        )
    return theta


def intercept_draws(model: Model, posterior: Any) -> Floats | None:
    """The random effects' intercepts in a posterior group, as `Draws` holds them. None if the model has none."""

    def draws_of(name: str, labels: pd.Index) -> Floats:
        if name not in posterior or posterior[name].ndim != 3 or not np.isfinite(posterior[name]).all():
            raise Error(f"The draws lack a finite {name!r} for each group. Sample this model's own pymc_model.")
        draws = posterior[name].transpose("chain", "draw", ...)
        return in_order(draws, draws.dims[2], coordinate(labels).tolist()).to_numpy()

    parts = []
    for effect in model.arrays.random_effects:
        values = np.stack([draws_of(intercept.name, effect.labels) for intercept in effect.intercepts], axis=-1)
        parts.append(values.reshape(*values.shape[:2], -1))
    return np.concatenate(parts, axis=-1, dtype=float) if parts else None


def _posterior(fit: Draws) -> xr.Dataset:
    posterior = _by_variable(fit.layout, fit.theta)
    if fit.design.specification.weights is not None and can_correct(fit):
        posterior.attrs[CORRECTED] = 1
    if fit.intercepts is None:
        return posterior
    for effect in fit.model.arrays.random_effects:
        values = effect.values(fit.states.reshape(*fit.theta.shape[:2], -1))
        for column, intercept in enumerate(effect.intercepts):
            posterior[intercept.name] = ("chain", "draw", effect.dimension), values[..., column]
        posterior = posterior.assign_coords({effect.dimension: coordinate(effect.labels)})
    return posterior


def _labelled(fit: Draws, values: Floats, name: str, dimension: str, labels: Any) -> xr.DataArray:
    coords = _chain_and_draw(fit.theta) | {dimension: labels}
    return xr.DataArray(values.reshape(*fit.theta.shape[:2], -1), coords, list(coords), name=name)


def by_row(fit: Draws, values: Floats, name: str, model: Model | None = None) -> xr.DataArray:
    """Label an array of (draws, rows) with the dimensions (chain, draw, obs)."""
    return _labelled(fit, values, name, "obs", (model or fit.model).design.obs)


def pointwise_loglik(fit: Draws) -> xr.DataArray:
    """Each row's log-likelihood at each draw, or each producer's along the dimension "producer"."""
    values, producers = fit.stack_units(RowBlock.loglik), fit.design.labels.producers
    if producers is None:
        return by_row(fit, values, "outcome")
    return _labelled(fit, values, "outcome", "producer", coordinate(producers))


def observed_pairs(model: Model) -> Floats:
    """The outcome and the treatment, side by side."""
    return np.column_stack([model.arrays.outcome, model.arrays.treated])


def build_idata(fit: Draws, statistics: xr.Dataset) -> Any:
    """Gather the draws, the sampler's statistics, the data and both log-densities for ArviZ."""
    model, coords = fit.model, {"obs": fit.design.obs, "part": ["outcome", "treatment"]}
    groups = {
        "posterior": _posterior(fit),
        "sample_stats": statistics,
        "log_prior": _by_variable(model.layout, model.priors.log_densities(fit.theta)),
        "observed_data": xr.Dataset({"outcome": (("obs", "part"), observed_pairs(model))}, coords),
    }
    if len(fit.values) * len(model.arrays.units) <= MOST_STORED_CELLS:
        groups["log_likelihood"] = pointwise_loglik(fit).to_dataset()
    return make_idata({name: group for name, group in groups.items() if group.data_vars})


def foreign_groups(idata: Any, data: Mapping[str, Floats]) -> dict[str, xr.Dataset]:
    """The groups of draws that were made elsewhere, once they are known to be a posterior of this `data`."""
    groups = groups_of(idata) if isinstance(idata, xr.DataTree) or hasattr(idata, "groups") else {}
    sizes = groups.get("posterior", xr.Dataset()).sizes
    if "chain" not in sizes or not sizes.get("draw"):
        raise Error("idata has no posterior group with chains and draws. Give what pm.sample returns.")
    stored = {**groups.get("observed_data", xr.Dataset()), **groups.get("constant_data", xr.Dataset())}
    for name in data.keys() & stored.keys():
        theirs, ours = np.squeeze(stored[name].to_numpy()), np.squeeze(data[name])
        if theirs.shape != ours.shape or not np.allclose(theirs, ours, rtol=1e-6, atol=0, equal_nan=True):
            raise Error(
                f"The draws were fitted to other data: their {name} is not the model's. Put it back, or sample again."
            )
    return groups


def relabelled(group: xr.Dataset, model: Model, labels: list[str]) -> xr.Dataset:
    """Put back a saved group's labels, which netCDF may have had to simplify. A wrong length raises ValueError."""
    coords: dict[str, Any] = {"obs": model.design.obs}
    for effect in model.arrays.random_effects:
        coords[effect.dimension] = coordinate(effect.labels)
    if model.design.labels.producers is not None:
        coords["producer"] = coordinate(model.design.labels.producers)
    for block in model.layout.blocks:
        coords[f"{block}_term"] = [label[len(block) + 1 : -1] for label in labels if label.startswith(f"{block}[")]
    return group.assign_coords({name: values for name, values in coords.items() if name in group.dims})
