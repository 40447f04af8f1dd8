"""The robustness check's results as the plain values of a saved fit, and back. docs/formats.md describes them.

A refit's model is stored as the arguments in which it differs from the fit's own, so the data are stored only once.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_sfa.analysis.robustness.refits import COLUMNS, Checks, Refits, Trial
from bayes_sfa.analysis.robustness.variants import arguments_between, varied
from bayes_sfa.findings.record import findings_from, message_from, record_of_message, records_of
from bayes_sfa.inference.sampling import Sampled
from bayes_sfa.messages import Message
from bayes_sfa.model.record import priors_record_of, with_priors_from

_SCORES = {
    "elpd": float,
    "difference": float,
    "difference_se": float,
    "converged": bool,
    "reliable": bool,
    "kept": bool,
}


def record_of_refits(refits: Refits) -> dict[str, Any]:
    """Everything that `refits_from` needs besides the fit itself."""
    models = {}
    for name, trial in refits.trials.items():
        models[name] = {
            "changes": trial.changes,
            "estimates": [[*key, *row] for key, *row in trial.estimates.itertuples()],
            "scores": {column: kind(refits.scores.loc[name, column]) for column, kind in _SCORES.items()},
            "warnings": records_of(trial.checks.warnings),
            "passes": trial.checks.passes,
            "fit": None if name == refits.own else _record_of_fit(trial.fit, refits.fit),
        }
    return {
        "models": models,
        "best_shape": refits.best_shape,
        "screened_out": list(refits.screened_out),
        "untried": {title: record_of_message(Message(reason)) for title, reason in refits.untried.items()},
        "failed": {title: record_of_message(Message(reason)) for title, reason in refits.failed.items()},
        "prob": refits.prob,
    }


def refits_from(record: Mapping[str, Any], own: Sampled) -> Refits:
    """Undo `record_of_refits`. Raises ValueError, LookupError or TypeError for what it cannot have written."""
    trials: dict[str, Trial] = {}
    for name, model in record["models"].items():
        estimates = pd.DataFrame(model["estimates"], columns=["on", "effect", *COLUMNS]).set_index(["on", "effect"])
        fit = _fit_from(model["fit"], own) if trials else own
        changes = {str(change): str(title) for change, title in model["changes"].items()}
        checks = Checks(findings_from(model["warnings"]), None if model["passes"] is None else bool(model["passes"]))
        trials[str(name)] = Trial(changes, fit, estimates.astype(float), checks)
    scores = pd.DataFrame([model["scores"] for model in record["models"].values()], pd.Index(trials, name="model"))
    scores = scores[list(_SCORES)].astype(_SCORES)
    if record["best_shape"] not in trials or not scores["kept"].any():
        raise ValueError("its robustness check has no best model, or keeps none")
    untried, failed = (
        {str(title): message_from(reason) for title, reason in record[key].items()} for key in ("untried", "failed")
    )
    screened_out = tuple(map(str, record["screened_out"]))
    return Refits(trials, scores, screened_out, untried, failed, record["best_shape"], float(record["prob"]))


def _record_of_fit(fit: Sampled, own: Sampled) -> dict[str, Any]:
    layout = fit.layout
    return {
        "arguments": arguments_between(own.model, fit.model),
        **priors_record_of(fit.model),
        "settings": dict(fit.settings),
        "shape": fit.theta.shape[:2],
        "draws": {layout.labels[place]: fit.values[:, place].copy() for place in np.flatnonzero(layout.free)},
        "intercepts": None if fit.intercepts is None else fit.intercepts.ravel(),
        "statistics": {str(name): values.to_numpy().ravel() for name, values in fit.statistics.items()},
    }


def _fit_from(record: Mapping[str, Any], own: Sampled) -> Sampled:
    model = with_priors_from(varied(own.model, record["arguments"], check=False), record)
    layout, shape = model.layout, tuple(record["shape"])
    if sorted(record["draws"]) != sorted(layout.index[layout.free]):
        raise ValueError("a refit's draws are not those of its model")
    theta = np.tile(layout.null, (*shape, 1))
    for label, draws in record["draws"].items():
        theta[..., layout.labels.index(label)] = np.reshape(draws, shape)
    intercepts = None
    if model.arrays.random_effects:
        intercepts = np.reshape(record["intercepts"], (*shape, model.dimension - layout.size)).astype(float)
    variables = {name: (("chain", "draw"), np.reshape(values, shape)) for name, values in record["statistics"].items()}
    statistics = xr.Dataset(variables, {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])})
    settings = dict(record["settings"])
    return Sampled(model, theta, int(settings["random_seed"]), statistics, settings, intercepts=intercepts)
