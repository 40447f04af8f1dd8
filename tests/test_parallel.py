"""The one parallel path and the checkpointed runner: serial, local processes, and a real Dask cluster on loopback."""

import json
import os
import socket
import sys
import time
from functools import partial

import numpy as np
import pytest
from samples import PAPER, simulated_farms
from threadpoolctl import threadpool_info, threadpool_limits

import bayes_sfa as sfa
from bayes_sfa import parallel
from bayes_sfa.parallel import map_tasks
from bayes_sfa.studies.monte_carlo import run_study
from bayes_sfa.studies.runner import read_checkpoint, run_checkpointed, task_seed

TASKS = {f"task {number}": number for number in range(6)}


def square(number):
    return {"square": np.int64(number) ** 2, "third": np.array([number / 3])}


def run(function, path, tasks=TASKS, seed=1):
    return run_checkpointed(function, tasks, checkpoint=path, settings={"seed": seed, "sizes": (1, 2)})


def test_local_processes_return_each_result_with_its_position_on_one_thread():
    def work(number):
        return number * 10, os.getpid(), {pool["num_threads"] for pool in threadpool_info()} | {np.int8(1)}

    results = dict(map_tasks(work, range(7), n_jobs=2))
    assert [results[position][0] for position in range(7)] == list(range(0, 70, 10))
    assert all(process != os.getpid() and threads == {1} for _, process, threads in results.values())


def test_a_progress_bar_shows_only_when_it_has_a_label(capsys):
    list(map_tasks(abs, [1, 2]))
    assert capsys.readouterr().err == ""
    list(map_tasks(abs, [1, 2], progress="Refits"))
    assert "Refits: 100%" in capsys.readouterr().err


def test_a_shared_function_runs_in_threads_of_this_process_and_leaves_blas_as_it_was():
    def work(number):
        time.sleep(0.002 * (number % 3))
        return number * 10, os.getpid(), {pool["num_threads"] for pool in threadpool_info()}

    with threadpool_limits(2):
        before = threadpool_info()
        results = dict(map_tasks(work, range(7), n_jobs=2, shared=True))
        assert threadpool_info() == before
    assert results == {number: (number * 10, os.getpid(), {1}) for number in range(7)}


@pytest.mark.parametrize("options", [{"n_jobs": 0}, {"n_jobs": 1.5}, {"n_jobs": True}, {"scheduler": 8786}])
def test_impossible_workers_are_refused_at_once(options):
    with pytest.raises(sfa.Error, match=next(iter(options))):
        map_tasks(abs, [1], **options)


def test_a_cluster_without_dask_says_what_to_install(monkeypatch, closed_port):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(sfa.Error, match=r"bayes-sfa\[dask\]"):
        list(map_tasks(abs, [1], scheduler=closed_port))


