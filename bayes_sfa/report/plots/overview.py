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


def plot_gauges(gauges: Sequence[Gauge], ax: Axes, *, simulated: bool = False) -> Axes:
    """One line for each gauge, on a scale of its own. They share the place of zero."""
    ends = [[row[end] for row in (x.own, x.others) if row is not None for end in ("lower", "upper")] for x in gauges]
    units = [np.abs(each).max() or 1.0 for each in ends]
    places = [end / unit for each, unit in zip(ends, units, strict=True) for end in each]
    low, high = min(0, *places), max(0, *places)
    clear = {"color": "white", "pad": 1}
    for top, (gauge, unit, values) in enumerate(zip(gauges, units, ends, strict=True)):
        title, level = style.literal(textwrap.shorten(gauge.title, 44, placeholder="…")), top + 0.56
        ax.text(0, top, title, transform=ax.get_yaxis_transform(), va="top", weight="bold", size="large", bbox=clear)
        for row, colour, width in ((gauge.others, style.PALE, 14), (gauge.own, style.DARK, 5)):
            if row is not None:
                ax.hlines(level, row["lower"] / unit, row["upper"] / unit, color=colour, linewidth=width, zorder=1)
        if gauge.own is not None:
            at, text = gauge.own["mean"] / unit, gauge.write(gauge.own["mean"])
            ax.plot(at, level, "o", color=style.DARK, markeredgecolor="white", markersize=12, zorder=5)
            ax.text(at, level - 0.14, text, ha="center", size="x-large", color=style.DARK, bbox=clear)
        first, last = min(values) / unit, max(values) / unit
        texts = [gauge.write(value).removesuffix(" points") for value in (min(values), max(values))]
        numbers = list(zip((first, last), texts, ("left", "right"), strict=True))
        if last - first < 0.4 * (high - low):  # too short a bar for a number under each end
            numbers = [((first + last) / 2, " to ".join(texts), "center")]
        for at, text, align in numbers:
            ax.text(at, level + 0.12, text, ha=align, va="top", bbox=clear)
    if gauges[0].change:
        ax.vlines(0, 0.25, len(gauges) - 0.05, color=style.ACCENT, linewidth=1.2, linestyle="--", zorder=2)
        ax.text(0, len(gauges) - 0.03, "no change", color=style.GREY, ha="center", va="top")
    margin = 0.14 * (high - low)
    ax.set(xlim=(low - margin, high + margin), ylim=(len(gauges) + 0.1, 0))
    ax.set_axis_off()
    return style.finish(ax, "", simulated=simulated)


def plot_scores(scores: Floats, weights: Floats, mean: float, ax: Axes, *, simulated: bool = False) -> Axes:
    """A histogram of efficiency in per cent, with its mean."""
    step = 5 if scores.min() < 60 else 2 if scores.min() < 85 else 1
    edges = np.arange(step * np.floor(scores.min() / step), 100 + step / 2, step)
    ax.hist(scores, list(edges), weights=100 * weights / weights.sum(), color=style.PALE, edgecolor="white")
    ax.axvline(mean, color=style.DARK, linewidth=2)
    ax.margins(y=0.15)
    where = ax.get_xaxis_transform()
    ax.text(mean, 1, "Average ", transform=where, ha="right", va="top", color=style.DARK, size="large")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter("{x:g}%")
    return style.finish(ax, "Efficiency (100% is the best practice)", "Share of observations", simulated=simulated)
