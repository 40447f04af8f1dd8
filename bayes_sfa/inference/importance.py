"""The engine for large samples: Pareto-smoothed importance sampling, in the coordinates that NUTS uses.

Those coordinates make the posterior nearly standard normal, and more nearly so as the sample grows. So we propose
normal positions, and weight each by the ratio of the true density to the normal one. That costs little more than one
evaluation of the likelihood for each draw, where NUTS needs about ten, and no evaluation waits for another.

Every analysis takes draws of equal weight, so the proposals are resampled. They keep their order, which puts the copies
of a proposal side by side. An effective sample size or a Monte Carlo error that allows for autocorrelation then allows
for the copies too. There are no chains, and the draws are held as a single series.
"""

import math
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from tqdm import tqdm

from bayes_sfa.errors import Error
from bayes_sfa.inference.convergence import LEAST_EFFECTIVE_SHARE, WeightCheck
from bayes_sfa.inference.draws import Draws
from bayes_sfa.inference.ladder import LADDER, Settings, affordable
from bayes_sfa.inference.mle.optimize import starting_state
from bayes_sfa.inference.nuts.callbacks import Density
from bayes_sfa.inference.nuts.density import Coordinates
from bayes_sfa.inference.nuts.ridge_search import fit_coordinates
from bayes_sfa.inference.pareto import pareto_smooth
from bayes_sfa.model.arrays import Arrays
from bayes_sfa.model.description import Model
from bayes_sfa.model.priors.density import PriorArrays
from bayes_sfa.numerics.types import Codes, Floats
from bayes_sfa.parallel import map_tasks, one_thread, require_cluster
from bayes_sfa.waiting import busy, progress_bar

#: A pilot of this many proposals shows how many are needed. It ends the attempt if its effective share is hopeless.
_PILOT, _HOPELESS_SHARE = 200, LEAST_EFFECTIVE_SHARE / 2
#: However few draws are wanted, it takes this many proposals to judge the weights.
_LEAST_PROPOSALS = 1000
#: A task has about this many rows × proposals, so that progress shows and Ctrl-C works within a second or so.
_CELLS_PER_TASK, _MOST_PER_TASK = 10_000_000, 50
#: The proposal's standard deviation along a ridge, and what is added to the others' over the root of the dimension.
_RIDGE_SPREAD, _EXTRA_SPREAD = 1.2, 0.2


class Resampled(NamedTuple):
    """The check of the weights, and if they passed it, the draws and their statistics."""

    check: WeightCheck
    draws: Draws | None = None
    statistics: xr.Dataset | None = None


@dataclass(frozen=True, eq=False)
class _Target:
    """The posterior's log-density, in a form that can be sent to another machine."""

    arrays: Arrays
    priors: PriorArrays
    coordinates: Coordinates
    at_origin: float  # its value there, on the machine that fitted the coordinates

    @classmethod
    def of(cls, model: Model, cores: int) -> "_Target":
        arrays, priors = model.arrays, model.priors
        coordinates = fit_coordinates(arrays, priors, starting_state(arrays, priors), cores)
        density = Density(arrays.sampling_program, priors.arrays, coordinates)
        return cls(arrays, priors.arrays, coordinates, density(np.zeros(density.dimension))[0])

    @cached_property
    def _density(self) -> Density:
        density = Density(self.arrays.sampling_program, self.priors, self.coordinates)
        rounding = 1e-3
        if self.arrays.is_sampled_roughly:  # processors may round single precision differently
            rounding += 1e-6 * len(self.arrays.outcome)
        if not math.isclose(density(np.zeros(density.dimension))[0], self.at_origin, abs_tol=rounding):
            raise Error(
                "A worker of the cluster computes another posterior density than this machine does. Install the same "
                "version of bayes-sfa on every worker."
            )
        return density

    def positions(self, normals: Floats) -> Floats:
        """The proposals that rows of standard normals stand for.

        They are a little wider than the approximation. That costs about 15% of them, and keeps the weights small where
        the posterior's tails are longer than normal, as they most often are along the ridges.
        """
        spread = np.full(normals.shape[1], 1 + _EXTRA_SPREAD / math.sqrt(normals.shape[1]))
        spread[: len(self.coordinates.ridges.axes)] = _RIDGE_SPREAD
        return normals * spread

    def __call__(self, normals: Floats) -> Floats:
        return np.array([self._density(position)[0] for position in self.positions(normals)])

    def __getstate__(self) -> dict[str, Any]:
        # The density holds addresses, which mean nothing in another process.
        return {entry.name: getattr(self, entry.name) for entry in fields(self)}


