"""Writes a report as one HTML page that needs no network, no script and no other file."""

import base64
import io
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from importlib.resources import files
from typing import Any

from bayes_sfa.characters import legible
from bayes_sfa.display import Voice, spoken
from bayes_sfa.findings import Finding, Ledger
from bayes_sfa.io.export.plain import Value, is_figure, make_grid, with_minus
from bayes_sfa.report.render.blocks import Answer, Block, Figure, Highlight, Table, left_out
from bayes_sfa.text import format_number


def drawn(figure: Figure, ledger: Ledger) -> Figure | str:
    """Give a figure its image. If it cannot be drawn, that becomes a finding and a sentence takes its place."""
    first_sentence = figure.caption.partition(". ")[0].rstrip(".")
    name = f"the figure “{first_sentence}”"
    image = ledger.attempt(name, partial(_image, figure))
    return left_out(name) if image is None else replace(figure, image=image)


def render_page(
    answer: Answer,
    subtitle: str,
    sections: Sequence[tuple[str, Sequence[Block]]],
    *,
    cautions: Sequence[Finding],
    highlights: Sequence[Highlight],
    notes: Sequence[str],
    simulated: bool,
    voice: Voice,
) -> str:
    """Return the page, with all text escaped.

    It has the answer with the author's `notes`, then the `cautions`, the `highlights`, and each section's title and
    blocks. `voice` writes any code that the text mentions.
    """
    from jinja2 import Environment, StrictUndefined

    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    environment.filters.update(grid=make_grid, cell=_cell, spoken=partial(spoken, voice=voice))
    environment.tests.update(
        table=lambda block: isinstance(block, Table), figure=lambda block: isinstance(block, Figure)
    )
    source = (files("bayes_sfa.report.render") / "report.html").read_text("utf-8")
    page = environment.from_string(source).render(
        answer=answer,
        subtitle=subtitle,
        sections=sections,
        notes=notes,
        simulated=simulated,
        warnings=cautions,
        highlights=highlights,
    )
    return legible(page)


def _cell(value: Value, in_numeric_column: bool) -> str:
    if value is None:
        return ""
    text = format_number(value)
    is_number = not isinstance(value, str) or is_figure(text)
    return with_minus(text) if in_numeric_column and is_number else text


def _image(figure: Figure) -> str:
    """Return a figure as an SVG in a data URL. As an image it can run no script, and its letters need no font."""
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
    image = legible(svg.getvalue().decode())  # each label is also in a comment, where a NUL would blank the picture
    return "data:image/svg+xml;base64," + base64.b64encode(image.encode()).decode()
