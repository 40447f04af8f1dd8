"""The test of whether one estimate's efficiency scores dominate another's."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_sfa.analysis.groups import By, treatment_groups
from bayes_sfa.display import Displayed, Part
from bayes_sfa.errors import Error, FitWarning, check_count, check_probability, warn
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.inference.mle.subsampling import Fitted, Subsampler, default_sizes
from bayes_sfa.parallel import map_tasks
from bayes_sfa.seeds import generator

_NULLS = ("first dominates", "second dominates")
_MANY_FAILED = 0.2


@dataclass(frozen=True, repr=False, eq=False)
class DominanceTest(Displayed):
    """The result of `dominance_test`, for each group and each direction of dominance.

    Attributes
    ----------
    by_size
        The critical values at each subsample size.
    refits
        For each size, the subsamples `drawn`, those that `failed` and were left out, and those kept `on_boundary`.

    Examples
    --------
    >>> exogenous = model.replace(endogeneity="none").fit_mle()
    >>> test = sfa.dominance_test(fit, exogenous, sizes=[300], draws=20, random_seed=1, progressbar=False)
    >>> list(test.refits)
    ['drawn', 'failed', 'on_boundary']
    """

    _table: pd.DataFrame
    by_size: pd.DataFrame
    refits: pd.DataFrame
    verdict: str

    @property
    def statistic(self) -> pd.Series:
        """The statistic against each null."""
        return self._table["statistic"].copy()

    @property
    def pvalue(self) -> pd.Series:
        """The median p-value over the subsample sizes."""
        return self._table["pvalue"].copy()

    @property
    def failed(self) -> int:
        """The number of subsamples on which a refit did not converge."""
        return int(self.refits["failed"].sum())

    def summary(self) -> pd.DataFrame:
        """Each null's `statistic`, median `critical_value` and `pvalue`, and whether it is `rejected`.

        Examples
        --------
        >>> exogenous = model.replace(endogeneity="none").fit_mle()
        >>> test = sfa.dominance_test(fit, exogenous, sizes=[300], draws=20, random_seed=1, progressbar=False)
        >>> list(test.summary())
        ['statistic', 'critical_value', 'pvalue', 'rejected']
        """
        return self._table.copy()

    def _display(self) -> tuple[str, list[Part]]:
        return "Linton-Maasoumi-Whang test of first-order dominance", [self._table, self.verdict]


def run_dominance(
    fit_a: Point,
    fit_b: Point,
    by: By,
    given: str,
    sizes: Sequence[int] | None,
    draws: int,
    prob: float,
    random_seed: int | None,
    **workers: Any,
) -> DominanceTest:
    """Refit both models on subsamples; `workers` goes to `map_tasks`."""
    check_count("draws", draws, least=10)
    check_probability("prob", prob)
    for fit in (fits := (fit_a, fit_b)):
        fit.require_likelihood("dominance_test")
    lead = 0 if fit_a.design.treatment_name is not None or fit_b.design.treatment_name is None else 1
    models, groups = _aligned(fit_a, fit_b, lead), treatment_groups((fit_a, fit_b)[lead].model, by)
    sampler = Subsampler(models, groups.codes, given).sorted()
    unit = "rows" if sampler.units.producers is None else "producers"
    grid = _checked_sizes(sizes, len(sampler.units), unit, max(int(x.arrays.layout.free.sum()) for x in models))
    observed, seed = sampler.observed().ravel(), int(generator(random_seed).integers(2**63))
    tasks = [(size, (seed, size, number)) for size in grid for number in range(draws)]
    found = dict(map_tasks(sampler, tasks, **workers))

    counts, critical, pvalues = {}, {}, []
    for place, size in enumerate(grid):
        results = [found[place * draws + number] for number in range(draws)]
        kept = np.array([statistics.ravel() for statistics, _ in results if statistics is not None])
        counts[size] = draws, draws - len(kept), sum(on_boundary for _, on_boundary in results)
        if len(kept) >= draws / 4:
            critical[size] = np.quantile(kept, prob, axis=0, method="inverted_cdf")
            pvalues.append((kept >= observed).mean(axis=0))
    if not critical:
        raise Error("The refits failed on most subsamples of every size. Give larger sizes=, or simplify the models.")
    index = pd.MultiIndex.from_product([groups.labels.to_flat_index(), _NULLS], names=["group", "null"])
    by_size = pd.DataFrame(critical, index=index).rename_axis(columns="size")
    table = pd.DataFrame({"statistic": observed, "critical_value": by_size.median(axis=1)}, index=index)
    table = table.assign(pvalue=np.median(pvalues, axis=0), rejected=table["statistic"] > table["critical_value"])
    refits = pd.DataFrame.from_dict(counts, orient="index", columns=["drawn", "failed", "on_boundary"])
    verdict = _verdict(table, refits, unit, prob, bool(fit_a.problems or fit_b.problems))
    if any((codes := fit.unit_clusters) is not None and codes.max() + 1 < len(sampler.units) for fit in fits):
        verdict += f"\nThe subsamples take the {unit} as independent, and ignore the clusters."
    return DominanceTest(table, by_size, refits.rename_axis("size"), verdict)


def _aligned(fit_a: Point, fit_b: Point, lead: int) -> tuple[Fitted, Fitted]:
    """Both fits as arrays, with the rows in the order of the `lead` one."""
    index, models = (fit_a, fit_b)[lead].design.index, []
    for fit in (fit_a, fit_b):
        design, arrays = fit.design, fit.model.arrays
        if not design.index.equals(index) and design.index.is_unique and len(design.index) == len(index):
            rows = design.index.get_indexer(index)
            arrays = arrays.take(rows) if rows.min() >= 0 else arrays
        models.append(Fitted(arrays, fit.optimum.theta))
    first, second = (model.arrays.outcome for model in models)
    if first.shape != second.shape or not np.allclose(first, second):
        raise Error(
            f"The two fits must have the same outcome on the same rows, and do not ({len(first):,} and {len(second):,} "
            "rows). If one model drops rows for missing values, drop them from both."
        )
    one, other = (model.arrays.units for model in models)
    if not np.allclose(one.weights * other.weights.sum(), other.weights * one.weights.sum()):
        raise Error("The two fits have different weights=, and so describe different populations. Give both the same.")
    panels = one.producers is not None and other.producers is not None
    if panels and (len(one) != len(other) or (one.shared(other.codes) != other.codes).any()):
        raise Error("The two fits have different producers in panel=, so no subsample suits both. Give both the same.")
    return models[0], models[1]


def _checked_sizes(sizes: Sequence[int] | None, rows: int, unit: str, parameters: int) -> list[int]:
    grid = default_sizes(rows, parameters) if sizes is None else np.ravel(sizes).tolist()
    if not grid or not all(isinstance(size, int) and parameters < size < rows for size in grid):
        raise Error(
            f"Subsample sizes {grid} will not do: each must be a whole number above the {parameters} parameters and "
            f"below the {rows:,} {unit}. Give others with sizes=."
        )
    return sorted(set(grid))


def _verdict(table: pd.DataFrame, refits: pd.DataFrame, unit: str, prob: float, has_problems: bool) -> str:
    findings = {
        (False, False): "neither direction is rejected, so the data cannot order the two models' scores",
        (False, True): "the first model's scores dominate: only the reverse is rejected",
        (True, False): "the second model's scores dominate: only the reverse is rejected",
        (True, True): "both directions are rejected, so the two distributions cross",
    }
    pairs = zip(table.index[::2], table["rejected"].to_numpy().reshape(-1, 2).tolist(), strict=True)
    lines = [f"{group}: at the {100 * (1 - prob):g}% level, {findings[a, b]}." for (group, _), (a, b) in pairs]
    drawn, failed, on_boundary = refits.sum()
    count = (
        f"Of {drawn} subsamples of {refits.index[0]} to {refits.index[-1]} {unit}, {failed} failed and were left out"
    )
    lines.append(f"{count}; {on_boundary} more had a fit on a boundary, and were kept.")
    if failed > _MANY_FAILED * drawn:
        lines.append("With so many failures the critical values are unreliable. Give larger sizes=.")
        warn(f"{count}. {lines[-1]}", FitWarning)
    if has_problems:
        lines.append("One of the two fits has problems of its own (see its .problems), which this test inherits.")
    return "\n".join(lines)
