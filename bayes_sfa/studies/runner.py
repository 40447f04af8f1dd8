"""Running many seeded tasks with a checkpoint, so that a killed run resumes with nothing lost.

A checkpoint is JSON Lines: a header with the study's settings, then one line for each finished task.
"""

import json
import os
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from bayes_sfa.errors import Error
from bayes_sfa.io.files import PathLike, atomic_write
from bayes_sfa.parallel import check_workers, map_tasks

Task = TypeVar("Task")
Record = dict[str, Any]

_MARK, _FORMAT = "bayes_sfa_checkpoint", 1


def task_seed(random_seed: int, *place: int) -> int:
    """Return a seed that depends only on the study's seed and on a task's place in the study."""
    return int(np.random.SeedSequence(random_seed, spawn_key=place).generate_state(1, np.uint64)[0] >> np.uint64(1))


def run_checkpointed(
    function: Callable[[Task], Record],
    tasks: Mapping[str, Task],
    *,
    checkpoint: PathLike | None,
    settings: Record,
    stale: Callable[[Record], bool] | None = None,
    n_jobs: int = 1,
    scheduler: str | None = None,
    progress: str | None = None,
) -> dict[str, Record]:
    """Return ``function(task)`` for each named task, in the order of `tasks`, running only those not yet done.

    Parameters
    ----------
    function
        Returns a dict that JSON can hold; NumPy values are converted. If it raises, the task's record is
        ``{"error": message}``, so that the failure is counted and the study goes on.
    checkpoint
        The file that takes each record as it finishes, or None. It may hold other tasks of the same study, so a
        study can be extended.
    settings
        Everything that a task's result depends on apart from its name. A checkpoint with other settings is refused.
    stale
        Says of a stored record that its task must run again.
    n_jobs, scheduler, progress
        As in `bayes_sfa.parallel.map_tasks`.

    Examples
    --------
    >>> run_checkpointed(lambda x: {"inverse": 1 / x}, {"a": 4, "b": 0}, checkpoint=None, settings={})
    {'a': {'inverse': 0.25}, 'b': {'error': 'ZeroDivisionError: division by zero'}}
    """
    check_workers(n_jobs, scheduler)
    path = None if checkpoint is None else Path(checkpoint).expanduser()
    done = {} if path is None else _resume(path, json.loads(_encode(settings)))
    waiting = [name for name in tasks if name not in done or (stale and stale(done[name]))]
    work = [tasks[name] for name in waiting]
    finished = map_tasks(partial(_record, function), work, n_jobs=n_jobs, scheduler=scheduler, progress=progress)
    for position, text in finished:
        name = waiting[position]
        done[name] = json.loads(text)  # through JSON either way, so a resumed study equals an unbroken one
        if path is not None:
            _append(path, _encode({"task": name, "record": done[name]}))
    return {name: done[name] for name in tasks}


def read_checkpoint(checkpoint: PathLike) -> tuple[Record, dict[str, Record]]:
    """Return a checkpoint's settings and its finished records. A last line that a kill cut short is left out."""
    path = Path(checkpoint).expanduser()
    try:
        lines = path.read_bytes().split(b"\n")[:-1]
    except OSError as error:
        raise Error(f"Cannot read the checkpoint {path}: {error.strerror}. Check its name and your access.") from error
    header = _decode(lines[0]) if lines else {}
    if _MARK not in header or not isinstance(header.get("settings"), dict):
        raise Error(f"{path} is not a study's checkpoint. Choose another place for this study, or remove that file.")
    if header[_MARK] != _FORMAT:
        raise Error(f"The checkpoint {path} has format {header[_MARK]!r}, not {_FORMAT}. Upgrade bayes-sfa.")
    records = {}
    for number, line in enumerate(lines[1:], start=2):
        entry = _decode(line)
        if not isinstance(entry.get("task"), str) or not isinstance(entry.get("record"), dict):
            raise Error(
                f"Line {number} of the checkpoint {path} is damaged. Delete that line, and its task will rerun."
            )
        records[entry["task"]] = entry["record"]
    return header["settings"], records


def _resume(path: Path, settings: Record) -> dict[str, Record]:
    """Return the finished records, and leave the file ready for more."""
    if not path.exists():
        with atomic_write(path) as temporary:
            temporary.write_text(_encode({_MARK: _FORMAT, "settings": settings}) + "\n", encoding="ascii")
    stored, records = read_checkpoint(path)
    if stored != settings:
        changes = "; ".join(
            f"{name} is {stored.get(name)!r} there and {settings.get(name)!r} here"
            for name in stored | settings
            if stored.get(name) != settings.get(name)
        )
        raise Error(f"{path} belongs to another study: {changes}. Use its settings, or another place for this study.")
    content = path.read_bytes()
    if not content.endswith(b"\n"):
        with atomic_write(path) as temporary:
            temporary.write_bytes(content[: content.rindex(b"\n") + 1])
    return records


def _append(path: Path, line: str) -> None:
    try:
        with path.open("ab") as file:
            file.write(line.encode("ascii") + b"\n")
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise Error(f"Cannot write {path}: {error.strerror}. Finished tasks are kept: run again to resume.") from error


def _record(function: Callable[[Task], Record], task: Task) -> str:
    try:
        record = function(task)
    except (ImportError, MemoryError, OSError):
        raise  # the machine's fault, not the task's: it must run again, not be counted as failed for good
    except Exception as error:
        record = {"error": f"{type(error).__name__}: {error}"}
    return _encode(record)


def _encode(value: Record) -> str:
    return json.dumps(value, separators=(",", ":"), default=lambda array: array.tolist())


def _decode(line: bytes) -> Record:
    try:
        value = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return value if isinstance(value, dict) else {}
