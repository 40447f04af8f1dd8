"""The table of balance: how the treated and the untreated differ in each covariate, before and after matching.

Differences are standardised as in R's MatchIt, by the spread among all the treated, so that matching changes only the
numerator. Matched rows keep their sampling weights and get no others, since that is how the frontier uses them.
"""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from bayes_sfa.design.recipe import Design
from bayes_sfa.display import NotedTable, noted
from bayes_sfa.linear.sample.differences import NO_TEST, Grouping, is_dummy, sandwich_in_words
from bayes_sfa.linear.sample.propensity import covariates_of, instruments_note, require_covariates
from bayes_sfa.numerics.types import Codes, Floats, Mask

#: The usual limit for the standardised difference of a balanced covariate.
BALANCED = 0.1
_COLUMNS = ["treated", "untreated", "difference", "pvalue"]
_MATCHED_COLUMNS = ["difference_matched", "treated_matched", "untreated_matched", "pvalue_matched"]


def balance_table(
    design: Design,
    matched: Mask | None,
    clusters: Codes | None = None,
    *,
    cluster_name: str | None = None,
    label: Callable[[str], str] = str,
) -> pd.DataFrame:
    """A row for each covariate of the probit, above the notes.

    `design` is the whole sample before matching. `matched` and `clusters` have an entry for each of its rows, and the
    clusters are by default its groups. `label` writes a term of the probit for readers.
    """
    require_covariates(design, "tests of balance")
    choices, units = design.matrices.choices, design.matrices.every_row.units
    if clusters is None:
        clusters, cluster_name = units.groups, design.cluster_name
    sandwich = clusters is not None or design.specification.weights is not None
    counted = choices.units.weights > 0
    arms = choices.treated.astype(np.intp)
    whole = Grouping(arms, 2, choices.units.weights, None if clusters is None else clusters[units.first], sandwich)
    whole = whole.take(counted)
    is_covariate = covariates_of(design)
    covariates = choices.selection[is_covariate][:, counted]
    spreads = np.array([_spread(values, whole) for values in covariates])

    columns = _compared(covariates, whole, spreads)
    if matched is not None:
        kept = _of_choices(design, matched)[counted]
        after = _compared(covariates[:, kept], whole.take(kept), spreads)
        columns |= {f"{name}_matched": values for name, values in after.items()}
    terms = [label(term) for term, is_one in zip(design.terms["gamma"], is_covariate, strict=True) if is_one]
    table = NotedTable(columns, pd.Index(terms, name="term"), _COLUMNS + ([] if matched is None else _MATCHED_COLUMNS))

    notes = [f"{counts_in_words(design, matched)} {_method_in_words(design, whole, cluster_name)}"]
    if table.filter(like="pvalue").isna().to_numpy().any():
        notes.append(NO_TEST)
    return noted(table, notes + instruments_note(list(map(label, design.instruments))))


def _of_choices(design: Design, matched: Mask) -> Mask:
    """Whether each choice's unit was matched. One without an outcome never is."""
    return np.append(matched[design.matrices.units.first], np.zeros(len(design.choice_only), dtype=bool))


def _compared(covariates: Floats, arms: Grouping, spreads: Floats) -> dict[str, Floats]:
    untreated, treated = np.array([[arm.mean for arm in arms.moments(values)] for values in covariates]).T
    pvalues = np.array([arms.test(values).pvalue for values in covariates])
    return dict(zip(_COLUMNS, (treated, untreated, (treated - untreated) / spreads, pvalues), strict=True))


def _spread(values: Floats, arms: Grouping) -> float:
    """The standard deviation among the treated. If they are all alike, the two groups' variances are averaged."""
    dummy = is_dummy(values)
    untreated, treated = (math.sqrt(max(mean * (1 - mean), 0)) if dummy else sd for mean, sd in arms.moments(values))
    return treated if treated > 0 else untreated / math.sqrt(2) or math.nan


def counts_in_words(design: Design, matched: Mask | None) -> str:
    """How many units with a weight each group has, and how many of them matching kept."""
    choices, noun = design.matrices.choices, design.unit_name
    treated, untreated = ((choices.treated == arm) & (choices.units.weights > 0) for arm in (1, 0))
    if matched is None:
        return f"There are {treated.sum():,} treated and {untreated.sum():,} untreated {noun}s."
    kept, has_outcome = _of_choices(design, matched), np.isfinite(choices.outcome)
    treated, untreated = treated & has_outcome, untreated & has_outcome
    return (
        f"Matching kept {kept[treated].sum():,} of the {treated.sum():,} treated {noun}s, and "
        f"{kept[untreated].sum():,} of the {untreated.sum():,} untreated."
    )


def _method_in_words(design: Design, arms: Grouping, cluster_name: str | None) -> str:
    means = "Means"
    if design.specification.panel is not None:
        means += " in each producer's first period"
    if design.specification.weights is not None:
        means += f", weighted by {design.specification.weights}"
    test = f"t tests with {sandwich_in_words(cluster_name, arms.clusters)}" if arms.sandwich else "Welch's t tests"
    return f"{means}, with their difference in standard deviations of all the treated. P-values are from {test}."
