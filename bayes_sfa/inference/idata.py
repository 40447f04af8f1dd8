"""Between draws of ``theta`` and ArviZ's groups."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_sfa.design.recipe import coordinate
from bayes_sfa.errors import Error
from bayes_sfa.inference.compat import groups_of, make_idata
from bayes_sfa.inference.draws import Draws
from bayes_sfa.inference.fit import Block
from bayes_sfa.inference.survey import can_correct
from bayes_sfa.model.description import Model
from bayes_sfa.model.intercepts import intercept_names
from bayes_sfa.model.parameters import Layout
from bayes_sfa.numerics.types import Floats
from bayes_sfa.text import listing

#: The pointwise log-likelihood is stored up to this many draws × rows (200 MB), and computed on request above it.
MOST_STORED_CELLS = 25_000_000
#: The attribute of a posterior group whose spread allows for the weights, so that it is never corrected twice.
CORRECTED = "design_corrected"


def _by_variable(layout: Layout, values: Floats) -> xr.Dataset:
    """Split an array (chain, draw, size) into the model's named variables."""
    coords: dict[str, Any] = {"chain": np.arange(values.shape[0]), "draw": np.arange(values.shape[1])}
    coords |= {f"{block}_term": list(terms) for block, terms in layout.terms.items() if terms}
    dims = {name: ("chain", "draw", *[f"{name}_term"] * (name in layout.blocks)) for name in layout.variables}
    return xr.Dataset({name: (dims[name], values[..., place]) for name, place in layout.variables.items()}, coords)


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
    if absent := [name for name in layout.variables if name not in posterior]:
        raise Error(f"The draws lack {listing(absent)}. Sample this model's own pymc_model, and keep every variable.")
    theta = np.tile(layout.null, (posterior.sizes["chain"], posterior.sizes["draw"], 1))
    for name, place in layout.variables.items():
        draws, terms = posterior[name].transpose("chain", "draw", ...), list(layout.terms.get(name, ()))
        if draws.ndim != 2 + bool(terms):
            raise Error(f"The draws of {name} have the dimensions {listing(draws.dims)}. They come from another model.")
        theta[..., place] = (in_order(draws, draws.dims[2], terms) if terms else draws).to_numpy()
    if (wrong := np.isnan(theta) | (theta < layout.lower) | (theta > layout.upper) | np.isinf(theta)).any():
        names = listing(layout.index[wrong.any(axis=(0, 1))], write=str)
        raise Error(
            f"Some draws of {names} are missing, or lie outside the parameter's range. Give the draws as they came."
        )
    return theta


def intercept_draws(model: Model, posterior: Any) -> Floats | None:
    """The groups' intercepts in a posterior group, with shape (chain, draw, groups, 2). None without groups."""
    if (labels := model.design.labels.groups) is None:
        return None
    out = np.zeros((posterior.sizes["chain"], posterior.sizes["draw"], len(labels), 2))
    for place, name in enumerate(intercept_names(model.layout)):
        if name not in posterior or posterior[name].ndim != 3 or not np.isfinite(posterior[name]).all():
            raise Error(f"The draws lack a finite {name!r} for each group. Sample this model's own pymc_model.")
        draws = posterior[name].transpose("chain", "draw", ...)
        out[..., place] = in_order(draws, draws.dims[2], coordinate(labels).tolist()).to_numpy()
    return out


def _posterior(fit: Draws) -> xr.Dataset:
    posterior = _by_variable(fit.layout, fit.theta)
    if fit.design.specification.weights is not None and can_correct(fit):
        posterior.attrs[CORRECTED] = 1
    if fit.intercepts is None:
        return posterior
    named = zip(intercept_names(fit.layout), np.moveaxis(fit.intercepts, -1, 0), strict=False)
    posterior = posterior.assign({name: (("chain", "draw", "group"), values) for name, values in named})
    return posterior.assign_coords(group=coordinate(fit.design.labels.groups))


def by_row(fit: Draws, values: Floats, name: str, model: Model | None = None) -> xr.DataArray:
    """Label an array of (draws, rows) with the dimensions (chain, draw, obs)."""
    chains, draws = fit.theta.shape[:2]
    coords = {"chain": np.arange(chains), "draw": np.arange(draws), "obs": (model or fit.model).design.obs}
    return xr.DataArray(values.reshape(chains, draws, -1), coords, list(coords), name=name)


def pointwise_loglik(fit: Draws) -> xr.DataArray:
    """Each row's log-likelihood at each draw, or each producer's along the dimension "producer"."""
    values, producers = fit.stack_units(Block.loglik), fit.design.labels.producers
    if producers is None:
        return by_row(fit, values, "outcome")
    chains, draws = fit.theta.shape[:2]
    coords = {"chain": np.arange(chains), "draw": np.arange(draws), "producer": coordinate(producers)}
    return xr.DataArray(values.reshape(chains, draws, -1), coords, list(coords), name="outcome")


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
    if (
        not {"chain", "draw"} <= set(groups.get("posterior", xr.Dataset()).dims)
        or not groups["posterior"].sizes["draw"]
    ):
        raise Error("idata has no posterior group with chains and draws. Give what pm.sample returns.")
    stored = {name: x for group in ("observed_data", "constant_data") for name, x in groups.get(group, {}).items()}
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
    for name, index in (("group", model.design.labels.groups), ("producer", model.design.labels.producers)):
        coords |= {} if index is None else {name: coordinate(index)}
    for block in model.layout.blocks:
        coords[f"{block}_term"] = [label[len(block) + 1 : -1] for label in labels if label.startswith(f"{block}[")]
    return group.assign_coords({name: values for name, values in coords.items() if name in group.dims})
