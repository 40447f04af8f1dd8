"""Between draws of ``theta`` and ArviZ's groups."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_sfa.errors import Error
from bayes_sfa.inference.compat import groups_of, make_idata
from bayes_sfa.inference.draws import Draws
from bayes_sfa.model.description import Model
from bayes_sfa.model.parameters import Layout
from bayes_sfa.numerics.types import Floats
from bayes_sfa.text import listing

#: The pointwise log-likelihood is stored up to this many draws × rows (200 MB), and computed on request above it.
MOST_STORED_CELLS = 25_000_000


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


def by_row(fit: Draws, values: Floats, name: str, model: Model | None = None) -> xr.DataArray:
    """Label an array of (draws, rows) with the dimensions (chain, draw, obs)."""
    chains, draws = fit.theta.shape[:2]
    coords = {"chain": np.arange(chains), "draw": np.arange(draws), "obs": (model or fit.model).design.obs}
    return xr.DataArray(values.reshape(chains, draws, -1), coords, list(coords), name=name)


def pointwise_loglik(fit: Draws) -> xr.DataArray:
    """Each row's log-likelihood at each draw."""
    return by_row(fit, fit.stack(lambda block: block.evaluate(fit.model.arrays.law.loglik)), "outcome")


def observed_pairs(model: Model) -> Floats:
    """The outcome and the treatment, side by side."""
    return np.column_stack([model.arrays.outcome, model.arrays.treated])


def build_idata(fit: Draws, statistics: xr.Dataset) -> Any:
    """Gather the draws, the sampler's statistics, the data and both log-densities for ArviZ."""
    model, coords = fit.model, {"obs": fit.design.obs, "part": ["outcome", "treatment"]}
    groups = {
        "posterior": _by_variable(model.layout, fit.theta),
        "sample_stats": statistics,
        "log_prior": _by_variable(model.layout, model.priors.log_densities(fit.theta)),
        "observed_data": xr.Dataset({"outcome": (("obs", "part"), observed_pairs(model))}, coords),
    }
    if len(fit.values) * len(model.design.kept) <= MOST_STORED_CELLS:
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
    for block in model.layout.blocks:
        coords[f"{block}_term"] = [label[len(block) + 1 : -1] for label in labels if label.startswith(f"{block}[")]
    return group.assign_coords({name: values for name, values in coords.items() if name in group.dims})
