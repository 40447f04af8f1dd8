"""The signals that stop a command, and the moments at which they must wait."""

import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any


def _known(*names: str) -> list[int]:
    return [getattr(signal, name) for name in names if hasattr(signal, name)]


# A closed terminal or a lost connection sends the first, and Windows the second.
_HANG_UPS = _known("SIGHUP", "SIGBREAK")
# `kill`, and a batch system's limits on time and on processor time.
_STOPS = [*_HANG_UPS, *_known("SIGTERM", "SIGXCPU")]


def interruptible() -> AbstractContextManager[None]:
    """Let every request to stop clean up as Ctrl-C does. One that is ignored, as under ``nohup``, stays so."""
    return _handled([number for number in _STOPS if signal.getsignal(number) != signal.SIG_IGN], _interrupt)


def uninterrupted() -> AbstractContextManager[None]:
    """Ignore interrupts while files are renamed. The work is done by then, and one would leave half a result."""
    return _handled([signal.SIGINT, *_STOPS], signal.SIG_IGN)


def _interrupt(number: int, frame: object) -> None:
    if number != signal.SIGTERM:
        # The shell repeats a hang-up, and the system a limit. That would cut the cleaning up short.
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt


@contextmanager
def _handled(numbers: Iterable[int], handler: Any) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)