@pytest.fixture
def closed_port():
    """An address on loopback that this test holds, and on which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"tcp://127.0.0.1:{held.getsockname()[1]}"


def test_an_unreachable_scheduler_is_named(monkeypatch, closed_port):
    pytest.importorskip("distributed")
    monkeypatch.setattr(parallel, "CONNECT_SECONDS", 0.3)
    with pytest.raises(sfa.Error, match=f"Cannot reach a Dask scheduler at '{closed_port}'"):
        list(map_tasks(abs, [1], scheduler=closed_port))


def test_importance_sampling_names_an_unreachable_scheduler_before_it_looks_for_the_mode(monkeypatch, closed_port):
    pytest.importorskip("distributed")
    monkeypatch.setattr(parallel, "CONNECT_SECONDS", 0.1)
    monkeypatch.setattr("bayes_sfa.inference.importance.fit_coordinates", None)
    with pytest.raises(sfa.Error, match="Cannot reach a Dask scheduler"):
        sfa.Frontier(data=simulated_farms(1000), **PAPER).sample(engine="importance", scheduler=closed_port)


def test_seeds_differ_between_tasks_and_between_studies():
    seeds = {task_seed(study, scheme, number) for study in range(3) for scheme in range(3) for number in range(100)}
    assert len(seeds) == 900


def test_a_checkpoint_cut_at_any_byte_resumes_with_only_the_missing_tasks(tmp_path):
    path = tmp_path / "study.jsonl"
    whole, content = run(square, path), path.read_bytes()
    assert whole["task 5"] == {"square": 25, "third": [5 / 3]}
    for cut in range(content.index(b"\n") + 1, len(content) + 1, 7):
        path.write_bytes(content[:cut])
        called = []
        assert run(lambda number, called=called: called.append(number) or square(number), path) == whole
        assert called == list(range(content[:cut].count(b"\n") - 1, 6))
        assert path.read_bytes() == content


def test_an_interrupt_keeps_every_finished_task(tmp_path):
    def interrupted(number):
        if number == 4:
            raise KeyboardInterrupt
        return square(number)

    with pytest.raises(KeyboardInterrupt):
        run(interrupted, tmp_path / "study.jsonl")
    assert list(read_checkpoint(tmp_path / "study.jsonl")[1]) == list(TASKS)[:4]


def test_a_failing_task_is_recorded_but_a_failing_machine_stops_the_run(tmp_path):
    def failing(error, number):
        if number == 2:
            raise error
        return square(number)

    path = tmp_path / "study.jsonl"
    with pytest.raises(MemoryError):
        run(partial(failing, MemoryError()), path)
    records = run(partial(failing, ValueError("singular")), path)
    assert records["task 2"] == {"error": "ValueError: singular"}
    assert records["task 3"]["square"] == 9


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text.replace('"seed":1', '"seed":2'), "seed is 2 there and 1 here"),
        (lambda text: text.replace('checkpoint":1', 'checkpoint":2'), "has format 2"),
        (lambda text: text.replace('{"task":"task 1"', "{oops"), "Line 3 .* is damaged"),
        (lambda text: "farm,output\n1,2\n", "not a study's checkpoint"),
        (lambda text: "a note with no end of line", "not a study's checkpoint"),
    ],
)
def test_a_checkpoint_of_something_else_is_refused_and_left_alone(tmp_path, spoil, message):
    path = tmp_path / "study.jsonl"
    run(square, path)
    path.write_text(spoilt := spoil(path.read_text()))
    with pytest.raises(sfa.Error, match=message):
        run(square, path)
    assert path.read_text() == spoilt


def local_cluster(**options):
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    options |= {"scheduler_kwargs": {"dashboard": False}, "worker_dashboard_address": None}
    return pytest.importorskip("distributed").LocalCluster(threads_per_worker=1, silence_logs=50, **loopback, **options)


@pytest.fixture(scope="module")
def cluster():
    with local_cluster(n_workers=2) as started:
        yield started


@pytest.mark.slow
def test_a_study_on_a_cluster_equals_the_serial_one(cluster):
    study = partial(run_study, sizes=[250], replications=2, progressbar=False)
    spread, serial = study(scheduler=cluster.scheduler_address), study()
    assert serial.counts()["failed"].sum() == 0
    assert json.dumps(list(spread.records.values())) == json.dumps(list(serial.records.values()))


@pytest.mark.slow
def test_importance_sampling_on_a_cluster_gives_this_machines_draws(cluster):
    model = sfa.Frontier(data=simulated_farms(3000, rho_u=0), **PAPER)
    sample = partial(model.sample, 250, engine="importance", random_seed=1, progressbar=False)
    tasks_before = cluster.scheduler.n_tasks
    spread = sample(scheduler=cluster.scheduler_address)
    assert cluster.scheduler.n_tasks >= tasks_before + 16  # at least 800 proposals, 50 at a time
    assert spread.settings["engine"] == "importance"
    assert spread.summary().equals(sample().summary())


@pytest.mark.slow
def test_a_shared_function_is_sent_once_and_outlives_the_worker_that_holds_it(cluster, tmp_path):
    killed, pickled = tmp_path / "killed", []

    def work(values, number):
        if number == 0 and not killed.exists():
            killed.touch()
            os.kill(os.getpid(), 9)
        return values[number]

    class Table:
        def __reduce__(self):
            pickled.append(1)
            return np.arange, (100,)

    results = map_tasks(partial(work, Table()), range(40), scheduler=cluster.scheduler_address, shared=True)
    assert dict(results) == {number: number for number in range(40)}
    assert killed.exists()
    assert len(pickled) < 10  # Dask pickles a task a few times over


@pytest.mark.slow
def test_a_worker_killed_in_mid_run_loses_nothing(cluster, tmp_path):
    killed, table = tmp_path / "killed", np.arange(10_000.0)

    def work(task):
        number, values = task
        if number == 10 and not killed.exists():
            killed.write_text(str(os.getpid()))
            os.kill(os.getpid(), 9)
        return {"value": values[number], "process": os.getpid()}

    tasks = {str(number): (number, table) for number in range(40)}
    path = tmp_path / "study.jsonl"
    records = run_checkpointed(work, tasks, checkpoint=path, settings={}, scheduler=cluster.scheduler_address)
    assert [record["value"] for record in records.values()] == list(range(40))
    assert records["10"]["process"] not in (int(killed.read_text()), os.getpid())
    assert len(path.read_text().splitlines()) == 41


@pytest.mark.slow
def test_a_tasks_error_comes_back_from_the_cluster(cluster):
    with pytest.raises(ZeroDivisionError):
        list(map_tasks(lambda number: 1 / number, [1, 0], scheduler=cluster.scheduler_address))


@pytest.mark.slow
def test_a_task_that_kills_every_worker_is_an_error_and_not_a_wait(cluster):
    with pytest.raises(sfa.Error, match="ended several workers"):
        list(map_tasks(os._exit, [1], scheduler=cluster.scheduler_address))


@pytest.mark.slow
def test_a_scheduler_that_goes_away_is_an_error_and_not_a_wait():
    with local_cluster(n_workers=1, processes=False) as doomed:
        results = map_tasks(time.sleep, [0.2] * 500, scheduler=doomed.scheduler_address)
        next(results)
    with pytest.raises(sfa.Error, match="went away"):
        list(results)
