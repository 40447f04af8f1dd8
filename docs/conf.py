"""How Sphinx builds the manual's site. Neither building it nor reading it needs a network."""

from docutils import nodes
from docutils.utils.math import MathError
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.application import Sphinx
from sphinx.util.logging import getLogger
from sphinx.writers.html5 import HTML5Translator

import bayes_sfa

project = html_title = "bayes_sfa"
release = bayes_sfa.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
# Docstrings quote Python's strings, which must keep their straight quotation marks. Only dashes are converted.
smartquotes_action = "D"

html_theme = "furo"
html_math_renderer = "mathml"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_show_copyright = html_copy_source = False

default_role = "literal"
autodoc_member_order = "groupwise"
autodoc_typehints = "none"
add_module_names = False
toc_object_entries_show_parents = "hide"
napoleon_use_ivar = True
napoleon_use_param = napoleon_use_rtype = False

_BUILT_BY_USERS = (bayes_sfa.Frontier, bayes_sfa.Prior, bayes_sfa.EndogenousFrontier)


def _write_mathml(translator: HTML5Translator, node: nodes.Element) -> None:
    displayed = isinstance(node, nodes.math_block)
    try:
        mathml = tex2mathml(node.astext().strip(), as_block=displayed)
        translator.body.append(f'<div class="equation">{mathml}</div>' if displayed else mathml)
    except MathError as error:
        getLogger(__name__).warning("%s, in %s", error, node.astext(), location=node)
    raise nodes.SkipNode


def _signature(app: Sphinx, what: str, name: str, member: object, *_: object) -> tuple[str, None] | None:
    """Results are returned and never constructed, so their constructors are not shown."""
    return ("", None) if what == "class" and member not in _BUILT_BY_USERS else None


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_write_mathml, None), (_write_mathml, None))
    app.connect("autodoc-process-signature", _signature)
