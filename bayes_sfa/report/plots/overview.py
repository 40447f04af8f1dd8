"""The one picture of a report's first screen. Its numbers are written on it, so that it needs no legend."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from bayes_sfa.numerics.types import Floats
from bayes_sfa.report.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Gauge(NamedTuple):
    """An estimate with its interval, and the span under other assumptions. `change` is whether to mark zero."""

    title: str
    own: pd.Series | None
    others: pd.Series | None
    write: Callable[[float], str]
    change: bool

    @property
    def ends(self) -> tuple[float, float]:
        """The lowest and the highest value that it shows."""
        intervals = [row for row in (self.own, self.others) if row is not None]
        return min(row["lower"] for row in intervals), max(row["upper"] for row in intervals)

    @property
    def scale(self) -> float:
        """The value that is drawn at a distance of 1 from zero."""
        return max(map(abs, self.ends)) or 1.0


def plot_gauges(gauges: Sequence[Gauge], ax: Axes, *, simulated: bool = False) -> Axes:
    """One line for each gauge, on a scale of its own. They share the place of zero."""
    positions = [end / gauge.scale for gauge in gauges for end in gauge.ends]
    low, high = min(0, *positions), max(0, *positions)
    for top, gauge in enumerate(gauges):
        _draw_gauge(gauge, ax, top, high - low)
    if gauges[0].change:
        ax.vlines(0, 0.25, len(gauges) - 0.05, color=style.ACCENT, linewidth=1.2, linestyle="--", zorder=2)
        ax.text(0, len(gauges) - 0.03, "no change", color=style.GREY, ha="center", va="top")
    margin = 0.14 * (high - low)
    ax.set(xlim=(low - margin, high + margin), ylim=(len(gauges) + 0.1, 0))
    ax.set_axis_off()
    return style.finish(ax, "", simulated=simulated)


def _draw_gauge(gauge: Gauge, ax: Axes, top: int, axis_width: float) -> None:
    """Draw a gauge's title, bars and numbers, between the heights `top` and `top` + 1."""
    backing = {"color": "white", "pad": 1}  # so that the line at zero does not cross the text
    level = top + 0.56
    title = style.literal(textwrap.shorten(gauge.title, 44, placeholder="…"))
    ax.text(0, top, title, transform=ax.get_yaxis_transform(), va="top", weight="bold", size="large", bbox=backing)
    for row, colour, width in ((gauge.others, style.PALE, 14), (gauge.own, style.DARK, 5)):
        if row is not None:
            left, right = row["lower"] / gauge.scale, row["upper"] / gauge.scale
            ax.hlines(level, left, right, color=colour, linewidth=width, zorder=1)
    if gauge.own is not None:
        position = gauge.own["mean"] / gauge.scale
        ax.plot(position, level, "o", color=style.DARK, markeredgecolor="white", markersize=12, zorder=5)
        text = gauge.write(gauge.own["mean"])
        ax.text(position, level - 0.14, text, ha="center", size="x-large", color=style.DARK, bbox=backing)

    left, right = (end / gauge.scale for end in gauge.ends)
    lowest, highest = (gauge.write(end).removesuffix(" points") for end in gauge.ends)
    if right - left < 0.4 * axis_width:  # too short a bar for a number under each end
        ax.text((left + right) / 2, level + 0.12, f"{lowest} to {highest}", ha="center", va="top", bbox=backing)
    else:
        ax.text(left, level + 0.12, lowest, ha="left", va="top", bbox=backing)
        ax.text(right, level + 0.12, highest, ha="right", va="top", bbox=backing)


def plot_scores(scores: Floats, weights: Floats, mean: float, ax: Axes, *, simulated: bool = False) -> Axes:
    """A histogram of efficiency in per cent, with its mean."""
    step = 1  # a bar's width in points, which grows with the spread
    if scores.min() < 60:
        step = 5
    elif scores.min() < 85:
        step = 2
    edges = np.arange(step * np.floor(scores.min() / step), 100 + step / 2, step)
    ax.hist(scores, list(edges), weights=100 * weights / weights.sum(), color=style.PALE, edgecolor="white")
    ax.axvline(mean, color=style.DARK, linewidth=2)
    ax.margins(y=0.15)
    where = ax.get_xaxis_transform()
    ax.text(mean, 1, "Average ", transform=where, ha="right", va="top", color=style.DARK, size="large")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter("{x:g}%")
    return style.finish(ax, "Efficiency (100% is the best practice)", "Share of observations", simulated=simulated)
