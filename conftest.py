"""The setting of the docstrings' examples, which is the example in the package's own docstring."""

import doctest
import sys
from functools import cache

import pandas as pd
import pytest

import bayes_sfa

#: These methods of a posterior sample several models.
REFITS = ("robustness", "compare_endogeneity")
#: An example with any of these is marked slow.
SLOW = ("import pymc", "from_pymc(", ".report(", ".sample(", *(f"post.{name}(" for name in REFITS))


@pytest.hookimpl(tryfirst=True)  # before -m reads the marks
def pytest_collection_modifyitems(items):
    # The setting runs once, in its fixture.
    items[:] = [item for item in items if not (isinstance(item, pytest.DoctestItem) and item.name == "bayes_sfa")]
    for item in items:
        examples = item.dtest.examples if isinstance(item, pytest.DoctestItem) else []
        if any(call in example.source for example in examples for call in SLOW):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def example_setting():
    names = {}
    exec(doctest.script_from_examples(bayes_sfa.__doc__), names)
    for name in REFITS:  # several examples make the same call, and share its result
        vars(names["post"])[name] = cache(getattr(names["post"], name))
    # Examples see only the names that the text introduces.
    return {name: names[name] for name in ("np", "pd", "sfa", "farms", "model", "fit", "post", "panel")}


@pytest.fixture(autouse=True)
def _run_examples_in_their_setting(request):
    if not isinstance(request.node, pytest.DoctestItem):
        yield
        return
    request.node.dtest.globs.update(request.getfixturevalue("example_setting"))
    request.node.runner.optionflags |= doctest.NORMALIZE_WHITESPACE  # pandas pads its lines
    request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
    with pd.option_context("display.width", 120, "display.max_columns", 20):  # whatever the terminal's width
        yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
