"""The Love plot of the covariates' standardised differences."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_sfa.linear.sample.balance import BALANCED
from bayes_sfa.report.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Of more covariates than this, those that differ most are drawn.
_MOST_TERMS = 30


def height_of(table: pd.DataFrame) -> float:
    """The plot's height, in inches."""
    return 1.3 + 0.27 * min(len(table), _MOST_TERMS)


def plot_balance(table: pd.DataFrame, ax: Axes | None, *, simulated: bool) -> Axes:
    """Each covariate of a `balance_table`, before and after any matching, with the largest difference at the top."""
    ax = style.axes(ax, height_of(table))
    sizes = table.filter(like="difference").abs()
    drawn = np.argsort(-sizes.max(axis=1).to_numpy(), kind="stable")[:_MOST_TERMS]
    rows = table.iloc[drawn].sort_values("difference", key=abs, ascending=False, kind="stable")
    places, before = -np.arange(len(rows)), rows["difference"].to_numpy()

    ax.axvline(0, color=style.GREY, linewidth=0.8)
    for limit in (-BALANCED, BALANCED):
        ax.axvline(limit, color=style.GREY, linewidth=1, linestyle=":")
    if "difference_matched" in rows:
        after = rows["difference_matched"].to_numpy()
        ax.hlines(places, before, after, color=style.PALE, linewidth=1.2)
        (hollow,) = ax.plot(before, places, "s", color=style.ACCENT, markerfacecolor="white", ms=5)
        (solid,) = ax.plot(after, places, "o", color=style.DARK, ms=5)
        entries = [(hollow, "Before matching"), (solid, "After")]
        style.legend_above(ax, entries, handletextpad=0, columnspacing=0.5)
    else:
        ax.hlines(places, 0, before, color=style.PALE, linewidth=1.2)
        ax.plot(before, places, "o", color=style.DARK, ms=5)
    ax.set_yticks(places, [style.literal(textwrap.fill(term, 45)) for term in rows.index], fontsize="small")
    ax.set_ylim(places[-1] - 0.6, 0.6)
    xlabel = f"Standardised difference (dotted at ±{BALANCED})"
    if len(rows) < len(table):
        xlabel += f"\n(the {len(rows)} largest of {len(table)})"
    return style.finish(ax, xlabel, simulated=simulated)
