"""Cached code is never stale, and a result does not depend on whether it was compiled just now or loaded."""

import ast
import dis
import importlib
import inspect
import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from samples import TESTS

from bayes_sfa.model.laws import LAWS
from bayes_sfa.numerics import jit

PACKAGE = Path(jit.__file__).parents[1]

SCRIPT = """
import hashlib
import pandas as pd
from samples import PAPER, REFERENCE
import bayes_sfa as sfa
from bayes_sfa.model.laws.interface import ARGUMENTS

table = pd.read_csv(REFERENCE / "rows.csv")
_, partials = sfa.loglik_and_grad(*(table[name] for name in ARGUMENTS))
model = sfa.Frontier(data=sfa.simulate_paper(250, 0.5, random_seed=1), **PAPER)
post = model.sample(draws=50, chains=2, random_seed=1, progressbar=False)
for result in (partials, model.fit_mle().std_errors, post.summary(), post.efficiency()):
    print(hashlib.sha256(pd.DataFrame(result).to_numpy().tobytes()).hexdigest())
"""


@pytest.mark.slow
def test_the_first_run_after_installing_equals_the_second_to_the_last_bit(tmp_path):
    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        options = {"cwd": TESTS, "env": environment, "stdout": subprocess.PIPE, "check": True}
        return subprocess.run([sys.executable, "-c", SCRIPT], **options).stdout.split()

    first = run()
    assert len(first) == 4
    assert list(tmp_path.rglob("*.nbc"))
    assert run() == first


@pytest.fixture(scope="module")
def compiled_functions():
    """Every function that Numba compiles: the decorated ones, and those that become C functions."""
    functions = [family.fill for family in LAWS.values()]
    for path in PACKAGE.rglob("*.py"):
        source = path.read_text("utf-8")
        if "numerics.jit import" not in source:
            continue
        module = importlib.import_module(".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts))
        for name, value in vars(module).items():
            if isinstance(value, jit._Compiled):
                functions.append(value.py_func)
            elif inspect.isfunction(value) and (name == "kernel" or f"callback({name}," in source):
                functions.append(value)
    return set(functions)


def imports_of(path):
    """The module of the package that each name in a file was imported from."""
    origins = {}
    for node in ast.parse(path.read_text("utf-8")).body:
        if isinstance(node, ast.ImportFrom) and node.module.startswith("bayes_sfa"):
            origins |= {alias.asname or alias.name: node.module for alias in node.names}
    return origins


def test_every_global_of_compiled_code_comes_from_a_file_in_its_fingerprint(compiled_functions):
    assert {"total_loglik", "log_density", "kernel", "_fill"} <= {function.__name__ for function in compiled_functions}
    paths = {function: Path(inspect.getfile(function)) for function in compiled_functions}
    imports = {path: imports_of(path) for path in set(paths.values())}
    for function, path in paths.items():
        for instruction in dis.get_instructions(function):
            name = instruction.argval
            if instruction.opname != "LOAD_GLOBAL" or name not in imports[path]:
                continue
            value = function.__globals__[name]
            origin = value if inspect.ismodule(value) else sys.modules[imports[path][name]]
            assert Path(origin.__file__) in jit.dependencies(path), f"{path.name}: {function.__name__} uses {name}"


def test_editing_the_errors_or_the_findings_changes_no_fingerprint(compiled_functions):
    used = {path for function in compiled_functions for path in jit.dependencies(Path(inspect.getfile(function)))}
    assert {path.relative_to(PACKAGE).parts[0] for path in used} == {"numerics", "model", "inference"}


def test_a_fingerprint_changes_with_a_file_that_is_imported_only_indirectly(tmp_path, monkeypatch):
    monkeypatch.setattr(jit, "_PACKAGE", tmp_path)
    (tmp_path / "numerics").mkdir()
    (tmp_path / "numerics" / "caller.py").write_text("from bayes_sfa.numerics.callee import f\n")
    (tmp_path / "numerics" / "callee.py").write_text(
        "from bayes_sfa.errors import Error\nfrom bayes_sfa.numerics.constants import WIDTH\n"
    )

    def digest_after_writing(file, text):
        (tmp_path / file).write_text(text)
        return jit._digest.__wrapped__(tmp_path / "numerics" / "caller.py")

    first = digest_after_writing("numerics/constants.py", "WIDTH = 64")
    assert digest_after_writing("errors.py", "# edited") == first
    assert digest_after_writing("numerics/constants.py", "WIDTH = 32") != first


@jit.compiled
def _square(x):
    return x * x


@jit.compiled
def _fourth_power(x):
    return _square(_square(x))


def test_numbas_own_pipeline_links_in_a_callee_and_all_that_it_calls():
    """PyTensor's backend calls our functions in this way."""
    assert numba.njit(lambda x: _fourth_power(x) + _square(x))(3.0) == 90
