"""Rules of the source's layout that import-linter cannot state."""

import ast
from collections import Counter

from samples import TESTS

PACKAGE = TESTS.parent / "bayes_sfa"
TREES = {path.relative_to(PACKAGE): ast.parse(path.read_text("utf-8")) for path in PACKAGE.rglob("*.py")}


def _is_private(name):
    return name.startswith("_") and not name.endswith("__")


def _defined(tree):
    """The attributes of a module's classes."""
    for owner in (node for node in ast.walk(tree) if isinstance(node, ast.ClassDef)):
        for node in owner.body:
            if isinstance(node, ast.FunctionDef | ast.AnnAssign):
                yield node.name if isinstance(node, ast.FunctionDef) else node.target.id
        yield from (x.attr for x in ast.walk(owner) if isinstance(x, ast.Attribute) and isinstance(x.ctx, ast.Store))


def trespasses(trees):
    """Uses of a private name that another package defines. An object may use what it inherits."""
    owners = {}
    for path, tree in trees.items():
        for name in filter(_is_private, _defined(tree)):
            owners.setdefault(name, set()).add(path.parent)
    for path, tree in trees.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom):
                yield from (f"{path}: {alias.name}" for alias in node.names if _is_private(alias.name))
            elif isinstance(node, ast.Attribute) and ast.unparse(node.value) != "self":
                yield from [f"{path}: {node.attr}"] * (path.parent not in owners.get(node.attr, [path.parent]))


def test_no_package_reaches_for_anothers_private_names():
    assert list(trespasses(TREES)) == []
    intruder = (PACKAGE / "cli" / "new.py").relative_to(PACKAGE)
    assert list(trespasses(TREES | {intruder: ast.parse("result._fit.design")})) == [f"{intruder}: _fit"]


def test_no_folder_has_more_than_twenty_modules():
    sizes = Counter(path.parent for path in TREES if path.stem != "__init__")
    assert max(sizes.values()) <= 20, sizes.most_common(1)
