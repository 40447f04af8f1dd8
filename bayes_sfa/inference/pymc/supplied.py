"""The draws of a user's own PyMC model, as a fit that the analyses can use.

A `Frontier` computes each row's arguments from ``theta``. Here they come instead from evaluating the user's graph at
each draw, so the model behind the fit is only a placeholder that holds the law, the outcome and the treatment.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import xarray as xr
from pytensor.graph.traversal import ancestors

from bayes_sfa.design.arms import is_copy, vanishes_in
from bayes_sfa.design.data.units import Span
from bayes_sfa.design.specification import Specification
from bayes_sfa.errors import DataWarning, Error
from bayes_sfa.findings import Finding
from bayes_sfa.findings.kinds import of_data
from bayes_sfa.inference.convergence import convergence_of
from bayes_sfa.inference.draws import Draws
from bayes_sfa.inference.fit import RowBlock
from bayes_sfa.inference.idata import foreign_groups, in_order
from bayes_sfa.inference.pymc.arguments import by_arm, rows_in_arm
from bayes_sfa.inference.pymc.distribution import EndogenousFrontierRV
from bayes_sfa.inference.pymc.op import RowLoglik
from bayes_sfa.inference.pymc.producers import producer_arguments
from bayes_sfa.messages import Message, Option
from bayes_sfa.model.description import Model, describe, design_for
from bayes_sfa.model.laws.interface import Law
from bayes_sfa.model.predictors import Rows
from bayes_sfa.numerics.types import Floats, Mask
from bayes_sfa.text import listing

_GIVE_BOTH_ARMS = Message(
    "Give EndogenousFrontier each row's values without the treatment, and those with it as ",
    Option("frontier_treated"),
    " and ",
    Option("sigma_u_treated"),
    ".",
)


@dataclass(frozen=True)
class _SuppliedBlock(RowBlock):
    parameters: Sequence[Floats]

    def arguments(self, switched: bool) -> Callable[[Floats], Rows]:
        arrays = self.arrays
        treated = 1 - arrays.treated if switched else arrays.treated
        producers = arrays.units.producers
        of_producer = {} if producers is None else {"producer": producers, "treated": arrays.chosen}

        def rows(numbers: Floats) -> Rows:
            draws = slice(int(numbers[0, 0]), int(numbers[-1, 0]) + 1)
            parameters = [values[draws, self.rows] for values in self.parameters]
            return rows_in_arm(self.model.arrays.law, arrays.outcome, treated, parameters, np.where) | of_producer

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

    def block(self, model: Model, rows: Span) -> RowBlock:
        return _SuppliedBlock(model, rows, self.values, self.seed, self.parameters, rough=self.allows_rough_law)

    def require_arms(self) -> None:
        """Refuse or warn if the treatment is written into an argument, where an effect could not switch it."""
        treated = self.model.arrays.treated == 1
        if self.columns is None or self.design.treatment_name is None:
            problem = "The model does not say what the treatment changes, so it has no effects to report. "
            raise Error(problem, _GIVE_BOTH_ARMS)
        if any(is_copy(column, treated) for column in self.columns):
            problem = "The observed treatment is written into an argument, where effects cannot switch it. "
            raise Error(problem, _GIVE_BOTH_ARMS)
        empty_arms = (vanishes_in(column, treated) for column in self.columns)
        arm = next(filter(None, empty_arms), None)
        if arm:
            symptom = f"is 0 in every {arm} row"
        elif any(_separates_arms(column, treated) for column in self.columns):
            symptom = "has values that each belong to one arm"
        else:
            return
        fact = (
            f"A column of data in the frontier or a scale {symptom}. If it was computed from the treatment, the "
            "effects leave it out."
        )
        of_data.HIDDEN_INTERACTION.warning(fact, _GIVE_BOTH_ARMS, arm=arm).warn(DataWarning)


def _separates_arms(column: Floats, treated: Mask) -> bool:
    """Whether a column of few values, such as a code for cells, has none that both arms share."""
    few = len(np.unique(column)) <= len(column) / 10
    return few and not np.intersect1d(column[treated], column[~treated]).size


def supplied(idata: Any, graph: Any, name: str | None, seed: int) -> Supplied:
    """Evaluate the distribution's parameters at each draw."""
    variable = _frontier_in(graph, name)
    observed = np.asarray(_value(graph.rvs_to_values[variable]), dtype=float)
    if observed.ndim != 2:
        raise Error(f"{variable.name} observes an array of shape {observed.shape}. Give it one pair for each row.")
    constants = {data.name: _value(data) for data in graph.data_vars}
    groups = foreign_groups(idata, {variable.name: observed, **constants})
    posterior = groups["posterior"]
    op = variable.owner.op
    parameters, structure = op.split(op.dist_params(variable.owner))
    if "weights" in structure:
        raise Error("This model has weights, which from_pymc would ignore. Use its Frontier's posterior(idata).")

    inputs = set(ancestors(parameters, blockers=graph.basic_RVs))
    drawn = {rv: _draws_of(rv, graph, posterior) for rv in graph.free_RVs if rv in inputs}
    fixed = {rv: _value(graph.rvs_to_values[rv]) for rv in graph.observed_RVs if rv in inputs}
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    draws = shape[0] * shape[1]
    values = _at_each_draw(list(dict.fromkeys(parameters)), drawn, fixed, shape)
    by_row = [np.broadcast_to(values[parameter].reshape(draws, -1), (draws, len(observed))) for parameter in parameters]

    dimension = (graph.named_vars_to_dims.get(variable.name) or [None])[0]
    labels = graph.coords.get(dimension)
    index = None if labels is None else pd.Index(labels, name=dimension, tupleize_cols=False)
    frame = pd.DataFrame(observed, index, ["outcome", "joined"])
    if not frame["joined"].any():
        raise Error(
            f"No row of {variable.name} is treated. For an ordinary frontier, observe 1 and give a large index."
        )
    sign = by_row[1][0, 0]
    model = _placeholder_model(op.loglik, frame, sign, {key: _value(data) for key, data in structure.items()})
    convergence = convergence_of({rv.name: values for rv, values in drawn.items()}, groups.get("sample_stats", {}))
    return Supplied(
        model,
        np.arange(float(draws)).reshape(*shape, 1),
        seed,
        parameters=by_row,
        columns=_columns_in_arms(op.loglik.errors, parameters, len(observed)),
        labelled=index is not None,
        findings=tuple(convergence.findings),
    )


