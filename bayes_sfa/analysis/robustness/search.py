"""Running the robustness check, in two steps.

The first settles what the data can tell: the shape of the errors, and how the programme stands to time. `screening`
picks the variants that are worth sampling. The second step varies what the data can hardly tell, which is who joins.
It does so on top of the best shape, since under a wrong one the correlations would absorb the misfit.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_sfa.analysis.comparison.loo import LEAST_DIFFERENCE, pointwise_loo, total
from bayes_sfa.analysis.robustness.refits import Checks, Refits, Trial, estimates_of, judge
from bayes_sfa.analysis.robustness.screening import Screen, to_sample
from bayes_sfa.analysis.robustness.variants import COMBINED, Variant, Variants
from bayes_sfa.errors import Error
from bayes_sfa.findings import Ledger
from bayes_sfa.inference.sampling import Sampled, sample
from bayes_sfa.messages import Message
from bayes_sfa.model.description import Model
from bayes_sfa.model.extensions.base import Turn
from bayes_sfa.parallel import map_tasks, one_thread
from bayes_sfa.text import joined

_OWN: Variant = frozenset()
#: The most draws in a chain of the model that a report may describe.
_DRAWS_TO_DESCRIBE = 1000


class _Scored(NamedTuple):
    """One model's fit, its units' leave-one-out scores, and its estimates."""

    fit: Sampled
    pointwise: pd.DataFrame
    estimates: pd.DataFrame


def refit_all(
    fit: Sampled,
    prob: float,
    examine: Callable[[Sampled], Checks],
    *,
    n_jobs: int,
    scheduler: str | None,
    progress: str | None,
) -> Refits:
    """Sample the variants as `fit` was sampled, with fewer draws, and judge them all. `examine` checks one."""
    variants = Variants(fit.model)
    run = _Run(variants, fit, prob, n_jobs, scheduler, progress, {_OWN: _scored(fit, prob)})

    base = _with_needed_groups(run)
    with one_thread():
        screen = Screen(variants, base, run.scored[base].fit)
        best = screen.best_shape()
        shapes = to_sample(screen, best)
    # If the fit's own shape is rejected, a report describes the best one, which then needs more draws.
    run.sample(shapes, longer=best if screen.modes[base].is_clearly_worse(screen.modes[best]) else None)
    best = run.best_of([base, *shapes])
    with one_thread():
        selections = _selections(screen, best)
    run.sample(selections.values())

    names = {variant: name for name, variant in selections.items()}
    names = {variant: names.get(variant, variants.name(variant - base or variant)) for variant in run.scored}
    order = [variants.name(_OWN), *variants.changes, COMBINED]
    listed = sorted(names, key=lambda variant: order.index(names[variant]) if names[variant] in order else len(order))
    scored = {names[variant]: run.scored[variant] for variant in listed}
    scores = judge(
        {name: result.pointwise for name, result in scored.items()},
        {name: result.fit.convergence.usable for name, result in scored.items()},
    )
    trials = {}
    for variant, (name, result) in zip(listed, scored.items(), strict=True):
        trial = Trial(variants.titles(variant), result.fit, result.estimates)
        trials[name] = trial._replace(checks=examine(result.fit)) if scores.loc[name, "kept"] or not variant else trial
    untried = {variants.changes[name].title: reason for name, reason in variants.refused.items()}
    failed = {joined(variants.titles(variant).values()): reason for variant, reason in run.failed.items()}
    return Refits(trials, scores, _screened_out(screen, run), untried, failed, names[best], prob)


@dataclass
class _Run:
    """The variants that have been sampled so far, and those that failed."""

    variants: Variants
    fit: Sampled
    prob: float
    n_jobs: int
    scheduler: str | None
    progress: str | None
    scored: dict[Variant, _Scored]
    failed: dict[Variant, Message] = field(default_factory=dict)

    def sample(self, wanted: Iterable[Variant], longer: Variant | None = None) -> None:
        """Sample those of some variants that have not been."""
        # The slowest go first, so that no worker is left with one at the end.
        new = [variant for variant in wanted if variant not in self.scored and variant not in self.failed][::-1]
        tasks = []
        for variant in new:
            options = self.fit.refit_options(self.n_jobs, self.scheduler, quick=True)
            if variant == longer:
                options["draws"] = min(len(self.fit.values) // options["chains"], _DRAWS_TO_DESCRIBE)
            model = self.variants.model(variant)
            assert model is not None
            tasks.append((model, options, self.prob))
        if not tasks:
            return
        results = dict(map_tasks(_refit, tasks, n_jobs=self.n_jobs, scheduler=self.scheduler, progress=self.progress))
        for place in reversed(range(len(new))):
            target: dict[Variant, Any] = self.scored if isinstance(results[place], _Scored) else self.failed
            target[new[place]] = results[place]

    def best_of(self, candidates: list[Variant]) -> Variant:
        """The simplest of some variants whose leave-one-out scores are too near the highest to be ranked."""
        sampled = [variant for variant in dict.fromkeys([_OWN, *candidates]) if variant in self.scored]
        usable = [variant for variant in sampled if self.scored[variant].fit.convergence.usable] or sampled
        scores = {variant: total(self.scored[variant].pointwise, "elpd") for variant in sampled}
        enough = max(scores[variant] for variant in usable) - LEAST_DIFFERENCE
        if scores[_OWN] >= enough:  # even if its chains were too short, which is no reason to change its shape
            return _OWN
        near = [variant for variant in usable if scores[variant] >= enough]
        return min(near, key=lambda variant: (self.scored[variant].fit.layout.free.sum(), -scores[variant]))


def _with_needed_groups(run: _Run) -> Variant:
    """Sample the changes that no mode can judge. Every later variant has them if they are clearly better."""
    changes = run.variants.changes
    singles = [variant for variant in run.variants.singles(Turn.ALWAYS) if not changes[min(variant)].has_mode]
    run.sample(singles)
    return run.best_of(singles)


def _selections(screen: Screen, best: Variant) -> dict[str, Variant]:
    """The variants of the second step, by name: each assumption on who joins, and all of them, on the best shape.

    A wrong assumption on who joins can itself pass for a shape. So a change is also made to the fit's own shape, if
    its mode is the higher there.
    """
    variants = screen.variants
    singles = variants.singles(Turn.SELECTION)
    wanted = {variants.name(single): best | single for single in singles}
    if len(singles) > 1:
        wanted[COMBINED] = best.union(*singles)
    if best != screen.base and best >= screen.base:
        for single in singles:
            if screen.score(screen.base | single) > screen.score(best | single):
                wanted[f"{variants.name(_OWN)} + {variants.name(single)}"] = screen.base | single
    return {name: variant for name, variant in wanted.items() if variants.model(variant) is not None}


def _screened_out(screen: Screen, run: _Run) -> tuple[str, ...]:
    """The titles of the changes that have a mode, and are in no model that was sampled."""
    names = frozenset().union(*screen.modes).difference(*run.scored, *run.failed)
    return tuple(change.title for change in screen.variants.in_order(names))


def _refit(task: tuple[Model, dict[str, Any], float]) -> _Scored | Message:
    """A model's results, or why it failed."""
    model, options, prob = task
    ledger = Ledger()
    scored = ledger.attempt("the refit", lambda: _scored(sample(model, **options), prob))
    return ledger.failed["the refit"] if scored is None else scored


def _scored(fit: Sampled, prob: float) -> _Scored:
    pointwise = pointwise_loo(fit, quick=True)
    if not np.isfinite(pointwise["elpd"]).all():
        raise Error("Some rows have no finite leave-one-out score. Look for extreme values in the data.")
    return _Scored(fit, pointwise, estimates_of(fit, prob))
