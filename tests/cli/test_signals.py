"""A closed terminal, and the other requests to stop."""

import signal
import sys
from pathlib import Path

import pytest

import bayes_sfa as sfa
from bayes_sfa.cli import main
from bayes_sfa.cli.signals import interruptible

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")


@pytest.fixture
def set_handler():
    before = {number: signal.getsignal(number) for number in (signal.SIGHUP, signal.SIGXCPU)}
    yield signal.signal
    for number, handler in before.items():
        signal.signal(number, handler)


@pytest.mark.parametrize("name", ["SIGHUP", "SIGXCPU"])
def test_a_finished_fit_is_left_in_sight_however_often_the_signal_comes(tmp_path, monkeypatch, set_handler, name):
    number = getattr(signal, name)
    set_handler(number, lambda *_: pytest.fail("The signal would have ended the process."))

    def hang_up(*_):
        try:
            signal.raise_signal(number)
        finally:
            signal.raise_signal(number)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("bayes_sfa.cli.analyses.run_and_print", hang_up)
    sfa.simulate_paper(200, random_seed=1).to_csv("farms.csv", index=False)
    Path("out").mkdir()
    Path("out/fit.nc").write_text("earlier")
    assert main(["fit", "farms.csv", "--formula", "y ~ x1", "--method", "mle", "--out", "out", "--overwrite"]) == 130
    assert [file.read_text() for file in Path("out").iterdir()] == ["earlier"]
    assert "beta[x1]" in sfa.load("out-new-1/fit.nc").params


def test_under_nohup_a_closed_terminal_stops_nothing(set_handler):
    set_handler(signal.SIGHUP, signal.SIG_IGN)
    with interruptible():
        assert signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
