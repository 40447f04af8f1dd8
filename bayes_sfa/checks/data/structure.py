"""Checks of the groups, the panel and the weights, once `structure` has read them."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayes_sfa.checks.data.rounds import baseline_notes, first_treated, has_baseline, self_selected, switchers
from bayes_sfa.design.data.columns import find_column, name_rows
from bayes_sfa.design.data.structure import column_or_level, has_own_order, is_worded
from bayes_sfa.design.formula.parsing import quote
from bayes_sfa.design.recipe import Design
from bayes_sfa.design.specification import ARGUMENTS
from bayes_sfa.errors import Error
from bayes_sfa.findings import NOTE, WARNING, Finding
from bayes_sfa.linear.probit import weighted_residuals
from bayes_sfa.numerics.types import Codes, Floats
from bayes_sfa.text import listing

#: With fewer, they are better taken as the levels of a factor.
FEWEST_GROUPS = 8
_LEAST_EFFECTIVE = 0.25  # of the units that have a weight
_LEAST_SPREAD = 0.1  # of the groups' weights, as a share of their mean
_LEVEL = 0.02  # of the test that they go with the groups' outcomes


def check_structure(design: Design) -> list[str]:
    """Raise where nothing can be fitted, and return the warnings."""
    given, found = design.specification, list[str]()
    for argument, check in (("groups", _groups), ("panel", _panel), ("period", _periods), ("weights", _weights)):
        if (name := getattr(given, argument)) is not None:
            found += check(design, name)
    return found


def structure_notes(design: Design) -> Iterator[Finding]:
    """What is worth knowing of them, and no fault."""
    yield from baseline_notes(design)
    given = design.specification
    if given.weights is not None and given.groups is not None:
        text = (
            f"The weights {given.weights} count in every average, but in the likelihood only within each "
            f"{given.groups}. So if whole groups were sampled for their outcomes, neither the coefficients nor the "
            "level of efficiency is corrected."
        )
        seen = (
            " That seems to be so: a group's weight goes with its mean residual. Report the model without groups=, by "
            f"fit_mle(cluster={given.groups!r}), or use panel= if the groups are producers who choose once."
        )
        yield Finding(text + seen, WARNING) if _groups_weighed_by_outcome(design) else Finding(text, NOTE)


def _groups_weighed_by_outcome(design: Design) -> bool:
    """Whether the groups' mean weights are related to the level or the size of their mean residuals."""
    from scipy import stats  # slow to import, and few models come here

    arrays = design.matrices.counted()
    weights, groups = arrays.units.weights, np.unique(np.asarray(arrays.units.groups), return_inverse=True)[1]
    residuals = weighted_residuals(arrays.frontier, arrays.outcome, np.ones_like(weights))
    heavy, level = (np.bincount(groups, values) / np.bincount(groups) for values in (weights, residuals))
    if len(heavy) < FEWEST_GROUPS or heavy.std() < _LEAST_SPREAD * heavy.mean():
        return False
    return min(stats.spearmanr(heavy, each).pvalue for each in (level, np.abs(level - np.median(level)))) < _LEVEL / 2


def structure_in_words(design: Design) -> str:
    """The groups, the panel and the weights, a line for each that the model has."""
    given, labels, units, lines = design.specification, design.labels, design.matrices.units, []
    if labels.groups is not None:
        lines.append(f"Groups: {given.groups} ({len(labels.groups):,}).")
    if labels.producers is not None:
        joined = "" if units.joined is None else f", of whom {units.joined[units.first].sum():,.0f} join"
        when = (
            ""
            if labels.periods is None
            else f" Periods: {given.period} ({listing(labels.periods.astype(str), 8, write=str)})."
        )
        level = " No lasting level besides inefficiency." * (not given.unit_effect)
        lines.append(f"Panel: {given.panel} ({len(units):,} producers{joined}).{when}{level}")
    if given.weights is not None:
        lines.append(f"Weights: {given.weights} (an effective sample of {units.effective:,.0f}).")
    return "\n".join(lines)


