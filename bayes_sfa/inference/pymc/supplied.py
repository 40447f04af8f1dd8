"""Draws of a user's own PyMC model, as a fit. Its graph stands in for the predictors."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import xarray as xr
from pytensor.graph.traversal import ancestors

from bayes_sfa.checks.data.treatment import is_copy, vanishes_in
from bayes_sfa.design.data.units import Span
from bayes_sfa.design.specification import Specification
from bayes_sfa.errors import DataWarning, Error, warn
from bayes_sfa.findings import SERIOUS, Finding
from bayes_sfa.inference.convergence import mixing
from bayes_sfa.inference.draws import Draws
from bayes_sfa.inference.fit import Block
from bayes_sfa.inference.idata import foreign_groups, in_order
from bayes_sfa.inference.pymc.arguments import by_arm, rows_in_arm
from bayes_sfa.inference.pymc.distribution import EndogenousFrontierRV
from bayes_sfa.inference.pymc.producers import producer_arguments
from bayes_sfa.model.description import Model, describe, design_for
from bayes_sfa.model.predictors import Rows
from bayes_sfa.numerics.types import Floats, Mask
from bayes_sfa.text import listing

_MOST_R_HAT = 1.05
_ARMS = (
    "Give EndogenousFrontier each row's values without the treatment, and those with it as frontier_treated= and "
    "sigma_u_treated=."
)


@dataclass(frozen=True)
class _SuppliedBlock(Block):
    parameters: Sequence[Floats]

    def arguments(self, switched: bool) -> Callable[[Floats], Rows]:
        arrays, law = self.arrays, self.model.arrays.law
        treated = 1 - arrays.treated if switched else arrays.treated
        producers = arrays.units.producers
        lasting = {} if producers is None else {"producer": producers, "treated": arrays.chosen}

        def rows(numbers: Floats) -> Rows:
            draws = slice(int(numbers[0, 0]), int(numbers[-1, 0]) + 1)
            parameters = [x[draws, self.rows] for x in self.parameters]
            return rows_in_arm(law, arrays.outcome, treated, parameters, np.where) | lasting

        return rows


@dataclass(frozen=True, eq=False, repr=False)
class Supplied(Draws):
    """`theta` only numbers the draws. `parameters` are the distribution's, each with shape (draws, rows)."""

    parameters: Sequence[Floats]
    #: The data in the graph of the frontier and the scales, a column at a time; None if no argument differs by arm.
    columns: Sequence[Floats] | None
    #: Whether the model gives its rows labels.
    labelled: bool
    findings: tuple[Finding, ...]

    def block(self, model: Model, rows: Span) -> Block:
        return _SuppliedBlock(model, rows, self.values, self.seed, self.parameters)

    def require_arms(self) -> None:
        """Effects switch the treatment, so they would miss any of it that is written into the other arguments."""
        treated = self.model.arrays.treated == 1
        if self.columns is None or self.design.treatment_name is None:
            raise Error(f"The model does not say what the treatment changes, so it has no effects to report. {_ARMS}")
        if any(is_copy(column, treated) for column in self.columns):
            raise Error(f"The observed treatment is written into an argument, where effects cannot switch it. {_ARMS}")
        if group := next(filter(None, (vanishes_in(column, treated) for column in self.columns)), None):
            doubt = f"is 0 in every {group} row"
        elif any(_sorts(column, treated) for column in self.columns):
            doubt = "has values that each belong to one arm"
        else:
            return
        found = f"A column of data in the frontier or a scale {doubt}."
        warn(f"{found} If it was computed from the treatment, the effects leave it out. {_ARMS}", DataWarning)


def _sorts(column: Floats, treated: Mask) -> bool:
    """Whether a column of few values, such as a code for cells, tells the arms apart."""
    few = len(np.unique(column)) <= len(column) / 10
    return few and not np.intersect1d(column[treated], column[~treated]).size


