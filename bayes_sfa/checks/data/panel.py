"""Checks of a panel: its producers, the order of its periods, and how the treatment starts."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayes_sfa.design.arguments import groups_for_panel
from bayes_sfa.design.data.codes import is_constant_within
from bayes_sfa.design.data.columns import find_column
from bayes_sfa.design.data.identifiers import column_or_level
from bayes_sfa.design.data.periods import has_own_order, is_worded, stem_of
from bayes_sfa.design.recipe import Design
from bayes_sfa.design.rounds import (
    first_treated,
    has_baseline,
    has_enough_switchers,
    joiners_have_own_level,
    self_selected,
    switchers,
)
from bayes_sfa.errors import Error
from bayes_sfa.findings import Finding
from bayes_sfa.findings.kinds import of_data
from bayes_sfa.messages import Message, Option
from bayes_sfa.text import listing


def check_panel(design: Design) -> Iterator[Finding]:
    """Raise for a panel that cannot be fitted, and yield the warnings about one that can."""
    panel, period = design.specification.panel, design.specification.period
    if panel is not None:
        yield from _check_producers(design, panel)
        if design.treatment_name is not None:
            yield from _check_joining(design, panel)
    if period is not None:
        yield from _check_periods(design, period)


def _check_producers(design: Design, panel: str) -> Iterator[Finding]:
    producers = len(design.matrices.units)
    if producers == 1:
        raise Error(
            f"{panel} has one value in every row used, so there is one producer. ",
            Option("panel"),
            " must name producers.",
        )
    if producers == len(design.kept) and design.specification.unit_effect:
        yield of_data.SINGLE_ROUND.warning(
            f"No {panel} has two rows, so the data cannot tell sigma_unit from sigma_v.",
            Message("Check that ", Option("panel"), " names the producers, or leave it out for a single round."),
        )


def _check_joining(design: Design, panel: str) -> Iterator[Finding]:
    matrices, specification = design.matrices, design.specification
    as_groups = Message("use ", groups_for_panel(specification.to_dict()))
    if matrices.chosen.all():
        raise Error(
            "Every producer is treated in some row, so in a panel all have joined, and none shows the other choice. "
            "To compare them before and after, ",
            as_groups,
            ".",
        )
    if specification.endogeneity == "noise" and not self_selected(design):
        yield of_data.NO_CORRELATION_ESTIMATED.warning(
            "No correlation is estimated, and joining is taken as exogenous.",
            Message(
                "In a panel, ",
                Option("endogeneity", "noise"),
                " ties joining to the producer's lasting level, which ",
                Option("unit_effect", False),
                " removes. Leave out one of the two.",
            ),
        )
    count = int(switchers(matrices).sum())
    if specification.period is None and count:
        yield of_data.NO_PERIOD_COLUMN.warning(
            f"{design.treatment_name} varies within {count:,} of the {len(matrices.units):,} producers, but the model "
            "names no periods. So any who left the programme count as having joined for good.",
            Message(
                "Name the column of time in ", Option("period"), ". For producers who move in and out, ", as_groups, "."
            ),
            switchers=count,
        )


def _check_periods(design: Design, period: str) -> Iterator[Finding]:
    labels = design.labels.periods
    assert labels is not None
    column = column_or_level(design.data, "period", period)
    if not has_own_order(column) and _may_be_missorted(labels) and _order_matters(design, labels):
        yield of_data.PERIOD_ORDER.warning(
            f"The periods in {period} are text, and were taken in the order {listing(labels, 12)}.",
            "If that is not their order in time, number them.",
            periods=list(map(str, labels)),
        )
    if design.treatment_name is not None and has_baseline(design.matrices):
        yield from _early_attrition(design, column, labels)
        yield from _joiners_without_baseline(design)


def _may_be_missorted(periods: pd.Index) -> bool:
    """Text sorts in time only if all labels have one pattern, around a single number or with the year first."""
    texts = [label.strip().casefold() for label in periods if isinstance(label, str)]
    patterns = {re.sub(r"\d+", "0", text) for text in texts}
    if is_worded(periods) or len(patterns) > 1:
        return True
    numbers_by_label = [re.findall(r"\d+", text) for text in texts]
    return any(len(numbers) > 1 and len(numbers[0]) != 4 for numbers in numbers_by_label)


def _order_matters(design: Design, periods: pd.Index) -> bool:
    """Whether a wrong order of the periods could go unnoticed and change the fit.

    With two periods, it is noticed if anyone joins between them, who would seem to leave. If nobody does, the order
    only decides from which period the probit takes its terms.
    """
    if len(periods) > 2:
        return not _is_before_and_after(design, periods)
    if design.specification.panel is None:
        return False
    return design.treatment_name is not None and not has_baseline(design.matrices) and bool(_varying_in_probit(design))


def _is_before_and_after(design: Design, periods: pd.Index) -> bool:
    """Whether the labels are one word, numbered, until the programme starts, and another word from then on."""
    start, stems = first_treated(design.matrices), [stem_of(label) for label in periods]
    if any(len(re.findall(r"\d+", str(label))) > 1 for label in periods):
        return False
    return len(set(stems[:start])) == len(set(stems[start:])) == 1 and stems[0] != stems[-1]


def _varying_in_probit(design: Design) -> list[str]:
    """The probit's columns that change over some producer's rows."""
    columns = design.evaluator(design.recipe.columns("gamma")).rows.columns
    producers = design.matrices.units.codes
    return [name for name, column in columns.items() if not is_constant_within(pd.factorize(column)[0], producers)]


def _early_attrition(design: Design, period_column: pd.Series, periods: pd.Index) -> Iterator[Finding]:
    """Find the producers who count as not joining, but are never seen once the programme has begun.

    All the data's rows are searched, since one that was dropped for another missing value still shows the choice.
    """
    matrices, producers, treatment = design.matrices, design.unit_index, design.recipe.treatment
    assert treatment is not None
    producer_column = column_or_level(design.data, "panel", str(producers.name))
    producer_of_row = producers.astype(object).get_indexer(producer_column.astype(object))
    after_start = periods.astype(object).get_indexer(period_column.astype(object)) >= first_treated(matrices)
    untreated = treatment.arms(find_column(design.data, treatment.name))[1]
    seen_staying_out = np.isin(np.arange(len(producers)), producer_of_row[after_start & untreated])
    lost = (matrices.joined == 0) & ~seen_staying_out
    if lost.any():
        yield of_data.EARLY_ATTRITION.warning(
            f"{lost.sum():,} of the {len(producers):,} producers ({producers.name} {listing(producers[lost], 3)}) are "
            "seen only before anyone is treated, and count as not joining.",
            "If their choice is unknown, drop them.",
            producers=lost.sum(),
        )


def _joiners_without_baseline(design: Design) -> Iterator[Finding]:
    matrices = design.matrices
    count = int((matrices.treated[matrices.units.first] == 1).sum())
    varying = _varying_in_probit(design) if count else []
    if varying:
        yield of_data.JOINERS_WITHOUT_BASELINE.warning(
            f"{count:,} joiners have no complete row from before they joined, so the probit takes their "
            f"{listing(varying, write=str)} from a period in which the programme may have changed it.",
            "Enter the baseline's values on all of a producer's rows, or drop those producers.",
            joiners=count,
            columns=varying,
        )


def baseline_notes(design: Design) -> Iterator[Finding]:
    """Say what a baseline round does for a model with no instrument, unless the warning about instruments does."""
    matrices = design.matrices
    if design.treatment_name is None or design.instruments or not has_baseline(matrices):
        return
    obstacle = obstacle_to_differences(design)
    if obstacle is None:
        seen, joiners = int(switchers(matrices).sum()), int(matrices.joined.sum())
        yield of_data.DIFFERENCE_IN_DIFFERENCES.note(
            f"This is a difference in differences: {seen:,} of the {joiners:,} joiners are seen both before and after "
            "they join. It needs parallel trends.",
            f"That is, without the programme their {design.outcome_name} would have moved as the others' did.",
            switchers=seen,
            joiners=joiners,
        )
    elif not self_selected(design):
        yield obstacle


def obstacle_to_differences(design: Design) -> Finding | None:
    """A note on what keeps a panel with a baseline from being a difference in differences, or None if it is one."""
    matrices, specification = design.matrices, design.specification
    opening = "The panel has a baseline, but this is no difference in differences"
    if not has_enough_switchers(matrices):
        seen, joiners = int(switchers(matrices).sum()), int(matrices.joined.sum())
        how_many = f"only {seen}" if seen else "none"
        return of_data.NOT_DIFFERENCE_IN_DIFFERENCES.note(
            f"{opening}: {how_many} of the {joiners:,} joiners can be seen both before and after.",
            obstacle="few_switchers",
        )
    if joiners_have_own_level(design):
        return None
    causes = []
    if specification.endogeneity in ("inefficiency", "none"):
        causes.append(Option("endogeneity", specification.endogeneity))
    if not specification.unit_effect:
        causes.append(Option("unit_effect", False))
    return of_data.NOT_DIFFERENCE_IN_DIFFERENCES.note(
        f"{opening}: the joiners' lasting level is not free to differ from the others'.",
        Message("To free it, leave out ", Message.join(" and ", causes), "."),
        obstacle="no_level",
    )
