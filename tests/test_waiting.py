import gc
import sys
from functools import partial

import pytest

from bayes_sfa.waiting import announcing, busy


def screen(text):
    """What a terminal's line shows after this text."""
    line = ""
    for piece in text.split("\r"):
        line = piece + line[len(piece) :]
    return line.strip()


def test_the_innermost_wait_is_on_the_screen_and_nothing_is_left_afterwards(capsys):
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
