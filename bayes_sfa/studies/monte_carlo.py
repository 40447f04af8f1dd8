"""The paper's Monte Carlo study: simulate its design many times, and fit its three estimators to each sample."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_sfa.analysis.hypotheses import run_test
from bayes_sfa.design.specification import Specification
from bayes_sfa.errors import Error, check_count
from bayes_sfa.inference.mle.curvature import examine
from bayes_sfa.inference.mle.nesting import without
from bayes_sfa.inference.mle.optimize import maximize
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.io.files import PathLike
from bayes_sfa.memory import require_room
from bayes_sfa.messages import Option
from bayes_sfa.model.description import Model, describe, design_for
from bayes_sfa.numerics.types import Floats
from bayes_sfa.seeds import checked_seed
from bayes_sfa.studies.paper import FORMULAS, SCHEMES, SIZES, simulate_paper
from bayes_sfa.studies.runner import Record, run_checkpointed, task_seed
from bayes_sfa.studies.tables import EFFICIENCY_EDGES, Study
from bayes_sfa.version import __version__

#: The paper's two other estimators: each one's setting of ``endogeneity=``, and the correlations that it holds at zero.
_RESTRICTED = {"EX": ("none", ("rho_u", "rho_v")), "KTS": ("inefficiency", ("rho_v",))}
_LEAST_ROWS = 50
#: The memory that one simulated row needs, and one replication's record.
_ROW_BYTES, _RECORD_BYTES = 500, 10_000


def run_study(
    *,
    schemes: Sequence[int] = tuple(SCHEMES),
    sizes: Sequence[int] = SIZES,
    replications: int = 1000,
    random_seed: int = 0,
    checkpoint: PathLike | None = None,
    n_jobs: int = 1,
    scheduler: str | None = None,
    progressbar: bool = True,
) -> Study:
    """Run the paper's Monte Carlo study by maximum likelihood, largest samples first.

    Parameters
    ----------
    schemes
        Any of 1, 2 and 3, in which rho_u is 0, 0.5 and 0.95.
    sizes, replications
        The numbers of rows, and the number of samples for each scheme and size.
    random_seed
        A sample depends only on this seed, its scheme, its size and its number; never on the workers.
    checkpoint
        A file that takes each replication as it finishes. Run again with the same seed to resume, or to add schemes,
        sizes or replications.
    n_jobs, scheduler
        The number of local processes (-1 for every core), or the address of a Dask scheduler.
    """
    random_seed = checked_seed(random_seed)
    tasks = study_tasks(schemes, sizes, replications, random_seed)
    records = run_checkpointed(
        _replicate,
        tasks,
        checkpoint=checkpoint,
        settings={"study": "paper", "random_seed": random_seed, "version": __version__},
        # A record without the mark "arms" holds an older statistic for the score test, so its task runs again.
        stale=lambda record: "tests" in record and "arms" not in record,
        n_jobs=n_jobs,
        scheduler=scheduler,
        progress="Replications" if progressbar else None,
    )
    return Study.from_records(records)


def study_tasks(
    schemes: Sequence[int], sizes: Sequence[int], replications: int, random_seed: int
) -> dict[str, tuple[int, int, int]]:
    """Return each replication's scheme, size and seed, under the name "scheme/size/number"."""
    check_count("replications", replications, least=2)
    random_seed = checked_seed(random_seed)
    for argument, values in (("schemes", schemes), ("sizes", sizes)):
        if np.ndim(values) != 1 or len(values) == 0:
            raise Error(Option(argument, values), " must be a list of one or more numbers.")
    for scheme in schemes:
        if scheme not in SCHEMES:
            raise Error(f"The paper has no scheme {scheme!r}. Choose from 1, 2 and 3 (rho_u = 0, 0.5 and 0.95).")
    for n in sizes:
        check_count("size", n, least=_LEAST_ROWS)
        require_room(_ROW_BYTES * int(n), f"A sample of {n} rows", "Choose smaller sizes.")
    count = int(replications) * len(schemes) * len(sizes)
    require_room(_RECORD_BYTES * count, f"A study of {count} samples", "Ask for fewer replications.")
    return {
        f"{scheme}/{n}/{number}": (scheme, n, task_seed(random_seed, scheme, n, number))
        for n in sorted(map(int, sizes), reverse=True)
        for number in range(replications)
        for scheme in sorted(map(int, schemes))
    }


def paper_model(sample: pd.DataFrame) -> Model:
    """The paper's model on one of its samples, without the checks, which would refuse a few of the small ones."""
    return describe(design_for(Specification(**FORMULAS), sample, check=False), "flat")


def _replicate(task: tuple[int, int, int]) -> Record:
    scheme, n, seed = task
    sample = simulate_paper(n, SCHEMES[scheme], random_seed=seed)
    model = paper_model(sample)
    arrays, free, labels = model.arrays, model.layout.free, model.layout.index
    full = maximize(arrays, free)  # it fits the restricted models on its way
    optima = {"full": (full, free)}
    for name, (setting, held) in _RESTRICTED.items():
        optima[name] = full.nested[setting], without(free, labels.isin(held))
    fits = {
        name: {
            "params": dict(zip(labels[estimated], optimum.theta[estimated], strict=True)),
            "loglik": optimum.loglik,
            "flags": examine(arrays, estimated, optimum).flags,
            "rivals": len(optimum.rivals),
        }
        for name, (optimum, estimated) in optima.items()
    }
    point = Point(model, "mle", "hessian", None, None, full)
    tests = {method: run_test(point, "rho_u", {"method": method}) for method in ("lr", "score")}
    scores = {
        given: arrays.law.expected("efficiency", arrays.rows(full.theta), given) for given in ("residual", "treatment")
    }
    truth = sample["true_efficiency"].to_numpy()
    scores["truth"] = truth
    return {
        "seed": seed,
        "arms": True,  # marks the current statistic of the score test; see `run_study`
        "fits": fits,
        "tests": {name: {"statistic": test.statistic, "pvalue": test.pvalue} for name, test in tests.items()},
        "efficiency": {name: _summary_of_scores(values, truth) for name, values in scores.items()},
    }


def _summary_of_scores(scores: Floats, truth: Floats) -> Record:
    """Keep enough of one sample's scores to pool them with the other samples'."""
    return {
        "min": scores.min(),
        "mean": scores.mean(),
        "max": scores.max(),
        "mse": np.mean((scores - truth) ** 2),
        "counts": np.histogram(scores, EFFICIENCY_EDGES)[0],
    }
