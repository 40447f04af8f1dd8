"""The plot of the effect against a violation of the assumption that identifies it."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from bayes_sfa.analysis.breakdown import TREND, EffectCurve
from bayes_sfa.report.plots import style
from bayes_sfa.report.text.labels import Labels
from bayes_sfa.report.text.wording import number_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def instrument_label(curve: EffectCurve, labels: Labels) -> str | None:
    """The readable name of the first instrument, if there is one."""
    instruments = curve.design.instruments
    return labels.parameter(f"gamma[{instruments[0]}]") if instruments else None


def plot_breakdown(curve: EffectCurve, ax: Axes | None, labels: Labels) -> Axes:
    """The effect and its interval at each refit, joined by straight lines, and the point at which it reaches zero."""
    ax = style.axes(ax)
    table = curve.table()
    sizes = table.index.to_numpy()
    band = ax.fill_between(sizes, table["lower"], table["upper"], color=style.PALE, linewidth=0)
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    (refits,) = ax.plot(sizes, table["mean"].to_numpy(), "o-", color=style.DARK, ms=4)
    (own,) = ax.plot([0.0], [curve.probes[0].mean], "s", color=style.DARK, ms=7)
    entries = [(own, "The fit"), (refits, "Refits"), (band, f"{100 * curve.prob:g}% interval")]
    if curve.point and not math.isnan(curve.point):
        mark = ax.axvline(curve.point, color=style.ACCENT, linestyle="--", linewidth=1.4)
        entries.append((mark, f"Breakdown at {number_text(curve.point)}"))
    style.legend_above(ax, entries, columnspacing=1, handlelength=1.5)
    ax.locator_params(axis="x", nbins=6)
    cause = "The joiners' extra growth" if curve.kind == TREND else "Direct effect on the outcome"
    xlabel = style.literal(f"{cause}, {curve.scale(instrument_label(curve, labels))}")
    whose = "" if curve.on == "all" else f" of the {curve.on}"
    return style.finish(
        ax, xlabel, f"Effect on {style.literal(labels.outcome)}{whose}", simulated=curve.design.simulated
    )
