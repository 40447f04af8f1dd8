"""Plots of efficiency scores."""

from __future__ import annotations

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


def plot_intervals(
    scores: pd.DataFrame, ax: Axes | None = None, *, prob: float = PROB, simulated: bool = False
) -> Axes:
    """Rows in order of their `mean` efficiency, with intervals from `lower` to `upper`."""
    ax = style.axes(ax)
    ordered = scores.sort_values("mean", ascending=False)
    ranks = np.arange(1, len(ordered) + 1)
    places = np.linspace(0, len(ranks) - 1, min(len(ranks), _MOST_INTERVALS)).round().astype(int)
    shown = ordered.iloc[places]
    bars = ax.vlines(ranks[places], shown["lower"], shown["upper"], color=style.PALE, linewidth=1)
    (means,) = ax.plot(ranks, ordered["mean"].to_numpy(), "o" if len(ranks) < 60 else "-", color=style.DARK, ms=3)
    interval = f"{100 * prob:g}% interval" + (f" ({len(places)} rows shown)" if len(places) < len(ranks) else "")
    style.legend(ax, [(means, "Mean"), (bars, interval)], loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    ax.set_ylim(0, 1.01)
    ax.locator_params(axis="x", integer=True)
    return style.finish(ax, "Rank by mean efficiency (1 is the most efficient)", "Efficiency", simulated=simulated)


def plot_densities(
    scores: Mapping[str, Mapping[Any, Floats]], ax: Axes | None = None, *, simulated: bool = False
) -> Axes:
    """Densities of ``scores[model][group]``: one colour and marker for each group, one line style for each model."""
    groups = list(dict.fromkeys(group for model in scores.values() for group in model))
    if len(groups) > style.MAX_GROUPS or len(scores) > len(style.LINES):
        raise Error(
            f"A plot of {len(groups)} groups and {len(scores)} models could not be read. "
            f"Draw at most {style.MAX_GROUPS} groups and {len(style.LINES)} models at a time."
        )
    ax = style.axes(ax)
    least = min(values.min() for model in scores.values() for values in model.values())
    grid = np.linspace(max(least - 0.1 * (1 - least) - 0.01, 0), 1, 301)
    entries = []
    for number, (name, model) in enumerate(scores.items()):
        for group, values in model.items():
            place = groups.index(group)
            (line,) = ax.plot(
                grid,
                style.density(values, grid, (0, 1)),
                color=style.COLOURS[place % len(style.COLOURS)],
                linestyle=style.LINES[number if len(scores) > 1 else place % len(style.LINES)],
                marker=style.MARKERS[place % len(style.MARKERS)] if len(scores) > 1 or len(groups) > 4 else "",
                markevery=(0.02 * place, 0.12),
                markersize=4,
            )
            parts = [*(group if isinstance(group, tuple) else [group])] if len(groups) > 1 else []
            entries.append((line, (*parts, name) if len(scores) > 1 else tuple(parts)))
    if len(entries) > 1:
        style.legend(ax, entries, handlelength=3.5)
    ax.set_xlim(grid[0], 1)
    style.stand_on_zero(ax)
    return style.finish(ax, "Efficiency score", "Density", simulated=simulated)
