"""How the scores are spread: their mean, standard deviation and quantiles, and the share in each band of efficiency."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from bayes_sfa.analysis.efficiency.metafrontier import QUANTITIES, gap_table
from bayes_sfa.analysis.groups import By, Groups, find_groups, treatment_groups
from bayes_sfa.display import noted, notes_of
from bayes_sfa.errors import PROB, Error, check_choice
from bayes_sfa.inference.fit import Fit
from bayes_sfa.linear.sample.differences import moments
from bayes_sfa.messages import Option
from bayes_sfa.numerics.types import Floats
from bayes_sfa.text import plain

CUTS = (0.5, 0.6, 0.7, 0.8, 0.9)

_QUANTILES = {"minimum": 0.0, "lower quartile": 0.25, "median": 0.5, "upper quartile": 0.75, "maximum": 1.0}
_SUBJECTS = {
    "efficiency": "efficiency scores, E[exp(−U)] given the data",
    "technology_gap_ratio": "technology gap ratios",
    "meta_efficiency": "scores of efficiency against the metafrontier",
}


def distribution_table(
    fit: Fit, by: By, cuts: Sequence[float], *, of: str, per: str, given: str, part: str, label: Callable[[Any], str]
) -> pd.DataFrame:
    """A row for each statistic and band, and a column for all the rows and for each group. `label` names a column."""
    check_choice("of", of, QUANTITIES)
    check_choice("per", per, ("row", "producer"))
    edges = _checked_cuts(cuts)
    design, units = fit.design, fit.model.arrays.units
    if per == "producer" and units.producers is None:
        raise Error(Option("per", per), " needs the column that names the producers, in ", Option("panel"), ".")
    scores, notes = _scores(fit, of, given, part)
    scored = ~np.isnan(scores)

    members = {"all": find_groups(fit.model, among=scored).codes == 0}
    if isinstance(by, str) and by == "class" and by not in design.data and len(fit.layout.frontiers) > 1:
        probabilities = fit.stack(lambda block: fit.centre(block.class_probabilities(given).swapaxes(0, 1)))
        by = pd.Series(probabilities.argmax(axis=0) + 1, design.index, name=by)
        notes.append(f"Each {design.unit_name} is put in its likeliest class.")
    if by is not None or design.compares_arms:
        groups = treatment_groups(fit.model, by, among=scored)
        members |= {name: groups.codes == code for code, name in enumerate(_headings(groups, label))}

    columns = {}
    for name, rows in members.items():
        values, weights = scores[rows], units.weights[rows]
        if per == "producer":
            means = pd.DataFrame({"score": values, "weight": weights}).groupby(units.codes[rows]).mean()
            values, weights = means.to_numpy().T
        columns[name] = {f"{per}s": len(values), **_spread(values, weights), **_bands(values, weights, edges)}
    table = pd.DataFrame(columns).rename_axis(index="statistic")
    return noted(table, [_description(fit, of, per, part), *notes])


def _scores(fit: Fit, of: str, given: str, part: str) -> tuple[Floats, list[str]]:
    """Each row's score, which is NaN if it has none, and the notes that go with them."""
    if of == "efficiency":
        fit = fit.of_part(part)
        return fit.stack(lambda block: fit.centre(block.expected_efficiency(given))[None])[0], []
    for argument, value, default in (("given", given, "treatment"), ("part", part, "overall")):
        if value != default:
            raise Error(Option(argument, value), " does not go with ", Option("of", of), ". Leave it out.")
    gaps = gap_table(fit, PROB)
    return gaps[of].to_numpy(), list(notes_of(gaps))


def _checked_cuts(cuts: Any) -> Floats:
    """The cut-offs in order. An end of the scale adds no band."""
    try:
        edges = np.unique(np.array(cuts, dtype=float, ndmin=1))
    except (TypeError, ValueError):
        edges = np.array([np.nan])
    if not ((edges >= 0) & (edges <= 1)).all():
        raise Error(
            Option("cuts", cuts), " must be efficiencies between 0 and 1, as in ", Option("cuts", [0.5, 0.75]), "."
        )
    return edges[(edges > 0) & (edges < 1)]


def _headings(groups: Groups, label: Callable[[Any], str]) -> list[str]:
    """Each group as text, such as "District: North". The arms need no name before them."""

    def part(name: Any, value: Any) -> str:
        if name == "group" and value in ("untreated", "treated"):
            return str(value)
        return f"{label(name)}: {plain(value)}"

    keys = groups.labels if groups.labels.nlevels > 1 else [(value,) for value in groups.labels]
    headings = [", ".join(map(part, groups.labels.names, values)) for values in keys]
    if len(set(headings)) < len(headings):
        raise Error("Two groups of ", Option("by"), " have the same name once it is written as text. Recode one.")
    return headings


def _spread(values: Floats, weights: Floats) -> dict[str, float]:
    """With equal weights, the standard deviation and the quantiles are those of pandas and R."""
    mean, sd = moments(values, weights)
    levels = list(_QUANTILES.values())
    if np.allclose(weights, weights[0]):
        quantiles = np.quantile(values, levels)
    else:
        quantiles = np.quantile(values, levels, weights=weights, method="inverted_cdf")
    return {"mean": mean, "standard deviation": sd, **dict(zip(_QUANTILES, quantiles, strict=True))}


def _bands(values: Floats, weights: Floats, edges: Floats) -> dict[str, float]:
    if not len(edges):
        return {}
    texts = [f"{edge:.10g}" for edge in edges]
    names = [f"below {texts[0]}", *(f"{low} to {high}" for low, high in pairwise(texts)), f"{texts[-1]} or more"]
    shares = np.bincount(np.digitize(values, edges), weights, len(names)) / weights.sum()
    return {f"share {name}": share for name, share in zip(names, shares, strict=True)}


def _description(fit: Fit, of: str, per: str, part: str) -> str:
    whose = "the rows'" if per == "row" else "the producers' mean"
    subject = _SUBJECTS[of] if part == "overall" else f"{part} {_SUBJECTS[of]}"
    text = f"The spread of {whose} {subject}. A band includes its lower end."
    if fit.design.specification.weights is not None:
        text += " All but the counts are weighted."
    if of != "technology_gap_ratio":
        text += " Scores are pulled towards their mean, so the true efficiencies are more widely spread."
    return text
