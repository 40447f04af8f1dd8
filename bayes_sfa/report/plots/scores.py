"""Plots of efficiency scores, and of the groups' intercepts."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_sfa.errors import PROB, Error
from bayes_sfa.numerics.types import Floats
from bayes_sfa.report.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_INTERVALS = 150  # more than these run together in print
_TICK_LETTERS = 72  # the characters that fit along an axis


def plot_intervals(
    scores: pd.DataFrame, ax: Axes | None = None, *, prob: float = PROB, simulated: bool = False
) -> Axes:
    """Rows in order of their `mean` efficiency, with intervals from `lower` to `upper`."""
    ax = _ranked(scores, ax, prob, "rows")
    ax.set_ylim(0, 1.01)
    return style.finish(ax, "Rank by mean efficiency (1 is the most efficient)", "Efficiency", simulated=simulated)


def plot_intercepts(groups: pd.DataFrame, ax: Axes | None = None, *, outcome: str, simulated: bool = False) -> Axes:
    """The same for the groups' intercepts in the frontier."""
    ax = _ranked(groups, ax, PROB, "groups")
    ax.axhline(0, color=style.GREY, linewidth=0.8, linestyle=":")
    labels = f"Rank of {groups.index.name} (1 is the highest)", f"Intercept, in {outcome}"
    return style.finish(ax, *map(style.literal, labels), simulated=simulated)


def _ranked(scores: pd.DataFrame, ax: Axes | None, prob: float, things: str) -> Axes:
    """Every mean in order of rank, and evenly spaced ones' intervals. `things` is what the rows are."""
    ax = style.axes(ax)
    ordered = scores.sort_values("mean", ascending=False)
    ranks = np.arange(1, len(ordered) + 1)
    places = np.linspace(0, len(ranks) - 1, min(len(ranks), _MOST_INTERVALS)).round().astype(int)
    shown = ordered.iloc[places]
    bars = ax.vlines(ranks[places], shown["lower"], shown["upper"], color=style.PALE, linewidth=1)
    (means,) = ax.plot(ranks, ordered["mean"].to_numpy(), "o" if len(ranks) < 60 else "-", color=style.DARK, ms=3)
    interval = f"{100 * prob:g}% interval"
    if len(places) < len(ranks):
        interval += f" ({len(places)} {things} shown)"
    style.legend_above(ax, [(means, "Mean"), (bars, interval)])
    ax.locator_params(axis="x", integer=True)
    return ax


def plot_over_time(
    means: pd.DataFrame, periods: pd.Index, start: int, ax: Axes | None, *, prob: float, simulated: bool = False
) -> Axes:
    """A line through the periods for each group in `means`. The programme began in ``periods[start]``."""
    ax = style.axes(ax)
    entries = []
    groups = means.index.unique(0)
    for place, group in enumerate(groups):
        table = means.loc[group]
        colour = style.colour(place)
        offset = 0.06 * (place - (len(groups) - 1) / 2)  # so that the groups' intervals do not overlap
        positions = periods.get_indexer(table.index) + offset
        ax.vlines(positions, table["lower"], table["upper"], color=colour, linewidth=1)
        marks = style.marker(place) + style.line(place)
        (line,) = ax.plot(positions, table["mean"].to_numpy(), marks, color=colour, ms=4)
        entries.append((line, group.capitalize()))
    if start > 0:
        entries.append((ax.axvline(start - 0.5, color=style.GREY, linewidth=1, linestyle=":"), "Programme starts"))
    if len(entries) > 1:
        style.legend_above(ax, entries, handlelength=3)
    names = [style.literal(name) for name in _period_names(periods)]
    letters = len(names) * (max(map(len, names)) + 2)
    step = math.ceil(letters / _TICK_LETTERS)
    ax.set_xticks(range(0, len(names), step), names[::step])
    ax.set_xlim(-0.4, len(names) - 0.6)
    label = f"Efficiency\n(mean and {100 * prob:g}% interval)"
    return style.finish(ax, style.literal(periods.name), label, simulated=simulated)


def _period_names(periods: pd.Index) -> list[str]:
    """The periods as text: 85 beside 85.5, and dates without a needless time of day."""
    if periods.dtype.kind == "f":  # NumPy writes Stata's four-byte 2019.1 as that, and pandas as 2019.0999755859375
        return [str(number).removesuffix(".0") for number in periods.to_numpy()]
    return list(periods.astype(str))


def plot_densities(
    scores: Mapping[str, Mapping[Any, tuple[Floats, Floats]]],
    ax: Axes | None = None,
    *,
    title: str = "",
    simulated: bool = False,
) -> Axes:
    """Densities of (values, weights) in ``scores[model][group]``: a colour for each group, a line for each model."""
    groups = list(dict.fromkeys(group for model in scores.values() for group in model))
    if len(groups) > style.MAX_GROUPS or len(scores) > len(style.LINES):
        raise Error(
            f"A plot of {len(groups)} groups and {len(scores)} models could not be read. "
            f"Draw at most {style.MAX_GROUPS} groups and {len(style.LINES)} models at a time."
        )
    ax = style.axes(ax)
    least = min(values.min() for model in scores.values() for values, _ in model.values())
    grid = np.linspace(max(least - 0.1 * (1 - least) - 0.01, 0), 1, 301)
    several_models = len(scores) > 1
    needs_markers = several_models or len(groups) > len(style.LINES)
    entries = []
    for number, (name, model) in enumerate(scores.items()):
        for group, (values, weights) in model.items():
            place = groups.index(group)
            (line,) = ax.plot(
                grid,
                style.density(values, grid, (0, 1), weights),
                color=style.colour(place),
                linestyle=style.line(number if several_models else place),
                marker=style.marker(place) if needs_markers else "",
                markevery=(0.02 * place, 0.12),
                markersize=4,
            )
            label: tuple[Any, ...] = ()
            if len(groups) > 1:
                label = group if isinstance(group, tuple) else (group,)
            if several_models:
                label = (*label, name)
            entries.append((line, label))
    if len(entries) > 1:
        style.legend(ax, entries, title, handlelength=3.5)
    ax.set_xlim(grid[0], 1)
    style.stand_on_zero(ax)
    return style.finish(ax, "Efficiency score", "Density", simulated=simulated)
