"""The Linton-Maasoumi-Whang test of whether one estimate's efficiency scores dominate another's.

The statistic is a one-sided Kolmogorov-Smirnov distance between the two distributions of scores. The scores are
estimated, so its null distribution is not known, and critical values come from refitting both models on subsamples.
Those depend on the subsamples' size, so several sizes are tried and the median is reported.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_sfa.analysis.groups import By, treatment_groups
from bayes_sfa.display import Displayed, Part
from bayes_sfa.errors import Error, FitWarning, check_count, check_probability
from bayes_sfa.findings import Finding
from bayes_sfa.findings.kinds import of_analysis
from bayes_sfa.inference.mle.point import Point
from bayes_sfa.inference.mle.subsampling import Fitted, Subsampler, default_sizes
from bayes_sfa.messages import Message, Option
from bayes_sfa.parallel import map_tasks
from bayes_sfa.seeds import generator

_NULLS = ("first dominates", "second dominates")
#: The conclusion, by whether each of those is rejected.
_CONCLUSIONS = {
    (False, False): "neither direction is rejected, so the data cannot order the two models' scores",
    (False, True): "the first model's scores dominate: only the reverse is rejected",
    (True, False): "the second model's scores dominate: only the reverse is rejected",
    (True, True): "both directions are rejected, so the two distributions cross",
}
#: The critical values are unreliable if more than this share of all the subsamples fail.
_MOST_FAILED = 0.2
#: A size is used only if at least this share of its subsamples succeed.
_LEAST_KEPT = 0.25


@dataclass(frozen=True, repr=False, eq=False)
class DominanceTest(Displayed):
    """The result of `dominance_test`, for each group and each direction of dominance.

    Attributes
    ----------
    by_size
        The critical values at each subsample size.
    refits
        For each size, the subsamples `drawn`, those that `failed` and were left out, and those kept `on_boundary`.
    verdict
        Each group's conclusion in words, and anything that undermines it.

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
    """Refit both models on `draws` subsamples of each size. `workers` goes to `map_tasks`."""
    check_count("draws", draws, least=10)
    check_probability("prob", prob)
    fits = (fit_a, fit_b)
    for fit in fits:
        fit.require_likelihood("dominance_test")
    # The default groups are the arms, so they are taken from a fit that has a treatment.
    grouped = next((fit for fit in fits if fit.design.treatment_name is not None), fit_a)
    first, second = (_in_order(fit, grouped.design.index) for fit in fits)
    _require_same_sample(first, second)
    groups = treatment_groups(grouped.model, by)
    subsampler = Subsampler((first, second), groups.codes, given).sorted()
    unit = "rows" if subsampler.units.producers is None else "producers"
    parameters = max(int(fit.layout.free.sum()) for fit in fits)
    sizes = _checked_sizes(sizes, len(subsampler.units), unit, parameters)

    observed = subsampler.observed().ravel()
    seed = int(generator(random_seed).integers(2**63))
    tasks = [(size, (seed, size, number)) for size in sizes for number in range(draws)]
    finished = dict(map_tasks(subsampler, tasks, **workers))

    counts, critical_values, pvalues = {}, {}, []
    for place, size in enumerate(sizes):
        results = [finished[place * draws + number] for number in range(draws)]
        kept = np.array([statistics.ravel() for statistics, _ in results if statistics is not None])
        counts[size] = (draws, draws - len(kept), sum(on_boundary for _, on_boundary in results))
        if len(kept) >= _LEAST_KEPT * draws:
            critical_values[size] = np.quantile(kept, prob, axis=0, method="inverted_cdf")
            pvalues.append((kept >= observed).mean(axis=0))
    if not critical_values:
        raise Error(
            "The refits failed on most subsamples of every size. Give larger ",
            Option("sizes"),
            ", or simplify the models.",
        )

    index = pd.MultiIndex.from_product([groups.labels.to_flat_index(), _NULLS], names=["group", "null"])
    by_size = pd.DataFrame(critical_values, index=index).rename_axis(columns="size")
    table = pd.DataFrame({"statistic": observed, "critical_value": by_size.median(axis=1)}, index=index)
    table["pvalue"] = np.median(pvalues, axis=0)
    table["rejected"] = table["statistic"] > table["critical_value"]
    refits = pd.DataFrame.from_dict(counts, orient="index", columns=["drawn", "failed", "on_boundary"])

    lines = [*_conclusions(table, prob), _count_in_words(refits, unit)]
    if failures := _too_many_failures(refits):
        failures.warn(FitWarning)
        lines.append(failures.text)
    if fit_a.problems or fit_b.problems:
        lines.append("One of the two fits has problems of its own (see its .problems), which this test inherits.")
    clusters = [fit.unit_clusters for fit in fits if fit.unit_clusters is not None]
    if any(codes.max() + 1 < len(subsampler.units) for codes in clusters):
        lines.append(f"The subsamples take the {unit} as independent, and ignore the clusters.")
    return DominanceTest(table, by_size, refits.rename_axis("size"), "\n".join(lines))


