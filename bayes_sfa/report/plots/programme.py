"""Plots about the treatment: its effects, who takes it, and its dependence on inefficiency."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_sfa.errors import PROB, Error
from bayes_sfa.numerics.types import Floats
from bayes_sfa.report.plots import style
from bayes_sfa.report.text.wording import chance_in_words

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_effects(
    effects: pd.DataFrame,
    ax: Axes | None = None,
    *,
    outcome: str,
    luck: str = "the noise",
    cost: bool = False,
    prob: float = PROB,
    title: str = "",
    simulated: bool = False,
) -> Axes:
    """The effect on the outcome below its parts, from a table of effects with or without groups."""
    names = {"frontier": "Frontier shift", "inefficiency": "+ Through inefficiency"}
    if "noise" in effects.index.get_level_values(-1):
        names["noise"] = f"+ Through {luck}"
    names["output"] = "= Total effect"
    if "total" in effects.index.get_level_values(-1):
        names |= {"output": "= With inputs fixed", "inputs": "+ Through the inputs", "total": "= Total effect"}
    grouped = effects.index.nlevels > 1
    parts = [effects.xs(effect, level=-1) if grouped else effects.loc[[effect]] for effect in names]
    count = len(parts[0])
    if count > style.MAX_GROUPS:
        raise Error(f"A plot of {count} groups could not be read. Draw at most {style.MAX_GROUPS}, or use the table.")
    ax = style.axes(ax, height=0.9 + 0.4 * max(len(names) - 1, 3) + 0.5 * count)
    entries = []
    for place in range(count):
        rows = pd.DataFrame([part.iloc[place] for part in parts])
        heights = np.arange(len(names)) + 0.6 * (place - (count - 1) / 2) / count
        colour = style.colour(place)
        ax.hlines(heights, rows["lower"], rows["upper"], color=colour)
        filled = colour if place < len(style.MARKERS) else "white"
        (points,) = ax.plot(rows["mean"].to_numpy(), heights, style.marker(place), color=colour, markerfacecolor=filled)
        entries.append((points, parts[0].index[place]))
    if grouped:
        style.legend(ax, entries, title, loc="upper left", bbox_to_anchor=(1, 1))
    style.mark_zero(ax, color=style.GREY, linestyle=":")
    ax.axhline(len(names) - 1.5, color=style.PALE, linewidth=0.8)
    ax.set_yticks(range(len(names)), list(names.values()))
    ax.set_ylim(len(names) - 0.5, -0.5)
    worse = "; positive is worse: a higher cost" if cost else ""
    label = f"Effect on {style.literal(outcome)}\n(estimate and {100 * prob:g}% interval{worse})"
    return style.finish(ax, label, simulated=simulated)


def plot_overlap(
    scores: Floats, treated: Floats, weights: Floats, ax: Axes | None = None, *, counted: str, simulated: bool = False
) -> Axes:
    """Histograms of the propensity score, the treated above the axis and the untreated below it."""
    ax = style.axes(ax)
    edges = np.linspace(0, 1, 26)
    entries = []
    arms = (("Treated", treated == 1, 1, style.DARK), ("Untreated", treated == 0, -1, style.PALE))
    for name, arm, direction, colour in arms:
        counts = np.histogram(scores[arm], edges, weights=weights[arm])[0]
        bars = ax.bar(edges[:-1], direction * counts, edges[1], align="edge", color=colour, edgecolor="white")
        entries.append((bars, f"{name} ({arm.sum():,})"))
    style.legend_above(ax, entries)
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    ax.locator_params(axis="y", integer=True)
    ax.yaxis.set_major_formatter(lambda count, _: f"{abs(count):,.0f}")
    ax.set_xlim(0, 1)
    return style.finish(ax, "Estimated probability of treatment", counted, simulated=simulated)


def plot_rho_u(
    draws: Floats,
    zero: float,
    prior_zero: float,
    slab_cdf: Callable[[Floats], Floats],
    ax: Axes | None = None,
    *,
    signed: bool = False,
    simulated: bool = False,
) -> Axes:
    """The prior and the posterior of rho_u, on one scale of probability: any spike at zero, and bars beside it.

    `zero` and `prior_zero` are the probabilities of exactly zero, and `slab_cdf` is the prior away from it.
    """
    ax = style.axes(ax)
    edges = np.linspace(-1, 1, 21) if signed else np.linspace(0, 1, 11)
    away = draws[draws != 0]
    counts = np.histogram(away, edges)[0]
    bars = ax.bar(
        edges[:-1], (1 - zero) * counts / max(len(away), 1), 0.1, align="edge", color=style.PALE, edgecolor="white"
    )
    prior = ax.stairs((1 - prior_zero) * np.diff(slab_cdf(edges)), edges, baseline=None, color=style.ACCENT, ls="--")
    prior.set_linewidth(1.5)
    entries = [(bars, "Posterior, in steps of 0.1"), (prior, "Prior, in steps of 0.1")]
    if prior_zero > 0:
        ax.vlines(0, 0, zero, color=style.DARK, linewidth=2.5)
        (spike,) = ax.plot(0, zero, "o", color=style.DARK, markersize=7, clip_on=False)
        (mark,) = ax.plot(0, prior_zero, "D", color=style.ACCENT, markerfacecolor="none", markersize=9, mew=1.5)
        after, before = map(chance_in_words, (zero, prior_zero))
        entries = [(spike, f"Posterior, exactly 0: {after}"), (mark, f"Prior, exactly 0: {before}"), *entries]
    ax.set_xlim(edges[0] - 0.04, 1)
    style.stand_on_zero(ax, headroom=0.2)
    style.legend(ax, entries)
    label = r"$\rho_U$, the dependence of inefficiency on selection"
    if signed:
        label += " (negative: the efficient join)"
    return style.finish(ax, label, "Probability", simulated=simulated)
