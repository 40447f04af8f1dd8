"""Plots that check a model: against replicated data, other priors and other models."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_sfa.analysis.priors.scenarios import REFIT_METHODS
from bayes_sfa.numerics.types import Floats
from bayes_sfa.report.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The title of the one panel of `plot_models` that has no line at zero.
MEAN_EFFICIENCY = "Mean efficiency"
_NAME_WIDTH = 28  # the characters in a line of a model's name
PANELS_IN_A_ROW = 3


def plot_predictive(
    observed: Floats, replicated: Floats, ax: Axes | None = None, *, label: str, source: str, simulated: bool = False
) -> Axes:
    """The density of the observed values over that of each row of `replicated`."""
    ax = style.axes(ax)
    # A few of a prior's replications lie very far out, and must not squeeze the rest into a line.
    low = min(observed.min(), np.quantile(np.quantile(replicated, 0.01, axis=1), 0.2))
    high = max(observed.max(), np.quantile(np.quantile(replicated, 0.99, axis=1), 0.8))
    grid = np.linspace(low - 0.05 * (high - low), high + 0.05 * (high - low), 300)
    curves = np.array([style.density(values, grid) for values in replicated])
    lines = ax.plot(grid, curves.T, color=style.PALE, linewidth=0.7)
    (data,) = ax.plot(grid, style.density(observed, grid), color=style.DARK, linewidth=2)
    style.legend_above(ax, [(data, "Observed"), (lines[0], f"{len(replicated)} replications from the {source}")])
    ax.set_xlim(grid[0], grid[-1])
    style.stand_on_zero(ax)
    return style.finish(ax, style.literal(label), "Density", simulated=simulated)


def plot_sensitivity(frame: pd.DataFrame, ax: Axes | None = None, *, simulated: bool = False) -> Axes:
    """A grid of how far each `scenario` moves each `quantity`: its `shift`, in baseline posterior sds.

    Cells darken with the size of the shift, and those that `matters` marks are in bold.
    """
    from matplotlib.colors import LinearSegmentedColormap

    scenarios = frame["scenario"].unique()
    quantities = frame["quantity"].unique()

    def grid_of(name: str) -> Floats:
        return frame.pivot(index="scenario", columns="quantity", values=name).loc[scenarios, quantities].to_numpy(float)

    shifts = grid_of("shift")
    bold = grid_of("matters")
    refitted = set(frame.loc[frame["method"].isin(REFIT_METHODS), "scenario"])
    ax = style.axes(ax, height=1.9 + 0.27 * len(scenarios))
    shades = LinearSegmentedColormap.from_list("shift", ["#f7f9fb", style.DARK])
    ax.pcolormesh(np.abs(shifts), cmap=shades, vmin=0, vmax=1, edgecolors="white", linewidth=1)
    for (row, column), shift in np.ndenumerate(shifts):
        ax.text(
            column + 0.5,
            row + 0.5,
            _shift_as_text(shift),
            color="white" if abs(shift) > 0.55 else "black",
            fontweight="bold" if bold[row, column] == 1 else "normal",
            fontsize="x-small",
            ha="center",
            va="center",
        )
    rows = [style.literal(name) + (" (refitted)" if name in refitted else "") for name in scenarios]
    ax.set_yticks(np.arange(len(rows)) + 0.5, rows, fontsize="small")
    columns = [style.literal(name) for name in quantities]
    ax.set_xticks(
        np.arange(len(columns)) + 0.5, columns, fontsize="small", rotation=35, ha="right", rotation_mode="anchor"
    )
    ax.set_ylim(len(rows), 0)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    label = "Shift of the mean, in posterior standard deviations"
    if (bold == 1).any():
        label += "\n(in bold where the prior matters)"
    return style.finish(ax, label, simulated=simulated)


def _shift_as_text(shift: float) -> str:
    if np.isnan(shift):
        return ""
    return "0" if abs(shift) < 0.005 else f"{shift:+.2f}".replace("-", "−")


def plot_zero_curve(frame: pd.DataFrame, ax: Axes | None = None, *, simulated: bool = False) -> Axes:
    """The posterior probability that rho_u is zero against its prior probability, the index; a line for each column."""
    ax = style.axes(ax)
    entries = []
    for place, slab in enumerate(frame.columns):
        (line,) = ax.plot(
            frame.index.to_numpy(), frame[slab].to_numpy(), color=style.colour(place), linestyle=style.line(place)
        )
        entries.append((line, slab))
    (diagonal,) = ax.plot([0, 1], [0, 1], color=style.PALE, linewidth=1, zorder=1)
    entries.append((diagonal, "If the data said nothing"))
    style.legend(ax, entries, "Prior away from zero", handlelength=3)
    ax.set(xlim=(0, 1), ylim=(0, 1))
    labels = (rf"{stage} probability that $\rho_U = 0$" for stage in ("Prior", "Posterior"))
    return style.finish(ax, *labels, simulated=simulated)


def plot_models(
    panels: Mapping[str, pd.DataFrame], kept: pd.Series, ax: Axes | None, *, height: float, simulated: bool = False
) -> Axes:
    """Small panels inside `ax`, each with every model's `mean` and its interval from `lower` to `upper`.

    All but the last, which has the models' scores, get a band over the intervals of those that are `kept`.
    """
    ax = style.axes(ax, height)
    ax.set_axis_off()
    columns = min(len(panels), PANELS_IN_A_ROW)
    rows = math.ceil(len(panels) / columns)
    heights = np.arange(len(kept))
    names = [textwrap.fill(name, _NAME_WIDTH) for name in kept.index]
    for place, (title, table) in enumerate(panels.items()):
        row, column = divmod(place, columns)
        panel = ax.inset_axes((column / columns, 1 - (row + 0.86) / rows, 0.9 / columns, 0.72 / rows))
        panel.margins(x=0.08)
        if place < len(panels) - 1:
            band = panel.axvspan(table["lower"][kept].min(), table["upper"][kept].max(), color=style.PALE, lw=0)
        entries = []
        for chosen, name, colour, fill in ((kept, "Kept", style.DARK, None), (~kept, "Rejected", style.GREY, "white")):
            models = table[chosen]
            line = ":" if fill else "-"
            panel.hlines(heights[chosen], models["lower"], models["upper"], color=colour, linewidth=1, linestyle=line)
            (dots,) = panel.plot(models["mean"].to_numpy(), heights[chosen], "o", color=colour, mfc=fill, ms=4)
            if chosen.any():
                entries.append((dots, name))
        if title != MEAN_EFFICIENCY:
            style.mark_zero(panel, color=style.ACCENT)
        panel.set_yticks(heights, names if column == 0 else [""] * len(kept), linespacing=1.0)
        panel.set_ylim(len(kept) - 0.5, -0.5)
        panel.set_title(title, fontsize="small", loc="left")
        panel.locator_params(axis="x", nbins=4, steps=[1, 2, 4, 5, 10], min_n_ticks=2)
        panel.tick_params(labelsize="small")
        style.finish(panel, "")
    style.legend(
        ax, [*entries, (band, "Range of the kept models")], loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3
    )
    return style.finish(ax, "", simulated=simulated)
