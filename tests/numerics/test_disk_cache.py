"""The compile cache may be shared, damaged, full or out of reach, and the results stay right."""

import importlib.util
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numba
import pytest
from samples import TESTS

from bayes_sfa import cache_folders
from bayes_sfa.waiting import announcing

posix = pytest.mark.skipif(os.name != "posix", reason="POSIX folders")

MODULE = """
from numba import types
from bayes_sfa.numerics.jit import callback, compiled

@compiled
def triple(x):
    return 3 * x

def _halve(x):
    return x / 2

def halve(x):
    return callback(_halve, types.float64(types.float64)).ctypes(x)
"""

# Each process waits for the other just before it puts a file in place, which is the worst order for a shared index.
RIVAL = """
import os, pathlib, sys, time
import small

replace, own, other = os.replace, pathlib.Path(sys.argv[1]), pathlib.Path(sys.argv[2])

def together(*paths):
    own.touch()
    deadline = time.monotonic() + 60
    while not other.exists() and time.monotonic() < deadline:
        time.sleep(0.01)
    replace(*paths)

os.replace = together
print(small.triple({"int": 2, "float": 0.5}[sys.argv[1]]), small.halve(3.0))
"""


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Import a small compiled module as a new process would, with nothing of it in memory."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "small.py").write_text(MODULE)

    def load():
        spec = importlib.util.spec_from_file_location("small", tmp_path / "small.py")
        monkeypatch.setitem(sys.modules, "small", module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        return module

    return load


@pytest.fixture
def own_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    cache_folders.private_folder.cache_clear()
    yield
    cache_folders.private_folder.cache_clear()


def loaded(module):
    """How many of two signatures came from the disk, once both are known to be right."""
    assert (module.triple(2), module.triple(0.5), module.halve(3.0)) == (6, 1.5, 1.5)
    return sum(module.triple._for_python.stats.cache_hits.values())


@pytest.mark.slow
def test_two_cold_processes_fill_one_cache_that_a_third_can_use(fresh, tmp_path):
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(TESTS.parent)}, "stdout": subprocess.PIPE}
    rivals = [
        subprocess.Popen([sys.executable, "-c", RIVAL, *kinds], **options)
        for kinds in (("int", "float"), ("float", "int"))
    ]
    assert [rival.communicate()[0].split() for rival in rivals] == [[b"6", b"1.5"], [b"1.5", b"1.5"]]
    assert loaded(fresh()) == 2


@pytest.mark.parametrize(
    "damage",
    [lambda good: b"", lambda good: good[:999], lambda good: good[:999] + bytes([good[999] ^ 1]) + good[1000:]],
    ids=["empty", "cut short", "one bit"],
)
def test_a_damaged_cache_file_is_compiled_again_and_mended(fresh, tmp_path, damage):
    assert loaded(fresh()) == 0
    for file in (tmp_path / "__pycache__").iterdir():
        file.write_bytes(damage(file.read_bytes()))
    assert [loaded(fresh()), loaded(fresh())] == [0, 2]


def test_a_full_disk_costs_only_the_cache(fresh, tmp_path, monkeypatch):
    def fill(self, content):
        self.write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill)
    assert loaded(fresh()) == 0
    assert not list((tmp_path / "__pycache__").iterdir())


@pytest.mark.skipif(sys.platform != "linux", reason="XDG folders")
def test_with_nowhere_else_to_write_the_cache_is_in_a_private_folder(
    fresh, tmp_path, monkeypatch, own_temporary_folder
):
    (tmp_path / "__pycache__").touch()  # a file in a folder's place stops even root
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "__pycache__"))
    assert [loaded(fresh()), loaded(fresh())] == [0, 2]
    assert list(cache_folders.private_folder().rglob("*.nbc"))


@posix
def test_a_temporary_folder_that_others_can_write_in_is_not_used(tmp_path, own_temporary_folder):
    usual = cache_folders.private_folder()
    usual.chmod(0o777)
    cache_folders.private_folder.cache_clear()
    assert cache_folders.private_folder() != usual
    assert not cache_folders.private_folder().stat().st_mode & 0o077


@posix
def test_a_usable_home_and_the_users_own_settings_are_left_alone(tmp_path, monkeypatch):
    own = {"XDG_CACHE_HOME": str(tmp_path), "MPLCONFIGDIR": str(tmp_path), "PYTENSOR_FLAGS": f"compiledir={tmp_path}"}
    for settings in ({"HOME": str(tmp_path)}, {"HOME": os.devnull} | own):
        monkeypatch.setattr(os, "environ", dict(settings))
        cache_folders.redirect_unwritable()
        assert os.environ == settings


@pytest.mark.skipif(sys.platform != "linux", reason="XDG folders")
@pytest.mark.slow
def test_every_library_imports_quietly_without_a_home(tmp_path):
    script = """
import json, bayes_sfa
from bayes_sfa.inference.compat import make_idata
make_idata({})
import matplotlib, pytensor
print(json.dumps([matplotlib.get_cachedir(), str(pytensor.config.compiledir)]))
"""
    settings = {"HOME": os.devnull, "TMPDIR": str(tmp_path), "PATH": os.environ["PATH"]}
    done = subprocess.run([sys.executable, "-c", script], cwd=TESTS.parent, env=settings, capture_output=True)
    assert done.returncode == 0 and b"temporary cache" not in done.stderr, done.stderr
    assert all(Path(folder).is_relative_to(tmp_path) for folder in json.loads(done.stdout))


def test_compiling_is_announced_and_loading_is_not(fresh, capsys):
    with announcing(True):
        assert loaded(fresh()) == 0
        assert capsys.readouterr().err.count("Compiling") == 1  # a log is told once
        assert loaded(fresh()) == 2
        assert capsys.readouterr().err == ""
