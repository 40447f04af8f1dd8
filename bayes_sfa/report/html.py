"""One HTML page that needs no network, no script and no other file."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from importlib.resources import files
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayes_sfa.findings import NOTE, Finding, Ledger
from bayes_sfa.io.export.plain import Value, is_figure, make_grid, with_minus
from bayes_sfa.text import format_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Table:
    """A table. `name` is its short name for export, and `shown` is what the page prints in place of `frame`."""

    name: str
    caption: str
    frame: pd.DataFrame
    note: str = ""
    shown: pd.DataFrame | None = None


@dataclass(frozen=True)
class Figure:
    """A plot, drawn only if the page is written. Its size is in inches."""

    caption: str
    draw: Callable[[Axes], object]
    height: float = 3.2
    image: str = ""
    width: float = 6.8


Block = str | Table | Figure


@dataclass(frozen=True)
class Section:
    """A heading with its paragraphs, tables and figures, and what it adds to the top of the page."""

    title: str
    blocks: Sequence[Block]
    findings: Sequence[tuple[str, str]] = ()
    leads: bool = False  # whether its findings come before the others


@dataclass(frozen=True)
class Answer:
    """The first screen. If it is `withheld`, the verdict and the detail say that there is none, and why."""

    title: str
    verdict: str
    detail: str
    sure: Sequence[str]
    rests: Sequence[str]
    cautions: Sequence[str]
    picture: Figure | None = None
    withheld: bool = False


def drawn(figure: Figure, ledger: Ledger) -> Figure | str:
    """Give a figure its image. A sentence takes the place of one that fails."""
    name = f"the figure “{figure.caption.partition('. ')[0].rstrip('.')}”"
    image = ledger.attempt(name, partial(_image, figure))
    return left_out(name) if image is None else replace(figure, image=image)


def draw_figures(sections: Sequence[Section], ledger: Ledger) -> list[Section]:
    """The same for every figure of some sections."""
    return [
        replace(section, blocks=[drawn(x, ledger) if isinstance(x, Figure) else x for x in section.blocks])
        for section in sections
    ]


def left_out(part: str) -> str:
    """What stands where a part failed."""
    return f"Left out: {part}. A warning above says why."


def render_page(
    answer: Answer,
    subtitle: str,
    sections: Sequence[Section],
    *,
    caveats: Sequence[Finding] = (),
    notes: Sequence[str] = (),
    simulated: bool = False,
) -> str:
    """Return the page: the answer, the caveats, the sections' findings, then the sections. All text is escaped."""
    from jinja2 import Environment, StrictUndefined

    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    environment.filters.update(grid=make_grid, cell=_cell)
    environment.tests.update(table=lambda block: isinstance(block, Table))
    template = environment.from_string((files("bayes_sfa.report") / "templates" / "report.html").read_text("utf-8"))
    findings = [
        finding for section in sorted(sections, key=lambda each: not each.leads) for finding in section.findings
    ]
    told = "\n".join(sentence for _, sentence in findings)
    findings += [("Worth knowing", each.text) for each in caveats if each.severity == NOTE and each.text not in told]
    return template.render(
        answer=answer,
        subtitle=subtitle,
        sections=sections,
        notes=notes,
        simulated=simulated,
        warnings=[finding for finding in caveats if finding.severity != NOTE],
        findings=findings,
    )


def _cell(value: Value, numeric: bool) -> str:
    text = "" if value is None else format_number(value)
    return with_minus(text) if numeric and (not isinstance(value, str) or is_figure(text)) else text


def _image(figure: Figure) -> str:
    """Return a figure as an SVG inside an address. As an image it can run nothing, and its letters need no font."""
    from matplotlib import style
    from matplotlib.figure import Figure as Canvas

    svg = io.BytesIO()
    settings: Any = {"svg.hashsalt": "report", "svg.fonttype": "path", "text.usetex": False, "font.size": 9}
    # The default style, so that a notebook's dark theme or TeX setting stays out of the page.
    with style.context(["default", settings]):
        canvas = Canvas(figsize=(figure.width, figure.height), layout="constrained")
        figure.draw(canvas.subplots())
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables still show such a name
            canvas.savefig(svg, format="svg", dpi=200, metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
