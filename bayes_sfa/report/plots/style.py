"""What the plots share. Nothing here changes Matplotlib's global settings."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_sfa.characters import legible
from bayes_sfa.errors import Error
from bayes_sfa.numerics.types import Floats
from bayes_sfa.text import plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Far apart in lightness, and safe for colour-blind readers. Series also differ in line or marker.
DARK = "#16324f"
ACCENT = "#d9822b"
PALE = "#b9cbdc"
GREY = "#707070"
COLOURS = (DARK, ACCENT, "#3f8f7a", GREY, "#a8477d")
LINES = ("-", "--", "-.", ":")
MARKERS = ("o", "s", "^", "D", "v")
MAX_GROUPS = 10
#: A density of more values than this is drawn from as many of their quantiles.
_MOST_KERNELS = 2000


def colour(place: int) -> str:
    """The colour of a series, counting from 0."""
    return COLOURS[place % len(COLOURS)]


def line(place: int) -> str:
    """Its style of line."""
    return LINES[place % len(LINES)]


def marker(place: int) -> str:
    """Its marker."""
    return MARKERS[place % len(MARKERS)]


def axes(ax: Axes | None, height: float = 3.8) -> Axes:
    """Return the user's axes, or new ones as wide as a page's text."""
    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(figsize=(6.5, height), layout="constrained")[1]
    if not hasattr(ax, "plot"):
        raise Error(f"ax= must be one Matplotlib Axes, not a {type(ax).__name__}. Pick one, as in axes[0].")
    return ax


def literal(text: object) -> str:
    r"""A user's text as Matplotlib will print it unchanged. A whole number, such as a year, gets no decimals.

    >>> print(literal("cost in $ per $1000"))
    cost in \$ per \$1000
    """
    parts = text if isinstance(text, tuple) else (text,)
    return legible(", ".join(str(plain(part)) for part in parts)).replace("$", r"\$")


def finish(ax: Axes, xlabel: str, ylabel: str = "", *, simulated: bool = False) -> Axes:
    """Label the axes, and say so if the data are simulated."""
    ax.set(xlabel=_wrapped(xlabel, 80), ylabel=_wrapped(ylabel, 34))
    ax.spines[["top", "right"]].set_visible(False)
    if simulated:
        ax.set_title("Simulated data", loc="right", fontsize="small", fontstyle="italic", color=GREY)
    return ax


def _wrapped(label: str, width: int) -> str:
    """A survey's variable label may be longer than an axis. Mathematics must stay on one line."""
    if re.search(r"(?<!\\)\$", label):
        return label
    return "\n".join(textwrap.fill(part, width, break_long_words=False) for part in label.split("\n"))


def stand_on_zero(ax: Axes, headroom: float = 0.05) -> None:
    """Start the vertical axis at zero. A fixed limit would do that too, but clip whatever shares the axis later."""
    for curve in ax.lines:
        curve.sticky_edges.y[:] = [0]
    ax.update_datalim([(0, 0)], updatex=False)
    ax.margins(y=headroom)


def mark_zero(ax: Axes, **look: Any) -> None:
    """Draw a vertical line at zero. Matplotlib leaves no margin for such a line, so it could hide behind the axis."""
    ax.axvline(0, linewidth=0.8, **look)
    ax.update_datalim([(0, 0)], updatey=False)
    ax.autoscale_view(scaley=False)


def legend_above(ax: Axes, entries: Sequence[tuple[Any, object]], **options: Any) -> None:
    """Add a legend in one row above the axes, where it covers nothing."""
    legend(ax, entries, loc="lower left", bbox_to_anchor=(0, 1), ncols=len(entries), **options)


def legend(ax: Axes, entries: Sequence[tuple[Any, object]], title: str = "", **options: Any) -> None:
    """Add a legend of (artist, label) pairs."""
    handles = [artist for artist, _ in entries]
    labels = [literal(label) for _, label in entries]
    if title:
        options |= {"title": literal(textwrap.fill(title, 28)), "title_fontsize": "small"}
    # Matplotlib leaves out a label that starts with an underscore, so the labels are filled in afterwards.
    drawn = ax.legend(handles, [" "] * len(labels), **{"frameon": False, "fontsize": "small", **options})
    for text, label in zip(drawn.get_texts(), labels, strict=True):
        text.set_text(label)


def density(values: Floats, grid: Floats, bounds: tuple[float, ...] = (), weights: Floats | None = None) -> Floats:
    """A Gaussian kernel density with Silverman's bandwidth, reflected at `bounds` so that no mass leaks out.

    >>> grid = np.linspace(0, 1, 101)
    >>> round(float(np.trapezoid(density(np.array([0.02, 0.5, 0.99]), grid, (0, 1)), grid)), 3)
    1.0
    """
    size = float(len(values))
    levels = (np.arange(_MOST_KERNELS) + 0.5) / _MOST_KERNELS
    if weights is not None and np.ptp(weights) > 0:  # evenly spaced quantiles stand for the population
        size = weights.sum() ** 2 / (weights**2).sum()
        values = np.quantile(values, levels, weights=weights, method="inverted_cdf")
    interquartile_range = np.ptp(np.quantile(values, [0.25, 0.75]))
    spread = min(values.std(), interquartile_range / 1.34) or values.std()
    bandwidth = max(0.9 * spread * size**-0.2, grid[1] - grid[0])
    if len(values) > len(levels):
        values = np.quantile(values, levels)
    centres = np.concatenate([values, *(2 * bound - values for bound in bounds)])
    kernels = np.exp(-0.5 * ((grid[:, None] - centres) / bandwidth) ** 2)
    return kernels.sum(axis=1) / (len(values) * bandwidth * np.sqrt(2 * np.pi))
