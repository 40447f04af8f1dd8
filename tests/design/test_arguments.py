"""An argument, a block or an equation is declared once, and all that lists them follows."""

import inspect
import json
import pickle
import re
import subprocess
import sys

import numpy as np
import pytest
from samples import PAPER, simulated_farms

import bayes_sfa as sfa
from bayes_sfa.cli import main
from bayes_sfa.cli.model_file import read_model_file
from bayes_sfa.design.arguments import ARGUMENTS, Argument, declare, require_panel
from bayes_sfa.design.build import build
from bayes_sfa.design.equations import BLOCKS, CHOICE, EQUATIONS, OUTCOME, Block, Equation, declare_equation
from bayes_sfa.design.specification import Specification
from bayes_sfa.messages import Option
from bayes_sfa.model.description import model_of

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")

FARMS = simulated_farms(150)


@pytest.fixture(autouse=True)
def _undo_declarations():
    before = [(table, dict(table)) for table in (ARGUMENTS, BLOCKS, EQUATIONS)]
    yield
    for table, entries in before:
        table.clear()
        table.update(entries)


def test_frontiers_signature_and_docstring_agree_with_the_declarations():
    parameters = dict(inspect.signature(sfa.Frontier).parameters)
    headings = re.findall(r"(?m)^(\w+(?:, \w+)*)\n    ", inspect.getdoc(sfa.Frontier))
    assert set(", ".join(headings).split(", ")) == {*ARGUMENTS, "data", "priors"}
    assert set(parameters) == {*ARGUMENTS, "data", "priors", "extension_arguments"}
    assert set(Specification.__annotations__) == set(ARGUMENTS)
    for name, argument in ARGUMENTS.items():
        assert parameters[name].default == (inspect.Parameter.empty if argument.required else argument.default)
        assert all(f'"{choice}"' in sfa.Frontier.__doc__ for choice in argument.choices)


def test_frontier_passes_on_every_argument(monkeypatch):
    def stop(formula, **others):
        raise StopIteration({"formula": formula, **others})

    monkeypatch.setattr("bayes_sfa.frontier.Specification", stop)
    given = {name: f"the value of {name}" for name in ARGUMENTS}
    with pytest.raises(StopIteration) as stopped:
        sfa.Frontier(data=FARMS, **given)
    assert stopped.value.value == given


def test_an_unknown_keyword_is_a_type_error_that_suggests_the_nearest():
    with pytest.raises(TypeError, match=r"no argument 'prior'\. Did you mean 'priors'"):
        sfa.Frontier("y ~ x1", FARMS, prior="flat")


def test_a_specification_is_an_immutable_value_that_survives_json_and_pickling():
    specification = Specification("y ~ d", treatment="d ~ w", treated=np.array([2, 3]), regimes=np.True_)
    for copy in (
        Specification(**json.loads(json.dumps(specification.to_dict()))),
        pickle.loads(pickle.dumps(specification)),
    ):
        assert copy == specification and hash(copy) == hash(specification)
    assert specification.stated() == {"formula": "y ~ d", "treatment": "d ~ w", "treated": (2, 3), "regimes": True}
    assert specification.replace(kind="cost") != specification
    with pytest.raises(sfa.Error, match="needs a treatment equation"):
        specification.replace(treatment=None)
    with pytest.raises(AttributeError):
        specification.kind = "cost"


def test_a_panel_takes_heavy_tails_but_not_regimes():
    panel = Specification("y ~ d", treatment="d ~ w", panel="farm", tails="heavy")
    with pytest.raises(sfa.Error) as refused:
        panel.replace(regimes=True)
    assert Option("groups", "farm") in refused.value.message.parts


@pytest.mark.parametrize(
    ("argument", "typed", "value", "wrong"),
    [
        (Argument("spare_switch", (bool,), False), ["--spare-switch"], True, 1),
        (Argument("spare_count", (int,), 1, help="Up to 100%."), ["--spare-count", "3"], 3, True),
        (Argument("spare_share", (float,), 0.5), ["--spare-share", "0.25"], 0.25, "0.25"),
        (Argument("spare_choice", default="a", choices=("a", "b")), ["--spare-choice", "b"], "b", "c"),
        (Argument("spare_list", (str, list)), ["--spare-list", "a", "b"], ("a", "b"), 3),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_a_declared_argument_is_a_keyword_an_option_and_a_key_of_the_model_file(
    tmp_path, argument, typed, value, wrong
):
    name, earlier = argument.name, sfa.Frontier("y ~ x1", FARMS)
    declare(argument)
    assert model_of(earlier).design.specification[name] == argument.default
    model = earlier.replace(**{name: value}).replace(formula="y ~ x2")
    assert model_of(model).design.specification[name] == value
    assert name in repr(model) and name not in repr(earlier)
    with pytest.raises(sfa.Error, match=name):
        sfa.Frontier("y ~ x1", FARMS, **{name: wrong})

    FARMS.to_csv(tmp_path / "farms.csv", index=False)
    assert main(["init", str(tmp_path / "farms.csv"), "--formula", "y ~ x2", *typed]) == 0
    from_file = read_model_file(tmp_path / "farms.toml").build()
    assert model_of(from_file).design.specification == model_of(model).design.specification
    with pytest.raises(SystemExit, match="0"):
        main(["fit", "--help"])


def test_a_saved_fit_keeps_a_declared_argument(tmp_path):
    declare(Argument("spare_count", (int,), 1))
    sfa.Frontier("y ~ x1", FARMS, spare_count=3).fit_mle(starts=1).save(tmp_path / "fit.nc")
    assert model_of(sfa.load(tmp_path / "fit.nc").model).design.specification["spare_count"] == 3


def test_a_declared_check_applies_only_when_the_argument_is_given():
    declare(Argument("spare", check=lambda values: require_panel(values, Option("spare"))))
    in_panel = Specification("y ~ x1").replace(panel="farm", spare="1")
    with pytest.raises(sfa.Error, match="spare= describes a panel"):
        in_panel.replace(panel=None)


@pytest.mark.parametrize("name", ["tails", "priors"])
def test_an_argument_cannot_take_anothers_name(name):
    with pytest.raises(ValueError, match="already has an argument"):
        declare(Argument(name))


def test_the_declarations_load_no_library_so_that_help_is_instant():
    code = "import sys, bayes_sfa.design.equations; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_declared_block_and_equation_get_their_terms_and_their_roles():
    declare(Argument("spare"))
    declare(Argument("input_equation", example="x2 ~ price"))
    declare_equation(
        Equation("input", "input", response_block="chi"),
        Block("chi", "input_equation", equation="input"),
        Block("psi", "spare", scale="sigma_spare"),
    )
    specification = Specification(**PAPER, spare="d + x1", input_equation="x2 ~ w1")
    design = build(specification, FARMS).design
    assert design.terms["psi"] == ("d", "x1")
    assert design.terms["chi"] == ("Intercept", "w1")
    assert design.blocks_of(OUTCOME) == ["beta", "delta", "kappa", "psi"]
    assert design.blocks_of(CHOICE) == ["gamma"]
    np.testing.assert_array_equal(design.matrices.terms[design.matrices.positions("input")], [np.ones(150), FARMS.w1])
    np.testing.assert_array_equal(design.counterfactual(1).matrix("psi"), [np.ones(150), FARMS.x1])
    with pytest.raises(sfa.Error, match='needs a left side and a ~, as in "x2 ~ price"'):
        build(specification.replace(input_equation="w1"), FARMS)
    with pytest.raises(sfa.Error, match="takes no left side"):
        build(specification.replace(spare="x2 ~ w1"), FARMS)
