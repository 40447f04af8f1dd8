"""The command line names its own options, never Python's arguments or calls, and leaves users' text as it is."""

import ast
import re
import shlex
import tomllib

import pytest
from samples import TESTS

from bayes_sfa import cli

PACKAGE = TESTS.parent / "bayes_sfa"
#: Modules, and single functions, whose messages no command can reach.
PYTHON_ONLY = (
    *("inference/pymc/", "numerics/", "results/", "report/plots/", "report/export", "cli/dialect", "display"),
    *("analysis/dominance", "analysis/ordering", "analysis/groups", "analysis/efficiency", "analysis/hypotheses"),
    *("analysis/intervals.py:_chosen", "analysis/predictive.py:from_prior", "design/helpers", "frontier.py:replace"),
    *("analysis/technology.py:scale_weights", "analysis/comparability", "analysis/prediction"),
    *("design/columns.py:check_frame", "model/parameters.py:vector"),
    *("frontier.py:loglik", "report/labels.py:checked_labels", "report/journal/printing"),
)
#: What is left of Python: an argument, a call with nothing or with text in its brackets, or an object's attribute.
PYTHON = re.compile(
    r"(?<![\w-])[a-z_]+=(?!=)|\b[a-z_]{2,}\((?:\)|[\"'\[])|\b(?:sfa|model|fit|post|pd|data)\.[a-zA-Z_]{3,}"
)
#: The same in a formula, in a model file, or on a path that a command takes only with valid arguments.
ALLOWED = re.compile(
    r"\b(?:log|center|scale|translog|cr)\(\)|contr\.treatment\(|\b(?:mu|sigma|upper|lower|rho_u_zero|n|rho_u|df|logged)="
    r"|\balternatives=|\bregimes='X'|model\.toml|data\.(?:csv|frame)"
)


def parsed(*arguments):
    return cli._parsed(list(arguments))


def messages():
    """Every sentence in the package's source, with 'X' or 1 for whatever is filled in."""
    for path in sorted(PACKAGE.rglob("*.py")):
        for top in ast.walk(tree := ast.parse(path.read_text("utf-8"))):
            if isinstance(top, ast.FunctionDef):
                for node in ast.walk(top):
                    node.function = top.name
        parts = {id(x) for node in ast.walk(tree) if isinstance(node, ast.JoinedStr) for x in node.values}
        parts |= {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}  # docstrings
        for node in ast.walk(tree):
            place = f"{path.relative_to(PACKAGE).as_posix()}:{getattr(node, 'function', '')}"
            if id(node) in parts or place.startswith(PYTHON_ONLY):
                continue
            if isinstance(node, ast.JoinedStr | ast.Constant):
                text = "".join(map(_filled, getattr(node, "values", [node])))
                if re.search(r"[a-z]+ [a-z]+|^\w+\(.*\)$", text) and "(?" not in text:
                    yield f"{place}:{node.lineno}", text


def _filled(part):
    if isinstance(part, ast.Constant):
        return part.value if isinstance(part.value, str) else ""
    return "'X'" if part.conversion == ord("r") else "1"


@pytest.fixture(scope="module")
def reworded():
    dialect = parsed("fit", "model.toml")[1]
    filled = [(place, re.sub(r"""kind=['"][X1]['"]""", 'kind="cost"', text)) for place, text in messages()]
    return [(place, text, dialect(text)) for place, text in filled]


def test_no_message_that_a_command_can_give_is_left_in_python(reworded):
    left = [(place, found[0]) for place, _, text in reworded if (found := PYTHON.search(ALLOWED.sub("", text)))]
    assert not left, f"Teach cli/dialect.py these, or reword them: {left}"
    assert sum(text != changed for _, text, changed in reworded) > 40


def test_every_option_that_a_message_names_belongs_to_a_command(reworded, capsys):
    known = set()
    for command in cli._COMMANDS:
        with pytest.raises(SystemExit):
            cli.main([command, "--help"])
        known |= set(re.findall(r"--[a-z-]+", capsys.readouterr().out))
    assert {option for _, _, text in reworded for option in re.findall(r"--[a-z][a-z-]+", text)} <= known


@pytest.mark.parametrize(
    ("python", "values"),
    [
        ("fit_mle(starts=50)", {"method": "mle", "starts": 50}),
        ("fit_mle(cluster='farm no.')", {"method": "mle", "cluster": "farm no."}),
        ("sample()", {"method": "nuts"}),
        ('intervals("profile")', {"intervals": "profile"}),
        ("target_accept=0.995", {"target_accept": 0.995}),
        ("treated=['early adopter', 2]", {"treated": ["early adopter", "2"]}),
        ("missing_values=[-8, -9.5]", {"missing_values": ["-8", "-9.5"]}),
        ("""missing_values=["don't know", '$0']""", {"missing_values": ["don't know", "$0"]}),
        ("sheet='-old'", {"sheet": "-old"}),
        ("decimal=','", {"decimal": ","}),
        ("delimiter='\\t'", {"delimiter": "tab"}),
        ("regimes=True robustness=False labels=False", {"regimes": True, "robustness": False, "labels": False}),
        ('law="truncated_normal" inefficiency_mean="a + b"', {"law": "truncated_normal", "inefficiency_mean": "a + b"}),
        ("random_seed=3 n_jobs=-1", {"random_seed": 3, "jobs": -1}),
        ('treatment="d ~ log(x) + `a b`"', {"treatment": "d ~ log(x) + `a b`"}),
    ],
)
def test_a_suggestion_typed_at_a_shell_means_what_the_python_meant(python, values):
    suggestion = parsed("fit", "a.csv")[1](python)
    args = vars(parsed("fit", "a.csv", *shlex.split(suggestion))[0])
    assert {name: args[name] for name in values} == values


@pytest.mark.parametrize(
    "text",
    [
        "The column 'noise=high' is constant, and so is \"sample()\".",
        "zone[kind=3] and `draws=5` are collinear with I(kind==1) and C(x, text='a').",
        "Cannot read runs/draws=5/a.csv.",
        "The treatment treated=1 is in neither equation.",
    ],
)
def test_users_names_are_not_reworded(text):
    dialect = parsed("fit", "a.csv", "--treatment", "`treated=1` ~ w")[1]
    assert dialect(f"{text} Try more draws=.") == f"{text} Try more --draws."


def test_a_prior_is_spelt_as_a_model_file_takes_it():
    spelt = parsed("fit", "a.toml")[1]("sfa.Prior('Normal', mu=0, sigma=1)")
    assert tomllib.loads(f"beta = {spelt}") == {"beta": {"family": "Normal", "mu": 0, "sigma": 1}}


def test_another_commands_option_is_said_to_be_one():
    assert "Give --sheet to bayes-sfa fit" in parsed("simulate", "--out", "a.csv")[1].with_hints("Set sheet= to one.")
