"""Every public argument refuses a value of the wrong type, and takes what users may fairly pass."""

from __future__ import annotations

import ast
import inspect
import pickle
import sys
import warnings
from collections.abc import Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pytest
from test_examples import surface  # noqa: F401

import bayes_sfa as sfa
from bayes_sfa import argument_types
from bayes_sfa.argument_types import checks_types
from bayes_sfa.messages import Option

if TYPE_CHECKING:
    from matplotlib.axes import Axes

WRONG = object()


@checks_types("choice")
def example(
    flag: bool = True,
    count: int | None = 1,
    *more: str,
    share: float = 0.5,
    names: Sequence[str] = (),
    cuts: bool | Sequence[float] = True,
    codes: Mapping[str, Sequence[int]] | None = None,
    path: str | Path = "",
    ax: Axes | None = None,
    choice: float = 0.0,
    **rest: int,
):
    if choice == "listed":
        raise sfa.Error("A better message.")
    return locals() | {"sum": choice + 1 if choice is WRONG else None}


@pytest.mark.parametrize(
    ("name", "value", "received"),
    [
        *[("flag", value, True) for value in (np.True_, 1, np.int64(1))],
        *[("flag", value, False) for value in (np.False_, 0, None)],
        *[("count", value, 3) for value in (np.uint8(3), 3.0, np.array(3))],
        ("count", None, None),
        ("share", 1, 1),
        ("share", np.float32(0.5), np.float32(0.5)),
        *[("names", make(["ab"]), ["ab"]) for make in (np.array, pd.Index, pd.Series, set, iter, "".join)],
        ("names", ("a", "b"), ("a", "b")),
        ("cuts", 0, False),
        ("cuts", np.array([0.1, 0.05]), [0.1, 0.05]),
        ("codes", {2019: 9}, {2019: [9]}),
        ("codes", pd.Series({"a": [9]}), {"a": [9]}),
        ("path", Path("a"), Path("a")),
        ("choice", "more than is annotated", "more than is annotated"),
    ],
)
def test_a_fair_value_reaches_the_function_in_the_annotated_type(name, value, received):
    got = example(**{name: value})[name]
    assert got == received and type(got) is type(received)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("flag", "no", "must be True or False; got the text 'no'."),
        ("flag", 2, "must be True or False; got 2."),
        ("flag", [False], "must be True or False; got [False]."),
        ("flag", float("nan"), "must be True or False; got nan."),
        ("flag", np.array([True, False]), "must be True or False; got an array."),
        ("count", True, "must be a whole number or None; got True."),
        ("count", 2.5, "must be a whole number or None; got 2.5."),
        ("share", "0.5", "must be a number; got the text '0.5'."),
        ("names", ["a", 3], "must be a list of texts; got ['a', 3]."),
        ("names", pd.DataFrame({"a": [1]}), "must be a list of texts; got a DataFrame."),
        ("cuts", {"*": 0.1}, "must be True or False or a list of numbers; got {'*': 0.1}."),
        ("codes", {"a": ["x"]}, "must be a dict of lists of whole numbers or None; got {'a': ['x']}."),
        ("ax", "left", "must be a matplotlib Axes or None; got the text 'left'."),
        ("other", "x", "must be a whole number; got the text 'x'."),
        ("choice", True, "must be a number; got True."),
        ("choice", WRONG, "must be a number; got an object."),
    ],
)
def test_the_error_names_the_argument_what_it_takes_and_what_it_got(name, value, message):
    with pytest.raises(sfa.Error) as caught:
        example(**{name: value})
    assert str(caught.value) == f"{name}= {message}" and Option(name) in caught.value.message.parts
    assert isinstance(caught.value, TypeError) and str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_arguments_are_checked_by_position_too():
    for arguments, name in [(("no",), "flag"), ((True, 1, "a", 3), "more")]:
        with pytest.raises(sfa.Error, match=f"^{name}="):
            example(*arguments)


def test_a_functions_own_error_stays():
    with pytest.raises(sfa.Error, match="A better message"):
        example(choice="listed")


def test_a_class_that_is_imported_only_for_type_checkers_is_known_by_name():
    from matplotlib.figure import Figure

    ax = Figure().add_subplot(projection="polar")
    assert example(ax=ax)["ax"] is ax


def test_checked_functions_keep_their_signature_their_help_and_their_pickles():
    assert list(inspect.signature(sfa.Frontier).parameters)[:2] == ["formula", "data"]
    assert "Examples" in sfa.read_table.__doc__
    for function in (sfa.read_table, sfa.Frontier.fit_mle, sfa.Posterior.report):
        assert pickle.loads(pickle.dumps(function)) is function


def test_a_warning_still_points_at_the_users_line():
    data = sfa.simulate_paper(100, random_seed=np.random.default_rng(0))
    with pytest.warns(sfa.DataWarning) as caught:
        sfa.Frontier("y ~ x1", data.assign(x1=data["x1"].shift()))
    assert {warning.filename for warning in caught} == {__file__}


