"""Getting a posterior: from any engine, or from draws that were made elsewhere."""

import sys
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property
from importlib import import_module, metadata
from types import ModuleType
from typing import Any

import joblib
import numpy as np
import pandas as pd
import xarray as xr

from bayes_sfa.design.equations import BLOCKS
from bayes_sfa.errors import Error, check_choice, check_count, check_probability
from bayes_sfa.findings import Finding
from bayes_sfa.findings.kinds import of_engines
from bayes_sfa.inference.compat import array_stats, arviz_deferred, groups_of, quiet_import
from bayes_sfa.inference.convergence import (
    Convergence,
    WeightCheck,
    convergence,
    convergence_of_resampled,
    parameter_summary,
)
from bayes_sfa.inference.draws import Draws
from bayes_sfa.inference.idata import (
    CORRECTED,
    build_idata,
    foreign_groups,
    intercept_draws,
    observed_pairs,
    theta_draws,
)
from bayes_sfa.inference.ladder import Settings, statistics_of
from bayes_sfa.inference.mle.optimize import mode_without_intercepts
from bayes_sfa.inference.survey import design_corrected
from bayes_sfa.messages import Message, Option
from bayes_sfa.model.description import Model
from bayes_sfa.model.extensions import every_name
from bayes_sfa.model.parameters import Layout
from bayes_sfa.parallel import check_workers
from bayes_sfa.seeds import checked_seed
from bayes_sfa.version import __version__
from bayes_sfa.waiting import announcing, busy

#: The module that runs NUTS for each engine, with `TUNE`, `LIBRARIES` and `run`, and what to do about ArviZ when it is
#: first imported. Importance sampling runs NUTS only if its own weights are poor.
ENGINES = {
    "compiled": ("bayes_sfa.inference.nuts.engine", arviz_deferred),
    "pymc": ("bayes_sfa.inference.pymc.engine", quiet_import),
    "importance": ("bayes_sfa.inference.nuts.engine", arviz_deferred),
}
#: From this many rows on, NUTS points to importance sampling.
LARGE_SAMPLE = 20_000

_version = cache(metadata.version)  # which searches the disk
_LIBRARIES = ("arviz", "numba", "numpy", "scipy", "formulaic")
#: The settings that a fit records, and that its refits repeat.
_RECORDED = ("draws", "tune", "chains", "random_seed", "target_accept")
#: The most that a quick refit has of each setting. Few chains spend the least on warm-up.
_QUICK = {"chains": 2, "draws": 500, "tune": 150}


