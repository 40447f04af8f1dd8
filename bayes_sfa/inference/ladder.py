"""What the two engines share: the settings of a run, and repeating a poor run with more care."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayes_sfa.inference.convergence import MOST_R_HAT, mixing
from bayes_sfa.numerics.types import Floats

_LEAST_ESS_SHARE = 0.25

#: The statistics that are kept, under ArviZ's names, each with nutpie's name for it.
STATISTICS = {
    **{name: name for name in ("diverging", "energy", "energy_error", "maxdepth_reached", "n_steps", "step_size")},
    "acceptance_rate": "mean_tree_accept",
    "lp": "logp",
    "reached_max_treedepth": "maxdepth_reached",
    "tree_depth": "depth",
}


class Settings(NamedTuple):
    """What fixes the draws."""

    draws: int
    tune: int
    chains: int
    random_seed: int
    target_accept: float | None  # None climbs the ladder


class Rung(NamedTuple):
    """How careful one run is."""

    target_accept: float
    thinning: int


class Run(NamedTuple):
    """The draws of ``theta`` with shape (chain, draw, size), the sampler's statistics, and the rung that gave them."""

    theta: Floats
    statistics: xr.Dataset
    rung: Rung
    intercepts: Floats | None = None  # as `Draws` has them


def statistics_of(sampled: xr.Dataset) -> xr.Dataset:
    """Those of any sampler's statistics that are kept, under ArviZ's names."""
    found = {name: sampled.get(name, sampled.get(other)) for name, other in STATISTICS.items()}
    return xr.Dataset({name: values for name, values in found.items() if values is not None}).drop_attrs()


def thinned_statistics(sampled: xr.Dataset, thinning: int) -> xr.Dataset:
    """The statistics of every `thinning`-th draw, kept so that thinning hides no trouble."""
    every = statistics_of(sampled)
    kept = every.thin(draw=thinning)
    kept = kept.assign_coords(draw=np.arange(draws := kept.sizes["draw"]))
    # Each kept draw answers for those dropped after it.
    for flag in ("diverging", "maxdepth_reached", "reached_max_treedepth"):
        if flag in kept:
            kept[flag] = ("chain", "draw"), every[flag].to_numpy().reshape(-1, draws, thinning).any(axis=2)
    # BFMI and the energy plot read the change from one transition to the next, which thinning would enlarge.
    kept["energy"] = ("chain", "draw"), every["energy"].to_numpy()[:, :draws]
    return kept


def run_until_sound(run: Callable[[Rung, bool], Run], ladder: Sequence[Rung], settings: Settings) -> Run:
    """Call ``run(rung, again)`` until a run has no divergence and mixes well. A stated `target_accept` runs once."""
    rungs = ladder if settings.target_accept is None else [ladder[0]._replace(target_accept=settings.target_accept)]
    for number, rung in enumerate(rungs):
        if _is_sound(found := run(rung, number > 0)):
            break
    return found


def _is_sound(run: Run) -> bool:
    ess, r_hat = mixing(run.theta[..., np.ptp(run.theta, axis=(0, 1)) > 0])
    count = run.theta[..., 0].size
    # With few draws, R-hat is above its limit by chance alone, and thinning would not help.
    disagree = count >= 2000 and np.any(r_hat > MOST_R_HAT)
    return not (run.statistics["diverging"].any() or np.any(ess < _LEAST_ESS_SHARE * count) or disagree)