def _in_order(fit: Point, index: pd.Index) -> Fitted:
    """A fit's arrays and estimates, with the rows in the order of `index` if their labels can be matched to it."""
    own_index, arrays = fit.design.index, fit.model.arrays
    if not own_index.equals(index) and own_index.is_unique and len(own_index) == len(index):
        rows = own_index.get_indexer(index)
        if rows.min() >= 0:
            arrays = arrays.reordered(rows)
    return Fitted(arrays, fit.optimum.theta)


def _require_same_sample(first: Fitted, second: Fitted) -> None:
    """Refuse two fits unless one subsample suits both: they need the same outcomes, weights and producers."""
    outcome, other_outcome = first.arrays.outcome, second.arrays.outcome
    if outcome.shape != other_outcome.shape or not np.allclose(outcome, other_outcome):
        raise Error(
            f"The two fits must have the same outcome on the same rows, and do not ({len(outcome):,} and "
            f"{len(other_outcome):,} rows). If one model drops rows for missing values, drop them from both."
        )
    units, other_units = first.arrays.units, second.arrays.units
    if not np.allclose(units.weights * other_units.weights.sum(), other_units.weights * units.weights.sum()):
        raise Error(
            "The two fits have different ",
            Option("weights"),
            ", and so describe different populations. Give both the same.",
        )
    if units.producers is None or other_units.producers is None:
        return
    if len(units) != len(other_units) or (units.shared(other_units.codes) != other_units.codes).any():
        raise Error(
            "The two fits have different producers in ",
            Option("panel"),
            ", so no subsample suits both. Give both the same.",
        )


def _checked_sizes(sizes: Sequence[int] | None, available: int, unit: str, parameters: int) -> list[int]:
    listed = default_sizes(available, parameters) if sizes is None else np.ravel(sizes).tolist()
    if not listed or not all(isinstance(size, int) and parameters < size < available for size in listed):
        raise Error(
            f"Subsample sizes {listed} will not do: each must be a whole number above the {parameters} parameters and "
            f"below the {available:,} {unit}. Give others with ",
            Option("sizes"),
            ".",
        )
    return sorted(set(listed))


def _conclusions(table: pd.DataFrame, prob: float) -> list[str]:
    """One sentence for each group, whose two nulls are consecutive rows of the table."""
    groups = table.index.get_level_values("group")[::2]
    rejections = table["rejected"].to_numpy().reshape(-1, 2).tolist()
    return [
        f"{group}: at the {100 * (1 - prob):g}% level, {_CONCLUSIONS[first_rejected, second_rejected]}."
        for group, (first_rejected, second_rejected) in zip(groups, rejections, strict=True)
    ]


def _count_in_words(refits: pd.DataFrame, unit: str) -> str:
    drawn, failed, on_boundary = refits.sum()
    return (
        f"Of {drawn} subsamples of {refits.index[0]} to {refits.index[-1]} {unit}, {failed} failed and were left out; "
        f"{on_boundary} more had a fit on a boundary, and were kept."
    )


def _too_many_failures(refits: pd.DataFrame) -> Finding | None:
    drawn, failed = refits["drawn"].sum(), refits["failed"].sum()
    if failed <= _MOST_FAILED * drawn:
        return None
    return of_analysis.SUBSAMPLES_FAILED.warning(
        f"The critical values are unreliable, since of {drawn} subsamples {failed} failed.",
        Message("Give larger ", Option("sizes"), "."),
        drawn=drawn,
        failed=failed,
    )
