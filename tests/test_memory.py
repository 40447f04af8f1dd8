"""A request that cannot fit in memory is refused before any is asked for."""

import os
import sys

import psutil
import pytest
from samples import simulated_farms

import bayes_sfa as sfa
from bayes_sfa import memory
from bayes_sfa.inference import ladder
from bayes_sfa.inference.ladder import Attempt, Settings
from bayes_sfa.parallel import map_tasks
from bayes_sfa.studies.monte_carlo import study_tasks

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.DataWarning")


@pytest.mark.parametrize("engine", ["compiled", "pymc"])
@pytest.mark.parametrize("name, count", [("draws", 10**11), ("tune", 10**11), ("chains", 10**9), ("draws", 10**30)])
def test_an_absurd_run_is_refused_by_name(engine, name, count):
    with pytest.raises(sfa.Error, match=rf"{name}={count}\b.* GB of memory.*Ask for fewer"):
        sfa.Frontier("y ~ x1", simulated_farms(100)).sample(**{name: count}, engine=engine)


@pytest.mark.parametrize(
    "request_",
    [
        lambda: sfa.simulate_paper(10**13),
        lambda: study_tasks([1], [250], 10**12, 0),
        lambda: study_tasks([1], [10**13], 2, 0),
        lambda: list(map_tasks(abs, range(10**6), n_jobs=10**6)),
    ],
)
def test_so_are_absurd_simulations_studies_and_pools(request_):
    with pytest.raises(sfa.Error, match="GB of memory"):
        request_()


def test_a_repeat_that_would_not_fit_is_left_out(monkeypatch):
    settings, attempts = Settings(10**5, 300, 4, 0, None), [Attempt(0.9, 1), Attempt(0.95, 3), Attempt(0.99, 4)]
    monkeypatch.setattr(ladder, "room", lambda: 3.5 * ladder.memory_needed(settings, 1, 10))
    assert ladder.affordable(attempts, settings, 10) == attempts[:2]


@pytest.mark.parametrize(
    "membership, file",
    [("0::/job/step", "job/memory.max"), ("5:cpu:/\n4:memory:/docker/id", "memory/memory.limit_in_bytes")],
)
def test_a_containers_limit_counts(tmp_path, monkeypatch, membership, file):
    for name, text in {"own": membership, "job/step/memory.max": "max\n", file: "1000\n"}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "own")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    assert memory.room() == 0


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces it")
def test_a_limit_on_the_address_space_counts(monkeypatch):
    import resource

    limits = {resource.RLIMIT_AS: psutil.Process().memory_info().vms + 10**8}
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (limits.get(kind, resource.RLIM_INFINITY),) * 2)
    assert memory.room() == pytest.approx(10**8, rel=0.1)


def test_a_worker_that_dies_is_reported_in_words():
    with pytest.raises(sfa.Error, match="worker process ended"):
        list(map_tasks(os._exit, [1, 1], n_jobs=2))
