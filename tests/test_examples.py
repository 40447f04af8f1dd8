"""Everything that a user can call shows how. The examples themselves run as doctests."""

import doctest
import inspect
import re
import sys

import pytest

import bayes_sfa as sfa

#: The rest of these classes' members serve the package itself, and are not documented.
ONLY = {"Priors": ["table"], "EndogenousFrontier": ["dist"], "Finding": ["labelled"]}


def _ours(thing):
    return (getattr(thing, "__module__", None) or "").startswith("bayes_sfa")


def _members(kind):
    """A class's public methods, and the functions behind its properties, with whether each is called."""
    for name in ONLY.get(kind.__name__) or (name for name in dir(kind) if not name.startswith("_")):
        member = getattr(kind, name)
        function = getattr(member, "fget", None) or getattr(member, "func", member)
        if inspect.isroutine(function) and _ours(function):
            yield name, function, function is member


def _named(annotation):
    """The names in an annotation, apart from those of other libraries, such as pm.Model."""
    return re.findall(r"(?<![\w.])(?:bayes_sfa\.[\w.]*\.)?(\w+)", str(annotation))


@pytest.fixture(scope="module")
def surface():
    """The exported names, their members, and whatever classes those are declared to return, with their members."""
    waiting = [(name, getattr(sfa, name), True) for name in sfa.__all__ if callable(getattr(sfa, name))]
    modules = [module for name, module in sys.modules.items() if name.startswith("bayes_sfa.")]
    classes = {name: x for module in modules for name, x in vars(module).items() if inspect.isclass(x) and _ours(x)}
    found = {}
    while waiting:
        name, thing, called = waiting.pop()
        if name in found:
            continue
        found[name] = thing, called
        if inspect.isclass(thing):
            waiting += [(f"{name}.{member}", *rest) for member, *rest in _members(thing)]
        else:
            returned = _named(inspect.get_annotations(thing).get("return", ""))
            waiting += [(word, classes[word], True) for word in returned if word in classes]
    return found


def fault(name, thing, called):
    """What a docstring lacks, if anything."""
    if not thing.__doc__:
        return "a docstring"
    examples = doctest.DocTestParser().get_examples(thing.__doc__)
    if any(example.options.get(doctest.SKIP) for example in examples):
        return "an example that runs"
    if called and not examples:
        return "an example"
    # Users do not construct results, and so do not call their classes.
    call = re.compile(rf"\b{name.split('.')[-1]}\(")
    if called and not inspect.isclass(thing) and not any(call.search(example.source) for example in examples):
        return "an example that calls it"
    return None


def test_the_search_reaches_inherited_methods_and_the_results_of_results(surface):
    assert {"Posterior.effects", "PriorSensitivity.summary", "OwnPosterior.effects", "Priors.table"} < set(surface)
    assert {"Robustness.plot", "Convergence.ok", "Finding", "DominanceTest.summary", "load"} < set(surface)


def test_everything_public_has_a_docstring_and_every_callable_an_example_that_calls_it(surface):
    assert {name: lack for name, found in surface.items() if (lack := fault(name, *found))} == {}


@pytest.mark.parametrize(
    ("docstring", "lack"),
    [
        (None, "a docstring"),
        ("Words.", "an example"),
        (">>> fit.plot_effects()", "an example that calls it"),
        (">>> fit.effects()  # doctest: +SKIP", "an example that runs"),
        (">>> fit.effects()", None),
    ],
)
def test_an_example_that_is_absent_skipped_or_of_something_else_is_noticed(docstring, lack):
    def effects(): ...

    effects.__doc__ = docstring
    assert fault("Estimate.effects", effects, True) == lack
