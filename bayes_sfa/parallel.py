"""The one path for many independent tasks: in this process, in local processes, or on a Dask cluster."""

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import lru_cache, partial
from numbers import Integral
from typing import Any, TypeVar
from uuid import uuid4

import joblib
from threadpoolctl import ThreadpoolController

from bayes_sfa.errors import Error
from bayes_sfa.memory import require_room
from bayes_sfa.messages import Option
from bayes_sfa.waiting import progress_bar

Task = TypeVar("Task")
Result = TypeVar("Result")

CONNECT_SECONDS = 10
WORKER_SECONDS = 120
_PROCESS_BYTES = 150_000_000  # with the libraries and the kernel loaded


def one_thread(user_api: str | None = None) -> AbstractContextManager[Any]:
    """Hold the numerical libraries, or only "blas", to one thread each."""
    return _libraries(len(sys.modules)).limit(limits=1, user_api=user_api)


@lru_cache(1)
def _libraries(modules: int) -> ThreadpoolController:
    """The loaded numerical libraries. Finding them is slow, so it is cached until the number of `modules` changes."""
    return ThreadpoolController()


def map_tasks(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    *,
    n_jobs: int = 1,
    scheduler: str | None = None,
    progress: str | None = None,
    shared: bool = False,
) -> Iterator[tuple[int, Result]]:
    """Call ``function(task)`` for each task, and yield ``(position, result)`` as each finishes.

    Every task runs with one BLAS thread, so workers do not fight for cores and a result does not depend on where
    it was computed. A task that draws random numbers must carry its own seed.

    Parameters
    ----------
    function, tasks
        Both must pickle, unless the run is serial. An exception in a task ends the run and is raised here.
    n_jobs
        The number of local processes; -1 for one on each core. A cluster uses all its workers instead.
    scheduler
        The address of a Dask scheduler, such as ``"tcp://127.0.0.1:8786"``.
    progress
        The label of a progress bar, or None for no bar.
    shared
        For a function that holds much data and releases the GIL. Threads then take the place of local processes, and a
        cluster is sent the function once, and not with each task.

    Examples
    --------
    >>> list(map_tasks(abs, [-3, 4]))
    [(0, 3), (1, 4)]
    """
    check_workers(n_jobs, scheduler)
    return _results(function, list(tasks), int(n_jobs), scheduler, progress, shared)


def check_workers(n_jobs: object, scheduler: object) -> None:
    """Refuse a number of processes or an address that cannot be meant."""
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or not (int(n_jobs) >= 1 or n_jobs == -1):
        raise Error(Option("n_jobs", n_jobs), " must be a whole number of processes, or -1 for one on each core.")
    if scheduler is not None and not (isinstance(scheduler, str) and scheduler.strip()):
        raise Error(
            Option("scheduler", scheduler), " must be a Dask scheduler's address, such as 'tcp://127.0.0.1:8786'."
        )


def require_cluster(scheduler: str | None) -> None:
    """Refuse a cluster that cannot be used, before the slow work that comes ahead of its tasks."""
    with _backend(scheduler):
        pass


def _results(
    function: Callable[[Task], Result],
    tasks: list[Task],
    n_jobs: int,
    scheduler: str | None,
    progress: str | None,
    shared: bool,
) -> Iterator[tuple[int, Result]]:
    if not tasks:
        return
    in_threads = shared and scheduler is None
    if scheduler is None and not shared and n_jobs > 1:
        # joblib starts every process, whether or not there is work for it.
        n_jobs = min(n_jobs, max(len(tasks), 2))
        require_room(n_jobs * _PROCESS_BYTES, f"Running {n_jobs} processes", "Ask for no more than you have cores.")
    # The limit on BLAS is the whole process's. Unless it is held here, threads would undo it for each other.
    limit = one_thread() if in_threads else nullcontext()
    with _backend(scheduler) as cluster, limit, progress_bar(progress, len(tasks)) as bar:
        call = cluster.share(function) if cluster and shared else partial(_call, function)
        backend = "threading" if in_threads else cluster
        # One task a batch: a result that waits for the rest of its batch would be lost to a kill.
        run = joblib.Parallel(n_jobs, backend=backend, return_as="generator_unordered", batch_size=1)
        try:
            for finished in run(joblib.delayed(call)(*numbered) for numbered in enumerate(tasks)):
                bar.update()
                yield finished
        except BrokenExecutor as error:
            raise Error(
                "A worker process ended in mid-task, most likely because memory ran out. Run again with fewer at once."
            ) from error


