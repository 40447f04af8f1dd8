"""The lines of a printed model that describe its groups, its panel and its weights."""

import pandas as pd

from bayes_sfa.design.recipe import Design
from bayes_sfa.text import listing


def structure_in_words(design: Design) -> str:
    """The groups, the panel and the weights, a line for each that the model has."""
    specification = design.specification
    lines = []
    if design.labels.levels:
        levels = [f"{level.name} ({len(level.labels):,})" for level in design.labels.levels]
        lines.append(f"Groups: {', '.join(levels)}.")
    if design.labels.producers is not None:
        lines.append(_panel_in_words(design))
    elif design.labels.periods is not None:
        lines.append(_periods_in_words(design.labels.periods))
    if specification.weights is not None:
        lines.append(
            f"Weights: {specification.weights} (an effective sample of {design.matrices.units.effective:,.0f})."
        )
    return "\n".join(lines)


def _panel_in_words(design: Design) -> str:
    specification, units = design.specification, design.matrices.units
    producers = f"{len(units):,} producers"
    if units.joined is not None:
        producers += f", of whom {units.joined[units.first].sum():,.0f} join"
    line = f"Panel: {specification.panel} ({producers})."
    if design.labels.periods is not None:
        line += f" {_periods_in_words(design.labels.periods)}"
    if not specification.unit_effect:
        line += " No lasting level besides inefficiency."
    return line


def _periods_in_words(periods: pd.Index) -> str:
    return f"Periods: {periods.name} ({listing(periods.astype(str), 8, write=str)})."
