"""A result does not depend on whether the kernel was compiled just now or loaded from the disk."""

import os
import shutil
import subprocess
import sys

import pytest
from samples import TESTS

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


def test_a_cached_function_goes_stale_with_any_file_that_it_imports_from_and_with_no_other(tmp_path):
    shutil.copytree(TESTS.parent / "bayes_sfa", tmp_path / "bayes_sfa", ignore=shutil.ignore_patterns("__pycache__"))
    script = "from bayes_sfa.inference.nuts.density import log_density; print(log_density.py_func.__qualname__)"

    def name_after_editing(file):
        with (tmp_path / "bayes_sfa" / file).open("a") as source:
            source.write("# edited\n")
        return subprocess.run([sys.executable, "-c", script], cwd=tmp_path, stdout=subprocess.PIPE, check=True).stdout

    first = name_after_editing("report/html.py")
    assert name_after_editing("report/labels.py") == first
    assert name_after_editing("numerics/scratch.py") != first  # which it reaches only through other files
