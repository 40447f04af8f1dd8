"""How many classes of technology the data support."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayes_sfa.analysis.comparison.modes import Mode, mode_near, mode_of
from bayes_sfa.design.arguments import MOST_CLASSES
from bayes_sfa.display import noted
from bayes_sfa.errors import Error, check_count
from bayes_sfa.inference.fit import Fit
from bayes_sfa.messages import Option
from bayes_sfa.model.description import Model


def class_count_table(fit: Fit, most: int) -> pd.DataFrame:
    """The fit's model with each number of classes up to `most`, compared by the BIC at its mode."""
    check_count("most", most, least=2)
    if most > MOST_CLASSES:
        raise Error(Option("most", most), f" is above the limit of {MOST_CLASSES} classes.")
    modes = dict(zip(range(1, most + 1), modes_by_count(fit, range(1, most + 1)), strict=True))
    table = pd.DataFrame([_describe(mode) for mode in modes.values()], pd.Index(modes, name="classes"))
    chosen = int(table["bic"].idxmin())
    table["chosen"] = table.index == chosen
    classes = "one class" if chosen == 1 else f"{chosen} classes"
    notes = [
        f"The BIC is lowest with {classes}. A difference under 6 is weak evidence.",
        "Each model is taken at its mode, where the priors keep every class from collapsing onto a few rows. "
        "certainty is the mean probability of a row's likeliest class.",
        "A further class may only mend a wrong shape of the errors, or a missing term. Trust one whose frontier makes "
        "sense as a technology.",
    ]
    if fit.model.arrays.random_effects:
        notes.append("The groups' intercepts are held at this fit's means, which favours its own number of classes.")
    return noted(table, notes)


def modes_by_count(fit: Fit, counts: range) -> Iterator[Mode]:
    """The mode with each of these numbers of classes."""
    model = fit.model.with_priors({}) if fit.model.priors.flat else fit.model
    own = mode_of(fit, model)
    for count in counts:
        yield own if count == model.design.specification.classes else mode_near(_with_count(model, count), own, fit)


def _with_count(model: Model, count: int) -> Model:
    return model.varied(classes=count, membership=model.design.specification.membership if count > 1 else None)


def _describe(mode: Mode) -> dict[str, float]:
    units = mode.arrays.units
    probabilities = mode.arrays.law.class_probabilities(mode.arrays.rows(mode.theta))[:, units.first]
    weights = units.weights[units.first]
    loglik = mode.score + mode.parameters
    return {
        "parameters": mode.parameters,
        "loglik": loglik,
        "aic": 2 * (mode.parameters - loglik),
        "bic": mode.bic,
        "smallest_share": np.average(probabilities, axis=1, weights=weights).min(),
        "certainty": np.average(probabilities.max(axis=0), weights=weights),
    }