def test_arguments_with_checks_of_their_own_take_arrays_and_numbers_for_flags_too():
    data = sfa.simulate_paper(300, random_seed=0).assign(village=np.arange(300) % 30)
    with warnings.catch_warnings(action="ignore"):
        model = sfa.Frontier("y ~ x1", data, regimes=0, groups=pd.Index(["village"]))
    assert "sigma_group" in model.labels


def test_a_model_takes_the_priors_of_another():
    data = sfa.simulate_paper(300, random_seed=0)
    with warnings.catch_warnings(action="ignore"):
        first = sfa.Frontier("y ~ x1", data, priors="flat")
        assert sfa.Frontier("y ~ x1", data, priors=first.priors).priors.stated == "flat"


@pytest.fixture(scope="module")
def functions(surface):  # noqa: F811
    """Each public function, method and exported constructor that takes an argument."""
    found = {}
    for name, (thing, called) in surface.items():
        is_class = inspect.isclass(thing)
        if not called or name.startswith("Message."):  # users read a message, and do not make one
            continue
        if is_class and (name not in sfa.__all__ or issubclass(thing, Exception)):
            continue
        function = thing.__init__ if is_class else getattr(thing, "__func__", thing)
        if inspect.isfunction(function) and set(inspect.signature(function).parameters) - {"self", "cls"}:
            found[name] = function
    return found


def checked_arguments(function):
    """The names of a function's checked arguments, each with whether the function checks it itself."""
    for name, types in argument_types._signature(function).types.items():
        yield name, argument_types._is_own(name, types, function.checks_types)


def test_every_public_function_checks_its_arguments_and_annotates_them(functions):
    assert {"Frontier", "Prior", "read_table", "Estimate.effects", "Robustness.plot"} < set(functions)
    assert [name for name, function in functions.items() if not hasattr(function, "checks_types")] == []
    for name, function in functions.items():
        parameters = inspect.signature(function).parameters.values()
        assert {one.name for one in parameters if one.annotation is one.empty} <= {"self", "cls"}, name


def test_every_default_passes_and_a_wrong_value_is_refused_before_the_function_runs(functions):
    for function in functions.values():
        parameters = inspect.signature(function).parameters
        owner = [None] if "self" in parameters else []
        for name, is_own in checked_arguments(function):
            types = argument_types._signature(function).types[name]
            if parameters[name].default is not inspect.Parameter.empty:
                assert argument_types._read(parameters[name].default, types) == parameters[name].default
            if not is_own and name != "missing_values":  # anything may be the code of a missing value
                with pytest.raises(sfa.Error, match=f"^{name}= must be"):
                    function(*owner, **{name: WRONG})


def test_a_name_that_annotations_know_only_by_name_is_a_class(functions):
    """An alias that was imported only for type checkers would refuse every value."""
    for function in functions.values():
        module = sys.modules[function.__module__]
        written = [one.annotation for one in inspect.signature(function).parameters.values()]
        nodes = [node for text in written if isinstance(text, str) for node in ast.walk(ast.parse(text))]
        for name in {node.id for node in nodes if isinstance(node, ast.Name)} - {*vars(module), *__builtins__}:
            imports = [x for x in ast.walk(ast.parse(inspect.getsource(module))) if isinstance(x, ast.ImportFrom)]
            (home,) = {line.module for line in imports if name in [alias.name for alias in line.names]}
            assert inspect.isclass(getattr(import_module(home), name)), name


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_sfa.FitWarning", "ignore::bayes_sfa.DataWarning")
def test_every_argument_that_is_left_to_its_function_is_refused_there(
    functions, example_setting, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    model, fit, post, farms = (example_setting[name] for name in ("model", "fit", "post", "farms"))
    farms.to_csv("table.csv")
    owners = {"Frontier": model, "Estimate": fit, "Posterior": post, "PredictiveCheck": post.posterior_predictive(20)}
    needed = {"formula": "log(output) ~ log(land)", "data": farms, "family": "Normal", "areas": farms[["land"]]}
    needed |= {"path": "table.csv", "table": fit.summary(), "name": "instruments", "params": fit.params}
    needed |= {"fits": {"a": fit}, "idata": post.idata} | dict.fromkeys(["fit_a", "fit_b", "smaller", "larger"], fit)
    needed |= dict.fromkeys(["residual", "index", "treated", "sigma_u", "sigma_v", "rho_u", "rho_v"], 0)
    accepted, tried = [], 0
    for title, function in functions.items():
        owner, _, method = title.rpartition(".")
        if (owner and owner not in owners) or title == "from_pymc":  # these need refits, or PyMC
            continue
        call = getattr(owners[owner] if owner else sfa, method)
        parameters = inspect.signature(call).parameters
        for name in [name for name, is_own in checked_arguments(function) if is_own]:
            named = [one for one in parameters.values() if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)]
            options = {one.name: needed[one.name] for one in named if one.default is one.empty}
            options |= {"path": "report.html"} if method == "report" else {}
            tried += 1
            try:
                if parameters[name].kind is inspect.Parameter.VAR_POSITIONAL:
                    call(WRONG)
                else:
                    call(**options | {name: WRONG})
            except sfa.Error:
                continue
            accepted.append(f"{title}({name})")
    assert accepted == [] and tried > 200