def _placeholder_model(loglik: RowLoglik, frame: pd.DataFrame, sign: float, structure: dict[str, Any]) -> Model:
    """A model with the user's law, outcome, treatment and producers, and no regressors."""
    specification = Specification(
        "outcome ~ 1",
        treatment=None if frame["joined"].all() else "joined ~ 1",
        kind="production" if sign > 0 else "cost",
        law=loglik.law,
        tails=loglik.tails,
        panel="producer" if loglik.panel else None,
        transient="1" if loglik.transient else None,
    )
    design = design_for(specification, frame.assign(producer=structure.get("producer", 0)), check=False)
    model = describe(design, "flat")
    units = model.arrays.units
    if units.joined is not None:
        units = replace(units, joined=np.maximum(units.joined, structure["joined"]))
    # The dependence comes with the law, as a specification cannot state it for rows that are all treated.
    return replace(model, arrays=replace(model.arrays, law=loglik.errors, units=units))


def _columns_in_arms(law: Law, parameters: Sequence[Any], rows: int) -> list[Floats] | None:
    """The columns of data in the arguments that each arm has, or None if the arms have the same arguments."""
    names = by_arm(law)
    of_producer = (*producer_arguments(law), *law.marks) if law.panel else ()
    _, _, *arms = parameters
    pairs = [pair for name, *pair in zip(names, arms, arms[len(names) :], strict=False) if name not in of_producer]
    if all(untreated is treated for untreated, treated in pairs):
        return None
    return list(_columns([argument for pair in pairs for argument in pair], rows))


def _frontier_in(graph: Any, name: str | None) -> Any:
    if not isinstance(graph, pm.Model):
        raise Error(f"pm_model must be the pm.Model that was sampled, and not a {type(graph).__name__}.")
    found = {rv.name: rv for rv in graph.observed_RVs if isinstance(rv.owner.op, EndogenousFrontierRV)}
    if not found:
        raise Error(
            "The model has no observed sfa.EndogenousFrontier, so it has no efficiencies. Give it ",
            Option("observed"),
            ".",
        )
    if name not in found and (name is not None or len(found) > 1):
        raise Error("Say which EndogenousFrontier is meant, with ", Option("name"), f" one of {listing(found)}.")
    return found[name or next(iter(found))]


def _value(data: Any) -> Any:
    return data.eval(mode="FAST_COMPILE")


def _draws_of(rv: Any, graph: pm.Model, posterior: xr.Dataset) -> Floats:
    """A variable's draws, in the order of the model's own dimensions and labels."""
    if rv.name not in posterior:
        raise Error(f"The draws lack {rv.name!r}. Give the draws of this model, with every variable kept.")
    draws = posterior[rv.name]
    dims = graph.named_vars_to_dims.get(rv.name) or ()
    for dim in dims:
        if dim in draws.indexes and graph.coords.get(dim) is not None:
            draws = in_order(draws, dim, graph.coords[dim])
    known_dims = dims if set(dims) <= set(draws.dims) else ()
    return draws.transpose("chain", "draw", *known_dims, ...).to_numpy()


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
    if not all(np.isfinite(output).all() for output in values):
        raise Error(
            "Some draws make the frontier, the index or a scale missing or infinite. Give the draws as they came."
        )
    return dict(zip(outputs, values, strict=True))


def _columns(parameters: Sequence[Any], count: int) -> Iterator[Floats]:
    """Every column of `count` values among the constants and data that these parameters are computed from."""
    for root in ancestors(parameters):
        if root.owner is None and getattr(root.type, "shape", None):
            data = np.asarray(root.data if hasattr(root, "data") else root.get_value())
            for axis in np.flatnonzero(np.array(data.shape) == count):
                yield from np.moveaxis(data, axis, -1).reshape(-1, count).astype(float)