def supplied(idata: Any, graph: Any, name: str | None, seed: int) -> Supplied:
    """Evaluate the distribution's parameters at each draw."""
    variable = _frontier_in(graph, name)
    observed = np.asarray(_value(graph.rvs_to_values[variable]), dtype=float)
    if observed.ndim != 2:
        raise Error(f"{variable.name} observes an array of shape {observed.shape}. Give it one pair for each row.")
    groups = foreign_groups(idata, {variable.name: observed, **{x.name: _value(x) for x in graph.data_vars}})
    posterior = groups["posterior"]
    node, count = variable.owner, len(observed)
    parameters, structure = node.op.split(node.op.dist_params(node))
    if "weights" in structure:
        raise Error("This model has weights, which from_pymc would ignore. Use its Frontier's posterior(idata).")
    law, structure = node.op.loglik.errors, {name: _value(each) for name, each in structure.items()}
    reached = set(ancestors(parameters, blockers=graph.basic_RVs))
    drawn = {rv: _draws_of(rv, graph, posterior) for rv in graph.free_RVs if rv in reached}
    data = {rv: _value(graph.rvs_to_values[rv]) for rv in graph.observed_RVs if rv in reached}
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    values = _at_each_draw(list(dict.fromkeys(parameters)), drawn, data, shape)
    draws = shape[0] * shape[1]
    spread = [np.broadcast_to(values[each].reshape(draws, -1), (draws, count)) for each in parameters]

    dim = (graph.named_vars_to_dims.get(variable.name) or [None])[0]
    index = None if graph.coords.get(dim) is None else pd.Index(graph.coords[dim], name=dim, tupleize_cols=False)
    specification = Specification(
        "outcome ~ 1",
        treatment="joined ~ 1" if np.ptp(observed[:, 1]) else None,
        kind="production" if spread[1][0, 0] > 0 else "cost",
        law=node.op.loglik.law,
        tails=node.op.loglik.tails,
        panel="producer" if structure else None,
    )
    if specification.treatment is None and not observed[0, 1]:
        raise Error(
            f"No row of {variable.name} is treated. For an ordinary frontier, observe 1 and give a large index."
        )
    frame = pd.DataFrame(observed, index, ["outcome", "joined"]).assign(producer=structure.get("producer", 0))
    design = design_for(specification, frame, check=False)
    arms = [
        x
        for name, x in zip(2 * by_arm(law), parameters[2:], strict=True)
        if not (structure and name in producer_arguments(law))
    ]
    differ = any(one is not other for one, other in zip(arms, arms[len(arms) // 2 :], strict=False))
    numbers, columns = np.arange(float(draws)).reshape(*shape, 1), list(_columns(arms, count)) if differ else None
    findings = tuple(_doubts(groups.get("sample_stats", {}), drawn))
    # The dependence comes with the law, as a specification cannot state it for rows that are all treated.
    model = describe(design, "flat")
    units = model.arrays.units
    if units.joined is not None:
        units = replace(units, joined=np.maximum(units.joined, structure["joined"]))
    model = replace(model, arrays=replace(model.arrays, law=law, units=units))
    return Supplied(model, numbers, seed, spread, columns, index is not None, findings)


def _doubts(statistics: Any, drawn: dict[Any, Floats]) -> Iterator[Finding]:
    """Plain failures of the sampler. A finer judgement needs to know which variables the user cares for."""
    if count := int(np.sum(np.asarray(statistics.get("diverging", 0)))):
        yield Finding(
            f"{count:,} draws diverged, so part of the posterior may be unexplored. Raise target_accept.", SERIOUS
        )
    for rv, values in drawn.items():
        if len(values) > 1 and np.any(mixing(values.reshape(*values.shape[:2], -1))[1] > _MOST_R_HAT):
            yield Finding(
                f"The chains disagree on {rv.name}: R-hat is above {_MOST_R_HAT}. Sample for longer.", SERIOUS
            )


def _frontier_in(graph: Any, name: str | None) -> Any:
    if not isinstance(graph, pm.Model):
        raise Error(f"pm_model must be the pm.Model that was sampled, and not a {type(graph).__name__}.")
    found = {rv.name: rv for rv in graph.observed_RVs if isinstance(rv.owner.op, EndogenousFrontierRV)}
    if not found:
        raise Error("The model has no observed sfa.EndogenousFrontier, so it has no efficiencies. Give it observed=.")
    if name not in found and (name is not None or len(found) > 1):
        raise Error(f"Say which EndogenousFrontier is meant, with name= one of {listing(found)}.")
    return found[name or next(iter(found))]


def _value(data: Any) -> Any:
    return data.eval(mode="FAST_COMPILE")


def _draws_of(rv: Any, graph: pm.Model, posterior: xr.Dataset) -> Floats:
    """A variable's draws, in the order of the model's own dimensions and labels."""
    if rv.name not in posterior:
        raise Error(f"The draws lack {rv.name!r}. Give the draws of this model, with every variable kept.")
    draws, dims = posterior[rv.name], graph.named_vars_to_dims.get(rv.name) or ()
    for dim in (dim for dim in dims if dim in draws.indexes and graph.coords.get(dim) is not None):
        draws = in_order(draws, dim, graph.coords[dim])
    return draws.transpose("chain", "draw", *(dims if set(dims) <= set(draws.dims) else ()), ...).to_numpy()


def _at_each_draw(
    outputs: list[Any], drawn: dict[Any, Floats], data: dict[Any, Floats], shape: tuple[int, int]
) -> dict[Any, Floats]:
    # Uncompiled, since compiling would take longer than these few thousand calls.
    mode = pytensor.compile.mode.Mode(linker="py", optimizer="fast_compile")
    function = pytensor.function([*drawn, *data], outputs, mode=mode, allow_input_downcast=True)
    values: list[Floats] = []
    for place in np.ndindex(shape):
        try:
            results = function(*(draws[place] for draws in drawn.values()), *data.values())
        except (TypeError, ValueError, IndexError, AssertionError) as error:
            raise Error(f"The draws do not fit this model's variables: {str(error).splitlines()[0]}") from error
        values = values or [np.empty((*shape, *result.shape)) for result in results]
        for target, result in zip(values, results, strict=True):
            target[place] = result
    if not all(np.isfinite(each).all() for each in values):
        raise Error(
            "Some draws make the frontier, the index or a scale missing or infinite. Give the draws as they came."
        )
    return dict(zip(outputs, values, strict=True))


def _columns(parameters: Sequence[Any], count: int) -> Iterator[Floats]:
    for root in ancestors(parameters):
        if root.owner is None and getattr(root.type, "shape", None):
            data = np.asarray(root.data if hasattr(root, "data") else root.get_value())
            for axis in np.flatnonzero(np.array(data.shape) == count):
                yield from np.moveaxis(data, axis, -1).reshape(-1, count).astype(float)