@dataclass(frozen=True, eq=False, repr=False)
class Sampled(Draws):
    """Draws, with the sampler's statistics and the record of how they were made."""

    statistics: xr.Dataset
    settings: Mapping[str, Any]
    source: Any = None  # the ArviZ container that they were read from

    @classmethod
    def of(cls, model: Model, idata: Any, settings: Mapping[str, Any]) -> "Sampled":
        """Read the draws from `idata`."""
        theta = theta_draws(model.layout, idata["posterior"])
        intercepts = intercept_draws(model, idata["posterior"])
        statistics = groups_of(idata).get("sample_stats", xr.Dataset())
        return cls(model, theta, int(settings["random_seed"]), statistics, settings, idata, intercepts=intercepts)

    @classmethod
    def holding(cls, fit: Draws, statistics: xr.Dataset, settings: Mapping[str, Any]) -> "Sampled":
        """Add the statistics and the record to bare draws."""
        return cls(fit.model, fit.theta, fit.seed, statistics, settings, intercepts=fit.intercepts)

    @cached_property
    def idata(self) -> Any:
        """ArviZ's form of the draws. It is built on first use, since most questions need neither it nor ArviZ."""
        return build_idata(self, self.statistics) if self.source is None else self.source

    @cached_property
    def summary(self) -> pd.DataFrame:
        """The parameters' table, with the usual intervals."""
        return parameter_summary(self)

    @property
    def is_resampled(self) -> bool:
        """Whether the draws come from importance sampling, and so are one series and not chains."""
        return self.settings.get("engine") == "importance"

    @cached_property
    def convergence(self) -> Convergence:
        """Whether the draws can be trusted."""
        check = WeightCheck(**self.settings["importance"]) if "importance" in self.settings else None
        if check is not None and self.is_resampled:
            return convergence_of_resampled(check, self.summary)
        thinning, shortfall = self.settings.get("thinning") or 1, self.settings.get("shortfall", 0.0)
        judged = convergence(self.statistics, self.summary, thinning=thinning, shortfall=shortfall)
        if check is not None:
            return replace(judged, findings=(*judged.findings, _fell_back(self.model, check)))
        if self.settings.get("engine") and _suits_importance(self.model):
            return replace(judged, findings=(*judged.findings, _large_sample(self.model)))
        return judged

    def refit_options(self, n_jobs: int, scheduler: str | None, *, quick: bool = False) -> dict[str, Any]:
        """The arguments of `sample` for fitting a variant like this fit, on an engine that has no graph to compile.

        A `quick` refit is shorter, and is retried only if its draws are unusable.
        """
        options = {name: self.settings.get(name) for name in _RECORDED}
        chains, draws = self.theta.shape[:2]
        if self.is_resampled:  # a refit that falls back on NUTS needs the chains that were asked for
            options["engine"] = "importance"
            chains, draws = self.settings["chains"], self.settings["draws"]
        elif self.settings.get("engine", "compiled") != "compiled":
            options["tune"] = None
        if quick:
            own = {"chains": chains, "draws": draws, "tune": options["tune"] or _QUICK["tune"]}
            options |= {name: min(own[name], most) for name, most in _QUICK.items()} | {"quick": True}
            options["draws"] = min(chains * draws // options["chains"], _QUICK["draws"])
        in_this_process = n_jobs == 1 and scheduler is None
        return options | {"cores": None if in_this_process else 1, "progressbar": False}


def sample(
    model: Model,
    *,
    draws: Any,
    tune: Any,
    chains: Any,
    random_seed: Any,
    target_accept: Any,
    cores: int | None,
    progressbar: bool,
    engine: str = "compiled",
    scheduler: str | None = None,
    nuts_sampler: str = "nutpie",
    quick: bool = False,
) -> Sampled:
    """Check the settings of `Frontier.sample`, and run the engine."""
    started = time.perf_counter()
    check_choice("engine", engine, ENGINES)
    check_workers(1, scheduler)
    if scheduler is not None and engine != "importance":
        raise Error(
            "NUTS runs on this machine alone. Leave out ",
            Option("scheduler"),
            ", or use it with ",
            Option("engine", "importance"),
            ".",
        )
    if nuts_sampler != "nutpie" and engine != "pymc":
        raise Error(Option("nuts_sampler", nuts_sampler), " needs ", Option("engine", "pymc"), ".")
    model.priors.require_proper("sampling")
    path, importing = ENGINES[engine]
    with announcing(progressbar), busy("Loading the sampler..."):
        with importing():
            module = import_module(path)
        array_stats()  # imported now, while the message shows
    tune = module.TUNE if tune is None else tune
    cores = joblib.cpu_count() if cores is None else cores
    for name, value, least in (("draws", draws, 4), ("tune", tune, 1), ("chains", chains, 1), ("cores", cores, 1)):
        check_count(name, value, least)
    if target_accept is not None:
        check_probability("target_accept", target_accept)
        target_accept = float(target_accept)
    settings = Settings(int(draws), int(tune), int(chains), checked_seed(random_seed), target_accept, quick)

    with announcing(progressbar):
        if engine == "importance":
            fit = _by_importance(module, model, settings, int(cores), scheduler, progressbar)
        else:
            if progressbar and _suits_importance(model):
                _say(_large_sample(model).fact)
            fit = _by_nuts(module, engine, model, settings, int(cores), progressbar, nuts_sampler)
        drawn = design_corrected(Draws(model, fit.theta, fit.seed, intercepts=fit.intercepts))
    asked = {name: getattr(settings, name) for name in _RECORDED}
    return Sampled.holding(drawn, fit.statistics, {**asked, **fit.settings, "seconds": time.perf_counter() - started})


def _by_nuts(
    nuts: ModuleType,
    engine: str,
    model: Model,
    settings: Settings,
    cores: int,
    progressbar: bool,
    sampler: str = "nutpie",
) -> Sampled:
    options = {} if sampler == "nutpie" else {"nuts_sampler": sampler}
    run = nuts.run(model, settings, cores=min(cores, settings.chains), progressbar=progressbar, **options)
    libraries = nuts.SAMPLERS[sampler] if options else nuts.LIBRARIES
    record = {
        **options,
        "engine": engine,
        "target_accept_used": run.attempt.target_accept,
        "tune_used": run.tune or settings.tune,
        "thinning": run.attempt.thinning,
        "versions": _versions(*libraries),
    }
    return Sampled(model, run.theta, settings.random_seed, run.statistics, record, intercepts=run.intercepts)


def _by_importance(
    nuts: ModuleType, model: Model, settings: Settings, cores: int, scheduler: str | None, progressbar: bool
) -> Sampled:
    """Try importance sampling. If its weights are poor, the draws are just those of the default engine."""
    from bayes_sfa.inference import importance

    check, draws, statistics = importance.run(
        model, settings, cores=cores, scheduler=scheduler, progressbar=progressbar
    )
    record = {"importance": check._asdict()}
    if draws is not None and statistics is not None:
        return Sampled.holding(draws, statistics, record | {"engine": "importance", "versions": _versions()})
    if progressbar:
        _say(_fell_back(model, check).fact)
    fit = _by_nuts(nuts, "compiled", model, settings, cores, progressbar)
    return replace(fit, settings={**fit.settings, **record})


def _say(text: str) -> None:
    """Tell of a wait before it starts. The finding that says the same comes only with the fit."""
    with suppress(AttributeError, OSError, ValueError):  # a program may have no standard error
        sys.stderr.write(f"{text}\n")


def _suits_importance(model: Model) -> bool:
    return len(model.arrays.outcome) >= LARGE_SAMPLE and not model.arrays.random_effects


def _large_sample(model: Model) -> Finding:
    rows = len(model.arrays.outcome)
    return of_engines.LARGE_SAMPLE.note(
        f"With {rows:,} rows, the importance engine usually gives the same posterior several times faster than NUTS.",
        Message("To try it, use ", Option("engine", "importance"), "."),
        rows=rows,
    )


def _fell_back(model: Model, check: WeightCheck) -> Finding:
    intercepts = model.dimension - model.layout.size
    if intercepts:
        cause = f"That is usual with groups, which here add {intercepts:,} random intercepts."
    else:
        cause = "This posterior is too far from normal, as is usual when the data say little about some parameter."
    return of_engines.IMPORTANCE_FELL_BACK.note(
        f"Importance sampling failed its check, so the draws come from NUTS: {check.in_words}. {cause}",
        "The default engine gives the same draws without the attempt.",
        **check._asdict(),
        intercepts=intercepts,
    )


def adopt(model: Model, idata: Any, random_seed: int | None) -> Sampled:
    """Take any draws of the model's PyMC graph as its posterior."""
    model.priors.require_proper("a posterior")
    groups = foreign_groups(idata, {"outcome": observed_pairs(model)})
    posterior = groups["posterior"]
    _refuse_other_parameters(model.layout, posterior)
    theta = model.with_classes_in_order(theta_draws(model.layout, posterior))
    intercepts = intercept_draws(model, posterior)
    fit = Draws(model, theta, checked_seed(random_seed), intercepts=intercepts)
    statistics = statistics_of(groups.get("sample_stats", xr.Dataset()))
    statistics = statistics.assign_coords({dim: np.arange(size) for dim, size in statistics.sizes.items()})
    record = {
        "draws": theta.shape[1],
        "tune": None,
        "chains": theta.shape[0],
        "random_seed": fit.seed,
        "target_accept": None,
        "engine": None,
        "versions": _versions("pymc"),
        "shortfall": _shortfall(fit),
    }
    if not posterior.attrs.get(CORRECTED):
        fit = design_corrected(fit)
    return Sampled.holding(fit, statistics, record)


def _refuse_other_parameters(layout: Layout, posterior: xr.Dataset) -> None:
    """Refuse draws of any of the package's parameters that this model does not estimate."""
    extra = []
    for name in dict.fromkeys([*layout.parameters, *every_name()]):
        # Users have variables of their own called mu, so another model's block is known by its dimension too.
        is_ours = name in layout.parameters or name not in BLOCKS or f"{name}_term" in posterior.dims
        if is_ours and name in posterior and name not in layout.variables:
            extra.append(name)
    if extra:
        raise Error(
            f"The draws have {', '.join(extra)}, which this model does not estimate. They come from another model."
        )


def _shortfall(fit: Draws) -> float:
    """How far the median draw's log-likelihood lies under the mode's. In a posterior, about 0.5 for each parameter."""
    arrays = fit.model.arrays.tempered
    mode = mode_without_intercepts(fit.model.arrays, fit.model.priors, fit.values[0])  # true draws of those beat it
    return mode.loglik - float(np.median([arrays.loglik(state) for state in fit.thinned(100).states]))


def _versions(*libraries: str) -> dict[str, str]:
    return {"bayes-sfa": __version__} | {name: _version(name) for name in (*libraries, *_LIBRARIES)}
