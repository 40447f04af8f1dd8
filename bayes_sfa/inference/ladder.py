"""What the two engines share: the settings of a run, and the ladder of retries.

A ladder is a sequence of attempts, each with smaller steps and more thinning than the last. An engine makes them in
turn until one gives good enough draws. An attempt that would not fit in memory is left out.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayes_sfa.inference.convergence import convergence_of
from bayes_sfa.memory import require_room, room
from bayes_sfa.messages import Message, Option
from bayes_sfa.numerics.types import Floats

#: The statistics that are kept, under ArviZ's names, each with nutpie's name for it.
STATISTICS = {
    **{name: name for name in ("diverging", "energy", "energy_error", "maxdepth_reached", "n_steps", "step_size")},
    "acceptance_rate": "mean_tree_accept",
    "lp": "logp",
    "reached_max_treedepth": "maxdepth_reached",
    "tree_depth": "depth",
}

#: A run mixes slowly if its effective sample size is below this share of its draws.
_LEAST_ESS_SHARE = 0.25
#: From this many draws on, a run that mixes well should leave nothing to note. A shorter one may, by chance alone.
_LONG_RUN = 4000

# nutpie keeps every transition, warm-up included, with its statistics, and copies them. These bytes are about 1.5 times
# the measured peak, since its arrays reserve more than they fill.
_BYTES_PER_TRANSITION, _BYTES_PER_VALUE, _BYTES_PER_CHAIN = 600, 48, 50_000


class Settings(NamedTuple):
    """What fixes the draws."""

    draws: int
    tune: int
    chains: int
    random_seed: int
    target_accept: float | None  # None climbs the ladder
    #: For one of many refits: it is retried at most once, and only if its draws are unusable.
    quick: bool = False


class Attempt(NamedTuple):
    """How careful one run is."""

    target_accept: float
    thinning: int


LADDER = Attempt(0.9, 1), Attempt(0.95, 3), Attempt(0.99, 4)
#: A retry of the default engine warms up for this many times as long.
RETRY_WARM_UP = 2


class Run(NamedTuple):
    """The draws of ``theta`` with shape (chain, draw, size), the sampler's statistics, and the attempt behind them."""

    theta: Floats
    statistics: xr.Dataset
    attempt: Attempt
    intercepts: Floats | None = None  # as `Draws` has them
    tune: int | None = None  # the length of its warm-up, where that may differ from the setting


def statistics_of(sampled: xr.Dataset) -> xr.Dataset:
    """Those of any sampler's statistics that are kept, under ArviZ's names."""
    found = {name: sampled.get(name, sampled.get(other)) for name, other in STATISTICS.items()}
    kept = xr.Dataset({name: values for name, values in found.items() if values is not None})
    return kept.drop_attrs() if any(variable.attrs for variable in kept.variables.values()) else kept  # which is slow


def thinned_statistics(sampled: xr.Dataset, thinning: int) -> xr.Dataset:
    """The statistics of every `thinning`-th draw, kept so that thinning hides no trouble."""
    every = statistics_of(sampled)
    kept = every.thin(draw=thinning)
    draws = kept.sizes["draw"]
    kept = kept.assign_coords(draw=np.arange(draws))
    # A kept draw is flagged if it was, or if any of the dropped draws after it was.
    for flag in ("diverging", "maxdepth_reached", "reached_max_treedepth"):
        if flag in kept:
            kept[flag] = ("chain", "draw"), every[flag].to_numpy().reshape(-1, draws, thinning).any(axis=2)
    # BFMI and the energy plot read the change from one transition to the next, which thinning would enlarge.
    kept["energy"] = ("chain", "draw"), every["energy"].to_numpy()[:, :draws]
    return kept


def run_with_retries(run: Callable[[Attempt, bool], Run], ladder: Sequence[Attempt], settings: Settings) -> Run:
    """Call ``run(attempt, is_retry)`` for each attempt in turn, until one is good enough or none is left."""
    *earlier, last = _attempts(ladder, settings)
    for number, attempt in enumerate(earlier):
        result = run(attempt, number > 0)
        if _is_good_enough(result, settings):
            return result
        if settings.quick and not np.any(result.statistics.get("diverging", False)):  # it only mixed slowly
            last = last._replace(target_accept=attempt.target_accept)
    return run(last, bool(earlier))


def _attempts(ladder: Sequence[Attempt], settings: Settings) -> list[Attempt]:
    """A fit with a stated `target_accept` runs once. For a quick refit, that is the least that any attempt uses."""
    if settings.quick:
        least = settings.target_accept or 0.0
        return [attempt._replace(target_accept=max(attempt.target_accept, least)) for attempt in ladder[:2]]
    if settings.target_accept is not None:
        return [ladder[0]._replace(target_accept=settings.target_accept)]
    return list(ladder)


def _is_good_enough(run: Run, settings: Settings) -> bool:
    """Whether to stop. A short run is not retried merely for being short, since thinning would not lengthen it."""
    verdict = convergence_of({"theta": run.theta}, run.statistics, thinning=run.attempt.thinning)
    if settings.quick:
        return verdict.usable
    draws = settings.chains * settings.draws
    if verdict.divergences or verdict.min_ess_bulk < _LEAST_ESS_SHARE * draws:
        return False
    return draws < _LONG_RUN or settings.chains == 1 or not verdict.findings


def memory_needed(settings: Settings, thinning: int, parameters: int) -> int:
    """The bytes that one run needs. One that thins is taken to be a retry, with its longer warm-up."""
    transitions = settings.tune * (RETRY_WARM_UP if thinning > 1 else 1) + settings.draws * thinning
    return settings.chains * (_BYTES_PER_CHAIN + transitions * (_BYTES_PER_TRANSITION + _BYTES_PER_VALUE * parameters))


def affordable(ladder: Sequence[Attempt], settings: Settings, parameters: int) -> list[Attempt]:
    """The attempts that fit in memory, so that a retry cannot lose a finished run. The first must fit."""
    first, *retries = ladder
    draws, tune, chains = (Option(name, getattr(settings, name)) for name in ("draws", "tune", "chains"))
    require_room(
        memory_needed(settings, first.thinning, parameters),
        Message("Sampling with ", draws, ", ", tune, " and ", chains),
        "Ask for fewer: 4 chains of 1000 draws are enough for most models.",
    )
    return [first, *(retry for retry in retries if memory_needed(settings, retry.thinning, parameters) <= room())]
