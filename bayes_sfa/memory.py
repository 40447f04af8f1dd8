"""Refusing a request that cannot fit in memory. Asking for the memory instead can abort the process without a word."""

import math
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from bayes_sfa.errors import Error
from bayes_sfa.messages import Text

_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def room() -> float:
    """The bytes that this process could still take, within the machine, its container and its ``ulimit``.

    What other programs hold is not counted, since they may give it back.
    """
    try:
        used = psutil.Process().memory_info()
        rooms = [limit - used.rss for limit in (psutil.virtual_memory().total, *_group_limits())]
    except (OSError, psutil.Error):
        return math.inf
    if sys.platform == "linux":  # other systems do not enforce these
        import resource

        for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.data)):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                rooms.append(limit - taken)
    return max(min(rooms), 0)


def require_room(size: int, request: Text, remedy: Text) -> None:
    """Refuse a `request` that needs `size` bytes, if they cannot be had."""
    available = room()
    if size > available:
        raise Error(request, f" would need {_amount(size)} of memory, and there is {_amount(available)}. ", remedy)


def _group_limits() -> Iterator[int]:
    """The limits of this process's control group and of those above it, which Docker and Slurm set."""
    with suppress(OSError, ValueError):
        for _, controllers, name in (line.split(":", 2) for line in _MEMBERSHIP.read_text().splitlines()):
            if controllers and "memory" not in controllers.split(","):
                continue
            if controllers:  # version 1 of control groups names them, and version 2 does not
                root, file = _GROUPS / "memory", "memory.limit_in_bytes"
            else:
                root, file = _GROUPS, "memory.max"
            group = Path(name.lstrip("/"))
            for ancestor in (group, *group.parents):
                with suppress(OSError, ValueError):  # no such file, or "max"
                    yield int((root / ancestor / file).read_text())


def _amount(size: float) -> str:
    return "over a million GB" if size > 10**15 else f"about {size / 1e9:,.1f} GB"