def _groups(design: Design, name: str) -> Iterator[str]:
    units, unit = design.matrices.units, design.unit_name
    assert units.groups is not None
    count = len(np.unique(units.groups[units.weights > 0]))
    if count == 1:
        raise Error(f"{name} has one value in every row that counts, so there is one group. Leave out groups=.")
    if count < FEWEST_GROUPS:
        yield (
            f"{name} has only {count} groups: too few to show how much groups differ, so sigma_group, and the effect "
            f"of whatever varies only between them, lean on the prior. Compare a fit with C({quote(name)}) in the "
            "formula, in place of groups=."
        )
    if units.groups.max() + 1 == len(units):
        yield (
            f"Every {name} holds a single {unit}, so the data cannot tell a group's intercept from that {unit}'s own "
            f"noise. groups= should name what several {unit}s share, such as their village."
        )
    for block in ("beta", "gamma"):
        coding = design.recipe.codings[block]
        alone = {parts[0][0] for parts in coding.columns.values() if len(parts) == 1}
        for factor, levels in coding.levels.items():
            if factor in alone and tuple(factor.expression.columns) == (name,) and len(levels) >= count:
                yield (
                    f"{factor.name}, in {ARGUMENTS[block]}=, gives each group an intercept, and so does "
                    f"groups={name!r}. Only the priors can tell the two apart. Keep one of them."
                )


def _panel(design: Design, name: str) -> Iterator[str]:
    arrays, given = design.matrices, design.specification
    units = arrays.units
    if len(units) == 1:
        raise Error(f"{name} has one value in every row used, so there is one producer. panel= must name producers.")
    if len(units) == len(arrays.outcome) and given.unit_effect:
        yield (
            f"No {name} has two rows, so the data cannot tell sigma_unit from sigma_v. Check that panel= names the "
            "producers, or leave it out for a single round."
        )
    if design.treatment_name is None:
        return
    if arrays.chosen.all():
        raise Error(
            f"Every producer is treated in some row, so with panel= all have joined, and none shows the other choice. "
            f"To compare them before and after, use groups={name!r} in place of panel= and period=."
        )
    if given.endogeneity == "noise" and not self_selected(design):
        yield (
            'In a panel, endogeneity="noise" ties joining to the producer\'s lasting level, which unit_effect=False '
            "removes. So no correlation is estimated, and joining is taken as exogenous. Leave out one of the two."
        )
    if given.period is None and (count := int(switchers(arrays).sum())):
        yield (
            f"{design.treatment_name} varies within {count:,} of the {len(units):,} producers. Without period=, those "
            "who left the programme cannot be detected, and count as having joined for good. Name the column of time "
            f"in period=. For producers who move in and out, use groups={name!r} in place of panel=."
        )


def _periods(design: Design, name: str) -> Iterator[str]:
    arrays, periods, ranks = design.matrices, design.labels.periods, design.matrices.units.periods
    assert periods is not None
    assert ranks is not None
    column = column_or_level(design.data, "period", name)
    # Two periods are in order if some join between them, and their order matters only to the probit's terms.
    if not has_own_order(column) and _unordered(periods) and (len(periods) > 2 or _order_matters(design)):
        yield (
            f"The periods in {name} are text, and were taken in the order {listing(periods, 12)}. If that is not "
            "their order in time, number them."
        )
    if design.treatment_name is None:
        return
    if not has_baseline(arrays):
        yield from _membership_for_treatment(design, ranks)
        return
    yield from _lost_early(design, column, periods)
    late = (arrays.treated[arrays.units.first] == 1).sum()
    if late and (varying := _varying_in_probit(design)):
        yield (
            f"{late:,} joiners have no complete row from before they joined, so the probit takes their "
            f"{listing(varying, write=str)} from a period in which the programme may have changed it. Enter the "
            "baseline's values on all of a producer's rows, or drop those producers."
        )
    timed = (_is_constant_within(values, ranks) and np.ptp(values) > 0 for values in arrays.frontier)
    apart = (columns for columns in design.term_columns["beta"].values() if design.treatment_name not in columns)
    if not any(name in columns for columns in apart) and not any(timed):
        level = "" if name in map(str, design.data.columns) else ", after making it a column"
        yield (
            f"The treatment {design.treatment_name} starts during the panel, but the frontier has no terms for the "
            "periods. A change that all producers share, such as the weather's, then passes for its effect. Add "
            f"C({quote(name)}) to the formula{level}."
        )


