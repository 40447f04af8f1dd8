"""Rules of the source's layout that import-linter cannot state."""

import ast
from collections import Counter

from samples import TESTS

PACKAGE = TESTS.parent / "bayes_sfa"
FILES = [path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py")]


def _is_private(name):
    return name.startswith("_") and not name.endswith("__")


def _defined(tree):
    """The attributes of a module's classes."""
    for owner in (node for node in ast.walk(tree) if isinstance(node, ast.ClassDef)):
        for node in owner.body:
            if isinstance(node, ast.FunctionDef | ast.AnnAssign):
                yield node.name if isinstance(node, ast.FunctionDef) else node.target.id
        yield from (x.attr for x in ast.walk(owner) if isinstance(x, ast.Attribute) and isinstance(x.ctx, ast.Store))


def owners_of_private_names(trees):
    owners = {}
    for path, tree in trees.items():
        for name in filter(_is_private, _defined(tree)):
            owners.setdefault(name, set()).add(path.parent)
    return owners


def trespasses(trees, owners):
    """Uses of a private name that another package defines. An object may use what it inherits."""
    for path, tree in trees.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom):
                yield from (f"{path}: {alias.name}" for alias in node.names if _is_private(alias.name))
            elif isinstance(node, ast.Attribute) and node.attr in owners:
                is_own = path.parent in owners[node.attr] or ast.unparse(node.value) == "self"
                if not is_own:
                    yield f"{path}: {node.attr}"


def test_no_package_reaches_for_anothers_private_names():
    trees = {path: ast.parse((PACKAGE / path).read_text("utf-8")) for path in FILES}
    owners = owners_of_private_names(trees)
    assert list(trespasses(trees, owners)) == []
    intruder = (PACKAGE / "cli" / "new.py").relative_to(PACKAGE)
    assert list(trespasses({intruder: ast.parse("result._fit.design")}, owners)) == [f"{intruder}: _fit"]


def test_no_folder_has_more_than_twenty_modules():
    sizes = Counter(path.parent for path in FILES if path.stem != "__init__")
    assert max(sizes.values()) <= 20, sizes.most_common(1)
