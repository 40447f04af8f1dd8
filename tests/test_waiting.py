import gc
import io
import os
import sys
import time
from functools import partial

import pytest

from bayes_sfa.waiting import announcing, busy, progress_bar


def screen(text):
    """What a terminal's line shows after this text."""
    line = ""
    for piece in text.split("\r"):
        line = piece + line[len(piece) :]
    return line.strip()


def test_the_innermost_wait_is_on_the_screen_and_nothing_is_left_afterwards(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    seen, text = [], ""

    def look():
        nonlocal text
        text += capsys.readouterr().err
        seen.append(screen(text))

    with announcing(True), busy("Outer"):
        with busy("A longer inner one"):
            look()
        look()
    look()
    assert seen == ["A longer inner one", "Outer", ""]


@pytest.mark.parametrize("terminal", [True, False])
def test_a_wait_is_announced_in_a_terminal_unless_progress_is_off(capsys, monkeypatch, terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    with announcing(False), busy("Waiting"):
        assert capsys.readouterr().err == ""
    with busy("Waiting"):
        assert ("Waiting" in capsys.readouterr().err) == terminal


def test_the_collector_is_put_back_after_a_failure(request):
    request.addfinalizer(partial(gc.set_threshold, *gc.get_threshold()))
    before = (700, 10, 10)  # Python's own, which conftest.py raises
    gc.set_threshold(*before)
    with pytest.raises(ZeroDivisionError), busy("Waiting"):
        assert gc.get_threshold() > before
        raise ZeroDivisionError
    assert gc.get_threshold() == before


def test_a_log_is_told_of_each_wait_once_in_a_whole_line(capsys):
    with announcing(True), busy("Outer"):
        for _ in range(50):
            with busy("Inner"):
                pass
    assert capsys.readouterr().err == "Outer\nInner\n"


def test_a_day_of_progress_is_a_few_lines_in_a_log_and_ends_with_the_total(capsys, monkeypatch):
    now = time.monotonic()
    monkeypatch.setattr("bayes_sfa.waiting.monotonic", lambda: now)
    with progress_bar("Refits", 1440) as bar:
        for _ in range(1440):
            now += 60
            bar.update()
            bar.refresh()
    log = capsys.readouterr().err
    assert "\r" not in log and log.isascii()
    assert 24 <= len(log.splitlines()) <= 40  # at least one an hour
    assert log.splitlines()[-1].startswith("Refits: 100% 1440/1440")


def test_a_terminal_gets_a_bar_that_is_redrawn(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with progress_bar("Refits", 2) as bar:
        bar.update(2)
    assert "\rRefits: 100%|" in capsys.readouterr().err


def test_progress_that_nobody_reads_any_more_stops_no_work(monkeypatch):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "wb", buffering=0) as pipe:
        monkeypatch.setattr(sys, "stderr", io.TextIOWrapper(pipe, write_through=True))
        with announcing(True), busy("Waiting"), progress_bar("Refits", 2) as bar:
            bar.update(2)
    assert bar.n == 2