def _call(function: Callable[[Task], Result], position: int, task: Task) -> tuple[int, Result]:
    with one_thread():
        return position, function(task)


def _as_given(*arguments: Any) -> tuple[Any, ...]:
    return arguments


def _call_shared(held: tuple[Callable[[Any], Any]], batch: Callable[[], list[Any]]) -> list[Any]:
    """Call the function that a worker holds on each position and task of a batch."""
    return [_call(*held, *numbered) for numbered in batch()]


@contextmanager
def _backend(scheduler: str | None) -> Iterator["_Cluster | None"]:
    """Yield the joblib backend for a scheduler, or None for joblib's own choice."""
    if scheduler is None:
        yield None
        return
    try:
        from distributed import Client, KilledWorker
        from distributed.client import FutureCancelledError
    except ImportError as error:
        raise Error('Running on a cluster needs Dask. Install it with: pip install "bayes-sfa[dask]"') from error
    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise Error(
            f"Cannot reach a Dask scheduler at {scheduler!r}: {error}. Start one with `dask scheduler` and give the "
            "address that it prints, or leave the scheduler out to run on this machine."
        ) from error
    try:
        try:
            client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except TimeoutError as error:
            raise Error(
                f"The Dask scheduler at {scheduler!r} had no worker for {WORKER_SECONDS} seconds. "
                f"Start one with `dask worker {scheduler}`."
            ) from error
        yield _Cluster(client)
    except KilledWorker as error:
        raise Error(
            f"One task ended several workers of the cluster at {scheduler!r} in turn. They may be short of memory, "
            "or have another version of bayes-sfa: see their logs."
        ) from error
    except FutureCancelledError as error:
        raise Error(f"The Dask scheduler at {scheduler!r} went away in mid-run. Restart it and run again.") from error
    finally:
        client.close()


class _Cluster(joblib.ParallelBackendBase):
    """A joblib backend that sends each task whole to a Dask cluster, which reruns it if its worker dies.

    joblib's own Dask backend parks large arguments on one worker, where they die with it, and waits for ever on a
    task that the scheduler has given up.
    """

    supports_retrieve_callback = True

    def __init__(self, client: Any) -> None:
        super().__init__(nesting_level=0)
        self.client = client
        self._shared: Any = None

    def share(self, function: Callable[[Any], Any]) -> Callable[..., Any]:
        """Send the tasks' function once, and return what joblib should call in its place.

        It goes as the result of a task, which the scheduler can run again. Scattered data would die with its worker.
        """
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            self._shared = self.client.submit(partial(_as_given, function), key=f"shared-{uuid4().hex}")
        return _as_given

    def effective_n_jobs(self, n_jobs: int | None) -> int:
        # joblib queues twice this many tasks, and would run them in this process if it were 1. The floor also
        # leaves work for the workers that join late.
        return max(sum(self.client.nthreads().values()), 128)

    def submit(self, func: Callable[[], Any], callback: Callable[[Any], None] | None = None) -> Any:
        if self._shared is None:
            future = self.client.submit(func, pure=False)
        else:
            future = self.client.submit(_call_shared, self._shared, func, pure=False)
        future.add_done_callback(callback)
        return future

    def retrieve_result_callback(self, out: Any) -> Any:
        return out.result()