def _unordered(periods: pd.Index) -> bool:
    """Text sorts in time only if it is one pattern, around one number or with the year first."""
    texts = [label.strip().casefold() for label in periods if isinstance(label, str)]
    numbers = (re.findall(r"\d+", text) for text in texts)
    mixed = len({re.sub(r"\d+", "0", text) for text in texts}) > 1
    return is_worded(periods) or mixed or any(len(each) > 1 and len(each[0]) != 4 for each in numbers)


def _order_matters(design: Design) -> bool:
    return design.treatment_name is not None and not has_baseline(design.matrices) and bool(_varying_in_probit(design))


def _varying_in_probit(design: Design) -> list[str]:
    """The probit's columns that change over some producer's rows."""
    columns, producers = design.evaluator(design.recipe.columns("gamma")).rows.columns, design.matrices.units.codes
    return [name for name, column in columns.items() if not _is_constant_within(pd.factorize(column)[0], producers)]


def _membership_for_treatment(design: Design, ranks: Codes) -> Iterator[str]:
    """The textbook's ``joined:post`` puts the start of the programme in the formula, where no effect can see it."""
    name = str(design.treatment_name)
    changes = design.counterfactual(1).terms - design.counterfactual(0).terms
    terms = [term for block in design.terms.values() for term in block]
    timed = [
        term for term, each in zip(terms, changes, strict=True) if np.ptp(each) and _is_constant_within(each, ranks)
    ]
    if timed:
        yield (
            f"{name} never changes within a producer, so a joiner counts as treated in every period, and effects "
            f"average over them all. If {listing(timed, write=str)} marks the start of the programme, that is not its "
            f"effect: make a column that is 1 only in a joiner's rows from then on, and use it in place of {name}."
        )


def _is_constant_within(values: Floats | Codes, codes: Codes) -> bool:
    one = np.empty(codes.max() + 1)
    one[codes] = values
    return bool(np.allclose(values, one[codes], rtol=0, atol=1e-9 * np.ptp(values)))


def _lost_early(design: Design, column: pd.Series, periods: pd.Index) -> Iterator[str]:
    """A row that was dropped for another missing value still shows that its producer stayed out."""
    arrays, producers, treatment = design.matrices, design.unit_index, design.recipe.treatment
    assert treatment is not None
    whose = producers.astype(object).get_indexer(
        column_or_level(design.data, "panel", str(producers.name)).astype(object)
    )
    later = periods.astype(object).get_indexer(column.astype(object)) >= first_treated(arrays)
    known = later & treatment.arms(find_column(design.data, treatment.name))[1]
    if (lost := (arrays.choices.treated == 0) & ~np.isin(np.arange(len(producers)), whose[known])).any():
        yield (
            f"{lost.sum():,} of the {len(producers):,} producers ({producers.name} {listing(producers[lost], 3)}) are "
            f"seen only before anyone is treated, and count as not joining. If their choice is unknown, drop them."
        )


def _weights(design: Design, name: str) -> Iterator[str]:
    arrays, units = design.matrices, design.matrices.units
    if (zero := units.weights == 0).any():
        if design.treatment_name and not (np.ptp(arrays.treated[~zero]) and np.ptp(arrays.chosen[~zero])):
            group = "untreated" if arrays.chosen[~zero].all() else "treated"
            raise Error(f"The weights {name} are zero for all the {group}, so nothing can be compared. Check them.")
        yield (
            f"The weights {name} are zero in {name_rows(design.index, zero)}, which so count in no estimate and no "
            "average. If 0 stands for an unknown weight, fill it in. Otherwise drop those rows."
        )
    weights = units.weights[units.first]
    effective, count = units.effective, np.count_nonzero(weights)
    if effective < _LEAST_EFFECTIVE * count:
        yield (
            f"The weights {name} are very uneven: {count:,} {design.unit_name}s count "
            f"as about {effective:,.0f} of equal weight, and the heaviest has {weights.max() / weights.sum():.1%} of "
            "the total. Estimates rest on a few of them, and intervals may be too narrow. Check the largest weights, "
            "and compare a fit with them trimmed."
        )
