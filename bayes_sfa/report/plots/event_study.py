"""The plot of an event study."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from bayes_sfa.checks.data.staggering import has_exposure
from bayes_sfa.design.recipe import Design
from bayes_sfa.errors import PROB
from bayes_sfa.report.plots import style
from bayes_sfa.report.plots.figures import QUANTITY_NAMES
from bayes_sfa.report.text.labels import Labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_event_study(
    design: Design, table: pd.DataFrame, ax: Axes | None, *, labels: Labels, of: str = "output", prob: float = PROB
) -> Axes:
    """The leads and the effects of an `event_table` with their intervals, on either side of the moment of joining."""
    ax = style.axes(ax)
    effects = "Effect, from the model" if has_exposure(design) else "Effect, by linear imputation"
    series = (
        (table[table.index < 0], "Lead, by least squares", style.ACCENT, "s"),
        (table[table.index >= 0], effects, style.DARK, "o"),
    )
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    ax.axvline(-0.5, color=style.GREY, linewidth=1, linestyle=":")
    entries = []
    for rows, name, colour, marker in series:
        if len(rows):
            ax.vlines(rows.index, rows["lower"], rows["upper"], color=colour, linewidth=1.2)
            (points,) = ax.plot(rows.index.to_numpy(), rows["mean"].to_numpy(), marker, color=colour, ms=5)
            entries.append((points, name))
    style.legend_above(ax, entries)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    quantity = f"Effect on {style.literal(labels.outcome)}" if of == "output" else QUANTITY_NAMES.get(of, of)
    ylabel = f"{quantity}\n(mean and {100 * prob:g}% interval)"
    return style.finish(ax, "Periods since joining", ylabel, simulated=design.simulated)
