"""No message that a command can print names an argument or a call in plain text, where it would stay Python.

The test reads every string in the package's source. Code in a message must be an `Option`, a `Call` or an `Either`.
"""

import ast
import re

import pytest
from samples import TESTS

from bayes_sfa import cli
from bayes_sfa.messages import Call

PACKAGE = TESTS.parent / "bayes_sfa"
#: Folders, modules and single functions whose messages no command can reach.
PYTHON_ONLY = (
    # Code that writes or reads Python on purpose, and markup.
    *("messages.py", "cli/dialect.py", "io/migrations.py", "display/__init__.py", "findings/attrs.py"),
    # The syntax of formulas and of a prior's parameters, which is the same in a model file.
    *("design/formula/translog.py", "design/formula/language.py:_check_sizes", "model/distributions.py:_number"),
    # Functions and arguments that no command offers.
    *("inference/pymc/", "report/plots/style.py", "report/text/labels.py:checked_labels", "io/export/__init__.py"),
    *(
        "results/",
        "analysis/groups.py",
        "analysis/predictive/prediction.py",
        "analysis/efficiency/scores.py:model_of_rows",
    ),
    *("design/formula/helpers.py", "design/data/columns.py:check_frame", "frontier.py:loglik"),
)
#: Strings inside these calls are code already, or are no messages.
NOT_PLAIN_TEXT = {"Option", "Call", "Either", "compile", "search", "match", "fullmatch", "sub", "findall"}
#: An argument, a call with nothing or with text in its brackets, or an attribute of one of the manual's objects.
PYTHON = re.compile(
    r"(?<![\w-])[a-z_]+=(?!=)|\b[a-z_]{2,}\((?:\)|[\"'\[])|\b(?:sfa|model|fit|post|pd|data)\.[a-zA-Z_]{3,}"
)
#: What looks like that, but is part of a formula, of a prior or of a file's name.
NOT_PYTHON = re.compile(
    r"\b(?:log|center|scale|translog|cr)\(\)|contr\.treatment\(|\b(?:mu|sigma|upper|lower|df|rho_u_zero)="
    r"|model\.toml|data\.(?:csv|frame)"
)
#: What stands for a value that an f-string fills in. It lets "{name}=" be seen as an argument.
FILLED = "_"


def strings(node, function=""):
    """Each string and f-string below a node, with its line and its function. Docstrings are left out."""
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield function, node.lineno, node.value
    elif isinstance(node, ast.JoinedStr):
        parts = (part.value if isinstance(part, ast.Constant) else FILLED for part in node.values)
        yield function, node.lineno, "".join(parts)
    elif isinstance(node, ast.Call) and name_called(node) in NOT_PLAIN_TEXT:
        return
    elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        if isinstance(node, ast.FunctionDef) and not function:
            function = node.name
        for child in ast.iter_child_nodes(node):
            yield from strings(child, function)


def name_called(call):
    return getattr(call.func, "id", None) or getattr(call.func, "attr", None)


def python_in(tree):
    """The function, the line and the Python of each sentence that has some."""
    for function, line, text in strings(tree):
        is_sentence = re.search(r"[A-Za-z]+ [a-z]+", text)
        found = PYTHON.search(NOT_PYTHON.sub("", text))
        if is_sentence and found and function != "__repr__":
            yield function, line, found[0]


@pytest.fixture(scope="module")
def trees():
    paths = sorted(PACKAGE.rglob("*.py"))
    return {path.relative_to(PACKAGE).as_posix(): ast.parse(path.read_text("utf-8")) for path in paths}


@pytest.mark.parametrize(
    ("source", "found"),
    [
        ("""Error('Try law="exponential".')""", ["law="]),
        ("""Error(f"In {argument}=, it is constant.")""", ["_="]),
        ("""KIND.warning("It is flat.", "Use fit_mle() or model.dropped.")""", ["fit_mle()"]),
        ("""Error("Try ", Option("law", "a=b c"), Either(" See model.dropped.", ""), " or use log().")""", []),
    ],
)
def test_the_search_finds_python_in_plain_text_alone(source, found):
    assert [python for _, _, python in python_in(ast.parse(source))] == found


def test_no_message_that_a_command_can_print_has_python_in_its_plain_text(trees):
    left = [
        f"{path}:{line} {function}: {python}"
        for path, tree in trees.items()
        for function, line, python in python_in(tree)
        if not f"{path}:{function}".startswith(PYTHON_ONLY)
    ]
    assert not left, "Make these an Option, a Call or an Either:\n" + "\n".join(left)


def test_every_place_that_is_said_to_be_for_python_alone_exists(trees):
    places = [f"{path}:{getattr(node, 'name', '')}" for path, tree in trees.items() for node in ast.walk(tree)]
    assert [start for start in PYTHON_ONLY if not any(place.startswith(start) for place in places)] == []


def calls_named(node, function=""):
    """Each `Call` with a literal name below a node, with its function and its line. Values that vary are left out."""
    if isinstance(node, ast.FunctionDef) and not function:
        function = node.name
    if isinstance(node, ast.Call) and name_called(node) == "Call" and isinstance(node.args[0], ast.Constant):
        name, *arguments = (item.value if isinstance(item, ast.Constant) else ... for item in node.args)
        options = {keyword.arg: ... for keyword in node.keywords if keyword.arg}
        yield function, node.lineno, Call(name, *arguments, **options)
    for child in ast.iter_child_nodes(node):
        yield from calls_named(child, function)


def test_the_command_line_can_write_every_call_that_a_message_names(trees):
    dialect = cli._parse(["fit", "a.csv"]).dialect
    calls = [
        (f"{path}:{line}", call)
        for path, tree in trees.items()
        for function, line, call in calls_named(tree)
        if not f"{path}:{function}".startswith(PYTHON_ONLY)
    ]
    assert len(calls) > 10
    left = [f"{place} {call}" for place, call in calls if dialect(call) == str(call)]
    assert not left, "Teach cli/dialect.py these, or make them an Either:\n" + "\n".join(left)


def test_every_option_that_a_message_names_belongs_to_a_command(trees, capsys):
    known = set()
    for command in cli._COMMANDS:
        with pytest.raises(SystemExit):
            cli.main([command, "--help"])
        known |= set(re.findall(r"--[a-z-]+", capsys.readouterr().out))
    texts = [text for path, tree in trees.items() if path.startswith("cli/") for _, _, text in strings(tree)]
    for tree in trees.values():
        eithers = [node for node in ast.walk(tree) if isinstance(node, ast.Call) and name_called(node) == "Either"]
        texts += [text for node in eithers for argument in node.args[1:] for _, _, text in strings(argument)]
    named = {option for text in texts for option in re.findall(r"--[a-z][a-z-]*[a-z]\b(?!-)", text)}
    assert named - known <= {"--version"}