def run(model: Model, settings: Settings, *, cores: int, scheduler: str | None, progressbar: bool) -> Resampled:
    """Weight proposals, check the weights, and resample ``chains × draws`` of the proposals if they pass."""
    affordable(LADDER[:1], settings, model.dimension)  # NUTS needs more memory than this, and may have to follow
    require_cluster(scheduler)
    with busy("Finding the posterior's mode and shape..."), one_thread():
        target = _Target.of(model, cores)
    wanted, dimension = settings.chains * settings.draws, target.coordinates.dimension
    enough = max(wanted, _LEAST_PROPOSALS)
    # A stream of its own, since the analyses simulate from the same seed.
    rng = np.random.default_rng([*b"importance", settings.random_seed])

    with progress_bar("Importance sampling" if progressbar else None, enough, " draws") as bar:
        normals = rng.standard_normal((_PILOT, dimension))
        log_densities = _evaluate(target, normals, bar, cores, None)  # too few to be worth sending the data for
        _, pilot = weigh(normals, log_densities)
        if pilot.effective_share < _HOPELESS_SHARE:
            return Resampled(pilot)
        bar.total = math.ceil(enough / max(pilot.effective_share, LEAST_EFFECTIVE_SHARE))
        others = rng.standard_normal((bar.total - _PILOT, dimension))
        log_densities = np.append(log_densities, _evaluate(target, others, bar, cores, scheduler))
        normals = np.vstack([normals, others])

    weights, check = weigh(normals, log_densities)
    if not check.passed:
        return Resampled(check)
    kept = resample(weights, wanted, rng)
    states, size = target.coordinates.states_at(target.positions(normals[kept]))[None], model.layout.size
    theta = model.with_classes_in_order(np.ascontiguousarray(states[..., :size]))
    intercepts = states[..., size:] if model.arrays.random_effects else None
    statistics = xr.Dataset(
        {"lp": (("chain", "draw"), log_densities[None, kept]), "proposal": (("chain", "draw"), kept[None])},
        {"chain": [0], "draw": np.arange(wanted)},
    )
    return Resampled(check, Draws(model, theta, settings.random_seed, intercepts=intercepts), statistics)


def _evaluate(target: _Target, normals: Floats, bar: tqdm, cores: int, scheduler: str | None) -> Floats:
    """The log-density at each proposal."""
    per_task = min(max(_CELLS_PER_TASK // len(target.arrays.outcome), 1), _MOST_PER_TASK)
    tasks = [normals[start : start + per_task] for start in range(0, len(normals), per_task)]
    finished = {}
    for place, values in map_tasks(target, tasks, n_jobs=cores, scheduler=scheduler, shared=True):
        finished[place] = values
        bar.update(len(values))
    return np.concatenate([finished[place] for place in range(len(tasks))])


def weigh(normals: Floats, log_densities: Floats) -> tuple[Floats, WeightCheck]:
    """The smoothed weights of the proposals that these `normals` gave, which sum to 1, and their check."""
    count = len(normals)
    log_ratios = log_densities + (normals**2).sum(axis=1) / 2
    if not np.isfinite(log_ratios.max()):
        return np.zeros(count), WeightCheck(count, math.inf, 0.0, math.inf)
    smoothed = pareto_smooth(log_ratios)
    # The check reads the ratios before smoothing, which would hide one that stands far above the rest.
    ratios = np.exp(log_ratios - log_ratios.max())
    ratios /= ratios.mean()
    check = WeightCheck(count, smoothed.pareto_k, float(1 / np.mean(ratios**2)), float(ratios.max()))
    return np.exp(smoothed.log_weights), check


def resample(weights: Floats, count: int, rng: np.random.Generator) -> Codes:
    """Systematic resampling: each place is taken ``count × weight`` times, rounded up or down at random.

    >>> resample(np.array([0.5, 0.0, 0.25, 0.25]), 4, np.random.default_rng(0)).tolist()
    [0, 0, 2, 3]
    """
    reached = np.cumsum(weights)
    return np.searchsorted(reached / reached[-1], (np.arange(count) + 1 - rng.random()) / count)
