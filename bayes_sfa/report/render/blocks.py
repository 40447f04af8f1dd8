"""What a report's page is made of: paragraphs, tables and figures, in sections, below a first screen."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from bayes_sfa.findings import Finding
from bayes_sfa.messages import Text

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Table:
    """A table of the report.

    Attributes
    ----------
    name
        Its short name, as a sheet of a workbook.
    frame
        The full numbers, which are exported.
    shown
        What the page prints, if that is not `frame`.
    is_ranking
        Whether `shown` has only the two ends of a long `frame`. Word then gets those too.
    has_coefficients
        Whether it needs the notes on centring and reference categories.
    sheet_order
        Above 0 for a table that is often absent. It is exported later, so that the others keep their places.
    """

    name: str
    caption: str
    frame: pd.DataFrame
    note: Text = ""
    shown: pd.DataFrame | None = None
    is_ranking: bool = False
    has_coefficients: bool = False
    sheet_order: int = 0


@dataclass(frozen=True)
class Figure:
    """A plot, which is drawn into `image` only if the page is written. Its size is in inches."""

    caption: str
    draw: Callable[[Axes], object]
    height: float = 3.2
    image: str = ""
    width: float = 6.8


Block = Text | Table | Figure


class Highlight(NamedTuple):
    """A result in a sentence or two, for the list at the top of the page."""

    topic: str
    text: Text


@dataclass(frozen=True)
class Content:
    """What one section puts on the page.

    Attributes
    ----------
    blocks
        What stands under its heading.
    highlights
        What it adds to the list at the top.
    findings_told
        The notes that its highlights already give, and which the page need not repeat.
    """

    blocks: Sequence[Block]
    highlights: Sequence[Highlight] = ()
    findings_told: Sequence[Finding] = ()


@dataclass(frozen=True)
class Answer:
    """The first screen. If it is `withheld`, the verdict and the detail say that there is no answer, and why."""

    title: str
    verdict: str
    detail: str
    sure: Sequence[str] = ()
    rests: Sequence[str] = ()
    cautions: Sequence[str] = ()
    picture: Figure | None = None
    withheld: bool = False


def left_out(part: str) -> str:
    """What stands in the place of a part that failed."""
    return f"Left out: {part}. A warning above says why."
